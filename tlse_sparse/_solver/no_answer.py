"""The errors for a problem that has no solution, or many."""

from typing import Any, Literal

import numpy as np

from .._base.arrays import norm
from .._base.errors import InputError, NongenericError

_DIGITS = 12  # of a direction, that order its unknowns, so that rounding breaks no tie
_INVOLVED = 0.01  # the least share in a direction for which an unknown is named
_NAMED = 8  # unknowns that fit in a message
ENDLESS = "no minimum was found, and the objective falls as x grows without end"


def nongeneric(v: Any, solutions: Literal["none", "many"] | None, cause: str) -> NongenericError:
    """The error for a problem that leaves x undetermined along v."""
    v = v.ravel() / norm(np.abs(v))
    order = np.argsort(-np.abs(v).round(_DIGITS), kind="stable")
    v = v / np.sign(v[order[0]])
    unknowns = tuple(order[np.abs(v[order]) >= _INVOLVED * np.abs(v).max()].tolist())
    named = ", ".join(f"x[{j}]" for j in unknowns[:_NAMED])
    more = f" and {len(unknowns) - _NAMED:,} more" if len(unknowns) > _NAMED else ""
    verdict = {"none": "has no solution", "many": "has many solutions", None: "is nongeneric"}
    return NongenericError(
        f"the problem {verdict[solutions]}: {cause}. The undetermined direction involves "
        f"{named}{more}. Add a constraint, observations or a Penalty that fix it",
        v,
        unknowns,
        solutions,
    )


def no_correction() -> InputError:
    return InputError(
        "no correction exists: b is exact, and no entry of A that may carry an error can make the "
        "rows fit. Check std_A, or give b an error by std_b"
    )
