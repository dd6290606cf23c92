"""
The state of a power grid
=========================

Every line of your grid has a noisy meter. What are the true flows? The laws of the network can
improve on the meters, but one of them involves the lines' reactances, which are known only to about
5%. This estimate, in the DC approximation, corrects the meters and the reactances together.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.sparse import block_array, diags_array, eye_array
from scipy.sparse.linalg import spsolve
from scipy.spatial import Delaunay

import tlse_sparse as tlse

# %%
# The grid has 150 buses, of which about a third are idle: they have no load and no generator.
rng, n = np.random.default_rng(0), 150
places = 10 * np.mgrid[:15, :10].reshape(2, -1).T + rng.uniform(-3, 3, (n, 2))  # km
sides = Delaunay(places).simplices[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2)
lines = np.unique(np.sort(sides), axis=0)
lines = lines[np.linalg.norm(places[lines[:, 0]] - places[lines[:, 1]], axis=1) < 17]
m, buses = len(lines), eye_array(n, format="csr")
D = buses[lines[:, 0]] - buses[lines[:, 1]]  # takes the difference across each line
reactance = rng.uniform(0.02, 0.06, m)  # per unit, on a base of 100 MW
idle = rng.random(n) < 1 / 3
power = np.where(idle, 0, rng.normal(0, 3, n))
power[~idle] -= power[~idle].mean()
angles = np.append(0, spsolve((D.T @ diags_array(1 / reactance) @ D)[1:, 1:], power[1:]))
flows = D @ angles / reactance
meters, listed = rng.normal(flows, 0.03), rng.normal(reactance, 0.002)

# %%
# The unknowns are the flows and then the voltage angles. A line gives two rows of A: its flow is
# what the meter reads, and its reactance times its flow is the difference of two angles. Only the
# reactances in A are uncertain, so ``std_A`` is sparse. The exact laws go in C: the flows at an
# idle bus sum to zero, and the first angle is zero.
A = block_array([[eye_array(m), None], [diags_array(listed), -D]], format="csr")
b, std_b = np.append(meters, np.zeros(m)), np.repeat([0.03, 0], m)
std_A = diags_array(np.full(m, 0.002), offsets=-m, shape=A.shape)
C = block_array([[D.T[idle], None], [None, buses[[0]]]])
solution = tlse.solve(A, b, C, std_A=std_A, std_b=std_b)

# %%
# Least squares takes the listed reactances as exact, so their rows become constraints. Here that
# is worse than believing the meters.
rigid = tlse.solve(A[:m], meters, block_array([[C], [A[m:]]]), std_A=0)
found = {"least squares": rigid.x[:m], "meters": meters, "total least squares": solution.x[:m]}
for name, estimate in found.items():
    rms, imbalance = np.sqrt(np.mean((estimate - flows) ** 2)), abs(D.T[idle] @ estimate).max()
    print(f"{name:>19}: rms error {100 * rms:.1f} MW, worst imbalance {100 * imbalance:.1f} MW")

# %%
# On the map, a line's width shows its estimated flow.
fig, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
for ends, flow in zip(places[lines], solution.x[:m], strict=True):
    left.plot(*ends.T, color="0.4", linewidth=0.2 + 0.7 * abs(flow))
left.plot(*places[idle].T, "o", color="k", mfc="w", markersize=5, label="idle bus")
left.set(xlabel="east, km", ylabel="north, km", aspect="equal")
left.legend(frameon=False, loc="lower right", bbox_to_anchor=(1, 1))
for (name, estimate), colour in zip(found.items(), ("C0", "0.5", "C3"), strict=True):
    right.ecdf(100 * abs(estimate - flows), color=colour, label=name)
right.set(xlabel="error of a flow, MW", ylabel="share of lines with a smaller error", xlim=(0, 15))
right.legend(frameon=False, loc="lower right")
fig.savefig("power_grid.png")
