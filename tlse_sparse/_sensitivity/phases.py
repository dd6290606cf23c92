"""The direction in the complex plane in which an entry of X can move furthest.

The greatest move g(θ) along the angle θ is the support function of a convex set, and has the period
π. A grid of N angles misses its maximum by the share 1 − cos(π/2N) at most. Successive parabolic
interpolation then finds the peak.
"""

from collections.abc import Callable

import numpy as np

from .._base.arrays import Array

_ANGLES = 12  # N, for which 1 − cos(π/2N) < 0.9%
_PEAKS = 2  # of the grid, that are refined. Empirical: the second may be within 0.9% of the first
_MAX_STEPS = 12  # parabolas for each peak. Empirical: four or five are usual
_SHRINK = 8.0  # the next spacing ≥ the last/this. Empirical: speed against losing the bracket
_MIN_SPACING = 3e-4  # stop at a spacing h < this, as the value then errs by about h⁴ < 1e-14
_FLAT = 1e-13  # differences ≤ this · g are taken for rounding (empirical)


def maximize_phase(g: Callable[[Array], Array], count: int, *, refine: bool) -> tuple[Array, Array]:
    """The maxima and their angles. `g` takes an angle for each of `count` entries."""
    grid, every = np.pi * np.arange(_ANGLES) / _ANGLES, np.arange(count)
    values = np.array([g(np.full(count, angle)) for angle in grid])
    before, after = np.roll(values, 1, axis=0), np.roll(values, -1, axis=0)
    peaks = np.argsort(-np.where((values >= before) & (values >= after), values, 0), axis=0)
    best, angles = values[peaks[0], every], grid[peaks[0]]
    for peak in peaks[: _PEAKS if refine else 0]:
        angle, step = grid[peak], np.full(count, grid[1])
        left, middle, right = (part[peak, every] for part in (before, values, after))
        for _ in range(_MAX_STEPS):
            curvature, slope = 2 * middle - left - right, right - left
            shift = np.divide(slope, 2 * curvature, out=np.sign(slope), where=curvature > 0)
            shift = shift.clip(-1, 1)
            # Where g is flat, every angle will do.
            shift[np.abs(slope) + np.abs(curvature) <= _FLAT * middle] = 0.0
            angle, step = angle + step * shift, step * np.maximum(np.abs(shift), 1 / _SHRINK)
            middle = g(angle)
            best, angles = np.maximum(best, middle), np.where(middle > best, angle, angles)
            if step.max() < _MIN_SPACING:
                break
            left, right = g(angle - step), g(angle + step)
    return best, angles
