"""Standard errors and the covariance of x."""

from typing import Any, Literal, TypeAlias

import numpy as np
import scipy.sparse

from .._base.arrays import Array, batches, unit_vectors
from .._base.errors import InputError
from .._base.memory import fits
from .._problem import inputs
from .._problem.operators import Products
from .._problem.solution import Solution
from .._sensitivity.derivative import into_unknowns
from .._sensitivity.request import indices
from .routes import deviations
from .sandwich import Sandwich

_COPIES = 3  # of a dense covariance, while it is built
Formula: TypeAlias = Literal["sandwich", "classical"]


class Covariance(Products):
    """The operator that `covariance` returns."""

    def __init__(self, sandwich: Sandwich) -> None:
        n, self._sandwich = len(sandwich.at.x), sandwich
        side = into_unknowns(sandwich.product, n)
        super().__init__((n, n), side, side, sandwich.at.problem.labels)

    def _adjoint(self) -> "Covariance":
        return self

    _transpose = _adjoint

    @np.errstate(all="ignore")
    def diagonal(self) -> Array:
        """The variances, as `standard_errors` finds them by default, but never simulated."""
        F = scipy.sparse.eye_array(self.shape[0], format="csr")
        return np.square(deviations(self._sandwich, F, None, None))

    @np.errstate(all="ignore")
    def toarray(self) -> Array:
        """The dense matrix, at a product for each column. `InputError` if it would not fit."""
        n = self.shape[0]
        if not fits(size := _COPIES * 8.0 * n**2):
            raise InputError(
                f"the dense covariance of {n:,} unknowns needs {size / 1e9:,.1f} GB of memory. "
                "Use diagonal(), or multiply by the columns that you want"
            )
        groups = batches(np.arange(n), self._sandwich.rows.longest)
        matrix = np.hstack([self._matmat(unit_vectors(n, group)) for group in groups])
        return (matrix + matrix.T) / 2


@np.errstate(all="ignore")
def covariance(
    solution: Solution, *, absolute: bool = False, formula: Formula = "sandwich"
) -> Covariance:
    """The covariance of x, to first order in the errors, as a symmetric operator.

    It is s² 𝒦 (ÂᵀΓ⁻¹Â) 𝒦, where Â = A + E, Γ is the covariance of the residuals, and 𝒦 inverts the
    objective's Hessian on null(C). For least squares that is s²(AᵀA)⁻¹ on null(C). A product costs
    two saddle-point solves. The operator also has `toarray()` and `diagonal()`.

    Parameters
    ----------
    absolute : take the error sizes as true standard deviations, so that s² = 1. By default only
        their ratios count, and s² is `solution.variance_factor`.
    formula : "sandwich" is the one above. "classical" is s²(ÂᵀΓ⁻¹Â)⁻¹ on null(C), as in York,
        ODRPACK and ISO/TS 28037. They agree at low noise; at high noise that one is too small.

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
    return Covariance(Sandwich(solution, absolute, formula, exact=True))


@np.errstate(all="ignore")
def standard_errors(
    solution: Solution,
    components: Any = None,
    *,
    absolute: bool = False,
    formula: Formula = "sandwich",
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
    sandwich = Sandwich(solution, absolute, formula, exact=exact is True)
    n = len(solution.x)
    F = scipy.sparse.eye_array(n, format="csr")[indices(components, solution._problem)]
    return deviations(sandwich, F, exact, inputs.generator(rng))
