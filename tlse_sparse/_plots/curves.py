"""Data with a curve or a line through them, above their residuals."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._fitting.result import PiecewiseFit
from .._regression.result import Regression
from .._report.answer import LEVEL
from .._solution import call_of
from .._statistics.suspects import Screening
from .lettering import plain, style_for
from .marks import FEW, limits, points, ring, screened

CALENDAR = (-719_162, 2_932_896.999)  # the years 1 to 9999, in days since 1970
_IN_TITLE = 3  # coefficients that fit there
_ELLIPSE = 2.4477  # standard deviations to the ellipse that holds 95%: √(−2 ln 0.05)


def _name(panels: list[Any], labels: tuple[str, str]) -> None:
    """The axes, and all that is drawn on the first panel."""
    style = style_for(labels)
    panels[-1].set_xlabel(plain(labels[0]), **style)
    panels[0].set_ylabel(plain(labels[1]), **style)
    if len(panels) == 1:
        panels[0].legend(frameon=False, fontsize="small", loc="upper left")
    else:
        panels[0].figure.legend(loc="outside upper center", ncols=5, frameon=False)


def draw_fit(panels: list[Any], fit: PiecewiseFit, labels: tuple[str, str], dates: bool) -> None:
    """The curve, and on any second panel its residuals."""
    curve, below, breaks = panels[0], panels[-1], fit.ppoly.x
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
    if found is not None:
        ring(curve, fit.t, fit.y, found.suspect, "suspect")
    if below is not curve:
        _draw_residuals(below, fit.t, residuals, found)
    _name(panels, labels)
    if dates:
        from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

        low, high = below.get_xlim()
        below.set_xlim(max(low, CALENDAR[0]), min(high, CALENDAR[1]))
        below.xaxis.set_major_locator(locator := AutoDateLocator())
        below.xaxis.set_major_formatter(ConciseDateFormatter(locator))


def _draw_residuals(axes: Any, x: Array, residuals: Array, found: Screening | None) -> None:
    points(axes, x[np.isfinite(residuals)], residuals[np.isfinite(residuals)], (450, 90))
    if found is not None:
        ring(axes, x, residuals, found.suspect)
    axes.axhline(0, color="C3", linewidth=0.8)
    axes.set_ylabel("data − fit")


def draw_line(panels: list[Any], fit: Regression, labels: tuple[str, str] | None) -> None:
    """A regression on one numeric input, likewise."""
    line, below = panels[0], panels[-1]
    table, keys = fit._table, (*fit._design.numeric, fit._errors.y)
    x, y = (np.asarray(table.columns[key]) for key in keys)
    points(line, x, y, (450, 220), f"{len(x):,} points")
    if len(x) < FEW and call_of(fit.solution).true_sizes:  # mere ratios have no length to draw
        _draw_errors(line, fit, x, y)

    left, right = line.get_xlim()
    grid = np.linspace(left, right, FEW)
    known = fit._has_errors
    along = replace(table.of_rows(np.zeros(FEW, int)), columns={keys[0]: grid})
    value, *band = fit._predicted(along, "confidence" if known else None, LEVEL)
    line.plot(grid, value, "C3", linewidth=1.2, label="fit")
    if known:
        line.fill_between(grid, *band, color="C3", alpha=0.2, linewidth=0, label="95% band")
    line.set_xlim(left, right)
    names = table.names[keys[0]], table.names[keys[1]]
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

    if (found := screened(fit.solution)) is not None:
        ring(line, x, y, found.suspect, "suspect")
    if below is not line:
        residuals = fit.solution.residual if found is None else found.diagnostics.standardized
        _draw_residuals(below, x, -residuals, found)
        if found is not None:
            limits(below, -found.limit, found.limit)
            below.set_ylabel("data − fit,\nstandardized")
    _name(panels, labels or names)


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
