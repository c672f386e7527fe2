"""Linear algebra in floats whose conclusions hold exactly.

Two facts carry it all (Higham, "Accuracy and Stability of Numerical Algorithms", chapters 3 and 10). With u = 2⁻⁵³:
- a computed sum of n products is within about n·u of the sum of their magnitudes, in any order;
- if Cholesky's method runs through on A, then A + Δ = L·Lᵀ with |Δ[i, j]| at most about n·u·√(A[i, i]·A[j, j]).
"""

from typing import Any

import numpy as np
from scipy.linalg import lapack

UNDERFLOW = 1e-150  # more than a sum of products can lose to underflow, while no factor passes 1e100
_UNIT = 1.2e-16  # u, and enough more to cover the terms of second order
_SPARE = 12  # roundings that are charged besides those of the sum: of the data, and of the error bound itself


def gamma(terms: Any) -> Any:
    """The relative error of a sum of so many products."""
    return (terms + _SPARE) * _UNIT


def factors(matrix: np.ndarray) -> bool:
    """Whether Cholesky's method runs through."""
    factor, failed = lapack.dpotrf(matrix, clean=0)
    return not failed and bool(np.isfinite(factor.trace()))


def cholesky_margin(size: int) -> float:
    """A matrix that `factors` is semidefinite once its diagonal has grown by this share."""
    return size * gamma(size)


def worst_case(matrix: np.ndarray, error: np.ndarray) -> np.ndarray:
    """A matrix below every one within `error` of this one, entry by entry, in the semidefinite order."""
    weights = np.sqrt(np.maximum(np.abs(np.diag(matrix)), UNDERFLOW))
    drop = weights * (error @ (1 / weights))  # 2·|a·b| <= t·a² + b²/t
    return matrix - np.diag(drop + gamma(len(matrix)) * (drop + np.abs(np.diag(matrix))))


def is_definite(matrix: np.ndarray) -> bool:
    """True only if the symmetric matrix is positive definite."""
    return factors(matrix - np.diag(2 * cholesky_margin(len(matrix)) * np.abs(np.diag(matrix)) + UNDERFLOW))


def ellipsoid(form: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray] | None:
    """A box around the x with (1, x)ᵀ·form·(1, x) <= level; None unless the form is clearly definite in x.

    Each entry of the form may be a few roundings off. With x = center + Tᵀw and T·A·Tᵀ close to the identity, the
    set lies in a ball in w.
    """
    shape, size = form[1:, 1:], len(form)
    factor, failed = lapack.dpotrf(shape, lower=1)
    if failed:
        return None
    with np.errstate(all="ignore"):
        whiten, error = lapack.dtrtri(factor, lower=1)[0], gamma(2 * size)
        magnitude = np.abs(whiten)
        miss = np.abs(whiten @ shape @ whiten.T - np.eye(size - 1)) + error * (magnitude @ np.abs(shape) @ magnitude.T)
        curvature = 1 - max(miss.sum(axis=0).max(), miss.sum(axis=1).max()) - error
        center = np.append(1.0, -whiten.T @ (whiten @ form[0, 1:]))
        slope, spread = form @ center, np.abs(form) @ np.abs(center)
        room = max(level - center @ slope + error * (np.abs(center) @ spread + abs(level)), 0.0) + UNDERFLOW
        tilt = np.linalg.norm(magnitude @ (np.abs(slope) + error * spread)[1:])
        radius = (tilt + np.sqrt(tilt**2 + curvature * room)) / curvature
        reach = radius * np.linalg.norm(whiten, axis=0) * (1 + 4 * error) + error * np.abs(center[1:])
    return (center[1:] - reach, center[1:] + reach) if curvature > 0.5 and np.isfinite(reach).all() else None
