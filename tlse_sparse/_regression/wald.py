"""Wald's test of linear hypotheses Rx = r."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.special

from .._base.arrays import Array, norm
from .._base.errors import InputError

_DEPENDENT = 1e-13  # a singular value of R below this share of the largest is rounding
_FIXED = 1e-9  # a combination with less than this share in null(C) is fixed by the constraints
_AGREES = 1e-8  # such a one must hold to this, relative to x


class Test(NamedTuple):
    """The result of `Regression.test`. The second of its degrees of freedom is infinite for χ²."""

    statistic: float
    p_value: float
    degrees_of_freedom: tuple[int, float]


def wald(
    R: Array,
    r: Array,
    x: Array,
    scale: Array,
    project: Callable[[Array], Array],
    covariance: Callable[[Array], Array],
    freedom: float,
) -> Test:
    """(Rx − r)ᵀ(RΣRᵀ)⁻¹(Rx − r), over the hypotheses that the others and Cx = d leave open.

    `scale` is that of the unknowns, and `project` maps a block on null(C).
    """
    lengths = np.linalg.norm(R / scale, axis=1)
    unit, misfit = R / scale / lengths[:, None], (R @ x - r) / lengths
    size = _AGREES * (norm(scale * x) + norm(r / lengths))
    for limit, free in ((_DEPENDENT, False), (_FIXED, True)):
        part = (project(np.asfortranarray(unit.T / scale[:, None])).T * scale) if free else unit
        U, values, _ = np.linalg.svd(part, full_matrices=len(part) > part.shape[1])
        values = np.pad(values, (0, len(U) - len(values)))
        kept = values > limit * (1.0 if free else values[0])
        if (np.abs(U[:, ~kept].T @ misfit) > size).any():
            raise InputError(
                "these hypotheses contradict each other, the constraints or an active bound"
            )
        mixing = (U[:, kept] / values[kept]).T
        unit, misfit = mixing @ unit, mixing @ misfit
    if not (count := len(misfit)):
        raise InputError("the constraints or an active bound fix all that these hypotheses ask")
    rows = unit * scale
    values, vectors = np.linalg.eigh(rows @ covariance(np.asfortranarray(rows.T)))
    if not values[0] > _DEPENDENT * values[-1]:
        raise InputError(
            "the residuals can't judge so many hypotheses at once: the fit is exact, or there are "
            "too few clusters"
        )
    total = float(np.sum((misfit @ vectors) ** 2 / values))
    if freedom == np.inf:
        return Test(total, float(scipy.special.chdtrc(count, total)), (count, freedom))
    p = float(scipy.special.fdtrc(count, freedom, total / count))
    return Test(total / count, p, (count, freedom))
