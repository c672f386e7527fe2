"""A search for good points at every scale, for problems in which no box says where to look.

Descent in floats loses a narrow valley far from the origin, and never sees a distant well. So the problem is
restricted, exactly, to whole lines, on which all turning points can be found.
"""

from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from .._deadline import Deadline
from ..algebra.decimals import nearest_float
from ..algebra.polynomial import Polynomial
from .local import LocalSearch

_SCALES = (1e1, 1e2, 1e3, 1e4, 1e6, 1e9, 1e12, 1e-2, 1e-4)  # times the size of each variable
_FAR = 1e15  # stands in for no bound, so that a fall ends at a point
_MOST_LINES = 250  # along axes
_SLANTED_LINES = 40
_MOST_DESCENTS = 8
_ON_THE_EDGE = 1e-10  # of the sum of a constraint's terms


def valley_points(search: LocalSearch, center: np.ndarray, deadline: Deadline) -> Iterator[np.ndarray]:
    """One variable is held far out, and each of the others in turn takes its best value."""
    random, count, budget = np.random.default_rng(0), len(center), _MOST_LINES
    is_open = np.flatnonzero(search.near.is_open)
    starts = [(center, -1)]
    for held in random.permutation(is_open)[:_MOST_LINES].tolist():
        for distance in (side * scale for scale in _SCALES for side in (1, -1)):
            offset = np.zeros(count)
            offset[is_open] = random.standard_normal(len(is_open)) * distance * (random.random() < 0.5)
            offset[held] = distance
            starts.append((search.snapped(center + offset * search.unit), held))
    for point, held in starts:
        for index in [i for i in random.permutation(count).tolist() if i != held]:
            if (budget := budget - 1) < 0 or deadline.passed:
                return
            point = next(_turning_points(search, point, search.unit * (np.arange(count) == index)), point)
        if (repaired := search.repaired(point)) is not None:
            yield repaired


def well_points(search: LocalSearch, center: np.ndarray, deadline: Deadline) -> Iterator[np.ndarray]:
    """Starts for descent: where the objective dips on lines through the center, away from the center itself."""
    random, budget = np.random.default_rng(0), _MOST_DESCENTS
    for _ in range(_SLANTED_LINES):
        direction = random.standard_normal(len(center)) * 10 ** random.uniform(-1, 1, len(center))
        for point in _turning_points(search, center, direction * search.unit) if not deadline.passed else ():
            if budget and 2 < np.abs((point - center) / search.unit).max() < _FAR / 1e3:
                budget -= 1
                yield point


def _turning_points(search: LocalSearch, point: np.ndarray, direction: np.ndarray) -> Iterator[np.ndarray]:
    """The feasible points of a line at which the objective may be least, the best first."""
    near, moving = search.near, np.flatnonzero(direction).tolist()
    if len(moving) == 1:  # from 0, so that a far point costs no digits
        point = np.where(direction != 0, 0.0, point)
    line = {
        i: Polynomial.variable(0) * Fraction(d) + Fraction(x)
        for i, (x, d) in enumerate(zip(point.tolist(), direction.tolist()))
    }
    objective = near.exact_objective.replaced(line)
    rows = [(_floats(p.replaced(line)), equality) for p, equality in near.rows if not p.variables.isdisjoint(moving)]
    with np.errstate(all="ignore"):
        ends = np.sort([(side - point)[moving] / direction[moving] for side in (near.lower, near.upper)], axis=0)
        low, high = max(ends[0].max(), -_FAR), min(ends[1].min(), _FAR)
        slope = _floats(objective.derivative(0))
        turns = _real_roots(slope)
        turns = turns[np.polyval(np.polyder(slope), turns) >= 0] if len(slope) > 1 else turns
        steps = np.concatenate([turns, *(_real_roots(g) for g, _ in rows), [low, high]]).clip(low, high)
        for g, equality in rows:
            value, noise = np.polyval(g, steps), _ON_THE_EDGE * np.polyval(np.abs(g), np.abs(steps))
            steps = steps[(np.abs(value) if equality else -value) <= noise]
    for step in sorted(steps[np.isfinite(steps)].tolist(), key=lambda step: (objective([step]), abs(step))):
        yield search.snapped(point + step * direction)


def _floats(polynomial: Polynomial) -> np.ndarray:
    """The coefficients in one variable, scaled, from the highest down."""
    return np.array(
        [nearest_float(polynomial.coefficient((0,) * k) / polynomial.size) for k in range(polynomial.degree, -1, -1)]
    )


def _real_roots(coefficients: np.ndarray) -> np.ndarray:
    """A multiple root splits into complex ones in floats, so those that are nearly real count."""
    try:
        roots = np.roots(coefficients)
    except np.linalg.LinAlgError:
        return np.zeros(0)
    return roots.real[np.abs(roots.imag) <= 0.05 * np.abs(roots)]
