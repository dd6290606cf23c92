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
from dataclasses import replace

import numpy as np
import scipy.sparse

from .._base.arrays import Array, multiply
from .._base.errors import ConvergenceError, InputError
from .._problem.noise.varying import gauss_newton
from .._problem.polytope import Polytope
from .._problem.solution import Solution
from .._solver.descent import TIE, State
from .._solver.genericity import nongeneric
from .._solver.method import Work
from .._solver.valleys import FEW_UNKNOWNS
from .barrier import Barrier, Guess, NotConvex
from .certificate import Minimum, confirmed, is_lowest, way_on
from .conclusion import concluded
from .faces import Face, Faces, Solver
from .multistart import End, Multistart, Unsuitable
from .objective import along, has_run_off, least_squares_state, state_at, toward
from .pivoting import nearly, pivot, walk

_MODELS = 60  # Gauss-Newton's convergence is linear, and pivoting needs it only to find the face
_PATIENCE = 1, 3  # of pivoting: while the barrier can go on, and at its end
_WELL_POSED = 1e-9  # an error without the rows, at which the barrier's damping does no harm
_RIVALS = 3  # ends of dense descents that are tried, if the lowest is not confirmed
_ENDLESS = "no minimum was found, and the objective falls as x grows without end"
_SLACK = 1e-6  # the barrier's points lie a little outside, and so may be that much too low


def bounded(work: Work, polytope: Polytope, solve: Solver) -> Solution:
    """`solve` answers problems with equalities."""
    if work.problem.k > 1:
        raise InputError("bounds and inequalities take one right-hand side: solve for each alone")
    if len(fixed := polytope.fixed):
        pins = scipy.sparse.eye_array(work.problem.n, format="csr")[fixed]
        work = replace(work, problem=work.problem.constrained(pins, polytope.limits[0][fixed]))
    faces = Faces(work, polytope, solve)
    try:
        return _lowest(faces)
    finally:
        faces.failure = None  # or a raised one would keep itself alive


def _lowest(faces: Faces) -> Solution:
    work, free = faces.work, faces.free()
    if free is not None and not free.violated.any():
        return concluded(faces, Minimum(free), free.solution.report.minimum == "global")
    if not len(faces.h):
        assert faces.failure is not None
        raise faces.failure

    best: Minimum | None = None
    for found in _minima(faces, free):
        solution = found.face.solution
        if is_lowest(work, solution):
            return concluded(faces, found, True)
        if best is None or solution.sigma < (1 - TIE) * best.face.solution.sigma:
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


def _minima(faces: Faces, free: Face | None) -> Iterator[Minimum]:
    """From each start in turn, for as long as none is proved to be the lowest."""
    work, problem = faces.work, faces.work.problem
    quadratic = not (problem.varying or problem.D.any())
    if work.start is not None and not quadratic:  # the caller has chosen the valley
        starts = [_on_C(work, work.start)]
    else:
        starts = [] if free is None else [free.solution._X]
        if free is not None:
            guess = Guess(free.violated, np.zeros(len(faces.h)), free.solution._X)
            if isinstance(found := _finished(faces, guess, 0), Minimum):
                yield found
        if not quadratic and problem.n <= FEW_UNKNOWNS and (yield from _searched(faces, starts)):
            return
        well_posed = free is not None and free.solution.report.error < _WELL_POSED
        x = starts[0] if starts else _on_C(work, np.zeros((problem.n, 1)))
        if found := _descend(faces, least_squares_state(problem, x), quadratic, well_posed):
            yield found
    for x in () if quadratic else starts:
        if np.isfinite((state := state_at(problem, x)).objective) and (
            found := _descend(faces, state, False)
        ):
            yield found


def _searched(faces: Faces, known: list[Array]) -> Generator[Minimum, None, bool]:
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
        faces.failure = nongeneric(ends[0].ray, None, _ENDLESS)
    return bool(ends)


def _confirmed_end(faces: Faces, end: End) -> Minimum | None:
    found = _finished(faces, end.guess, _PATIENCE[0])
    return _descend(faces, found, False) if isinstance(found, State) else found


def _on_C(work: Work, x: Array) -> Array:
    space, problem = work.nullspace, work.problem
    return x + space.lift(problem.d - multiply(problem.C, x)) if space.binding else x


def _finished(
    faces: Faces, guess: Guess, patience: int, below: float = np.inf
) -> Minimum | State | None:
    face = pivot(faces, guess, patience)
    if face is None and guess.final:
        face = walk(faces, guess)
    if face is None or face.solution.sigma**2 > (1 + _SLACK) * below:
        return None
    return confirmed(faces, face, guess)


def _guesses(faces: Faces, state: State) -> Iterator[Guess]:
    """From Newton's model, or from Gauss-Newton's where that curves downward."""
    work = faces.work
    with suppress(NotConvex):
        yield from Barrier(work, faces.K, faces.h, state).guesses()
        return
    yield from Barrier(work, faces.K, faces.h, _convex(work, state)).guesses()


def _convex(work: Work, state: State) -> State:
    rows = state.rows.transform(gauss_newton) if work.problem.varying else state.rows
    return replace(state, rows=rows, shift=np.zeros_like(state.shift), coupling=0.0)


def _lower(faces: Faces, state: State | None, guess: Guess) -> State | None:
    """The model's minimum, or a point short of it; and on from there, if it lies on its face."""
    problem = faces.work.problem
    lower = state_at(problem, guess.x) if state is None else toward(problem, state, guess.x)
    if (here := lower or state) is None or not np.isfinite(here.objective):
        return None
    held = guess.active & (lower is None or np.allclose(here.x, guess.x, TIE, 0))
    ways = [
        way_on(faces, held, guess._replace(x=here.x)),
        None if state is None else here.x - state.x,
    ]
    further = [along(faces, here, v, held) for v in ways if v is not None]
    return min(filter(None, [lower, *further]), key=lambda s: s.objective, default=None)


def _descend(
    faces: Faces, model: State, quadratic: bool, well_posed: bool = False
) -> Minimum | None:
    """The minimum of a valley. The first model may be at a point that is not feasible."""
    problem, state, first = faces.work.problem, None, None
    for _ in range(_MODELS):
        found, below = None, np.inf if state is None or quadratic else state.objective
        for count, guess in enumerate(_guesses(faces, model)):
            # The finer guesses of a model that is not the objective are no better.
            worthwhile = quadratic or guess.final or not count
            if worthwhile and (found := _finished(faces, guess, _PATIENCE[guess.final], below)):
                break
        if isinstance(found, Minimum):
            return found
        if quadratic:
            near = nearly(faces, guess) if well_posed else None
            return None if near is None else Minimum(*near)
        failure, lower = faces.failure, found or _lower(faces, state, guess)
        if lower is None:
            if model is not state or not model.shift.any():
                faces.failure = failure
                return None
            model = _convex(faces.work, model)
            continue
        model = state = lower
        first = guess.x if first is None else first
        if has_run_off(problem, state.x, first):
            faces.failure = nongeneric(state.x - first, None, _ENDLESS)
            return None
    return None
