"""What H1 and H2 return."""

from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from .._deferred import Deferred
from .._display import Displayed, counted
from .._evidence import NUMERICAL, caveat
from ..measures.sublevel import SublevelSet
from ..model.part import Part
from ..model.problem import Problem
from ..model.statements import Labelled
from ..relaxation.scheme import Order


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Step(Displayed):
    """One solve. The first is the plain relaxation; each later one adds `sublevel` to the accepted steps before it."""

    heuristic_bound: float
    status: str
    accepted: bool  # False if the step was thrown away; `note` then says why
    note: str
    sublevel: SublevelSet | None
    epsilon: float | None  # H1's ε for this step
    rank: int | None  # of the first-order moment matrix after the solve; the largest over the cliques
    mean: dict[sp.Expr, float] | None  # the first-order moments after the solve
    value: float | None  # the best objective value known after the step

    def __repr__(self) -> str:
        fate = "" if self.accepted else f", thrown away: {self.note}"
        return f"<Step: heuristic bound {self.heuristic_bound:.8g}, rank {self.rank}{fate}>"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Strengthening(Displayed):
    """`bound` is the plain relaxation's, with its `evidence`. `heuristic_bound` is tighter, and may pass the optimum.

    `point` is the best checked point and `value` its objective (None if there is none); `gap` is the relative
    distance from `value` to `heuristic_bound`. `trace` has every step, and `steps` those that were accepted.
    """

    original: Problem
    method: str  # "H1", "H2", "H1CS" or "H2CS"
    order: Order
    sparsity: str
    status: str  # of the plain relaxation
    bound: float
    evidence: str = NUMERICAL
    value: float | None
    point: dict[sp.Expr, float] | None
    gap: float
    trace: tuple[Step, ...]
    stop_reason: str
    message: str
    thresholds: dict[sp.Expr, float]  # H2's γᵢ for every variable, filtered or not
    valid_cuts: Deferred[tuple[sp.Rel, ...]] = Deferred()

    @cached_property
    def steps(self) -> tuple[Step, ...]:
        return tuple(step for step in self.trace if step.accepted)

    @property
    def heuristic_bound(self) -> float:
        return self.steps[-1].heuristic_bound

    @property
    def sublevels(self) -> tuple[SublevelSet, ...]:
        return tuple(step.sublevel for step in self.steps if step.sublevel is not None)

    @cached_property
    def constraints(self) -> tuple[sp.Rel, ...]:
        """The valid cuts and then the heuristic ones, exactly as they were solved."""
        return (*self.valid_cuts, *(constraint for sublevel in self.sublevels for constraint in sublevel.constraints))

    @cached_property
    def problem(self) -> Problem:
        """The original problem with the cuts."""
        return self.original.with_constraints(valid_cuts_of(self), *self.sublevels)

    def __repr__(self) -> str:
        value = "none" if self.value is None else f"{self.value:.8g}"
        return (
            f"<Strengthening by {self.method}: bound {self.bound:.8g} ({self.evidence}), heuristic bound "
            f"{self.heuristic_bound:.8g} ({caveat(self.evidence)}), best value {value}, "
            f"{counted(len(self.steps) - 1, 'step')}, stopped by {self.stop_reason}>"
        )


def valid_cuts_of(result: Strengthening) -> Labelled:
    """Products of constraints whose irrational coefficients were merely rounded are not proven."""
    return Labelled(result.valid_cuts, not result.valid_cuts or Part.of(result.original).exact)
