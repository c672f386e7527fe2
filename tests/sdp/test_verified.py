"""The conclusions drawn in floats, against exact arithmetic."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from problems import x, y

import symcdk as cdk
from symcdk._deadline import NEVER
from symcdk.relaxation.relaxation import scaled_of
from symcdk.sdp import check, verified
from symcdk.sdp.absorption import absorbed
from symcdk.sdp.program import Answer, Block, Dual, Program, Rows

seeds = st.integers(0, 10**6)


def exactly(matrix):
    return sp.Matrix(*matrix.shape, [sp.Rational(*value.as_integer_ratio()) for value in matrix.ravel().tolist()])


def nearly_singular(rng, size, least):
    basis, scale = np.linalg.qr(rng.standard_normal((size, size)))[0], 10.0 ** rng.uniform(-6, 6, size)
    matrix = (basis * np.append(least, rng.uniform(0.5, 2, size - 1))) @ basis.T * np.outer(scale, scale)
    return (matrix + matrix.T) / 2


@settings(max_examples=60)
@given(seeds, st.sampled_from([-1e-16, 0.0, 1e-17, 1e-16, 1e-15, 1e-9]))
def test_what_is_called_definite_is(seed, least):
    matrix = nearly_singular(np.random.default_rng(seed), 4, least)
    truth = all(exactly(matrix[:k, :k]).det() > 0 for k in range(1, 5))
    assert verified.is_definite(matrix) in (False, truth) and (least < 1e-9 or verified.is_definite(matrix))


@given(seeds, st.sampled_from([1e-14, 1e-10, 1.0]))
def test_the_box_of_an_ellipsoid(seed, least):
    rng = np.random.default_rng(seed)
    form = np.zeros((4, 4))
    form[1:, 1:], form[0, 1:] = nearly_singular(rng, 3, least), rng.standard_normal(3)
    form[1:, 0] = form[0, 1:]
    box = verified.ellipsoid(form, 1.0)
    assert box or least < 1e-10
    inverse, slope = exactly(form[1:, 1:]).inv(), exactly(form[1:, :1])
    center, room = -inverse * slope, 1 + (slope.T * inverse * slope)[0]
    for end in box or ():
        for i in range(3):
            squared = (sp.Rational(Fraction(end[i])) - center[i]) ** 2
            assert room * inverse[i, i] <= squared and (least < 1 or squared <= 1.001 * room * inverse[i, i])


@given(seeds, st.sampled_from([0.0, 1e-12, 1e-8, 1e-4]), st.integers(0, 2))
def test_a_spoilt_dual_gives_a_true_bound_without_a_box(seed, noise, which):
    problem, minimum = [
        (cdk.Problem(x**4 + y**4 - 4 * x * y + x**2 - 2 * x * y + y**2), -2),
        (cdk.Problem(x + 2 * y, [x + y >= 1, y >= x]), 1.5),
        (cdk.Problem(x**2 + y**2, [sp.Eq(x * y, 2), x >= 0]), 4),
    ][which]
    scaled = scaled_of(cdk.relax(problem, 2))
    program, rng = scaled.plain.program, np.random.default_rng(seed)
    verdict = scaled.solve(scaled.plain, "clarabel", NEVER).verdict
    dual = verdict.dual.shaped(verdict.dual.flat + noise * rng.standard_normal(len(verdict.dual.flat)))
    bound = scaled.outer(check.judge(program, Answer("solved", verdict.y, dual)).bound)
    assert bound <= minimum and (noise or which == 2 or bound >= minimum - 1e-4)


def test_a_residual_that_hides_a_far_fall_gives_no_bound():
    scaled = scaled_of(cdk.relax(cdk.Problem(x**2 + y**2), sparsity="dense"))
    program, verdict = scaled.plain.program, scaled.solve(scaled.plain, "builtin", NEVER).verdict
    cost, dual = program.cost.copy(), verdict.dual
    cost[-1], dual.blocks[0][-1], dual.blocks[0][:, -1] = -1e-14, 0.0, 0.0
    assert check.judge(replace(program, cost=cost), Answer("solved", verdict.y, dual)).bound == -math.inf


def test_a_correction_that_cancels_exactly_must_stay_in_its_cone():
    """Minimize 4·y₁ with [[1, y₁], [y₁, y₂]] ⪰ 0 and |y₁| <= 10. Cancelling y₂ leaves Z indefinite."""
    block = Block(np.array([[[0, 1], [1, 2]], [[0, 0], [0, 0]]]), np.array([2.0, 0.0]))
    program = Program(np.array([0.0, 4, 0]), [block], Rows.empty(), Rows.empty(), np.array([1, 10, np.inf]))
    assert absorbed(program, Dual([np.array([[4.0, 1], [1, 1]])], np.zeros(0), np.zeros(0))) <= -40
