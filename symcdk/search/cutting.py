"""A node's relaxation with its cuts: which cuts it holds, and which method solves it."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from .. import _tolerances as tol
from .._deadline import Deadline
from .._errors import SizeError
from ..algebra.decimals import nearest_float
from ..model.system import System
from ..relaxation.boxes import Local
from ..relaxation.cuts import Cuts, is_active, separate
from ..sdp import check
from ..sdp.program import Guess
from ..sdp.routes import Route, dense_seconds
from .bounding import bounded
from .many_cuts import Rounds, Warm
from .node import Node, Round

_MOST_CUTS = 3000  # the Schur system of more takes longer than branching does
_WARM_START = 0.3, 0.1  # the blend and the gap of a `Guess` from the last round
# Seconds of an interior-point solve above which the splitting method takes over. It converges fast where the rows are
# triangles, and slowly under equalities, products, and variables that are in no matrix.
_SPLIT_AT_EASE, _SPLIT_AT_NEED = 0.04, 0.6
_MOST_STALLS = 3


class Cutter:
    def __init__(self, system: System, deadline: Deadline, memory_limit: float) -> None:
        self._system, self._deadline, self._memory_limit = system, deadline, memory_limit

    def solve(self, node: Node, local: Local, previous: Round | None, target: float, cutoff: float) -> Round:
        """`previous` is the last solve on the same box."""
        if previous is None:
            alive = node.cuts.alive(local)
            node.cuts, node.warm = node.cuts.select(alive), node.warm and node.warm.select(alive)
        if node.warm:
            with suppress(np.linalg.LinAlgError):
                return self._split(node, local, previous.rounds if previous else None, cutoff)
            self._stop_splitting(node)
        guess = None if previous is None or previous.y is None else Guess(previous.y, *_WARM_START)
        route = self._route(node, local, guess)
        verdict = bounded(route, self._deadline, target, cutoff, tol.PRIMAL_RESIDUAL)
        return Round(node.box, local, route.whole, verdict, cutoff)

    def _split(self, node: Node, local: Local, rounds: Rounds | None, cutoff: float) -> Round:
        assert node.warm
        rounds = rounds or Rounds(local, node.cuts, node.warm, not node.depth, self._memory_limit)
        iterate = rounds.advance(cutoff, self._deadline)
        node.cuts, node.warm = rounds.cuts, Warm.of(local, iterate.y, iterate.dual)
        verdict = check.judge(rounds.program, iterate.answer, spare=math.inf)
        return Round(node.box, local, rounds.program, verdict, cutoff, rounds)

    @staticmethod
    def _stop_splitting(node: Node) -> None:
        assert node.warm
        strongest = np.argsort(np.argsort(-node.warm.pulls, kind="stable")) < _MOST_CUTS
        node.cuts, node.warm, node.stalls = node.cuts.select(strongest), None, _MOST_STALLS

    def _route(self, node: Node, local: Local, guess: Guess | None) -> Route:
        """The node loses the cuts for which there is no memory."""
        while True:
            program = replace(local.compiled.program.with_rows(node.cuts.rows(local)), guess=guess)
            if program.open.any():
                program = replace(program, noise=self._system.dual_noise(nearest_float(local.size)))
            if (route := local.route(program)).cost.memory <= self._memory_limit:
                return route
            if not len(node.cuts):
                raise SizeError("The relaxation of a box does not fit.")
            node.cuts = node.cuts.select(np.arange(len(node.cuts)) % 2 == 1)

    def renew(self, node: Node, last: Round, search: bool) -> bool:
        """Drops the slack cuts, adds violated ones if asked to `search`, and says whether to solve again."""
        if last.rounds:
            return not last.rounds.is_over or self._has_stalled(node, last)
        y, dual, local = last.y, last.verdict.dual, last.local
        if y is None or dual is None:
            return False
        own = local.compiled.program.inequalities.count
        active = is_active(last.program.inequalities(np.nan_to_num(y))[own:], dual.inequalities[own:])
        kept, new = node.cuts.select(active), Cuts.none()
        room = kept.room(int(local.live_lines.sum()), _MOST_CUTS)
        if search and room > 0 and not self._system.shape.is_convex:
            new = separate(local, y, room, self._memory_limit)
        node.cuts, order = kept.merged(new)
        if len(new) and node.stalls < _MOST_STALLS and self._is_worth_splitting(local, node.cuts):
            node.warm = Warm.of(local, y, dual).select(active, len(new)).select(order)
        return bool(len(new))

    def _has_stalled(self, node: Node, last: Round) -> bool:
        """Whether the splitting method's own error is what keeps the boxes open, so that it must give way."""
        assert last.rounds
        node.stalls = (node.stalls + 1) * (last.cutoff - last.verdict.bound < 1.5 * last.rounds.lag)
        if node.stalls >= _MOST_STALLS:
            self._stop_splitting(node)
        return node.warm is None

    @staticmethod
    def _is_worth_splitting(local: Local, cuts: Cuts) -> bool:
        base = local.compiled.program
        if len(base.blocks) > 1 or base.open.any():
            return False
        lines, rows = base.blocks[0].size, base.inequalities.count + base.equalities.count
        at_ease = base.equalities.count <= lines and len(cuts.triangles) > 4 * len(cuts.products)
        at_ease &= 10 * int(np.sum(local.squares < 0)) < lines
        return dense_seconds(lines, rows + len(cuts)) > (_SPLIT_AT_EASE if at_ease else _SPLIT_AT_NEED)
