"""Total least squares as a scikit-learn estimator. It needs the `sklearn` extra."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, Literal, Self

import numpy as np
import scipy.sparse

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError("this needs the sklearn extra: pip install 'tlse-sparse[sklearn]'") from error

from ._base.arrays import Array
from ._base.errors import InputError, NongenericError, listed
from ._problem import inputs
from ._problem.call import OWN_UNITS
from ._problem.noise.sizes import checked_sizes
from ._problem.penalty import Penalty
from ._solution import Solution
from ._solve.answering import announced
from ._solve.solve import solve_silently

__all__ = ["TLSERegressor"]

_FAINT = 1e-8  # of a column's squared norm: a penalty that only chooses among equal fits


def _positive(solve: Callable[..., Solution], A: Any, n: int) -> tuple[Solution, list[int]]:
    """The fit, and the features that it holds at 0 because the others can stand for them.

    Along a direction that changes no fitted value, that is the first one to reach 0.
    """
    lower, upper = np.repeat([0.0, -np.inf], [n, A.shape[1] - n]), np.full(A.shape[1], np.inf)
    held: list[int] = []
    faint: Array = np.zeros(0)
    while True:
        try:
            return solve(bounds=(lower, upper)), held
        except NongenericError as error:
            involved = [j for j in error.unknowns if j < n and j not in held]
            if not involved or error.direction is None:
                raise
            v = error.direction * np.sign(error.direction[involved[0]])
        if not len(faint):
            sizes = np.sqrt(np.ravel((A.multiply(A) if scipy.sparse.issparse(A) else A**2).sum(0)))
            penalty = Penalty(scipy.sparse.diags_array(np.where(sizes, sizes, 1.0)), _FAINT)
            faint = solve(bounds=(lower, upper), std_A=0, std_b=1, weights=None, penalty=penalty).x
        held.append(first := min((j for j in involved if v[j] > 0), key=lambda j: faint[j] / v[j]))
        faint, upper[first] = faint - faint[first] / v[first] * v, 0.0


class TLSERegressor(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """Linear regression with errors in the features too. By default it is orthogonal regression.

    It estimates the law between the true values. To predict from inputs that are as noisy as the
    training data, least squares (``std_X=0``) does better.

    Parameters
    ----------
    fit_intercept : bool
        The intercept is an exact column.
    std_X : number or (n_features,)
        The error sizes of the features, as the estimator receives them. 0 is exact.
    std_y : number
        That of the target. Only the ratios matter.
    positive : bool
        Keep the coefficients from being negative.
    scatter, loss
        As in `solve`. With `scatter`, the sizes must be true standard deviations, and a
        `sample_weight` divides their squares, but not that of the scatter.

    Attributes
    ----------
    coef_, intercept_
        The fit.
    solution_ : Solution
        For `standard_errors`, `diagnostics` and `condition`. The intercept is last in its x.

    Warns
    -----
    FitWarning
        As `solve` does. Without `scatter`, the sizes count as relative, and are not tested.
    UserWarning
        The data do not determine the fit, as with one-hot columns beside an intercept. It is then
        the one of minimum norm, or with `positive`, one that holds some coefficients at 0.

    Examples
    --------
    >>> model = TLSERegressor().fit([[0], [1], [2], [3]], [1.1, 2.9, 5.1, 6.9])
    >>> model.coef_.round(2).tolist(), round(model.intercept_, 2)
    ([1.96], 1.06)
    """

    def __init__(
        self,
        *,
        fit_intercept: bool = True,
        std_X: Any = 1.0,
        std_y: float = 1.0,
        positive: bool = False,
        scatter: bool = False,
        loss: Literal["huber", "tukey"] | None = None,
    ) -> None:
        self.scatter, self.loss = scatter, loss
        self.fit_intercept, self.positive = fit_intercept, positive
        self.std_X, self.std_y = std_X, std_y

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit to dense or sparse X. A `sample_weight` of 2 counts as the row twice: it is 1/σ²."""
        X, y = validate_data(self, X, y, accept_sparse="csr", y_numeric=True, dtype=float)
        (q, n), ones = X.shape, int(bool(self.fit_intercept))
        if (std_X := checked_sizes(self.std_X, "std_X")).shape not in ((), (n,)):
            raise InputError(f"std_X must be a number or have shape ({n},), not {std_X.shape}")
        weights = None
        if sample_weight is not None:
            if (weights := np.sqrt(checked_sizes(sample_weight, "sample_weight"))).shape not in (
                (),
                (q,),
            ):
                raise InputError(f"sample_weight must have shape ({q},), not {weights.shape}")
            if not weights.any():
                raise InputError("all sample weights are zero")
        join = scipy.sparse.hstack if scipy.sparse.issparse(X) else np.hstack
        A = join([X, np.ones((q, 1))]) if ones else X
        solve = partial(
            solve_silently,
            A=A,
            b=y,
            std_A=np.append(std_X * np.ones(n), [0.0] * ones),
            std_b=inputs.array(self.std_y, "std_y"),
            weights=weights,
            absolute=False,
            scatter=self.scatter,
            loss=self.loss,
            **{OWN_UNITS: True},
        )
        if self.positive:
            self.solution_, held = _positive(solve, A, n)
            chosen = f"the coefficients of the features {listed(held)} are held at 0" * bool(held)
        else:
            self.solution_ = solve(minimum_norm=True)
            chosen = "this is the one of minimum norm" * (not self.solution_.report.generic)
        announced(self.solution_)
        if chosen:
            warnings.warn(f"the data do not determine the fit, so {chosen}", stacklevel=2)
        self.coef_ = self.solution_.x[:n].copy()
        self.intercept_ = float(self.solution_.x[n:].sum())
        return self

    def predict(self, X: Any) -> Any:
        """The fitted target for each row."""
        check_is_fitted(self)
        return (
            validate_data(self, X, accept_sparse="csr", reset=False) @ self.coef_ + self.intercept_
        )
