"""What the noise models accept, what they refuse, and that they leave the caller's arrays alone."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse

import tlse_sparse as tlse
from tlse_sparse.noise import ByRow, Observations, Relative, Shared

from ..inputs import operator
from ..reference import dense

RNG = np.random.default_rng(0)
A = RNG.uniform(1, 2, (12, 2))
B = A @ [1, 2] + 0.05 * RNG.standard_normal(12)
ROWS, LAST = np.arange(12), np.full(12, 2)
BLOCK = np.array([[2, 1, 0], [1, 2, 1], [0, 1, 2.0]])
BAD_BLOCKS = {
    "not symmetric": np.triu(BLOCK),
    "indefinite": np.array([[1, 2, 0], [2, 1, 0], [0, 0, 1.0]]),
    "indefinite, though no pair is": 1.9 * np.eye(3) - 0.9,
    "indefinite among tiny variances": np.array([[1e-20, 2e-20, 0], [2e-20, 1e-20, 0], [0, 0, 1]]),
    "negative variance": np.diag([1, -1, 1.0]),
    "nan": np.diag([1, np.nan, 1]),
    "infinite": np.diag([1, np.inf, 1]),
    "zero": np.zeros((3, 3)),
}


def stack(count, index=0, block=BLOCK):
    blocks = np.tile(BLOCK, (count, 1, 1))
    blocks[index] = block
    return blocks


def refusal(build, **options):
    with pytest.raises(tlse.InputError) as caught:
        tlse.solve(A, B, noise=build(), **options)
    return caught


@pytest.mark.parametrize("block", BAD_BLOCKS.values(), ids=BAD_BLOCKS)
def test_a_bad_block_is_named(block):
    assert refusal(lambda: ByRow(stack(12, 7, block))).match(r"(row|block)s? 7\b")
    for form in (np.array, list):
        caught = refusal(lambda form=form: Observations(form(stack(4, 2, block))))
        assert caught.match(r"block 2\b|rows? [678]\b")


@pytest.mark.parametrize("form", [np.array, scipy.sparse.csr_array])
@pytest.mark.parametrize("block", BAD_BLOCKS.values(), ids=BAD_BLOCKS)
def test_a_bad_matrix_is_refused_with_its_row(block, form):
    cov, where = form(scipy.linalg.block_diag(*stack(4, 2, block))), r"\b[678]\b"
    assert refusal(lambda: Observations(cov)).match(where)
    assert refusal(lambda: Shared(ROWS, LAST, ROWS, cov=cov)).match(where)


@pytest.mark.parametrize("block", BAD_BLOCKS.values(), ids=BAD_BLOCKS)
def test_a_bad_covariance_for_all_rows(block):
    assert refusal(lambda: ByRow(block)).match("cov|error")


def test_an_indefinite_covariance_is_refused_even_where_the_residuals_hide_it():
    cov = scipy.linalg.block_diag(100 * np.eye(12), BAD_BLOCKS["indefinite, though no pair is"])
    rows, columns = np.append(ROWS, [0, 1, 2]), np.append(LAST, [0, 0, 0])
    assert refusal(lambda: Shared(rows, columns, np.arange(15), cov=cov)).match("semidefinite")


@pytest.mark.parametrize(
    "build",
    [
        lambda: Observations(np.diag(1.0 * (ROWS != 7))),
        lambda: Shared(np.delete(ROWS, 7), LAST[1:], ROWS[:-1]),
        lambda: Shared(ROWS, LAST, ROWS, std=1.0 * (ROWS != 7)),
        lambda: Shared(ROWS, LAST, ROWS, 1.0 * (ROWS != 7)),
        lambda: Shared([*ROWS, 7], [*LAST, 2], [*ROWS, 7], [*[1] * 12, -1]),
        lambda: Shared.hankel((12, 2), std_A=0, std_b=1.0 * (ROWS != 7)),
    ],
    ids=["variance", "no entry", "std", "factor", "factors that cancel", "hankel"],
)
def test_a_row_with_no_error_is_named(build):
    assert refusal(build).match(r"rows? 7\b")


def test_a_row_of_zeros_has_no_relative_error():
    kept = ROWS != 7
    with pytest.raises(tlse.InputError, match=r"rows? 7\b"):
        tlse.solve(A * kept[:, None], B, noise=Relative(0.1, 0))


@pytest.mark.parametrize(
    "build",
    [
        lambda: Observations(stack(4, 2, [[1, 1, 0], [1, 1, 0], [0, 0, 1]])),
        lambda: Shared(ROWS, LAST, np.where(ROWS == 7, 6, ROWS)),
        lambda: Shared(ROWS, LAST - 1, np.where(ROWS == 7, 6, ROWS)),
    ],
    ids=["singular block", "one error in b", "one error in A"],
)
def test_an_exact_combination_of_rows_belongs_in_c(build):
    assert refusal(build).match(r"block 2\b|\b[67]\b")


BAD = {
    "too few observations": lambda: Observations(np.eye(11)),
    "too many blocks": lambda: Observations(stack(5)),
    "not square": lambda: Observations(np.ones((12, 11))),
    "blocks not square": lambda: Observations(np.ones((4, 3, 2))),
    "no blocks": lambda: Observations([]),
    "text": lambda: Observations("large"),
    "complex": lambda: Observations(np.eye(12) * (1 + 1j)),
    "no column for b": lambda: ByRow(np.eye(2)),
    "too few rows": lambda: ByRow(stack(11)),
    "column too large": lambda: ByRow(np.eye(2), columns=[1, 3]),
    "column twice": lambda: ByRow(np.eye(2), columns=[2, 2]),
    "too few columns": lambda: ByRow(BLOCK, columns=[1, 2]),
    "fractional column": lambda: ByRow(np.eye(2), columns=[0.5, 2]),
    "row out of range": lambda: Shared([*ROWS, 12], [*LAST, 2], [*ROWS, 0]),
    "negative row": lambda: Shared([*ROWS, -1], [*LAST, 2], [*ROWS, 0]),
    "column out of range": lambda: Shared([*ROWS, 0], [*LAST, 3], [*ROWS, 0]),
    "negative source": lambda: Shared(ROWS, LAST, ROWS - 1),
    "source beyond std": lambda: Shared(ROWS, LAST, ROWS + 1, std=np.ones(12)),
    "source beyond cov": lambda: Shared(ROWS, LAST, ROWS + 1, cov=np.eye(12)),
    "source beyond values": lambda: Shared(ROWS, LAST, ROWS + 1, values=B),
    "fractional index": lambda: Shared(ROWS + 0.5, LAST, ROWS),
    "unequal lengths": lambda: Shared(ROWS, LAST[:5], ROWS),
    "too few factors": lambda: Shared(ROWS, LAST, ROWS, [1, 2]),
    "nan factor": lambda: Shared(ROWS, LAST, ROWS, np.nan),
    "negative std": lambda: Shared(ROWS, LAST, ROWS, std=-1),
    "nan value": lambda: Shared(ROWS, LAST, ROWS, values=B * np.nan),
    "std and cov": lambda: Shared(ROWS, LAST, ROWS, std=2, cov=np.eye(12)),
    "no entries": lambda: Shared([], [], []),
    "pattern too short": lambda: Shared.hankel((11, 2)),
    "pattern too narrow": lambda: Shared.hankel((12, 1)),
    "pattern too wide": lambda: Shared.toeplitz((12, 3)),
    "not a shape": lambda: Shared.hankel(12),
    "an array that is no shape": lambda: Shared.hankel(np.array(12)),
    "too few samples": lambda: Shared.hankel((12, 2), values=np.ones(13)),
    "too few sizes": lambda: Shared.toeplitz((12, 2), std_A=np.ones(5)),
    "negative fraction": lambda: Relative(-0.1, 0.1),
    "nan fraction": lambda: Relative(0.1, np.nan),
    "no fraction": lambda: Relative(0, 0),
    "a matrix for a model": lambda: np.eye(12),
    "a class for a model": lambda: Relative,
}


@pytest.mark.parametrize("build", BAD.values(), ids=BAD)
def test_bad_arguments(build):
    assert str(refusal(build).value)


@pytest.mark.parametrize("name", ["std_A", "std_b", "weights"])
@pytest.mark.parametrize("size", [1, 2])
def test_noise_replaces_the_sizes(name, size):
    assert refusal(
        lambda: ByRow(BLOCK), **{name: size * np.ones(2 if name == "std_A" else 12)}
    ).match(name)


def test_relative_errors_need_the_entries_of_a():
    with pytest.raises(tlse.InputError, match=r"operator|entries"):
        tlse.solve(operator(A), B, noise=Relative(0.1, 0.1))


def test_what_needs_values_says_so():
    bare = Shared(ROWS, LAST, ROWS)
    for solution in (tlse.solve(A, B), tlse.solve(A, B, noise=bare)):
        with pytest.raises(tlse.InputError, match="values"):
            solution.adjusted()
        with pytest.raises(tlse.InputError, match="values"):
            tlse.condition(solution, structure=bare)


def test_bad_questions_about_a_solution():
    solution = tlse.solve(A, B)
    for structure in (ByRow(BLOCK), Shared(ROWS + 1, LAST, ROWS, values=B)):
        with pytest.raises(tlse.InputError):
            tlse.condition(solution, structure=structure)
    for function in (tlse.covariance, tlse.standard_errors):
        with pytest.raises(tlse.InputError, match="classical"):
            function(solution, formula="york")
    several = tlse.diagnostics(tlse.solve(A, np.column_stack([B, 2 * B + ROWS / 100])))
    assert several.standardized.shape == (len(B), 2)


def test_lists_integers_and_asymmetry_by_rounding_are_accepted():
    cov = scipy.linalg.block_diag(*stack(4))
    expected = tlse.solve(A, B, noise=Observations(cov)).x
    for spelling in (
        cov.tolist(),
        cov.astype(int),
        cov.astype(np.float32),
        cov * (1 + 1e-15 * np.tri(12)),
        stack(4).tolist(),
        [cov[:3, :3], cov[3:, 3:].tolist()],
        scipy.sparse.coo_matrix(cov),
        scipy.sparse.dia_array(cov),
    ):
        assert tlse.solve(A, B, noise=Observations(spelling)).x == pytest.approx(expected)


@pytest.mark.parametrize(
    ("kind", "arguments"),
    [
        (Observations, {"cov": stack(4)}),
        (Observations, {"cov": scipy.linalg.block_diag(*stack(4))}),
        (Observations, {"cov": scipy.sparse.block_diag(stack(4), format="csr")}),
        (ByRow, {"cov": BLOCK}),
        (ByRow, {"cov": stack(12) * B[:, None, None], "columns": np.array([2, 0, 1])}),
        (
            Shared,
            {"rows": np.tile(ROWS, 2), "columns": np.append(LAST, ROWS % 2)}
            | {"sources": np.append(ROWS, ROWS // 2), "factors": np.append(B, B), "std": B},
        ),
    ],
    ids=range(6),
)
def test_the_arrays_of_the_caller_are_neither_changed_nor_kept(kind, arguments):
    given = {name: array.copy() for name, array in arguments.items()}
    matrix, side = A.copy(), B.copy()
    solution, twin = (tlse.solve(matrix, side, noise=kind(**given)) for _ in range(2))
    expected = tlse.diagnostics(twin).standardized, twin.correction()[1]
    assert (matrix == A).all()
    assert (side == B).all()
    for name, array in given.items():
        assert (dense(array) == dense(arguments[name])).all()
        (array.data if scipy.sparse.issparse(array) else array)[...] = 0
    assert tlse.diagnostics(solution).standardized == pytest.approx(expected[0])
    assert solution.correction()[1] == pytest.approx(expected[1])


@pytest.mark.parametrize("form", [list, tuple, lambda blocks: np.array(blocks, ">f4")])
def test_singular_blocks_in_single_precision_are_covariances_in_any_container(form):
    factors = np.random.default_rng(1).standard_normal((12, 3, 1)).astype(np.float32)
    blocks = factors @ factors.mT
    with pytest.raises(tlse.InputError, match="semidefinite"):  # in doubles, it is no rounding
        ByRow(blocks.astype(float))
    x = tlse.solve(A, B, noise=ByRow(blocks)).x
    assert tlse.solve(A, B, noise=ByRow(form(blocks))).x == pytest.approx(x)
    Shared(ROWS, LAST, ROWS, cov=form(blocks))
    Shared(ROWS, LAST, ROWS, cov=[*blocks, np.eye(2, dtype=np.float32)])
