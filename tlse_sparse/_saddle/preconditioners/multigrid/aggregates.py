"""The tentative prolongator of smoothed aggregation.

The unknowns are grouped along the strong connections of M. Each aggregate gives a column for each
near-null vector of M, restricted to that aggregate. `root` is the square root of M's diagonal.
"""

import numpy as np
import scipy.sparse

from ...._base import kernels
from ...._base.arrays import TINY, Array, Indices, Sparse, dots
from ...._base.probes import stream
from ...._base.sparse import from_parts, scale_rows, selection, with_values
from ...._linalg.threaded import Threaded, triple_product
from ...graph import dense_columns
from .near_null import NearNull

_STRONG = 0.02  # a connection is strong if |mᵢⱼ| ≥ this · √(mᵢᵢmⱼⱼ) (empirical)
_DEPENDENT = 1e-6  # a vector with less than this share outside the others adds nothing (empirical)
# One for each link from an aggregate's centre to its edge, and one more to let neighbours agree.
_PHASE_SWEEPS = 3
# M is a real form if |M(iz) − iMz| ≤ this, in scaled entries. Empirical: far above rounding, and
# far below what any other matrix leaves.
_COMMUTES = 1e-9


def tentative(
    M: Sparse, root: Array, modes: NearNull | None
) -> tuple[Sparse, Array, NearNull | None]:
    """The prolongator, the inverse of a diagonal that bounds M, and coarse near-null vectors."""
    if modes is not None:
        return _of_modes(M, root, modes)
    if (H := _as_complex(M, root)) is not None:
        return *_of_phases(H, root), None
    strong, inverse = _connections(M, root)
    return _aggregates(strong)[0], inverse, None


def _of_modes(M: Sparse, root: Array, modes: NearNull) -> tuple[Sparse, Array, NearNull]:
    """A node's unknowns stay together. Each aggregate gets an orthonormal basis of the vectors."""
    from pyamg.aggregation import fit_candidates

    members, count = selection(modes.nodes, modes.nodes.max() + 1), modes.vectors.shape[1]
    scaled = with_values(members, root**-2.0)
    blocks = triple_product(scaled.T.tocsr(), with_values(M, M.data**2), scaled)
    blocks.data = np.sqrt(blocks.data)
    own = np.sqrt(blocks.diagonal())
    groups = _aggregates(_connections(blocks, own + (own == 0))[0])[0]
    Q, coarse = fit_candidates(groups[modes.nodes], np.ascontiguousarray(modes.vectors), _DEPENDENT)
    # A small aggregate has fewer independent vectors, and zeros for the others.
    used = np.flatnonzero(coarse.any(axis=1))
    T = scipy.sparse.csr_array(Q)[:, used].sorted_indices()
    return T, _connections(M, root)[1], NearNull(used // count, coarse[used])


def _of_phases(H: Sparse, root: Array) -> tuple[Sparse, Array]:
    """For the real form of a complex H, whose vector is constant but for its phases.

    An unknown takes the phase that makes its couplings within the aggregate negative.
    """
    strong, inverse = _connections(with_values(H, np.abs(H.data)), root[::2])
    groups, centres = _aggregates(strong)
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
    return P, inverse.repeat(2)


def roughness(M: Sparse) -> float:
    """The Rayleigh quotient of M against its diagonal, for the near-null vector of `tentative`."""
    ones, diagonal = 1.0 - dense_columns(M), M.diagonal()
    energy, trace = _quadratic_form(M, ones), diagonal[ones > 0].sum()
    if (H := _as_complex(M, np.sqrt(diagonal) + (diagonal == 0))) is not None:
        # At best, the phases make every coupling negative.
        couplings = 2 * _quadratic_form(with_values(H, np.abs(H.data)), ones[::2]) - trace
        energy = min(energy, abs(trace - couplings))
    return float(energy / max(trace, TINY))


def _quadratic_form(M: Sparse, v: Array) -> float:
    """vᵀMv."""
    return float(dots(v[:, None], Threaded(M) @ v[:, None])[0])


def in_equal_pairs(norms: Array) -> bool:
    """As are those of the columns of a real form."""
    return not len(norms) % 2 and bool(np.abs(norms[::2] / norms[1::2] - 1).max() <= _COMMUTES)


def _as_complex(M: Sparse, root: Array) -> Sparse | None:
    """The H whose real form is M, if M commutes with i as that acts on pairs of unknowns."""
    if not in_equal_pairs(root):
        return None
    n = len(root) // 2
    z = (stream().standard_normal(2 * n) / root).view(complex)
    first, second = ((M @ w.view(float) / root).view(complex) for w in (z, 1j * z))
    if np.abs(second - 1j * first).max() > _COMMUTES:
        return None
    pairs = M.tobsr((2, 2))
    values = np.ascontiguousarray(pairs.data[:, :, 0]).view(complex)[:, 0]
    return scipy.sparse.csr_array((values, pairs.indices, pairs.indptr), shape=(n, n))


def _aggregates(strong: Sparse) -> tuple[Sparse, Indices]:
    from pyamg.aggregation import standard_aggregation  # slow to import, and seldom needed

    groups, centres = standard_aggregation(strong)
    return scipy.sparse.csr_array(groups, dtype=float), centres


def _connections(M: Sparse, root: Array) -> tuple[Sparse, Array]:
    """The pattern that aggregates may follow, and the inverses of the scaled rows' absolute sums.

    Dividing by those sums bounds the spectrum by 1, with nothing to estimate.
    """
    sums, columns, starts = kernels.loops.connections(M, root, _STRONG)
    strong = from_parts(np.ones(len(columns), np.float32), columns, starts, len(root))
    return strong, 1 / np.where(sums > 0, sums, np.inf)


def masked(M: Sparse, keep: np.ndarray) -> Sparse:
    """M with only the stored entries that `keep` marks."""
    if keep.all():
        return M
    part = with_values(M, M.data * keep).copy()
    part.eliminate_zeros()
    return part
