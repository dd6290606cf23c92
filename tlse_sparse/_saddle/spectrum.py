"""The smallest eigenpair of H on null(C), by Davidson's method, and from it the singular value σ̄.

A Ritz value is only an upper bound. `certify` at a slightly lower shift supplies the lower one.
"""

from functools import partial

import numpy as np

from .._base.arrays import EPS, Array, norm
from .._base.failures import Indefinite, Stalled
from .._base.probes import gaussian, stream
from .._linalg.davidson import largest_eigenpairs
from .system import CertifiedSystem, KKTSystem

# σ̄ is infinite if ‖√D Pv‖ ≤ this · ‖√D v‖ for a random v and the projection P: C then fixes every
# noisy unknown, to rounding (empirical).
_EXACT = 500 * EPS
# Davidson's tolerances. The next is used each time that the lower bound is refuted (empirical).
_TOLERANCES = 1e-2 * 0.3 ** np.arange(8)
_LOWER_END = 0.991  # certify σ + this · (σ̄ − σ), so that the gap σ̄ − σ is right to 1%


def weakest(
    system: KKTSystem, weights: Array, start: Array, tolerance: float
) -> tuple[float, Array]:
    """The v in null(C) with the least vᵀHv / vᵀdiag(weights)v, and that ratio."""
    space, unit = system.nullspace, weights.max()
    theta, v = largest_eigenpairs(
        lambda V: (weights / unit)[:, None] * V,
        system.multiply,
        lambda R: system.precondition(space.reduce(space.reduce(R))),
        space.project,
        start,
        tolerance=tolerance,
        size=system.size,
        max_steps=system.max_steps,
        on_step=partial(system.step, "eigenvector"),
    )
    return float(1 / (theta[0] * unit)), v / norm(v)


def random_direction(system: KKTSystem, rng: np.random.Generator) -> Array:
    """A random vector in null(C), leaning to the weak directions."""
    space = system.nullspace
    v = system.precondition(space.reduce(space.scale[:, None] * gaussian(rng, len(space.scale))))
    return v / (norm(v) or 1.0)


def smallest_singular_value(system: CertifiedSystem, D: Array, sigma: float) -> float:
    """σ̄, the least ‖Jv‖/√(vᵀDv) on null(C), for a certified system shifted by σ²D.

    A Ritz value bounds σ̄ from above. A certificate 0.9% of the way down to σ bounds it from below.
    """
    rng, space = stream(), system.nullspace
    v: Array = gaussian(rng, len(D)) / space.scale[:, None]
    root_D = np.sqrt(D)[:, None]
    if space.trivial or norm(root_D * space.project(v.copy())) <= _EXACT * norm(root_D * v):
        return np.inf
    start = system.spectrum.probe
    for tolerance in _TOLERANCES:
        gap, v = weakest(system, D, start, tolerance)
        above = float(np.sqrt(sigma**2 + gap))
        below = sigma + _LOWER_END * gap / (above + sigma)
        try:
            system.shifted(below**2 * D[:, None]).certify(rng)
            return above
        except Indefinite as evidence:
            start = np.hstack([v, evidence.direction])
    raise Stalled("rounding error hides the digits of σ̄")
