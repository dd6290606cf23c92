"""The outer loop for Kx ≤ h.

1. Solve without the inequalities. If that is feasible, it is the answer.
2. Hold the rows that it violates, and pivot for as long as that makes quick progress.
3. If the objective is not convex and the unknowns are few, pivot from the ends of many dense
   descents, unless a minimum is proved to be the lowest.
4. Otherwise let a barrier guess the active rows of a quadratic model, and pivot from its guesses.
   If the objective is not quadratic, move to the model's minimum and make a new model.
"""

from collections.abc import Generator, Iterator
from contextlib import suppress

import numpy as np
import scipy.sparse

from .._base.arrays import Array
from .._base.errors import ConvergenceError
from .._problem.polytope import Polytope
from .._saddle.hessian import Hessian
from .._solver.minimum import Minimum
from .._solver.no_answer import ENDLESS, nongeneric
from .._solver.objective import FEW_UNKNOWNS, TIE, LocalModel
from .._solver.work import Work
from .barrier import Barrier, Guess, NotConvex, Quadratic
from .certificate import Confirmed, confirmed, is_lowest, way_on
from .conclusion import concluded
from .faces import Face, Faces
from .line_search import along, has_run_off, toward
from .multistart import End, Multistart, Unsuitable
from .pivoting import nearly, pivot, primal_active_set

_MODELS = 60  # Gauss-Newton's convergence is linear, and pivoting needs it only to find the face
_PATIENCE = 1, 3  # of pivoting: while the barrier can go on, and at its end
_WELL_POSED = 1e-9  # an error without the rows, at which the barrier's damping does no harm
_RIVALS = 3  # ends of dense descents that are tried, if the lowest is not confirmed
_SLACK = 1e-6  # the barrier's points lie a little outside, and so may be that much too low


def minimize_within(work: Work, polytope: Polytope) -> Minimum:
    if len(fixed := polytope.fixed):
        pins = scipy.sparse.eye_array(work.problem.n, format="csr")[fixed]
        work = work.constrained(pins, polytope.limits[0][fixed])
    faces = Faces(work, polytope)
    try:
        return _lowest(faces)
    finally:
        faces.failure = None  # or a raised one would keep itself alive


def _lowest(faces: Faces) -> Minimum:
    work, free = faces.work, faces.free()
    if free is not None and not free.violated.any():
        return concluded(faces, Confirmed(free), free.minimum.lowest)
    if not len(faces.h):
        assert faces.failure is not None
        raise faces.failure

    best: Confirmed | None = None
    for found in _minima(faces, free):
        minimum = found.face.minimum
        if is_lowest(work, minimum):
            return concluded(faces, found, True)
        if best is None or minimum.sigma < (1 - TIE) * best.face.minimum.sigma:
            best = found
        if work.problem.n > FEW_UNKNOWNS:  # no affordable number of starts would cover the valleys
            break
    if best is not None:
        return concluded(faces, best, False)
    iterate = work.monitor.iterate
    raise faces.failure or ConvergenceError(
        "the active bounds and inequalities could not be told apart from the others. Rescale the "
        "problem, or drop nearly dependent rows of G",
        None if iterate is None else iterate[:, 0],
    )


def _minima(faces: Faces, free: Face | None) -> Iterator[Confirmed]:
    """From each start in turn, for as long as none is proved to be the lowest."""
    work, problem = faces.work, faces.work.problem
    quadratic = work.objective.quadratic
    if work.start is not None and not quadratic:  # the caller has chosen the valley
        starts = [work.workspace.nullspace.feasible(work.start, problem.C, problem.d)]
    else:
        starts = [] if free is None else [free.minimum.X]
        if free is not None:
            guess = Guess(free.violated, np.zeros(len(faces.h)), free.minimum.X)
            if isinstance(found := _finished(faces, guess, 0), Confirmed):
                yield found
        if not quadratic and problem.n <= FEW_UNKNOWNS and (yield from _searched(faces, starts)):
            return
        well_posed = free is not None and free.minimum.error < _WELL_POSED
        x = (
            starts[0]
            if starts
            else work.workspace.nullspace.feasible(np.zeros((problem.n, 1)), problem.C, problem.d)
        )
        if found := _descend(faces, work.objective.least_squares().at(x), quadratic, well_posed):
            yield found
    for x in () if quadratic else starts:
        if np.isfinite((state := faces.work.objective.at(x)).value) and (
            found := _descend(faces, state, False)
        ):
            yield found


