"""Readings from a calibration: the input at which a fitted polynomial takes a given value."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from .._base.arrays import Array
from .._base.errors import InputError

# The calibrated range is that of the inputs. So that the standards at its ends can be read back, it
# is widened by twice their misfit, but by no more than this share of itself.
_MARGIN = 0.02
_ROUNDING = 1e-9  # of that range, and of the largest term of the slope over it
_HALVINGS = 60  # of a bracket, which leave no digit in doubt


class Readings(NamedTuple):
    value: Array
    standard_error: Array


def _calibrated_range(curve: Polynomial, x: Array, y: Array) -> Array:
    span, ends = np.ptp(x), np.array([x.min(), x.max()])
    misfits = [np.abs(curve(end) - y[x == end]).max() for end in ends]
    widths = np.fmin(2 * np.array(misfits) / np.abs(curve.deriv()(ends)), _MARGIN * span)
    return np.asarray(ends + np.array([-1, 1]) * (widths + _ROUNDING * span))


def inverse(
    curve: Polynomial, centre: float, measured: Array, observed: Array, y: Array, name: str
) -> Array:
    """The one x in the calibrated range with curve(x − centre) = y, for each y that is not NaN."""
    low, high = _calibrated_range(curve, measured - centre, observed)
    slope = curve.convert(domain=[low, high]).deriv()
    turns = slope.trim(_ROUNDING * np.abs(slope.coef).max()).roots()
    turns = turns[np.isreal(turns)].real
    edges = np.r_[low, np.sort(turns[(low < turns) & (turns < high)]), high]
    sides = np.sign(curve(edges) - y[:, None])
    holds = sides[:, :-1] * sides[:, 1:] <= 0  # each stretch between the edges is monotone
    if (wrong := (holds.sum(axis=1) != 1) & ~np.isnan(y)).any():
        i, heights = int(np.argmax(wrong)), curve(edges)
        where = f"the calibrated range of {name}, {measured.min():.10g} to {measured.max():.10g}"
        if not holds[i].any():
            raise InputError(
                f"the reading {y[i]:g} has no root in {where}, where the curve runs from "
                f"{heights.min():.6g} to {heights.max():.6g}. Calibrate over a wider range"
            )
        raise InputError(
            f"the reading {y[i]:g} has two roots or more in {where}, as the curve turns or is flat "
            "there. Lower the degree, or calibrate on one side of the turn"
        )
    stretch = holds.argmax(axis=1)
    left, right, side = edges[stretch], edges[stretch + 1], sides[np.arange(len(y)), stretch]
    for _ in range(_HALVINGS):
        short = np.sign(curve(middle := (left + right) / 2) - y) == side
        left, right = np.where(short, middle, left), np.where(short, right, middle)
    return np.where(np.isnan(y), np.nan, centre + (left + right) / 2)
