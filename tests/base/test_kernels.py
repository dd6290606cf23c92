"""The compiled kernels and their twins against dense formulas, and whole solves on both."""

import os
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse
import scipy.stats
from scipy.interpolate import BSpline

import tlse_sparse as tlse
from benchmarks.accuracy import optimality_error
from tlse_sparse._base import arrays, kernels
from tlse_sparse._base.kernels import twins
from tlse_sparse._base.probes import gaussian
from tlse_sparse._base.sparse import densify, shares_pattern
from tlse_sparse._linalg.cholesky import gram_band
from tlse_sparse._problem.noise.sizes import with_sizes
from tlse_sparse._rows.rows import Block

from .. import problems
from ..reference import KINDS, Reference, relative_error

close = np.testing.assert_allclose


def random_matrix(rng, q, n, index):
    """With empty rows, and runs of rows that share a pattern."""
    pattern = np.repeat(rng.random((q, n)) < 0.2, rng.integers(1, 4, q), axis=0)[:q]
    A = scipy.sparse.csr_array(pattern * (rng.random((q, 1)) < 0.8) * rng.standard_normal((q, n)))
    A.indices, A.indptr = A.indices.astype(index), A.indptr.astype(index)
    return A


@pytest.mark.parametrize("index", [np.int32, np.int64])
@pytest.mark.parametrize("k", [1, 2, 3, 5, 8, 11])
@pytest.mark.parametrize(("q", "n"), [(1, 1), (0, 4), (40, 17), (300, 9), (4, 1500)])
def test_products_and_sums(loops, q, n, k, index):
    rng = np.random.default_rng([q, n, k])
    A = random_matrix(rng, q, n, index)
    D, (w, b, t), x = A.toarray(), rng.standard_normal((3, q)), rng.standard_normal(n)
    V, U = rng.standard_normal((n, k)), rng.standard_normal((k, q)).T
    image, back = U.copy("F"), V.copy()
    loops.product(A, V, image, 1.0, -2.0)
    loops.transposed_product(A, U, back, 1.0, -2.0)
    close(image, U - 2 * D @ V, atol=1e-12)
    close(back, V - 2 * D.T @ U, atol=1e-12)
    assert np.sum(U * (image - U)) == pytest.approx(np.sum(V * (back - V)), abs=1e-9)  # adjoints

    J = w[:, None] * D
    R = J @ V - (w * b)[:, None]
    for found, expected in zip(loops.normal(A, w, V, b), (J.T @ R, (R**2).sum(0)), strict=True):
        close(found, expected, atol=1e-11)
    close(loops.normal(A, None, V, None)[0], D.T @ D @ V, atol=1e-11)
    close(loops.column_squares(A, w), (J**2).sum(0))
    corrected = w[:, None] * (D + t[:, None] * D**2 * x)
    found = loops.corrected_normal(A, w, t, A.data**2, x, V)
    close(found, corrected.T @ (corrected @ V), rtol=1e-11, atol=1e-10)
    close(V.T @ found, found.T @ V, rtol=1e-11, atol=1e-8)  # it is its own adjoint
    for weights, M in ((None, D), (w, J)):
        gram = scipy.sparse.csr_array(loops.gram(A, weights), shape=(n, n))
        assert gram.has_canonical_format
        close(gram.toarray(), M.T @ M, atol=1e-12)

    terms = U.T[:, :, None] * x - V.T[:, None, :] * t[:, None]
    close(loops.entry_sums(A, x, t, b, U, V), (abs(terms * D)).sum((1, 2)) + abs(b) @ abs(U))
    worst = np.sign(terms) * abs(D)
    changes = (worst @ x).T + np.sign(U) * abs(b)[:, None], (t @ worst).T
    for found, expected in zip(loops.worst_change(A, x, t, b, U, V), changes, strict=True):
        close(found, expected, atol=1e-12)
    for cauchy in (False, True):
        arguments = A, x, t, b, 2**63 + 5, 7, k, cauchy
        for found, expected in zip(
            loops.random_change(*arguments), twins.random_change(*arguments), strict=True
        ):
            close(found, expected, atol=1e-10)

    s = rng.standard_normal(k)
    H = np.outer(t, s) - w[:, None] * J @ V
    close(loops.entry_sums(A, x, t, b, (s, w), V), loops.entry_sums(A, x, t, b, H, V))
    pairs = (loops.worst_change(A, x, t, b, given, V) for given in ((s, w), H))
    for found, expected in zip(*pairs, strict=True):
        close(found, expected, atol=1e-12)


