"""Fixtures shared by all tests."""

import os
from pathlib import Path

import pytest


def pytest_configure(config):
    # The test processes inherit this. With a BLAS pool each, they would fight over the cores.
    if config.getoption("numprocesses"):
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(scope="session")
def data():
    """The folder of public data, which is not part of the repository."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("TLSE_DATA") or default)
    if not folder.is_dir():
        pytest.skip(f"no public data at {folder}; point TLSE_DATA to the folder")
    return folder


@pytest.fixture(params=["twins", "compiled"])
def loops(request, monkeypatch):
    """Runs a test with each form of the kernels."""
    name = f"tlse_sparse._base.kernels.{request.param}"
    module = pytest.importorskip(name, reason="the kernels were not compiled")
    monkeypatch.setattr("tlse_sparse._base.kernels.loops", module)
    return module
