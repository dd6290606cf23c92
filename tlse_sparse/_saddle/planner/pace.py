"""What a running iteration shows about the work that is left."""

import math

from ..._base.arrays import TINY

_HOPE = 5.0  # a plateau may end at any time: expect so many factors of e from as many steps again


class Pace:
    """Follows one run after another. Work is counted in factors of e by which residuals fall."""

    def __init__(self) -> None:
        self._earlier, self._levels = 0.0, [0.0]

    def note(self, taken: int, residual: float) -> float:
        """The steps for each factor of e, over the later half of this run."""
        level = math.log(max(residual, TINY))
        if not taken:
            self._earlier, self._levels = self.done, [level]
            return 0.0
        self._levels.append(min(level, self._levels[-1]))
        middle = (len(self._levels) - 1) // 2
        steps, gained = len(self._levels) - 1 - middle, self._levels[middle] - self._levels[-1]
        return min(steps / max(gained, TINY), taken / _HOPE)

    @property
    def done(self) -> float:
        return self._earlier + self._levels[0] - self._levels[-1]
