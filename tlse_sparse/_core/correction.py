"""The least change to [A b] that makes the equations hold at a given X."""

from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

from .._linalg.arrays import Array, multiply
from .._linalg.rows import Block, Rows
from .entrywise import Entrywise, Outer
from .problem import Problem


def residual(block: Block, X: Array) -> Array:
    return multiply(block.A, X) - block.b


def _low_rank(U: Array, V: Array) -> LinearOperator:
    """−UVᵀ."""

    def forward(v: Array) -> Array:
        return -(U @ (V.T @ v))

    def backward(u: Array) -> Array:
        return -(V @ (U.T @ u))

    shape = (len(U), len(V))
    return LinearOperator(shape, forward, backward, matmat=forward, rmatmat=backward, dtype=float)


def separable_correction(problem: Problem, X: Array) -> tuple[Any, Array]:
    DX = problem.D[:, None] * X
    R = np.asarray(problem.rows.stack(residual, X, width=problem.k))
    U = R @ np.linalg.pinv(X.T @ DX + problem.D_b * np.eye(problem.k), rtol=0.0)
    return _low_rank(U, DX), problem.D_b * U


def _parts(block: Entrywise) -> tuple[Any, Array]:
    assert block.r_over_w is not None
    f = block.s2[:, None] * block.r_over_w
    if isinstance(block.V, Outer):
        return Outer(block.V.left * block.r_over_w[:, 0], block.V.right), f
    return block.E(), f


def entrywise_correction(rows: Rows, x: Array) -> tuple[Any, Array]:
    parts, f = zip(*rows.collect(_parts), strict=True)
    if isinstance(parts[0], Outer):
        left = np.concatenate([part.left for part in parts])
        return _low_rank(left[:, None], parts[0].right[:, None] * x), np.vstack(f)
    return scipy.sparse.vstack(parts, format="csr"), np.vstack(f)
