"""Valid cuts on the moment matrix Y of one box, whose lines lie in [-1, 1].

- Triangles: 1 ± Y[i,j] ± Y[i,k] ± Y[j,k] >= 0, with an even number of minus signs. With line 0 as i, these are the
  products of two bounds.
- Products of a linear constraint with another, or with a bound.
- Secants (x - k)(x - k - 1) >= 0 of an integer.

A cut is stored by what it multiplies, not by its coefficients, so a smaller box inherits it in a tighter form.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from .. import _tolerances as tol
from ..sdp.program import Rows
from .lifting import Local

_SIGNS = np.array([[1.0, 1.0, 1.0], [1.0, -1.0, -1.0], [-1.0, 1.0, -1.0], [-1.0, -1.0, 1.0]])
_BYTES_PER_ENTRY = 400  # of a product, which may fill the whole matrix, with room for those of a few rounds
_ALL_TRIANGLES = 220  # lines; a larger matrix is searched for products of bounds only


@lru_cache(maxsize=8)
def _triples(size: int) -> tuple[np.ndarray, np.ndarray]:
    """All i < j < k, and the flat places of their three entries."""
    j, k = np.tril_indices(size, -1)[::-1]
    counts = j if size <= _ALL_TRIANGLES else np.minimum(j, 1)
    i = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    j, k = np.repeat(j, counts), np.repeat(k, counts)
    return np.array([i, j, k]).T.astype(np.int32), np.array([i * size + j, i * size + k, j * size + k])


def _worst(violation: np.ndarray, most: int) -> np.ndarray:
    found = np.flatnonzero(violation > tol.CUT_VIOLATION)
    if len(found) > most:
        found = found[np.argpartition(-violation[found], most)[:most]]
    return found[np.argsort(-violation[found], kind="stable")]


@dataclass(frozen=True, eq=False)
class Cuts:
    triangles: np.ndarray  # rows (i, j, k, signs)
    products: np.ndarray  # rows (a, b) of `Local.factors`
    secants: np.ndarray  # rows (variable, k)

    @staticmethod
    def none() -> Cuts:
        return Cuts(*(np.zeros((0, width), dtype=np.int64) for width in (4, 2, 2)))

    def __len__(self) -> int:
        return len(self.triangles) + len(self.products) + len(self.secants)

    def __add__(self, other: Cuts) -> Cuts:
        return Cuts(*(np.vstack(pair) for pair in zip(self._kinds, other._kinds)))

    @property
    def _kinds(self) -> tuple[np.ndarray, ...]:
        return self.triangles, self.products, self.secants

    def select(self, mask: np.ndarray) -> Cuts:
        """By a mask in the order of `rows`."""
        masks = np.split(mask, np.cumsum([len(self.triangles), len(self.products)]))
        return Cuts(*(kind[keep] for kind, keep in zip(self._kinds, masks)))

    def within(self, local: Local) -> Cuts:
        """Those that still say something in this box."""
        alive, (variable, k) = np.count_nonzero(local.factors, axis=1) > 0, self.secants.T
        inside = (np.abs(k + 0.5 - local.center[variable]) < local.radius[variable]) & (local.radius[variable] > 0.75)
        inside |= np.isinf(local.program.reach[local.lifting.index[0, variable + 1]])
        triangles = self.triangles[local.boxed[self.triangles[:, :3]].all(axis=1)]
        return Cuts(triangles, self.products[alive[self.products].all(axis=1)], self.secants[inside])

    def rows(self, local: Local) -> Rows:
        index, (i, j, k, signs) = local.lifting.index, self.triangles.T
        columns = np.column_stack([np.zeros_like(i), index[i, j], index[i, k], index[j, k]])
        parts = [Rows.uniform(columns, np.column_stack([np.ones(len(i)), _SIGNS[signs]]))]
        if len(self.products):
            left, right = local.factors[self.products.T]
            row, a, b = np.nonzero((left != 0)[:, :, None] & (right != 0)[:, None, :])
            parts.append(Rows(row, index[a, b], left[row, a] * right[row, b], len(left)))
        if len(self.secants):
            variable, k = self.secants.T
            a, b = ((k + step - local.center[variable]) / local.radius[variable] for step in (0, 1))
            first, second = index[0, variable + 1], index[variable + 1, variable + 1]
            columns = np.column_stack([np.zeros_like(k), first, first, second])  # a + b would cancel in floats
            parts.append(Rows.uniform(columns, np.column_stack([a * b, -a, -b, np.ones(len(a))])))
        return Rows.joined(parts)


def separate(local: Local, y: np.ndarray, most: int) -> Cuts:
    """The most violated cuts of each kind."""
    matrix = np.nan_to_num(y[local.lifting.index])
    dense = min(most, int(local.lifting.memory_limit / (_BYTES_PER_ENTRY * len(matrix) ** 2)))
    return Cuts(_triangles(local, matrix, most), _products(local, matrix, dense), _secants(local, matrix))


def _triangles(local: Local, matrix: np.ndarray, most: int) -> np.ndarray:
    lines = np.flatnonzero(local.boxed)
    triples, places = _triples(len(lines))
    entries = matrix[np.ix_(lines, lines)].ravel()[places]
    a, b, c = entries
    violation = np.maximum(np.abs(b + c) - a, np.abs(b - c) + a) - 1
    found = _worst(violation, most)
    return np.column_stack([lines[triples[found]], np.argmin(_SIGNS @ entries[:, found], axis=0)])


def _products(local: Local, matrix: np.ndarray, most: int) -> np.ndarray:
    factors, count = local.factors, len(local.center)
    is_box_side = np.concatenate(
        [np.zeros(len(factors) - 2 * count, dtype=bool), np.tile(local.boxed[1 : count + 1], 2)]
    )
    alive = factors.any(axis=1)
    first, second = np.flatnonzero(alive & ~is_box_side), np.flatnonzero(alive)
    if not len(first):
        return np.zeros((0, 2), dtype=np.int64)
    norms = np.linalg.norm(factors, axis=1)
    violation = -(factors[first] @ matrix @ factors[second].T) / np.outer(norms[first], norms[second])
    violation[(first[:, None] >= second) & ~is_box_side[second]] = 0.0
    a, b = np.divmod(_worst(violation.ravel(), most), len(second))
    return np.column_stack([first[a], second[b]])


def _secants(local: Local, matrix: np.ndarray) -> np.ndarray:
    variable = np.flatnonzero(local.lifting.near.integer & (local.radius > 0.75))
    mean, radius = matrix[0, variable + 1], local.radius[variable]
    point = local.center[variable] + radius * mean
    share, variance = point % 1, (matrix[variable + 1, variable + 1] - mean**2) * radius**2
    violated = (share * (1 - share) - variance > 1e-3) & (radius < 1e3) & (np.abs(point) < 1e9)
    return np.column_stack([variable, np.floor(np.where(violated, point, 0.0)).astype(np.int64)])[violated]
