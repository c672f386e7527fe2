"""The sparse test functions of Wang, Magron, Lasserre and Mai, "CS-TSSOS", with no option but the order.

Times run from the SymPy expressions to the bound.
"""

from collections.abc import Sequence
from functools import partial

import common
import sympy as sp

import symcdk as cdk

Symbols = Sequence[sp.Symbol]


def rosenbrock(x: Symbols) -> sp.Expr:
    return 1 + sp.Add(*(100 * (x[i] - x[i - 1] ** 2) ** 2 + (1 - x[i]) ** 2 for i in range(1, len(x))))


def broyden_tridiagonal(x: Symbols) -> sp.Expr:
    return sp.Add(*(((3 - 2 * b) * b - a - 2 * c + 1) ** 2 for a, b, c in zip([0, *x], x, [*x[1:], 0])))


def chained_wood(x: Symbols) -> sp.Expr:
    def piece(a: sp.Symbol, b: sp.Symbol, c: sp.Symbol, d: sp.Symbol) -> sp.Expr:
        valleys = 100 * (b - a**2) ** 2 + (1 - a) ** 2 + 90 * (d - c**2) ** 2 + (1 - c) ** 2
        return valleys + 10 * (b + d - 2) ** 2 + (b - d) ** 2 / 10

    return 1 + sp.Add(*(piece(*x[i : i + 4]) for i in range(0, len(x) - 3, 2)))


def broyden_banded(x: Symbols) -> sp.Expr:
    def residual(i: int) -> sp.Expr:
        band = [*x[max(0, i - 5) : i], *x[i + 1 : i + 2]]
        return x[i] * (2 + 5 * x[i] ** 2) + 1 - sum((1 + t) * t for t in band)

    return sp.Add(*(residual(i) ** 2 for i in range(len(x))))


PUBLISHED = {
    rosenbrock: ("97.436", "988.24"),
    broyden_tridiagonal: ("79.834", "808.83"),
    chained_wood: ("1485.8", "15155"),
}


def solved(objective: sp.Expr, constraints: Sequence[sp.Rel], order: int) -> cdk.Solution:
    return cdk.relax(cdk.Problem(objective, constraints), order).solve()


def balls() -> None:
    """With a unit ball on each 20 consecutive variables."""
    common.header("function", "n", "published", "bound", "evidence", "built", "seconds", "ratio to n = 100")
    for function, values in PUBLISHED.items():
        times = []
        for n, published in zip((100, 1000), values):
            x = sp.symbols(f"x1:{n + 1}")
            constraints = [sum(t**2 for t in x[i : i + 20]) <= 1 for i in range(0, n, 20)]
            seconds, found = common.timed(partial(solved, function(x), constraints, 2), 2 if n == 100 else 1)
            times.append(seconds)
            figures = published, f"{found.bound:.8g}", found.evidence, found.sparsity, seconds, seconds / times[0]
            common.row(function.__name__, n, *figures)


def wood_point() -> None:
    """The published 15155 is no bound to its last digit: a feasible point has less."""
    x = sp.symbols("x1:1001")
    problem = cdk.Problem(chained_wood(x), [sum(t**2 for t in x[i : i + 20]) <= 1 for i in range(0, 1000, 20)])
    common.header("bound", "value of a feasible point")
    result = cdk.strengthen_iterative(problem, 2, max_iterations=0)
    common.row(f"{result.bound:.9g}", f"{result.value:.9g}")


def banded() -> None:
    """The minimum is 0. Written as squares it shows that floor at once, so it is also given expanded."""
    common.header("form", "bound", "evidence", "status", "built", "seconds")
    objective = broyden_banded(sp.symbols("x1:101"))
    for form, expression in (("squares", objective), ("expanded", sp.expand(objective))):
        seconds, found = common.timed(partial(solved, expression, [], 3))
        common.row(form, found.bound, found.evidence, found.status, found.sparsity, seconds)


if __name__ == "__main__":
    common.run(__doc__, {"balls": balls, "wood_point": wood_point, "banded": banded})
