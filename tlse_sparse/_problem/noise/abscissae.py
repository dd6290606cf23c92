"""A curve y = φ(t)ᵀx through points whose t is noisy too: orthogonal distance regression.

It minimises Σ (t̂ − t)²/σ_t² + (φ(t̂)ᵀx − y)²/σ_y² over x and the true t̂ (Boggs, Byrd and Schnabel,
1987). At given t̂ the curve is replaced by its tangents. Row i of A is then φ(t̂) + φ′(t̂)(t − t̂), and
errs along φ′(t̂). Each revision moves t̂ to the nearest point of the last curve, where the objective
of the tangents has the true one's value and gradient. There may be several inputs t.
"""

from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Protocol

import numpy as np

from ..._base.arrays import EPS, Array, Matrix, Sparse
from ..._base.sparse import scale_rows
from ..._rows.rows import Block, Rows, add
from .directed import Directed
from .feet import Contact, Function, Points
from .model import Model, Noise

_OFF_THE_TANGENT = 1e-4  # standard deviations from the tangent's foot: such a point is at a kink
_MAX_BIAS = 1.0  # standard errors, in the mean square. A 95% band then covers about 83%
_SWING = 0.5  # of the range of y: a sound curve strays less far beyond it (empirical)


class Curve(Protocol):
    @property
    def straight(self) -> bool:
        """Whether it is linear in the inputs, and so is its own tangent."""

    @property
    def measured(self) -> Array:
        """The inputs, (q, m)."""

    def rows(self, moves: Array) -> tuple[Matrix, list[Sparse]]:
        """φ at inputs that are moved so far, and its derivative by each."""

    def function(self, x: Array) -> Function: ...

    @property
    def past_kinks(self) -> Array | None:
        """For one input: the move to just past the kink or the jump that is nearest to each t."""


def _semidefinite_cholesky(matrices: Array) -> Array:
    """Of a stack of correlation matrices. A correlation of ±1 leaves a column of zeros."""
    L = np.zeros_like(matrices)
    for j in range(L.shape[1]):
        rest = matrices[:, j:, j] - np.einsum("qik,qk->qi", L[:, j:, :j], L[:, j, :j])
        L[:, j:, j] = rest / np.sqrt(np.where(rest[:, :1] > 16 * EPS, rest[:, :1], np.inf))
    return L


