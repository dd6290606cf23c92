"""Davidson's method for the largest eigenvalues of Bv = θNv, with N positive definite.

Each step takes the Ritz pairs of a basis, and extends that by their preconditioned residuals. A
full basis is restarted from the best Ritz vectors and those of the step before.
"""

from collections.abc import Callable

import numpy as np

from .._base.arrays import EPS, TINY, Array, combine, dots
from .._base.failures import Stalled
from .krylov import Map, OnStep

# The basis has room for the first number of spare vectors, or the second if n ≥ _LONG. Empirical:
# a wide basis saves steps, but with long vectors its orthogonalization costs more than they do.
_BASIS_SIZES, _LONG = (30, 8), 100_000
# A unit vector lies in the basis if orthogonalizing leaves < this (empirical).
_DEPENDENT = 500 * EPS
_OVERLAP = 0.01  # w is rounding if ‖VᵀNw‖² ≥ this · wᵀNw after two orthogonalizations (empirical)


def largest_eigenpairs(
    B: Map,
    N: Map,
    precondition: Map,
    project: Map,
    start: Array,
    *,
    count: int = 1,
    tolerance: float,
    size: Callable[[Array], Array],
    max_steps: int,
    on_step: OnStep,
) -> tuple[Array, Array]:
    """The `count` largest θ on a subspace, in falling order, and their vectors.

    The basis is orthonormal in N. That keeps the relative accuracy of the largest θ, which are
    the smallest eigenvalues of N against B, however ill-conditioned N is. `size` gives the scale
    of the rounding in a vector's N-norm. The result is a lower bound: it needs a certificate.
    """
    n = len(start)
    capacity = _BASIS_SIZES[n >= _LONG] + 4 * count + start.shape[1]
    V, NV = np.empty((n, capacity), order="F"), np.empty((n, capacity), order="F")
    T = np.zeros((capacity, capacity))
    used = 0

    def extend(w: Array) -> bool:
        nonlocal used
        w = w / max(float(size(w)[0]), TINY)
        for _ in range(2):
            w = project(w - combine(V[:, :used], NV[:, :used].T @ w)) if used else w
        if size(w)[0] < _DEPENDENT:
            return False
        Nw = N(w)
        square = float(dots(w, Nw)[0])
        overlap = V[:, :used].T @ Nw
        if not (square > 0 and (overlap**2).sum() < _OVERLAP * square):
            return False  # w is rounding error
        if used:
            w, Nw = w - combine(V[:, :used], overlap), Nw - combine(NV[:, :used], overlap)
        length = np.sqrt(square - (overlap**2).sum())
        V[:, used], NV[:, used] = w[:, 0] / length, Nw[:, 0] / length
        T[used, : used + 1] = T[: used + 1, used] = B(V[:, [used]])[:, 0] @ V[:, : used + 1]
        used += 1
        return True

    for column in start.T:
        extend(column[:, None])
    if used < count:
        raise Stalled("the eigenvalue iteration has no start")

    converged_steps, previous = 0, np.zeros((0, count))
    for taken in range(max_steps):
        values, vectors = np.linalg.eigh(T[:used, :used])
        values, vectors = values[::-1], vectors[:, ::-1]
        theta, Y = values[:count], combine(V[:, :used], vectors[:, :count])
        if converged_steps >= 2:
            return theta, Y
        R = B(Y) - theta * combine(NV[:, :used], vectors[:, :count])

        if used + count > capacity:  # keep the best vectors and, as LOBPCG does, the last ones
            last = np.pad(previous, ((0, used - len(previous)), (0, 0)))
            kept = np.linalg.qr(np.hstack([vectors[:, : capacity // 3], last]))[0]
            width = kept.shape[1]
            V[:, :width], NV[:, :width] = combine(V[:, :used], kept), combine(NV[:, :used], kept)
            T[:width, :width] = kept.T @ T[:used, :used] @ kept
            vectors, used = kept.T @ vectors, width
        previous = vectors[:, :count]

        # The part of each residual that its new direction sees, against what rounding leaves.
        coupling = np.zeros(count)
        for j, w in enumerate(precondition(R / np.maximum(theta, TINY)).T):
            if extend(w[:, None]):
                coupling[j] = abs(V[:, used - 1] @ R[:, j]) / max(theta[j], TINY)
        noise = 8 * EPS * (size(Y) + values[0] / np.maximum(theta, TINY))
        converged_steps = (
            converged_steps + 1 if (coupling <= np.maximum(tolerance, noise)).all() else 0
        )
        on_step(coupling.max(), taken)
    raise Stalled(f"the eigenvalue iteration did not converge in {max_steps} steps")
