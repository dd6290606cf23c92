"""Counting and reporting the work of iterations."""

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


@dataclass
class Monitor:
    """It only reports. Limits belong to `KKTSystem`, and the choice of a route to the planner."""

    callback: Callback | None = None
    history: list[Progress] | None = None
    iterations: int = 0
    products: int = 0
    iterate: Array | None = field(default=None, repr=False)  # the latest, for an error to show

    def step(self, stage: str, residual: float) -> None:
        self.iterations += 1
        progress = Progress(stage, self.iterations, float(residual))
        if self.history is not None:
            self.history.append(progress)
        if self.callback is not None:
            as_caller(self.callback, progress)
