"""The KKT system, from which the solution and every sensitivity result are built:

    [ H  Cᵀ ] [ y ]   [ g ]
    [ C  0  ] [ μ ] = [ e ],      y = 𝒦g + C_A†e.

It is solved by preconditioned conjugate gradients on null(C), or by a factor and refinement. H must
be positive definite there. `certify` proves that, and gives a `CertifiedSystem`. `carried_to` and
`dominated_by` pass its proof on to a Hessian that is no smaller.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, field
from functools import partial
from operator import attrgetter
from typing import Any, Self, TypeVar

import numpy as np

from .._base.arrays import TINY, Array, Indices, dots, norms_over, norms_times
from .._base.caching import cached_property
from .._base.failures import Exhausted, RouteFailed
from .._base.monitor import Monitor
from .._base.probes import gaussian, uniform
from .._linalg.krylov import Iteration, OnStep, conjugate_gradients, reduced
from .._linalg.threaded import Threaded
from .._rows.rows import Rows, normal_product
from .certificate import PROBE_FACTOR, Certificate, ExtraSolve, Spectrum
from .direct import Finished, Refinement, Solved, State
from .hessian import Hessian
from .nullspace.space import NullSpace
from .preconditioners.base import Jacobi, Preconditioner, Strength
from .preconditioners.direct import Direct

S = TypeVar("S", bound="KKTSystem")

MAX_STEPS = 20_000  # of one solve: more than any preconditioner worth the name needs
# With zᵀSz ≤ this · zᵀMz, a factor M that lacks S gains 6 digits a step. Beyond it, factor again.
_NEGLIGIBLE_SHIFT = 1e-6
# A factor solves alone if the certificate's pace was ≤ this, at which a step gains a factor of 150.
_DIRECT_PACE = 0.2
_ROUGH = 0.1  # a solve to this tolerance has no digit to lose, and only ranks or starts others
_SLOW = 0.1  # if a step of refinement would leave more, conjugate gradients still gain about this
# Jacobi needs no projection if cond(C) is below the first, so that one leaves only rounding, and
# more unknowns than the second are free, so that no residual sinks to that rounding (empirical).
_BENIGN_CONDITION, _MANY_FREE = 10, 1000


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
    refactor: Callable[[Array], Preconditioner] | None = None  # with a diagonal, if that may pay
    spectrum: Spectrum | None = None  # of this or of a nearby Hessian. It only tunes the solves

    # Variants. Only those that return `Self` keep a certificate.

    def _as(self, kind: type[S], **changes: Any) -> S:
        other = object.__new__(kind)  # the constructor would take as long as a small solve
        vars(other).update(zip(_FIELDS, _fields_of(self), strict=True), **changes)
        return other

    def with_hessian(self, hessian: Hessian) -> "KKTSystem":
        gram = self.gram if hessian.rows.origin is self.rows.origin else None
        return self._as(KKTSystem, hessian=hessian, gram=gram)

    def shifted(self, shift: Array) -> "KKTSystem":
        """That of JᵀJ − diag(shift)."""
        return self.with_hessian(Hessian(self.rows, shift))

    def with_preconditioner(self, new: Preconditioner, norms: Array | None = None) -> "KKTSystem":
        norms = self.column_norms if norms is None else norms
        return self._as(KKTSystem, preconditioner=new, column_norms=norms, spectrum=None)

    def with_spectrum(self, spectrum: Spectrum | None) -> "KKTSystem":
        return self._as(KKTSystem, spectrum=spectrum)

    def refactored(self, shift: Array, *, slow: bool = False) -> "KKTSystem":
        """`shifted`, with a factor that knows the shift if that is cheap, and worth having.

        If this factor has proved `slow` for lack of the shift, a costlier one is worth having.
        """
        if slow:
            return self._as(KKTSystem, inverts=True).refactored(shift)
        factor = self.preconditioner
        if self.refactor is not None and isinstance(factor, Direct):
            with suppress(RouteFailed, MemoryError):  # the first factor will do, in more steps
                if abs(self.share_of(factor.lacks(shift))) > _NEGLIGIBLE_SHIFT:
                    factor = self.refactor(-shift[:, 0])
        return self.shifted(shift)._as(KKTSystem, preconditioner=factor, refactor=None)

    def share_of(self, shift: Array) -> float:
        """Of JᵀJ in a weak direction, if the preconditioner is all but its inverse; and else 0."""
        if not (self.inverts and shift.any()):
            return 0.0
        z, energy = self._weak_direction
        return float(dots(z, shift * z)[0]) / max(energy, TINY)

    @cached_property
    def _weak_direction(self) -> tuple[Array, float]:
        if self.spectrum is not None:
            return self.spectrum.probe, self.spectrum.energy
        g = self.nullspace.scale[:, None] * uniform(len(self.column_norms))
        z = self.preconditioner(g)
        return z, float(dots(z, g)[0])

    def without_gram(self) -> Self:
        """With products from J itself, which lose digits as cond(J) and not as its square."""
        return self if self.gram is None else self._as(type(self), gram=None)

    def with_max_steps(self, max_steps: int) -> Self:
        return self._as(type(self), max_steps=max_steps)

    def detached(self, monitor: Monitor | None = None, maxiter: int | None = None) -> Self:
        """For use after the solve: free of its planner, its limit and its callback."""
        freed = dict.fromkeys(("review", "refactor"))
        return self._as(type(self), monitor=monitor or Monitor(), maxiter=maxiter, **freed)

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
        return norms_times(self.column_norms, V)

    # Solves

    def step(self, stage: str, residual: float, taken: int | None = None) -> None:
        """Account for a step. `taken` is the number before it in a run of a Krylov method."""
        if self.review is not None and taken is not None:
            self.review(float(residual), taken)
        if self.maxiter is not None and self.monitor.iterations >= self.maxiter:
            raise Exhausted(f"maxiter={self.maxiter} was reached")
        self.monitor.step(stage, residual)

    def iterate(
        self, G: Array, finished: Finished, stage: str, *, loose: bool = False
    ) -> Iteration:
        """Toward 𝒦G, by the caller's stopping rule.

        The result is in null(C) to rounding; or if `loose`, only to within its own error.
        """
        space = self.nullspace
        if (direct := self._refinement) is not None:
            # A gradient lies almost wholly outside null(C), which would cost several steps.
            inside = space.reduce(G.copy(order="F"))
            if run := direct.iterate(inside, finished, self._on_refinement(stage, G)):
                run.Y = run.Y if loose else space.project(run.Y)
                return run
        return self._conjugate_gradients(self._reduced(G), finished, stage, loose and self._costly)

    def refinement(self, G: Array, stage: str) -> tuple[State, Iterator[Iteration]] | None:
        """The steps of the direct route toward 𝒦G, between which the shift may be moved.

        Such a move raises the residual, so the planner must not judge the factor by these steps.
        """
        if (direct := self._refinement) is None:
            return None
        state = direct.start(self.nullspace.reduce(G.copy(order="F")))
        return state, direct.steps(state, self._on_refinement(stage, G, judged=False), None)

    @property
    def _costly(self) -> bool:
        """Whether the preconditioner takes most of a step, and a run takes several."""
        return self.preconditioner.strength == Strength.MULTIGRID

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
        moved = float(dots(probe, factor.lacks(shift) * probe)[0])
        share = abs(moved) / max(self.spectrum.energy, TINY)
        return max(self.spectrum.pace, -1 / math.log(min(max(share, TINY), _SLOW)))

    @cached_property
    def is_direct(self) -> bool:
        """Whether the preconditioner is a factor of this very system, but for a small shift."""
        factor, space = self.preconditioner, self.nullspace
        if not isinstance(factor, Direct) or not factor.is_for(self.rows):
            return False
        close = self.spectrum is None or self.pace <= _DIRECT_PACE
        plain = self.hessian.coupling is None and space.determined is not None
        return close and plain and not space.trivial

    @property
    def _refinement(self) -> Refinement | None:
        """The direct route, if it is open. Where it fails, conjugate gradients take over."""
        if not self.is_direct:
            return None
        assert isinstance(self.preconditioner, Direct)
        parts = self.preconditioner, self.nullspace, self.hessian, self.gram and self.gram.whole
        return Refinement(*parts, self.normal, self._inverse_norm)

    @cached_property
    def _inverse_norm(self) -> float:
        """A bound on ‖𝒦‖ in the scaled unknowns, or 0 if none is known."""
        return PROBE_FACTOR * float(self.size(self.spectrum.probe)[0]) if self.spectrum else 0.0

    def _on_refinement(self, stage: str, G: Array, *, judged: bool = True) -> OnStep:
        """It also counts the products with J that a kernel makes."""
        direct = self._refinement
        products = 2 * G.shape[1] * bool(direct and direct.compiled and self.gram is None)

        def on_step(residual: float, taken: int) -> None:
            self.step(stage, residual, taken if judged else None)
            self.monitor.products += products

        return on_step

    def _conjugate_gradients(
        self, G: Array, finished: Finished, stage: str, foresee: bool = False
    ) -> Iteration:
        return conjugate_gradients(
            self.multiply,
            self.precondition,
            self.nullspace.reduce,
            G,
            finished,
            inverse_min_eigenvalue=self.spectrum.inverse_min_eigenvalue if self.spectrum else 0.0,
            max_steps=self.max_steps,
            on_step=partial(self.step, stage),
            foresee=foresee,
        )

    def inverse(self, G: Array, tolerance: float, reference: Array | float = 0.0) -> Array:
        """𝒦G in null(C). Its error in the H-norm is `tolerance` times its size or `reference`."""
        Y = self._solve(G, None, tolerance, reference).Y
        return self.nullspace.project(Y) if self.is_direct else Y

    def solve(self, G: Array, E: Array, tolerance: float, reference: Array | float = 0.0) -> Array:
        """y = 𝒦g + C_A†e, with such an error, which may leave a like misfit in Cy = e."""
        attainable = self.nullspace.attainable(E) if E.any() else None
        return self._solve(G, attainable, tolerance, reference).Y

    def by_refinement(self, G: Array, E: Array, error: Array) -> Solved | None:
        """`solve` on the direct route alone, to an absolute error and with all parts, or None.

        It leaves at 0 the unknowns that C determines.
        """
        if (direct := self._refinement) is None:
            return None
        unit = norms_over(G, self.column_norms) + norms_over(E, self.nullspace.row_norms) + TINY
        return direct.solve(G, E, unit, 0.0, error, self._on_refinement("solve", G), 3)

    def inverse_and_normal(self, G: Array, tolerance: float, stage: str) -> tuple[Array, Array]:
        """Y = 𝒦G as `solve` gives it, and JᵀJY."""
        Y, normal, _ = self._solve(G, None, tolerance, 0.0, stage, parts=2)
        return Y, self.normal(Y) if normal is None else normal

    def adjoint(self, G: Array, tolerance: float) -> tuple[Array, Array, Array]:
        """Y = 𝒦G, JᵀJY, and the μ of least norm with HY + Cᵀμ = G."""
        space, (Y, normal, mu) = self.nullspace, self._solve(G, None, tolerance, 0.0, parts=3)
        if normal is None or mu is None:
            normal = self.normal(Y)
            return Y, normal, self.multipliers(G - normal + self.hessian.second_order(Y))
        if space.determines and G[fixed := space.determined].any():  # the refinement left these out
            rest = np.zeros_like(G)
            rest[fixed] = G[fixed]
            mu += space.multipliers(rest)
        return Y, normal, space.attainable(mu)

    def _solve(
        self,
        G: Array,
        E: Array | None,
        tolerance: float,
        reference: Array | float,
        stage: str = "sensitivity",
        parts: int = 1,
    ) -> Solved:
        """The direct route also gives further `parts` of the result, which it has at hand."""
        space, unit = self.nullspace, norms_over(G, self.column_norms)
        unit = np.maximum(unit if E is None else unit + norms_over(E, space.row_norms), TINY)
        floor = np.full(len(unit), tolerance * reference)

        # Only the null space gives the unknowns that C determines exactly.
        if (direct := self._refinement) is not None and (E is None or not space.determines):
            on_step = self._on_refinement(stage, G)
            if found := direct.solve(G, E, unit, tolerance, floor, on_step, parts):
                return found
        if E is not None:
            feasible = space.lift(E)
            rest = self._solve(G - self.multiply(feasible), None, tolerance, reference)
            return Solved(feasible + rest.Y)

        G, floor = self._reduced(G / unit), floor / unit
        foresee = self._costly and tolerance >= _ROUGH
        run = self._conjugate_gradients(G, lambda run: run.within(tolerance, floor), stage, foresee)
        return Solved(np.multiply(run.Y, unit, out=run.Y))

    def multipliers(self, G: Array) -> Array:
        """The μ of least norm with Cᵀμ = g."""
        return self.nullspace.attainable(self.nullspace.multipliers(G))

    # The certificate

    def certify(self, rng: np.random.Generator, margin: Array | float = 0.0) -> "CertifiedSystem":
        """Confirm that H − diag(margin) is positive definite on null(C), or raise `Indefinite`."""
        return self.certify_and_solve(rng, margin, None)[0]

    def certify_and_solve(
        self, rng: np.random.Generator, margin: Array | float, extra: ExtraSolve | None
    ) -> tuple["CertifiedSystem", Array]:
        """`certify` in the first column of a block, and a solve with H in the second."""
        scale, H = self.nullspace.scale[:, None], self.hessian
        G = scale * gaussian(rng, len(scale))
        own = np.zeros(scale.shape) if H.shift is None else H.shift
        shift = own + np.reshape(margin, (-1, 1))
        proved = shift if H.coupling is None else None
        if extra is not None:
            G, shift = np.array([G[:, 0], extra.G[:, 0]]).T, np.array([shift[:, 0], own[:, 0]]).T
        lowered = self._as(KKTSystem, hessian=Hessian(H.rows, shift, H.coupling), spectrum=None)
        proof = Certificate(self.nullspace, extra)
        run = lowered._conjugate_gradients(
            lowered._reduced(G), proof.finished, "certify", extra is None or self._costly
        )
        spectrum = proof.conclude(run)._replace(shift=proved)
        return self._as(CertifiedSystem, spectrum=spectrum), run.Y[:, 1:]


_FIELDS = tuple(KKTSystem.__dataclass_fields__)
_fields_of = attrgetter(*_FIELDS)


@dataclass(frozen=True, kw_only=True)
class CertifiedSystem(KKTSystem):
    """A system whose Hessian has passed `certify`."""

    spectrum: Spectrum

    def carried_to(self, system: KKTSystem, margin: Array) -> "CertifiedSystem | None":
        """A later system, if this proof covers it with that margin: it has only a lower shift."""
        proved, H = self.spectrum.shift, system.hessian
        same = system.rows.origin is self.rows.origin and system.nullspace is self.nullspace
        alike = H.coupling is None and (system.gram is None) == (self.gram is None)
        if not (same and alike) or proved is None or H.shift is None:
            return None
        covered = (H.shift + margin[:, None] <= proved).all()
        return system._as(CertifiedSystem, spectrum=self.spectrum) if covered else None

    def dominated_by(self, hessian: Hessian) -> "CertifiedSystem":
        """The system of a Hessian that the caller knows to be no less than this, but for rounding.

        A lower shift gives one. The proof carries over.
        """
        return self.with_hessian(hessian)._as(CertifiedSystem)
