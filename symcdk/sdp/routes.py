"""The quickest way to solve the relaxation of one box of a search, and what it costs.

Costs are seconds as estimated from sizes, never as measured, so that choices repeat.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._deadline import Deadline
from . import conic_route, interior
from .interior import Cost
from .program import Answer, Program, Selection
from .scalars import Scalars

_ITERATIONS, _OVERHEAD = 15, 3e-4  # of the builtin solver: a usual solve, and the seconds of its smallest iteration
_AROUND, _AROUND_ENTRY = 6e-3, 2.5e-6  # seconds: to compile a program, to check its answer, and to tighten its box
_MANY_BLOCKS, _FINE = 100, 1e-6  # the check adds up what a dual misses on each block, so each may miss less
_NO_FILL = Cost(0.0, 0.0)
_BUILTIN_ALWAYS = 0.012  # seconds; it stops at the cutoff and starts warm, which makes up for a slower solve


def dense_seconds(lines: int, rows: int, entries: int | None = None) -> float:
    """Of the builtin solver, on one block. Rows are short unless their entries are given."""
    entries = 4 * rows if entries is None else entries
    return 4e-3 + lines**2 * (7e-7 + 8e-9 * lines) + rows**2 * (1.6e-7 + 1.2e-10 * rows) + 3.4e-9 * entries * rows


def sparse_seconds(sizes: Sequence[int], entries: int = 0) -> float:
    """Of Clarabel, on blocks of these sizes, and rows with so many entries."""
    t = np.array([k * (k + 1) / 2 for k in sizes])
    return 8e-4 + 3e-6 * entries + float(np.sum(2e-5 + 3.3e-5 * t + 4.7e-7 * t**2 + 5e-10 * t**3))


def fill_cost(unknowns: np.ndarray) -> Cost:
    """Of Clarabel, where each group of small blocks ties so many unknowns together."""
    return Cost(1.5e-8 * float(np.sum(unknowns**3.0)), 40.0 * float(np.sum(unknowns**2.0)))


class Route:
    def __init__(self, program: Program, fill: Cost = _NO_FILL) -> None:
        """`fill` is what Clarabel needs beyond its blocks."""
        self.whole = program
        # A block whose variables are all fixed is the number 1.
        self._selection: Selection | None = None
        if any(block.size == 1 for block in program.blocks[1:]):
            blocks = [np.full(block.size, block.size > 1 or not k) for k, block in enumerate(program.blocks)]
            self._selection = replace(Selection.everything(program), blocks=blocks)
            program = self._selection.apply(program)
        self._program = program
        sizes = [block.size for block in program.blocks]
        entries = len(program.inequalities.value) + len(program.equalities.value)
        memory = 18.0 * sum((k * (k + 1)) ** 2 for k in sizes) + 2000.0 * entries
        self.cost = Cost(sparse_seconds(sizes, entries) + fill.seconds, memory + fill.memory)
        self._scalars = Scalars.of(program) if len(sizes) == 1 or max(sizes) > 20 else None
        if self._scalars:
            seconds, memory = interior.cost(program)
            builtin = Cost(_ITERATIONS * (seconds + _OVERHEAD * len(set(sizes))), memory)
            is_plain = len(sizes) == 1 and not len(self._scalars.unknowns)
            if len(sizes) == 1:
                repeats = max(sizes[0] * (sizes[0] + 1) // 2 - int(program.used.sum()), 0)
                rows = program.inequalities.count + program.equalities.count + repeats
                builtin = Cost(dense_seconds(sizes[0], rows, entries) * (1 if is_plain else 1.5), memory)
            if builtin.seconds <= max(self.cost.seconds, _BUILTIN_ALWAYS * is_plain) or (
                is_plain and program.open.any()
            ):
                self.cost = builtin
            else:
                self._scalars = None

    def solve(self, deadline: Deadline, target: float, cutoff: float = math.inf) -> Answer:
        """Stops at a relative error of `target`, and may as soon as the dual proves a value above `cutoff`."""
        deadline.spend(self.cost.seconds + _AROUND + _AROUND_ENTRY * len(self.whole.columns))
        if self._scalars:
            answer = self._scalars.restore(
                interior.solve(self._scalars.program, deadline, target=target, cutoff=cutoff)
            )
        elif not deadline.allows(self.cost.seconds / 8):
            deadline.give_up()
            return Answer("failed", remark="the time limit")
        else:
            is_large = len(self._program.blocks) > _MANY_BLOCKS
            answer = conic_route.clarabel(self._program, deadline, min(target, _FINE) if is_large else target)
        return replace(answer, dual=self._selection.restore(answer.dual)) if answer.dual and self._selection else answer
