"""What the solver needs of null(C), in whichever form it is held.

Everything is orthogonal in the scaled unknowns ``scale * x``, so that their units don't matter.
Directions x and gradients g therefore have different projections, each the other's transpose.
"""

from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass

import numpy as np

from ..._base.arrays import EPS, Array, Indices, Matrix, multiply, multiply_transposed, norms
from ..._base.caching import cached_property
from ..._base.failures import RouteFailed
from ..._base.probes import gaussian, stream
from ..._linalg.krylov import solve_to

# For cond(C) ≤ this, Q₁ = CᵀR⁻¹ is orthogonal enough to use: a projection errs by ε·cond² ≤ 2e-11.
# The limit is empirical.
WELL_CONDITIONED = 300.0
# `attainable` forms a basis of null(Cᵀ), at a solve for each row dropped, if those number ≤ this:
# no more than an iteration would take (empirical).
_FEW_DROPPED = 32
# Or if that basis has ≤ this many entries, which take milliseconds (empirical).
_SMALL_BASIS = 10**6
_SAMPLES = 8  # of the rounding in CX. Their mean square is rarely 100 times too small
_ZERO_MARGIN = 24  # an entry ≤ this · its estimated rounding counts as 0 (empirical)
_OVERSAMPLING = 8  # Gaussian vectors beyond the dimension, for a well-conditioned sample


@dataclass
class NullSpace(ABC):
    """Projections on null(C) and solves with C, through the rows `kept`."""

    C: Matrix
    scale: Array
    row_norms: Array  # of C in the scaled unknowns
    kept: Indices
    condition: float  # of the kept rows, each of norm 1
    _: KW_ONLY
    entries: float = 0.0  # that a projection reads
    decided: bool = True  # False if rounding can't tell the rank
    rescaled: bool = False  # the condition holds in other units, so it bounds no error in these

    @property
    def rank(self) -> int:
        return len(self.kept)

    @property
    def binding(self) -> bool:
        """Whether C constrains anything."""
        return bool(len(self.kept))

    @property
    def trivial(self) -> bool:
        """Whether C leaves nothing free."""
        return self.rank == len(self.scale)

    @cached_property
    def unenforced(self) -> Indices:
        """The rows that hold only if d is consistent."""
        others = np.ones(self.C.shape[0], bool)
        others[self.kept] = False
        return np.flatnonzero(others)

    @property
    def determined(self) -> Indices | None:
        """The unknowns that are exactly 0 in every direction, if this form has a list of them."""
        return None

    @property
    def determines(self) -> bool:
        return self.determined is None or bool(len(self.determined))

    @property
    def factored(self) -> "NullSpace":
        """A form in which the rows kept are independent."""
        return self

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
        if len(self.kept) == len(E):
            return self._lift(E / self.row_norms[:, None])
        return self._lift(E[self.kept] / self.row_norms[self.kept, None])

    def multipliers(self, G: Array) -> Array:
        """The μ of `reduce`, zero in the rows that are not kept: the transpose of `lift`."""
        if len(self.kept) == self.C.shape[0]:
            return self._lift_transposed(G) / self.row_norms[:, None]
        mu = np.zeros((self.C.shape[0], G.shape[1]), order="F")
        mu[self.kept] = self._lift_transposed(G) / self.row_norms[self.kept, None]
        return mu

    def multipliers_near(self, G: Array, mu: Array) -> Array:
        """The same, from a μ that is right but for rounding and the unknowns that C determines."""
        return self.multipliers(G)

    def feasible(self, X: Array, C: Matrix, d: Array) -> Array:
        """X, moved back onto CX = d. The residual comes from C as given, not from its factors."""
        return X + self.lift(E) if self.binding and (E := d - multiply(C, X)).any() else X

    def zeros(self, d: Array) -> np.ndarray:
        """The unknowns that CX = d fixes at 0, to within rounding."""
        # A random direction in null(C), beside a solution.
        direction = gaussian(stream(), len(self.scale)) / self.scale[:, None] * (not self.trivial)
        V: Array = np.pad(direction, ((0, 0), (0, d.shape[1])))
        for _ in range(3):  # beyond the floor of `rounding`
            V = self.feasible(V, self.C, np.pad(d, ((0, 0), (1, 0))))
        return np.asarray((np.abs(V) <= _ZERO_MARGIN * self.rounding(V)).all(axis=1))

    def rounding(self, X: Array) -> Array:
        """About how far each entry of X moves, if X, C and CX are rounded in their last digits."""
        spread = EPS * np.abs(X)
        if self.binding:
            rng, (n, k), scale = stream(), X.shape, self.scale[:, None]
            terms = multiply(self.C, np.tile(X, _SAMPLES) * gaussian(rng, n, _SAMPLES * k))
            moved = self.lift(terms * gaussian(rng, *terms.shape)).reshape(n, _SAMPLES, k)
            spread += EPS * np.hypot.reduce(moved, axis=1) / np.sqrt(_SAMPLES)
            # A solve with C errs by ε·cond in every entry, and a second one by the square of that.
            spread += (EPS * self.condition) ** 2 * norms(scale * X) / scale
        return getattr(self.C, "precision", EPS) / EPS * spread

    def basis(self) -> Array:
        """Of null(C), orthonormal in the scaled unknowns. It costs two projections a dimension."""
        n, scale = len(self.scale), self.scale[:, None]
        if not self.binding:
            return np.diag(1 / self.scale)
        sample = self.project(gaussian(stream(), n, n - self.rank + _OVERSAMPLING) / scale) * scale
        values, vectors = np.linalg.eigh(sample.T @ sample)
        mixing = vectors[:, _OVERSAMPLING:] / np.sqrt(values[_OVERSAMPLING:])
        return self.project((mixing.T @ sample.T).T / scale)

    def attainable(self, E: Array) -> Array:
        """CC†E, for C as given. It turns any multipliers into those of least norm.

        Each row dropped gives a vector of null(Cᵀ), by the combination of kept rows that equals it.
        """
        p, count = self.C.shape[0], len(self.unenforced)
        if count in (0, p):
            return np.zeros_like(E) if count else E
        if count > _FEW_DROPPED and p * count > _SMALL_BASIS:
            with suppress(RouteFailed):
                N, Nt = self._left_null, self._left_null_transposed  # a basis of null(Cᵀ)
                rhs = Nt(E)
                target = EPS * self.condition * np.maximum(norms(rhs), norms(E))
                return E - N(solve_to(lambda Y: Nt(N(Y)), rhs, target).Y)
        return E - self._left_basis @ (self._left_basis.T @ E)

    def _left_null(self, Y: Array) -> Array:
        """The vectors of null(Cᵀ) that equal Y in the rows dropped."""
        N = np.zeros((self.C.shape[0], Y.shape[1]), order="F")
        N[self.unenforced] = Y
        return N - self.multipliers(multiply_transposed(self.C, N))

    def _left_null_transposed(self, E: Array) -> Array:
        """The transpose of `_left_null`."""
        return (E - multiply(self.C, self.lift(E)))[self.unenforced]

    @cached_property
    def _left_basis(self) -> Array:
        N = self._left_null(np.eye(len(self.unenforced)))
        shares = np.abs(N) * self.row_norms[:, None]
        rounding = shares < EPS * self.condition * shares.max(axis=0)
        rounding[self.unenforced] = False
        N[rounding] = 0.0  # in a tiny row it would look like a share
        return np.asarray(np.linalg.qr(N)[0])
