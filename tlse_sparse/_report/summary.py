"""Findings for people: the answer, the errors, the fit, suspect rows, and last the conditioning."""

import html
import math
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from .._files.tables import Notes
from .._files.text import without_controls
from .._solution import Estimate, Solution, call_of, minimum_of
from .._statistics.cautions import too_large, too_small
from .._statistics.diagnostics import p_value
from .._statistics.suspects import Worst
from .answer import Answer, name_of
from .findings import Findings

NO_FREEDOM = "infinite, because A is exact wherever the constraints leave x free"
UNBOUNDED = "infinite, because x, or a component that it is relative to, is zero"
_NOT_SMOOTH = (
    "an active bound or inequality has a multiplier of 0, so x is not a smooth function of the "
    "data here. The condition numbers and standard errors hold only for changes that keep it active"
)
_INFLATED = 0.5  # the suspects are said to hide each other if the other rows scatter below this
_LISTED = 5  # runs of lines, for each reason that they were left out


@dataclass(frozen=True)
class Context:
    """What only the caller knows of a solution."""

    title: str  # it may have several lines
    answer: Answer
    errors: str  # the error model, in words
    sized: bool | None = None  # the user gave error sizes. By default the call of `solve` tells
    place: Callable[[int], str] | None = None  # says which row is which, if its number would not
    notes: Sequence[Notes] = ()
    limited: bool = False  # the user gave bounds, inequalities or a shape
    unknowns: str = "x"
    changing: str = ""  # the data that carry an error, for a reader who has not seen A and b
    cautions: Sequence[str] = ()
    names: Sequence[str] | None = None  # of the unknowns
    spelt: Callable[[str], str] = str  # turns the keywords in a remedy into those of the interface


class Summary(str):
    """A report as text. A notebook shows it with a table."""

    _html: str

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self._html


def summarize(findings: Findings, context: Context) -> Summary:
    solution, title = findings.solution, context.title.split("\n")
    cells = [list(map(without_controls, row)) for row in context.answer.rows(solution)]
    rest = [
        *_fit(solution, context),
        *_active(solution, context),
        *_worst(findings, context),
        *left_out(context.notes),
        *(f"Warning: {warning}" for warning in warnings(findings, context)),
        *_conditioning(findings, context),
    ]
    title, rest = (list(map(without_controls, lines)) for lines in (title, rest))
    summary = Summary("\n".join([*title, "", *aligned(cells), "", *rest]))
    summary._html = _as_html(title, cells, rest)
    return summary


def _width(text: str) -> int:
    """In a terminal."""
    wide = sum(unicodedata.east_asian_width(letter) in "WF" for letter in text)
    return len(text) + wide - sum(map(bool, map(unicodedata.combining, text)))


