"""How the work is shared between the moments and SCIP: by whose bound promises to arrive first.

Work is estimated from sizes and counts, never measured, so that results repeat.
"""

import math
from bisect import bisect_right
from functools import cached_property

import numpy as np

from ..algebra.decimals import nearest_float
from ..model.system import System
from ..model.witness import Value

# Seconds of the moments' work before SCIP joins: with few variables, as a rule, and where the model suits SCIP.
_LONG_START, _HEAD_START, _SHORT_START = 4.0, 1.5, 0.6
_FEW_VARIABLES = 12
_MANY_INTEGERS = 12  # that are in no product
_LEAD = 2.0  # an engine leads if the other should take so many times as long, or has so many times its gap
_PATIENCE = 1.0  # seconds of work
_ROUT = 100.0  # with so many times the gap, SCIP is all but out
_SHARE = 8.0  # the work of the one that leads, for each second of the other's


class Course:
    """An engine's bound, against its work."""

    def __init__(self) -> None:
        self._works: list[float] = []
        self._bounds: list[float] = []
        self.work = 0.0

    def note(self, work: float, bound: Value) -> None:
        """After so much more work."""
        self.work += work
        if math.isfinite(height := nearest_float(bound)):
            self._works.append(self.work)
            self._bounds.append(height)

    def gap(self, value: float) -> float:
        return value - self._bounds[-1] if self._bounds else math.inf

    def remaining(self, value: float) -> float:
        """The work to close the gap, at the pace of the latter half of its course. NaN if it is too soon to say."""
        if len(self._works) < 2:
            return math.nan
        then = max(bisect_right(self._works, self.work / 2) - 1, 0)
        gain = self._bounds[-1] - self._bounds[then]
        return self.gap(value) * (self.work - self._works[then]) / gain if gain > 0 else math.inf


class Pace:
    def __init__(self, system: System) -> None:
        self._system, self.moments, self.scip = system, Course(), Course()

    @cached_property
    def _suits_scip(self) -> bool:
        """Whether the model is mostly linear, with many integers."""
        system, shape = self._system, self._system.shape
        return (
            np.sum(system.near.integer & ~shape.curved) >= _MANY_INTEGERS and 2 * shape.nonconvex.sum() < system.count
        )

    def credit(self, value: Value) -> float:
        """The work that the moments may do before SCIP's next turn."""
        start = (
            _SHORT_START if self._suits_scip else _HEAD_START if self._system.count > _FEW_VARIABLES else _LONG_START
        )
        return start + self.scip.work * self._rate(nearest_float(value)) - self.moments.work

    def is_scip_stuck(self, value: Value) -> bool:
        scip = self.scip
        return scip.work > _PATIENCE and not scip.remaining(nearest_float(value)) < _SHARE * scip.work

    def _rate(self, value: float) -> float:
        if not self.moments.work:  # their first solve is a long one
            return 1 / _SHARE if self._suits_scip else _SHARE
        if _ROUT * self.moments.gap(value) < self.scip.gap(value):
            return _SHARE**2
        for measure in (Course.remaining, Course.gap):
            ours, theirs = measure(self.moments, value), measure(self.scip, value)
            if _LEAD * ours < theirs:
                return _SHARE if measure is Course.remaining or not self._suits_scip else 1.0
            if _LEAD * theirs < ours:
                return 1 / _SHARE
        return 1 / _SHARE if self._suits_scip else 1.0
