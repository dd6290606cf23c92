"""Scalable problems from the fields that use constrained fits. The defaults are full size."""

from math import perm
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

from .._base.arrays import Array, Indices, Matrix, Sparse


class Example(NamedTuple):
    """The data of a problem, in the order of `solve`: use ``solve(*example)``."""

    A: Matrix
    b: Array
    C: Matrix
    d: Array


def _equal_rows(values: Array, columns: Indices, n: int) -> Sparse:
    """A matrix with as many entries in each row as `values` has."""
    rows, width = values.shape
    index = np.int32 if max(values.size, n) < 2**31 else np.int64
    starts = np.arange(0, values.size + 1, width, dtype=index)
    A = scipy.sparse.csr_array((values.ravel(), columns.astype(index).ravel(), starts), (rows, n))
    A.sum_duplicates()
    return A


def _measure(A: Matrix, C: Sparse, x: Array, noise: float, rng: np.random.Generator) -> Example:
    return Example(A, A @ x + noise * rng.standard_normal(A.shape[0]), C, C @ x)


def spline(pieces: int = 50_000, *, points: int = 40, rng: int = 0) -> Example:
    """Cubic pieces in local monomials, fitted to a noisy sine, with two continuous derivatives.

    A is (pieces · points) × (4 · pieces), and C has 3 · (pieces − 1) rows.

    >>> spline(10).A.shape
    (400, 40)
    """
    generator = np.random.default_rng(rng)
    piece = np.repeat(np.arange(pieces, dtype=np.int32), points)
    local = ((np.arange(points) + generator.random((pieces, points))) / points).ravel()
    columns = np.add.outer(4 * piece, np.arange(4, dtype=np.int32))
    A = _equal_rows(np.vander(local, 4, increasing=True), columns, 4 * pieces)
    b = np.sin((piece + local) / 3) + 1e-2 * generator.standard_normal(len(piece))

    at_end = np.array([[perm(power, order) for power in range(4)] for order in range(3)], float)
    at_start = at_end * np.eye(3, 4)
    left, right = (scipy.sparse.eye_array(pieces - 1, pieces, k=k) for k in (0, 1))
    C = scipy.sparse.kron(left, at_end, "csr") - scipy.sparse.kron(right, at_start, "csr")
    return Example(A, b, C, np.zeros(C.shape[0]))


def _network(shape: tuple[int, ...], rng: int) -> Example:
    generator = np.random.default_rng(rng)
    n = int(np.prod(shape))
    nodes = np.arange(n, dtype=np.int32).reshape(shape)
    edges = np.concatenate(
        [
            np.column_stack([np.delete(nodes, end, axis).ravel() for end in (-1, 0)])
            for axis in range(len(shape))
        ]
    )
    A = _equal_rows(generator.uniform(0.5, 1.5, (len(edges), 1)) * [-1.0, 1.0], edges, n)
    pinned = generator.choice(n, (min(20, n // 4), 1), replace=False)
    rows = [_equal_rows(np.ones(pinned.shape), pinned, n), scipy.sparse.csr_array(np.ones((1, n)))]
    C = scipy.sparse.vstack(rows, format="csr")
    return _measure(A, C, 1 + generator.standard_normal(n), 1e-3, generator)


def grid(side: int = 500, *, rng: int = 0) -> Example:
    """Weighted differences along the edges of a square grid, with 20 pinned nodes and a known sum.

    >>> grid(10).C.shape
    (21, 100)
    """
    return _network((side, side), rng)


def cube(side: int = 100, *, rng: int = 0) -> Example:
    """The network of `grid` in three dimensions, where a sparse factor grows too large.

    >>> cube(5).A.shape
    (300, 125)
    """
    return _network((side, side, side), rng)


def scatter(n: int = 100_000, *, rng: int = 0) -> Example:
    """A random 10n × n design, 8 entries a row, with badly scaled columns and n/100 constraints.

    >>> scatter(200).C.shape
    (2, 200)
    """
    generator = np.random.default_rng(rng)

    def random_rows(rows: int, width: int) -> Sparse:
        columns = generator.integers(n, size=(rows, width), dtype=np.int32)
        return _equal_rows(generator.standard_normal((rows, width)), columns, n)

    A, C = random_rows(10 * n, 8), random_rows(max(n // 100, 1), 5)
    A.data *= (10 ** generator.uniform(-1, 1, n))[A.indices]
    return _measure(A, C, generator.standard_normal(n), 0.1, generator)


def blur(n: int = 2**18, *, absolute: bool = False, rng: int = 0) -> Example:
    """Three circular convolutions of one signal, as a 3n × n operator, with 4 known block sums.

    With ``absolute=True`` the taps are their magnitudes, which makes A the operator |A| that
    `condition_bound` asks for.

    >>> blur(64).A.shape
    (192, 64)
    """
    generator = np.random.default_rng(rng)
    taps = np.random.default_rng(1).standard_normal((3, 9))
    A = _Convolutions(np.abs(taps) if absolute else taps, n)
    operator = LinearOperator((3 * n, n), A.forward, A.adjoint, dtype=float)
    C = scipy.sparse.csr_array((np.ones(n), (4 * np.arange(n) // n, np.arange(n))), shape=(4, n))
    return _measure(operator, C, generator.standard_normal(n), 1e-2, generator)


class _Convolutions:
    def __init__(self, taps: Array, n: int) -> None:
        self.n, self.spectra = n, scipy.fft.rfft(taps, n)

    def forward(self, x: Array) -> Array:
        blurred: Array = scipy.fft.irfft(self.spectra * scipy.fft.rfft(x.ravel()), self.n)
        return blurred.ravel()

    def adjoint(self, y: Array) -> Array:
        spectrum = (self.spectra.conj() * scipy.fft.rfft(y.reshape(-1, self.n))).sum(axis=0)
        x: Array = scipy.fft.irfft(spectrum, self.n)
        return x
