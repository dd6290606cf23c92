"""Generalized least squares: A is exact, and the rows are whitened by the covariance of b."""

from typing import Any

import numpy as np

from ..._base.errors import InputError
from ..._base.errstate import quietly
from ..._linalg.whitening import Singular, whitening
from ..._rows.rows import LocalRows, Rows
from ..labels import Labels, Layout
from .correlated import Generalized, as_one_block, no_error_left
from .covariances import checked_matrix, is_diagonal, labelled
from .model import Model, Noise
from .sizes import sized_model


class Observations(Noise):
    """A is exact, and b has the covariance `cov`: minimise rᵀcov⁻¹r.

    Parameters
    ----------
    cov
        (q, q) dense or sparse, or its diagonal blocks: a stack (m, k, k), or a list.

    Raises
    ------
    InputError
        `cov` is not symmetric or not semidefinite. `solve` also refuses one that is singular, as
        some combination of rows is then exact, and belongs in C.

    Notes
    -----
    This is least squares after a Cholesky factorization of `cov`, so the minimum is global. Small
    blocks cost little. A covariance with long chains, such as a band, costs more iterations.

    Examples
    --------
    >>> from tlse_sparse import solve
    >>> noise = Observations([[1.0, 0.5], [0.5, 4.0]])
    >>> solve([[1], [1]], [10, 18], noise=noise).x.round(9).tolist()
    [11.0]
    """

    @quietly
    def __init__(self, cov: Any) -> None:
        self._covariance, self._frame = checked_matrix(cov, "cov"), labelled(cov)

    @property
    def _true_sizes(self) -> bool:
        return True

    def _matched(self, labels: Labels) -> Labels:
        return labels.matched("cov", self._frame, Layout(("rows", "rows"), "rows"))

    def _model(self, rows: Rows) -> Model:
        (q, n), covariance = rows.shape, self._covariance
        if covariance.shape[0] != q:
            raise InputError(f"cov covers {covariance.shape[0]:,} rows, but A has {q:,}")
        if not (variances := covariance.diagonal()).all():
            raise no_error_left(int(np.argmin(variances)))
        if is_diagonal(covariance):
            return sized_model(rows, 0.0, np.sqrt(variances), None)
        whole = as_one_block(rows, "a covariance of b")
        try:
            root = whitening(covariance)
        except Singular as error:
            raise no_error_left(error.row) from None
        weights = variances**-0.5
        block = Generalized(whole.A, whole.b, 0, weights, whitening=root, covariance=covariance)
        return Model(LocalRows([block], rows.precision), np.zeros(n), 1.0, weighted=True)

    def __repr__(self) -> str:
        return f"Observations(a covariance of {self._covariance.shape[0]:,} rows)"
