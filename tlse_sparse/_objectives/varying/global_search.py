"""Weights that vary with x: the lowest of the minima of rᵀΓ⁻¹r.

1. Descend from least squares, or from the caller's start.
2. Try to prove that the minimum is global. That succeeds where the errors of A are small.
3. Otherwise, if few unknowns are noisy, look for other valleys and descend in those.
4. Strong correlations make valleys narrow. So also follow minima as weak ones grow.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..._base.arrays import Array, Indices, dots, norm, unit_vectors
from ..._base.errors import NongenericError
from ..._base.failures import Indefinite, RouteFailed
from ..._problem.noise.varying import Varying
from ..._saddle.system import CertifiedSystem, KKTSystem
from ..._solver.no_answer import ENDLESS, nongeneric
from ..._solver.objective import FEW_UNKNOWNS, TIE, Outcome
from ..._solver.work import Work
from ..quotient.minimize import minimize
from ..quotient.newton import least_squares
from .damped_newton import ROUGHLY, Descent, Unbounded
from .model import varying_at
from .multistart import multistart

_FEW_NOISY = 12  # beyond this, no affordable number of starts covers the directions
_PROOF = 2 + np.sqrt(5)  # the least c with c ≥ 1 + 2t or c ≥ 3 + 2/t for every t: see `is_global`
_WELL_DETERMINED = 0.1  # the share of noise in the curvature, below which valleys merge
_SOFTENINGS = 0.1 ** np.arange(16)  # of each row's variance. A valley narrows threefold a step
_MATTERS = 0.3  # of the least variance
_FOLLOWED = 3  # starts beside the first: the best few
_ANGLES = 24  # on each line that is scanned, at a rough solve each


def _fit(work: Work, system: KKTSystem) -> Outcome:
    """Least squares, which is the quotient's minimum while the blocks are not linearised."""
    return minimize(replace(work, rtol=None), system)


def _least_squares(work: Work, system: KKTSystem) -> Array:
    if system.is_tiny:  # its solves are direct, and can't overlook a null vector
        with suppress(Indefinite):
            return least_squares(work, system, quick=True).X
    return _fit(work, system).model.X


def lowest(work: Work, system: KKTSystem) -> Outcome:
    first = _least_squares(work, system) if work.start is None else work.start
    best = _tried(work, system, first, first)
    if isinstance(best, Outcome) and (
        work.problem.model.unimodal or is_global(best.certified, best.model.largest, work.rng)
    ):
        return replace(best, lowest=True)
    if not isinstance(best, Outcome) or work.start is None:
        for start in _starts(work, system, first, best if isinstance(best, Outcome) else None):
            found = _tried(work, system, first, start)
            if isinstance(found, Outcome) and _level(found) < (1 - TIE) * _level(best):
                best = found
    if isinstance(best, Outcome):
        return best
    try:
        raise best
    finally:
        del best  # or it and this frame would keep each other alive


def _level(found: Outcome | Exception) -> float:
    return found.model.largest if isinstance(found, Outcome) else np.inf


def _tried(work: Work, system: KKTSystem, first: Array, x: Array) -> Outcome | Exception:
    """The minimum of x's valley, or why there is none. Another valley may still have one."""
    try:
        return _descend(work, system, first, x)
    except Unbounded as error:
        return nongeneric(
            work.problem.sides.numbers(system.nullspace.project(error.x.copy())), None, ENDLESS
        )
    except (NongenericError, RouteFailed) as error:
        error.__context__ = None
        return error.with_traceback(None)


def _descend(work: Work, system: KKTSystem, first: Array, x: Array) -> Outcome:
    """A valley that runs off to infinity comes back from the opposite side, so follow it there."""
    try:
        return Descent(work, system, first).minimize(x)
    except Unbounded as error:
        way = system.nullspace.project(error.x - first)
        # Half way in orders of magnitude: far enough for the slope to show, and not lost in it.
        way *= np.sqrt(np.hypot(system.size(first), work.problem.b_norms) / system.size(way))
        return Descent(work, system, first).minimize(first - way)


def _shares(block: Varying) -> Array:
    return block.shares()


def _weight_growth(block: Varying) -> Array:
    return block.weight_growth()


def _homotopy(block: Varying, share: float) -> Varying:
    assert block.weights is not None
    return block.homotopy(share / block.weights**2)


