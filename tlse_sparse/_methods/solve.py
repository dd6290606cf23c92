"""The entry point: validate, run a method, and report."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._core import inputs
from .._core.errors import ConvergenceError, InputError, NongenericError
from .._core.problem import Problem, make_problem
from .._core.solution import Report, Solution
from .._linalg import planning
from .._linalg.arrays import EPS, TINY, combine, multiply, norm, norms
from .._linalg.machine import warm_allocator
from .._linalg.monitor import Callback, Exhausted, Monitor, Stalled
from .._linalg.saddle import Saddle
from .closed_form import ClosedForm
from .descent import Descent
from .inverse_iteration import InverseIteration
from .method import Method, Outcome, Work
from .nullspace import NullSpaceMethod
from .nystrom import Nystrom
from .pencil import Pencil
from .qr_svd import QRSVD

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


def solve(
    A: Any,
    b: Any,
    C: Any = None,
    d: Any = None,
    *,
    std_A: Any = 1.0,
    std_b: Any = 1.0,
    weights: Any = None,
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
        accepted. Stored entries are copied; an operator must not change afterwards.
    b, d : (q,) and (p,)
        ``d=None`` is zeros. A 2-D b holds several right-hand sides, which share one E.
    std_A : number, (n,) by column, (q, 1) by row, or (q, n) dense or sparse by entry
        The error sizes of A, which divide the entries of E in the norm. 0 is exact, so
        ``std_A=0`` is least squares. Sizes that are not one for each row times one for each column
        make the problem nonconvex, and the minimum found is a local one.
    std_b : number or (q,)
        The error sizes of b.
    weights : (q,), optional
        Row i's error sizes are divided by ``weights[i]``. A weight of 0 ignores the row.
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
        "nullspace" calls on them.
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
        No x satisfies Cx = d.
    NongenericError
        σ̄ does not exceed σ: there is no solution, or there are many.
    ConvergenceError
        The iteration fell short. An unconverged x is never returned.

    Notes
    -----
    The cost is a sparse QR of Cᵀ, the preconditioner, and one product with A and one with Aᵀ in
    each iteration. Beyond the factors and a copy of A, the memory is a few vectors.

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
    problem = make_problem(A, b, C, d, std_A, std_b, weights)
    if problem.entrywise:
        if not isinstance(method, NullSpaceMethod):
            raise InputError(f"{method.name!r} needs separable error sizes: use method='nullspace'")
        method = Descent()
    if problem.k > 1 and not method.several:
        raise InputError(f"{method.name!r} takes one right-hand side: use 'nullspace' or 'qr-svd'")
    work = Work(problem, _preconditioner(preconditioner, problem, method), rtol, generator, monitor)
    try:
        with np.errstate(all="ignore"):  # the iterations check for overflow themselves
            return _solution(work, *_run(work, method, minimum_norm))
    except Stalled as error:
        advice = "raise maxiter or rtol" if isinstance(error, Exhausted) else "rescale the problem"
        raise ConvergenceError(
            f"the solve did not converge: {error}. Try another preconditioner, or {advice}",
            None if monitor.iterate is None else problem.shaped(monitor.iterate),
        ) from None


def _run(work: Work, method: Method, minimum_norm: bool) -> tuple[Method, Outcome]:
    try:
        return method, method.run(work)
    except NongenericError as error:
        if not minimum_norm:
            raise
        if isinstance(method, NullSpaceMethod):
            (q, n), k = work.problem.rows.shape, work.problem.k
            dense = (n <= 2000 and q * n <= 3e7) or k > 1 or not work.problem.D_joint.all()
            method = METHODS["qr-svd" if dense else "nystrom"]
        if (outcome := method.minimum_norm(work)) is None:
            advice = "minimum_norm needs method='qr-svd' or 'nystrom', and separable error sizes"
            error.args = (f"{advice}. Here {error}",)
            raise
        return method, outcome


def _preconditioner(given: Any, problem: Problem, method: Method) -> Any:
    if isinstance(given, str) or given is None:
        name = inputs.choice(given, "preconditioner", planning.NAMES)
        if name in ("cholesky", "qr", "amg") and not planning.readable(problem.rows):
            raise InputError(
                f"preconditioner={name!r} needs the entries of A, and this operator is too large "
                "to read. Pass A as a sparse matrix, or use 'auto', 'jacobi', 'none' or an operator"
            )
        return method.preconditioner if name == "auto" and problem.rows.entries else name
    M = inputs.matrix(given, "preconditioner")
    if M.shape != (problem.n, problem.n):
        raise InputError(f"preconditioner must have shape {(problem.n,) * 2}, not {M.shape}")
    return M


def _solution(work: Work, method: Method, outcome: Outcome) -> Solution:
    problem, point, system = work.problem, outcome.point, outcome.system
    space, X = system.nullspace, np.array(point.X, order="C")
    if not (np.isfinite(X).all() and np.isfinite(point.sigmas).all()):
        raise Stalled("the iteration overflowed")
    if (point.sigmas[point.rho == 0] > 0).any():
        raise InputError("the constraints leave no entry that may carry an error: check std_A")

    misfit = np.abs(multiply(problem.C, X) - problem.d) / space.row_norms[:, None]
    size = norms(space.scale[:, None] * X) + problem.b_norms
    if (misfit > 1e8 * getattr(problem.C, "precision", EPS) * size).any():
        raise Stalled("rounding in nearly dependent rows of C keeps x off the constraints")
    gradient = norms(space.reduce(point.G.copy(order="F")) / system.column_norms[:, None])
    report = Report(
        method.name,
        system.preconditioner.name,
        space.rank,
        work.monitor.iterations,
        problem.rows.tally() or work.monitor.products,
        outcome.error,
        float((misfit / np.maximum(norms(space.scale[:, None] * X), TINY)).max(initial=0.0)),
        float((gradient / np.maximum(point.size, TINY)).max()),
        outcome.generic,
    )
    multipliers = -combine(system.multipliers(point.G), np.linalg.inv(point.W))
    shift = system.shift if problem.entrywise else point.largest**2 * problem.D[:, None]
    final = replace(system, shift=shift, monitor=Monitor(), patience=Saddle.patience)
    return Solution(
        problem.shaped(X),
        norm(point.sigmas),
        problem.shaped(multipliers),
        report,
        problem,
        final if outcome.generic else None,
        point.largest,
        tuple(work.monitor.history or ()),
        {} if outcome.sigma_bar is None else {"sigma_bar": outcome.sigma_bar},
    )
