"""Each kind of false claim, on problems with answers in closed form; and how evidence is shown."""

import json
import math
import re
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from planted import misses
from problems import random_box_qp, two_variables, x, y, z

import symcdk as cdk
from symcdk.cli.main import main

R = sp.Rational
a, b, k = sp.symbols("a b k")
PROOFS = ("exact", "checked")
DISCS = cdk.Problem(y, [x**2 + y**2 <= 1, (x - 2) ** 2 + y**2 <= 1])
# The minimizers fill a curve that runs to infinity, so no Gram matrix has room; expanded, it shows no squares.
FLAT = cdk.Problem(sp.expand((x * y + 2 * x - y + 3) ** 2 + 5))


def fit(degree, years, values, *constraints):
    """Least squares, expanded, with its exact minimum."""
    c = sp.symbols(f"c0:{degree + 1}")
    matrix = sp.Matrix([[year**power for power in range(degree + 1)] for year in years])
    residual = matrix * sp.Matrix(c) - sp.Matrix(values)
    best = dict(zip(c, matrix.solve_least_squares(sp.Matrix(values))))
    objective = sp.expand(residual.dot(residual))
    return cdk.Problem(objective, [rule(c) for rule in constraints]), objective.subs(best)


SOLVED = {
    "a decimal bound beside integers": (
        cdk.Problem(
            a * x + y, [sp.Eq(x * y, 143), x >= 2, y >= 2, a >= 0.7, a <= 1], domains={x: "integer", y: "integer"}
        ),
        R(201, 10),
    ),
    "a decimal bound beside a half-line": (cdk.Problem(y * (0.7 - x), [x >= 0.1, x <= 0.7, y >= 0]), 0),
    "a far well": (cdk.Problem(sp.expand((x + 3000) ** 2 * (x**6 + 2))), 0),
    "a far well in the plane": (cdk.Problem(sp.expand(((x - 40) ** 2 + (y + 25) ** 2) * (x**4 + y**2 + 1)) + 7), 7),
    "a steep line": (cdk.Problem(sp.expand((x - 9) ** 2), [3 * 10**8 * x <= 3 * 10**8 + y, y >= x, x >= 0]), 0),
    "nearly a third": (
        cdk.Problem(a + b, [0.3333333333333333 * a + b >= 1, *cdk.box([a, b], [0, 0], [5, 0])], domains={a: "integer"}),
        4,
    ),
    "a penalty with a constant": (
        cdk.Problem(10**18 * (x + y + z - 2) ** 2 + x - y + 2 * z, domains=dict.fromkeys((x, y, z), "binary")),
        0,
    ),
    "penalties in parts": (
        cdk.Problem(
            sp.expand(10**17 * ((x + y - 1) ** 2 + (a + b - 1) ** 2)) + x + 2 * y + 3 * a + 5 * b,
            domains=dict.fromkeys((x, y, a, b), "binary"),
        ),
        4,
    ),
    "a positive integer": (
        cdk.Problem(sp.Symbol("k", positive=True), domains={sp.Symbol("k", positive=True): "integer"}),
        1,
    ),
    "a nonzero integer": (cdk.Problem(sp.Symbol("k", integer=True, nonzero=True) ** 2), 1),
    "tangent discs": (DISCS, 0),
    "a disc and a slanted line": (cdk.Problem(x, [x**2 + y**2 <= 25, 3 * x + 4 * y >= 25]), 3),
    "an irrational point": (cdk.Problem(x + y, [sp.Eq(x**2 + y**2, 1), sp.Eq(x**3 + x * y**2, x)]), -sp.sqrt(2)),
    "a plane of zeros": (cdk.Problem(sp.expand((x - 2 * y + 3 * z - 1) ** 6) + 2), 2),
    "a parabola over years": fit(2, range(1990, 1997), [3, 1, 4, 1, 5, 9, 2]),
    "a cubic over years, in a box": fit(3, range(2019, 2025), [2, 7, 1, 8, 2, 8], lambda c: cdk.box(c, -1e12, 1e12)),
    "a closed box of given area": (
        cdk.Problem(x * y * z, [sp.Eq(2 * (x * y + y * z + x * z), 54), x >= 0, y >= 0, z >= 0], sense="max"),
        27,
    ),
    "a big M": (
        cdk.Problem(
            5 * a + (x - 4) ** 2 + (y - 1) ** 2 + 2 * b,
            [x <= 10**9 * a, y <= 10**9 * b],
            domains={a: "binary", b: "binary"},
        ),
        6,
    ),
    "an absolute value": (cdk.Problem(z, [z >= x * y - x**3 - 1, z >= 1 + x**3 - x * y]), 0),
    "values past the floats": (cdk.Problem(x**40 + y**40 - 40 * x * y, cdk.box([x, y], -(10**12), 10**12)), -38),
    "irrational coefficients": (cdk.Problem(sp.pi * x**2 - sp.sqrt(2) * x), -1 / (2 * sp.pi)),
}


