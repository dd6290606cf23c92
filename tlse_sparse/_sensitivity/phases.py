"""The direction in the complex plane in which an entry of X can move furthest.

The reach along the angle θ is the support function of a convex set, and has the period π. A grid
of N angles misses its greatest value by 1 − cos(π/2N) at most, and parabolas then find the peak.
"""

from collections.abc import Callable

import numpy as np

from .._base.arrays import Array

_ANGLES = 12  # the grid is then right to 0.9%
_PEAKS = 2  # of the grid, that are followed: two may be that close
_ROUNDS, _SHRINK = 12, 8.0  # four or five are usual
_NARROW = 3e-4  # a parabola this narrow finds the peak to its fourth power
_LEVEL = 1e-13  # the rounding in a reach


def furthest(reach: Callable[[Array], Array], count: int, *, exactly: bool) -> tuple[Array, Array]:
    """The greatest values and their angles. `reach` takes an angle for each of so many entries."""
    grid, every = np.pi * np.arange(_ANGLES) / _ANGLES, np.arange(count)
    values = np.array([reach(np.full(count, angle)) for angle in grid])
    before, after = np.roll(values, 1, axis=0), np.roll(values, -1, axis=0)
    peaks = np.argsort(-np.where((values >= before) & (values >= after), values, 0), axis=0)
    best, angles = values[peaks[0], every], grid[peaks[0]]
    for peak in peaks[: _PEAKS if exactly else 0]:
        angle, step = grid[peak], np.full(count, grid[1])
        left, middle, right = (part[peak, every] for part in (before, values, after))
        for _ in range(_ROUNDS):
            bend, rise = 2 * middle - left - right, right - left
            shift = np.divide(rise, 2 * bend, out=np.sign(rise), where=bend > 0).clip(-1, 1)
            # Where the reach is level, every angle will do.
            shift[np.abs(rise) + np.abs(bend) <= _LEVEL * middle] = 0.0
            angle, step = angle + step * shift, step * np.maximum(np.abs(shift), 1 / _SHRINK)
            middle = reach(angle)
            best, angles = np.maximum(best, middle), np.where(middle > best, angle, angles)
            if step.max() < _NARROW:
                break
            left, right = reach(angle - step), reach(angle + step)
    return best, angles
