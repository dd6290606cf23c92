"""An interior-point method, which guesses the active rows of a quadratic model.

It minimises gᵀδ + δᵀHδ/2 on Cδ = 0 with Kx + s = h, by Mehrotra's predictor and corrector. The
slacks s and the multipliers z stay positive while their products fall to 0. A row is active if its
slack falls with them. Each step is damped in x and z, so dependent rows, an empty interior and a
singular H need no special care (Pougkakiotis and Gondzio, 2021).
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._base.arrays import (
    EPS,
    TINY,
    Array,
    Sparse,
    multiply,
    multiply_transposed,
    row_norms,
    scale_rows,
)
from .._base.failures import Indefinite
from .._linalg.krylov import Iteration
from .._problem.problem import measure
from .._saddle.hessian import Hessian
from .._saddle.system import KKTSystem
from .._solver.work import Work
from .barrier_system import BarrierSystem

_STEPS = 150  # a step gains half a digit or more, from data to their rounding squared
# How far a row gives for each unit of its multiplier. The first leaves a factor seven digits of H.
# Nearly dependent rows need firmer ones, and if the last does not hold them, no x is feasible.
_DUAL_REGULARIZATIONS = 1e-9, 1e-11, 1e-13, 1e-15
_GIVING = 0.5  # the share of the rows' excess that a whole step leaves, if they give too much
_WIDE = 100  # a start this much too far inside costs two steps, and one too near costs dozens
_JAMMED = 0.2  # a step this short shows that the start was too near
_TO_BOUNDARY = 0.995  # the share of the way there that a step goes
_OUTGROWN = 1e-5  # of the largest multiplier, when those in a conflict have grown 10¹⁵ times
_FALL = 0.1  # of the mean product, between two guesses
# A slack falls as the products do, or as their root if the multiplier is 0 too. Otherwise it stays.
_ACTIVE = 0.25
_FLOOR = 1000 * EPS  # of x: slacks that small are rounding
_SOLVE = 1e-8, 1e-2  # the least and the most error of a solve, over its size
_LOCAL = 0.1  # and what it aims for, over the root of the products


class Guess(NamedTuple):
    active: np.ndarray
    multipliers: Array  # of every row, so that they can choose among dependent ones
    x: Array
    final: bool = False  # the barrier can do no better


class Quadratic(NamedTuple):
    """gᵀδ + δᵀHδ/2, for steps δ from x."""

    x: Array
    gradient: Array
    hessian: Hessian

    @property
    def convex(self) -> bool:
        """Whether that is sure, as H is JᵀJ."""
        return self.hessian.shift is None or not self.hessian.shift.any()


class NotConvex(Exception):
    """The model curves downward. No other preconditioner would mend that."""


def _longest(*pairs: tuple[Array, Array]) -> float:
    """The longest step that keeps each vector positive."""
    return 1 / max(TINY, *(float((-step / now).max()) for now, step in pairs))


class Barrier:
    def __init__(self, work: Work, K: Sparse, h: Array, model: Quadratic) -> None:
        self.work, self.model, self.x, self.g = work, model, model.x, model.gradient
        rows = model.hessian.rows
        self.scale = work.problem.column_norms if rows is work.problem.rows else measure(rows)[0]
        self.lengths = row_norms(K, K.data / self.scale[K.indices])
        self.K, self.h = scale_rows(K, 1 / self.lengths), h / self.lengths
        self.systems = BarrierSystem(work.workspace, rows, self.K, self.scale)
        # Start as far inside as x may have to move. A distant row then has a tiny multiplier.
        pull = np.abs(work.workspace.nullspace.reduce(self.g.copy(order="F"))[:, 0]) / self.scale
        slack = self.h - self._image(self.x)
        self.unit = max(-slack.min(), pull.max(), EPS**0.5 * self.size) or 1.0
        self.dual_regularization, self.depth, self.infeasible = (
            list(_DUAL_REGULARIZATIONS),
            self.unit,
            False,
        )
        self._start()

    def _start(self) -> None:
        self.depth *= _WIDE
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
        for _ in range(_STEPS):
            theta = 1 / (self.s / self.z + self.dual_regularization[0])
            self.systems.run(theta, partial(self._step, theta))
            if self.infeasible:  # the multipliers have outgrown all else in the rows that conflict
                yield Guess(self.z > _OUTGROWN * self.z.max(), self.z / self.lengths, self.x)
                break
            if self.mu > mu:
                s, mu = self.s, self.mu
            if self.mu > _FALL * mu:
                continue
            before, active = active, self.s < s * (self.mu / mu) ** _ACTIVE
            s, mu = self.s, self.mu
            if np.sqrt(mu) <= _FLOOR * max(self.size, EPS**0.5 * self.unit):
                break
            inside = np.sqrt(mu) > _FALL * self.unit  # so far that every slack still falls
            if (
                not inside
                and np.array_equal(active, before)
                and not np.array_equal(active, offered)
            ):
                yield Guess(offered := active, self.z / self.lengths, self.x)
        active = self.s < self.z if not len(active) else active | (self.s <= _FLOOR * self.size)
        yield Guess(active, self.z / self.lengths, self.x, final=True)

    def _step(self, theta: Array, system: KKTSystem) -> None:
        s, z, H, mu = self.s, self.z, self.model.hessian, self.mu
        system = system.with_hessian(replace(H, rows=system.rows))
        excess = self._image(self.x) + s - self.h
        gradient = self.g + multiply_transposed(self.K, z[:, None])

        def finished(run: Iteration) -> np.ndarray:
            size = np.sqrt(run.energy)
            goal = np.clip(_LOCAL * np.sqrt(mu), _SOLVE[0] * size, _SOLVE[1] * size)
            return np.asarray(run.remaining <= goal)

        def direction(products: Array | float) -> tuple[Array, Array, Array]:
            pull = excess + products / z - s
            G = gradient + multiply_transposed(self.K, (theta * pull)[:, None])
            try:
                dx = -system.iterate(G, finished, "active set").Y
            except Indefinite:
                if self.model.convex:
                    raise
                raise NotConvex from None
            dz = theta * (self._image(dx) + pull)
            return dx, products / z - s - s / z * dz, dz

        _, ds, dz = direction(0.0)
        length = min(1.0, _longest((s, ds), (z, dz)))
        reached = float(np.einsum("i,i", s + length * ds, z + length * dz)) / len(s)
        dx, ds, dz = direction(mu * min(reached / mu, 1.0) ** 3 - length * ds * dz)
        length = min(1.0, _TO_BOUNDARY * _longest((s, ds), (z, dz)))
        self.g = self.g + length * system.with_hessian(H).multiply(dx)
        self.x, self.s, self.z = self.x + length * dx, s + length * ds, z + length * dz
        self.work.monitor.iterate = self.x

        self._adapt(length, float(np.abs(excess).max()), float(np.abs(dz).max()))

    def _adapt(self, length: float, excess: float, pull: float) -> None:
        """Make the rows firmer if they give way, or start again from further inside if jammed."""
        if not excess > _FLOOR * self.size:
            return
        if (
            length > _JAMMED
            and self.dual_regularization[0] * pull > _GIVING * excess
            and pull > self.unit
        ):
            self.infeasible = (
                len(self.dual_regularization) == 1 and excess > _DUAL_REGULARIZATIONS[0] * self.size
            )
            self.dual_regularization = self.dual_regularization[1:] or self.dual_regularization
        elif length < _JAMMED and self.z.max() > self.depth > np.sqrt(_WIDE * self.mu):
            self._start()
