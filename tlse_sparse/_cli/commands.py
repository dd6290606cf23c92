"""What each command does. Each returns the lines to print."""

import os
import warnings
from argparse import Namespace
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from .. import _plots
from .._base.errors import InputError, NongenericError
from .._files.columns import File, read_series
from .._files.paths import split_label
from .._files.reading import make_dialect
from .._files.tables import Dialect
from .._files.text import quote
from .._files.writing import TABLES, check_complex_output, check_output, write, write_table
from .._fitting.piecewise import fit_piecewise
from .._problem import inputs
from .._problem.noise.stored import Stored
from .._regression.groups import Regressions
from .._regression.regress import regress
from .._regression.result import Regression
from .._report.answer import answer_of, usable
from .._report.contexts import fit_context, solution_context
from .._report.findings import Findings, digits_only, examine, or_reason
from .._report.groups import unique_name
from .._report.record import MOST_NAMED, as_json, fit_json
from .._report.summary import Context, summarize
from .._solve.solve import solve
from .._statistics.routes import EstimatedErrors
from .loading import SIZES, chosen_bounds, connected, input_files, load
from .paper import tables
from .progress import ProgressBar

_FLAGS = {
    "scatter=True": "--scatter",
    "loss='tukey'": "--loss tukey",
    "noise.Stored": "--stored (noise.Stored)",
    "std_A=0": "--std-A 0",
    "penalty=Penalty()": "--strength auto",
    "smoothing='auto'": "--smoothing auto",
}


def solve_files(options: Namespace, bar: ProgressBar) -> list[str]:
    """Solve the problem in the named files."""
    _prepare(options, input_files(options))
    with connected(options):
        return _solve(options, bar)


def _solve(options: Namespace, bar: ProgressBar) -> list[str]:
    problem, notes, names = load(options, bar)
    if options.output is not None and any(np.iscomplexobj(problem.get(part, 0)) for part in "AbCd"):
        check_complex_output(options.output)
    bar.announce("solving")
    settings = ("method", "preconditioner", "minimum_norm", "rtol", "maxiter")
    if options.stored:
        problem["noise"] = Stored(**{name: problem.pop(name) for name in SIZES if name in problem})
    problem |= {name: getattr(options, name) for name in settings} | _real_errors(options)
    solution = solve(**problem, callback=bar)
    del problem  # the solution has its own copy
    if options.output is not None:
        write(options.output, solution.x)
    findings = examine(solution, options.data_error, bar, options.perturb)
    bar.announce("standard errors")
    answer = answer_of(solution, distinct := usable(names), MOST_NAMED * options.json)
    context = replace(solution_context(solution, answer), names=distinct)
    context = _draw(options, bar, context, solution, names=names)
    return _lines(options, findings, replace(context, notes=notes), "x")


def regress_table(options: Namespace, bar: ProgressBar) -> list[str]:
    """Fit one column of a table by others."""
    _prepare(options, {"table": [split_label(options.table)[0]]})
    if options.output is not None:
        check_output(options.output, TABLES)
    if options.by is not None and options.plot is not None:
        raise InputError("--plot draws one fit, so it can't be used with --by")
    bar.announce(f"reading {options.table}")
    fit: Regression | Regressions = regress(
        File(options.table, _dialect(options)),
        options.y,
        options.x,
        intercept=options.intercept,
        degree=_once(options.degree, "--degree"),
        std=_once(options.std, "--std") or None,
        correlation=_once(options.correlation, "--correlation"),
        constraints=options.constraint,
        factors=options.factor,
        by=options.by,
        formula=options.formula,
        cluster=options.cluster,
        **_real_errors(options),
        callback=bar,
    )
    bar.announce("standard errors")
    if isinstance(fit, Regressions):
        return _group_lines(options, fit)
    context = fit._context(whole=options.json or options.output is not None)
    if options.output is not None:
        columns = context.answer.columns(fit.solution)
        write_table(options.output, list(columns), list(columns.values()), dated=False)
    findings = (examine if options.json else digits_only)(fit.solution, options.data_error, bar)
    context = _draw(options, bar, context, fit)
    return _lines(options, findings, context, "the coefficients", dropped=fit.dropped)


