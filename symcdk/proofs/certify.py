"""`certify`: an exact Putinar identity from a numeric solution."""

import math
from dataclasses import replace
from fractions import Fraction
from functools import partial

import numpy as np
import sympy as sp

from .. import _arguments
from .._deadline import Deadline
from .._errors import CertificateError, guarded
from ..algebra import decimals
from ..algebra.polynomial import Polynomial
from ..algebra.symbolic import rational, sum_of_squares, to_expression
from ..model.facts import linear
from ..model.problem import Problem
from ..relaxation.plan import MOMENT_MATRIX
from ..relaxation.relaxation import relax, scaled_of
from ..relaxation.scaled import Scaled, Solved
from ..relaxation.solution import Solution, solved_of
from ..sdp import solvers
from ..sdp.program import Dual, Selection
from .certificate import Certificate, Term
from .rounding import ONE, Identity, NoRoom, Rounding, Square

_FIRST_LOSS = 2e-7  # the share of the bound that is first given up for room
_LEAST_ROOM, _MOST_ROOM = 1e-9, 1e-4  # scaled; below the first, a solver's own error fills the room


@guarded
def certify(solution: Solution, *, time_limit: float | None = None) -> Certificate:
    """A rational bound just short of the solution's, with an identity that proves it.

    >>> x = sympy.Symbol("x")
    >>> certificate = certify(relax(Problem(x**4 - 3 * x**2 + x)).solve())
    >>> certificate.verify(), round(float(certificate.bound), 4)
    (True, -3.5139)

    The relaxation is solved once more, with a little of the bound traded for a strictly positive Gram matrix, and
    that solution is rounded. Raises `CertificateError`, with the reason, where this cannot succeed.
    """
    _arguments.instance("solution", solution, Solution, "pass relax(problem).solve()")
    deadline, problem = Deadline(time_limit), solution.problem
    if not math.isfinite(solution.bound):
        raise CertificateError(
            f'There is no finite bound to certify: the status is "{solution.status}". {solution.message}'
        )
    if not problem._exact:
        raise CertificateError(
            "The problem has an irrational coefficient, so no identity over the rationals holds: replace it by a "
            "rational, or by a variable (s with Eq(s**2, 2) and s >= 0 for sqrt(2))."
        )
    solved = solved_of(solution)
    if solved is not None and solved.points:  # the bound came from elsewhere
        scaled = replace(solved.scaled, frame=solved.scaled.reaching(solved.points[0].center))
        solved = scaled.solve_zooming("auto", deadline)
    elif solved is None:  # read from a file, which keeps no dual
        sparsity = "dense+term" if solution.sparsity == "term" else solution.sparsity
        scaled = scaled_of(relax(problem, solution.order, sparsity=sparsity))
        solved = scaled.solve_zooming("auto", deadline)
    identity = _identity(solved, deadline) if solved.scaled.objective[0] else Identity()
    _, size, constant = solved.scaled.objective
    exact = size * identity.bound + constant
    step = decimals.step(max(abs(exact), size / 1000), 10)
    bound = math.floor(exact / step) * step if identity.free else exact
    identity.free.append(Square((exact - bound) / size, ONE))
    terms = partial(_terms, problem, solved.scaled, identity)
    return Certificate(problem, rational(bound if problem.sense == "min" else -bound), terms)


