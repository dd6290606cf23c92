"""Imports point down the layers, and never up."""

import re
from dataclasses import fields
from pathlib import Path

import tlse_sparse

LAYERS = [
    "_base",
    "_linalg",
    "_rows",
    "_saddle",
    "_problem",
    "_solver",
    "_objectives _inequalities _solution",
    "_paper_methods _small _solutions",
    "_sensitivity",
    "_statistics",
    "_revisions",
    "_solve",
    "_files _fitting gallery noise",
    "_report",
    "_regression",
    "_plots",
    "_cli sklearn",
]
HEIGHTS = {name: height for height, names in enumerate(LAYERS) for name in names.split()}


def test_no_import_points_up_or_sideways():
    root, wrong = Path(tlse_sparse.__file__).parent, []
    for path in [*root.glob("*/**/*.py"), *root.glob("_solution*.py")]:
        layer, *rest = path.relative_to(root).with_suffix("").parts
        leaving = rf"from \.{{{len(rest) + 1}}}(?: import )?(\w+)"
        targets = re.findall(leaving, path.read_text("utf-8"))
        wrong += [(path.name, name) for name in targets if HEIGHTS[name] >= HEIGHTS[layer]]
    assert wrong == []


# These see an error model only through `Objective` and `LocalModel`.
GENERIC = ["_solver", "_inequalities", "_sensitivity", "_statistics"]
NUMERICAL = [*GENERIC, "_linalg", "_rows", "_saddle", "_objectives", "_paper_methods", "_revisions"]


def found(pattern, folders):
    root = Path(tlse_sparse.__file__).parent
    paths = [path for folder in folders for path in (root / folder).glob("**/*.py")]
    assert len(paths) > len(folders)
    lines = ((path, line) for path in paths for line in path.read_text("utf-8").splitlines())
    return [f"{path.relative_to(root)}: {line}" for path, line in lines if re.search(pattern, line)]


def test_only_one_place_tests_the_kind_of_model():
    assert (
        found(r"_objectives\b|\bVarying|\bQuotient|RowLocal|\.varying\b(?! import)", GENERIC) == []
    )
    tests = found(r"\.varying\b(?! import|\.)|isinstance\(.*(Varying|Quotient)", NUMERICAL)
    assert [line.partition(":")[0] for line in tests] == [str(Path("_objectives/__init__.py"))]


def test_no_numerical_code_reads_the_private_fields_of_a_solution():
    private = [field.name for field in fields(tlse_sparse.Solution) if field.name[0] == "_"]
    assert private
    assert found(rf"\.({'|'.join(private)})\b|solution\._", NUMERICAL) == []


def test_no_numerical_code_branches_on_a_display_name():
    assert found(r"\.(name|route\[.\]) (==|!=|in|not in) |(==|!=) [\w.]+\.name\b", NUMERICAL) == []
