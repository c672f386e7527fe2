"""What `solve` and `verify` return."""

from dataclasses import dataclass

import sympy as sp

from .._display import Displayed, counted
from .._evidence import NUMERICAL
from ..model.problem import Problem


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Optimum(Displayed):
    """The optimum lies between `bound` and `value`, the objective at the checked `point` (None if none was found).

    `status` is "optimal" if their relative `gap` is closed, else "infeasible", "unbounded", "limit" or "inaccurate",
    and `message` says what to try. `evidence` is that of the bound or of the point, whichever is weaker. `engine` says
    whose bound it is, "moments" or "scip". `nodes` counts the boxes that either has worked on.
    """

    problem: Problem
    status: str
    bound: float
    evidence: str = NUMERICAL
    engine: str = "moments"
    value: float | None
    point: dict[sp.Expr, float] | None
    gap: float
    nodes: int
    message: str

    def __repr__(self) -> str:
        value = "no point" if self.value is None else f"value {self.value:.8g}"
        nodes = counted(self.nodes, "node")
        return (
            f"<Optimum: {self.status}, {value}, bound {self.bound:.8g} ({self.evidence}), gap {self.gap:.2g}, {nodes}>"
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Verification(Displayed):
    """`verdict` is "proven" if `bound` reaches `heuristic_bound`, "refuted" if a truly feasible `point` has a
    `value` beyond it, and else "undecided". Neither verdict is ever given on numerical `evidence`."""

    problem: Problem
    verdict: str
    heuristic_bound: float
    bound: float
    evidence: str = NUMERICAL
    value: float | None
    point: dict[sp.Expr, float] | None
    message: str

    def __repr__(self) -> str:
        value = "none" if self.value is None else f"{self.value:.8g}"
        return (
            f"<Verification: {self.verdict}; heuristic bound {self.heuristic_bound:.8g}, "
            f"bound {self.bound:.8g} ({self.evidence}), best value {value}>"
        )
