"""The Frobenius norm of an operator, from products: exactly, or by Hutchinson's trace estimator.

The estimator samples until Student's interval for ‖A‖_F is within `rtol`.
"""

from collections.abc import Callable

import numpy as np
import scipy.special

from .._base.arrays import Array, batches, norm, unit_vectors
from .._base.probes import gaussian

Lengths = Callable[[Array], Array]  # ‖Av‖ for each column v

_MOST_SAMPLES = 1000  # sampling ends here, however wide the interval still is (empirical)
_LEAST_SAMPLES = 6  # fewer would make Student's factor too large to stop on (empirical)


def frobenius_norm(lengths: Lengths, shape: tuple[int, int]) -> float:
    """‖A‖_F, from one product for each column."""
    groups = batches(np.arange(shape[1]), max(shape))
    return norm(np.concatenate([lengths(unit_vectors(shape[1], group)) for group in groups]))


def frobenius_interval(
    lengths: Lengths, n: int, rng: np.random.Generator, rtol: float, risk: float
) -> Array:
    """A lower end, an estimate and an upper end, from the mean of ‖Ag‖² over Gaussian g."""
    samples = np.concatenate([lengths(gaussian(rng, n)) for _ in range(_LEAST_SAMPLES)])
    unit = samples.max() or 1.0
    while True:
        squares = (samples / unit) ** 2
        mean, count = squares.mean(), len(squares)
        spread = scipy.special.stdtrit(count - 1, 1 - risk / 2) * squares.std(ddof=1) / count**0.5
        if spread <= 2 * rtol * mean or count >= _MOST_SAMPLES:
            ends: Array = unit * np.sqrt([max(mean - spread, 0.0), mean, mean + spread])
            return ends
        samples = np.append(samples, [lengths(gaussian(rng, n)) for _ in range(count // 3)])
