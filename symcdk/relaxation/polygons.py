"""Cuts on five or seven lines that lie in [-1, 1], each with a sign b: Σ bᵢ·bⱼ·Y[i,j] >= -(k - 1)/2 over i < j.

The sum is linear in each line, so it is least at a corner. There it is ((Σ bᵢ·vᵢ)² - k)/2, and an odd number of signs
cannot add up to 0. There are too many such cuts to list, so violated ones are grown from smaller ones.
"""

import numpy as np

from ..sdp.program import Rows
from .lines import Lines

WIDTH = 7
_SEEDS = 1500  # of each size
_VIOLATION = 0.02
_FIRST, _SECOND = np.triu_indices(WIDTH, 1)


def row_keys(cuts: np.ndarray) -> np.ndarray:
    """Equal for equal rows. Two others that collide only cost a cut."""
    return cuts @ 1_000_003 ** np.arange(cuts.shape[1], dtype=np.int64)


def rows(polygons: np.ndarray, lines: Lines) -> Rows:
    signs, members = np.sign(polygons), np.abs(polygons) - 1
    values = signs[:, _FIRST] * signs[:, _SECOND]
    columns = lines.product(members[:, _FIRST], members[:, _SECOND])
    constants = (np.count_nonzero(polygons, axis=1) - 1) // 2
    return Rows.uniform(np.column_stack([0 * constants, columns]), np.column_stack([constants, values]))


def grown(matrix: np.ndarray, lines: np.ndarray, triangles: np.ndarray, known: np.ndarray, most: int) -> np.ndarray:
    """The most violated that are found on the matrix of these rising lines, from signed triangles and pentagons."""
    size, found = len(lines), []
    if size < WIDTH:
        return known[:0]
    # Row s of `signed` is a line with a sign: s for +, and size + s for -.
    off = (matrix - np.diag(np.diag(matrix))).astype(np.float32)
    signed = np.block([[off, -off], [-off, off]])
    own = np.tile(np.eye(size, dtype=np.float32), (2, 2))
    names, random = np.append(lines + 1, -lines - 1), np.random.default_rng(len(known))
    for seeds in (triangles, known[known[:, -1] == 0, :5]):
        seeds = seeds[random.permutation(len(seeds))[:_SEEDS]]
        chosen = np.searchsorted(lines, np.abs(seeds) - 1) + size * (seeds < 0)
        chosen, total = _improved(signed, signed + 100 * own, chosen)
        is_distinct = np.diff(np.sort(chosen % size, axis=1), axis=1).all(axis=1)  # else the cut would not hold
        violation = (-total - chosen.shape[1] // 2) * is_distinct
        polygons = names[chosen[violation > _VIOLATION]]
        polygons = np.take_along_axis(polygons, np.argsort(np.abs(polygons), axis=1), axis=1)
        polygons = np.pad(polygons * np.sign(polygons[:, :1]), ((0, 0), (0, WIDTH - chosen.shape[1])))
        first = np.unique(row_keys(polygons), return_index=True)[1]
        found.append(polygons[first[np.argsort(-violation[violation > _VIOLATION][first], kind="stable")[: most // 2]]])
    return np.concatenate(found)


def _improved(signed: np.ndarray, barred: np.ndarray, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two lines more, then each line in turn gives way to the best there is. With the sum of the products."""
    pull = sum((barred[column] for column in chosen.T[1:]), start=barred[chosen[:, 0]])
    columns = list(chosen.T)
    for turn in range(len(columns) + 4):
        if turn >= 2:
            pull -= barred[columns.pop(0)]
        columns.append(pull.argmin(axis=1))
        pull += barred[columns[-1]]
    chosen = np.column_stack(columns)
    first, second = np.triu_indices(len(columns), 1)
    return chosen, signed[chosen[:, first], chosen[:, second]].sum(axis=1)
