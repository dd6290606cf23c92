"""The null space of C, through a rank-revealing sparse QR of Cᵀ whose Q is never formed.

Everything is orthogonal in the scaled unknowns ``scale * x``, so that their units don't matter.
Directions x and gradients g therefore have different projections, each the other's transpose.
"""

from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass
from functools import cached_property

import numpy as np
import scipy.linalg
import scipy.sparse

from ..._base.arrays import (
    EPS,
    Array,
    Indices,
    Matrix,
    Sparse,
    densify,
    gaussian,
    multiply,
    norms,
    read_entries,
    row_norms,
    scale_rows,
    stream,
    with_values,
)
from ..._base.monitor import Monitor, Stalled
from ..._linalg.graded import graded_qr
from ..._linalg.krylov import Iteration, conjugate_gradients
from ..._linalg.suitesparse.factors import Reflections, Triangular, qr
from .rank import WELL_CONDITIONED, every_row, independent_rows, rank_tolerance

_UNEVEN = 100.0  # scales closer than this can't cost C more than two digits
_DENSE_FLOPS = 1e9  # a tenth of a second, for the one factorization that no scale can harm
_REFINABLE = 1e-4 / EPS  # a condition at which refinement still gains four digits a step


@dataclass
class NullSpace(ABC):
    """Projections on null(C) and solves with C. Only the rows `kept` are independent."""

    C: Matrix
    scale: Array
    row_norms: Array  # of C in the scaled unknowns
    kept: Indices
    condition: float  # of the kept rows, each of norm 1
    _: KW_ONLY
    decided: bool = True  # False if rounding can't tell the rank
    rescaled: bool = False  # the condition holds in other units, so it bounds no error in these

    @property
    def rank(self) -> int:
        return len(self.kept)

    @property
    def complaint(self) -> str | None:
        """What to tell the user, if C costs half the digits and so may be why a solve failed."""
        if self.condition < EPS**-0.5:
            return None
        return (
            f"C is ill-conditioned, with a condition number near {self.condition:.0e}: drop its "
            "nearly dependent rows, or write the constraints in a better-conditioned form"
        )

    @abstractmethod
    def project(self, V: Array) -> Array:
        """The nearest directions in null(C). May overwrite V."""

    @abstractmethod
    def reduce(self, G: Array) -> Array:
        """G − Cᵀμ, as short as it can be. May overwrite G."""

    @abstractmethod
    def _lift(self, E: Array) -> Array:
        """The shortest solution of the kept rows, with norm 1 each."""

    @abstractmethod
    def _lift_transposed(self, G: Array) -> Array: ...

    def lift(self, E: Array) -> Array:
        """The shortest X that satisfies the kept rows of CX = E."""
        return self._lift(E[self.kept] / self.row_norms[self.kept, None])

    def multipliers(self, G: Array) -> Array:
        """The μ of `reduce`, zero in the rows that are not kept: the transpose of `lift`."""
        mu = np.zeros((self.C.shape[0], G.shape[1]), order="F")
        mu[self.kept] = self._lift_transposed(G) / self.row_norms[self.kept, None]
        return mu

    def attainable(self, E: Array) -> Array:
        """CC†E, for C as given. It turns any multipliers into those of least norm."""
        if self.rank in (0, self.C.shape[0]):
            return E if self.rank else np.zeros_like(E)
        return E - self._left_null_space.reduce(E.copy(order="F"))

    @cached_property
    def _left_null_space(self) -> "NullSpace":
        """null(Cᵀ), from the rows of R, which span range(C)."""
        unit = _normalized(self.C, self.scale, self.row_norms)
        factors = qr(unit, tolerance=rank_tolerance(unit))
        R = factors.R[:, np.argsort(factors.order)]
        if factors.rank != self.rank:  # it missed a dependence, so take columns of C instead
            columns = unit.T.tocsr()
            R = columns[_direct(columns, np.ones(unit.shape[0])).kept]
        return _direct(with_values(R, R.data * self.row_norms[R.indices]), np.ones(R.shape[1]))


