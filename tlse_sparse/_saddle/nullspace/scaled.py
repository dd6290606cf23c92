"""The rows Ĉ of C in the scaled unknowns, each of norm 1."""

import numpy as np

from ..._base.arrays import Array, Sparse
from ..._base.caching import cached_property
from ..._base.sparse import unit_rows, with_values
from ..._linalg.cholesky import Band, gram_band
from ..._rows.rows import stored_rows
from ..normal import NormalMatrix


class ScaledRows:
    def __init__(self, C: Sparse, scale: Array, *, by_qr: bool = False) -> None:
        self.C, self.scale, self._by_qr = C, scale, by_qr
        scaled, plain, self.lengths = unit_rows(C, scale)
        self.unit = with_values(C, scaled)
        self.dual = with_values(C, plain)  # Ĉ diag(scale)

    @property
    def _transposed(self) -> Sparse:
        return self.unit.T.tocsr()

    @cached_property
    def band(self) -> Band | None:
        """ĈĈᵀ, if C is a chain."""
        return gram_band(self._transposed, None)

    @cached_property
    def normal(self) -> NormalMatrix:
        """ĈĈᵀ. An unknown that many rows share is a long row of Ĉᵀ."""
        return NormalMatrix(stored_rows(self._transposed), None, np.ones(self.C.shape[0]))

    @cached_property
    def only_pins(self) -> bool:
        """Whether each row fixes one unknown, and no two the same."""
        C, p = self.C, self.C.shape[0]
        single = C.nnz == p and bool((np.diff(C.indptr) == 1).all() and C.data.all())
        return single and np.bincount(C.indices).max(initial=0) == 1

    @property
    def needs_qr(self) -> bool:
        """SPQR treats a chain of pins, such as x₁ = 0 and x₂ = x₁, without rounding."""
        return self._by_qr or self.chained_pins

    @cached_property
    def chained_pins(self) -> bool:
        """Whether fixing the unknown of each row with one entry leaves another such row."""
        C = self.C
        counts = np.diff(C.indptr)
        if not (counts == 1).any():
            return False
        free = np.ones(C.shape[1])
        free[C.indices[C.indptr[:-1][counts == 1]]] = 0.0
        return bool((with_values(C, np.ones(C.nnz)) @ free == 1).any())
