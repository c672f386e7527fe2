"""H1 with and without valid cuts, on continuous models whose first relaxation is loose."""

from collections.abc import Iterable
from functools import partial
from itertools import combinations_with_replacement
from pathlib import Path

import common
import numpy as np
import sympy as sp

import symcdk as cdk

_CLOSE, _PASSED = 0.005, 1e-5  # relative to the optimum, or absolute below 1


def short_of(case: dict, bound: float) -> float:
    """Negative where the bound passes the optimum."""
    sign = 1 if case.get("sense", "min") == "min" else -1
    return sign * (case["optimum"] - bound) / max(1.0, abs(case["optimum"]))


def report(cases: Iterable[tuple[dict, cdk.Problem]]) -> None:
    common.header("model", "first relaxation", "H1", "with cuts: bound", "H1", "stopped by", "cuts", "seconds")
    runs: dict[str, list[tuple[float, bool]]] = {"H1": [], "cuts alone": [], "H1 with cuts": []}
    for case, problem in cases:
        if (first := short_of(case, cdk.relax(problem).solve().bound)) <= _CLOSE:
            continue
        strengthen = partial(cdk.strengthen_iterative, problem, epsilon="adaptive")
        plain, (seconds, result) = strengthen(), common.timed(partial(strengthen, cuts=True))
        gaps = [short_of(case, bound) for bound in (plain.heuristic_bound, result.bound, result.heuristic_bound)]
        for found, gap, lost in zip(
            runs.values(), gaps, (cuts_off_its_point(plain), False, cuts_off_its_point(result))
        ):
            found.append((gap, lost))
        cells = (f"{gap:.2%}" for gap in (first, *gaps))
        common.row(case["name"], *cells, result.stop_reason, len(result.valid_cuts), seconds)
    print()
    common.header("method", "models", "within 0.5%", "past the optimum", "no finite bound", "best point cut off")
    for name, found in runs.items():
        gaps, lost = map(np.array, zip(*found))
        common.row(name, len(gaps), *map(np.sum, (abs(gaps) <= _CLOSE, gaps < -_PASSED, np.isinf(gaps), lost)))


def cuts_off_its_point(result: cdk.Strengthening) -> bool:
    return result.point is not None and not all(sublevel.contains(result.point) for sublevel in result.sublevels)


def library(data: Path) -> None:
    report((case, problem) for case, problem in common.cases(data, "minlplib-small.json") if not case.get("domains"))


def random_model(seed: int) -> cdk.Problem:
    """Quadratic inequalities or bilinear equalities around a feasible point, in a box of uneven sides."""
    random = np.random.default_rng([seed, 1])
    x = sp.symbols(f"x1:{random.integers(5, 11)}")
    upper = random.integers(1, 20, len(x)).tolist()
    inside = {v: sp.Rational(int(random.integers(1, 10)) * end, 10) for v, end in zip(x, upper)}

    def form(terms: Iterable[sp.Expr], share: float = 1.0) -> sp.Expr:
        return sp.Add(*(int(random.integers(-9, 10)) * term for term in terms if random.random() < share))

    products = [a * b for a, b in combinations_with_replacement(x, 2)]
    rows = [form(x) + form(products, 0.3 if seed % 2 else 0.1) for _ in range(len(x) // (2 - seed % 2))]
    relation = sp.Le if seed % 2 else sp.Eq
    return cdk.Problem(form(x), [*(relation(row, row.subs(inside)) for row in rows), *cdk.box(x, 0, upper)])


def generated(_: Path) -> None:
    """The optima are those that `solve` proves."""
    solved = ((seed, cdk.solve(random_model(seed), gap=1e-6)) for seed in range(100))
    report(({"name": seed, "optimum": found.value}, found.problem) for seed, found in solved)


if __name__ == "__main__":
    common.run(__doc__, {"library": library, "generated": generated}, data=True)
