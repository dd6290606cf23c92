"""What the figures show."""

from contextlib import suppress
from itertools import groupby
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.errors import TLSEError
from .._files.text import without_controls
from .._fitting.piecewise import PiecewiseFit
from .._problem.solution import Solution
from .._solver.quotient import fits_to_rounding
from .._statistics.covariance import standard_errors
from .._statistics.diagnostics import at_a_glance
from .._statistics.suspects import suspect_beyond

CALENDAR = (-719_162, 2_932_896.999)  # the years 1 to 9999, in days since 1970
_MOST_MARKERS = 3000
_MOST_RESIDUALS = 5_000_000
_SPREAD = 0.5  # of the distance between components, which their right-hand sides share


def _points(
    axes: Any, t: Array, y: Array, cells: tuple[int, int], label: str | None = None
) -> None:
    """Markers, or for many points a density in which any point darkens its cell."""
    if len(t) <= _MOST_MARKERS:
        axes.plot(t, y, ".", color="0.35", markersize=6 if len(t) < 200 else 2.5, label=label)
        return
    from matplotlib.colors import LinearSegmentedColormap, LogNorm

    counts, across, up = np.histogram2d(t, y, cells, [_span(t), _span(y)])
    axes.imshow(
        np.ma.masked_equal(counts.T, 0),
        cmap=LinearSegmentedColormap.from_list("density", ["0.5", "0.0"]),
        norm=LogNorm(1, max(counts.max(), 2)),
        extent=(across[0], across[-1], up[0], up[-1]),
        origin="lower",
        aspect="auto",
        interpolation="nearest",
    )
    axes.use_sticky_edges = False
    axes.plot([], [], "s", color="0.5", markersize=4, label=label)


def _span(values: Array) -> tuple[float, float]:
    """Wide enough to cut into cells, even if the values differ only by rounding."""
    low, high = values.min(), values.max()
    size = max(abs(low), abs(high))
    margin = 0 if high - low > 1e-12 * size else 0.05 * size or 0.5
    return low - margin, high + margin


def _plain(text: str) -> str:
    text = without_controls(str(text))
    return text if len(text) <= 50 else text[:49] + "…"


