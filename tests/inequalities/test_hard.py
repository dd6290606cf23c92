"""Problems on which finding the active rows is the hard part."""

import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

import tlse_sparse as tlse


def test_a_long_sum_beside_many_pins_is_consistent():
    """The rounding of so many like terms does not average out."""
    n = 90_000
    identity = scipy.sparse.eye_array(n, format="csr")
    C = scipy.sparse.vstack([scipy.sparse.csr_array(np.ones((1, n))), identity[::4]])
    x = tlse.solve(identity, np.zeros(n), C, np.eye(1, C.shape[0])[0] * 25_000.1, std_A=0).x
    assert x == pytest.approx(np.where(np.arange(n) % 4, 25_000.1 / 67_500, 0))


def test_a_dense_row_among_bounds_gives_the_projection_on_a_simplex():
    n = 20_000
    y = np.random.default_rng(0).standard_normal(n) + np.linspace(0, 3, n)
    level = scipy.optimize.brentq(lambda t: (y - t).clip(0).sum() - 10, 0, 10, xtol=1e-15)
    limits = {"bounds": (0, None), "inequalities": (np.ones(n), 10)}
    solution = tlse.solve(scipy.sparse.eye_array(n), y, std_A=0, **limits)
    assert solution.x == pytest.approx((y - level).clip(0), abs=1e-11)
    assert solution.active.row_multipliers == pytest.approx([level])


@pytest.mark.parametrize("seed", range(12))
def test_a_segment_of_exact_fits_is_not_taken_for_its_end(seed):
    rng = np.random.default_rng(seed)
    A, x = rng.integers(1, 5, (2, 3)) + np.eye(2, 3) / 2, rng.integers(1, 4, 3)
    with pytest.raises(tlse.NongenericError, match="many") as error:
        tlse.solve(A, A @ x, std_A=0, bounds=(0, None))
    assert A @ error.value.direction == pytest.approx([0, 0], abs=1e-6)


def test_a_blur_that_is_hopeless_without_its_bounds():
    n, rng = 512, np.random.default_rng(0)
    kernel = np.exp(-0.5 * (np.minimum(np.arange(n), n - np.arange(n)) / 3) ** 2)
    A = scipy.linalg.circulant(kernel)
    b = A @ ((rng.random(n) < 0.03) * rng.random(n)) + 1e-3 * rng.standard_normal(n)
    operator = LinearOperator(A.shape, A.__matmul__, A.T.__matmul__, dtype=float)
    solution = tlse.solve(operator, b, std_A=0, bounds=(0, None))
    assert solution.x == pytest.approx(scipy.optimize.nnls(A, b, maxiter=10**5)[0], abs=1e-8)


def test_a_polytope_of_one_point_with_dependent_rows():
    """No flow circulates in a grid whose streets all run north or east."""
    steps = scipy.sparse.csr_array(np.diff(np.eye(12), axis=0))
    C = scipy.sparse.vstack(
        [scipy.sparse.kron(steps, np.eye(12)), scipy.sparse.kron(np.eye(12), steps)]
    ).T
    b = np.random.default_rng(0).standard_normal(C.shape[1])
    solution = tlse.solve(scipy.sparse.eye_array(len(b)), b, C, std_A=0, bounds=(0, None))
    assert not solution.x.any()
    assert C.T @ solution.multipliers - solution.active.lower_multipliers == pytest.approx(b)
    assert solution.active.lower_multipliers.min() >= 0
