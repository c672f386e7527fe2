"""A second solve, for a dual that lies too close to the edge of its cones to absorb its residual.

Lowering the cost by ε times the trace of the open lines gives a dual to which ε·I can be added. A small share of that
roomy dual is mixed into the optimal one. The mixture is checked like any other dual.
"""

import math
from collections.abc import Callable, Iterable

import numpy as np

from .absorption import absorbed
from .check import Verdict, bound_of, closed_part, projected, supports
from .program import Dual, Program, Selection

_ROOMS = (1e-4, 1e-7)  # the second is for objectives that grow slowly in some direction
_SHARES = (1.0, 1e-1, 1e-2, 1e-3, 1e-4, 1e-5)


def with_room(
    program: Program,
    verdict: Verdict,
    face: Selection,
    solve: Callable[[Program, Selection], Dual | None],
    enough: float,
) -> Verdict:
    """The verdict with a bound that reaches `enough`, if one is found, or else with the best.

    `face` holds all lines and rows on which a dual can be nonzero. `solve` gives a dual of a program
    whose room lies on a selection.
    """
    if verdict.dual is None:
        return verdict
    with np.errstate(all="ignore"):
        for selection in _faces(program, verdict.dual, face):
            optimal = selection.restore(selection.restrict(verdict.dual))
            verdict = verdict.raised(bound_of(program, optimal))
            for room in _ROOMS:
                if verdict.bound >= enough:
                    return verdict
                verdict = verdict.raised(_mixed(program, optimal, selection, room, solve))
    return verdict


def _faces(program: Program, dual: Dual, face: Selection) -> Iterable[Selection]:
    """The given face, then the part of it that the dual seems to use."""
    yield face
    *_, used = (found for found, _ in zip(supports(program, dual), range(3)))
    blocks = [a & b for a, b in zip(face.blocks, used.blocks)]
    rows = face.inequalities & used.inequalities
    if sum(map(np.sum, [*blocks, rows])) < sum(map(np.sum, [*face.blocks, face.inequalities])):
        yield Selection(blocks, rows, face.equalities)


def _mixed(
    program: Program,
    optimal: Dual,
    selection: Selection,
    room: float,
    solve: Callable[[Program, Selection], Dual | None],
) -> float:
    closed = closed_part(program)
    lines = [np.diag(room * (keep & ~bounded)) for keep, bounded in zip(selection.blocks, closed.blocks)]
    spare = Dual(lines, room * (selection.inequalities & ~closed.inequalities), np.zeros(program.equalities.count))
    if not spare.flat.any():
        return -math.inf
    trace = np.bincount(program.columns, program.spread(spare), len(program.cost))
    found, best = solve(program.with_cost(program.cost - trace), selection), -math.inf
    if found is not None:
        roomy = selection.restore(selection.restrict(found)).flat + spare.flat
        for share in _SHARES:
            bound = absorbed(program, projected(optimal.shaped((1 - share) * optimal.flat + share * roomy)))
            if bound == -math.inf or bound < best:  # less room will not do better
                break
            best = bound
    return best
