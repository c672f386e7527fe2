"""The checked solve of one box's relaxation."""

import math

from .._deadline import Deadline
from ..sdp import check
from ..sdp.program import Dual, Program, Selection
from ..sdp.pruning import zero_diagonals
from ..sdp.room import with_room
from ..sdp.routes import Route


def bounded(route: Route, deadline: Deadline, target: float, cutoff: float, loss: float) -> check.Verdict:
    """On an open box, it solves again if the checked bound is more than `loss` below the numerical one, relatively."""
    program = route.whole
    verdict = check.judge(program, route.solve(deadline, target, cutoff), target)
    enough = verdict.estimate - loss * (1 + abs(verdict.estimate))
    if not program.open.any() or not math.isfinite(enough) or verdict.bound >= enough:
        return verdict

    def solve(roomy: Program, selection: Selection) -> Dual | None:
        dual = Route(roomy).solve(deadline, target).dual
        return dual if dual and check.is_moderate(dual) else None

    return with_room(program, verdict, zero_diagonals(program, Selection.everything(program))[0], solve, enough)
