"""The saddle-point system from which the solution and every sensitivity result are built:

[ H  Cᵀ ] [ y ]   [ g ]
[ C  0  ] [ μ ] = [ e ],      H = JᵀJ − diag(shift) − coupling, positive definite on null(C).
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .._base.arrays import (
    EPS,
    TINY,
    Array,
    Indices,
    Matrix,
    add_scaled,
    dots,
    gaussian,
    norm,
    norms,
    stream,
)
from .._base.monitor import Indefinite, Monitor, Stalled
from .._linalg.krylov import Iteration, conjugate_gradients
from .._rows.rows import Rows, Threaded, normal_product
from . import costs
from .nullspace.space import NullSpace
from .preconditioners.base import Diagonal, Preconditioner
from .preconditioners.reduced import Reduced

# The chance that `certify` passes an indefinite matrix is below this.
RISK = 1e-3
_SLOWING = 1e-4  # the share of a shift in H at which a solve to rounding takes four steps, not two
_TINY_STEPS = 2  # the fewest that a solve takes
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
class Rider:
    """A solve that is carried by the sweeps of the certificate."""

    G: Array
    allowed: Callable[[Certificate, Array], Array]  # its error, given its size, both in the H-norm


@dataclass(frozen=True)
class Saddle:
    rows: Rows
    nullspace: NullSpace
    preconditioner: Preconditioner
    column_norms: Array
    shift: Array | None = None  # (n, 1), or (n, k) for one shift a column
    gram: Threaded | None = None  # JᵀJ, where it is cheaper than J and accurate enough
    certificate: Certificate | None = None
    patience: int = 20_000  # steps of one solve: more than any preconditioner worth the name needs
    refactor: Callable[[Array], Preconditioner] | None = None  # for a shift, where that is cheap
    monitor: Monitor = field(default_factory=Monitor)
    coupling: Matrix | None = None  # what a shift has off its diagonal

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
            whole = self.shift.shape[1] in (1, V.shape[1])
            shift = self._negated if whole else self._negated[:, columns]
            add_scaled(product := np.asfortranarray(product), shift, V)
        if self.coupling is not None:
            product -= self.coupling @ V
        return product

    def lost(self, V: Array) -> Array:
        """(JᵀJ − H)V."""
        diagonal = (0.0 if self.shift is None else self.shift) * V
        return diagonal if self.coupling is None else diagonal + self.coupling @ V

    def unshifted(self, rows: Rows) -> "Saddle":
        """The system of least squares on these rows."""
        return replace(self, rows=rows, shift=None, coupling=None, gram=None)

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
        if self.is_tiny:
            return self._directly(G, stage)
        space = self.nullspace
        G = np.zeros_like(G) if space.trivial else G.copy(order="F")
        return conjugate_gradients(
            self.multiply,
            self.precondition,
            space.reduce,
            G,
            finished,
            gain=self.certificate.gain if self.certificate else 0.0,
            patience=self.patience,
            monitor=self.monitor,
            stage=stage,
        )

    @cached_property
    def is_tiny(self) -> bool:
        """Whether H on all of null(C) costs less than the interpreter's share of a few steps."""
        if not isinstance(self.preconditioner, Reduced) or (
            self.shift is not None and self.shift.shape[1] > 1
        ):
            return False
        return len(self.preconditioner.W.T) * costs.of_pass(self.rows) < _TINY_STEPS * costs.STEP

    @cached_property
    def _eigenpairs(self) -> tuple[Array, Array]:
        """Of H on the preconditioner's basis, where it is near the identity."""
        assert isinstance(self.preconditioner, Reduced)
        W = self.preconditioner.W
        if not np.isfinite(reduced := W.T @ self.multiply(W)).all():
            raise Stalled("the iteration overflowed")
        values, vectors = np.linalg.eigh(reduced)
        return values, W @ vectors

    def _directly(self, G: Array, stage: str) -> Iteration:
        """What the iteration would end with, as one step."""
        self.monitor.step(stage, 1.0)
        (values, W), k = self._eigenpairs, G.shape[1]
        if not values[0] > 0:
            raise Indefinite(W[:, :1])
        along = W.T @ self.nullspace.reduce(G.copy(order="F"))
        weights, nothing = along / values[:, None], np.zeros_like(G)
        gain = np.full(k, 1 / values[0])
        return Iteration(
            W @ weights, dots(along, weights), gain, np.zeros(k), np.arange(k), nothing, nothing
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

    def shifted(self, shift: Array) -> "Saddle":
        """The system with this shift. A cheap factor is made anew, if the shift would slow it."""
        system = replace(self, shift=shift, refactor=None)
        if self.refactor is not None and shift.any():
            g = self.nullspace.scale[:, None] * gaussian(stream(), len(shift))
            z = self.preconditioner(g)
            if dots(z, shift * z)[0] > _SLOWING * dots(z, g)[0]:
                with suppress(Stalled):
                    return replace(system, preconditioner=self.refactor(-shift[:, 0]))
        return system

    def certify(self, rng: np.random.Generator, margin: Array | float = 0.0) -> "Saddle":
        """Confirm that H − diag(margin) is positive definite on null(C), or raise `Indefinite`.

        While conjugate gradients meet only positive curvature, their residual can't shrink along
        an eigenvector whose eigenvalue is not positive. A Gaussian right-hand side has a standard
        normal component there, so a residual below RISK leaves a chance below RISK of missing one.
        """
        return self.certify_and_solve(rng, margin, None)[0]

    def certify_and_solve(
        self, rng: np.random.Generator, margin: Array | float, rider: Rider | None
    ) -> tuple["Saddle", Array]:
        """`certify`, with a solve of H that shares its sweeps."""
        scale = self.nullspace.scale[:, None]
        G = scale * gaussian(rng, len(scale))
        own = np.zeros_like(scale) if self.shift is None else self.shift + np.zeros_like(scale)
        shift = own + np.reshape(margin, (-1, 1))
        if rider is not None:
            G, shift = np.array([G[:, 0], rider.G[:, 0]]).T, np.array([shift[:, 0], own[:, 0]]).T
        certified: list[Saddle] = []

        def finished(state: Iteration) -> np.ndarray:
            # A singular preconditioner ends the first column early, and R is then the rider's.
            running = not certified and state.active[0] == 0 and state.gain[0] > 0
            if running and (left := norm(state.R[:, :1] / scale)) <= RISK:
                certified.append(self._certified(state, left))
            if rider is None:
                return np.array([bool(certified)])
            # Until it is done, the certificate's run tells what it can.
            known = (
                certified[0].certificate
                if certified
                else Certificate(state.gain[0], state.Y[:, :1], state.energy[0], 0.0)
            )
            assert known is not None
            state.gain[1] = max(state.gain[1], known.gain)
            enough = rider.allowed(known, np.sqrt(state.energy[1:]))[0]
            return np.array([bool(certified), state.remaining[1] <= enough])

        run = replace(self, shift=shift, certificate=None).iterate(G, finished, "certify")
        if not certified and (
            run.active[0] or (not self.nullspace.trivial and not norm(run.R[:, :1] / scale) <= RISK)
        ):
            raise Stalled("the preconditioner is singular")
        return certified[0] if certified else self._certified(run, 0.0), run.Y[:, 1:]

    def _certified(self, run: Iteration, residual: float) -> "Saddle":
        pace = len(run.coefficients) / math.log(math.sqrt(len(run.Y)) / max(residual, EPS))
        return replace(
            self,
            certificate=Certificate(
                run.largest_gain(), run.Y[:, :1].copy(), float(run.energy[0]), pace
            ),
        )

    def size(self, V: Array) -> Array:
        """The norms of the columns in the scaled unknowns, which bound the rounding in JV."""
        scaled = self.column_norms[:, None] * V
        return np.sqrt(dots(scaled, scaled))