@dataclass(frozen=True, eq=False, repr=False)
class Abscissae(Noise):
    """The A that goes with it is φ(t). An array for the rows may have one row for them all."""

    curve: Curve
    std: Array  # of the inputs, and last of y
    true_sizes: bool
    correlations: Array | None = None
    fractions: Array | float = 0.0  # further errors, as shares of the true values
    weights: Array | float = 1.0

    @property
    def _true_sizes(self) -> bool:
        return self.true_sizes

    def _points(self, y: Array, true: Array) -> Points:
        q, m, std = len(y), true.shape[1] - 1, np.hypot(self.std, self.fractions * true)
        L = (
            np.eye(m + 1)
            if self.correlations is None
            else _semidefinite_cholesky(self.correlations)
        )
        R = std[:, :, None] * L
        return Points(y, np.ascontiguousarray(R[:, :, :m]), R[:, m, m] ** 2 + np.zeros(q))

    def _model(self, rows: Rows) -> Model:
        """At first t is taken as exact, since a tangent needs a curve."""
        y = np.concatenate(rows.collect(_side))
        points, e = self._points(y, np.c_[T := self.curve.measured, y]), np.zeros(T.shape)
        if self.curve.straight and not np.any(self.fractions):
            return self._tangents(rows, points, e, None)
        weighted = rows.attach(_weighted, (self._starting_weights(points),))
        model = Model(weighted, np.zeros(rows.shape[1]), 1.0, weighted=True, ignored=self._ignored)
        return self._revisable(model, rows, points, e)

    def _revisable(self, model: Model, rows: Rows, points: Points, e: Array) -> Model:
        revised, relative = partial(self._revised, rows, points, e), bool(np.any(self.fractions))
        caution = partial(self._caution, points, e)
        return model._replace(revised=revised, curved=True, relative=relative, caution=caution)

    def _caution(
        self, points: Points, e: Array, x: Array, unknowns: float, noise: float
    ) -> str | None:
        return self._swings(points.y, x) or self._biased(points, e, x, unknowns, noise)

    def _biased(
        self, points: Points, e: Array, x: Array, unknowns: float, noise: float
    ) -> str | None:
        """At a bend the curve is off by f″/2 times the variance that is left in t̂.

        The squares of those biases, over the rows' variances, sum to that of x in standard errors.
        """
        at = points.contact(self.curve.function(x[:, 0]), np.arange(len(e)), e)
        of_inputs = np.square(points.R[:, :-1]).sum(axis=2)
        biases = (at.bend * of_inputs).sum(axis=1) * at.s2 / at.variance / 2
        counted = np.divide(1.0, self.weights, out=0 * biases, where=np.greater(self.weights, 0))
        size = np.sqrt(noise * np.sum((biases * counted) ** 2 / at.variance) / unknowns)
        if not size > _MAX_BIAS:
            return None
        return (
            f"the curve bends within the errors of its abscissae, which biases it by about "
            f"{size:.1f} standard errors, and by more at the bends. Take its bands as too narrow"
        )

    def _swings(self, y: Array, x: Array) -> str | None:
        """A steep stretch passes near many points, so a flexible curve can gain by swinging."""
        rows, T = np.flatnonzero(self.weights * np.ones(len(y))), self.curve.measured
        heights = self.curve.function(x[:, 0])(rows, np.zeros((len(rows), T.shape[1])))[0]
        low, high = y[rows].min(), y[rows].max()
        if max(low - heights.min(), heights.max() - high) <= _SWING * (high - low):
            return None
        return (
            "the curve swings far beyond the data, to pass nearer to points whose abscissae are "
            "noisy. It is too flexible for those errors: use a lower degree, fewer pieces or more "
            "smoothing"
        )

    @property
    def _ignored(self) -> int:
        return int(np.count_nonzero(np.equal(self.weights, 0)))

    def _starting_weights(self, points: Points) -> Array:
        variances = points.s2 + np.square(points.R[:, -1]).sum(axis=1)
        typical = np.median(variances[variances > 0]) if variances.any() else 1.0
        return np.asarray(self.weights / np.sqrt(np.where(variances > 0, variances, typical)))

    def _revised(
        self, rows: Rows, points: Points, e: Array, x: Array, share: float, scatter: float
    ) -> Model:
        widened = replace(points, s2=points.s2 + scatter * self.weights**2)
        beyond = None if (past := self.curve.past_kinks) is None else past / points.R[:, 0]
        found = widened.feet(self.curve.function(x[:, 0]), e, beyond)
        model = self._tangents(rows, points, found.e, found)
        if np.any(self.fractions):
            true = np.c_[self.curve.measured, points.y] + np.einsum("ijk,ik->ij", points.R, found.e)
            true[:, -1] += found.rho * points.s2 / np.where(found.s2 > 0, found.s2, 1.0)
            points = self._points(points.y, true)
        return self._revisable(model, rows, points, found.e)

    def _tangents(self, rows: Rows, points: Points, e: Array, found: Contact | None) -> Model:
        R, y, s2 = points.R, points.y, points.s2
        A, slopes = self.curve.rows(np.einsum("ijk,ik->ij", R[:, :-1], e))
        if found is not None and (kink := _at_kinks(found)).any():
            # No tangent has its foot there, so t̂ is held. This b and this variance give the row
            # the true value and gradient.
            floor = np.sqrt(EPS * found.s2)
            rho = np.where(np.abs(found.rho) > floor, found.rho, floor)
            extra = np.where(kink, found.s2 * np.square(e).sum(axis=1) / rho, 0.0)
            y, s2 = y - extra, s2 + extra * found.s2 / np.where(kink, rho, 1.0)
            R = R * ~kink[:, None, None]
        B = [
            reduce(add, map(scale_rows, slopes, column.T)) for column in R[:, :-1].T.swapaxes(1, 2)
        ]
        A = reduce(lambda total, term: total - term, map(scale_rows, B, e.T), A)
        given = self.weights + np.zeros(len(y))
        parts = A, y[:, None], self._starting_weights(points), given, R[:, -1], s2, *B
        model = Model(rows.attach(_directed, parts), np.zeros(rows.shape[1]), 1.0)
        return model._replace(varying=True, weighted=True, ignored=self._ignored)

    def __repr__(self) -> str:
        return "of noisy abscissae"


def _at_kinks(found: Contact) -> np.ndarray:
    return np.asarray((np.abs(found.to_foot) > _OFF_THE_TANGENT).any(axis=1) & (found.s2 > 0))


def _side(block: Block) -> Array:
    return block.b[:, 0]


def _weighted(block: Block, weights: Array) -> Block:
    return replace(block, weights=weights)


def _directed(
    block: Block, A: Matrix, b: Array, start: Array, given: Array, c: Array, s2: Array, *B: Sparse
) -> Directed:
    A = np.ascontiguousarray(A) if isinstance(A, np.ndarray) else A
    return Directed(A, b, block.start, start, given=given, B=B, c=c, s2=s2, measured=block)
