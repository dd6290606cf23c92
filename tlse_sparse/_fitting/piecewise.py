"""A piecewise polynomial through noisy points, with its joins as exact constraints."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse
import scipy.special
from numpy.polynomial import chebyshev

from .._base.arrays import Array
from .._base.errors import (
    ConvergenceError,
    InconsistentConstraintsError,
    InputError,
    NongenericError,
)
from .._base.errstate import quietly
from .._base.probes import stream
from .._problem import inputs
from .._problem.labels import LIKE_B, NO_LABELS, Axis, Labels, Layout, is_default, is_series
from .._problem.noise.sizes import ONE, ZERO, Sizes
from .._saddle.nullspace.factored import factored
from .._saddle.nullspace.scaled import ScaledRows
from .._solution import Solution, minimum_of
from .._solve import solve
from .._statistics.routes import deviations
from .._statistics.sandwich import Sandwich
from .basis import Basis
from .shapes import Shape

_WORST_JOINTS = 1e11  # a condition that leaves the curve about five digits
_PAIRS = Layout(("pairs", "coordinates"), "coordinates")
_DOUBTFUL = 1e-2 * _WORST_JOINTS  # in the solver's units, which may flatter it that much
_POWERS = 7  # the highest degree that keeps its digits in powers of t


@dataclass(frozen=True, eq=False, repr=False)
class PiecewiseFit:
    """The result of `fit_piecewise`. ``fit(t)`` is the curve, and ``fit(t, 1)`` its slope.

    Attributes
    ----------
    ppoly
        The curve as a `scipy.interpolate.PPoly`, whose `x` holds the breaks. Its powers of t lose
        digits beyond degree 8 or so, which calling the fit does not.
    solution
        The `Solution`. Its x holds the Legendre coefficients of each piece in turn.
    t, y
        The data.
    """

    ppoly: Any
    solution: Solution
    t: Array
    y: Array
    _basis: Basis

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
    def standard_error(self, t: Any, *, absolute: bool = False) -> Array:
        """The standard error of the curve at t, as `standard_errors` gives those of x."""
        t, basis = inputs.array(t, "t", days=True), self._basis
        if not t.size:
            return np.zeros(t.shape)
        sandwich, rng = Sandwich(self.solution, absolute), stream()
        piece, local = basis.locate(t.ravel())
        used, which = np.unique(piece, return_inverse=True)
        nodes = chebyshev.chebpts1(2 * basis.degree + 1)
        if t.size <= len(used) * len(nodes):
            return deviations(sandwich, basis.rows(piece, local), None, rng).reshape(t.shape)
        # On a piece the variance is a polynomial of twice the degree, so these nodes fix it.
        F = basis.rows(np.repeat(used, len(nodes)), np.tile(nodes, len(used)))
        at_nodes = deviations(sandwich, F, None, rng)
        series = chebyshev.chebfit(nodes, at_nodes.reshape(len(used), -1).T ** 2, len(nodes) - 1)
        variances = chebyshev.chebval(local, series[:, which], tensor=False)
        return np.sqrt(np.maximum(variances, 0)).reshape(t.shape).view(type(at_nodes))

    @quietly
    def band(self, t: Any, level: float = 0.95, *, absolute: bool = False) -> tuple[Array, Array]:
        """The lower and upper ends of a confidence interval for the curve at each t."""
        share = (1 + inputs.number(level, "level", 0, 1)) / 2
        freedom = np.inf if absolute else self.solution.degrees_of_freedom
        half = self.standard_error(t, absolute=absolute) * scipy.special.stdtrit(freedom, share)
        return self(t) - half, self(t) + half

    def __repr__(self) -> str:
        basis = self._basis
        return f"PiecewiseFit(pieces={basis.pieces}, degree={basis.degree}, points={len(self.t)})"


@quietly
def fit_piecewise(
    t: Any,
    y: Any,
    breaks: Any,
    *,
    degree: int = 3,
    smoothness: int | None = None,
    weights: Any = None,
    through: Any = (),
    slopes: Any = (),
    periodic: bool = False,
    shape: Any = None,
    bounds: Any = None,
    std_A: Any = ZERO,
    std_b: Any = ONE,
    **options: Any,
) -> PiecewiseFit:
    """Fit a piecewise polynomial f to the points (t, y), which may be unsorted or repeated.

    By default this minimises Σ (weightᵢ (f(tᵢ) − yᵢ))². That is least squares, because the entries
    of A are basis functions computed from t, and were not measured. ``std_A=1`` asks for plain
    TLSE, which also lets A's zeros move and depends on the units of y.

    Parameters
    ----------
    breaks
        A number of pieces, which then hold equal shares of the distinct t; or the rising break
        points, with both ends.
    smoothness
        The number of derivatives that are continuous. The default is ``degree - 1``, 0 joins the
        values only, and −1 leaves the pieces apart.
    through, slopes
        Pairs (t, f(t)) and (t, f′(t)) that must hold exactly.
    periodic
        Join the last piece to the first, and read t modulo the span of the breaks.
    shape
        "increasing", "decreasing", "convex" or "concave", or several of them. It holds at every t
        between the first break and the last, and across jumps and kinks. A convex or concave curve
        can't jump, so its pieces are joined even with ``smoothness=-1``.
    bounds
        (lower, upper) for f over the same range. None or an infinity leaves a side open. Both are
        conditions on Bernstein coefficients, which are a little conservative.
    weights, std_A, std_b, **options : as in `solve`
        `std_b` is the error size of y. `weights` are 1/σ, not 1/σ². `std_A` does not give a fit
        with errors in t: for that, see `regress`.

    Raises
    ------
    InputError
        An argument can't be used, points lie outside the breaks, or rounding can't hold the joins
        of so smooth a curve on such uneven pieces.
    NongenericError
        A stretch, which the message names, has too few points.
    InconsistentConstraintsError
        No such curve meets `through` and `slopes`, or the bounds cross.

    Notes
    -----
    Time and memory grow in proportion to the points and the pieces. Standard errors and bands
    hold the active conditions of `shape` and `bounds` fixed.

    Examples
    --------
    >>> t = np.linspace(0, 4, 41)
    >>> fit = fit_piecewise(t, np.abs(t - 2), [0, 2, 4], degree=1)
    >>> fit([1, 3.5]).round(12).tolist()
    [1.0, 1.5]
    >>> steps = fit_piecewise([0, 1, 2], [1, 4, 2], [0, 1, 1.5, 2], degree=0, shape="increasing")
    >>> steps([0, 1, 2]).round(12).tolist()
    [1.0, 3.0, 3.0]
    """
    _match_labels(t, y, through, slopes, std_A, std_b, weights)
    t, y, degree = inputs.array(t, "t"), inputs.array(y, "y"), inputs.count(degree, "degree")
    if t.ndim != 1 or t.shape != y.shape or not t.size:
        raise InputError(f"t and y must be vectors of one length, not {t.shape} and {y.shape}")
    smoothness = degree - 1 if smoothness is None else inputs.count(smoothness, "smoothness", -1)
    if smoothness > degree:
        raise InputError(f"smoothness must not exceed the degree, {degree}")
    wanted = Shape.of(shape, bounds)
    smoothness = wanted.smoothness(smoothness)
    if wanted.floors and options.get("inequalities") is not None:
        raise InputError("give either inequalities on the coefficients, or shape and bounds")
    given = None if weights is None else inputs.array(weights, "weights")
    by_point = given is not None and given.size == t.size and (given > 0).any()
    seen = t[given.ravel() > 0] if given is not None and by_point else t
    basis = Basis(_breaks(breaks, seen), degree, bool(periodic))

    conditions = [_pairs(through, "through"), _pairs(slopes, "slopes")]
    first, last = basis.breaks[[0, -1]]
    if not periodic and not first <= seen.min() <= seen.max() <= last:
        raise InputError(
            f"t runs from {seen.min():g} to {seen.max():g}, outside the breaks, which run from "
            f"{first:g} to {last:g}. Include both ends in breaks"
        )
    rows = [basis.rows(*basis.locate(at), order) for order, (at, _) in enumerate(conditions)]
    C = scipy.sparse.vstack([*rows, *basis.joints(smoothness)], format="csr")
    d = np.concatenate([values for _, values in conditions])
    A, d = basis.rows(*basis.locate(t)), np.pad(d, (0, C.shape[0] - len(d)))
    own = len(d)
    equalities, inequalities = wanted.rows(basis, smoothness)
    for M, side in equalities:
        C, d = scipy.sparse.vstack([C, M], format="csr"), np.concatenate([d, side])
    if inequalities:
        options["inequalities"] = inequalities[0]
    try:
        solution = solve(A, y, C, d, std_A=std_A, std_b=std_b, weights=weights, **options)
    except NongenericError as error:
        if error.unknowns:
            error.args = (_too_few(basis, error, seen),)
        raise
    except InconsistentConstraintsError as error:
        if max(error.rows, default=0) < own:
            error.args = ("no such curve meets `through` and `slopes`: drop one, or add pieces",)
        elif wanted.floors:
            error.args = (
                f"`through` or `slopes` conflicts with {wanted}: drop one, or add pieces, which "
                "makes the conditions on the curve less conservative",
            )
        raise
    except ConvergenceError:
        _require_firm_joints(basis, smoothness)
        raise
    # The rank counts active rows, which must not make up for a join that was let go.
    system, held = minimum_of(solution).system, len(minimum_of(solution).problem.d)
    if system is None or system.nullspace.rank < held or system.nullspace.condition > _DOUBTFUL:
        _require_firm_joints(basis, smoothness)
    return PiecewiseFit(basis.ppoly(solution.x), solution, t, y, basis)


def _match_labels(t: Any, y: Any, through: Any, slopes: Any, *sizes: Any) -> None:
    """The points must be in one order, and each pair in the order of the names of t and y."""
    Sizes(*sizes)._matched(NO_LABELS.matched("t", t, LIKE_B).matched("y", y, LIKE_B))
    names = [getattr(column, "name", None) for column in (t, y)]
    pair = Labels((Axis("(t, y)", _PAIRS.vector, names if any(names) else ["t", "y"]),))
    for name, pairs in (("through", through), ("slopes", slopes)):
        if is_series(pairs) and pairs.index.dtype.kind in "iufmM" and not is_default(pairs.index):
            raise InputError(
                f"{name} must hold pairs (t, value), and the index of a Series is not read as t. "
                f"Pass list({name}.items()) for that, or {name}.to_numpy() for one pair"
            )
        pair.matched(name, pairs, _PAIRS)


def _require_firm_joints(basis: Basis, smoothness: int) -> None:
    """Refuse joins that look dependent, as the solver would let them go."""
    if smoothness < 0:
        return
    C = scipy.sparse.vstack(basis.joints(smoothness), format="csr")
    space = factored(ScaledRows(C, np.ones(C.shape[1])))
    redundant = basis.periodic and smoothness == basis.degree  # round the circle, one is implied
    if not space.decided or space.rank < C.shape[0] - redundant or space.condition > _WORST_JOINTS:
        widths = np.diff(basis.breaks)
        raise InputError(
            f"rounding is too coarse to join {smoothness} derivatives of degree {basis.degree} on "
            f"pieces from {widths.min():.3g} to {widths.max():.3g} wide. Lower the smoothness or "
            "the degree, or space the breaks more evenly"
        )


def _breaks(breaks: Any, seen: Array) -> Array:
    if inputs.array(breaks, "breaks").ndim == 0:
        pieces, distinct = inputs.count(breaks, "breaks", 1), np.unique(seen)
        if pieces >= len(distinct):
            raise InputError(
                f"there must be fewer pieces ({pieces:,}) than distinct t ({len(distinct):,})"
            )
        places = np.linspace(0, len(distinct) - 1, pieces + 1)
        breaks = np.interp(places, np.arange(len(distinct)), distinct)
    points = inputs.array(breaks, "breaks")
    if points.ndim != 1 or len(points) < 2 or not (np.diff(points) > 0).all():
        raise InputError("breaks must be a number of pieces, or two or more strictly rising points")
    return points


def _pairs(given: Any, name: str) -> tuple[Array, Array]:
    pairs = inputs.array(() if given is None else given, name, days=True)
    if pairs.size and (pairs.ndim not in (1, 2) or pairs.shape[-1] != 2):
        raise InputError(f"{name} must hold pairs (t, value), but has shape {pairs.shape}")
    pairs = pairs.reshape(-1, 2)
    return pairs[:, 0], pairs[:, 1]


def _too_few(basis: Basis, error: NongenericError, t: Array) -> str:
    """Name the run of pieces in which the undetermined curve is largest."""
    pieces = np.array(error.unknowns) // (basis.degree + 1)
    involved, first = set(pieces.tolist()), int(pieces[0])
    last = first + 1
    while first - 1 in involved:
        first -= 1
    while last in involved:
        last += 1
    low, high = basis.breaks[[first, last]]
    count = len(np.unique(t[(low <= t) & (t <= high)]))
    return (
        f"the stretch from t = {low:.10g} to {high:.10g} has too few points ({count:,} distinct) "
        "to determine the curve. Use fewer pieces or a lower degree, or move the breaks"
    )
