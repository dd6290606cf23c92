"""The command line: its reports, its exit statuses and its manners."""

import csv
import io
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_allclose

from tlse_sparse import InputError, fit_piecewise, plot, solve
from tlse_sparse._base.errors import ConvergenceError
from tlse_sparse._cli import commands, demo, progress
from tlse_sparse._cli.main import main
from tlse_sparse._files import read, write
from tlse_sparse._report import findings

A = np.array([[1, 0, 2], [0, 1, 1], [2, 1, 0], [1, 3, 1], [1, 1, 1], [3, 0, 1]])
B = np.array([7, 5, 4, 11, 6, 5])
X = [0.723652944, 2.353825758, 2.922521299]
SOLVE = ["solve", "A.mtx", "b.mtx", "-C", "C.mtx", "-d", "d.mtx"]

posix = pytest.mark.skipif(os.name != "posix", reason="needs signals, pipes and links")


def save(**matrices):
    for name, matrix in matrices.items():
        write(f"{name}.mtx", matrix)


def raising(error):
    def function(*arguments, **options):
        raise error

    return function


@pytest.fixture(autouse=True)
def problem(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "80")  # where the help wraps
    save(A=scipy.sparse.csr_array(A), b=B, C=[[1, 1, 1]], d=[6])


@pytest.fixture
def report(capsys):
    def report(*arguments):
        assert main([*arguments, "--json"]) == 0
        output, errors = capsys.readouterr()
        assert errors == ""
        return json.loads(output, parse_constant=pytest.fail)

    return report


@pytest.fixture
def failure(capsys):
    def failure(status, *arguments):
        assert main(arguments) == status
        output, errors = capsys.readouterr()
        assert output == ""
        assert errors.startswith("tlse-sparse: ")
        assert errors[:-1].isprintable()
        return errors

    return failure


def test_json_and_output_file(report):
    result = report(*SOLVE, "-o", "x.mtx")
    assert_allclose(result["x"], X, rtol=1e-8)
    assert result["sigma"] == pytest.approx(0.159327811)
    assert result["sigma_bar"] == pytest.approx(2, rel=1e-2)
    expected = {"normwise": 15.312541, "mixed": 6.210712, "componentwise": 10.522350}
    assert result["condition"] == pytest.approx(expected)
    assert result["condition_details"]["mixed"]["exact"] is True
    assert read("x.mtx").ravel().tolist() == result["x"]


def test_readable_report(capsys):
    assert main(SOLVE) == 0
    output = capsys.readouterr().out
    assert "6 equations, 3 unknowns, 1 constraint\n" in output
    assert [float(line.split()[1]) for line in output.split("\n")[3:6]] == pytest.approx(X)
    assert "σ = 0.159328" in output
    assert "normwise       15.31\n" in output


def test_an_estimate_says_so(capsys, report, monkeypatch):
    condition = findings.condition
    monkeypatch.setattr(findings, "condition", lambda *a, **k: condition(*a, **k, exact=False))
    save(A=np.random.default_rng(0).standard_normal((300, 150)), b=np.ones(300))
    assert report(*SOLVE[:3])["condition_details"]["normwise"]["exact"] is False
    assert main(SOLVE[:3]) == 0
    assert "(estimate; " in capsys.readouterr().out.partition("normwise")[2].splitlines()[0]


@pytest.mark.parametrize("b", [B[None, :], scipy.sparse.csr_array(B[:, None])])
def test_other_spellings_of_vectors(report, b):
    save(b=b)
    Path("C.mtx").write_text("%%MatrixMarket vector array real general\n3\n1\n1\n1\n")
    assert_allclose(report(*SOLVE)["x"], X, rtol=1e-8)


@pytest.mark.parametrize("form", [np.array, scipy.sparse.csr_array])
def test_one_constraint_may_be_a_column(report, form):
    save(C=form(np.ones((3, 1))))
    assert_allclose(report(*SOLVE)["x"], X, rtol=1e-8)


def test_infinities_are_null_with_a_reason(report):
    save(C=np.eye(3), d=[1, 2, 3])
    result = report(*SOLVE)
    assert result["sigma_bar"] is None
    assert "constraints" in result["sigma_bar_reason"]
    save(b=0 * B)
    conditions = report(*SOLVE[:3])["condition"]
    assert (conditions["normwise"], conditions["mixed"]) == (None, 0)
    assert "infinite" in conditions["normwise_reason"]


