"""How much of each row the fit absorbs.

With N the inverse of ÂᵀΓ⁻¹Â on null(C), and P = Γ⁻¹Â, these are the diagonals of ÂNPᵀ and PNPᵀ:
two columns, with an entry for each row. They stay where the rows are.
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
from .._base.monitor import Stalled
from .._rows.rows import Block, with_entries
from .._saddle.planner.market import Offer
from .._saddle.planner.reuse import solving_offers
from .._saddle.system import Saddle
from .._sensitivity.linearization import ROUNDING
from .routes import SAMPLES, basis_quotes, exactly
from .sandwich import ROUGH, Corrected, Sandwich, white_noise
from .selection import Selected, Selection

_AGREEMENT = 1e-6  # of a selected leverage with a solve: it is a share of 1, and is taken from 1
_ROUGHLY = 10 * ROUGH**2  # what the error of simulated solves leaves in a row that has no residual
_CHECKED = 8  # rows, drawn at random. The sum of all is checked too


class Leverages(NamedTuple):
    values: Any
    doubt: float = 1e-10  # a leverage this near 1 is 1: solves seldom keep more digits
    exact: bool = True


def _products(block: Block, U: Array, V: Array) -> Array:
    """For N = UVᵀ."""
    total = np.zeros((len(block.b), 2))
    for group in batches(np.arange(U.shape[1]), len(block.b)):
        image = block.image(U[:, group])
        left = block.influence(image)
        right = left if V is U else block.influence(block.image(V[:, group]))
        total += np.c_[dots(image.T, right.T), dots(left.T, right.T)]
    return total


def _by_basis(sandwich: Sandwich) -> Leverages | None:
    W = sandwich.roots()
    return None if W is None else Leverages(sandwich.rows.stack(_products, W, W, width=2))


def _by_solves(sandwich: Sandwich, system: Callable[[], Saddle]) -> Leverages | None:
    sandwich.system, rows, n = system(), sandwich.rows, len(sandwich.at.x)
    units = (unit_vectors(n, group) for group in batches(np.arange(n), rows.longest))
    parts = (rows.stack(_products, V, sandwich.system.inverse(V, ROUNDING), width=2) for V in units)
    return Leverages(sum(map(np.asarray, parts)))


def _influences(block: Block) -> tuple[Sparse, Sparse]:
    return (with_entries(block) if block.entries is None else block).influences()


def _pattern(block: Block) -> Sparse:
    image, P = map(abs, _influences(block))
    return scipy.sparse.csr_array((image + P).T @ P)


def _selected(block: Block, N: Selected) -> Array:
    image, P = _influences(block)
    return np.column_stack([N.forms(image, P), N.forms(P, P)])


def _units(block: Block, rows: Indices) -> Array:
    return np.asarray(np.equal.outer(np.arange(len(block.b)) + block.start, rows), float)


def _rows_of_P(block: Block, rows: Indices) -> Array:
    return block.backward(block.weigh(_units(block, rows)))


def _diagonal(block: Block, Y: Array, rows: Indices) -> Array:
    return dots(_units(block, rows), block.image(Y))


def _by_selection(selection: Selection) -> Leverages | None:
    sandwich, at = selection.sandwich, selection.sandwich.at
    (q, n), rows = sandwich.rows.shape, selection.rows
    try:
        if selection.hessian.apart[0]:  # a long row would need its whole square of N
            return None
        wanted = rows.sum(_pattern)
    except Stalled:
        return None
    some = np.sort(stream().choice(q, min(_CHECKED, q), replace=False))
    Y = sandwich.system.inverse(sandwich.rows.sum(_rows_of_P, some), ROUNDING)
    solved, free = sandwich.rows.sum(_diagonal, Y, some), n - at.system.nullspace.rank
    for N in selection.covariances(wanted):
        found = rows.stack(_selected, N, width=2)
        if at.a.any():  # those rows are A's, without the correction
            a = at.sides.widened(at.a)
            Na = sandwich.system.inverse(a, ROUNDING)
            found = found + sandwich.rows.stack(_of_correction, Na, a.T @ Na, width=2)
        close = np.allclose(np.asarray(found[some, 0]), solved, 0, _AGREEMENT)
        if close and abs(float(found[:, 0].sum()) - free) <= _AGREEMENT * np.sqrt(q * max(free, 1)):
            return Leverages(found, _AGREEMENT)
    return None


def _of_correction(block: Corrected, Na: Array, aNa: Array) -> Array:
    squares = block.inverse_diagonal()
    change = dots(block.R.T, (block.R @ aNa - 2 * multiply(block.A, Na)).T)
    return np.column_stack([change * squares, change * squares**2])


def _simulated(block: Block, Y: Array, seed: int) -> Array:
    """The sums for the part of white noise that is absorbed, and for the part that is left."""
    image = block.image(Y)
    absorbed = block.influence(image)
    left = block.weigh_back(gaussian(block.random(seed), len(image), Y.shape[1])) - absorbed
    pairs = (image, absorbed), (absorbed, absorbed), (left, left)
    return np.column_stack([dots(U.T, V.T) for U, V in pairs])


def inverse_diagonal(block: Block) -> Array:
    return block.inverse_diagonal()[:, None]


def simulated_leverages(sandwich: Sandwich, rng: np.random.Generator) -> Leverages:
    rows, total = sandwich.rows, np.zeros((sandwich.rows.shape[0], 3))
    for group in batches(np.arange(SAMPLES), rows.longest):
        seed = int(rng.integers(SEEDS))
        Y = sandwich.system.inverse(rows.sum(white_noise, seed, len(group)), ROUGH)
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


def leverages(sandwich: Sandwich, limit: float, *, to_rounding: bool) -> Leverages | None:
    """For a classical `Sandwich`, by the cheapest route, if that costs less than the limit."""
    system, n = sandwich.system, len(sandwich.at.x)
    if system.nullspace.trivial:
        return Leverages(np.zeros((sandwich.rows.shape[0], 2)))
    offers = [offer.then(partial(_by_solves, sandwich)) for offer in solving_offers(system, n)]
    offers.append(Offer("a basis of null(C)", basis_quotes(system), partial(_by_basis, sandwich)))
    if not to_rounding:
        selection = Selection(sandwich)
        offers.append(
            Offer("selected inversion", selection.quotes(), partial(_by_selection, selection))
        )
    return exactly("diagnostics", offers, limit)
