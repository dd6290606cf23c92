"""A few rows U that were kept out of a matrix M, restored by their Schur complement.

    [ M   Uᵀ ] [ z ]   [ r ]
    [ U  −S  ] [ f ] = [ 0 ]

S is 1 for a row of J, as in Woodbury's formula, and 0 for a row of C, which then holds exactly.
Long rows are kept out of a factor, and heavy rows out of a diagonal.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.sparse

from ..._base.arrays import (
    EPS,
    Array,
    Matrix,
    Sparse,
    multiply,
    multiply_transposed,
    subtract_transposed,
)
from ..._base.failures import Breakdown
from ..._base.sparse import densify
from .base import Solver, Strength

# If the Schur complement has a diagonal entry > this, the plain formula loses half its digits.
_CANCELS = 0.1 * EPS**-0.5
# An eigenvalue of the scaled Schur complement < this · the largest is rounding (empirical).
_DEPENDENT = 50 * EPS


@dataclass
class Product:
    """A solver that is one matrix or operator."""

    inverse: Matrix
    entries: float

    def solve(self, R: Array) -> Array:
        return multiply(self.inverse, R)


@dataclass
class Border:
    U: Matrix
    S: Array
    Wt: Matrix  # UM⁻¹
    schur: Solver  # for UM⁻¹Uᵀ + S
    cancels: bool  # whether the plain formula would lose too many digits


class Bordered:
    def __init__(
        self, name: str, strength: Strength, solver: Solver, border: Border | None = None
    ) -> None:
        self.name, self.strength = name, strength
        self.solver, self.border, self.entries = solver, border, solver.entries
        if border is not None:
            extra = border.U.size + border.Wt.size + border.schur.entries
            self.entries += extra * (1 + border.cancels)

    def __call__(self, R: Array) -> Array:
        if (border := self.border) is None:
            return self.solver.solve(R)
        if border.cancels:  # Joseph's form is a sum of squares, so rounding leaves it definite
            multipliers = border.schur.solve(multiply(border.Wt, R))
            Z = self.solver.solve(R - multiply_transposed(border.U, multipliers))
            residual: Array = multiply(border.U, Z) - border.S * multipliers
        else:
            Z = self.solver.solve(R)
            residual = multiply(border.U, Z)
        subtract_transposed(Z, border.Wt, border.schur.solve(residual))
        return Z

    solve = __call__


def bordered(name: str, strength: Strength, solver: Solver, of_J: Sparse, of_C: Sparse) -> Bordered:
    """With a dense border, at one solve for each row."""
    if not (count := of_J.shape[0] + of_C.shape[0]):
        return Bordered(name, strength, solver)
    rows = scipy.sparse.vstack([of_J, of_C], format="csr")
    U, W = densify(rows), solver.solve(rows.toarray().T)
    S: Array = (np.arange(count) < of_J.shape[0]).astype(float)
    schur = np.asarray(multiply(U, W) + np.diag(S), float)
    if not (np.isfinite(schur).all() and (schur.diagonal() >= 0).all()):
        raise Breakdown("the preconditioner is not positive definite")
    unit = np.sqrt(schur.diagonal()) + (schur.diagonal() == 0)
    inverse = scipy.linalg.pinvh(schur / unit / unit[:, None], rtol=_DEPENDENT)
    cancels = bool(schur.diagonal().max() > _CANCELS)
    border = Border(U, S[:, None], W.T, Product(inverse / unit / unit[:, None], count**2), cancels)
    return Bordered(name, strength, solver, border)
