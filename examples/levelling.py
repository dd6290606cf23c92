"""A free levelling network: heights from measured differences, with no fixed benchmark.

The differences leave a common shift open, so one constraint sets the mean height to zero. The
entries of A are exact, and the error of a line grows as the root of its length.
"""

import numpy as np
import scipy.sparse
from matplotlib.figure import Figure
from scipy.spatial import Delaunay

import tlse_sparse as tlse

rng = np.random.default_rng(0)
places = rng.uniform(0, 20, (300, 2))  # km
heights = 30 * np.sin(places[:, 0] / 5) + 2 * places[:, 1]  # m
heights -= heights.mean()

triangles = Delaunay(places).simplices
lines = np.unique(np.sort(np.vstack([triangles[:, :2], triangles[:, 1:]])), axis=0)
points = scipy.sparse.eye_array(len(places), format="csr")
A = points[lines[:, 1]] - points[lines[:, 0]]
std_b = 1e-3 * np.sqrt(np.linalg.norm(A @ places, axis=1))  # 1 mm over 1 km
b = A @ heights + std_b * rng.standard_normal(len(lines))

solution = tlse.solve(A, b, C=np.ones(len(places)), d=0, std_A=0, std_b=std_b)
errors = tlse.standard_errors(solution)
covered = np.mean(abs(solution.x - heights) <= 2 * errors)
print(f"variance factor {solution.variance_factor:.2f} on {solution.degrees_of_freedom} degrees")
print(f"{covered:.0%} of the true heights are within two standard errors")
assert covered > 0.85

figure = Figure(figsize=(7, 5), layout="constrained")
axes = figure.subplots()
axes.plot(*places[lines].T, color="0.8", linewidth=0.5, zorder=0)
figure.colorbar(axes.scatter(*places.T, c=1e3 * errors), label="standard error of the height, mm")
axes.set(xlabel="east, km", ylabel="north, km", aspect="equal")
figure.savefig("levelling.png")
