"""From a solver's answer to a bound that may be reported.

With every variable bounded, the check of the dual is all that is needed. Otherwise these are tried in turn, until one
gives a checked or exact bound close to the solver's value:

1. the objective as it was written, which may be a sum of squares, or a plain combination of the constraints;
2. the problem after presolve, whose parts may be easier, or in one variable;
3. a dual with more room, and the box in which the objective is below that value;
4. other frames: around the best point that a search at every scale finds, and wider ones.

Only then is the solver's own figure reported, as "numerical", and only if no point that step 4 found beats it.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from .. import _tolerances as tol
from .._deadline import Deadline
from .._errors import SizeError
from .._evidence import CHECKED, EXACT, is_proof, weakest
from ..algebra import decimals, monomials
from ..algebra.frame import Frame
from ..model import univariate
from ..model.incumbent import Incumbent
from ..model.local import LocalSearch
from ..model.presolve import presolve
from ..model.system import System
from ..model.witness import Value, Witness
from ..sdp import check
from ..sdp.solvers import NOTHING, Outcome
from .planning import lowest_order, scale
from .scaled import Scaled, Solved
from .scheme import MINIMAL

_WIDER = (30, 1000)  # frames that are tried, as multiples of the first
_ROUGHEST = 1e-3  # a numerical bound from a less accurate solve says nothing
_CHEAP_MOMENTS = 1000  # a larger relaxation is solved again only around a point that beats its bound


@dataclass(frozen=True)
class Floor:
    """A proven bound that does not come from the relaxation's own dual, with points that may reach it.

    A bound of -inf with a point says that the objective has no floor.
    """

    bound: Value
    evidence: str
    points: Sequence[Witness] = ()


def solve_assured(
    scaled: Scaled, solver: str, deadline: Deadline, *, bound_only: bool = False, challenge: bool = True
) -> Solved:
    """Without `challenge` step 4 is left out, and the caller must put a numerical bound to the test."""
    system = scaled.system
    if solver == "auto" and (exact := _by_roots(scaled, deadline)):
        return exact
    first = scaled.solve_zooming(solver, deadline, bound_only=bound_only)
    if system.empty and first.bound > -math.inf and not is_proof(first.evidence):
        return replace(first, evidence=CHECKED)
    if _is_settled(first) or first.outcome.structural:
        return first
    search = _Search(first, solver, deadline)
    for step in (search.as_written, search.presolved, search.with_room, *[search.other_frames] * challenge):
        if not search.is_done:
            step()
    return search.result()


def _is_settled(solved: Solved) -> bool:
    return is_proof(solved.evidence) and solved.status in ("optimal", "infeasible")


def _by_roots(scaled: Scaled, deadline: Deadline) -> Solved | None:
    """On an interval, a polynomial is nonnegative only if it has a certificate: so every relaxation is exact."""
    system = scaled.system
    if system.count != 1 or system.facts.inequalities or system.facts.equalities or system.facts.integers:
        return None
    found = univariate.minimize(system.part, deadline) if system.objective.degree else None
    if found is None:
        return None
    outcome = Outcome(NOTHING, "roots", unbounded=found.bound == -math.inf)
    points = () if outcome.unbounded else tuple(found.points)
    return Solved(scaled, scaled.plain, outcome, decimals.float_below(found.bound), EXACT, points=points)


class _Search:
    """The solves so far, the best proven bound among them, and the best point."""

    def __init__(self, first: Solved, solver: str, deadline: Deadline) -> None:
        self._solves, self._solver, self._deadline = [first], solver, deadline
        self._system = first.scaled.system
        self._incumbent = Incumbent(LocalSearch(self._system), deadline)
        self._floor = Floor(-math.inf, CHECKED)
        self._is_open, self._falls = bool(self._system.near.is_open.any()), False
        # A numerical bound is out once a dual has passed the check or the sublevel set has a box, since a weak check
        # may hide a well; and where the search finds no point to test it with.
        self._may_trust = True
        self._take_dual(first.scaled, first.verdict.bound)

    def _unit(self, value: float) -> float:
        return max(abs(value), self._system.value_scale)

    def _is_beaten(self, solved: Solved) -> bool:
        value = decimals.nearest_float(self._incumbent.least_value)
        return value == -math.inf or (value < math.inf and solved.bound > value + tol.CHECK_LOSS * self._unit(value))

    @property
    def _standing(self) -> Solved | None:
        """The most accurate solve with a bound that no point has beaten."""
        alive = [s for s in self._solves if s.bound > -math.inf and (is_proof(s.evidence) or not self._is_beaten(s))]
        return min(alive, key=lambda s: (s.status != "optimal", s.error), default=None)

    @property
    def proven(self) -> Solved:
        """The best result that assumes nothing. A floor far above the relaxation's value gives way to that value."""
        floor, standing = self._floor, self._standing
        bound, base = decimals.float_below(floor.bound), standing or self._solves[0]
        options = [replace(base, bound=b, evidence=floor.evidence) for b in (bound, min(bound, base.bound)) if standing]
        if best := floor.points or ([self._incumbent.best] if self._incumbent.best else []):
            outcome = Outcome(NOTHING, base.outcome.solver)
            options.append(replace(base, outcome=outcome, bound=bound, evidence=floor.evidence, points=tuple(best)))
        if settled := next(filter(_is_settled, options), None):
            return settled
        if standing:
            return options[0]
        remarks = base.outcome.remarks + ("a far point beat the solver's value",) * self._is_beaten(base)
        outcome = Outcome(NOTHING, base.outcome.solver, remarks=remarks)
        return replace(base, outcome=outcome, bound=bound, evidence=floor.evidence)

    @property
    def is_done(self) -> bool:
        return self._falls or _is_settled(self.proven)

    def result(self) -> Solved:
        proven, standing, late = self.proven, self._standing, self._deadline.passed
        if self._falls:
            outcome = Outcome(NOTHING, self._solves[0].outcome.solver, unbounded=True)
            return replace(self._solves[0], outcome=outcome, bound=-math.inf, evidence=CHECKED)
        # A search that was cut short vouches for nothing.
        if standing and not is_proof(standing.evidence) and self._may_trust and not late:
            usable = proven.bound >= standing.bound - tol.USABLE_GAP * self._unit(standing.bound)
            return proven if usable or _is_settled(proven) or standing.error > _ROUGHEST else standing
        if proven.bound == -math.inf and self._solves[0].outcome.unbounded:
            return self._solves[0]
        return replace(proven, late=late)

    def _raise(self, floor: Floor) -> None:
        if floor.bound > self._floor.bound or (floor.bound == self._floor.bound and floor.points):
            self._floor = floor

    def _take_dual(self, scaled: Scaled, bound: float) -> None:
        self._may_trust &= bound == -math.inf
        self._raise(Floor(scaled.outer(bound), CHECKED))

    def as_written(self) -> None:
        self._raise(Floor(self._system.floor, EXACT))
        if not self.is_done:
            self._raise(Floor(self._system.plain_floor, CHECKED))
            self._incumbent.from_squares()

    def with_room(self) -> None:
        solved = self._solves[-1]
        if not self._is_open or is_proof(solved.evidence) or not math.isfinite(solved.bound):
            return
        scaled, unit = solved.scaled, self._unit(solved.bound)
        enough = solved.verdict.estimate - tol.OPTIMAL_GAP / 10 * unit / decimals.nearest_float(scaled.objective[1])
        verdict = scaled.with_room(solved.compiled, solved.outcome, self._solver, self._deadline, enough).verdict
        self._take_dual(scaled, verdict.bound)
        if verdict.bound < enough and verdict.dual is not None:
            # Either the objective is above the solver's value, or the point lies in the box where it is not.
            below = self._system.below(Fraction(solved.bound), self._deadline)
            self._may_trust &= bool(below.near.is_open.any())
            reach = monomials.magnitudes(solved.compiled.table.rows, below.reach(scaled.frame))
            with np.errstate(all="ignore"):
                bound = check.bound_of(replace(solved.compiled.program, reach=reach), verdict.dual)
            self._raise(Floor(solved.bound if below.empty else min(solved.bound, scaled.outer(bound)), CHECKED))

    def presolved(self) -> None:
        scaled, presolved = self._solves[0].scaled, presolve(self._system.part, self._deadline)
        if presolved.empty:
            self._raise(Floor(math.inf, EXACT))
            return
        if not presolved.definitions and self._system.count > 1 and (len(presolved.parts) == 1 or not self._is_open):
            return
        floors = []
        for part in presolved.parts:
            if found := univariate.minimize(part, self._deadline):
                floors.append(Floor(found.bound, EXACT, found.points))
            elif len(part.indices) > 1 and not self._deadline.passed:
                floors.append(self._relaxed(System(part, self._deadline), scaled))
            else:
                return
        bounds, evidence = [floor.bound for floor in floors], weakest(*(floor.evidence for floor in floors))
        if math.inf in bounds:
            self._raise(Floor(math.inf, evidence))
        elif -math.inf in bounds:
            self._falls = all(f.points and is_proof(f.points[0].evidence) for f in floors) and any(
                f.points and f.bound == -math.inf for f in floors
            )
        else:
            points = [presolved.joined([f.points[0] for f in floors])] if all(f.points for f in floors) else []
            if len(floors) == 1:
                points = [presolved.joined([point]) for point in floors[0].points]
            self._raise(Floor(presolved.constant + sum(bounds), evidence, points))

    def _relaxed(self, system: System, like: Scaled) -> Floor:
        try:
            order = MINIMAL if like.scheme.minimal else max(like.scheme.order, lowest_order(system))
            own = scale(system, order, memory_limit=like.memory_limit, fall_back=False)
        except SizeError:
            return Floor(-math.inf, EXACT)
        solved = solve_assured(replace(own, patient=False), "auto", self._deadline)
        if not is_proof(solved.evidence) or solved.bound == -math.inf:
            return Floor(-math.inf, EXACT)
        incumbent = Incumbent(LocalSearch(system), self._deadline)
        if data := solved.data:
            incumbent.descend_from(data.frame, *data.mean_and_spread())
        points = solved.points or ([incumbent.best] if incumbent.best else [])
        return Floor(decimals.exactly(solved.bound), solved.evidence, points)

    def other_frames(self) -> None:
        first, incumbent = self._solves[0], self._incumbent
        if not self._is_open:
            return
        self._descend(first)
        incumbent.far_and_wide()
        self._falls = incumbent.falls_without_end()
        if not self.is_done:
            incumbent.probe()
            self._falls = incumbent.falls_without_end()
        self._may_trust &= incumbent.best is not None
        for frame in self._frames(first):
            if self._deadline.passed or self.is_done or incumbent.runaway is not None:
                return
            scaled = replace(first.scaled, frame=frame, patient=False)
            self._solves.append(solved := scaled.solve_zooming(self._solver, self._deadline))
            self._take_dual(solved.scaled, solved.verdict.bound)
            self._descend(solved)
            if not self._is_beaten(solved):
                self.with_room()

    def _descend(self, solved: Solved) -> None:
        if data := solved.data:
            self._incumbent.descend_from(data.frame, *data.mean_and_spread())

    def _frames(self, first: Solved) -> Iterator[Frame]:
        """Each is made when it is asked for, from the best point at that time."""
        own, movable = first.scaled.frame, self._system.near.is_open
        cheap = len(first.compiled.table) <= _CHEAP_MOMENTS

        def framed(center: Sequence[Fraction], radius: Sequence[Fraction]) -> Frame:
            shifts = movable & (not first.scaled.scheme.term_steps)
            return Frame(
                tuple(new if shift else old for shift, new, old in zip(shifts, center, own.center)),
                tuple(new if move else old for move, new, old in zip(movable, radius, own.radius)),
            )

        def around_best() -> Iterator[Frame]:
            if best := self._incumbent.best:
                if (wider := first.scaled.reaching(best.center)) != own:
                    yield wider
                yield framed([decimals.rounded(x, 12) for x in best.center], own.radius)

        if cheap or self._is_beaten(first):
            yield from around_best()
        value = decimals.nearest_float(self._incumbent.value)
        for factor in _WIDER if cheap else ():
            yield framed(own.center, [factor * r for r in own.radius])
        margin = tol.USABLE_GAP * self._unit(value) if value < math.inf else 0.0
        if decimals.nearest_float(self._incumbent.value) < value - margin:
            yield from around_best()
