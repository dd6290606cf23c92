"""Every way in which the library fails. A message names the cause and what to try."""

import sys
import warnings
from collections.abc import Sequence
from typing import Literal

from .arrays import Array, Indices

_LISTED = 12  # items that fit in a message


def listed(items: Sequence[int] | Indices, form: str = "{}") -> str:
    """The first few, for a message."""
    return ", ".join(map(form.format, items[:_LISTED])) + ", …" * (len(items) > _LISTED)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Issue a warning at the caller's own line, however deep in the library it arises."""
    frame, level, package = sys._getframe(), 1, __name__.partition(".")[0]
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == package:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


class FitWarning(UserWarning):
    """x solves the problem as it was stated, but the data say that it should not be trusted."""


class TLSEError(Exception):
    """The base of all errors that this library raises."""


class InputError(TLSEError, ValueError):
    """An argument or a file can't be used."""


class UnknownKeyword(InputError, TypeError):
    """Raised in Python's place, by a function that passes its keywords on."""


class InconsistentConstraintsError(TLSEError):
    """No x satisfies Cx = d, the bounds and the inequalities.

    Attributes
    ----------
    rows
        Rows that conflict, counted from 0. Those of G follow those of C.
    unknowns
        The components whose bounds are part of the conflict.
    """

    def __init__(
        self, message: str, rows: tuple[int, ...] = (), unknowns: tuple[int, ...] = ()
    ) -> None:
        super().__init__(message)
        self.rows = rows
        self.unknowns = unknowns


class NongenericError(TLSEError):
    """σ̄ does not exceed σ, so the problem has no solution, or many.

    Attributes
    ----------
    direction
        A unit vector in null(C) along which x is not determined.
    unknowns
        The components that `direction` involves, largest first, counted from 0.
    solutions
        "none", "many", or None if that could not be told.
    """

    def __init__(
        self,
        message: str,
        direction: Array | None = None,
        unknowns: tuple[int, ...] = (),
        solutions: Literal["none", "many"] | None = None,
    ) -> None:
        super().__init__(message)
        self.direction = direction
        self.unknowns = unknowns
        self.solutions = solutions


class ConvergenceError(TLSEError):
    """An iteration fell short. `x` is its last iterate, if it had one, and not a solution."""

    def __init__(self, message: str, x: Array | None = None) -> None:
        super().__init__(message)
        self.x = x
