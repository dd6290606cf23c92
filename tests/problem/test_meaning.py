"""Inputs mean what the user meant: masks, dates, missing values, labels and rows of weight 0."""

import datetime
import subprocess
import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator

import tlse_sparse as tlse
from tlse_sparse import InputError, fit_piecewise, solve

T = np.arange(6.0)
A, B = np.c_[np.ones(6), T], np.array([1.0, 3, 4, 8, 9, 12])
LINE = np.linalg.lstsq(A, B)[0]
SIZES = np.array([1.0, 2, 1, 3, 2, 1])
ARGUMENTS = {
    "A": A,
    "b": B,
    "C": np.array([[1.0, 2], [2, 4]]),
    "d": np.array([5.0, 10]),
    "std_A": 1 + A,
    "std_b": SIZES,
    "weights": SIZES[::-1],
}


def hidden(values):
    return np.ma.array(values, mask=np.arange(values.size).reshape(values.shape) == 1)


@pytest.mark.parametrize("name", ARGUMENTS)
@pytest.mark.parametrize("spell", [np.ma.array, list, tuple])
def test_a_mask_is_never_dropped(name, spell):
    with pytest.raises(InputError, match=f"{name} has masked"):
        solve(**ARGUMENTS | {name: spell(hidden(ARGUMENTS[name]))})
    clear = spell(np.ma.array(ARGUMENTS[name], mask=False))
    assert_allclose(solve(**ARGUMENTS | {name: clear}).x, solve(**ARGUMENTS).x)


def test_masks_after_the_solve():
    solution, fit, v = solve(A, B), fit_piecewise(T, B, 1, degree=1), hidden(np.ones(2))
    covariance, E = tlse.covariance(solution), solution.correction()[0]
    for call in (
        lambda: fit([hidden(T)]),
        lambda: fit.standard_error(list(hidden(T))),
        lambda: fit.band(hidden(T)),
        lambda: fit_piecewise(T, B, 1, through=[v]),
        lambda: fit_piecewise(T, B, list(hidden(np.array([0.0, 2, 5])))),
        lambda: tlse.Derivative(solution)(dA=list(hidden(A))),
        lambda: tlse.standard_errors(solution, hidden(np.arange(2))),
        lambda: tlse.error_bound(solution, {"A": np.ma.masked, "b": 1e-3}),
        lambda: covariance @ v,
        lambda: covariance.T @ v,
        lambda: covariance.rmatvec(v),
        lambda: E @ v,
    ):
        with pytest.raises(InputError, match="masked"):
            call()


@pytest.mark.parametrize("degree", [1, 8])
def test_what_a_fit_may_be_called_with(degree):
    days = np.arange("2020-01-01", "2020-02-10", dtype="datetime64[D]")
    t = days.astype(float)
    fit = fit_piecewise(t, 2 * t, 1, degree=degree)
    for same in (days, list(days), days - np.datetime64(0, "D"), list(map(Decimal, t))):
        assert_allclose(fit(same), 2 * t)
    assert_allclose(fit.band(days), [2 * t, 2 * t])
    assert (fit(hidden(t)).mask == hidden(t).mask).all()
    assert_allclose(fit(hidden(t)).compressed(), 2 * np.delete(t, 1))
    for gap in (np.nan, None, pd.NA, np.datetime64("NaT", "D")):
        assert_allclose(fit([t[0], gap]), [2 * t[0], np.nan])
    for other in (
        *(days.astype(f"datetime64[{unit}]") for unit in ("ns", "s", "M", "2D")),
        pd.Series(days),
        pd.DatetimeIndex(days, tz="UTC"),
        pd.Timedelta(days=1),
        [1.0, np.timedelta64(1, "h")],
        datetime.date(2020, 1, 2),
    ):
        for method in (fit, fit.standard_error, fit.band):
            with pytest.raises(InputError, match="dates or durations"):
                method(other)


def test_a_duration_is_no_number():
    with pytest.raises(InputError, match="durations"):
        solve(A, [*B[:5], np.timedelta64(12, "s")])
    with pytest.raises(InputError, match="whole number"):
        fit_piecewise(T, B, 1, degree=np.timedelta64(1))


