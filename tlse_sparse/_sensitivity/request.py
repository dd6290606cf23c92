"""What a condition function was asked, validated once.

`make_request` also decides between an exact number and an estimate, checks that the derivative has
enough digits, and prepares the system for the solves to come.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array, Indices
from .._base.errors import InputError
from .._base.failures import Stalled, reporting_stalls
from .._base.probes import SEEDS
from .._base.values import require_unmasked
from .._problem import inputs
from .._problem.labels import LIKE_X
from .._problem.problem import Problem
from .._saddle.preconditioners.base import Strength
from .._solution import Estimate, Solution, minimum_of, require_own_unknowns
from .adjoint_identity import require_digits
from .linearization import Linearization

# These are empirical, and count work as `Rows.work` does: about the stored entries of one step.
# By default a result is exact if components · work ≤ this, which takes a few tenths of a second.
# Callers rely on where that is, so it does not follow the planner's costs.
_EXACT_WORK = 2e7
_REMOTE_WORK = 1e6  # added to that work on a cluster, where a pass is slow however small
_UNFACTORED = 10  # multiplies it for an operator with a weak preconditioner, which takes more steps
# With components ≤ the first and work ≤ the second, it is always exact: an estimate saves nothing.
_FEW, _SMALL_WORK = 16, 100_000
# With work ≤ the first and n ≤ the second, a step is mostly the interpreter's time: it is "cheap".
_CHEAP_WORK, _CHEAP_UNKNOWNS = 80_000, 1500


class Amounts(NamedTuple):
    """A number for each part of the data."""

    A: float
    b: float
    C: float
    d: float


@dataclass(frozen=True)
class Request:
    at: Linearization
    components: Indices  # of vec(X)
    perturb: Amounts
    exact: bool
    cheap: bool  # the problem is so small that an estimate can afford to be thorough
    rtol: float
    seed: int

    @property
    def x(self) -> Array:
        """The magnitudes of those components."""
        return np.asarray(np.abs(self.at.sides.entries(self.at.x)[:, 0].take(self.components)))

    @property
    def reals(self) -> Indices:
        """The components in the real form of vec(X)."""
        width = self.at.sides.width
        return (width * self.components[:, None] + np.arange(width)).ravel()

    @property
    def key(self) -> tuple[Any, ...]:
        """What a cached result depends on, apart from its own arguments."""
        every = len(self.components) * self.at.sides.width == self.at.x.size
        return every or self.components.tobytes(), self.exact, self.rtol, self.seed

    def index_of(self, entry: int) -> int | tuple[int, int]:
        """From a place in vec(X) to an index of the caller's x."""
        side, unknown = divmod(int(entry), self.at.problem.n // self.at.sides.width)
        return unknown if self.at.sides.k == 1 else (unknown, side)


def estimate(request: Request, compute: Callable[[], Array], *, bound: bool = False) -> Estimate:
    """Run a computation that gives a lower end, a value and an upper end."""
    with reporting_stalls("the condition number"):
        lower, value, upper = ends = compute().tolist()
        if np.isnan(ends).any():
            raise Stalled("it overflowed")
    return Estimate(value, request.exact, lower, upper, request.at.solves, bound)


def make_request(
    solution: Solution,
    components: Any,
    perturb: Any,
    exact: bool | None,
    rtol: float,
    rng: Any,
    callback: Any,
) -> Request:
    inputs.optional_flag(exact, "exact")
    require_own_unknowns(solution)
    rtol, generator = inputs.number(rtol, "rtol", 0, 1), inputs.generator(rng)
    seed = int(rng) if isinstance(rng, Integral) else int(generator.integers(SEEDS))
    at = Linearization(minimum_of(solution), inputs.callback(callback))
    n, work = at.problem.n // at.sides.width, at.problem.rows.work * at.sides.k
    some = np.arange(n) if components is None else np.unique(indices(components, at.problem))
    if at.sides.k > 1:
        some = (n * np.arange(at.sides.k)[:, None] + some).ravel()
    if exact is None:
        each = work + _REMOTE_WORK * at.problem.rows.remote
        slow = at.problem.rows.entries is None and at.system.preconditioner.strength < Strength.BAND
        exact = len(some) * each * (_UNFACTORED if slow else 1) <= _EXACT_WORK
    exact = bool(exact or (len(some) <= _FEW and work <= _SMALL_WORK))
    cheap, sizes = work <= _CHEAP_WORK and n <= _CHEAP_UNKNOWNS, amounts(perturb)
    require_digits(at)
    if exact:
        at.expect(len(some) * at.sides.k * at.sides.width)
    else:
        at.use_gram()
    return Request(at, some, sizes, exact, cheap, rtol, seed)


def chosen(components: Any, n: int) -> Indices:
    """Of n components, as NumPy would index them."""
    if components is None:
        return np.arange(n)
    require_unmasked(components, "components")
    try:
        index = components if isinstance(components, slice) else np.asarray(components)
        index = index if getattr(index, "size", 1) else slice(0)  # an empty list has no integers
        found: Indices = np.atleast_1d(np.arange(n)[index])
    except (IndexError, TypeError, ValueError) as error:
        raise InputError(f"components must index the {n} unknowns: {error}") from None
    if found.ndim != 1 or not len(found):
        raise InputError("components must name one unknown or more, in a flat list")
    return found


def indices(components: Any, problem: Problem) -> Indices:
    """Components of x. The labels of a mask must be those of the unknowns."""
    found = chosen(components, problem.n // problem.sides.width)
    if not isinstance(components, slice | None) and np.asarray(components).dtype == bool:
        problem.labels.matched("components", components, LIKE_X)
    return found


def amounts(given: Any, name: str = "perturb") -> Amounts:
    """From letters such as "Ab", or a mapping from letters to numbers. The rest are 0."""
    if isinstance(given, str | list | tuple | set):
        given = dict.fromkeys(given, 1.0)
        if given and set(given) <= set(Amounts._fields):
            return Amounts(*(given.get(part, 0.0) for part in Amounts._fields))
    if not isinstance(given, Mapping) or not set(given) <= set(Amounts._fields):
        raise InputError(f"{name} must name some of A, b, C and d, as in 'Ab' or {{'A': 1}}")
    named = [0 if given.get(part) is None else given[part] for part in Amounts._fields]
    values = inputs.array(named, name).tolist()
    if not any(values):
        raise InputError(f"{name} leaves all of the data exact")
    return Amounts(*(inputs.number(value, name) if value else 0.0 for value in values))
