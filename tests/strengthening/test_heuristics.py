import io
import sys

import numpy as np
import pytest
import sympy as sp
from problems import BALLS_POINT, chain_qp, random_box_qp, transformed, two_balls, two_variables, violation, x, y

import symcdk as cdk
from symcdk.strengthening.run import Run


def bounds(result):
    return [step.heuristic_bound for step in result.steps]


@pytest.mark.parametrize(("tau", "bound"), [(1.5, -2), (1.1, -3)])
def test_h2_on_the_two_variable_example(tau, bound):
    result = cdk.strengthen_local(two_variables(), point={x: 2, y: 2}, tau=tau)
    assert (result.bound, result.heuristic_bound, result.value) == pytest.approx((-3, bound, -2), abs=1e-4)


def test_h1_leaves_a_face_of_optimal_moments():
    """The paper reaches -2.09 in 25 steps, from its own choice among the first moments."""
    assert -2.1 < cdk.strengthen_iterative(two_variables(), max_iterations=25).heuristic_bound <= -2


def test_h2_on_the_two_balls():
    result = cdk.strengthen_local(two_balls(), point=BALLS_POINT, beta=0)
    assert list(result.thresholds.values()) == pytest.approx([1.206, 2.573, 4.25, 8.31, 1.580], rel=2e-3)
    assert result.heuristic_bound == pytest.approx(-6.188, abs=1e-3) and len(result.constraints) == 1


def test_h1_on_the_two_balls():
    assert cdk.strengthen_iterative(two_balls(), beta=1e-3, max_iterations=5).heuristic_bound == pytest.approx(
        -6.62, abs=5e-3
    )


def test_a_step_that_fails_is_thrown_away_with_the_reason():
    result = cdk.strengthen_iterative(two_balls(), degree=2)
    assert result.stop_reason in ("infeasible", "solver_failure") and "thrown away" in result.message
    assert not result.trace[-1].accepted and result.trace[-1].note == result.stop_reason
    assert -7.338 < result.heuristic_bound == result.steps[-1].heuristic_bound < -5.716


def test_an_overshoot_is_thrown_away():
    result = cdk.strengthen_iterative(two_variables(), epsilon=0.2, gap=0)
    assert (
        result.stop_reason == "overshoot" and result.heuristic_bound <= result.value < result.trace[-1].heuristic_bound
    )


RUNS = {
    "H1": lambda: cdk.strengthen_iterative(random_box_qp(12, 3), max_iterations=4, gap=0),
    "H1 max": lambda: cdk.strengthen_iterative(
        random_box_qp(12, 0, sense="max"), max_iterations=3, kernel="each", gap=0, epsilon=0.01
    ),
    "H1 far": lambda: cdk.strengthen_iterative(transformed(two_variables(), [1000, 1], [0, 10**5], "ab")),
    "H1 order 2": lambda: cdk.strengthen_iterative(two_balls(), max_iterations=2, beta=1e-3, degree=2),
    "H1 spins": lambda: cdk.strengthen_iterative(spin_glass(), max_iterations=3),
    "H1CS": lambda: cdk.strengthen_iterative(chain_qp(4, 10, 2), max_iterations=3),
    "H2": lambda: cdk.strengthen_local(random_box_qp(12, 3), tau=None),
    "H2 spins": lambda: cdk.strengthen_local(spin_glass(), tau=None),
    "H2CS": lambda: cdk.strengthen_local(chain_qp(4, 10, 2)),
}


def spin_glass():
    base = random_box_qp(10, 2)
    return cdk.Problem(base.objective, domains=dict.fromkeys(base.variables, "spin"))


@pytest.mark.parametrize("name", RUNS)
def test_what_is_printed_is_what_was_solved(name):
    result = RUNS[name]()
    assert result.method == name.split()[0] and len(result.steps) > 1
    assert not any(constraint.atoms(sp.Float) for constraint in result.constraints)
    afresh = cdk.relax(result.original.with_constraints(*result.constraints), result.order)
    assert afresh.solve().bound == pytest.approx(result.heuristic_bound, rel=1e-5)
    assert afresh.cliques == cdk.relax(result.original).cliques and result.problem == afresh.problem
    sign = 1 if result.original.sense == "min" else -1
    assert np.all(sign * np.diff([*bounds(result), result.value]) > -1e-5) and result.bound == bounds(result)[0]
    assert violation(result.original, result.point) < 1e-8
    assert result.value == pytest.approx(float(result.original.objective.subs(result.point)), rel=1e-6)


