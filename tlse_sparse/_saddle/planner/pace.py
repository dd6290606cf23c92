"""The observed rate of convergence of an iteration, from the logarithms of its residuals."""

import math

from ..._base.arrays import TINY

# Pace ≤ steps taken / this, since a plateau may end at any time. Empirical: a larger value stays
# longer with a stagnating iteration.
_PLATEAU_FOLDS = 5.0


class Pace:
    """Follows successive runs. Work is counted in e-folds: factors of e by which residuals fall."""

    def __init__(self) -> None:
        self._earlier, self._logs = 0.0, [0.0]

    def note(self, taken: int, residual: float) -> float:
        """Record a step. Return the steps for each e-fold, over the later half of this run."""
        log = math.log(max(residual, TINY))
        if not taken:
            self._earlier, self._logs = self.done, [log]
            return 0.0
        self._logs.append(min(log, self._logs[-1]))
        middle = (len(self._logs) - 1) // 2
        steps, folds = len(self._logs) - 1 - middle, self._logs[middle] - self._logs[-1]
        return min(steps / max(folds, TINY), taken / _PLATEAU_FOLDS)

    @property
    def done(self) -> float:
        """The e-folds of all runs so far."""
        return self._earlier + self._logs[0] - self._logs[-1]
