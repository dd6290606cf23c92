"""The bias that is left when relative errors take their sizes from the corrected data.

At the true x, a row's part of the gradient is ψ = â r/w, where â is the corrected row and w is the
variance of r. Both depend on the noise, and the mean of ψ is not 0. Stein's lemma turns that mean
into one of a derivative along the correction. Its Taylor series in the fractions f begins at f²,
against a Hessian of order 1/f². So x is biased by O(f⁴), however many rows there are.

For a row t of [A b] and z = [x; −1], let pⱼ = (fⱼtⱼzⱼ)²/w and αⱼ = fⱼ²tⱼzⱼ/√w. The corrected
entries have relative errors e, with the covariance diag(f²) − ααᵀ. With m = pᵀe, let cⱼ, μⱼ, Q and
M be the means of eⱼ², eⱼm, Σpⱼeⱼ² and m², and let γ = pᵀα. Then the mean of ψⱼ is

    2tⱼ/√w · (Σₖαₖpₖ(3cₖ − 14μₖ) + γ(12M − Q − 2μⱼ) + 2αⱼ(αⱼ² − Σₖpₖαₖ²))
    − pⱼ/zⱼ · (cⱼ − 8μⱼ − Q + 8M).
"""

import numpy as np

from ..._base.arrays import Array, Sparse


def mean_gradient(T: Sparse, variances: Array, x: Array) -> Array:
    """The sum of that mean over the rows T of [A b], whose entries have these variances."""
    q, width = T.shape
    i, z = np.repeat(np.arange(q), np.diff(T.indptr)), np.append(x, -1)[T.indices]

    def by_row(values: Array) -> Array:
        return np.asarray(np.bincount(i, values, q)[i])

    w = by_row(variances * z**2)
    root = np.divide(1, np.sqrt(w), out=np.zeros_like(w), where=w > 0)
    f2 = np.divide(variances, T.data**2, out=np.zeros_like(w), where=T.data**2 > 0)
    p_over_z, alpha = variances * z * root**2, f2 * T.data * z * root
    p = p_over_z * z
    gamma = by_row(p * alpha)
    c, mu = f2 - alpha**2, alpha * (alpha - gamma)
    Q, M = by_row(p * c), by_row(p * mu)
    along_row = by_row(alpha * p * (3 * c - 14 * mu)) + gamma * (12 * M - Q - 2 * mu)
    along_row += 2 * alpha * (alpha**2 - by_row(p * alpha**2))
    terms = 2 * T.data * root * along_row - p_over_z * (c - 8 * mu - Q + 8 * M)
    return np.asarray(np.bincount(T.indices, terms, width)[:-1, None])