def _searched(faces: Faces, known: list[Array]) -> Generator[Confirmed, None, bool]:
    """The minimum beside least squares, then the lowest. Returns whether that settles it."""
    try:
        search = Multistart(faces)
    except Unsuitable:
        return False
    ends = list(filter(None, [search.descend(search.first)]))
    if ends and ends[0].ray is None and (found := _confirmed_end(faces, ends[0])):
        yield found
    ends += filter(None, map(search.descend, search.starts(known)))
    ends.sort(key=lambda end: end.value)
    if finite := [end for end in ends if end.ray is None]:
        for end in finite[:_RIVALS]:
            if found := _confirmed_end(faces, end):
                yield found
                return True
        return False
    if ends:
        faces.failure = nongeneric(ends[0].ray, None, ENDLESS)
    return bool(ends)


def _confirmed_end(faces: Faces, end: End) -> Confirmed | None:
    found = _finished(faces, end.guess, _PATIENCE[0])
    return _descend(faces, found, False) if isinstance(found, LocalModel) else found


def _finished(
    faces: Faces, guess: Guess, patience: int, below: float = np.inf
) -> Confirmed | LocalModel | None:
    face = pivot(faces, guess, patience)
    if face is None and guess.final:
        face = primal_active_set(faces, guess)
    if face is None or face.minimum.sigma**2 > (1 + _SLACK) * below:
        return None
    return confirmed(faces, face, guess)


def _guesses(faces: Faces, at: LocalModel, newton: bool) -> Iterator[Guess]:
    """From Newton's model, or from Gauss-Newton's where that curves downward."""

    def guesses(hessian: Hessian) -> Iterator[Guess]:
        return Barrier(
            faces.work, faces.K, faces.h, Quadratic(at.X, at.gradient, hessian)
        ).guesses()

    if newton:
        with suppress(NotConvex):
            yield from guesses(at.hessian())
            return
    yield from guesses(at.gauss_newton())


def _lower(faces: Faces, state: LocalModel | None, guess: Guess) -> LocalModel | None:
    """The model's minimum, or a point short of it; and on from there, if it lies on its face."""
    lower = faces.work.objective.at(guess.x) if state is None else toward(faces, state, guess.x)
    if (here := lower or state) is None or not np.isfinite(here.value):
        return None
    held = guess.active & (lower is None or np.allclose(here.X, guess.x, TIE, 0))
    ways = [
        way_on(faces, held, guess._replace(x=here.X)),
        None if state is None else here.X - state.X,
    ]
    further = [along(faces, here, v, held) for v in ways if v is not None]
    return min(filter(None, [lower, *further]), key=lambda s: s.value, default=None)


def _descend(
    faces: Faces, model: LocalModel, quadratic: bool, well_posed: bool = False
) -> Confirmed | None:
    """The minimum of a valley. The first model may be at a point that is not feasible."""
    problem, state, first, newton = faces.work.problem, None, None, True
    for _ in range(_MODELS):
        found, below = None, np.inf if state is None or quadratic else state.value
        for count, guess in enumerate(_guesses(faces, model, newton)):
            # The finer guesses of a model that is not the objective are no better.
            worthwhile = quadratic or guess.final or not count
            if worthwhile and (found := _finished(faces, guess, _PATIENCE[guess.final], below)):
                break
        if isinstance(found, Confirmed):
            return found
        if quadratic:
            near = nearly(faces, guess) if well_posed else None
            return None if near is None else Confirmed(*near)
        failure, lower = faces.failure, found or _lower(faces, state, guess)
        if lower is None:
            if state is None or not (newton and model.largest):
                faces.failure = failure
                return None
            newton = False
            continue
        model = state = lower
        newton = True
        first = guess.x if first is None else first
        if has_run_off(problem, state.X, first):
            faces.failure = nongeneric(state.X - first, None, ENDLESS)
            return None
    return None
