from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from problems import random_polynomial, x, y, z

import symcdk as cdk
from symcdk.model.system import System


def derived(*constraints):
    near = System.of(cdk.Problem(0, constraints)).near
    return np.array([near.frame.to_outer(near.lower), near.frame.to_outer(near.upper)]).T


@pytest.mark.parametrize(
    ("constraints", "box"),
    [
        ([x * (1 - x) >= 0], [[0, 1]]),
        ([(x - 1000) ** 2 + (y + 3) ** 2 <= 4], [[998, 1002], [-5, -1]]),
        ([x**2 + x * y + y**2 <= 3], [[-2, 2], [-2, 2]]),
        ([x >= 0, y >= 0, x + 2 * y <= 4], [[0, 4], [0, 2]]),
        ([x + y <= 1, x - y <= 1, y - x <= 1, -x - y <= 1], [[-1, 1], [-1, 1]]),
        ([sp.Eq(x * y, 1), x >= 1, x <= 2], [[1, 2], [0.5, 1]]),
        ([x**4 + y**4 <= 16], [[-2, 2], [-2, 2]]),
    ],
)
def test_bounds_that_constraints_imply(constraints, box):
    assert derived(*constraints) == pytest.approx(np.array(box), abs=1e-3)


@settings(max_examples=60)
@given(st.integers(0, 10**6))
def test_derived_bounds_hold_every_feasible_sample(seed):
    rng = np.random.default_rng(seed)
    points = rng.standard_normal((3, 20000)) * rng.choice([0.3, 2, 20], (3, 20000))
    constraints = [random_polynomial(rng, (x, y, z), degree, 3) + 5 for degree in rng.integers(1, 5, 3)]
    constraints += [z + 1000, x + 3, 4 - y**2, 50 - z - x][: 2 + seed % 3]
    problem = cdk.Problem(0, constraints, variables=(x, y, z))
    system = System.of(problem)
    inside = np.all([sp.lambdify((x, y, z), g)(*points) + 0 * points[0] >= 0 for g in constraints], axis=0)
    near = system.near.frame.to_inner(points.T[inside])
    assert not (system.empty and inside.any())
    assert np.all((near >= system.near.lower) & (near <= system.near.upper))


@pytest.mark.parametrize(
    ("constraints", "points"),
    [
        ([(x**4 + y**2 + 1) * ((x - 100) ** 2 + (y - 100) ** 2) <= 1], [[100, 100]]),
        ([x * y + 2 * y * z + 2 * x * z <= 12, x * y * z >= 4, x >= 0, y >= 0, z >= 0], [[2, 2, 1]]),
        ([10**16 * (x - 2 * y) ** 2 + y**2 <= 4], [[4, 2], [-4, -2]]),
        ([z <= x + y, x + y <= 1, z >= 0, x >= -5, y >= -5], [[6, -5, 1]]),
    ],
)
def test_boxes_that_propagation_alone_leaves_open(constraints, points):
    low, high = derived(*constraints).T
    assert np.isfinite([low, high]).all() and np.all((low <= points) & (points <= high))


def test_a_bound_is_not_taken_from_the_lp_solver():
    assert derived(20000000 * x <= 20000000 + y, y >= x, x >= 0)[0, 1] == np.inf


def test_a_decimal_bound_is_rounded_outward():
    near = System.of(cdk.Problem(x * y, cdk.box([x, y], 0.1, 0.7))).near
    assert near.outer(0, near.lower[0]) <= Fraction(1, 10) and near.outer(0, near.upper[0]) >= Fraction(7, 10)


def test_an_underflow_loses_no_point():
    low, high = derived(x**200 * y**8 >= sp.Rational(1, 10**140), x >= 0.001, x <= 0.02, y >= 0, y <= 10**29).T
    assert low[0] <= 0.02 == pytest.approx(high[0]) and low[1] <= 1e25 <= high[1]
    assert not System.of(
        cdk.Problem(0, [x**200 * y**8 >= sp.Rational(1, 10**140), *cdk.box([x, y], 0, [0.02, 10**29])])
    ).empty


@settings(max_examples=60)
@given(st.integers(0, 10**6))
def test_growth_bounds_hold_the_farthest_samples(seed):
    rng = np.random.default_rng(seed)
    g = random_polynomial(rng, (x, y), 4, 6) * 30 - x**4 * 5 * (1 + y**2) - y**6 - x**6 * (seed % 2) + 100
    points = rng.standard_normal((2, 40000)) * 10 ** rng.uniform(-1, 3, (2, 40000))
    inside, (low, high) = points.T[sp.lambdify((x, y), g)(*points) >= 0], derived(g >= 0).T
    assert np.all((low <= inside) & (inside <= high)) and (np.isfinite([low, high]).all() or seed % 2 == 0)
