"""What a report says of a plain solution, and of a fitted curve."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse
from numpy.polynomial import Legendre, Polynomial

from .._base.arrays import Array, norm
from .._base.probes import stream
from .._files.tables import Series, as_dates
from .._files.text import quote
from .._fitting.result import PiecewiseFit
from .._problem.noise.sizes import counted
from .._solution import Solution, minimum_of
from .._statistics.routes import deviations
from .._statistics.sandwich import Sandwich
from .answer import Answer, answer_of
from .findings import or_reason
from .summary import Context, count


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
    ignored = (problem.rows.shape[0] - problem.observations) // problem.sides.width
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
    problem = minimum_of(solution).problem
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


def solution_context(solution: Solution, answer: Answer) -> Context:
    return Context(_solved(solution), answer, _errors(solution))


def spread(fit: PiecewiseFit) -> float:
    """The root mean square of the residuals that count."""
    problem = minimum_of(fit.solution).problem
    counts = problem.rows.stack(counted, width=1)[:, 0]
    return norm(counts * fit.solution.residual) / math.sqrt(problem.observations)


def _polynomial(fit: PiecewiseFit, name: str) -> Answer:
    """The coefficients of one piece, in powers of t."""
    size, domain = len(fit.solution.x), fit.ppoly.x
    powers = (Legendre.basis(j, domain).convert(kind=Polynomial).coef for j in range(size))
    F = scipy.sparse.csr_array(np.array([np.pad(c, (0, size - len(c))) for c in powers]).T)
    name = "t" if name == "intercept" else name
    names = ["intercept", name, *(f"{name}^{j}" for j in range(2, size))][:size]
    errors = or_reason(lambda: deviations(Sandwich(fit.solution, False), F, None, stream()))
    return Answer(names, F @ fit.solution.x, errors)


def fit_context(fit: PiecewiseFit, series: Series, most: int) -> Context:
    """`most` is as in `answer_of`."""
    (x, y), solution = series.names[:2], fit.solution
    pieces, degree = len(fit.ppoly.x) - 1, len(fit.ppoly.c) - 1

    def spelt(t: Array) -> Sequence[str]:
        return [str(day) for day in as_dates(t)] if series.dated else [f"{v:.10g}" for v in t]

    def place(row: int) -> str:
        return f"line {series.lines[row]:.0f}, {quote(x)} = {spelt(fit.t[[row]])[0]}"

    first, last = spelt(fit.ppoly.x[[0, -1]])
    names = [f"piece {j // (degree + 1)}, P{j % (degree + 1)}" for j in range(len(solution.x))]
    if pieces == 1:
        answer, basis = _polynomial(fit, x), f"; {quote(x)} counts days since 1970" * series.dated
    else:
        answer, basis = answer_of(solution, names, most), "; below are the Legendre coefficients"
    title = [
        f"Fitted {quote(y)} against {quote(x)}, from {first} to {last}, by "
        f"{count(pieces, 'piece')} of degree {degree}",
        f"  used {count(minimum_of(solution).problem.observations, 'row')}"
        f"{_ignored(solution)}, skipped "
        f"{series.skipped:,} for blanks",
        f"  root mean square residual {spread(fit):.4g}{basis}",
        _solved(solution),
    ]
    context = Context(
        "\n".join(title), answer, _errors(solution), place=place, notes=[series.notes], names=names
    )
    exact = not minimum_of(solution).problem.D.any()
    words = context.errors.replace("in b alone", f"in {quote(y)} alone")
    return replace(
        context, errors=words if exact else f"{words}, and so not in {quote(x)}: see regress"
    )
