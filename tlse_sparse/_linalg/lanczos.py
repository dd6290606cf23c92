"""The largest eigenvalue of a positive semidefinite operator, by Lanczos's method.

The Ritz value is a lower bound, and the Lanczos polynomial gives a probabilistic upper one.
"""

import math

import numpy as np
import scipy.linalg
from scipy.linalg.lapack import dsterf

from .._base.arrays import EPS, TINY, Array, dots, norm
from .._base.failures import Stalled
from .._base.probes import gaussian
from .krylov import Map

# Steps < _SWEEPS · n + _SPARE_STEPS: without reorthogonalization, n is too few (empirical).
_SWEEPS, _SPARE_STEPS = 20, 1000
# The Krylov space is invariant if β ≤ this · max α, which is rounding (empirical).
_INVARIANT = 50 * EPS
_CHECKS = 20  # convergence is tested each time the steps have grown by one part in so many
_NEWTON_STEPS = 100  # a safeguard: every iterate is an upper bound
_NEWTON_TOLERANCE = 1e-3  # stop at a relative change < this, since a bound needs few digits


def largest_eigenvalue(
    B: Map, n: int, rng: np.random.Generator, *, residual: float, slack: float, risk: float
) -> tuple[float, float]:
    """A Ritz value θ from below, and a value that only a chance of `risk` puts below the truth.

    A Ritz value can rest for many steps before it finds an isolated eigenvalue. So the run ends
    only when its residual is below `residual`·θ and the upper end is within `slack`·θ.
    """
    v = gaussian(rng, n)
    v /= norm(v)
    previous, unit, check, log_betas = np.zeros_like(v), 0.0, 1, 0.0
    alphas: list[float] = []
    betas: list[float] = []
    for step in range(1, _SWEEPS * n + _SPARE_STEPS):
        w = B(v)
        unit = unit or norm(w)
        if unit == 0:
            return 0.0, 0.0
        w = w / unit - (betas[-1] if betas else 0.0) * previous
        alphas.append(float(dots(v, w)[0]))
        w -= alphas[-1] * v
        betas.append(norm(w))
        if not np.isfinite(unit + betas[-1]):
            raise Stalled("the Lanczos iteration overflowed")
        log_betas += math.log(max(betas[-1], TINY))
        invariant = betas[-1] <= _INVARIANT * max(alphas)
        if step >= check or invariant:
            check = step + 1 + step // _CHECKS
            values = dsterf(alphas, betas[:-1] or [0.0])[0]
            theta = float(values[-1])
            if invariant:
                return unit * theta, unit * theta
            gaps, level = theta - values, log_betas - math.log(risk * math.sqrt(math.pi / (2 * n)))
            if theta > 0 and np.log(slack * theta + gaps).sum() >= level:
                excess = _excess(gaps, level, theta)
                if excess <= residual * theta or _residual(alphas, betas) <= residual * theta:
                    return unit * theta, unit * (theta + excess)
        previous, v = v, w / betas[-1]
    raise Stalled("the Lanczos iteration did not converge")


def _residual(alphas: list[float], betas: list[float]) -> float:
    last = (len(alphas) - 1,) * 2
    vector = scipy.linalg.eigh_tridiagonal(alphas, betas[:-1], select="i", select_range=last)[1]
    return float(betas[-1] * abs(vector[-1, 0]))


def _excess(gaps: Array, level: float, theta: float) -> float:
    """How far above the last Ritz value θ an eigenvalue with some share of the start can be.

    The next Lanczos vector is p(B)v with p(λ) = ∏(λ − θᵢ)/∏βᵢ, and has norm 1. So p is at most
    1/share at such an eigenvalue (van Dorsselaer, Hochstenbach and van der Vorst, 2000). The
    `gaps` are θ − θᵢ, and `level` is log(∏βᵢ/share).
    """
    # log p is convex in the logarithm of the excess, so Newton's method descends from above.
    excess = float(np.exp(level / len(gaps)))
    for _ in range(_NEWTON_STEPS):
        change = (np.log(excess + gaps).sum() - level) / (excess / (excess + gaps)).sum()
        excess *= float(np.exp(-change))
        if change < _NEWTON_TOLERANCE or excess < EPS * theta:
            break
    return excess