@dataclass
class _Seminormal(NullSpace):
    """Q₁ = ĈᵀR⁻¹, for well-conditioned rows Ĉ. It is the fastest form, and works on blocks."""

    dual: Matrix  # Ĉ diag(scale), on the columns `support`
    primal: Matrix  # Ĉ / diag(scale)
    support: Indices | slice
    gram: "Triangular | _IterativeGram"
    pins: Indices  # kept rows with one entry: their unknowns must come out exactly
    pin_entries: Array
    pinned: Indices  # their unknowns first, then any others that C determines

    def __post_init__(self) -> None:
        self._dual_T, self._primal_T = self.dual.T, self.primal.T

    def project(self, V: Array) -> Array:
        if self.rank:
            weights = self.gram.solve(multiply(self.dual, V[self.support]))
            V[self.support] -= multiply(self._primal_T, weights)
            V[self.pinned] = 0.0
        return V

    def reduce(self, G: Array) -> Array:
        if self.rank:
            G[self.pinned] = 0.0
            weights = self.gram.solve(multiply(self.primal, G[self.support]))
            G[self.support] -= multiply(self._dual_T, weights)
            G[self.pinned] = 0.0
        return G

    def _lift(self, E: Array) -> Array:
        X = np.zeros((len(self.scale), E.shape[1]), order="F")
        X[self.support] = multiply(self._primal_T, self.gram.solve(E))
        if len(joint := self.pinned[len(self.pins) :]):  # rounding must not move these off 0
            sizes = self.scale[:, None] * X
            X[joint] *= np.abs(sizes[joint]) > 4 * EPS * self.condition * norms(sizes)
        X[self.pinned[: len(self.pins)]] = E[self.pins] / self.pin_entries[:, None]
        return X

    def _lift_transposed(self, G: Array) -> Array:
        columns, rest = self.pinned[: len(self.pins)], G.copy(order="F")
        rest[columns] = 0.0
        mu = self.gram.solve(multiply(self.primal, rest[self.support]))
        mu[self.pins] += G[columns] / self.pin_entries[:, None]
        return mu


@dataclass
class _Householder(NullSpace):
    """Q as reflections, which stay orthogonal however ill-conditioned C is."""

    Q: Reflections
    R: Triangular

    def _complement(self, V: Array) -> Array:
        coordinates = self.Q.apply(V, transposed=True)
        coordinates[: self.rank] = 0.0
        return self.Q.apply(coordinates)

    def project(self, V: Array) -> Array:
        return self._complement(V * self.scale[:, None]) / self.scale[:, None]

    def reduce(self, G: Array) -> Array:
        return self._complement(G / self.scale[:, None]) * self.scale[:, None]

    def _lift(self, E: Array) -> Array:
        coordinates = np.zeros((len(self.scale), E.shape[1]), order="F")
        coordinates[: self.rank] = self.R.solve_Rt(E[self.R.order])
        return self.Q.apply(coordinates) / self.scale[:, None]

    def _lift_transposed(self, G: Array) -> Array:
        coordinates = self.Q.apply(G / self.scale[:, None], transposed=True)
        return self.R.solve_R(coordinates[: self.rank])[np.argsort(self.R.order)]


def worth_reading(C: Matrix) -> bool:
    """Whether an operator has so few rows that one product for each is cheap."""
    return bool(C.shape[0] <= 32 or C.shape[0] * C.shape[1] <= 4_000_000)


def null_space(C: Matrix, scale: Array) -> NullSpace:
    """Factor C, a sparse array or an operator, for unknowns of the given scale."""
    p, n = C.shape
    # An unknown that many rows share would fill R.
    unfactorable = not scipy.sparse.issparse(C) or (
        p > 2000 and np.bincount(C.indices, minlength=1).max() > 2000
    )
    if unfactorable and (space := _iterative(C, scale)):
        return space

    C = read_entries(C)
    space = _direct(C, scale)
    doubtful = space.condition > WELL_CONDITIONED or space.rank < min(p, n)
    uneven = C.nnz and scale[C.indices].max() > _UNEVEN * scale[C.indices].min()
    return _rescued(space) if doubtful and uneven else space


def _rescued(space: NullSpace) -> NullSpace:
    """A second opinion, since a scale that suits A can make independent rows of C look parallel.

    The caller's own units decide the rank. But the projections stay as near to A's scale as they
    can, since in any other they would spoil the preconditioner.
    """
    C, scale = space.C, space.scale
    involved = np.unique(C.indices)

    def raised(floor: float) -> Array:
        others = scale.copy()
        others[involved] = np.maximum(scale[involved], floor)
        return others

    least, most = scale[involved].min(), scale[involved].max()
    level = _direct(C, raised(most))
    # A scale can hide a row's independence, but can't make it up.
    agreed = space.decided and space.rank >= level.rank
    if not level.decided or (agreed and space.rank > level.rank):
        return space if agreed else level
    if len(involved) * level.rank**2 <= _DENSE_FLOPS:
        factors = graded_qr(C[level.kept], scale, space.row_norms[level.kept])
        assert factors.Q is not None
        parts = C, scale, space.row_norms, level.kept, level.condition, factors.Q, factors.triangle
        return _Householder(*parts, rescaled=True)
    if agreed and space.condition < max(_REFINABLE, level.condition):
        return space
    between = _direct(C, raised(max(least, most * level.condition / _REFINABLE)), level.kept)
    return between if between.decided else level


