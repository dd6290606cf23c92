"""`solve`: a small problem goes whole to a kernel, and any other through four steps."""

import inspect
from typing import Any, Literal

import numpy as np

from .._base.errstate import as_caller, quietly
from .._base.monitor import Callback, Progress
from .._problem.noise.model import Noise
from .._problem.noise.sizes import ONE
from .._problem.penalty import Penalty
from .._small.single import single
from .._small.stack import solve_stack
from .._solution import Solution
from .._solver.work import DEFAULT, Method
from .answering import announced, answer, small_solution
from .posing import checked_settings, pose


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
    absolute: bool | None = None,
    scatter: bool = False,
    loss: Literal["huber", "tukey"] | None = None,
    penalty: Penalty | None = None,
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
        Errors in the stored entries alone, or correlated, shared or relative ones. It replaces
        `std_A`, `std_b` and `weights`.
    absolute : bool, optional
        Whether the sizes are true standard deviations. If True, the statistics take them so. By
        default those use only their ratios, but the χ² test warns of sizes that differ from row to
        row or come as a covariance. False stops that too.
    scatter : bool
        Estimate a further standard deviation of b, the same in every row, that makes χ² equal its
        degrees of freedom. The sizes are then `absolute`.
    loss : "huber" or "tukey", optional
        Lower the weight of rows that fit badly. Tukey's ignores outliers, in A as in b. Huber's
        only limits their pull, so those that lie to one side still bias it.
    penalty : Penalty, optional
        Adds strength · ‖L(x − centre)‖², for a problem that is ill-posed, or has fewer rows than
        unknowns. `Solution.strength` holds the strength that was used.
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

    Warns
    -----
    FitWarning
        For each of `Solution.warnings`: noise leaves x meaningless, the sizes are too small, or the
        search for a penalty's strength ended at a limit.

    Notes
    -----
    The cost is at most a sparse factorization of C, the preconditioner, and one product with A and
    one with Aᵀ in each iteration. Beyond the factors and a copy of A, the memory is a few vectors.
    `scatter` and `loss` take some 3 to 20 further solves, each from the set-up of the last.
    To solve again with other data, use `update`; for many small problems, `solve_many`.

    Examples
    --------
    >>> A = [[1, 0, 2], [0, 1, 1], [2, 1, 0], [1, 3, 1], [1, 1, 1], [3, 0, 1]]
    >>> solution = solve(A, [7, 5, 4, 11, 6, 5], C=[1, 1, 1], d=6)
    >>> solution.x.round(4).tolist(), round(solution.sigma, 4)
    ([0.7237, 2.3538, 2.9225], 0.1593)
    """
    return announced(solve_from_scratch(checked_settings(dict(locals()))))


DEFAULTS = {name: own.default for name, own in inspect.signature(solve).parameters.items()}


def solve_silently(**arguments: Any) -> Solution:
    """For a caller that issues the warnings itself, or may discard the solution."""
    return solve_from_scratch(checked_settings(DEFAULTS | arguments))


def solve_from_scratch(arguments: dict[str, Any]) -> Solution:
    """A small problem goes whole to the kernel, which leaves any that is in doubt."""
    if arguments["method"] == DEFAULT.name and (small := single(arguments)):
        stack, own = small
        if (answers := solve_stack(stack, own["rtol"])).found[0]:
            solution = small_solution(own, answers, 0, rank=stack.C.shape[1])
            if own["callback"] is not None:
                as_caller(own["callback"], Progress("solve", solution.report.iterations, 0.0))
            return solution
    return answer(pose(arguments))