@pytest.mark.parametrize(("q", "n"), [(1, 1), (0, 4), (512, 8), (1303, 21)])
def test_the_gradient_of_a_dense_matrix(q, n):
    loops = pytest.importorskip("tlse_sparse._base.kernels.compiled")
    rng = np.random.default_rng([q, n])
    A, (w, b), v = (rng.standard_normal(shape) for shape in ((q, n), (2, q), (n, 1)))
    r = w * (A @ v[:, 0] - b)
    back, squares = loops.dense_normal(A, w, v, b)
    close(back[:, 0], A.T @ (w * r), atol=1e-10)
    close(squares, [r @ r])
    close(loops.dense_normal(A, None, v, None)[0], A.T @ A @ v, atol=1e-10)
    assert loops.dense_normal(1e200 * abs(A), w, 1e200 * abs(v), b)[1] == (np.inf if q else 0)


def matrix(parts, n):
    return scipy.sparse.csr_array(parts, shape=(len(parts[2]) - 1, n))


@pytest.mark.parametrize("k", [0, 1, 2, 3, 7])
@pytest.mark.parametrize("plain", [True, False])
def test_the_normal_product_of_a_matrix_with_scattered_columns(loops, k, plain):
    rng, q, n = np.random.default_rng(k), 30_000, 2**14
    A = scipy.sparse.random_array((q, n), density=3 / n, format="csr", rng=rng)
    V, (weights, b) = gaussian(rng, n, k), rng.standard_normal((2, q))
    given = (None, V, None) if plain else (weights, V, b)
    weights, b = (np.ones(q), np.zeros(q)) if plain else (weights, b)
    R = weights[:, None] * (A @ V - b[:, None])
    product, squares = loops.normal(A, *given)
    close(product, A.T @ (weights[:, None] * R), atol=1e-11)
    close(squares, (R**2).sum(axis=0))


@pytest.mark.parametrize("n", [1, 17, 300])
def test_a_triple_product_with_runs_of_rows_that_share_a_pattern(loops, n):
    rng, runs = np.random.default_rng(n), [6, 1, 3, 2, 8, 4, 9, 19, 1, 5]
    pattern = rng.random((len(runs), n)) < 0.3
    pattern[5] = False
    R = scipy.sparse.csr_array(pattern.repeat(runs, axis=0) * rng.standard_normal((sum(runs), n)))
    M, P = random_matrix(rng, n, n, np.int32), random_matrix(rng, n, 50, np.int32)
    product = matrix(loops.triple_product(R, M, P), 50)
    assert product.has_canonical_format
    close(product.toarray(), R.toarray() @ M.toarray() @ P.toarray(), atol=1e-12)


@pytest.mark.parametrize("index", [np.int32, np.int64])
@pytest.mark.parametrize(("q", "n"), [(1, 1), (40, 17), (9, 300)])
def test_sums_and_products_of_matrices(loops, q, n, index):
    rng = np.random.default_rng([q, n])
    A, B, M = (random_matrix(rng, rows, n, index) for rows in (q, q, n))
    total = matrix(loops.added(A, B), n)
    product = matrix(loops.triple_product(A, M, B.T.tocsr()), q)
    assert total.has_canonical_format and product.has_canonical_format
    close(total.toarray(), A.toarray() + B.toarray())
    close(product.toarray(), A.toarray() @ M.toarray() @ B.toarray().T, atol=1e-12)

    scale = rng.uniform(0.1, 10, n)
    scaled, plain, lengths = loops.unit_rows(A, scale)
    norms = np.linalg.norm(A.toarray() / scale, axis=1)
    close(lengths, np.where(norms > 0, norms, 1))
    close(plain, A.data / lengths.repeat(np.diff(A.indptr)))
    close(scaled, plain / scale[A.indices])


