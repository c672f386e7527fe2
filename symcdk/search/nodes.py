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
from ..sdp import check, interior
from ..sdp.program import Guess, Program, Rows
from . import branching, tightening
from .bounding import bounded
from .cuts import Cuts, separate
from .heuristics import Rounder
from .lifting import Lifting, Local, relax_box

_MOST_CUTS = 3000  # the Schur system of more takes longer than branching does
_SLOW_ITERATION = 0.2  # seconds, as estimated
_ROOT_ROUNDS, _NODE_ROUNDS = 40, 8
_ROOT_PROGRESS, _NODE_PROGRESS = 0.05, 0.25  # the share of the gap that a round of cuts must close to earn another
_PROBED, _PROBES = 25, 4  # up to so many variables, the root is tightened by solving, at most so often


@dataclass
class Node:
    box: Interval
    bound: Value
    cuts: Cuts = field(default_factory=Cuts.none)
    depth: int = 0
    estimate: Value = -math.inf  # a numerical bound, on an open box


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


class Worker:
    def __init__(self, system: System, incumbent: Rounder, deadline: Deadline, rule: str, memory_limit: float) -> None:
        self._system, self._incumbent, self._deadline, self._rule = system, incumbent, deadline, rule
        self._near, self._memory_limit = system.near, memory_limit
        self.tighten = tightening.Tightener(system)
        self._spacing = self._value_spacing()
        self.count, self.trusting = 0, False  # whether numerical bounds count

    @cached_property
    def lifting(self) -> Lifting:
        return Lifting(self._system, self._memory_limit)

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
        probes = _PROBES if at_root and self._system.count <= _PROBED and not incumbent.is_box_qp else 0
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
            if last is None:
                return []
            if last.y is not None and node.bound < enough() and (at_root or not turn):
                incumbent.from_moments(last.local, last.y, self._effort(turn))
            if node.bound >= enough():
                return [node] if node.bound < incumbent.value else []
            more = self._renew_cuts(node, last, not turn or self._worth_a_round(before, node.bound, enough(), at_root))
            smaller: Interval | None = box
            if last.y is not None and last.verdict.dual is not None:
                smaller = tightening.by_dual(last.local, last.program, last.verdict.dual, box, incumbent.value)
            if smaller and probes and (not more or np.isinf(box).any()):
                probes -= 1
                smaller = tightening.by_solving(last.local, last.program, smaller, incumbent.value, self._deadline)
            if smaller and shrank(box, smaller, 0.0):
                smaller = self.tightened(smaller)
            if smaller is None or shrank(box, smaller, 0.2):
                box = smaller
            elif not more:
                break
        assert last
        return [] if box is None else self._children(replace(node, box=box), last)

    def _solve(self, node: Node, previous: _Round | None, enough: Value) -> _Round | None:
        """Solves as accurately as the gap needs, and raises the node's bound. None if the box is empty."""
        box, value = node.box, self._incumbent.value
        if previous:
            local, guess = previous.local, None if previous.y is None else Guess(previous.y, 0.3, 0.1)
        else:
            point = self._incumbent.point if np.isinf(box).any() else None
            anchor, guess = np.zeros(len(box[0])) if point is None else point, None
            if (found := relax_box(self.lifting, box, self.tighten.two_valued(box), anchor)) is None:
                return None
            local, node.cuts = found, node.cuts.within(found)
        program, rows = self._with_cuts(node, local, guess)
        if self.count == 1 and not previous and value == math.inf and interior.cost(program).seconds > _SLOW_ITERATION:
            self._incumbent.scatter(box)  # a time limit may leave no room for the solve
        ceiling, target, cutoff = math.inf, tol.SOLVER_TARGET, math.inf
        if not program.open.any():
            swing, wanted = float(np.abs(program.cost).sum()), local.inner(enough)
            ceiling = swing + 1e-3  # a bound above every value in the box shows that it is empty
            cutoff = min(wanted + 1e-9, 2 * ceiling)
            gap = max(local.inner(value) - wanted, 0.1 * (wanted - local.inner(node.bound)))
            target = min(max(0.05 * (gap if value < math.inf else 1e-3) / (1 + swing**0.75), target), 1e-4)
        else:
            program = replace(program, noise=self._system.dual_noise(nearest_float(local.size)))
        verdict = bounded(program, self._deadline, target, cutoff, tol.PRIMAL_RESIDUAL)
        bound = local.outer(max(verdict.bound, local.floor)) if verdict.bound <= ceiling else math.inf
        if program.open.any():
            node.estimate = local.outer(verdict.estimate)
            bound = max(bound, self.floor(box), node.estimate if self.trusting else -math.inf)
        node.bound = max(node.bound, self._rounded_up(bound))
        return _Round(box, local, program, rows, verdict)

    def _with_cuts(self, node: Node, local: Local, guess: Guess | None) -> tuple[Program, Rows]:
        """The program, and the rows of its cuts. The node loses the cuts for which there is no memory."""
        while True:
            rows = node.cuts.rows(local)
            program = replace(local.program, inequalities=Rows.joined([local.program.inequalities, rows]), guess=guess)
            if interior.cost(program).memory <= self._memory_limit:
                return program, rows
            if not len(node.cuts):
                raise SizeError("The relaxation of a box does not fit.")
            node.cuts = node.cuts.select(np.arange(len(node.cuts)) % 2 == 1)

    def _renew_cuts(self, node: Node, last: _Round, search: bool) -> bool:
        """Drops the slack cuts, and says whether violated ones were added."""
        y, dual, local = last.y, last.verdict.dual, last.local
        if y is None or dual is None:
            return False
        pull = dual.inequalities[local.program.inequalities.count :]
        node.cuts = kept = node.cuts.select(pull > 0.03 * last.cut_rows(np.nan_to_num(y)))
        if search and (room := min(max(5 * len(local.live), len(kept) // 2), _MOST_CUTS - len(kept))) > 0:
            node.cuts = kept + separate(local, y, room)
        return len(node.cuts) > len(kept)

    @staticmethod
    def _worth_a_round(before: Value, after: Value, enough: Value, at_root: bool) -> bool:
        if before == -math.inf:
            return after > -math.inf
        gap = enough - before if enough < math.inf else max(before, -before) / 20
        return after - before > Fraction(_ROOT_PROGRESS if at_root else _NODE_PROGRESS) * gap

    def _effort(self, turn: int) -> int:
        """Local searches cost as much as nodes, so they thin out as the tree grows."""
        if self.count == 1:
            return 1 if turn else 3
        return int(self._incumbent.value == math.inf or self.count < 8 or self.count % 8 == 0)

    def _children(self, node: Node, last: _Round) -> list[Node] | None:
        best, dual = self._incumbent.point, last.verdict.dual
        boxes = branching.split(self._rule, last.local, last.box, last.y, dual, self.tighten.at_ends, best)
        if not boxes or np.abs(last.local.center / self.lifting.unit).max() > 1e15:
            return None
        boxes = [(np.maximum(low, node.box[0]), np.minimum(high, node.box[1])) for low, high in boxes]
        return [Node(box, node.bound, node.cuts, node.depth + 1) for box in boxes if (box[0] <= box[1]).all()]
