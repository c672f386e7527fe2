"""The published instances. `benchmarks/` runs the long tables."""

import math

import numpy as np
import pytest
from planted import misses
from problems import case_problem, load, needs_data, paper_problem, violation

import symcdk as cdk

pytestmark = needs_data
PAPER = {name: load(f"paper-{name}.json") for name in ("n20", "n30", "n125")}
hard_cases = pytest.mark.parametrize("case", load("hard-cases.json"), ids=lambda case: case["name"])


@pytest.mark.parametrize("name", PAPER)
def test_the_papers_problems(name):
    for record in PAPER[name]:
        problem = paper_problem(record)
        solution, optimum = cdk.relax(problem).solve(), cdk.solve(problem)
        assert solution.bound == pytest.approx(record["first_order_bound"], rel=1e-6)
        assert float(cdk.certify(solution).bound) == pytest.approx(solution.bound, rel=1e-5)
        assert optimum.status == "optimal" and optimum.value == pytest.approx(record["optimum"], rel=1e-4)
        assert optimum.bound <= record["optimum"] + 1e-6 * abs(record["optimum"])


@pytest.mark.parametrize(
    ("seed", "published"),
    [
        (16, [37.4358, 37.3440, 37.1553, 36.9843, 36.8321, 36.6996, 36.5848, 36.4859, 36.4013, 36.3291, 36.2675]),
        (38, [49.7864, 49.0745, 48.2537, 47.4959, 46.8092]),
    ],
)
def test_the_published_steps_of_h1(seed, published):
    (record,) = (record for record in PAPER["n20"] if record["seed"] == seed)
    result = cdk.strengthen_iterative(paper_problem(record))
    assert [-step.heuristic_bound for step in result.trace] == pytest.approx(published, abs=1e-3)
    assert cdk.verify(result).verdict == ("proven" if result.heuristic_bound < record["optimum"] else "refuted")


@hard_cases
def test_hard_cases(case):
    problem, optimum = case_problem(case), case["optimum"]
    solution = cdk.relax(problem, case["order"]).solve()
    if isinstance(optimum, str):
        assert solution.status == {"infeasible": "infeasible", "no finite bound": "unbounded"}[optimum]
        assert math.isinf(solution.bound)
        return
    expected = pytest.approx(optimum, abs=case.get("tolerance", 1e-4) * max(1, abs(optimum)))
    proven = cdk.solve(problem)
    assert (solution.status, solution.bound, proven.status, proven.value) == ("optimal", expected) * 2
    if "minimizers" in case:
        found = np.array([list(point.values()) for point in solution.minimizers])
        assert found == pytest.approx(np.array(case["minimizers"]), abs=1e-3)


@pytest.mark.parametrize("case", load("minlplib-small.json"), ids=lambda case: case["name"])
def test_minlplib(case):
    problem, optimum, unit = case_problem(case), case["optimum"], max(1, abs(case["optimum"]))
    result = cdk.solve(problem, max_nodes=500)
    assert result.status == "optimal" and abs(result.value - optimum) <= 1e-4 * unit
    assert max(result.bound, cdk.relax(problem).solve().bound) <= optimum + 1e-6 * unit
    assert violation(problem, result.point) <= 1e-6
    assert result.evidence != "numerical"


@pytest.mark.parametrize("case", load("wrong-answers.json"), ids=lambda case: case["name"])
def test_once_wrong_answers(case):
    problem, optimum, unit = case_problem(case), case["optimum"], max(1, abs(case["optimum"]))
    sign = 1 if problem.sense == "min" else -1
    result = cdk.solve(problem, max_nodes=20)
    assert result.status in (("optimal",) if case["solvable"] else ("optimal", "limit"))
    assert sign * (result.bound - optimum) <= 1e-7 * unit and misses(problem, result.point) == []
    assert result.status == "limit" or abs(result.value - optimum) <= 1e-4 * unit
    if len(problem.variables) < 10 and problem.degree < 100:
        assert sign * (cdk.relax(problem).solve().bound - optimum) <= 1e-7 * unit
