"""The one check that every answer passes, whichever method and error model gave it.

1. The rows of C that were dropped must hold at x.
2. Estimate the error: the step that the iteration left, plus what rounding can hide from it.
3. If that is above `rtol`, or by default 10⁶ε, refine x. The last steps then measure the error.
4. Refuse an x whose error is still above `rtol`, or by default 10⁻³.
"""

import numpy as np

from .._base.arrays import (
    EPS,
    TINY,
    Array,
    dots,
    multiply,
    multiply_transposed,
    norm,
    norms_over,
    norms_times,
)
from .._base.errors import ConvergenceError
from .._base.failures import Stalled
from .._problem.problem import Problem
from .._saddle.system import CertifiedSystem, KKTSystem
from .consistency import require_consistent
from .minimum import Minimum
from .no_answer import no_correction
from .objective import LocalModel, Outcome
from .refinement import refine
from .work import DEFAULT, Method, Work

LEAST_ACCURACY = 1e-3  # an x with fewer than three digits is no answer
_NEGLIGIBLE = 1e6  # an error ≤ this · ε leaves ten digits, more than data have
TRUSTED = _NEGLIGIBLE * EPS  # so such an x needs no refinement
_SPARE = 1e-2  # refinement aims at this · `rtol`, as its last step only estimates the error


def minimize(work: Work, method: Method = DEFAULT) -> Minimum:
    """Run a method, and check its answer."""
    return accept(work, method, method.run(work))


def accept(work: Work, method: Method, outcome: Outcome) -> Minimum:
    """The answer with an estimate of its true error, or an error that says why there is none."""
    problem, model, system, error = work.problem, outcome.model, outcome.system, outcome.error
    certified = system if isinstance(system, CertifiedSystem) else None
    space, limit = system.nullspace, work.rtol or LEAST_ACCURACY
    if not (np.isfinite(model.X).all() and np.isfinite(model.sigmas).all()):
        raise Stalled("the iteration overflowed")
    if model.sigmas[model.rho == 0].any():
        raise no_correction()

    mu = space.multipliers(model.gradient)
    left: Array = model.gradient - multiply_transposed(space.C, mu)
    misfit, size = _misfit(problem, system, model.X), model.size
    rounding = _rounding_bound(certified, model, mu, misfit) if certified else 0.0
    precision = max(problem.rows.precision, getattr(problem.C, "precision", EPS))
    trusted = work.rtol or min(_NEGLIGIBLE * precision, LEAST_ACCURACY)
    # An x that won't be improved needs refinement only to measure an error larger than its own.
    keeps_error = not method.refined and error >= trusted
    settled = rounding <= error if keeps_error else error + rounding <= trusted
    error, unrefined_error, gradient_error = error + rounding, 0.0, precision * norm(size)

    if certified and (work.thorough or not settled):
        goal = EPS**2 if work.thorough else max(_SPARE * (work.rtol or 0.0), precision)
        found = refine(certified.without_gram(), model, goal)
        X = found.model.X
        unrefined_error = _relative(problem, system, np.abs(model.X - X), X, limit)
        if method.refined:
            model, mu, left = found.model.renewed(), found.mu, found.model.gradient
            misfit, gradient_error = _misfit(problem, system, X), found.moved + EPS * gradient_error
        error = _relative(problem, system, np.abs(found.step) + np.abs(model.X - X), X, limit)

    work.monitor.iterate = model.X
    if not error <= limit and (work.rtol or not method.sets_accuracy):
        raise ConvergenceError(_refusal(method, system, error, limit), problem.shaped(model.X))
    require_consistent(problem, space, model.X)
    of_gradient = norms_over(left, system.column_norms) / np.maximum(size, TINY)
    of_constraints = misfit / np.maximum(norms_times(space.scale, model.X), TINY)
    kept = certified and certified.dominated_by(model.hessian()).detached()
    return Minimum(
        objective=work.objective,
        model=model,
        sigma=norm(model.sigmas),
        nullspace=space,
        system=kept,
        any_multipliers=-model.unmixed(mu),
        lowest=outcome.lowest,
        route=(method.name, system.preconditioner.name),
        error=float(error),
        unrefined_error=unrefined_error,
        gradient_error=gradient_error,
        residuals=(float(of_constraints.max(initial=0.0)), float(of_gradient.max())),
        set_up=work.workspace.set_up(kept),
        cache={} if outcome.sigma_bar is None else {"sigma_bar": outcome.sigma_bar},
    )


