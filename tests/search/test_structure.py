"""What the search makes of sparsity, symmetry, integers and many cuts."""

import itertools

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from problems import random_box_qp, random_polynomial, violation, x, y, z

import symcdk as cdk
from symcdk._deadline import Deadline
from symcdk.model import enumeration
from symcdk.model.local import LocalSearch
from symcdk.model.system import System
from symcdk.relaxation import polygons
from symcdk.relaxation.boxes import BoxRelaxations
from symcdk.relaxation.cuts import Cuts, separate, separate_polygons
from symcdk.sdp import admm, check, conic_route, interior
from symcdk.sdp.program import Dual
from symcdk.sdp.scalars import Scalars
from symcdk.search import cutting, many_cuts
from symcdk.search.symmetry import halved

seeds = st.integers(0, 10**6)


def corners(count):
    return 1.0 - 2 * (np.arange(2**count)[:, None] >> np.arange(count) & 1)


def max_cut(count, seed, domain="spin"):
    weights = np.triu(np.random.default_rng(seed).integers(-3, 10, (count, count)), 1)
    v = sp.symbols(f"v0:{count}")
    s = v if domain == "spin" else [2 * b - 1 for b in v]
    cut = sp.Add(*(int(weights[i, j]) * (1 - s[i] * s[j]) / 2 for i, j in zip(*np.nonzero(weights))))
    signs = corners(count)
    best = (weights.sum() - np.einsum("si,si->s", signs @ weights, signs)).max() / 2
    return cdk.Problem(cut, sense="max", domains=dict.fromkeys(v, domain)), best


def root(problem):
    system = System.of(problem)
    near = system.near
    return BoxRelaxations(system, 4e9)((near.lower, near.upper), near.integer, np.zeros(system.count))


def assert_proves(problem, optimum, **options):
    result, sign = cdk.solve(problem, engine="moments", **options), 1 if problem.sense == "min" else -1
    assert result.status == "optimal" and result.evidence != "numerical" and result.engine == "moments"
    assert sign * (result.bound - optimum) <= 1e-9 * (1 + abs(optimum))
    assert result.value == pytest.approx(optimum, rel=1e-4, abs=1e-4) and violation(problem, result.point) <= 1e-7
    return result


@settings(max_examples=12)
@given(seeds, st.sampled_from(["spin", "binary"]))
def test_max_cut_by_splitting_against_enumeration(seed, domain):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cutting, "_SPLIT_AT_EASE", 0.0)
        problem, best = max_cut(15, seed, domain)
        assert assert_proves(problem, best).bound == best  # by whole units


def test_splitting_gives_way_where_the_gap_is_too_small_for_it(monkeypatch):
    problem, calls, advance = random_box_qp(20, 3), [], many_cuts.Rounds.advance
    optimum = cdk.solve(problem, gap=1e-9).value
    monkeypatch.setattr(cutting, "_SPLIT_AT_EASE", 0.0)
    monkeypatch.setattr(many_cuts.Rounds, "advance", lambda *arguments: calls.append(1) or advance(*arguments))
    assert assert_proves(problem, optimum, gap=1e-8, max_nodes=200).gap <= 1e-8 and calls


@settings(max_examples=8)
@given(seeds)
def test_splitting_approaches_the_interior_point_value_from_below(seed):
    local = root(random_box_qp(12, seed))
    base = local.compiled.program
    program = base.with_rows(separate(local, interior.solve(base).y, 80, 4e9).rows(local))
    value = check.judge(program, conic_route.clarabel(program, Deadline())).value
    zero = Dual([np.zeros((13, 13))], np.zeros(program.inequalities.count), np.zeros(program.equalities.count))
    iterate, bounds = admm.Iterate(np.eye(len(program.cost))[0], zero), []
    for iterations in (3, 30, 200, 800):
        iterate = admm.run(program, iterate, iterations, 0.3, Deadline())
        bounds.append(check.judge(program, iterate.answer).bound)
    assert max(bounds) <= value + 1e-6 and bounds[-1] == pytest.approx(value, rel=1e-3)


