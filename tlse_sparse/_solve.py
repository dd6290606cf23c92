"""The entry point: validate, run a method, and report."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ._base.arrays import Array, norm
from ._base.errors import ConvergenceError, InputError, NongenericError
from ._base.errstate import quietly
from ._base.memory import fits, warm_allocator
from ._base.monitor import Callback, Exhausted, Monitor, Stalled
from ._inequalities.faces import Solver
from ._inequalities.outer import bounded
from ._paper_methods.closed_form import ClosedForm
from ._paper_methods.inverse_iteration import InverseIteration
from ._paper_methods.nystrom import Nystrom
from ._paper_methods.pencil import Pencil
from ._paper_methods.qr_svd import QRSVD
from ._problem import inputs
from ._problem.labels import LIKE_X
from ._problem.noise.model import Noise
from ._problem.noise.sizes import ONE, chosen_noise
from ._problem.polytope import Polytope, make_polytope
from ._problem.problem import Problem, make_problem
from ._problem.real_form import given_matrix, real_matrix
from ._problem.solution import Report, Solution, rank_of
from ._rows.rows import readable
from ._saddle.planner.offers import NAMES
from ._saddle.system import Saddle
from ._solver.acceptance import accept
from ._solver.exact_rows import with_exact_rows
from ._solver.least_norm import least_norm
from ._solver.method import Method, Outcome, Work
from ._solver.minimize import NullSpaceMethod
from ._solver.revision import revised
from ._solver.search import Search
from ._solver.svd import dense_bytes

_SVD_UNKNOWNS, _SVD_ENTRIES = 2000, 3e7  # up to which a dense SVD takes seconds at most

METHODS = {
    method.name: method
    for method in (
        NullSpaceMethod(),
        QRSVD(),
        ClosedForm(),
        Pencil(),
        InverseIteration(),
        Nystrom(),
    )
}


@quietly
def solve(
    A: Any,
    b: Any,
    C: Any = None,
    d: Any = None,
    *,
    std_A: Any = ONE,
    std_b: Any = ONE,
    weights: Any = None,
    noise: Noise | None = None,
    bounds: Any = None,
    inequalities: Any = None,
    x0: Any = None,
    method: str | Method = "nullspace",
    preconditioner: Any = "auto",
    minimum_norm: bool = False,
    rtol: float | None = None,
    maxiter: int | None = None,
    rng: int | np.random.Generator | None = 0,
    callback: Callback | None = None,
) -> Solution:
    """Minimise ‖[E f]‖_F subject to (A + E)x = b + f and Cx = d.

    Parameters
    ----------
    A, C : array-like, sparse or LinearOperator, (q, n) and (p, n)
        No C is plain total least squares, and a 1-D C is one constraint. Dependent rows of C are
        accepted. Stored entries are copied; an operator must not change afterwards. Any of A, b, C
        and d may be complex. An operator's `rmatvec` is then its conjugate transpose.
    b, d : (q,) and (p,)
        ``d=None`` is zeros. A 2-D b holds several right-hand sides, which share one E.
    std_A : number, (n,) by column, (q, 1) by row, or (q, n) dense or sparse by entry
        The error sizes of A, which divide the entries of E in the norm. 0 is exact, so
        ``std_A=0`` is least squares. Sizes that are not one for each row times one for each column
        make the problem nonconvex. With few noisy unknowns `solve` then searches for the lowest
        minimum, and `report.minimum` says whether it is proved to be that.
    std_b : number or (q,)
        The error sizes of b.
    weights : (q,), optional
        Row i's error sizes are divided by ``weights[i]``, so a weight is 1/σ and not 1/σ². A weight
        of 0 ignores the row. For a table that holds σ itself, see `regress`.
    noise : a model from `tlse_sparse.noise`, optional
        Correlated, shared or relative errors. It replaces `std_A`, `std_b` and `weights`.
    bounds : (lower, upper), or a `scipy.optimize.Bounds`, optional
        Numbers or vectors. None or an infinity is no bound, and equal bounds fix an unknown.
        With two unknowns, a list of two pairs warns that it is not read as one pair for each.
    inequalities : (G, h), optional
        Gx ≤ h, with G dense or sparse. `Solution.active` tells which of these and of the bounds
        hold with equality. They cost one solve if none does, and otherwise 3 to 20 or so.
    x0 : (n,), optional
        Where to start on a nonconvex problem. The minimum is then that of x0's valley, with no
        search for others. A problem with one minimum has no use for it.
    method : str or method object
        "nullspace" is the one to use. "qr-svd", "closed-form" and "pencil" are the paper's dense
        methods. "inverse-iteration" and "nystrom" are its sparse ones, whose settings
        `InverseIteration` and `Nystrom` hold.
    preconditioner : str or operator
        "auto", "cholesky", "qr", "amg", "jacobi", "none", or a symmetric positive definite
        approximation to (AᵀA)⁻¹. It changes the cost, never the answer.
    minimum_norm : bool
        Answer a nongeneric problem too: with the solution of least norm if there are many, and
        with the classical nongeneric solution if there is none. "qr-svd" and "nystrom" can, and
        "nullspace" calls on them, except for least squares, which it solves at any size.
    rtol : float, optional
        The relative accuracy of x. By default, all that the data allow.
    maxiter : int, optional
        A limit on all iterations together.
    rng : seed or Generator
        For the random start of the genericity check. The same call gives the same result.
    callback : function, optional
        Called with a `Progress` after each iteration. It may raise to stop the solve.

    Raises
    ------
    InputError
        An argument can't be used.
    InconsistentConstraintsError
        No x satisfies Cx = d, the bounds and the inequalities.
    NongenericError
        σ̄ does not exceed σ: there is no solution, or there are many.
    ConvergenceError
        The iteration fell short, rounding leaves x less accurate than `rtol` or than three digits,
        or the rank of C is undecidable. Such an x is never returned.

    Notes
    -----
    The cost is at most a sparse factorization of C, the preconditioner, and one product with A and
    one with Aᵀ in each iteration. Beyond the factors and a copy of A, the memory is a few vectors.

    Examples
    --------
    >>> A = [[1, 0, 2], [0, 1, 1], [2, 1, 0], [1, 3, 1], [1, 1, 1], [3, 0, 1]]
    >>> solution = solve(A, [7, 5, 4, 11, 6, 5], C=[1, 1, 1], d=6)
    >>> solution.x.round(4).tolist(), round(solution.sigma, 4)
    ([0.7237, 2.3538, 2.9225], 0.1593)
    """
    if not isinstance(method, Method):
        method = METHODS[inputs.choice(method, "method", METHODS)]
    rtol = None if rtol is None else inputs.number(rtol, "rtol", 0, 1)
    limit = None if maxiter is None else inputs.count(maxiter, "maxiter")
    monitor, generator = Monitor(inputs.callback(callback), limit, []), inputs.generator(rng)
    warm_allocator()
    problem = make_problem(A, b, C, d, chosen_noise(noise, std_A, std_b, weights))
    preconditioner = _preconditioner(preconditioner, problem)
    work = Work(problem, preconditioner, rtol, generator, monitor, _start(x0, problem))
    solver = partial(_solved, method=method, minimum_norm=minimum_norm)
    if bounds is not None or inequalities is not None:
        if problem.sides.width > 1:
            raise InputError("bounds and inequalities have no meaning for complex unknowns")
        if minimum_norm or not isinstance(method, NullSpaceMethod):
            raise InputError(
                "bounds and inequalities need method='nullspace', without minimum_norm"
            )
        polytope = make_polytope(bounds, inequalities, problem.n, len(problem.d), problem.labels)
        solver = partial(_bounded, polytope=polytope, solve=solver)
    if problem.sides.width > 1 and problem.k > 1 and problem.D.any():
        return _narrowed(solver(replace(work, problem=problem.widened())), problem)
    return revised(work, partial(_with_exact_rows, solve=solver))


def _with_exact_rows(work: Work, solve: Solver) -> Solution:
    with _reporting_stalls(work):
        work = with_exact_rows(work)
    return solve(work)


def _narrowed(solution: Solution, problem: Problem) -> Solution:
    """From the solution for [B, iB], in which each singular value comes twice."""
    system = solution._system and replace(solution._system, rows=problem.rows)
    return replace(
        solution,
        sigma=solution.sigma / 2**0.5,
        _problem=problem,
        _multipliers=solution._multipliers[:, : problem.k],
        _system=system,
        _exact_sides=solution._exact_sides // 2,
    )


def _bounded(work: Work, polytope: Polytope, solve: Solver) -> Solution:
    with _reporting_stalls(work):
        return bounded(work, polytope, solve)


def _solved(work: Work, method: Method, minimum_norm: bool) -> Solution:
    problem = work.problem
    if problem.varying:
        if not isinstance(method, NullSpaceMethod):
            raise InputError(f"{method.name!r} needs separable error sizes: use method='nullspace'")
        method = Search()
    if problem.k > 1 and not method.several:
        raise InputError(f"{method.name!r} takes one right-hand side: use 'nullspace' or 'qr-svd'")
    if (
        isinstance(work.preconditioner, str)
        and work.preconditioner == "auto"
        and problem.rows.entries
    ):
        work.preconditioner = method.preconditioner
    with _reporting_stalls(work, method):
        return _solution(work, *_run(work, method, minimum_norm))


@contextmanager
def _reporting_stalls(work: Work, method: Method | None = None) -> Iterator[None]:
    problem, monitor = work.problem, work.monitor
    try:
        yield
    except Stalled as error:
        advice = "raise maxiter or rtol" if isinstance(error, Exhausted) else "rescale the problem"
        default = method is None or method.name == NullSpaceMethod.name
        other = "Try another preconditioner" if default else "Use method='nullspace'"
        advice = f"{other}, or {advice}"
        if not isinstance(error, Exhausted) and work.checked is not None:
            advice = work.checked.complaint or advice
        raise ConvergenceError(
            f"the solve did not converge: {error}. {advice}",
            None if monitor.iterate is None else problem.shaped(monitor.iterate),
        ) from None


def _run(work: Work, method: Method, minimum_norm: bool) -> tuple[Method, Outcome]:
    problem, (q, n) = work.problem, work.problem.rows.shape
    small = n <= _SVD_UNKNOWNS and q * n <= _SVD_ENTRIES
    automatic = minimum_norm and isinstance(method, NullSpaceMethod)
    if automatic and not (small or problem.D.any()) and (outcome := least_norm(work)):
        return method, outcome
    try:
        return method, method.run(work)
    except NongenericError as error:
        if not minimum_norm:
            raise
        if automatic:
            dense = small or problem.k > 1 or not problem.D_joint.all()
            if dense and not fits(dense_bytes(problem)):
                cause = (
                    "Its rank is not clear: A has singular values below 1e-8 of the largest that "
                    "are not rounding, or the iteration could not tell"
                    if not problem.D.any()
                    else "With exact columns beside noisy ones, or several right-hand sides, "
                    "minimum_norm needs a dense SVD, which would not fit in memory"
                )
                error.args = (f"{error}. {cause}",)
                raise
            method = METHODS["qr-svd" if dense else "nystrom"]
        if (outcome := method.minimum_norm(work)) is None:
            advice = "minimum_norm needs method='qr-svd' or 'nystrom', and separable error sizes"
            error.args = (f"{advice}. Here {error}",)
            raise
        return method, outcome


def _preconditioner(given: Any, problem: Problem) -> Any:
    if isinstance(given, str) or given is None:
        name = inputs.choice(given, "preconditioner", NAMES)
        if name in ("cholesky", "qr", "amg") and not readable(problem.rows):
            raise InputError(
                f"preconditioner={name!r} needs the entries of A, and this operator is too large "
                "to read. Pass A as a sparse matrix, or use 'auto', 'jacobi', 'none' or an operator"
            )
        return name
    n, real = problem.n // problem.sides.width, problem.sides.width == 1
    M = inputs.matrix(given, "preconditioner") if real else given_matrix(given, "preconditioner")
    if tuple(M.shape) != (n, n):
        raise InputError(f"preconditioner must have shape {(n, n)}, not {M.shape}")
    return M if real else real_matrix(M, "preconditioner")


def _start(x0: Any, problem: Problem) -> Array | None:
    if x0 is None:
        return None
    sides = problem.sides
    start, shape = (
        inputs.array(x0, "x0", imaginary=sides.width > 1),
        (problem.n // sides.width, problem.k),
    )
    if start.shape != shape and not (problem.k == 1 and start.ndim < 2 and start.size == shape[0]):
        wanted = shape[:1] if problem.vector else shape
        raise InputError(f"x0 must have the shape of x, {wanted}, not {start.shape}")
    problem.labels.matched("x0", x0, LIKE_X)
    return sides.reals(start.reshape(shape))


def _solution(work: Work, method: Method, outcome: Outcome) -> Solution:
    problem, system = work.problem, outcome.system
    accepted = accept(work, method, outcome)
    point = accepted.point
    report = Report(
        method.name,
        system.preconditioner.name,
        rank_of(system.nullspace, problem.sides.width),
        work.monitor.iterations,
        problem.rows.tally() or work.monitor.products,
        accepted.error,
        accepted.constraint_residual,
        accepted.gradient_residual,
        outcome.generic,
        "global" if outcome.proved and outcome.generic else "local",
    )
    final = replace(accepted.system, monitor=Monitor(), patience=Saddle.patience, refactor=None)
    return Solution(
        problem.shaped(np.array(point.X, order="C")),
        norm(point.sigmas),
        report,
        problem,
        system.nullspace,
        accepted.multipliers,
        final if outcome.generic else None,
        point.largest,
        accepted.mended,
        accepted.gradient_error,
        int(np.count_nonzero(point.rho == 0)),
        tuple(work.monitor.history or ()),
        {} if outcome.sigma_bar is None else {"sigma_bar": outcome.sigma_bar},
    )
