"""Linear algebra on the flat vector of the standard form: semidefinite blocks, then nonnegative slacks."""

import numpy as np
from scipy.linalg import blas, lapack

from .form import Form, Group

# Steps are tried from this list, by factoring: a few Cholesky attempts cost far less than one eigenvalue.
_STEPS = (1.0, 0.93, 0.85, 0.76, 0.66, 0.55, 0.44, 0.33, 0.22, 0.12, 0.05, 0.02, 0.005, 1e-3, 1e-4)
ROUGH_STEPS = (0.95, 0.75, 0.5, 0.25, 0.1)  # enough for the predictor, which only sets the centering


class Point:
    """A flat vector with a view of each group, made once since small problems are dominated by such overhead."""

    __slots__ = ("flat", "matrices", "slacks")

    def __init__(self, form: Form) -> None:
        self.flat = np.zeros(len(form.c))
        self.matrices = [group.view(self.flat) for group in form.groups]
        self.slacks = self.flat[form.matrix_length :]

    def fill_identity(self, scale: float) -> None:
        self.slacks[:] = scale
        for matrix in self.matrices:
            matrix[...] = scale * np.eye(matrix.shape[-1])


def multiply(a: Point, b: Point, out: Point) -> None:
    for left, right, result in zip(a.matrices, b.matrices, out.matrices):
        np.matmul(left, right, out=result)
    np.multiply(a.slacks, b.slacks, out=out.slacks)


def symmetrize(a: Point, out: Point) -> None:
    for matrix, result in zip(a.matrices, out.matrices):
        np.add(matrix, matrix.swapaxes(-1, -2), out=result)
    np.add(a.slacks, a.slacks, out=out.slacks)
    out.flat *= 0.5


def inside(a: Point) -> bool:
    """Whether the blocks are positive definite. Overwrites them."""
    for matrix in a.matrices:
        if matrix.ndim == 2:
            if lapack.dpotrf(matrix.T, 1, 0, 1)[1]:
                return False
        else:
            try:
                np.linalg.cholesky(matrix)
            except np.linalg.LinAlgError:
                return False
    return True


def invert(a: Point, out: Point) -> None:
    """Raises `LinAlgError` outside the cone."""
    for matrix, result in zip(a.matrices, out.matrices):
        factor = _inverse_factor(matrix)
        np.matmul(factor.swapaxes(-1, -2), factor, out=result)
    np.reciprocal(a.slacks, out=out.slacks)


def _inverse_factor(matrix: np.ndarray) -> np.ndarray:
    if matrix.ndim == 2:
        factor, failed = lapack.dpotrf(matrix.T, 1)
        if failed:
            raise np.linalg.LinAlgError("an iterate left the cone")
        return lapack.dtrtri(factor, 1, 0, 1)[0]
    count, size, _ = matrix.shape
    if count < 2 * size:
        return np.array([_inverse_factor(one) for one in matrix])
    factor, inverse = np.linalg.cholesky(matrix), np.zeros_like(matrix)
    for i in range(size):  # forward substitution, on all blocks at once
        inverse[:, i, :i] = -(factor[:, i, None, :i] @ inverse[:, :i, :i])[:, 0]
        inverse[:, i, i] = 1.0
        inverse[:, i] /= factor[:, i, i, None]
    return inverse


def longest_step(a: Point, direction: Point, most: float, trial: Point, shares: tuple[float, ...] = _STEPS) -> float:
    """A t up to `most` with a + t·direction inside the cone, and near the largest; 0 if there is none."""
    if len(a.slacks):
        ratios = direction.slacks / a.slacks
        most = -1 / min(float(ratios[ratios.argmin()]), -1 / most)
    for share in shares:
        trial.flat[:] = a.flat
        blas.daxpy(direction.flat, trial.flat, len(a.flat), most * share)
        if inside(trial):
            return most * share
    return 0.0


def order(groups: list[Group], slacks: int) -> int:
    """The barrier parameter of the cone."""
    return sum(group.count * group.size for group in groups) + slacks
