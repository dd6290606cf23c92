"""Failures inside the library. Each has one meaning, and none reaches the caller as it is."""

from collections.abc import Iterator
from contextlib import contextmanager

from .arrays import Array
from .errors import ConvergenceError


class RouteFailed(Exception):
    """This way of solving can't do the job, and another might. Only its subclasses are raised."""


class Stalled(RouteFailed):
    """An iteration did not converge."""


class Breakdown(RouteFailed):
    """A factor or a preconditioner can't be built."""


class Indefinite(RouteFailed):
    """A matrix that should be positive definite is not: `direction` shows it."""

    def __init__(self, direction: Array) -> None:
        super().__init__("rounding error hides whether the solution is unique")
        self.direction = direction


class Exhausted(Exception):
    """The caller's `maxiter` was reached."""


class FellShort(Exception):
    """The method that the caller chose has failed, on a problem that has an answer."""


@contextmanager
def reporting_stalls(what: str) -> Iterator[None]:
    """Turn a failure after the solve into the public error."""
    try:
        yield
    except RouteFailed as error:
        raise ConvergenceError(
            f"{what} could not be computed: {error}. Solve with a stronger preconditioner"
        ) from None