def _normalized(C: Sparse, scale: Array, lengths: Array) -> Sparse:
    return scale_rows(with_values(C, C.data / scale[C.indices]), 1 / lengths)


def _direct(C: Sparse, scale: Array, independent: Indices | None = None) -> NullSpace:
    lengths = row_norms(C, C.data / scale[C.indices])
    lengths[lengths == 0] = 1.0
    unit = _normalized(C, scale, lengths)
    found = independent_rows(unit) if independent is None else every_row(unit[independent])
    factors, condition, decided = found
    kept, R = np.sort(factors.order[: factors.rank]), factors.triangle
    kept = kept if independent is None else independent[kept]
    # SPQR treats a chain of pins, such as x₁ = 0 and x₂ = x₁, without rounding.
    if factors.Q is not None and (condition > WELL_CONDITIONED or _chained_pins(C) or not decided):
        return _Householder(C, scale, lengths, kept, condition, factors.Q, R, decided=decided)

    used = np.zeros(len(scale), bool)
    used[C.indices] = True
    support: Indices | slice = np.flatnonzero(used) if used.mean() < 0.25 else slice(None)
    unit = unit if len(kept) == C.shape[0] else unit[kept]
    pins = np.flatnonzero(np.diff(unit.indptr) == 1)
    pinned = unit.indices[unit.indptr[pins]]
    pin_entries = unit.data[unit.indptr[pins]] * scale[pinned]
    unit = unit if isinstance(support, slice) else unit[:, support]
    spread = scale[support][unit.indices]
    dual, primal = (densify(with_values(unit, v)) for v in (unit.data * spread, unit.data / spread))
    space = _Seminormal(
        C, scale, lengths, kept, condition, dual, primal, support, R, pins, pin_entries, pinned
    )
    if C.nnz and spread.max() < 1e4 * spread.min():  # else a real coupling may look like rounding
        free = space.project(gaussian(stream(), len(scale)) / scale[:, None])
        determined = np.flatnonzero(np.abs(free[:, 0] * scale) < 1e-14)
        space.pinned = np.append(pinned, np.setdiff1d(determined, pinned))
    return space


def _chained_pins(C: Sparse) -> bool:
    counts = np.diff(C.indptr)
    if not (counts == 1).any():
        return False
    free = np.ones(C.shape[1])
    free[C.indices[C.indptr[:-1][counts == 1]]] = 0.0
    return bool((with_values(C, np.ones(C.nnz)) @ free == 1).any())


class _IterativeGram:
    """Solves with ĈĈᵀ by conjugate gradients."""

    def __init__(self, unit: Matrix) -> None:
        self.unit = unit

    def run(self, E: Array, patience: int = 2000) -> Iteration:
        target = 4 * EPS * norms(E)
        return conjugate_gradients(
            lambda V, _: multiply(self.unit, multiply(self.unit.T, V)),
            lambda R: R,
            lambda R: R,
            E,
            lambda state: np.sqrt(state.rz) <= target,
            patience=patience,
            monitor=Monitor(),
            stage="",
        )

    def solve(self, E: Array) -> Array:
        unit = np.maximum(norms(E), np.finfo(float).tiny)
        return self.run(E / unit).Y * unit


@dataclass
class _Scaled:
    """diag(left) C diag(right)."""

    left: Array
    C: Matrix
    right: Array

    @property
    def T(self) -> "_Scaled":
        return _Scaled(self.right, self.C.T, self.left)

    def __matmul__(self, V: Array) -> Array:
        return self.left[:, None] * multiply(self.C, self.right[:, None] * V)


def _iterative(C: Matrix, scale: Array) -> NullSpace | None:
    """A null space with no factorization, or None unless C has full, well-conditioned rank."""
    (p, n), rng = C.shape, stream()
    if scipy.sparse.issparse(C):
        lengths = row_norms(C, C.data / scale[C.indices])
    else:
        lengths = norms(multiply(C, gaussian(rng, n, 16) / scale[:, None]).T) / 4
    if not lengths.all():
        return None
    gram = _IterativeGram(_Scaled(1 / lengths, C, 1 / scale))
    try:  # a random right-hand side is attainable only at full rank
        condition = np.sqrt(gram.run(gaussian(rng, p), patience=1000).largest_gain())
    except Stalled:
        return None
    if condition > WELL_CONDITIONED:
        return None
    dual, primal = _Scaled(1 / lengths, C, np.ones(n)), _Scaled(1 / lengths, C, scale**-2.0)
    every, none = np.arange(p), np.arange(0)
    return _Seminormal(
        C, scale, lengths, every, condition, dual, primal, slice(None), gram, none, np.ones(0), none
    )