@settings(max_examples=10)
@given(seeds, st.sampled_from([1.0, 1e2]))
def test_polygons_hold_at_every_corner_whatever_the_moments(seed, size):
    local, rng = root(max_cut(9, 0)[0]), np.random.default_rng(seed)
    moments = size * rng.uniform(-1, 0.3, len(local.compiled.table))
    cuts = separate(local, moments, 50, 4e9)
    cuts = cuts + separate_polygons(local, moments, cuts, 50)
    found = separate_polygons(local, moments, cuts, 50)
    rows = found.rows(local)
    assert (rows(np.append(1.0, moments[1:])) < 0).all()
    assert size > 1 or set(np.count_nonzero(found.polygons, axis=1)) == {5, polygons.WIDTH}
    for corner in corners(9):
        assert rows(np.append(1.0, corner)[local.compiled.table.rows].prod(axis=1)).min() >= 0
    assert not len(found.without(found)) and len(found.without(Cuts.none())) == len(found)


@pytest.mark.parametrize(
    ("problem", "halves", "optimum"),
    [
        (cdk.Problem(x * y + y * z + x * z, cdk.box([x, y, z], -1, 1)), 1, -1),
        (cdk.Problem((x - 1) * (y - 2) + z, [*cdk.box([x], 0, 2), *cdk.box([y, z], 1, 3)]), 1, 0),
        (cdk.Problem(-(x**2) * y**2, [x**2 + y**2 <= 2]), 2, -1),
        (cdk.Problem(x * y, [sp.Eq(x + 2 * y, 0), x**2 + y**2 <= 5]), 1, -2),
        (cdk.Problem(x * y, [x + y >= 1, *cdk.box([x, y], -2, 2)]), 0, -2),
        (cdk.Problem(x * y, [x**2 + y**2 <= 2, x <= 0.5, y <= 0.5]), 0, -(7**0.5) / 4),
        (cdk.Problem(x * y, cdk.box([x, y], -2.5, 3), domains={x: "integer", y: "integer"}), 0, -6),
    ],
)
def test_only_a_true_symmetry_halves_the_box(problem, halves, optimum):
    system = System.of(problem)
    assert len(halved(system).part.rows) - len(system.part.rows) == halves
    assert_proves(problem, optimum)


@settings(max_examples=25)
@given(seeds, st.integers(2, 17))
def test_enumeration_against_a_plain_loop(seed, at_once):
    rng, v = np.random.default_rng(seed), sp.symbols("v0:6")
    f, g = random_polynomial(rng, v, 4) + sp.prod(v), random_polynomial(rng, v, 2)
    problem = cdk.Problem(f, [sp.Eq(sum(v), 3) if seed % 2 else g + sum(v) >= 1], domains=dict.fromkeys(v, "binary"))
    points = [dict(zip(v, bits)) for bits in itertools.product((0, 1), repeat=6)]
    optimum = min((f.subs(p) for p in points if problem.constraints[0].subs(p)), default=np.inf)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(enumeration, "_AT_ONCE", at_once)
        bound, _ = enumeration.least(System.of(problem).near, Deadline())
    assert optimum - 1e-9 <= bound <= optimum


def test_a_sequence_of_least_autocorrelation():
    s = sp.symbols("s0:13")
    energy = sum(sum(a * b for a, b in zip(s, s[lag:])) ** 2 for lag in range(1, 13))
    assert_proves(cdk.Problem(energy, domains=dict.fromkeys(s, "spin")), 6)  # the Barker sequence


def test_a_long_chain_against_dynamic_programming():
    count, rng = 700, np.random.default_rng(0)
    links, pulls, v = rng.integers(-9, 10, count - 1) + 0.5, rng.integers(-9, 10, count), sp.symbols(f"v0:{count}")
    objective = sp.Add(*(int(p) * a for p, a in zip(pulls, v)), *(c * a * b for c, a, b in zip(links, v, v[1:])))
    best = np.array([0, pulls[0]])
    for link, pull in zip(links, pulls[1:]):
        best = np.array([best.min(), pull + min(best[0], best[1] + link)])
    result = cdk.solve(cdk.Problem(objective, cdk.box(v, 0, 1)), engine="moments")
    assert (result.status, result.evidence) == ("optimal", "checked") and result.bound <= best.min() == result.value


