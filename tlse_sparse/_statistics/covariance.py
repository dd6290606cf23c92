"""Standard errors and the covariance of x."""

from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

from .._base.arrays import Array, Sparse
from .._problem import inputs
from .._problem.solution import Solution, reporting_stalls
from .._sensitivity.derivative import as_operator
from .._sensitivity.request import indices
from .sandwich import Scatter
from .selection import selected_variances

_SAMPLES = 200


class EstimatedErrors(np.ndarray[Any, Any]):
    """Standard errors from a simulation. Each is uncertain by the share `relative_error`."""

    relative_error = (2 * _SAMPLES) ** -0.5


@np.errstate(all="ignore")
def covariance(solution: Solution, *, absolute: bool = False) -> LinearOperator:
    """The covariance of x, to first order in the errors, as a symmetric operator.

    It is s² 𝒦 (Âᵀ diag(1/w) Â) 𝒦, where Â = A + E, w holds the variances of the residuals, and 𝒦
    inverts the objective's Hessian on null(C). For least squares that is s²(AᵀA)⁻¹ on null(C).
    A product costs two saddle-point solves.

    Parameters
    ----------
    absolute : take the error sizes as true standard deviations, so that s² = 1. By default only
        their ratios count, and s² is `solution.variance_factor`.

    Raises
    ------
    InputError
        There are several right-hand sides, or no degrees of freedom from which to find s².

    Examples
    --------
    >>> from tlse_sparse import solve
    >>> solution = solve([[1], [1], [1], [1]], [1, 2, 3, 6], std_A=0)
    >>> (covariance(solution, absolute=True) @ [1]).round(12).tolist()
    [0.25]
    """
    scatter = Scatter(solution, absolute, exact=True)
    shape, labels = (len(solution.x),) * 2, solution._problem.labels
    return as_operator(shape, scatter.product, scatter.product, labels, "unknowns")


@np.errstate(all="ignore")
def standard_errors(
    solution: Solution,
    components: Any = None,
    *,
    absolute: bool = False,
    exact: bool | None = None,
    rng: int | np.random.Generator | None = 0,
) -> Array:
    """The roots of the diagonal of `covariance`, which has the formula and the failures.

    Parameters
    ----------
    components : indices, a mask or a slice. By default, all.
    exact : True spends one solve on each component. False simulates 200 errors of x, and returns
        an `EstimatedErrors` array, good to about 5%. None solves where that is cheap. Otherwise it
        takes selected entries of a sparse inverse, which must match solves to 4 digits on a
        sample, and simulates only where there is no such inverse and solving would take long.
    rng : a seed or a Generator, for the simulation.

    Examples
    --------
    >>> from tlse_sparse import solve
    >>> line = solve([[1, 0], [1, 1], [1, 2], [1, 3], [1, 4]], [1, 3, 4, 8, 9], std_A=0)
    >>> standard_errors(line).round(6).tolist()
    [0.616441, 0.251661]
    """
    scatter = Scatter(solution, absolute, exact=exact is True)
    n = len(solution.x)
    F = scipy.sparse.eye_array(n, format="csr")[indices(components, solution._problem)]
    return deviations(scatter, F, exact, inputs.generator(rng))


def deviations(scatter: Scatter, F: Sparse, exact: bool | None, rng: np.random.Generator) -> Array:
    """The standard errors of Fx, by the cheapest route that is accurate."""
    inputs.check_exact(exact)
    count = F.shape[0]
    work = count * scatter.at.problem.rows.work
    with reporting_stalls("the standard errors"):
        if exact is None and count > 30 and work > 3e7:
            if (variances := selected_variances(scatter, F)) is not None:
                return np.sqrt(np.maximum(variances, 0))
            exact = count <= _SAMPLES or work <= 5e8
        if exact is None or exact:
            return np.sqrt(scatter.solved(F))
        return np.sqrt(scatter.sampled(F, _SAMPLES, rng)).view(EstimatedErrors)
