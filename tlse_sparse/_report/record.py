"""Findings as strict JSON, for programs."""

import json
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._files.tables import Notes, Series
from .._fitting.result import PiecewiseFit
from .._solution import Solution, call_of, minimum_of
from .._statistics.diagnostics import p_value
from .._statistics.routes import EstimatedErrors
from .._statistics.suspects import Worst
from .answer import Answer, name_of
from .contexts import sizes_of, spread
from .findings import Findings
from .summary import NO_FREEDOM, UNBOUNDED, Context, effective_unknowns, warnings

MOST_NAMED = 10_000  # unknowns, up to which all standard errors take seconds at most
_NO_DEGREES = "there are no degrees of freedom"


def as_json(findings: Findings, context: Context, **more: Any) -> str:
    """One object. A number that JSON lacks is null, with ``<name>_reason`` beside it."""
    solution, report = findings.solution, findings.solution.report
    assert findings.sigma_bar is not None
    conditions: dict[str, Any] = {}
    details, free = {}, solution.degrees_of_freedom > 0
    for kind, found in findings.conditions.items():
        conditions |= _number(kind, found if isinstance(found, str) else found.value, UNBOUNDED)
        if not isinstance(found, str):
            details[kind] = {
                "exact": bool(found.exact),
                **_number("lower", found.lower, UNBOUNDED),
                **_number("upper", found.upper, "no finite upper end is known"),
                "component": found.component,
            }
    result = {
        **_answer(context.answer),
        **_number("sigma", solution.sigma),
        **_number("sigma_bar", findings.sigma_bar, NO_FREEDOM),
        "condition": conditions,
        "condition_details": details,
        "data_error": findings.data_error,
        "perturbed": findings.changing,
        **_number("digits", findings.digits),
        **_least_reliable(findings, context),
        "warnings": warnings(findings, context),
        "left_out": left_out_json(context.notes),
        "degrees_of_freedom": solution.degrees_of_freedom,
        **_number("variance_factor", solution.variance_factor if free else _NO_DEGREES),
        **_number("p_value", p_value(solution) if free else _NO_DEGREES),
        **_estimated(solution),
        **_worst(findings.worst, context),
        "active": _active(solution),
        "report": {
            **sizes_of(solution),
            "rank": int(report.rank),
            "minimum": report.minimum,
            "method": report.method,
            "preconditioner": report.preconditioner,
            "iterations": int(report.iterations),
            "products": int(report.products),
            **_number("error", report.error),
            **_number("constraint_residual", report.constraint_residual),
            **_number("gradient_residual", report.gradient_residual),
        },
        **more,
        "x": _values(solution.x),
    }
    return json.dumps(result, allow_nan=False, default=int)


def left_out_json(files: Sequence[Notes]) -> list[dict[str, Any]]:
    return [{"file": notes.file, **run._asdict()} for notes in files for run in notes.left_out]


def fit_json(fit: PiecewiseFit, series: Series) -> dict[str, Any]:
    return {
        "columns": series.names,
        "dates": series.dated,
        "rows": minimum_of(fit.solution).problem.observations,
        "skipped": series.skipped,
        "rms_residual": spread(fit),
        "breaks": fit.ppoly.x.tolist(),
        "coefficients": fit.ppoly.c.tolist(),
    }


def _values(x: Any) -> Any:
    return {"real": x.real.tolist(), "imag": x.imag.tolist()} if np.iscomplexobj(x) else x.tolist()


def _answer(answer: Answer) -> dict[str, Any]:
    if len(answer.names) < (answer.count or 0):
        reason = f"there are more than {MOST_NAMED:,}: see x, and standard_errors in Python"
        return _number("coefficients", reason) | _number("standard_errors", reason)
    if not np.isfinite(answer.values).all():
        return _number("coefficients", "they overflow") | _number(
            "standard_errors", "they overflow"
        )
    found = {"coefficients": dict(zip(answer.names, map(_values, answer.values), strict=True))}
    if not answer.known or not np.isfinite(errors := np.asarray(answer.errors)).all():
        reason = answer.errors if isinstance(answer.errors, str) else _NO_DEGREES
        return found | _number("standard_errors", reason)
    return found | {
        "standard_errors": dict(zip(answer.names, errors.tolist(), strict=True)),
        "standard_errors_exact": not isinstance(answer.errors, EstimatedErrors),
    }


def _estimated(solution: Solution) -> dict[str, Any]:
    found: dict[str, Any] = {}
    if solution.scatter is not None:
        found |= {"scatter": solution.scatter, "scatter_error": solution.scatter_error}
    if solution.strength is not None:
        found |= {"strength": solution.strength, "effective_unknowns": effective_unknowns(solution)}
    if loss := call_of(solution).arguments["loss"]:
        found |= {"loss": loss, "outliers": np.flatnonzero(np.asarray(solution.outliers)).tolist()}
    return found


def _least_reliable(findings: Findings, context: Context) -> dict[str, Any]:
    if isinstance(growth := findings.growth, str):
        return _number("least_reliable", growth)
    found = [
        {"index": index, "name": name_of(index, context.names)}
        | _number("condition", own, UNBOUNDED)
        for index, own in growth.weakest.items()
    ]
    return {"least_reliable": found}


def _active(solution: Solution) -> dict[str, Any]:
    active = solution.active
    masks = {"lower": active.lower, "upper": active.upper, "rows": active.rows}
    return {
        **{name: int(mask.sum()) for name, mask in masks.items()},
        "indices": {name: mask.nonzero()[0].tolist() for name, mask in masks.items()},
        "smooth": bool(active.smooth),
    }


def _worst(worst: Worst | str | None, context: Context) -> dict[str, Any]:
    if not isinstance(worst, Worst):
        return {"worst_rows": None, "worst_rows_reason": worst}
    rows = [row._asdict() | {"exact": worst.exact} for row in worst.rows]
    place = context.place
    return {"worst_rows": [row | {"place": place(row["row"])} for row in rows] if place else rows}


def _number(name: str, value: float | str, if_infinite: str = "infinite") -> dict[str, Any]:
    if isinstance(value, str):
        reason = value
    elif math.isfinite(value):
        return {name: float(value)}
    else:
        reason = if_infinite if math.isinf(value) else "not a number"
    return {name: None, f"{name}_reason": reason}
