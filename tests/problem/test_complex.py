"""Complex data, against a dense complex SVD."""

import json
import pickle
import re

import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
import scipy.sparse
from numpy.linalg import norm
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import tlse_sparse as tlse

from ..sides import by_svd, draw, example

FORMS = {
    "dense": np.asarray,
    "sparse": scipy.sparse.csr_array,
    "coo": scipy.sparse.coo_matrix,
    "operator": aslinearoperator,
    "functions": lambda M: LinearOperator(M.shape, M.dot, M.conj().T.dot, dtype=M.dtype),
}
METHODS = ["nullspace", "qr-svd", "closed-form", "pencil", "inverse-iteration", "nystrom"]
SIZES = {
    "weights": {"weights": np.linspace(0.5, 3, 12)},
    "a weight of 0": {"weights": np.arange(12.0)},
    "columns": {"std_A": np.array([0.5, 1, 2, 0.1]), "std_b": 0.7},
    "exact columns": {"std_A": np.array([0.0, 1, 0, 2])},
    "exact A": {"std_A": 0.0},
    "exact b": {"std_b": 0.0},
}


def check(solution, problem, tolerance=1e-11, **sizes):
    x, sigma = by_svd(*problem, **sizes)
    assert (solution.x.shape, solution.x.dtype) == (x.shape, complex)
    assert norm(solution.x - x) < tolerance * norm(x)
    assert solution.sigma == pytest.approx(sigma, rel=tolerance)


def test_the_nag_example(data):
    case = json.loads((data / "published" / "nag_zgglse.json").read_text("utf-8"))
    parts = case["data"] | {"x": case["published"]["x"]}
    A, b, C, d, x = (np.add(parts[k]["re"], np.multiply(1j, parts[k]["im"])) for k in "AbCdx")
    solution = tlse.solve(A, b, C, d, std_A=0)
    assert_allclose([solution.x.real, solution.x.imag], [x.real, x.imag], rtol=0, atol=5e-5)
    assert norm(solution.residual) == pytest.approx(case["published"]["residual_norm"], abs=5e-4)


@pytest.mark.parametrize("k", [None, 1, 3])
@pytest.mark.parametrize(
    ("of_A", "of_C"),
    [(form, form) for form in FORMS] + [("sparse", "operator"), ("operator", "dense")],
)
def test_every_form_of_input(of_A, of_C, k):
    A, b, C, d = problem = example(k=k, q=30, n=7, p=2)
    check(tlse.solve(FORMS[of_A](A), b, FORMS[of_C](C), d), problem)


@pytest.mark.parametrize("form", ["dense", "sparse", "operator"])
@pytest.mark.parametrize("name", "AbCd")
def test_one_complex_part_is_enough(name, form):
    parts = dict(zip("AbCd", example(float), strict=True))
    parts[name] = parts[name] + 0.2 * draw(np.random.default_rng(1), parts[name].shape)
    A, b, C, d = problem = tuple(parts.values())
    check(tlse.solve(FORMS[form](A), b, FORMS[form](C), d), problem)


def test_lists_single_precision_and_defaults():
    A, b, C, d = (part.astype(np.complex64) for part in example())
    exact = [part.astype(complex) for part in (A, b, C, d)]
    check(tlse.solve(A, b, C, d), exact)
    check(tlse.solve(A.tolist(), b.tolist(), C[0].tolist(), complex(d[0])), exact)
    check(tlse.solve(A, b, C), [*exact[:3], [0]])
    check(tlse.solve(A, b), [*exact[:2], [], []])


@pytest.mark.parametrize("p", [0, 2])
@pytest.mark.parametrize("method", METHODS)
def test_every_method(method, p):
    problem = example(q=30, n=7, p=p, noise=0.1)
    check(tlse.solve(*problem[: 4 if p else 2], method=method), problem, 1e-9)


