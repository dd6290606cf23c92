"""The mixed number when only the data that carry an error change.

It is the estimate of `mixed`, with every entry whose variance is 0 left out of g.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._base.arrays import Array, Matrix, Sparse
from .._base.errstate import quietly
from .._base.monitor import Callback
from .._base.sparse import with_values
from .._problem.noise.varying import Outer
from .._rows.rows import Block
from .._solution import Estimate, Solution, minimum_of
from .condition import estimate
from .entries import Entries
from .mixed import Sensitivities, mixed
from .request import make_request

_RTOL = 1e-2  # the number only counts digits, and this error moves its log₁₀ by less than 0.01


@dataclass(frozen=True)
class _NoisyEntries(Entries):
    """An entry whose error size is 0 stays as it is."""

    variances: Callable[[Block], tuple[Matrix, Array]]

    def _sizes_of_L(self, block: Block) -> Sparse:
        A, V, width = super()._sizes_of_L(block), self.variances(block)[0], self.sides.width
        columns = width * A.indices
        rows = np.repeat(width * np.arange(A.shape[0]), np.diff(A.indptr))
        if isinstance(V, Outer):
            return with_values(A, A.data * ((V.left > 0)[rows] & (V.right > 0)[columns]))
        return with_values(A, A.data * (V[rows, columns] > 0 if A.nnz else 0.0))

    def _sizes_of_h(self, block: Block) -> Array:
        return (
            super()._sizes_of_h(block) * (self.variances(block)[1] > 0)[:: self.sides.width, None]
        )


@quietly
def noisy_condition(solution: Solution, callback: Callback | None = None) -> Estimate:
    """The mixed number of a stored A. C, d and all with an error size of 0 are exact.

    It is estimated to 1% unless the problem is tiny, since it serves to count digits.
    """
    objective, entries = minimum_of(solution).objective, None
    parts, partly_exact = objective.noisy_parts()
    request = make_request(solution, None, parts, False, _RTOL, 0, callback)
    if partly_exact:
        at = request.at
        entries = _NoisyEntries(at.sides, at.x, *request.perturb[:2], objective.variances())
    return estimate(request, lambda: mixed(Sensitivities(request, entries=entries), "mixed"))
