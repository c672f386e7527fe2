"""The problem, as the user stated it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import sympy as sp

from .. import _arguments
from .. import _tolerances as tol
from .._display import Displayed, counted
from .._errors import InputError, InputTypeError
from ..algebra.polynomial import Polynomial
from ..algebra.symbolic import Reader, as_expression, as_variables, variables_in, without_floats
from .statements import assumed, statements

DOMAINS = ("binary", "spin", "integer")


class Row(NamedTuple):
    """A constraint as `polynomial >= 0` or `polynomial == 0`."""

    polynomial: Polynomial
    equality: bool

    @property
    def is_bound(self) -> bool:
        return self.polynomial.degree == 1 and len(self.polynomial.variables) == 1

    def miss(self, point: Sequence[Fraction | float]) -> Fraction:
        """By how much the point violates it, exactly; 0 if it holds."""
        value = self.polynomial(point)
        return abs(value) if self.equality or value < 0 else Fraction(0)


class Problem(Displayed):
    """Minimize or maximize a polynomial under polynomial constraints. Immutable.

    >>> x, y = sympy.symbols("x y")
    >>> Problem(x * y, [x**2 + y**2 <= 1, sympy.Eq(x, 0.3)]).constraints
    (x**2 + y**2 <= 1, Eq(x, 3/10))

    A constraint is an inequality, an `Eq`, an `And`, a bare expression g (g >= 0), a `SublevelSet`, or a list of
    these. A strict inequality stands for its closure, unless all its variables are whole numbers.
    `variables` fixes their order; by default they are sorted by name. `domains` maps a symbol to "binary", "spin"
    or "integer". `max_terms` limits the size of an expanded product or power.
    """

    _variables: tuple[sp.Expr, ...]
    _sense: str
    _domains: dict[sp.Expr, str]
    _objective: Polynomial  # in the user's sense
    _rows: tuple[Row, ...]  # one for each constraint
    _exact: bool  # no coefficient is irrational
    _source: sp.Expr
    _statements: tuple[tuple[sp.Rel, str | None], ...]
    _listed: bool
    _max_terms: int

    def __init__(
        self,
        objective: Any,
        constraints: Any = (),
        *,
        variables: Any = None,
        sense: str = "min",
        domains: Mapping[sp.Expr, str] | None = None,
        max_terms: int = tol.MAX_TERMS,
    ) -> None:
        source = as_expression(objective, "The objective")
        stated = list(statements(() if constraints is None else constraints))
        if domains is not None and not isinstance(domains, Mapping):
            raise InputTypeError('domains must map symbols to their domains, as in {x: "binary"}.')
        used = variables_in([source, *(side for relation, _ in stated for side in relation.args)])
        ordered = as_variables(used | set(as_variables(domains or ())) if variables is None else variables)
        if variables is not None and not used <= set(ordered):
            as_variables(used | set(ordered))  # the likelier cause is two symbols of one name
        self.__dict__.update(
            _variables=ordered,
            _sense=_arguments.choice("sense", sense, ("min", "max")),
            _domains=_checked_domains(ordered, domains or {}),
            _source=source,
            _listed=variables is not None,
            _max_terms=_arguments.whole("max_terms", max_terms, 1),
        )
        reader = Reader(ordered, self._max_terms)
        self.__dict__["_objective"] = reader.read(source)
        rows = [self._row(reader, relation) for relation, _ in stated]
        implied = [
            (relation, self._row(reader, relation)) for v in ordered for relation in assumed(v, v in self._domains)
        ]
        known = set(rows) if implied else set()
        for relation, row in implied:
            if row not in known:
                stated.append((relation, None))
                rows.append(row)
        self.__dict__.update(_statements=tuple(stated), _rows=tuple(rows), _exact=reader.exact)

    def _row(self, reader: Reader, relation: sp.Rel) -> Row:
        if isinstance(relation, sp.Equality):
            return Row(reader.read(relation.lhs, relation.rhs), True)
        polynomial = reader.read(relation.gts, relation.lts)
        if self._is_stepped(relation, polynomial):
            polynomial = polynomial.primitive() - 1  # a positive whole number is at least 1
        return Row(polynomial, False)

    def _is_stepped(self, relation: sp.Rel, polynomial: Polynomial) -> bool:
        """Whether it is a strict inequality on whole numbers, which does not stand for its closure."""
        return relation.rel_op in "<>" and all(self._variables[i] in self._domains for i in polynomial.variables)

    @property
    def variables(self) -> tuple[sp.Expr, ...]:
        return self._variables

    @property
    def sense(self) -> str:
        return self._sense

    @property
    def domains(self) -> dict[sp.Expr, str]:
        """The discrete variables, including those with SymPy's `integer=True`."""
        return dict(self._domains)

    @cached_property
    def objective(self) -> sp.Expr:
        """As written, with floats as the decimals that they were read as."""
        return without_floats(self._source)

    @cached_property
    def constraints(self) -> tuple[sp.Rel, ...]:
        """Relationals, with those that the symbols' assumptions state."""
        return tuple(type(r)(*map(without_floats, r.args), evaluate=False) for r, _ in self._statements)

    @property
    def cuts(self) -> dict[int, str]:
        """The positions in `constraints` that came from a `SublevelSet`, each "heuristic" or "proven"."""
        return {i: label for i, (_, label) in enumerate(self._statements) if label}

    @cached_property
    def degree(self) -> int:
        return max([self._objective.degree, *(row.polynomial.degree for row in self._rows)])

    def with_constraints(self, *more: Any) -> Problem:
        """A new problem with these constraints too."""
        added = list(statements(more))
        used = variables_in(side for relation, _ in added for side in relation.args)
        base = self
        if not used <= set(self._variables):
            merged = as_variables(used | set(self._variables))
            if not self._listed:
                base = Problem(
                    self._source,
                    [relation for relation, _ in self._statements],
                    variables=merged,
                    sense=self._sense,
                    domains=self._domains,
                    max_terms=self._max_terms,
                )
        reader = Reader(base._variables, self._max_terms)
        rows = tuple(base._row(reader, relation) for relation, _ in added)
        return base._changed(
            _statements=(*self._statements, *base._statements[len(self._statements) :], *added),
            _rows=base._rows + rows,
            _exact=base._exact and reader.exact,
            _listed=self._listed,
        )

    def _changed(self, **fields: Any) -> Problem:
        copy = object.__new__(Problem)
        copy.__dict__.update({name: self.__dict__[name] for name in Problem.__annotations__}, **fields)
        return copy

    def _with_cuts(self, labels: Mapping[int, str]) -> Problem:
        """With `cuts` as given: for readers of files that record them."""
        return self._changed(_statements=tuple((r, labels.get(i)) for i, (r, _) in enumerate(self._statements)))

    def __getstate__(self) -> dict[str, Any]:
        # Unpickling would evaluate the relationals, and turn x >= 0 into True for a nonnegative x.
        return {**self._changed().__dict__, "_statements": [(type(r), r.args, label) for r, label in self._statements]}

    def __setstate__(self, state: dict[str, Any]) -> None:
        stated = tuple((kind(*sides, evaluate=False), label) for kind, sides, label in state["_statements"])
        self.__dict__.update(state, _statements=stated)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("A Problem is immutable: use with_constraints, or make a new one.")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def _identity(self) -> tuple[Any, ...]:
        return self._variables, self._sense, frozenset(self._domains.items()), self._objective, self._rows

    def __eq__(self, other: object) -> bool:
        """Equal problems have the same variables, domains and sense, and the same polynomials in the same order."""
        return self is other or (isinstance(other, Problem) and self._identity() == other._identity())

    def __hash__(self) -> int:
        return hash(self._identity())

    def __repr__(self) -> str:
        discrete = f" ({len(self._domains)} discrete)" if self._domains else ""
        return (
            f"<Problem: {self._sense}imize over {counted(len(self._variables), 'variable')}{discrete}, "
            f"degree {self.degree}, {counted(len(self._rows), 'constraint')}>"
        )


class Polynomials(NamedTuple):
    objective: Polynomial  # in the problem's own sense
    rows: tuple[Row, ...]
    exact: bool  # else irrational coefficients were rounded


def polynomials_of(problem: Problem) -> Polynomials:
    return Polynomials(problem._objective, problem._rows, problem._exact)


def _checked_domains(variables: tuple[sp.Expr, ...], domains: Mapping[sp.Expr, str]) -> dict[sp.Expr, str]:
    known = set(variables)
    for variable, domain in domains.items():
        if variable not in known:
            raise InputError(f"domains names {variable!r}, which is not among the variables: use the symbol itself.")
        _arguments.choice(f"The domain of {variable}", domain, DOMAINS)
    return {v: domains.get(v, "integer") for v in variables if v in domains or v.assumptions0.get("integer")}
