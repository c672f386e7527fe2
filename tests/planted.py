"""Problems whose answer is known by construction, in awkward units, and the audit of a result against that answer.

The objective is a number plus terms that are nonnegative on the feasible set and vanish at a chosen point. Some
problems then get a contradiction, or a direction in which they fall without end. Nothing here uses symcdk's own
arithmetic.
"""

import math
import random
import re
from dataclasses import dataclass
from fractions import Fraction

import sympy as sp

import symcdk as cdk

R = sp.Rational
KINDS = ("squares", "far", "box", "active", "tangent", "redundant", "open", "integer", "infeasible", "unbounded")


@dataclass
class Planted:
    seed: int
    kind: str
    problem: cdk.Problem
    minimum: Fraction | float  # of the objective times `sign`; infinite if it is infeasible or unbounded
    point: list | None
    sign: int


class _Builder:
    """In variables of size 1."""

    def __init__(self, rng, kind):
        self.rng, count = rng, rng.choice([1, 2, 2, 2, 3, 3, 4])
        self.u = sp.symbols(f"u0:{max(count, 2 if kind in ('tangent', 'infeasible', 'open') else 1)}")
        self.integers = set(self.u[: rng.randint(1, count)]) if kind == "integer" else set()
        self.at = [sp.Integer(rng.randint(-4, 4)) if v in self.integers else self.decimal() for v in self.u]
        self.d = [v - a for v, a in zip(self.u, self.at)]
        self.terms, self.constraints, self.minimum = [], [], self.decimal() * rng.choice([0, 1, 1, 100])
        getattr(self, kind)()

    def decimal(self, low=-30, high=30):
        return R(self.rng.randint(low, high), self.rng.choice([1, 10, 10, 100]) if low < 0 else 10)

    def weight(self):
        return self.decimal(1, 40)

    def linear(self):
        slopes = [self.rng.randint(-3, 3) for _ in self.d]
        return sum(c * d for c, d in zip(slopes, self.d)) if any(slopes) else self.rng.choice(self.d)

    def vanishing(self):
        return self.linear() + self.rng.choice([0, 1, -1]) * self.rng.choice(self.d) * self.rng.choice(self.u)

    def bowl(self):
        self.terms += [self.weight() * d**2 for d in self.d]

    def bounds(self, share=1.0):
        """Returns the ones that are active."""
        active = []
        for v, a in zip(self.u, self.at):
            touched = self.rng.choice([0, 1, -1])
            for side in (1, -1):
                if self.rng.random() < share:
                    slack = side * (v - a) + (
                        0 if side == touched else self.weight() * self.rng.choice([1, 1, 1, 1000])
                    )
                    self.constraints.append(slack >= 0)
                    active += [slack] * (side == touched)
        return active

    def ball(self, normal, radius):
        """Nonnegative in the ball that touches the point, with this inward normal there."""
        return sum((radius * n) ** 2 - (d - radius * n) ** 2 for d, n in zip(self.d, normal))

    def normal(self):
        return [self.rng.choice([-2, -1, 1, 2, 3]) for _ in self.d]

    def squares(self):
        count = self.rng.randint(1, len(self.u) + 1)
        self.terms += [self.weight() * self.vanishing() ** 2 for _ in range(count)]
        self.terms += [self.linear() ** self.rng.choice([4, 6])] * (len(self.u) < 3 and self.rng.random() < 0.4)
        self.bounds(self.rng.choice([0, 0, 0.5, 1]))

    def far(self):
        """A shallow well near the origin hides the deep one."""
        self.u, far = self.u[:2], self.rng.choice([10, 50, 200, 1000])
        self.at = [far * self.rng.choice([-1, 1]) + a for a in self.at[:2]]
        well = sum((v - a) ** 2 for v, a in zip(self.u, self.at))
        self.terms.append(well * (1 + sum(v ** self.rng.choice([2, 4]) for v in self.u)))

    def box(self):
        active = self.bounds()
        self.terms += [self.weight() * self.rng.choice(active) * self.rng.choice([1, *active]) for _ in active * 2]
        self.terms += [self.vanishing() ** 2 for _ in range(self.rng.randint(not active, 2))]

    def active(self):
        for _ in range(self.rng.randint(1, len(self.u))):
            g = self.rng.choice([self.vanishing(), self.ball(self.normal(), self.weight())])
            equality = self.rng.random() < 0.4
            self.constraints.append(sp.Eq(g, 0) if equality else g >= 0)
            self.terms.append(
                g * (self.decimal() + self.rng.choice([0, 0, self.linear()]) if equality else self.weight())
            )
        self.bowl() if self.rng.random() < 0.7 else self.terms.append(self.linear() ** 2)
        self.bounds(self.rng.choice([0, 0.5, 1]))

    def tangent(self, gap=0):
        """A ball, and a ball or a half-space that touches it from inside or outside."""
        normal = self.normal()
        height, inner = sum(n * d for n, d in zip(normal, self.d)), self.ball(normal, self.weight())
        if gap or self.rng.random() < 0.6:  # the point is all that is left, so any objective has its minimum there
            other = self.rng.choice([-height, self.ball([-n for n in normal], self.weight())])
            self.constraints += [inner >= 0, other >= gap]
            self.terms.append(self.linear())
        else:
            self.constraints += [inner >= 0, height >= 0]
            self.terms.append(self.weight() * height)
        self.bounds(self.rng.choice([0, 0, 1]))

    def redundant(self):
        g, h = self.ball(self.normal(), self.weight()), self.vanishing()
        repeats = [
            self.weight() * g >= 0,
            g + h >= 0,
            sp.Eq(self.weight() * h, 0),
            sp.Eq(h * self.rng.choice(self.u), 0),
        ]
        self.constraints += [g >= 0, sp.Eq(h, 0), *self.rng.sample(repeats, 2), g >= -1]
        self.terms += [self.weight() * g, self.decimal() * h]
        self.bowl()

    def open(self):
        """The set of minimizers, or of feasible points, reaches to infinity."""
        walls = (
            [self.rng.choice([1, -1]) * d for d in self.d]
            if self.rng.random() < 0.6
            else [self.linear() for _ in self.d]
        )
        self.constraints += [wall >= 0 for wall in walls]
        for _ in range(self.rng.randint(1, 3)):
            first, second = self.rng.choice(walls), self.rng.choice(walls)
            self.terms.append(self.weight() * self.rng.choice([first, first * second, self.linear() ** 2]))

    def integer(self):
        penalty = 10 ** self.rng.choice([0, 4, 8, 12, 16])
        whole = [d for v, d in zip(self.u, self.d) if v in self.integers]
        self.terms.append(penalty * sum(self.rng.choice([-2, -1, 1, 3]) * d for d in whole) ** 2)
        self.terms += [self.weight() * d * (d - self.rng.choice([1, -1]) * (d in whole)) for d in self.d]
        if len(whole) < len(self.d) and self.rng.random() < 0.5:  # a big M
            self.constraints.append(self.d[-1] <= 10 ** self.rng.choice([3, 8]) * whole[0])
        self.bounds(self.rng.choice([0.5, 1, 1]))

    def infeasible(self):
        self.tangent(gap=R(1, 10 ** self.rng.choice([0, 2, 5, 9])))
        self.minimum = math.inf

    def unbounded(self):
        self.constraints.append(self.d[0] >= 0)
        self.terms.append(-self.weight() * self.d[0] / 10 ** self.rng.choice([0, 3, 6]))
        self.terms += [(d - self.rng.randint(-2, 2) * self.d[0] ** self.rng.choice([1, 2])) ** 2 for d in self.d[1:]]
        self.minimum = -math.inf