def _identity(solved: Solved, deadline: Deadline) -> Identity:
    scaled, compiled = solved.scaled, solved.compiled
    program, selection = compiled.program, compiled.pruned[0]
    # Under term sparsity some monomials stand in localizing matrices alone, so those need room too.
    roomy = [source.inequality == MOMENT_MATRIX or scaled.scheme.term_steps > 0 for source in compiled.plan.blocks]
    identities = [np.diag(keep * float(wanted)) for keep, wanted in zip(selection.blocks, roomy)]
    unit = Dual(identities, np.zeros(program.inequalities.count), np.zeros(program.equalities.count))
    trace = np.bincount(program.columns, program.spread(unit), len(program.cost))
    mass = np.nansum(np.abs(trace if solved.verdict.y is None else trace * solved.verdict.y))
    share = abs(solved.bound) / float(scaled.objective[1]) if math.isfinite(solved.bound) else 0.0
    room, smaller = min(max(_LEAST_ROOM, _FIRST_LOSS * share / mass), _MOST_ROOM / 100), selection.apply(program)
    while room <= _MOST_ROOM:
        outcome = solvers.solve(
            smaller.with_cost(program.cost - room * trace),
            partial(Selection.everything, smaller),
            "auto",
            first_order=scaled.scheme.order == 1,
            deadline=deadline,
            memory_limit=scaled.memory_limit,
        )
        if deadline.passed:
            raise CertificateError("The time limit passed before a certificate was found: allow more time.")
        if outcome.verdict.dual is not None and not outcome.unbounded:
            dual = selection.restore(outcome.verdict.dual)
            blocks = [z + room * identity for z, identity in zip(dual.blocks, identities)]
            try:
                return Rounding(scaled, compiled, selection.blocks, replace(dual, blocks=blocks), room).exact()
            except NoRoom:
                pass
        room *= 10
    raise CertificateError(
        "The Gram matrix leaves no room for rounding: it is singular in every certificate of this order, as when "
        "the leading terms vanish along a direction. Add bounds on the variables or a ball constraint."
    )


def _terms(problem: Problem, scaled: Scaled, identity: Identity) -> tuple[Term, ...]:
    """The identity in the user's symbols and units, on the constraints as the user scaled them."""
    variables, outward, size, facts = problem.variables, scaled.frame.inverse, scaled.objective[1], scaled.system.facts
    stated = {row.polynomial.primitive(): row.polynomial for row in problem._rows if not row.equality}

    def as_stated(g: Polynomial) -> tuple[sp.Expr, Fraction]:
        """An expression for a positive multiple of g, and g's ratio to it."""
        factors = [g]
        if g.primitive() not in stated and len(g.variables) == 1 and g.degree == 2:
            (i,) = g.variables
            low, high = facts.lower[i], facts.upper[i]
            if low is not None and high is not None and linear(i, low) * -linear(i, high) == g:
                factors = [linear(i, low), -linear(i, high)]
        found = [stated.get(p.primitive(), p) for p in factors]
        ratio = math.prod(p.size / q.size for p, q in zip(factors, found))
        return sp.Mul(*(to_expression(q, variables) for q in found)), Fraction(ratio)

    def inequality(squares: list[tuple[Fraction, Polynomial]], g: Polynomial) -> Term:
        expression, ratio = as_stated(g)
        return sum_of_squares([(weight * ratio, root) for weight, root in squares if weight], variables), expression

    def outer(squares: list[Square], factor: Fraction) -> list[tuple[Fraction, Polynomial]]:
        return [(square.weight * factor, outward.substitute(square.root)) for square in squares]

    terms = [inequality(outer(identity.free, size), ONE)]
    for j, squares in sorted(identity.squares.items()):
        if squares:
            terms.append(inequality(outer(squares, size / scaled.inner_inequalities[j].size), scaled.inequalities[j]))
    multiples = [
        (m * (1 / scaled.inner_equalities[j].size), scaled.equalities[j]) for j, m in identity.multiples.items()
    ]
    for i, quotient in identity.spins.items():
        h = facts.two_valued[i]
        multiples.append((quotient * (1 / scaled.frame.substitute(h).coefficient((i, i))), h))
    for inner, h in multiples:
        multiple = outward.substitute(inner * size)
        if multiple and h in facts.pinched:  # stated as h >= 0 and -h >= 0, and λ = ((λ + 1)² - (λ - 1)²) / 4
            terms += [inequality([(Fraction(1, 4), multiple + sign)], h * sign) for sign in (1, -1)]
        elif multiple:
            terms.append((to_expression(multiple, variables), to_expression(h, variables)))
    return tuple(terms)
