"""`minimum_norm=True`: which method answers a problem that proves nongeneric.

1. Large least squares problems go to iterated Tikhonov regularisation first.
2. Otherwise the chosen method runs, and is asked for the classical answer if there is no other.
   In place of the default method, a dense SVD or Nyström's method gives that.
"""

from .._base.errors import NongenericError
from .._base.memory import fits
from .._objectives.quotient.iterated_tikhonov import least_norm
from .._objectives.quotient.svd import dense_bytes
from .._solver.acceptance import accept
from .._solver.minimum import Minimum
from .._solver.work import DEFAULT, Method, Work
from .nystrom import Nystrom
from .qr_svd import QRSVD

# A dense SVD is preferred if n and qn are at most these. It then takes seconds at most (empirical).
_SVD_UNKNOWNS, _SVD_ENTRIES = 2000, 3e7


def minimize_norm(work: Work, method: Method) -> Minimum:
    """The one solution if there is one, and otherwise the classical choice."""
    problem, (q, n) = work.problem, work.problem.rows.shape
    small, automatic = n <= _SVD_UNKNOWNS and q * n <= _SVD_ENTRIES, method is DEFAULT
    if automatic and work.objective.quadratic and not small and (outcome := least_norm(work)):
        return accept(work, method, outcome)
    try:
        outcome = method.run(work)
    except NongenericError as error:
        if automatic and not work.objective.needs_start:  # singular vectors give its minimum
            dense = small or problem.k > 1 or not problem.D_joint.all()
            method = QRSVD() if dense else Nystrom()
            if dense and not fits(dense_bytes(problem)):
                error.args = (f"{error}. {_too_large(work)}",)
                raise
        if (outcome := method.minimum_norm(work)) is None:
            advice = "minimum_norm needs method='qr-svd' or 'nystrom', and separable error sizes"
            error.args = (f"{advice}. Here {error}",)
            raise
    return accept(work, method, outcome)


def _too_large(work: Work) -> str:
    if work.objective.quadratic:
        return (
            "Its rank is not clear: A has singular values below 1e-8 of the largest that are not "
            "rounding, or the iteration could not tell"
        )
    return (
        "With exact columns beside noisy ones, or several right-hand sides, minimum_norm needs a "
        "dense SVD, which would not fit in memory"
    )
