import math

import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from problems import (
    best_sampled,
    random_box_qp,
    random_polynomial,
    random_problem,
    transformed,
    two_balls,
    two_variables,
    x,
    y,
    z,
)

import symcdk as cdk

seeds = st.integers(0, 10**6)


def points(solution):
    return np.array([list(point.values()) for point in solution.minimizers])


def test_the_two_variable_example():
    first, second = (cdk.relax(two_variables(), order).solve() for order in (1, 2))
    assert (first.bound, second.bound) == pytest.approx((-3, -2))
    assert first.minimizers == [] and "not flat" in first.minimizers_reason
    assert second.minimizers == [pytest.approx({x: 2, y: 2})]


def test_the_two_balls():
    second, third = (cdk.relax(two_balls(), order).solve() for order in (2, 3))
    assert (second.bound, third.bound) == pytest.approx((-7.337, -5.716), abs=1e-3)
    assert points(third) == pytest.approx(np.array([[0.6252, 0.4015, -0.5397, -0.1415, 0.3697]]), abs=1e-4)


def test_several_minimizers_at_once():
    himmelblau = cdk.Problem((x**2 + y - 11) ** 2 + (x + y**2 - 7) ** 2, cdk.box([x, y], -5, 5))
    known = [[-3.779310, -3.283186], [-2.805118, 3.131312], [3, 2], [3.584428, -1.848126]]
    assert points(cdk.relax(himmelblau, 3).solve()) == pytest.approx(np.array(known), abs=1e-5)


def test_the_moment_matrix():
    names = [[str(entry) for entry in row] for row in cdk.relax(two_variables()).moment_matrix().tolist()]
    assert names == [
        ["y_{0,0}", "y_{1,0}", "y_{0,1}"],
        ["y_{1,0}", "y_{2,0}", "y_{1,1}"],
        ["y_{0,1}", "y_{1,1}", "y_{0,2}"],
    ]
    relaxation = cdk.relax(cdk.Problem(x * y, domains={x: "binary", y: "spin"}), 2)
    matrix = relaxation.moment_matrix()
    assert relaxation.basis() == (1, x, y, x * y) and (matrix[1, 1], matrix[2, 2]) == (matrix[0, 1], matrix[0, 0])


@pytest.mark.parametrize("sense", ["min", "max"])
def test_the_picos_problem_can_be_solved_and_extended(sense):
    sign = 1 if sense == "min" else -1
    relaxation = cdk.relax(cdk.Problem(sign * (x + y), [sp.Eq((x - 10) ** 2 + y**2, 2)], sense=sense), 2)
    problem = relaxation.to_picos()
    assert problem.solve(solver="cvxopt").value == pytest.approx(sign * 8)
    problem.add_constraint(relaxation.riesz(x, problem) >= 9.8)
    assert problem.solve(solver="cvxopt").value == pytest.approx(sign * 8.4)


@given(seeds)
def test_bounds_are_valid_and_rise_with_the_order(seed):
    problem = random_problem(seed)
    sign = 1 if problem.sense == "min" else -1
    low, high = (sign * cdk.relax(problem, order).solve().bound for order in (2, 3))
    assert low - 1e-5 * max(1, abs(low)) <= high and max(low, high) <= sign * best_sampled(problem)