@pytest.mark.parametrize("preconditioner", ["cholesky", "qr", "amg", "jacobi", "none", "own"])
def test_every_preconditioner(preconditioner):
    A, b, C, d = problem = example(q=30, n=7, p=2)
    if preconditioner == "own":
        preconditioner = aslinearoperator(np.linalg.inv(A.conj().T @ A))
    check(tlse.solve(scipy.sparse.csr_array(A), b, C, d, preconditioner=preconditioner), problem)


@pytest.mark.parametrize("method", ["nullspace", "qr-svd"])
@pytest.mark.parametrize("k", [None, 2])
@pytest.mark.parametrize("name", SIZES)
def test_separable_sizes(name, k, method):
    problem = example(k=k, noise=0.1)
    check(tlse.solve(*problem, method=method, **SIZES[name]), problem, **SIZES[name])


@pytest.mark.parametrize("form", ["dense", "sparse"])
def test_entrywise_sizes(form):
    A, b, C, d = example(noise=0.2)
    rng = np.random.default_rng(1)
    S, s = rng.uniform(0.2, 2, A.shape) * (A != 0), rng.uniform(0.5, 1, len(b))
    solution = tlse.solve(FORMS[form](A), b, C, d, std_A=FORMS[form](S), std_b=s)
    start, N = by_svd(A, b, C, d)[0], scipy.linalg.null_space(C)

    def misfits(z):
        x = start + N @ z.view(complex)
        return ((A @ x - b) / np.sqrt(S**2 @ abs(x) ** 2 + s**2)).view(float)

    best = scipy.optimize.least_squares(misfits, np.zeros(6), "3-point", ftol=None, gtol=1e-13)
    assert_allclose(solution.x, start + N @ best.x.view(complex), rtol=1e-6)
    assert solution.sigma == pytest.approx(norm(best.fun), rel=1e-11)
    E, f = solution.correction()
    E = E @ np.eye(4)
    assert_allclose((A + E) @ solution.x, b + f, atol=1e-12)
    assert not E[S == 0].any()
    assert np.hypot(norm(E[S > 0] / S[S > 0]), norm(f / s)) == pytest.approx(solution.sigma)


def test_the_attributes_are_those_of_the_complex_problem():
    A, b, C, d = example(p=2)
    solution = tlse.solve(A, b, C, d)
    x, (E, f) = solution.x, solution.correction()
    r, rho2 = A @ x - b, 1 + norm(x) ** 2
    assert_allclose(solution.residual, r, atol=1e-13)
    gradient = A.conj().T @ r + C.conj().T @ solution.multipliers
    assert_allclose(gradient, solution.sigma**2 * x, atol=1e-12)
    assert_allclose(E @ np.eye(4), -np.outer(r, x.conj()) / rho2, atol=1e-13)
    assert_allclose(E.rmatvec(b), -x * np.vdot(r, b) / rho2, atol=1e-13)
    assert_allclose(f, r / rho2, atol=1e-13)
    smallest = scipy.linalg.svdvals(A @ scipy.linalg.null_space(C))[-1]
    assert solution.sigma_bar == pytest.approx(smallest, rel=1e-2)
    assert (solution.report.rank, solution.degrees_of_freedom) == (2, 10)
    assert solution.variance_factor == pytest.approx(solution.sigma**2 / 10)
    assert len(solution.active.lower) == 4
    assert not x.flags.writeable


def test_several_sides_share_one_correction():
    A, B, C, D = example(k=3)
    solution = tlse.solve(A, B, C, D)
    E, F = solution.correction()
    assert_allclose(solution.residual, A @ solution.x - B, atol=1e-13)
    assert_allclose(A @ solution.x + E @ solution.x, B + F, atol=1e-12)
    assert np.hypot(norm(E @ np.eye(4)), norm(F)) == pytest.approx(solution.sigma)
    assert (solution.multipliers.shape, solution.degrees_of_freedom) == (D.shape, 27)