def test_decimals_and_nullable_columns():
    frame = pd.DataFrame({"one": [True] * 6, "t": T}).convert_dtypes()
    solution = solve(frame, list(map(Decimal, B)), std_A=Decimal(0), rtol=Decimal("1e-12"))
    assert_allclose(solution.x, LINE)
    frame.loc[2, "t"] = pd.NA
    with pytest.raises(InputError, match=r"missing value, <NA> at \[2, 1\]"):
        solve(frame, B)
    for b in ([*B[:5], None], [*B[:5], pd.NA], frame["t"], frame["t"].array):
        with pytest.raises(InputError, match="missing value"):
            solve(A, b)


def test_polars():
    pl = pytest.importorskip("polars")
    frame = pl.DataFrame({"one": A[:, 0], "t": T})
    assert_allclose(solve(frame, pl.Series(B), std_A=0).x, LINE)
    with pytest.raises(InputError, match="label"):
        solve(frame, B, pl.DataFrame({"t": [1], "one": [0]}), 2)
    with pytest.raises(InputError, match="dates"):
        solve(frame.with_columns(pl.col("t").cast(pl.Int64).cast(pl.Datetime)), B)
    with pytest.raises(InputError, match="missing value"):
        solve(frame, pl.Series([*B[:5], None]))


ROWS, COLUMNS = list("uvwxyz"), ["one", "t"]
LABELLED = {
    "A": pd.DataFrame(A, ROWS, COLUMNS),
    "b": pd.Series(B, ROWS),
    "C": pd.DataFrame(ARGUMENTS["C"], ["p", "q"], COLUMNS),
    "d": pd.Series(ARGUMENTS["d"], ["p", "q"]),
    "std_A": pd.DataFrame(1 + A, ROWS, COLUMNS),
    "std_b": pd.Series(SIZES, ROWS),
    "weights": pd.Series(SIZES[::-1], ROWS),
}


@pytest.mark.parametrize("name", LABELLED)
def test_labels_in_another_order_are_refused(name):
    value = LABELLED[name]
    for other in [value.iloc[::-1], *([value.iloc[:, ::-1]] if value.ndim == 2 else [])]:
        with pytest.raises(InputError, match="differently"):
            solve(**LABELLED | {name: other})


def test_other_labels_that_contradict():
    frame, t, y = pd.DataFrame(A, columns=COLUMNS), pd.Series(T, name="x"), pd.Series(B, name="v")
    swapped, solution = pd.Series({"t": 1, "one": 0}), solve(frame, y)
    for call in (
        lambda: solve(frame, y, std_A=swapped),
        lambda: solve(frame, y, std_A=pd.Series({"t": 1})),
        lambda: solve(frame, y, std_A=pd.Series({"t": 1, "const": 0})),
        lambda: solve(frame, y, [swapped], 2),
        lambda: solve(frame, y[::-1]),
        lambda: solve(frame.drop(1), y.drop(3)),
        lambda: solve(A, y, weights=y[::-1]),
        lambda: fit_piecewise(t, y[::-1], 1),
        lambda: fit_piecewise(t, y, 1, std_b=y[::-1]),
        lambda: fit_piecewise(t, y, 1, through=pd.DataFrame({"v": [1], "x": [0]})),
        lambda: tlse.Derivative(solution)(db=y[::-1]),
        lambda: tlse.Derivative(solution)(dA=frame[["t", "one"]]),
        lambda: tlse.standard_errors(solution, swapped > 0),
        lambda: tlse.covariance(solution) @ swapped,
    ):
        with pytest.raises(InputError, match="label"):
            call()
    with pytest.raises(InputError, match="index of a Series"):
        fit_piecewise(t, y, 1, through=pd.Series({0.0: 1, 5.0: 12}))