def test_linear_variables_get_no_line_and_both_solvers_agree():
    v = sp.symbols("v0:30")
    rows = [x * y + (k % 3 - 1) * x <= w - k / 10 for k, w in enumerate(v)]
    program = root(cdk.Problem(sum(v) - 40 * y, [*rows, *cdk.box([x, y, *v], -4, 4)])).compiled.program
    assert [block.size for block in program.blocks] == [3]
    scalars = Scalars.of(program)
    answers = scalars.restore(interior.solve(scalars.program)), conic_route.clarabel(program, Deadline())
    ours, theirs = (check.judge(program, answer).bound for answer in answers)
    assert ours == pytest.approx(theirs, abs=1e-6)


def test_a_convex_problem_is_not_branched_on():
    v = sp.symbols("v0:40")
    problem = cdk.Problem(sum(v), [a**2 + b**2 <= 2 for a, b in zip(v, v[1:] + v[:1])])
    assert assert_proves(problem, -40).nodes == 1


def test_the_sparse_local_solver_hangs_a_chain():
    """Unit links between two points at one height. At the minimum, the slopes of the links rise in equal steps."""
    count = 40
    across, down = ([0, *sp.symbols(f"{name}1:{count}"), end] for name, end in (("u", 30), ("v", 0)))
    links = [sp.Eq((across[k + 1] - across[k]) ** 2 + (down[k + 1] - down[k]) ** 2, 1) for k in range(count)]
    problem = cdk.Problem(sum(down), links, variables=[*across[1:-1], *down[1:-1]])
    system, share = System.of(problem), np.arange(1, count) / count
    start = system.near.frame.to_inner(np.append(30 * share, -5 * np.sin(np.pi * share)))
    u, v = (
        np.diff([0, *part, end])
        for part, end in zip(np.split(system.near.frame.to_outer(LocalSearch(system).polished(start)), 2), (30, 0))
    )
    assert np.hypot(u, v) == pytest.approx(1) and np.diff(v / u, 2) == pytest.approx(0, abs=1e-5) and v[0] < 0


@settings(max_examples=5)
@given(seeds)
def test_a_dive_finds_a_point_of_an_assignment_before_any_node(seed):
    size, rng = 6, np.random.default_rng(seed)
    b = np.array(sp.symbols(f"b0:{size * size}")).reshape(size, size)
    constraints = [sp.Eq(line.sum(), 1) for line in (*b, *b.T)]
    costs = rng.integers(1, 50, (size, size))
    problem = cdk.Problem(
        (costs * b).sum(), constraints, variables=list(b.flat), domains=dict.fromkeys(b.flat, "binary")
    )
    search, near = LocalSearch(system := System.of(problem)), system.near
    point = search.dived(np.full(size * size, 0.5), (near.lower, near.upper), rng, Deadline())
    assert search.feasible(point)
    assert point @ costs.ravel() == min(
        costs[range(size), order].sum() for order in itertools.permutations(range(size))
    )


def test_a_bound_that_hides_behind_an_integer_leaves_the_point_checked():
    """0.000338983050847458 is a rounded 1/2950, so the row ends a hair before the stated bound."""
    b, on = sp.symbols("b on")
    constraints = [0.000338983050847458 * x <= on, sp.Eq(on, b), sp.Eq(y**2, x), *cdk.box([x, y, on], 0, 2950)]
    assert_proves(cdk.Problem(b - y, constraints, domains={b: "binary"}), 1 - 2950**0.5)


def test_a_power_that_is_zero_fixes_its_variable():
    assert assert_proves(cdk.Problem(x * y + y + z * x, [sp.Eq(x**2, 0), y**2 + z**2 <= 1]), -1).point[x] == 0
