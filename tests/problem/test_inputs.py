"""Every spelling of a problem gives its x, and bad input is named at once."""

import pickle

import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

import tlse_sparse as tlse

from ..problems import P_X, P

FORMATS = [
    getattr(scipy.sparse, f"{layout}_{flavour}")
    for layout in ("csr", "csc", "coo", "bsr", "dia", "dok", "lil")
    for flavour in ("array", "matrix")
]


def assert_solves_P(*problem):
    before = pickle.dumps(problem)
    x = tlse.solve(*problem).x
    assert x.dtype == np.float64
    assert x == pytest.approx(P_X, abs=1e-9)
    assert pickle.dumps(problem) == before


def read_only(array):
    array.flags.writeable = False
    return array


def wide_indices(matrix):
    matrix = scipy.sparse.csr_array(matrix)
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int64), matrix.indptr.astype(np.int64)
    return matrix


def unsorted_duplicates(matrix):
    """Each entry as two halves, with columns in falling order."""
    rows, n = matrix.shape
    columns = np.tile(np.arange(n)[::-1], 2 * rows)
    halves = np.tile(matrix[:, ::-1] / 2, 2).ravel()
    return scipy.sparse.csr_array((halves, columns, 2 * n * np.arange(rows + 1)), matrix.shape)


def read_only_duplicates(matrix):
    matrix = unsorted_duplicates(matrix)
    for buffer in (matrix.data, matrix.indices, matrix.indptr):
        read_only(buffer)
    return matrix


@pytest.mark.parametrize(
    "spell", [np.ndarray.tolist, np.int64, np.float32, np.asfortranarray, read_only]
)
def test_dense_spellings(spell):
    assert_solves_P(*map(spell, P()))


@pytest.mark.parametrize(
    "spell", [*FORMATS, wide_indices, unsorted_duplicates, read_only_duplicates]
)
def test_sparse_spellings(spell):
    A, b, C, d = P()
    assert_solves_P(spell(A), b, spell(C), d)


@pytest.mark.parametrize("spell", [np.asarray, scipy.sparse.csr_array])
def test_small_integers_do_not_wrap(spell):
    A, b, C, d = P()
    assert_solves_P(spell(np.uint8(20 * A)), np.uint8(20 * b), C, d)


@pytest.mark.parametrize("spell", [np.asarray, scipy.sparse.coo_array])
def test_a_vector_is_one_constraint(spell):
    A, b, C, d = P()
    assert_solves_P(A, b, spell(C[0]), d)


@pytest.mark.parametrize(("rows", "constraints"), [(1, 1e-12), (1, 1e12), (1e-100, 1), (1e100, 1)])
def test_scale_does_not_matter(rows, constraints):
    A, b, C, d = P()
    scaled = rows * A, rows * b, constraints * C, constraints * d
    assert_solves_P(*scaled)
    solution = tlse.solve(*scaled)
    assert solution.sigma / rows == pytest.approx(0.159327811, abs=1e-9)
    assert solution.sigma_bar / rows == pytest.approx(2, rel=1e-2)
    assert tlse.condition(solution, "mixed").value == pytest.approx(6.210712, abs=1e-6)


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, complex(0, np.nan)])
@pytest.mark.parametrize("name", "AbCd")
@pytest.mark.parametrize("spell", [np.asarray, scipy.sparse.csr_array])
def test_a_bad_entry_names_its_argument(spell, name, value):
    arguments = dict(zip("AbCd", P(), strict=True))
    spoilt = arguments[name].astype(type(value))
    spoilt.flat[-1] = value
    arguments[name] = spell(spoilt) if name.isupper() else spoilt
    with pytest.raises(tlse.InputError, match=rf"\b{name}\b"):
        tlse.solve(**arguments)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("A", np.ones((6, 3, 1))),
        ("b", np.ones(5)),
        ("C", np.ones((1, 4))),
        ("d", np.ones(2)),
        ("C", None),
        ("method", "guess"),
        ("preconditioner", "guess"),
        ("preconditioner", np.eye(4)),
        ("rtol", -1.0),
        ("maxiter", -1),
    ],
)
def test_a_bad_argument_is_named(name, value):
    with pytest.raises(tlse.InputError, match=rf"\b{name}\b"):
        tlse.solve(**dict(zip("AbCd", P(), strict=True)) | {name: value})


@pytest.mark.parametrize("name", "AC")
@pytest.mark.parametrize("fault", ["rmatvec", "adjoint"])
def test_the_adjoint_is_checked_at_entry(name, fault):
    arguments = dict(zip("AbCd", P(), strict=True))
    matrix = arguments[name]
    adjoint = None if fault == "rmatvec" else lambda u: 1.01 * matrix.T @ u
    arguments[name] = LinearOperator(matrix.shape, matrix.__matmul__, adjoint, dtype=float)
    progress = []
    with pytest.raises(tlse.InputError, match=fault):
        tlse.solve(**arguments, callback=progress.append)
    assert not any(step.iteration for step in progress)


def test_arguments_of_odd_types_are_refused_by_name():
    solution = tlse.solve([[1], [2], [3]], [1, 2, 4])
    for match, call in {
        "exact": lambda: tlse.condition(solution, exact=np.array([True, False])),
        "rtol": lambda: tlse.solve([[1], [2]], [1, 2], rtol=10**400),
        "one unknown or more": lambda: tlse.standard_errors(solution, []),
    }.items():
        with pytest.raises(tlse.InputError, match=match):
            call()