def test_x_survives_a_failed_condition_number(report, monkeypatch):
    monkeypatch.setattr(findings, "condition", raising(ConvergenceError("too slow")))
    result = report(*SOLVE)
    assert_allclose(result["x"], X, rtol=1e-8)
    assert result["condition"]["mixed"] is None
    assert result["condition"]["mixed_reason"] == "too slow"


def test_a_real_survey(report, data):
    folder = data / "problems" / "illc1033"
    result = report(*(f"{folder / word}.gz" if ".mtx" in word else word for word in SOLVE))
    x = read(folder / "x.mtx.gz").ravel()
    assert np.linalg.norm(result["x"] - x) < 1e-11 * np.linalg.norm(x)
    expected = json.loads((folder / "expected.json").read_text())["condition"]
    assert result["condition"]["normwise"] == pytest.approx(expected["normwise"], rel=0.02)


def test_the_demo_shows_the_bias_of_least_squares(capsys, monkeypatch):
    monkeypatch.setattr(demo, "ROWS", 20_000)
    monkeypatch.setattr(demo, "UNKNOWNS", 40)
    assert main(["demo"]) == 0
    output = capsys.readouterr().out
    theirs, ours = map(float, re.findall(r"squares +([\d.]+)%", output))
    assert theirs > 5 > 2 > ours
    assert re.search(r"normwise [\d.e+]+, mixed [\d.]+, componentwise [\d.]+", output)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "--help"),
        (["solve", "A.mtx"], "name the file of b"),
        (["solve", ".:A"], "name the file of b"),
        (["fit", "A.mtx", "--x", "1", "--y", "2", "--pieces", "1"], "not a table"),
        ([*SOLVE, "--\x1b[2J"], r"--\x1b[2J"),
        (["solve", "a\n\x9b\u202e\udcff.mtx", "b.mtx"], r"a\n\x9b\u202e\udcff.mtx"),
        (["solve", "A.mtx", "d.mtx"], "b (d.mtx) has size 1 × 1, but A (A.mtx) has 6 rows"),
        ([*SOLVE[:3], "-C", "b.mtx"], "C (b.mtx) has 1 columns"),
        ([*SOLVE[:3], "-d", "d.mtx"], "-d needs -C"),
        ([*SOLVE, "-o", "absent/x.mtx"], "folder does not exist"),
        ([*SOLVE, "-o", "x.docx"], "end its name in .mtx"),
        ([*SOLVE, "-o", "./d.mtx"], "would overwrite the input d"),
        ([*SOLVE, "-o", "absent/../d.mtx"], "would overwrite the input d"),
    ],
)
def test_bad_input(failure, arguments, message):
    assert message in failure(2, *arguments)


@posix
@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_an_input_is_not_overwritten_through_a_link(failure, link):
    link("b.mtx", "x.mtx")
    assert "would overwrite the input b" in failure(2, *SOLVE, "-o", "x.mtx")
    assert read("b.mtx").ravel().tolist() == B.tolist()


def test_an_input_picked_from_a_folder_is_not_overwritten(failure):
    save(y=B, weights=B)
    assert "the input b" in failure(2, "solve", "A.mtx", ".:y", "-o", "y.mtx")
    assert "the input weights" in failure(2, *SOLVE, "--weights", ".", "-o", "weights.mtx")
    Path("one").mkdir()
    write("one/y.mtx", B)
    assert "the input b" in failure(2, "solve", "A.mtx", "one", "-o", "one/y.mtx")


def test_problems_with_no_solution(failure):
    save(C=[[1, 1, 1], [1, -1, 0], [2, 0, 1]], d=[6, -1, 5.5])
    failure(3, *SOLVE, "--json", "-o", "x.mtx")
    save(A=[1, 0, 0], b=[0, 2, 0])
    failure(3, *SOLVE[:3], "-o", "x.mtx")
    assert not Path("x.mtx").exists()


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (ConvergenceError("too slow"), 4, "too slow"),
        (MemoryError(), 2, "memory"),
        (KeyboardInterrupt(), 130, "interrupted"),
    ],
)
def test_failures_of_the_solver(failure, monkeypatch, error, status, message):
    monkeypatch.setattr(commands, "solve", raising(error))
    assert message in failure(status, *SOLVE)


