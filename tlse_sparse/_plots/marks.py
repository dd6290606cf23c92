"""Points, however many, with the suspect ones ringed."""

from contextlib import suppress
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.errors import TLSEError
from .._solution import Solution, minimum_of
from .._statistics.suspects import Screening, screen

MOST_MARKERS = 3000
FEW = 200  # points, up to which each has room for a large marker and its error bars


def points(axes: Any, t: Array, y: Array, cells: tuple[int, int], label: str | None = None) -> None:
    """Markers, or for many points a density in which any point darkens its cell."""
    if len(t) <= MOST_MARKERS:
        axes.plot(t, y, ".", color="0.35", markersize=6 if len(t) < FEW else 2.5, label=label)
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


def screened(solution: Solution) -> Screening | None:
    """If the solution allows it."""
    with suppress(TLSEError):
        if solution.degrees_of_freedom > 0 and not minimum_of(solution).fits_to_rounding:
            return screen(solution)
    return None


def ring(axes: Any, t: Array, y: Array, suspect: Any, label: str | None = None) -> None:
    if np.any(suspect):
        axes.plot(t[suspect], y[suspect], "C3o", fillstyle="none", markersize=8, label=label)


def limits(axes: Any, *levels: float) -> None:
    for level in levels:
        if np.isfinite(level):
            axes.axhline(level, color="C3", linewidth=0.8, linestyle=":")
