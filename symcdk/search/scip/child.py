"""The program that runs SCIP. It is started as a script, and imports nothing of symcdk, so that it starts quickly.

It reads (number, model or None, order) from its input, and lets that model search for one turn. It writes
("bound", bound) and ("point", values) as they come, and ("end", status, bound, nodes, work) after the turn.
"""

import math
import os
import pickle
import sys
import time
from collections.abc import Callable
from typing import Any

from pyscipopt import SCIP_EVENTTYPE, Eventhdlr, Model, quicksum
from pyscipopt.scip import Expr, Term

_NEWS = 0.05  # seconds between two bounds
# Work in estimated seconds: of a node, of an LP with more for each term, of its iteration with more for each row.
_PER_NODE, _PER_PROGRAM, _PER_TERM, _PER_ITERATION, _PER_ROW = 2e-4, 2e-4, 6e-7, 4e-5, 1.2e-8
_CLOSE = 1e-4  # a new point with so small a gap may end the search, which the parent decides
_PAUSED = ("userinterrupt", "totalnodelimit")


class _Search(Eventhdlr):
    def __init__(self, stated: dict[str, Any], send: Callable[..., None]) -> None:
        self._send, self._scip = send, Model()
        self._order: dict[str, Any] = {}
        self._work, self._counts, self._told, self._is_improved = 0.0, (0, 0), 0.0, False
        self._terms = len(stated["objective"]) + sum(len(terms) for terms, _ in stated["rows"])
        scip = self._scip
        scip.hideOutput()
        scip.setParams({"misc/catchctrlc": False, "limits/memory": stated["megabytes"]})
        self._variables = [
            scip.addVar(vtype="C" if not whole else "B" if (low, high) == (0, 1) else "I", lb=low, ub=high)
            for low, high, whole in zip(stated["lower"], stated["upper"], stated["integer"])
        ]
        for terms, equality in stated["rows"]:
            scip.addCons(self._sum(terms) == 0 if equality else self._sum(terms) >= 0)
        straight = self._sum([term for term in stated["objective"] if len(term[0]) < 2])
        self._curved = [term for term in stated["objective"] if len(term[0]) > 1]
        self._level = scip.addVar(lb=None) if self._curved else None  # SCIP's objective is linear
        if self._curved:
            scip.addCons(self._sum(self._curved) <= self._level)
        scip.setObjective(quicksum([straight, self._level]) if self._curved else straight)
        scip.includeEventhdlr(self, "turns", "ends a turn, and reports")

    def _sum(self, terms: list[tuple[tuple[int, ...], float]]) -> Any:
        return Expr({Term(*(self._variables[i] for i in monomial)): c for monomial, c in terms})

    def _bound(self) -> float:
        bound = self._scip.getDualbound()
        return math.copysign(math.inf, bound) if self._scip.isInfinity(abs(bound)) else bound

    def eventinit(self) -> None:
        kinds = SCIP_EVENTTYPE.NODESOLVED | SCIP_EVENTTYPE.BESTSOLFOUND | SCIP_EVENTTYPE.DUALBOUNDIMPROVED
        self._scip.catchEvent(kinds, self)

    def eventexec(self, event: Any) -> None:
        scip, kind = self._scip, event.getType()
        if kind == SCIP_EVENTTYPE.BESTSOLFOUND:
            best, self._is_improved = scip.getBestSol(), True
            self._send("point", [scip.getSolVal(best, variable) for variable in self._variables])
        elif kind & SCIP_EVENTTYPE.NODESOLVED:
            self._count_work()
            is_close = self._is_improved and scip.getGap() < _CLOSE
            if is_close or self._work >= self._order["work"] or self._bound() >= self._order["enough"]:
                scip.interruptSolve()
        elif time.monotonic() > self._told + _NEWS:
            self._told = time.monotonic()
            self._send("bound", self._bound())

    def _count_work(self) -> None:
        scip, before = self._scip, self._counts
        self._counts = scip.getNLPs(), scip.getNLPIterations() + scip.getNStrongbranchLPIterations()
        programs, iterations = (max(new - old, 0) for new, old in zip(self._counts, before))
        self._work += _PER_NODE + programs * (_PER_PROGRAM + _PER_TERM * self._terms)
        self._work += iterations * (_PER_ITERATION + _PER_ROW * (scip.getNLPRows() + scip.getNLPCols()))

    def _take(self, point: list[float]) -> None:
        scip = self._scip
        solution = scip.createOrigSol()
        for variable, value in zip(self._variables, point):
            scip.setSolVal(solution, variable, value)
        if self._level is not None:
            level = math.fsum(c * math.prod(point[i] for i in monomial) for monomial, c in self._curved)
            scip.setSolVal(solution, self._level, level)
        if scip.getStageName() == "PROBLEM":
            scip.addSol(solution)
        else:
            scip.trySol(solution, printreason=False)

    def turn(self, order: dict[str, Any]) -> bool:
        """Says whether it can go on."""
        scip, self._order, self._work = self._scip, order, 0.0
        if order["point"] is not None:
            self._take(order["point"])
        self._is_improved = False
        scip.setParams({"limits/totalnodes": order["nodes"]})
        scip.optimize()
        status = "paused" if scip.getStatus() in _PAUSED else scip.getStatus()
        self._send("end", status, self._bound(), scip.getNTotalNodes(), self._work)
        return status == "paused"


def main() -> None:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # SCIP's LP solver prints past its message handler

    def send(*message: Any) -> None:
        try:
            pickle.dump(message, answers)
            answers.flush()
        except OSError:  # the parent has gone
            os._exit(1)

    searches: dict[int, _Search] = {}
    send("ready")
    while True:
        number, stated, order = pickle.load(sys.stdin.buffer)  # raises if the parent has gone
        if stated:
            searches[number] = _Search(stated, send)
        if not searches[number].turn(order):
            del searches[number]


if __name__ == "__main__":
    main()
