"""
A power line from complex phasors
=================================

You have noisy voltage and current phasors from both ends of a line. What is its impedance? The
voltage drop along the line is small, so its errors matter. Least squares takes it as exact, and
finds too large an impedance however many snapshots there are.
"""

import matplotlib.pyplot as plt
import numpy as np

import tlse_sparse as tlse

# %%
# In the π model, the current into an end is I = y(V − V′) + y₀V. Here V is the voltage at that
# end, V′ that at the other, y the series admittance and y₀ the shunt admittance, all per unit.
rng, m, std = np.random.default_rng(0), 2000, 2e-3
series, shunt = 1 / (0.004 + 0.03j), 0.1j
near = rng.uniform(0.98, 1.04, m)
load = rng.uniform(0.2, 1, m) * np.exp(-1j * rng.uniform(0, 0.5, m))
V = np.array([near, near - load / series])
I = series * (V - V[::-1]) + shunt * V
V, I = np.array([V, I]) + rng.normal(0, std / np.sqrt(2), (2, 2, m, 2)) @ [1, 1j]

# %%
# The difference and the sum of the two ends have independent errors, and each has one unknown:
# I − I′ = (2y + y₀)(V − V′) and I + I′ = y₀(V + V′). ``solve`` takes the complex numbers as they
# are, and the size of a complex error is the root mean square of its magnitude.
A = np.zeros((2 * m, 2), complex)
A[:m, 0], A[m:, 1] = V[0] - V[1], V[0] + V[1]
b = np.append(I[0] - I[1], I[0] + I[1])
size = np.sqrt(2) * std
fits = {
    "least squares": tlse.solve(A, b, std_A=0, std_b=size),
    "total least squares": tlse.solve(A, b, std_A=size * (A != 0), std_b=size),
}

# %%
# The series admittance is half the difference of the two unknowns, and ``covariance`` gives its
# standard error.
half, found = np.array([0.5, -0.5]), {}
print(f"{'truth':>19}: impedance {1 / series:.5f}")
for name, fit in fits.items():
    y, error = half @ fit.x, np.sqrt((half @ (tlse.covariance(fit) @ half)).real)
    found[name] = y, error
    print(f"{name:>19}: impedance {1 / y:.5f}, {abs(y - series) / error:.1f} standard errors off")

# %%
# A disc with a radius of 1.731 standard errors should hold the truth 95% of the time.
fig, axes = plt.subplots(figsize=(7, 4.5), layout="constrained")
axes.plot(series.real, series.imag, "k+", markersize=12, label="truth")
for (name, (y, error)), colour in zip(found.items(), ("C0", "C3"), strict=True):
    axes.plot(y.real, y.imag, "o", color=colour, markersize=4, label=name)
    axes.add_patch(plt.Circle((y.real, y.imag), 1.731 * error, color=colour, alpha=0.2))
axes.set(xlabel="series conductance, per unit", ylabel="series susceptance, per unit")
axes.set_aspect("equal", "datalim")
fig.legend(frameon=False, loc="outside upper center", ncols=3)
fig.savefig("power_line.png")
