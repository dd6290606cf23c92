"""What each command does. Each returns the lines to print."""

import os
import time
from argparse import Namespace
from contextlib import suppress
from functools import partial

import numpy as np

from .. import _plots, gallery
from .._base.arrays import Array
from .._base.errors import InputError, NongenericError
from .._files.reading import make_dialect, read_series
from .._files.tables import Series, as_dates
from .._files.text import quote
from .._files.writing import check_complex_output, check_output, write, write_table
from .._fitting.piecewise import fit_piecewise
from .._problem import inputs
from .._solve import solve
from .findings import examine, in_brief
from .loading import chosen_bounds, connected, input_files, load
from .paper import tables
from .progress import ProgressBar
from .report import as_json, as_text, fit_json, fit_text

DEMO_PIECES = 25_000


def solve_files(options: Namespace, bar: ProgressBar) -> list[str]:
    """Solve the problem in the named files."""
    _prepare(options, input_files(options))
    with connected(options):
        return _solve(options, bar)


def _solve(options: Namespace, bar: ProgressBar) -> list[str]:
    problem = load(options, bar)
    if options.output is not None and any(np.iscomplexobj(problem.get(part, 0)) for part in "AbCd"):
        check_complex_output(options.output)
    bar.announce("solving")
    settings = ("method", "preconditioner", "minimum_norm", "rtol", "maxiter")
    solution = solve(**problem, **{name: getattr(options, name) for name in settings}, callback=bar)
    # An exact A says nothing of how large the errors are.
    sized = bool({"std_b", "weights"} & set(problem)) or not np.array_equal(
        problem.get("std_A", 0), 0
    )
    limited = bool({"bounds", "inequalities"} & set(problem))
    del problem  # the solution has its own copy
    if options.output is not None:
        write(options.output, solution.x)
    findings = examine(
        solution, options.data_error, bar, options.perturb, sized=sized, limited=limited
    )
    if options.plot is not None:
        bar.announce("drawing")
        _plots.plot(solution, options.plot)
    return [as_json(findings)] if options.json else as_text(findings) + _written(options, "x")


def fit_table(options: Namespace, bar: ProgressBar) -> list[str]:
    """Fit a curve to two columns of a table."""
    _prepare(options, {"table": [options.table]})
    bounds = chosen_bounds(options, options.lower, options.upper)
    dialect = make_dialect(
        options.delimiter, options.decimal, options.header, options.encoding, options.dates
    )
    bar.announce(f"reading {options.table}")
    wanted = [name for name in (options.x, options.y, options.weights) if name is not None]
    series = read_series(options.table, dialect, wanted)
    t, y, *weights = series.columns
    try:
        fit = fit_piecewise(
            t,
            y,
            inputs.count(options.pieces, "--pieces", 1),
            degree=options.degree,
            smoothness=options.smoothness,
            weights=weights[0] if weights else None,
            periodic=options.periodic,
            shape=options.shape,
            bounds=bounds,
            std_A=options.std_A,
            callback=bar,
        )
    except NongenericError as error:
        error.args = (f"{error}{' (t counts days since 1970)' * series.dated}",)
        raise
    if options.output is not None:
        known = fit.solution.degrees_of_freedom > 0
        columns = [t, y, fit(t), *([np.asarray(fit.standard_error(t))] if known else [])]
        names = [*series.names[:2], "fit", "standard_error"][: len(columns)]
        write_table(options.output, names, columns, series.dated)
    limited = bool(options.shape or bounds)
    findings = examine(fit.solution, options.data_error, bar, sized=bool(weights), limited=limited)
    if options.plot is not None:
        bar.announce("drawing")
        _plots.plot(
            fit, options.plot, labels=(series.names[0], series.names[1]), dates=series.dated
        )
    ends = fit.ppoly.x[[0, -1]]
    span = [str(end) for end in as_dates(ends)] if series.dated else [f"{end:.10g}" for end in ends]
    if options.json:
        return [as_json(findings, fit=fit_json(fit, series))]
    return (
        fit_text(fit, series, span)
        + as_text(findings, partial(_place, series, t))
        + _written(options, "the fitted values")
    )


def _place(series: Series, t: Array, row: int) -> str:
    where = as_dates(t[[row]])[0] if series.dated else f"{t[row]:.10g}"
    return f"{quote(series.names[0])} = {where}"


def demo(options: Namespace, bar: ProgressBar) -> list[str]:
    """Fit a large spline, and time it."""
    problem = gallery.spline(DEMO_PIECES)
    started = time.perf_counter()
    solution = solve(*problem, callback=bar)
    solved = time.perf_counter()
    findings = in_brief(solution, 1e-6, bar)
    examined = time.perf_counter()
    return [
        f"A noisy sine, fitted by {DEMO_PIECES:,} cubic pieces with two continuous derivatives",
        *as_text(findings),
        f"Time: {solved - started:.1f} s to solve, {examined - solved:.1f} s for the rest",
        "For your own data, 'tlse-sparse solve' adds σ̄ and the mixed and componentwise numbers",
    ]


def paper(options: Namespace, bar: ProgressBar) -> list[str]:
    """Rerun the paper's experiments."""
    return tables(inputs.count(options.seed, "--seed"))


def _prepare(options: Namespace, files: dict[str, list[str]]) -> None:
    """Refuse now whatever would fail after the work is done."""
    inputs.number(options.data_error, "--data-error", 0, 1)
    for flag, output in (("-o", options.output), ("--plot", options.plot)):
        for name, paths in files.items():
            if output is not None and any(_same_file(path, output) for path in paths):
                raise InputError(
                    f"{flag} {output} would overwrite the input {name}; choose another name"
                )
    if options.output is not None:
        check_output(options.output)
    if options.plot is not None:
        check_output(options.plot, _plots.FORMATS)
        _plots.new_figure()


def _same_file(path: str, output: str) -> bool:
    with suppress(OSError, ValueError):  # absent, or no file name at all
        return os.path.samefile(path, os.path.realpath(output))
    return False


def _written(options: Namespace, result: str) -> list[str]:
    outputs = ((result, options.output), ("the plot", options.plot))
    return [f"Wrote {what} to {path}" for what, path in outputs if path is not None]
