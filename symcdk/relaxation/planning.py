"""The choice of a relaxation's order, cliques and frame."""

import math

import numpy as np

from .. import _arguments
from .. import _tolerances as tol
from .._errors import InputError
from ..algebra.frame import Frame
from ..model.system import System
from . import limits
from .compiler import Plan
from .scaled import Scaled
from .sparsity import choose_cliques

SPARSITIES = ("auto", "dense", "correlative", "term", "dense+term", "correlative+term")


def _degree(system: System) -> int:
    return max(p.degree for p in (system.objective, *system.facts.inequalities, *system.facts.equalities))


def lowest_order(system: System) -> int:
    return max(1, math.ceil(_degree(system) / 2))


def scale(
    system: System,
    order: int | None = None,
    sparsity: str = "auto",
    term_order: int = 1,
    closure: str = "block",
    memory_limit: float = tol.MEMORY_LIMIT,
) -> Scaled:
    """Plans the relaxation, refuses it if it is too large, and picks its frame."""
    _arguments.choice("sparsity", sparsity, SPARSITIES)
    _arguments.choice("closure", closure, ("block", "chordal"))
    term_order = _arguments.whole("term_order", term_order, 1)
    memory_limit = _arguments.memory(memory_limit)
    facts, lowest = system.facts, lowest_order(system)
    order = lowest if order is None else _arguments.whole("order", order, 1)
    if order < lowest:
        raise InputError(
            f"order={order} is too low: it holds terms up to degree {2 * order}, and the problem has a term of degree "
            f"{_degree(system)}. Use order={lowest} or more."
        )
    if 2 * order > tol.MAX_DEGREE:
        raise InputError(f"order={order} is past the limit of {tol.MAX_DEGREE // 2}: use a lower order.")
    lattice = [h for h in facts.lattice_equalities if h.degree <= 2 * order]
    settled = {i for h in lattice for i in h.variables}
    secants = [g for g in facts.lattice_inequalities if not g.variables & settled]
    inequalities, equalities = [*facts.inequalities, *facts.bounds, *secants], [*facts.equalities, *lattice]
    spins = np.isin(np.arange(system.count), list(facts.two_valued)) if facts.two_valued else None
    rule = "auto" if sparsity == "term" else sparsity.removesuffix("+term")
    cliques = choose_cliques(system.count, system.objective, facts.inequalities, facts.equalities, order, rule)
    term_steps = term_order if sparsity.endswith("term") else 0
    plan = Plan(order, cliques, spins, sparsity == "auto" and order > 1, term_steps, closure)
    fits = limits.check_plan(plan, inequalities, equalities, memory_limit)
    frame = _unshifted(system) if term_steps and order > 1 else system.frame
    scaled = Scaled(system, plan, frame, inequalities, equalities, memory_limit)
    if not fits:
        limits.check_program(scaled.plain.pruned[0].apply(scaled.plain.program), plan, memory_limit)
    return scaled


def _unshifted(system: System) -> Frame:
    """A shift would fill in the terms whose absence term sparsity lives on."""
    frame, keep = system.frame, system.facts.two_valued
    center = tuple(c if i in keep else 0 * c for i, c in enumerate(frame.center))
    return Frame(center, tuple(r + abs(c - new) for c, new, r in zip(frame.center, center, frame.radius)))
