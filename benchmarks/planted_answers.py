"""False claims: on generated problems with planted answers, and on a file of problems that once got them."""

import collections
import math
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import common

import symcdk as cdk

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
import planted

_PROBLEMS, _SECONDS = 20_000, 1.0
_WORDS = ("exact", "checked", "numerical")


def _audited(seed: int) -> list[tuple[str, str, bool, bool, str]]:
    case, found = planted.planted(seed), []
    for name, result in planted.results(case, _SECONDS):
        if faults := planted.faults(case, result):
            print(f"seed {seed}: false {', '.join(faults)} in {result!r}", file=sys.stderr, flush=True)
        status = getattr(result, "status", getattr(result, "verdict", "a set"))
        found.append((name, result.evidence, math.isfinite(getattr(result, "bound", math.inf)), bool(faults), status))
    return found


def generated(data: Path) -> None:
    """One second for each call. `relax` and `solve` run on every problem, the others by turns."""
    with ProcessPoolExecutor() as pool:
        results = [entry for entries in pool.map(_audited, range(_PROBLEMS), chunksize=20) for entry in entries]
    common.header("call", "results", *(f"false {word}" for word in _WORDS), "finite bounds", "exact or checked", "ends")
    for call in ("relax", "minimal or cuts", "solve", "verify", "enclose"):
        own = [entry for entry in results if entry[0] == call]
        false = [sum(wrong and evidence == word for _, evidence, _, wrong, _ in own) for word in _WORDS]
        words = [evidence for _, evidence, finite, _, _ in own if finite]
        share = f"{1 - words.count('numerical') / len(words):.1%}" if words else ""
        ends = ", ".join(f"{count} {status}" for status, count in collections.Counter(e[4] for e in own).most_common())
        common.row(call, len(own), *false, len(words), share, ends)


def once_wrong(data: Path) -> None:
    """`solve` with 5 s, in 8 GB of address space; and the bounds of `relax` and `verify`."""
    resource.setrlimit(resource.RLIMIT_AS, (8 * 10**9, resource.getrlimit(resource.RLIMIT_AS)[1]))
    common.header("problem", "status", "evidence", "time (s)", "false")
    for case, problem in common.cases(data, "wrong-answers.json"):
        sign, optimum, start = 1 if problem.sense == "min" else -1, case["optimum"], time.perf_counter()
        result = cdk.solve(problem, time_limit=5)
        seconds, bounds, unit = time.perf_counter() - start, [result.bound], max(1, abs(optimum))
        try:
            bounds.append(cdk.relax(problem).solve(time_limit=5).bound)
            bounds.append(cdk.verify(cdk.strengthen_iterative(problem, time_limit=5), time_limit=5).bound)
        except cdk.SizeError:
            pass
        false = any(sign * (bound - optimum) > 1e-7 * unit for bound in bounds) or planted.misses(problem, result.point)
        false = false or (result.status == "optimal" and abs(result.value - optimum) > 1e-4 * unit)
        common.row(case["name"], result.status, result.evidence, seconds, "yes" if false else "no")


if __name__ == "__main__":
    common.run(__doc__, {part.__name__: part for part in (generated, once_wrong)}, data=True)
