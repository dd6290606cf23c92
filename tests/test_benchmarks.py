"""The benchmarks run, at sizes too small to time."""

import subprocess
import sys
from pathlib import Path

from benchmarks import cases, costs, report, simulations
from tlse_sparse._saddle import costs as model

ROOT = Path(__file__).parents[1]


def test_the_tiny_set_passes():
    command = [sys.executable, "-m", "benchmarks", "tiny"]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=300)
    assert result.returncode == 0, result.stdout + result.stderr


def test_the_full_set_fills_every_table_of_the_page():
    figures = {"seconds": 2.0, "peak": 3e8, "start": 1e8, "products": 7, "error": 1e-14}
    results = dict.fromkeys(map(str, cases.SETS["full"]), figures)
    tables = report.tables(results)
    assert report.MISSING not in tables.pop("targets")
    assert tables.pop("cases").count("\n") == len(results) + 1
    page = report.fill((ROOT / "docs" / "performance.md").read_text("utf-8"), tables)
    assert all(table in page for table in tables.values())
    assert report.fill(page, tables) == page


def test_the_constants_of_the_planner_can_be_measured():
    names = dict(costs.measured(side=24))
    assert "ELIMINATION_ENTRY" in names and all(hasattr(model, name) for name in names)


def test_the_simulations_run():
    for fit in simulations.INTERVALS.values():
        assert simulations.coverage(fit, range(3)) > 0.6
    for error, warned in filter(None, map(simulations.warned, [*range(5), 6, 7])):
        assert warned or error < 0.5
