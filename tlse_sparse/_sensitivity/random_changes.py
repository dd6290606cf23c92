"""Changes in which each entry of the data is multiplied by a random variable of its own.

A kernel draws the variables as it sweeps, so nothing as large as L is stored. It knows one real
right-hand side. Several share the variables of L by their key, and a complex change is a sum of
real ones along a few directions.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from .._base import kernels
from .._base.arrays import Array, Sparse
from .._base.probes import SEEDS
from .._problem.sides import Sides

# A complex entry moves within a disc. Moves of up to tan(π/8) along each of these four directions
# fill the regular octagon around that disc.
DIRECTIONS = np.exp(1j * np.pi * np.arange(4) / 4)
_HALF_SIDE = np.tan(np.pi / 8)
OCTAGON = 1 / np.cos(np.pi / 8)  # how far its corners reach


class Draw(NamedTuple):
    seed: int
    changes: int  # at most 64
    cauchy: bool  # the variables are standard Cauchy ones, and otherwise signs


def random_change(
    sides: Sides, L: Sparse, X: Array, T: Array, h: Array, rng: np.random.Generator, draw: Draw
) -> tuple[Array, Array]:
    """The stacks of ΔL X − Δh and of ΔLᴴT. L and h hold the sizes, which are real."""

    def sweep(x: Array, t: Array, h: Array, *keys: int) -> tuple[Array, Array]:
        return kernels.loops.random_change(L, x, t, h, keys[0], keys[1], draw.changes, draw.cauchy)

    if sides.plain:
        return sweep(X[:, 0], T[:, 0], h[:, 0], *rng.integers(SEEDS, size=2).tolist())
    X, T = sides.numbers(X), sides.numbers(T)
    V: Any = np.zeros((len(T), draw.changes * sides.k), sides.dtype, order="F")
    W: Any = np.zeros((len(X), draw.changes * sides.k), sides.dtype, order="F")
    for direction in _HALF_SIDE * DIRECTIONS if sides.width > 1 and draw.cauchy else [1.0]:
        key_L, *keys_h = rng.integers(SEEDS, size=1 + sides.k).tolist()
        for j, (x, t, key_h) in enumerate(zip(X.T, T.T, keys_h, strict=True)):
            v, w = sweep(x.real, t.real, h[:, j], key_L, key_h)
            if sides.width > 1:
                imaginary = sweep(x.imag, t.imag, np.zeros(len(h)), key_L, key_h)
                v, w = v + 1j * imaginary[0], w + 1j * imaginary[1]
            V[:, j :: sides.k] += direction * v
            W[:, j :: sides.k] += np.conj(direction) * w
    return sides.reals(V), sides.reals(W)


def random_multiples(sides: Sides, sizes: Array, rng: np.random.Generator, draw: Draw) -> Array:
    """The stack of such changes for a matrix with a column for each right-hand side."""
    X, T = (np.zeros((sides.width * rows, sides.k)) for rows in (1, len(sizes)))
    return random_change(sides, scipy.sparse.csr_array((len(sizes), 1)), X, T, sizes, rng, draw)[0]
