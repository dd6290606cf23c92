"""
A line through error bars
=========================

Each of your points has its own error bar in x and in y. Which line fits them, how well is it
known, and do the error bars explain the scatter? ``regress`` answers all three from a table.

The data are the usual test for this job: the ten points of K. Pearson (Philosophical Magazine,
1901), with the weights of D. York (Canadian Journal of Physics, 1966).
"""

import matplotlib.pyplot as plt
import numpy as np

import tlse_sparse as tlse

# %%
# York's weights are inverse variances, and ``regress`` takes standard deviations.
table = {
    "x": [0.0, 0.9, 1.8, 2.6, 3.3, 4.4, 5.2, 6.1, 6.5, 7.4],
    "y": [5.9, 5.4, 4.4, 4.6, 3.5, 3.7, 2.8, 2.8, 2.4, 1.5],
    "sx": 1 / np.sqrt([1000, 1000, 500, 800, 200, 80, 60, 20, 1.8, 1]),
    "sy": 1 / np.sqrt([1, 1.8, 4, 8, 20, 20, 70, 70, 100, 500]),
}
fit = tlse.regress(table, "y", ["x"], std={"x": "sx", "y": "sy"})
print(fit.summary())

# %%
# The reduced χ² is near enough to 1 to pass its test, so the error bars do explain the scatter.
#
# Weighted least squares sees only the errors of y. It trusts the last point most, although that
# point's x is the least certain of all, and so its line is steeper.
weighted = tlse.regress(table, "y", ["x"], std={"y": "sy"})
print(f"slope with both errors:          {fit.coefficients['x']:.4f}")
print(f"slope with the errors of y only: {weighted.coefficients['x']:.4f}")

# %%
# ``predict`` gives the line and its confidence band. For a ready-made figure with the residuals
# too, call ``tlse.plot(fit)``.
grid = {"x": np.linspace(-0.3, 8.5, 100)}
line, lower, upper = fit.predict(grid, interval="confidence")

fig, axes = plt.subplots(figsize=(8, 4.5), layout="constrained")
axes.plot(grid["x"], line, "C3", label="total least squares")
axes.fill_between(grid["x"], lower, upper, color="C3", alpha=0.15, lw=0, label="its 95% band")
axes.plot(grid["x"], weighted.predict(grid), "C0", label="weighted least squares")
axes.errorbar("x", "y", "sy", "sx", "ko", data=table, ms=4, lw=1, label="data, ± 1 σ")
axes.set(xlabel="x", ylabel="y")
axes.legend(frameon=False)
fig.savefig("error_bars.png")
