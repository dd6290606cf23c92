"""A signal ends the command with one line and no litter. The library leaves signals alone."""

import os
import signal
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from tlse_sparse._cli.main import is_this_program, main

ROOT = Path(__file__).resolve().parents[2]
SOLVE = ["solve", "A.txt", "b.txt", "-o", "x.npy"]

# Python runs this first. It raises a signal at each audit event whose argument ends as given.
SITE = """
import signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGHUP, signal.{hang_up})

def hook(event, arguments):
    if event in {events} and str(arguments[0]).endswith({ending!r}):
        signal.raise_signal(signal.{name})

sys.addaudithook(hook)
"""

posix = pytest.mark.skipif(os.name != "posix", reason="needs SIGHUP, and death by a signal")


@pytest.fixture
def signalled(tmp_path):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    module, function = project["scripts"]["tlse-sparse"].split(":")
    (tmp_path / "tlse-sparse").write_text(f"from {module} import {function}\nexit({function}())")
    (tmp_path / "A.txt").write_text("1 0\n0 1\n1 1\n")
    (tmp_path / "b.txt").write_text("1\n2\n3.1\n")
    (tmp_path / "x.npy").write_text("old")

    def run(start, name, events, ending, hang_up="SIG_DFL"):
        site = SITE.format(name=name, events=events, ending=ending, hang_up=hang_up)
        (tmp_path / "sitecustomize.py").write_text(site)
        environment = os.environ | {"PYTHONPATH": f"{tmp_path}{os.pathsep}{ROOT}"}
        command = [sys.executable, *start.split(), *SOLVE]
        process = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=120
        )
        return process.returncode, process.stderr

    return run


@posix
@pytest.mark.parametrize("start", ["tlse-sparse", "-m tlse_sparse"])
@pytest.mark.parametrize("module", ["numpy", "datetime", "scipy.sparse", "_cli.arguments"])
def test_ctrl_c_during_start_up(signalled, start, module):
    assert signalled(start, "SIGINT", ["import"], module) == (130, "tlse-sparse: interrupted\n")


@posix
@pytest.mark.parametrize(
    ("name", "events", "outcome"),
    [
        ("SIGINT", ["os.rename"], (130, "tlse-sparse: interrupted\n")),
        ("SIGTERM", ["os.rename"], (-15, "tlse-sparse: terminated\n")),
        ("SIGHUP", ["os.rename", "os.remove"], (-1, "tlse-sparse: terminated\n")),  # twice
    ],
)
def test_a_signal_while_saving_leaves_nothing(signalled, tmp_path, name, events, outcome):
    assert signalled("-m tlse_sparse", name, events, ".part") == outcome
    assert not list(tmp_path.glob("*.part"))
    assert (tmp_path / "x.npy").read_bytes() == b"old"


@posix
def test_nohup_is_respected(signalled):
    assert signalled("tlse-sparse", "SIGHUP", ["os.rename"], ".part", "SIG_IGN") == (0, "")


def test_the_library_installs_no_handler():
    program = """
import signal
handlers = lambda: [signal.getsignal(number) for number in signal.valid_signals()]
before = handlers()
import tlse_sparse as tlse
tlse.solve(*tlse.gallery.grid(4))
assert handlers() == before
"""
    subprocess.run([sys.executable, "-c", program, "-m", "tlse_sparse"], check=True, timeout=120)


def test_main_gives_the_handlers_back(monkeypatch):
    before = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]
    monkeypatch.setattr(sys, "argv", ["host", "--help"])
    assert main() == 0
    assert [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)] == before


@pytest.mark.parametrize(
    ("typed", "argv", "expected"),
    [
        ("-W error -m tlse_sparse demo --json", "-m demo --json", True),
        ("-mtlse_sparse", "-m", True),
        ("Scripts/tlse-sparse.exe demo", "Scripts/tlse-sparse.exe demo", True),
        ("-m pytest tlse_sparse", "-m tlse_sparse", False),
        ("tlse-sparse.py", "tlse-sparse.py", False),
        ("", "", False),
    ],
)
def test_only_the_command_is_taken_for_the_command(monkeypatch, typed, argv, expected):
    monkeypatch.setattr(sys, "orig_argv", ["python", *typed.split()])
    monkeypatch.setattr(sys, "argv", argv.split())
    assert is_this_program() == expected
