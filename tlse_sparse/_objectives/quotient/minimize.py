"""Minimise the quotient on x = C†d + null(C), then certify the minimum.

1. Solve the constrained least squares problem roughly. Its quotient bounds σ from above.
   Where solves are cheap and that bound is poor, Lanczos's method lowers it. An update starts from
   the earlier x.
2. Certify that σ̄ exceeds that bound, unless an earlier certificate covers it.
   Then only the right minimum lies below it.
3. Run Newton's method down to it.

If step 2 fails, `_minimize_carefully` lowers the bound, or shows that there is no gap.
"""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ..._base.arrays import EPS, Array, combine, dots, norms
from ..._base.failures import Indefinite, Stalled
from ..._base.machine import Task, thread_count
from ..._base.monitor import Monitor
from ..._linalg.davidson import largest_eigenpairs
from ..._saddle.spectrum import random_direction
from ..._saddle.system import CertifiedSystem, KKTSystem
from ..._solver.no_answer import no_correction
from ..._solver.objective import ROUNDING, LocalModel, Outcome
from ..._solver.work import Work
from .chord import chord, is_suited
from .genericity import certify, closes_gap, diagnose, margin, weakest_direction
from .lanczos_start import lanczos_start
from .model import evaluate
from .newton import first_step, goal_of, least_squares, newton

# Tolerances of the eigenvalue iteration. They are empirical, and trade steps against a retry.
_RANK_TOL = 1e-2  # enough to spot a null vector of A
_START_TOL = 1e-3  # enough to start Newton's method
_GAP_TOL = 1e-13  # enough to say that σ̄ − σ is rounding
_MAX_RISE = 1e-9  # σ > (1 + this) · the certified σ is more than rounding (empirical)
_NEAR = 1.01  # a quotient ≤ this · an earlier σ is as good a bound as rough least squares gives
# A factor is worth a second thread if a solve reads so many entries, and so many for each unknown.
# Below that, the vectors take the time and the memory (empirical).
_THREADED, _FILLED = 2e6, 30
_TRIAL_STEPS = 3  # a factor that solves alone gains 150³ in these, which a certificate needs
_SHIFT = 1e-3  # τ ≤ this · about the least eigenvalue, which is too small to slow the iteration


def minimize_quotient(work: Work, system: KKTSystem) -> Outcome:
    try:
        system, model = _start(work, system)
        if system.gram is not None:
            with suppress(Indefinite):  # the rounding of a formed JᵀJ may be all that hides the gap
                return _descend(work, system, model, quick=True)
        return _descend(work, system.without_gram(), model, quick=True)
    except Indefinite as evidence:
        direction = evidence.direction
    return _minimize_carefully(work, system.without_gram(), [direction])


def _start(work: Work, system: KKTSystem) -> tuple[KKTSystem, LocalModel]:
    """Step 1, for which the answer to a similar problem may stand."""
    problem, nearby, near = work.problem, work.nearby, None
    if (proved := work.workspace.proved) is not None:
        system = system.with_spectrum(proved.spectrum)
    if nearby is not None:
        near = evaluate(problem, system, nearby.X)
        if not (near.value < np.inf and (near.squares < problem.b_norms**2).all()):
            near = None  # it is no better than 0, and may be so much larger that its rounding stays
        elif work.objective.quadratic:  # the certificate does not depend on σ
            return system, near
        elif is_suited(system, near):
            goal = goal_of(system, system.spectrum, near, work.rtol)
            if (run := chord(system, near, nearby.sigma**2, goal)) is not None:
                return system, evaluate(problem, system, near.X - run.Y)
        elif near.largest <= _NEAR * nearby.sigma:
            return system, near
    return system, lanczos_start(system, least_squares(work, system, quick=True, start=near))


