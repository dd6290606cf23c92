"""The covariance of x in one form for every error model: s² ρ² 𝒦 JᵀJ 𝒦.

J is the corrected matrix A + E, with weighted rows. Where the weights vary with x, ρ is 1. The
classical formula is the same with JᵀJ for the Hessian, which leaves s²ρ²𝒦. With several
right-hand sides this holds for each Ritz vector, and their errors are uncorrelated. The robust
formula has other `Scores` in place of J. The rows of a penalty count among those of J.

The variance of fᵀx is s²ρ²‖J𝒦f‖². It is found by a solve for each f, from a square root of the
covariance on null(C), or by simulation. Each solve and each root must pass an identity.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._base.arrays import (
    EPS,
    Array,
    Sparse,
    batches,
    dots,
    inner,
    multiply,
    multiply_transposed,
    norm,
    norms,
)
from .._base.caching import cached_property
from .._base.errors import ConvergenceError, InputError
from .._base.failures import RouteFailed, reporting_stalls
from .._base.monitor import Callback
from .._base.probes import SEEDS, gaussian, stream
from .._linalg.doubled import Accurate, DoubleDouble, rounded
from .._problem import inputs
from .._problem.correction import residual
from .._problem.sides import Sides
from .._rows.rows import Block, LocalRows, Rows
from .._saddle import refined
from .._saddle.hessian import Hessian
from .._saddle.preconditioners.reduced import reduced
from .._saddle.system import CertifiedSystem, KKTSystem
from .._sensitivity.linearization import EXACT_RTOL, MIN_RTOL, Linearization
from .._solver.minimum import Minimum, Robust
from .options import Options
from .scores import Flattening, Scores, StackedScores, image_gram, robust_scores

SAMPLE_RTOL = 1e-3  # of a simulation's solves. Empirical: far below its sampling error of 5%
MAX_ERROR = 1e-4  # an identity must hold to this relative error: the four digits that are promised
_SAMPLING = 50  # an unrefined solve may miss by this · its tolerance more: 5% in a simulation
# Refine if ε · cond(J) · cond(C) > this. Empirical: that figure is rough, so it leaves room.
_REFINE_ABOVE = 1e-9
# A mismatch is judged against √(gᵀ𝒦g) + this · ‖g‖, in the scaled unknowns. Empirical: where C all
# but fixes gᵀx, the first term is only rounding.
_FLOOR = 1e-3


@dataclass(frozen=True, kw_only=True)
class Corrected(Block):
    """Rows of A − Raᵀ: with separable sizes, E has a column for each right-hand side."""

    R: Array
    a: Array

    def image(self, V: Array) -> Array:
        return multiply(self.A, V) - multiply(self.R, inner(self.a, V))

    def backward(self, U: Array) -> Array:
        U = self.whiten_transposed(U)
        return multiply_transposed(self.A, U) - multiply(self.a, inner(self.R, U))

    def normal(self, V: Array) -> Array:
        return self.backward(self.forward(V))


def _corrected(block: Block, sides: Sides, x: Array, a: Array) -> Block:
    """The rows of A + E. Weights that vary hold their own part of E, and the rest has rank k."""
    if not a.any():
        return block.gauss_newton()
    R = sides.widened(multiply(block.A, x) - block.b)
    return Corrected(block.A, block.b, block.start, block.weights, R=R, a=sides.widened(a))


def _scatter_gradient(block: Block, x: Array) -> Array:
    """JᵀΓ⁻¹u for Newton's J, by which the gradient falls as τ² rises."""
    return block.backward(block.whiten(block.apply_precision(residual(block, x))))


def _factor(minimum: Minimum, options: Options, rho2: float) -> float:
    if options.formula != "robust":  # each part of a complex error has half of its variance
        return rho2 * minimum.noise(options.absolute) / minimum.problem.sides.width
    q, freedom, G = minimum.problem.observations, minimum.degrees_of_freedom, options.count
    return G * (q - 1) / ((G - 1) * freedom) if G else q / freedom


def _gram(system: KKTSystem, Y: Array | DoubleDouble) -> Array:
    """YᵀHY."""
    V = rounded(Y)
    return system.rows.sum(image_gram, Y) - inner(V, system.hessian.second_order(V))


def _times(Y: Array | DoubleDouble, c: Array) -> Array | DoubleDouble:
    """Yc for a vector c, in Y's own precision."""
    if not isinstance(Y, DoubleDouble):
        return Y @ c[:, None]
    terms = Y * c
    return sum((terms[:, j : j + 1] for j in range(1, len(c))), terms[:, :1])


