"""The preconditioners that solve with M, and their borders."""

import numpy as np
import scipy.sparse

from ..._base.arrays import EPS, Array, Matrix, plus_diagonal
from ..._base.failures import Breakdown
from ..._linalg.suitesparse.factors import qr
from .. import costs
from ..normal import GAMMA, NormalMatrix
from .banded import Band
from .base import Strength
from .bordered import Bordered, Product, bordered
from .multigrid import Multigrid

FEW_ROWS = 32  # of C, that are worth a solve and a dense vector each
_LOST_PIVOT = 50 * EPS  # a pivot this far below its diagonal entry is all rounding
# Added to the scaled diagonal, where the rows left out may be what makes M definite.
# Each is far above the rounding of its method, and below the spectrum of a mesh with 10⁸ nodes.
_CHOLESKY_DAMPING, _MULTIGRID_DAMPING, _QR_DAMPING = 1e-9, 1e-10, 1e-12
INVERTIBLE = 500 * EPS  # keeps R invertible, so that the solver can find and name a null vector
_FULL_TRIANGLE = 3000  # unknowns, whose full R takes a second, and is more accurate than a border


def cholesky(normal: NormalMatrix, diagonal: Array | None = None) -> Bordered:
    """From CHOLMOD's factor of M, plus a diagonal."""
    M = normal.assembled if diagonal is None else plus_diagonal(normal.assembled, diagonal)
    factor = normal.analyze(M).factor(M)
    if factor is None or (factor.pivots**2 < _LOST_PIVOT * M.diagonal()[factor.order]).any():
        if normal.complete or diagonal is not None:
            raise Breakdown("the Cholesky factorization broke down")
        return cholesky(normal, _CHOLESKY_DAMPING * normal.column_norms**2)
    return bordered("cholesky", Strength.CHOLESKY, factor, normal.long_rows, normal.constraints[1])


def orthogonal(normal: NormalMatrix, damping: Array | float = INVERTIBLE) -> Bordered:
    """From the R of [γC; J], which holds to the condition of J and not of its square."""
    rows = [normal.penalty(GAMMA), normal.short_rows()]
    apart = [normal.long_rows, normal.constraints[1]]
    if normal.n <= _FULL_TRIANGLE:
        rows, apart = [*rows, apart[0], GAMMA * apart[1]], [part[:0] for part in apart]
    partial = normal.unread or any(part.shape[0] for part in apart)
    damping = np.maximum(damping, np.sqrt(_QR_DAMPING) * partial)
    rows.append(scipy.sparse.diags_array(damping * normal.column_norms))
    factors = qr(scipy.sparse.vstack(rows, format="csr").T.tocsr())
    if factors.rank < normal.n:
        raise Breakdown("the QR factor is singular")
    return bordered("qr", Strength.ORTHOGONAL, factors.triangle, *apart)


def multigrid(normal: NormalMatrix) -> Bordered:
    """From a multigrid cycle for M. A large γ would hide the smooth vectors from it."""
    cycle = Multigrid(normal.assemble(1.0, _MULTIGRID_DAMPING * normal.column_norms**2))
    return bordered("amg", Strength.MULTIGRID, cycle, normal.long_rows, normal.constraints[1])


def given(operator: Matrix, normal: NormalMatrix) -> Bordered:
    """From the caller's approximation to (JᵀJ)⁻¹. A few constraints are imposed exactly."""
    C = scipy.sparse.vstack(normal.constraints, format="csr")
    product = Product(operator, 2 * normal.n * costs.OPERATOR / costs.ENTRY)
    return bordered(
        "operator", Strength.DIAGONAL, product, C[:0], C if C.shape[0] <= FEW_ROWS else C[:0]
    )


def banded(band: Band) -> Bordered:
    """From the band of M, for an operator. A few rows of C outside it are imposed exactly."""
    penalty, far = band.normal.penalty(GAMMA), band.far
    factor = band.factor(penalty[band.near])
    return bordered(
        "banded", Strength.BAND, factor, far[:0], far if far.shape[0] <= FEW_ROWS else far[:0]
    )
