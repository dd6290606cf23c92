"""Each form of Ω against the dense inverse, and the patterns against their definition."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse

from tlse_sparse._linalg import whitening as forms
from tlse_sparse._problem.noise.patterns import Diagonals

RNG = np.random.default_rng(0)


def definite(k):
    root = RNG.standard_normal((k, 2 * k))
    return root @ root.T


def covariances():
    blocks = scipy.linalg.block_diag(*map(definite, [3, 1, 12, 3, 2, 12]))
    shuffle = RNG.permutation(len(blocks))
    chain = scipy.linalg.toeplitz(np.r_[3, 1, 0.3, np.zeros(197)])
    for matrix in (blocks, blocks[shuffle][:, shuffle], definite(20), chain):
        yield matrix, forms.whitening(scipy.sparse.csr_array(matrix))
    yield chain, forms.banded(np.tile([3, 1, 0.3], (200, 1)))
    U = RNG.standard_normal((200, 2))
    yield chain + U @ U.T, forms.Updated(forms.whitening(scipy.sparse.csr_array(chain)), U)


@pytest.mark.parametrize(("matrix", "root"), list(covariances()))
def test_the_root_inverts_the_covariance(matrix, root):
    identity, inverse = np.eye(len(matrix)), np.linalg.inv(matrix)
    assert root.transposed(identity) == pytest.approx(root.apply(identity).T, abs=1e-13)
    assert root.transposed(root.apply(identity)) == pytest.approx(inverse, abs=1e-12)
    assert root.inverse_diagonal() == pytest.approx(inverse.diagonal())
    assert root.variances == pytest.approx(matrix.diagonal())


def test_a_singular_chain_is_named():
    differences = np.diff(np.eye(200), axis=0)
    matrix = scipy.linalg.block_diag(np.eye(5), differences.T @ differences)
    with pytest.raises(forms.Singular) as error:
        forms.whitening(scipy.sparse.csr_array(matrix))
    assert error.value.row >= 5


@pytest.mark.parametrize("lags", [[0, 1, 2, 3], [3, 2, 1, 0], [0, 1, 2], [2, 1, 0]])
def test_a_series_is_its_triplets(lags):
    m = 9 + len(lags) - 1 + 9 * (len(lags) < 4)
    series = Diagonals((9, 4, m), np.array(lags))
    entries, (z, u, e) = series.triplets(), (RNG.standard_normal(k) for k in (4, 9, m))
    G, covariance = entries.G(z).toarray(), scipy.sparse.diags_array(e**2, format="csr")
    assert series.G(z) @ np.eye(m) == pytest.approx(G)
    assert series.G(z).T @ np.eye(9) == pytest.approx(G.T)
    F = entries.F(u).toarray()
    assert np.pad(series.F(u), ((0, m - series.samples), (0, 0))) == pytest.approx(F)
    assert series.E(e) == pytest.approx(entries.E(e).toarray())
    for pattern in (series, entries):
        root = pattern.whitening(pattern.G(z), covariance, None).apply(np.eye(9))
        assert root @ G @ covariance @ G.T @ root.T == pytest.approx(np.eye(9), abs=1e-9)
        bound = pattern.growth_bound(covariance, np.abs(u))
        moved = np.abs(u)[:, None] * entries.G(np.append(z[:3], 0)).toarray() * e
        assert np.linalg.norm(moved, 2) ** 2 <= bound @ z[:3] ** 2
