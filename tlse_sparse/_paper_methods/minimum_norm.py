"""The classical answers to a nongeneric problem (Van Huffel and Vandewalle).

Take singular vectors [V₁; V₂] of [A b] on null([C d]), from the least value up and a whole cluster
at a time, until V₂ has full rank. Then X = −V₁V₂†. Where the least value is repeated, that is the
solution of least norm. Where there is no solution, it is the best X orthogonal to the vectors that
prevent one.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array
from .._objectives.quotient.model import evaluate
from .._objectives.quotient.svd import SINGULAR
from .._problem.problem import Problem
from .._saddle.system import KKTSystem
from .._solver.objective import Outcome
from .._solver.work import Work

_CLUSTER = 5 * SINGULAR  # values that differ by ≤ this · the largest are one cluster (empirical)
_OVERESTIMATE = 100  # the worst-case bound on the error of X, over its usual error (empirical)


class Choice(NamedTuple):
    Z: Array  # [X; −I]
    error: float
    used: int  # the number of singular vectors in it


def classical_vectors(
    problem: Problem, values: Array, Z: Array, *, complete: bool, first: int
) -> Choice | None:
    """The choice from `first` vectors or more, or None if the values end too soon."""
    if not len(values):
        return None
    n, k, D = problem.n, problem.k, problem.D_joint
    sizes = np.append(problem.column_norms, problem.b_norms)[D > 0] / np.sqrt(D[D > 0])
    rounding = _CLUSTER * max(sizes.max(), values[-1])
    gaps = np.diff(values, append=np.inf if complete else values[-1])
    for count in range(min(first, len(values)), len(values) + 1):
        if gaps[count - 1] > rounding:
            V = Z[:, :count]
            noise = max(rounding / gaps[count - 1], SINGULAR) * np.abs(V).max()
            if count >= k and (least := np.linalg.svd(V[n:], compute_uv=False)[-1]) > noise:
                error = float(noise / least / _OVERESTIMATE)
                return Choice(-V @ np.linalg.pinv(V[n:]), error, count)
    return None


def conclude_nongeneric(
    work: Work, system: KKTSystem, Z: Array, error: float, sigma_bar: float, nullity: int
) -> Outcome:
    """The outcome for Z = [X; −I], which has no certificate."""
    model = evaluate(work.problem, system, Z[: work.problem.n])
    known = partial(int, nullity)
    return Outcome(model, system.with_spectrum(None), error, False, sigma_bar, nullity=known)