def test_seven_overlapping_cliques():
    result = cdk.strengthen_iterative(chain_qp(7, 22, 4), max_iterations=3)
    assert [len(sublevel.parts) for sublevel in result.sublevels] == [7] * 3 and result.bound < result.heuristic_bound


@pytest.mark.parametrize("strengthen", [cdk.strengthen_iterative, cdk.strengthen_local])
def test_units_do_not_matter(strengthen):
    problem = random_box_qp(10, 3)
    scales = [sp.Integer(7) ** (k - 4) for k in range(10)]
    other = transformed(problem, scales, range(10), [f"u{k}" for k in range(10)])
    assert len(bounds(strengthen(problem))) > 1
    assert bounds(strengthen(other)) == pytest.approx(bounds(strengthen(problem)), rel=1e-6)


def test_adaptive_epsilon_steps_back_and_ends_closer():
    options = {"gap": 1e-4, "max_iterations": 30, "beta": 1e-5}
    adaptive, fixed = (cdk.strengthen_iterative(two_variables(), epsilon=e, **options) for e in ("adaptive", 0.12))
    assert any(not step.accepted for step in adaptive.trace[:-1])
    assert adaptive.steps[-1].epsilon < adaptive.steps[1].epsilon
    assert fixed.heuristic_bound < adaptive.heuristic_bound <= -2 + 1e-5


def test_adaptive_epsilon_widens_beta_to_keep_the_best_point():
    result = cdk.strengthen_iterative(two_variables(), epsilon="adaptive")
    assert all(sublevel.contains(result.point) for sublevel in result.sublevels)
    assert -2.01 <= result.heuristic_bound <= -2
    given = cdk.strengthen_iterative(random_box_qp(12, 3), epsilon="adaptive", beta=1e-5)
    chosen = cdk.strengthen_iterative(random_box_qp(12, 3), epsilon="adaptive")
    assert {float(s.polynomial.beta) for s in given.sublevels} == {1e-5}
    assert max(s.polynomial.beta for s in chosen.sublevels) > 1e-5 and chosen.stop_reason == "gap"


def test_ctrl_c_keeps_the_finished_steps(monkeypatch):
    step, calls = Run.step, iter(range(2))

    def interrupted_at_the_third(*arguments):
        if next(calls, None) is None:
            raise KeyboardInterrupt
        return step(*arguments)

    expected = bounds(cdk.strengthen_iterative(two_variables(), max_iterations=2))
    monkeypatch.setattr(Run, "step", interrupted_at_the_third)
    result = cdk.strengthen_iterative(two_variables())
    assert (result.stop_reason, bounds(result)) == ("interrupted", expected)


def test_runs_that_cannot_start_say_so():
    assert cdk.strengthen_iterative(two_variables(), time_limit=0).stop_reason == "time_limit"
    for strengthen in (cdk.strengthen_iterative, cdk.strengthen_local):
        result = strengthen(cdk.Problem(x**3))
        assert (result.status, result.heuristic_bound, result.constraints) == ("unbounded", -np.inf, ())


def test_progress_shows_only_when_asked_or_watched(monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream := io.StringIO())
    cdk.strengthen_iterative(two_variables())
    assert stream.getvalue() == ""
    cdk.strengthen_iterative(two_variables(), progress=True)
    assert "H1: step 0 of 15" in stream.getvalue()


@pytest.mark.parametrize(
    "options",
    [{"epsilon": 0}, {"epsilon": 1}, {"epsilon": "fast"}, {"degree": 2}, {"kernel": "all"}, {"time_limit": -1}],
)
def test_bad_options_are_named(options):
    with pytest.raises(cdk.Error, match=next(iter(options))):
        cdk.strengthen_iterative(two_variables(), **options)


@pytest.mark.parametrize("point", [[1], {x: 2}, [np.nan, 2], "ab"])
def test_bad_points_are_refused(point):
    with pytest.raises(cdk.Error, match="oint"):
        cdk.strengthen_local(two_variables(), point=point)


def test_an_infeasible_point_sets_thresholds_but_is_never_reported():
    result = cdk.strengthen_local(two_variables(), point=[1.9, 1.9])
    assert result.thresholds and violation(result.original, result.point) < 1e-8
