"""What a report says of a plain solution, and of a fitted curve."""

import math
from collections.abc import Sequence

import numpy as np
import scipy.sparse
from numpy.polynomial import Legendre, Polynomial

from .._base.arrays import Array, norm
from .._base.errstate import quietly
from .._base.probes import stream
from .._files.tables import Series, as_dates
from .._files.text import quote
from .._fitting.result import PiecewiseFit
from .._problem.noise.abscissae import Abscissae
from .._problem.noise.sizes import counted
from .._solution import Solution, call_of, minimum_of, summary_of
from .._statistics.options import options_of
from .._statistics.routes import deviations
from .._statistics.sandwich import Sandwich
from .answer import Answer, answer_of
from .findings import DATA_ERROR, examine, or_reason
from .summary import Context, Summary, count, summarize


def sizes_of(solution: Solution) -> dict[str, int]:
    """As the user counts them. A complex problem is held with twice the rows."""
    problem = minimum_of(solution).problem
    return {
        "equations": int(problem.observations) // problem.sides.width,
        "unknowns": len(solution.x),
        "constraints": int(problem.given_constraints) // problem.sides.width,
        "right_hand_sides": problem.k,
    }


def _ignored(solution: Solution) -> str:
    problem = minimum_of(solution).problem
    ignored = problem.model.ignored // problem.sides.width
    return f" (without {ignored:,} of weight 0)" if ignored else ""


def _solved(solution: Solution) -> str:
    size, problem = sizes_of(solution), minimum_of(solution).problem
    constraints = count(size["constraints"], "constraint")
    # The rank counts active rows too, so with any it is not that of the constraints.
    if problem.given_constraints == len(problem.d) and solution.report.rank != size["constraints"]:
        constraints += f" of rank {solution.report.rank:,}"
    equations = count(size["equations"], "complex " * (problem.sides.width - 1) + "equation")
    parts = [equations + _ignored(solution), count(size["unknowns"], "unknown"), constraints]
    return "Solved " + ", ".join(parts + [count(problem.k, "right-hand side")] * (problem.k > 1))


def _errors(solution: Solution) -> str:
    """As they were stated."""
    call = call_of(solution)
    problem = minimum_of(solution).problem if call.checked is None else call.checked.problem
    if call.arguments["noise"] is not None:
        return f"by the model {call.noise!r}"
    if problem.plain:
        return "of one size in every entry of A and b (total least squares)"
    if problem.model.varying:
        return "of a size of its own in each entry of A and b"
    weighted = ", with a size for each row" * problem.model.weighted
    if not problem.D.any():
        return f"in b alone{weighted} (least squares)"
    exact = int(np.count_nonzero(problem.D == 0)) // problem.sides.width
    apart = f"; A has {count(exact, 'exact column')}" * bool(exact)
    return f"in A{' and b' if problem.D_b else ' alone'}, by column{weighted}{apart}"


def _limited(solution: Solution) -> bool:
    return any(call_of(solution).arguments[name] is not None for name in ("bounds", "inequalities"))


def solution_context(solution: Solution, answer: Answer) -> Context:
    return Context(_solved(solution), answer, _errors(solution), limited=_limited(solution))


def spread(fit: PiecewiseFit) -> float:
    """The root mean square of the residuals that count."""
    problem = minimum_of(fit.solution).problem
    counts = problem.model.rows.stack(counted, width=1)[:, 0]
    return norm(np.where(counts, fit(fit.t) - fit.y, 0.0)) / math.sqrt(problem.observations)


def _polynomial(fit: PiecewiseFit, name: str) -> Answer:
    """The coefficients of one piece, in powers of t."""
    size, domain = len(fit.solution.x), fit.ppoly.x
    powers = (Legendre.basis(j, domain).convert(kind=Polynomial).coef for j in range(size))
    F = scipy.sparse.csr_array(np.array([np.pad(c, (0, size - len(c))) for c in powers]).T)
    name = "t" if name == "intercept" else name
    names = ["intercept", name, *(f"{name}^{j}" for j in range(2, size))][:size]
    minimum, options = minimum_of(fit.solution), options_of(fit.solution, None, None, None)
    errors = or_reason(lambda: deviations(Sandwich(minimum, options), F, None, stream()))
    return Answer(names, F @ fit.solution.x, errors, options)


def fit_context(fit: PiecewiseFit, series: Series | None, most: int) -> Context:
    """Of a fit to a file's `series`, or to arrays. `most` is as in `answer_of`."""
    (x, y), solution = series.names[:2] if series else ("t", "y"), fit.solution
    pieces, degree, dated = (
        len(fit.ppoly.x) - 1,
        len(fit.ppoly.c) - 1,
        bool(series and series.dated),
    )

    def spelt(t: Array) -> Sequence[str]:
        return [str(day) for day in as_dates(t)] if dated else [f"{v:.10g}" for v in t]

    def place(row: int) -> str:
        where = f"line {series.lines[row]:.0f}" if series else f"point {row}"
        return f"{where}, {quote(x)} = {spelt(fit.t[[row]])[0]}"

    first, last = spelt(fit.ppoly.x[[0, -1]])
    names = [f"piece {j // (degree + 1)}, P{j % (degree + 1)}" for j in range(len(solution.x))]
    if pieces == 1:
        answer, basis = _polynomial(fit, x), f"; {quote(x)} counts days since 1970" * dated
    else:
        answer, basis = answer_of(solution, names, most), "; below are the Legendre coefficients"
    title = [
        f"Fitted {quote(y)} against {quote(x)}, from {first} to {last}, by "
        f"{count(pieces, 'piece')} of degree {degree}",
        f"  used {count(minimum_of(solution).problem.observations, 'row')}{_ignored(solution)}"
        + (f", skipped {series.skipped:,} for blanks" if series else ""),
        f"  root mean square residual {spread(fit):.4g}{basis}",
        _solved(solution),
    ]
    errors = _errors(solution).replace("in b alone", f"in {quote(y)} alone")
    if isinstance(call_of(solution).noise, Abscissae):
        errors = f"in both {quote(x)} and {quote(y)} (orthogonal distance regression)"
    elif not minimum_of(solution).objective.quadratic:
        errors += f", and so not in {quote(x)}: for that, give std_t"
    notes, limited = [series.notes] if series else [], _limited(solution)
    return Context("\n".join(title), answer, errors, None, place, notes, limited, names=names)


@summary_of.register(Solution)
@quietly
def _of_solution(solution: Solution) -> Summary:
    context = solution_context(solution, answer_of(solution, None))
    return summarize(examine(solution, DATA_ERROR, None), context)


@summary_of.register(PiecewiseFit)
@quietly
def _of_fit(fit: PiecewiseFit) -> Summary:
    return summarize(examine(fit.solution, DATA_ERROR, None), fit_context(fit, None, 0))
