"""The lines of a plan's moment matrices, under one numbering: line 0 is 1, and line i + 1 is variable i, whether or
not a matrix holds it."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._ragged import spans
from ..algebra import monomials
from ..algebra.monomials import MonomialTable
from ..sdp.program import Rows


class Forms(NamedTuple):
    """Rows that are linear forms in the lines of one moment matrix."""

    matrix: int
    rows: np.ndarray
    coefficients: np.ndarray  # by row, then by line of that matrix


class Lines:
    def __init__(self, bases: Sequence[np.ndarray], indices: Sequence[np.ndarray], table: MonomialTable) -> None:
        """Each basis begins with 1, and its index has the unknown of each entry of the matrix."""
        self.indices, variables = indices, np.flatnonzero(monomials.degrees(table.rows) == 1)
        self.unknowns = np.unique(np.concatenate([variables, *(index[0] for index in indices)]))
        self.rows = monomials.resized(table.rows[self.unknowns], max(basis.shape[1] for basis in bases))
        self.members = [np.searchsorted(self.unknowns, index[0]) for index in indices]
        self._unknown_count = len(table)

    def __len__(self) -> int:
        return len(self.unknowns)

    @cached_property
    def _pairs(self) -> tuple[np.ndarray, np.ndarray]:
        keys = np.concatenate([(members[:, None] * len(self) + members).ravel() for members in self.members])
        keys, first = np.unique(keys, return_index=True)
        return keys, np.concatenate([index.ravel() for index in self.indices])[first]

    def product(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """The unknown that is the product of two lines, or -1 if no matrix holds both."""
        if len(self.indices) == 1 and len(self.indices[0]) == len(self):
            return self.indices[0][left, right]
        (keys, unknowns), wanted = self._pairs, left * len(self) + right
        place = np.searchsorted(keys[:-1], wanted)
        return np.where(keys[place] == wanted, unknowns[place], -1)

    @cached_property
    def of_unknown(self) -> np.ndarray:
        """For each unknown, the line that it is, or -1."""
        lines = np.full(self._unknown_count, -1)
        lines[self.unknowns] = np.arange(len(self))
        return lines

    @cached_property
    def _places(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Where the places of each line start, and the matrix and position of each place."""
        lines, sizes = np.concatenate(self.members), [len(members) for members in self.members]
        order = np.argsort(lines, kind="stable")
        matrix, position = spans(np.zeros(len(sizes), dtype=np.int64), np.array(sizes))
        return np.searchsorted(lines[order], np.arange(len(self) + 1)), matrix[order], position[order]

    def linear(self, rows: Rows) -> Rows:
        """Over the lines instead of the unknowns. A row that has any other term is left empty."""
        line = self.of_unknown[rows.column]
        kept = (np.bincount(rows.row, line < 0, rows.count) == 0)[rows.row]
        return Rows(rows.row[kept], line[kept], rows.value[kept], rows.count)

    def forms(self, rows: Rows) -> Iterator[Forms]:
        """Those of these rows over the lines that one matrix holds whole, for each matrix that has some."""
        varying = np.flatnonzero(rows.column)
        if not len(varying):
            return
        (starts, matrices, positions), line = self._places, rows.column[varying]
        term, place = spans(starts[line], starts[line + 1] - starts[line])
        row = rows.row[varying[term]]
        keys = matrices[place] * rows.count + row
        _, pair, found = np.unique(keys, return_inverse=True, return_counts=True)
        whole = np.flatnonzero(found[pair] == np.bincount(rows.row[varying])[row])
        whole = whole[np.argsort(keys[whole], kind="stable")]
        constants = np.bincount(rows.row, rows.value * (rows.column == 0), rows.count)
        for part in np.split(whole, np.flatnonzero(np.diff(matrices[place[whole]])) + 1) if len(whole) else ():
            matrix = int(matrices[place[part[0]]])
            (own, local), size = np.unique(row[part], return_inverse=True), len(self.members[matrix])
            flat = np.bincount(local * size + positions[place[part]], rows.value[varying[term[part]]], len(own) * size)
            flat[::size] = constants[own]
            yield Forms(matrix, own, flat.reshape(-1, size))
