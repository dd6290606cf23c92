"""Bounds, inequalities and shapes on the command line."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.interpolate import PPoly

from tlse_sparse._cli.main import main

SOLVE = "solve A.txt b.txt --std-A 0 "
FIT = "fit table.txt --x 1 --y 2 --pieces 6 "


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    t = np.linspace(0, 6, 80)
    for name, values in {
        "A": np.vstack([np.eye(3)] * 2),
        "b": [-3, 0, 2, -1, 1, 4],  # their means are −2, 0.5 and 3
        "ones": [1, 1, 1],
        "row": [[0, 1, 2]],
        "G": [[1, 0, 0], [0, 0, 1]],
        "table": np.c_[t, np.sin(2 * t) + t / 2],
    }.items():
        np.savetxt(f"{name}.txt", values)


@pytest.fixture
def run(capsys):
    def run(command, status=0):
        assert main(command.split()) == status
        printed = capsys.readouterr()
        return json.loads(printed.out) if "--json" in command else printed.out + printed.err

    return run


@pytest.mark.parametrize(
    ("flags", "x"),
    [
        ("--lower 0", [0, 0.5, 3]),
        ("--lower -1e0 --upper inf", [-1, 0.5, 3]),
        ("--lower -inf,1,-inf --upper 2", [-2, 1, 2]),
        ("--upper ones.txt", [-2, 0.5, 1]),
        ("--lower row.txt", [0, 1, 3]),
        ("--bounds -.5,1", [-0.5, 0.5, 1]),
        ("--bounds=-inf,1", [-2, 0.5, 1]),
        ("--bounds 0,", [0, 0.5, 3]),
        ("-G G.txt", [-2, 0.5, 0]),
        ("-G G.txt --h -3,inf", [-3, 0.5, 3]),
        ("-G ones.txt --h -1.5", [-3, -0.5, 2]),
    ],
)
def test_solve(flags, x, run):
    assert run(f"{SOLVE}{flags} --json")["x"] == pytest.approx(x, abs=1e-12)


def test_the_report_tells_active_rows_from_constraints(run):
    command = SOLVE + "-C ones.txt --lower -1 -G G.txt --h 9,1.5"
    found = run(command + " --json")
    assert found["active"] == {
        "lower": 1,
        "upper": 0,
        "rows": 1,
        "indices": {"lower": [0], "upper": [], "rows": [1]},
        "smooth": True,
    }
    assert (found["report"]["constraints"], found["report"]["minimum"]) == (1, "global")
    report = run(command)
    assert "3 unknowns, 1 constraint\n" in report
    assert "active: 1 lower bound, 1 of 2 inequalities" in report
    assert "the minimum is global" in report
    assert "Warning" not in report


def test_nothing_active(run):
    assert "active" not in run(SOLVE)
    assert "active: no bounds\n" in run(SOLVE + "--lower -9")
    assert run(SOLVE + "--json")["active"]["lower"] == 0


def test_a_multiplier_of_zero_is_warned_of(run):
    assert "multiplier of 0" in run(SOLVE + "--upper 3")
    assert not run(SOLVE + "--upper 3 --json")["active"]["smooth"]


@pytest.mark.parametrize(
    ("command", "status", "words"),
    [
        (SOLVE + "--bounds 1", 2, "two numbers"),
        (SOLVE + "--bounds 0,1 --lower 0", 2, "either --bounds"),
        (SOLVE + "--lower 0,1", 2, "one for each unknown"),
        (SOLVE + "--lower nan", 2, "error"),
        (SOLVE + "--h 1", 2, "needs -G"),
        (SOLVE + "-G table.txt", 2, "2 columns"),
        (SOLVE + "-G G.txt --h ones.txt", 2, "one for each row of G"),
        (SOLVE + "-C ones.txt --lower 1", 3, "error"),
        (FIT + "--shape round", 2, "increasing"),
        (FIT + "--bounds 2,-2", 3, "at least 2"),
    ],
)
def test_refusals(command, status, words, run):
    assert words in run(command, status)


def test_a_file_of_bounds_is_not_overwritten(run):
    before = Path("ones.txt").read_bytes()
    assert "would overwrite" in run(SOLVE + "--upper ones.txt -o ones.txt", 2)
    assert Path("ones.txt").read_bytes() == before


@pytest.mark.parametrize("bounds", ["--bounds -1e3,2", "--lower -inf --upper 2"])
def test_fit(bounds, run):
    found = run(f"{FIT}--shape increasing --shape concave {bounds} --json")
    curve, t = PPoly(found["fit"]["coefficients"], found["fit"]["breaks"]), np.linspace(0, 6, 999)
    assert curve(t).max() == pytest.approx(2)
    assert curve(t, 1).min() > -1e-12
    assert curve(t, 2).max() < 1e-12
    assert found["report"]["constraints"] == 15
    assert found["active"]["rows"] > 0


def test_a_shaped_fit_is_saved_with_its_errors(run):
    assert "of 8 inequalities" in run(FIT + "--shape increasing -o fit.csv")
    saved = np.loadtxt("fit.csv", delimiter=",", skiprows=1)
    assert np.diff(saved[:, 2]).min() > -1e-12
    assert (saved[:, 3] > 0).all()
