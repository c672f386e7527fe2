"""The standard form that the builtin solver works on:

    minimize <C, X>   subject to   <Aᵢ, X> - slackᵢ = bᵢ,   X ⪰ 0,   slack >= 0,

with the dual  maximize b·λ  subject to  Z = C - Σ λᵢ·Aᵢ ⪰ 0. All blocks and the slacks lie in one flat vector.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from .program import Answer


@dataclass(frozen=True)
class Group:
    """Blocks of one size, side by side in the flat vector."""

    start: int
    count: int
    size: int

    @property
    def stop(self) -> int:
        return self.start + self.count * self.size**2

    def view(self, flat: np.ndarray) -> np.ndarray:
        matrices = flat[self.start : self.stop]
        return matrices.reshape(-1, self.size, self.size) if self.count > 1 else matrices.reshape(self.size, self.size)


@lru_cache(maxsize=64)
def triangle(size: int) -> tuple[np.ndarray, np.ndarray]:
    """The flat places of the upper triangle, and of its mirror image."""
    i, j = np.triu_indices(size)
    return i * size + j, j * size + i


class Form(ABC):
    count: int  # of the rows,
    slacks: int  # the first so many of which have a slack
    b: np.ndarray
    c: np.ndarray
    offset: float  # of both objectives
    # Row i has `value` on the entry at the flat place `place`, half of it there and half at `mirror`.
    row: np.ndarray
    place: np.ndarray
    mirror: np.ndarray
    value: np.ndarray

    def __init__(self, sizes: Sequence[int]) -> None:
        by_size: dict[int, list[int]] = {}
        for position, size in enumerate(sizes):
            by_size.setdefault(size, []).append(position)
        self.groups: list[Group] = []
        self.starts, self.matrix_length = [0] * len(sizes), 0
        for size, members in by_size.items():
            self.groups.append(Group(self.matrix_length, len(members), size))
            for position in members:
                self.starts[position] = self.matrix_length
                self.matrix_length += size * size

    @abstractmethod
    def answer(self, claim: str, x: np.ndarray, multipliers: np.ndarray, z: np.ndarray, remark: str = "") -> Answer:
        """In the program's terms. The claim is about the minimization here."""

    def operator(self) -> tuple[object, object]:
        """The rows as a matrix on flat vectors, and its transpose: dense while that is faster."""
        slack, length = np.arange(self.slacks), len(self.c)
        row = np.concatenate([self.row, self.row, slack])
        column = np.concatenate([self.place, self.mirror, self.matrix_length + slack])
        value = np.concatenate([self.value / 2, self.value / 2, np.full(self.slacks, -1.0)])
        if self.count * length <= max(40_000, 5 * len(value)):
            matrix = np.bincount(row * length + column, value, self.count * length).reshape(self.count, length)
            return matrix, matrix.T
        from scipy.sparse import csr_array

        sparse = csr_array((value, (row, column)), shape=(self.count, length))
        return sparse, sparse.T