@pytest.mark.parametrize("name", SOLVED)
def test_solve_and_relax_are_right(name):
    problem, optimum = SOLVED[name]
    result, sign = cdk.solve(problem, max_nodes=500), 1 if problem.sense == "min" else -1
    assert result.status == "optimal" and result.evidence in PROOFS
    assert sign * R(Fraction(result.bound)) <= sign * optimum
    assert result.value == pytest.approx(float(optimum), rel=1e-4, abs=1e-4) and misses(problem, result.point) == []
    if problem.degree < 10:
        bound = sign * cdk.relax(problem).solve().bound
        assert bound == -math.inf or R(Fraction(bound)) <= sign * optimum


@pytest.mark.parametrize("name", ["a far well", "a plane of zeros", "a parabola over years"])
def test_an_exact_relaxation_gives_its_value_and_moments(name):
    problem, optimum = SOLVED[name]
    solution = cdk.relax(problem).solve()
    assert solution.status == "optimal" and solution.evidence in PROOFS
    assert solution.bound == pytest.approx(float(optimum), abs=1e-6) and solution.moments(1) == pytest.approx(1)


@given(st.lists(st.integers(-50, 50), min_size=2, max_size=10).filter(lambda c: len(c) % 2 == 0))
def test_monic_polynomials_of_even_degree(coefficients):
    f = x ** len(coefficients) + sum(c * x**power for power, c in enumerate(coefficients))
    least = min(f.subs(x, root.evalf(50)) for root in sp.real_roots(f.diff(x)))
    solution, optimum = cdk.relax(cdk.Problem(f)).solve(), cdk.solve(cdk.Problem(f))
    for result in (solution, optimum):
        assert (result.status, result.evidence) == ("optimal", "exact")
        assert result.bound <= least + 1e-30 and result.bound == pytest.approx(float(least), rel=1e-12, abs=1e-12)
    assert optimum.point in solution.minimizers


def test_an_enclosure_holds_a_far_minimizer():
    for name, point in (("a far well", [-3000]), ("a far well in the plane", [40, -25])):
        region = cdk.enclose(SOLVED[name][0])
        assert region.proven and region.evidence == "checked" and np.all(region.contains([point]))


def test_a_ray_starts_from_a_truly_feasible_point():
    inside_only = cdk.Problem(x + z + y * (1 - x**2 - z**2), [x**2 + z**2 <= 1, y >= 0])
    result = cdk.solve(inside_only, max_nodes=2)
    assert result.status != "unbounded" and result.bound <= -(2**0.5) <= result.value + 1e-12
    falling = cdk.solve(cdk.Problem(y * x, [sp.Eq(x**2 + z**2, 3), sp.Eq(x * z, 1)]))
    assert (falling.status, falling.bound) == ("unbounded", -math.inf) and falling.evidence in PROOFS


def test_constraints_that_miss_each_other_by_a_hair():
    apart = cdk.Problem(y, [x**2 + y**2 <= 1, (x - 2 - R(1, 10**10)) ** 2 + y**2 <= 1])
    assert cdk.solve(apart).status == "infeasible"


