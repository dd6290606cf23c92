"""
A transformation between two noisy point sets
=============================================

You have located the same points in two frames, both with errors. Which affine map takes one frame
to the other? Least squares treats the source points as exact, and so it shrinks the map. Here each
point has its own accuracy, which an error model from ``tlse_sparse.noise`` describes.
"""

import matplotlib.pyplot as plt
import numpy as np

import tlse_sparse as tlse

# %%
# The map takes (u, v) to U = a₁u + a₂v + a₃ and V = a₄u + a₅v + a₆.
rng, m = np.random.default_rng(0), 1000
true = np.array([1.1, -0.3, 18.0, 0.4, 0.9, -2.0])
places = np.column_stack([rng.uniform(0, 10, (m, 2)), np.ones(m)])  # metres, and an exact 1
std = rng.uniform(0.4, 0.8, m)  # of each source point; every target point has 0.3
u, v = rng.normal(places[:, :2].T, std)
U, V = rng.normal(true.reshape(2, 3) @ places.T, 0.3)
A, b = np.kron(np.eye(2), np.column_stack([u, v, np.ones(m)])), np.append(U, V)

# %%
# A source coordinate stands in two rows of A, with the same error in both. ``Shared`` lists which
# measurement each noisy entry of [A b] holds. The measurements are u, v, U and V, end to end, and
# column 6 is b.
i = np.arange(m)
noise = tlse.noise.Shared(
    rows=np.concatenate([i, i, i, m + i, m + i, m + i]),
    columns=np.repeat([0, 1, 6, 3, 4, 6], m),
    sources=np.concatenate([i, m + i, 2 * m + i, i, m + i, 3 * m + i]),
    std=np.concatenate([std, std, np.full(2 * m, 0.3)]),
)
fits = {
    "least squares": tlse.solve(A, b, std_A=0),
    "total least squares": tlse.solve(A, b, noise=noise),
}

# %%
# Total least squares is as near to the truth as its standard errors promise. Least squares is not.
print(f"{'truth':>19}:", *(f"{a:6.3f}" for a in true))
scores = {name: (fit.x - true) / tlse.standard_errors(fit) for name, fit in fits.items()}
for name, fit in fits.items():
    print(f"{name:>19}:", *(f"{a:6.3f}" for a in fit.x))
    print(f"{'':>20} off by up to {abs(scores[name]).max():.1f} standard errors")

# %%
# A point has the same colour in both frames.
fig, (left, right) = plt.subplots(
    1, 2, figsize=(10, 3.6), layout="constrained", width_ratios=[3, 2]
)
for name, east, north in (("source", u, v), ("target", U, V)):
    left.scatter(east, north, c=places[:, 1], s=5)
    left.text(east.mean(), 13, name, ha="center")
left.set(xlabel="east, m", ylabel="north, m", aspect="equal", ylim=(-3, 15))
for name, style in zip(fits, ("C0s", "C3o"), strict=True):
    right.plot(["a₁", "a₂", "a₃", "a₄", "a₅", "a₆"], scores[name], style, label=name)
right.axhspan(-1.96, 1.96, color="0.92", zorder=0, label="95% interval")
right.set(xlabel="coefficient", ylabel="error, in standard errors")
fig.legend(frameon=False, loc="outside upper right", ncols=3)
fig.savefig("affine_map.png")