def is_global(system: CertifiedSystem, sigma: float, rng: np.random.Generator) -> bool:
    """Whether it can be proved that no x is lower.

    The model gives a diagonal D such that, with t² = δᵀDδ, a step δ lets no standard deviation grow
    by more than a factor 1 + t.
    So the step can't descend if ‖Jδ‖ > σt(1 + 2t), by the expansion about
    this minimum, nor if ‖Jδ‖ > σ(2 + 3t), by the residual alone. ‖Jδ‖ > 4.24σt ensures one of them.
    """
    if system.nullspace.trivial or not sigma:
        return True
    probe, energy = system.spectrum.probe, system.spectrum.energy
    curvature = energy + dots(probe, system.hessian.second_order(probe))[0]
    # σ²D is above the shift, so this refutes most hopeless cases without a pass.
    if _PROOF**2 * (curvature - energy) >= curvature:
        return False
    shift = (_PROOF * sigma) ** 2 * np.max(system.rows.collect(_weight_growth), axis=0)[:, None]
    if not dots(probe, shift * probe)[0] < curvature:
        return False
    try:
        system.shifted(shift).certify(rng)
    except Indefinite:
        return False
    return True


def _starts(work: Work, system: KKTSystem, first: Array, best: Outcome | None) -> Iterator[Array]:
    problem, others = work.problem, []
    if problem.n <= FEW_UNKNOWNS:
        others = multistart(problem, system, None if best is None else best.model.X)
        yield from others
        if not system.rows.correlated:  # which that sample would not show
            return
    noisy = np.flatnonzero(problem.rows.sum(_shares))
    if len(noisy) > _FEW_NOISY and not system.rows.correlated:
        return
    if best and _well_determined(work, best, noisy):
        return
    if len(noisy) <= _FEW_NOISY:
        others += (scanned := list(_scanned(work, system, noisy)))
        yield from scanned
    for start in (first, *others[:_FOLLOWED]) if system.rows.correlated else ():
        with suppress(Unbounded, NongenericError):
            yield from _followed(work, system, first, start)


def _followed(work: Work, system: KKTSystem, first: Array, x: Array) -> Iterator[Array]:
    """A minimum under weak correlations, followed as they grow, if they grow enough to matter."""
    for share in _SOFTENINGS:
        state = varying_at(work.problem, x)
        if share * state.rows.magnification**2 < _MATTERS and share < _SOFTENINGS[0]:
            yield x
            return
        try:
            descent = Descent(work, system, first, state.rows.transform(_homotopy, share))
            x = descent.minimize(x).model.X
        except RouteFailed:
            return


def _scanned(work: Work, system: KKTSystem, noisy: Indices) -> Iterator[Array]:
    """With column j as the response, the fit lies on the line x + t𝒦eⱼ through least squares."""
    fit = _fit(work, system)
    x, angles = fit.model.X, np.pi * ((np.arange(_ANGLES) + 0.5) / _ANGLES - 0.5)
    for j, v in zip(noisy, _responses(fit.system, noisy).T, strict=True):
        if v[j] > 0:  # at t = 1, ‖r‖² has doubled
            line = x + np.outer(v * fit.model.largest / np.sqrt(v[j]), np.tan(angles))
            states = [Descent(work, system, x).profile(z[:, None], noisy) for z in line.T]
            values = np.array([state.value for state in states])
            lowest = (values < np.roll(values, 1)) & (values <= np.roll(values, -1))
            yield from (states[i].X for i in np.flatnonzero(lowest))


def _responses(system: KKTSystem, noisy: Indices) -> Array:
    return system.inverse(unit_vectors(len(system.column_norms), noisy), ROUGHLY)


def _well_determined(work: Work, found: Outcome, noisy: Indices) -> bool:
    """Whether the errors of A explain little of the curvature, in any noisy unknown."""
    system, problem = found.system, work.problem
    freedom = max(problem.observations - problem.n + system.nullspace.rank, 1)
    noise = (found.model.largest * system.rows.magnification) ** 2 / freedom
    some = noisy[:: len(noisy) // FEW_UNKNOWNS + 1]  # at a solve each
    variances = _responses(system, some)[some].diagonal()
    return bool(norm(noise * system.rows.sum(_shares)[some] * variances) < _WELL_DETERMINED)
