"""Weights that vary with x: the lowest of the minima of rᵀΓ⁻¹r.

1. Descend from least squares, or from the caller's start. An update first tries the earlier x.
2. Try to prove that the minimum is global. That succeeds where the errors of A are small.
3. Otherwise, if few unknowns are noisy, descend from further starts.
4. Strong correlations make the basins narrow. So also follow minima by a homotopy from weak ones.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..._base.arrays import TINY, Array, Indices, dots, norm, unit_vectors
from ..._base.errors import NongenericError
from ..._base.failures import Indefinite, RouteFailed
from ..._problem.noise.varying import Varying
from ..._saddle.system import CertifiedSystem, KKTSystem
from ..._solver.no_answer import ENDLESS, nongeneric
from ..._solver.objective import FEW_UNKNOWNS, TIE, Outcome
from ..._solver.work import Work
from ..quotient.minimize import minimize_fully
from .damped_newton import ROUGH_RTOL, Descent, Unbounded
from .model import varying_at
from .multistart import multistart

_FEW_NOISY = 12  # unknowns. With more, no affordable scan covers the directions (empirical)
_GLOBAL_FACTOR = 2 + np.sqrt(5)  # the least c with c ≥ 1 + 2t or c ≥ 3 + 2/t for every t > 0
# No search is made if the errors of A explain less than this share of the curvature. It is
# empirical, and trades time against the chance of missing a lower minimum, as do the next two.
_WELL_DETERMINED = 0.1
_HOMOTOPY_STARTS = 3  # beside the first
_ANGLES = 24  # on each line that is scanned, at a rough solve each
# The variance that the homotopy adds to b, over that of each row. Basins narrow threefold a step.
_HOMOTOPY_SHARES = 0.1 ** np.arange(16)
_HOMOTOPY_END = 0.3  # it ends once the added variance < this · the least variance (empirical)


def _least_squares(work: Work, system: KKTSystem) -> Array:
    """The quotient's minimum, while the blocks are not linearised. It checks the rank of A."""
    return minimize_fully(work, system).model.X


def _from_nearby(work: Work, system: KKTSystem) -> Outcome | None:
    """The minimum below an earlier x, if a search from least squares would not find another."""
    if work.nearby is None or work.start is not None:
        return None
    found = _attempt(work, system, work.nearby.X, work.nearby.X)
    if not isinstance(found, Outcome):
        return None
    if work.problem.model.unimodal or is_global(found.certified, found.model.largest, work.rng):
        return replace(found, lowest=True)
    noisy = int(np.count_nonzero(work.problem.rows.sum(_shares)))
    searched = work.problem.n <= FEW_UNKNOWNS or noisy <= _FEW_NOISY or system.rows.correlated
    return None if searched or _share_of_shift(found.certified) > _WELL_DETERMINED else found


def _share_of_shift(system: CertifiedSystem) -> float:
    """In JᵀJ, along the certificate's probe."""
    probe, energy = system.spectrum.probe, system.spectrum.energy
    shift = float(dots(probe, system.hessian.second_order(probe))[0])
    return shift / max(energy + shift, TINY)


def lowest(work: Work, system: KKTSystem) -> Outcome:
    if (resumed := _from_nearby(work, system)) is not None:
        return resumed
    work = replace(work, nearby=None)
    first = _least_squares(work, system) if work.start is None else work.start
    best = _attempt(work, system, first, first)
    known = best if isinstance(best, Outcome) else None
    unimodal = work.problem.model.unimodal
    if known and (unimodal or is_global(known.certified, known.model.largest, work.rng)):
        best = replace(known, lowest=True)
    elif known is None or work.start is None:
        for start in _starts(work, system, first, known):
            found = _attempt(work, system, first, start)
            if _sigma(found) < (1 - TIE) * _sigma(best):
                best = found
    if work.start is not None and isinstance(best, Indefinite):
        _least_squares(work, system)  # for its check of the rank, which the start has skipped
    if isinstance(best, Outcome):
        return best
    try:
        raise best
    finally:
        del best  # or it and this frame would keep each other alive


def _sigma(found: Outcome | Exception) -> float:
    return found.model.largest if isinstance(found, Outcome) else np.inf


def _attempt(work: Work, system: KKTSystem, first: Array, x: Array) -> Outcome | Exception:
    """The local minimum below x, or why there is none. Another start may still find one."""
    try:
        return _descend(work, system, first, x)
    except Unbounded as error:
        direction = system.nullspace.project(error.x.copy())
        return nongeneric(work.problem.sides.numbers(direction), None, ENDLESS)
    except (NongenericError, RouteFailed) as error:
        error.__context__ = None
        return error.with_traceback(None)


