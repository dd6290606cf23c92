"""Imports point down the layers, and never up."""

import re
from pathlib import Path

import tlse_sparse

LAYERS = [
    "_linalg",
    "_core",
    "_methods",
    "_sensitivity",
    "_files _fitting gallery",
    "_plots",
    "_cli",
]
HEIGHTS = {name: height for height, names in enumerate(LAYERS) for name in names.split()}


def test_no_import_points_up_or_sideways():
    root, wrong = Path(tlse_sparse.__file__).parent, []
    for path in root.glob("*/**/*.py"):
        folder, *rest = path.relative_to(root).parts
        leaving = rf"from \.{{{len(rest) + 1}}}(?: import )?(\w+)"
        targets = re.findall(leaving, path.read_text("utf-8"))
        wrong += [(path.name, name) for name in targets if HEIGHTS[name] >= HEIGHTS[folder]]
    assert wrong == []