def aligned(cells: list[list[str]]) -> Iterator[str]:
    widths = [max(map(_width, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        first, *others = (
            " " * (width - _width(cell)) for cell, width in zip(row, widths, strict=True)
        )
        yield "   ".join(["  " + row[0] + first, *map(str.__add__, others, row[1:])]).rstrip()


def _as_html(title: list[str], cells: list[list[str]], rest: list[str]) -> str:
    def text(words: str) -> str:
        return html.escape(words).replace("$", "&#36;")

    def row(tag: str, own: list[str]) -> str:
        first = f'<{tag} style="text-align: left">{text(own[0])}</{tag}>'
        return f"<tr>{first}{''.join(f'<{tag}>{text(cell)}</{tag}>' for cell in own[1:])}</tr>"

    head, body = row("th", cells[0]), "".join(row("td", own) for own in cells[1:])
    lines = "\n".join(map(text, rest))
    # The classes keep a notebook from typesetting a name as a formula.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{"<br>".join(map(text, title))}</b></p>'
        f"<table><thead>{head}</thead><tbody>{body}</tbody></table>"
        f'<pre style="white-space: pre-wrap">{lines}</pre></div>'
    )


def warnings(findings: Findings, context: Context) -> list[str]:
    """Those of the solution, with what only a report need say."""
    solution = findings.solution
    found = [warning for notes in context.notes for warning in notes.warnings]
    if not solution.report.generic:
        found.append("the problem has no solution, or many: this is the minimum-norm answer")
    found += map(context.spelt, solution.warnings)
    call = call_of(solution)
    if call.true_sizes and not call.declared and (sizes := too_large(solution)):
        found.append(sizes)
    return found + [_NOT_SMOOTH] * (not solution.active.smooth) + [*context.cautions]


def effective_unknowns(solution: Solution) -> float:
    problem = minimum_of(solution).problem
    return problem.observations / problem.sides.width - solution.degrees_of_freedom / problem.k


def _fit(solution: Solution, context: Context) -> Iterator[str]:
    call = call_of(solution)
    yield f"Errors: {context.errors}"
    if solution.scatter is not None:
        yield f"Intrinsic scatter: {solution.scatter:.4g} ± {solution.scatter_error:.2g}"
    if loss := call.arguments["loss"]:
        outliers = count(int(solution.outliers.sum()), "outlier")
        yield f"Loss: {loss.capitalize()}'s, which finds {outliers}. χ² is that of the other rows"
        if loss == "huber" and solution.outliers.any():
            yield context.spelt("  They still pull this fit. loss='tukey' would ignore them")
    if remark := context.answer.remark:
        yield remark
    if solution.strength and (penalty := minimum_of(solution).problem.penalty):
        how = ", chosen by cross-validation" * (penalty.origin == "chosen")
        used = f"{effective_unknowns(solution):,.1f} effective unknowns"
        yield f"Penalty: strength {solution.strength:.4g}{how}, which leaves {used}"
    yield f"Degrees of freedom: {round(solution.degrees_of_freedom, 1):,}"
    if not solution.variance_factor >= 0:
        return
    p = f"χ² test p = {p_value(solution):.2g}" if p_value(solution) else "χ² test p < 1e-300"
    sized = call.true_sizes or (call.sized if context.sized is None else context.sized)
    test = f"; {p}" + ", if the sizes are true" * (not call.true_sizes)
    if solution.scatter:
        test = ", as the scatter makes it"
    elif not sized:
        test = ", for sizes of 1. Its test needs the true sizes"
    yield f"Reduced χ² (MSWD): {solution.variance_factor:.4g}{test}"
    if sized and not call.true_sizes and (fault := too_small(solution)):
        yield f"  If they are true, and not just ratios, {context.spelt(fault)}"


def _active(solution: Solution, context: Context) -> Iterator[str]:
    proved = solution.report.minimum == "global"
    if context.limited:
        active, parts = solution.active, []
        for mask, noun in ((active.lower, "lower bound"), (active.upper, "upper bound")):
            if mask.any():
                parts.append(count(int(mask.sum()), noun))
        if rows := len(active.rows):
            parts.append(
                f"{active.rows.sum():,} of {rows:,} inequalit{'y' if rows == 1 else 'ies'}"
            )
        held = active.lower.any() or active.upper.any() or active.rows.any()
        yield "Bounds and inequalities"
        remark = "; held fixed in all figures" * bool(held)
        yield f"  active: {', '.join(parts) or 'no bounds'}{remark}"
        yield f"  the minimum is {'global' if proved else 'local, and not proved to be global'}"
    elif solution.report.generic and not proved:
        yield "This is the lowest minimum found. With these errors, a lower one can't be ruled out"


def _worst(findings: Findings, context: Context) -> Iterator[str]:
    if not isinstance(worst := findings.worst, Worst) or not worst.rows:
        return
    remarks, rough = (
        "" if context.place else ", counted from 0",
        "" if worst.exact else "approximate ",
    )
    misfit = "fit − data" if context.place else "Ax − b"
    misfit, form = (
        (f"|{misfit}|", ".2f") if findings.solution.x.dtype.kind == "c" else (misfit, "+.2f")
    )
    verdict = "" if worst.suspects else "; none stands out"
    if worst.suspects > len(worst.rows):
        verdict = f"; {worst.suspects:,} are suspect"
    yield f"Worst rows{remarks}: {misfit} in {rough}standard deviations{verdict}"
    labels = [context.place(r.row) if context.place else f"row {r.row}" for r in worst.rows]
    for label, row in zip(labels, worst.rows, strict=True):
        gap = " " * (max(14, *map(_width, labels)) - _width(label))
        yield f"  {label}{gap} {row.standardized:{form}}{' (suspect)' * row.suspect}"
    if worst.suspects and not call_of(findings.solution).arguments["loss"]:
        others = f"The other rows alone would have {worst.others:.2g} of these deviations. "
        remedy = context.spelt("To fit without the suspects, try loss='tukey'")
        yield f"  {others * (worst.others < _INFLATED)}{remedy}"


def left_out(files: Sequence[Notes]) -> Iterator[str]:
    for notes in files:
        for reason in dict.fromkeys(run.reason for run in notes.left_out):
            runs = [run for run in notes.left_out if run.reason == reason]
            total = sum(run.last - run.first + 1 for run in runs)
            spans = [str(a) if a == b else f"{a} to {b}" for a, b, _ in runs[:_LISTED]]
            more = f", … ({total:,} in all)" * (len(runs) > _LISTED)
            where = f" of {notes.file}" * (len(files) > 1)
            yield f"Left out line{'s' * (total > 1)} {', '.join(spans)}{more}{where}: {reason}"


def _conditioning(findings: Findings, context: Context) -> Iterator[str]:
    solution, report = findings.solution, findings.solution.report
    if findings.conditions:
        yield f"Solver: {report.method} method, preconditioner {report.preconditioner}, " + count(
            report.iterations, "iteration"
        )
        yield f"  estimated relative error of x, from the solver alone: {report.error:.0e}"
        yield f"  σ = {solution.sigma:.6g}{_gap(findings)}"
        yield "Condition: how much a relative error in the data can grow in x"
    for kind, found in findings.conditions.items():
        yield f"  {kind:<14} {_describe(found)}"
    if not isinstance(growth := findings.growth, str):
        digits = float(findings.digits)
        kept = f"about {count(int(digits), 'digit')}" if digits >= 1 else "no digit"
        cause = f"A relative error of {findings.data_error:g} in the data"
        yield f"{cause} leaves {kept} of {context.unknowns} at worst"
        changing = context.changing or findings.changing
        yield f"  by the mixed number for {changing}: {_describe(growth.mixed)}"
        own = (
            name_of(index, context.names) + (" (it is 0)" if math.isinf(size) else f" ({size:.3g})")
            for index, size in growth.weakest.items()
        )
        if listed := ", ".join(own):
            yield f"  least reliable, by their own numbers: {listed}"
        arguments = call_of(solution).arguments
        estimated = {"the scatter": arguments["scatter"], "the robust weights": arguments["loss"]}
        estimated["the penalty"] = solution.strength
        estimated["the tangents"] = minimum_of(solution).problem.model.curved
        if held := " and ".join(name for name, given in estimated.items() if given):
            yield f"  with {held} held fixed"


def _gap(findings: Findings) -> str:
    if (sigma_bar := findings.sigma_bar) is None:
        return ""
    if isinstance(sigma_bar, str):
        return f", σ̄ is unavailable: {sigma_bar}"
    if math.isinf(sigma_bar):
        return f", σ̄ is {NO_FREEDOM}"
    gap = sigma_bar - minimum_of(findings.solution).model.largest
    return f", σ̄ ≈ {sigma_bar:.3g}, σ̄ − σ ≈ {gap:.3g} (estimates, to 1%)"


def _describe(found: Estimate | str) -> str:
    if isinstance(found, str):
        return f"unavailable: {found}"
    if math.isinf(found.value):
        return UNBOUNDED
    if found.exact:
        return f"{found.value:.4g}"
    if math.isinf(found.upper):
        return f"{found.value:.3g} (estimate; at least {found.lower:.3g})"
    return f"{found.value:.3g} (estimate; {found.lower:.3g} to {found.upper:.3g}, 99% sure)"


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
