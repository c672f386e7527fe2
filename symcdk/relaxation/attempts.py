"""A planned relaxation from start to end: its rounds of cuts, its solve, and its reserve if that goes badly."""

from collections.abc import Callable

from .._deadline import Deadline
from . import rounds
from .assurance import solve_assured
from .planning import reserve_of
from .scaled import Scaled, Solved

_SHARE_FOR_ROUNDS = 0.6  # of a time limit; the rest is for the solve that counts
_SHARE_BEFORE_RESERVE = 0.7


def solve_planned(
    planned: Scaled,
    solver: str,
    deadline: Deadline,
    *,
    bound_only: bool = False,
    with_cuts: Callable[[Scaled, Deadline], Scaled] = rounds.with_cuts,
) -> Solved:
    """`with_cuts` lets a caller remember the rounds."""
    own = deadline.share(_SHARE_BEFORE_RESERVE) if planned.scheme.has_reserve else deadline
    solved = solve_assured(with_cuts(planned, own.share(_SHARE_FOR_ROUNDS)), solver, own, bound_only=bound_only)
    if solved.status in ("optimal", "infeasible") or deadline.passed or not (reserve := reserve_of(planned)):
        return solved
    # Term sparsity multiplies each equality by many monomials, and may so leave the solvers no interior.
    return max(solved, solve_planned(reserve, solver, deadline, bound_only=bound_only), key=lambda found: found.bound)
