"""Ill-posed problems with a known truth, and how well "auto" chooses their strength.

``python -m benchmarks.ill_posed [seeds]`` prints the error at the chosen strength over that at the
best one. The surveys come from the folder that `TLSE_DATA` names.
"""

import math
import os
import sys
import warnings
from pathlib import Path

import numpy as np
import scipy.sparse
from numpy.linalg import norm

import tlse_sparse as tlse
from tests import problems

NOISE = 0.01  # of the root mean square of b, and of that of the entries of A


def differences(*shape):
    """Between the neighbours of a grid, along each axis."""
    parts = []
    for axis, n in enumerate(shape):
        step = scipy.sparse.eye_array(n - 1, n, k=1) - scipy.sparse.eye_array(n - 1, n)
        before, rest = (
            scipy.sparse.eye_array(math.prod(s)) for s in (shape[:axis], shape[axis + 1 :])
        )
        parts.append(scipy.sparse.kron(scipy.sparse.kron(before, step), rest))
    return scipy.sparse.vstack(parts, format="csr")


def picture(side, rng):
    """A few discs on a gentle slope."""
    u, v = np.meshgrid(*[np.linspace(0, 1, side)] * 2)
    discs = zip(*rng.uniform(0.25, 0.75, (2, 5)), rng.uniform(0.05, 0.22, 5), strict=True)
    return (0.3 * u + sum(np.hypot(u - a, v - b) < r for a, b, r in discs)).ravel()


def _blur(n, width):
    offsets = np.arange(-int(3 * width), int(3 * width) + 1)
    taps = np.exp(-0.5 * (offsets / width) ** 2)
    return scipy.sparse.diags_array(taps / taps.sum(), offsets=offsets, shape=(n, n), format="csr")


def _bumps(n, rng):
    t = np.linspace(0, 1, n)
    bumps = rng.uniform([0.5, 0.15, 0.03], [2, 0.85, 0.15], (4, 3))
    return sum(height * np.exp(-(((t - at) / width) ** 2)) for height, at, width in bumps)


def rays(side, angles, offsets):
    """The lengths of straight rays in the cells of the unit square, by sampling each ray."""
    along = np.linspace(-0.75, 0.75, 6 * side)
    cos, sin, offsets = np.cos(angles)[:, None], np.sin(angles)[:, None], offsets[:, None]
    u, v = 0.5 + offsets * cos - along * sin, 0.5 + offsets * sin + along * cos
    ray, at = np.nonzero((u > 0) & (u < 1) & (v > 0) & (v < 1))
    cells = (side * v[ray, at]).astype(int) * side + (side * u[ray, at]).astype(int)
    lengths = np.full(len(ray), along[1] - along[0])
    return scipy.sparse.csr_array((lengths, (ray, cells)), shape=(len(angles), side**2))


def _tomography(rng, views, span=np.pi):
    angles, offsets = np.meshgrid(np.arange(views) * span / views, np.linspace(-0.49, 0.49, 30))
    return rays(24, angles.ravel(), offsets.ravel()), picture(24, rng), differences(24, 24)


def _survey(name, rng):
    A = problems.real(Path(os.environ["TLSE_DATA"]), name)[0][0]
    return scipy.sparse.csr_array(A), rng.standard_normal(A.shape[1]), None


def _kernel(function, rng, L=None):
    s, t = np.meshgrid(np.linspace(0, 1, 150), np.linspace(0, 1, 100), indexing="ij")
    return scipy.sparse.csr_array(function(s, t) / 100), _bumps(100, rng), L


def _heat(s, t):
    lag = np.maximum(s - t, 1e-3)
    return (s > t) * lag**-1.5 * np.exp(-0.25 / lag)


def _abel(s, t):
    return (t > s) * t / np.sqrt(np.maximum(t**2 - s**2, 1e-3))


# Each gives A, the true x and L.
KINDS = {
    "a blurred signal": lambda rng: (_blur(300, 4), _bumps(300, rng), differences(300)),
    "a blurred picture": lambda rng: (
        scipy.sparse.kron(_blur(28, 1.3), _blur(28, 1.3), format="csr"),
        picture(28, rng),
        differences(28, 28),
    ),
    "tomography": lambda rng: _tomography(rng, 30),
    "decay rates": lambda rng: _kernel(lambda s, t: np.exp(-20 * s * t), rng),
    "illc1850": lambda rng: _survey("illc1850", rng),
    "illc1033": lambda rng: _survey("illc1033", rng),
    "well1850": lambda rng: _survey("well1850", rng),
}
# The search was never tuned on these.
HELD_OUT = {
    "tomography from 12 views": lambda rng: _tomography(rng, 12),
    "tomography over 120°": lambda rng: _tomography(rng, 30, 2 * np.pi / 3),
    "gravity at depth": lambda rng: _kernel(lambda s, t: (0.02 + (s - t) ** 2) ** -1.5, rng),
    "heat, backwards": lambda rng: _kernel(_heat, rng, differences(100)),
    "a derivative": lambda rng: _kernel(lambda s, t: 1.0 * (t <= s), rng, differences(100)),
    "diffraction at a slit": lambda rng: _kernel(lambda s, t: np.sinc(6 * (s - t)) ** 2, rng),
    "an Abel transform": lambda rng: _kernel(_abel, rng, differences(100)),
}


def draw(kind, seed, noisy):
    """The arguments of `solve`, L and the truth."""
    rng = np.random.default_rng(seed)
    A, x, L = (KINDS | HELD_OUT)[kind](rng)
    std_b, std_A = (NOISE * norm(v) / np.sqrt(len(v)) for v in (A @ x, A.data))
    b, measured = rng.normal(A @ x, std_b), A.copy()
    measured.data = rng.normal(A.data, noisy * std_A)
    errors = {"noise": tlse.noise.Stored(std_A, std_b)} if noisy else {"std_A": 0, "std_b": std_b}
    return {"A": measured, "b": b} | errors, L, x


def excess(kind, seed, noisy):
    """The error at the chosen strength, and its ratio to the least at any strength."""
    arguments, L, x = draw(kind, seed, noisy)
    chosen = tlse.solve(**arguments, penalty=tlse.Penalty(L))
    errors = [norm(chosen.x - x)]
    for sign in (1, -1):
        solution, before = chosen, errors[0]
        for power in sign * np.arange(0.25, 8, 0.25):
            penalty = tlse.Penalty(L, chosen.strength * 10**power)
            errors.append(norm((solution := tlse.update(solution, penalty=penalty)).x - x))
            if errors[-1] > max(before, 1.2 * min(errors)):
                break
            before = errors[-1]
    return errors[0] / norm(x), errors[0] / min(errors)


def main(seeds=9):
    warnings.simplefilter("ignore", tlse.FitWarning)
    print("| problem | A | error | over the best: median | worst |\n|---|---|---|---|---|")
    for kind in KINDS | HELD_OUT:
        for noisy in (False, True):
            errors, ratios = np.array([excess(kind, seed, noisy) for seed in range(seeds)]).T
            figures = np.median(errors), np.median(ratios), ratios.max()
            cells = [kind, "noisy" if noisy else "exact", *(f"{f:.2f}" for f in figures)]
            print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