@pytest.mark.parametrize("width", [1, 3, 6, 20])
@pytest.mark.parametrize("stray", [0, 1])
def test_the_gram_matrix_of_a_band(loops, width, stray):
    rng = np.random.default_rng(width)
    near = np.abs(rng.integers(20, 80, (400, 1)) - np.arange(100) - 0.1) < width / 2
    D, w = rng.standard_normal(near.shape) * near * (rng.random((400, 1)) < 0.9), rng.random(400)
    D, w = np.repeat(D, 1 + np.arange(400) % 7, axis=0), rng.random(1597)
    D *= rng.random(D.shape)
    D[700, 2] = stray  # which a sample of the rows would miss
    base = scipy.sparse.diags_array([1.0, 2, 1], offsets=[-2, 0, 2], shape=(100, 100), format="csr")
    A, expected = scipy.sparse.csr_array(D), D.T @ (w[:, None] ** 2 * D)
    gram = matrix(loops.gram(A, w), 100)
    assert gram.has_canonical_format
    close(gram.toarray(), expected, atol=1e-12)
    if (band := gram_band(A, w, base)) is not None:
        M, G = base + expected + 5 * np.eye(100), rng.standard_normal((100, 3))
        close(band.envelope.factor(band, np.full(100, 5.0)).solve(G), np.linalg.solve(M, G))
    assert band or stray or not loops.COMPILED


@pytest.mark.parametrize("k", [1, 2, 3, 9])
def test_the_real_form_of_a_complex_matrix(loops, k):
    rng = np.random.default_rng(k)
    A = random_matrix(rng, 40, 17, np.int32)
    A = scipy.sparse.csr_array((A.data * np.exp(1j * A.data), A.indices, A.indptr), A.shape)
    real = matrix(loops.real_form(A.indptr, A.indices, A.data), 34)
    D = np.kron(A.toarray().real, np.eye(2)) + np.kron(A.toarray().imag, [[0, -1], [1, 0]])
    close(real.toarray(), D)
    V, b, w = rng.standard_normal((34, k)), rng.standard_normal(80), rng.random(40).repeat(2)
    R = w[:, None] * (D @ V - b[:, None])
    back, squares = loops.normal(real, w, V, b, True)
    close(back, D.T @ (w[:, None] * R), atol=1e-12)
    close(squares, (R**2).sum(axis=0))


@pytest.mark.parametrize("n", [0, 5, 600])
@pytest.mark.parametrize("size", [1, 1e-200, 1e200])
def test_inner_products_and_scaled_norms(loops, n, size):
    rng = np.random.default_rng(n)
    U, V, scale = rng.standard_normal((n, 3)), rng.standard_normal((3, n)).T, 1 + rng.random(n)
    close(loops.dots(U, V), (U * V).sum(axis=0))
    close(loops.dots(V[:, :1], V), V[:, 0] @ V)
    for divide, factors in ((False, scale), (True, 1 / scale)):
        expected = size * np.linalg.norm(factors[:, None] * V, axis=0)
        close(loops.scaled_norms(size * V, scale, divide), expected)


def test_the_places_of_a_diagonal(loops):
    M = scipy.sparse.csr_array([[1, 2, 0], [3, 0, 4], [0, 5, 6]])
    assert loops.diagonal_places(M.indptr, M.indices).tolist() == [0, -1, 5]


def test_the_census_of_rows(loops):
    rows = [[], [0], [1, 2], [1, 2], [0, 2], [0, 1, 5], [0, 1, 2, 3], [0, 1, 2, 3]]
    starts = np.cumsum([0, *map(len, rows)], dtype=np.int32)
    found = loops.census(starts, np.concatenate(rows[1:], dtype=np.int32), 4, 3)
    assert found.tolist() == [
        [1, 1, 4, 2],
        [0, 1, 9, 8],
        [0, 1, 21, 32],
        [0, 1, 17, 16],
        [0, 0, 1, 2],
    ]


@pytest.mark.parametrize("transposed", [False, True])
def test_products_in_doubled_precision(loops, transposed):
    rng = np.random.default_rng(0)
    A = random_matrix(rng, 30, 30, np.int32)
    V = rng.standard_normal((30, 2)) * 10.0 ** rng.integers(-8, 8, (30, 2))
    exact = np.vectorize(Fraction)
    D = exact(A.toarray().T if transposed else A.toarray())
    high, low = map(exact, loops.doubled_product(A, V, transposed))
    assert (abs(high + low - D @ exact(V)) <= 1e-29 * (abs(D) @ abs(exact(V)))).all()


