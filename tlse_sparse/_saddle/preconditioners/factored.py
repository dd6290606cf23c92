"""Preconditioners that solve with M = JᵀJ + γ²CᵀC: by QR, multigrid or a band.

Each solves with M without its long rows, and `bordered` restores those.
"""

import numpy as np
import scipy.sparse

from ..._base.arrays import EPS, Array, Matrix, Sparse
from ..._base.failures import Breakdown
from ..._linalg.suitesparse.spqr import qr
from .. import costs
from ..normal import GAMMA, NormalMatrix
from .banded import Band
from .base import Solver, Strength
from .bordered import Bordered, Product, bordered
from .multigrid.cycle import Multigrid
from .multigrid.near_null import near_null

FEW_ROWS = 32  # up to so many rows of C are worth a solve and a dense vector each (empirical)
# Shifts of the scaled diagonal, where the rows left out may be what makes M definite. Empirical:
# each is far above the rounding of its method, and below the spectrum of a mesh with 10⁸ nodes.
_MULTIGRID_DAMPING, _QR_DAMPING = 1e-10, 1e-12
# A damping of the scaled J that keeps R invertible, so that the solver can find and name a null
# vector (empirical).
INVERTIBLE = 500 * EPS
# For n ≤ this, long rows go into R. Empirical: a full R then takes about a second, and is more
# accurate than a border.
_FULL_TRIANGLE = 3000


def orthogonal(normal: NormalMatrix, damping: Array | float = INVERTIBLE) -> Bordered:
    """From the R of [γC; J], which holds to the condition of J and not of its square."""
    rows = [normal.penalty(GAMMA), normal.short_rows()]
    apart = [normal.long_rows, normal.constraints[1]]
    if normal.n <= _FULL_TRIANGLE:
        rows, apart = [*rows, apart[0], GAMMA * apart[1]], [part[:0] for part in apart]
    incomplete = normal.unread or any(part.shape[0] for part in apart)
    damping = np.maximum(damping, np.sqrt(_QR_DAMPING) * incomplete)
    rows.append(scipy.sparse.diags_array(damping * normal.column_norms))
    factors = qr(scipy.sparse.vstack(rows, format="csr").T.tocsr())
    if factors.rank < normal.n:
        raise Breakdown("the QR factor is singular")
    return bordered("qr", Strength.ORTHOGONAL, factors.triangle, *apart)


def multigrid(normal: NormalMatrix) -> Bordered:
    """From a multigrid cycle for M. A large γ would hide the smooth vectors from it."""
    cycle = Multigrid(
        normal.assemble(1.0, _MULTIGRID_DAMPING * normal.column_norms**2), near_null(normal)
    )
    return bordered("amg", Strength.MULTIGRID, cycle, normal.long_rows, normal.constraints[1])


def given(operator: Matrix, normal: NormalMatrix) -> Bordered:
    """From the caller's approximation to (JᵀJ)⁻¹. A few constraints are imposed exactly."""
    product = Product(operator, 2 * normal.n * costs.OPERATOR / costs.ENTRY)
    C = scipy.sparse.vstack(normal.constraints, format="csr")
    return _constrained("operator", Strength.DIAGONAL, product, C)


def banded(band: Band) -> Bordered:
    """From the band of M, for an operator. A few rows of C outside it are imposed exactly."""
    factor = band.factor(band.normal.penalty(GAMMA)[band.near])
    return _constrained("banded", Strength.BAND, factor, band.far)


def _constrained(name: str, strength: Strength, solver: Solver, C: Sparse) -> Bordered:
    """Bordered by the rows of C if they are few, and else by none."""
    return bordered(name, strength, solver, C[:0], C if C.shape[0] <= FEW_ROWS else C[:0])
