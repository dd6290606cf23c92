"""What a report says of the digits of x: how errors grow if only the data that carry them change.

That is the mixed number, with every entry whose variance is 0 left out of g.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array, Matrix, Sparse
from .._base.errstate import quietly
from .._base.monitor import Callback
from .._base.sparse import with_values
from .._problem.noise.varying import Outer
from .._rows.rows import Block
from .._solution import Estimate, Solution, minimum_of
from .cauchy import PROBES
from .condition import require_entries
from .entries import Entries
from .mixed import mixed, search
from .request import make_request
from .sensitivities import Sensitivities

_RTOL = 1e-2  # the number only counts digits, and this error moves its log₁₀ by less than 0.01
_FEW_PROBES = 8  # for which the upper end is 3.75 times the estimate
_NAMED = 3  # of the least reliable unknowns, and no more than half of all


@dataclass(frozen=True)
class _NoisyEntries(Entries):
    """An entry whose error size is 0 stays as it is."""

    variances: Callable[[Block], tuple[Matrix, Array]]

    def _sizes_of_L(self, block: Block) -> Sparse:
        A, V, width = super()._sizes_of_L(block), self.variances(block)[0], self.sides.width
        counts = np.diff(A.indptr)
        if isinstance(V, Outer):
            noisy = (V.right[::width] > 0).take(A.indices)
            noisy &= (V.left[::width] > 0).repeat(counts) if not V.left.all() else True
            return with_values(A, A.data * noisy)
        rows = np.repeat(width * np.arange(A.shape[0]), counts)
        return with_values(A, A.data * (V[rows, width * A.indices] > 0 if A.nnz else 0.0))

    def _sizes_of_h(self, block: Block) -> Array:
        return (
            super()._sizes_of_h(block) * (self.variances(block)[1] > 0)[:: self.sides.width, None]
        )


class Growth(NamedTuple):
    mixed: Estimate
    weakest: dict[int | tuple[int, int], float]  # the largest componentwise numbers found, by index


@quietly
def growth(
    solution: Solution, perturb: Any, callback: Callback | None, *, brief: bool = False
) -> Growth:
    """For a change in the parts of `perturb`. By default, in all that has an error size.

    It is exact where that is cheap, and otherwise has an upper end. If `brief`, that of a large
    problem is about twice as high, for a quarter of the work.
    """
    objective, entries = minimum_of(solution).objective, None
    parts, partly_exact = (perturb, False) if perturb else objective.noisy_parts()
    request = make_request(solution, None, parts, None, _RTOL, 0, callback)
    require_entries(request, "mixed")
    if partly_exact:
        at = request.at
        entries = _NoisyEntries(at.sides, at.x, *request.perturb[:2], objective.variances())
    operator = Sensitivities(request, entries=entries)
    probes = _FEW_PROBES if brief and not operator.medium else PROBES
    number, found = mixed(operator, "mixed", probes), search(operator, probes)
    own = found.ratios[:, 1]
    weakest = np.argsort(-own, kind="stable")[: min(_NAMED, (len(request.components) + 1) // 2)]
    return Growth(
        number, {request.index_of(found.rows[i]): float(own[i]) for i in weakest if own[i]}
    )
