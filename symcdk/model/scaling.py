"""A position and a size for variables that have no bounds, read off the coefficients."""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from ..algebra import decimals
from ..algebra.frame import Frame
from ..algebra.polynomial import Monomial, Polynomial

_FAR = 8  # a shift costs sparsity, so it is made only if it is this many times the variable's size
_CENTER_DIGITS = 12


def _least_squares(rows: list[dict[int, float]], targets: list[float], count: int) -> np.ndarray:
    """The solution of least norm, after the columns are brought to one size."""
    from scipy.sparse import csr_array
    from scipy.sparse.linalg import lsqr

    owner = [r for r, row in enumerate(rows) for _ in row]
    columns, values = np.array([c for row in rows for c in row]), np.array([v for row in rows for v in row.values()])
    if not len(values) or not any(targets) or not np.isfinite(targets).all():
        return np.zeros(count)
    norms = np.sqrt(np.bincount(columns, values**2, count))
    norms[norms == 0] = 1.0
    matrix = csr_array((values / norms[columns], (owner, columns)), shape=(len(rows), count))
    if len(rows) * count <= 100_000:
        return np.linalg.lstsq(matrix.toarray(), targets, rcond=1e-12)[0] / norms
    return lsqr(matrix, np.array(targets), atol=1e-13, btol=1e-13, iter_lim=200)[0] / norms


def _slopes(polynomial: Polynomial, free: set[int]) -> dict[Monomial, dict[int, float]]:
    """How fast each coefficient moves when a free variable is shifted."""
    slopes: dict[Monomial, dict[int, float]] = {}
    for monomial, c in polynomial.numerators.items():
        for i in free.intersection(monomial):
            at = monomial.index(i)
            slopes.setdefault(monomial[:at] + monomial[at + 1 :], {})[i] = (
                monomial.count(i) * c / polynomial.denominator
            )
    return slopes


def _centers(polynomials: Sequence[Polynomial], free: set[int], count: int) -> np.ndarray:
    """The shift that best cancels the terms just below the leading ones, as completing a square does."""
    rows, targets = [], []
    for position, polynomial in enumerate(polynomials):
        slopes = _slopes(polynomial, free)
        divisors, pending = set(slopes), list(slopes)
        deep: set[Monomial] = set()  # two or more steps below a term: not linear in the shift
        while pending:
            monomial = pending.pop()
            below = {monomial[:k] + monomial[k + 1 :] for k in map(monomial.index, free.intersection(monomial))}
            deep |= below
            pending += below - divisors
            divisors |= below
        for monomial, row in slopes.items():
            size = max(map(abs, row.values()))
            if monomial not in deep and (monomial or position) and size > 1e-150:  # f's constant means nothing
                rows.append({i: value / size for i, value in row.items()})
                targets.append(-float(polynomial.coefficient(monomial)) / size)
    return _least_squares(rows, targets, count)


def sizes(polynomials: Sequence[Polynomial], free: set[int], known: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """The sizes that bring the terms of each polynomial closest to one magnitude, in logarithms.

    The first polynomial is the objective. `known` has the sizes of the variables that are not free, and `shift` what
    the polynomials were shifted by: terms that its rounding left behind are passed over.
    """
    rows, targets, count = [], [], len(known)
    logs = np.log(known).tolist()
    for position, polynomial in enumerate(polynomials):
        slopes = _slopes(polynomial, free) if shift.any() else {}
        terms = []
        for monomial, c in polynomial.numerators.items():
            size = abs(c / polynomial.denominator)
            noise = 10.0 ** (2 - _CENTER_DIGITS) * sum(abs(v * shift[i]) for i, v in slopes.get(monomial, {}).items())
            if size > noise and (monomial or position):
                terms.append((monomial, math.log(size) + sum(logs[i] for i in monomial if i not in free)))
        if len(terms) > 1 and free & polynomial.variables:
            mean = sum(log for _, log in terms) / len(terms)
            for monomial, log in terms:
                # A linear constraint's constant is often a stand-in for infinity, so it only breaks ties.
                weight = 0.01 if not monomial and polynomial.degree == 1 and polynomial.numerators[()] > 0 else 1.0
                rows.append({count + position: weight, **{i: monomial.count(i) for i in free.intersection(monomial)}})
                targets.append(weight * (mean - log))
    if not rows:
        return np.ones(count)
    anchors = [{i: 1e-4} for i in sorted(free)]  # a size that nothing determines is 1
    solution = _least_squares(rows + anchors, targets + [0.0] * len(anchors), count + len(polynomials))
    return np.exp(np.clip(solution[:count], -60, 60))


def origins(
    shaping: Sequence[Polynomial], half_spaces: Sequence[Polynomial], start: Frame, free: set[int], known: np.ndarray
) -> list[Fraction]:
    """For each free variable that lives far from 0, a round number near it; 0 for the others.

    The search begins at `start`. The half-spaces say little of where a variable lives, but do set its size.
    """
    moves = _centers([start.substitute(p) for p in shaping], free, len(known)).tolist()
    exact = tuple(c + decimals.rounded(move, _CENTER_DIGITS) for c, move in zip(start.center, moves))
    if not any(exact[i] for i in free):
        return list(exact)
    frame = Frame(exact, start.radius)
    spread = sizes([frame.substitute(p) for p in (*shaping, *half_spaces)], free, known, np.array(moves))
    return [c if abs(c) > _FAR * size else Fraction(0) for c, size in zip(exact, spread.tolist())]
