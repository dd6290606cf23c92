"""What the caller passes is tried, and nothing is guessed from its looks."""

import numpy as np
import pytest
import scipy.optimize
import scipy.signal
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import tlse_sparse as tlse

from .. import problems
from ..inputs import operator
from ..reference import Reference, relative_error

RNG = np.random.default_rng(0)
M, B, KERNEL = RNG.standard_normal((30, 6)), RNG.standard_normal(30), [1.0, 0.8, 0.5]
FILTERED = scipy.signal.lfilter(KERNEL, 1, M, axis=0)


class Filter(LinearOperator):
    """It filters along the last axis, so only vectors come out right."""

    def __init__(self, name):
        super().__init__(float, M.shape)
        setattr(self, name, M)

    def _matvec(self, v):
        return scipy.signal.lfilter(KERNEL, 1, M @ v)

    def _rmatvec(self, u):
        return M.T @ scipy.signal.lfilter(KERNEL, 1, u[::-1])[::-1]


class BlockFilter(Filter):
    _matmat, _rmatmat = Filter._matvec, Filter._rmatvec


def failing(V):
    raise RuntimeError("no blocks")


def given_blocks(matmat, rmatmat):
    own = Filter("M")
    return LinearOperator(M.shape, own._matvec, own._rmatvec, matmat, float, rmatmat)


@pytest.mark.parametrize(
    "A",
    [
        Filter("A"),
        Filter("matrix"),
        BlockFilter("A"),
        aslinearoperator(np.eye(30)) @ Filter("A"),
        Filter("A").T.T,
        given_blocks(failing, failing),
        given_blocks(FILTERED.__matmul__, M.T.__matmul__),
        given_blocks(lambda V: (FILTERED @ V).T, lambda U: (FILTERED.T @ U).astype(np.float32)),
    ],
)
def test_an_operator_is_what_it_does_to_vectors(A):
    solution, expected = tlse.solve(A, B, std_A=0), tlse.solve(FILTERED, B, std_A=0)
    assert relative_error(solution.x, expected.x) < 1e-12
    assert tlse.standard_errors(solution) == pytest.approx(tlse.standard_errors(expected))
    assert tlse.condition(solution).value == pytest.approx(tlse.condition(expected).value)


def test_a_right_block_product_is_used_and_scipys_loop_is_not():
    widths = []

    class Blocks(Filter):
        def _matmat(self, V):
            widths.append(V.shape[1])
            return FILTERED @ V

        def _rmatvec(self, u):
            assert u.ndim == 1
            return FILTERED.T @ u

    tlse.standard_errors(tlse.solve(Blocks("M"), B))
    assert max(widths) == 6


@pytest.mark.parametrize("kind", ["mixed", "componentwise"])
def test_an_operator_C_beside_active_rows(kind):
    C, limits = np.array([[1.0, -2, 1, 1, 1, 1]]), {"bounds": (0, [9, 9, 9, 9, 9, 0])}
    given, stored = (tlse.solve(M, M @ B[:6], form, 1, **limits) for form in (operator(C), C))
    assert given.active.lower.sum() > 1
    expected = tlse.condition_bound(stored, kind).value
    for abs_C in (abs(C), operator(abs(C))):
        assert tlse.condition_bound(given, kind, abs_C=abs_C).value == pytest.approx(expected)
    with pytest.raises(tlse.InputError, match=r"shape of C, \(1, 6\)"):
        tlse.condition_bound(given, kind, abs_C=abs(C)[:, 1:])


TWO = np.eye(3, 2), [0.4, 0.6, 0]


@pytest.mark.parametrize(
    ("bounds", "x"),
    [
        ([(0, 1), (0, 1)], [0, 1]),
        ([(0, None), (0, None)], [0, 0.6]),
        (((0, None), (0, None)), [0, 0.6]),
        ([[0, 1], [0.5, 2]], [0.4, 1]),
        (np.array([[0, 1], [0, 1]]), [0, 1]),
    ],
)
def test_two_pairs_of_bounds_are_ambiguous(bounds, x):
    with pytest.warns(UserWarning, match="ambiguous") as caught:
        assert tlse.solve(*TWO, std_A=0, bounds=bounds).x == pytest.approx(x)
    assert [warning.filename for warning in caught][:1] == [__file__]


@pytest.mark.parametrize(
    "bounds",
    [
        (0, 1),
        ([0, 0.1], [1, 2]),
        ((0, 0), (1, 1)),
        [np.array([0, 0.1]), np.array([1, 2])],
        [(0, 0.5), (0.5, 1)],
        ((0, 0), None),
        scipy.optimize.Bounds([0, 0.1], [1, 2]),
    ],
)
def test_bounds_with_one_reading_do_not_warn(bounds):
    assert tlse.solve(*TWO, std_A=0, bounds=bounds).x == pytest.approx([0.4, 0.6])


def oddly_stored(matrix, form, index, dtype):
    """As h5py gives the parts of a matrix."""
    stored = scipy.sparse.csr_array(matrix).asformat(form)
    stored.data = stored.data.astype(dtype)
    for part in {"indices", "indptr"} & set(vars(stored)):
        setattr(stored, part, getattr(stored, part).astype(index))
    if form == "coo":
        stored.coords = tuple(part.astype(index) for part in stored.coords)
    return stored


@pytest.mark.parametrize("form", ["csr", "csc", "coo", "bsr"])
@pytest.mark.parametrize(
    ("index", "dtype"), [("u4", "f8"), ("u8", ">f8"), (">i4", ">f4"), ("i4", ">f8"), ("u2", "f2")]
)
def test_every_sparse_argument_takes_any_index_type_and_byte_order(form, index, dtype):
    A, sizes = np.round(8 * M) / 8, np.round(8 + 8 * np.abs(M[::-1])) / 1024
    b, band = A.sum(axis=1) + 0.01 * B, np.eye(30) + (np.eye(30, k=1) + np.eye(30, k=-1)) / 4

    def results(stored):
        noises = [
            tlse.noise.Observations(stored(band)),
            tlse.noise.ByRow(stored(band[:7, :7])),
            tlse.noise.Relative(stored(sizes), 0.01),
            tlse.noise.Shared(np.arange(30), np.full(30, 6), np.arange(30), cov=stored(band)),
        ]
        found = [tlse.solve(stored(A), b, noise=noise) for noise in noises]
        found.append(tlse.solve(A, b, stored(A[:1]), 1, std_A=stored(sizes)))
        found.append(tlse.solve(A, b, weights=stored(sizes[:, :1])))
        found.append(tlse.solve(A, b, inequalities=(stored(A[:2]), -1)))
        return np.array([*(s.x for s in found), tlse.Derivative(found[0])(dA=stored(sizes))])

    odd = results(lambda matrix: oddly_stored(matrix, form, index, dtype))
    assert odd == pytest.approx(results(scipy.sparse.csr_array), rel=1e-9)


def test_a_callback_runs_under_the_callers_errstate():
    seen, problem = [], problems.sparse(120)

    def note(_):
        seen.append(np.geterr())

    with np.errstate(divide="raise", over="warn", invalid="ignore"):
        solution = tlse.solve(*problem, callback=note)
        tlse.condition(solution, callback=note)
        tlse.fit_piecewise(np.arange(30), B, 3, callback=note)
        assert seen == [np.geterr()] * len(seen) != []
    assert relative_error(solution.x, Reference(*problem).x) < 1e-10
