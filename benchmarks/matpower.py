"""AC optimal power flow from a MATPOWER case, in the rectangular voltages e + i·f and per unit."""

import cmath
import math
import re
from pathlib import Path

import numpy as np
import sympy as sp

import symcdk as cdk

_REFERENCE = 3  # the type of the bus whose angle is 0


def _table(text: str, name: str) -> np.ndarray:
    body = text.split(f"mpc.{name} = [")[1].split("];")[0]
    return np.array([line.split() for line in re.sub(r"%.*", "", body).split(";") if line.strip()], dtype=float)


def read(path: Path) -> cdk.Problem:
    text = path.read_text()
    base = float(text.split("mpc.baseMVA =")[1].split(";")[0])
    buses, branches, generators, costs = (_table(text, name) for name in ("bus", "branch", "gen", "gencost"))
    e, f = ({bus: sp.Symbol(f"{letter}{bus:.0f}") for bus in buses[:, 0]} for letter in "ef")
    square = {bus: e[bus] ** 2 + f[bus] ** 2 for bus in e}
    constraints, objective, leaving = [], [], {}
    for bus, kind, active, reactive, conductance, susceptance, *_, highest, lowest in buses.tolist():
        constraints += [square[bus] >= lowest**2, square[bus] <= highest**2]
        constraints += [sp.Eq(f[bus], 0)] * (kind == _REFERENCE)
        leaving[bus] = [(active + conductance * square[bus]) / base], [(reactive - susceptance * square[bus]) / base]
    for number, (generator, cost) in enumerate(zip(generators.tolist(), costs.tolist()), 1):
        bus, _, _, q_most, q_least, _, _, running, p_most, p_least = generator[:10]
        if running:
            p, q = sp.symbols(f"p{number} q{number}")
            constraints += cdk.box([p, q], [p_least / base, q_least / base], [p_most / base, q_most / base])
            objective += [c * (base * p) ** power for power, c in enumerate(reversed(cost[4:]))]
            leaving[bus][0].append(-p)
            leaving[bus][1].append(-q)
    for i, j, r, x, charging, rating, _, _, ratio, shift, running, least, most in branches[:, :13].tolist():
        if not running:
            continue
        series, tap = 1 / complex(r, x), cmath.rect(ratio or 1.0, math.radians(shift))
        own, cosine, sine = series + 0.5j * charging, e[i] * e[j] + f[i] * f[j], f[i] * e[j] - e[i] * f[j]
        constraints += [sine <= math.tan(math.radians(most)) * cosine, sine >= math.tan(math.radians(least)) * cosine]
        ends = (i, own / abs(tap) ** 2, -series / tap.conjugate(), sine), (j, own, -series / tap, -sine)
        for bus, near, far, turn in ends:
            active = near.real * square[bus] + far.real * cosine + far.imag * turn
            reactive = -near.imag * square[bus] - far.imag * cosine + far.real * turn
            leaving[bus][0].append(active)
            leaving[bus][1].append(reactive)
            constraints += [active**2 + reactive**2 <= (rating / base) ** 2] * (rating > 0)
    constraints += [sp.Eq(sp.Add(*terms), 0) for both in leaving.values() for terms in both]
    return cdk.Problem(sp.Add(*objective), constraints)
