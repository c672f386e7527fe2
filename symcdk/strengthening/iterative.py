"""H1: cut off the present moments by a sublevel set of their own Christoffel polynomial, and solve again."""

import math

from .. import _arguments
from .. import _tolerances as tol
from .._deadline import Deadline
from .._errors import InputError, guarded
from .._progress import Progress
from ..algebra import decimals
from ..measures.christoffel import Christoffel, cut_of, parts_of
from ..measures.sublevel import Cut
from ..model.problem import Problem
from ..relaxation.scheme import Order
from .result import Strengthening
from .run import Run, planned

_ADAPTIVE_START = 0.12  # the bold end of the paper's range
_ADAPTIVE_LEAST = 0.005  # a smaller ε no longer moves the bound


@guarded
def strengthen_iterative(
    problem: Problem,
    order: Order | None = None,
    *,
    epsilon: float | str = 0.05,
    max_iterations: int = 15,
    gap: float = 0.005,
    degree: int = 1,
    sparsity: str = "auto",
    cuts: bool = False,
    solver: str = "auto",
    beta: float | None = None,
    kernel: str = "sum",
    digits: int | None = None,
    local_solver: str = "auto",
    time_limit: float | None = None,
    memory_limit: float = tol.MEMORY_LIMIT,
    progress: bool | None = None,
) -> Strengthening:
    """The paper's H1, or H1CS where there are several cliques. It can cut off the optimum: see `verify`.

    >>> x, y = sympy.symbols("x y")
    >>> problem = Problem(x * y - x - y, [*box([x, y], 0, 1), x + y <= 1.5])
    >>> result = strengthen_iterative(problem)
    >>> result.bound <= result.heuristic_bound
    True

    Each step adds Λ <= (1 - epsilon)·L_y(Λ), with Λ of this `degree` (d_c). The run ends within `gap` (δ) of the best
    value found, or after `max_iterations` (N). `epsilon="adaptive"` starts bold, eases off as the rank falls, and
    halves after an overshoot. `beta` is 1e-5 by default, and 1e-4 with several cliques. With `cuts`, valid cuts
    come first.
    """
    deadline = Deadline(time_limit)
    if isinstance(epsilon, str):
        _arguments.choice("epsilon, if it is not a number,", epsilon, ("adaptive",))
    fixed = None if isinstance(epsilon, str) else _arguments.real("epsilon", epsilon, 0, 1, strict=True)
    max_iterations, gap = _arguments.whole("max_iterations", max_iterations, 0), _arguments.real("gap", gap, 0)
    scaled = planned(problem, order, sparsity, memory_limit, cuts, degree)
    if degree > 1 and scaled.scheme.term_steps:
        cure = "a larger memory_limit" if scaled.scheme.fallback else 'sparsity="auto"'
        raise InputError(f"Term sparsity keeps only the first-order moments: use degree=1, or {cure}.")
    run = Run(problem, scaled, solver, local_solver, deadline, beta=beta, kernel=kernel, digits=digits)
    try:
        with Progress("H1", progress, "the first relaxation") as line:
            reason = run.start() or _iterate(run, fixed, max_iterations, gap, degree, line)
    except KeyboardInterrupt:
        reason = "interrupted"
    return run.result("H1", reason)


def _iterate(run: Run, fixed: float | None, max_iterations: int, gap: float, degree: int, line: Progress) -> str:
    first_rank, boldness = run.rank, _ADAPTIVE_START
    for iteration in range(max_iterations):
        line.update(f"step {iteration} of {max_iterations}, gap {run.gap:.2%}")
        if run.gap <= gap:
            return "gap"
        if run.deadline.passed:
            return "time_limit"
        epsilon = fixed or boldness * min(1.0, math.sqrt(run.rank / first_rank))
        polynomials = [run.christoffel(clique, degree, tol.BETA_ITERATIVE) for clique in run.scheme.cliques]
        cuts = [_cut(p, epsilon, run.kernel) for p in polynomials if p.rank > 1]  # a single point cannot be narrowed
        trouble = run.step(cuts, epsilon) if cuts else "rank_one"
        if trouble and (fixed or trouble in ("time_limit", "rank_one") or epsilon / 2 < _ADAPTIVE_LEAST):
            return trouble
        if trouble:
            boldness /= 2
    return "gap" if run.gap <= gap else "max_iterations"


def _cut(polynomial: Christoffel, epsilon: float, kernel: str) -> Cut:
    level = (1 - epsilon) * parts_of(polynomial).mean_value
    return cut_of(polynomial, decimals.rounded(level, tol.DIGITS + 1), kernel)