def draw_fit(figure: Any, fit: PiecewiseFit, labels: tuple[str, str], dates: bool) -> None:
    curve, below = figure.subplots(2, sharex=True, height_ratios=[2.5, 1])
    breaks = fit.ppoly.x
    first, last = min(breaks[0], fit.t.min()), max(breaks[-1], fit.t.max())
    places = np.linspace(0, len(breaks) - 1, int(np.clip(12 * len(breaks), 600, 200_000)))
    t = np.union1d(np.interp(places, np.arange(len(breaks)), breaks), np.linspace(first, last, 400))

    _points(curve, fit.t, fit.y, (450, 220), f"{len(fit.t):,} points")
    # A curve that fills the picture must let the data show through.
    crowded = len(breaks) > 1000
    curve.plot(
        t, fit(t), "C3", linewidth=0.3 if crowded else 1.2, alpha=0.5 if crowded else 1, label="fit"
    )
    if fit.solution.degrees_of_freedom > 0 and fit.solution.report.generic:
        coarse = t[:: 1 + len(t) // 4000]
        curve.fill_between(
            coarse, *fit.band(coarse), color="C3", alpha=0.3, linewidth=0, label="95% band"
        )
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    _points(below, fit.t, fit.y - fit(fit.t), (450, 90))
    below.axhline(0, color="C3", linewidth=0.8)
    below.set_ylabel("data − fit")
    below.set_xlabel(_plain(labels[0]), parse_math=False, usetex=False)
    curve.set_ylabel(_plain(labels[1]), parse_math=False, usetex=False)
    if dates:
        from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

        low, high = below.get_xlim()
        below.set_xlim(max(low, CALENDAR[0]), min(high, CALENDAR[1]))
        below.xaxis.set_major_locator(locator := AutoDateLocator())
        below.xaxis.set_major_formatter(ConciseDateFormatter(locator))


def _draw_residuals(axes: Any, solution: Solution) -> None:
    """Standardized where the solution allows, with the level beyond which a row is suspect."""
    values, title, limit = solution.residual, "residual Ax − b", np.inf
    is_complex = np.iscomplexobj(solution.x)
    with suppress(TLSEError):
        if solution.degrees_of_freedom > 0 and not fits_to_rounding(solution):
            found, limit = at_a_glance(solution), suspect_beyond(solution)
            values, title = (
                found.standardized,
                "roughly " * (not found.exact) + "standardized residual",
            )
    stride = 1 + values.shape[0] // _MOST_RESIDUALS
    values = np.asarray(values[::stride]).reshape(-1, solution.x.size // len(solution.x))
    if is_complex:
        values, title = np.abs(values), f"|{title}|"
    rows, values = np.repeat(stride * np.arange(len(values)), values.shape[1]), values.ravel()
    _points(axes, rows[np.isfinite(values)], values[np.isfinite(values)], (200, 140))
    if (suspect := np.abs(values) > limit).any():
        axes.plot(rows[suspect], values[suspect], "C3o", fillstyle="none")
    levels = (limit,) if is_complex else (-limit, limit)
    for level in levels if limit < np.inf else ():
        axes.axhline(level, color="C3", linewidth=0.8, linestyle=":")
    axes.set(title=title + f", one row in {stride:,}" * (stride > 1), xlabel="row")


def _draw_values(axes: Any, places: Array, x: Array) -> None:
    if not np.iscomplexobj(x):
        _points(axes, places, x, (200, 140))
    elif len(x) > _MOST_MARKERS:
        both = np.append(x.real, x.imag)
        _points(axes, np.tile(places, 2), both, (200, 140), "real and imaginary parts")
    else:
        size = 6 if len(x) < 200 else 2.5
        axes.plot(places, x.real, ".", color="0.35", markersize=size, label="real part")
        axes.plot(places, x.imag, "C0x", markersize=size, label="imaginary part")
    if np.iscomplexobj(x):
        axes.legend(frameon=False)


def draw_solution(figure: Any, solution: Solution) -> None:
    (values, spread), (misfit, steps) = figure.subplots(2, 2)
    n = len(solution.x)
    X = solution.x.reshape(n, -1)
    # The sides of one component stand next to each other, so that their bars don't overlap.
    places = np.arange(n)[:, None] + _SPREAD * ((np.arange(X.shape[1]) + 0.5) / X.shape[1] - 0.5)
    _draw_values(values, places.ravel(), X.ravel())
    values.set(title="x", xlabel="component")

    some = np.unique(
        np.linspace(0, n - 1, n if n <= 2000 else np.clip(10**6 // n, 8, 200)).astype(int)
    )
    spread.set(title="standard error" + " of a sample" * (len(some) < n), xlabel="component")
    try:
        errors = np.ravel(standard_errors(solution, some))
    except TLSEError:
        spread.text(
            0.5, 0.5, "not available for this solution", ha="center", transform=spread.transAxes
        )
    else:
        at, shown = places[some].ravel(), X[some].ravel()
        spread.plot(at, errors, "C3.", markersize=6 if len(some) < 200 else 2.5)
        spread.set_ylim(0, 1.05 * errors.max() or 1)
        if len(some) <= 200:
            parts = (shown.real, shown.imag) if np.iscomplexobj(X) else (shown,)
            bars = 2 * errors / np.sqrt(len(parts))  # two parts share the variance equally
            for part in parts:
                values.errorbar(at, part, bars, fmt="none", ecolor="C3", capsize=2)
            values.set_title("x ± 2 standard errors" + " of each part" * (len(parts) > 1))

    _draw_residuals(misfit, solution)

    colours: dict[str, str] = {}
    for stage, run in groupby(solution._history, lambda progress: progress.stage):
        label = None if stage in colours else stage
        points = np.array([(step.iteration, max(step.residual, 1e-17)) for step in run])
        restarts = np.flatnonzero(points[:, 1] == 1)
        points = np.insert(points, restarts, np.nan, axis=0)
        steps.semilogy(
            *points.T, ".-", color=colours.setdefault(stage, f"C{len(colours)}"), label=label
        )
    steps.set(title="convergence of each inner iteration", xlabel="iteration")
    if colours:
        steps.legend(frameon=False)
    for axes in figure.axes:
        axes.locator_params(axis="x", integer=True, nbins=5)
