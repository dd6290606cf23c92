"""The saddle-point system from which the solution and every sensitivity result are built:

[ H  Cᵀ ] [ y ]   [ g ]
[ C  0  ] [ μ ] = [ e ],      H = JᵀJ − diag(shift), positive definite on null(C).
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .._base.arrays import EPS, TINY, Array, Indices, add_scaled, dots, gaussian, norm, norms
from .._base.monitor import Monitor, Stalled
from .._linalg.krylov import Iteration, conjugate_gradients
from .._rows.rows import Rows, Threaded, normal_product
from .nullspace.space import NullSpace
from .preconditioners.base import Diagonal, Preconditioner

# The chance that `certify` passes an indefinite matrix is below this.
RISK = 1e-3
_BENIGN = 10  # a condition of C at which one projection leaves only rounding
_ROOMY = 1000  # free unknowns, so many that a residual never runs out into that rounding


@dataclass(frozen=True)
class Certificate:
    """What a solve with a random right-hand side showed about H."""

    gain: float  # the largest eigenvalue of H⁻¹M, for the preconditioner M
    probe: Array  # the solution, rich in the weakest directions
    energy: float  # probeᵀ H probe
    pace: float  # the steps that it took for each factor of e


@dataclass(frozen=True)
class Saddle:
    rows: Rows
    nullspace: NullSpace
    preconditioner: Preconditioner
    column_norms: Array
    shift: Array | None = None  # (n, 1), or (n, k) for one shift a column
    gram: Threaded | None = None  # JᵀJ, where it is cheaper than J and accurate enough
    certificate: Certificate | None = None
    patience: int = 20_000
    monitor: Monitor = field(default_factory=Monitor)

    @cached_property
    def _negated(self) -> Array:
        assert self.shift is not None
        return -self.shift

    def normal(self, V: Array) -> Array:
        """JᵀJV."""
        if self.gram is not None:
            return self.gram @ V
        self.monitor.products += 2 * V.shape[1]
        return self.rows.sum(normal_product, V)

    def multiply(self, V: Array, columns: Indices | None = None) -> Array:
        """HV."""
        product = self.normal(V)
        if self.shift is not None:
            shift = self._negated if self.shift.shape[1] == 1 else self._negated[:, columns]
            add_scaled(product := np.asfortranarray(product), shift, V)
        return product

    def precondition(self, R: Array) -> Array:
        """Directions in null(C) near 𝒦R, for reduced residuals R."""
        space, Z = self.nullspace, self.preconditioner(R)
        # Jacobi's metric is that of the projections, so Z is in null(C) but for rounding.
        own = isinstance(self.preconditioner, Diagonal) and space.scale is self.column_norms
        inside = own and self.preconditioner.name == "jacobi" and space.condition < _BENIGN
        return Z if inside and len(Z) - len(space.kept) > _ROOMY else space.project(Z)

    def iterate(
        self, G: Array, finished: Callable[[Iteration], np.ndarray], stage: str
    ) -> Iteration:
        """Conjugate gradients toward 𝒦G."""
        # Twice, since G may lie almost wholly in range(Cᵀ).
        G = (
            self.nullspace.reduce(G.copy(order="F"))
            if not self.nullspace.trivial
            else np.zeros_like(G)
        )
        return conjugate_gradients(
            self.multiply,
            self.precondition,
            self.nullspace.reduce,
            G,
            finished,
            gain=self.certificate.gain if self.certificate else 0.0,
            patience=self.patience,
            monitor=self.monitor,
            stage=stage,
        )

    def inverse(self, G: Array, tolerance: float, reference: Array | float = 0.0) -> Array:
        """𝒦G, with an error in the H-norm of `tolerance` times its size or `reference`."""
        unit = np.maximum(norms(G / self.column_norms[:, None]), TINY)

        def finished(state: Iteration) -> np.ndarray:
            return state.remaining <= tolerance * np.maximum(
                np.sqrt(state.energy), reference / unit
            )

        return self.iterate(G / unit, finished, "sensitivity").Y * unit

    def solve(self, G: Array, E: Array, tolerance: float, reference: Array | float = 0.0) -> Array:
        """y = 𝒦g + C_A†e."""
        if not E.any():
            return self.inverse(G, tolerance, reference)
        feasible = self.nullspace.lift(self.nullspace.attainable(E))
        return feasible + self.inverse(G - self.multiply(feasible), tolerance, reference)

    def multipliers(self, G: Array) -> Array:
        """The μ of least norm with Cᵀμ = g."""
        return self.nullspace.attainable(self.nullspace.multipliers(G))

    def certify(self, rng: np.random.Generator, margin: Array | float = 0.0) -> "Saddle":
        """Confirm that H − diag(margin) is positive definite on null(C), or raise `Indefinite`.

        While conjugate gradients meet only positive curvature, their residual can't shrink along
        an eigenvector whose eigenvalue is not positive. A Gaussian right-hand side has a standard
        normal component there, so a residual below RISK leaves a chance below RISK of missing one.
        """
        scale = self.nullspace.scale[:, None]
        shift = (0.0 if self.shift is None else self.shift) + np.zeros_like(scale) + np.c_[margin]
        run = replace(self, shift=shift, certificate=None).iterate(
            scale * gaussian(rng, len(scale)),
            lambda state: (state.gain > 0) & (norm(state.R / scale) <= RISK),
            "certify",
        )
        if not self.nullspace.trivial and not norm(run.R / scale) <= RISK:
            raise Stalled("the preconditioner is singular")
        fall = np.log(np.sqrt(len(scale)) / max(norm(run.R / scale), EPS))
        pace = len(run.coefficients) / float(fall)
        certificate = Certificate(run.largest_gain(), run.Y, float(run.energy[0]), pace)
        return replace(self, certificate=certificate)

    def size(self, V: Array) -> Array:
        """The norms of the columns in the scaled unknowns, which bound the rounding in JV."""
        scaled = self.column_norms[:, None] * V
        return np.sqrt(dots(scaled, scaled))
