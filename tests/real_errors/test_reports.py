"""When a fit warns, and what its report says. Here any warning that is not expected fails."""

import json

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse

import tlse_sparse as tlse
from tlse_sparse._cli.main import main

from .. import problems
from ..inputs import operator
from .lines import line

pytestmark = pytest.mark.filterwarnings("error::tlse_sparse.FitWarning")


def noisy_network(side):
    A, _, C, _ = tlse.gallery.grid(side)
    x, rng = 1 + np.random.default_rng(100).normal(size=side**2), np.random.default_rng(0)
    b, A = A @ x, A.copy()
    A.data += rng.normal(0, 0.1, A.nnz)
    return (A, b + rng.normal(0, 0.1, len(b)), C, C @ x), x


def test_a_network_with_noise_in_its_stored_entries():
    problem, x = noisy_network(100)
    with pytest.warns(tlse.FitWarning, match=r"meaningless.*noise\.Stored") as caught:
        solution = tlse.solve(*problem)
    assert [str(one.message) for one in caught] == list(solution.warnings)
    assert caught[0].filename == __file__
    assert not tlse.solve(*problem, std_A=0).warnings
    stored = tlse.solve(*problem, noise=tlse.noise.Stored(0.1, 0.1))
    assert np.linalg.norm(stored.x - x) < 0.25 * np.linalg.norm(x)


def test_a_square_blur():
    A, rng = scipy.linalg.toeplitz(np.exp(-((np.arange(100) / 2.5) ** 2))), np.random.default_rng(0)
    with pytest.warns(tlse.FitWarning, match="nothing is left to test the fit"):
        tlse.solve(operator(A), A @ np.ones(100) + rng.normal(0, 0.01, 100))
    assert not tlse.solve([[2, 1], [1, 3]], [1, 2]).warnings


def test_much_noise_is_no_fault_if_there_are_many_rows():
    A, b, _ = line(0, 200_000, sx=4, sy=4)
    solution = tlse.solve(A, b, std_A=[0, 1])
    assert solution.sigma > 0.7 * solution.sigma_bar
    with pytest.warns(tlse.FitWarning, match="meaningless"):
        tlse.update(solution, A=A[:10], b=b[:10])


@pytest.mark.parametrize("name", ["spline", "grid", "cube", "scatter", "blur"])
def test_the_gallery_is_sound(name):
    size = {"spline": 50, "grid": 30, "cube": 10, "scatter": 500, "blur": 512}[name]
    assert tlse.solve(*getattr(tlse.gallery, name)(size)).warnings == ()


A, B, _ = line(1, 3000, sx=0.4, sy=0.2, scatter=0.7)
TABLE, STD = {"x": A[:, 1], "y": B}, {"x": 0.4, "y": 0.2}


def test_sizes_that_may_be_ratios_do_not_warn():
    summary = tlse.regress(TABLE, "y", "x", std=STD).summary()
    assert "If they are true" in summary and "slopes are biased" in summary
    assert "scatter=True" in summary and "Warning" not in summary
    assert "If they are true" not in tlse.regress(TABLE, "y", "x").summary()


@pytest.mark.parametrize("q", [100, 3000])
@pytest.mark.parametrize(
    "sizes",
    [
        lambda q: {"std_A": [0, 0.2], "std_b": 0.2, "absolute": True},
        lambda q: {"std_A": [0, 0.2], "std_b": np.linspace(0.19, 0.21, q)},
        lambda q: {"std_A": np.c_[np.zeros(q), np.linspace(0.19, 0.21, q)], "std_b": 0.2},
        lambda q: {"noise": tlse.noise.ByRow(0.04 * np.eye(2), columns=[1, 2])},
    ],
)
def test_true_sizes_that_are_too_small_warn(sizes, q):
    with pytest.warns(tlse.FitWarning, match="too small.*slopes are biased.*scatter=True"):
        solution = tlse.solve(A[:q], B[:q], **sizes(q))
    assert f"Warning: {solution.warnings[0]}" in solution.summary()
    assert not tlse.update(solution, scatter=True).warnings
    assert not tlse.update(solution, absolute=False).warnings


def test_no_guess_from_the_value_of_a_size():
    fit = tlse.regress({"x": A[:50, 1], "y": B[:50]}, "y", "x", std={"x": 10, "y": 20})
    assert "too large" not in fit.summary()
    assert not tlse.plot(fit).axes[0].containers
    for size in (1, 1.001):
        summary = tlse.regress({"x": A[:, 1], "y": 5 * B}, "y", "x", std={"y": size}).summary()
        assert "too small" in summary


@pytest.mark.parametrize("absolute", [False, True])
def test_two_outliers_do_not_hide_each_other(absolute):
    y = np.random.default_rng(0).normal(10, 0.1, 10) + 5 * np.isin(range(10), [3, 6])
    with pytest.warns(tlse.FitWarning) if absolute else np.errstate():
        summary = tlse.regress({"y": y}, "y", [], std={"y": 0.1}, absolute=absolute).summary()
    suspects = sorted(line.split()[1:3] for line in summary.splitlines() if "(suspect)" in line)
    assert [row for row, _ in suspects] == ["3", "6"]
    assert float(suspects[0][1]) == pytest.approx(-43 if absolute else -1.9, rel=0.05)


