"""The outer loop for Kx ≤ h.

1. Solve without the inequalities. If that is feasible, it is the answer. An update first pivots
   from the earlier active rows, and stops there if that minimum is proved to be the lowest.
2. Hold the rows that it violates, and pivot for as long as that makes quick progress.
3. If the objective is not convex and the unknowns are few, pivot from the ends of many dense
   descents, unless a minimum is proved to be the lowest.
4. Otherwise let a barrier guess the active rows of a quadratic model, and pivot from its guesses.
   If the objective is not quadratic, move to the model's minimum and make a new model.
5. Hold every row that the minimum touches, and put x exactly on its active bounds.
"""

from collections.abc import Generator, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
import scipy.sparse

from .._base.arrays import Array
from .._base.errors import ConvergenceError
from .._problem.polytope import Polytope
from .._solver.acceptance import LEAST_ACCURACY
from .._solver.minimum import Minimum
from .._solver.no_answer import ENDLESS, nongeneric
from .._solver.objective import FEW_UNKNOWNS, TIE, LocalModel
from .._solver.work import Work
from .barrier import Barrier, Guess, NotConvex, Quadratic
from .certificate import Confirmed, confirmed, is_lowest, search_direction
from .faces import Face, Faces, Failed
from .line_search import backtrack, has_diverged, line_search
from .multistart import End, Multistart, Unsuitable
from .pivoting import nearest_face, pivot, primal_active_set

# Empirical. Gauss-Newton converges only linearly, but the models need only find the face.
_MAX_MODELS = 60
_MAX_STALLS = 1, 3  # empirical, for `pivot`: while the barrier can go on, and from its final guess
# If x has an error below this without the inequalities, the barrier's damping is taken to be
# harmless, and its end may stand for the minimum. Empirical.
_WELL_POSED = 1e-9
_CANDIDATES = 3  # empirical: so many of the lowest ends of the multistart are tried
# A face is rejected if σ² > (1 + this) · that of the current point, which may be a little
# infeasible and so too low. Empirical.
_ALLOWED_INCREASE = 1e-6


def minimize_within(work: Work, polytope: Polytope) -> Minimum:
    """The lowest minimum that is found. Unknowns with equal bounds become rows of C."""
    if len(fixed := polytope.fixed):
        pins = scipy.sparse.eye_array(work.problem.n, format="csr")[fixed]
        work = work.constrained(pins, polytope.limits[0][fixed])
    faces = Faces(work, polytope)
    try:
        return _lowest(faces)
    finally:
        faces.failure = None  # or a raised one would keep itself alive


def _lowest(faces: Faces) -> Minimum:
    work = faces.work
    if (resumed := _from_nearby(faces)) and is_lowest(work, resumed.face.minimum):
        return _result(faces, resumed, True)
    free = faces.unconstrained()
    if free is not None and not free.violated.any():
        return _result(faces, Confirmed(free), free.minimum.lowest)
    if not len(faces.h):
        assert faces.failure is not None
        raise faces.failure

    best: Confirmed | None = None
    for found in _minima(faces, free):
        minimum = found.face.minimum
        if is_lowest(work, minimum):
            return _result(faces, found, True)
        if best is None or minimum.sigma < (1 - TIE) * best.face.minimum.sigma:
            best = found
        if work.problem.n > FEW_UNKNOWNS:  # no affordable number of starts would find all minima
            break
    if best is not None:
        return _result(faces, best, False)
    iterate = work.monitor.iterate
    raise faces.failure or ConvergenceError(
        "the active bounds and inequalities could not be told apart from the others. Rescale the "
        "problem, or drop nearly dependent rows of G",
        None if iterate is None else iterate[:, 0],
    )


def _from_nearby(faces: Faces) -> Confirmed | None:
    """By pivoting from the active rows of a similar problem."""
    work, nearby = faces.work, faces.work.nearby
    if nearby is None or nearby.face is None or len(nearby.face[0]) != len(faces.h):
        return None
    if not nearby.face[0].any() or not (work.start is None or work.objective.quadratic):
        return None
    found = _from_guess(faces, Guess(*nearby.face, nearby.X), _MAX_STALLS[1])
    faces.failure = None
    return found if isinstance(found, Confirmed) else None


def _minima(faces: Faces, free: Face | None) -> Iterator[Confirmed]:
    """From each start in turn, for as long as none is proved to be the lowest."""
    work, problem = faces.work, faces.work.problem
    quadratic = work.objective.quadratic

    def feasible(x: Array) -> Array:
        return work.workspace.nullspace.feasible(x, problem.C, problem.d)

    if work.start is not None and not quadratic:  # the caller has chosen the basin
        starts = [feasible(work.start)]
    else:
        starts = [] if free is None else [free.minimum.X]
        if free is not None:
            guess = Guess(free.violated, np.zeros(len(faces.h)), free.minimum.X)
            if isinstance(found := _from_guess(faces, guess, 0), Confirmed):
                yield found
        if not quadratic and problem.n <= FEW_UNKNOWNS and (yield from _multistart(faces, starts)):
            return
        well_posed = free is not None and free.minimum.error < _WELL_POSED
        x = starts[0] if starts else feasible(np.zeros((problem.n, 1)))
        if found := _descend(faces, work.objective.least_squares().at(x), quadratic, well_posed):
            yield found
    for x in () if quadratic else starts:
        model = work.objective.at(x)
        if np.isfinite(model.value) and (found := _descend(faces, model, False)):
            yield found


