"""`cuts=True`: solve, add the valid cuts that the moments violate, and solve again while the bound moves."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._deadline import Deadline
from .._errors import SizeError
from ..sdp.solvers import estimate
from . import valid
from .cuts import Cuts, Ground, all_products, is_active, separate
from .limits import check_compiled
from .scaled import Scaled

_ROUNDS = 30
_MOST_CUTS = 3000  # the Schur system of more takes many seconds
_STALLED = 1e-5, 3  # the rounds end when the bound has gained less than this, relatively, in so many of them
_LEAST_SHARE = 2e-3  # or less than this share of what all of them have gained


def _ground(scaled: Scaled) -> Ground:
    system, frame, facts = scaled.system, scaled.frame, scaled.system.facts
    ends = [
        [math.inf if end is None else sign * (end - c) / r for end, c, r in zip(side, frame.center, frame.radius)]
        for sign, side in ((-1, facts.lower), (1, facts.upper))
    ]
    boxed = np.array([low == high == 1 for low, high in zip(*ends)], dtype=bool)
    integer = np.isin(np.arange(system.count), list(facts.integers - set(facts.two_valued)))
    sides, inequalities = np.array(ends, dtype=float), scaled.terms.inequalities
    if not scaled.scheme.minimal:  # z² = 1 may make a form linear whose products, as written, would pass the order
        low = inequalities.degrees <= scaled.scheme.order
        inequalities = inequalities.with_coefficients(inequalities.coefficients * low[inequalities.owner])
    return Ground(scaled.plain, *frame.floats, sides, boxed, integer, inequalities, len(facts.inequalities))


def with_cuts(scaled: Scaled, deadline: Deadline) -> Scaled:
    """With the cuts that the rounds have kept, as exact inequalities."""
    if not scaled.scheme.cuts or scaled.system.empty or not scaled.system.count:
        return scaled
    ground = _ground(scaled)
    found = valid.exactly(_rounds(scaled, ground, deadline), ground, scaled.system, scaled.frame)
    stated = {g.primitive() for g in scaled.inequalities}
    cuts = [cut for key, cut in {cut.polynomial.primitive(): cut for cut in found}.items() if key not in stated]
    while cuts:  # as localizing blocks they need more memory than the rows of the rounds did
        inequalities = [*scaled.inequalities, *(cut.polynomial for cut in cuts)]
        with suppress(SizeError):
            check_compiled(full := replace(scaled, inequalities=inequalities, valid_cuts=[*scaled.valid_cuts, *cuts]))
            return full
        cuts = cuts[1::2]
    return scaled


def _rounds(scaled: Scaled, ground: Ground, deadline: Deadline) -> Cuts:
    plain, hasty, limit, bounds = scaled.plain, replace(scaled, patient=False), scaled.memory_limit, []
    kept, cuts = Cuts.none(), all_products(ground, _MOST_CUTS // 2)  # without them there may be no moments to cut off
    for turn in range(_ROUNDS):
        program = plain.program.with_rows(rows := cuts.rows(ground))
        if deadline.passed or estimate(program, scaled.scheme.order == 1, limit).memory > limit:
            break
        deadline.note(f"round {turn + 1}, with {len(cuts):,} cuts")
        verdict = hasty.solve_program(replace(plain, program=program), program, "auto", deadline, False).verdict
        if verdict.estimate == math.inf or (not turn and not deadline.passed):
            kept = cuts
        if verdict.y is None or verdict.dual is None or not math.isfinite(verdict.value) or deadline.passed:
            break
        bounds.append(scaled.outer(verdict.value))
        pull = verdict.dual.inequalities[plain.program.inequalities.count :]
        is_cheap = scaled.scheme.order == 1 and len(cuts) <= _MOST_CUTS // 2  # at higher orders each becomes a block
        kept = cuts if is_cheap else cuts.select(is_active(rows(np.nan_to_num(verdict.y)), pull))
        room = kept.room(len(ground.lines), _MOST_CUTS)
        if room <= 0 or _has_stalled(bounds, scaled.system.value_scale):
            break
        if len(cuts := kept + separate(ground, verdict.y, room, limit)) == len(kept):
            break
    return kept


def _has_stalled(bounds: list[float], unit: float) -> bool:
    least, rounds = _STALLED
    if len(bounds) <= rounds:
        return False
    gain = bounds[-1] - bounds[-1 - rounds]
    return gain < max(least * max(abs(bounds[-1]), unit), _LEAST_SHARE * (bounds[-1] - bounds[0]))