def planted(seed):
    rng, kind = random.Random(seed), KINDS[seed % len(KINDS)]
    built = _Builder(rng, kind)
    variables, old, point = sp.symbols(f"x0:{len(built.u)}"), {}, []
    for u, x, at in zip(built.u, variables, built.at):
        scale = 1 if u in built.integers or rng.random() < 0.4 else rng.choice([1, 3]) * R(10) ** rng.randint(-6, 8)
        shift = 0 if rng.random() < 0.6 else rng.choice([1, -7]) * R(10) ** rng.randint(0 if scale == 1 else -6, 8)
        old[u] = (x - shift) / scale
        point.append(scale * at + shift)
    sign, unit = rng.choice([1, 1, -1]), R(10) ** rng.choice([0, 0, 0, -6, -3, 3, 9])
    written = sp.expand if rng.random() < 0.6 else lambda expression: expression
    constant = built.minimum if math.isfinite(built.minimum) else 0
    objective = written(sign * unit * sp.Add(constant, *built.terms).xreplace(old))
    constraints = [
        type(c)(written((c.lhs - c.rhs).xreplace(old)), 0, evaluate=False) for c in built.constraints if c.is_Relational
    ]
    domains = {x: "integer" for u, x in zip(built.u, variables) if u in built.integers}
    sense = "min" if sign > 0 else "max"
    problem = cdk.Problem(objective, constraints, variables=variables, sense=sense, domains=domains)
    if not math.isfinite(built.minimum):
        return Planted(seed, kind, problem, built.minimum, None, sign)
    return Planted(seed, kind, problem, _fraction(unit * constant), point, sign)


