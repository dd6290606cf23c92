"""The tentative prolongator of smoothed aggregation.

The unknowns are grouped along the strong connections of M. Each aggregate gives one column: a
near-null vector of M, restricted to that aggregate. `root` is the square root of M's diagonal.
"""

import numpy as np
import scipy.sparse

from ..._base.arrays import TINY, Array, Indices, Sparse, multiply
from ..._base.probes import stream
from ..._base.sparse import scale_rows, with_values
from ..normal import dense_columns

_STRONG = 0.02  # a connection is strong if |mᵢⱼ| ≥ this · √(mᵢᵢmⱼⱼ) (empirical)
# One for each link from an aggregate's centre to its edge, and one more to let neighbours agree.
_PHASE_SWEEPS = 3
# M is a real form if |M(iz) − iMz| ≤ this, in scaled entries. Empirical: far above rounding, and
# far below what any other matrix leaves.
_COMMUTES = 1e-9


def tentative(M: Sparse, root: Array) -> tuple[Sparse, Array]:
    """A column for each aggregate, and the inverse of a diagonal that bounds M.

    The vector is constant, unless M is the real form of a complex H. An unknown's two parts then
    stay together, and take the phase that makes its couplings within the aggregate negative.
    """
    if (H := _as_complex(M, root)) is None:
        return _aggregates(_strong(M, root))[0], _inverse(M, root)
    sizes = with_values(H, np.abs(H.data))
    groups, centres = _aggregates(_strong(sizes, root[::2]))

    labels, rows = groups @ np.arange(1.0, groups.shape[1] + 1), H.tocoo().coords[0]
    inside = with_values(H, -H.data * ((labels[rows] == labels[H.indices]) & (rows != H.indices)))
    phases = np.zeros(H.shape[0], complex)
    phases[centres] = 1
    for _ in range(_PHASE_SWEEPS):
        neighbours = inside @ phases
        np.divide(neighbours, np.abs(neighbours), out=phases, where=neighbours != 0)
    real, imaginary = scale_rows(groups, phases.real), scale_rows(groups, phases.imag)
    one, i = np.eye(2), [[0, -1], [1, 0]]
    P = scipy.sparse.kron(real, one, "csr") + scipy.sparse.kron(imaginary, i, "csr")
    return P, _inverse(sizes, root[::2]).repeat(2)


def roughness(M: Sparse) -> float:
    """The Rayleigh quotient of M against its diagonal, for the near-null vector of `tentative`."""
    ones, diagonal = 1.0 - dense_columns(M), M.diagonal()
    energy = ones @ (M @ ones)
    if (H := _as_complex(M, np.sqrt(diagonal) + (diagonal == 0))) is not None:
        # At best, the phases make every coupling negative.
        couplings = 2 * ones[::2] @ (with_values(H, np.abs(H.data)) @ ones[::2]) - ones @ diagonal
        energy = min(energy, abs(ones @ diagonal - couplings))
    return float(energy / max(ones @ diagonal, TINY))


def _as_complex(M: Sparse, root: Array) -> Sparse | None:
    """The H whose real form is M, if M commutes with i as that acts on pairs of unknowns."""
    n, odd = divmod(len(root), 2)
    if odd or np.abs(root[::2] / root[1::2] - 1).max() > _COMMUTES:
        return None
    z = (stream().standard_normal(2 * n) / root).view(complex)
    first, second = ((M @ w.view(float) / root).view(complex) for w in (z, 1j * z))
    if np.abs(second - 1j * first).max() > _COMMUTES:
        return None
    pairs = M.tobsr((2, 2))
    values = pairs.data[:, 0, 0] + 1j * pairs.data[:, 1, 0]
    return scipy.sparse.csr_array((values, pairs.indices, pairs.indptr), shape=(n, n))


def _aggregates(strong: Sparse) -> tuple[Sparse, Indices]:
    from pyamg.aggregation import standard_aggregation  # slow to import, and seldom needed

    groups, centres = standard_aggregation(strong)
    return scipy.sparse.csr_array(groups, dtype=float), centres


def _inverse(M: Sparse, root: Array) -> Array:
    """Dividing by a row's absolute sum bounds the spectrum by 1, with nothing to estimate."""
    sums: Array = root * multiply(with_values(M, np.abs(M.data)), 1 / root[:, None])[:, 0]
    return 1 / np.where(sums > 0, sums, np.inf)


def masked(M: Sparse, keep: np.ndarray) -> Sparse:
    """M with only the stored entries that `keep` marks."""
    if keep.all():
        return M
    part = with_values(M, M.data * keep).copy()
    part.eliminate_zeros()
    return part


def _strong(M: Sparse, root: Array) -> Sparse:
    """The connections that aggregates may follow."""
    if np.abs(M.data).min(initial=np.inf) >= _STRONG * root.max() ** 2:
        return M
    thresholds = _STRONG * np.repeat(root, np.diff(M.indptr)) * root[M.indices]
    return masked(M, np.abs(M.data) >= thresholds)
