"""The point of a curve that is nearest to each observation, in units of that observation's errors.

The true inputs and the true y lie Re from the measured ones, and y a further s e₀. On the curve,
e₀ = ρ(e)/s, where ρ is its height above y. So each point minimises s²‖e‖² + ρ(e)² on its own.

1. Step toward the foot on the tangent, as far as Newton's method says. Halve a step that rises.
2. Where the curve bends within reach, the last foot may be a trap, so start from e = 0 too. Where
   it has a kink or a jump within reach, also start beyond that.

The far side of a bend is not searched. That would reward a curve for swinging to and fro.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._base.arrays import EPS, TINY, Array, Indices

# For some rows, and moves of their inputs from the measured ones: the curve, and its first and
# second derivatives by each input. A move keeps its digits, however large the input is.
Function = Callable[[Indices, Array], tuple[Array, Array, Array]]

_SETTLED = 1e-8  # standard deviations: a shorter step is none
_STEPS = 100  # Newton's method needs about four. At a kink it takes two for each halving
_LONGEST = 4.0  # times the step to the tangent's foot, where the curve bends toward the point
# The curve may come nearer again if, within the point's distance, its slope turns by this share of
# the residual's standard deviation (empirical).
_BENT = 0.25


def horner(coefficients: Array, u: Array) -> tuple[Array, Array, Array]:
    """A polynomial for each u, with the lowest power first, and its first two derivatives."""
    value, slope, bend = coefficients[:, -1] + 0 * u, 0 * u, 0 * u
    for column in coefficients.T[-2::-1]:
        value, slope, bend = value * u + column, slope * u + value, bend * u + 2 * slope
    return value, slope, bend


def _dots(U: Array, V: Array) -> Array:
    return np.asarray(np.einsum("ik,ik->i", U, V))


class Contact(NamedTuple):
    """Some points of the curve, and the tangents there."""

    e: Array
    rho: Array
    g: Array  # the gradient of ρ by e
    bend: Array  # the second derivative of the curve by each input
    s2: Array

    @property
    def distance(self) -> Array:
        """Squared, and times s²."""
        return np.asarray(self.s2 * _dots(self.e, self.e) + self.rho**2)

    @property
    def variance(self) -> Array:
        return np.maximum(_dots(self.g, self.g) + self.s2, TINY)

    @property
    def to_foot(self) -> Array:
        """The step in e to the nearest point of the tangent."""
        r = self.rho - _dots(self.g, self.e)
        return np.asarray(-self.g * (r / self.variance)[:, None] - self.e)

    def take(self, some: np.ndarray) -> "Contact":
        return Contact(*(part[some] for part in self))

    def put(self, some: np.ndarray, other: "Contact") -> None:
        for part, new in zip(self, other, strict=True):
            part[some] = new


@dataclass(frozen=True)
class Points:
    y: Array
    R: Array  # (q, m + 1, m) for m inputs, with y last
    s2: Array

    def contact(self, curve: Function, rows: Indices, e: Array) -> Contact:
        moved = np.einsum("ijk,ik->ij", R := self.R.take(rows, 0), e)
        value, slope, bend = curve(rows, moved[:, :-1])
        g = np.einsum("ij,ijk->ik", slope, R[:, :-1]) - R[:, -1]
        return Contact(e, value - self.y[rows] - moved[:, -1], g, bend, self.s2[rows])

    def _descended(self, curve: Function, rows: Indices, e: Array) -> Contact:
        """Step 1."""
        found = now = self.contact(curve, rows, e.copy())
        places, shares = np.arange(len(rows)), np.ones(len(rows))
        for _ in range(_STEPS):
            step = now.to_foot
            moved = np.einsum("ijk,ik->ij", self.R.take(rows[places], 0)[:, :-1], step)
            first = now.s2 * _dots(step, step) + _dots(now.g, step) ** 2
            ratio = 1 + now.rho * _dots(now.bend, moved**2) / np.maximum(first, TINY)
            step *= (shares / np.maximum(ratio, 1 / _LONGEST))[:, None]
            if not (going := _dots(step, step) > _SETTLED**2).any():
                break
            if not going.all():
                now, step, places, shares = (
                    now.take(going),
                    step[going],
                    places[going],
                    shares[going],
                )
            trial = self.contact(curve, rows[places], now.e + step)
            rounding = 16 * EPS * (np.abs(now.rho * self.y[rows[places]]) + now.distance)
            # With an exact y the distance is only the height, which a sideways step raises.
            lower = (trial.distance <= now.distance + rounding) | ((e.shape[1] > 1) & (now.s2 == 0))
            trial.put(~lower, now.take(~lower))
            found.put(places, now := trial)
            shares = np.where(lower, np.minimum(2 * shares, 1.0), shares / 2)
        return found

    def feet(self, curve: Function, e: Array, beyond: Array | None) -> Contact:
        """From the last feet e. `beyond` has the e just past each point's nearest kink."""
        found = self._descended(curve, np.arange(len(e)), e)
        reach = np.sqrt(_dots(found.e, found.e) + found.rho**2 / found.variance)
        turn = reach * _dots(np.abs(found.bend), np.square(self.R[:, :-1]).sum(axis=2))
        bent = (turn > _BENT * np.sqrt(found.variance)) & (self.s2 > 0)
        starts = [(bent & e.any(axis=1), 0 * e)]
        if beyond is not None:
            near = self.s2 * _dots(beyond, beyond) < found.distance
            starts += [(near, 0 * e), (near, beyond)]
        for doubtful, start in starts:
            if len(rows := np.flatnonzero(doubtful)):
                other = self._descended(curve, rows, start[rows])
                nearer = other.distance < (1 - _SETTLED) * found.take(rows).distance
                found.put(rows[nearer], other.take(nearer))
        return found
