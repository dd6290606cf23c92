"""The leverages: how much of each row the fit absorbs.

With N the inverse of ÂᵀΓ⁻¹Â on null(C), and P = Γ⁻¹Â, these are the diagonals of ÂNPᵀ and PNPᵀ:
two columns, with an entry for each row. They stay where the rows are. The first is the diagonal of
a projection, so its sum is the dimension of null(C), and every route must pass that identity. For
that, the rows of a penalty have leverages too.

The routes are those of `routes`. A basis gives N = RRᵀ, solves give the columns of N or of NPᵀ, and
selected inversion gives N on the pattern that the diagonals need.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from .._base.arrays import TINY, Array, Indices, Sparse, batches, dots, multiply, unit_vectors
from .._base.failures import RouteFailed
from .._base.probes import SEEDS, gaussian, stream
from .._linalg.doubled import DoubleDouble, rounded
from .._rows.rows import Block, with_entries
from .._saddle import refined
from .._saddle.system import CertifiedSystem
from .._sensitivity.linearization import MIN_RTOL
from .routes import SAMPLES, exact_routes, exactly
from .sandwich import MAX_ERROR, SAMPLE_RTOL, Corrected, Root, Sandwich, too_few_digits
from .scores import white_noise
from .selection import ACCURACY_BUDGET, Selected, Selection

# Selected inversion is accepted if it is within this of solves on a sample, and so is `_sum_error`.
# It is absolute, and tight because a redundancy is 1 minus a leverage (empirical).
_AGREEMENT = 1e-6
_CHECKED = 8  # rows in that sample, at a solve each (empirical)
# The error bound of a simulated leverage near 1, where the solves' error enters squared. The factor
# is empirical.
_SIMULATED_ERROR = 10 * SAMPLE_RTOL**2
_MIN_ERROR = 1e-10  # every error bound ≥ this. Empirical: solves seldom keep more digits
# Solve for n columns, and not q rows, if ε · cond(J)² · cond(C) < this. Empirical: time or digits.
_MAX_COLUMN_ERROR = 1e-8
_REFINED_COST = 20  # of a refined solve, over that of a plain one (empirical)


class Leverages(NamedTuple):
    values: Any
    error_bound: float = _MIN_ERROR  # a leverage this near 1 is 1
    exact: bool = True


def _products(block: Block, U: Array, V: Array) -> Array:
    """The two diagonals for N = UVᵀ."""
    total = np.zeros((len(block.b), 2))
    for group in batches(np.arange(U.shape[1]), len(block.b)):
        image = block.image(U[:, group])
        left = block.apply_precision(image)
        right = left if V is U else block.apply_precision(block.image(V[:, group]))
        total += _diagonals(image, left, right)
    return total


def _diagonals(image: Array, left: Array, right: Array) -> Array:
    return np.column_stack([dots(image.T, right.T), dots(left.T, right.T)])


def _of_root(block: Block, root: Root) -> Array:
    if root.T is None:
        W = rounded(root.W)
        return _products(block, W, W)
    P = block.apply_precision(image := refined.image(block, root.W) @ root.T)
    return _diagonals(image, P, P)


def _by_basis(sandwich: Sandwich) -> Leverages | None:
    """Sums of squares, which lose no digits."""
    root = sandwich.root()
    return None if root is None else Leverages(sandwich.rows.stack(_of_root, root, width=2))


def _by_columns(sandwich: Sandwich) -> Leverages:
    """A solve for each column of N. The sums over them cancel, and lose digits as cond(J)²."""
    system, rows, n = sandwich.system, sandwich.rows, len(sandwich.at.x)
    units = (unit_vectors(n, group) for group in batches(np.arange(n), rows.longest))
    parts = (rows.stack(_products, V, system.inverse(V, MIN_RTOL), width=2) for V in units)
    return Leverages(sum(map(np.asarray, parts)), _error_bound(system, 2))


def _by_rows(sandwich: Sandwich) -> Leverages:
    """A solve for each row of P, which loses digits only as cond(J)."""
    groups = batches(np.arange(sandwich.rows.shape[0]), sandwich.rows.longest)
    found = np.vstack([_of_rows(sandwich, group) for group in groups])
    return Leverages(found, _error_bound(sandwich.system, 1))


def _of_rows(sandwich: Sandwich, some: Indices) -> Array:
    Y = sandwich.inverse(sandwich.rows.sum(_rows_of_P, some))
    return sandwich.rows.sum(_picked, Y, some)


def _error_bound(system: CertifiedSystem, power: int) -> float:
    """About the rounding of a route that loses digits as this power of cond(J)."""
    rounding = system.rows.precision * refined.condition_of(system) ** power
    return max(rounding * system.nullspace.condition, _MIN_ERROR)


def _image_and_precision(block: Block) -> tuple[Sparse, Sparse]:
    return with_entries(block).image_and_precision()


def _pattern(block: Block) -> Sparse:
    image, P = map(abs, _image_and_precision(block))
    return scipy.sparse.csr_array((image + P).T @ P)


def _selected(block: Block, N: Selected) -> Array:
    image, P = _image_and_precision(block)
    first = N.forms(image, P)
    # Without correlations, P is the image with its rows scaled.
    second = N.forms(P, P) if block.correlated else first * block.inverse_diagonal()
    return np.column_stack([first, second])


def _units(block: Block, rows: Indices) -> Array:
    return np.asarray(np.equal.outer(np.arange(len(block.b)) + block.start, rows), float)


def _rows_of_P(block: Block, rows: Indices) -> Array:
    return block.backward(block.whiten(_units(block, rows)))


def residual_precision(sandwich: Sandwich) -> Array:
    """The whole of Q = Γ⁻¹ − PNPᵀ, for a few rows."""
    every = np.arange((rows := sandwich.rows.observed).shape[0])
    Y = sandwich.inverse(rows.sum(_rows_of_P, every))
    return np.asarray(rows.stack(_left_over, Y, every, width=len(every)))


def _left_over(block: Block, Y: Array | DoubleDouble, rows: Indices) -> Array:
    return block.apply_precision(_units(block, rows) - refined.image(block, Y))


def _picked(block: Block, Y: Array | DoubleDouble, rows: Indices) -> Array:
    """From Y = NPᵀ in these rows' columns."""
    units, image = _units(block, rows), refined.image(block, Y)
    return np.column_stack([dots(units, image), dots(units, block.apply_precision(image))])


