"""A fitted piecewise polynomial."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse
import scipy.special
from numpy.polynomial import chebyshev

from .._base.arrays import Array, Indices, Sparse
from .._base.caching import cached_property
from .._base.deferred import Deferred
from .._base.errors import ConvergenceError, FitWarning, NongenericError, warn
from .._base.errstate import quietly
from .._base.probes import stream
from .._problem import inputs
from .._solution import Solution, minimum_of, summary_of
from .._statistics.options import Formula, options_of
from .._statistics.routes import deviations
from .._statistics.sandwich import Sandwich
from .basis import Basis

_POWERS = 7  # the highest degree that keeps its digits in powers of t
_HELD = (
    "the data alone do not determine the curve, so these standard errors hold the active shape and "
    "bounds fixed, and are too small. Use fewer pieces, or give smoothing"
)


@dataclass(frozen=True, eq=False, repr=False)
class PiecewiseFit:
    """The result of `fit_piecewise`. ``fit(t)`` is the curve, and ``fit(t, 1)`` its slope.

    Attributes
    ----------
    ppoly
        The curve as a `scipy.interpolate.PPoly`, whose `x` holds the breaks. Its powers of t lose
        digits beyond degree 8 or so, which calling the fit does not.
    solution
        The `Solution` with the joins as constraints. Its x holds the Legendre coefficients of each
        piece in turn. After a fit in B-splines it is solved for when it is first read.
    t, y
        The data.
    """

    ppoly: Any
    solution: Solution
    t: Array
    y: Array
    _basis: Basis
    _b_splines: tuple[Solution, Sparse] | None = None  # with the map to Legendre coefficients
    _relaxed: Callable[[], Solution] | None = None  # solves without the inequalities that hold it
    _ends: tuple[float, float] = -np.inf, np.inf  # the bounds on the curve

    @property
    def smoothing(self) -> float:
        """The strength of the penalty on ∫f″², as it was given or chosen. With none, 0."""
        return (self._b_splines[0] if self._b_splines else self.solution).strength or 0.0

    @quietly
    def __call__(self, t: Any, nu: int = 0) -> Array:
        """The curve, or its derivative of order `nu`. A missing t gives NaN, and a mask stays."""
        if isinstance(t, np.ma.MaskedArray):
            mask = np.ma.getmaskarray(t).copy()
            return np.ma.array(np.where(mask, np.nan, self(t.data, nu)), mask=mask)
        t, basis = inputs.array(t, "t", days=True, gaps=True), self._basis
        if basis.degree <= _POWERS or nu < 0:
            return np.asarray(self.ppoly(t, nu))
        return np.reshape(basis.rows(*basis.locate(t.ravel()), nu) @ self.solution.x, t.shape)

    @quietly
    def standard_error(
        self,
        t: Any,
        *,
        absolute: bool | None = None,
        formula: Formula | None = None,
        clusters: Any = None,
    ) -> Array:
        """The standard error of the curve at t, as `standard_errors` gives those of x.

        With smoothing it allows for the bias of that, on average along the curve. Where `shape` or
        `bounds` hold the curve, other data would have been held elsewhere. So it is then that of
        the fit without them, which is on the safe side, and takes one more solve.
        """
        t, basis = inputs.array(t, "t", days=True), self._basis
        if not t.size:
            return np.zeros(t.shape)
        options = options_of(self._solved, absolute, formula, clusters)
        sandwich, rng = Sandwich(minimum_of(self._solved), options), stream()
        piece, local = basis.locate(t.ravel())
        used, which = np.unique(piece, return_inverse=True)
        nodes = chebyshev.chebpts1(2 * basis.degree + 1)
        if t.size <= len(used) * len(nodes):
            return deviations(sandwich, self._rows(piece, local), None, rng).reshape(t.shape)
        # On a piece the variance is a polynomial of twice the degree, so these nodes fix it.
        F = self._rows(np.repeat(used, len(nodes)), np.tile(nodes, len(used)))
        at_nodes = deviations(sandwich, F, None, rng)
        series = chebyshev.chebfit(nodes, at_nodes.reshape(len(used), -1).T ** 2, len(nodes) - 1)
        variances = chebyshev.chebval(local, series[:, which], tensor=False)
        return np.sqrt(np.maximum(variances, 0)).reshape(t.shape).view(type(at_nodes))

    @quietly
    def band(
        self,
        t: Any,
        level: float = 0.95,
        *,
        absolute: bool | None = None,
        formula: Formula | None = None,
        clusters: Any = None,
    ) -> tuple[Array, Array]:
        """The lower and upper ends of a confidence interval for the curve at each t.

        It is the curve ± Student's t times its `standard_error`, cut to any `bounds`.
        """
        share = (1 + inputs.number(level, "level", 0, 1)) / 2
        freedom = options_of(self._solved, absolute, formula, clusters).freedom(self._solved)
        errors = self.standard_error(t, absolute=absolute, formula=formula, clusters=clusters)
        half = errors * scipy.special.stdtrit(freedom, share)
        t, (first, last) = inputs.array(t, "t", days=True), self._basis.breaks[[0, -1]]
        bounded = self._basis.periodic | ((first <= t) & (t <= last))
        lower, upper = (
            np.where(bounded, np.clip(end, *self._ends), end).view(type(errors))[()]
            for end in (self(t) - half, self(t) + half)
        )
        return lower, upper

    def summary(self) -> str:
        """What the command line prints, as for a `Solution`."""
        return summary_of(self)

    @cached_property
    def _solved(self) -> Solution:
        """The solution that gives the standard errors."""
        if self._relaxed is not None:
            try:
                return self._relaxed()
            except (NongenericError, ConvergenceError):
                warn(_HELD, FitWarning)
        return self._b_splines[0] if self._b_splines else self.solution

    def _rows(self, piece: Indices, local: Array) -> Sparse:
        """The map from its x to the curve at these places."""
        F = self._basis.rows(piece, local)
        return (F @ self._b_splines[1]).sorted_indices() if self._b_splines else F

    def __repr__(self) -> str:
        basis = self._basis
        return f"PiecewiseFit(pieces={basis.pieces}, degree={basis.degree}, points={len(self.t)})"


setattr(PiecewiseFit, "solution", Deferred("solution"))  # noqa: B010
