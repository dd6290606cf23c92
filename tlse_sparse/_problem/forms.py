"""How the caller gave a matrix, so that a result with its shape can come back in that form."""

from typing import Any, Literal, TypeAlias

import numpy as np
import scipy.sparse

from .._base.arrays import Matrix, Sparse
from . import inputs

# A sparse matrix is known by its pattern, in ranges of rows. Their values mean nothing.
Form: TypeAlias = Literal["dense", "operator", "Dask"] | list[Sparse]


def form_of(given: Any, parts: list[Matrix]) -> Form:
    """Our checked `parts` serve as the pattern, unless they lack zeros that the caller stores."""
    if inputs.is_operator(given):
        return "operator"
    if not scipy.sparse.issparse(given):
        return "dense"
    if all(part.dtype == float for part in parts) and sum(p.nnz for p in parts) == given.nnz:
        return parts
    A = inputs.as_csr(given, "the matrix", one_row=True, imaginary=True)
    own = np.ones(A.nnz, bool), A.indices[: A.nnz].copy(), A.indptr.copy()
    pattern = scipy.sparse.csr_array(own, shape=A.shape)
    inputs.require_indices(pattern, A.shape[1], "the matrix")
    pattern.sum_duplicates()
    return [pattern]
