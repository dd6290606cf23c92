"""Findings as a few lines for people, or as strict JSON for programs."""

import json
import math
from collections.abc import Callable, Iterator
from typing import Any

from .._base.arrays import Array, norm
from .._files.tables import Series
from .._files.text import quote
from .._fitting.piecewise import PiecewiseFit
from .._problem.noise.sizes import counted
from .._problem.solution import Estimate, Solution
from .._statistics.diagnostics import p_value
from .._statistics.suspects import Worst
from .findings import Findings

_NO_FREEDOM = "infinite, because A is exact wherever the constraints leave x free"
_UNBOUNDED = "infinite, because x, or a component that it is relative to, is zero"
_NO_DEGREES = "there are no degrees of freedom"
_SHOWN = 6


def as_text(findings: Findings, name: Callable[[int], str] | None = None) -> list[str]:
    """The lines of the readable report. `name` says which row is which, if a number would not."""
    solution, report = findings.solution, findings.solution.report
    size = _sizes(solution)
    constraints = _count(size["constraints"], "constraint")
    # The rank counts active rows too, so with any it is not that of the constraints.
    none_active = solution._problem.given_constraints == len(solution._problem.d)
    if none_active and report.rank != size["constraints"]:
        constraints += f" of rank {report.rank:,}"
    equations = _count(size["equations"], "complex " * _is_complex(solution) + "equation")
    sizes = [equations + _ignored(solution), _count(size["unknowns"], "unknown"), constraints]
    if size["right_hand_sides"] > 1:
        sizes.append(_count(size["right_hand_sides"], "right-hand side"))
    return [
        f"Solved {', '.join(sizes)}",
        f"  {report.method} method, preconditioner {report.preconditioner}, "
        + _count(report.iterations, "iteration"),
        f"  x = {_preview(solution.x)}",
        f"  estimated relative error of x, from the solver alone: {report.error:.0e}",
        f"  σ = {solution.sigma:.6g}{_gap(findings)}",
        *_active(findings),
        *_worst(findings, name),
        *_verdict(findings),
    ]


def _is_complex(solution: Solution) -> bool:
    return solution.x.dtype.kind == "c"


def _sizes(solution: Solution) -> dict[str, int]:
    """As the user counts them. A complex problem is held with twice the rows."""
    problem, n = solution._problem, len(solution.x)
    return {
        "equations": int(problem.observations) // problem.sides.width,
        "unknowns": n,
        "constraints": int(problem.given_constraints) // problem.sides.width,
        "right_hand_sides": solution.x.size // n,
    }


def _gap(findings: Findings) -> str:
    if (sigma_bar := findings.sigma_bar) is None:
        return ""
    if isinstance(sigma_bar, str):
        return f", σ̄ is unavailable: {sigma_bar}"
    if math.isinf(sigma_bar):
        return f", σ̄ is {_NO_FREEDOM}"
    gap = sigma_bar - findings.solution._largest
    return f", σ̄ ≈ {sigma_bar:.3g}, σ̄ − σ ≈ {gap:.3g} (estimates, to 1%)"


def _active(findings: Findings) -> Iterator[str]:
    if not findings.limited:
        return
    active, parts = findings.solution.active, []
    for mask, noun in ((active.lower, "lower bound"), (active.upper, "upper bound")):
        if mask.any():
            parts.append(_count(int(mask.sum()), noun))
    if rows := len(active.rows):
        parts.append(f"{active.rows.sum():,} of {rows:,} inequalit{'y' if rows == 1 else 'ies'}")
    held = active.lower.any() or active.upper.any() or active.rows.any()
    remark = "; held fixed in the figures below" if held else ""
    yield f"  active: {', '.join(parts) or 'no bounds'}{remark}"
    proved = findings.solution.report.minimum == "global"
    yield f"  the minimum is {'global' if proved else 'local, and not proved to be global'}"


def _worst(findings: Findings, name: Callable[[int], str] | None) -> Iterator[str]:
    if not isinstance(worst := findings.worst, Worst) or not worst.rows:
        return
    remarks, rough = "" if name else ", counted from 0", "" if worst.exact else "approximate "
    misfit, form = ("|Ax − b|", ".2f") if _is_complex(findings.solution) else ("Ax − b", "+.2f")
    yield f"Worst rows{remarks}: {misfit} in {rough}standard deviations"
    for row in worst.rows:
        label = name(row.row) if name else f"row {row.row}"
        yield f"  {label:<14} {row.standardized:{form}}{' (suspect)' * row.suspect}"


def _verdict(findings: Findings) -> Iterator[str]:
    if findings.conditions:
        yield "Condition: how much a relative error in the data can grow in x"
    for kind, found in findings.conditions.items():
        yield f"  {kind:<14} {_describe(found)}"
    if not isinstance(digits := findings.digits, str):
        kept = f"about {_count(int(digits), 'digit')}" if digits >= 1 else "no digit"
        yield f"A relative error of {findings.data_error:g} in the data leaves {kept} of x at worst"
        yield f"  by the mixed number for {findings.changing}: {_describe(findings.growth)}"
    yield from (f"Warning: {warning}" for warning in findings.warnings)


