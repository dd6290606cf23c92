"""What the dense methods share: the data as arrays, and singular values with exact columns.

1. Reduce [A b] to its triangle R, and find an orthonormal basis of null([C d]) by QR.
2. Eliminate the directions with zᵀDz = 0 by least squares, and make the others D-orthonormal.
3. Take the SVD of R on those.
"""

import numpy as np
import scipy.linalg

from ..._base.arrays import EPS, Array
from ..._base.errors import InputError
from ..._base.memory import fits, memory_limit
from ..._base.sparse import read_entries
from ..._problem.problem import Problem
from ..._rows.rows import Block, Rows, with_entries
from ..._solver.consistency import require_decided
from ..._solver.work import Work

SINGULAR = 100 * EPS  # a singular value ≤ this · the largest is a dense SVD's rounding (empirical)
_SQUARES = 6  # the n×n arrays that an SVD holds


def _dense_rows(block: Block) -> Array:
    A = block.A if isinstance(block.A, np.ndarray) else block.A.toarray()
    return block.whiten(np.hstack([A, block.b]))


def dense_bytes(problem: Problem, squares: int = _SQUARES) -> float:
    """The memory of a method that holds so many n×n arrays."""
    width = problem.n + problem.k
    return 8.0 * width * (3 * problem.rows.shape[0] + squares * (width + len(problem.d)))


def dense_data(work: Work, name: str, squares: int = _SQUARES) -> tuple[Array, Array]:
    """The triangle R of [A b], and independent rows of [C d] with norm 1."""
    problem = work.problem
    if not fits(needed := dense_bytes(problem, squares)):
        raise InputError(
            f"method={name!r} is dense, and would need about {needed / 1e9:,.1f} GB of memory; "
            f"{memory_limit() / 1e9:,.1f} GB are installed or allowed. Use method='nullspace'"
        )
    kept = require_decided(work.workspace.nullspace.factored).kept
    C = np.hstack([read_entries(work.workspace.C)[kept].toarray(), problem.d[kept]])
    C /= np.abs(C[:, : problem.n]).max(axis=1, keepdims=True)
    C /= np.linalg.norm(C[:, : problem.n], axis=1, keepdims=True)
    return triangle(problem.rows), C


def triangle(rows: Rows) -> Array:
    """The square R of [A b], weighted."""
    rows = rows.transform(with_entries) if rows.entries is None else rows
    R = np.asarray(np.linalg.qr(np.vstack(rows.collect(_dense_rows)), mode="r"))
    return np.vstack([R, np.zeros((R.shape[1] - len(R), R.shape[1]))])


def null_basis(C: Array) -> Array:
    """An orthonormal basis of the null space of independent rows."""
    basis: Array = scipy.linalg.qr(C.T)[0][:, len(C) :] if len(C) else np.eye(C.shape[1])
    return basis


def singular_pairs(R: Array, basis: Array, D: Array) -> tuple[Array, Array]:
    """The stationary values of ‖Rz‖/√(zᵀDz) for z in the span of `basis`, rising, and those z."""
    if not basis.size or not D.any():
        return np.zeros(0), basis[:, :0]
    if D.min() == D.max():
        Z = basis / np.sqrt(D[0])
    else:
        # Directions that D does not see are exact: eliminate them by least squares.
        _, lengths, Vt = np.linalg.svd(np.sqrt(D)[:, None] * basis, full_matrices=False)
        noisy = lengths > len(D) * EPS * np.sqrt(D.max())
        Z, exact = basis @ Vt[noisy].T / lengths[noisy], basis @ Vt[~noisy].T
        if exact.size and Z.size:
            image = R @ exact
            unit = np.linalg.norm(image, axis=0) + ~image.any(axis=0)
            Z -= exact / unit @ scipy.linalg.lstsq(image / unit, R @ Z, cond=SINGULAR)[0]
    _, values, Vt = np.linalg.svd(R @ Z, full_matrices=False)
    return values[::-1], Z @ Vt[::-1].T
