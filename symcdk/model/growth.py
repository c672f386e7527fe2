"""Bounds on variables from a constraint g >= 0 whose pure powers outgrow its other terms.

Let g hold -uᵢ = -aᵢ·|xᵢ|^dᵢ for each of its unbounded variables. Any other term is at most c·Π uᵢ^θᵢ, of weight
w = Σ θᵢ. By the weighted inequality of the means,

    c·Π uᵢ^θᵢ <= c·Σ θᵢ·uᵢ  if w = 1,        c·Π uᵢ^θᵢ <= ε·Σ θᵢ·uᵢ + (c / ε^w)^(1 / (1 - w))  if w < 1.

If the terms of weight 1 leave a share κ > 0 of each uᵢ, and ε spends half of that, then κ/2·Σ uᵢ is at most a constant.

A term that is too heavy for that may divide a negative one, like x·y⁴ beside -x²·y⁴. The same inequality then trades
it for a share of that term and a lighter one, here y⁴.
"""

import math
from collections import Counter
from fractions import Fraction

import numpy as np

from ..algebra import monomials
from ..algebra.stack import Stack
from .intervals import ceilings

Powers = dict[int, Fraction]
_MOST_TERMS = 20_000  # each is visited in Python
_LEAST_SHARE = 1e-6  # of κ; this and the doubling of the constant are far above the rounding of the logarithms


def growth_bounds(rows: np.ndarray, coefficients: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> dict[int, float]:
    """A bound on |x| for each unbounded variable of the polynomial, or none."""
    tops = _tops(rows, coefficients, lower, upper) if len(rows) <= _MOST_TERMS else {}
    leading: dict[int, tuple[int, float]] = {}
    for monomial, top in tops.items():  # in graded order, so the highest power stays
        if len(set(monomial)) == 1 and top < 0:
            leading[monomial[0]] = len(monomial), math.log(-top)
    spent: dict[int, float] = dict.fromkeys(leading, 0.0)
    load, light = dict(spent), []
    rising = {monomial: top for monomial, top in tops.items() if not top <= 0}
    spare = [(_powers(m), math.log(-top / (1 + len(rising)))) for m, top in tops.items() if top < 0 and len(set(m)) > 1]
    for monomial, top in rising.items():
        if not math.isfinite(top) or not leading.keys() >= set(monomial):
            return {}
        powers, log = _powers(monomial), math.log(top)
        unused = list(spare) if len(spare) * len(rising) <= 10 * _MOST_TERMS else []
        while (weight := sum(power / leading[i][0] for i, power in powers.items())) >= 1 and unused:
            powers, log = _traded(powers, log, *unused.pop())
        if weight > 1:
            return {}
        shares = {i: power / leading[i][0] for i, power in powers.items()}
        log -= sum(share * leading[i][1] for i, share in shares.items())
        for i, share in shares.items():
            spent[i] += share * math.exp(min(log, 100.0)) * (weight == 1)
            load[i] += share * (weight < 1)
        light += [(float(weight), log)] * (weight < 1)
    if not leading or (left := 1 - max(spent.values())) < _LEAST_SHARE:
        return {}
    log_epsilon = math.log(left / 2 / max(1.0, *load.values()))
    logs = [(log - weight * log_epsilon) / (1 - weight) for weight, log in light]
    log_total = float(np.logaddexp.reduce([-690.0, *logs])) + math.log(4 / left)
    reach = {i: (log_total - log) / degree for i, (degree, log) in leading.items()}
    return {i: math.exp(max(log, -690.0)) for i, log in reach.items() if log < 69}


def _powers(monomial: tuple[int, ...]) -> Powers:
    return {i: Fraction(power) for i, power in Counter(monomial).items()}


def _traded(powers: Powers, log: float, larger: Powers, log_share: float) -> tuple[Powers, float]:
    """c·|x^α| <= s·|x^β| + (c / s^θ)^(1 / (1 - θ))·|x^γ|, where α = θ·β + (1 - θ)·γ. Unchanged unless α divides β."""
    if powers.keys() != larger.keys() or powers == larger or any(powers[i] > larger[i] for i in powers):
        return powers, log
    theta = min(powers[i] / larger[i] for i in powers)
    rest = {i: (power - theta * larger[i]) / (1 - theta) for i, power in powers.items()}
    return {i: power for i, power in rest.items() if power}, (log - theta * log_share) / (1 - theta)


def _tops(
    rows: np.ndarray, coefficients: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> dict[tuple[int, ...], float]:
    """For each monomial m in the unbounded variables, a c such that its terms add up to at most c·|m|."""
    is_open = np.append(False, np.isinf(lower) | np.isinf(upper))[rows]
    named, group = np.unique(np.sort(rows * is_open, axis=1), axis=0, return_inverse=True)
    factors = Stack(np.sort(rows * ~is_open, axis=1), coefficients, group.ravel(), len(named))
    highs, lows = (ceilings(factors.with_coefficients(sign * coefficients), lower, upper).tolist() for sign in (1, -1))
    signs = np.where(lower >= 0, 1, np.where(upper <= 0, -1, 0)).tolist()
    tops = {}
    for monomial, high, low in zip(monomials.to_tuples(named), highs, lows):
        sign = math.prod(signs[i] for i, power in Counter(monomial).items() if power % 2)
        tops[monomial] = high if sign > 0 else low if sign < 0 else max(high, low)
    return tops
