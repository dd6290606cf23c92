"""The gradient of vᵀx with respect to the data, in the forms that the caller gave them.

With H = H₁ᵀv and Y = 𝒦ᵀv, it is HXᴴ − tYᴴ for L, and −H for h. The first is UVᴴ for U = [H, −t] and
V = [X, Y], so its rank is at most twice the number of right-hand sides.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from .._base.arrays import Array, Sparse
from .._base.sparse import row_ranges
from .._linalg.doubled import rounded
from .._problem.forms import Form
from .._problem.labels import Labels
from .._problem.operators import low_rank
from .._problem.sides import Sides
from .._rows.rows import Block
from .linearization import MIN_RTOL, Linearization, to_rows, u_of

_RUN = 2**16  # entries that are formed at a time, so that their terms stay in the cache


@dataclass(frozen=True, eq=False)
class Gradient:
    """The result of `Derivative.adjoint`: how vᵀx changes with each entry of the data.

    Attributes
    ----------
    A, C
        A dense matrix gets an array, and an operator a `LinearOperator`. A sparse one gets a sparse
        array by rows with its own pattern, stored zeros too. Dask gets a lazy array, whose chunks
        are sparse, and hold the nonzero entries of A, unless A is full.
    b, d
        Arrays with their shapes. That for b is lazy on Dask.
    """

    A: Any
    b: Any
    C: Any
    d: Array


def _on_pattern(pattern: Sparse, U: Array, V: Array) -> Sparse:
    values = np.empty(pattern.nnz, U.dtype)
    for _, run, rows in row_ranges(pattern.indptr, _RUN):
        values[run] = np.einsum("ek,ek->e", U[rows], V[pattern.indices[run]].conj())
    own = values, pattern.indices.copy(), pattern.indptr.copy()
    return scipy.sparse.csr_array(own, shape=pattern.shape)


def _in_form(form: Form, U: Array, V: Array, labels: Labels, rows: str) -> Any:
    """UVᴴ."""
    if isinstance(form, list):
        return _on_pattern(scipy.sparse.vstack(form, "csr") if len(form) > 1 else form[0], U, V)
    return low_rank(U, V, labels, rows) if form == "operator" else U @ V.conj().T


def _of_block(block: Block, sides: Sides, Y: Any, s: Array, V: Array, full: bool) -> Any:
    U = np.hstack([to_rows(block, sides, Y, s), -u_of(block, sides)])
    return U @ V.T if full else _on_pattern(scipy.sparse.csr_array(block.A), U, V)


def gradient(at: Linearization, v: Array) -> Gradient:
    """For a v in the real form."""
    problem, sides, rows, adjoint = at.problem, at.sides, at.rows, at.adjoint(v, MIN_RTOL)
    own = slice(problem.given_constraints)  # not the active inequalities
    V = sides.numbers(np.hstack([at.x, rounded(adjoint.Y)]))

    def matrix(name: str, H: Array, t: Array, over: str) -> Any:
        U = sides.numbers(np.hstack([H, -t]))
        return _in_form(problem.forms[name], U, V, problem.labels, over)

    H = rows.stack(to_rows, sides, adjoint.Y, adjoint.s, width=sides.k)
    if problem.forms["A"] == "Dask":
        full = rows.entries == rows.shape[0] * rows.shape[1]
        A = rows.stack(_of_block, sides, adjoint.Y, adjoint.s, V, full, width=problem.n)
    else:
        A = matrix("A", H, rows.stack(u_of, sides, width=sides.k), "rows")
    C = matrix("C", adjoint.top[own], at.multipliers[own], "constraints")
    return Gradient(A, problem.shaped(-H), C, problem.shaped(-adjoint.top[own]))
