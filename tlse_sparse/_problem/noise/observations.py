"""Generalized least squares: A is exact, and the rows are whitened by the covariance of b."""

from typing import Any

import numpy as np

from ..._base.arrays import Sparse
from ..._base.errors import InputError
from ..._base.errstate import quietly
from ..._linalg.whitening import Singular, whitening
from ..._rows.rows import LocalRows, Rows
from .. import inputs
from ..labels import Labels, Layout
from ..real_form import real_entries
from .circular import real_model
from .correlated import Generalized, as_one_block, no_error_left
from .covariances import checked_matrix, is_diagonal, labelled
from .model import Model, Noise
from .sizes import sized_model


class Observations(Noise):
    """A is exact, and b has the covariance `cov`: minimise rᵀcov⁻¹r.

    Parameters
    ----------
    cov
        (q, q) dense or sparse, or its diagonal blocks: a stack (m, k, k), or a list. For complex
        data it is E[eeᴴ], real or Hermitian, and the errors e are taken to be circular.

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
        self._hermitian = self._covariance.dtype.kind == "c"

    @property
    def _true_sizes(self) -> bool:
        return True

    def _matched(self, labels: Labels) -> Labels:
        return labels.matched("cov", self._frame, Layout(("rows", "rows"), "rows"))

    def _model(self, rows: Rows) -> Model:
        return self._independent(rows) or self._whitened(rows, self._covariance, 1)

    def _real_form(self, rows: Rows) -> Model:
        if model := self._independent(rows):
            return real_model(model)
        real = real_model(Model(rows, np.zeros(rows.shape[1]), 1.0)).rows
        return self._whitened(real, inputs.matrix(real_entries(self._covariance), "cov"), 2)

    def _independent(self, rows: Rows) -> Model | None:
        """The model, if the covariance is diagonal."""
        covariance, q = self._covariance, rows.shape[0]
        if covariance.shape[0] != q:
            raise InputError(f"cov covers {covariance.shape[0]:,} rows, but A has {q:,}")
        if not (variances := covariance.diagonal().real).all():
            raise no_error_left(int(np.argmin(variances)))
        return sized_model(rows, 0.0, np.sqrt(variances), None) if is_diagonal(covariance) else None

    @staticmethod
    def _whitened(rows: Rows, covariance: Sparse, width: int) -> Model:
        whole = as_one_block(rows, "a covariance of b")
        try:
            root = whitening(covariance)
        except Singular as error:
            raise no_error_left(error.row // width) from None
        weights = root.variances**-0.5
        block = Generalized(whole.A, whole.b, 0, weights, whitening=root, covariance=covariance)
        D = np.zeros(rows.shape[1])
        return Model(LocalRows([block], rows.precision), D, 1.0, weighted=True)

    def __repr__(self) -> str:
        return f"Observations(a covariance of {self._covariance.shape[0]:,} rows)"
