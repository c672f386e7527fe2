"""A minimization over numbered variables, as exact polynomials: a whole problem, or an independent part of one."""

from __future__ import annotations

from dataclasses import dataclass

from .._evidence import CHECKED, NUMERICAL, NUMERICAL_BOUND, NUMERICAL_DATA, weakest
from ..algebra.polynomial import Polynomial
from .facts import Facts, domain_rows, domains_of, gather
from .irrational import bracket
from .problem import Problem, Row, polynomials_of


@dataclass(frozen=True)
class Part:
    indices: list[int]  # of its variables, among those of the whole
    objective: Polynomial
    rows: list[Row]
    domains: dict[int, str]
    exact: bool = True  # its bounds hold for the user's problem; else irrational coefficients were merely rounded
    inner: Part | None = None  # with irrational coefficients: the problem whose points are the user's

    @staticmethod
    def of(problem: Problem) -> Part:
        indices, domains = list(range(len(problem.variables))), domains_of(problem)
        objective, rows, exact = polynomials_of(problem)
        if exact:
            return Part(indices, objective if problem.sense == "min" else -objective, list(rows), domains)
        outer, inner = bracket(problem)
        return Part(indices, *outer, domains, inner is not None, inner and Part(indices, *inner, domains))

    def reported(self, word: str) -> str:
        """The evidence for the user's problem, given that for this one."""
        return NUMERICAL if not self.exact else weakest(word, CHECKED) if self.inner else word

    @property
    def caution(self) -> str:
        """Why a bound on it is numerical."""
        return NUMERICAL_BOUND if self.exact else NUMERICAL_DATA

    @property
    def all_rows(self) -> list[Row]:
        """With the equalities of the binary and spin variables."""
        return [*domain_rows(self.domains), *self.rows]

    def facts(self) -> Facts:
        return gather(len(self.indices), self.rows, self.domains)
