"""What the search knows of one box."""

import math
from dataclasses import dataclass, field

import numpy as np

from ..model.intervals import Interval
from ..model.witness import Value
from ..relaxation.boxes import Local
from ..relaxation.cuts import Cuts
from ..sdp.check import Verdict
from ..sdp.program import Program
from .branching import Move
from .many_cuts import Rounds, Warm


@dataclass
class Node:
    box: Interval
    bound: Value
    cuts: Cuts = field(default_factory=Cuts.none)
    depth: int = 0
    estimate: Value = -math.inf  # a numerical bound, on an open box
    move: Move | None = None
    warm: Warm | None = None  # if the splitting method takes the next solve
    stalls: int = 0  # the boxes in a row, down to this one, on which that method was too rough
    turn: int = 0  # the rounds that were done before a break

    def child(self, box: Interval, move: Move | None) -> "Node":
        return Node(box, self.bound, self.cuts, self.depth + 1, move=move, warm=self.warm, stalls=self.stalls)


@dataclass(frozen=True)
class Round:
    """One solve of a node's relaxation."""

    box: Interval
    local: Local
    program: Program
    verdict: Verdict
    cutoff: float  # scaled: the bound that would have been enough
    rounds: Rounds | None = None  # if the splitting method gave it

    @property
    def y(self) -> np.ndarray | None:
        return self.verdict.y if self.verdict.estimate > -math.inf else None
