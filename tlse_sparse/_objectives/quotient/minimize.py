"""Minimise the quotient on x = C†d + null(C), then certify the minimum.

1. Solve the constrained least squares problem roughly. Its quotient bounds σ from above.
2. Certify that σ̄ exceeds that bound. Then only the right minimum lies below it.
3. Run Newton's method down to it. Its first step shares the sweeps of the certificate.

If step 2 fails, an eigenvalue iteration first lowers the bound, or shows that there is no gap.
"""

from contextlib import suppress
from functools import partial

import numpy as np

from ..._base.arrays import Array, combine, dots, norms
from ..._base.failures import Indefinite, Stalled
from ..._linalg.davidson import largest_eigenpairs
from ..._problem.problem import Problem
from ..._saddle.spectrum import random_direction
from ..._saddle.system import KKTSystem
from ..._solver.no_answer import no_correction
from ..._solver.objective import LocalModel, Outcome
from ..._solver.work import Work
from .genericity import certify, closes_gap, diagnose, margin, weakest_direction
from .model import evaluate
from .newton import first_step, least_squares, newton

# Tolerances of eigenvectors: to spot a null vector, to start Newton's method, and to judge a gap.
_GLANCE, _START, _VERDICT = 1e-2, 1e-3, 1e-10
_RISEN = 1e-9  # a relative rise of σ that rounding does not explain
_DEFINITE = 1e-3  # of the least eigenvalue: a shift too small to slow the iteration


def minimize(work: Work, system: KKTSystem) -> Outcome:
    problem, rtol, rng = work.problem, work.rtol, work.rng

    def descend_from(point: LocalModel, system: KKTSystem, *, quick: bool = False) -> Outcome:
        sigma, start = point.largest, point
        if problem.k > 1 or system.is_tiny:
            certified = certify(problem, system, sigma, rng, quick=quick)
        else:
            certified, step = (
                system.shifted(sigma**2 * problem.D[:, None])
                .refactored()
                .certify_and_solve(
                    rng,
                    margin(problem, system, sigma, quick=quick),
                    first_step(system, point, rtol),
                )
            )
            start = evaluate(problem, system, point.X - step) if step.any() else point
        minimum, error = newton(problem, certified, start, rtol)
        if minimum.largest > (1 + _RISEN) * point.largest:  # only with several right-hand sides
            certified = certify(problem, system, minimum.largest, rng, quick=quick)
        return Outcome(minimum, certified, error)

    hints = []
    try:
        return descend_from(least_squares(work, system, quick=True), system, quick=True)
    except Indefinite as evidence:
        hints.append(evidence.direction)

    system = system.without_gram()
    v = weakest_direction(problem, system, 0.0, hints, _GLANCE, rng)
    if closes_gap(problem, system, v, 0.0):
        v = weakest_direction(problem, system, 0.0, [v], _VERDICT, rng)
        raise diagnose(problem, system, v, 0.0)

    # Only a random right-hand side shows how far a poor preconditioner understates an error.
    with suppress(Indefinite):
        system = system.with_spectrum(certify(problem, system, 0.0, rng).spectrum)
    point = anchor = least_squares(work, system)
    sigma = point.largest
    vectors: Array = np.zeros((problem.n + problem.k, 0))
    for tolerance in (_START, _VERDICT):
        v = weakest_direction(problem, system, sigma, [v, *hints], tolerance, rng)
        if closes_gap(problem, system, v, sigma):
            sigma, vectors = _lowest(problem, system, anchor, v, vectors, tolerance, rng)
            if closes_gap(problem, system, v, sigma):
                continue
            with suppress(np.linalg.LinAlgError):
                point = evaluate(problem, system, _dehomogenize(anchor, vectors))
        try:
            return descend_from(point, system)
        except Indefinite as evidence:
            hints.append(evidence.direction)
    if closes_gap(problem, system, v, sigma):
        raise diagnose(problem, system, v, sigma)
    if (anchor.sigmas[anchor.rho == 0] > 0).any():
        raise no_correction()
    raise Stalled("it could not be confirmed that σ̄ exceeds σ")


def _lowest(
    problem: Problem,
    system: KKTSystem,
    anchor: LocalModel,
    v: Array,
    earlier: Array,
    tolerance: float,
    rng: np.random.Generator,
) -> tuple[float, Array]:
    """The k-th smallest singular value of [A b] on null([C d]), and the vectors up to it.

    A vector is a w in null(C) plus a combination c of the anchor's Ritz vectors, stored as [w; c].
    As the anchor solves the least squares problem, A hardly couples the two parts.
    """
    n, k, space, D = problem.n, problem.k, system.nullspace, problem.D[:, None]
    DY = D * anchor.Y
    coupling = space.reduce(space.reduce(anchor.gradient + anchor.sigmas**2 * DY))
    squares, rho2 = (anchor.sigmas * anchor.rho)[:, None] ** 2, anchor.rho[:, None] ** 2
    # A small shift keeps the pencil definite when a right-hand side fits exactly.
    tau = _DEFINITE * min(
        anchor.largest**2, float(dots(v, system.normal(v))[0] / dots(v, D * v)[0])
    )
    w = random_direction(system, rng)
    Hw = space.reduce(system.normal(w))
    gain = dots(w, Hw) / dots(Hw, system.precondition(Hw.copy()))  # puts both parts in one unit

    def B(Z: Array) -> Array:
        return np.vstack([D * Z[:n] + combine(DY, Z[n:]), DY.T @ Z[:n] + rho2 * Z[n:]])

    def N(Z: Array) -> Array:
        top = system.normal(Z[:n]) + combine(coupling, Z[n:])
        return np.vstack([top, coupling.T @ Z[:n] + squares * Z[n:]]) + tau * B(Z)

    def precondition(R: Array) -> Array:
        top = system.precondition(space.reduce(space.reduce(R[:n].copy())))
        return np.vstack([gain * top, R[n:] / (squares + tau * rho2)])

    theta, vectors = largest_eigenpairs(
        B,
        N,
        precondition,
        lambda Z: np.vstack([space.project(Z[:n].copy()), Z[n:]]),
        np.hstack([np.eye(n + k, k, -n), np.pad(v, ((0, k), (0, 0))), earlier]),
        count=k,
        tolerance=tolerance,
        size=lambda Z: np.hypot(system.size(Z[:n]), norms(np.sqrt(squares + tau * rho2) * Z[n:])),
        max_steps=system.max_steps,
        on_step=partial(system.step, "eigenvector"),
    )
    return float(np.sqrt(max(1 / theta[-1] - tau, 0.0))), vectors


def _dehomogenize(anchor: LocalModel, vectors: Array) -> Array:
    n = len(anchor.X)
    return anchor.X + combine(vectors[:n], np.linalg.inv(anchor.W @ vectors[n:]))
