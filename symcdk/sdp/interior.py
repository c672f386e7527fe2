"""The builtin solver: an interior-point method on the small form or the Gram form of a program.

It is an infeasible primal-dual method with the HKM direction and Mehrotra's predictor and corrector. With W = Z⁻¹ and
the dual residual R = C - Z - Aᵀλ, a step toward the target T (0, then σμI - ΔX·ΔZ) solves

    M·Δλ = b + A((X·R - T)·W),    ΔZ = R - AᵀΔλ,    ΔX = sym((T - X·ΔZ)·W) - X.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .. import _tolerances as tol
from .._deadline import NEVER, Deadline
from . import cones
from .cholesky import Solve
from .cones import Point
from .form import Form
from .gram_form import GramForm
from .program import Answer, Guess, Program
from .schur import SLAB, Schur
from .small_form import SmallForm
from .threads import threads_for

_MOST_ITERATIONS, _REFINEMENTS = 100, 8
_FILL = 2  # what the rows that join blocks add to the work on each
_DUAL_ROUNDING = 1e-14  # of the sum of the multipliers: what the check will charge for large ones
_ROUGH, _CLOSE, _SHARP = 1e-3, 1e-4, 1e-7  # errors; the smaller, the sooner a stall ends the run
_CLOSED_GAP = 1e-3, 1e-5  # a gap is closed below this share of the error, if that share is below the second
_RAY, _SUSPECT_RAY = 1e9, 1e3  # a dual value of so many times the cost's size is a ray: at once, and after a failure
_RAY_MISS = 1e-8  # of the value of a primal ray
_FLOPS, _MOVES = 2e10, 1e8  # in a second: of a matrix product, and of entries gathered


class Cost(NamedTuple):
    seconds: float
    memory: float


def memory(sizes: Sequence[int], rows: Sequence[int]) -> float:
    """For blocks that so many rows touch: some thirty copies of the blocks, and the Schur system."""
    return sum(300.0 * k * k + 60.0 * m * m for k, m in zip(sizes, rows))


def _sparse_cost(program: Program) -> Cost:
    """Each row counts for the last block that holds one of its unknowns, and each repeated unknown for its block."""
    sizes, home = np.array([block.size for block in program.blocks]), np.zeros(len(program.cost), dtype=np.int64)
    for number, block in enumerate(program.blocks):
        home[block.index] = number
    home[0] = 0
    rows = sizes * (sizes + 1.0) / 2 - np.bincount(home[program.used], minlength=len(sizes)) + 1
    for part in (program.inequalities, program.equalities):
        last = np.zeros(part.count, dtype=np.int64)
        np.maximum.at(last, part.row, home[part.column])
        rows += np.bincount(last, minlength=len(sizes))
    flops, moves = np.sum(rows**3 + 40.0 * sizes**3), np.sum(10 * rows**2 + 20.0 * sizes**2)
    return Cost(_FILL * float(flops / _FLOPS + moves / _MOVES), _FILL * memory(sizes.tolist(), rows.tolist()))


def cost(program: Program) -> Cost:
    """Of the set-up and one iteration."""
    if len(program.blocks) != 1:
        return _sparse_cost(program)
    k = program.blocks[0].size
    counts = np.concatenate([np.bincount(rows.row) for rows in (program.inequalities, program.equalities)])
    links, heavy = k * (k + 1) // 2 - int(program.used.sum()), counts > max(k + 2, 12)
    m, places = len(counts) + max(links, 0), min(int(counts[~heavy].sum()) + 2 * max(links, 0), int(k * (k + 1) / 2))
    dense = float(heavy.sum())
    flops = m**3 / 3 + program.equalities.count**3 + 40 * k**3 + dense * k * k * (4 * k + 2 * dense)
    memory = (
        300 * k * k
        + 8 * ((places + 2 * m) * min(places, SLAB) + 4 * m * m + 4 * dense * k * k)
        + 100 * int(counts.sum())
    )
    return Cost(flops / _FLOPS + (2 * places**2 + m * places) / _MOVES, memory)


def solve(
    program: Program, deadline: Deadline = NEVER, *, target: float = tol.FIRST_ORDER_TARGET, cutoff: float = math.inf
) -> Answer:
    """Stops at a relative error of `target`, or as soon as the dual proves a value above `cutoff`."""
    if deadline.remaining < math.inf and not deadline.allows(cost(program).seconds):
        deadline.give_up()
        return Answer("failed", remark="the time limit")
    form = SmallForm(program)
    largest = max(form.count if len(program.blocks) == 1 else 0, 3 * max(group.size for group in form.groups))
    with threads_for(largest), np.errstate(all="ignore"):
        method = _Method(form)
        if program.guess is not None:
            method.start_near(form.iterate(program.guess.y), program.guess)
        return method.run(deadline, target, cutoff)


def solve_by_grams(program: Program, deadline: Deadline) -> Answer:
    """The program must have no equalities."""
    with threads_for(0), np.errstate(all="ignore"):
        return _Method(GramForm(program)).run(deadline, tol.SOLVER_TARGET, math.inf)


class _Method:
    def __init__(self, form: Form) -> None:
        self.form, self.schur = form, Schur(form)
        self.apply: Any
        self.adjoint: Any
        self.apply, self.adjoint = form.operator()
        self.order = cones.order(form.groups, form.slacks)
        self.x, self.z, self.w, self.dx, self.dz, self.residual, self.aim, self.left, self.right = (
            Point(form) for _ in range(9)
        )
        self.multipliers = np.zeros(form.count)
        self.identity = Point(form)
        self.identity.fill_identity(1.0)
        # X starts in the middle of the scaled box, and Z at the size of the cost's eigenvalues.
        self.cost_size = 1 + math.sqrt(form.c @ form.c)
        self.x.flat[:] = self.identity.flat / 2
        self.z.flat[:] = self.identity.flat * (1 + 0.5 * self.cost_size / math.sqrt(self.order - form.slacks))
        self.dual_feasible, self.refine, self.allowed_miss = False, False, 0.0

    def start_near(self, iterate: np.ndarray, guess: Guess) -> None:
        """A blend of the guess with the identity, and the Z that centers it (Skajaa, Andersen and Ye)."""
        x, z = self.left, self.right
        x.flat[:] = (1 - guess.blend) * iterate + guess.blend * self.x.flat
        try:
            cones.invert(x, z)
        except np.linalg.LinAlgError:
            return
        if np.isfinite(z.flat).all():
            self.x.flat[:], self.z.flat[:] = x.flat, guess.gap * z.flat

    def run(self, deadline: Deadline, target: float, cutoff: float) -> Answer:
        form, x, z = self.form, self.x.flat, self.z.flat
        best_x, best_dual, best_error, highest, waited = x.copy(), (self.multipliers, z.copy()), math.inf, -math.inf, 0
        claim, remark, self.allowed_miss = "failed", "too many iterations", target / 100
        for _ in range(_MOST_ITERATIONS):
            primal, dual = float(form.c @ x) + form.offset, float(form.b @ self.multipliers) + form.offset
            primal_miss, dual_miss = float(np.abs(self.apply @ x - form.b).max()), 0.0
            if not self.dual_feasible:
                np.subtract(form.c - z, self.adjoint @ self.multipliers, out=self.residual.flat)
                dual_miss = float(np.abs(self.residual.flat).sum())
            gap = float(x @ z)
            error = max(max(gap, abs(primal - dual), dual_miss) / (1 + abs(primal)), primal_miss)
            waited += 1
            if error < best_error:
                waited = 0 if error < 0.8 * best_error else waited
                best_x, best_error = x.copy(), error
            # A feasible dual gives a bound whatever X is, and may go on rising after X has stalled.
            worth = dual - _DUAL_ROUNDING * np.abs(self.multipliers).sum() if self.dual_feasible else -math.inf
            if worth > highest or (error == best_error and highest == -math.inf):
                best_dual, highest = (self.multipliers, z.copy()), worth
            if error <= target:
                claim, remark = "solved", ""
                break
            if dual - 2 * dual_miss > cutoff or dual > _RAY * (self.cost_size + dual_miss):
                return form.answer("infeasible", x, self.multipliers, z)
            if primal < -tol.DIVERGED * self.cost_size and primal_miss < -_RAY_MISS * primal:
                return form.answer("unbounded", x, self.multipliers, z)
            if not math.isfinite(error) or waited > self._patience(best_error, gap):
                remark = "no more progress"
                break
            if deadline.passed:
                remark = "the time limit"
                break
            try:
                self.refine = error < _ROUGH or len(form.groups) > 1  # one block is well conditioned until then
                self._iterate(gap)
            except np.linalg.LinAlgError as trouble:
                remark = str(trouble)
                break
        if best_error > _ROUGH and form.b @ self.multipliers > _SUSPECT_RAY * self.cost_size:
            return replace(form.answer("infeasible", x, self.multipliers, z), y=None)
        return form.answer(claim, best_x, *best_dual, remark)

    def _patience(self, error: float, gap: float) -> int:
        """How many iterations may pass without progress."""
        is_close = error < _CLOSE or (self.dual_feasible and gap < _CLOSED_GAP[0] * error < _CLOSED_GAP[1])
        return 0 if error < _SHARP else 5 if is_close else 25

    def _iterate(self, gap: float) -> None:
        x, z, dx, dz = self.x, self.z, self.dx, self.dz
        cones.invert(z, self.w)
        solve = self.schur.factor(x.flat, self.w.flat, x.slacks * self.w.slacks)

        self._direction(solve, None)
        primal_step = cones.longest_step(x, dx, 1.0, self.left, cones.ROUGH_STEPS)
        dual_step = cones.longest_step(z, dz, 1.0, self.left, cones.ROUGH_STEPS)
        reached = float((x.flat + primal_step * dx.flat) @ (z.flat + dual_step * dz.flat))
        shortest = min(primal_step, dual_step)
        centering = min(1.0, max(reached / gap, 0.0) ** max(2.0, 3 * shortest**2))

        cones.multiply(dx, dz, self.aim)
        np.subtract(centering * gap / self.order * self.identity.flat, self.aim.flat, out=self.aim.flat)
        change = self._direction(solve, self.aim)
        damping = 0.94 + 0.055 * shortest
        primal_step = min(1.0, damping * cones.longest_step(x, dx, 1.0001 / damping, self.left))
        dual_step = min(1.0, damping * cones.longest_step(z, dz, 1.0001 / damping, self.left))
        if not primal_step and not dual_step:
            raise np.linalg.LinAlgError("no step is possible")

        x.flat += primal_step * dx.flat
        z.flat += dual_step * dz.flat
        self.multipliers = self.multipliers + dual_step * change
        self.dual_feasible |= dual_step == 1.0

    def _direction(self, solve: Solve, aim: Point | None) -> np.ndarray:
        x, w, left, right = self.x, self.w, self.left, self.right
        demand = self.form.b
        if aim is not None or not self.dual_feasible:
            if self.dual_feasible:
                assert aim
                np.negative(aim.flat, out=left.flat)
            else:
                cones.multiply(x, self.residual, left)
                if aim is not None:
                    left.flat -= aim.flat
            cones.multiply(left, w, right)
            demand = demand + self.apply @ right.flat
        change = solve(demand)
        np.negative(self.adjoint @ change, out=self.dz.flat)
        if not self.dual_feasible:
            self.dz.flat += self.residual.flat
        cones.multiply(x, self.dz, left)
        np.subtract(0.0 if aim is None else aim.flat, left.flat, out=left.flat)
        cones.multiply(left, w, right)
        cones.symmetrize(right, self.dx)
        if aim is not None and self.refine:
            change = self._refined(solve, change)
        self.dx.flat -= x.flat
        return change

    def _refined(self, solve: Solve, change: np.ndarray) -> np.ndarray:
        """Wins back what an ill-conditioned Schur system has lost, by conjugate gradients. `dx` holds X + ΔX."""
        dx, dz, left, right = self.dx.flat, self.dz.flat, self.left, self.right
        miss = self.form.b - self.apply @ dx
        if (least := np.abs(miss).max()) < self.allowed_miss:
            return change
        best, direction, last = (change, dx.copy(), dz.copy()), np.zeros(len(miss)), 1.0
        for _ in range(_REFINEMENTS):
            guess = solve(miss)
            direction, last = guess + (size := miss @ guess) / last * direction, size
            right.flat[:] = turn = self.adjoint @ direction
            cones.multiply(self.x, right, left)
            cones.multiply(left, self.w, right)
            cones.symmetrize(right, left)
            step = size / (direction @ (image := self.apply @ left.flat))
            change, miss = change + step * direction, miss - step * image
            dx += step * left.flat
            dz -= step * turn
            if (error := np.abs(miss).max()) < self.allowed_miss:
                return change
            if error < least:
                least, best = error, (change, dx.copy(), dz.copy())
        change, dx[:], dz[:] = best
        return change
