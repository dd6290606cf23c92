"""With entrywise sizes, the answer is the lowest minimum that a brute-force scan finds."""

import numpy as np
import pytest
import scipy.sparse

import tlse_sparse as tlse

from .. import problems
from ..inputs import chunked, operator

OUTLIER = (1, 2, 3, 4, 13), (1, 2, 3, 4, 1), (0.1, 0.1, 0.1, 0.1, 10), (1, 1, 1, 1, 0.2)
STEEP = (8.7, 6.8, 5.3), (2.3, 6.9, 5), (4.1, 1.2, 0.4), (2.4, 0.5, 1.5)


def fit(x, y, sx, sy, form=np.asarray, **options):
    A, S = np.c_[np.ones(len(y)), x], np.c_[np.zeros(len(y)), sx]
    return tlse.solve(form(A), y, std_A=S, std_b=sy, **options)


def drawn(seed, inputs, points=10, size=0.3):
    rng = np.random.default_rng(seed)
    x, bars = rng.random((points, inputs)), size * rng.lognormal(0, 0.7, (points, inputs + 1))
    data = np.c_[x, 1 + x @ rng.standard_normal(inputs)] + bars * rng.standard_normal(bars.shape)
    return data[:, :-1], data[:, -1], bars[:, :-1], bars[:, -1]


def scanned(x, y, sx, sy):
    """The least χ² over many normals of the line or plane, each with its best offset."""
    normals = np.random.default_rng(0).standard_normal((x.shape[1] + 1, 5000 * x.shape[1] ** 2))
    r, w = np.c_[x, y] @ normals, np.c_[sx, sy] ** 2 @ normals**2
    return ((r - (r / w).sum(axis=0) / (1 / w).sum(axis=0)) ** 2 / w).sum(axis=0).min()


def missed(seeds, inputs):
    data = {seed: drawn(seed, inputs) for seed in seeds}
    return [s for s in seeds if fit(*data[s]).sigma ** 2 > (1 + 1e-9) * scanned(*data[s])]


@pytest.mark.parametrize("form", [np.asarray, operator, chunked])
@pytest.mark.parametrize(
    ("line", "slope", "chi2"), [(OUTLIER, 1.0331, 1.430), (STEEP, 1.96595, 1.251)]
)
def test_lines_whose_least_squares_fit_lies_in_another_valley(line, slope, chi2, form):
    solution = fit(*line, form)
    assert solution.x[1] == pytest.approx(slope, abs=5e-5)
    assert solution.sigma**2 == pytest.approx(chi2, abs=5e-4)


def test_no_line_misses_the_lowest_minimum():
    assert missed(range(400), 1) == []


def test_hardly_a_plane_does():
    assert len(missed(range(200), 2)) <= 2


def test_units_and_offsets_do_not_hide_a_valley():
    x, y, sx, sy = map(np.array, OUTLIER)
    assert fit(1e6 * (x + 2000), 1e-5 * y, 1e6 * sx, 1e-5 * sy).x[1] == pytest.approx(
        1.0331e-11, 1e-4
    )


def test_the_search_keeps_the_constraints():
    x, y, sx, sy = OUTLIER
    A, S = np.c_[np.ones(5), x, np.ones(5)], np.outer(sx, [0, 1, 0])
    solution = tlse.solve(A, y, [1, 0, -1], 2, std_A=S, std_b=sy)
    assert solution.x[1] == pytest.approx(1.0331, abs=5e-5)
    assert solution.x[0] - solution.x[2] == pytest.approx(2)


@pytest.mark.parametrize(("line", "slope"), [(OUTLIER, 1.0331), (STEEP, 1.96595)])
def test_one_slope_among_many_exact_unknowns(line, slope):
    x, y, sx, sy = (np.tile(part, 40) for part in line)
    groups = scipy.sparse.kron(scipy.sparse.eye_array(40), np.ones((len(line[0]), 1)))
    A, S = scipy.sparse.hstack([groups, x[:, None]]), np.outer(sx, np.arange(41) == 40)
    assert tlse.solve(A, y, std_A=S, std_b=sy).x[-1] == pytest.approx(slope, abs=5e-5)


def test_many_rows_in_the_wrong_valley():
    assert fit(*(np.tile(part, 4000) for part in OUTLIER)).x[1] == pytest.approx(1.0331, abs=5e-5)


def test_x0_chooses_the_valley():
    local = fit(*OUTLIER, x0=[2.5, -0.1])
    assert (local.x[1], local.report.minimum) == (pytest.approx(-0.097, abs=1e-3), "local")
    assert fit(*OUTLIER, x0=[0, 1]).x[1] == pytest.approx(1.0331, abs=5e-5)
    assert fit(*STEEP, x0=[50, -7]).x[1] == pytest.approx(1.96595, abs=5e-5)
    assert tlse.solve(*problems.P(), x0=[9, 9, 9]).x == pytest.approx(problems.P_X)
    for bad in ([1, 2, 3], [np.nan, 1], np.ones((2, 2))):
        with pytest.raises(tlse.InputError, match="x0"):
            fit(*OUTLIER, x0=bad)


def test_global_is_said_only_where_it_is_true():
    assert tlse.solve(*problems.P()).report.minimum == "global"
    proved = 0
    for seed in range(60):
        data = drawn(seed, 1, size=0.3 * 0.9**seed)
        solution = fit(*data, x0=np.random.default_rng(seed).standard_normal(2))
        if solution.report.minimum == "global":
            assert solution.sigma**2 <= scanned(*data)
            proved += 1
    assert 20 <= proved < 60


@pytest.mark.parametrize("size", [0.003, 0.1])
def test_a_large_well_determined_line_pays_for_no_second_descent(size):
    data = drawn(0, 1, 50_000, size)
    start = tlse.solve(np.c_[np.ones(50_000), data[0]], data[1], std_A=0, std_b=data[3])
    extra = fit(*data).report.products - fit(*data, x0=start.x).report.products
    assert extra <= 30  # the least squares start


def test_a_descent_that_finds_nothing_does_not_claim_that_there_is_nothing():
    with pytest.raises(tlse.NongenericError, match="no minimum was found") as caught:
        tlse.solve([[1], [0], [0]], [0, 3, 0], std_A=[[1], [2], [1]])
    assert caught.value.solutions is None


@pytest.mark.parametrize("bounded", [False, True])
@pytest.mark.parametrize("far", [3e7, 1e9])
@pytest.mark.slow(keep=1)
def test_a_start_far_along_a_null_vector_does_not_hide_it(far, bounded):
    for seed in range(4):
        rng = np.random.default_rng(seed)
        A, x = rng.standard_normal((9, 5)), rng.standard_normal(5)
        A[:, 0] = A[:, 1]
        options = {"std_A": rng.uniform(0.1, 1, A.shape), "x0": x + far * np.r_[1, -1, 0, 0, 0]}
        if bounded:
            options["bounds"] = np.r_[x[0], np.full(4, -np.inf)], None
        with pytest.raises(tlse.NongenericError):
            tlse.solve(A, A @ x, **options)
