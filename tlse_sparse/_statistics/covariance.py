"""Standard errors and the covariance of x."""

from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

from .._base.arrays import Array
from .._problem import inputs
from .._problem.solution import Solution
from .._sensitivity.derivative import as_operator
from .._sensitivity.request import indices
from .routes import deviations
from .sandwich import Sandwich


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
    sandwich = Sandwich(solution, absolute, exact=True)
    shape, labels = (len(solution.x),) * 2, solution._problem.labels
    return as_operator(shape, sandwich.product, sandwich.product, labels, "unknowns")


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
    exact : True finds them to rounding, by a solve for each or from a basis of null(C). False
        simulates 200 errors of x, and returns an `EstimatedErrors` array, good to about 5%. None
        may also take selected entries of a sparse inverse, which must match solves to 4 digits on
        a sample. It simulates only if every exact route would be slow, and ten times slower.
    rng : a seed or a Generator, for the simulation.

    Examples
    --------
    >>> from tlse_sparse import solve
    >>> line = solve([[1, 0], [1, 1], [1, 2], [1, 3], [1, 4]], [1, 3, 4, 8, 9], std_A=0)
    >>> standard_errors(line).round(6).tolist()
    [0.616441, 0.251661]
    """
    sandwich = Sandwich(solution, absolute, exact=exact is True)
    n = len(solution.x)
    F = scipy.sparse.eye_array(n, format="csr")[indices(components, solution._problem)]
    return deviations(sandwich, F, exact, inputs.generator(rng))
