"""Refuse a derivative that rounding would swamp.

That happens where working precision alone could not find x, and where some rows are very heavy.
The rows of H₁ᵀv and of t for A are Ω²Ay and Ω²r. In a heavy row, Ay and r are tiny differences
whose rounding Ω² magnifies. So H₁ and t lose digits as the square of the ratio of the weights,
while x and its covariance keep theirs.
"""

import numpy as np

from .._base.arrays import EPS, Array, gaussian, norm, norms, stream
from .._base.errors import ConvergenceError, InputError
from .._problem.solution import reporting_stalls
from .._rows.rows import Block
from .linearization import ROUNDING, Linearization

_DOUBT = 1e-2  # the relative error at which a result is refused
_GROWTH = 10  # a derivative compounds the errors of several solves
_SPREAD = 300  # weights within this ratio need no check
_RANGE = 1e130  # of a weighted column's norm, so that its square leaves room


def _extremes(block: Block) -> list[float]:
    if block.weights is None or not block.weights.any():
        return []
    return [block.weights.min(where=block.weights > 0, initial=np.inf), block.weights.max()]


def _lengths(block: Block, V: Array) -> list[Array]:
    image = block.forward(V)
    return [np.append(norms(image), norms(block.weigh_back(image)))]


def _doubt(at: Linearization) -> float:
    """About the relative error that the weights cause in H₁ᵀv and t, for a random v."""
    rng = stream()
    v = gaussian(rng, len(at.x))
    y = at.system.inverse(v * at.system.column_norms.min(), ROUNDING)
    if not y.any():
        return 0.0
    y /= norm(y)
    # Random signs keep the terms of a row from cancelling, which shows the size of its rounding.
    terms = np.hypot(y, at.x[:, :1] / (norm(at.x[:, :1]) or 1.0)) * np.sign(gaussian(rng, len(y)))
    parts = at.system.rows.sum(_lengths, np.hstack([y, terms]))
    Jy, J_terms, signal, noise = norms(np.array(parts))
    if noise / J_terms < _SPREAD * signal / Jy:  # the heavy rows are not what magnifies it
        return 0.0
    return float(at.system.rows.precision * noise / signal)


def require_digits(at: Linearization) -> None:
    _require_moderate_weights(at)
    if _GROWTH * EPS * at.system.rows.magnification**2 > _DOUBT:
        raise ConvergenceError(
            "rounding would swamp the derivative and the condition numbers: the errors of the rows "
            "are so strongly correlated that some combination of them is all but exact"
        )
    # A solve with the same factors errs as x did before it was refined, and these are not refined.
    if _GROWTH * (at.solution._mended + EPS * at.system.nullspace.condition) > _DOUBT:
        cause = at.system.nullspace.complaint or "The problem is too ill-conditioned"
        raise ConvergenceError(
            "rounding would swamp the derivative and the condition numbers: the last digit of "
            f"the data already decides the leading digits of x. {cause}"
        )


def _require_moderate_weights(at: Linearization) -> None:
    if at.problem.plain:
        return
    weights = at.remember("weights", lambda: at.system.rows.sum(_extremes))
    if not weights:
        return
    if not 1 / _RANGE < float(max(weights)) * float(at.system.column_norms.max()) < _RANGE:
        raise InputError(
            "the error sizes are too large or too small for the derivative: multiply std_A and "
            "std_b by one factor that brings them near the size of the data"
        )
    if max(weights) < _SPREAD * min(weights):
        return
    with reporting_stalls("the derivative"):
        doubt = at.remember("doubt", lambda: _doubt(at))
    if doubt > _DOUBT:
        raise ConvergenceError(
            "some rows have so much more weight than others that rounding would spoil the "
            "derivative and the condition numbers. Move those rows to C and d, or give them larger "
            "errors. x and its standard errors are not affected"
        )
