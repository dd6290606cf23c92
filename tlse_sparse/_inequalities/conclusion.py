"""From a certified face to the solution that the caller sees."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._base.errors import ConvergenceError
from .._solver.acceptance import LEAST_ACCURACY
from .._solver.minimum import Minimum
from .barrier import Guess
from .certificate import Confirmed
from .faces import Face, Faces, Failed


def concluded(faces: Faces, found: Confirmed, lowest: bool) -> Minimum:
    """With every row that x touches held, and every active bound exact."""
    face, work, polytope = found.face, faces.work, faces.polytope
    minimum, touched = face.minimum, face.active | face.touching
    if (touched != face.active).any():
        with suppress(Failed):
            minimum = faces.of(touched, Guess(touched, face.multipliers, minimum.X)).minimum
    if (error := minimum.error + found.doubt) > (work.rtol or LEAST_ACCURACY):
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
    x = np.where(
        active.lower, lower, np.where(active.upper, upper, minimum.X[:, 0].clip(lower, upper))
    )
    held = active, face.equalities[:p, None]
    model = replace(minimum.model, X=x[:, None])
    return replace(minimum, model=model, error=error, lowest=lowest, active=held)


def _are_redundant(faces: Faces, face: Face, minimum: Minimum) -> bool:
    """Whether the rows with no multiplier hold x no more than the others do."""
    strong = face.active & ~face.weak
    if not strong.any() and not faces.p:
        return False
    return faces.nullspace(strong).rank == minimum.nullspace.rank
