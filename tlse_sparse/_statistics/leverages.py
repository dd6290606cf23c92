"""How much of each row the fit absorbs.

With N the inverse of ÂᵀΓ⁻¹Â on null(C), and P = Γ⁻¹Â, these are the diagonals of ÂNPᵀ and PNPᵀ:
two columns, with an entry for each row. They stay where the rows are. The first is the diagonal of
a projection, so its sum is the dimension of null(C), and every route must pass that identity.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from .._base.arrays import (
    SEEDS,
    TINY,
    Array,
    Indices,
    Sparse,
    batches,
    dots,
    gaussian,
    multiply,
    stream,
    unit_vectors,
)
from .._base.failures import RouteFailed
from .._linalg.doubled import DoubleDouble, rounded
from .._rows.rows import Block, with_entries
from .._saddle import refined
from .._saddle.planner.candidates import Candidate
from .._saddle.planner.many_solves import ways_to_solve
from .._saddle.system import CertifiedSystem
from .._sensitivity.linearization import ROUNDING
from .routes import SAMPLES, basis_estimates, exactly
from .sandwich import LEAST_ACCURACY, ROUGH, Corrected, Root, Sandwich, swamped, white_noise
from .selection import PREMIUM, Selected, Selection

_AGREEMENT = 1e-6  # of a selected leverage with a solve: it is a share of 1, and is taken from 1
_ROUGHLY = 10 * ROUGH**2  # what the error of simulated solves leaves in a row that has no residual
_SOLVED = 1e-10  # solves seldom keep more digits
_SQUARED = 1e-8  # the rounding up to which cond(J)² is worth the fewer solves
_REFINED = 20  # the cost of a refined solve, over that of a plain one, roughly
_CHECKED = 8  # rows, drawn at random. The sum of all is checked too


class Leverages(NamedTuple):
    values: Any
    doubt: float = _SOLVED  # a leverage this near 1 is 1
    exact: bool = True


def _products(block: Block, U: Array | DoubleDouble, V: Array | DoubleDouble, count: int) -> Array:
    """For N = UVᵀ, where both have so many columns."""
    total = np.zeros((len(block.b), 2))
    for group in batches(np.arange(count), len(block.b)):
        image = refined.image(block, U[:, group])
        left = block.apply_precision(image)
        right = left if V is U else block.apply_precision(refined.image(block, V[:, group]))
        total += _diagonals(image, left, right)
    return total


def _diagonals(image: Array, left: Array, right: Array) -> Array:
    return np.column_stack([dots(image.T, right.T), dots(left.T, right.T)])


def _of_root(block: Block, root: Root) -> Array:
    if root.T is None:
        return _products(block, root.W, root.W, rounded(root.W).shape[1])
    P = block.apply_precision(image := refined.image(block, root.W) @ root.T)
    return _diagonals(image, P, P)


def _by_basis(sandwich: Sandwich) -> Leverages | None:
    """Sums of squares, which lose no digits."""
    root = sandwich.root()
    return None if root is None else Leverages(sandwich.rows.stack(_of_root, root, width=2))


def _by_columns(sandwich: Sandwich, system: Callable[[], CertifiedSystem]) -> Leverages:
    """A solve for each column of N. The sums over them cancel, and lose digits as cond(J)²."""
    sandwich.system, rows, n = system(), sandwich.rows, len(sandwich.at.x)
    units = (unit_vectors(n, group) for group in batches(np.arange(n), rows.longest))
    parts = (
        rows.stack(_products, V, sandwich.system.inverse(V, ROUNDING), V.shape[1], width=2)
        for V in units
    )
    return Leverages(sum(map(np.asarray, parts)), _doubt(sandwich.system, 2))


def _by_rows(sandwich: Sandwich, system: Callable[[], CertifiedSystem]) -> Leverages:
    """A solve for each row of P, which loses digits only as cond(J)."""
    sandwich.system, rows = system(), sandwich.rows
    groups = batches(np.arange(rows.shape[0]), rows.longest)
    found = np.vstack([_of_rows(sandwich, group) for group in groups])
    return Leverages(found, _doubt(sandwich.system, 1))


def _of_rows(sandwich: Sandwich, some: Indices) -> Array:
    Y = sandwich.inverse(sandwich.rows.sum(_rows_of_P, some), ROUNDING)
    return sandwich.rows.sum(_picked, Y, some)


def _doubt(system: CertifiedSystem, power: int) -> float:
    """About the rounding of a route that loses digits as this power of cond(J)."""
    rounding = system.rows.precision * refined.condition_of(system) ** power
    return max(rounding * system.nullspace.condition, _SOLVED)


def _influences(block: Block) -> tuple[Sparse, Sparse]:
    return (with_entries(block) if block.entries is None else block).image_and_precision()


def _pattern(block: Block) -> Sparse:
    image, P = map(abs, _influences(block))
    return scipy.sparse.csr_array((image + P).T @ P)


def _selected(block: Block, N: Selected) -> Array:
    image, P = _influences(block)
    return np.column_stack([N.forms(image, P), N.forms(P, P)])


def _units(block: Block, rows: Indices) -> Array:
    return np.asarray(np.equal.outer(np.arange(len(block.b)) + block.start, rows), float)


def _rows_of_P(block: Block, rows: Indices) -> Array:
    return block.backward(block.whiten(_units(block, rows)))


def _picked(block: Block, Y: Array | DoubleDouble, rows: Indices) -> Array:
    """From Y = NPᵀ in these rows' columns."""
    units, image = _units(block, rows), refined.image(block, Y)
    return np.column_stack([dots(units, image), dots(units, block.apply_precision(image))])


