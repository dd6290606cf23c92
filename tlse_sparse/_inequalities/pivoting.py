"""From a guess to a face that is feasible and has no negative multiplier."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._base.arrays import TINY, norm, row_norms
from .._saddle import costs
from .barrier import Guess
from .faces import Conflict, Face, Faces, Failed

_WALK = 1e10  # nanoseconds that a walk may take, at this many steps of an iteration for each face:
_FACE = 50
_NEAR = 1e-13, 1e-11, 1e-9, 1e-7  # of x: from the barrier's accuracy to half the digits
_LEAST_WALK = 20  # faces, however large the problem


def pivot(faces: Faces, guess: Guess, patience: float) -> Face | None:
    """Exchange all wrong rows at once, which is fast where it works.

    An exchange that does not halve their number costs one of `patience`, and two that do earn one.
    """
    active, seen, fewest = guess.active, set(), np.inf
    while (key := active.tobytes()) not in seen:
        seen.add(key)
        try:
            if isinstance(wrong := faces.wrong(active, guess), Face):
                return wrong
        except Failed:
            return None
        if (count := int(wrong.sum())) <= fewest / 2:
            patience += 0.5 * (fewest < np.inf)
        elif (patience := patience - 1) < 0:
            return None
        active, fewest = active ^ wrong, min(count, fewest)
    return None


def nearly(faces: Faces, guess: Guess) -> tuple[Face, float] | None:
    """A feasible face beside the barrier's end, and their distance, for a well-posed quadratic.

    Slacks may die away row by row, as where a smooth curve settles on its bound. No gap then parts
    the active rows from the rest, and holding just those would make C all but singular.
    """
    slack, size = faces.slack(guess.x)[0], np.abs(guess.x).max() * row_norms(faces.K, faces.K.data)
    found = []
    for share in _NEAR:
        with suppress(Failed):
            if not (face := faces.of(slack <= share * size, guess)).violated.any():
                face = replace(face, multipliers=np.maximum(face.multipliers, 0))
                found.append((face, norm(face.minimum.X - guess.x) / norm(guess.x)))
    return min(found, key=lambda pair: pair[1], default=None)


def primal_active_set(faces: Faces, guess: Guess) -> Face | None:
    """From a feasible point, change one row at a time (Lawson and Hanson). It is slow, but sure.

    Each move goes toward the minimum of a face as far as is feasible, so the objective only falls.
    """
    active, x, seen = guess.active.copy(), guess.x, set()
    for _ in range(max(int(_WALK / (_FACE * costs.of_step(faces.work.problem.rows))), _LEAST_WALK)):
        try:
            face = faces.of(active.copy(), guess._replace(x=x))
        except Conflict as conflict:
            if (key := active.tobytes()) in seen:
                return None
            seen.add(key)
            active &= ~conflict.spare
            continue
        except Failed:
            return None
        if (rows := np.flatnonzero(face.violated)).size:
            room = np.maximum(faces.slack(x)[0][rows], 0)
            shares = room / (room - faces.slack(face.minimum.X)[0][rows])
            x = x + shares.min() * (face.minimum.X - x)
            active[rows[shares <= shares.min()]] = True
        elif not (face.multipliers < -face.doubt).any():
            return face
        elif (key := active.tobytes() + bytes(face.sharp)) in seen:
            if face.sharp:
                return None
            faces.sharpen()  # only rounding brings the walk back to a face
        else:
            seen.add(key)
            x, active[np.argmin(face.multipliers / np.maximum(face.doubt, TINY))] = (
                face.minimum.X,
                False,
            )
    return None
