"""Fixtures shared by all tests."""

import os
from collections import Counter
from pathlib import Path

import pytest


def pytest_addoption(parser):
    parser.addoption("--direct", action="store_true", help='have "auto" take the direct route')
    parser.addoption("--slow", action="store_true", help="run every case of the slow sweeps")


def pytest_collection_modifyitems(config, items):
    """Without --slow, only the first `keep` cases of a test that is marked slow run."""
    seen, left_out = Counter(), set()
    for item in [] if config.getoption("--slow", False) else items:
        if mark := item.get_closest_marker("slow"):
            seen[name := item.nodeid.partition("[")[0]] += 1
            left_out |= {item} if seen[name] > mark.kwargs.get("keep", 0) else set()
    config.hook.pytest_deselected(items=list(left_out))
    items[:] = [item for item in items if item not in left_out]


@pytest.fixture(autouse=True)
def _route(request, monkeypatch):
    """With --direct, small problems go the way of large ones. Tests of the planner then fail."""
    if not request.config.getoption("--direct", False):
        return
    from tlse_sparse._rows.rows import readable
    from tlse_sparse._saddle.planner.catalogue import Catalogue

    add_all = Catalogue._add_all

    def add(self, *rest):
        return self._add_named("cholesky") if readable(self.rows) else add_all(self, *rest)

    monkeypatch.setattr(Catalogue, "_add_all", add)
    monkeypatch.setattr("tlse_sparse._solve.solve.single", lambda _: None)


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
