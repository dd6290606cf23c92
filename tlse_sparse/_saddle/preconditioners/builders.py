"""Approximations to the inverse of JᵀJ on null(C). They change the cost, never the answer."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
import scipy.linalg
import scipy.sparse

from ..._base.arrays import Array, Matrix, Sparse, combine, densify, multiply
from ..._base.machine import fits, memory_limit
from ..._base.monitor import Stalled
from ..._linalg.suitesparse.factors import qr
from ..normal import NormalMatrix
from .banded import Band
from .multigrid import Multigrid

# The penalty errs by 1/γ², and Cholesky's rounding by εγ².
GAMMA = 1e3
FEW_ROWS = 32  # of C, that are worth a solve and a dense vector each
_MOST_DENSE_ENTRIES = 40_000_000


@dataclass
class Diagonal:
    name: str
    inverse: Array

    def __call__(self, R: Array) -> Array:
        return self.inverse[:, None] * R


class _Solver(Protocol):
    def solve(self, B: Array, /) -> Array: ...


@dataclass
class _Product:
    operator: Matrix

    def solve(self, R: Array) -> Array:
        return multiply(self.operator, R)


class Corrected:
    """A solver for M without some rows, which a small Schur complement brings back.

    Rows of J return by Woodbury's formula. Rows of C return as exact constraints.
    """

    def __init__(self, name: str, solver: _Solver, soft: Sparse, hard: Sparse) -> None:
        self.name, self.solver = name, solver
        self.U: Matrix | None = None
        count = min(soft.shape[0] + hard.shape[0], _MOST_DENSE_ENTRIES // soft.shape[1])
        if not count:
            return
        # Rows beyond the memory allowed cost iterations instead, about one each.
        U = scipy.sparse.vstack([soft, hard], format="csr")[:count]
        self.U, self.W = densify(U), solver.solve(U.toarray().T)
        self.soft = (np.arange(count) < soft.shape[0])[:, None]
        schur = self.U @ self.W + np.diag(self.soft[:, 0])
        if not (np.isfinite(schur).all() and (schur.diagonal() >= 0).all()):
            raise Stalled("the preconditioner is not positive definite")
        self.cancels = bool(schur.diagonal().max() > 1e7)
        unit = np.sqrt(schur.diagonal()) + (schur.diagonal() == 0)
        self.schur = (
            scipy.linalg.pinvh(schur / unit / unit[:, None], rtol=1e-14) / unit / unit[:, None]
        )

    def __call__(self, R: Array) -> Array:
        if self.U is None:
            return self.solver.solve(R)
        if self.cancels:  # Joseph's form is a sum of squares, so rounding leaves it definite
            forces = self.schur @ (self.W.T @ R)
            Z = self.solver.solve(R - multiply(self.U.T, forces))
            misfit = multiply(self.U, Z) - self.soft * forces
        else:
            Z = self.solver.solve(R)
            misfit = multiply(self.U, Z)
        Z -= combine(self.W, self.schur @ misfit)
        return Z


def cholesky(normal: NormalMatrix, most_flops: float = np.inf, damping: float = 0.0) -> Corrected:
    """From CHOLMOD's factor of M."""
    _require_gram(normal, 24, "AᵀA")
    M = normal.assemble(GAMMA, damping)
    symbolic = normal.analyze(M)
    _require(48 * symbolic.entries, "the Cholesky factor")
    if symbolic.flops > most_flops:
        raise TooCostly("the Cholesky factor would take too long")
    factor = symbolic.factor(M)
    # A pivot lost to cancellation is a breakdown that happened to stay positive.
    if factor is None or (factor.pivots**2 < 1e-14 * M.diagonal()[factor.order]).any():
        if normal.complete or damping:
            raise Stalled("the Cholesky factorization broke down")
        return cholesky(normal, damping=1e-9)  # the rows left out may be what makes M definite
    return Corrected("cholesky", factor, normal.long_rows, normal.constraints[1])


def orthogonal(normal: NormalMatrix, damping: Array | float = 1e-13) -> Corrected:
    """From the R of [γC; J], which holds to the condition of J and not of its square."""
    _require_gram(normal, 24, "the QR factor")
    rows = [normal.penalty(GAMMA), normal.short_rows()]
    apart = [normal.long_rows, normal.constraints[1]]
    if normal.n <= 3000:  # a full R is affordable, and more accurate than a Schur complement
        rows, apart = [*rows, apart[0], GAMMA * apart[1]], [part[:0] for part in apart]
    # The damping keeps R invertible, so that the solver can find and name a null vector.
    partial = normal.unread or any(part.shape[0] for part in apart)
    damping = np.maximum(damping, 1e-6 * partial)
    rows.append(scipy.sparse.diags_array(damping * normal.column_norms))
    factors = qr(scipy.sparse.vstack(rows, format="csr").T.tocsr())
    if factors.rank < normal.n:
        raise Stalled("the QR factor is singular")
    return Corrected("qr", factors.triangle, *apart)


def multigrid(normal: NormalMatrix) -> Corrected:
    """From a multigrid cycle for M. A large γ would hide the smooth vectors from it."""
    _require_gram(normal, 100, "AᵀA")
    cycle = Multigrid(normal.assemble(1.0, damping=1e-10))
    return Corrected("amg", cycle, normal.long_rows, normal.constraints[1])


def given(operator: Matrix, normal: NormalMatrix) -> Corrected:
    """From the caller's approximation to (JᵀJ)⁻¹. A few constraints are imposed exactly."""
    C = scipy.sparse.vstack(normal.constraints, format="csr")
    return Corrected("operator", _Product(operator), C[:0], C if C.shape[0] <= FEW_ROWS else C[:0])


def banded(band: Band) -> Corrected:
    """From the band of M, for an operator. A few rows of C outside it are imposed exactly."""
    _require(48.0 * band.n * ((band.width or 0) + 1), "the banded factor")
    penalty, far = band.normal.penalty(GAMMA), band.far
    factor = band.factor(penalty[band.near])
    return Corrected("banded", factor, far[:0], far if far.shape[0] <= FEW_ROWS else far[:0])


class TooCostly(Stalled):
    """A preconditioner was not built, for want of time or memory."""


def _require_gram(normal: NormalMatrix, entry_size: int, what: str) -> None:
    _require(entry_size * normal.gram_entries(0.1 * memory_limit() / entry_size), what)


def _require(size: float, what: str) -> None:
    if not fits(size):
        raise TooCostly(f"{what} would need about {size / 1e9:.3g} GB")
