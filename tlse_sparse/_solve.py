"""The entry point: validate, choose the objective, minimise it, and report."""

from functools import partial
from typing import Any

import numpy as np

from ._base.arrays import Array
from ._base.errors import InputError
from ._base.errstate import quietly
from ._base.failures import Exhausted, FellShort, RouteFailed
from ._base.memory import warm_allocator
from ._base.monitor import Callback, Monitor
from ._inequalities.active_set import minimize_within
from ._objectives import objective_of
from ._objectives.reweighting import resized, warn_of_bias
from ._paper_methods.closed_form import ClosedForm
from ._paper_methods.inverse_iteration import InverseIteration
from ._paper_methods.nongeneric import minimize_norm
from ._paper_methods.nystrom import Nystrom
from ._paper_methods.pencil import Pencil
from ._paper_methods.qr_svd import QRSVD
from ._problem import inputs
from ._problem.combinations import Feature, require_supported
from ._problem.labels import LIKE_X
from ._problem.noise.model import Noise
from ._problem.noise.sizes import ONE, chosen_noise
from ._problem.polytope import Polytope, make_polytope
from ._problem.problem import Problem, make_problem
from ._problem.real_form import given_matrix, real_matrix
from ._rows.rows import readable
from ._saddle.planner.catalogue import NAMES
from ._solution import Solution, solution_of
from ._solver.acceptance import minimize
from ._solver.alternation import alternate
from ._solver.minimum import Minimum
from ._solver.work import DEFAULT, Method, Work, not_converged
from ._solver.workspace import Workspace

METHODS = {
    method.name: method
    for method in (DEFAULT, QRSVD(), ClosedForm(), Pencil(), InverseIteration(), Nystrom())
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
    # 1. Validate.
    if not isinstance(method, Method):
        method = METHODS[inputs.choice(method, "method", METHODS)]
    rtol = None if rtol is None else inputs.number(rtol, "rtol", 0, 1)
    maxiter = None if maxiter is None else inputs.count(maxiter, "maxiter")
    monitor, generator = Monitor(inputs.callback(callback), []), inputs.generator(rng)
    warm_allocator()
    problem = make_problem(A, b, C, d, chosen_noise(noise, std_A, std_b, weights))
    preconditioner, start = _preconditioner(preconditioner, problem, method), _start(x0, problem)
    limited = bounds is not None or inequalities is not None
    features: dict[Feature, object] = {
        "inequalities": limited,
        "minimum_norm": minimum_norm,
        "a method of the paper": method is not DEFAULT,
        "a method for one right-hand side": not method.several,
    }
    require_supported(problem.features | features, method.name)
    polytope = make_polytope(bounds, inequalities, problem) if limited else None

    # 2. Choose the objective, and give it a workspace.
    posed = problem.widened()  # itself, but for several complex right-hand sides
    workspace = Workspace(posed, preconditioner, monitor, maxiter)
    work = Work(objective_of(posed), workspace, rtol, generator, start)

    # 3. Minimise and check, and do so again if the error sizes depend on the answer.
    find = partial(_minimum, method=method, polytope=polytope, minimum_norm=minimum_norm)
    try:
        minimum = alternate(find, partial(resized, posed), work)
    except (RouteFailed, Exhausted, FellShort) as failure:
        raise not_converged(work, failure, method) from None

    # 4. Report.
    warn_of_bias(minimum)
    return solution_of(minimum if posed is problem else minimum.narrowed(problem), monitor)


def _minimum(work: Work, method: Method, polytope: Polytope | None, minimum_norm: bool) -> Minimum:
    """One checked minimum of one objective."""
    # A revision may have made the sizes inseparable.
    paper = method is not DEFAULT
    require_supported(work.problem.features | {"a method of the paper": paper}, method.name)
    work = work.objective.prepared(work)
    if polytope is not None:
        return minimize_within(work, polytope)
    return minimize_norm(work, method) if minimum_norm else minimize(work, method)


def _preconditioner(given: Any, problem: Problem, method: Method) -> Any:
    if isinstance(given, str) or given is None:
        name = inputs.choice(given, "preconditioner", NAMES)
        if name in ("cholesky", "qr", "amg") and not readable(problem.rows):
            raise InputError(
                f"preconditioner={name!r} needs the entries of A, and this operator is too large "
                "to read. Pass A as a sparse matrix, or use 'auto', 'jacobi', 'none' or an operator"
            )
        return method.preconditioner if name == "auto" and problem.rows.entries else name
    n, real = problem.n // problem.sides.width, problem.sides.width == 1
    M = inputs.matrix(given, "preconditioner") if real else given_matrix(given, "preconditioner")
    if tuple(M.shape) != (n, n):
        raise InputError(f"preconditioner must have shape {(n, n)}, not {M.shape}")
    return M if real else real_matrix(M, "preconditioner")


def _start(x0: Any, problem: Problem) -> Array | None:
    if x0 is None:
        return None
    sides = problem.sides
    start = inputs.array(x0, "x0", imaginary=sides.width > 1)
    shape = problem.n // sides.width, problem.k
    if start.shape != shape and not (problem.k == 1 and start.ndim < 2 and start.size == shape[0]):
        wanted = shape[:1] if problem.vector else shape
        raise InputError(f"x0 must have the shape of x, {wanted}, not {start.shape}")
    problem.labels.matched("x0", x0, LIKE_X)
    return sides.reals(start.reshape(shape))
