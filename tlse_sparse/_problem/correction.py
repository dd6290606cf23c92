"""The least change [E f] to [A b] that makes the equations hold at a given X.

For separable sizes, U = R(XᴴDX + D_b I)⁻¹ for the residual R, and then E = −U(DX)ᴴ and f = D_b U.
Otherwise each block supplies its own rows of E and f.
"""

from typing import Any

import numpy as np
import scipy.sparse

from .._base.arrays import Array, multiply
from .._rows.rows import Block, Rows
from .labels import Labels
from .noise.varying import Outer, Varying
from .operators import low_rank
from .problem import Problem


def residual(block: Block, X: Array) -> Array:
    return multiply(block.A, X) - block.b


def separable_correction(problem: Problem, X: Array, exact_sides: int) -> tuple[Any, Array]:
    sides, DX = problem.sides, problem.D[:, None] * X
    R = np.asarray(problem.model.rows.stack(residual, X, width=problem.k))
    left, values, right = np.linalg.svd(sides.inner(X, DX) + problem.D_b * np.eye(problem.k))
    kept = (np.arange(problem.k) < problem.k - exact_sides) & (values > 0)  # the rest is rounding
    U = sides.each_times(R, right[kept].conj().T / values[kept] @ left[:, kept].conj().T)
    return low_rank(-sides.numbers(U), sides.numbers(DX), problem.labels), problem.D_b * U


def _parts(block: Varying) -> tuple[Any, Array]:
    return block.correction()


def varying_correction(rows: Rows, labels: Labels) -> tuple[Any, Array]:
    """From rows that are linearised at the solution."""
    parts, f = zip(*rows.collect(_parts), strict=True)
    if isinstance(parts[0], Outer):
        left = np.concatenate([part.left for part in parts])
        return low_rank(left[:, None], parts[0].right[:, None].conj(), labels), np.vstack(f)
    return scipy.sparse.vstack(parts, format="csr"), np.vstack(f)


def adjustments(block: Varying) -> Array:
    return block.adjustments()
