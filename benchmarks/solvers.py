"""The general solvers on relaxations of order 2 and 3: the figures behind the choice that "auto" makes.

SDPA is called directly on the same SDP. A cell is the time in seconds, with the relative error of the value
where that is above 1e-6.
"""

import warnings
from collections.abc import Callable

import common
import numpy as np
import sympy as sp
from scipy import sparse

import symcdk as cdk
from symcdk.relaxation.relaxation import program_of
from symcdk.sdp.program import Program, Rows


def matrix_of(program: Program) -> sparse.csc_matrix:
    """The inequalities and blocks as rows over the unknowns in use; the first column is the constant."""
    parts = [program.inequalities]
    parts += [Rows.uniform(block.index.reshape(len(block.weights), -1).T, block.weights) for block in program.blocks]
    rows = Rows.joined(parts)
    return sparse.csc_matrix((rows.value, (rows.row, rows.column)), (rows.count, len(program.cost)))[:, program.used]


def sdpa(program: Program) -> float:
    import sdpap
    from sdpap.sdpacall import solve_sdpa

    matrix, cost = matrix_of(program), program.cost[program.used]
    cone = sdpap.SymCone(l=program.inequalities.count, s=tuple(block.size for block in program.blocks))
    size = np.abs(cost[1:]).max()
    options = sdpap.param({"print": "no", "numThreads": 1, "epsilonStar": 1e-8, "epsilonDash": 1e-8})
    with common.silenced(), warnings.catch_warnings(action="ignore"):
        y = solve_sdpa(-matrix[:, 1:].T, sparse.csc_matrix(-cost[1:, None] / size), matrix[:, :1], cone, options)[1]
    return float(cost @ np.append(1, y.toarray()))


def chain(cliques: int, size: int) -> cdk.Problem:
    n = cliques * (size - 1) + 1
    matrix = np.zeros((n, n))
    for k in range(cliques):
        span = slice(k * (size - 1), k * (size - 1) + size)
        matrix[span, span] += common.random_data(size, k)[0]
    return common.box_qp(matrix, common.random_data(n)[1])


def compare() -> None:
    def box(n: int) -> cdk.Problem:
        return common.box_qp(*common.random_data(n))

    relaxations = {f"box QP, n = {n}": cdk.relax(box(n), 2) for n in (3, 5, 6, 8, 10)}
    relaxations["box QP, n = 4, order 3"] = cdk.relax(box(4), 3)
    relaxations["30 cliques of 3"] = cdk.relax(chain(30, 3), 2, sparsity="correlative")
    relaxations["10 cliques of 6"] = cdk.relax(chain(10, 6), 2, sparsity="correlative")
    variables = sp.symbols("x1:101")
    relaxations["Rosenbrock, n = 100"] = cdk.relax(cdk.Problem(1 + common.rosenbrock(100), cdk.box(variables, -2, 2)))
    common.header("relaxation", "moments", "Clarabel", "CVXOPT", "QICS", "SCS", "SDPA", '"auto" takes')
    for name, relaxation in relaxations.items():
        program, automatic = program_of(relaxation), relaxation.solve()
        moments = int(program.used.sum())
        calls: list[Callable[[], float] | None] = [
            (lambda r=relaxation, s=solver: r.solve(s).bound) if solver != "cvxopt" or moments < 1100 else None
            for solver in ("clarabel", "cvxopt", "qics", "scs")
        ]
        cells = []
        for call in [*calls, lambda p=program: sdpa(p)]:
            seconds, value = common.timed(call, 3 if moments < 300 else 1) if call else (None, automatic.bound)
            error = abs(value / automatic.bound - 1)
            cells.append("" if seconds is None else f"{seconds:.2g}" + (f" ({error:.0e})" if error > 1e-6 else ""))
        common.row(name, moments, *cells, automatic.solver)


if __name__ == "__main__":
    common.run(__doc__, {"solvers": compare})
