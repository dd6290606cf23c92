"""The parameters of a power line, from noisy phasors at both of its ends.

In the π model, the current into each end is y(V − V') + y₀V, where V' is the voltage at the far
end. The drop V − V' is small, so its errors matter: least squares takes it as exact, and finds too
small a series admittance y however many snapshots there are.
"""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle

import tlse_sparse as tlse

SNAPSHOTS = 2000
STD_V, STD_I = 2e-3, 2e-3  # per unit, as √E|e|²
DISC = 1.731  # the radius, in standard errors, that holds 95%

rng = np.random.default_rng(0)
series, shunt = 1 / (0.004 + 0.03j), 0.1j  # per unit


def measured(phasors, std):
    return phasors + std * rng.standard_normal((*phasors.shape, 2)) @ [1, 1j] / np.sqrt(2)


near = rng.uniform(0.98, 1.04, SNAPSHOTS) + 0j
load = rng.uniform(0.2, 1, SNAPSHOTS) * np.exp(-1j * rng.uniform(0, 0.5, SNAPSHOTS))
V = np.array([near, near - load / series])
currents = series * (V - V[::-1]) + shunt * V
V, currents = measured(V, STD_V), measured(currents, STD_I)

# The difference and the sum of the two ends have independent errors, and each has one unknown:
# I − I' = (2y + y₀)(V − V') and I + I' = y₀(V + V').
A = np.zeros((2 * SNAPSHOTS, 2), complex)
A[:SNAPSHOTS, 0], A[SNAPSHOTS:, 1] = V[0] - V[1], V[0] + V[1]
b = np.append(currents[0] - currents[1], currents[0] + currents[1])
to_series = np.array([0.5, -0.5])

figure = Figure(figsize=(7, 4.5), layout="constrained")
axes = figure.subplots()
axes.plot(series.real, series.imag, "k+", markersize=12, label="true")
misses = {}
for name, std_A, colour in (("total least squares", STD_V, "C3"), ("least squares", 0, "C0")):
    solution = tlse.solve(A, b, std_A=np.sqrt(2) * std_A * (A != 0), std_b=np.sqrt(2) * STD_I)
    y = to_series @ solution.x
    error = np.sqrt((to_series @ (tlse.covariance(solution) @ to_series)).real)
    misses[name] = abs(y - series) / error
    print(f"{name}: impedance {1 / y:.5f}, shunt admittance {solution.x[1]:.5f}")
    print(f"  the series admittance is {misses[name]:.1f} standard errors from the truth")
    axes.plot(y.real, y.imag, ".", color=colour, label=f"{name}, with its 95% disc")
    axes.add_patch(Circle((y.real, y.imag), DISC * error, color=colour, alpha=0.25))
assert misses["total least squares"] < 3 < misses["least squares"]

axes.set(xlabel="series conductance, per unit", ylabel="series susceptance, per unit")
axes.set_aspect("equal", "datalim")
axes.legend(frameon=False, loc="center right")
figure.savefig("power_line.png")
