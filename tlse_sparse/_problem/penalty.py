"""A quadratic penalty, which the solver sees as further rows below A: √strength · L(x − centre)."""

from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import scipy.sparse

from .._base.arrays import Array, Matrix, multiply
from .._base.caching import cached_property
from .._base.errors import InputError
from .._base.errstate import quietly
from .._base.values import is_number
from .._rows.rows import Block
from . import inputs
from .labels import LIKE_X, Labels, Layout
from .matrix_free import Operator
from .noise.entrywise import Entrywise
from .real_form import given_matrix, is_complex, real_matrix
from .sides import Sides

Limit = Literal["weakest", "strongest"]
_LIKE_L = Layout(("rows of L", "unknowns"), "unknowns")
_RANGE = 1e200  # a strength lies in (1/this, this), which leaves room for its products


@dataclass(frozen=True, eq=False, repr=False)
class Penalty:
    """For ``solve(..., penalty=)``: minimise σ²(x) + strength · ‖L(x − centre)‖².

    It steadies a problem whose data leave some directions of x undetermined, or swamped by noise.
    σ² is in units of the error sizes, so ``strength = 1/s²`` says that each entry of L(x − centre)
    is expected to be about s. The rows of L are exact, and are not observations.

    Parameters
    ----------
    L : array-like, sparse or LinearOperator, (m, n), optional
        What should be small, such as the differences between neighbours. None is the identity.
    strength : number or "auto"
        "auto" chooses it by generalized cross-validation, with A taken as exact under the weights
        that the error model gives. It goes higher if that would halve the squared error of x, as
        far as the data show. The search leaves out any bounds and inequalities.
    centre : number, or shaped like x
        Toward which x is drawn.

    Raises
    ------
    InputError
        An argument can't be used. `solve` raises `NongenericError` if some direction that C leaves
        free changes neither Ax nor Lx.

    Notes
    -----
    With a noisy A the problem is not convex, and `report.minimum` says whether the minimum is
    proved to be the lowest. "auto" takes 10 to 30 rough solves, and thrice as many if A is noisy.
    With a loss, scatter or relative sizes it is chosen again in four rounds, and then stays.
    Outliers have no say in it.

    Examples
    --------
    >>> from tlse_sparse import solve
    >>> found = solve([[1, 1]], [3], std_A=0, penalty=Penalty(strength=1))
    >>> found.x.round(9).tolist(), round(found.degrees_of_freedom, 6)
    ([1.0, 1.0], 0.333333)
    """

    L: Any = None
    strength: float | Literal["auto"] = "auto"
    centre: Any = 0.0

    @quietly
    def __post_init__(self) -> None:
        strength = checked_strength(self.strength, "strength")
        if self.L is not None:
            given_matrix(self.L, "L", one_row=True)
        inputs.array(self.centre, "centre", imaginary=True)
        L = self.L if inputs.is_operator(self.L) else deepcopy(self.L)
        vars(self).update(L=L, strength=strength, centre=deepcopy(self.centre))

    def __repr__(self) -> str:
        L = "None" if self.L is None else f"an L of shape {np.shape(self.L)}"
        return f"Penalty({L}, strength={self.strength!r})"


@dataclass(frozen=True, eq=False, repr=False)
class Smoothing(Penalty):
    """That of a curve, whose strength a search may have `chosen` already, in another basis."""

    chosen: bool = False
    limit: Limit | None = None


def checked_strength(value: Any, name: str) -> float | Literal["auto"]:
    if isinstance(value, str) and value == "auto":
        return "auto"
    real = is_number(type(value)) and not isinstance(value, bool | np.bool_)
    if not (real and (value == 0 or 1 / _RANGE < value < _RANGE)):
        raise InputError(f"{name} must be 'auto' or a finite number, 0 or more, not {value!r}")
    return float(value)


@dataclass(frozen=True)
class PenaltyRows:
    """A `Penalty` that is checked against a problem, in its real form."""

    L: Matrix
    side: Array  # L · centre
    start: int  # the number of rows above it
    strength: float
    origin: Literal["given", "to be chosen", "chosen"]  # of the strength
    limit: Limit | None = None  # at which the search for it ended
    smooths: bool = False  # what is wanted is Ax, and x is only its coefficients
    # For `Stacked`, while only the strength changes.
    sums: dict[Any, Any] | None = field(default=None, compare=False)

    @cached_property
    def fixed(self) -> Block:
        return Block(self.L, self.side, self.start, np.full(len(self.side), self.strength**0.5))

    @cached_property
    def entrywise(self) -> Entrywise:
        """The same, for below rows whose weights vary with x."""
        exact, ones = scipy.sparse.csr_array(self.L.shape), np.ones(len(self.side))
        return Entrywise(**vars(self.fixed), V=exact, s2=ones, given=self.strength**0.5)


def penalty_rows(penalty: Any, shape: tuple[int, int], sides: Sides, labels: Labels) -> PenaltyRows:
    """For an A of this shape in the real form."""
    if not isinstance(penalty, Penalty):
        raise InputError(
            f"penalty must be a tlse_sparse.Penalty, not a {type(penalty).__name__}: as in "
            "Penalty(L, strength=0.1)"
        )
    if sides.width == 1 and (is_complex(penalty.L) or is_complex(penalty.centre)):
        raise InputError("the penalty is complex, and the data are not: make b complex too")
    labels.matched("L", penalty.L, _LIKE_L).matched("centre", penalty.centre, LIKE_X)
    L = _checked_L(penalty.L, shape[1], sides.width)
    centre, like_x = inputs.array(penalty.centre, "centre", imaginary=True), shape[1] // sides.width
    if centre.shape not in ((), (like_x,), (like_x, 1), (like_x, sides.k)):
        raise InputError(f"centre must be a number or have the shape of x, not {centre.shape}")
    side = np.zeros((L.shape[0], sides.k))
    if centre.any():
        side = multiply(L, sides.reals(np.c_[centre] * np.ones((like_x, sides.k), order="F")))
    rows = PenaltyRows(
        L, side, shape[0], 1.0, "to be chosen", smooths=isinstance(penalty, Smoothing)
    )
    if isinstance(penalty.strength, str):
        return rows
    if isinstance(penalty, Smoothing) and penalty.chosen:
        return replace(rows, strength=penalty.strength, origin="chosen", limit=penalty.limit)
    return replace(rows, strength=penalty.strength, origin="given")


def _checked_L(given: Any, n: int, width: int) -> Matrix:
    if given is None:
        return scipy.sparse.eye_array(n, format="csr")
    L = given_matrix(given, "L", one_row=True)
    if L.shape[1] * width != n or not L.shape[0]:
        raise InputError(f"L must have rows, and A's {n // width} columns, but has shape {L.shape}")
    if width > 1:
        L = real_matrix(L, "L")
        return scipy.sparse.csr_array(L) if isinstance(L, np.ndarray) else L
    if isinstance(L := inputs.matrix(L, "L"), Operator):
        L.check_adjoint()
    return L
