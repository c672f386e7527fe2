"""What a solver's answer proves. No solver's status is believed.

For any Z ⪰ 0, s >= 0 and λ, with the residual r = c - Σ B*(Z) - Gᵀs - Eᵀλ, every feasible y has c·y >= r·y. So

    r[0] - Σ |r[k]|·reach[k]

is a bound however poor the dual is. Where `reach` is large or infinite, `absorption` removes the residual instead.
Where that fails there is no bound, only an estimate.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .. import _tolerances as tol
from . import verified
from .absorption import absorbed, charged
from .program import Answer, Dual, Program, Selection

_FAINT = (1e-8, 1e-6, 1e-4)  # multipliers below these shares of the largest are tried as zeros, in turn
_NEGLIGIBLE = 1e-60  # smaller multipliers are zeros, so that products with them do not underflow


@dataclass(frozen=True, eq=False)
class Verdict:
    bound: float  # holds at every point within reach; +inf if there is none
    estimate: float  # at least the bound; it holds if the open unknowns are not far larger than in y
    value: float  # c·y, or NaN if y is missing or not feasible
    y: np.ndarray | None
    dual: Dual | None  # inside its cones

    @property
    def error(self) -> float:
        """How far the estimate may be from the program's true value."""
        return abs(self.value - self.estimate) if math.isfinite(self.value) else math.inf

    def raised(self, bound: float) -> "Verdict":
        return replace(self, bound=max(self.bound, bound), estimate=max(self.estimate, bound))


def projected(dual: Dual) -> Dual:
    """A dual close by that lies in its cones exactly."""
    blocks = []
    for z in dual.blocks:
        z = (z + z.T) / 2
        if not verified.factors(z):
            values, vectors = np.linalg.eigh(z)
            z = (vectors * np.maximum(values, 0.0)) @ vectors.T  # rounds as a Cholesky product does
            z = (z + z.T) / 2
        z.flat[:: len(z) + 1] *= 1 + verified.cholesky_margin(len(z))
        if (faint := np.diag(z) < _NEGLIGIBLE).any():
            z[faint] = z[:, faint] = 0.0
        blocks.append(z)
    s, free = dual.inequalities, dual.equalities
    return Dual(blocks, s * (s > _NEGLIGIBLE), free * (np.abs(free) > _NEGLIGIBLE))


def _finite(arrays: Sequence[np.ndarray]) -> bool:
    return all(np.abs(array).max(initial=0.0) < 1e100 for array in arrays)


def is_moderate(dual: Dual) -> bool:
    return _finite([*dual.blocks, dual.inequalities, dual.equalities])


def is_feasible(program: Program, y: np.ndarray) -> bool:
    if not _finite([y]):
        return False
    allowed = tol.PRIMAL_RESIDUAL + tol.SOLVER_TARGET * 1e-3 * np.abs(y).max()
    if program.inequalities(y).min(initial=0.0) < -allowed or np.abs(program.equalities(y)).max(initial=0.0) > allowed:
        return False
    for block in program.blocks:
        matrix = block(y)
        matrix.flat[:: block.size + 1] += allowed
        if not verified.factors(matrix):
            return False
    return True


def plain_bound(program: Program, dual: Dual) -> float:
    """A b with c·y >= b + Σ <Z, B(y)> at every feasible y."""
    return charged(program, *program.residual(dual))


def closed_part(program: Program) -> Selection:
    """The lines and rows that hold no open unknown."""
    blocks = [~program.open[np.diagonal(block.index, axis1=1, axis2=2)].any(axis=0) for block in program.blocks]
    return Selection(blocks, ~program.inequalities.touching(program.open), ~program.equalities.touching(program.open))


def supports(program: Program, dual: Dual) -> Iterator[Selection]:
    """Ever smaller guesses at where the dual is truly nonzero. Noise elsewhere would leave strays."""
    closed, seen = closed_part(program), -1
    parts = [*map(np.diag, dual.blocks), dual.inequalities, np.abs(dual.equalities)]
    largest = min(max(part.max(initial=0.0) for part in parts), np.abs(program.cost[1:]).max(initial=0.0) or math.inf)
    for share in (0.0, *_FAINT, math.inf):
        *blocks, s, free = (
            keep | (part > share * largest)
            for keep, part in zip([*closed.blocks, closed.inequalities, closed.equalities], parts)
        )
        if (count := sum(map(np.count_nonzero, [*blocks, s, free]))) != seen:
            seen = count
            yield Selection(blocks, s, free)


def bound_of(program: Program, dual: Dual, enough: float | None = None, *, spare: float = 0.0) -> float:
    """The best bound that this dual gives, or the first that reaches `enough`. The dual must lie in its cones."""
    residual, doubt = program.residual(dual)
    bound = charged(program, residual, doubt)
    if enough is None:
        enough = residual[0] - max(10 * tol.SOLVER_TARGET, spare) * (1 + abs(residual[0]))
    if not program.open.any():
        return bound if bound >= enough else max(bound, absorbed(program, dual))
    for support in supports(program, dual):
        if bound >= enough:
            break
        bound = max(bound, absorbed(program, support.restore(support.restrict(dual))))
    return bound


def _estimate(program: Program, dual: Dual, y: np.ndarray | None) -> float:
    """The bound if no open unknown were more than a few times its size in y. Without y, the dual is a ray."""
    residual, doubt = program.residual(dual)
    miss = np.abs(residual[program.open])
    if y is None:  # the residual is measured against the contradiction that the ray shows
        guess = 0.0 if miss.max() <= tol.DUAL_RESIDUAL * 0.1 * residual[0] else math.inf
    else:
        guess = tol.MOMENT_HEADROOM * float(miss @ np.fmax(1.0, np.abs(y[program.open])))
        # A large charge means that the residual, and not the objective, is what holds the moments back.
        if miss.max() > program.noise or guess > 2 * tol.MOMENT_HEADROOM * program.noise * max(1.0, abs(residual[0])):
            return -math.inf
    return charged(program, *(np.where(program.open, 0.0, part) for part in (residual, doubt))) - guess


def judge(program: Program, answer: Answer, spare: float = 0.0) -> Verdict:
    """On a closed box, the check may lose `spare` of the dual's value, relatively, to save work."""
    y = answer.y if answer.y is not None and _finite([answer.y[program.used]]) else None
    known = None if y is None else np.where(program.used, y, 0.0)
    dual = answer.dual
    with np.errstate(all="ignore"):
        value = float(program.cost @ known) if known is not None and is_feasible(program, known) else math.nan
        if dual is None or not is_moderate(dual):
            return Verdict(-math.inf, -math.inf, value, y, None)
        dual, is_open = projected(dual), program.open.any()
        if math.isnan(value):
            costless = replace(program, cost=np.zeros_like(program.cost), cost_doubt=0.0)
            if costless.residual(dual)[0][0] > 0 and bound_of(costless, dual, verified.UNDERFLOW) > 0:
                return Verdict(math.inf, math.inf, math.nan, None, dual)
            if is_open and _estimate(costless, dual, None) > 0:
                return Verdict(-math.inf, math.inf, math.nan, None, dual)
        bound = bound_of(program, dual, spare=0.0 if is_open else spare)
        estimate = _estimate(program, dual, known) if is_open and known is not None else bound
    # The size of y stands in for its reach only where the solver has converged.
    converged = abs(value - estimate) <= tol.OPTIMAL_GAP * (1 + abs(estimate))
    return Verdict(bound, max(bound, estimate) if converged else bound, value, y, dual)