def _descend(work: Work, system: KKTSystem, first: Array, x: Array) -> Outcome:
    """The objective is continuous through infinity, so a descent that diverges goes on opposite."""
    try:
        return Descent(work, system, first).minimize(x)
    except Unbounded as error:
        ray = system.nullspace.project(error.x - first)
        # Half way in orders of magnitude: far enough to be on that slope, and not yet flat.
        ray *= np.sqrt(np.hypot(system.size(first), work.problem.b_norms) / system.size(ray))
        return Descent(work, system, first).minimize(first - ray)


def _shares(block: Varying) -> Array:
    return block.shares()


def _weight_growth(block: Varying) -> Array:
    return block.weight_growth()


def _homotopy(block: Varying, share: float) -> Varying:
    assert block.weights is not None
    return block.homotopy(share / block.weights**2)


def is_global(system: CertifiedSystem, sigma: float, rng: np.random.Generator) -> bool:
    """Whether it can be proved that no x is lower.

    The error model gives a diagonal D such that, with t² = δᵀDδ, a step δ lets no standard
    deviation grow by more than a factor 1 + t. So the step can't descend if ‖Jδ‖ > σt(1 + 2t), by
    the expansion about this minimum, nor if ‖Jδ‖ > σ(2 + 3t), by the residual alone.
    ‖Jδ‖ > (2 + √5)σt ensures one of them.
    """
    if system.nullspace.trivial or not sigma:
        return True
    probe, energy = system.spectrum.probe, system.spectrum.energy
    curvature = energy + dots(probe, system.hessian.second_order(probe))[0]
    # σ²D is above the shift, so this refutes most hopeless cases without a pass.
    if _GLOBAL_FACTOR**2 * (curvature - energy) >= curvature:
        return False
    D = np.max(system.rows.collect(_weight_growth), axis=0)[:, None]
    shift = (_GLOBAL_FACTOR * sigma) ** 2 * D
    with suppress(Indefinite):
        if dots(probe, shift * probe)[0] < curvature:  # or the probe refutes it already
            return bool(system.shifted(shift).certify(rng))
    return False


def _starts(work: Work, system: KKTSystem, first: Array, best: Outcome | None) -> Iterator[Array]:
    """Steps 3 and 4: further starts."""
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
        others += (scanned := list(_line_scan(work, system, noisy)))
        yield from scanned
    if system.rows.correlated:
        for start in (first, *others[:_HOMOTOPY_STARTS]):
            with suppress(Unbounded, NongenericError):
                yield from _continuation(work, system, first, start)


def _continuation(work: Work, system: KKTSystem, first: Array, x: Array) -> Iterator[Array]:
    """A minimum under weak correlations, followed as they grow, if they grow enough to matter."""
    for share in _HOMOTOPY_SHARES:
        rows = varying_at(work.problem, x).rows
        if share < 1 and share * rows.magnification**2 < _HOMOTOPY_END:
            yield x
            return
        try:
            x = Descent(work, system, first, rows.transform(_homotopy, share)).minimize(x).model.X
        except RouteFailed:
            return


def _line_scan(work: Work, system: KKTSystem, noisy: Indices) -> Iterator[Array]:
    """With column j as the response, the fit lies on the line x + t𝒦eⱼ through least squares."""
    fit = minimize_fully(work, system)
    x, angles = fit.model.X, np.pi * ((np.arange(_ANGLES) + 0.5) / _ANGLES - 0.5)
    for j, v in zip(noisy, _inverse_columns(fit.system, noisy).T, strict=True):
        if v[j] > 0:  # at t = 1, ‖r‖² has doubled
            line = x + np.outer(v * fit.model.largest / np.sqrt(v[j]), np.tan(angles))
            models = [Descent(work, system, x).profile(z[:, None], noisy) for z in line.T]
            values = np.array([model.value for model in models])
            minima = (values < np.roll(values, 1)) & (values <= np.roll(values, -1))
            yield from (models[i].X for i in np.flatnonzero(minima))


def _inverse_columns(system: KKTSystem, noisy: Indices) -> Array:
    """𝒦eⱼ for each noisy column j, roughly."""
    return system.inverse(unit_vectors(len(system.column_norms), noisy), ROUGH_RTOL)


def _well_determined(work: Work, found: Outcome, noisy: Indices) -> bool:
    """Whether the errors of A explain little of the curvature, in any noisy unknown."""
    system, problem = found.system, work.problem
    freedom = max(problem.observations - problem.n + system.nullspace.rank, 1)
    noise = (found.model.largest * system.rows.magnification) ** 2 / freedom
    some = noisy[:: len(noisy) // FEW_UNKNOWNS + 1]  # at a solve each
    variances = _inverse_columns(system, some)[some].diagonal()
    return bool(norm(noise * system.rows.sum(_shares)[some] * variances) < _WELL_DETERMINED)
