"""The factorizations and projections under the solver, whose faults an iteration could mask."""

import numpy as np
import pytest
import scipy.sparse

from tlse_sparse._base.sparse import row_norms
from tlse_sparse._linalg.cholesky import analyze
from tlse_sparse._linalg.gram import gram_matrix
from tlse_sparse._linalg.krylov import conjugate_gradients
from tlse_sparse._linalg.selected_inverse import selected_inverse
from tlse_sparse._linalg.suitesparse.spqr import qr
from tlse_sparse._saddle.nullspace.factored import factored
from tlse_sparse._saddle.nullspace.scaled import ScaledRows
from tlse_sparse.gallery import spline

from ..reference import relative_error


def random_rows(rng, p, n):
    entries = rng.standard_normal((p, n)) * (rng.random((p, n)) < rng.uniform(2, 8) / n)
    return scipy.sparse.csr_array(entries + 3 * np.eye(p, n))


@pytest.mark.parametrize("columns", [1, 2, 3, 4, 7])
def test_triangular_solves(columns):
    rng = np.random.default_rng(columns)
    for _ in range(60):
        C = random_rows(rng, 30, 100)
        M, B = C @ C.T, rng.standard_normal((30, columns))
        expected = np.linalg.solve(M.toarray(), B)
        for R in (
            qr(C).triangle,
            qr(C, keep_Q=True).triangle,
            analyze(M).factor(M),
        ):
            assert relative_error(R.solve(B), expected) < 1e-10
            assert relative_error(R.solve_R(R.solve_Rt(B[R.order])), expected[R.order]) < 1e-10


@pytest.mark.parametrize("scattered", [0, 0.002, 0.05])
def test_selected_entries_of_an_inverse(scattered):
    rng, n = np.random.default_rng(0), 150
    for width in (0, 1, 3, 6, 40):
        near = np.abs(np.arange(n) - np.c_[:n]) <= width
        stored = near & (rng.random((n, n)) < 0.6) | (rng.random((n, n)) < scattered)
        J = rng.standard_normal((n, n)) * stored
        M = scipy.sparse.csr_array(J.T @ J + np.eye(n))
        expected = np.linalg.inv(M.toarray())[M.tocoo().coords]
        assert relative_error(selected_inverse(analyze(M).factor(M), M), expected) < 1e-13


def long_band(rng, p=60_000):
    """Rows of four neighbours, large enough to be factored in the order given."""
    diagonals = rng.uniform(-1, 1, (4, p)) + np.array([[4], [0], [0], [0]])
    return scipy.sparse.diags_array(diagonals, offsets=range(4), shape=(p, p + 3), format="csr")


@pytest.mark.parametrize("shuffled", [False, True])
def test_only_a_band_keeps_its_order(shuffled):
    rng = np.random.default_rng(0)
    C = long_band(rng)
    C = C[rng.permutation(C.shape[0])] if shuffled else C
    M, X, factors = C @ C.T, rng.standard_normal((C.shape[0], 1)), qr(C, keep_Q=True)
    for R in (factors.triangle, analyze(M).factor(M)):
        assert (np.diff(R.order) == 1).all() != shuffled
        assert R.entries / 2 < 8 * C.shape[0]
        assert relative_error(R.solve(M @ X), X) < 1e-13
    image = factors.Q.apply(np.vstack([factors.R @ X[factors.order], np.zeros((3, 1))]))
    assert relative_error(image, C.T @ X) < 1e-13


def test_a_band_with_repeated_rows_gives_its_rank():
    rng = np.random.default_rng(1)
    C = long_band(rng)
    p, n = C.shape
    C = C[np.sort(np.append(np.arange(p), [0, 7, 30_000]))]
    space, V = factored(ScaledRows(C, np.ones(n))), rng.standard_normal((n, 1))
    assert space.rank == p
    assert relative_error(C @ space.lift(C @ V), C @ V) < 1e-13


@pytest.mark.parametrize("unit", [1e-200, 1e-150, 1.0, 1e150, 1e200])
def test_row_norms_at_any_scale(unit):
    A = scipy.sparse.csr_array([[3.0, 0, 4], [0, 0, 0], [5, -12, 0]])
    assert row_norms(unit * A) / unit == pytest.approx([5, 0, 13], rel=1e-15)


@pytest.mark.parametrize("decades", [0, 6])
def test_projections(decades):
    rng = np.random.default_rng(decades)
    for _ in range(60):
        mixing = scipy.sparse.eye_array(15, format="lil")
        mixing[0, :2] = [10.0**-decades, 1]
        C, scale = mixing.tocsr() @ random_rows(rng, 15, 100), rng.uniform(0.1, 10, 100)
        space, (V, G) = (
            factored(ScaledRows(C.sorted_indices(), scale)),
            rng.standard_normal((2, 100, 1)),
        )
        projected, reduced = space.project(V.copy()), space.reduce(G.copy())
        assert np.abs(C @ projected).max() < 1e-11
        assert (G.T @ projected).item() == pytest.approx((reduced.T @ V).item(), abs=1e-10)
        assert relative_error(C @ space.lift(C @ V), C @ V) < 1e-12
        assert relative_error(reduced + C.T @ space.multipliers(G), G) < 1e-7


@pytest.mark.parametrize(("pieces", "points"), [(2000, 40), (1, 70_000)])
def test_the_gram_matrix_of_a_piecewise_fit(pieces, points):
    A = spline(pieces, points=points).A
    assert abs(gram_matrix(A) - A.T @ A).max() < 1e-13 * points


@pytest.mark.parametrize("outlier", [1e2, 1e8, 1e18, 1e24])
def test_gain_survives_an_outlier_in_the_spectrum(outlier):
    H = np.array([[0.5], [1.0], [outlier]])
    run = conjugate_gradients(
        lambda P, _: H * P,
        np.copy,
        np.copy,
        np.ones((3, 1)),
        lambda state: state.rz < 1e-20,
        max_steps=100,
        on_step=lambda *_: None,
    )
    assert 1 <= run.lanczos_inverse_min_eigenvalue() <= 2.001  # the largest eigenvalue of H⁻¹ is 2