def _misfit(problem: Problem, system: KKTSystem, X: Array) -> Array:
    """|CX − d|, for rows of norm 1 in the scaled unknowns."""
    return np.abs(multiply(problem.C, X) - problem.d) / system.nullspace.row_norms[:, None]


def _rounding_bound(system: CertifiedSystem, model: LocalModel, mu: Array, misfit: Array) -> float:
    """About the most that x can be off, relative to itself, while its residuals look like rounding.

    Errors δr, δg and δe in the residual, the gradient and the constraints move x by
    𝒦Jᵀδr + 𝒦δg + C_A†δe. The certificate's probe is 𝒦 times a Gaussian vector in the scaled
    unknowns, so its length measures the second term, and bounds the other two.
    """
    problem, space, spectrum = model.problem, system.nullspace, system.spectrum
    if not model.X.any() and not (model.gradient.any() or misfit.any() or problem.b_norms.any()):
        return 0.0
    if space.rescaled or not model.X.any():
        return np.inf
    probe, unmix = spectrum.probe, np.abs(model.inverse_W)
    of_gradient = norm(probe) * float((system.column_norms / space.scale).max())
    of_residual = min(np.sqrt(norm(probe) / space.scale.min()), of_gradient)
    # 𝒦JᵀJ𝒦 exceeds 𝒦 by the share of the shift, which grows as σ nears σ̄.
    of_shift = dots(probe, system.hessian.second_order(probe))[0] / max(spectrum.energy, TINY)
    of_residual *= np.sqrt(1 + of_shift)

    precision, precision_C = problem.rows.precision, getattr(problem.C, "precision", EPS)
    gradient = precision * model.sigmas * model.rho
    gradient += precision_C * norms_times(space.row_norms, mu)
    # Correlations magnify the rounding in r, and that of their own factor acts on r too.
    spread = system.rows.magnification
    size = spread * (model.size + (spread - 1) * model.sigmas * model.rho)
    moved = norm((of_residual * precision * size + of_gradient * gradient) @ unmix)
    if space.binding:
        off = max(precision_C * norm(norms_times(space.scale, model.X)), norm(misfit[space.kept]))
        moved += space.condition * off * (1 / space.scale.min() + of_residual)
    return float(moved / norm(model.X))


def _relative(problem: Problem, system: KKTSystem, wrong: Array, X: Array, limit: float) -> float:
    """The size of an error against X. An X that is 0 but for rounding is judged against b."""
    error = norm(wrong) / max(norm(X), TINY) + EPS
    b = norm(problem.b_norms)
    if error > limit and norm(system.size(np.abs(X) + wrong)) <= _NEGLIGIBLE * EPS * b:
        return norm(system.size(wrong)) / b
    return error


def _refusal(method: Method, system: KKTSystem, error: float, limit: float) -> str:
    if not method.refined:
        cause = f"Use method='nullspace', which is more accurate than {method.name!r}"
    elif system.nullspace.complaint:
        cause = system.nullspace.complaint
    elif limit < LEAST_ACCURACY and error < LEAST_ACCURACY:
        cause = "Raise rtol"
    else:
        cause = (
            "The problem is too ill-conditioned for double precision: even out the weights, move "
            "heavy rows to C, or drop nearly dependent columns"
        )
    return f"rounding leaves x a relative error near {error:.0e}, above {limit:g}. {cause}"
