"""Jacobi's diagonal for the light rows of J, bordered by the heavy rows and those of C.

A row that outweighs the others in its columns gives Jacobi's method a small eigenvalue for each of
its entries. On a diagonal a border stays sparse, so it can hold thousands of such rows.
"""

import numpy as np
import scipy.sparse

from ..._base.arrays import EPS, TINY, Array, Sparse, multiply
from ..._base.sparse import scale_rows, with_values
from ..._rows.rows import Block, column_squares, stored_rows, weighted_entries
from ..normal import GAMMA, Apart, NormalMatrix, normalized
from .base import Jacobi, Strength
from .bordered import Border, Bordered
from .direct import Direct

# A row is heavy if its estimated leverage Σⱼ Jᵢⱼ² / (the typical ‖column j‖²) > this. Empirical:
# that of an ordinary row is near 1, and Gaussian entries seldom exceed this.
_HEAVY = 20.0
_FLOOR = EPS**0.75  # the diagonal is ≥ this · ‖column‖², even if no entry is light (empirical)


def _logarithms(block: Block) -> tuple[np.ndarray, np.ndarray]:
    """For each column, its number of entries and the sum of the logarithms of their squares."""
    J = weighted_entries(block)
    present = J.data != 0
    logarithms = np.log(J.data**2 + TINY, out=np.zeros(J.nnz), where=present)
    n = J.shape[1]
    return np.bincount(J.indices, present, n), np.bincount(J.indices, logarithms, n)


def _split_heavy(block: Block, typical: Array) -> tuple[list[Sparse], Array]:
    """The heavy rows, and the column squares of the others."""
    J = weighted_entries(block)
    heavy = multiply(with_values(J, J.data**2), 1 / typical[:, None])[:, 0] > _HEAVY
    return [J[heavy]], column_squares(Block(J, block.b, block.start, 1.0 - heavy))


class HeavyRows:
    def __init__(self, normal: NormalMatrix) -> None:
        # A geometric mean is hardly moved by the few entries that we are looking for.
        counts, logarithms = normal.rows.sum(_logarithms)
        counts = np.maximum(counts, 1)
        heavy, light = normal.rows.sum(_split_heavy, counts * np.exp(logarithms / counts))
        self.count = sum(part.shape[0] for part in heavy)
        self.scale = np.sqrt(np.maximum(light, _FLOOR * normal.column_norms**2))
        # Steps go with the root of the condition, which heavy rows raise as they do these columns.
        touched = np.concatenate([part.indices for part in heavy])
        growth = (normal.column_norms / self.scale)[touched]
        self.max_speedup = float(np.median(growth)) if self.count else 1.0
        penalty = GAMMA * normalized(normal.C, self.scale)[0]
        self.U = scipy.sparse.vstack([*heavy, penalty], format="csr")

        # The Schur complement is itself a normal matrix, of these columns above the identity.
        columns = scale_rows(self.U.T.tocsr(), 1 / self.scale)
        identity = scipy.sparse.eye_array(self.U.shape[0], format="csr")
        dual = stored_rows(scipy.sparse.vstack([columns, identity], format="csr"))
        self.schur = NormalMatrix(
            dual, None, np.sqrt(dual.sum(column_squares)), policy=Apart.UNKNOWNS
        )

    def build(self) -> Bordered:
        diagonal = Jacobi(self.scale)
        Wt = with_values(self.U, self.U.data * diagonal.inverse[self.U.indices])
        border = Border(self.U, np.ones((1, 1)), Wt, Direct(self.schur), cancels=True)
        return Bordered("jacobi", Strength.HEAVY_ROWS, diagonal, border)
