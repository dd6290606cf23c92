"""The null space of C, through a rank-revealing sparse QR of Cᵀ whose Q is never formed.

Everything is orthogonal in the scaled unknowns ``scale * x``, so that their units don't matter.
Directions x and gradients g therefore have different projections, each the other's transpose.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg
import scipy.sparse

from .arrays import (
    EPS,
    Array,
    Indices,
    Matrix,
    Sparse,
    densify,
    gaussian,
    multiply,
    norm,
    norms,
    read_entries,
    row_norms,
    scale_rows,
    stream,
    with_values,
)
from .factors import QR, Reflections, Triangular, qr
from .krylov import Iteration, conjugate_gradients
from .monitor import Monitor, Stalled

WELL_CONDITIONED = 300.0  # below this, Q₁ = CᵀR⁻¹ is orthogonal enough


@dataclass
class NullSpace(ABC):
    """Projections on null(C) and solves with C. Only the rows `kept` are independent."""

    C: Matrix
    scale: Array
    row_norms: Array  # of C in the scaled unknowns
    kept: Indices
    condition: float  # of the kept rows, each of norm 1

    @property
    def rank(self) -> int:
        return len(self.kept)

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
    involved = scale[C.indices]
    doubtful = space.condition > WELL_CONDITIONED or space.rank < min(p, n)
    if doubtful and C.nnz and involved.max() > 100 * involved.min():
        # A scale that suits A can make independent rows of C look parallel.
        level = scale.copy()
        level[C.indices] = involved.max()
        return max(space, _direct(C, level), key=lambda s: (s.rank, -s.condition))
    return space


def _normalized(C: Sparse, scale: Array, lengths: Array) -> Sparse:
    return scale_rows(with_values(C, C.data / scale[C.indices]), 1 / lengths)


def _direct(C: Sparse, scale: Array) -> NullSpace:
    lengths = row_norms(C, C.data / scale[C.indices])
    lengths[lengths == 0] = 1.0
    unit = _normalized(C, scale, lengths)
    factors, condition = _factor(unit)
    kept, R = np.sort(factors.order[: factors.rank]), factors.triangle
    # SPQR treats a chain of pins, such as x₁ = 0 and x₂ = x₁, without rounding.
    if factors.Q is not None and (condition > WELL_CONDITIONED or _chained_pins(C)):
        return _Householder(C, scale, lengths, kept, condition, factors.Q, R)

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


def rank_tolerance(C: Matrix) -> float:
    """How near a row of norm 1 must be to the others to count as dependent."""
    return float(20 * EPS * np.sqrt(sum(C.shape)))


def _factor(unit: Sparse) -> tuple[QR, float]:
    """The QR factorization of rows of norm 1, transposed, and the condition of its triangle."""
    p = unit.shape[0]
    if not unit.nnz:
        return QR(scipy.sparse.csr_array((0, p)), np.arange(p), None), 1.0
    tolerance = rank_tolerance(unit)
    live, exchanges = np.ones(p), 30
    while True:
        factors = qr(unit, tolerance=tolerance, keep_Q=True)
        R = factors.triangle
        condition, weakest = _inverse_norm(R)
        if condition * tolerance < 1:
            doubtful = exchanges and factors.rank < p and condition > 10 * WELL_CONDITIONED
            if not (doubtful and len(poor := _poor_rows(unit, factors, R))):
                return factors, condition
            live[poor], exchanges = 0.0, exchanges - 1
        else:  # SPQR looks at one pivot at a time, and can miss a dependence spread over many rows
            kept = np.sort(factors.order[: factors.rank])
            if not np.isfinite(condition):
                damped = scipy.sparse.hstack(
                    [unit[kept], tolerance * scipy.sparse.eye_array(len(kept))]
                )
                weakest = _inverse_norm(qr(damped.tocsr()).triangle)[1]
            live[kept[np.argmax(np.abs(weakest))]] = 0.0
        unit = scale_rows(unit, live).copy()
        unit.eliminate_zeros()


def _poor_rows(unit: Sparse, factors: QR, R: Triangular) -> Indices:
    """Kept rows that had better give way to redundant ones.

    SPQR keeps the first independent rows that it meets. If the others are large combinations of
    those, they magnify the rounding, and x misses them however well-conditioned C is.
    """
    assert factors.Q is not None
    others = unit[factors.order[factors.rank :]]
    count = min(others.shape[0], 32, max(1, 2**22 // unit.shape[1]))
    mixtures = multiply(others.T, gaussian(stream(), others.shape[0], count))
    shares = R.solve_R(factors.Q.apply(mixtures, transposed=True)[: factors.rank])
    # Pivoting picks rows that the others can replace all at once.
    T, order = scipy.linalg.qr(shares.T, mode="r", pivoting=True)
    large = np.count_nonzero(np.abs(T.diagonal()) > WELL_CONDITIONED * np.sqrt(count))
    poor: Indices = factors.order[order[:large]]
    return poor


def _inverse_norm(R: Triangular) -> tuple[float, Array]:
    """‖R⁻¹‖ to within a small factor, by inverse iteration, and the direction found."""
    v = gaussian(stream(), len(R.order))
    for _ in range(3):
        v = R.solve(v / norm(v))
        if not np.isfinite(v).all():
            return np.inf, v
    return float(np.sqrt(norm(v))), v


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
