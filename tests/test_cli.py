"""The command line: its reports, its exit statuses and its manners."""

import io
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

from tlse_sparse._cli import commands, findings, progress
from tlse_sparse._cli.main import main
from tlse_sparse._core.errors import ConvergenceError
from tlse_sparse._files import read, write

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
    assert "x = (0.723652944, 2.35382576, 2.9225213)" in output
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


def test_demo(capsys, monkeypatch):
    monkeypatch.setattr(commands, "DEMO_PIECES", 250)
    assert main(["demo"]) == 0
    output = capsys.readouterr().out
    assert "10,000 equations, 1,000 unknowns, 747 constraints" in output
    assert "normwise" in output
    assert "unavailable" not in output


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "--help"),
        (["solve", "A.mtx"], "required: b"),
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
from tlse_sparse._cli import commands, main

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
