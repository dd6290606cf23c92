"""
A survey network with a blunder
===============================

You have levelled the height differences between 80 marks, and one of them may have been written
down wrongly. Which one is it, and how well are the heights known without it? ``diagnostics``
tests each line against all the others.
"""

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse
from scipy.spatial import Delaunay

import tlse_sparse as tlse

# %%
# A row of A subtracts the heights at the two ends of a line, and b holds the measured differences.
# The error of a line grows as the root of its length. Line 115 is also wrong by 20 mm.
rng = np.random.default_rng(0)
places = 2 * np.mgrid[:10, :8].reshape(2, -1).T + rng.uniform(-0.6, 0.6, (80, 2))  # km
heights = 30 * np.sin(places[:, 0] / 5) + 2 * places[:, 1]  # m
heights -= heights.mean()
sides = Delaunay(places).simplices[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2)
lines = np.unique(np.sort(sides), axis=0)
marks = scipy.sparse.eye_array(len(places), format="csr")
A = marks[lines[:, 1]] - marks[lines[:, 0]]
std_b = 1e-3 * np.sqrt(np.linalg.norm(A @ places, axis=1))  # 1 mm over 1 km
b = rng.normal(A @ heights, std_b)
b[115] += 0.02

# %%
# Differences leave a common shift open, so one constraint sets the mean height to zero. A is
# exact, which makes this job least squares. A standardized residual is a line's misfit in its own
# standard deviations, and that of a good line seldom exceeds 3.
network = {"C": np.ones(len(places)), "d": 0, "std_A": 0, "std_b": std_b}
first = tlse.solve(A, b, **network)
checks = tlse.diagnostics(first, absolute=True)
worst = np.argmax(abs(checks.standardized))
print(f"line {worst} has a standardized residual of {checks.standardized[worst]:.1f}")
print(f"its blunder is about {-1e3 * first.residual[worst] / checks.redundancy[worst]:.1f} mm")

# %%
# A blunder spills into the lines around it, so drop only the worst and solve again. A weight of 0
# does that. The χ² test, which fails with a p near 0, now passes.
second = tlse.solve(A, b, weights=np.arange(len(b)) != worst, **network)
for name, solution in (("with the blunder", first), ("without it", second)):
    p = tlse.diagnostics(solution, absolute=True).p_value
    miss = 1e3 * abs(solution.x - heights).max()
    print(f"{name}: p = {p:.2g}, and the worst height is {miss:.1f} mm from the truth")

# %%
# The map shows the bad line in red, and the standard errors of the final heights.
fig, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
left.plot(checks.standardized, ".", color="0.3")
left.plot(worst, checks.standardized[worst], "C3o", label="the blunder")
left.axhspan(-3, 3, color="0.92", zorder=0, label="within 3 standard deviations")
left.set(xlabel="line", ylabel="standardized residual, first fit")
left.legend(frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
right.plot(*places[lines].T, color="0.8", linewidth=0.7, zorder=0)
right.plot(*places[lines[worst]].T, color="C3", linewidth=4, zorder=0)
dots = right.scatter(*places.T, c=1e3 * tlse.standard_errors(second, absolute=True))
fig.colorbar(dots, label="standard error of the height, mm")
right.set(xlabel="east, km", ylabel="north, km", aspect="equal")
fig.savefig("levelling.png")
