"""Nongeneric problems: which kind they are, and their classical solutions."""

import numpy as np
import pytest
import scipy.io
import scipy.linalg

import tlse_sparse as tlse

from .. import problems
from ..reference import relative_error

each_method = pytest.mark.parametrize("method", ["nullspace", "qr-svd", "nystrom"])


def built(values, blind=0, p=2, seed=0):
    """A problem with these rising singular values on null([C d]), and its singular vectors.

    The first `blind` vectors have no last component.
    """
    rng = np.random.default_rng(seed)
    size = len(values) + p
    V = rng.standard_normal((size, size))
    V[-1, :blind] = 0
    V = np.linalg.qr(V)[0]
    U = np.linalg.qr(rng.standard_normal((3 * size, size)))[0]
    data, C = U * np.append(values, np.full(p, 3.0)) @ V.T, V[:, len(values) :].T
    return (data[:, :-1], data[:, -1], C[:, :-1], C[:, -1]), V


@each_method
@pytest.mark.parametrize(
    ("values", "blind", "used", "solutions"),
    [
        ([1, 1, 2, 3, 4], 0, 2, "many"),
        ([0, 0, 0, 3, 4], 0, 3, "many"),
        ([1] * 12 + [2, 3, 4], 0, 12, "many"),
        ([1, 1, 1], 0, 3, "many"),
        ([1, 2, 3, 4], 1, 2, "none"),
        ([0, 0, 0.5, 2, 2, 3], 3, 5, "none"),
    ],
)
@pytest.mark.parametrize("p", [0, 2])
def test_the_classical_solution(method, values, blind, used, solutions, p):
    problem, V = built(values, blind, p)
    with pytest.raises(tlse.NongenericError) as caught:
        tlse.solve(*problem, method=method)
    assert caught.value.solutions == solutions

    z = V[:, :used] @ V[-1, :used]
    solution = tlse.solve(*problem, method=method, minimum_norm=True)
    assert solution.x == pytest.approx(-z[:-1] / z[-1], abs=1e-9)
    assert solution.sigma == pytest.approx(values[used - 1], abs=1e-9)
    assert solution.sigma_bar == pytest.approx(values[0], abs=1e-9)
    assert not solution.report.generic
    with pytest.raises(tlse.InputError, match="nongeneric"):
        tlse.condition(solution)


@each_method
def test_the_smallest_cases(method):
    for problem in (([[1], [0], [0]], [0, 2, 0]), (np.zeros((4, 2)), np.zeros(4))):
        assert np.abs(tlse.solve(*problem, method=method, minimum_norm=True).x).max() < 1e-12
    short = tlse.solve([[1, 2, 2]], [9], method=method, minimum_norm=True)
    assert short.x == pytest.approx([1, 2, 2])


@each_method
def test_a_generic_problem_is_unaffected(method):
    solution = tlse.solve(*problems.P(), method=method, minimum_norm=True)
    assert solution.x == pytest.approx(problems.P_X)
    assert solution.report.generic


def test_a_large_free_network_gets_the_solution_with_zero_mean():
    A, b, _, _ = tlse.gallery.grid(50)
    solution = tlse.solve(A, b, minimum_norm=True)
    assert solution.report.method == "nystrom"
    assert relative_error(solution.x, tlse.solve(A, b, np.ones(2500), 0).x) < 1e-9


@pytest.mark.parametrize("method", ["closed-form", "pencil", "inverse-iteration"])
def test_the_other_methods_say_that_they_cannot(method):
    with pytest.raises(tlse.NongenericError, match=r"minimum_norm.*qr-svd"):
        tlse.solve(*built([1, 1, 2])[0], method=method, minimum_norm=True)


def test_the_error_names_the_unknowns_that_lack_a_constraint():
    link = [[-1, 1], [-1, 1]]
    with pytest.raises(tlse.NongenericError, match=r"x\[2\], x\[3\]") as caught:
        tlse.solve(scipy.linalg.block_diag(link, link), [1, 1.1, 2, 2.1], [1, 0, 0, 0], 0)
    assert caught.value.unknowns == (2, 3)


def test_a_rank_deficient_matrix_of_the_collection(data):
    stored = scipy.io.loadmat(data / "raw" / "Maragal_2.mat", spmatrix=False)["Problem"][0, 0]
    A, b = stored["A"], stored["b"].ravel()
    with pytest.raises(tlse.NongenericError) as caught:
        tlse.solve(A, b)
    assert np.linalg.norm(A @ caught.value.direction) < 1e-10

    seen = scipy.linalg.orth(A.toarray().T, 1e-12)
    z = np.linalg.svd(np.column_stack([A @ seen, b]))[2][-1]
    assert relative_error(tlse.solve(A, b, minimum_norm=True).x, -seen @ z[:-1] / z[-1]) < 1e-7


def test_nystrom_takes_few_steps_on_columns_of_unequal_size():
    rng = np.random.default_rng(0)
    A = rng.standard_normal((60, 20)) @ rng.standard_normal((20, 30)) * np.logspace(-2, 1, 30)
    x = np.linalg.pinv(A, 1e-12) @ rng.standard_normal(60)
    solution = tlse.solve(A, A @ x, method="nystrom", minimum_norm=True, maxiter=100)
    assert relative_error(solution.x, x) < 1e-8