def too_few_digits(system: KKTSystem) -> ConvergenceError:
    cause = system.nullspace.complaint or (
        "The problem is too ill-conditioned: centre the columns, drop nearly dependent ones, or "
        "move heavy rows to C"
    )
    return ConvergenceError(f"rounding would swamp the covariance and the redundancies. {cause}")


class Root(NamedTuple):
    """R = WT. If there is a T, W is too ill-conditioned for that product to be rounded."""

    W: Array | DoubleDouble
    T: Array | None = None

    def squared_norms(self, F: Sparse) -> Array:
        """Of the rows of FR."""
        W, T = self
        FR = (Accurate(F) @ W.high + F @ W.low) @ T if isinstance(W, DoubleDouble) else F @ W
        return dots(FR.T, FR.T)


class Sandwich:
    """Products with the covariance of one Ritz vector in its real form, and the variances of Fx."""

    def __init__(
        self,
        minimum: Minimum,
        options: Options,
        *,
        exact: bool = False,
        column: int = 0,
        callback: Callback | None = None,
    ) -> None:
        self.at = at = Linearization(minimum, inputs.callback(callback))
        # A formed JᵀJ loses digits as cond(J)², which is worth it where a pass is slow.
        harmless = EPS * refined.condition_of(at.system) ** 2 <= EXACT_RTOL
        if not exact and (harmless or at.system.rows.remote):
            at.use_gram()
        if not options.absolute and minimum.degrees_of_freedom <= 0:
            raise InputError(
                "there are no degrees of freedom from which to judge the noise. Add observations, "
                "or give the true error sizes and pass absolute=True"
            )
        self.robust = options.formula == "robust"
        self.factor = _factor(minimum, options, float(at.ritz.rho2[column]))
        rounding = EPS * refined.condition_of(at.system) * at.system.nullspace.condition
        self.refining = rounding > _REFINE_ABOVE
        if self.refining:
            rows = refined.with_readable_entries(at.system.rows)
            at.system = at.system.dominated_by(replace(at.system.hessian, rows=rows))
        self.rows: Rows = at.system.rows.transform(_corrected, at.sides, at.x, at.a)
        self.scores = self._scores(options)
        corrected = not minimum.objective.quadratic  # if not, the first two formulas agree
        # 𝒦SᵀS𝒦, and not just 𝒦.
        self.two_sided = self.robust or (corrected and options.formula == "sandwich")
        self.system = at.ritz.system(at.system, column)
        if corrected and not self.two_sided:
            classical = at.remember("classical", self._gauss_newton)
            self.system = classical.detached(at.system.monitor)
        elif self.robust and minimum.robust is not None:
            self.system = self._of_loss(minimum.robust).detached(at.system.monitor)

    def _scores(self, options: Options) -> Scores:
        """A penalty is prior knowledge, whose rows err as much as those of the data."""
        if not self.robust:
            return Scores(self.rows)
        scores, minimum = robust_scores(self.rows.observed, self.at.x, options), self.at.minimum
        if (penalty := minimum.problem.penalty) is None:
            return scores
        prior = replace(penalty, strength=penalty.strength * minimum.noise(False) / self.factor)
        return StackedScores(LocalRows([prior.fixed]), scores)

    def _gauss_newton(self) -> CertifiedSystem:
        system = self.system.with_hessian(Hessian(self.rows, np.zeros((len(self.at.x), 1))))
        with reporting_stalls("the classical covariance"):
            return system.certify(stream()).detached()

    def _of_loss(self, robust: Robust) -> CertifiedSystem:
        H = self.system.hessian
        lost = Flattening(self.rows.observed, 1 - robust.slopes / robust.applied, H.coupling)
        try:
            with reporting_stalls("the robust covariance"):
                return self.system.with_hessian(replace(H, coupling=lost)).certify(stream())
        except ConvergenceError as error:
            raise ConvergenceError(
                f"{error}. With a loss, that needs many rows for each unknown: use the default"
            ) from None

    @cached_property
    def of_scatter(self) -> Array | None:
        """How far x moves for one standard error of τ². That error is independent of the others."""
        at = self.at
        if (scatter := at.minimum.scatter) is None or not scatter.variance:
            return None
        rows = at.system.rows.observed
        rows = rows.transform(_corrected, at.sides, at.x, 2 * at.a) if at.a.any() else rows
        G = rows.sum(_scatter_gradient, at.x) * (scatter.error / at.minimum.rho2[0])
        return at.inverse(G, EXACT_RTOL)

    def inverse(self, G: Array, tolerance: float = MIN_RTOL) -> Array | DoubleDouble:
        """𝒦G, refined if its rounding would show."""
        if not self.refining:
            return self.unrefined_inverse(G, tolerance)
        self._require_identity(G, Y := refined.inverse(self.system, G, tolerance))
        return Y

    def unrefined_inverse(self, G: Array, tolerance: float = SAMPLE_RTOL) -> Array:
        """𝒦G, never refined."""
        self._require_identity(G, Y := self.system.inverse(G, tolerance), tolerance)
        return Y

    def _require_identity(self, G: Array, Y: Array | DoubleDouble, tolerance: float = 0.0) -> None:
        """gᵀy = yᵀHy, for a random combination of the columns."""
        system, space = self.system, self.system.nullspace
        reduced_G = space.reduce(space.reduce(G.copy(order="F")))
        floor = _FLOOR * norms(G / system.column_norms[:, None])
        sizes = np.sqrt(np.abs(dots(reduced_G, rounded(Y)))) + floor
        c = np.divide(gaussian(stream(), len(sizes))[:, 0], sizes, where=sizes > 0, out=0 * sizes)
        y = _times(Y, c)
        mismatch = abs(dots(reduced_G @ c[:, None], rounded(y)) - _gram(system, y)).item()
        if not mismatch <= (MAX_ERROR + _SAMPLING * tolerance) * norm(c * sizes) ** 2:
            raise too_few_digits(system)

    def product(self, V: Array) -> Array:
        """The covariance times V."""
        Y = self.inverse(V)
        if self.two_sided:
            Y = self.inverse(self.scores.normal(Y))
        found, z = self.factor * rounded(Y), self.of_scatter
        return found if z is None else found + z * inner(z, V)

    def solved(self, F: Sparse) -> Array:
        """The variances of Fx, by one solve for each row of F."""
        groups = batches(np.arange(F.shape[0]), self.rows.longest)
        parts = [F] if len(groups) == 1 else (F[group] for group in groups)  # indexing is slow
        solutions = (self.inverse(part.toarray().T, EXACT_RTOL) for part in parts)
        return self.factor * np.concatenate([self.scores.squares(Y) for Y in solutions])

    def root(self) -> Root | None:
        """R with RRᵀ = 𝒦JᵀJ𝒦, from 𝒦 = WWᵀ, at one projection for each free unknown.

        It is None unless the identity WᵀHW = I holds, or can be restored.
        """
        system, space = self.system, self.system.nullspace
        system.monitor.step("basis of null(C)", 1.0)
        try:
            W = reduced(system.rows, space, system.hessian.second_order, np.zeros(len(self.at.x))).W
            if self.refining:
                return self._orthogonalized(W)
        except (RouteFailed, np.linalg.LinAlgError):
            return None
        c = gaussian(stream(), W.shape[1], 2)
        if not norm(_gram(system, W @ c) - c.T @ c) <= MAX_ERROR * norm(c) ** 2:
            return None
        return Root(W @ self.scores.triangle(W).T if self.two_sided else W)

    def _orthogonalized(self, near: Array) -> Root:
        """A second pass of Cholesky QR, with W moved onto null(C) and JW free of cancellation."""
        system = self.system
        W = DoubleDouble.of(near)
        if system.nullspace.binding:
            W += -system.nullspace.lift(refined.constraint_product(system, W))
        T = np.linalg.inv(np.linalg.cholesky(_gram(system, W))).T
        if self.two_sided:
            values, vectors = np.linalg.eigh(T.T @ self.scores.gram(W) @ T)
            T = T @ (vectors * np.sqrt(np.maximum(values, 0)))
        return Root(W, T)

    def by_basis(self, F: Sparse) -> Array | None:
        """The variances of Fx, from `root`."""
        if not self.scores.takes_a_basis or (root := self.root()) is None:
            return None
        groups = np.array_split(np.arange(F.shape[0]), F.shape[0] // F.shape[1] + 1)
        return self.factor * np.concatenate([root.squared_norms(F[group]) for group in groups])

    def sampled(self, F: Sparse, samples: int, rng: np.random.Generator) -> Array:
        """The variances of Fx, by simulating the error of x so many times."""
        total = np.zeros(F.shape[0])
        for group in batches(np.arange(samples), self.rows.longest):
            G = self.scores.draw(int(rng.integers(SEEDS)), len(group))
            total += (multiply(F, self.unrefined_inverse(G)) ** 2).sum(axis=1)
        return self.factor * total / samples
