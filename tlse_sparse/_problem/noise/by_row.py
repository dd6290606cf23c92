"""Errors that are correlated within a row of [A b]. With z = [x; −1], wᵢ = zᵀΣᵢz."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse

from ..._base.arrays import Array, Indices, Matrix, Sparse, multiply, multiply_transposed
from ..._base.caching import cached_property
from ..._base.errors import InputError
from ..._base.errstate import quietly
from ..._rows.rows import Block, Rows
from .. import inputs
from ..labels import Labels, Layout
from ..real_form import real_entries
from .circular import Circular, real_block, real_model, real_parts
from .correlated import no_error_left
from .covariances import checked_matrix, checked_stack, dense, is_diagonal, labelled
from .model import Model, Noise
from .sizes import sized_model, starting_variances
from .varying import Curvature, Outer, RowLocal


class ByRow(Noise):
    """The entries of a row of [A b] have the covariance `cov`, and rows are independent.

    The fit minimises Σ rᵢ²/(zᵀΣᵢz), for z = [x; −1]. This is York's model for a line.

    Parameters
    ----------
    cov
        (n + 1, n + 1), dense or sparse, for all rows; or (q, n + 1, n + 1). Column n is b. It may
        be singular: an exact column has zeros. For complex data it is E[eeᴴ], real or
        Hermitian, where the column e holds the circular errors of one row.
    columns
        The columns of [A b] that `cov` covers, if it is smaller. The others are exact.

    Raises
    ------
    InputError
        A covariance is not symmetric or not semidefinite, or leaves its row no error.

    Notes
    -----
    One covariance for all rows has one minimum. Otherwise `solve` searches for the lowest, as for
    entrywise sizes. A step costs one pass over `cov` more than for those.

    Examples
    --------
    >>> from tlse_sparse import solve
    >>> noise = ByRow([[1, 0.8], [0.8, 1]], columns=[1, 2])  # the intercept is exact
    >>> line = solve([[1, 0], [1, 1], [1, 2], [1, 3]], [1, 4, 4, 7], noise=noise)
    >>> line.x.round(3).tolist(), line.report.minimum
    ([0.878, 2.081], 'global')
    """

    @quietly
    def __init__(self, cov: Any, *, columns: Any = None) -> None:
        self._frame = labelled(cov) if columns is None else None
        if not scipy.sparse.issparse(cov) and (cov := dense(cov, "cov")).ndim == 3:
            self._covariance: Matrix = checked_stack(cov, "cov", "that of row")
        else:
            self._covariance = checked_matrix(cov, "cov")
        self._hermitian = self._covariance.dtype.kind == "c"
        self._columns = None if columns is None else inputs.whole_numbers(columns, "columns")
        size = self._covariance.shape[-1]
        if self._columns is not None and not size == len(self._columns) == len({*self._columns}):
            raise InputError(f"columns must name {size} different columns, one for each of cov")

    @property
    def _true_sizes(self) -> bool:
        return True

    def _matched(self, labels: Labels) -> Labels:
        of_A = None if self._frame is None else self._frame.iloc[:-1, :-1]
        return labels.matched("cov", of_A, Layout(("unknowns", "unknowns"), "unknowns"))

    def _model(self, rows: Rows) -> Model:
        (q, n), covariance = rows.shape, self._covariance
        columns = np.arange(n + 1) if self._columns is None else self._columns
        inputs.require_below(columns, n + 1, "columns", "[A b] has {:,} columns")
        if covariance.shape[-1] != len(columns) or covariance.shape[:-2] not in ((), (q,)):
            k = len(columns)
            raise InputError(
                f"cov must have shape ({k}, {k}) or ({q}, {k}, {k}), for the columns of A and then "
                f"b, not {covariance.shape}"
            )
        if covariance.ndim == 3:
            return _stacked_model(rows, covariance, columns)
        if not covariance.nnz:
            raise no_error_left(0)
        picks = scipy.sparse.eye_array(n + 1, format="csr")[columns]
        covariance = scipy.sparse.csr_array(picks.T @ covariance @ picks)
        if is_diagonal(covariance):
            sizes = np.sqrt(covariance.diagonal().real)
            return sized_model(rows, sizes[:-1], sizes[-1], None)
        rows = rows.transform(_with_common, covariance)
        return Model(rows, np.zeros(n), 1.0, varying=True, weighted=True, unimodal=True)

    def _real_form(self, rows: Rows) -> Model:
        return real_model(self._model(rows), _real_block)

    def __repr__(self) -> str:
        return f"ByRow(a covariance of shape {self._covariance.shape})"


def _stacked_model(rows: Rows, stack: Array, columns: Indices) -> Model:
    (q, n), variances = rows.shape, np.einsum("mii->mi", stack).real
    if not (present := variances.any(axis=1)).all():
        raise no_error_left(int(np.argmin(present)))
    noisy = np.flatnonzero(variances.any(axis=0))
    noisy = noisy[np.argsort(columns[noisy])]
    if np.count_nonzero(stack) == np.count_nonzero(variances):
        sizes = _spread(np.sqrt(variances[:, noisy]), columns[noisy], n + 1)
        return sized_model(rows, sizes[:, :n], sizes[:, [n]].toarray(), None)
    if (stack == stack[0]).all():
        return ByRow(stack[0], columns=columns)._model(rows)
    flat = stack[:, noisy[:, None], noisy].reshape(q, -1)
    rows = rows.attach(_with_per_row, (flat,), columns[noisy])
    return Model(rows, np.zeros(n), 1.0, varying=True, weighted=True)


def _spread(values: Array, columns: Indices, width: int) -> Sparse:
    """A sparse matrix with these full columns."""
    q, k = values.shape
    parts = values.ravel(), np.tile(columns, q), k * np.arange(q + 1)
    return scipy.sparse.csr_array(parts, shape=(q, width))


def _with_common(block: Block, covariance: Sparse) -> "_Common":
    variances = covariance.diagonal().real
    weights = np.full(len(block.b), (variances[-1] or variances.sum()) ** -0.5)
    return _Common(block.A, block.b, block.start, weights, covariance=covariance)


def _with_per_row(block: Block, flat: Array, columns: Indices) -> "_PerRow":
    stack = flat.reshape(len(flat), len(columns), -1)
    of_b = stack[:, -1, -1].real * (columns[-1] == block.A.shape[1])
    weights = starting_variances(of_b, np.einsum("mii->m", stack).real) ** -0.5
    return _PerRow(block.A, block.b, block.start, weights, stack=stack, columns=columns)


@dataclass(frozen=True, kw_only=True)
class _RowCovariance(RowLocal):
    """Row i of [E f] is −uᵢΣᵢz, and the shift is Σ uᵢ²Σᵢ."""

    @cached_property
    def _change(self) -> Matrix:
        return self.change_matrix()

    def change(self, V: Array) -> Array:
        return multiply(self._change, V)

    def change_transposed(self, U: Array) -> Array:
        return multiply_transposed(self._change, U)

    @property
    def _u_squared(self) -> Array:
        assert self.r_over_w is not None
        return np.asarray((self.r_over_w[:, 0] * self.given) ** 2)

    def _curvature(self, S: Sparse) -> Curvature:
        """From Σ uᵢ²Σᵢ, with its row and column for b."""
        assert self.x is not None
        return Curvature.of((S @ np.append(self.x, -1))[:-1, None], S[:-1, :-1])


@dataclass(frozen=True, kw_only=True)
class _Common(_RowCovariance):
    """All rows have one covariance."""

    covariance: Sparse

    def variance(self, x: Array) -> Array:
        z = np.append(x, -1)
        return np.full((len(self.b), 1), max(z @ (self.covariance @ z), 0.0))

    def curvature(self) -> Curvature:
        return self._curvature(self._u_squared.sum() * self.covariance)

    def with_variance(self, extra: float) -> "_Common":
        n, weights = self.A.shape[1], super().with_variance(extra).weights
        of_b = scipy.sparse.csr_array(([extra], ([n], [n])), shape=self.covariance.shape)
        return replace(self, weights=weights, covariance=self.covariance + of_b)

    def correction(self) -> tuple[Matrix, Array]:
        assert self.x is not None and self.r_over_w is not None
        sigma_z = self.covariance @ np.append(self.x, -1)
        return Outer(-self.r_over_w[:, 0], sigma_z[:-1]), -sigma_z[-1] * self.r_over_w

    def noisy(self) -> tuple[Matrix, Array]:
        variances, ones = self.covariance.diagonal(), np.ones(len(self.b))
        return Outer(ones, variances[:-1]), variances[-1] * ones

    def weight_growth(self) -> Array:
        # Gershgorin's bound, as no correlation exceeds 1.
        bound = np.diff(self.covariance.indptr) * self.covariance.diagonal()
        return np.asarray(bound[:-1] * self.inverse_variances().max())

    def covariances(self, rows: Indices) -> tuple[Array, Array]:
        return self._given_to(rows), np.tile(self.covariance.toarray(), (len(rows), 1, 1))


@dataclass(frozen=True, kw_only=True)
class _PerRow(_RowCovariance):
    """Each row has its own covariance, over the same few columns."""

    stack: Array
    columns: Indices  # of [A b], rising

    @property
    def _of_A(self) -> int:
        return int(np.count_nonzero(self.columns < self.A.shape[1]))

    def _split(self, values: Array) -> tuple[Sparse, Array]:
        """From the noisy columns to A and b."""
        k = self._of_A
        return _spread(values[:, :k], self.columns[:k], self.A.shape[1]), values[:, k:].sum(axis=1)

    def variance(self, x: Array) -> Array:
        z = np.append(x, -1)[self.columns]
        w: Array = self.stack.reshape(len(self.b), -1) @ np.outer(z, z).reshape(-1, 1)
        return np.maximum(w, 0.0)

    def curvature(self) -> Curvature:
        S = np.tensordot(self._u_squared, self.stack, 1)
        places = self.columns.repeat(len(S)), np.tile(self.columns, len(S))
        width = self.A.shape[1] + 1
        return self._curvature(scipy.sparse.csr_array((S.ravel(), places), (width, width)))

    def correction(self) -> tuple[Matrix, Array]:
        assert self.x is not None and self.r_over_w is not None
        sigma_z = np.tensordot(self.stack, np.append(self.x, -1)[self.columns], 1)
        E, f = self._split(-self.r_over_w * sigma_z)
        return E, f[:, None]

    def with_variance(self, extra: float) -> "_PerRow":
        columns = np.union1d(self.columns, self.A.shape[1])
        grown = (0, len(columns) - len(self.columns))
        stack = np.pad(self.stack, ((0, 0), grown, grown))
        stack[:, -1, -1] += extra
        weights = super().with_variance(extra).weights
        return replace(self, weights=weights, stack=stack, columns=columns)

    def noisy(self) -> tuple[Matrix, Array]:
        return self._split(np.einsum("mii->mi", self.stack))

    def weight_growth(self) -> Array:
        k, found = self._of_A, np.zeros(self.A.shape[1])
        scaled = self.stack[:, :k, :k] * self.inverse_variances()[:, None, None]
        sizes = np.sqrt(np.einsum("mii->mi", scaled))
        # Gershgorin's bound on the correlations: Σ is below diag(sᵢ Σⱼ |Σᵢⱼ|/sⱼ).
        bound = sizes * np.einsum("mij,mj->mi", np.abs(scaled), 1 / np.where(sizes, sizes, 1.0))
        found[self.columns[:k]] = bound.max(axis=0)
        return found

    def covariances(self, rows: Indices) -> tuple[Array, Array]:
        stack = np.zeros((len(rows), *(self.A.shape[1] + 1,) * 2))
        stack[:, self.columns[:, None], self.columns] = self.stack[rows]
        return self._given_to(rows), stack


@dataclass(frozen=True, kw_only=True)
class _CircularCommon(Circular, _Common):
    """For complex rows, row i of [E f] is −uᵢΣz̄."""

    given_covariance: Sparse

    def complex_correction(self, u: Any, x: Any) -> tuple[Matrix, Any]:
        sigma_z = self.given_covariance @ np.append(x.conj(), -1)
        return Outer(-u, sigma_z[:-1]), -sigma_z[-1] * u


@dataclass(frozen=True, kw_only=True)
class _CircularPerRow(Circular, _PerRow):
    rows: _PerRow  # the complex ones

    def complex_correction(self, u: Any, x: Any) -> tuple[Matrix, Any]:
        z = np.append(x.conj(), -1)[self.rows.columns]
        return self.rows._split(-u[:, None] * np.tensordot(self.rows.stack, z, 1))


def _real_block(block: Block) -> Block:
    """wᵢ = zᴴΣ̄ᵢz is a real quadratic form, in which the imaginary part of z's −1 has no place."""
    if isinstance(block, _Common):
        real = inputs.matrix(real_entries(block.covariance.conj())[:-1, :-1], "cov")
        return _CircularCommon(
            *real_parts(block), covariance=real, given_covariance=block.covariance
        )
    if not isinstance(block, _PerRow):
        return real_block(block)
    columns = np.add.outer(2 * block.columns, [0, 1]).ravel()
    kept = slice(np.count_nonzero(columns <= 2 * block.A.shape[1]))
    stack = real_entries(block.stack.conj())[:, kept, kept].repeat(2, axis=0)
    return _CircularPerRow(*real_parts(block), stack=stack, columns=columns[kept], rows=block)