def test_strong_connections(loops):
    M = scipy.sparse.csr_array([[4, -1, 0.1], [-1, 1, 0], [0.1, 0, 25]])
    sums, columns, starts = loops.connections(M, np.array([2.0, 1, 5]), 0.02)
    close(sums, [4 + 2 + 0.04, 0.5 + 1, 0.25 + 25])
    assert (columns.tolist(), starts.tolist()) == ([0, 1, 0, 1, 2], [0, 2, 4, 5])


@pytest.mark.parametrize(("degree", "repeats"), [(1, 1), (3, 1), (3, 2), (3, 3), (7, 2)])
def test_b_splines(loops, degree, repeats):
    breaks, rng = np.array([0, 1, 2.5, 3, 6, 10]), np.random.default_rng(0)
    t = np.r_[rng.uniform(-1, 11, 50), breaks, np.sort(rng.uniform(0, 10, 50))]
    values, columns = np.empty((len(t), degree + 1)), np.empty((len(t), degree + 1), np.int32)
    loops.b_splines(breaks, repeats, t, None, values, columns)
    knots = np.r_[[0] * (degree + 1), breaks[1:-1].repeat(repeats), [10] * (degree + 1)]
    expected = BSpline.design_matrix(t, knots, degree, extrapolate=True).toarray()
    close(values, np.take_along_axis(expected, columns, 1), rtol=1e-12, atol=1e-13)
    close(values.sum(axis=1), 1)


@pytest.mark.parametrize("k", [2, 3, 7])
@pytest.mark.parametrize("rows", [500, 90_000])
def test_vectors_too_long_for_the_cache(loops, rows, k):
    rng, n = np.random.default_rng(k), 40_000
    A = scipy.sparse.random_array((rows, n), density=4 / n, format="csr", rng=rng)
    V, U = rng.standard_normal((k, n)).T, rng.standard_normal((k, rows)).T
    image, back = np.full_like(U, np.nan), np.full_like(V, np.nan)
    loops.product(A, V, image, 0.0, 1.0)
    loops.transposed_product(A, U, back, 0.0, 1.0)
    close(image, A @ V, atol=1e-12)
    close(back, A.T @ U, atol=1e-12)
    close(loops.normal(A, None, V, None)[0], A.T @ (A @ V), atol=1e-11)
    arguments = A, V[:, 0], U[:, 0], U[:, 1], 1, 2, k, True
    close(loops.random_change(*arguments)[1], twins.random_change(*arguments)[1], atol=1e-9)


def test_the_random_variables_have_their_laws(loops):
    ones = np.ones(20_000)
    arguments = scipy.sparse.eye_array(len(ones), format="csr"), ones, ones, ones, 3, 4, 8
    both, of_L = loops.random_change(*arguments, True)
    for variables in (of_L, both - of_L, both / 2, of_L.mean(axis=1)):  # the law is stable
        assert scipy.stats.kstest(variables.ravel(), "cauchy").pvalue > 1e-3
    signs = loops.random_change(*arguments, False)[1]
    assert set(signs.ravel()) == {-1, 1}
    assert abs(signs.T @ signs / len(ones) - np.eye(8)).max() < 0.03


def test_the_rational_tangent():
    whole = twins._hashed(9, 64 * np.arange(10**5, dtype=np.uint64)).view(np.int64) >> 11
    tangents = np.tan(np.pi / 2 * (whole + 0.5) * 2.0**-52)
    assert abs(twins._variables(9, slice(0, 10**5), 0, True) / tangents - 1).max() < 3e-4


@pytest.mark.parametrize("k", [1, 3])
def test_gauss_seidel(loops, k):
    rng = np.random.default_rng(k)
    A = random_matrix(rng, 30, 20, np.int32).toarray()
    M, R = A.T @ A + np.eye(20), rng.standard_normal((k, 20)).T
    X, defect = np.full_like(R, np.nan), R.copy("F")
    loops.relax(scipy.sparse.csr_array(np.tril(M)), defect, X, True)
    close(X, first := np.linalg.solve(np.tril(M), R), atol=1e-13)
    close(defect, R - M @ first, atol=1e-13)
    loops.relax(scipy.sparse.csr_array(np.tril(M)), R.copy("F"), X, False)
    close(X, first + np.linalg.solve(np.triu(M), R - M @ first), atol=1e-13)


