"""A start near the minimum, from solves with JᵀJ alone, for when σ is not far below σ̄.

Newton's method is slow there, and the quotient at the least squares point x₀ may exceed σ̄. But the
minimum satisfies x − x₀ = σ²𝒦₀Dx, where 𝒦₀ is the 𝒦 of least squares. So it lies near the Krylov
space of 𝒦₀D and x₀. In the inner product of the residuals that space has an orthonormal basis of
x₀/‖r₀‖ and Lanczos vectors, in which 1/σ² is the largest eigenvalue of a tridiagonal matrix.
"""

import numpy as np
from scipy.linalg.lapack import dstev

from ..._base.arrays import Array, dots
from ..._saddle.system import KKTSystem
from ..._solver.objective import LocalModel
from .model import evaluate

# The start is tried if σ²D is > this share of JᵀJ, in a weak direction. Below it, two or three
# steps of Newton's method reach the rounding (empirical).
_WORTHWHILE = 0.1
_TOLERANCE = 1e-5  # of x. Newton's method then gains the other digits in two steps
_SOLVE_RTOL = 1e-3  # which a factor meets in one step, with a true error near that of x
_MOST_STEPS = 16  # each keeps two vectors. More would mean a cluster, which Newton's method suits


def lanczos_start(system: KKTSystem, fit: LocalModel) -> LocalModel:
    """A point with a lower quotient than the least squares `fit`, or that itself."""
    problem = fit.problem
    D, residual = problem.D[:, None], fit.largest * float(fit.rho[0])
    if problem.k > 1 or not residual > 0 or not system.share_of(fit.largest**2 * D) > _WORTHWHILE:
        return fit
    v, diagonal, below = fit.X / residual, [fit.largest**-2], []
    basis: list[tuple[Array, Array]] = []  # each vector, and JᵀJ times it
    for _ in range(_MOST_STEPS):
        w, normal = system.inverse_and_normal(D * v, _SOLVE_RTOL, "eigenvector")
        for earlier, image in basis[-2:]:
            along = dots(image, w)
            w, normal = w - along * earlier, normal - along * image
        if not (length := float(np.sqrt(dots(w, normal)[0]))) > 0:
            break
        basis.append((v := w / length, normal / length))
        below.append(length)
        diagonal.append(float(dots(v, D * v)[0]))
        weights = dstev(diagonal, below)[1][:, -1]
        if abs(weights[-1]) <= _TOLERANCE * abs(weights[0]):
            break
    if not basis or not abs(weights[0]) > 0:
        return fit
    shares = residual * weights[1:] / weights[0]
    X = fit.X + sum(share * vector for share, (vector, _) in zip(shares, basis, strict=True))
    if not np.isfinite(X).all():
        return fit
    return min(fit, evaluate(problem, system, X), key=lambda model: model.value)
