"""
A curve that must not fall
==========================

You know that the response rises with the dose, but not by which formula. How do you fit a smooth
curve that never falls? A spline that is supple enough for the steep part follows the noise on the
flat parts. ``fit_piecewise`` can forbid that, between the points as well as at them.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.special import expit

import tlse_sparse as tlse


# %%
# The true response rises in two steps. The doses are exact, and the responses are noisy.
def truth(dose):
    return 60 * expit(3 * (dose - 3)) + 40 * expit(4 * (dose - 7.5))


rng = np.random.default_rng(0)
dose = np.linspace(0, 10, 80)  # mg
response = rng.normal(truth(dose), 7)  # %

# %%
# Both fits have 16 cubic pieces. The second must also rise, and stay between 0 and 100%.
fits = {
    "free": tlse.fit_piecewise(dose, response, 16),
    "increasing": tlse.fit_piecewise(dose, response, 16, shape="increasing", bounds=(0, 100)),
}

# %%
# ``fit(t)`` is the curve, and ``fit(t, 1)`` is its slope. The constraints keep some of the noise
# out, so the increasing curve is also nearer to the truth.
t = np.linspace(0, 10, 1001)
for name, fit in fits.items():
    rms = np.sqrt(np.mean((fit(t) - truth(t)) ** 2))
    print(f"{name:>10}: rms error {rms:.1f}%, least slope {fit(t, 1).min().round(1) + 0}% per mg")

# %%
# Where the free curve turns down, the increasing one levels off.
fig, (top, bottom) = plt.subplots(
    2, figsize=(8, 5.5), layout="constrained", sharex=True, height_ratios=[2, 1]
)
top.plot(dose, response, ".", color="0.6", label="data")
top.plot(t, truth(t), "k--", linewidth=1, label="truth")
for (name, fit), colour in zip(fits.items(), ("C0", "C3"), strict=True):
    top.plot(t, fit(t), colour, label=f"{name} fit")
    bottom.plot(t, fit(t, 1), colour)
top.set(ylabel="response, %")
top.legend(frameon=False)
bottom.axhline(0, color="0.6", linewidth=0.8, zorder=0)
bottom.set(xlabel="dose, mg", ylabel="slope, % per mg")
fig.savefig("monotone_curve.png")
