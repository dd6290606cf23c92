"""Intrinsic scatter: a variance τ² in each b, chosen so that χ² equals its degrees of freedom.

That is the estimator of Paule and Mandel (1982). At a fixed x, χ² falls with τ² at the rate uᵀu,
for u = Γ⁻¹r. Since x is a minimum, its own change adds nothing to that rate, and the rounds
converge quadratically.
"""

from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.errors import InputError
from .._problem.noise.derived import with_scatter
from .._problem.noise.model import Model
from .._rows.rows import Block
from .._solver.deviates import residuals, rho_squared
from .._solver.minimum import Scatter

_STEPS = 50  # of Newton's method, which needs one if the rows have equal errors, and seldom five
_CLOSE = 1e-5  # a χ² this near its goal is left with the square of that by the next step


def _sums(block: Block, X: Array) -> Array:
    """For each row, its parts of rᵀu and of uᵀu."""
    r, u = residuals(block, X)
    return np.vstack([r.T * u.T, u.T**2]).T


class ScatterSearch:
    def __init__(self, freedom: float, variance: float) -> None:
        if freedom <= 0:
            raise InputError(
                "there are no degrees of freedom from which to judge the scatter. Add observations"
            )
        self.freedom, self.variance, self.error = freedom, variance, 0.0

    def revised(self, model: Model, X: Array, outliers: Any) -> Model:
        """With the τ² that X calls for. Any `outliers` have no say in it."""
        freedom = self.freedom if outliers is None else max(self.freedom - int(outliers.sum()), 1)
        for _ in range(_STEPS):
            chi_square, rate = self._at(with_scatter(model, self.variance), X, outliers)
            if not rate:  # the rows fit
                self.variance = self.error = 0.0
                break
            self.error = np.sqrt(2 / freedom) * chi_square / rate
            # 1/χ² is concave in τ², and linear if the rows have equal errors.
            before, excess = self.variance, chi_square / freedom - 1
            self.variance = max(before + excess * chi_square / rate, 0.0)
            if abs(excess) <= _CLOSE or self.variance == before:
                break
        return with_scatter(model, self.variance)

    @staticmethod
    def _at(model: Model, X: Array, outliers: Any) -> tuple[float, float]:
        terms, rho2 = model.rows.stack(_sums, X, width=2), rho_squared(model, X) or np.inf
        totals = np.asarray(terms.sum(axis=0) if outliers is None else ~outliers @ terms)
        return totals[0] / rho2, totals[1] / rho2**2

    @property
    def found(self) -> Scatter:
        return Scatter(float(self.variance), float(self.error))