def _fraction(number):
    return Fraction(int(number.p), int(number.q))


def misses(problem, point):
    """The constraints that the point misses by more than 1e-8 and what rounding its coordinates can cost."""
    exact = {x: R(*value.as_integer_ratio()) for x, value in point.items()}
    found = [x for x in problem.domains if not exact[x].is_Integer]
    for constraint in problem.constraints:
        g = (constraint.lhs - constraint.rhs) * (-1 if "<" in constraint.rel_op else 1)
        value = g.xreplace(exact)
        miss = abs(value) if isinstance(constraint, sp.Eq) else -value
        if miss > 1e-8:
            moved = (
                g.xreplace({**exact, x: exact[x] + 4 * R(*math.ulp(v).as_integer_ratio())}) for x, v in point.items()
            )
            found += [constraint] * bool(miss > sum(abs(other - value) for other in moved))
    return found


def faults(case, result):
    """What is false in a result, whatever its evidence."""
    if isinstance(result, cdk.SublevelSet):
        exact = dict(zip(case.problem.variables, case.point or ()))
        return ["set"] * bool(exact and not all(c.lhs.xreplace(exact) <= c.rhs for c in result.constraints))
    status, value, minimum = getattr(result, "status", ""), getattr(result, "value", None), case.minimum
    bound, least = case.sign * result.bound, None if value is None else case.sign * value
    checks = {
        "bound": bound > minimum,
        "infeasible": status == "infeasible" and minimum < math.inf,
        "words": result.evidence == "numerical" and re.search("proven|proves|valid", repr(result) + result.message),
    }
    if isinstance(result, cdk.Solution) and case.point:
        exact = dict(zip(case.problem.variables, case.point))
        checks["cut"] = any(cut.lhs.xreplace(exact) < 0 for cut in result.valid_cuts)
    if least is not None:
        checks["point"] = misses(case.problem, result.point)
        checks["value"] = least < minimum and not math.isclose(least, minimum, rel_tol=1e-15)
    if isinstance(result, cdk.Optimum):
        checks["unbounded"] = status == "unbounded" and minimum > -math.inf
        checks["optimal"] = status == "optimal" and not least - minimum <= 1.001e-4 * (
            abs(least) if abs(least) > 1e-6 else 1
        )
    if isinstance(result, cdk.Verification):
        claim = case.sign * result.heuristic_bound
        checks["proven"] = (
            result.verdict == "proven" and minimum < claim and not claim - minimum <= 1.001e-6 * max(1, abs(claim))
        )
        checks["refuted"] = result.verdict == "refuted" and claim <= minimum
    return [name for name, failed in checks.items() if failed]


def results(case, time_limit):
    """Of `relax` and `solve`, and by turns of `verify` and `enclose`, the minimal relaxation, or valid cuts."""
    calls = {
        "relax": lambda: cdk.relax(case.problem).solve(time_limit=time_limit),
        "solve": lambda: cdk.solve(case.problem, time_limit=time_limit),
    }
    if case.seed % 7 == 0:
        calls["verify"] = lambda: cdk.verify(
            cdk.strengthen_iterative(case.problem, max_iterations=3, time_limit=time_limit), time_limit=time_limit
        )
        calls["enclose"] = lambda: cdk.enclose(case.problem, time_limit=time_limit)
    elif (turn := case.seed % 7) <= 3:
        options = {"order": "minimal" if turn < 3 else None, "cuts": turn > 1}
        calls["minimal or cuts"] = lambda: cdk.relax(case.problem, **options).solve(time_limit=time_limit)
    for name, call in calls.items():
        try:
            yield name, call()
        except cdk.InputError as error:
            if name != "enclose" or not re.search("No set can be proven|time limit", str(error)):
                raise
