"""From a certified face to the solution that the caller sees."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._base.errors import ConvergenceError
from .._problem.solution import Solution
from .._solver.acceptance import LEAST_ACCURACY
from .barrier import Guess
from .certificate import Minimum
from .faces import Face, Faces, Failed


def concluded(faces: Faces, found: Minimum, lowest: bool) -> Solution:
    """With every row that x touches held, and every active bound exact."""
    face, work, polytope = found.face, faces.work, faces.polytope
    solution, touched = face.solution, face.active | face.touching
    if (touched != face.active).any():
        with suppress(Failed):
            solution = faces.of(touched, Guess(touched, face.multipliers, solution._X)).solution
    if (error := solution.report.error + found.doubt) > (work.rtol or LEAST_ACCURACY):
        raise ConvergenceError(
            f"rounding hides which rows are active, and leaves x a relative error near {error:.0e}"
            ". The problem is too ill-conditioned: add a smoothing penalty, or drop nearly "
            "dependent columns",
            solution.x,
        )
    p, multipliers = work.problem.given_constraints, np.where(face.weak, 0.0, face.multipliers)
    smooth = not (touched & (multipliers == 0)).any() or _are_redundant(faces, face, solution)
    pins = face.equalities[faces.p - len(polytope.fixed) :]
    active = polytope.active(touched, multipliers, pins, smooth)
    lower, upper = polytope.limits
    x = np.where(
        active.lower, lower, np.where(active.upper, upper, solution._X[:, 0].clip(lower, upper))
    )
    report = replace(
        solution.report,
        error=error,
        iterations=work.monitor.iterations,
        products=work.problem.rows.tally() or work.monitor.products,
        minimum="global" if lowest else "local",
    )
    held = active, face.equalities[:p, None]
    history = tuple(work.monitor.history or ())
    return replace(
        solution, x=x.reshape(solution.x.shape), report=report, _held=held, _history=history
    )


def _are_redundant(faces: Faces, face: Face, solution: Solution) -> bool:
    """Whether the rows with no multiplier hold x no more than the others do."""
    strong = face.active & ~face.weak
    if not strong.any() and not faces.p:
        return False
    return faces.nullspace(strong).rank == solution._nullspace.rank
