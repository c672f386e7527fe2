"""Exact changes of units: x = center + radius·z, variable by variable."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from functools import cached_property
from itertools import groupby

import numpy as np

from .._errors import SizeError
from .polynomial import Monomial, Polynomial

_MOST_TERMS = 2_000_000  # of one substitution: a few seconds, and under a gigabyte


@dataclass(frozen=True)
class Frame:
    center: tuple[Fraction, ...]
    radius: tuple[Fraction, ...]

    @staticmethod
    def identity(count: int) -> Frame:
        return Frame((Fraction(0),) * count, (Fraction(1),) * count)

    def select(self, indices: Sequence[int]) -> Frame:
        if len(indices) == len(self.center) and list(indices) == list(range(len(indices))):
            return self
        return Frame(tuple(self.center[i] for i in indices), tuple(self.radius[i] for i in indices))

    @cached_property
    def inverse(self) -> Frame:
        return Frame(tuple(-c / r for c, r in zip(self.center, self.radius)), tuple(1 / r for r in self.radius))

    def seen_from(self, other: Frame) -> Frame:
        """This frame, when x is measured in the coordinates of `other`."""
        for known, result in tuple(self._seen):
            if known is other:
                return result
        center = tuple((c - d) / s for c, d, s in zip(self.center, other.center, other.radius))
        result = Frame(center, tuple(r / s for r, s in zip(self.radius, other.radius)))
        self._seen.append((other, result))
        return result

    @cached_property
    def _seen(self) -> deque[tuple[Frame, Frame]]:
        """The loops ask for the same few pairs again and again."""
        return deque(maxlen=4)

    @cached_property
    def floats(self) -> tuple[np.ndarray, np.ndarray]:
        return np.array([float(c) for c in self.center]), np.array([float(r) for r in self.radius])

    def to_outer(self, z: np.ndarray) -> np.ndarray:
        return self.floats[0] + self.floats[1] * z

    def exactly_outer(self, z: Sequence[Fraction]) -> list[Fraction]:
        return [c + r * value if c or r != 1 else value for c, r, value in zip(self.center, self.radius, z)]

    def to_inner(self, x: np.ndarray) -> np.ndarray:
        return (x - self.floats[0]) / self.floats[1]

    @cached_property
    def _ratios(self) -> list[tuple[int, int, int]]:
        """(a, b, q) with x = (a + b·z) / q."""
        ratios = []
        for c, r in zip(self.center, self.radius):
            q = math.lcm(c.denominator, r.denominator)
            ratios.append((c.numerator * q // c.denominator, r.numerator * q // r.denominator, q))
        return ratios

    def substitute(self, polynomial: Polynomial) -> Polynomial:
        """p(x) as a polynomial in z."""
        ratios = {i: self._ratios[i] for i in polynomial.variables}
        if all(ratio == (0, 1, 1) for ratio in ratios.values()):
            return polynomial
        if polynomial.degree > 2:
            self._check_size(polynomial)
        unit = math.lcm(*{q for _, _, q in ratios.values()})
        linear = {i: (a * unit // q, b * unit // q) for i, (a, b, q) in ratios.items()}
        degree = polynomial.degree
        padding = [unit ** (degree - d) for d in range(degree + 1)]
        total: dict[Monomial, int] = {}
        for monomial, coefficient in polynomial.numerators.items():
            for image, value in _expanded(monomial, coefficient * padding[len(monomial)], linear):
                total[image] = total.get(image, 0) + value
        return Polynomial(total, polynomial.denominator * padding[0])

    def _check_size(self, polynomial: Polynomial) -> None:
        shifted = {i for i in polynomial.variables if self.center[i]}
        if (terms := polynomial.divisor_count(shifted)) > _MOST_TERMS:
            raise SizeError(
                f"Centring the variables would turn a polynomial of degree {polynomial.degree} into about "
                f"{Decimal(terms):.3g} terms: name its long products as new variables, with Eq constraints."
            )


def _expanded(monomial: Monomial, factor: int, linear: dict[int, tuple[int, int]]) -> list[tuple[Monomial, int]]:
    if len(monomial) == 2:  # nearly every term of a large problem
        i, j = monomial
        (a, b), (c, d) = linear[i], linear[j]
        a, b = a * factor, b * factor
        return [((), a * c), ((i,), b * c), ((j,), a * d), (monomial, b * d)]
    terms: list[tuple[Monomial, int]] = [((), factor)]
    for i, run in groupby(monomial):
        power, (a, b) = len(list(run)), linear[i]
        pieces = [
            ((i,) * k, math.comb(power, k) * a ** (power - k) * b**k) for k in range(0 if a else power, power + 1)
        ]
        terms = [(left + right, u * v) for left, u in terms for right, v in pieces]
    return terms
