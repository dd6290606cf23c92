"""The problems of Section 5 of Liu and Jia, arXiv:2008.08233, with our own random draws."""

import numpy as np

from .._base.arrays import Array
from ._workloads import Example


def _reflected(diagonal: Array, shape: tuple[int, int], rng: np.random.Generator) -> Array:
    """A matrix with these singular values, between two random Householder reflections."""
    y, z = (rng.standard_normal((size, 1)) for size in shape)
    M = np.zeros(shape)
    np.fill_diagonal(M, diagonal)
    M -= 2 * y @ (y.T @ M) / (y.T @ y)
    reflected: Array = M - 2 * (M @ z) @ z.T / (z.T @ z)
    return reflected


def example_5_1(condition: float = 1e2, *, rng: int = 0) -> Example:
    """A uniformly random 20 × 15 system, and 5 constraints whose [C d] has this condition number.

    >>> example_5_1().C.shape
    (5, 15)
    """
    generator = np.random.default_rng(rng)
    data, values = generator.random((20, 16)), generator.uniform(1 / condition, 1, 4)
    C = _reflected(np.append(values, values.max() / condition), (5, 16), generator)
    return Example(data[:, :-1], data[:, -1], C[:, :-1], C[:, -1])


def example_5_2(delta: float = 1e-2, m: int = 50, *, rng: int = 0) -> Example:
    """m rows, a tenth of them constraints, in n = m/5 unknowns, with singular values n, …, 1, δ.

    >>> example_5_2().A.shape
    (45, 10)
    """
    p, n = m // 10, m // 5
    L = _reflected(np.append(np.arange(n, 0, -1), delta), (m, n + 1), np.random.default_rng(rng))
    return Example(L[p:, :-1], L[p:, -1], L[:p, :-1], L[:p, -1])


def example_5_3(a: float = 0.5, *, rng: int = 0) -> Example:
    """Two cubics that must meet at `a` with one continuous derivative, and 200 points for each.

    The data come from two random cubics that do not meet, so they leave a residual.

    >>> example_5_3().A.shape
    (400, 8)
    """
    generator = np.random.default_rng(rng)
    A = np.zeros((400, 8))
    A[:200, :4] = np.vander(generator.uniform(0, a, 200), 4, increasing=True)
    A[200:, 4:] = np.vander(generator.uniform(a, 1, 200), 4, increasing=True)
    ends = np.array([[1, a, a**2, a**3], [0, 1, 2 * a, 3 * a**2]])
    return Example(A, A @ generator.standard_normal(8), np.hstack([ends, -ends]), np.zeros(2))