def _group_lines(options: Namespace, fits: Regressions) -> list[str]:
    if not fits:
        label, error = next(iter(fits.errors.items()))
        error.args = (f"no group can be fitted. For {quote(str(label))}, {error}",)
        raise error
    groups = fits._report()
    if options.output is not None:
        columns = groups.columns()
        write_table(options.output, list(columns), list(columns.values()), dated=False)
    if options.json:
        return [groups.as_json()]
    return groups.lines() + [f"Wrote the coefficients to {options.output}"] * bool(options.output)


def _real_errors(options: Namespace) -> dict[str, Any]:
    return {"absolute": options.absolute or None, "scatter": options.scatter, "loss": options.loss}


def _as_flags(sentence: str) -> str:
    for keyword, flag in _FLAGS.items():
        sentence = sentence.replace(keyword, flag)
    return sentence


def _once(pairs: list[tuple[Any, Any]], flag: str) -> dict[Any, Any]:
    if len(found := dict(pairs)) < len(pairs):
        raise InputError(f"{flag} is given twice for one name")
    return found


def _dialect(options: Namespace) -> Dialect:
    marks = options.delimiter, options.decimal, options.header, options.encoding, options.dates
    return make_dialect(*marks, missing=options.missing, skip=options.skip)


def fit_table(options: Namespace, bar: ProgressBar) -> list[str]:
    """Fit a curve to two columns of a table."""
    _prepare(options, {"table": [split_label(options.table)[0]]})
    bounds = chosen_bounds(options, options.lower, options.upper)
    dialect = _dialect(options)
    bar.announce(f"reading {options.table}")
    sizes: dict[str, Any] = {"weights": options.weights, "std_t": options.std_t}
    with suppress(TypeError, ValueError):
        sizes["std_t"] = float(options.std_t)
    named = {keyword: name for keyword, name in sizes.items() if isinstance(name, str)}
    series = read_series(options.table, dialect, [options.x, options.y, *named.values()])
    t, y, *others = series.columns
    sizes |= dict(zip(named, others, strict=True))
    try:
        fit = fit_piecewise(
            t,
            y,
            inputs.count(options.pieces, "--pieces", 1),
            degree=options.degree,
            smoothness=options.smoothness,
            smoothing=options.smoothing,
            **sizes,
            periodic=options.periodic,
            shape=options.shape,
            bounds=bounds,
            std_A=options.std_A,
            std_b=options.std_b,
            **_real_errors(options),
            callback=bar,
        )
    except NongenericError as error:
        error.args = (f"{error}{' (t counts days since 1970)' * series.dated}",)
        raise
    if options.output is not None:
        known = fit.solution.degrees_of_freedom > 0
        errors = or_reason(lambda: fit.standard_error(t)) if known else ""
        columns = [t, y, fit(t), *([] if isinstance(errors, str) else [np.asarray(errors)])]
        columns += [np.ones(len(t), int)] * isinstance(errors, EstimatedErrors)
        given, added = series.names[:2], ("fit", "standard_error", "simulated")
        names = [*given, *(unique_name(name, given) for name in added)][: len(columns)]
        write_table(options.output, names, columns, series.dated)
    findings = examine(fit.solution, options.data_error, bar)
    context = fit_context(fit, series, MOST_NAMED * options.json)
    context = _draw(options, bar, context, fit, labels=series.names[:2], dates=series.dated)
    more = {"fit": fit_json(fit, series)} if options.json else {}
    return _lines(options, findings, context, "the fitted values", **more)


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


def _draw(
    options: Namespace, bar: ProgressBar, context: Context, result: Any, **how: Any
) -> Context:
    """Save the plot if one is wanted. What it warns of goes into the report."""
    if options.plot is None:
        return context
    bar.announce("drawing")
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        _plots.plot(result, options.plot, **how)
    return replace(context, cautions=[*context.cautions, *(str(one.message) for one in caught)])


def _lines(
    options: Namespace, findings: Findings, context: Context, result: str, **more: Any
) -> list[str]:
    """The report, or the JSON with `more` in it."""
    context = replace(context, spelt=_as_flags)
    if options.json:
        return [as_json(findings, context, **more)]
    outputs = ((result, options.output), ("the plot", options.plot))
    written = [f"Wrote {what} to {path}" for what, path in outputs if path is not None]
    return summarize(findings, context).split("\n") + written
