"""Many variances at once, from selected entries of sparse inverses.

Write JᵀJ = H + Δ for the Hessian H. Then 𝒦JᵀJ𝒦 = 𝒦 + 𝒦Δ𝒦, and the last term is a derivative of
𝒦 along Δ, which a central difference gives. A penalty stands for C, and is extrapolated away.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import scipy.linalg
import scipy.sparse

from .._base.arrays import Array, Sparse, dots, gaussian, multiply, norm, stream, with_values
from .._base.machine import fits, memory_limit
from .._base.monitor import Stalled
from .._linalg.selected_inverse import selected_inverse
from .._problem.noise.entrywise import Entrywise, Outer
from .._rows.rows import Block
from .._saddle.normal import NormalMatrix
from .._saddle.planner.planning import readable, with_entries
from .._saddle.preconditioners.builders import cholesky
from .._sensitivity.linearization import ROUNDING
from .sandwich import Scatter

_GAMMAS = (300.0, 50.0)  # the second rounds less, for an ill-conditioned H
_MOST_FLOPS = 5e11
_AGREEMENT = 1e-4  # with solves, on a sample


def _explicit(block: Block, bend: float) -> Block:
    """J with stored entries."""
    block = block if scipy.sparse.issparse(block.A) else with_entries(block)
    if not isinstance(block, Entrywise):
        return block
    if isinstance(block.V, Outer):
        raise Stalled("the corrected matrix is dense")
    return Block(block.A + bend * block.E(), block.b, block.start, block.weights)


def selected_variances(scatter: Scatter, F: Sparse) -> Array | None:
    """The variances of Fx, or None if no factor is affordable or accurate enough."""
    if not readable(scatter.at.system.rows):
        return None
    with suppress(Stalled, MemoryError, np.linalg.LinAlgError):
        for unscaled in _unscaled(scatter, F):
            if (variances := _checked(scatter, F, scatter.factor * unscaled)) is not None:
                return variances
    return None


def _checked(scatter: Scatter, F: Sparse, variances: Array) -> Array | None:
    space, rng = scatter.at.system.nullspace, stream()
    V = gaussian(rng, F.shape[1], 2) / space.scale[:, None]
    size = abs(F) @ (1 / space.scale)
    fixed = np.abs(multiply(F, space.project(V))).max(axis=1) <= 1e-13 * size
    variances[fixed] = 0.0

    scaled = (variances / size**2)[~fixed]
    order = np.flatnonzero(~fixed)[np.argsort(scaled)]
    if len(order):
        # What C nearly fixes is lost to cancellation, so solve for those.
        if few := min(200, int((scaled < 0.02 * np.median(scaled)).sum()), len(order) - 1):
            variances[order[:few]], order = scatter.solved(F[order[:few]]), order[few:]
        sample = np.unique(np.r_[order[:3], order[-3:], rng.choice(order, 4)])
        if not np.allclose(variances[sample], scatter.solved(F[sample]), _AGREEMENT, 0):
            return None
    return variances


def _unscaled(scatter: Scatter, F: Sparse) -> Iterator[Array]:
    """The variances over `scatter.factor`, for each penalty that is worth a try."""
    at, system = scatter.at, scatter.at.system
    assert system.shift is not None

    def normal(bend: float) -> NormalMatrix:
        matrix = NormalMatrix(
            system.rows.transform(_explicit, bend), system.nullspace.C, system.column_norms
        )
        if matrix.gram_entries(1e7) > memory_limit() / 200 or (
            at.problem.entrywise and matrix.split
        ):
            raise Stalled("JᵀJ is too full")
        return matrix

    hessian, delta = normal(2.0), scipy.sparse.diags_array(system.shift[:, 0], format="csr")
    H = hessian.gram - delta
    if at.problem.entrywise:
        delta = normal(1.0).gram - H
    inverse = _Inverse(hessian, F, abs(H) + abs(delta))

    v, reach = gaussian(stream(), len(at.x)), 0.0
    for _ in range(4 if delta.count_nonzero() else 0):  # ‖𝒦Δ‖, roughly
        v = at.inverse(delta @ v / (norm(v) or 1.0), 1e-2)
        reach = norm(v)

    # With separable sizes E has rank one, and was left out of J.
    Dx = at.problem.D[:, None] * at.x
    along = multiply(F, at.inverse(Dx, ROUNDING))[:, 0] * at.solution.sigma

    penalised = (np.diff(hessian.constraints[0].indptr) > 1).any()
    for gamma in _GAMMAS if penalised else _GAMMAS[:1]:
        centre = variances = inverse(H, gamma)
        if reach > 1e-10:
            t = 1e-3 / reach
            change = inverse(H - t * delta, gamma) - inverse(H + t * delta, gamma)
            variances = centre + change / (2 * t)
        if penalised:
            variances = variances + (centre - inverse(H, gamma / 2)) / 3
        yield variances - along**2 / (scatter.rho2 or 1.0)


class _Inverse:
    """diag(F𝒦Fᵀ) for matrices H of one pattern, with the dense rows of J and C brought back."""

    def __init__(self, normal: NormalMatrix, F: Sparse, pattern: Sparse) -> None:
        self.normal, self.F = normal, F
        soft, hard, n = normal.long_rows, normal.constraints[1], normal.n
        self.wanted = (abs(F).T @ abs(F)).tocsr()
        penalty = abs(normal.penalty(1.0))
        self.pattern = (
            pattern + self.wanted + penalty.T @ penalty + scipy.sparse.eye_array(n)
        ).tocsr()
        self.symbolic = normal.analyze(self.pattern)
        apart = soft.shape[0] + hard.shape[0]
        size = 60 * self.symbolic.entries + 48 * apart * max(n, F.shape[0])
        if self.symbolic.flops > _MOST_FLOPS or not fits(size):
            raise Stalled("the factor is too large")

        # Without the dense rows H may be singular. So ground one unknown for each, and undo that.
        nodes = np.arange(0)
        if apart:  # a pull on those rows moves the null vectors most, which shows where they lie
            moved = cholesky(normal, damping=1e-7).W.T * normal.column_norms
            nodes = scipy.linalg.qr(moved, mode="r", pivoting=True)[1][:apart]
        ground = scipy.sparse.diags_array(normal.column_norms, format="csr")[nodes]
        self.ground = ground.T @ ground
        self.U = scipy.sparse.vstack([soft, hard, ground], format="csr")
        self.signs = np.repeat([1.0, 0.0, -1.0], [soft.shape[0], hard.shape[0], len(nodes)])

    def __call__(self, H: Sparse, gamma: float) -> Array:
        penalty, F = self.normal.penalty(gamma), self.F
        factor = self.symbolic.factor((H + penalty.T @ penalty + self.ground).tocsr())
        if factor is None:
            raise Stalled("the factorization broke down")
        Z = with_values(self.wanted, selected_inverse(factor, self.wanted))
        variances: Array = (F @ Z).multiply(F).sum(axis=1)
        if len(self.signs):
            W = factor.solve(self.U.toarray().T)
            FW = multiply(F, W).T
            variances -= dots(FW, np.linalg.solve(self.U @ W + np.diag(self.signs), FW))
        return variances
