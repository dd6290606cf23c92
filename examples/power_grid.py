"""A DC state estimate: the voltage angles of a grid, from measured flows on its lines.

A flow is the line's susceptance times the difference of two angles. Susceptances are known to 2%,
so the stored entries of A carry errors and its zeros do not. At a bus with no load or generator the
flows add up to zero, and those balances are taken as exact.
"""

import numpy as np
import scipy.sparse
from matplotlib.figure import Figure
from scipy.sparse.linalg import spsolve
from scipy.spatial import Delaunay

import tlse_sparse as tlse

rng, buses = np.random.default_rng(0), 400
triangles = Delaunay(rng.random((buses, 2))).simplices
lines = np.unique(np.sort(np.vstack([triangles[:, :2], triangles[:, 1:]])), axis=0)
unit = scipy.sparse.eye_array(buses, format="csr")
incidence = unit[lines[:, 0]] - unit[lines[:, 1]]
flows = scipy.sparse.diags_array(rng.uniform(5, 20, len(lines))) @ incidence
injections = (incidence.T @ flows).tocsr()

idle = 1 + np.flatnonzero(rng.random(buses - 1) < 0.3)  # bus 0 is the reference
power = rng.standard_normal(buses)
power[idle] = 0
angles = np.append(0, spsolve(injections[1:, 1:], power[1:]))

A = flows.copy()
A.data *= 1 + 0.02 * rng.standard_normal(A.nnz)
b = flows @ angles + 0.02 * rng.standard_normal(len(lines))
C = scipy.sparse.vstack([unit[[0]], injections[idle]])

solution = tlse.solve(A, b, C, std_A=0.02 * abs(A), std_b=0.02)
errors = tlse.standard_errors(solution)
print(f"largest imbalance at an idle bus: {abs(injections[idle] @ solution.x).max():.0e}")
print(f"variance factor {solution.variance_factor:.2f}")
assert np.mean(abs(solution.x - angles) <= 3 * errors) > 0.9

order = np.argsort(angles)
figure = Figure(figsize=(7, 4), layout="constrained")
axes = figure.subplots()
axes.fill_between(
    range(buses), -2 * errors[order], 2 * errors[order], alpha=0.3, label="two standard errors"
)
axes.plot((solution.x - angles)[order], ".", label="actual error")
axes.set(xlabel="bus, in order of angle", ylabel="error of the angle, rad")
axes.legend()
figure.savefig("power_grid.png")
