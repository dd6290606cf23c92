"""Complex data and several right-hand sides in the report, the JSON, the output and the plot."""

import json

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose

import tlse_sparse as tlse
from tlse_sparse._cli import commands
from tlse_sparse._cli.main import main

from ..sides import Differences, by_svd, example

each_kind = pytest.mark.parametrize(("dtype", "k"), [(complex, None), (float, 3), (complex, 2)])


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def solve(problem, *options, status=0):
        np.savez("problem.npz", **dict(zip("AbCd", problem, strict=True)))
        assert main(["solve", "problem.npz", *options]) == status
        output = capsys.readouterr()
        return output.err if status else output.out

    return solve


@each_kind
def test_json(run, dtype, k):
    problem = example(dtype, k)
    found, oracle = json.loads(run(problem, "--json")), Differences(problem)
    x = found["x"]
    assert_allclose(x if dtype is float else x["real"] + 1j * np.array(x["imag"]), oracle.x)
    for kind, value in found["condition"].items():
        assert value == pytest.approx(oracle.condition(kind), rel=1e-6)
    growth = oracle.condition("mixed", perturb="Ab")
    assert found["digits"] == pytest.approx(6 - np.log10(growth), abs=0.05)
    sizes = ("equations", "unknowns", "constraints", "rank", "right_hand_sides")
    assert [found["report"][size] for size in sizes] == [12, 4, 1, 1, k or 1]
    assert found["degrees_of_freedom"] == 9 * (k or 1)


@each_kind
def test_the_digits_leave_exact_columns_alone(run, dtype, k):
    problem = example(dtype, k)
    found = json.loads(run(problem, "--json", "--std-A", "0,0,0,1"))
    oracle = Differences(problem, std_A=[0, 0, 0, 1])
    oracle.parts[: 3 * 13] = "-"
    growth = oracle.condition("mixed", perturb="Ab")
    assert found["digits"] == pytest.approx(6 - np.log10(growth), abs=0.05)


@each_kind
def test_the_report_names_a_blunder(run, dtype, k):
    A, b, C, d = example(dtype, k, q=40, noise=0.01)
    b.reshape(40, -1)[27, -1] += 1j if dtype is complex else 1
    lines = run((A, b, C, d)).splitlines()
    equations = "40 complex equations" if dtype is complex else "40 equations"
    sides = f", {k} right-hand sides" if k else ""
    assert lines[0] == f"Solved {equations}, 4 unknowns, 1 constraint{sides}"
    heading = next(i for i, line in enumerate(lines) if line.startswith("Worst rows"))
    assert ("|Ax − b|" in lines[heading]) == (dtype is complex)
    assert lines[heading + 1].split()[:2] == ["row", "27"]
    assert lines[heading + 1].endswith("(suspect)")
    assert not [line for line in lines if "unavailable" in line]


def test_ignored_rows_and_dependent_constraints_count_once(run):
    A, b, C, d = example()
    problem = A, b, np.vstack([C, 1j * C]), np.append(d, 1j * d)
    assert run(problem, "--weights", "0" + ",1" * 11).startswith(
        "Solved 11 complex equations (without 1 of weight 0), 4 unknowns, 2 constraints of rank 1\n"
    )


@pytest.mark.parametrize("form", ["mtx", "npy", "mat"])
def test_output(run, form):
    run(problem := example(k=2), "-o", f"x.{form}")
    load = {"mtx": scipy.io.mmread, "npy": np.load, "mat": lambda path: scipy.io.loadmat(path)["x"]}
    assert_allclose(load[form](f"x.{form}"), by_svd(*problem)[0])


def test_a_table_is_refused_before_solving(run, monkeypatch):
    monkeypatch.setattr(commands, "solve", None)
    A, b, C, d = example(float)
    assert ".mtx" in run((A, b, C, 1j * d), "-o", "x.csv", status=2)


def test_bounds_are_refused(run):
    assert "complex" in run(example(), "--lower", "0", status=2)


@each_kind
def test_the_plot(dtype, k):
    pytest.importorskip("matplotlib")
    solution = tlse.solve(*example(dtype, k))
    values, spread, misfit, _ = tlse.plot(solution).axes
    assert_allclose(values.lines[0].get_ydata(), solution.x.real.ravel())
    assert_allclose(spread.lines[0].get_ydata(), tlse.standard_errors(solution).ravel())
    standardized = tlse.diagnostics(solution).standardized.ravel()
    if dtype is complex:
        assert_allclose(values.lines[1].get_ydata(), solution.x.imag.ravel())
        standardized = abs(standardized)
    assert_allclose(misfit.lines[0].get_ydata(), standardized)
    assert misfit.lines[0].get_xdata().max() == 11
