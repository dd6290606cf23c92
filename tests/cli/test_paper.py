"""The paper's three tables: their magnitudes and orderings."""

from pathlib import Path

import pytest

from tlse_sparse._cli import paper
from tlse_sparse._cli.main import main


def test_table_1():
    rows = paper.table_1()
    for row in rows:
        assert row["‖Δx‖/‖x‖"] <= row["ε₁κ_n"] <= row["ε₁κ_n^U"] <= 100 * row["ε₁κ_n"]
        assert row["η"] < 1e-7 * row["κ(C̃)"]
        assert 1e-7 < row["ε₁κ_n"] / row["κ(C̃)"] < 1e-5
        assert 1 < row["‖C_A†‖"] / row["κ(C̃)"] < 100


def test_table_2():
    for row in paper.table_2():
        assert row["Δx, QR-SVD"] <= row["ε₁κ_n"] <= row["ε₁κ_n^U"] <= 2 * row["ε₁κ_n"]
        assert 1e-9 < row["Δx, Nyström"] == pytest.approx(row["Δx, QR-SVD"], rel=1e-2)
        low, high = {1e-2: (1e-12, 1e-10), 1e-3: (0, 1e-13), 1e-4: (0, 1e-14)}[row["δ"]]
        assert low <= row["Nyström error"] < high


def test_table_3():
    rows = {row["a"]: row for row in paper.table_3()}
    for row in rows.values():
        for error, name in (
            ("‖Δx‖/‖x‖", "ε₁κ_n"),
            ("‖Δx‖_∞/‖x‖_∞", "ε₂κ_m"),
            ("‖Δx/x‖_∞", "ε₂κ_c"),
        ):
            assert row[error] <= row[name] <= row[f"{name}^U"]
    assert rows[0.05]["ε₁κ_n^U"] > 1000 * rows[0.05]["ε₂κ_m^U"]
    assert rows[0.05]["ε₁κ_n"] > 1000 * rows[0.05]["ε₂κ_m"]
    assert max(rows, key=lambda a: rows[a]["‖Δx‖/‖x‖"]) == 0.9


def test_the_command_prints_the_figures_of_the_docs(capsys):
    assert main(["paper"]) == 0
    printed = capsys.readouterr().out
    assert printed.count("Table") == 3
    page = (Path(__file__).parents[2] / "docs" / "paper.md").read_text("utf-8")
    for row in (*paper.table_1(), *paper.table_2(), *paper.table_3()):
        assert f"{row['ε₁κ_n']:.2e}" in printed
        assert f"{row['ε₁κ_n']:.1e}".replace("e-0", "e-") in page
