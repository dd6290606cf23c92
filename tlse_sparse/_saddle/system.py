"""The KKT system, from which the solution and every sensitivity result are built:

    [ H  Cᵀ ] [ y ]   [ g ]
    [ C  0  ] [ μ ] = [ e ],      y = 𝒦g + C_A†e.

It is solved by preconditioned conjugate gradients on null(C), or by a factor and refinement. H must
be positive definite there. `certify` proves that, but for a chance of `RISK`, and is the only
source of a `CertifiedSystem`.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, field
from functools import partial
from operator import attrgetter
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from .._base.arrays import EPS, TINY, Array, Indices, dots, norm, norms
from .._base.caching import cached_property
from .._base.failures import Exhausted, Indefinite, RouteFailed, Stalled
from .._base.monitor import Monitor
from .._base.probes import gaussian, stream, uniform
from .._linalg.krylov import Iteration, OnStep, conjugate_gradients, reduced
from .._rows.rows import Rows, Threaded, normal_product
from . import costs
from .direct import State, Steps, refine, start
from .hessian import Hessian
from .nullspace.space import NullSpace
from .preconditioners.base import Jacobi, Preconditioner
from .preconditioners.direct import Direct
from .preconditioners.reduced import Reduced

S = TypeVar("S", bound="KKTSystem")

RISK = 1e-3  # the chance that `certify` passes an indefinite matrix is below this
MAX_STEPS = 20_000  # of one solve: more than any preconditioner worth the name needs
# With zᵀSz ≤ this · zᵀMz, a factor M that lacks S gains 6 digits a step. Beyond it, factor again.
_NEGLIGIBLE_SHIFT = 1e-6
# A factor solves alone if the certificate's pace was ≤ this, at which a step gains a factor of 150.
_DIRECT_PACE = 0.2
_SLOW = 0.1  # if a step of refinement would leave more, conjugate gradients still gain about this
PROBE_FACTOR = 10  # ‖𝒦‖ ≤ this · the length of the certificate's probe, but for rare draws
_FEWEST_STEPS = 2  # that a solve by conjugate gradients takes
# Jacobi needs no projection if cond(C) is below the first, so that one leaves only rounding, and
# more unknowns than the second are free, so that no residual sinks to that rounding (empirical).
_BENIGN_CONDITION, _MANY_FREE = 10, 1000


class Spectrum(NamedTuple):
    """What a solve with a random right-hand side showed about the low end of H's spectrum."""

    inverse_min_eigenvalue: float  # of M⁻¹H, for the preconditioner M
    probe: Array  # the solution, rich in the weakest directions
    energy: float  # probeᵀ H probe
    pace: float  # the steps that it took for each factor of e


class ExtraSolve(NamedTuple):
    """A further right-hand side, which shares the products of `certify`."""

    G: Array
    allowed: Callable[[Spectrum, Array], Array]  # its error, given its size, both in the H-norm


class _Solved(NamedTuple):
    Y: Array
    unit: Array  # by which each column was divided
    state: State | None = None  # of the refinement, if the direct route served


