"""Why an x that solves the stated problem should not be trusted. Each sentence has a remedy.

These are the warnings of `solve`, and of every report. They come from figures that the solve has
left, and take no pass over A. Under a penalty, the degrees of freedom take one rough solve.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import scipy.sparse
import scipy.special

from .._base.arrays import TINY, Array, dots, norm, norms_times
from .._base.errors import TLSEError
from .._base.failures import reporting_stalls
from .._problem.call import PENALTY_KEYWORD
from .._problem.problem import Problem
from .._rows.rows import Rows, image_squares
from .._solution import Solution, call_of, known_of, minimum_of
from .._solver.minimum import Minimum

_MEANINGLESS = 1 / 3  # of ‖x‖. With a larger standard error, x is not three of them from 0
_ASSUMED = 0.03  # of b: the noise by which to judge a fit that has no degrees of freedom
_SIGNIFICANCE = 1e-3  # of either tail of the χ² test
# It must also find a variance factor above the first, which widens an interval by 5%, or below the
# second. Sizes that are too large do less harm.
_TOO_SMALL, _TOO_LARGE = 1.1, 0.5
_MAX_BIAS = 0.5  # standard errors. A 95% interval then covers only 92%
_BIAS_RTOL = 1e-3  # of the solve that measures it
_SPARSE = 0.5  # of the entries in its noisy columns: an A that stores fewer is meant to be sparse


class Uncertainty(NamedTuple):
    """Shares of ‖x‖."""

    error: float  # the root of the sum of the variances, for a variance factor of 1
    scaled: float  # the same in the scaled unknowns, which makes it independent of their units
    correction: float = 0.0  # how far the errors in A have moved x from least squares


def _from_certificate(minimum: Minimum) -> Uncertainty:
    """Its probe z = 𝒦g, for a Gaussian g in the scaled unknowns, has gᵀz = tr 𝒦 on average.

    Where one direction dominates, chance may make that far too small, but then Rayleigh's quotient
    is right. The errors of A multiply the variance by the ratio of JᵀJ to H. Only the part that
    comes from the data counts, and not what a penalty leaves unknown.
    """
    system, X = minimum.system, minimum.X
    if system is None or not system.spectrum.energy > 0:
        return Uncertainty(0.0, 0.0)
    _, z, energy, _, proved = system.spectrum
    Sz = system.hessian.second_order(z)
    shift = float(dots(z, Sz)[0])
    curvature = energy if proved is None else max(energy + dots(z, proved * z)[0] - shift, energy)
    scaled = float(norms_times(system.nullspace.scale, z)[0])
    penalty = minimum.problem.penalty
    prior = 0.0 if penalty is None else float(image_squares(penalty.fixed, z)[0])
    trace = max(energy**2 / scaled**2, 1.0) / curvature * max(1 + (shift - prior) / curvature, 0.0)
    variance = minimum.rho2.sum() / minimum.problem.sides.width  # of a real part
    error = np.sqrt(trace * variance)  # in multiples of z
    moved = norm(dots(Sz, X)) / (curvature + shift)  # likewise, by Galerkin's method
    share = norm(z) / max(norm(X), TINY)
    scaled_share = scaled / max(norm(norms_times(system.nullspace.scale, X)), TINY)
    least = (
        _of_small_columns(minimum.problem, system.hessian.rows) * variance**0.5 / max(norm(X), TINY)
    )
    return Uncertainty(max(error * share, least), error * scaled_share, moved * share)


def _of_small_columns(problem: Problem, J: Rows) -> float:
    """A lower bound that the probe may miss: an unknown in no constraint errs by 1/‖its column‖."""
    norms_hold = J.origin is problem.rows.origin and not (problem.penalty or J.correlated)
    if not (norms_hold and scipy.sparse.issparse(problem.C)):
        return 0.0
    inverses = 1 / problem.column_norms
    inverses[problem.C.indices] = 0
    return norm(inverses)


def _uncertainty(solution: Solution) -> Uncertainty:
    if (known := known_of(solution)) is None:
        return _from_certificate(minimum_of(solution))
    errors = np.sqrt(known.variances[0])
    return Uncertainty(norm(errors) / max(norm(solution.x), TINY), np.nan)


def _in_any_units(solution: Solution, found: Uncertainty) -> float:
    if (known := known_of(solution)) is None:
        return found.scaled
    scale = minimum_of(solution).problem.column_norms
    return norm(scale * np.sqrt(known.variances[0])) / max(norm(scale * solution.x), TINY)


def _chi_square(solution: Solution, *, rough: bool = False) -> tuple[float, float]:
    """With its degrees of freedom. The rank of C is not sought if it is not yet known."""
    if (known := known_of(solution)) is not None:
        return solution.sigma**2, known.degrees_of_freedom
    minimum = minimum_of(solution)
    if minimum.robust is not None:
        return minimum.chi_square
    problem = minimum.problem
    if problem.penalty is None:
        rows: float = problem.observations - problem.n + len(minimum.nullspace.kept)
        rows += 0 if rough else minimum.nullity()
    elif rough:
        rows = problem.observations - minimum.effective_unknowns(0.0, 1)
    else:
        rows = minimum.degrees_of_freedom * problem.sides.width / problem.k
    return problem.sides.width * minimum.misfit**2, problem.k * rows


def _counts_zeros_as_noisy(solution: Solution) -> bool:
    problem = minimum_of(solution).problem
    if problem.penalty is not None and (stated := call_of(solution).checked) is not None:
        problem = stated.problem
    noisy = problem.rows.shape[0] * int(np.count_nonzero(problem.D))
    return problem.rows.entries is not None and problem.rows.entries < _SPARSE * noisy


def _more_knowledge(solution: Solution) -> str:
    """The remedy for an x that the data leave loose."""
    if solution.strength:
        return "Raise the strength of the penalty, or add rows or constraints"
    if call_of(solution).own_units:
        return "Add rows or constraints, or use fewer unknowns"
    keyword = call_of(solution).arguments.get(PENALTY_KEYWORD, "penalty=Penalty()")
    return f"Add rows or constraints, use fewer unknowns, or regularise with {keyword}"


def _A_is_noisy(solution: Solution) -> bool:
    return not minimum_of(solution).objective.quadratic


def _meaningless(solution: Solution, noise: float, freedom: float) -> str | None:
    error, _, correction = found = _uncertainty(solution)
    if freedom < 1 and not call_of(solution).true_sizes:
        # Noise may have swollen x, so the error is also set against the size that b implies.
        minimum = minimum_of(solution)
        problem, size = minimum.problem, norm(minimum.problem.b_norms)
        swollen = max(norm(problem.column_norms[:, None] * minimum.X) / max(size, TINY), 1.0)
        assumed = _ASSUMED * size / np.sqrt(max(problem.observations * minimum.rho2.sum(), TINY))
        if not assumed * swollen * _in_any_units(solution, found) > _MEANINGLESS:
            return None
        return (
            f"nothing is left to test the fit, as it has no degrees of freedom, and noise of "
            f"{_ASSUMED:.0%} in b could leave x meaningless. {_more_knowledge(solution)}"
        )
    error *= np.sqrt(noise)
    spurious = correction > _MEANINGLESS and _counts_zeros_as_noisy(solution)
    if not (error > _MEANINGLESS or spurious):
        return None
    remedy = _more_knowledge(solution)
    if not spurious and not _in_any_units(solution, found) * np.sqrt(noise) > _MEANINGLESS:
        if call_of(solution).own_units:
            return None
        remedy = (
            "That is mostly in unknowns with small columns, such as an intercept, and the others "
            "may be sound: see standard_errors"
        )
    elif _counts_zeros_as_noisy(solution):
        remedy = (
            "This model takes the zeros of A for noisy too. If only its stored entries were "
            "measured, use noise.Stored; if none were, least squares (std_A=0)"
        )
    elif call_of(solution).arguments["loss"] == "huber" and _A_is_noisy(solution):
        remedy = "With errors in A, one far outlier can overturn Huber's fit: try loss='tukey'"
    elif _A_is_noisy(solution):
        remedy += ". Or check the error sizes, or try least squares"
        remedy += " (std_A=0)" * (not call_of(solution).own_units)
    if error > _MEANINGLESS:
        ratio = f"about {error:.2g}" if error < 100 else "many"
        return f"noise leaves x meaningless: its standard error is {ratio} times its size. {remedy}"
    return f"noise leaves x meaningless: much of it is a correction for errors in A. {remedy}"


def _is_excessive(total: float, freedom: float) -> bool:
    large = freedom > 0 and total > _TOO_SMALL * freedom
    return bool(large and scipy.special.chdtrc(freedom, total) < _SIGNIFICANCE)


def too_small(solution: Solution) -> str | None:
    """What follows if the sizes are true, and the residuals are too large for them."""
    total, freedom = _chi_square(solution)
    if not _is_excessive(total, freedom):
        return None
    harm = "the slopes are biased" if _A_is_noisy(solution) else "the rows are wrongly weighted"
    outliers = ", or loss='tukey' if some are outliers" * (not call_of(solution).arguments["loss"])
    return (
        f"the error sizes are too small: the residuals are {np.sqrt(total / freedom):.3g} times "
        f"what they allow (variance factor {total / freedom:.3g}), so {harm}. Try scatter=True if "
        f"the points scatter more than their errors{outliers}"
    )


def too_large(solution: Solution) -> str | None:
    total, freedom = _chi_square(solution)
    small = freedom > 0 and total < _TOO_LARGE * freedom
    if not (small and scipy.special.chdtr(freedom, total) < _SIGNIFICANCE):
        return None
    return (
        f"the residuals are only {np.sqrt(total / freedom):.2g} times what the error sizes imply "
        f"(variance factor {total / freedom:.3g}). The sizes are too large, or in other units. "
        "One that is not given counts as 1"
    )


def _biased(minimum: Minimum) -> str | None:
    """A mean gradient g moves x by 𝒦g, which is √(gᵀ𝒦g) standard errors in the worst direction."""
    bias, system = minimum.problem.model.bias, minimum.system
    if bias is None or system is None or minimum.degrees_of_freedom <= 0:
        return None
    with reporting_stalls("the bias"):
        g = bias(minimum.X)
        energy = minimum.rho2[0] * abs(dots(g, system.inverse(g, _BIAS_RTOL))[0])
    # If the true fractions are s times those given, the bias grows as s⁴ and the errors as s.
    if not (size := np.sqrt(energy) * minimum.variance_factor**1.5) > _MAX_BIAS:
        return None
    return (
        f"relative errors this large bias x, by about {size:.1f} standard errors, and inflate χ². "
        "Take the intervals as too narrow by that much, or give std_A and std_b sizes that don't "
        "depend on the noisy data"
    )


def _of_the_model(minimum: Minimum, noise: float, freedom: float) -> str | None:
    caution, unknowns = minimum.problem.model.caution, minimum.problem.observations - freedom
    return None if caution is None else caution(minimum.X, max(unknowns, 1.0), noise)


def _collapsed(minimum: Minimum) -> str | None:
    if (robust := minimum.robust) is None or not (robust.collapsed and robust.outliers.any()):
        return None
    return (
        "more than half of the rows fit exactly, so the loss takes all others for outliers, and "
        "sees no noise. If the data are rounded or tied, fit them without a loss"
    )


def _rejects_signal(minimum: Minimum) -> str | None:
    if minimum.robust is None or not minimum.robust.rejects_signal:
        return None
    return (
        "the loss rejects rows that only the penalty can't follow, such as those of a sharp peak. "
        "Lower the strength, or use loss='huber'"
    )


def _at_a_limit(minimum: Minimum) -> str | None:
    if (penalty := minimum.problem.penalty) is None or penalty.limit is None:
        return None
    start = f"the search for a strength ended at its limit, {penalty.strength:.3g}, the "
    if penalty.limit == "weakest":
        return start + (
            "weakest that matters. Either the data need no penalty, or their errors are correlated "
            "or too few to show. Leave the penalty out, or give a strength"
        )
    return start + (
        "strongest that matters. The data show nothing beyond what the penalty leaves free. Use "
        "that simpler model, or give a strength"
    )


def may_caution(x: Array, variances: Array, total: Array, freedom: Array) -> np.ndarray:
    """Which of a stack of small problems could get a sentence, whatever their settings."""
    noise, chance = np.maximum(total / freedom, 1.0), scipy.special.chdtrc(freedom, total)
    loose = (noise[:, None] * variances > (_MEANINGLESS * x) ** 2).any(axis=1)
    return np.asarray(loose | ~(np.minimum(chance, 1 - chance) >= _SIGNIFICANCE))


def cautions(solution: Solution) -> tuple[str, ...]:
    call = call_of(solution)
    (total, freedom), found = _chi_square(solution, rough=True), []
    noise = max(total / freedom, float(call.absolute)) if freedom >= 1 else 1.0
    with suppress(TLSEError):  # a small problem's `Minimum` is made only if a sentence needs it
        found.append(_meaningless(solution, noise, freedom))
        if _is_excessive(total, freedom) and call.true_sizes:
            found.append(too_small(solution))
    if call.declared:
        found.append(too_large(solution))
    if known_of(solution) is None:
        found.append(_of_the_model(minimum := minimum_of(solution), noise, freedom))
        found += (check(minimum) for check in (_biased, _collapsed, _rejects_signal, _at_a_limit))
    return tuple(filter(None, found))
