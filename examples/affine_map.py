"""An affine map between two sets of points, both of them measured with errors.

A row of A is a source point and an exact 1, and the two columns of B are its image. The columns
share one correction, since a source point has only one true place.
"""

import numpy as np
from matplotlib.figure import Figure

import tlse_sparse as tlse

POINTS = 400
STD_SOURCE, STD_TARGET = 0.6, 0.3  # m

rng = np.random.default_rng(0)
true = np.array([[1.1, 0.4], [-0.3, 0.9], [12.0, -2.0]])  # the linear part, above the shift
places = rng.uniform(0, 10, (POINTS, 2))
source = places + STD_SOURCE * rng.standard_normal(places.shape)
target = places @ true[:2] + true[2] + STD_TARGET * rng.standard_normal(places.shape)
A = np.column_stack([source, np.ones(POINTS)])

figure = Figure(figsize=(10, 4), layout="constrained")
plane, misses = figure.subplots(1, 2)
worst = {}
for name, std, style in (("total least squares", STD_SOURCE, "C3o"), ("least squares", 0, "C0s")):
    solution = tlse.solve(A, target, std_A=[std, std, 0], std_b=STD_TARGET)
    scores = (solution.x - true) / tlse.standard_errors(solution)
    worst[name] = abs(scores).max()
    print(f"{name}: the worst entry is {worst[name]:.1f} standard errors from the truth")
    print(solution.x.round(3))
    misses.plot(scores.ravel(), style, label=name)
assert worst["total least squares"] < 3 < worst["least squares"]

plane.plot(*source.T, ".", color="0.6", markersize=3, label="source")
plane.plot(*target.T, ".", color="0.2", markersize=3, label="target")
plane.set(xlabel="east, m", ylabel="north, m", aspect="equal")
plane.legend(frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, markerscale=3)
misses.axhspan(-1.96, 1.96, color="0.9", zorder=0, label="95% interval")
misses.set_xticks(range(true.size), ["X₀₀", "X₀₁", "X₁₀", "X₁₁", "shift east", "shift north"])
misses.set(ylabel="error, in standard errors")
misses.legend(frameon=False)
figure.savefig("affine_map.png")
