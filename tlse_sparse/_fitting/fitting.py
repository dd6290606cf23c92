"""A piecewise fit as a problem for `solve`: with its joins as constraints, or in B-splines."""

from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse
import scipy.special

from .._base.arrays import Array, Sparse
from .._base.errors import (
    ConvergenceError,
    InconsistentConstraintsError,
    InputError,
    NongenericError,
    TLSEError,
)
from .._base.errstate import quietly
from .._problem.call import PENALTY_KEYWORD
from .._problem.penalty import Smoothing
from .._saddle.nullspace.factored import factored
from .._saddle.nullspace.scaled import ScaledRows
from .._solution import Solution, call_of, minimum_of
from .._solve.solve import DEFAULTS, solve_silently
from .b_splines import MAX_DEGREE, BSplines
from .basis import Basis
from .shapes import Shape

_WORST_JOINTS = 1e11  # a condition that leaves the curve about five digits
_DOUBTFUL = 1e-2 * _WORST_JOINTS  # in the solver's units, which may flatter it that much
# The joins are firm if (the widest piece / the narrowest) ** smoothness ≤ this. Empirical: they
# fail from about 10¹².
_EVEN = 1e8
_WELL_POSED = 1e-8  # an error in working precision that leaves the other basis room to be worse
# In B-splines, rounding gives a straight line some curvature. A penalty whose rows outweigh those
# of the data by more than this would act on it, and move the eighth digit (empirical).
_HEAVIEST = 1e10
# Options that give the same fit in any basis, to rounding.
_OF_ROWS = {"std_A", "std_b", "weights", "absolute", "rtol", "rng"}


@dataclass(frozen=True)
class Fitting:
    t: Array
    y: Array
    seen: Array  # the t that have any weight
    basis: Basis
    smoothness: int
    wanted: Shape
    conditions: list[tuple[Array, Array]]  # the places and the values of f, and of f′
    options: dict[str, Any]  # for `solve`
    penalty: Smoothing | None = None  # on the curvature. Its L is left to the basis

    def detached(self, solution: Solution) -> "Fitting":
        """Safe from changes to the caller's arrays, and with the smoothing that a solve chose."""
        options = {n: own if n == "callback" else deepcopy(own) for n, own in self.options.items()}
        penalty, found = self.penalty, self.penalty and minimum_of(solution).problem.penalty
        if found and found.origin == "chosen":
            penalty = Smoothing(None, found.strength, chosen=True, limit=found.limit)
        return replace(self, options=options, penalty=penalty)

    def _smoothing(self, T: Sparse | None = None) -> dict[str, Any]:
        """For `solve`, in unknowns that T maps to Legendre coefficients."""
        if self.penalty is None:
            return {}
        L = self.basis.roughness(self.smoothness) if T is None else self.basis.roughness() @ T
        return {"penalty": replace(self.penalty, L=L)}

    def _conditions(self) -> tuple[list[Sparse], Array]:
        basis, places = self.basis, (at for at, _ in self.conditions)
        rows = [basis.rows(*basis.locate(at), order) for order, at in enumerate(places)]
        return rows, np.concatenate([values for _, values in self.conditions])

    def in_b_splines(self) -> tuple[Solution, Sparse] | None:
        """The solution and the map from its x to Legendre coefficients, if that is the same fit.

        None also for one that fails or is ill-conditioned, which `solve` must then judge. Under a
        smoothing penalty, the joins would only make it worse.
        """
        basis, widths = self.basis, np.diff(self.basis.breaks)
        exact_A = np.isscalar(self.options["std_A"]) and self.options["std_A"] == 0
        given = {name for name, value in self.options.items() if value is not DEFAULTS[name]}
        plain = exact_A and given <= _OF_ROWS and not self.wanted.floors
        joined = 0 <= self.smoothness < basis.degree <= MAX_DEGREE and not basis.periodic
        if not (plain and joined and (widths.max() / widths.min()) ** self.smoothness <= _EVEN):
            return None
        splines, (rows, d) = BSplines(basis, self.smoothness), self._conditions()
        C = scipy.sparse.vstack(rows, format="csr") @ splines.to_legendre if len(d) else None
        with suppress(TLSEError):
            options = self.options | self._smoothing(self.penalty and splines.to_legendre)
            solution = _solved(A=splines.design(self.t), b=self.y, C=C, d=d, **options)
            if _is_sound(solution):
                return solution, splines.to_legendre
        return None

    @quietly
    def solve(self, *, relaxed: bool = False) -> Solution:
        """In the Legendre coefficients of the pieces. If `relaxed`, without any inequality."""
        basis, smoothness, wanted = self.basis, self.smoothness, self.wanted
        options = self.options | self._smoothing()
        rows, d = self._conditions()
        C = scipy.sparse.vstack([*rows, *basis.joints(smoothness)], format="csr")
        A, d = basis.rows(*basis.locate(self.t)), np.pad(d, (0, C.shape[0] - len(d)))
        own = len(d)
        equalities, inequalities = wanted.rows(basis, smoothness)
        for M, side in equalities:
            C, d = scipy.sparse.vstack([C, M], format="csr"), np.concatenate([d, side])
        if relaxed or inequalities:
            options["inequalities"] = None if relaxed else inequalities[0]
        try:
            solution = _solved(A=A, b=self.y, C=C, d=d, **options)
        except NongenericError as error:
            if error.unknowns:
                error.args = (_too_few(basis, error, self.seen, self.penalty is not None),)
            raise
        except InconsistentConstraintsError as error:
            if max(error.rows, default=0) < own:
                error.args = (
                    "no such curve meets `through` and `slopes`: drop one, or add pieces",
                )
            elif wanted.floors:
                error.args = (
                    f"`through` or `slopes` conflicts with {wanted}: drop one, or add pieces, "
                    "which makes the conditions on the curve less conservative",
                )
            raise
        except ConvergenceError:
            _require_firm_joints(basis, smoothness)
            raise
        # The rank counts active rows, which must not make up for a join that was let go.
        system, held = minimum_of(solution).system, len(minimum_of(solution).problem.d)
        if system is None or system.nullspace.rank < held or system.nullspace.condition > _DOUBTFUL:
            _require_firm_joints(basis, smoothness)
        return solution


