"""Where to split a box. `benchmarks/branching.py` compares the rules."""

import math

import numpy as np

from ..algebra import monomials
from ..model.intervals import Interval
from ..relaxation.boxes import Local
from ..sdp.program import Dual

RULES = ("error", "variance", "christoffel")
_CENTRAL = 0.6  # a split stays this close to the middle, so that both children shrink
_THINNEST = 1e-13  # relative width below which floats cannot tell a box from a point
_LEAST_PULL = 1e-2  # a constraint that does not bind yet still counts so much
_SMALLEST_SIZE = 1e-3  # of a variable's unit: what widths are relative to near 0
_FRACTIONAL = 1e-3  # a mean this far from a whole number is none
_INTEGERS_FIRST, _SCORE_NOISE = 0.1, 1e-6  # a fractional integer is taken if it has this share of the best score
_NO_ERROR, _TIE = 1e-12, 1e-9  # a score that is none, and one that every fractional integer gets
_TAU = 1.5  # the paper's filter: the widest marginal level that is branched on


def _errors(local: Local, y: np.ndarray, mean: np.ndarray, dual: Dual | None) -> np.ndarray:
    """Each variable's share in the distance from the moments to the mean's, weighted as the Lagrangian weights them."""
    rows, own = local.compiled.table.rows, local.own_rows
    weights = np.abs(local.compiled.program.cost)
    multipliers = (dual.inequalities, dual.equalities) if dual else (np.ones(part.count) for part in own)
    for part, multiplier in zip(own, multipliers):
        pull = np.abs(multiplier[: part.count]) + _LEAST_PULL
        weights = weights + np.bincount(part.column, np.abs(part.value) * pull[part.row], len(weights))
    used = np.flatnonzero(weights)
    error = weights[used] * np.abs(y[used] - monomials.evaluate(rows[used], mean))
    return np.bincount(rows[used].ravel(), np.repeat(error, rows.shape[1]), len(mean) + 1)[1:]


def split(
    rule: str,
    local: Local,
    unit: np.ndarray,
    box: Interval,
    y: np.ndarray | None,
    dual: Dual | None,
    at_ends: np.ndarray,
    best: np.ndarray | None,
) -> list[Interval]:
    """The children, which cover the box; none if it cannot be split."""
    integer, (lower, upper), count = local.integer, box, len(box[0])
    wide = local.radius > _THINNEST * np.maximum(np.abs(local.center), np.minimum(unit, 1.0) * _SMALLEST_SIZE)
    if not wide.any():
        return []
    share, endless = local.radius / unit, np.isinf(upper - lower)
    mean, variance, score = np.zeros(count), np.ones(count), share
    if y is not None:
        y = np.nan_to_num(y)
        mean = y[local.means]
        variance = np.maximum(y[local.squares] - mean**2, 0.0)
        score = (
            _errors(local, y, mean, dual) * np.sqrt(np.minimum(variance, 1.0))
            if rule == "error"
            else variance * share**2
        )
        point = local.center + local.radius * mean
        fractional = wide & integer & (np.abs(point - np.round(point)) > _FRACTIONAL)
        if fractional.any() and score[fractional].max() >= _INTEGERS_FIRST * score[wide].max() - _SCORE_NOISE:
            wide, score = fractional, score + _TIE
        elif not score[wide].max() > _NO_ERROR:  # the moments are a point's, so only a smaller box can help
            score = share
    if endless.any() and y is None:
        wide, score = endless, -share
    i = int(np.argmax(np.where(wide, score, -np.inf)))

    if at_ends[i]:
        return [_with(box, i, end[i], end[i]) for end in box]
    places = [float(np.clip(mean[i], -_CENTRAL, _CENTRAL))]
    if endless[i]:
        places = [0.0 if np.isinf([lower[i], upper[i]]).all() else 3.0 if np.isinf(upper[i]) else -3.0]
    elif rule == "christoffel" and not integer[i]:
        # The marginal polynomial is 1 + (z - mean)² / variance, and H2's level is its value at the best point.
        reach = math.sqrt((_TAU - 1) * variance[i])
        if best is not None:
            reach = min(reach, max(abs((best[i] - local.center[i]) / local.radius[i] - mean[i]), reach / 4))
        places = [z for z in (mean[i] - reach, mean[i] + reach) if abs(z) < 0.95 and reach > 0.01] or places
    elif integer[i]:
        places = [float(mean[i])]
    ends = [float(local.center[i] + local.radius[i] * z) for z in places]
    if integer[i]:
        k = min(max(math.floor(ends[0]), lower[i]), upper[i] - 1)
        if abs(k) >= 2**52:  # k + 1 would be rounded
            return []
        return [_with(box, i, lower[i], k), _with(box, i, k + 1, upper[i])]
    ends = np.clip(ends, lower[i], upper[i]).tolist()
    return [_with(box, i, a, b) for a, b in zip([lower[i], *ends], [*ends, upper[i]])]


def _with(box: Interval, index: int, low: float, high: float) -> Interval:
    lower, upper = box[0].copy(), box[1].copy()
    lower[index], upper[index] = low, high
    return lower, upper