def _by_selection(selection: Selection) -> Leverages | None:
    sandwich, at = selection.sandwich, selection.sandwich.at
    q, rows = sandwich.rows.shape[0], selection.rows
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
            Na = sandwich.system.inverse(a, ROUNDING)
            found = found + sandwich.rows.stack(_of_correction, Na, a.T @ Na, width=2)
        close = np.allclose(np.asarray(found[some, 0]), solved, 0, _AGREEMENT)
        if close and _misfit(sandwich, found) <= _AGREEMENT:
            return Leverages(found, _AGREEMENT)
    return None


def _of_correction(block: Corrected, Na: Array, aNa: Array) -> Array:
    squares = block.inverse_diagonal()
    change = dots(block.R.T, (block.R @ aNa - 2 * multiply(block.A, Na)).T)
    return np.column_stack([change * squares, change * squares**2])


def _simulated(block: Block, Y: Array, seed: int) -> Array:
    """The sums for the part of white noise that is absorbed, and for the part that is left."""
    image = block.image(Y)
    absorbed = block.apply_precision(image)
    left = block.whiten_transposed(gaussian(block.random(seed), len(image), Y.shape[1])) - absorbed
    pairs = (image, absorbed), (absorbed, absorbed), (left, left)
    return np.column_stack([dots(U.T, V.T) for U, V in pairs])


def inverse_diagonal(block: Block) -> Array:
    return block.inverse_diagonal()[:, None]


def simulated_leverages(sandwich: Sandwich, rng: np.random.Generator) -> Leverages:
    rows, total = sandwich.rows, np.zeros((sandwich.rows.shape[0], 3))
    for group in batches(np.arange(SAMPLES), rows.longest):
        seed = int(rng.integers(SEEDS))
        Y = sandwich.rough_inverse(rows.sum(white_noise, seed, len(group)), ROUGH)
        total += np.asarray(rows.stack(_simulated, Y, seed, width=3))
    # The two parts make up a known whole, which keeps a leverage near 0 or 1 accurate.
    whole = np.asarray(rows.stack(inverse_diagonal, width=1))
    return Leverages(
        total[:, :2] * whole / np.maximum(total[:, 1:2] + total[:, 2:], TINY), _ROUGHLY, False
    )


def average_leverages(sandwich: Sandwich) -> Leverages:
    """As if all rows were alike, which costs nothing."""
    problem = sandwich.at.problem
    share = (problem.n - sandwich.system.nullspace.rank) / problem.observations
    whole = sandwich.rows.stack(inverse_diagonal, width=1)
    return Leverages(share * (whole * [0, 1] + [1, 0]), exact=False)


def _misfit(sandwich: Sandwich, values: Any) -> float:
    """The error of a typical leverage, as far as their sum shows it."""
    q, n = sandwich.rows.shape
    free = n - sandwich.system.nullspace.rank
    return abs(float(values[:, 0].sum()) - free) / float(np.sqrt(q * max(free, 1)))


def _checked(sandwich: Sandwich, route: Callable[[], Leverages | None]) -> Leverages | None:
    if (found := route()) is None:
        return None
    if not (misfit := _misfit(sandwich, found.values)) <= LEAST_ACCURACY:
        return None
    return found._replace(doubt=min(max(found.doubt, misfit), LEAST_ACCURACY))


def leverages(sandwich: Sandwich, limit: float, *, to_rounding: bool) -> Leverages | None:
    """For a classical `Sandwich`, by the cheapest route, if that costs less than the limit."""
    system, (q, n) = sandwich.system, sandwich.rows.shape
    if system.nullspace.trivial:
        return Leverages(np.zeros((q, 2)))
    by_solves, count = (_by_columns, n) if _doubt(system, 2) < _SQUARED else (_by_rows, q)
    count *= _REFINED if sandwich.refining else 1
    candidates = [
        Candidate("a basis of null(C)", basis_estimates(system), partial(_by_basis, sandwich))
    ]
    candidates += [
        candidate.then(partial(by_solves, sandwich)) for candidate in ways_to_solve(system, count)
    ]
    if not to_rounding:
        selection = Selection(sandwich)
        candidates.append(
            Candidate(
                "selected inversion", selection.estimates(), partial(_by_selection, selection)
            )
        )
    candidates = [candidate.then(partial(_checked, sandwich)) for candidate in candidates]
    # Solves with the rows still lose digits as cond(J), and a basis that is refined loses none.
    premium = min(PREMIUM, limit) * sandwich.refining
    found = exactly("diagnostics", candidates[:1], premium) or exactly(
        "diagnostics", candidates, limit
    )
    if found is None and limit == np.inf:
        raise swamped(system)
    return found