def test_verify_refutes_only_with_a_feasible_point():
    result = cdk.strengthen_iterative(DISCS, max_iterations=0)

    def verdict(claim):
        return cdk.verify(replace(result, trace=(replace(result.trace[0], heuristic_bound=claim),)), time_limit=5)

    assert verdict(-1e-5).verdict != "refuted"
    refutation = verdict(1e-3)
    assert (refutation.verdict, refutation.point) == ("refuted", {x: 1, y: 0}) and refutation.evidence in PROOFS


def test_verify_does_not_build_on_a_numerical_bound():
    result = cdk.strengthen_iterative(FLAT, max_iterations=0)
    assert result.evidence == "numerical" and cdk.verify(result, time_limit=1).verdict == "undecided"


def test_a_point_that_cannot_be_shown_feasible_is_numerical():
    thirds = [sp.Eq(x**2 + y**2, 1), sp.Eq(x**2 / 3 + y**2 / 3, 0.3333333333333333)]
    result = cdk.solve(cdk.Problem(x + y, thirds))
    assert result.status == "infeasible" or (result.evidence == "numerical" and "within tolerance" in result.message)


LOG, ROOT = sp.log(10), sp.sqrt(7)


@pytest.mark.parametrize(
    ("problem", "optimum"),
    [
        (cdk.Problem(-x, [x * LOG <= sp.log(1000), x >= 0], domains={x: "integer"}), -3),
        (cdk.Problem(x + y, [x * LOG <= sp.log(1000), x + y >= 3, y >= -1, y <= 0], domains={x: "integer"}), 3),
        (cdk.Problem(x, [x * LOG > sp.log(1000)], domains={x: "integer"}), 4),
        (cdk.Problem(x, [sp.Eq(x * LOG, sp.log(1000))], domains={x: "integer"}), 3),
        (cdk.Problem(-x, [sp.Eq(ROOT * x**2, 7 * x), x <= ROOT]), -ROOT),
        (cdk.Problem(x, [sp.Eq(x, ROOT), sp.Eq(x**2, 7)]), ROOT),
        (cdk.Problem(x, [x**2 - 2 * ROOT * x * y + 7 * y**2 <= 1]), -sp.oo),
        (cdk.Problem(x**2 - 2 * ROOT * x * y + 7 * y**2 + y), -sp.oo),
        (cdk.Problem(x**2 - 2 * ROOT * x * y + 7 * y**2), 0),
        (cdk.Problem(sp.expand((x - 10**6 * sp.pi) ** 10)), 0),
        (cdk.Problem((ROOT * x - 7) * y * z, [sp.Eq(x, ROOT), z >= 10**12]), 0),
    ],
)
def test_the_last_digit_of_an_irrational_number_decides_nothing(problem, optimum):
    result = cdk.solve(problem, max_nodes=10)
    assert result.evidence != "exact" and (result.status != "unbounded" or optimum == -sp.oo)
    for found in (result, cdk.relax(problem).solve()):
        assert found.bound <= optimum + (1e-9 if found.evidence == "numerical" else 0)
    assert result.status != "optimal" or result.value == pytest.approx(float(optimum), abs=1e-6)


def test_irrational_coefficients_are_charged_where_they_can_be():
    area, volume = 2 * sp.pi * x * (x + y), sp.pi * x**2 * y
    least = float(6 * sp.pi * (500 / sp.pi) ** R(2, 3))
    for constraint, word in ((volume >= 1000, "checked"), (sp.Eq(volume, 1000), "numerical")):
        can = cdk.solve(cdk.Problem(area, [constraint, x >= 0, y >= 0]))
        assert (can.status, can.evidence, can.value) == ("optimal", word, pytest.approx(least, rel=1e-4))
    assert "irrational" in can.message and not cdk.enclose(cdk.Problem(x, [sp.Eq(x**2, sp.pi)])).proven


def test_numbers_at_the_ends_of_the_floats():
    tiny = cdk.solve(cdk.Problem(x**2 + y**2 + x * y + x**4 * y**2 / sp.Integer(10) ** 330))
    assert (tiny.status, tiny.value) == ("optimal", 0)
    huge = cdk.solve(cdk.Problem(-(x**400), cdk.box([x], 0, 10)))
    assert huge.status == "limit" and "range" in huge.message


