"""The mixed number when only the data that carry an error change."""

from dataclasses import dataclass

import numpy as np

from .._base.arrays import Array, Sparse, with_values
from .._base.errstate import quietly
from .._base.monitor import Callback
from .._problem.noise.varying import Outer, Varying
from .._problem.solution import Estimate, Solution
from .._rows.rows import Block
from .condition import estimate
from .entries import Entries
from .mixed import Sensitivities, mixed
from .request import make_request

_RTOL = 1e-2  # a hundredth of a digit, near enough


@dataclass(frozen=True)
class _NoisyEntries(Entries):
    """An entry whose error size is 0 stays as it is."""

    D: Array

    def sizes(self, block: Block) -> tuple[Sparse, Array]:
        A, of_b = super().sizes(block)
        of_A, width = A.data, self.sides.width
        columns = width * A.indices
        if not isinstance(block, Varying):
            return with_values(A, of_A * (self.D > 0)[columns]), of_b
        rows, (V, s2) = np.repeat(width * np.arange(A.shape[0]), np.diff(A.indptr)), block.noisy()
        if isinstance(V, Outer):
            of_A = of_A * ((V.left > 0)[rows] & (V.right > 0)[columns])
        elif A.nnz:
            of_A = of_A * (V[rows, columns] > 0)
        return with_values(A, of_A), of_b * (s2 > 0)[::width, None]


def noisy_parts(solution: Solution) -> str:
    """Which of A and b may carry an error."""
    problem = solution._problem
    return "Ab" if problem.varying else "A" * bool(problem.D.any()) + "b" * bool(problem.D_b)


def partly_exact(solution: Solution) -> bool:
    """Whether a part that carries an error may also have entries that carry none."""
    problem = solution._problem
    return problem.varying or bool(problem.D.any() and not problem.D.all())


@quietly
def noisy_condition(solution: Solution, callback: Callback | None = None) -> Estimate:
    """The mixed number of a stored A. C, d and all with an error size of 0 are exact.

    It is estimated to 1% unless the problem is tiny, since it serves to count digits.
    """
    request = make_request(solution, None, noisy_parts(solution), False, _RTOL, 0, callback)
    entries = None
    if partly_exact(solution):
        entries = _NoisyEntries(
            request.at.sides, request.at.x, *request.perturb[:2], solution._problem.D
        )
    return estimate(request, lambda: mixed(Sensitivities(request, None, entries), False))
