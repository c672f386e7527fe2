"""A splitting method (ADMM) for one plain block with thousands of rows, where a Schur system would dominate.

It alternates between the semidefinite cone, by one eigendecomposition, and the polyhedron of the rows, by a few
gradient steps on their multipliers that go on where the last ones stopped. So it factors nothing, and a new round of
cuts costs no set-up. It runs in single precision for a fixed number of iterations: the dual that it returns is raised
into the cone in double precision, and is then checked like any other.
"""

from typing import NamedTuple

import numpy as np

from .._deadline import Deadline
from .program import Answer, Dual, Program, Rows

_OVERSTEP = 1.6
_INNER, _FIRST_INNER = 4, 10  # gradient steps in an iteration, and in the first, which meets the new rows
_STEP = 1.7  # the steps converge below 2
_SINGLE = np.float32


class Iterate(NamedTuple):
    y: np.ndarray
    dual: Dual
    value: float = np.nan  # of the Lagrangian, which comes close to the program's value long before the bound does
    bound: float = -np.inf  # about what the check will make of the dual

    @property
    def answer(self) -> Answer:
        return Answer("solved", self.y, self.dual)


def seconds(program: Program) -> float:
    """Of one iteration, as estimated."""
    entries = len(program.inequalities.value) + len(program.equalities.value)
    return 1e-4 + 5e-8 * program.blocks[0].size ** 2 + 1.2e-8 * entries


class _Polyhedron:
    """Projects y on the rows, in the norm of the block."""

    def __init__(self, program: Program, weights: np.ndarray, multipliers: np.ndarray) -> None:
        from scipy.sparse import csr_array

        self.rows = rows = Rows.joined([program.inequalities, program.equalities])
        give = np.append(0.0, 1 / weights[1:])
        sharing, squares = np.bincount(rows.column, minlength=len(give)), rows.value**2 * give[rows.column]
        crowding = np.bincount(rows.row, squares * sharing[rows.column], rows.count)
        alone = crowding <= np.bincount(rows.row, squares, rows.count)  # one full step projects on such a row
        steps = np.divide(np.where(alone, 1.0, _STEP), crowding, out=np.zeros(rows.count), where=crowding > 0)
        shape, places = (rows.count, len(give)), (rows.row.astype(np.int32), rows.column.astype(np.int32))
        self._slopes = csr_array(((rows.value * steps[rows.row]).astype(_SINGLE), places), shape=shape)
        self._pulls = csr_array(((rows.value * give[rows.column]).astype(_SINGLE), places), shape=shape).T
        self._least = np.where(np.arange(rows.count) < program.inequalities.count, 0.0, -np.inf).astype(_SINGLE)
        self.multipliers = multipliers.astype(_SINGLE)
        self._pull = self._pulls @ self.multipliers

    def __call__(self, y: np.ndarray, steps: int) -> np.ndarray:
        for _ in range(steps):
            self.multipliers = np.maximum(self.multipliers - self._slopes @ (y + self._pull), self._least)
            self._pull = self._pulls @ self.multipliers
        return y + self._pull


def _positive_part(matrix: np.ndarray) -> np.ndarray:
    from scipy.linalg import lapack

    values, vectors, found, _, failed = lapack.ssyevr(matrix.T, range="V", vl=0.0, vu=1e30)
    if failed:
        raise np.linalg.LinAlgError("no eigenvalues")
    root = vectors[:, :found] * np.sqrt(values[:found])
    return root @ root.T


def run(program: Program, start: Iterate, iterations: int, balance: float, deadline: Deadline) -> Iterate:
    """The penalty is `balance`·|Z| / |Y|: a lower one favours the dual. Raises `LinAlgError` if it diverges."""
    index, count = program.blocks[0].index[0], len(program.cost)
    flat, y = index.ravel(), np.nan_to_num(start.y)
    counts = np.bincount(flat, minlength=count)
    weights, loose, x, z = np.maximum(counts, 1), np.flatnonzero(counts == 0), y[index], start.dual.blocks[0]
    rho = balance * np.max([np.linalg.norm(z), np.linalg.norm(program.cost) / 10, 1e-9]) / (1 + np.linalg.norm(x))
    project = _Polyhedron(program, weights, np.append(start.dual.inequalities, start.dual.equalities) / rho)
    x, u, y, drift, share = (a.astype(_SINGLE) for a in (x, z / rho, y, program.cost / rho / weights, 1 / weights))
    has_repeats, home = np.count_nonzero(counts) < len(index) * (len(index) + 1) // 2, np.zeros(count, dtype=np.int64)
    home[flat] = np.arange(len(flat))
    deadline.spend(iterations * seconds(program))
    for turn in range(iterations):
        aim = (x + u).ravel()
        aim = np.bincount(flat, aim, count).astype(_SINGLE) * share if has_repeats else aim.take(home)
        aim[loose] = y[loose]
        aim -= drift
        aim[0] = 1.0
        y = project(aim, _INNER if turn else _FIRST_INNER)
        mixed = _OVERSTEP * y.take(index) + (1 - _OVERSTEP) * x - u
        x = _positive_part(mixed)
        u = x - mixed
        if deadline.passed:
            break
    moments = np.where(counts > 0, np.bincount(flat, x.ravel(), count) / weights, y)
    moments[0] = 1.0
    return _finished(program, project.rows, moments, rho * u.astype(float), rho * project.multipliers.astype(float))


def _finished(program: Program, rows: Rows, y: np.ndarray, z: np.ndarray, multipliers: np.ndarray) -> Iterate:
    """Z takes up what the multipliers leave of the cost, and is then lifted by its least eigenvalue."""
    from scipy.linalg import eigvalsh

    index, count = program.blocks[0].index[0], len(program.cost)
    rest = program.cost - np.bincount(rows.column, rows.value * multipliers[rows.row], count)
    counts = np.bincount(index.ravel(), minlength=count)
    miss = (rest - np.bincount(index.ravel(), z.ravel(), count)) / np.maximum(counts, 1)
    miss[0] = 0.0
    z = (z + z.T) / 2 + miss[index]
    if not np.isfinite(z).all():
        raise np.linalg.LinAlgError("the iterates have diverged")
    least = eigvalsh(z, subset_by_index=(0, 0), check_finite=False)[0]
    bound = rest[0] - z[0, 0] + least * len(z) - np.abs(miss) @ (program.reach * (counts == 0))
    z.flat[:: len(z) + 1] += 1e-11 * np.abs(z).max() - least
    return Iterate(y, Dual([z], *np.split(multipliers, [program.inequalities.count])), float(rest @ y), float(bound))
