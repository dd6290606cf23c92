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
from .rounding import ConstraintProbe, probe_constraints, rounding_bound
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

    G, near = model.gradient, outcome.mu
    mu = space.multipliers(G) if near is None else space.multipliers_near(G, near)
    left: Array = G - multiply_transposed(space.C, mu)
    misfit, size = _misfit(problem, system, model.X), model.size
    precision = max(problem.rows.precision, getattr(problem.C, "precision", EPS))
    trusted = work.rtol or min(_NEGLIGIBLE * precision, LEAST_ACCURACY)
    rounding, probe = _rounding(work, certified, model, mu, misfit, trusted - error)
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
        nullity=outcome.nullity,
        route=(method.name, system.preconditioner.name),
        error=float(error),
        unrefined_error=unrefined_error,
        gradient_error=gradient_error,
        residuals=(float(of_constraints.max(initial=0.0)), float(of_gradient.max())),
        set_up=work.workspace.set_up(kept, probe),
        cache={} if outcome.sigma_bar is None else {"sigma_bar": outcome.sigma_bar},
    )


def _rounding(
    work: Work,
    system: CertifiedSystem | None,
    model: LocalModel,
    mu: Array,
    misfit: Array,
    wanted: float,
) -> tuple[float, ConstraintProbe | None]:
    """The bound, and any probe that was made to lower it. That pays only if J and C come again."""
    if system is None:
        return 0.0, None
    earlier, quadratic = work.workspace.earlier, work.objective.quadratic
    again = work.workspace.proved is not None and not work.thorough
    same = again and quadratic and earlier is not None and earlier.space is system.nullspace
    probe = earlier.probe if earlier and same else None
    bound = rounding_bound(system, model, mu, misfit, probe)
    if again and probe is None and wanted < bound < np.inf:
        probe = probe_constraints(system)
        bound = rounding_bound(system, model, mu, misfit, probe)
    return bound, probe if quadratic else None  # else it depends on σ


def _misfit(problem: Problem, system: KKTSystem, X: Array) -> Array:
    """|CX − d|, for rows of norm 1 in the scaled unknowns."""
    return np.abs(multiply(problem.C, X) - problem.d) / system.nullspace.row_norms[:, None]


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
