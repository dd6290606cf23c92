"""Least squares of minimum norm, at any size and for any nullity, by iterated Tikhonov damping.

Let 𝒦 invert JᵀJ + δI on null(C). The step x ← x − 𝒦Jᵀr shrinks the error along a singular value s
by δ/(δ + s²), and leaves the null space alone (Riley, 1955; Golub, 1965).

1. Take such steps for x, and for a few random probes with b = 0. The probes end as null vectors.
   If they vanish, the problem has one solution. If they stall, some s² is near δ: lower δ.
2. Inexact solves have moved x along the null space, so remove that part. If the probes are
   dependent, they span it. Otherwise it is the limit of (δ𝒦)ᵐx.

The least norm depends on the units of the unknowns, so nothing here is scaled by column.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from operator import methodcaller
from typing import NamedTuple

import numpy as np
import scipy.sparse

from ..._base.arrays import EPS, TINY, Array, combine, inner, norm, norms
from ..._base.caching import cached_property
from ..._base.failures import RouteFailed
from ..._base.probes import gaussian, stream
from ..._linalg.krylov import Iteration
from ..._rows.rows import Block, image_squares
from ..._rows.stacked import Stacked
from ..._saddle.hessian import Hessian
from ..._saddle.normal import NormalMatrix
from ..._saddle.planner.planner import Planner
from ..._saddle.system import KKTSystem
from ..._solver.objective import ROUNDING, LocalModel, Outcome
from ..._solver.work import Work
from .model import evaluate, gradient

# δ over the mean of JᵀJ's diagonal. The first suits multigrid, and meshes of up to 10⁸ nodes. With
# the last, rounding in Jᵀr moves x along the null space by 100‖r‖, which is still harmless.
_DAMPINGS = 1e-10, 1e-14, 1e-18
_PROBES = 3  # with x, they fill a block of four
# The nullity is counted with so many at a time, up to the second. That covers a few networks in
# space, with 7 each. A larger nullity ν is estimated, to √(2ν) over the root of their number.
_MORE_PROBES, _MOST_PROBES = 8, 32
_STEP_RTOL = 1e-7  # a step's error ≤ this · its size, so that one step shows which probes cancel
_STALL_RATIO = 0.3  # δ is lowered if a step leaves ‖JZ‖ above this times what it was (empirical)
# A singular value ≤ this · √n · cond(C), relative to the columns involved, is 0 (empirical).
_RANK_TOLERANCE = 100 * EPS
_RISK = 1e-6  # about the chance that the probes miss a null vector
_NULL_RTOL = 1e-12  # the part of x that stays in the null space ≤ this · ‖x‖


class _Fit(NamedTuple):
    X: Array
    Z: Array  # orthogonal null vectors
    least: float  # about the least singular value that is not 0, or a figure below it
    error: float  # of X outside the null space, plus that of its projection on Z


def least_norm(work: Work) -> Outcome | None:
    """The solution of least norm, or None if there is only one or the rank is not clear."""
    n, scale = work.problem.n, work.problem.column_norms
    unit = np.full(n, norm(scale) / np.sqrt(n))
    problem = replace(work.problem, column_norms=unit)
    workspace = work.workspace.fresh(problem)
    work = replace(work.with_problem(problem), workspace=workspace)
    if workspace.nullspace.trivial:
        return None
    identity, rows = scipy.sparse.eye_array(n, format="csr"), problem.rows
    for damping in _DAMPINGS:
        delta = damping * unit[0] ** 2
        below = Block(identity, np.zeros((n, 1)), rows.shape[0], np.full(n, np.sqrt(delta)))
        normal = NormalMatrix(Stacked(rows, below, {}), workspace.C, unit)
        try:
            planner = Planner(normal, workspace.projection, workspace.preconditioner)
            return workspace.run(partial(_solve, work, scale, delta), planner)
        except _Overdamped:
            continue
        except RouteFailed:
            break
    return None


class _Overdamped(Exception):
    """A singular value that is not 0 lies near or below √δ."""


def _solve(work: Work, scale: Array, delta: float, damped: KKTSystem) -> Outcome | None:
    problem, system = work.problem, damped.with_hessian(Hessian(work.problem.rows))
    if delta < _DAMPINGS[0] * problem.column_norms[0] ** 2:  # a formed JᵀJ would hide it
        damped = damped.without_gram()
    if (fit := _fit(work, system, damped, scale, delta)) is None:
        return None
    nullity: Callable[[], int]
    if fit.Z.shape[1] < _PROBES:
        U = fit.Z / norms(fit.Z)
        null_part, nullity = combine(U, inner(U, fit.X)), partial(int, U.shape[1])
    else:
        parts = system.detached(), damped.without_gram().detached(), delta
        null_part = _null_part(system, damped.without_gram(), delta, fit.X)
        nullity = _Nullity(partial(_null_part, *parts), problem.n)
    model = evaluate(problem, system, fit.X - null_part)
    error = _error(system, fit, model, null_part)
    return Outcome(model, system, error, lowest=False, sigma_bar=0.0, nullity=nullity)


@dataclass
class _Nullity:
    """The rank of ever more random null vectors, which is sought only when it is asked for."""

    null_part: Callable[[Array], Array]
    n: int

    def __call__(self) -> int:
        return self._count

    @cached_property
    def _count(self) -> int:
        rng, Z = stream(), np.zeros((self.n, 0))
        while Z.shape[1] < _MOST_PROBES:
            Z = np.c_[Z, self.null_part(gaussian(rng, self.n, _MORE_PROBES))]
            if (rank := int(np.linalg.matrix_rank(Z, _RISK))) < Z.shape[1]:
                return rank
        return max(round(norm(Z) ** 2 / Z.shape[1]), Z.shape[1])  # the projector's trace


def _normal(block: Block, Z: Array) -> tuple[Array, Array]:
    """JᵀJZ, and the squared norms of JZ."""
    return block.gradient(Z, None)


def _independent(Z: Array) -> Array:
    """Orthogonal combinations of the probes, without those that cancel."""
    _, values, Vt = np.linalg.svd(np.linalg.qr(Z, mode="r"))
    # A null vector hides only if its Gaussian share is small in each combination that is dropped.
    dropped = _PROBES - np.arange(len(values))
    hidden = np.flatnonzero(values**dropped < _RISK)
    return combine(Z, Vt[: hidden.min(initial=len(values))].T)


def _fit(
    work: Work, system: KKTSystem, damped: KKTSystem, scale: Array, delta: float
) -> _Fit | None:
    """Step 1. It is None if the probes vanish."""
    problem, space = work.problem, system.nullspace
    n, k = problem.n, problem.k
    X: Array = np.zeros((n, k))
    Z = space.project(gaussian(work.rng, n, _PROBES))
    rate, previous, error = _STEP_RTOL, np.inf, np.inf
    while Z.size:
        X = system.monitor.iterate = space.feasible(X, problem.C, problem.d)
        G, squares = system.rows.sum(_normal, Z)
        image, size, least = norm(np.sqrt(squares)), norm(scale[:, None] * Z), np.sqrt(delta / rate)
        # A probe starts with a share near 1 along each singular vector: `image` bounds its value.
        null = image <= _RANK_TOLERANCE * space.condition * size * max(np.sqrt(n) / norm(Z), 1.0)
        goal = max(_NULL_RTOL * least * norm(Z), ROUNDING * EPS * size)
        stalled = image > _STALL_RATIO * previous
        if null and error < np.inf and (image <= goal or stalled):
            return _Fit(X, Z, least, error / least + norm(X) * image / norm(Z) / least)
        if stalled:
            raise _Overdamped
        rate = rate if null else max(rate, image / previous)
        floor = ROUNDING * EPS * np.hypot(system.size(X), problem.b_norms)
        floor = np.append(floor, np.full(Z.shape[1], goal / (2 * _PROBES)))
        both = np.vstack([gradient(system, X, np.eye(k))[0].T, G.T]).T
        run = damped.iterate(both, methodcaller("within", _STEP_RTOL, floor), "least norm")
        # The probes' step has the Rayleigh quotient δ + s², for the least s that was left in them.
        rate = max(rate, delta * norm(run.Y[:, k:]) ** 2 / max(run.energy[k:].sum(), TINY))
        X, Z = X - run.Y[:, :k], _independent(space.project(Z - run.Y[:, k:]))
        previous, error = image, norm(run.remaining[:k]) + rate * norm(np.sqrt(run.energy[:k]))
    return None


def _null_part(system: KKTSystem, damped: KKTSystem, delta: float, X: Array) -> Array:
    """The limit of (δ𝒦)ᵐX. As ‖𝒦‖ ≤ 1/δ, a solve errs by its residual over δ at most."""
    allowed = _NULL_RTOL * norms(X)

    def solve(G: Array) -> Array:
        def finished(run: Iteration) -> np.ndarray:
            done = np.ones(len(allowed), bool)
            done[run.active] = norms(run.R) <= delta * allowed[run.active]
            return done

        return damped.iterate(G, finished, "least norm").Y

    part, previous = solve(delta * X), np.inf
    while True:  # δ𝒦 = I − 𝒦JᵀJ, and in that form the solves have little left to do
        part -= (step := solve(system.normal(part)))
        if not norm(allowed) < (size := norm(step)) < 2 * _STALL_RATIO * previous:
            return part
        previous = size


def _error(system: KKTSystem, fit: _Fit, model: LocalModel, null_part: Array) -> float:
    """Of X, relative to it: from the steps, from the part removed, and from rounding (Wedin)."""
    problem, X, residual = model.problem, model.X, norm(model.sigmas * model.rho)
    size, image = problem.column_norms[0], np.sqrt(system.rows.sum(image_squares, null_part).sum())
    rounding = system.rows.precision * system.nullspace.condition * size / fit.least
    error = fit.error + image / fit.least + rounding * (norm(fit.X) + residual / fit.least)
    # An X that is 0 but for rounding is judged against b.
    return _NULL_RTOL + float(error) / max(norm(X), EPS**0.5 * norm(problem.b_norms) / size, TINY)