def test_labels_that_leave_no_doubt():
    assert_allclose(solve(**LABELLED).x, solve(**ARGUMENTS).x)
    for rows, of_b in (
        (ROWS, None),
        ([0, 2, 3, 5, 8, 9], None),  # filtered, beside a fresh Series
        ([0, 1, 2, 0, 1, 2], None),
        ([0, 1, 2, 0, 1, 2], [0, 1, 2, 0, 1, 2]),
        (ROWS, list("abcdef")),
        (ROWS, list("wxyzab")),  # a lag
    ):
        frame, b = pd.DataFrame(A, rows, COLUMNS), pd.Series(B, of_b)
        assert_allclose(solve(frame, b, std_A=pd.Series({"t": 0, "one": 0})).x, LINE)


def test_pandas_is_not_imported():
    code = "import sys, tlse_sparse as t; t.solve([[1]], [1]); assert 'pandas' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)


def numbers(solution, kinds=("normwise", "mixed", "componentwise")):
    found = [solution.sigma_bar or 0, solution.variance_factor]
    for kind in kinds:
        found += [tlse.condition(solution, kind), tlse.condition_bound(solution, kind)]
        found += [tlse.error_bound(solution, error, kind) for error in (1e-3, {"A": 1, "b": 2})]
    found.append(tlse.condition_bound(solution, split=True))
    return [*map(float, found), *tlse.standard_errors(solution)]


@pytest.mark.parametrize("constraint", [(), ([1, 2], 5)])
@pytest.mark.parametrize(
    ("std_A", "std_b", "weights"),
    [
        (0 * A, np.ones(6), np.ones(6)),
        (A**0, np.ones(6), SIZES),
        (A**0, np.r_[np.ones(5), 7], np.ones(6)),  # separable but for the last row
        (np.r_[A[:5] ** 0, [[0, 0]]], np.r_[np.ones(5), 0], SIZES),
        (0.1 * A, SIZES, np.ones(6)),
    ],
)
def test_a_row_of_weight_0_is_as_if_absent(constraint, std_A, std_b, weights):
    M, b = np.r_[A[:5], [[777, -888]]], np.r_[B[:5], -9999]
    whole = solve(M, b, *constraint, std_A=std_A, std_b=std_b, weights=np.r_[weights[:5], 0])
    part = solve(M[:5], b[:5], *constraint, std_A=std_A[:5], std_b=std_b[:5], weights=weights[:5])
    assert_allclose(numbers(whole), numbers(part), rtol=1e-7)
    assert_allclose(whole.residual, M @ whole.x - b)


@pytest.mark.parametrize("spell", [scipy.sparse.csr_array, aslinearoperator])
def test_weights_of_0_and_1_leave_the_plain_problem(spell):
    M, b = np.r_[A[:5], [[777, -888]]], np.r_[B[:5], -9999]
    whole, part = solve(spell(M), b, weights=[1, 1, 1, 1, 1, 0]), solve(M[:5], b[:5])
    assert_allclose(numbers(whole, ["normwise"]), numbers(part, ["normwise"]), rtol=1e-7)
    for name in "Ab":
        assert_allclose(tlse.tls_condition(whole, name).value, tlse.tls_condition(part, name).value)


def test_a_whole_block_may_have_weight_0():
    da = pytest.importorskip("dask.array")
    lazy = da.from_array(A, chunks=(2, 2))
    whole = solve(lazy, B, std_A=0, std_b=SIZES, weights=[0, 0, 1, 1, 1, 1])
    assert_allclose(whole.x, np.linalg.lstsq((A / SIZES[:, None])[2:], (B / SIZES)[2:])[0])
    assert whole.sigma_bar is not None


@pytest.mark.parametrize("breaks", [2, [0, 2, 5]])
def test_a_point_of_weight_0_does_not_place_the_breaks(breaks):
    whole = fit_piecewise([*T, -9999], [*B, -9999], breaks, degree=1, weights=[1] * 6 + [0])
    part = fit_piecewise(T, B, breaks, degree=1)
    assert_allclose(whole.ppoly.x, part.ppoly.x)
    assert_allclose(numbers(whole.solution), numbers(part.solution), rtol=1e-7)
