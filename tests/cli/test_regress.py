"""One command from a table to named coefficients, and the same answer first in other reports."""

import csv
import json

import numpy as np
import pandas as pd
import pytest
import scipy.optimize

from tlse_sparse import regress
from tlse_sparse._cli.main import main
from tlse_sparse._statistics import routes

YORK = ["--y", "y", "--x", "x", "--std", "x=sx", "--std", "y=sy", "--absolute"]
RBSR = "Rb87Sr86", "Sr87Sr86"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "t.csv").write_text("load,length\n1,2.9\n2,5.2\n3,6.8\n4,9.1\n5,11.0\n")
    return tmp_path


@pytest.fixture
def run(capsys):
    def run(*arguments, status=0):
        assert main(list(map(str, arguments))) == status
        output, errors = capsys.readouterr()
        return errors if status else json.loads(output) if "--json" in arguments else output

    return run


def published(data, name):
    case = json.loads((data / "published" / f"{name}.json").read_text("utf-8"))
    case["data"].pop("fixed_point", None)
    pd.DataFrame(case["data"]).to_csv("t.csv", index=False)
    return case["published"]


@pytest.mark.parametrize(
    ("case", "more"),
    [
        ("uncorrelated", []),
        ("correlated", ["--correlation", "x,y=rho"]),
        (
            "correlated_fixed_point",
            ["--correlation", "x,y=rho", "--constraint", "intercept + 0.01 x = 0.003"],
        ),
    ],
)
def test_york_line(case, more, data, run):
    expected = published(data, "york_ceresfit_set1")[case]
    found = run("regress", "t.csv", *YORK, *more, "--json")
    assert found["variance_factor"] == pytest.approx(expected["mswd"], rel=1e-10)
    for ours, theirs in (("x", "slope"), ("intercept", "intercept")):
        assert found["coefficients"][ours] == pytest.approx(expected[theirs], rel=1e-10)
        # Theirs are by first-order propagation, which is another formula.
        assert found["standard_errors"][ours] == pytest.approx(expected[f"{theirs}_se"], rel=0.02)


def test_deming_line(data, run):
    expected = published(data, "deming_arsenate")
    sizes = "--std", "aas=se.aas", "--std", "aes=se.aes"
    found = run("regress", "t.csv", "--y", "aas", "--x", "aes", *sizes, "--json")
    # Their optimizer stops at five digits.
    line = {"intercept": expected["intercept"], "aes": expected["slope"]}
    assert found["coefficients"] == pytest.approx(line, rel=2e-5)
    assert found["variance_factor"] ** 0.5 == pytest.approx(expected["scale"], rel=1e-6)
    plain = run("regress", "t.csv", "--y", "aas", "--x", "aes", "--json")
    assert plain["x"] == pytest.approx(expected["unweighted"], abs=5e-3)


def test_isochron(data, run):
    path, (x, y) = data / "tables" / "RbSr1.csv", RBSR
    found = run(
        "regress",
        path,
        "--y",
        y,
        "--x",
        x,
        "--std",
        f"{x}=err{x}",
        "--std",
        f"{y}=err{y}",
        "--json",
    )
    u, su, v, sv = pd.read_csv(path).to_numpy().T
    best = scipy.optimize.least_squares(
        lambda c: (c[0] + c[1] * u - v) / np.sqrt(sv**2 + (c[1] * su) ** 2),
        [0.7, 0],
        "cs",
        xtol=1e-15,
    )
    assert found["x"] == pytest.approx(best.x, rel=1e-7)


@pytest.mark.parametrize("degree", [0, 1, 2])
def test_a_fit_of_one_piece_gives_its_ordinary_coefficients(degree, data, run):
    path = data / "tables" / "RbSr1.csv"
    found = run("fit", path, "--x", 1, "--y", 3, "--pieces", 1, "--degree", degree, "--json")
    powers, covariance = np.polyfit(*pd.read_csv(path)[list(RBSR)].to_numpy().T, degree, cov=True)
    names = ["intercept", RBSR[0], f"{RBSR[0]}^2"][: degree + 1]
    for key, expected in (
        ("coefficients", powers),
        ("standard_errors", np.diag(covariance) ** 0.5),
    ):
        assert found[key] == pytest.approx(dict(zip(names, expected[::-1], strict=True)), rel=1e-8)


def test_solve_names_its_unknowns_and_regress_has_its_keys(folder, run):
    (folder / "A.csv").write_text("one,load\n1,1\n1,2\n1,3\n1,4\n1,5\n")
    (folder / "b.csv").write_text("2.9\n5.2\n6.8\n9.1\n11.0\n")
    solved = run("solve", "A.csv", "b.csv", "--std-A", "0,1", "--json")
    fitted = run("regress", "t.csv", "--y", "length", "--x", "load", "--json")
    assert set(solved) <= set(fitted)
    assert solved["standard_errors"]["load"] == pytest.approx(fitted["standard_errors"]["load"])
    head, one, load = run("solve", "A.csv", "b.csv", "--std-A", "0,1").split("\n")[2:5]
    assert head.split()[:4] == ["name", "value", "standard", "error"]
    assert (one.split()[0], float(load.split()[1])) == (
        "one",
        pytest.approx(solved["x"][1], rel=1e-6),
    )


