"""Findings as a few lines for people, or as strict JSON for programs."""

import json
import math
from typing import Any

from .._core.solution import Estimate
from .._linalg.arrays import Array
from .findings import Findings

_NO_FREEDOM = "infinite, because the constraints alone determine x"
_UNBOUNDED = "infinite, because x, or a component that it is relative to, is zero"
_SHOWN = 6


def as_text(findings: Findings) -> list[str]:
    """The lines of the readable report."""
    solution, report = findings.solution, findings.solution.report
    constraints = _count(findings.constraints, "constraint")
    if report.rank != findings.constraints:
        constraints += f" of rank {report.rank:,}"
    sizes = _count(len(solution.residual), "equation"), _count(len(solution.x), "unknown")
    sigma_bar = findings.sigma_bar
    if isinstance(sigma_bar, str):
        gap = f"σ̄ is unavailable: {sigma_bar}"
    elif math.isinf(sigma_bar):
        gap = f"σ̄ is {_NO_FREEDOM}"
    else:
        gap = f"σ̄ ≈ {sigma_bar:.3g}, σ̄ − σ ≈ {sigma_bar - solution.sigma:.3g} (estimates, to 1%)"
    return [
        f"Solved {', '.join(sizes)}, {constraints}",
        f"  {report.method} method, preconditioner {report.preconditioner}, "
        + _count(report.iterations, "iteration"),
        f"  x = {_preview(solution.x)}",
        f"  estimated relative error of x, from the solver alone: {report.error:.0e}",
        f"  σ = {solution.sigma:.6g}, {gap}",
        "Condition: how much a relative error in the data can grow in x",
        *(f"  {kind:<14} {_describe(found)}" for kind, found in findings.conditions.items()),
    ]


def as_json(findings: Findings) -> str:
    """One object. A number that JSON lacks is null, with ``<name>_reason`` beside it."""
    solution, report = findings.solution, findings.solution.report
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
        "report": {
            "equations": len(solution.residual),
            "unknowns": len(solution.x),
            "constraints": findings.constraints,
            "rank": int(report.rank),
            "method": report.method,
            "preconditioner": report.preconditioner,
            "iterations": int(report.iterations),
            "products": int(report.products),
            **_number("error", report.error),
            **_number("constraint_residual", report.constraint_residual),
            **_number("gradient_residual", report.gradient_residual),
        },
        "x": solution.x.tolist(),
    }
    return json.dumps(result, allow_nan=False)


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
