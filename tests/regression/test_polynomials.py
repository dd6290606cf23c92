"""Polynomials in a noisy input, and readings from a calibration."""

import json

import numpy as np
import odrpack
import pytest
import scipy.optimize
from numpy.polynomial import Polynomial

import tlse_sparse as tlse
from tlse_sparse._cli.main import main

QUADRATIC = {"degree": {"x": 2}, "std": {"x": 0.2, "y": 0.3}}


def table(seed=0, q=60):
    rng = np.random.default_rng(seed)
    x, z = rng.uniform(1, 9, (2, q))
    y = rng.normal(1 + 0.5 * x + 0.2 * x**2, 0.3)
    return {"x": rng.normal(x, 0.2), "y": y, "z": rng.normal(z, 0.1), "g": list("ab") * (q // 2)}


def test_the_gas_calibration_of_iso_6143(data):
    case = json.loads((data / "published" / "calibration_iso6143.json").read_text())
    (standards, unknown), expected = case["data"].values(), case["published"]["computed by"]
    expected = next(iter(expected.values()))
    how = {"std": {"x": "ux", "y": "uy"}, "absolute": True, "formula": "classical"}
    fit = tlse.regress(standards, "x", "y", degree={"y": 2}, **how)
    assert list(fit.coefficients) == ["intercept", "y", "y^2"]
    assert list(fit.coefficients.values()) == pytest.approx(expected["b"], rel=1e-5)
    assert list(fit.standard_errors.values()) == pytest.approx(expected["u_b"], rel=1e-5)
    assert fit.solution.sigma**2 == pytest.approx(expected["chi2"])
    # The same standards, with the response as a quadratic in the content, and read backwards.
    readings = tlse.regress(standards, "y", "x", degree={"x": 2}, **how).invert(*unknown.values())
    assert readings.value == pytest.approx(expected["x"], abs=2e-4)
    assert readings.standard_error == pytest.approx(expected["u_x"], rel=0.01)


@pytest.mark.parametrize("seed", range(4))
def test_two_noisy_inputs_against_odrpack(seed):
    own = table(seed)
    own["y"] += own["z"]
    std = QUADRATIC["std"] | {"z": 0.1}
    fit = tlse.regress(own, "y", ["x", "z"], degree={"x": 3}, std=std, formula="classical")
    theirs = odrpack.odr_fit(
        lambda t, c: Polynomial(c[:4])(t[0]) + c[4] * t[1],
        np.array([own["x"], own["z"]]),
        own["y"],
        np.array([1, 0.5, 0.2, 0.01, 1]),
        weight_x=np.array([0.2, 0.1]) ** -2,
        weight_y=0.3**-2,
        diff_scheme="central",
        sstol=1e-15,
        maxit=200,
    )
    assert fit.solution.sigma**2 == pytest.approx(theirs.sum_square, rel=1e-9)
    assert abs((fit.solution.x - theirs.beta) / theirs.sd_beta).max() < 1e-4
    assert list(fit.standard_errors.values()) == pytest.approx(theirs.sd_beta, rel=1e-3)


@pytest.mark.parametrize("rho", [0.6, -0.9])
def test_correlated_errors_against_a_fit_of_every_true_value(rho):
    own = table(1, 20)
    fit = tlse.regress(own, "y", "x", **QUADRATIC, correlation={("x", "y"): rho})
    root = np.linalg.cholesky([[0.04, 0.06 * rho], [0.06 * rho, 0.09]])

    def terms(p):
        return np.linalg.solve(
            root, [p[3:] - own["x"], Polynomial(p[:3])(p[3:]) - own["y"]]
        ).ravel()

    best = scipy.optimize.least_squares(terms, np.r_[1, 0.5, 0.2, own["x"]], ftol=1e-15, xtol=1e-15)
    assert fit.solution.x == pytest.approx(best.x[:3], abs=1e-5)


@pytest.mark.parametrize("std", [{"x": "4%", "y": "3%"}, {"x": "4%", "y": 0.3}, {"x": 0.2}])
def test_other_sizes_find_the_truth(std):
    rng = np.random.default_rng(2)
    x = rng.uniform(1, 9, 1500)
    y = 1 + 0.5 * x + 0.2 * x**2
    sizes = {"4%": 0.04 * x, "3%": 0.03 * y}
    own = {n: rng.normal(v, sizes.get(std.get(n), std.get(n, 0))) for n, v in (("x", x), ("y", y))}
    fit = tlse.regress(own, "y", "x", degree={"x": 2}, std=std)
    assert (abs(fit.solution.x - [1, 0.5, 0.2]) < 3.5 * tlse.standard_errors(fit)).all()
    assert fit.solution.variance_factor == pytest.approx(1, abs=0.12)


@pytest.mark.parametrize("std", [QUADRATIC["std"], {"y": 1}])
@pytest.mark.parametrize("x", [["x"], ["x", "g"]])
@pytest.mark.parametrize("offset", [1e3, 1.7e9])
def test_a_large_offset(offset, x, std):
    near = table()
    near["x"] = near["x"] + offset - offset
    far, how = near | {"x": near["x"] + offset}, {"degree": {"x": 3}, "std": std}
    how["intercept"] = len(x) == 1
    fit, moved = tlse.regress(near, "y", x, **how), tlse.regress(far, "y", x, **how)
    for own, other in zip(
        *(f.predict(t, interval="prediction") for f, t in ((fit, near), (moved, far))), strict=True
    ):
        assert other == pytest.approx(own, rel=1e-6)
    constant = "intercept" if len(x) == 1 else "g[b]"
    names = constant, "x", "x^2", "x^3"
    shifted = Polynomial([fit.coefficients[name] for name in names])(Polynomial([-offset, 1]))
    assert [moved.coefficients[name] for name in names] == pytest.approx(shifted.coef, rel=1e-4)
    assert moved.standard_error("x^3") == pytest.approx(fit.standard_error("x^3"), rel=1e-5)
    errors = list(moved.standard_errors.values())
    assert tlse.covariance(moved).toarray().diagonal() ** 0.5 == pytest.approx(errors)


def test_constraints_speak_of_the_named_coefficients():
    own = table()
    own["x"] += 300
    fit = tlse.regress(own, "y", "x", degree={"x": 2}, std={"y": 1}, constraints=["intercept = 0"])
    origin = tlse.regress(own, "y", "x", degree={"x": 2}, std={"y": 1}, intercept=False)
    expected = np.linalg.lstsq(np.c_[own["x"], own["x"] ** 2], own["y"])[0]
    assert list(fit.coefficients.values()) == pytest.approx([0, *expected], abs=1e-8)
    assert list(origin.coefficients.values()) == pytest.approx(expected)
    concave = tlse.regress(own, "y", "x", **QUADRATIC, constraints=["x^2 <= 0"])
    line = tlse.regress(own, "y", "x", std=QUADRATIC["std"])
    assert list(concave.coefficients.values()) == pytest.approx([*line.solution.x, 0])


def test_readings_cover_the_truth():
    rng, hits = np.random.default_rng(0), []
    x = rng.uniform(2, 8, 20)
    for seed in range(30):
        fit = tlse.regress(table(seed, 20), "y", "x", **QUADRATIC, absolute=True)
        inside = (table(seed, 20)["x"].min() + 0.5 < x) & (x < table(seed, 20)["x"].max() - 0.5)
        found = fit.invert(rng.normal(1 + 0.5 * x + 0.2 * x**2, 0.1)[inside], std=0.1)
        hits += list(abs(found.value - x[inside]) < 1.96 * found.standard_error)
    assert 0.9 < np.mean(hits) < 0.99


def test_readings_have_the_shape_of_y():
    fit = tlse.regress(own := table(), "y", "x", **QUADRATIC)
    assert fit.invert(fit.predict(own)).value == pytest.approx(own["x"])
    assert fit.invert(10).value.shape == ()
    found = fit.invert([[10, np.nan]], std=[[0.1, 0.2]])
    assert np.isnan(found).tolist() == [[[False, True]]] * 2


def test_readings_that_are_refused():
    x = np.linspace(-2, 3, 11)
    fit = tlse.regress({"x": x, "y": x**2, "z": x**3}, "y", "x", degree={"x": 2}, std={"y": 1})
    assert fit.invert(6.25).value == pytest.approx(2.5)
    for y, cause in ((1, "two roots"), (-1, "no root"), (10, "no root in the calibrated range")):
        with pytest.raises(tlse.InputError, match=cause):
            fit.invert([6.25, y])
    with pytest.raises(tlse.InputError, match="one numeric input"):
        tlse.regress(table(), "y", ["x", "z"]).invert(1)


@pytest.mark.parametrize(
    ("degree", "cause"),
    [(2, "mapping"), ({"y": 2}, "not an x"), ({"x": 0}, "1 or more"), ({"g": 2}, "holds labels")],
)
def test_refusals(degree, cause):
    with pytest.raises(tlse.InputError, match=cause):
        tlse.regress(table(), "y", ["x", "g"], degree=degree)


def test_groups_the_plot_and_the_command(tmp_path, capsys):
    own = table()
    fits = tlse.regress(own, "y", "x", **QUADRATIC, by="g")
    alone = tlse.regress({name: own[name][1::2] for name in "xy"}, "y", "x", **QUADRATIC)
    assert fits.table()["value"][3:] == pytest.approx(alone.solution.x)
    assert "x^2" in tlse.plot(alone).axes[0].get_title()
    np.savetxt(
        path := tmp_path / "t.txt", np.c_[own["x"], own["y"]][1::2], header="x y", comments=""
    )
    flags = "--y y --x x --degree x=2 --std x=0.2 --std y=0.3 --json"
    assert main(["regress", str(path), *flags.split()]) == 0
    assert json.loads(capsys.readouterr().out)["coefficients"] == pytest.approx(alone.coefficients)


@pytest.mark.parametrize("figure", [tlse.Derivative, tlse.condition, tlse.component_conditions])
def test_no_figure_of_centred_powers_passes_for_one_of_the_named(figure):
    x = np.linspace(1e4, 1e4 + 10, 30)
    fit = tlse.regress({"x": x, "y": np.sin(x)}, "y", "x", degree={"x": 2}, std={"y": 1})
    with pytest.raises(tlse.InputError, match="Pass its `solution`"):
        figure(fit)
    figure(fit.solution)