@pytest.mark.parametrize("name", ["=cmd|' /C calc'!A0", "+1", 'a,"b"', "@x;=1", "Größe"])
def test_a_name_stays_text_in_the_output(name, folder, run):
    pd.read_csv("t.csv").rename(columns={"load": name}).to_csv("t.csv", index=False)
    found = run("regress", "t.csv", "--y", "length", f"--x={name}", "-o", "out.csv", "--json")
    with open("out.csv", encoding="utf-8", newline="") as file:
        head, _, row = csv.reader(file)
    assert head == ["name", "value", "standard_error", "lower_95", "upper_95"]
    assert row[0] == "'" * (name[0] in "=+@") + name
    assert [float(cell) for cell in row[1:3]] == [
        found["coefficients"][name],
        found["standard_errors"][name],
    ]


def test_letters_that_no_font_has_get_a_warning(folder, run, monkeypatch):
    from matplotlib import font_manager

    fonts = [font for font in font_manager.fontManager.ttflist if "DejaVu" in font.name]
    monkeypatch.setattr(font_manager.fontManager, "ttflist", fonts)
    pd.read_csv("t.csv").rename(columns={"load": "温度"}).to_csv("t.csv", index=False)
    text = run("regress", "t.csv", "--y", "length", "--x", "温度", "--plot", "t.png")
    assert "Warning: no installed font has the letters 度温" in text
    assert (folder / "t.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    ("more", "message"),
    [
        (["--std", "length"], "as in y=0.1"),
        (["--std", "length=1", "--std", "length=2"], "twice"),
        (["--correlation", "load=0.5"], "two columns"),
        (["--x", "width"], "width"),
        (["-o", "t.csv"], "would overwrite"),
        (["-o", "out.npy"], "end its name in .csv"),
    ],
)
def test_bad_flags(more, message, run):
    assert message in run("regress", "t.csv", "--y", "length", "--x", "load", *more, status=2)


def test_a_constraint_may_start_with_a_minus(run):
    found = run(
        "regress", "t.csv", "--y", "length", "--x", "load", "--constraint", "-load=-2", "--json"
    )
    assert found["x"] == pytest.approx([1, 2])


@pytest.mark.parametrize(("command", "words"), [("solve", "not 1/σ²"), ("fit", "not in x")])
def test_help_warns_of_the_common_mistakes(command, words, run):
    text = " ".join(run(command, "--help").split())
    assert words in text
    assert "regress" in text


@pytest.mark.parametrize("exact", [True, False])
def test_simulated_standard_errors_say_so(exact, run, monkeypatch):
    if not exact:
        monkeypatch.setattr("tlse_sparse._solve.solve.single", lambda _: None)
        monkeypatch.setattr(routes, "_FEW", 0)
        monkeypatch.setattr(routes, "solves_cost", lambda *_: np.inf)
        monkeypatch.setattr(routes, "exactly", lambda *_: None)
        monkeypatch.setattr(routes, "simulation_cost", lambda *_: 1.0)
    command = "regress", "t.csv", "--y", "length", "--x", "load"
    assert run(*command, "--json")["standard_errors_exact"] is exact
    assert regress("t.csv", "length", "load").standard_errors_exact is exact
    assert ("simulated" in run(*command)) is not exact


@pytest.mark.parametrize("more", [[], ["--constraint", "x >= 0"]])
def test_the_warnings_of_groups_are_shown(tmp_path, capsys, more):
    rows = [f"a,{x},{1 + 2 * x + (-1) ** x}" for x in range(8)]
    rows += [f"b,{x},{90 - 2 * x + 9 * (-1) ** x}" for x in range(8)]
    (path := tmp_path / "t.csv").write_text("\n".join(["g,x,y", *rows]))
    flags = ["--y", "y", "--x", "x", "--by", "g", "--std", "y=1", "--absolute", *more]
    assert main(["regress", str(path), *flags]) == 0
    text = capsys.readouterr().out
    assert "for 'b', the error sizes are too small" in text and "for 'a'" not in text
    assert ("on its bound" in text) == bool(more) and "nan" not in text


def test_a_fitted_column_gets_a_name_of_its_own(tmp_path):
    (path := tmp_path / "t.csv").write_text("x,fit\n" + "".join(f"{i},{i**2}\n" for i in range(9)))
    flags = ["--x", "x", "--y", "fit", "--pieces", "1", "-o", str(out := tmp_path / "o.csv")]
    assert main(["fit", str(path), *flags]) == 0
    assert out.read_text().startswith("x,fit,fit_,")