@pytest.mark.parametrize("encoding", ["ascii", "cp1252", "cp437"])
def test_output_without_greek(monkeypatch, encoding):
    stream = io.TextIOWrapper(io.BytesIO(), encoding)
    monkeypatch.setattr(sys, "stdout", stream)
    assert main(SOLVE) == main(["--help"]) == 0
    output = stream.buffer.getvalue()
    assert b"sigma_bar" in output
    assert b"Exit status" in output
    assert b"\\" not in output


@pytest.mark.parametrize(("terminal", "delay"), [(True, 0), (True, 1e9), (False, 0)])
def test_the_bar_shows_only_on_a_terminal_after_a_delay(monkeypatch, terminal, delay):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(progress, "DELAY", delay)
    monkeypatch.setattr(progress, "INTERVAL", 0)
    assert main(SOLVE) == 0
    drawn = stream.getvalue()
    if terminal and not delay:
        assert ": step " in drawn
        assert drawn.endswith(" \r")
        assert "\n" not in drawn
    else:
        assert drawn == ""


@posix
def test_a_broken_pipe():
    reading, writing = os.pipe()
    os.close(reading)
    with os.fdopen(writing) as pipe:
        command = [sys.executable, "-m", "tlse_sparse", *SOLVE]
        process = subprocess.run(command, stdout=pipe, stderr=subprocess.PIPE, timeout=60)
    assert process.returncode == 141
    assert process.stderr.count(b"\n") == 1


@posix
def test_ctrl_c_does_not_wait_for_a_worker():
    program = """
import signal, sys, threading
from tlse_sparse._cli import commands, demo
from tlse_sparse._cli import main

def solve(*arguments, **options):
    threading.Thread(target=threading.Event().wait).start()
    signal.raise_signal(signal.SIGINT)

signal.signal(signal.SIGINT, signal.default_int_handler)
commands.solve = solve
sys.exit(main.main())
"""
    command = [sys.executable, "-c", program, *SOLVE]
    process = subprocess.run(command, capture_output=True, timeout=60)
    assert (process.returncode, process.stderr) == (130, b"tlse-sparse: interrupted\n")


def test_a_folder_and_bundles(report, failure):
    parts = {"A": A, "b": B, "C": [[1, 1, 1]], "d": [6]}
    np.savez("all.npz", **parts)
    scipy.io.savemat("all.mat", parts)
    for arguments in (
        ["."],
        ["all.npz"],
        ["all.mat"],
        ["all.mat", "all.npz", "-C", "all.mat:C", "-d", "."],
    ):
        assert_allclose(report("solve", *arguments)["x"], X, rtol=1e-8)
    assert "would overwrite" in failure(2, "solve", ".", "-o", "C.mtx")
    np.savez("lower.npz", A=A, b=B, c=[1, 1, 1])
    assert "-C lower.npz:c" in failure(2, "solve", "lower.npz")
    write("b.csv", B)
    assert "could each be b" in failure(2, "solve", ".")


def test_a_harwell_boeing_file_alone(report, data):
    result = report("solve", str(data / "formats" / "hb" / "illc1033.rra"))
    assert (result["report"]["equations"], len(result["x"])) == (1033, 320)


def test_a_vector_with_decimal_commas_is_not_taken_for_two_columns(report, failure):
    Path("b.csv").write_text("7,0\n5,0\n4,0\n11,0\n6,0\n5,0\n")
    arguments = [word.replace("b.mtx", "b.csv") for word in SOLVE]
    assert "--decimal ," in failure(2, *arguments)
    assert_allclose(report(*arguments, "--decimal", ",")["x"], X, rtol=1e-8)


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        (["--std-A", "0"], {"std_A": 0}),
        (["--std-A", "0,1,2", "--std-b", "0.5"], {"std_A": [0, 1, 2], "std_b": 0.5}),
        (["--std-A", "A.mtx", "--weights", "b.mtx"], {"std_A": A, "weights": B}),
        (["--method", "nystrom", "--preconditioner", "jacobi"], {}),
    ],
)
def test_options_reach_the_solver(report, flags, options):
    assert_allclose(report(*SOLVE, *flags)["x"], solve(A, B, [1, 1, 1], 6, **options).x, rtol=1e-10)


