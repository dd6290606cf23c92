"""Data with a curve or a line through them, above their residuals."""

from typing import Any

import numpy as np

from .._base.arrays import Array
from .._fitting.result import PiecewiseFit
from .._regression.result import Regression
from .._solution import call_of
from .lettering import plain, style_for
from .marks import FEW, limits, points, ring, screened

CALENDAR = (-719_162, 2_932_896.999)  # the years 1 to 9999, in days since 1970
_IN_TITLE = 3  # coefficients that fit there
_ELLIPSE = 2.4477  # standard deviations to the ellipse that holds 95%: √(−2 ln 0.05)


def _name(curve: Any, below: Any, labels: tuple[str, str]) -> None:
    style = style_for(labels)
    below.set_xlabel(plain(labels[0]), **style)
    curve.set_ylabel(plain(labels[1]), **style)


def draw_fit(figure: Any, fit: PiecewiseFit, labels: tuple[str, str], dates: bool) -> None:
    curve, below = figure.subplots(2, sharex=True, height_ratios=[2.5, 1])
    breaks = fit.ppoly.x
    first, last = min(breaks[0], fit.t.min()), max(breaks[-1], fit.t.max())
    places = np.linspace(0, len(breaks) - 1, int(np.clip(12 * len(breaks), 600, 200_000)))
    t = np.union1d(np.interp(places, np.arange(len(breaks)), breaks), np.linspace(first, last, 400))

    points(curve, fit.t, fit.y, (450, 220), f"{len(fit.t):,} points")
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
    found, residuals = screened(fit.solution), fit.y - fit(fit.t)
    points(below, fit.t, residuals, (450, 90))
    if found is not None:
        ring(curve, fit.t, fit.y, found.suspect, "suspect")
        ring(below, fit.t, residuals, found.suspect)
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    below.axhline(0, color="C3", linewidth=0.8)
    below.set_ylabel("data − fit")
    _name(curve, below, labels)
    if dates:
        from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

        low, high = below.get_xlim()
        below.set_xlim(max(low, CALENDAR[0]), min(high, CALENDAR[1]))
        below.xaxis.set_major_locator(locator := AutoDateLocator())
        below.xaxis.set_major_formatter(ConciseDateFormatter(locator))


def draw_line(figure: Any, fit: Regression, labels: tuple[str, str] | None) -> None:
    """A regression on one numeric input."""
    line, below = figure.subplots(2, sharex=True, height_ratios=[2.5, 1])
    table, keys = fit._table, (*fit._design.numeric, fit._errors.y)
    x, y = (np.asarray(table.columns[key]) for key in keys)
    points(line, x, y, (450, 220), f"{len(x):,} points")
    if len(x) < FEW and call_of(fit.solution).true_sizes:  # mere ratios have no length to draw
        _draw_errors(line, fit, x, y)

    left, right = line.get_xlim()
    grid = np.linspace(left, right, FEW)
    known = fit._has_errors
    value = fit.predict({keys[0]: grid})
    line.plot(grid, value, "C3", linewidth=1.2, label="fit")
    if known:
        _, *band = fit.predict({keys[0]: grid}, interval="confidence")
        line.fill_between(grid, *band, color="C3", alpha=0.2, linewidth=0, label="95% band")
    line.set_xlim(left, right)
    names = table.names[keys[0]], table.names[keys[1]]
    _name(line, below, labels or names)
    straight = fit._design.terms[0].is_plain
    terms = zip(fit.coefficients.items(), fit.standard_errors.values(), strict=True)
    title = [
        f"{'slope' if name == names[0] and straight else plain(name)} {c:.6g}"
        + f" ± {e:.3g}" * known
        for (name, c), e in terms
    ]
    title_text = ",   ".join(title[:_IN_TITLE]) + ", …" * (len(title) > _IN_TITLE)
    style = style_for(title) | {"fontsize": "medium"}
    line.set_title(title_text + " (one standard error)" * known, **style)

    found = screened(fit.solution)
    residuals = -(fit.solution.residual if found is None else found.diagnostics.standardized)
    points(below, x[np.isfinite(residuals)], residuals[np.isfinite(residuals)], (450, 90))
    if found is not None:
        ring(line, x, y, found.suspect, "suspect")
        ring(below, x, residuals, found.suspect)
        limits(below, -found.limit, found.limit)
    below.axhline(0, color="C3", linewidth=0.8)
    below.set_ylabel("data − fit" + ",\nstandardized" * (found is not None))
    figure.legend(loc="outside upper center", ncols=5, frameon=False)


def _draw_errors(axes: Any, fit: Regression, x: Array, y: Array) -> None:
    """Bars, or ellipses where the errors are correlated."""
    errors, design = fit._errors, fit._design
    std, matrices = errors.covariances(design, fit._table)
    sizes = dict(
        zip(errors.sizes(design), np.broadcast_to(std, (len(x), std.shape[1])).T, strict=True)
    )
    across, up = (sizes.get(key, 0 * x) for key in (*design.numeric, errors.y))
    style = {"color": "0.5", "linewidth": 0.7, "zorder": 1}
    if matrices is None:
        axes.errorbar(x, y, up, across, fmt="none", label="± 1 standard deviation", **style)
        return
    angle, lag = np.linspace(0, 2 * np.pi, 60)[:, None], np.arccos(matrices[:, 0, 1])
    rims = x + _ELLIPSE * across * np.cos(angle), y + _ELLIPSE * up * np.cos(angle + lag)
    axes.plot(*rims, **style)[0].set_label("95% ellipse")
