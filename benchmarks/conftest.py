"""The option that picks a set of cases."""

from tests.conftest import data  # noqa: F401

from .cases import SETS


def pytest_addoption(parser):
    parser.addoption("--set", choices=SETS, default="tiny", help="the set of benchmark cases")


def pytest_generate_tests(metafunc):
    if "case" in metafunc.fixturenames:
        metafunc.parametrize("case", SETS[metafunc.config.getoption("--set", "tiny")], ids=str)
