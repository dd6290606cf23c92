"""Standard errors and the covariance of x.

Each Ritz vector, a column of XW, has a `Sandwich` in the real form. Their errors are uncorrelated,
so the covariance of X follows by W⁻¹. That of a complex x sums those of its two parts.
"""

from contextlib import suppress
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np
import scipy.sparse

from .._base.arrays import Array, Indices, batches, multiply, multiply_transposed, unit_vectors
from .._base.errors import InputError, TLSEError
from .._base.errstate import quietly
from .._base.memory import fits
from .._base.monitor import Callback
from .._problem import inputs
from .._problem.operators import Products
from .._sensitivity.derivative import side
from .._sensitivity.request import chosen, indices
from .._solution import Solution, Wrapping, known_of, minimum_of, to_named, unwrapped
from .._solutions import Solutions, parts_of
from .options import FORMULAS, Formula, Options, options_of
from .routes import EstimatedErrors, deviations
from .sandwich import Sandwich

_COPIES = 3  # of a dense covariance, which must fit in memory at once while it is built


class _RitzCovariance:
    """The covariance of vec(X), from those of the Ritz vectors XW."""

    def __init__(self, result: Solution | Wrapping, options: Options, **how: Any) -> None:
        own, self.T = partial(Sandwich, minimum_of(result), options, **how), to_named(result)
        first = own()
        self.at, self.sides, rho2 = first.at, first.at.sides, first.at.ritz.rho2
        if first.two_sided:  # each Ritz vector has its own Hessian
            self.sandwiches = [first, *(own(column=j) for j in range(1, len(rho2)))]
            self.shares = np.ones(len(rho2))
        else:  # the covariances differ only by their factors
            self.sandwiches, self.shares = [first], rho2 / (rho2[0] or 1.0)

    def _real_product(self, V: Array) -> Array:
        sides, unmixing = self.sides, self.at.ritz.inverse
        V = sides.each_times(V, unmixing.conj().T)
        found = np.empty(V.shape, order="F")
        for j, sandwich in zip(range(sides.k), cycle(self.sandwiches)):
            found[:, j :: sides.k] = self.shares[j] * sandwich.product(V[:, j :: sides.k])
        return sides.each_times(found, unmixing)

    def product(self, V: Array) -> Array:
        if self.T is not None:
            return multiply(self.T, self._real_product(multiply_transposed(self.T, V)))
        sides, plain = self.sides, self._real_product(V)
        if sides.width == 1 or self.at.minimum.objective.complex_linear:
            return sides.width * plain
        rotated = self._real_product(sides.reals(1j * sides.numbers(V)))
        return plain + sides.reals(-1j * sides.numbers(rotated))

    def deviations(
        self, rows: Indices, exact: bool | None, rng: np.random.Generator | None
    ) -> Array:
        """Of these rows of X."""
        width = self.sides.width
        parts = 1 if self.at.minimum.objective.complex_linear else width
        reals = (width * rows[:, None] + np.arange(parts)).ravel()
        picks = np.ones(len(reals)), reals, np.arange(len(reals) + 1)
        F = scipy.sparse.csr_array(picks, shape=(len(reals), len(self.at.x)))
        F = F if self.T is None else F @ self.T
        found = [deviations(sandwich, F, exact, rng) for sandwich in self.sandwiches]
        variances = np.square(found).reshape(len(found), len(rows), parts).mean(axis=2).T * width
        total: Array = np.sqrt((variances * self.shares) @ np.abs(self.at.ritz.inverse) ** 2)
        simulated = any(isinstance(part, EstimatedErrors) for part in found)
        return total.view(EstimatedErrors if simulated else np.ndarray)


