"""Counting, limiting and reporting the work of iterations."""

from collections.abc import Callable
from dataclasses import dataclass, field

from .arrays import Array
from .errstate import as_caller


@dataclass(frozen=True)
class Progress:
    """What `callback` receives after each iteration.

    Attributes
    ----------
    stage
        What is being computed.
    iteration
        The iterations so far in this call, over all stages.
    residual
        The relative size of what this stage has left to do.
    """

    stage: str
    iteration: int
    residual: float


Callback = Callable[[Progress], object]


class Stalled(Exception):
    """An iteration can't finish. Another preconditioner might."""


class Exhausted(Stalled):
    """The caller's limit on iterations was reached."""


class Indefinite(Stalled):
    """A matrix that should be positive definite is not: `direction` shows it."""

    def __init__(self, direction: Array) -> None:
        super().__init__("rounding error hides whether the solution is unique")
        self.direction = direction


@dataclass
class Monitor:
    callback: Callback | None = None
    limit: int | None = None
    history: list[Progress] | None = None
    iterations: int = 0
    products: int = 0
    iterate: Array | None = field(default=None, repr=False)
    watch: Callable[[int, float], None] | None = None  # sees each step of a run, and may raise
    veto: Callable[[Array], None] | None = None  # sees a slow least squares iterate, and may raise

    def step(self, stage: str, residual: float, taken: int | None = None) -> None:
        """Count a step. `taken` is the number before it in the same run of a Krylov method."""
        if self.watch is not None and taken is not None:
            self.watch(taken, float(residual))
        if self.limit is not None and self.iterations >= self.limit:
            raise Exhausted(f"maxiter={self.limit} was reached")
        self.iterations += 1
        progress = Progress(stage, self.iterations, float(residual))
        if self.history is not None:
            self.history.append(progress)
        if self.callback is not None:
            as_caller(self.callback, progress)
