"""From a guess to a face that is feasible and has no negative multiplier.

Block principal pivoting exchanges all violated rows and negative multipliers at once. It is fast,
but may cycle. The primal active-set method, which changes one row at a time, is the fallback.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._base.arrays import TINY, norm
from .._base.sparse import row_norms
from .._saddle import costs
from .barrier import Guess
from .faces import Conflict, Face, Faces, Failed

_BUDGET = 1e10  # estimated nanoseconds that the primal active-set method may take
_STEPS_PER_FACE = 50  # empirical: the iterations that a face is taken to cost, against that budget
_MIN_FACES = 20  # empirical: it may try so many, however large the problem
# Rows with a slack ≤ this · ‖row‖‖x‖∞ are held, for each in turn. They run from the barrier's
# accuracy to half the digits.
_SLACK_THRESHOLDS = 1e-13, 1e-11, 1e-9, 1e-7


def pivot(faces: Faces, guess: Guess, max_stalls: float) -> Face | None:
    """Block principal pivoting, for as long as the number of wrong rows falls quickly.

    `max_stalls` exchanges may fail to halve that number, and one more for every two that do.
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
            max_stalls += 0.5 * (fewest < np.inf)
        elif (max_stalls := max_stalls - 1) < 0:
            return None
        active, fewest = active ^ wrong, min(count, fewest)
    return None


def nearest_face(faces: Faces, guess: Guess) -> tuple[Face, float] | None:
    """A feasible face beside the barrier's end, and their distance, for a well-posed quadratic.

    Slacks may die away row by row, as where a smooth curve settles on its bound. No gap then parts
    the active rows from the rest, and holding just those would make C all but singular.
    """
    slack, size = faces.slack(guess.x)[0], np.abs(guess.x).max() * row_norms(faces.K)
    found = []
    for threshold in _SLACK_THRESHOLDS:
        with suppress(Failed):
            if not (face := faces.of(slack <= threshold * size, guess)).violated.any():
                face = replace(face, multipliers=np.maximum(face.multipliers, 0))
                found.append((face, norm(face.minimum.X - guess.x) / norm(guess.x)))
    return min(found, key=lambda pair: pair[1], default=None)


def primal_active_set(faces: Faces, guess: Guess) -> Face | None:
    """From a feasible point, change one row at a time (Lawson and Hanson). It is slow, but sure.

    Each move goes toward the minimum of a face as far as is feasible, so the objective only falls.
    """
    active, x, seen = guess.active.copy(), guess.x, set()
    cost = _STEPS_PER_FACE * costs.of_step(faces.work.problem.rows)
    for _ in range(max(int(_BUDGET / cost), _MIN_FACES)):
        try:
            face = faces.of(active.copy(), guess._replace(x=x))
        except Conflict as conflict:
            if (key := active.tobytes()) in seen:
                return None
            seen.add(key)
            active &= ~conflict.release
            continue
        except Failed:
            return None
        if (rows := np.flatnonzero(face.violated)).size:
            room = np.maximum(faces.slack(x)[0][rows], 0)
            ratios = room / (room - faces.slack(face.minimum.X)[0][rows])
            x = x + ratios.min() * (face.minimum.X - x)
            active[rows[ratios <= ratios.min()]] = True
        elif not (face.multipliers < -face.error_bound).any():
            return face
        elif (key := active.tobytes() + b"thorough" * face.thorough) in seen:
            if face.thorough:
                return None
            faces.use_doubled_precision()  # only rounding brings the method back to a face
        else:
            seen.add(key)
            x = face.minimum.X
            active[np.argmin(face.multipliers / np.maximum(face.error_bound, TINY))] = False
    return None