def test_constraints_that_depend_by_a_complex_factor():
    A, b, C, d = problem = example()
    twice = np.vstack([C, 1j * C])
    check(solution := tlse.solve(A, b, twice, np.append(d, 1j * d)), problem)
    assert solution.report.rank == 1
    with pytest.raises(tlse.InconsistentConstraintsError):
        tlse.solve(A, b, twice, np.append(d, d))


def test_a_nongeneric_problem():
    A, b = np.array([[1, 1j], [1j, -1], [2, 2j]]), np.array([2, 2j, 4])
    with pytest.raises(tlse.NongenericError):
        tlse.solve(A, b)
    assert_allclose(tlse.solve(A, b, minimum_norm=True).x, [1, -1j], atol=1e-12)


def test_errors_count_complex_rows_and_unknowns():
    A, b, C, d = example()
    for arguments, options, message in [
        ((A, b[:5]), {}, r"\b12\b"),
        ((A, b, C[:, :3], d), {}, r"\b4\b"),
        ((A, b), {"weights": np.ones(24)}, r"\b12\b"),
        ((A, b), {"std_A": np.ones(8)}, r"\b4\b"),
        ((A, b), {"std_A": 0, "std_b": np.arange(12) != 7}, r"\b7\b"),
    ]:
        with pytest.raises(tlse.InputError, match=message):
            tlse.solve(*arguments, **options)
    with pytest.raises(tlse.InputError, match="the 4 unknowns"):
        tlse.standard_errors(tlse.solve(A, b), [4])


@pytest.mark.parametrize("fault", ["an empty column", "clashing constraints"])
def test_a_failure_reads_as_it_does_for_real_data(fault):
    A, b, C, d = example(float, n=6)
    if fault == "an empty column":
        A[:, 3] = C[:, 3] = 0
    else:
        C, d = np.eye(6)[[0, 1, 2, 2]], np.array([1.0, 1, 1, 2])
    failures = []
    for factor in (1, 1j):
        with pytest.raises(tlse.TLSEError) as caught:
            tlse.solve(factor * A, factor * b, factor * C, factor * d, std_A=0)
        failures.append((caught.type, re.findall(r"(?<![\d.e-])\d+(?!\.?\d|e)", str(caught.value))))
    assert failures[0] == failures[1]


@pytest.mark.parametrize(
    "options",
    [
        {"bounds": (0, None)},
        {"inequalities": (np.ones((1, 4)), [1])},
        {"noise": tlse.noise.Shared(range(12), 4, range(12))},
        {"std_A": 1j},
        {"std_b": 1j},
        {"weights": np.full(12, 1j)},
    ],
    ids=lambda options: next(iter(options)),
)
def test_what_has_no_complex_meaning_is_refused(options):
    with pytest.raises(tlse.InputError, match="complex"):
        tlse.solve(*example(), **options)


@pytest.mark.parametrize("name", "AbC")
def test_dask_is_refused(name):
    lazy = pytest.importorskip("dask.array").from_array
    parts = dict(zip("AbCd", example(float), strict=True))
    parts[name] = 1j * parts[name]
    with pytest.raises(tlse.InputError, match="complex"):
        tlse.solve(lazy(parts["A"], (6, 4)), lazy(parts["b"], 6), parts["C"], parts["d"])


def test_rmatvec_must_conjugate():
    A, b, _, _ = example()
    with pytest.raises(tlse.InputError, match="rmatvec"):
        tlse.solve(LinearOperator(A.shape, A.dot, A.T.dot, dtype=complex), b)


@pytest.mark.parametrize("k", [None, 2])
def test_pickling(k):
    solution = tlse.solve(*example(k=k))
    copy = pickle.loads(pickle.dumps(solution))
    assert_array_equal(copy.x, solution.x, strict=True)
    assert_allclose(copy.multipliers, solution.multipliers)
    assert_allclose(tlse.standard_errors(copy), tlse.standard_errors(solution))
    assert tlse.condition(copy).value == pytest.approx(tlse.condition(solution).value)
