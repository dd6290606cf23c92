"""
Which measurements make a survey ill-conditioned?
=================================================

A network of measured distances fixes 63 stations. Three more, on an island, are seen from the shore
along nearly parallel lines. The condition numbers find those stations, and the adjoint of the
derivative finds the few distances that are to blame.
"""

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse
from scipy.spatial import Delaunay

import tlse_sparse as tlse

# %%
# A row of A holds the direction of a line, at its two ends. So Ax is the line's length, if x holds
# the coordinates, and the directions are measured too. C holds three coordinates, as a datum.
rng = np.random.default_rng(0)
land = 10 + np.mgrid[:9, :7].reshape(2, -1).T + rng.uniform(-0.25, 0.25, (63, 2))  # km
places = np.vstack([land, [[26, 12.6], [26.5, 13.4], [27, 12.5]]])
sides = Delaunay(land).simplices[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2)
island = [[63, 64], [64, 65], [63, 65], [58, 63], [59, 63], [59, 64], [58, 65]]
lines = np.vstack([np.unique(np.sort(sides), axis=0), island])


def survey(lines):
    spans = places[lines[:, 1]] - places[lines[:, 0]]
    lengths = np.linalg.norm(spans, axis=1)
    entries = np.c_[-spans, spans] / lengths[:, None]
    columns = 2 * lines[:, [0, 0, 1, 1]] + [0, 1, 0, 1]
    A = scipy.sparse.csr_array((entries.ravel(), columns.ravel(), 4 * np.arange(len(lines) + 1)))
    C = np.eye(places.size)[[0, 1, 113]]
    return tlse.solve(A, rng.normal(lengths, 1e-6), C, C @ places.ravel(), std_A=0), lengths


solution, lengths = survey(lines)

# %%
# Let each distance err by a share of itself. The mixed number says by how much that can grow, and
# in which coordinate. For a network too large for exact figures, ``upper=True`` gives an interval.
worst = tlse.condition(solution, "mixed", perturb="b", upper=True)
station, axis = divmod(worst.component, 2)
print(f"mixed number {worst:.1f}, in the {('east', 'north')[axis]}ing of station {station}")
moves = tlse.component_conditions(solution, perturb="b").value * abs(solution.x)

# %%
# One more solve gives that coordinate's gradient. Each distance's share of the worst move is the
# size of its gradient times its own size.
gradient = tlse.Derivative(solution).adjoint(np.arange(places.size) == worst.component)
shares = abs(gradient.b) * lengths / moves[worst.component]
blamed = np.argsort(-shares)[:3]
print(
    f"lines {lines[blamed].tolist()} give {shares[blamed].sum():.0%} of it, of {len(lines)} lines"
)

# %%
# Those are the lines to the island. Two more, from the far corners of the shore, cross them at a
# better angle.
better = survey(np.vstack([lines, [[56, 64], [62, 65]]]))[0]
print(f"with two more lines: {tlse.condition(better, 'mixed', perturb='b'):.1f}")

fig, axes = plt.subplots(figsize=(9, 3.8), layout="constrained")
axes.plot(*places[lines].T, color="0.8", linewidth=0.7, zorder=0)
axes.plot(*places[lines[blamed]].T, color="C3", linewidth=2, zorder=0)
dots = axes.scatter(*places.T, c=moves.reshape(-1, 2).max(axis=1))
fig.colorbar(dots, label="worst move for errors of 1 ppm, mm")
axes.set(xlabel="east, km", ylabel="north, km", aspect="equal", title="the lines to blame, in red")
fig.savefig("weak_survey.png")
