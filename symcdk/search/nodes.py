"""The work on one box: tighten, solve, look for points, add cuts, and at last split it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from .. import _tolerances as tol
from .._deadline import Deadline
from .._errors import SizeError
from ..algebra.decimals import nearest_float
from ..model.intervals import Interval, ceilings, shrank
from ..model.linear import least_from_corners
from ..model.system import System
from ..model.witness import Value
from ..relaxation.boxes import BoxRelaxations, Local
from ..relaxation.cuts import Cuts, separate
from ..sdp import check
from ..sdp.program import Guess, Program, Rows
from ..sdp.routes import Route
from . import branching, tightening
from .bounding import bounded
from .heuristics import Rounder

_MOST_CUTS = 3000  # the Schur system of more takes longer than branching does
_ROOT_ROUNDS, _NODE_ROUNDS = 40, 8
_ROOT_PROGRESS, _NODE_PROGRESS = 0.05, 0.25  # the share of the gap that a round of cuts must close to earn another
_PROBED, _PROBES = 25, 4  # up to so many variables, the root is tightened by solving, at most so often
_WORTH_A_NEW_BOX = 0.2  # a side that shrinks by less is not worth compiling and starting cold for
_WARM_START = 0.3, 0.1  # the blend and the gap of a `Guess` from the last round
_PAST_EVERY_VALUE = 1e-3  # scaled; a bound this far above every value in a box shows that it is empty
_GAP_SHARE, _ROUGHEST = 0.05, 1e-4  # a solve may lose this share of the gap, and is never less accurate than this
_GAP_WITHOUT_A_POINT = 1e-3  # scaled
_SEARCH_SHARE, _FREE_SEARCH = 0.2, 0.5  # of the work on relaxations, with so many seconds more
_FARTHEST = 1e15  # in units of the variables' sizes; floats cannot split a box that lies further out


@dataclass
class Node:
    box: Interval
    bound: Value
    cuts: Cuts = field(default_factory=Cuts.none)
    depth: int = 0
    estimate: Value = -math.inf  # a numerical bound, on an open box
    move: branching.Move | None = None


@dataclass(frozen=True)
class _Round:
    """One solve of a node's relaxation."""

    box: Interval
    local: Local
    program: Program
    cut_rows: Rows
    verdict: check.Verdict

    @property
    def y(self) -> np.ndarray | None:
        return self.verdict.y if self.verdict.estimate > -math.inf else None


def _accuracy(swing: float, bound: float, wanted: float, value: float) -> float:
    """The relative accuracy that a node's solve needs. All are scaled, and `swing` is the objective's range."""
    gap = max(value - wanted, (wanted - bound) / 10) if value < math.inf else _GAP_WITHOUT_A_POINT
    return min(max(_GAP_SHARE * gap / (1 + swing**0.75), tol.SOLVER_TARGET), _ROUGHEST)