def _minimize_carefully(work: Work, system: KKTSystem, hints: list[Array]) -> Outcome:
    """After a failed certificate. The `hints` are directions of negative curvature.

    1. Look for a null vector of A by Davidson's method, and refuse the problem if there is one.
    2. Solve least squares again, accurately.
    3. If the weakest direction v still has a quotient below that point's, find σ itself by
       Davidson's method, and start from its eigenvector.
    4. Certify and descend. If that fails, repeat from 3 once, with a tighter tolerance.

    If v's quotient is then within rounding of σ, there is no gap, and `diagnose` says why.
    """
    problem = work.problem
    v = weakest_direction(work, system, 0.0, hints, _RANK_TOL)
    if closes_gap(problem, system, v, 0.0):
        v = weakest_direction(work, system, 0.0, [v], _GAP_TOL)
        raise diagnose(problem, system, v, 0.0)

    # Only a random right-hand side shows how far a poor preconditioner understates an error.
    with suppress(Indefinite):
        system = system.with_spectrum(certify(problem, system, 0.0, work.rng).spectrum)
    model = fit = least_squares(work, system)
    sigma = model.largest
    vectors: Array = np.zeros((problem.n + problem.k, 0))
    for tolerance in (_START_TOL, _GAP_TOL):
        v = weakest_direction(work, system, sigma, [v, *hints], tolerance)
        if closes_gap(problem, system, v, sigma):
            sigma, vectors = _least_singular_value(work, system, fit, v, vectors, tolerance)
            if sigma == np.inf:
                break
            if closes_gap(problem, system, v, sigma):
                continue
            with suppress(np.linalg.LinAlgError):
                w, c = vectors[: problem.n], vectors[problem.n :]
                model = evaluate(problem, system, fit.X + combine(w, np.linalg.inv(fit.W @ c)))
        try:
            return _descend(work, system, model)
        except Indefinite as evidence:
            hints.append(evidence.direction)
    if sigma < np.inf and closes_gap(problem, system, v, sigma):
        raise diagnose(problem, system, v, sigma)
    if fit.value == np.inf:
        raise no_correction()
    raise Stalled("it could not be confirmed that σ̄ exceeds σ")


def minimize_fully(work: Work, system: KKTSystem) -> Outcome:
    """To rounding, whatever `rtol` is. Other methods call it to learn if there is a solution."""
    return minimize_quotient(replace(work, rtol=None), system)


def _descend(work: Work, system: KKTSystem, model: LocalModel, *, quick: bool = False) -> Outcome:
    """Steps 2 and 3. Raises `Indefinite` if σ̄ is not above the model's σ."""
    problem, rng, sigma = work.problem, work.rng, model.largest
    shift, least = sigma**2 * problem.D[:, None], margin(problem, system, sigma, quick=quick)
    proved = work.workspace.proved
    certified = None if proved is None else proved.carried_to(system.shifted(shift), least)
    if certified is None and problem.k > 1:
        certified = system.shifted(shift).certify(rng, least)
    elif certified is None:
        certified, step = _certify_shifted(work, system, shift, model, least)
        model = evaluate(problem, system, model.X - step) if step.any() else model
    model, error = newton(certified, model, work.rtol)
    if model.largest > (1 + _MAX_RISE) * sigma:  # only with several right-hand sides
        certified = certify(problem, system, model.largest, rng, quick=quick)
    return Outcome(model, certified, error)


def _certify_shifted(
    work: Work, system: KKTSystem, shift: Array, model: LocalModel, margin: Array
) -> tuple[CertifiedSystem, Array]:
    """A factor that is costly to make again has a few steps to show that it needs no shift.

    It fails that trial if it stalls, or is too slow for the direct route.
    """
    on_trial = bool(system.refactor and not system.inverts and system.is_direct and shift.any())
    if on_trial:
        with suppress(Stalled):
            trial = system.refactored(shift).with_max_steps(_TRIAL_STEPS)  # the same factor
            certified, step = _certify_with_step(work, trial, model, margin)
            if certified.is_direct:
                return certified.with_max_steps(system.max_steps), step
    return _certify_with_step(work, system.refactored(shift, slow=on_trial), model, margin)


