"""Imports point down the layers, and never up."""

import re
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
    "_paper_methods",
    "_sensitivity",
    "_statistics",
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
    for path in [*root.glob("*/**/*.py"), root / "_solve.py", root / "_solution.py"]:
        layer, *rest = path.relative_to(root).with_suffix("").parts
        leaving = rf"from \.{{{len(rest) + 1}}}(?: import )?(\w+)"
        targets = re.findall(leaving, path.read_text("utf-8"))
        wrong += [(path.name, name) for name in targets if HEIGHTS[name] >= HEIGHTS[layer]]
    assert wrong == []
