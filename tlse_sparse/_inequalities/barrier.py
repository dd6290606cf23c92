"""An interior-point method, which guesses the active rows of a quadratic model.

It minimises gᵀv + vᵀHv/2 on Cv = 0 with Kx + s = h, by Mehrotra's predictor and corrector. The
slacks s and the multipliers z stay positive while their products fall to 0. A row is active if its
slack falls with them. Each step is regularized in x and z, so dependent rows, an empty interior and
a singular H need no special care (Pougkakiotis and Gondzio, 2021).

μ is the mean of the products sᵢzᵢ. The unknowns are scaled by the column norms, and the rows of K
to norm 1, so that s, z and √μ all have the units of the scaled x.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._base.arrays import EPS, TINY, Array, Sparse, multiply, multiply_transposed
from .._base.failures import Indefinite
from .._base.sparse import row_norms, scale_rows
from .._linalg.krylov import Iteration
from .._problem.column_norms import measure
from .._saddle.hessian import Hessian
from .._saddle.system import KKTSystem
from .._solver.work import Work
from .barrier_system import BarrierSystem

_MAX_STEPS = 150  # at half a digit a step, enough for μ to fall to the square of rounding
# The values of δ in Θ = 1/(s/z + δ), in turn. The first leaves a factor seven digits of H. Nearly
# dependent rows need smaller ones, and if the last leaves them violated, no x is feasible.
_DUAL_REGULARIZATIONS = 1e-9, 1e-11, 1e-13, 1e-15
# A full step leaves the primal residual δ·dz. δ is too large if that is above this share of the
# residual before the step. Empirical.
_STALLED = 0.5
# The first slacks are at least this times the expected move of x, and a restart multiplies them by
# it again. Empirical: a start this much too far inside costs two steps, and one too near dozens.
_START_MARGIN = 100
_JAMMED = 0.2  # empirical: a step length below this suggests a start too near the boundary
_TO_BOUNDARY = 0.995  # the fraction-to-boundary rule: s and z keep at least 1 − this of their size
_DIVERGING = 1e-5  # empirical: if no x is feasible, rows with z > this · max(z) are in the conflict
_REDUCTION = 0.1  # empirical: μ falls by this factor between two estimates of the active set
# A row is active if s < s₀(μ/μ₀)^this, since the last estimate. The exponent tends to 1 for an
# active row, to 1/2 if its multiplier is 0 too, and to 0 for an inactive one.
_ACTIVE_EXPONENT = 0.25
_FLOOR = 1000 * EPS  # empirical: a slack or a residual ≤ this · ‖x‖∞ is rounding
# Inexact Newton: a solve ends at an error ≤ _FORCING · √μ in the energy norm, but at a relative
# error within _SOLVE_RTOL. Both are empirical, and trade inner steps against outer ones.
_FORCING = 0.1
_SOLVE_RTOL = 1e-8, 1e-2


class Guess(NamedTuple):
    """An estimate of the active set, with the point that it comes from."""

    active: np.ndarray
    multipliers: Array  # of every row, so that they can choose among dependent ones
    x: Array
    final: bool = False  # the barrier can do no better


class Quadratic(NamedTuple):
    """gᵀv + vᵀHv/2, for steps v from x."""

    x: Array
    gradient: Array
    hessian: Hessian

    @property
    def convex(self) -> bool:
        """Whether H is JᵀJ, and so is known to be semidefinite."""
        return self.hessian.shift is None or not self.hessian.shift.any()


class NotConvex(Exception):
    """The model has negative curvature. No other preconditioner would mend that."""


def _max_step_length(*pairs: tuple[Array, Array]) -> float:
    """The longest step that keeps each vector positive."""
    return 1 / max(TINY, *(float((-step / now).max()) for now, step in pairs))


class Barrier:
    """The iterate x, s and z, with the gradient g of the model at x."""

    def __init__(self, work: Work, K: Sparse, h: Array, model: Quadratic) -> None:
        self.work, self.model, self.x, self.g = work, model, model.x, model.gradient
        rows = model.hessian.rows
        self.scale = work.problem.column_norms if rows is work.problem.rows else measure(rows)[0]
        self.lengths = row_norms(K, self.scale)
        self.K, self.h = scale_rows(K, 1 / self.lengths), h / self.lengths
        self.systems = BarrierSystem(work.workspace, rows, self.K, self.scale)
        # Start as far inside as x may have to move. A distant row then has a tiny multiplier.
        reduced_gradient = work.workspace.nullspace.reduce(self.g.copy(order="F"))[:, 0]
        descent = np.abs(reduced_gradient / self.scale).max()
        violation = (self._image(self.x) - self.h).max()
        self.unit = max(violation, descent, EPS**0.5 * self.size) or 1.0
        self.deltas, self.depth, self.infeasible = list(_DUAL_REGULARIZATIONS), self.unit, False
        self._start()

    def _start(self) -> None:
        self.depth *= _START_MARGIN
        self.s = np.maximum(self.h - self._image(self.x), self.depth)
        self.z = self.depth * (self.depth / self.s)

    @property
    def size(self) -> float:
        return float(np.abs(self.scale * self.x[:, 0]).max())

    @property
    def mu(self) -> float:
        return float(np.einsum("i,i", self.s, self.z)) / len(self.s)

    def _image(self, x: Array) -> Array:
        return multiply(self.K, x)[:, 0]

    def guesses(self) -> Iterator[Guess]:
        """One whenever the active rows stop changing, and a final one."""
        s, mu = self.s, self.mu
        active = offered = np.zeros(0, bool)
        for _ in range(_MAX_STEPS):
            theta = 1 / (self.s / self.z + self.deltas[0])
            self.systems.run(theta, partial(self._step, theta))
            if self.infeasible:  # the multipliers diverge in the rows that conflict
                yield Guess(self.z > _DIVERGING * self.z.max(), self.z / self.lengths, self.x)
                break
            if self.mu > mu:
                s, mu = self.s, self.mu
            if self.mu > _REDUCTION * mu:
                continue
            before, active = active, self.s < s * (self.mu / mu) ** _ACTIVE_EXPONENT
            s, mu = self.s, self.mu
            if np.sqrt(mu) <= _FLOOR * max(self.size, EPS**0.5 * self.unit):
                break
            inside = np.sqrt(mu) > _REDUCTION * self.unit  # so far that every slack still falls
            settled = not inside and np.array_equal(active, before)
            if settled and not np.array_equal(active, offered):
                yield Guess(offered := active, self.z / self.lengths, self.x)
        active = self.s < self.z if not len(active) else active | (self.s <= _FLOOR * self.size)
        yield Guess(active, self.z / self.lengths, self.x, final=True)

    def _step(self, theta: Array, system: KKTSystem) -> None:
        """The affine predictor, then the corrector toward (μ_affine/μ)³μ."""
        s, z, H, mu = self.s, self.z, self.model.hessian, self.mu
        system = system.with_hessian(replace(H, rows=system.rows))
        residual = self._image(self.x) + s - self.h
        gradient = self.g + multiply_transposed(self.K, z[:, None])

        def finished(run: Iteration) -> np.ndarray:
            size = np.sqrt(run.energy)
            goal = np.clip(_FORCING * np.sqrt(mu), _SOLVE_RTOL[0] * size, _SOLVE_RTOL[1] * size)
            return np.asarray(run.remaining <= goal)

        def direction(products: Array | float) -> tuple[Array, Array, Array]:
            """Newton's step toward s∘z = `products`, with ds and dz eliminated."""
            rhs = residual + products / z - s
            G = gradient + multiply_transposed(self.K, (theta * rhs)[:, None])
            try:
                dx = -system.iterate(G, finished, "active set").Y
            except Indefinite:
                if self.model.convex:
                    raise
                raise NotConvex from None
            dz = theta * (self._image(dx) + rhs)
            return dx, products / z - s - s / z * dz, dz

        _, ds, dz = direction(0.0)
        length = min(1.0, _max_step_length((s, ds), (z, dz)))
        mu_affine = float(np.einsum("i,i", s + length * ds, z + length * dz)) / len(s)
        dx, ds, dz = direction(mu * min(mu_affine / mu, 1.0) ** 3 - length * ds * dz)
        length = min(1.0, _TO_BOUNDARY * _max_step_length((s, ds), (z, dz)))
        self.g = self.g + length * system.with_hessian(H).multiply(dx)
        self.x, self.s, self.z = self.x + length * dx, s + length * ds, z + length * dz
        self.work.monitor.iterate = self.x

        self._adapt(length, float(np.abs(residual).max()), float(np.abs(dz).max()))

    def _adapt(self, length: float, residual: float, dual_step: float) -> None:
        """Lower δ if it keeps the primal residual up, or restart further inside if jammed."""
        if not residual > _FLOOR * self.size:
            return
        stalled = self.deltas[0] * dual_step > _STALLED * residual
        if length > _JAMMED and stalled and dual_step > self.unit:
            significant = residual > _DUAL_REGULARIZATIONS[0] * self.size
            self.infeasible = len(self.deltas) == 1 and significant
            self.deltas = self.deltas[1:] or self.deltas
        elif length < _JAMMED and self.z.max() > self.depth > np.sqrt(_START_MARGIN * self.mu):
            self._start()
