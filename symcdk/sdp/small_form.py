"""The small form of a first-order relaxation.

Each block becomes a free matrix X ⪰ 0, and each unknown the first entry that holds it. There is one row for each
constraint, and one for each entry that repeats an unknown (where cliques overlap), so a box in n variables has n + 1
rows, against n²/2 unknowns.
"""

import numpy as np

from .form import Form, triangle
from .program import Answer, Dual, Program, Rows
from .pruning import independent


def fits(program: Program) -> bool:
    """Whether every unknown in use is an entry of a plain block."""
    if not program.blocks or not all(block.is_plain for block in program.blocks):
        return False
    held = np.zeros(len(program.cost), dtype=bool)
    for block in program.blocks:
        held[block.index] = True
    return not np.any((program.used | (program.cost != 0)) & ~held) and bool(held[0])


class SmallForm(Form):
    def __init__(self, program: Program) -> None:
        self._program = program
        super().__init__([block.size for block in program.blocks])
        blocks, inequalities, equalities = program.blocks, program.inequalities, program.equalities
        triangles = [triangle(block.size) for block in blocks]
        upper, mirror = (np.concatenate([t[k] + start for t, start in zip(triangles, self.starts)]) for k in (0, 1))
        unknown = np.concatenate([block.index.ravel()[t[0]] for block, t in zip(blocks, triangles)])
        self._home = np.zeros(len(program.cost), dtype=np.int64)
        self._home[unknown[::-1]] = np.arange(len(unknown))[::-1]
        self._upper = upper

        # A repeated unknown is tied to where it last stood, which keeps the rows local; y[0] is set to 1 everywhere.
        ones = np.flatnonzero(unknown == 0)
        repeats = np.flatnonzero((np.bincount(unknown)[unknown] > 1) & (unknown > 0))
        repeats = repeats[np.argsort(unknown[repeats], kind="stable")]
        linked = unknown[repeats[1:]] == unknown[repeats[:-1]]
        links = np.array([repeats[1:][linked], repeats[:-1][linked]]).T
        self._kept = np.ones(equalities.count, dtype=bool)
        if equalities.count > 1:
            self._kept = independent(equalities, len(program.cost))
            equalities = equalities.select(self._kept)
        stated = Rows.joined([inequalities, equalities])
        constant = stated.column == 0
        rows = Rows.joined(
            [
                Rows(
                    stated.row[~constant], self._home[stated.column[~constant]], stated.value[~constant], stated.count
                ),
                Rows(np.arange(len(ones)), ones, np.ones(len(ones)), len(ones)),
                Rows.uniform(links, np.array([1.0, -1.0])) if len(links) else Rows.empty(),
            ]
        )
        self.slacks, self.count = inequalities.count, rows.count
        self.b = -np.bincount(stated.row[constant], stated.value[constant], rows.count).astype(float)
        self.b[stated.count : stated.count + len(ones)] = 1.0
        self.row, self.place, self.mirror, self.value = rows.row, upper[rows.column], mirror[rows.column], rows.value
        self.c = np.zeros(self.matrix_length + self.slacks)
        self.c[upper[self._home[1:]]] = half = program.cost[1:] / 2
        self.c[mirror[self._home[1:]]] += half
        self.offset = float(program.cost[0])

        # Where B·v = 0 is forced, B has no interior but B + v·vᵀ has, and is semidefinite exactly when B is.
        self._shift: np.ndarray | None = None
        for block, start in zip(blocks, self.starts):
            if block.kernel is not None:
                self._shift = np.zeros(len(self.c)) if self._shift is None else self._shift
                self._shift[start : start + block.size**2] = (block.kernel @ block.kernel.T).ravel()
        if self._shift is not None:
            self.b += np.bincount(self.row, self.value * self._shift[self.place], self.count)
            self.offset -= float(self.c @ self._shift)

    def iterate(self, y: np.ndarray) -> np.ndarray:
        """The flat vector of some moments, with no negative slack."""
        program, y = self._program, np.nan_to_num(y)
        x = np.zeros(len(self.c)) if self._shift is None else self._shift.copy()
        for block, start in zip(program.blocks, self.starts):
            x[start : start + block.size**2] += y[block.index].ravel()
        x[self.matrix_length :] = np.maximum(program.inequalities(y), 0.0)
        return x

    def answer(self, claim: str, x: np.ndarray, multipliers: np.ndarray, z: np.ndarray, remark: str = "") -> Answer:
        return Answer(claim, self._moments(x), None if claim == "unbounded" else self._dual(multipliers, z), remark)

    def _moments(self, x: np.ndarray) -> np.ndarray:
        y = (x if self._shift is None else x - self._shift)[self._upper[self._home]]
        y[~self._program.used] = np.nan
        y[0] = 1.0
        return y

    def _dual(self, multipliers: np.ndarray, z: np.ndarray) -> Dual:
        blocks = [z[s : s + b.size**2].reshape(b.size, b.size) for b, s in zip(self._program.blocks, self.starts)]
        equalities = np.zeros(len(self._kept))
        equalities[self._kept] = multipliers[self.slacks : self.slacks + self._kept.sum()]
        return Dual(blocks, z[self.matrix_length :], equalities)
