"""Christoffel polynomials: Λ(x) = v(x)ᵀ·M⁻¹·v(x), as exact sums of squares."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from .. import _arguments
from .. import _tolerances as tol
from .._display import Displayed, listed
from .._errors import InputError
from ..algebra import decimals
from ..algebra.polynomial import Polynomial
from ..algebra.symbolic import as_expression, as_fraction, rational, sum_of_squares, to_expression
from . import spectral
from .moments import Moments, as_points
from .squares import Squares
from .sublevel import Cut, SublevelSet

KERNEL_RULES = ("sum", "each")


def christoffel(
    moments: Moments,
    degree: int = 1,
    *,
    variables: Any = None,
    beta: float | None = None,
    digits: int | None = None,
    kernel_threshold: float | None = None,
) -> Christoffel:
    """The Christoffel polynomial of the moments. It has degree 2·degree; `degree` is the paper's d_c.

    >>> x, y = sympy.symbols("x y")
    >>> christoffel(Moments.uniform({x: (0, 1), y: (0, 1)}, 1)).expr
    3*(2*x - 1)**2 + 3*(2*y - 1)**2 + 1

    `variables` picks a marginal or a clique. `beta` regularizes, and eigenvalues up to `kernel_threshold` form the
    kernel: by default 1e-5 and 1e-3 for a solver's moments or a matrix of floats, and 0 for the invertible matrix of
    a true measure. Numeric moments are rounded to `digits` places: by default 6, and more for a wide spectrum.
    """
    _arguments.instance("moments", moments, Moments, "pass `solution.moments`, or make them with Moments.from_matrix")
    degree, indices = moments._checked(degree, "degree"), moments._indices(variables)
    beta_given = None if beta is None else _arguments.real("beta", beta, 0, math.inf)
    if digits is not None and _arguments.whole("digits", digits, 1) > 15:
        raise InputError(f"digits is {digits}, but floats hold only 15: lower it.")
    threshold = None if kernel_threshold is None else _arguments.real("kernel_threshold", kernel_threshold, 0)
    if moments.exact:
        matrix, frame = moments._matrix(indices, degree), moments._data.frame.select(indices)
        regular, kernel, used = spectral.exact(
            matrix, degree, frame, None if beta is None else as_fraction(beta, "beta")
        )
        spectrum = np.linalg.eigvalsh(matrix.astype(float))[::-1]
        return Christoffel(tuple(moments.variables[i] for i in indices), regular, kernel, used, spectrum)
    return of_numeric(moments, indices, degree, beta_given, threshold, digits)


def of_numeric(
    moments: Moments,
    indices: Sequence[int],
    degree: int,
    beta: float | None,
    threshold: float | None,
    digits: int | None,
) -> Christoffel:
    data = moments._data
    # With no threshold in play the polynomial is the same in every frame, and the samples' own is the most accurate.
    frame = (data.ruler if data.noisy or beta or threshold else data.frame).select(indices)
    if threshold is None:
        threshold = tol.KERNEL_EIGENVALUE if data.noisy else 0.0
    used = (tol.BETA_ITERATIVE if data.noisy else 0.0) if beta is None else beta
    regular, kernel, spectrum = spectral.numeric(
        moments._matrix(indices, degree, frame), degree, frame, used, threshold, digits
    )
    if beta is None and len(kernel):
        used = tol.BETA_ITERATIVE
    return Christoffel(tuple(moments.variables[i] for i in indices), regular, kernel, decimals.shortest(used), spectrum)


class Christoffel(Displayed):
    """Λ = Σ wᵢ·pᵢ², summed outside the kernel of the moment matrix. Get one from `christoffel`.

    SymPy's functions take it as they take its `expr`, and calling it evaluates it in NumPy.
    """

    def __init__(
        self, variables: tuple[sp.Expr, ...], regular: Squares, null: Squares, beta: Fraction, spectrum: np.ndarray
    ) -> None:
        self._variables, self._regular, self._null, self._beta = variables, regular, null, beta
        self._spectrum = spectrum

    @property
    def variables(self) -> tuple[sp.Expr, ...]:
        return self._variables

    @property
    def degree(self) -> int:
        """Of the pᵢ; Λ has twice this degree."""
        return self._regular.degree

    @property
    def beta(self) -> sp.Rational:
        return rational(self._beta)

    @property
    def rank(self) -> int:
        """The number of eigenvalues outside the kernel."""
        return len(self._regular)

    @property
    def spectrum(self) -> np.ndarray:
        """The eigenvalues of the moment matrix, from the largest down, in the units where the thresholds apply."""
        return self._spectrum.copy()

    @cached_property
    def squares(self) -> tuple[tuple[sp.Rational, sp.Expr], ...]:
        """The pairs (wᵢ, pᵢ)."""
        return tuple((rational(weight), to_expression(p, self._variables)) for weight, p in self._regular.terms)

    @cached_property
    def expr(self) -> sp.Expr:
        return sum_of_squares(self._regular.terms, self._variables)

    @cached_property
    def kernel(self) -> tuple[sp.Expr, ...]:
        """The polynomials in the kernel of the moment matrix, which (nearly) vanish on the support."""
        return tuple(to_expression(p, self._variables) for _, p in self._null.terms)

    @cached_property
    def _expanded(self) -> sp.Expr:
        return to_expression(Polynomial.sum(p.squared() * weight for weight, p in self._regular.terms), self._variables)

    @cached_property
    def gradient(self) -> sp.ImmutableMatrix:
        """A column, exact and expanded."""
        return sp.ImmutableMatrix([self._expanded.diff(variable) for variable in self._variables])

    @cached_property
    def hessian(self) -> sp.ImmutableMatrix:
        return sp.ImmutableMatrix(self.gradient.jacobian(self._variables))

    def darboux(self, other: Any) -> sp.Expr:
        """The Christoffel-Darboux kernel K(x, other) = Σ wᵢ·pᵢ(x)·pᵢ(other); `other` is symbols or numbers."""
        if isinstance(other, (sp.Expr, int, float)):
            other = [other]
        values = [as_expression(value, "A second argument") for value in other]
        if len(values) != len(self._variables):
            raise InputError(
                f"There are {len(values)} second arguments: give one for each of {listed(self._variables)}."
            )
        return sp.Add(
            *(sp.Mul(w, p, to_expression(q, values)) for (w, p), (_, q) in zip(self.squares, self._regular.terms))
        )

    def __call__(self, points: Any) -> Any:
        """At one point, or at an array of them whose last axis is the variables, or at a mapping from symbols."""
        values = self._regular(as_points(points, self._variables))
        return values if values.ndim else float(values)

    def sublevel(self, level: Any, *, kernel: str = "sum") -> SublevelSet:
        """The set Λ <= level (the paper's γ), within which the r kernel polynomials stay small.

        With `kernel="sum"` their squares add up to at most r·β; with "each", each is at most β.
        """
        _arguments.choice("kernel", kernel, KERNEL_RULES)
        exact = as_fraction(level, "level")
        if exact <= 0:
            raise InputError(f"level must be positive, not {level}: a Christoffel polynomial is at least about 1.")
        return SublevelSet([cut_of(self, exact, kernel)])

    def _sympy_(self) -> sp.Expr:
        return self.expr

    def _latex(self, printer: Any) -> str:
        return printer._print(self.expr)

    _pretty = _numpycode = _pythoncode = _lambdacode = _mpmathcode = _latex

    def __repr__(self) -> str:
        return (
            f"<Christoffel in {listed(self._variables)}: degree {self.degree}, rank {self.rank}, "
            f"kernel {len(self._null)}, spectrum {listed(f'{value:.3g}' for value in self._spectrum)}>"
        )


class Parts(NamedTuple):
    """What a Christoffel polynomial is made of, for the layers that compute with it."""

    regular: Squares
    null: Squares  # of the kernel
    beta: Fraction
    spectrum: np.ndarray

    @property
    def mean_value(self) -> float:
        """L_y(Λ), which is about the rank."""
        values = self.spectrum[: len(self.regular)]
        return float((values / (values + float(self.beta))).sum())


def parts_of(polynomial: Christoffel) -> Parts:
    return Parts(polynomial._regular, polynomial._null, polynomial._beta, polynomial._spectrum)


def cut_of(polynomial: Christoffel, level: Fraction, kernel: str) -> Cut:
    regular, null, beta, _ = parts_of(polynomial)
    limits = [(regular, level)]
    if kernel == "each":
        limits += [(null.part(i), beta) for i in range(len(null))]
    elif len(null):
        limits.append((null, len(null) * beta))
    return Cut(polynomial, kernel, tuple(limits))
