"""Minimizers from flat moments, each checked against the problem."""

import numpy as np

from .. import _tolerances as tol
from ..algebra.decimals import nearest_float
from ..measures import atoms
from ..measures.moments import MomentData
from ..model.local import LocalSearch
from .scaled import Solved

_SAME_POINT = 1e-5  # scaled; two atoms that are polished to within this are one minimizer


def extract(solved: Solved, data: MomentData) -> tuple[list[np.ndarray], str]:
    """The points in the user's units, or none and the reason."""
    scaled, system = solved.scaled, solved.scaled.system
    if solved.points:
        return [np.array(point) for point in sorted(witness.point for witness in solved.points)], ""
    search, scheme = LocalSearch(system), scaled.scheme
    to_near = scaled.frame.seen_from(system.near.frame)
    noise = 10 * max(solved.verdict.error, tol.SOLVER_TARGET) * nearest_float(scaled.objective[1])
    allowed = tol.MINIMIZER_GAP * max(abs(solved.bound), system.value_scale)
    allowed = max(allowed, min(noise, 100 * allowed))

    def checked(atom: np.ndarray) -> np.ndarray | None:
        start = to_near.to_outer(atom)
        for improve in (search.polished, search.repaired):
            point = improve(start)
            if point is None or np.any(np.abs(point - start) > tol.ATOM_DRIFT * np.maximum(system.unit, np.abs(start))):
                continue
            if (witness := search.examine(point)) and system.value(witness.point) - solved.bound <= allowed:
                return np.array(witness.point)
        return None

    best: list[np.ndarray] = []
    flat = False
    for points in atoms.candidates(data, scheme.cliques, scheme.order, system.count):
        flat, found = True, [checked(atom) for atom in points]
        distinct: list[np.ndarray] = []
        for point in found:
            if point is not None and all(
                np.abs(system.frame.to_inner(point) - system.frame.to_inner(p)).max() > _SAME_POINT for p in distinct
            ):
                distinct.append(point)
        best = max(best, distinct, key=len)
        if all(point is not None for point in found):
            break
    # A variable that enters only linearly has a free variance, so minimal moments are seldom flat, however tight.
    if not best and scheme.minimal and (point := checked(data.mean_and_spread()[0])) is not None:
        best = [point]
    if best:
        return sorted(best, key=lambda point: np.round(system.frame.to_inner(point), 4).tolist()), ""
    if flat:
        return [], (
            "The moments look flat, but the points behind them are infeasible or miss the bound: "
            "raise the order, or use symcdk.solve."
        )
    other = ', relax with sparsity="dense"' if scheme.term_steps or len(scheme.cliques) > 1 else ""
    return [], (
        "The moment matrix is not flat: the bound may be below the optimum, or there may be more minimizers than "
        f"this order can hold (or a continuum). Raise the order{other}, or use symcdk.solve."
    )
