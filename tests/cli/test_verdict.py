"""The digits in the report: which data change, and which stay exact."""

import json

import numpy as np
import pytest
import scipy.sparse

from tlse_sparse import solve
from tlse_sparse._cli.main import main
from tlse_sparse._files import write

DATA = {
    "A": np.array([[1.0, 0, 2], [0, 1, 1], [2, 1, 0], [1, 3, 1], [1, 1, 1], [3, 0, 1]]),
    "b": np.array([7.0, 5, 4, 11, 6, 5]),
    "C": np.array([[1.0, 1, 1]]),
    "d": np.array([6.0]),
}
SOLVE = ["solve", "A.mtx", "b.mtx", "-C", "C.mtx", "-d", "d.mtx"]
SOME = np.arange(18).reshape(6, 3) % 4 / 2
BY_ROW = np.arange(6.0)[:, None] % 3


@pytest.fixture
def report(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def report(data, *flags, **sizes):
        for name, value in (data | sizes).items():
            write(f"{name}.mtx", value if scipy.sparse.issparse(value) else np.atleast_1d(value))
        flags += tuple(f"--{name.replace('_', '-')}={name}.mtx" for name in sizes)
        assert main([*SOLVE, *flags, "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    return report


def mixed_by_differences(amounts, step=1e-5, **sizes):
    """Solve again with each entry moved in turn."""
    total = np.zeros(3)
    for name, amount in amounts.items():
        for place, share in np.ndenumerate(amount * (DATA[name] != 0)):
            if share:
                up, down = DATA[name].copy(), DATA[name].copy()
                up[place] *= 1 + step
                down[place] *= 1 - step
                high, low = (solve(**DATA | {name: moved}, **sizes).x for moved in (up, down))
                total += share * abs(high - low) / (2 * step)
    return total.max() / abs(solve(**DATA, **sizes).x).max()


@pytest.mark.parametrize(
    ("std_A", "std_b"),
    [(1, 1), (0, 1), (1, 0), (np.array([0, 1, 2]), 1), (SOME, np.arange(6) % 2), (BY_ROW, 1)],
)
def test_only_what_has_an_error_changes(report, std_A, std_b):
    found = report(DATA, std_A=std_A, std_b=std_b)
    mixed = mixed_by_differences({"A": std_A > 0, "b": std_b > 0}, std_A=std_A, std_b=std_b)
    assert found["digits"] == pytest.approx(-np.log10(1e-6 * mixed), abs=1e-5)


@pytest.mark.parametrize(
    ("text", "amounts"),
    [("AbCd", dict.fromkeys("AbCd", 1)), ("C,d", {"C": 1, "d": 1}), ("A,b=10", {"A": 1, "b": 10})],
)
def test_perturb_names_what_changes(report, text, amounts):
    found = report(DATA, "--perturb", text, std_A=0)
    mixed = mixed_by_differences(amounts, std_A=0)
    assert found["digits"] == pytest.approx(-np.log10(1e-6 * mixed), abs=1e-5)
    everything = mixed_by_differences(dict.fromkeys("AbCd", 1), std_A=0)
    assert found["condition"]["mixed"] == pytest.approx(everything, rel=1e-5)


@pytest.mark.parametrize("text", ["", "x", "A=", "A=-1", "A=0", "b=nan"])
def test_a_bad_perturb_is_refused_before_any_work(capsys, text):
    assert main([*SOLVE, "--perturb", text]) == 2
    assert "--perturb" in capsys.readouterr().err


def test_exact_differences_cost_no_digits(report):
    n = 1000
    t, identity = np.linspace(0, 1, n), np.eye(n)
    b, C = 1 + t - 2 * t**2 + 0.3 * np.sin(7 * t), np.diff(identity, 4, axis=0)
    data = {"A": scipy.sparse.csr_array(identity), "b": b, "C": scipy.sparse.csr_array(C)}
    found = report(data | {"d": np.zeros(n - 4)}, std_A=0)
    Q = np.linalg.qr(np.vander(t, 4))[0]
    mixed = (abs(Q @ Q.T) @ abs(b)).max() / abs(Q @ Q.T @ b).max()
    error = max(1e-6 * mixed, found["report"]["error"])
    assert found["digits"] == pytest.approx(-np.log10(error), abs=0.1)
    assert found["digits"] > 4


def test_a_row_of_weight_0_is_not_in_the_report(report, capsys):
    more = {"A": np.r_[DATA["A"], [[9, 9, 9]]], "b": np.r_[DATA["b"], -9999]}
    whole, part = report(DATA | more, weights=[1] * 6 + [0]), report(DATA)
    for key in ("condition", "digits", "sigma_bar", "degrees_of_freedom"):
        assert whole[key] == pytest.approx(part[key])
    assert whole["report"]["equations"] == 6

    np.savetxt("table.txt", [[0, 1, 1], [1, 3, 1], [2, 3, 1], [3, 1, 1], [99, -9999, 0]])
    fit = "fit table.txt --x 1 --y 2 --weights 3 --pieces 1 --degree 1 --json"
    assert main(fit.split()) == 0
    found = json.loads(capsys.readouterr().out)["fit"]
    assert (found["rows"], found["rms_residual"], found["breaks"]) == (4, pytest.approx(1), [0, 3])
