"""The report names the rows that fit worst, and doubts error sizes that are far off."""

import json

import numpy as np
import pytest

import tlse_sparse as tlse
from tlse_sparse._cli.main import main
from tlse_sparse._statistics import diagnostics


@pytest.fixture
def files(tmp_path):
    rng, t = np.random.default_rng(0), np.arange(60.0)
    A, b = np.c_[np.ones(60), t], 1 + 2 * t + 0.1 * rng.standard_normal(60)
    spoilt = b - np.eye(60)[17]
    for name, values in {"A": A, "b": b, "spoilt": spoilt, "table": np.c_[t, spoilt]}.items():
        np.savetxt(tmp_path / f"{name}.txt", values)
    return lambda name: str(tmp_path / f"{name}.txt")


def run(capsys, *words):
    assert main(list(words)) == 0
    return capsys.readouterr().out


def test_a_blunder_is_named(files, capsys):
    command = "solve", files("A"), files("spoilt"), "--std-A", "0"
    A, b = np.loadtxt(files("A")), np.loadtxt(files("spoilt"))
    residual, left = A @ np.linalg.lstsq(A, b)[0] - b, 1 - np.diag(A @ np.linalg.pinv(A))
    expected = residual[17] / np.sqrt(left[17] * residual @ residual / 58)
    first, *others = json.loads(run(capsys, *command, "--json"))["worst_rows"]
    assert first == {
        "row": 17,
        "standardized": pytest.approx(expected),
        "redundancy": pytest.approx(left[17]),
        "suspect": True,
        "exact": True,
    }
    assert [row["suspect"] for row in others] == [False, False]
    assert f"row 17         {expected:+.2f} (suspect)" in run(capsys, *command)


def test_a_fit_names_the_place(files, capsys):
    report = run(capsys, "fit", files("table"), "--x", "1", "--y", "2", "--pieces", "1")
    assert any("= 17 " in line and "suspect" in line for line in report.splitlines())


@pytest.mark.parametrize(
    ("sizes", "warning"),
    [
        ([], None),
        (["--std-b", "0.1", "--absolute"], None),
        (["--std-b", "0.01"], None),  # one size may be a mere ratio
        (["--std-b", "0.01", "--absolute"], "too small"),
        (["--weights", "1", "--absolute"], "too large"),
    ],
)
def test_sizes_that_are_far_off_are_doubted(files, capsys, sizes, warning):
    found = json.loads(
        run(capsys, "solve", files("A"), files("b"), "--std-A", "0", *sizes, "--json")
    )
    assert [warning in text for text in found["warnings"]] == [True] * bool(warning)


def test_rounding_is_no_blunder(tmp_path, files, capsys):
    np.savetxt(tmp_path / "exact.txt", 0.1 + np.arange(60) / 3)
    assert (
        json.loads(run(capsys, "solve", files("A"), files("exact"), "--json"))["worst_rows"] == []
    )


def test_a_slow_problem_gets_the_mean_redundancy(monkeypatch):
    monkeypatch.setattr(diagnostics, "leverages", lambda *_, **__: None)
    found = diagnostics.at_a_glance(tlse.solve([[1]] * 4, [1, 2, 3, 10], std_A=0)._minimum)
    assert not found.exact
    assert found.standardized == pytest.approx(np.array([3, 2, 1, -6]) / np.sqrt(0.75 * 50 / 3))


def test_the_plot_shows_standardized_residuals(files):
    solution = tlse.solve(np.loadtxt(files("A")), np.loadtxt(files("spoilt")), std_A=0)
    panel = tlse.plot(solution).axes[2]
    assert panel.get_title() == "standardized residual"
    assert panel.lines[0].get_ydata() == pytest.approx(tlse.diagnostics(solution).standardized)
    assert list(panel.lines[1].get_xdata()) == [17]
