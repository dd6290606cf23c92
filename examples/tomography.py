"""
A scan with an uncertain geometry
=================================

Rays cross an object, and each gives the sum of its density along the way. But the scanner shakes,
so each ray passes a little to one side of where it should. That is an error in A. The problem is
also ill-posed, so it needs a penalty. Does it help to allow for the error in A too?
"""

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse

import tlse_sparse as tlse

SIDE, VIEWS, RAYS, SHAKE, STD_B = 24, 36, 30, 0.008, 0.01
rng = np.random.default_rng(0)
angles, offsets = (
    grid.ravel()
    for grid in np.meshgrid(np.arange(VIEWS) * np.pi / VIEWS, np.linspace(-0.45, 0.45, RAYS))
)


def lengths(offsets):
    """Of each ray in each cell of the unit square, from points along the ray."""
    along = np.linspace(-0.75, 0.75, 6 * SIDE)
    cos, sin, aside = np.cos(angles)[:, None], np.sin(angles)[:, None], offsets[:, None]
    u, v = 0.5 + aside * cos - along * sin, 0.5 + aside * sin + along * cos
    ray, at = np.nonzero((u > 0) & (u < 1) & (v > 0) & (v < 1))
    cells = (SIDE * v[ray, at]).astype(int) * SIDE + (SIDE * u[ray, at]).astype(int)
    steps = np.full(len(ray), along[1] - along[0])
    return scipy.sparse.csr_array((steps, (ray, cells)), shape=(len(angles), SIDE**2))


# %%
# The object is a disc with two denser spots. The data come from the rays as they ran, and A from
# the rays as they were meant to.
u, v = np.meshgrid(*[(np.arange(SIDE) + 0.5) / SIDE] * 2)
discs = (0.5, 0.5, 0.4), (0.38, 0.42, 0.13), (0.65, 0.62, 0.08)
truth = sum(np.hypot(u - across, v - up) < radius for across, up, radius in discs).ravel()
A, b = lengths(offsets), rng.normal(lengths(rng.normal(offsets, SHAKE)) @ truth, STD_B)

# %%
# One shake moves all entries of a row together, and ``Shared`` says so: the row errs by the shake
# times its change from one side to the other.
change = ((lengths(offsets + SHAKE) - lengths(offsets - SHAKE)) / 2).tocoo()
rows, ray = change.coords[0], np.arange(len(b))
shaking = tlse.noise.Shared(
    rows=np.r_[rows, ray],
    columns=np.r_[change.coords[1], np.full(len(b), SIDE**2)],
    sources=np.r_[rows, len(b) + ray],
    factors=np.r_[change.data, np.full(len(b), STD_B)],
)

# %%
# The penalty is on the differences between neighbouring cells, and its strength is chosen.
step = scipy.sparse.eye_array(SIDE - 1, SIDE, k=1) - scipy.sparse.eye_array(SIDE - 1, SIDE)
same = scipy.sparse.eye_array(SIDE)
L = scipy.sparse.vstack([scipy.sparse.kron(step, same), scipy.sparse.kron(same, step)])
pictures = {"the object": truth}
for name, errors in (("least squares", {"std_A": 0}), ("total least squares", {"noise": shaking})):
    x = tlse.solve(A, b, **errors, penalty=tlse.Penalty(L)).x
    error = np.linalg.norm(x - truth) / np.linalg.norm(truth)
    pictures[f"{name}: error {error:.0%}"] = x
    print(f"penalised {name} is {error:.1%} from the truth")

# %%
# Penalised least squares does as well here. The penalty's own bias, which blurs the edges, is far
# larger than the bias that the shake causes. So for a picture, the faster fit is the better choice.
fig, panels = plt.subplots(1, 3, figsize=(10, 3.6), layout="constrained")
for axes, (title, x) in zip(panels, pictures.items(), strict=True):
    shown = axes.imshow(x.reshape(SIDE, SIDE), vmin=0, vmax=2, origin="lower")
    axes.set(title=title, xticks=[], yticks=[])
fig.colorbar(shown, ax=panels, label="density", shrink=0.8)
fig.savefig("tomography.png")
