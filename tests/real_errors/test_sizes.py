"""`noise.Stored`, and sizes in percent."""

import numpy as np
import pytest

import tlse_sparse as tlse
from tlse_sparse.noise import Relative, Stored

from .. import sides
from ..inputs import chunked, operator
from ..models import PROBLEM, Fit
from ..reference import dense

A, B, C, D = PROBLEM
RNG = np.random.default_rng(0)


@pytest.mark.parametrize("form", [lambda A: A, dense, chunked])
@pytest.mark.parametrize("shape", [(), (12,), (48, 1), (48, 12)])
def test_stored(shape, form):
    std_A, (std_b, weights) = RNG.uniform(0.5, 1, shape), RNG.uniform(0.5, 1, (2, 48))
    expected = Fit(*PROBLEM, std_A * (dense(A) != 0), std_b, weights)
    found = tlse.solve(form(A), B, C, D, noise=Stored(std_A, std_b, weights=weights))
    assert found.x == pytest.approx(expected.x, rel=1e-9)


def test_a_stored_zero_is_exact_and_a_new_A_brings_its_own_pattern():
    M = A.copy()
    M.data[5::7] = 0
    found = tlse.update(tlse.solve(*PROBLEM, noise=Stored()), A=M)
    assert found.x == pytest.approx(Fit(M, B, C, D, 1.0 * (dense(M) != 0)).x, rel=1e-9)


def test_stored_complex_entries():
    problem = sides.example()
    expected = tlse.solve(*problem, std_A=1.0 * (problem[0] != 0))
    assert tlse.solve(*problem, noise=Stored()).x == pytest.approx(expected.x)


def test_stored_keeps_copies_and_refuses_what_it_cannot_read():
    model = Stored(std_b=(sizes := np.ones(48)))
    sizes[:] = 0
    assert tlse.solve(A, B, noise=model).x == pytest.approx(tlse.solve(A, B, noise=Stored()).x)
    with pytest.raises(tlse.InputError, match="needs the entries of A"):
        tlse.solve(operator(A), B, noise=Stored())
    with pytest.raises(tlse.InputError, match="std_A must not be negative"):
        Stored(-1)


def table(q=20_000):
    rng = np.random.default_rng(1)
    x, z = rng.uniform(1, 10, (2, q))
    y = (1 + 2 * x - z / 10) * rng.normal(1, 0.04, q)
    return {"x": x * rng.normal(1, 0.05, q), "z": rng.normal(z, 0.5), "y": y, "s": np.full(q, 0.5)}


def test_percent_is_a_relative_error():
    rows = table(200)
    fit = tlse.regress(rows, "y", "x", std={"x": "5%", "y": " 4.0 % "}, absolute=False)
    expected = tlse.solve(
        np.c_[np.ones(200), rows["x"]], rows["y"], noise=Relative([0, 0.05], 0.04)
    )
    assert fit.solution.x == pytest.approx(expected.x)
    assert "σ of 'x' is 5%" in fit.summary()


@pytest.mark.parametrize("size", [0.5, "s"])
def test_percent_mixes_with_other_sizes(size):
    rows = table()
    fit = tlse.regress(rows, "y", ["x", "z"], std={"x": "5%", "z": size, "y": "4%"})
    assert (abs(fit.solution.x - [1, 2, -0.1]) < 3 * tlse.standard_errors(fit)).all()
    assert fit.solution.variance_factor == pytest.approx(1, abs=0.04)
    _, lower, upper = fit.predict(
        {k: v for k, v in rows.items() if k != "y"}, interval="prediction"
    )
    assert np.mean((lower < rows["y"]) & (rows["y"] < upper)) == pytest.approx(0.95, abs=0.01)


def test_a_column_named_like_a_percentage_wins():
    rows = table(50)
    fits = (tlse.regress(rows | {"5%": rows["s"]}, "y", "x", std={"y": s}) for s in ("5%", "s"))
    assert np.array_equal(*(fit.solution.x for fit in fits))


@pytest.mark.parametrize(
    ("how", "cause"),
    [
        ({"std": {"y": "-5%"}}, "must be 0 or more"),
        ({"std": {"y": "5%", "x": 1}, "correlation": {("x", "y"): 0.5}}, "can't be correlated"),
    ],
)
def test_bad_percentages(how, cause):
    with pytest.raises(tlse.InputError, match=cause):
        tlse.regress(table(20), "y", "x", **how)
