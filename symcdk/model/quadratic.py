"""A convex quadratic as a sum of squares, in exact arithmetic: for those too ill conditioned for floats, such as a
fit over calendar years, or a penalty of 1e16."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from ..algebra import decimals
from ..algebra.polynomial import Polynomial
from .intervals import Interval

_MOST_VARIABLES = 25


def best_value_of(index: int, polynomial: Polynomial) -> Polynomial | None:
    """-b / 2a, where the variable enters as a·x² + b·x for a number a > 0."""
    if polynomial.coefficient((index, index)) <= 0:
        return None
    _, slope, curvature, *higher = polynomial.by_powers(index)
    return None if higher or curvature.degree else slope * (-1 / (2 * curvature.coefficient(())))


@dataclass(frozen=True)
class Completed:
    """The polynomial is Σ weight·(x - best)² + rest. Each `best` is linear in the variables of later squares."""

    squares: list[tuple[int, Fraction, Polynomial]]
    rest: Polynomial  # linear

    @staticmethod
    def of(polynomial: Polynomial) -> Completed | None:
        """None unless it is a convex quadratic in a few variables."""
        curved = sorted({i for monomial in polynomial.numerators if len(monomial) == 2 for i in monomial})
        if polynomial.degree != 2 or len(curved) > _MOST_VARIABLES:
            return None
        if any(polynomial.numerators.get((i, i), 0) <= 0 for i in curved):
            return None
        squares = []
        for index in curved:
            if (best := best_value_of(index, polynomial)) is not None:
                squares.append((index, polynomial.coefficient((index, index)), best))
                polynomial = polynomial.replaced({index: best})
        return Completed(squares, polynomial) if polynomial.degree < 2 else None

    def point(self, box: Interval, integer: np.ndarray) -> np.ndarray:
        """Near the minimizer. Each variable is rounded in turn, and the next ones make up for it."""
        point = np.clip(0.0, *box)
        for index, _, best in reversed(self.squares):
            value = best(point.tolist())
            value = Fraction(round(value)) if integer[index] else value
            point[index] = np.clip(np.clip(decimals.nearest_float(value), -1e150, 1e150), box[0][index], box[1][index])
        return point

    def ranges(self, room: Fraction) -> dict[int, tuple[float, float]]:
        """Of the variables that the squares alone determine, where those add up to at most `room`."""
        weights = {index: weight for index, weight, _ in self.squares}
        images: dict[int, Polynomial] = {}  # each variable in terms of the differences x - best
        for index, _, best in reversed(self.squares):
            images[index] = Polynomial.variable(index) + best.replaced(images)
        found = {}
        for index, image in images.items():
            if image.variables <= weights.keys():
                squared = max(room, Fraction(0)) * sum(c * c / weights[m[0]] for m, c in image.terms() if m)
                reach = math.nextafter(math.sqrt(decimals.float_above(squared)), math.inf)
                if math.isfinite(reach):
                    center, radius = image.coefficient(()), Fraction(reach)
                    found[index] = decimals.float_below(center - radius), decimals.float_above(center + radius)
        return found
