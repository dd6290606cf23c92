"""Small problems with printed answers."""

import json

import numpy as np
import pytest

import tlse_sparse as tlse

NIST = [
    "Filip",
    "Longley",
    "NoInt1",
    "NoInt2",
    "Norris",
    "Pontius",
    *(f"Wampler{i}" for i in "12345"),
]
NETWORKS = [
    *(f"{name}_Height_fix" for name in ("Baumann", "Ghilani12_6", "Krumm")),
    *("Niemeier_Height_fix1", "Niemeier_Height_free", "stroner-levelling-a"),
]


@pytest.fixture
def load(data):
    return lambda name: json.loads((data / "published" / f"{name}.json").read_text())


@pytest.mark.parametrize("preconditioner", ["auto", "cholesky"])
@pytest.mark.parametrize("name", NIST)
def test_nist(name, preconditioner, load):
    case = load(f"nist_{name}")
    solution = tlse.solve(case["A"], case["b"], std_A=0, preconditioner=preconditioner)
    assert solution.x == pytest.approx(case["x_certified"], rel=1e-5, abs=0)
    exact_fit = 0 if case["residual_sd_certified"] else 1e-9
    assert tlse.standard_errors(solution) == pytest.approx(case["sd_certified"], 1e-5, exact_fit)
    spread = np.sqrt(solution.variance_factor)
    assert spread == pytest.approx(case["residual_sd_certified"], 1e-5, exact_fit)


@pytest.mark.parametrize("name", NETWORKS)
def test_levelling(name, load):
    case = load(f"levelling_{name}")
    solution = tlse.solve(*(case[part] for part in "AbCd"), std_A=0, std_b=case["stdev_mm"])
    assert solution.x == pytest.approx(case["x_gama"], rel=0, abs=1e-8)


def test_slicot(load):
    case = load("slicot_MB02MD")
    solution = tlse.solve(case["A"], case["b"])
    assert solution.x.round(4).tolist() == case["x_published"]
    assert round(solution.sigma, 4) == case["singular_values_published"][-1]


def test_nag(load):
    case = load("nag_dgglse")
    solution = tlse.solve(*(case[part] for part in "AbCd"), std_A=0)
    assert solution.x.round(4).tolist() == case["x_published"]
    assert round(solution.sigma, 4) == case["residual_norm_published"]


def test_pearson_and_york(load):
    case = load("pearson_york")
    A, y = np.column_stack([np.ones(10), case["x"]]), case["y"]
    assert tlse.solve(A, y, std_A=[0, 1]).x == pytest.approx([*case["unit_weights"].values()], 1e-9)

    of_x, of_y = (np.array(case[f"york_weights_{axis}"]) ** -0.5 for axis in "xy")
    york = tlse.solve(A, y, std_A=np.outer(of_x, [0, 1]), std_b=of_y)
    assert york.x == pytest.approx([*case["york_weights"].values()], rel=1e-9)
    assert york.sigma**2 == pytest.approx(11.866353, abs=1e-6)
    assert tlse.standard_errors(york, absolute=True) == pytest.approx(
        [0.289797, 0.057163], abs=1e-6
    )
