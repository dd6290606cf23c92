"""The joined curves of a `Basis`, in B-splines. They need no joins, and have fewer unknowns."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from .._base import kernels
from .._base.arrays import Array, Indices, Sparse
from .._base.caching import cached_property
from .._base.machine import parallel_map, thread_count
from .._base.sparse import from_parts, index_type
from .._linalg.threaded import SHARE
from .basis import Basis

MAX_DEGREE = 7  # of the kernel


@dataclass(frozen=True)
class BSplines:
    basis: Basis
    smoothness: int

    def _values(self, t: Array, pieces: Indices | None = None) -> Sparse:
        """A row for each t, which with `pieces` is measured from the start of its piece."""
        basis, width = self.basis, self.basis.degree + 1
        repeats = basis.degree - self.smoothness  # of each inner knot
        n = width + repeats * (basis.pieces - 1)
        index = index_type(max(len(t) * width, n))
        values, columns = np.empty((len(t), width)), np.empty((len(t), width), index)

        def fill(own: slice) -> None:
            given = None if pieces is None else pieces[own]
            kernels.loops.b_splines(basis.breaks, repeats, t[own], given, values[own], columns[own])

        step = max(-(-len(t) // thread_count()), SHARE // width)
        parallel_map(fill, [slice(first, first + step) for first in range(0, len(t), step)])
        starts = np.arange(0, values.size + 1, width, dtype=index)
        return from_parts(values.ravel(), columns.ravel(), starts, n)

    def design(self, t: Array) -> Sparse:
        """The matrix that maps coefficients to the curve at t."""
        return self._values(t)

    @cached_property
    def to_legendre(self) -> Sparse:
        """The matrix that maps them to those of the `Basis`, by interpolation at Gauss's points."""
        basis, width = self.basis, self.basis.degree + 1
        nodes = legendre.leggauss(width)[0]
        offsets = np.outer(np.diff(basis.breaks), (nodes + 1) / 2).ravel()
        T = self._values(offsets, np.arange(basis.pieces, dtype=np.int64).repeat(width))
        inverse = np.linalg.inv(legendre.legvander(nodes, basis.degree))
        T.data = np.matmul(inverse, T.data.reshape(-1, width, width)).ravel()
        return T
