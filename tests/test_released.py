"""What a release offered is still there: names, arguments, attributes, flags and JSON keys.

`python -m tests.test_released` prints the surface of the installed version, for released.json.
"""

import contextlib
import inspect
import io
import json
import re
import tempfile
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tlse_sparse
import tlse_sparse.sklearn
from tlse_sparse._cli.main import main

from .released import program

COMMITS = "692e5c7", "5c11f75"
ROOT = Path(__file__).resolve().parents[1]
TABLE = "t,y\n1,2.9\n2,5.2\n3,6.8\n4,9.1\n5,11.0\n"
CALLS = {
    "solve": "t.csv b.csv",
    "fit": "t.csv --x t --y y --pieces 1 --degree 1",
    "regress": "t.csv --x t --y y",
}


def public():
    """Every name, with the methods and attributes of the classes."""
    found = {name: getattr(tlse_sparse, name) for name in [*tlse_sparse.__all__, "sklearn"]}
    for name, module in list(found.items()):
        if inspect.ismodule(module):
            found |= {f"{name}.{part}": getattr(module, part) for part in module.__all__}
    for name, kind in list(found.items()):
        if inspect.isclass(kind):
            own = [base for base in kind.__mro__ if base.__module__.startswith("tlse_sparse")]
            parts = {part for base in own for part in [*vars(base), *inspect.get_annotations(base)]}
            found |= {
                f"{name}.{part}": getattr(kind, part, None)
                for part in sorted(parts)
                if part[0] != "_" or part == "__call__"
            }
    return found


def arguments(thing):
    """Each as text: * before one that must be named, and its default after =."""
    if not inspect.isfunction(thing.__init__ if inspect.isclass(thing) else thing):
        return []
    if any(name[0] == "_" for name in inspect.signature(thing).parameters):
        return []  # a result, which only the library can build
    return [
        "*" * (one.kind >= one.KEYWORD_ONLY)
        + name
        + f"={one.default!r}" * (one.default is not one.empty)
        for name, one in inspect.signature(thing).parameters.items()
    ]


def printed(*words):
    with contextlib.redirect_stdout(io.StringIO()) as output:
        assert main(list(words)) == 0
    return output.getvalue()


def flags(command):
    return sorted(set(re.findall(r"(?<![\w-])--?[A-Za-z][\w-]*", printed(command, "--help"))))


def keys(command):
    def paths(value, path):
        for key, inner in value.items() if isinstance(value, dict) else ():
            yield from (path + key, *paths(inner, f"{path}{key}."))

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("t.csv").write_text(TABLE)
        Path("b.csv").write_text("1\n0\n3\n2\n4\n")
        return list(paths(json.loads(printed(command, *CALLS[command].split(), "--json")), ""))


if __name__ == "__main__":
    surface = {
        "python": {name: arguments(thing) for name, thing in public().items()},
        "flags": {command: flags(command) for command in (*CALLS, "demo", "paper")},
        "keys": {command: keys(command) for command in CALLS},
    }
    raise SystemExit(print(json.dumps(surface)))  # noqa: T201

RELEASED = json.loads((ROOT / "tests" / "released.json").read_text("utf-8"))
# These defaults have become None, which means the same for every call that a release allowed.
_NOW_NONE = {
    "*absolute=False": "*absolute=None",
    "*formula='sandwich'": "*formula=None",
    "*labels=('t', 'y')": "*labels=None",
}


@pytest.mark.parametrize("name", RELEASED["python"])
def test_every_released_call_still_binds(name):
    then, now = RELEASED["python"][name], arguments(public()[name])
    then = [_NOW_NONE.get(one, one) if one not in now else one for one in then]
    positional = [one for one in then if one[0] != "*"]
    assert now[: len(positional)] == positional
    assert set(then) <= set(now)
    assert all("=" in one for one in set(now) - set(then))


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_every_released_flag(command):
    assert set(RELEASED["flags"][command]) <= set(flags(command))


@pytest.mark.parametrize("command", RELEASED["keys"])
def test_every_released_key(command):
    assert set(RELEASED["keys"][command]) <= set(keys(command))


@pytest.mark.parametrize("commit", COMMITS)
def test_a_program_of_that_release_gives_its_results_and_its_files(commit, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    then = ROOT / "tests" / "released" / commit
    now = program.results(*[program.first, program.second][: COMMITS.index(commit) + 1])
    for name, expected in json.loads((then / "results.json").read_text()).items():
        assert np.array(now[name]) == pytest.approx(np.array(expected), rel=1e-7, abs=1e-12), name
    for name in {"fit.csv", "regress.csv"} & {path.name for path in then.iterdir()}:
        pd.testing.assert_frame_equal(pd.read_csv(name), pd.read_csv(then / name))


@pytest.mark.parametrize("commit", COMMITS)
def test_what_that_release_saved_opens_whole(commit):
    then = ROOT / "tests" / "released" / commit
    x = json.loads((then / "results.json").read_text())["solve"][:3]
    for form in program.FORMATS:
        assert tlse_sparse.read(then / f"x.{form}").ravel().tolist() == x
    A, b = tlse_sparse.open_blocks(then / "blocks")
    assert tlse_sparse.solve(A, b, std_A=[0, 1, 1]).x == pytest.approx(x)
    curve = np.loadtxt(then / "fit.csv", delimiter=",", skiprows=1)
    assert np.array_equal(tlse_sparse.read(then / "fit.csv"), curve)
    if (table := then / "regress.csv").exists():
        with pytest.warns(UserWarning, match="column 1 holds text"):
            found = tlse_sparse.read(table)
        assert np.array_equal(
            found, np.loadtxt(table, delimiter=",", skiprows=1, usecols=range(1, 5))
        )


def test_the_citation_has_the_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["version"]
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
