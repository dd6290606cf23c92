"""LDLᵀ of definite and quasi-definite matrices, by the compiled elimination and by CHOLMOD."""

import numpy as np
import pytest
import scipy.sparse

from tlse_sparse._base.machine import thread_count
from tlse_sparse._linalg.cholesky import analyze
from tlse_sparse._linalg.suitesparse.cholmod import Cholmod
from tlse_sparse.gallery import cube, grid

from ..reference import relative_error


def random_definite(rng, n, nodes=1):
    """With so many unknowns at each node of a random graph."""
    links = rng.random((n, n)) < rng.uniform(0.5, 3) / n
    pattern = np.kron(links | np.eye(n, dtype=bool), np.ones((nodes, nodes)))
    J = pattern * rng.standard_normal(pattern.shape)
    return J.T @ J + np.eye(len(J))


def product(factor):
    """The matrix that a factor stands for."""
    U = factor.rows.tocsr().toarray()
    np.fill_diagonal(U, 1.0)
    place = np.argsort(factor.order)
    return (U.T * factor.D @ U)[np.ix_(place, place)]


@pytest.mark.parametrize("index", [np.int32, np.int64])
@pytest.mark.parametrize("nodes", [1, 3])
def test_definite_matrices(loops, nodes, index):
    rng = np.random.default_rng(nodes)
    for n in (1, 2, 7, 40, 90):
        D, added = random_definite(rng, n, nodes), rng.random(n * nodes)
        M = scipy.sparse.csr_array(D)
        M.indices, M.indptr = M.indices.astype(index), M.indptr.astype(index)
        symbolic, B = analyze(M), rng.standard_normal((len(D), 5))
        assert relative_error(product(symbolic.factor(M, added)), D + np.diag(added)) < 1e-14
        assert relative_error(symbolic.factor(M).solve(B), np.linalg.solve(D, B)) < 1e-12
        least = np.linalg.eigvalsh(D)[0]
        assert symbolic.factor(M, np.full(len(D), -0.999 * least)) is not None
        assert symbolic.factor(M, np.full(len(D), -1.001 * least)) is None


@pytest.mark.parametrize("singular", [False, True])
def test_saddle_point_matrices(loops, singular):
    rng, n, p = np.random.default_rng(0), 60, 20
    for _ in range(20):
        H, C = random_definite(rng, n), rng.standard_normal((p, n)) * (rng.random((p, n)) < 0.1)
        C += 3 * np.eye(p, n)
        H[: singular * p] = H[:, : singular * p] = 0  # only C holds those unknowns
        K = np.block([[H, C.T], [C, np.zeros((p, p))]])
        M = scipy.sparse.csr_array(K)
        factor = analyze(M, p).factor(M, None, np.sqrt(np.abs(K).max(axis=0)))
        assert np.count_nonzero(factor.D < 0) == p
        assert np.abs(product(factor) - K).max() < 1e-5 * np.abs(K).max()  # √ε, and some growth
        b = rng.standard_normal((n + p, 1))
        x = factor.solve(b)
        x += factor.solve(b - K @ x)
        assert relative_error(x, np.linalg.solve(K, b)) < 1e-9


@pytest.mark.parametrize(("shift", "definite"), [(1.5, True), (2.5, False)])
def test_only_the_null_space_must_be_definite(loops, shift, definite):
    """H = diag(1, 2, 3) − shift, and C leaves the last two unknowns free."""
    K = scipy.sparse.csr_array([[1.0, 0, 0, 1], [0, 2, 0, 0], [0, 0, 3, 0], [1, 0, 0, 0]])
    factor = analyze(K, 1).factor(K, np.array([-shift] * 3 + [0]), np.ones(4))
    assert (factor is not None) == definite


def test_large_fronts_on_any_number_of_threads(monkeypatch):
    A = cube(17).A
    M = (A.T @ A + scipy.sparse.eye_array(A.shape[1])).tocsr()
    X, factors = np.random.default_rng(0).standard_normal((A.shape[1], 9)), []
    for threads in (1, 2, 5):
        monkeypatch.setenv("TLSE_NUM_THREADS", str(threads))
        assert thread_count() == threads
        factors.append(analyze(M).factor(M))
        assert relative_error(factors[-1].solve(M @ X), X) < 1e-13
        assert np.array_equal(factors[-1].rows.data, factors[0].rows.data)
    assert analyze(M).entries < 1.15 * Cholmod(M).entries


@pytest.mark.parametrize("count", [2, 6])
def test_dense_rows_add_only_their_own_fill(count):
    A, rng = grid(60).A, np.random.default_rng(0)
    H, C = (A.T @ A + scipy.sparse.eye_array(3600)).tocsr(), rng.standard_normal((count, 3600))
    M = scipy.sparse.block_array([[H, C.T], [C, -np.eye(count)]], format="csr")
    symbolic, X = analyze(M, count), rng.standard_normal((3600 + count, 1))
    assert relative_error(symbolic.factor(M, sizes=np.ones(len(X))).solve(M @ X), X) < 1e-10
    assert symbolic.entries < 1.1 * (analyze(H).entries + C.size)


def test_a_matrix_whose_rows_are_all_dense():
    J = np.random.default_rng(0).standard_normal((300, 150))
    M = scipy.sparse.csr_array(J.T @ J)
    assert relative_error(product(analyze(M).factor(M)), J.T @ J) < 1e-13