def _certify_with_step(
    work: Work, system: KKTSystem, model: LocalModel, margin: Array
) -> tuple[CertifiedSystem, Array]:
    """The certificate, and minus a first step where that costs no more time.

    An iteration finds both in the same sweeps. A large factor gives them a thread each.
    """
    if not system.is_direct:
        return system.certify_and_solve(work.rng, margin, first_step(work, system, model))
    entries = system.preconditioner.entries
    filled = entries > max(_THREADED, _FILLED * len(model.X))
    if not (filled and thread_count() > 1 and is_suited(system, model)):
        return system.certify_and_solve(work.rng, margin, None)
    goal, aside = goal_of(system, None, model, None), Monitor(history=[])
    task = Task(partial(chord, system.detached(aside), model, model.value, goal))
    try:
        certified = system.certify(work.rng, margin)
    finally:
        run = task.result()
    system.monitor.products += aside.products
    for progress in aside.history or ():  # the callback runs on the caller's thread
        system.step(progress.stage, progress.residual)
    return certified, 0 * model.X if run is None else run.Y


def _least_singular_value(
    work: Work, system: KKTSystem, fit: LocalModel, v: Array, earlier: Array, tolerance: float
) -> tuple[float, Array]:
    """The k-th smallest singular value of [A b] on null([C d]), and the vectors up to it.

    A vector is a w in null(C) plus a combination c of the fit's Ritz vectors, stored as [w; c].
    As the fit solves the least squares problem, A hardly couples the two parts. Davidson's method
    finds the largest θ = 1/(σ² + τ) of Bz = θNz, where B is D and N is [A b]ᵀ[A b] + τB.
    """
    n, k, space, D = work.problem.n, work.problem.k, system.nullspace, work.problem.D[:, None]
    DY = D * fit.Y
    coupling = space.reduce(space.reduce(fit.gradient + fit.sigmas**2 * DY))
    squares, rho2 = (fit.sigmas * fit.rho)[:, None] ** 2, fit.rho[:, None] ** 2
    # A small shift keeps the pencil definite when a right-hand side fits exactly.
    tau = _SHIFT * min(fit.largest**2, float(dots(v, system.normal(v))[0] / dots(v, D * v)[0]))
    w = random_direction(system, work.rng)
    Hw = space.reduce(system.normal(w))
    scaling = dots(w, Hw) / dots(Hw, system.precondition(Hw.copy()))  # gives w and c one unit

    def B(Z: Array) -> Array:
        return np.vstack([D * Z[:n] + combine(DY, Z[n:]), DY.T @ Z[:n] + rho2 * Z[n:]])

    def N(Z: Array) -> Array:
        top = system.normal(Z[:n]) + combine(coupling, Z[n:])
        return np.vstack([top, coupling.T @ Z[:n] + squares * Z[n:]]) + tau * B(Z)

    def precondition(R: Array) -> Array:
        top = system.precondition(space.reduce(space.reduce(R[:n].copy())))
        return np.vstack([scaling * top, R[n:] / (squares + tau * rho2)])

    theta, vectors = largest_eigenpairs(
        B,
        N,
        precondition,
        lambda Z: np.vstack([space.project(Z[:n].copy()), Z[n:]]),
        np.hstack([np.eye(n + k, k, -n), np.pad(v, ((0, k), (0, 0))), earlier]),
        count=k + bool(earlier.size),  # v is nearly an eigenvector, and may hide a lower one
        tolerance=tolerance,
        size=lambda Z: np.hypot(system.size(Z[:n]), norms(np.sqrt(squares + tau * rho2) * Z[n:])),
        max_steps=system.max_steps,
        on_step=partial(system.step, "eigenvector"),
    )
    theta, vectors = theta[:k], vectors[:, :k]
    if fit.value == np.inf and theta[-1] <= ROUNDING * EPS * theta[0]:  # θ is 0, and σ infinite
        return np.inf, vectors
    return float(np.sqrt(max(1 / theta[-1] - tau, 0.0))), vectors
