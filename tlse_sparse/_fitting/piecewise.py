"""A piecewise polynomial through noisy points: the arguments, and the choice of basis."""

import inspect
from difflib import get_close_matches
from functools import partial
from typing import Any, Literal

import numpy as np

from .._base.arrays import Array
from .._base.errors import InputError, UnknownKeyword
from .._base.errstate import quietly
from .._problem import inputs
from .._problem.labels import LIKE_B, NO_LABELS, Axis, Labels, Layout, is_default, is_series
from .._problem.noise.abscissae import Abscissae
from .._problem.noise.sizes import ONE, ZERO, Sizes, checked_sizes, per_row, varies
from .._problem.penalty import Smoothing, checked_strength
from .._solve.answering import announced
from .._solve.solve import DEFAULTS
from .basis import Basis
from .fitting import Fitting
from .result import PiecewiseFit
from .shapes import Shape
from .spline_curve import SplineCurve

_PAIRS = Layout(("pairs", "coordinates"), "coordinates")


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
    std_t: Any = None,
    smoothing: float | Literal["auto"] | None = None,
    scatter: bool = False,
    loss: Literal["huber", "tukey"] | None = None,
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
    std_t
        The error sizes of t: a number, or one for each point. The fit then minimises
        Σ (t̂ − t)²/std_t² + (f(t̂) − y)²/std_b² over f and the true t̂, as ODRPACK does. The minimum
        is the one below the fit with an exact t. Where the curve bends within those errors it is
        biased, and a warning says by how much.
    smoothing
        Add this times ∫f″², over the breaks and within each piece, or "auto" to choose it by
        cross-validation. The pieces may then be many, and some may hold no point. It is in units of
        t³/std_b². A kink or a jump at a break costs nothing, so keep `smoothness` at 1 or more.
    weights, std_A, std_b, scatter, loss, **options : as in `solve`
        `std_b` is the error size of y. `weights` are 1/σ, not 1/σ², and divide `std_t` too.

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
    Time and memory grow in proportion to the points and the pieces. A plain least squares fit is
    solved in B-splines, and any other with its joins as constraints.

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
    if unknown := sorted(set(options) - (set(DEFAULTS) - set("AbCd"))):
        known = [*inspect.signature(fit_piecewise).parameters, *DEFAULTS]
        hint = "".join(
            f". Did you mean {name!r}?" for name in get_close_matches(unknown[0], known, 1)
        )
        raise UnknownKeyword(f"fit_piecewise has no argument {unknown[0]!r}{hint}")
    _match_labels(t, y, through, slopes, std_t, std_A, std_b, weights)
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
    penalty = _penalty(smoothing, degree, options)
    basis = Basis(_breaks(breaks, seen, bool(penalty and penalty.strength)), degree, bool(periodic))

    conditions = [_pairs(through, "through"), _pairs(slopes, "slopes")]
    first, last = basis.breaks[[0, -1]]
    if not periodic and not first <= seen.min() <= seen.max() <= last:
        raise InputError(
            f"t runs from {seen.min():g} to {seen.max():g}, outside the breaks, which run from "
            f"{first:g} to {last:g}. Include both ends in breaks"
        )
    sizes = {"std_A": std_A, "std_b": std_b, "weights": weights, "scatter": scatter, "loss": loss}
    options = sizes | options
    if std_t is not None:
        options = _with_noisy_t(options, std_t, SplineCurve.through(t, basis, smoothness))
    fitting = Fitting(t, y, seen, basis, smoothness, wanted, conditions, options, penalty)
    if found := fitting.in_b_splines():
        solution, T = announced(found[0]), found[1]
        later: Any = fitting.detached(solution).solve
        return PiecewiseFit(basis.ppoly(T @ solution.x), later, t, y, basis, found)
    solution = announced(fitting.solve())
    held = bool(wanted.floors) and solution.active.rows.any()
    relaxed = partial(fitting.detached(solution).solve, relaxed=True) if held else None
    return PiecewiseFit(basis.ppoly(solution.x), solution, t, y, basis, None, relaxed, wanted.ends)


def _penalty(smoothing: Any, degree: int, options: dict[str, Any]) -> Smoothing | None:
    if smoothing is None:
        return None
    strength = checked_strength(smoothing, "smoothing")
    if options.get("penalty") is not None:
        raise InputError("give either a penalty on the coefficients, or smoothing")
    if strength and degree < 2:
        raise InputError("smoothing penalises f″, which needs a degree of 2 or more")
    return Smoothing(strength=strength) if strength else None


def _with_noisy_t(sizes: dict[str, Any], std_t: Any, curve: SplineCurve) -> dict[str, Any]:
    """The arguments of `solve`, with one error model in place of the sizes."""
    given = {"std_t": std_t, "std_b": sizes["std_b"], "weights": sizes["weights"]}
    q = len(curve.measured)
    of_t, of_y, weights = (
        checked_sizes(per_row(1.0 if own is None else own, name, q), name).ravel() * np.ones(q)
        for name, own in given.items()
    )
    if not of_t.any():
        return sizes
    if sizes.get("noise") is not None or not (np.isscalar(sizes["std_A"]) and sizes["std_A"] == 0):
        raise InputError("std_t says how the entries of A err, so leave out std_A and noise")
    if not weights.any():
        raise InputError("all weights are 0: give some row a positive one")
    if (exact := (of_t == 0) & (of_y == 0) & (weights > 0)).any():
        raise InputError(
            f"point {np.argmax(exact)} (counted from 0) has no error in t or in y. Give it one, or "
            "move it to `through`"
        )
    std = np.c_[of_t, np.where(weights > 0, of_y, 1.0)]
    true_sizes = any(map(varies, (of_t, of_y, weights)))
    noise = Abscissae(curve, std, true_sizes, weights=weights)
    return sizes | {"std_A": ONE, "std_b": ONE, "weights": None, "noise": noise}


def _match_labels(t: Any, y: Any, through: Any, slopes: Any, std_t: Any, *sizes: Any) -> None:
    """The points must be in one order, and each pair in the order of the names of t and y."""
    points = NO_LABELS.matched("t", t, LIKE_B).matched("y", y, LIKE_B)
    Sizes(*sizes)._matched(points.matched("std_t", std_t, LIKE_B))
    names = [getattr(column, "name", None) for column in (t, y)]
    pair = Labels((Axis("(t, y)", _PAIRS.vector, names if any(names) else ["t", "y"]),))
    for name, pairs in (("through", through), ("slopes", slopes)):
        if is_series(pairs) and pairs.index.dtype.kind in "iufmM" and not is_default(pairs.index):
            raise InputError(
                f"{name} must hold pairs (t, value), and the index of a Series is not read as t. "
                f"Pass list({name}.items()) for that, or {name}.to_numpy() for one pair"
            )
        pair.matched(name, pairs, _PAIRS)


def _breaks(breaks: Any, seen: Array, smoothed: bool) -> Array:
    if isinstance(breaks, str):
        raise InputError(f"breaks must be a number of pieces or the break points, not {breaks!r}")
    if inputs.array(breaks, "breaks").ndim == 0:
        pieces, distinct = inputs.count(breaks, "breaks", 1), np.unique(seen)
        if pieces >= len(distinct) and not (smoothed and len(distinct) > 1):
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
