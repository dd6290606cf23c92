"""Bounds and inequalities, as one validated system Kx ≤ h."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from .._base.arrays import TINY, Array, Indices, Sparse
from .._base.errors import InconsistentConstraintsError, InputError, listed, warn
from .._base.sparse import no_rows
from . import inputs
from .labels import LIKE_X, Labels, Layout
from .problem import Problem


@dataclass(frozen=True, eq=False)
class Active:
    """The bounds and inequalities that hold with equality at x, and what each is worth.

    The multipliers μ are not negative, and Aᵀr + Cᵀλ + Gᵀμ_rows − μ_lower + μ_upper = σ²x. They are
    not unique if active rows are dependent.

    Attributes
    ----------
    lower, upper
        Masks of the unknowns that lie on their bounds.
    rows
        A mask of the rows of G.
    lower_multipliers, upper_multipliers, row_multipliers
        Beside them, and 0 where inactive.
    smooth
        False if an active one has a multiplier of 0 and matters. Then x has a kink as a function of
        the data, and its sensitivity describes only the side on which that one holds.
    """

    lower: np.ndarray
    upper: np.ndarray
    rows: np.ndarray
    lower_multipliers: Array
    upper_multipliers: Array
    row_multipliers: Array
    smooth: bool = True

    @staticmethod
    def none(n: int, rows: int = 0) -> "Active":
        masks = np.zeros(n, bool), np.zeros(n, bool), np.zeros(rows, bool)
        return Active(*masks, np.zeros(n), np.zeros(n), np.zeros(rows))


@dataclass(frozen=True)
class Polytope:
    """K holds the rows of G that can bind, then the lower bounds, then the upper ones.

    An unknown whose bounds are equal is `fixed`, and has no row.
    """

    K: Sparse
    h: Array
    places: tuple[Indices, Indices, Indices]  # of those rows: in G, and in x
    count: int  # the rows of G
    fixed: Indices
    limits: tuple[Array, Array]

    def split(self, values: np.ndarray) -> list[np.ndarray]:
        """From one value for each row of K to arrays for G, the lower and the upper bounds."""
        n, edges = self.K.shape[1], np.cumsum([len(part) for part in self.places[:2]])
        arrays = [np.zeros(length, values.dtype) for length in (self.count, n, n)]
        for array, places, part in zip(arrays, self.places, np.split(values, edges), strict=True):
            array[places] = part
        return arrays

    def active(self, mask: np.ndarray, multipliers: Array, of_fixed: Array, smooth: bool) -> Active:
        """`of_fixed` are the multipliers of the fixed unknowns, which may have either sign."""
        (rows, lower, upper), (of_rows, of_lower, of_upper) = map(self.split, (mask, multipliers))
        lower[self.fixed] = upper[self.fixed] = True
        of_lower[self.fixed], of_upper[self.fixed] = np.maximum([-of_fixed, of_fixed], 0)
        return Active(lower, upper, rows, of_lower, of_upper, of_rows, smooth)

    def conflict(self, p: int, equalities: Indices, mask: np.ndarray) -> Exception:
        """The error for these rows of K, and these of C with the fixed unknowns after its p."""
        rows, lower, upper = (np.flatnonzero(part) for part in self.split(mask))
        of_C, fixed = equalities[equalities < p], self.fixed[equalities[equalities >= p] - p]
        kinds = (
            ("rows {} of C", "{}", of_C),
            ("rows {} of G", "{}", rows),
            ("the lower bound of {}", "x[{}]", lower),
            ("the upper bound of {}", "x[{}]", upper),
            ("the equal bounds of {}", "x[{}]", fixed),
        )
        parts = [text.format(listed(some, form)) for text, form, some in kinds if len(some)]
        return InconsistentConstraintsError(
            f"the constraints are inconsistent: no x satisfies {' and '.join(parts)} (counted from "
            "0). Relax or drop one of them",
            (*of_C.tolist(), *(p + rows).tolist()),
            tuple(np.unique(np.r_[lower, upper, fixed]).tolist()),
        )


def make_polytope(bounds: Any, inequalities: Any, problem: Problem) -> Polytope:
    n, p, labels = problem.n, len(problem.d), problem.labels
    (lower, upper), (G, h) = _bounds(bounds, n, labels), _inequalities(inequalities, n, labels)
    if (crossed := (lower > upper) | (lower == np.inf) | (upper == -np.inf)).any():
        j = int(np.argmax(crossed))
        raise InconsistentConstraintsError(
            f"the bounds are inconsistent: no x[{j}] lies from {lower[j]:g} up to {upper[j]:g}",
            unknowns=tuple(np.flatnonzero(crossed).tolist()),
        )
    empty = np.diff(G.indptr) == 0
    if (impossible := (h == -np.inf) | (empty & (h < 0))).any():
        i = int(np.argmax(impossible))
        raise InconsistentConstraintsError(
            f"the constraints are inconsistent: no x brings row {i} of G (counted from 0) down to "
            f"its entry of h, {h[i]:g}",
            tuple((p + np.flatnonzero(impossible)).tolist()),
        )
    free = lower < upper
    rows = np.flatnonzero((h < np.inf) & ~empty)
    below, above = np.flatnonzero(free & (lower > -np.inf)), np.flatnonzero(free & (upper < np.inf))
    identity = scipy.sparse.eye_array(n, format="csr")
    K = scipy.sparse.vstack([G[rows], -identity[below], identity[above]], format="csr")
    sides = np.concatenate([h[rows], -lower[below], upper[above]])
    return Polytope(K, sides, (rows, below, above), len(h), np.flatnonzero(~free), (lower, upper))


def _pair(given: Any, name: str, form: str) -> tuple[Any, Any]:
    if not inputs.is_pair(given):
        raise InputError(f"{name} must be a pair {form}")
    return given[0], given[1]


def _limits(given: Any, name: str, count: int, noun: str) -> Array:
    """A number or a vector, in which infinities are allowed."""
    values = inputs.array(given, name, gaps=True)
    if np.isnan(values).any():
        raise InputError(f"{name} holds a NaN or a missing value; an infinity stands for no limit")
    if values.shape not in ((), (1,), (count,), (count, 1)):
        raise inputs.wrong_length(name, count, noun, values.shape)
    return np.broadcast_to(values.ravel(), count).copy()


def _bounds(bounds: Any, n: int, labels: Labels) -> tuple[Array, Array]:
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        bounds = bounds.lb, bounds.ub
    ends = []
    form = "(lower, upper), each a number or a vector, and not a pair for each unknown"
    pair = (None, None) if bounds is None else _pair(bounds, "bounds", form)
    names = "the lower bound", "the upper bound"
    for given, name, infinite in zip(pair, names, (-np.inf, np.inf), strict=True):
        if isinstance(given, list | tuple):
            given = [infinite if limit is None else limit for limit in given]
        ends.append(_limits(infinite if given is None else given, name, n, "unknowns"))
        labels = labels.matched(name, _finite(given), LIKE_X)
    if n == 2 and _may_be_by_unknown(bounds):
        lower, upper = (f"({end[0]:g}, {end[1]:g})" for end in ends)
        warn(
            f"bounds is ambiguous with two unknowns. It is read as lower = {lower} and upper = "
            f"{upper}, and not as one (min, max) pair for each unknown. To say which you mean, "
            "write bounds=([lower0, lower1], [upper0, upper1]), or use scipy.optimize.Bounds"
        )
    return ends[0], ends[1]


def _may_be_by_unknown(bounds: Any) -> bool:
    """Whether two pairs could be meant as `scipy.optimize.minimize` reads them, and then differ.

    A tuple of lists, or any pair of vectors, is taken for the form that `solve` documents.
    """
    pairs = bounds.tolist() if isinstance(bounds, np.ndarray) else bounds or ()
    forms = tuple if isinstance(pairs, tuple) else (tuple, list)
    if not (pairs and all(isinstance(pair, forms) and np.shape(pair) == (2,) for pair in pairs)):
        return False
    (low, high), (other_low, other_high) = (
        (-np.inf if least is None else float(least), np.inf if most is None else float(most))
        for least, most in pairs
    )
    return low < high and other_low < other_high and high != other_low


def _finite(given: Any) -> Any:
    """Labels are matched on finite values."""
    return given.astype(float).clip(-1 / TINY, 1 / TINY) if hasattr(type(given), "iloc") else None


def _inequalities(inequalities: Any, n: int, labels: Labels) -> tuple[Sparse, Array]:
    if inequalities is None:
        return no_rows(n), np.zeros(0)
    given, sides = _pair(inequalities, "inequalities", "(G, h), for Gx ≤ h")
    inputs.require_entries(given, "G")
    nothing = isinstance(given, list | tuple) and not given
    G = no_rows(n) if nothing else inputs.matrix(given, "G", one_row=True)
    if G.shape[1] != n:
        raise InputError(f"G must have A's {n} columns, but has shape {G.shape}")
    h = _limits(sides, "h", G.shape[0], "rows of G")
    labels = labels.matched("G", given, Layout(("inequalities", "unknowns"), "unknowns"))
    labels.matched("h", _finite(sides), Layout(("inequalities", ""), "inequalities"))
    return G, h