@dataclass(frozen=True)
class KKTSystem:
    hessian: Hessian
    nullspace: NullSpace
    preconditioner: Preconditioner
    column_norms: Array  # of J: the scale of the unknowns
    _: KW_ONLY
    monitor: Monitor = field(default_factory=Monitor)
    maxiter: int | None = None  # for all the steps that the monitor counts
    max_steps: int = MAX_STEPS
    review: OnStep | None = None  # the planner's, which may end a run for a better route
    gram: Threaded | None = None  # JᵀJ, where it is cheaper than J and accurate enough
    inverts: bool = False  # the preconditioner is all but (JᵀJ)⁻¹ on null(C), and cheap
    refactor: Callable[[Array], Preconditioner] | None = None  # with a diagonal, if that is cheap
    spectrum: Spectrum | None = None  # of this or of a nearby Hessian. It only tunes the solves

    # Variants. Only those that return `Self` keep a certificate.

    def _as(self, kind: type[S], **changes: Any) -> S:
        other = object.__new__(kind)  # the constructor would take as long as a small solve
        vars(other).update(zip(_FIELDS, _fields_of(self), strict=True), **changes)
        return other

    def with_hessian(self, hessian: Hessian) -> "KKTSystem":
        gram = self.gram if hessian.rows is self.rows else None
        return self._as(KKTSystem, hessian=hessian, gram=gram)

    def shifted(self, shift: Array) -> "KKTSystem":
        """That of JᵀJ − diag(shift)."""
        return self.with_hessian(Hessian(self.rows, shift))

    def with_preconditioner(self, new: Preconditioner, norms: Array | None = None) -> "KKTSystem":
        norms = self.column_norms if norms is None else norms
        return self._as(KKTSystem, preconditioner=new, column_norms=norms, spectrum=None)

    def with_spectrum(self, spectrum: Spectrum | None) -> "KKTSystem":
        return self._as(KKTSystem, spectrum=spectrum)

    def refactored(self, shift: Array) -> "KKTSystem":
        """`shifted`, with a factor that knows the shift if that is cheap, and worth having."""
        factor = self.preconditioner
        if self.refactor is not None and self.share_of(shift) > _NEGLIGIBLE_SHIFT:
            with suppress(RouteFailed):
                factor = self.refactor(-shift[:, 0])
        hessian = Hessian(self.rows, shift)
        return self._as(KKTSystem, hessian=hessian, preconditioner=factor, refactor=None)

    def share_of(self, shift: Array) -> float:
        """Of JᵀJ in a weak direction, if the preconditioner is all but its inverse; and else 0."""
        if not (self.inverts and shift.any()):
            return 0.0
        z, energy = self._weak_direction
        return float(dots(z, shift * z)[0]) / max(energy, TINY)

    @cached_property
    def _weak_direction(self) -> tuple[Array, float]:
        g = self.nullspace.scale[:, None] * uniform(stream(), len(self.column_norms))
        z = self.preconditioner(g)
        return z, float(dots(z, g)[0])

    def without_gram(self) -> Self:
        """With products from J itself, which lose digits as cond(J) and not as its square."""
        return self if self.gram is None else self._as(type(self), gram=None)

    def with_max_steps(self, max_steps: int) -> Self:
        return self._as(type(self), max_steps=max_steps)

    def detached(self, monitor: Monitor | None = None) -> Self:
        """For use after the solve: free of its planner, its limit and its callback."""
        freed = dict.fromkeys(("maxiter", "review", "refactor"))
        return self._as(type(self), monitor=monitor or Monitor(), **freed)

    # Products

    @property
    def rows(self) -> Rows:
        return self.hessian.rows

    def normal(self, V: Array) -> Array:
        """JᵀJV."""
        if self.gram is not None:
            return self.gram @ V
        self.monitor.products += 2 * V.shape[1]
        return self.rows.sum(normal_product, V)

    def multiply(self, V: Array, columns: Indices | None = None) -> Array:
        """HV."""
        return self.hessian.complete(self.normal(V), V, columns)

    def precondition(self, R: Array) -> Array:
        """Directions in null(C) near 𝒦R, for reduced residuals R."""
        space, Z = self.nullspace, self.preconditioner(R)
        # Jacobi's metric is that of the projections, so Z is in null(C) but for rounding.
        own = isinstance(self.preconditioner, Jacobi) and space.scale is self.column_norms
        inside = own and space.condition < _BENIGN_CONDITION
        return Z if inside and len(Z) - len(space.kept) > _MANY_FREE else space.project(Z)

    def size(self, V: Array) -> Array:
        """The norms of the columns in the scaled unknowns, which bound the rounding in JV."""
        scaled = self.column_norms[:, None] * V
        return np.sqrt(dots(scaled, scaled))

    # Solves

    def step(self, stage: str, residual: float, taken: int | None = None) -> None:
        """Account for a step. `taken` is the number before it in a run of a Krylov method."""
        if self.review is not None and taken is not None:
            self.review(float(residual), taken)
        if self.maxiter is not None and self.monitor.iterations >= self.maxiter:
            raise Exhausted(f"maxiter={self.maxiter} was reached")
        self.monitor.step(stage, residual)

    def iterate(
        self,
        G: Array,
        finished: Callable[[Iteration], np.ndarray],
        stage: str,
        *,
        loose: bool = False,
    ) -> Iteration:
        """Toward 𝒦G: by refinement if the preconditioner can do that, or by conjugate gradients.

        The result is in null(C) to rounding; or if `loose`, only to within its own error.
        """
        space = self.nullspace
        # A gradient lies almost wholly outside null(C), which would cost refinement several steps.
        inside = space.reduce(G.copy(order="F")) if self.is_direct else None
        if inside is not None and (found := self._refine(inside, None, finished, stage)):
            run, _ = found
            run.Y = run.Y if loose else space.project(run.Y)
            return run
        return self._conjugate_gradients(self._reduced(G), finished, stage)

    def _reduced(self, G: Array) -> Array:
        space = self.nullspace
        return np.zeros_like(G) if space.trivial else reduced(space.reduce, G.copy(order="F"))

    @cached_property
    def pace(self) -> float:
        """The certificate's, or a slower one if the shift has since moved from that of a factor."""
        assert self.spectrum is not None
        factor, shift, probe = self.preconditioner, self.hessian.shift, self.spectrum.probe
        if not isinstance(factor, Direct) or shift is None or not self.hessian.shared:
            return self.spectrum.pace
        moved = float(dots(probe, (shift - factor.shift) * probe)[0])
        share = abs(moved) / max(self.spectrum.energy, TINY)
        return max(self.spectrum.pace, -1 / math.log(min(max(share, TINY), _SLOW)))

    @cached_property
    def is_direct(self) -> bool:
        """Whether the preconditioner is a factor of this very system, but for a small shift."""
        factor, space = self.preconditioner, self.nullspace
        if not isinstance(factor, Direct) or factor.rows is not self.rows:
            return False
        close = self.spectrum is None or self.pace <= _DIRECT_PACE
        plain = self.hessian.coupling is None and space.determined is not None
        return close and plain and not space.trivial

    @cached_property
    def _inverse_norm(self) -> float:
        """A bound on ‖𝒦‖ in the scaled unknowns, or 0 if none is known."""
        return PROBE_FACTOR * float(self.size(self.spectrum.probe)[0]) if self.spectrum else 0.0

    def _refine(
        self, G: Array, E: Array | None, finished: Callable[[Iteration], np.ndarray], stage: str
    ) -> tuple[Iteration, State] | None:
        factor = self.preconditioner
        assert isinstance(factor, Direct)
        gram, space = self.gram and self.gram.whole, self.nullspace
        state = start(factor, space, self.hessian, gram, self.normal, G, E)
        uncounted = 0 if gram is not None or isinstance(state, Steps) else 2 * G.shape[1]

        def on_step(residual: float, taken: int) -> None:
            self.step(stage, residual, taken)
            self.monitor.products += uncounted

        run = refine(state, space, finished, on_step, self._inverse_norm, misfit=E is not None)
        return None if run is None else (run, state)

    def _conjugate_gradients(
        self,
        G: Array,
        finished: Callable[[Iteration], np.ndarray],
        stage: str,
        by_residual: bool = False,
    ) -> Iteration:
        if self.is_tiny:
            return self._by_eigenpairs(G, stage)
        return conjugate_gradients(
            self.multiply,
            self.precondition,
            self.nullspace.reduce,
            G,
            finished,
            inverse_min_eigenvalue=self.spectrum.inverse_min_eigenvalue if self.spectrum else 0.0,
            max_steps=self.max_steps,
            on_step=partial(self.step, stage),
            by_residual=by_residual,
        )

    @cached_property
    def is_tiny(self) -> bool:
        """Whether H on all of null(C) costs less than the interpreter's share of a few steps."""
        if not (isinstance(self.preconditioner, Reduced) and self.hessian.shared):
            return False
        return len(self.preconditioner.W.T) * costs.of_pass(self.rows) < _FEWEST_STEPS * costs.STEP

    @cached_property
    def _eigenpairs(self) -> tuple[Array, Array]:
        """Of H on the preconditioner's basis, where it is near the identity."""
        assert isinstance(self.preconditioner, Reduced)
        W = self.preconditioner.W
        if not np.isfinite(H := W.T @ self.multiply(W)).all():
            raise Stalled("the iteration overflowed")
        values, vectors = np.linalg.eigh(H)
        return values, W @ vectors

    def _by_eigenpairs(self, G: Array, stage: str) -> Iteration:
        """What the iteration would end with, as one step."""
        self.step(stage, 1.0)
        (values, W), k = self._eigenpairs, G.shape[1]
        if not values[0] > 0:
            raise Indefinite(W[:, :1])
        along = W.T @ G
        weights, nothing = along / values[:, None], np.zeros_like(G)
        inverse = np.full(k, 1 / values[0])
        return Iteration(
            W @ weights, dots(along, weights), inverse, np.zeros(k), np.arange(k), nothing, nothing
        )

    def inverse(self, G: Array, tolerance: float, reference: Array | float = 0.0) -> Array:
        """𝒦G in null(C). Its error in the H-norm is `tolerance` times its size or `reference`."""
        found = self._solve(G, None, tolerance, reference)
        return self.nullspace.project(found.Y) if found.state else found.Y

    def solve(self, G: Array, E: Array, tolerance: float, reference: Array | float = 0.0) -> Array:
        """y = 𝒦g + C_A†e, with such an error, which may leave a like misfit in Cy = e."""
        attainable = self.nullspace.attainable(E) if E.any() else None
        return self._solve(G, attainable, tolerance, reference).Y

    def inverse_and_normal(self, G: Array, tolerance: float, stage: str) -> tuple[Array, Array]:
        """Y = 𝒦G as `solve` gives it, and JᵀJY."""
        Y, unit, state = self._solve(G, None, tolerance, 0.0, stage)
        return Y, state.normal() * unit if state else self.normal(Y)

    def adjoint(self, G: Array, tolerance: float) -> tuple[Array, Array, Array]:
        """Y = 𝒦G, JᵀJY, and the μ of least norm with HY + Cᵀμ = G."""
        space, (Y, unit, state) = self.nullspace, self._solve(G, None, tolerance, 0.0)
        if state is None:
            normal = self.normal(Y)
            return Y, normal, self.multipliers(G - normal + self.hessian.second_order(Y))
        mu = state.multipliers() * unit
        if G[fixed := space.determined].any():  # the refinement left these out
            rest = np.zeros_like(G)
            rest[fixed] = G[fixed]
            mu += space.multipliers(rest)
        return Y, state.normal() * unit, space.attainable(mu)

    def _solve(
        self,
        G: Array,
        E: Array | None,
        tolerance: float,
        reference: Array | float,
        stage: str = "sensitivity",
    ) -> _Solved:
        space, unit = self.nullspace, norms(G / self.column_norms[:, None])
        unit = np.maximum(unit if E is None else unit + norms(E / space.row_norms[:, None]), TINY)

        def finished(run: Iteration) -> np.ndarray:
            return run.remaining <= tolerance * np.maximum(np.sqrt(run.energy), reference / unit)

        # Only the null space gives the unknowns that C determines exactly.
        if self.is_direct and (E is None or not space.determines):
            scaled = G / unit
            scaled[space.determined] = 0.0
            if found := self._refine(scaled, None if E is None else E / unit, finished, stage):
                run, state = found
                return _Solved(np.multiply(run.Y, unit, out=run.Y), unit, state)
        if E is not None:
            feasible = space.lift(E)
            rest = self._solve(G - self.multiply(feasible), None, tolerance, reference)
            return _Solved(feasible + rest.Y, unit)
        run = self._conjugate_gradients(self._reduced(G / unit), finished, stage)
        return _Solved(run.Y * unit, unit)

    def multipliers(self, G: Array) -> Array:
        """The μ of least norm with Cᵀμ = g."""
        return self.nullspace.attainable(self.nullspace.multipliers(G))

    # The certificate

    def certify(self, rng: np.random.Generator, margin: Array | float = 0.0) -> "CertifiedSystem":
        """Confirm that H − diag(margin) is positive definite on null(C), or raise `Indefinite`.

        While conjugate gradients meet only positive curvature, their residual can't shrink along
        an eigenvector whose eigenvalue is not positive. A Gaussian right-hand side has a standard
        normal component there, so a residual below RISK leaves a chance below RISK of missing one.
        """
        return self.certify_and_solve(rng, margin, None)[0]

    def certify_and_solve(
        self, rng: np.random.Generator, margin: Array | float, extra: ExtraSolve | None
    ) -> tuple["CertifiedSystem", Array]:
        """`certify` in the first column of a block, and a solve with H in the second."""
        scale, H = self.nullspace.scale[:, None], self.hessian
        G = scale * gaussian(rng, len(scale))
        own = np.zeros_like(scale) if H.shift is None else H.shift + np.zeros_like(scale)
        shift = own + np.reshape(margin, (-1, 1))
        if extra is not None:
            G, shift = np.array([G[:, 0], extra.G[:, 0]]).T, np.array([shift[:, 0], own[:, 0]]).T
        proved: list[Spectrum] = []

        def is_proved(run: Iteration) -> bool:
            """The first column's test. Its result is kept, as the run goes on for the second."""
            # A singular preconditioner ends the first column early, and R is then the second's.
            running = not proved and run.active[0] == 0 and run.inverse_min_eigenvalue[0] > 0
            if running and (left := norm(run.R[:, :1] / scale)) <= RISK:
                proved.append(_spectrum(run, left))
            return bool(proved)

        def is_solved(run: Iteration, extra: ExtraSolve) -> bool:
            """The second column's test, which uses what the first has shown so far."""
            inverse = run.inverse_min_eigenvalue
            if not inverse[0]:  # before the first step, no error is known
                return False
            known = proved[0] if proved else Spectrum(inverse[0], run.Y[:, :1], run.energy[0], 0.0)
            inverse[1] = max(inverse[1], known.inverse_min_eigenvalue)
            return bool(run.remaining[1] <= extra.allowed(known, np.sqrt(run.energy[1:]))[0])

        def finished(run: Iteration) -> np.ndarray:
            return np.array([is_proved(run), is_solved(run, extra)] if extra else [is_proved(run)])

        lowered = self._as(KKTSystem, hessian=Hessian(H.rows, shift, H.coupling), spectrum=None)
        run = lowered._conjugate_gradients(lowered._reduced(G), finished, "certify", extra is None)
        if not proved and (
            run.active[0] or (not self.nullspace.trivial and not norm(run.R[:, :1] / scale) <= RISK)
        ):
            raise Stalled("the preconditioner is singular")
        spectrum = proved[0] if proved else _spectrum(run, 0.0)
        return self._as(CertifiedSystem, spectrum=spectrum), run.Y[:, 1:]


_FIELDS = tuple(KKTSystem.__dataclass_fields__)
_fields_of = attrgetter(*_FIELDS)


def _spectrum(run: Iteration, residual: float) -> Spectrum:
    pace = len(run.coefficients) / math.log(math.sqrt(len(run.Y)) / max(residual, EPS))
    return Spectrum(
        run.lanczos_inverse_min_eigenvalue(), run.Y[:, :1].copy(), float(run.energy[0]), pace
    )


@dataclass(frozen=True, kw_only=True)
class CertifiedSystem(KKTSystem):
    """A system whose Hessian has passed `certify`."""

    spectrum: Spectrum

    def dominated_by(self, hessian: Hessian) -> "CertifiedSystem":
        """The system of a Hessian that the caller knows to be no less than this, but for rounding.

        A lower shift gives one. The proof carries over.
        """
        return self.with_hessian(hessian)._as(CertifiedSystem)
