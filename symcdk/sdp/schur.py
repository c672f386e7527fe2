"""The Schur system of the standard form: M[i, j] = <Aᵢ, X·Aⱼ·W>, summed over the blocks."""

from typing import Any

import numpy as np

from .cholesky import Solve, SparseCholesky, dense_cholesky
from .form import Form, Group

_BATCHED_SIZE = 16  # many blocks up to this size are handled in one array, with dense rows
SLAB = 3000  # entries whose Schur columns are held at once, which bounds the memory
_CHUNK = 16_000  # numbers in a working array that stays in the processor's cache
_DENSE_SYSTEM, _SPARSE_SHARE = 400, 0.15  # a system with more rows, and less of its entries, is factored sparsely
_SLOW_SYSTEM = 2000  # rows; from here it pays to count the entries that blocks share
_PROBE_SIZE = 48  # from this block size, dense rows are searched for low rank
_SAME_MATRIX = 1e-14  # how far the product of its factors may miss a matrix, relatively


class _Batch:
    """Many small blocks of one size, each with its rows as dense matrices."""

    def __init__(self, group: Group, members: np.ndarray, block: np.ndarray, *entries: np.ndarray) -> None:
        row, place, mirror, value = entries
        self._group, self._members, k = group, members, group.size
        base = int(row.max()) + 1
        pairs, pair = np.unique(np.searchsorted(members, block) * base + row, return_inverse=True)
        owner = pairs // base
        slot = np.arange(len(pairs)) - np.searchsorted(owner, owner)
        depth = int(slot.max()) + 1
        self.rows = np.full((len(members), depth), -1)
        self.rows[owner, slot] = pairs % base
        start, length = (owner * depth + slot)[pair] * k * k, self.rows.size * k * k
        dense = np.bincount(np.concatenate([start + place, start + mirror]), np.tile(value / 2, 2), length)
        self._matrices = dense.reshape(len(members), depth, k, k)

    def __call__(self, x: np.ndarray, w: np.ndarray) -> np.ndarray:
        count, depth, k, _ = self._matrices.shape
        xs, ws = self._group.view(x)[self._members], self._group.view(w)[self._members]
        result, step = np.empty((count, depth, depth)), max(1, 4 * _CHUNK // (depth * k * k))
        for first in range(0, count, step):
            span = slice(first, first + step)
            tall = self._matrices[span].reshape(-1, depth * k, k)
            left = (tall @ xs[span]).reshape(-1, depth, k, k).swapaxes(2, 3).reshape(-1, depth, k * k)
            np.matmul(left, (tall @ ws[span]).reshape(-1, depth, k * k).swapaxes(1, 2), out=result[span])
        return result


class _Single:
    """One block. Sparse rows meet through the entries that they use; dense ones by matrix products."""

    def __init__(self, start: int, k: int, *entries: np.ndarray) -> None:
        row, place, mirror, value = entries
        self._span, self._size = slice(start, start + k * k), k
        counts = np.bincount(row)
        heavy = counts > (k + 2 if k > 12 else k * k)
        self.rows = np.concatenate([np.flatnonzero((counts > 0) & ~heavy), np.flatnonzero(heavy)])
        local = np.zeros(len(counts), dtype=np.int64)
        local[self.rows] = np.arange(len(self.rows))
        self._light, light = len(self.rows) - int(heavy.sum()), ~heavy[row]
        self._places, column = np.unique(place[light], return_inverse=True)
        self._p, self._q = np.divmod(self._places, k)
        shape = self._light, len(self._places)
        self._sparse: Any
        if shape[0] * shape[1] <= 20_000:
            flat = np.bincount(local[row[light]] * shape[1] + column, value[light] / 2, shape[0] * shape[1])
            self._sparse = flat.reshape(shape)
        else:
            from scipy.sparse import csr_array

            self._sparse = csr_array((value[light] / 2, (local[row[light]], column)), shape=shape)
        self._diagonal = bool((self._p == self._q).all())
        self._dense: np.ndarray = np.zeros((0, k, k))
        self._factors: list[tuple[np.ndarray, np.ndarray] | None] = []
        if self._light < len(self.rows):
            first = (local[row[~light]] - self._light) * k * k
            places = np.concatenate([first + place[~light], first + mirror[~light]])
            flat = np.bincount(places, np.tile(value[~light] / 2, 2), (len(self.rows) - self._light) * k * k)
            self._dense = flat.reshape(-1, k, k)
            self._factors = [_low_rank(matrix) for matrix in self._dense] if k >= _PROBE_SIZE else []

    def __call__(self, x: np.ndarray, w: np.ndarray) -> np.ndarray:
        k, light = self._size, self._light
        x, w = x[self._span].reshape(k, k), w[self._span].reshape(k, k)
        if len(self._p) <= SLAB:
            corner = self._sparse @ (self._sparse @ self._between_entries(x, w, slice(None))).T
        else:
            spans = (slice(first, first + SLAB) for first in range(0, len(self._p), SLAB))
            corner = np.zeros((light, light))
            for span in spans:
                corner += self._sparse[:, span] @ (self._sparse @ self._between_entries(x, w, span)).T
        if not len(self._dense):
            return corner
        if self._factors:
            images = np.empty_like(self._dense)
            for image, matrix, factors in zip(images, self._dense, self._factors):
                left, right = (x @ matrix, w) if factors is None else (x @ factors[0], factors[1] @ w)
                np.matmul(left, right, out=image)
        else:
            images = x @ (self._dense.reshape(-1, k) @ w).reshape(-1, k, k)
        images = images.reshape(len(images), -1)
        result = np.empty((len(self.rows),) * 2)
        result[:light, :light] = corner
        result[:light, light:] = self._sparse @ (images[:, self._places] + images[:, self._q * k + self._p]).T
        result[light:, :light] = result[:light, light:].T
        result[light:, light:] = self._dense.reshape(len(images), -1) @ images.T
        return result

    def _between_entries(self, x: np.ndarray, w: np.ndarray, span: slice) -> np.ndarray:
        """Some columns of four times the Schur matrix of the single entries (p, q)."""
        p, q = self._p, self._q
        if self._diagonal:
            return (4 * x * w).take(p, 0).take(p[span], 1)
        xp, xq, wp, wq = (matrix.take(lines[span], 1) for matrix in (x, w) for lines in (p, q))
        result, step = np.empty((len(p), xp.shape[1])), max(1, _CHUNK // xp.shape[1])
        for first in range(0, len(p), step):
            i, j, part = p[first : first + step], q[first : first + step], result[first : first + step]
            np.multiply(xp.take(i, 0), wq.take(j, 0), out=part)
            for left, right in ((xq.take(i, 0), wp), (wp.take(i, 0), xq), (wq.take(i, 0), xp)):
                left *= right.take(j, 0)
                part += left
        return result


def _low_rank(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """(U, V) with matrix = U·V and few columns in U, if a fixed random probe finds them."""
    probe = np.random.default_rng(0).standard_normal((len(matrix), len(matrix) // 6))
    basis = np.linalg.qr(matrix @ probe)[0]
    rest = basis.T @ matrix
    return (basis, rest) if np.abs(basis @ rest - matrix).max() <= _SAME_MATRIX * np.abs(matrix).max() else None


class Schur:
    def __init__(self, form: Form) -> None:
        self._count, self._slacks = form.count, form.slacks
        self._parts: list[_Batch | _Single] = []
        entries = form.row, form.place, form.mirror, form.value
        if len(form.groups) == 1 and form.groups[0].count == 1:
            self._parts.append(_Single(0, form.groups[0].size, *entries))
            self._position = np.argsort(self._parts[0].rows)[: form.slacks]
            self._whole = len(self._parts[0].rows) == form.count
        else:
            self._whole = False
            order = np.argsort(form.place, kind="stable")
            for group in form.groups:
                first, last = np.searchsorted(form.place, [group.start, group.stop], sorter=order)
                self._add_group(group, *(array[order[first:last]] for array in entries))
        if not self._whole:
            self._plan_assembly()

    def _add_group(
        self, group: Group, row: np.ndarray, place: np.ndarray, mirror: np.ndarray, value: np.ndarray
    ) -> None:
        area = group.size**2
        block, place = np.divmod(place - group.start, area)
        entries = row, place, (mirror - group.start) % area, value
        if group.size <= _BATCHED_SIZE and group.count > 2:
            # Blocks with similar numbers of rows go together, so that little is padded.
            depth = np.bincount(np.unique(block * self._count + row) // self._count, minlength=group.count)
            kind = np.ceil(np.log2(np.maximum(depth, 1) / np.median(np.maximum(depth, 1))) - 0.5)
            for level in np.unique(kind):
                chosen = kind[block] == level
                members = np.flatnonzero(kind == level)
                self._parts.append(_Batch(group, members, block[chosen], *(array[chosen] for array in entries)))
        else:
            ends = np.searchsorted(block, np.arange(group.count + 1))
            for b in np.flatnonzero(np.diff(ends)):
                own = (array[ends[b] : ends[b + 1]] for array in entries)
                self._parts.append(_Single(group.start + int(b) * area, group.size, *own))

    def _plan_assembly(self) -> None:
        """Where each number of the parts, and of the slacks' diagonal, is added."""
        m, pairs = self._count, []
        for part in self._parts:
            i, j = part.rows[..., :, None], part.rows[..., None, :]
            pairs.append(np.where((i < 0) | (j < 0), 0, i * m + j).ravel())  # padding holds zeros
        self._target = np.concatenate([*pairs, np.arange(self._slacks) * (m + 1)])
        self._sparse: SparseCholesky | None = None
        if m > _DENSE_SYSTEM and len(self._target) < m * m * (_SPARSE_SHARE if m < _SLOW_SYSTEM else 1):
            self._lower = self._target % m >= self._target // m
            keys = np.append(self._target[self._lower], np.arange(m) * (m + 1))
            entries, target = np.unique(keys, return_inverse=True)
            if 2 * len(entries) < _SPARSE_SHARE * m * m:
                self._target, self._sparse = target[:-m], SparseCholesky(entries % m, entries // m)

    def factor(self, x: np.ndarray, w: np.ndarray, slack_ratio: np.ndarray) -> Solve:
        """Raises `LinAlgError` if the system is singular beyond repair."""
        if self._whole:
            matrix, rows = self._parts[0](x, w), self._parts[0].rows
            matrix[self._position, self._position] += slack_ratio
            return _permuted(dense_cholesky(matrix), rows)
        numbers = np.concatenate([*(part(x, w).ravel() for part in self._parts), slack_ratio])
        if self._sparse is None:
            return dense_cholesky(np.bincount(self._target, numbers, self._count**2).reshape(self._count, -1))
        return self._sparse(np.bincount(self._target, numbers[self._lower], self._sparse.length))


def _permuted(solve: Solve, order: np.ndarray) -> Solve:
    def solve_in_order(right: np.ndarray) -> np.ndarray:
        result = np.empty(len(right))
        result[order] = solve(right[order])
        return result

    return solve_in_order
