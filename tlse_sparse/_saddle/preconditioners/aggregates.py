"""Multigrid's aggregates: groups of unknowns, each with the vector that M changes least on it."""

import numpy as np
import scipy.sparse

from ..._base.arrays import TINY, Array, Indices, Sparse, multiply, scale_rows, stream, with_values
from ..normal import dense_columns

_STRONG = 0.02  # the least coupling, against the diagonal, that an aggregate may follow
_REACH = 3  # links from an aggregate's centre to its edge, and one more to let neighbours agree
_COMMUTES = 1e-9  # far above rounding, and far below what any other matrix leaves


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
    for _ in range(_REACH):
        pull = inside @ phases
        np.divide(pull, np.abs(pull), out=phases, where=pull != 0)
    own = scale_rows(groups, phases.real), scale_rows(groups, phases.imag)
    P = scipy.sparse.kron(own[0], np.eye(2), "csr") + scipy.sparse.kron(
        own[1], [[0, -1], [1, 0]], "csr"
    )
    return P, _inverse(sizes, root[::2]).repeat(2)


def roughness(M: Sparse) -> float:
    """How much M feels the vectors of `tentative`, as a share of its diagonal."""
    ones, diagonal = 1.0 - dense_columns(M), M.diagonal()
    felt = ones @ (M @ ones)
    if (H := _as_complex(M, np.sqrt(diagonal) + (diagonal == 0))) is not None:
        # At best, the phases make every coupling negative.
        couplings = 2 * ones[::2] @ (with_values(H, np.abs(H.data)) @ ones[::2]) - ones @ diagonal
        felt = min(felt, abs(ones @ diagonal - couplings))
    return float(felt / max(ones @ diagonal, TINY))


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


def only(M: Sparse, keep: np.ndarray) -> Sparse:
    if keep.all():
        return M
    part = with_values(M, M.data * keep).copy()
    part.eliminate_zeros()
    return part


def _strong(M: Sparse, root: Array) -> Sparse:
    """The connections that aggregates may follow."""
    if np.abs(M.data).min(initial=np.inf) >= _STRONG * root.max() ** 2:
        return M
    return only(M, np.abs(M.data) >= _STRONG * np.repeat(root, np.diff(M.indptr)) * root[M.indices])