@pytest.mark.parametrize("unit", [0.0, 1e-305, 1e-160, 1.0, 1e160, 1e305])
def test_norms_at_any_scale(loops, unit):
    close(
        loops.norms(unit * np.array([[3.0, 0], [0, 5], [4, 12], [0, 0], [0, 0]])),
        [5 * unit, 13 * unit],
    )


@pytest.mark.parametrize(
    ("starts", "columns", "values", "faults"),
    [
        ([0, 2, 2, 3], [0, 2, 1], [1, 2, 3], 0),
        ([0, 0], [], [], 0),
        ([0, 2, 3], [2, 0, 1], [1, 2, 3], twins.UNTIDY),
        ([0, 2, 3], [1, 1, 2], [1, 2, 3], twins.UNTIDY),
        ([0, 2, 3], [0, 1, 2], [1, -0.0, 3], twins.UNTIDY),
        ([0, 2, 3], [0, 1, 2], [1, np.nan, 3], twins.NOT_FINITE),
        ([0, 2, 3], [0, 1, 2], [1, -np.inf, 5e-324], twins.NOT_FINITE),
        ([0, 2, 3], [0, 1, 3], [1, 2, 3], twins.CORRUPT),
        ([0, 2, 3], [0, -1, 2], [1, 2, 3], twins.CORRUPT),
        ([0, 9, 3], [0, 1, 2], [1, 2, 3], twins.CORRUPT),
        ([0, -9, 3], [0, 1, 2], [1, 2, 3], twins.CORRUPT),
        ([1, 2, 3], [0, 1, 2], [1, 2, 3], twins.CORRUPT),
        ([0, 2, 4], [0, 1, 2], [1, 2, 3], twins.CORRUPT),
    ],
)
@pytest.mark.parametrize("index", [np.int32, np.int64])
def test_inspection(loops, starts, columns, values, faults, index):
    arrays = np.array(starts, index), np.array(columns, index), np.array(values, float)
    assert loops.inspect(*arrays, 3) == faults
    tidy = *arrays[:2], np.ones(len(values))
    assert loops.inspect(*arrays[:2], None, 3) == twins.inspect(*tidy, 3)


@pytest.mark.parametrize("part", ["indices", "indptr"])
@pytest.mark.parametrize("value", [-1, 10**7, 2**32 + 1])
@pytest.mark.parametrize("size", [20, 10_000])
def test_no_kernel_sees_a_wild_index(loops, size, value, part):
    A, b, C, d = tlse.gallery.scatter(size)
    A.indices, A.indptr = A.indices.astype(np.int64), A.indptr.astype(np.int64)
    getattr(A, part)[-2] = value
    with pytest.raises(tlse.InputError, match="corrupt"):
        tlse.solve(A, b, C, d)


@pytest.mark.parametrize("preconditioner", ["auto", "cholesky", "qr", "amg", "jacobi"])
@pytest.mark.parametrize("family", ["spline", "network", "redundant constraints", "dense"])
@pytest.mark.slow(keep=12)
def test_a_solve_and_its_sensitivity(loops, family, preconditioner):
    problem = problems.FAMILIES[family](100, 0)
    solution, reference = tlse.solve(*problem, preconditioner=preconditioner), Reference(*problem)
    assert relative_error(solution.x, reference.x) < 1e-10
    for kind in KINDS:
        truth = reference.condition(kind)
        assert tlse.condition(solution, kind).value == pytest.approx(truth, rel=1e-7)
        assert 0.5 * truth < tlse.condition(solution, kind, exact=False).value < 1.02 * truth


@pytest.mark.parametrize(("workload", "size"), [("spline", 5000), ("cube", 30), ("scatter", 8000)])
def test_a_solve_on_threads(loops, workload, size):
    problem = getattr(tlse.gallery, workload)(size)
    assert optimality_error(problem, tlse.solve(*problem).x) < 1e-11


