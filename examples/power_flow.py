"""The cheapest way to supply a ring of four buses with alternating current. All quantities are per unit."""

import sympy as sp

import symcdk as cdk

buses = range(1, 5)
impedance = {(1, 2): 0.02 + 0.08j, (2, 3): 0.03 + 0.10j, (3, 4): 0.02 + 0.06j, (4, 1): 0.04 + 0.12j}
rating = {(1, 2): 0.7, (2, 3): 1.0, (3, 4): 1.0, (4, 1): 1.0}  # the most apparent power that may enter a line
demand = {2: 1.0 + 0.3j, 4: 0.8 + 0.25j}

e, f = ({k: sp.Symbol(f"{letter}{k}", real=True) for k in buses} for letter in "ef")
p, q = ({k: sp.Symbol(f"{letter}{k}", real=True) for k in (1, 3)} for letter in "pq")  # the two generators
voltage = {k: e[k] + sp.I * f[k] for k in buses}
surplus = {k: (p[k] + sp.I * q[k] if k in p else 0) - demand.get(k, 0) for k in buses}

constraints = [sp.Eq(f[1], 0), cdk.box(e[1], 0.95, 1.05)]  # bus 1 fixes the phase
constraints += [cdk.box(list(p.values()), 0, 2), cdk.box(list(q.values()), -1, 1)]
for line, z in impedance.items():
    for here, there in (line, line[::-1]):
        power = sp.expand(voltage[here] * sp.conjugate((voltage[here] - voltage[there]) * (1 / z)))
        surplus[here] -= power
        constraints.append(sp.re(power) ** 2 + sp.im(power) ** 2 <= rating[line] ** 2)
for k in buses:
    constraints += [sp.Eq(part, 0) for part in surplus[k].as_real_imag()]
    constraints += [e[k] ** 2 + f[k] ** 2 >= 0.95**2, e[k] ** 2 + f[k] ** 2 <= 1.05**2]
problem = cdk.Problem(20 * p[1] + 2 * p[1] ** 2 + 30 * p[3] + 3 * p[3] ** 2, constraints)

if __name__ == "__main__":
    relaxation = cdk.relax(problem, "minimal")
    solution = relaxation.solve()
    print(relaxation)
    print(f"no dispatch costs less than {solution.bound:.4f} ({solution.evidence})")
    (point,) = solution.minimizers
    print(f"p1 = {point[p[1]]:.4f} and p3 = {point[p[3]]:.4f} cost {problem.objective.subs(point):.4f}")
    for part in (e[4], f[4]):
        low, high = cdk.enclose(problem, "minimal", variables=[part]).interval
        print(f"in every cheapest dispatch, {part} lies in about [{low:.3f}, {high:.3f}]; here it is {point[part]:.4f}")
