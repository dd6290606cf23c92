"""Operators too large to read, whose AᵀA is banded, against the same matrices stored."""

import pickle

import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import tlse_sparse as tlse

from ..inputs import operator
from ..reference import relative_error

N = 4001
I = scipy.sparse.eye_array(N, format="csr")
DIFFERENCES = I[1:] - I[:-1]
SUM = scipy.sparse.csr_array(np.ones((1, N)))


def stack(*parts):
    return scipy.sparse.vstack(parts, format="csr")


def smoothing(width, *, periodic=False):
    offsets = np.arange(-4 * width, 4 * width + 1)
    taps = np.exp(-0.5 * (offsets / width) ** 2) / width
    if periodic:
        taps, offsets = np.tile(taps, 3), np.r_[offsets - N, offsets, offsets + N]
    inside = np.abs(offsets) < N
    return scipy.sparse.diags_array(list(taps[inside]), offsets=offsets[inside], shape=(N, N))


def measure(A, C, noise=1e-6):
    rng = np.random.default_rng(0)
    x = rng.standard_normal(N)
    return A, A @ x + noise * rng.standard_normal(A.shape[0]), C, C @ x


# Each with a cap on products. Jacobi takes thousands on all but the first.
MATRICES = {
    "diagonal": (stack(I, 2 * I), 30),
    "singular": (stack(DIFFERENCES, 2 * DIFFERENCES), 40),
    "narrow": (stack(smoothing(1), 1e-3 * I), 70),
    "periodic": (stack(smoothing(1, periodic=True), 1e-3 * I), 70),
    "uneven columns": (stack(smoothing(1), 1e-2 * I) * np.geomspace(1, 100, N), 110),
    "wide": (stack(smoothing(4), 1e-3 * I), 550),
}


@pytest.mark.parametrize("C", [SUM, stack(I[::10], DIFFERENCES[3::10])], ids=["dense", "local"])
@pytest.mark.parametrize("name", MATRICES)
def test_a_banded_operator_is_factored(name, C):
    matrix, cap = MATRICES[name]
    A, *rest = measure(matrix, C)
    solution = tlse.solve(operator(A), *rest)
    assert relative_error(solution.x, tlse.solve(A, *rest).x) < 1e-11
    assert solution.report.products <= cap
    assert solution.report.preconditioner == "banded" or name == "diagonal"


@pytest.mark.parametrize("row", [SUM / N**0.5, I[[5]] + I[[2000]], I[[1500]] + I[[2500]]])
def test_a_row_outside_the_band_changes_only_the_cost(row):
    A, *rest = measure(stack(smoothing(1), I, row), SUM)
    assert relative_error(tlse.solve(operator(A), *rest).x, tlse.solve(A, *rest).x) < 1e-11


def test_many_constraints_outside_the_band():
    A, *rest = measure(MATRICES["narrow"][0], I[:100] + I[2000:2100])
    solution = tlse.solve(operator(A), *rest)
    assert relative_error(solution.x, tlse.solve(A, *rest).x) < 1e-11
    assert solution.report.preconditioner == "banded"


def test_a_null_vector_is_named():
    A, *rest = measure(MATRICES["singular"][0], DIFFERENCES[::10])
    with pytest.raises(tlse.NongenericError) as caught:
        tlse.solve(operator(A), *rest)
    assert caught.value.direction == pytest.approx(np.full(N, N**-0.5), rel=1e-4)


def test_weights_several_sides_and_sensitivity():
    A, b, C, d = measure(MATRICES["periodic"][0], SUM)
    weights = np.random.default_rng(1).uniform(0.5, 2, len(b))
    stored, free = (tlse.solve(M, b, C, d, weights=weights) for M in (A, aslinearoperator(A)))
    free = pickle.loads(pickle.dumps(free))
    assert free.report.preconditioner == "banded"
    assert tlse.standard_errors(free, components=[0, 7]) == pytest.approx(
        tlse.standard_errors(stored, components=[0, 7]), rel=1e-6
    )
    sides = np.column_stack([b, A @ np.sin(np.arange(N)) + b]), C, np.array([[d[0], d[0]]])
    X = tlse.solve(operator(A), *sides, std_A=0).x
    assert relative_error(X, tlse.solve(A, *sides, std_A=0).x) < 1e-11


def test_single_precision():
    A, *rest = measure(stack(smoothing(1), 0.1 * I), SUM)
    single = A.astype(np.float32)
    rounded = LinearOperator(
        A.shape,
        lambda v: single @ v.astype(np.float32),
        lambda u: single.T @ u.astype(np.float32),
        dtype=np.float32,
    )
    assert relative_error(tlse.solve(rounded, *rest).x, tlse.solve(A, *rest).x) < 1e-4


def test_a_tall_operator_with_few_columns():
    q, x = 2_600_000, np.arange(12.0)
    A = LinearOperator(
        (q // 12 * 12, 12),
        lambda v: np.tile(v, q // 12),
        lambda u: u.reshape(-1, 12).sum(axis=0),
        dtype=float,
    )
    assert tlse.solve(A, A @ x).x == pytest.approx(x, abs=1e-9)