def shown(result, folder):
    texts = [repr(result), result.message, result._repr_latex_(), cdk.latex(result)]
    for name in ("result.tex", "result.html"):
        cdk.write(result, folder / name)
        texts.append((folder / name).read_text(encoding="utf-8"))
    return texts


def test_a_numerical_result_says_so_and_never_speaks_of_proof(tmp_path, capsys):
    for result in (cdk.relax(FLAT).solve(), cdk.solve(FLAT), cdk.strengthen_iterative(FLAT, max_iterations=0)):
        assert result.evidence == "numerical" and result.bound == pytest.approx(5, rel=1e-4)
        for text in shown(result, tmp_path):
            assert "numerical" in text and not re.search("proven|proves|valid", text)
    cdk.write(FLAT, path := tmp_path / "flat.pop")
    for command in ("relax", "solve", "strengthen"):
        main([command, str(path)])
        assert not re.search("proven|proves|valid", text := capsys.readouterr().out) and "numerical" in text
        main([command, str(path), "--json"])
        assert json.loads(capsys.readouterr().out)["evidence"] == "numerical"


def test_every_result_shows_and_keeps_its_evidence(tmp_path):
    problem = two_variables()
    solution, result = cdk.relax(problem, 2).solve(), cdk.strengthen_iterative(problem)
    things = [solution, result, cdk.verify(result), cdk.solve(problem), cdk.enclose(problem), cdk.certify(solution)]
    for thing, word in zip(things, ["checked"] * 5 + ["exact"]):
        cdk.write(thing, path := tmp_path / "thing.json")
        assert thing.evidence == cdk.read(path).evidence == json.loads(path.read_text())["evidence"] == word
        assert word in thing._repr_latex_()
    assert result.sublevels[0].evidence == "numerical" and not result.sublevels[0].proven


def test_a_search_that_does_not_fit_keeps_its_point_and_bound():
    problem = random_box_qp(30, 1)
    optimum, tight = cdk.solve(problem), cdk.solve(problem, memory_limit=1e4)
    assert tight.status == "limit" and "memory_limit" in tight.message
    assert -math.inf < tight.bound <= optimum.value <= tight.value + 1e-3
    assert cdk.verify(cdk.strengthen_iterative(problem), memory_limit=1e4).verdict != "proven"
    with pytest.raises(cdk.SizeError, match="memory_limit"):
        cdk.enclose(problem, memory_limit=1e4)
    with pytest.raises(cdk.InputError, match="memory_limit"):
        cdk.solve(problem, memory_limit=0)


@pytest.mark.parametrize("count", [14, 25, 60])
def test_long_products_end_at_a_limit(count):
    v = sp.symbols(f"u0:{count}")
    result = cdk.solve(cdk.Problem(sp.Mul(*v), [*cdk.box(v, 0, None), sum(v) <= count], sense="max"), time_limit=2)
    assert result.status == "limit" and result.bound >= 1 >= result.value


@pytest.mark.parametrize(
    ("degree", "reach"), [(30, 10**12), (30, 10**100), (300, 10**100)], ids=["30", "30 far", "300"]
)
def test_no_overflow_reaches_the_user(degree, reach):
    problem = cdk.Problem(x**degree - degree * x, cdk.box([x], -reach, reach))
    result = cdk.solve(problem)
    assert (result.status, result.value, result.bound) == ("optimal", 1 - degree, 1 - degree)
    if degree < 100:
        assert cdk.relax(problem).block_sizes[0] == degree // 2 + 1
        with pytest.raises(cdk.SizeError, match="range of floating point"):
            cdk.relax(problem).to_picos()


def test_a_bound_from_roots_can_be_certified():
    solution = cdk.relax(cdk.Problem(x**10 - 9 * x**9 + x)).solve()
    certificate = cdk.certify(solution)
    assert certificate.verify() and float(certificate.bound) == pytest.approx(solution.bound, rel=1e-4)