def _is_sound(solution: Solution) -> bool:
    """Whether a fit in B-splines can stand."""
    minimum, stated = minimum_of(solution), call_of(solution).checked
    if (penalty := minimum.problem.penalty) is None or stated is None:
        return minimum.unrefined_error <= _WELL_POSED
    of_L, of_A = penalty.strength**0.5 * abs(penalty.L).max(), stated.problem.column_norms.max()
    return bool(of_L <= _HEAVIEST * of_A)


def _solved(**arguments: Any) -> Solution:
    return solve_silently(**arguments, **{PENALTY_KEYWORD: "smoothing='auto'"})


def _require_firm_joints(basis: Basis, smoothness: int) -> None:
    """Refuse joins that look dependent, as the solver would let them go."""
    if smoothness < 0:
        return
    C = scipy.sparse.vstack(basis.joints(smoothness), format="csr")
    space = factored(ScaledRows(C, np.ones(C.shape[1])))
    redundant = basis.periodic and smoothness == basis.degree  # round the circle, one is implied
    if not space.decided or space.rank < C.shape[0] - redundant or space.condition > _WORST_JOINTS:
        widths = np.diff(basis.breaks)
        raise InputError(
            f"rounding is too coarse to join {smoothness} derivatives of degree {basis.degree} on "
            f"pieces from {widths.min():.3g} to {widths.max():.3g} wide. Lower the smoothness or "
            "the degree, or space the breaks more evenly"
        )


def _too_few(basis: Basis, error: NongenericError, t: Array, smoothed: bool) -> str:
    """Name the run of pieces in which the undetermined curve is largest."""
    pieces = np.array(error.unknowns) // (basis.degree + 1)
    involved, first = set(pieces.tolist()), int(pieces[0])
    last = first + 1
    while first - 1 in involved:
        first -= 1
    while last in involved:
        last += 1
    low, high = basis.breaks[[first, last]]
    count = len(np.unique(t[(low <= t) & (t <= high)]))
    if smoothed and count > (last - first) * (basis.degree + 1):
        return "the smoothing is so strong that rounding hides the data beside it. Lower it"
    return (
        f"the stretch from t = {low:.10g} to {high:.10g} has too few points ({count:,} distinct) "
        "to determine the curve. Use fewer pieces or a lower degree, move the breaks, or "
        + ("change the smoothing" if smoothed else "give smoothing")
    )