class Worker:
    def __init__(self, system: System, incumbent: Rounder, deadline: Deadline, rule: str, memory_limit: float) -> None:
        self._system, self._incumbent, self._deadline = system, incumbent, deadline
        self._near, self._memory_limit = system.near, memory_limit
        self.tighten = tightening.Tightener(system)
        self._brancher = branching.Brancher(rule, system, self.tighten.at_ends)
        self._spacing = self._value_spacing()
        self._searched = self._solved = 0.0  # the work on points, and on relaxations
        self._probes = 0  # left for the node at hand
        self.count, self.trusting = 0, False  # whether numerical bounds count

    @cached_property
    def _relaxations(self) -> BoxRelaxations:
        return BoxRelaxations(self._system, self._memory_limit)

    def _value_spacing(self) -> Fraction:
        """The spacing of the objective's values if all its variables are integers, else 0."""
        objective = self._near.exact_objective
        if not objective.degree or not self._near.integer[list(objective.variables)].all():
            return Fraction(0)
        return (varying := objective.without_constant()).size / varying.primitive().size

    def _rounded_up(self, bound: Value) -> Value:
        if isinstance(bound, float) or not self._spacing:
            return bound
        return self._near.constant + self._spacing * math.ceil((bound - self._near.constant) / self._spacing)

    def floor(self, box: Interval) -> Value:
        """The objective's least value over a box, by intervals. An open box is also seen from its corners."""
        objective = self._near.objective
        if math.isfinite(top := float(ceilings(objective.with_coefficients(-objective.coefficients), *box)[0])):
            return self._near.constant - Fraction(top)
        if not self._system.shiftable:
            return -math.inf
        ends = ([Fraction(end) if math.isfinite(end) else None for end in side.tolist()] for side in box)
        return least_from_corners(self._near.exact_objective, *ends)

    def tightened(self, box: Interval | None) -> Interval | None:
        cutoff = self._incumbent.value
        return None if box is None else self.tighten(self.tighten.closed(box, cutoff, self._deadline), cutoff)

    def _leaf(self, node: Node) -> list[Node] | None:
        """A box that is one point. It may lie a rounding outside the stated bounds, and then keeps its value."""
        point, blur = node.box[0].tolist(), Fraction(0 if self._system.part.exact else tol.IRRATIONAL_BLUR)
        self._incumbent.offer(node.box[0])
        if any(row.miss(point) > blur * row.polynomial.size for row in self._near.rows):
            return []
        node.bound = max(node.bound, self._near.exact_objective(point))
        return [] if node.bound >= self._incumbent.value else None

    def process(self, node: Node, enough: Callable[[], Value], report: Callable[[], None]) -> list[Node] | None:
        """What replaces the node, whose box and bound are kept up to date. None if it is open but cannot be split.

        Raises `SizeError` where its relaxation does not fit.
        """
        self.count += 1
        at_root, incumbent = not node.depth, self._incumbent
        self._probes = _PROBES if at_root and self._system.count <= _PROBED and not incumbent.is_box_qp else 0
        box, last = self.tightened(node.box), None
        for turn in range(1 + (_ROOT_ROUNDS if at_root else _NODE_ROUNDS)):
            if box is None:
                return []
            node.box = box
            if (box[0] == box[1]).all():
                return self._leaf(node)
            if node.bound >= enough() or self._deadline.passed:
                return [node]
            report()
            before = node.bound
            last = self._solve(node, last if last and last.box is box else None, enough())
            if node.move and not turn:
                self._brancher.learn(node.move, min(node.bound if last else math.inf, incumbent.value))
            if last is None:
                return []
            if last.y is not None and node.bound < enough() and (at_root or not turn):
                spent = self._deadline.work
                incumbent.from_moments(last.local, last.y, self._effort(turn))
                self._searched += self._deadline.work - spent
            if node.bound >= enough():
                return [node] if node.bound < incumbent.value else []
            more = self._renew_cuts(node, last, not turn or self._worth_a_round(before, node.bound, enough(), at_root))
            smaller = self._narrowed(last, more)
            if smaller is None or shrank(box, smaller, _WORTH_A_NEW_BOX):
                box = smaller
            elif not more:
                break
        assert last
        return [] if box is None else self._children(replace(node, box=box), last)

    def _narrowed(self, last: _Round, has_new_cuts: bool) -> Interval | None:
        """The box without what the solve shows to be worse than the best point; None if that is all of it."""
        box, cutoff = last.box, self._incumbent.value
        smaller: Interval | None = box
        if last.y is not None and last.verdict.dual is not None:
            smaller = tightening.by_dual(last.local, last.program, last.verdict.dual, box, cutoff)
        if smaller and self._probes and (not has_new_cuts or np.isinf(box).any()):
            self._probes -= 1
            smaller = tightening.by_solving(last.local, last.program, smaller, cutoff, self._deadline)
        return self.tightened(smaller) if smaller and shrank(box, smaller, 0.0) else smaller

    def _solve(self, node: Node, previous: _Round | None, enough: Value) -> _Round | None:
        """Solves as accurately as the gap needs, and raises the node's bound. None if the box is empty."""
        box, value = node.box, self._incumbent.value
        if previous:
            local, guess = previous.local, None if previous.y is None else Guess(previous.y, *_WARM_START)
        else:
            point = self._incumbent.point if np.isinf(box).any() else None
            anchor, guess = np.zeros(len(box[0])) if point is None else point, None
            if (found := self._relaxations(box, self.tighten.two_valued(box), anchor)) is None:
                return None
            local, node.cuts = found, node.cuts.within(found)
        route, rows = self._with_cuts(node, local, guess)
        program = route.whole
        ceiling, target, cutoff = math.inf, tol.SOLVER_TARGET, math.inf
        if not program.open.any():
            swing, wanted = float(np.abs(program.cost).sum()), local.inner(enough)
            ceiling = swing + _PAST_EVERY_VALUE
            cutoff = min(wanted + tol.SOLVER_TARGET, 2 * ceiling)
            target = _accuracy(swing, local.inner(node.bound), wanted, local.inner(value))
        spent = self._deadline.work
        verdict = bounded(route, self._deadline, target, cutoff, tol.PRIMAL_RESIDUAL)
        self._solved += self._deadline.work - spent
        bound = local.outer(max(verdict.bound, local.floor)) if verdict.bound <= ceiling else math.inf
        if program.open.any():
            node.estimate = local.outer(verdict.estimate)
            bound = max(bound, self.floor(box), node.estimate if self.trusting else -math.inf)
        node.bound = max(node.bound, self._rounded_up(bound))
        return _Round(box, local, program, rows, verdict)

    def _with_cuts(self, node: Node, local: Local, guess: Guess | None) -> tuple[Route, Rows]:
        """The way to solve the program, and the rows of its cuts. The node loses the cuts for which there is no memory."""
        while True:
            rows = node.cuts.rows(local)
            program = replace(local.compiled.program.with_rows(rows), guess=guess)
            if program.open.any():
                program = replace(program, noise=self._system.dual_noise(nearest_float(local.size)))
            if (route := Route(program)).cost.memory <= self._memory_limit:
                return route, rows
            if not len(node.cuts):
                raise SizeError("The relaxation of a box does not fit.")
            node.cuts = node.cuts.select(np.arange(len(node.cuts)) % 2 == 1)

    def _renew_cuts(self, node: Node, last: _Round, search: bool) -> bool:
        """Drops the slack cuts, and says whether violated ones were added."""
        y, dual, local = last.y, last.verdict.dual, last.local
        if y is None or dual is None:
            return False
        pull = dual.inequalities[local.compiled.program.inequalities.count :]
        node.cuts = kept = node.cuts.active(last.cut_rows(np.nan_to_num(y)), pull)
        if search and (room := kept.room(int(local.live_lines.sum()), _MOST_CUTS)) > 0:
            node.cuts = kept + separate(local, y, room, self._memory_limit)
        return len(node.cuts) > len(kept)

    @staticmethod
    def _worth_a_round(before: Value, after: Value, enough: Value, at_root: bool) -> bool:
        if before == -math.inf:
            return after > -math.inf
        gap = enough - before if enough < math.inf else max(before, -before) / 20
        return after - before > Fraction(_ROOT_PROGRESS if at_root else _NODE_PROGRESS) * gap

    def _effort(self, turn: int) -> int:
        """The number of local searches, which may take only a share of the work."""
        if self.count == 1 and not turn:
            return 3
        share = 1.0 if self._incumbent.value == math.inf else _SEARCH_SHARE
        return int(self._searched <= share * (self._solved + _FREE_SEARCH))

    def _children(self, node: Node, last: _Round) -> list[Node] | None:
        verdict = None if last.y is None else last.verdict
        children = self._brancher.split(last.local, last.box, verdict, self._incumbent.point, node.bound)
        if not children or np.abs(last.local.center / self._system.unit).max() > _FARTHEST:
            return None
        boxes = [(np.maximum(low, node.box[0]), np.minimum(high, node.box[1])) for (low, high), _ in children]
        return [
            Node(box, node.bound, node.cuts, node.depth + 1, move=move)
            for box, (_, move) in zip(boxes, children)
            if (box[0] <= box[1]).all()
        ]
