import io
import itertools
import sys

import numpy as np
import pytest
import sympy as sp
from problems import power_flow, random_box_qp, two_balls

import symcdk as cdk
from symcdk._deadline import Deadline
from symcdk.relaxation import attempts, splitting
from symcdk.relaxation.relaxation import scaled_of
from symcdk.relaxation.scheme import Scheme
from symcdk.sdp import interior
from symcdk.sdp.check import judge
from symcdk.sdp.cholesky import SparseCholesky


def rosenbrock_on_balls(n):
    v = sp.symbols(f"x1:{n + 1}")
    objective = 1 + sum(100 * (b - a**2) ** 2 + (1 - b) ** 2 for a, b in itertools.pairwise(v))
    return cdk.Problem(objective, [sum(t**2 for t in v[k : k + 20]) <= 1 for k in range(0, n, 20)])


def test_the_published_value_needs_no_option_but_the_order():
    """Wang, Magron, Lasserre and Mai, "CS-TSSOS"."""
    relaxation = cdk.relax(rosenbrock_on_balls(100), 2)
    solution = relaxation.solve()
    assert (solution.bound, solution.evidence) == (pytest.approx(97.436, abs=5e-4), "checked")
    assert solution.sparsity == "correlative+term" and "chordal closure" in solution.message
    assert "does not fit" in repr(relaxation)


def test_each_fallback_is_taken_only_where_the_one_before_does_not_fit():
    problem = rosenbrock_on_balls(10)
    textbook = cdk.relax(problem)
    terms = cdk.relax(problem, memory_limit=textbook.estimated_memory / 10)
    minimal = cdk.relax(problem, memory_limit=terms.estimated_memory * 0.9)
    assert [(r.order, "term" in r.sparsity) for r in (textbook, terms, minimal)] == [(2, 0), (2, 1), ("minimal", 0)]
    assert 'order="minimal"' in minimal.solve().message and "fit" not in repr(textbook)
    optimum = cdk.solve(problem).value
    assert all(optimum - 1e-4 < relaxation.solve().bound <= optimum for relaxation in (terms, minimal))
    for options in ({"order": 2}, {"sparsity": "dense"}):
        with pytest.raises(cdk.SizeError, match="memory_limit"):
            cdk.relax(problem, **options, memory_limit=terms.estimated_memory * 0.9)


@pytest.mark.parametrize("count", [14, 18, 20])
def test_a_long_product_is_refused_before_it_is_centred(count, monkeypatch):
    v = sp.symbols(f"u0:{count}")
    monkeypatch.setattr(Scheme, "plan", lambda *_: pytest.fail("it was planned"))
    with pytest.raises(cdk.SizeError, match="minimal relaxation is too large"):
        cdk.relax(cdk.Problem(sp.Mul(*v), cdk.box(v, 0, 1)))


def test_a_time_limit_skips_a_stand_in_that_takes_longer_to_plan(monkeypatch):
    v = sp.symbols("u0:10")
    monkeypatch.setattr(splitting, "by_terms", lambda *_: pytest.fail("it was planned"))
    for call in (cdk.enclose, cdk.strengthen_iterative):
        with pytest.raises(cdk.SizeError, match="memory_limit"):
            call(cdk.Problem(sp.Mul(*v), cdk.box(v, 0, 1)), time_limit=1)


def test_a_relaxation_that_was_accepted_finds_a_solver_that_fits():
    v = sp.symbols("u0:6")
    problem, options = cdk.Problem(sp.Mul(*v), cdk.box(v, 0, 1)), {"sparsity": "term", "closure": "chordal"}
    roomy = cdk.relax(problem, **options)
    sizes = [roomy.estimated_memory]
    with pytest.raises(cdk.SizeError):
        while True:
            tight = cdk.relax(problem, **options, memory_limit=0.9 * sizes[-1])
            sizes.append(tight.estimated_memory)
    assert len(sizes) > 1 and tight.solve().bound == pytest.approx(roomy.solve().bound, abs=1e-5)


def test_a_stand_in_that_defeats_the_solver_gives_way_to_the_minimal_relaxation(monkeypatch):
    solve = attempts.solve_assured

    def out_of_time_on_terms(scaled, solver, deadline, **options):
        return solve(scaled, solver, deadline.share(0.0) if scaled.scheme.term_steps else deadline, **options)

    monkeypatch.setattr(attempts, "solve_assured", out_of_time_on_terms)
    problem = power_flow()
    relaxation = cdk.relax(problem, memory_limit=3e7)
    solution = relaxation.solve(time_limit=1000)
    assert (relaxation.order, solution.order, solution.status) == (2, "minimal", "optimal")
    assert cdk.strengthen_iterative(problem, memory_limit=3e7, time_limit=1000).order == "minimal"
    assert cdk.relax(problem, 2, memory_limit=3e7).solve(time_limit=1000).order == 2


def test_estimates_grow_with_the_relaxation_and_show_before_a_solve():
    small, large = (cdk.relax(random_box_qp(n, 0), 2) for n in (4, 12))
    assert 0 < small.estimated_time < large.estimated_time and small.estimated_memory < large.estimated_memory < 4e9
    assert " MB and " in repr(large) and "a solve needs" in large._repr_latex_()


def test_progress_shows_only_when_asked(monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream := io.StringIO())
    cdk.relax(two_balls()).solve()
    assert stream.getvalue() == ""
    cdk.relax(two_balls()).solve(progress=True)
    assert "relax: solving with" in stream.getvalue()


def test_the_gram_form_agrees_with_clarabel():
    relaxation = cdk.relax(rosenbrock_on_balls(40), 2)
    scaled = scaled_of(relaxation)
    verdict = judge(scaled.plain.program, interior.solve_by_grams(scaled.plain.program, Deadline()))
    assert scaled.outer(verdict.bound) == pytest.approx(relaxation.solve("clarabel").bound, rel=1e-5)


def test_the_sparse_cholesky_solves_as_numpy_does():
    rng = np.random.default_rng(0)
    factor = np.eye(40) + np.tril(rng.normal(size=(40, 40)) * (rng.random((40, 40)) < 0.05), -1)
    matrix, right = factor @ factor.T, rng.normal(size=40)
    columns, rows = np.nonzero(np.tril(matrix).T)
    solve = SparseCholesky(rows, columns)(matrix[rows, columns])
    assert solve(right) == pytest.approx(np.linalg.solve(matrix, right), rel=1e-6)