@pytest.mark.parametrize("q", [40, 200, 2000])
def test_a_tenth_of_outliers_stands_out(q):
    A, b, gross = line(2, q, outliers="b")
    summary = tlse.regress({"x": A[:, 1], "y": b}, "y", "x", std={"y": 0.3}).summary()
    named = [int(line.split()[1]) for line in summary.splitlines() if "(suspect)" in line]
    assert len(named) == min(q // 10, 10) and gross[named].all()
    assert "loss='tukey'" in summary


def test_a_coefficient_on_its_bound_has_no_interval():
    fit = tlse.regress(TABLE, "y", "x", constraints="intercept >= 2")
    assert "on its bound" in fit.summary().splitlines()[3]
    assert np.isnan(fit.table()["upper"]).tolist() == [True, False]


def test_words_for_the_formula():
    summary = tlse.solve(*problems.P()).summary()
    assert "trusting the error model" in summary and "sandwich" not in summary
    assert "<table>" in summary._repr_html_()
    assert "least reliable, by their own numbers: x[0] (" in summary


def test_a_summary_of_an_operator():
    assert "needs the entries of A" in tlse.solve(*tlse.gallery.blur(64)).summary()


def test_messages_name_the_cause(tmp_path):
    figure = tlse.plot(tlse.regress(TABLE, "y", "x"), labels=("mass", "radius"))
    assert (figure.axes[1].get_xlabel(), figure.axes[0].get_ylabel()) == ("mass", "radius")
    with pytest.raises(tlse.InputError, match="number of pieces or the break points"):
        tlse.fit_piecewise(A[:, 1], B, "auto")
    with pytest.raises(TypeError, match=r"fit_piecewise has no argument 'degre'.*'degree'"):
        tlse.fit_piecewise(A[:, 1], B, 3, degre=2)
    with pytest.raises(tlse.InputError, match="attribute `solution`"):
        tlse.covariance(tlse.fit_piecewise(A[:, 1], B, 3))
    (tmp_path / "t.csv").write_text("x,z,y\n1,,2\n2,,4\n3,,7\n")
    for table in (tmp_path / "t.csv", {"x": [1, 2], "z": [None, None], "y": [2, 4]}):
        with pytest.raises(tlse.InputError, match=r"'z'.*leave it out"):
            tlse.regress(table, "y", ["x", "z"])


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def command(words):
        assert main(words.split()) == 0
        printed = capsys.readouterr()
        assert not printed.err
        return json.loads(printed.out) if "--json" in words else printed.out

    return command


def test_the_commands_on_a_table(run):
    rows = np.c_[A[:, 1], B, np.arange(3000) % 30][:300]
    rows[7, 1] += 50
    np.savetxt("t.csv", rows, delimiter=",", header="x,y,g", comments="")
    start = "regress t.csv --y y --x x --std x=0.4 --std y=0.2"
    assert "--scatter" in run(f"{start} --absolute --json")["warnings"][0]
    found = run(f"{start} --scatter --loss tukey --cluster g --json")
    assert (found["outliers"], found["warnings"]) == ([7], [])
    assert found["scatter"] == pytest.approx(0.7, abs=0.2)
    assert "σ of 'y' is 5%" in run("regress t.csv --y y --x x --std y=5% --formula robust")
    assert "1 outlier" in run("fit t.csv --x x --y y --pieces 3 --loss huber --scatter")


def test_the_command_on_a_network(run):
    (A, b, C, d), _ = noisy_network(60)
    scipy.sparse.save_npz("A.npz", A)
    scipy.sparse.save_npz("C.npz", C)
    np.save("b.npy", b)
    np.save("d.npy", d)
    start = "solve A.npz b.npy -C C.npz -d d.npy --json"
    assert "--stored" in run(start)["warnings"][0]
    expected = tlse.solve(A, b, C, d, noise=tlse.noise.Stored(0.1, 0.1))
    assert run(f"{start} --stored --std-A 0.1 --std-b 0.1")["x"] == pytest.approx(expected.x)


def test_a_small_x_under_an_exact_b_is_not_called_meaningless():
    rng = np.random.default_rng(0)
    A = scipy.sparse.csr_array(rng.normal(size=(300, 5)) * (rng.random((300, 5)) < 0.95))
    b, A.data = A @ np.full(5, 1e-3), rng.normal(A.data, 0.01)
    assert tlse.solve(A, b, noise=tlse.noise.Stored(0.01, 0)).warnings == ()


def test_the_warning_gives_the_standard_error_of_complex_data():
    rng = np.random.default_rng(0)
    A, b = (rng.normal(size=(*shape, 2)) @ [1, 1j] for shape in ((3000, 150), (3000,)))
    with pytest.warns(tlse.FitWarning, match="meaningless"):
        found = tlse.solve(A, b, std_A=0)
    ratio = np.linalg.norm(tlse.standard_errors(found)) / np.linalg.norm(found.x)
    said = float(found.warnings[0].split("about ")[1].split()[0])
    assert said == pytest.approx(ratio, rel=0.15)