def fit_text(fit: PiecewiseFit, series: Series, span: list[str]) -> list[str]:
    pieces, (x, y) = _count(len(fit.ppoly.x) - 1, "piece"), series.names[:2]
    used = _count(fit.solution._problem.observations, "row") + _ignored(fit.solution)
    return [
        f"Fitted {quote(y)} against {quote(x)}, from {span[0]} to {span[1]}, by {pieces} of degree "
        f"{len(fit.ppoly.c) - 1}",
        f"  used {used}, skipped {series.skipped:,} for blanks",
        f"  root mean square residual {_spread(fit):.4g}; x below holds the Legendre coefficients",
    ]


def fit_json(fit: PiecewiseFit, series: Series) -> dict[str, Any]:
    return {
        "columns": series.names,
        "dates": series.dated,
        "rows": fit.solution._problem.observations,
        "skipped": series.skipped,
        "rms_residual": _spread(fit),
        "breaks": fit.ppoly.x.tolist(),
        "coefficients": fit.ppoly.c.tolist(),
    }


def _spread(fit: PiecewiseFit) -> float:
    problem = fit.solution._problem
    counts = problem.rows.stack(counted, width=1)[:, 0]
    return norm(counts * fit.solution.residual) / math.sqrt(problem.observations)


def _ignored(solution: Solution) -> str:
    problem = solution._problem
    ignored = (problem.rows.shape[0] - problem.observations) // problem.sides.width
    return f" (without {ignored:,} of weight 0)" if ignored else ""


def as_json(findings: Findings, **more: Any) -> str:
    """One object. A number that JSON lacks is null, with ``<name>_reason`` beside it."""
    solution, report = findings.solution, findings.solution.report
    assert findings.sigma_bar is not None
    conditions: dict[str, Any] = {}
    details = {}
    for kind, found in findings.conditions.items():
        conditions |= _number(kind, found if isinstance(found, str) else found.value, _UNBOUNDED)
        if not isinstance(found, str):
            details[kind] = {
                "exact": bool(found.exact),
                **_number("lower", found.lower, _UNBOUNDED),
                **_number("upper", found.upper, "no finite upper end is known"),
            }
    result = {
        **_number("sigma", solution.sigma),
        **_number("sigma_bar", findings.sigma_bar, _NO_FREEDOM),
        "condition": conditions,
        "condition_details": details,
        "data_error": findings.data_error,
        "perturbed": findings.changing,
        **_number("digits", findings.digits),
        "warnings": findings.warnings,
        "degrees_of_freedom": solution.degrees_of_freedom,
        **_number(
            "variance_factor",
            solution.variance_factor if solution.degrees_of_freedom > 0 else _NO_DEGREES,
        ),
        **_number("p_value", p_value(solution) if solution.degrees_of_freedom > 0 else _NO_DEGREES),
        **_worst_json(findings.worst),
        "active": _active_json(solution),
        "report": {
            **_sizes(solution),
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
        "x": _x_json(solution),
    }
    return json.dumps(result, allow_nan=False)


def _x_json(solution: Solution) -> Any:
    x = solution.x
    return (
        {"real": x.real.tolist(), "imag": x.imag.tolist()} if _is_complex(solution) else x.tolist()
    )


def _active_json(solution: Solution) -> dict[str, Any]:
    active = solution.active
    masks = {"lower": active.lower, "upper": active.upper, "rows": active.rows}
    return {
        **{name: int(mask.sum()) for name, mask in masks.items()},
        "indices": {name: mask.nonzero()[0].tolist() for name, mask in masks.items()},
        "smooth": bool(active.smooth),
    }


def _worst_json(worst: Worst | str | None) -> dict[str, Any]:
    if not isinstance(worst, Worst):
        return {"worst_rows": None, "worst_rows_reason": worst}
    return {"worst_rows": [row._asdict() | {"exact": worst.exact} for row in worst.rows]}


def _number(name: str, value: float | str, if_infinite: str = "infinite") -> dict[str, Any]:
    if isinstance(value, str):
        reason = value
    elif math.isfinite(value):
        return {name: float(value)}
    else:
        reason = if_infinite if math.isinf(value) else "not a number"
    return {name: None, f"{name}_reason": reason}


def _describe(found: Estimate | str) -> str:
    if isinstance(found, str):
        return f"unavailable: {found}"
    if math.isinf(found.value):
        return _UNBOUNDED
    if found.exact:
        return f"{found.value:.4g}"
    if math.isinf(found.upper):
        return f"{found.value:.3g} (estimate; at least {found.lower:.3g})"
    return f"{found.value:.3g} (estimate; {found.lower:.3g} to {found.upper:.3g}, 99% sure)"


def _preview(x: Array) -> str:
    if x.ndim > 1:
        return f"a {x.shape[0]:,} × {x.shape[1]:,} matrix"
    if len(x) <= _SHOWN:
        return f"({', '.join(f'{value:.9g}' for value in x)})"
    return f"({x[0]:.9g}, {x[1]:.9g}, {x[2]:.9g}, …, {x[-1]:.9g})"


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