def _multistart(faces: Faces, known: list[Array]) -> Generator[Confirmed, None, bool]:
    """The minimum reached from least squares, then the lowest. Returns whether that settles it."""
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
        for end in finite[:_CANDIDATES]:
            if found := _confirmed_end(faces, end):
                yield found
                return True
        return False
    if ends:
        faces.failure = nongeneric(ends[0].ray, None, ENDLESS)
    return bool(ends)


def _confirmed_end(faces: Faces, end: End) -> Confirmed | None:
    found = _from_guess(faces, end.guess, _MAX_STALLS[0])
    return _descend(faces, found, False) if isinstance(found, LocalModel) else found


def _from_guess(
    faces: Faces, guess: Guess, max_stalls: int, below: float = np.inf
) -> Confirmed | LocalModel | None:
    """`confirmed` for the face that pivoting reaches, unless its σ² is above `below`."""
    face = pivot(faces, guess, max_stalls)
    if face is None and guess.final:
        face = primal_active_set(faces, guess)
    if face is None or face.minimum.sigma**2 > (1 + _ALLOWED_INCREASE) * below:
        return None
    return confirmed(faces, face, guess)


def _guesses(faces: Faces, model: LocalModel, newton: bool) -> Iterator[Guess]:
    """From Newton's model, or from Gauss-Newton's where that has negative curvature."""
    if newton:
        with suppress(NotConvex):
            quadratic = Quadratic(model.X, model.gradient, model.hessian())
            yield from Barrier(faces.work, faces.K, faces.h, quadratic).guesses()
            return
    quadratic = Quadratic(model.X, model.gradient, model.gauss_newton())
    yield from Barrier(faces.work, faces.K, faces.h, quadratic).guesses()


def _lower(faces: Faces, model: LocalModel | None, guess: Guess) -> LocalModel | None:
    """The next iterate: the barrier's end or a point short of it, improved by line searches.

    `model` is at the current iterate, and is None until there is a feasible one.
    """
    lower = faces.work.objective.at(guess.x) if model is None else backtrack(faces, model, guess.x)
    if (here := lower or model) is None or not np.isfinite(here.value):
        return None
    held = guess.active & (lower is None or np.allclose(here.X, guess.x, TIE, 0))
    to_minimum = search_direction(faces, held, guess._replace(x=here.X))
    last_step = None if model is None else here.X - model.X
    further = [line_search(faces, here, v, held) for v in (to_minimum, last_step) if v is not None]
    return min(filter(None, [lower, *further]), key=lambda trial: trial.value, default=None)


def _descend(
    faces: Faces, model: LocalModel, quadratic: bool, well_posed: bool = False
) -> Confirmed | None:
    """Sequential quadratic programming, to a local minimum. The start need not be feasible."""
    problem, iterate, first, newton = faces.work.problem, None, None, True
    for _ in range(_MAX_MODELS):
        found, below = None, np.inf if iterate is None or quadratic else iterate.value
        for count, guess in enumerate(_guesses(faces, model, newton)):
            # The finer guesses of a model that is not the objective are no better.
            worthwhile = quadratic or guess.final or not count
            if worthwhile and (found := _from_guess(faces, guess, _MAX_STALLS[guess.final], below)):
                break
        if isinstance(found, Confirmed):
            return found
        if quadratic:
            near = nearest_face(faces, guess) if well_posed else None
            return None if near is None else Confirmed(*near)
        failure, lower = faces.failure, found or _lower(faces, iterate, guess)
        if lower is None:
            if iterate is None or not (newton and model.largest):
                faces.failure = failure
                return None
            newton = False
            continue
        model = iterate = lower
        newton = True
        first = guess.x if first is None else first
        if has_diverged(problem, iterate.X, first):
            faces.failure = nongeneric(iterate.X - first, None, ENDLESS)
            return None
    return None


def _result(faces: Faces, found: Confirmed, lowest: bool) -> Minimum:
    """The result, with every row that x touches held, and every active bound exact."""
    face, work, polytope = found.face, faces.work, faces.polytope
    minimum, touched = face.minimum, face.active | face.touching
    if (touched != face.active).any():
        with suppress(Failed):
            minimum = faces.of(touched, Guess(touched, face.multipliers, minimum.X)).minimum
    if (error := minimum.error + found.error_bound) > (work.rtol or LEAST_ACCURACY):
        raise ConvergenceError(
            f"rounding hides which rows are active, and leaves x a relative error near {error:.0e}"
            ". The problem is too ill-conditioned: add a smoothing penalty, or drop nearly "
            "dependent columns",
            work.problem.shaped(minimum.X),
        )
    p, multipliers = work.problem.given_constraints, np.where(face.weak, 0.0, face.multipliers)
    smooth = not (touched & (multipliers == 0)).any() or _are_redundant(faces, face, minimum)
    pins = face.equalities[faces.p - len(polytope.fixed) :]
    active = polytope.active(touched, multipliers, pins, smooth)
    lower, upper = polytope.limits
    x = minimum.X[:, 0].clip(lower, upper)
    x = np.where(active.lower, lower, np.where(active.upper, upper, x))
    held, own = (active, face.equalities[:p, None]), (face.active, multipliers)
    model = replace(minimum.model, X=x[:, None])
    return replace(minimum, model=model, error=error, lowest=lowest, active=held, face=own)


def _are_redundant(faces: Faces, face: Face, minimum: Minimum) -> bool:
    """Whether the rows with no multiplier hold x no more than the others do."""
    strong = face.active & ~face.weak
    if not strong.any() and not faces.p:
        return False
    return faces.nullspace(strong).rank == minimum.nullspace.rank
