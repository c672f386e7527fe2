"""`relax`, and the relaxation that it returns."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import sympy as sp

from .. import _arguments
from .. import _tolerances as tol
from .._deadline import Deadline
from .._display import Displayed, counted
from .._errors import InputError, guarded
from ..algebra import monomials
from ..algebra.polynomial import Polynomial
from ..algebra.stack import Stack
from ..algebra.symbolic import Reader, as_expression, brief, monomial_expression
from ..model.problem import Problem
from ..model.system import System
from ..sdp import picos_route, solvers
from ..sdp.program import Program, Rows
from ..sdp.pruning import independent
from .assurance import solve_assured
from .compiler import MOMENT_MATRIX, Compiled, Plan
from .planning import scale
from .scaled import Scaled, Solved
from .solution import Solution, solution_of


@guarded
def relax(
    problem: Problem,
    order: int | None = None,
    *,
    sparsity: str = "auto",
    term_order: int = 1,
    closure: str = "block",
    memory_limit: float = tol.MEMORY_LIMIT,
) -> Relaxation:
    """The moment relaxation of this order; by default, the lowest.

    >>> x, y = sympy.symbols("x y")
    >>> solution = relax(Problem(x + y, [x**2 + y**2 <= 2])).solve()
    >>> round(solution.bound, 6)
    -2.0

    `sparsity="auto"` takes the reductions that lose nothing, and correlative sparsity where dense is too large.
    "term" adds term sparsity, with `term_order` steps of a "block" or "chordal" `closure`; "dense+term" and
    "correlative+term" also fix the cliques. A relaxation that needs more than `memory_limit` bytes is refused.
    """
    check_problem(problem)
    scaled = scale(System.of(problem), order, sparsity, term_order, closure, memory_limit)
    return Relaxation(problem, scaled, sparsity)


def check_problem(problem: Problem) -> None:
    _arguments.instance("problem", problem, Problem, "write Problem(objective, constraints)")


def reductions_of(scaled: Scaled, automatic: bool) -> tuple[str, ...]:
    compiled, plan = scaled.plain, scaled.plan
    found = {
        "two-valued variables": plan.spins is not None,
        "cliques": len(plan.cliques) > 1,
        "terms": plan.term_steps > 0 and plan.order > 1,
        "sign symmetry": compiled.vanishing.any(),
        "equalities": automatic and not compiled.modulo_equalities.is_everything,
        "Newton polytope": automatic
        and not compiled.pruned[1]
        and sum(map(np.sum, compiled.pruned[0].blocks)) < sum(map(np.sum, compiled.modulo_equalities.blocks)),
    }
    return tuple(name for name, used in found.items() if used)


def sparsity_of(plan: Plan) -> str:
    if plan.term_steps:
        return "term" if len(plan.cliques) == 1 else "correlative+term"
    return "dense" if len(plan.cliques) == 1 else "correlative"


class Relaxation(Displayed):
    """A compiled moment relaxation. Get one from `relax`."""

    def __init__(self, problem: Problem, scaled: Scaled, requested: str) -> None:
        self._problem, self._scaled, self._automatic = problem, scaled, requested == "auto"
        self._compiled: Compiled = scaled.plain

    @property
    def problem(self) -> Problem:
        return self._problem

    @property
    def order(self) -> int:
        return self._scaled.plan.order

    @property
    def sparsity(self) -> str:
        """What was built: "dense", "correlative", "term" or "correlative+term"."""
        return sparsity_of(self._scaled.plan)

    @property
    def reductions(self) -> tuple[str, ...]:
        """The names of all that made the SDP smaller."""
        return reductions_of(self._scaled, self._automatic)

    @property
    def cliques(self) -> tuple[tuple[sp.Expr, ...], ...]:
        return tuple(tuple(self._problem.variables[i] for i in clique) for clique in self._scaled.plan.cliques)

    @property
    def block_sizes(self) -> tuple[int, ...]:
        """Of the semidefinite blocks, after the reductions."""
        return tuple(block.size for block in self._reduced.blocks)

    @cached_property
    def _reduced(self) -> Program:
        compiled = self._compiled
        if not self._automatic:
            return compiled.program
        # Pruning is kept out where it would take away the first moments that a user builds on.
        selection = compiled.pruned[0] if self.order > 1 and not compiled.pruned[1] else compiled.modulo_equalities
        return selection.apply(compiled.program)

    @cached_property
    @guarded
    def _program(self) -> Program:
        """The SDP as it is shown and exported: with independent equalities, and the objective in the user's units."""
        program = self._reduced
        _, size, constant = self._scaled.objective
        cost = program.cost * float(size)
        cost[0] += float(constant)
        rows = program.inequalities
        if self._scaled.system.facts.empty:
            rows = Rows.joined([rows, Rows.uniform(np.zeros((1, 1), dtype=np.int64), -np.ones(1))])
        equalities = program.equalities.select(independent(program.equalities, len(cost)))
        return replace(program, cost=cost, inequalities=rows, equalities=equalities)

    def basis(self, clique: int = 0) -> tuple[sp.Expr, ...]:
        """The monomials that index `moment_matrix`."""
        return tuple(monomial_expression(m, self._problem.variables) for m in monomials.to_tuples(self._basis(clique)))

    def _basis(self, clique: int) -> np.ndarray:
        plan = self._scaled.plan
        if _arguments.whole("clique", clique, 0) >= len(plan.cliques):
            raise InputError(f"There is no clique {clique}: they are numbered from 0 to {len(plan.cliques) - 1}.")
        return monomials.basis(plan.cliques[clique], plan.order, plan.spins)

    def moment_matrix(self, clique: int = 0) -> sp.ImmutableMatrix:
        """The moment matrix of a clique, before it is split, in symbols y_α with α the exponents of all variables.

        Past 12 variables, α lists the positions (from 1) of the factors instead: y_{[1,1,4]}.
        """
        basis, count = self._basis(clique), len(self._problem.variables)
        facts, symbols = self._scaled.system.facts, {}

        def entry(monomial: tuple[int, ...]) -> sp.Expr:
            for i in facts.two_valued:
                if monomial.count(i) > 1:  # x² = (a + b)·x - a·b
                    at, (a, b) = monomial.index(i), (sp.Rational(end[i]) for end in (facts.lower, facts.upper))
                    lower = (entry(monomial[:at] + monomial[at + k :]) for k in (1, 2))
                    return (a + b) * next(lower) - a * b * next(lower)
            if monomial not in symbols:
                exponents = (str(monomial.count(i)) for i in range(count))
                name = ",".join(exponents) if count <= 12 else f"[{','.join(str(i + 1) for i in monomial)}]"
                symbols[monomial] = sp.Symbol(f"y_{{{name}}}")
            return symbols[monomial]

        return sp.ImmutableMatrix([list(map(entry, monomials.to_tuples(r))) for r in monomials.products(basis, basis)])

    def to_picos(self) -> Any:
        """A new `picos.Problem` whose optimal value is the bound. Extend it with `riesz`."""
        program, sense = self._program, self._problem.sense
        return picos_route.to_picos(program if sense == "min" else program.with_cost(-program.cost), sense)[0]

    def riesz(self, expression: Any, picos_problem: Any) -> Any:
        """L_y(expression), as an affine expression in the variable of a problem from `to_picos`.

        That variable holds scaled moments, so this is the way to speak of moments in the user's units.
        """
        polynomial: Polynomial = Reader(self._problem.variables).read(as_expression(expression, "The argument"))
        stack, program = Stack.of([self._scaled.frame.substitute(polynomial)]), self._program
        numbers = self._compiled.table.find(monomials.reduced(stack.rows, self._scaled.plan.spins))
        if (numbers < 0).any() or not program.used[numbers].all():
            raise InputError(
                f"The relaxation lacks a moment of {brief(expression)}: "
                'relax with sparsity="dense", at an order of at least half its degree.'
            )
        row = Rows.uniform(numbers[None], stack.coefficients)
        return picos_route.affine(row, program, picos_problem.variables["y"], (1, 1), f"L({brief(expression)})")

    @guarded
    def solve(self, solver: str = "auto", *, time_limit: float | None = None) -> Solution:
        """`solver` is "auto", "builtin" (order 1), "clarabel", "scs", "cvxopt", "qics" or "mosek"."""
        solvers.check_name(solver, self.order == 1)
        return self._solution(solve_assured(self._scaled, solver, Deadline(time_limit), bound_only=True), solver)

    def _solution(self, solved: Solved, solver: str) -> Solution:
        reductions = partial(reductions_of, self._scaled, self._automatic)
        return solution_of(self._problem, solved, solver, self.sparsity, reductions)

    def __repr__(self) -> str:
        sizes = [
            b.size
            for b, s in zip(self._compiled.program.blocks, self._compiled.sources)
            if s.inequality == MOMENT_MATRIX
        ]
        return (
            f"<Relaxation: order {self.order}, {self.sparsity}, {counted(len(sizes), 'moment block')} of up to "
            f"{counted(max(sizes), 'row')}, {counted(int(self._compiled.program.used.sum()), 'moment')}>"
        )
