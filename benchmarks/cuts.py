"""H1 with and without valid cuts, on the continuous models of `minlplib-small.json` whose first relaxation is loose."""

import math
from functools import partial
from pathlib import Path

import common

import symcdk as cdk

_CLOSE, _PASSED = 0.005, 1e-5  # relative to the optimum, or absolute below 1


def short_of(case: dict, bound: float) -> float:
    """Negative where the bound passes the optimum."""
    sign = 1 if case.get("sense", "min") == "min" else -1
    return sign * (case["optimum"] - bound) / max(1.0, abs(case["optimum"]))


def loose(data: Path) -> None:
    common.header("model", "first relaxation", "H1", "with cuts: bound", "H1", "stopped by", "cuts", "seconds")
    runs: dict[str, list[float]] = {"H1": [], "cuts alone": [], "H1 with cuts": []}
    for case, problem in common.cases(data, "minlplib-small.json"):
        if case.get("domains") or (first := short_of(case, cdk.relax(problem).solve().bound)) <= _CLOSE:
            continue
        plain = cdk.strengthen_iterative(problem, epsilon="adaptive")
        seconds, result = common.timed(partial(cdk.strengthen_iterative, problem, epsilon="adaptive", cuts=True))
        gaps = [short_of(case, bound) for bound in (plain.heuristic_bound, result.bound, result.heuristic_bound)]
        for found, gap in zip(runs.values(), gaps):
            found.append(gap)
        cells = (f"{gap:.2%}" for gap in (first, *gaps))
        common.row(case["name"], *cells, result.stop_reason, len(result.valid_cuts), seconds)
    print()
    common.header("method", "models", "within 0.5%", "past the optimum", "no finite bound")
    for name, gaps in runs.items():
        counts = (sum(map(test, gaps)) for test in (lambda g: abs(g) <= _CLOSE, lambda g: g < -_PASSED, math.isinf))
        common.row(name, len(gaps), *counts)


if __name__ == "__main__":
    common.run(__doc__, {"loose": loose}, data=True)