@pytest.mark.parametrize("order", "CF")
def test_a_dense_matrix_stays_dense(order):
    rng = np.random.default_rng(0)
    A, weights = rng.standard_normal((40_000, 20)).copy(order), rng.uniform(0.5, 2, 40_000)
    b = A @ rng.standard_normal(20) + rng.standard_normal(len(A))
    dense, sparse = (
        tlse.solve(M, b, np.ones(20), 1, weights=weights) for M in (A, scipy.sparse.csr_array(A))
    )
    assert all(
        type(block.A) is np.ndarray and block.A.base is None
        for block in dense._minimum.problem.rows.blocks
    )
    assert relative_error(dense.x, sparse.x) < 1e-13
    for function in (tlse.condition, tlse.condition_bound):
        for kind in KINDS:
            first, second = (function(s, kind, exact=True).value for s in (dense, sparse))
            assert first == pytest.approx(second, rel=1e-9)


@pytest.mark.parametrize("setting", ["", "scipy"])
def test_the_version_says_which_kernels_are_in_use(setting):
    command, environment = (
        [sys.executable, "-m", "tlse_sparse", "--version"],
        os.environ | {"TLSE_KERNELS": setting},
    )
    said = subprocess.run(
        command, env=environment, capture_output=True, text=True, check=True
    ).stdout
    compiled = not setting and hasattr(kernels, "compiled")
    assert said.startswith("tlse-sparse 0.")
    assert ("with compiled kernels" if compiled else "with SciPy twins") in said


@pytest.mark.parametrize("own", [None, "Nehalem"])
def test_loading_suitesparse_leaves_the_environment_alone(own):
    environment = {k: v for k, v in os.environ.items() if k != "OPENBLAS_CORETYPE"}
    environment |= {"OPENBLAS_CORETYPE": own} if own else {}
    code = f"import os, tlse_sparse; assert os.environ.get('OPENBLAS_CORETYPE') == {own!r}"
    subprocess.run([sys.executable, "-c", code], env=environment, check=True)


def test_decimals_are_rounded_as_python_rounds_them(loops):
    rng = np.random.default_rng(0)
    values = rng.standard_normal(4000) * 10.0 ** rng.integers(-25, 25, 4000)
    cells = [form % v for v in values for form in ("%.4f", "%.9g", "%.16g", "%.17g", "%+.17E")]
    # Halfway between two doubles, and just beside that.
    cells += [f"{2**52 + k}.{tail}" for k in range(50) for tail in ("5", "50", "49", "51")]
    cells += [
        "-0",
        ".5",
        "5.",
        "1e999",
        "1e-999",
        "4.9e-324",
        "0" * 30 + "1",
        "9" * 30,
        "0e99999999999999999999",
        "9007199254740993",
    ]
    text = "".join(f"{a};{b}\n" for a, b in zip(cells[::2], cells[1::2], strict=True))
    found = loops.cells(text.encode(), ord(";"), ord("."), bytes([1, 1]))[0].T
    assert found.tobytes() == np.array([float(cell) for cell in cells]).tobytes()


@pytest.mark.parametrize("cell", [".", "-", "1e", "1e+", "1.2.3", "--1", "nan", "1_0", "2\0", ""])
def test_any_other_cell_is_a_word(loops, cell):
    values, codes, words = loops.cells(f"1,{cell}\n".encode(), ord(","), ord("."), bytes([1, 1]))
    assert (values[0], np.isnan(values[1]), codes.T.tolist()) == (1, True, [[-1, 0, -1]])
    assert words == f"{cell}\n".encode()


@pytest.mark.parametrize(("mark", "point"), [",.", ";,", "\t.", " .", " ,"])
def test_cells_agree_with_their_twin_on_random_text(mark, point):
    compiled = pytest.importorskip("tlse_sparse._base.kernels.compiled")
    rng, read = np.random.default_rng(0), 0
    parts = ["1", "2.5", "3,5", "-", "e1", "a", "é", " ", "\t", '"', '"b c"', '"4"', "", "", mark]
    for _ in range(1500):
        cells = ["".join(rng.choice(parts, rng.choice([1, 1, 1, 1, 2]))) for _ in range(6)]
        text = f"{mark.join(cells[:3])}\n{mark.join(cells[3:])}\n".encode()
        given = text, ord(mark), ord(point), bytes([*rng.integers(0, 3, 2).tolist(), 1])
        found, expected = compiled.cells(*given), twins.cells(*given)
        assert (found is None) == (expected is None), given
        for own, other in zip(found or (), expected or (), strict=True):
            np.testing.assert_array_equal(own, other, str(given))
        read += found is not None
    assert read > 50


