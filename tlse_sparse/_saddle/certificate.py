"""The proof that H is positive definite on null(C), but for a chance of `RISK`.

While conjugate gradients meet only positive curvature, their residual can't shrink along an
eigenvector whose eigenvalue is not positive. A Gaussian right-hand side has a standard normal
component there, so a residual below RISK leaves a chance below RISK of missing one.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._base.arrays import EPS, Array, norms_over
from .._base.failures import Stalled
from .._linalg.krylov import Iteration
from .nullspace.space import NullSpace

RISK = 1e-3
PROBE_FACTOR = 10  # ‖𝒦‖ ≤ this · the length of the certificate's probe, but for rare draws


class Spectrum(NamedTuple):
    """What a solve with a random right-hand side showed about the low end of H's spectrum."""

    inverse_min_eigenvalue: float  # of M⁻¹H, for the preconditioner M
    probe: Array  # the solution, rich in the weakest directions
    energy: float  # probeᵀ H probe
    pace: float  # the steps that it took for each factor of e
    shift: Array | None = None  # the run was on JᵀJ minus this diagonal, if on so simple a matrix


class ExtraSolve(NamedTuple):
    """A further right-hand side, which shares the products of the certificate."""

    G: Array
    allowed: Callable[[Spectrum, Array], Array]  # its error, given its size, both in the H-norm


class Certificate:
    """Follows a run whose first column is the Gaussian one, and whose second is any `extra`."""

    def __init__(self, space: NullSpace, extra: ExtraSolve | None) -> None:
        self.space, self.extra = space, extra
        self.proved: Spectrum | None = None  # is kept, as the run may go on for the second column

    def finished(self, run: Iteration) -> np.ndarray:
        # A singular preconditioner ends the first column early, and R is then the second's.
        running = not self.proved and run.active[0] == 0 and run.inverse_min_eigenvalue[0] > 0
        if running and (left := self._residual(run)) <= RISK:
            self.proved = _spectrum(run, left)
        solved = [] if self.extra is None else [self._is_solved(run, self.extra)]
        return np.array([bool(self.proved), *solved])

    def conclude(self, run: Iteration) -> Spectrum:
        """After the run, which also ends if its residual vanishes."""
        if self.proved:
            return self.proved
        if run.active[0] or not (self.space.trivial or self._residual(run) <= RISK):
            raise Stalled("the preconditioner is singular")
        return _spectrum(run, 0.0)

    def _residual(self, run: Iteration) -> float:
        return float(norms_over(run.R[:, :1], self.space.scale)[0])

    def _is_solved(self, run: Iteration, extra: ExtraSolve) -> bool:
        """The second column's test, which uses what the first has shown so far."""
        if 1 not in run.active:  # it has already stopped
            return True
        inverse = run.inverse_min_eigenvalue
        if not inverse[0]:  # before the first step, no error is known
            return False
        known = self.proved or Spectrum(inverse[0], run.Y[:, :1], run.energy[0], 0.0)
        inverse[1] = max(inverse[1], known.inverse_min_eigenvalue)
        return bool(run.remaining[1] <= extra.allowed(known, np.sqrt(run.energy[1:]))[0])


def _spectrum(run: Iteration, residual: float) -> Spectrum:
    pace = len(run.coefficients) / math.log(math.sqrt(len(run.Y)) / max(residual, EPS))
    probe = run.Y[:, :1].copy()
    return Spectrum(run.lanczos_inverse_min_eigenvalue(), probe, float(run.energy[0]), pace)
