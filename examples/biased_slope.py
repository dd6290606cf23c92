"""
Why least squares flattens a slope
==================================

You measured both x and y with errors, and you want the line that relates them. Least squares
blames all the scatter on y, so the noise in x makes its slope too small. Total least squares
corrects both, and finds the true line if you know the ratio of the two error sizes.
"""

import matplotlib.pyplot as plt
import numpy as np

import tlse_sparse as tlse

# %%
# The true line is y = 1 + 2x, and each coordinate has an error with a standard deviation of 0.8.
rng = np.random.default_rng(0)
true_x = rng.normal(3, 1, 20_000)
x, y = rng.normal(true_x, 0.8), rng.normal(1 + 2 * true_x, 0.8)

# %%
# The two fits differ only in ``std``, where a column that is left out is exact. Each is made on
# more and more of the points.
models = {"least squares": {"y": 0.8}, "total least squares": {"x": 0.8, "y": 0.8}}
counts = [100, 200, 500, 1000, 2000, 5000, 10_000, 20_000]
fits = {
    name: {n: tlse.regress({"x": x[:n], "y": y[:n]}, "y", ["x"], std=std) for n in counts}
    for name, std in models.items()
}
for name in models:
    for n in (500, 20_000):
        slope, error = fits[name][n].coefficients["x"], fits[name][n].standard_errors["x"]
        print(f"{name:>19}, {n:>6,} points: slope {slope:.3f} ± {error:.3f} (the truth is 2)")

# %%
# More data do not help least squares: its interval shrinks around the wrong slope.
fig, (left, right) = plt.subplots(1, 2, figsize=(11, 4.5), layout="constrained")
left.plot(x[:500], y[:500], ".", color="0.7", markersize=5)
ends = np.array([-1, 7])
for name, colour in zip(models, ("C0", "C3"), strict=True):
    line = fits[name][500].predict({"x": ends})
    left.plot(ends, line, color=colour, linewidth=3, label=name)
    slopes = np.array([fit.coefficients["x"] for fit in fits[name].values()])
    margins = 1.96 * np.array([fit.standard_errors["x"] for fit in fits[name].values()])
    right.fill_between(counts, slopes - margins, slopes + margins, color=colour, alpha=0.2, lw=0)
    right.plot(counts, slopes, "o-", color=colour, linewidth=2)
    right.text(counts[-1], slopes[-1] + 0.08, name, color=colour, ha="right", size=13)
left.plot(ends, 1 + 2 * ends, "k--", label="true line")
left.legend(frameon=False, fontsize=13)
left.set(xlabel="measured x", ylabel="measured y", title="500 points with noise in x and in y")
right.axhline(2, color="k", linestyle="--")
right.set(xscale="log", xlabel="number of points", ylabel="slope, with its 95% interval")
right.set(title="More points do not help least squares")
right.set_xticks([100, 1000, 10_000], ["100", "1,000", "10,000"])
for axes in (left, right):
    axes.spines[["top", "right"]].set_visible(False)
    plt.setp([axes.xaxis.label, axes.yaxis.label, axes.title], size=13)
fig.savefig("biased_slope.png")