@pytest.mark.parametrize("k", [1, 2, 3])
def test_large_blocks_are_shared_among_threads(k, monkeypatch):
    monkeypatch.setattr(arrays, "_SHARED", 8)
    monkeypatch.setattr(arrays, "_CACHED", 12)
    rng = np.random.default_rng(k)
    X, Y = (rng.standard_normal((k, 21)).T for _ in range(2))
    close(arrays.dots(X, Y), (X * Y).sum(axis=0))
    close(arrays.copy_across(np.empty(X.shape), X), X)
    for shape, source in [((1, k), X), ((21, 1), X), ((21, k), X), ((1, k), X[:, :1])]:
        factors, keep = rng.standard_normal(shape), rng.standard_normal(k)
        expected = keep * Y + factors * source
        arrays.add_scaled(Y, factors, source, keep)
        close(Y, expected)


@pytest.mark.parametrize("k", [1, 3])
@pytest.mark.parametrize("pins", [0, 4])
def test_a_wide_matrix_with_full_rows(k, pins):
    rng, n = np.random.default_rng(0), 2**19
    D = np.insert(np.eye(pins, n, 7), pins // 2, rng.standard_normal(n), axis=0)
    A, V, U = densify(scipy.sparse.csr_array(D)), gaussian(rng, n, k), gaussian(rng, len(D), k)
    assert isinstance(A, arrays.FullRows)
    close(arrays.multiply(A, V), D @ V, atol=1e-9)
    close(arrays.multiply_transposed(A, U), D.T @ U, atol=1e-12)
    close(arrays.norms_over(V, 2 + D[0] ** 2), np.linalg.norm(V.T / (2 + D[0] ** 2), axis=1))


@pytest.mark.parametrize("k", [1, 3, 5])
@pytest.mark.parametrize("rows", [1, 3])
@pytest.mark.parametrize(("order", "dtype"), [("C", float), ("F", float), ("C", np.float32)])
def test_a_dense_matrix_with_a_few_long_rows(loops, k, rows, order, dtype):
    rng, n = np.random.default_rng(0), 2**15
    A = np.asarray(rng.standard_normal((rows, n)), dtype, order)
    V, U = gaussian(rng, n, k), gaussian(rng, rows, k)
    close(arrays.multiply(A, V), A @ V, atol=1e-10)
    close(arrays.multiply_transposed(A, U), A.T @ U, atol=1e-12)
    for target in (V.copy(order="F"), V.copy(order="C")):
        arrays.subtract_transposed(target, A, U)
        close(target, V - A.T @ U, atol=1e-12)


@pytest.mark.skipif(not kernels.loops.COMPILED, reason="the twins read any strides")
def test_a_kernel_refuses_a_field_of_packed_records():
    V = np.zeros(9, [("id", "i4"), ("x", "f8", 2)])["x"]
    A = scipy.sparse.eye_array(9, format="csr")
    for call in (arrays.multiply, arrays.multiply_transposed):
        with pytest.raises(ValueError, match="not aligned"):
            call(A, V)
    with pytest.raises(ValueError, match="not aligned"):
        arrays.norms(V)
    with pytest.raises(ValueError, match="not aligned"):
        arrays.dots(V, V)


@pytest.mark.parametrize("newton", [True, False])
def test_variances_on_the_pattern_of_a_give_the_same_normal_product(loops, newton):
    rng = np.random.default_rng(0)
    A = random_matrix(rng, 60, 17, np.int32)
    b, x, V = (rng.standard_normal(shape) for shape in ((60, 1), (17, 1), (17, 3)))
    block = with_sizes(Block(A, b), abs(A), 0.5, rng.random(60), np.ones(17)).at(x)
    block = block if newton else block.gauss_newton()
    J = block.weights[:, None] * (A + block.change_matrix()).toarray()
    assert shares_pattern(block.V, A)
    close(block.normal(V), J.T @ J @ V, atol=1e-11)