@given(seeds)
def test_bounds_are_valid_without_a_box(seed):
    rng = np.random.default_rng(seed)
    objective = random_polynomial(rng, (x, y), 3) + [x**4 + y**4, (x**2 - y) ** 2, (x * y) ** 2][seed % 3]
    problem = cdk.Problem(objective, [[], [x >= 0, y >= 0], [x * y >= 1]][seed // 3 % 3])
    assert cdk.relax(problem).solve().bound <= min(best_sampled(problem, reach) for reach in (3, 100, 1e4))


@given(seeds, st.lists(st.integers(-4, 6), min_size=3, max_size=3), st.sampled_from([0, 3, -1000]))
def test_units_and_names_change_no_bound(seed, powers, shift):
    problem = random_problem(seed)
    if seed % 3 == 0:  # no box to scale by
        sign = 1 if problem.sense == "min" else -1
        problem = cdk.Problem(problem.objective + 20 * sign * (x**4 + y**4 + z**4), sense=problem.sense)
    scales = [sp.Integer(10) ** power * 3 for power in powers]
    other = transformed(problem, scales, [shift * scale for scale in scales], "cab")
    assert cdk.relax(other).solve().bound == pytest.approx(cdk.relax(problem).solve().bound, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize(
    ("problem", "order", "status", "bound"),
    [
        (cdk.Problem(x * y, [sp.Eq(x, 2), y >= 1, y <= 3]), 1, "optimal", 2),
        (cdk.Problem(x * y, [x >= 2, x <= 2, y**2 <= 1]), 2, "optimal", -2),
        (cdk.Problem(x**2 + y**2, [x + y >= 1, x + y <= 1]), 1, "optimal", 0.5),
        (
            cdk.Problem(x**2 + y**2, [sp.Eq(0.1 * x + 0.2 * y, 0.3), sp.Eq((0.1 * 3) * x + 0.6 * y, 0.9)]),
            2,
            "optimal",
            1.8,
        ),
        (cdk.Problem(x, [sp.Eq(x, sp.sqrt(2)), sp.Eq(x**2, 2)]), 2, "optimal", 2**0.5),
        (cdk.Problem(x**2, [(x + 1) ** 2 - x**2 - 2 * x >= 0, sp.Eq((x + 1) ** 2, x**2 + 2 * x + 1)]), 1, "optimal", 0),
        (cdk.Problem((x**2 + y**2 - 1) ** 2), 2, "optimal", 0),
        (cdk.Problem(x + y, [x >= 1, y >= x]), 1, "optimal", 2),
        (cdk.Problem(x**2, variables=[x, y]), 2, "optimal", 0),
        (cdk.Problem((x - 1) ** 2 + (y - x) ** 4 + 1, cdk.box([x, y], -1e4, 1e4)), 2, "optimal", 1),
        (cdk.Problem((x - 1) ** 2 + (y - x) ** 2 + 1, cdk.box([x, y], -1e6, 1e6)), 1, "optimal", 1),
        (cdk.Problem(x, [x >= 1, x <= 0]), 1, "infeasible", math.inf),
        (cdk.Problem(x, [sp.false], sense="max"), 1, "infeasible", -math.inf),
        (cdk.Problem(x, [y**2 <= -1]), 1, "infeasible", math.inf),
        (cdk.Problem(x, [sp.Eq(x + y, 1), sp.Eq(x + y, 2)]), 1, "infeasible", math.inf),
        (cdk.Problem(x, [sp.Eq(x + y, 1), sp.Eq(x + y, 2)]), 2, "infeasible", math.inf),
        (cdk.Problem(x, [x >= 0.2, x <= 0.8], domains={x: "integer"}), 1, "infeasible", math.inf),
        (cdk.Problem(x), 1, "unbounded", -math.inf),
        (cdk.Problem(x**2, sense="max"), 2, "unbounded", math.inf),
        (cdk.Problem((x - y) ** 2 + x), 1, "unbounded", -math.inf),
        (cdk.Problem(x**4 * y**2 + x**2 * y**4 - 3 * x**2 * y**2 + 1), 4, "unbounded", -math.inf),
    ],
)
def test_degenerate_problems(problem, order, status, bound):
    solution = cdk.relax(problem, order).solve()
    assert (solution.status, solution.bound) == (status, pytest.approx(bound, abs=2e-5))
    assert solution.minimizers or solution.minimizers_reason


def test_a_slow_fall_along_a_curved_valley_gets_no_bound():
    problem = cdk.Problem((3 * y - 2 * x**2 - 2 * z**2) ** 2 - 0.09 * x, [y >= 0])
    assert cdk.relax(problem).solve().bound == cdk.solve(problem).bound == -math.inf


def test_what_lies_far_beyond_the_moments_is_not_missed():
    two_wells = cdk.Problem(3 * x + (9 * x + 4 * y**2 + 2 * y) ** 2, [sp.Eq(4 * y - 3 * x, 7)])
    assert cdk.relax(two_wells, 3).solve().bound == pytest.approx(-25.540072, abs=1e-3)
    far = cdk.Problem(
        x / 20000 + z / 50000 + (z**2 - 2 * y**2 - 5 * z) ** 2, [x <= -2, y <= -2, 5 * y**2 - y + 7 * z**3]
    )
    assert cdk.relax(far, 3).solve().bound == -math.inf


def test_an_infimum_that_is_not_attained_is_not_passed():
    for order in (2, 3):
        assert -1e-4 <= cdk.relax(cdk.Problem(x**2 + (x * y - 1) ** 2), order).solve().bound <= 0


def test_discrete_domains():
    v = sp.symbols("s1:6")
    cut = sum(1 - a * b for a, b in zip(v, v[1:] + v[:1])) / 2
    problem = cdk.Problem(cut, sense="max", domains=dict.fromkeys(v, "spin"))
    assert cdk.relax(problem).solve().bound == pytest.approx(2.5 * (1 + math.cos(math.pi / 5)))
    second = cdk.relax(problem, 2, sparsity="dense")
    assert second.block_sizes == (16,) and second.solve().bound == pytest.approx(4)
    nearest = cdk.relax(cdk.Problem((x - 2.3) ** 2, domains={x: "integer"})).solve()
    assert nearest.bound == pytest.approx(0.09) and nearest.minimizers == [{x: 2}]


def test_what_cannot_fit_is_refused_with_its_size():
    with pytest.raises(cdk.SizeError, match=r"496 rows.*memory_limit"):
        cdk.relax(random_box_qp(30, 0), 2, sparsity="dense")
    with pytest.raises(cdk.SizeError):
        cdk.relax(cdk.Problem(sum(t**40 for t in sp.symbols("x1:51"))), sparsity="dense")
    with pytest.raises(cdk.SizeError):
        cdk.relax(random_box_qp(8, 0), 2, memory_limit=1e4)


@pytest.mark.parametrize("solver", ["auto", "cvxopt", "qics", "clarabel"])
def test_a_time_limit_leaves_a_valid_bound(solver):
    solution = cdk.relax(two_variables(), 2).solve(solver, time_limit=0)
    assert solution.status == "limit" and solution.bound <= -2
    with pytest.raises(cdk.Error, match="limit"):
        _ = solution.moments
