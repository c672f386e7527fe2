"""The engines of `solve` beside SCIP on its own: MINLPLib, power flow, and the hard dense problems.

Each call runs in a fresh process, so that its memory is its own. The part `dense` also times the copy of an earlier
version that is in the folder SYMCDK_EARLIER, if that is set.
"""

import csv
import multiprocessing
import os
import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

if os.environ.get("SYMCDK_EARLIER_NOW"):
    sys.path.insert(0, os.environ["SYMCDK_EARLIER"])

import common
import sympy as sp
from global_search import is_right, scip

import symcdk as cdk


class Run(NamedTuple):
    seconds: float
    gap: float
    value: float | None = None
    engine: str = "scip"
    evidence: str = "numerical"
    right: bool = True
    megabytes: float = 0.0

    @property
    def proven(self) -> bool:
        return self.gap <= 1.0001e-4

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s" if self.proven else f"gap {100 * self.gap:.3g}%"


def max_cut(path: Path) -> cdk.Problem:
    (count, _), *edges = (tuple(map(int, line.split())) for line in path.read_text().splitlines() if line.strip())
    x = sp.symbols(f"x0:{count + 1}")
    cut = sp.Add(*(term for i, j, w in edges for term in (w * x[i], w * x[j], -2 * w * x[i] * x[j])))
    return cdk.Problem(cut, sense="max", domains=dict.fromkeys(x[1:], "binary"))


def _measure(path: Path, optimum: float | None, limit: float, options: dict[str, Any] | None) -> Run:
    problem = max_cut(path) if path.parent.name == "maxcut" else cdk.read(path)
    if options is None:
        return Run(*scip(problem, limit))
    seconds, result = common.timed(lambda: cdk.solve(problem, time_limit=limit, **options))
    memory = sum(resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)) / 1e3
    words = (getattr(result, name, "") for name in ("engine", "evidence"))
    return Run(seconds, result.gap, result.value, *words, optimum is None or is_right(result, optimum), memory)


def measure(path: Path, optimum: float | None, limit: float, engine: str) -> Run:
    """`engine` may also be "alone", for SCIP as it comes, or "earlier"."""
    os.environ["SYMCDK_EARLIER_NOW"] = "1" if engine == "earlier" else ""
    options = None if engine == "alone" else {} if engine == "earlier" else {"engine": engine}
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measure, path, optimum, limit, options).result()


def table(path: Path) -> list[tuple[str, float]]:
    return [(name, float(value)) for name, value, *_ in list(csv.reader(path.read_text().splitlines()))[1:]]


def minlplib(data: Path) -> None:
    """10 s each."""
    runs: dict[str, list[Run]] = {"auto": [], "moments": [], "alone": []}
    common.header("model", "auto", "its bound", "moments", "SCIP alone")
    for name, optimum in table(data / "minlplib-mid" / "optima.csv"):
        for engine, found in runs.items():
            found.append(measure(data / "minlplib-mid" / f"{name}.pip", optimum, 10, engine))
        common.row(name, runs["auto"][-1], runs["auto"][-1].engine, runs["moments"][-1], runs["alone"][-1])
    print()
    common.header("engine", "proven", "of these, checked", "with a point", "wrong", "longest (s)", "most MB")
    for engine, found in runs.items():
        proven, longest = [run for run in found if run.proven], max(run.seconds for run in found)
        counts = sum(run.evidence != "numerical" for run in proven), sum(run.value is not None for run in found)
        ours = *counts, sum(not run.right for run in found), longest, round(max(run.megabytes for run in found))
        common.row(engine, len(proven), *([""] * 5 if engine == "alone" else ours))


def power_flow(data: Path) -> None:
    """120 s each. The best known values have five digits."""
    common.header("network", "value", "best known", "auto", "seconds", "its bound", "SCIP alone")
    for name, best in table(data / "opf" / "values.csv"):
        ours, theirs = (measure(data / "opf" / f"{name}.json", None, 120, engine) for engine in ("auto", "alone"))
        common.row(name, f"{ours.value:.7g}", f"{best:g}", ours, ours.seconds, ours.evidence, theirs)


def dense(data: Path) -> None:
    """The earlier version gets eight times as long as the moments have taken, or the limit if that is more."""
    common.header("problem", "limit (s)", "moments", "right", "earlier", "its seconds", "SCIP alone")
    cases = ("boxqp/spar100-050-1.in", 5490, 60), ("maxcut/g05_80.0", 929, 10), ("maxcut/g05_100.4", 1440, 30)
    for name, optimum, limit in cases:
        ours, theirs = (measure(data / name, optimum, limit, engine) for engine in ("moments", "alone"))
        old = "SYMCDK_EARLIER" in os.environ and measure(data / name, None, max(limit, 8 * ours.seconds), "earlier")
        common.row(Path(name).name, limit, ours, ours.right, *((old, old.seconds) if old else ("", "")), theirs)


if __name__ == "__main__":
    common.run(__doc__, {part.__name__: part for part in (minlplib, power_flow, dense)}, data=True)