def _by_selection(selection: Selection) -> Leverages | None:
    sandwich, at = selection.sandwich, selection.sandwich.at
    q, rows = sandwich.rows.shape[0], sandwich.system.rows
    try:
        if selection.hessian.apart[0]:  # a long row would need its whole square of N
            return None
        wanted = rows.sum(_pattern)
    except RouteFailed:
        return None
    some = np.sort(stream().choice(q, min(_CHECKED, q), replace=False))
    solved = _of_rows(sandwich, some)[:, 0]
    for N in selection.covariances(wanted):
        found = rows.stack(_selected, N, width=2)
        if at.a.any():  # those rows are A's, without the correction
            a = at.sides.widened(at.a)
            Na = sandwich.system.inverse(a, MIN_RTOL)
            found = found + sandwich.rows.stack(_of_correction, Na, a.T @ Na, width=2)
        close = np.allclose(np.asarray(found[some, 0]), solved, 0, _AGREEMENT)
        if close and _sum_error(sandwich, found) <= _AGREEMENT:
            return Leverages(found, _AGREEMENT)
    return None


def _of_correction(block: Corrected, Na: Array, aNa: Array) -> Array:
    """What the term −Raᵀ of Â adds to the two diagonals."""
    squares = block.inverse_diagonal()
    change = dots(block.R.T, (block.R @ aNa - 2 * multiply(block.A, Na)).T)
    return np.column_stack([change * squares, change * squares**2])


