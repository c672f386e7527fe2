"""A minimization over numbered variables, as exact polynomials: a whole problem, or an independent part of one."""

from __future__ import annotations

from dataclasses import dataclass

from ..algebra.polynomial import Polynomial
from .facts import Facts, domain_rows, domains_of, gather
from .problem import Problem, Row


@dataclass(frozen=True)
class Part:
    indices: list[int]  # of its variables, among those of the whole
    objective: Polynomial
    rows: list[Row]
    domains: dict[int, str]
    exact: bool  # no coefficient is a rounded irrational number

    @staticmethod
    def of(problem: Problem) -> Part:
        objective = problem._objective if problem.sense == "min" else -problem._objective
        return Part(
            list(range(len(problem.variables))), objective, list(problem._rows), domains_of(problem), problem._exact
        )

    @property
    def all_rows(self) -> list[Row]:
        """With the equalities of the binary and spin variables."""
        return [*domain_rows(self.domains), *self.rows]

    def facts(self) -> Facts:
        return gather(len(self.indices), self.rows, self.domains)
