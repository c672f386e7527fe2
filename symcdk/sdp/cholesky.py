"""Solving with a matrix that is positive definite but for rounding. Both ways raise `LinAlgError` if it is not."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

Solve = Callable[[np.ndarray], np.ndarray]
_REGULARIZATION = (1e-14, 1e-12, 1e-9, 1e-6)  # added to a unit diagonal in turn, until it factors


def _raised(diagonal: np.ndarray, shift: float) -> np.ndarray:
    return np.abs(diagonal) * (1 + shift) + shift * (diagonal <= 0)


def dense_cholesky(matrix: np.ndarray) -> Solve:
    factor, failed = lapack.dpotrf(matrix.T, lower=1, clean=0)
    if failed:
        diagonal = matrix.diagonal().copy()
        for shift in _REGULARIZATION:
            np.fill_diagonal(matrix, _raised(diagonal, shift))
            factor, failed = lapack.dpotrf(matrix.T, lower=1, clean=0)
            if not failed:
                break
        else:
            raise np.linalg.LinAlgError("the Schur system is singular")
    return lambda right: lapack.dpotrs(factor, right, lower=1)[0]


class SparseCholesky:
    """By CHOLMOD, which comes with CVXOPT. The pattern is analysed once."""

    def __init__(self, rows: np.ndarray, columns: np.ndarray) -> None:
        """The lower triangle with its whole diagonal, column by column."""
        from cvxopt import cholmod, matrix, spmatrix

        self.length, self._diagonal = len(rows), np.flatnonzero(rows == columns)
        self._matrix = spmatrix(1.0, matrix(rows), matrix(columns))
        self._factor = cholmod.symbolic(self._matrix)

    def if_definite(self, entries: np.ndarray) -> Solve | None:
        """The result serves until the next call."""
        from cvxopt import cholmod, matrix

        def solve(right: np.ndarray) -> np.ndarray:
            cholmod.solve(self._factor, result := matrix(right))
            return np.array(result).ravel()

        self._matrix.V = matrix(entries)
        try:
            cholmod.numeric(self._matrix, self._factor)
        except ArithmeticError:
            return None
        return solve

    def __call__(self, entries: np.ndarray) -> Solve:
        diagonal = entries[self._diagonal]
        for shift in _REGULARIZATION:
            entries[self._diagonal] = _raised(diagonal, shift)
            if solve := self.if_definite(entries):
                return solve
        raise np.linalg.LinAlgError("the Schur system is singular")
