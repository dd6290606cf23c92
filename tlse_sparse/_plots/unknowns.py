"""The unknowns, their standard errors, the residuals and the convergence."""

from collections.abc import Sequence
from itertools import groupby
from typing import Any

import numpy as np

from .._base.arrays import EPS, Array
from .._report.answer import name_of, usable
from .._report.findings import or_reason
from .._sensitivity.noisy import growth
from .._solution import Solution, Wrapping, to_named, unwrapped
from .._statistics.covariance import standard_errors
from .lettering import plain, style_for
from .marks import FEW, MOST_MARKERS, limits, points, ring, screened

_MOST_RESIDUALS = 5_000_000
_MOST_NAMES = 25  # that fit below a panel
_RANKS = "least reliable", "second", "third"
_FEW_STEPS = 20  # which show no trend
_SPREAD = 0.5  # of the distance between components, which their right-hand sides share


def _draw_residuals(axes: Any, solution: Solution) -> None:
    """Standardized where the solution allows, with the level beyond which a row is suspect."""
    found, is_complex = screened(solution), np.iscomplexobj(solution.x)
    values, title = solution.residual, "residual Ax − b"
    if found is not None:
        values = found.diagnostics.standardized
        title = "roughly " * (not found.diagnostics.exact) + "standardized residual"
    stride = 1 + values.shape[0] // _MOST_RESIDUALS
    values = np.asarray(values[::stride]).reshape(-1, solution.x.size // len(solution.x))
    if is_complex:
        values, title = np.abs(values), f"|{title}|"
    worst = np.abs(values) == np.abs(values).max(axis=1, keepdims=True)  # of each row
    rows, values = np.repeat(stride * np.arange(len(values)), values.shape[1]), values.ravel()
    points(axes, rows[np.isfinite(values)], values[np.isfinite(values)], (200, 140))
    if found is not None:
        ring(axes, rows, values, (worst & np.asarray(found.suspect[::stride])[:, None]).ravel())
        limits(axes, found.limit, np.nan if is_complex else -found.limit)
    axes.set(title=title + f", one row in {stride:,}" * (stride > 1), xlabel="row")


def _draw_values(axes: Any, places: Array, x: Array) -> None:
    if not np.iscomplexobj(x):
        points(axes, places, x, (200, 140))
    elif len(x) > MOST_MARKERS:
        both = np.append(x.real, x.imag)
        points(axes, np.tile(places, 2), both, (200, 140), "real and imaginary parts")
    else:
        size = 6 if len(x) < FEW else 2.5
        axes.plot(places, x.real, ".", color="0.35", markersize=size, label="real part")
        axes.plot(places, x.imag, "C0x", markersize=size, label="imaginary part")


def _mark_least_reliable(
    axes: Any, solution: Solution, places: Array, names: Sequence[str] | None
) -> None:
    """Those that the report names."""
    found = or_reason(lambda: growth(solution, None, None))
    weakest = [] if isinstance(found, str) else list(found.weakest)
    for index, rank, marker in zip(weakest, _RANKS, "Dso", strict=False):
        where = places[index], solution.x[index].real
        label = f"{rank}: {plain(name_of(index, names))}"
        axes.plot(*where, marker, color="C1", fillstyle="none", markersize=8, label=label)
    if axes.get_legend_handles_labels()[1]:
        style = style_for(name_of(index, names) for index in weakest)
        for text in axes.legend(fontsize="small", framealpha=0.7, loc="best").get_texts():
            text.set(**style)


def _draw_errors(axes: Any, at: Array, errors: Array | str, sampled: bool) -> None:
    axes.set(title="standard error" + " of a sample" * sampled, xlabel="component")
    if isinstance(errors, str):
        axes.text(
            0.5, 0.5, "not available for this solution", ha="center", transform=axes.transAxes
        )
    else:
        axes.plot(at, errors, "C3.", markersize=6 if len(at) < FEW else 2.5)
        axes.set_ylim(0, 1.05 * errors.max() or 1)


def draw_solution(
    panels: list[Any], result: Solution | Wrapping, names: Sequence[str] | None
) -> None:
    """x, and on any three further panels its errors, the residuals and the convergence."""
    solution, values, T = unwrapped(result), panels[0], to_named(result)
    n = len(solution.x)
    X = (solution.x if T is None else T @ solution.x).reshape(n, -1)
    # The sides of one component stand next to each other, so that their bars don't overlap.
    places = np.arange(n)[:, None] + _SPREAD * ((np.arange(X.shape[1]) + 0.5) / X.shape[1] - 0.5)
    _draw_values(values, places.ravel(), X.ravel())
    if T is None:  # otherwise the condition numbers are those of other unknowns
        _mark_least_reliable(values, solution, places, usable(names))
    values.set(title="x", xlabel="component")

    some = np.unique(
        np.linspace(0, n - 1, n if n <= 2000 else np.clip(10**6 // n, 8, 200)).astype(int)
    )
    errors = or_reason(lambda: np.ravel(standard_errors(result, some)))
    at, shown = places[some].ravel(), X[some].ravel()
    if not isinstance(errors, str) and len(some) <= FEW:
        parts = (shown.real, shown.imag) if np.iscomplexobj(X) else (shown,)
        bars = 2 * errors / np.sqrt(len(parts))  # two parts share the variance equally
        for part in parts:
            values.errorbar(at, part, bars, fmt="none", ecolor="C3", capsize=2)
        values.set_title("x ± 2 standard errors" + " of each part" * (len(parts) > 1))
    if len(panels) > 1:
        _draw_errors(panels[1], at, errors, len(some) < n)
        _draw_residuals(panels[2], solution)
        _draw_convergence(panels[3], solution)
    for axes in panels:
        axes.locator_params(axis="x", integer=True, nbins=5)
    if names is not None and n <= _MOST_NAMES:
        style = style_for(names)
        for axes in panels[:2]:
            axes.set_xticks(
                range(n),
                map(plain, names),
                rotation=40,
                ha="right",
                rotation_mode="anchor",
                **style,
            )
            axes.set(xlabel="", xlim=(-0.5, n - 0.5))


def _draw_convergence(axes: Any, solution: Solution) -> None:
    """Each inner iteration stops once it has done its part, so only the title tells the outcome."""
    report = solution.report
    axes.set_title(f"converged: x has a relative error near {max(report.error, EPS):.0e}")
    if len(solution._history) <= _FEW_STEPS:
        axes.set_axis_off()
        lines = (
            f"{report.method} method",
            f"preconditioner: {report.preconditioner}",
            f"iterations: {report.iterations}",
            f"minimum: {report.minimum}",
        )
        axes.text(
            0.5,
            0.5,
            "\n".join(lines),
            ha="center",
            va="center",
            linespacing=1.8,
            transform=axes.transAxes,
        )
        return
    colours: dict[str, str] = {}
    for stage, run in groupby(solution._history, lambda progress: progress.stage):
        label = None if stage in colours else stage
        steps = np.array([(step.iteration, max(step.residual, 1e-17)) for step in run])
        restarts = np.flatnonzero(steps[:, 1] == 1)
        steps = np.insert(steps, restarts, np.nan, axis=0)
        axes.semilogy(
            *steps.T, ".-", color=colours.setdefault(stage, f"C{len(colours)}"), label=label
        )
    axes.set(xlabel="iteration", ylabel="residual of each inner iteration")
    axes.legend(frameon=False)