class Covariance(Products):
    """The operator that `covariance` returns."""

    def __init__(self, ritz: _RitzCovariance) -> None:
        self._ritz, sides = ritz, ritz.sides
        size = ritz.at.x.size // sides.width
        both = side(ritz.product, sides, size, "unknowns")
        super().__init__((size, size), both, both, ritz.at.problem.labels, sides.dtype)

    def _adjoint(self) -> "Covariance":
        return self

    @quietly
    def diagonal(self) -> Array:
        """The variances, as `standard_errors` finds them by default, but never simulated."""
        rows = np.arange(self.shape[0] // self._ritz.sides.k)
        variances: Array = np.square(self._ritz.deviations(rows, None, None))
        return variances.ravel(order="F")

    @quietly
    def toarray(self) -> Array:
        """The dense matrix, at a product for each column. `InputError` if it would not fit."""
        n = self.shape[0]
        if not fits(size := _COPIES * self.dtype.itemsize * n**2):
            raise InputError(
                f"the dense covariance of {n:,} unknowns needs {size / 1e9:,.1f} GB of memory. "
                "Use diagonal(), or multiply by the columns that you want"
            )
        groups = batches(np.arange(n), self._ritz.at.problem.rows.longest)
        matrix = np.hstack([self._matmat(unit_vectors(n, group)) for group in groups])
        return np.asarray((matrix + matrix.conj().T) / 2)


@quietly
def covariance(
    solution: Solution | Wrapping,
    *,
    absolute: bool | None = None,
    formula: Formula | None = None,
    clusters: Any = None,
) -> Covariance:
    """The covariance of x, to first order in the errors, as a symmetric operator.

    It is s² 𝒦 (ÂᵀΓ⁻¹Â) 𝒦, where Â = A + E, Γ is the covariance of the residuals, and 𝒦 inverts the
    objective's Hessian on null(C). For least squares that is s²(AᵀA)⁻¹ on null(C). A product costs
    two saddle-point solves. The operator also has `toarray()` and `diagonal()`. For several
    right-hand sides it acts on the stacked columns of X. For complex data it is E[ΔxΔxᴴ]. It
    allows for a loss, and for the uncertainty of a scatter. A penalty counts as prior knowledge:
    strength · LᵀL is added to ÂᵀΓ⁻¹Â, so that the bias of the penalty is allowed for on average.

    Parameters
    ----------
    solution
        A `Solution`, or a `Regression`, whose own choices are then the defaults.
    absolute
        Take the error sizes as true standard deviations, so that s² = 1. Unless the fit was told
        so, or has scatter, only their ratios count, and s² is `solution.variance_factor`.
    formula
        "sandwich", the default, is the one above. "classical" is s²(ÂᵀΓ⁻¹Â)⁻¹ on null(C), as in
        York, ODRPACK and ISO/TS 28037. They agree at low noise; at high noise that one is too
        small. Both trust the error model. "robust" is Huber and White's (HC1): it takes the middle
        from the residuals, whatever their variances, and needs many rows for each unknown.
    clusters
        A label for each row. Errors may be correlated in any way within a cluster. It implies
        "robust", and needs many clusters: G of them give intervals G − 1 degrees of freedom.

    Raises
    ------
    InputError
        The solution is nongeneric, or there are no degrees of freedom from which to find s².
    ConvergenceError
        An inner solve fell short, or rounding would leave fewer than four digits.

    Examples
    --------
    >>> from tlse_sparse import solve
    >>> solution = solve([[1], [1], [1], [1]], [1, 2, 3, 6], std_A=0)
    >>> (covariance(solution, absolute=True) @ [1]).round(12).tolist()
    [0.25]
    """
    options = options_of(solution, absolute, formula, clusters)
    return Covariance(_RitzCovariance(solution, options, exact=True))


@quietly
def standard_errors(
    solution: Solution | Wrapping | Solutions,
    components: Any = None,
    *,
    absolute: bool | None = None,
    formula: Formula | None = None,
    clusters: Any = None,
    exact: bool | None = None,
    rng: int | np.random.Generator | None = 0,
    callback: Callback | None = None,
) -> Array:
    """The roots of the diagonal of `covariance`, which has the formula and the failures.

    They are a vector for one right-hand side, even if b is a column, and else shaped like X.
    For the result of `solve_many` they are (m, n), with NaN for a problem that has none.
    A complex x lies within a disc of 1.731 of them, with a chance of 95%.

    Parameters
    ----------
    components
        Indices, a mask or a slice. By default, all.
    exact
        True finds them to rounding, by a solve for each or from a basis of null(C). False simulates
        200 errors of x, and returns an `EstimatedErrors` array, good to about 5%. None may also
        take selected entries of a sparse inverse, which must match solves to 4 digits on a sample.
        It simulates only if every exact route would be slow, and ten times slower.
    rng
        A seed or a Generator, for the simulation.
    callback
        Called with a `Progress` after each inner iteration. It may raise to stop the work.

    Examples
    --------
    >>> from tlse_sparse import solve
    >>> line = solve([[1, 0], [1, 1], [1, 2], [1, 3], [1, 4]], [1, 3, 4, 8, 9], std_A=0)
    >>> standard_errors(line).round(6).tolist()
    [0.616441, 0.251661]
    """
    exact, seed = inputs.optional_flag(exact, "exact"), inputs.seed(rng)
    callback = inputs.callback(callback)
    if isinstance(solution, Solutions):
        if clusters is not None or formula == "robust":
            raise InputError("the robust formula takes one solution at a time: pass result[i]")
        formula = formula or "sandwich"
        absolute = inputs.optional_flag(absolute, "absolute")
        found = _of_many(solution, bool(absolute), formula, callback)
        return found[:, chosen(components, found.shape[1])]
    options = options_of(solution, absolute, formula, clusters)
    plain = exact is not False and options.formula != "robust" and to_named(solution) is None
    known = known_of(solution) if plain else None
    if known is not None and (options.absolute or known.degrees_of_freedom > 0):
        factor = 1.0 if options.absolute else unwrapped(solution).variance_factor
        variances = known.variances[FORMULAS.index(options.formula)]
        return np.asarray(np.sqrt(factor * variances[chosen(components, len(variances))]))
    ritz = _RitzCovariance(solution, options, exact=exact is True, callback=callback)
    found = ritz.deviations(indices(components, ritz.at.problem), exact, inputs.generator(seed))
    return found[:, 0] if ritz.at.problem.k == 1 else found


def _of_many(
    solutions: Solutions, absolute: bool, formula: Formula, callback: Callback | None
) -> Array:
    column = FORMULAS.index(inputs.choice(formula, "formula", FORMULAS))
    variances, general = parts_of(solutions)
    noise = 1.0 if absolute else solutions.variance_factor[:, None]
    found: Array = np.sqrt(noise * variances[:, column])
    for i, one in general.items():
        with suppress(TLSEError):
            found[i] = standard_errors(one, absolute=absolute, formula=formula, callback=callback)
    return found