def _sample_sums(block: Block, Y: Array, seed: int) -> Array:
    """The sums for the part of white noise that is absorbed, and for the part that is left."""
    image = block.image(Y)
    absorbed = block.apply_precision(image)
    left = block.whiten_transposed(gaussian(block.random(seed), len(image), Y.shape[1])) - absorbed
    pairs = (image, absorbed), (absorbed, absorbed), (left, left)
    return np.column_stack([dots(U.T, V.T) for U, V in pairs])


def precision_diagonal(block: Block) -> Array:
    """That of Γ⁻¹, as a column."""
    return block.inverse_diagonal()[:, None]


def simulated(sandwich: Sandwich, rng: np.random.Generator) -> Leverages:
    """From fits to white noise."""
    rows, total = sandwich.rows, np.zeros((sandwich.rows.shape[0], 3))
    for group in batches(np.arange(SAMPLES), rows.longest):
        seed = int(rng.integers(SEEDS))
        Y = sandwich.unrefined_inverse(rows.sum(white_noise, seed, len(group)))
        total += np.asarray(rows.stack(_sample_sums, Y, seed, width=3))
    # The two parts make up a known whole, which keeps a leverage near 0 or 1 accurate.
    whole = np.asarray(rows.stack(precision_diagonal, width=1))
    values = total[:, :2] * whole / np.maximum(total[:, 1:2] + total[:, 2:], TINY)
    return Leverages(values, _SIMULATED_ERROR, exact=False)


def averaged(sandwich: Sandwich) -> Leverages:
    """As if all rows were alike, which costs nothing."""
    problem = sandwich.at.problem
    freedom = sandwich.at.minimum.degrees_of_freedom * problem.sides.width / problem.k
    share = 1 - freedom / problem.observations
    precision = sandwich.rows.stack(precision_diagonal, width=1)
    return Leverages(share * (precision * [0, 1] + [1, 0]), exact=False)


def _sum_error(sandwich: Sandwich, values: Any) -> float:
    """The error of a typical leverage, as far as their sum shows it."""
    q, n = sandwich.rows.shape
    free = n - sandwich.system.nullspace.rank
    return abs(float(values[:, 0].sum()) - free) / float(np.sqrt(q * max(free, 1)))


def _checked(sandwich: Sandwich, route: Callable[[], Leverages | None]) -> Leverages | None:
    if (found := route()) is None:
        return None
    if not (error := _sum_error(sandwich, found.values)) <= MAX_ERROR:
        return None
    return found._replace(error_bound=min(max(found.error_bound, error), MAX_ERROR))


def leverages(sandwich: Sandwich, limit: float, *, to_rounding: bool) -> Leverages | None:
    """For a classical `Sandwich`, by the cheapest route, if that costs less than the limit."""
    system, (q, n) = sandwich.system, sandwich.rows.shape
    if system.nullspace.trivial:
        return Leverages(np.zeros((q, 2)))
    by_columns = _error_bound(system, 2) < _MAX_COLUMN_ERROR
    count = (n if by_columns else q) * (_REFINED_COST if sandwich.refining else 1)
    by_solves = partial(_by_columns if by_columns else _by_rows, sandwich)
    by_selection = None if to_rounding else _by_selection
    routes = exact_routes(sandwich, count, partial(_by_basis, sandwich), by_solves, by_selection)
    routes = [route.then(partial(_checked, sandwich)) for route in routes]
    # Solves with the rows still lose digits as cond(J), and a basis that is refined loses none.
    budget = min(ACCURACY_BUDGET, limit) * sandwich.refining
    found = exactly("diagnostics", routes[:1], budget) or exactly("diagnostics", routes, limit)
    if found is None and limit == np.inf:
        raise too_few_digits(system)
    return found