def test_surviving_digits_and_the_warning(capsys, report):
    assert main([*SOLVE, "--data-error", "1e-4"]) == 0
    output = capsys.readouterr().out
    assert "0.0001 in the data leaves about 3 digits" in output
    assert "Warning" not in output
    save(b=[7, -5, -4, 1, -6, 5])
    assert "--std-A 0" in report(*SOLVE)["warnings"][0]


FIT = ["fit", "table.csv", "--x", "day", "--y", "=1+$y^$", "--pieces", "2", "--degree", "1"]


def test_fit(capsys, report, failure):
    rows = [
        f"{day:02}.01.1970;{'' if day == 5 else abs(day - 11)}\n"
        for day in range(1, 22)
        if day != 17
    ]
    Path("table.csv").write_text("day;=1+$y^$\n" + "".join(rows))
    assert main([*FIT, "-o", "out.csv", "--plot", "out.svg"]) == 0
    assert "1970-01-01 to 1970-01-21" in (output := capsys.readouterr().out)
    assert "19 rows, skipped 1 for blanks" in output
    header, first, *_ = csv.reader(Path("out.csv").read_text().splitlines())
    assert header == ["day", "'=1+$y^$", "fit", "standard_error"]
    assert (first[0], float(first[2])) == ("1970-01-01", pytest.approx(10))
    assert "=1+$y^$" in Path("out.svg").read_text("utf-8")
    assert report(*FIT)["fit"]["breaks"] == [0, 10, 20]
    assert "would overwrite" in failure(2, *FIT, "-o", "table.csv")
    assert ".png" in failure(2, *FIT, "--plot", "out.doc")
    assert "too few points" in failure(3, *FIT, "--pieces", "18", "--degree", "3")


@pytest.mark.parametrize(
    ("name", "y", "skipped"), [("daily.csv.gz", "value", 0), ("weekly.csv", "co2", 59)]
)
def test_the_mauna_loa_record(report, data, name, y, skipped):
    table = str(data / "raw" / f"co2_{name}")
    fit = report("fit", table, "--x", "date", "--y", y, "--pieces", "250", "--plot", "co2.png")[
        "fit"
    ]
    assert (fit["skipped"], fit["dates"]) == (skipped, True)
    assert fit["rms_residual"] < 1
    assert Path("co2.png").read_bytes().startswith(b"\x89PNG")


def test_plots_of_unusual_solutions(report):
    report(*SOLVE, "--plot", "plain.pdf")
    save(b=np.column_stack([B, 2 * B]))
    report(*SOLVE[:3], "--plot", "two.png")
    save(A=[1, 0, 0], b=[0, 2, 0])
    assert (
        "minimum-norm" in report(*SOLVE[:3], "--minimum-norm", "--plot", "none.jpg")["warnings"][0]
    )
    assert all(Path(name).stat().st_size for name in ("plain.pdf", "two.png", "none.jpg"))


def test_a_plot_of_dates_at_the_ends_of_the_calendar(report):
    Path("t.csv").write_text("t,y\n0001-01-01,1\n2020-01-01,2\n2021-01-01,4\n9999-12-31,3\n")
    report("fit", "t.csv", "--x=t", "--y=y", "--pieces=1", "--degree=1", "--plot=t.svg")
    with pytest.raises(InputError, match="days since 1970"):
        plot(fit_piecewise([1e9, 2e9, 3e9], [1, 2, 4], 1, degree=1), dates=True)


def test_a_missing_extra_is_named_before_the_work(failure, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    assert "tlse-sparse[plot]" in failure(2, *SOLVE, "--plot", "x.png", "-o", "x.npy")
    assert not Path("x.npy").exists()


def test_help_and_a_solve_import_no_extra():
    program = f"""
import sys
from tlse_sparse._cli.main import main
main(["--help"]), main({SOLVE})
sys.exit(any(name in sys.modules for name in ("matplotlib", "dask", "distributed", "h5py")))
"""
    assert subprocess.run([sys.executable, "-c", program], capture_output=True).returncode == 0


def test_a_plot_of_many_equal_values(tmp_path, capsys):
    (table := tmp_path / "t.csv").write_text("".join(f"{i},1e20\n" for i in range(3001)))
    options = ["--x", "1", "--y", "2", "--pieces", "1", "--plot", str(tmp_path / "fit.png")]
    assert main(["fit", str(table), *options]) == 0
    assert not capsys.readouterr().err
