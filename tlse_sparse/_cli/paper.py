"""Examples 5.1 to 5.3 of Liu and Jia, rerun through the public API. A table is a list of rows."""

from typing import Any

import numpy as np
from numpy.linalg import norm

from .. import gallery
from .._base.arrays import Array
from .._paper_methods.nystrom import Nystrom
from .._sensitivity.condition import KINDS, Kind, condition, condition_bound
from .._sensitivity.derivative import Derivative
from .._solution import Solution
from .._solve.solve import solve

Row = dict[str, float]
SIZE = 1e-8  # of the perturbations


def _perturb(problem: gallery.Example, seed: int, *, relative: bool = False) -> list[Array]:
    rng = np.random.default_rng([seed, 1])
    return [SIZE * rng.random(part.shape) * (part if relative else 1) for part in problem]


def _moved(problem: gallery.Example, changes: list[Array], method: Any = "qr-svd") -> Array:
    return solve(*map(np.add, problem, changes), method=method).x


def _relative(new: Array, x: Array, order: float = 2) -> float:
    return float(norm(new - x, order) / norm(x, order))


def _estimates(
    solution: Solution, kind: Kind, problem: gallery.Example, changes: list[Array]
) -> Row:
    """The first-order errors that a condition number and its bound predict."""
    data, change = (
        np.concatenate([part.ravel() for part in parts]) for parts in (problem, changes)
    )
    if kind == "normwise":
        name, size = "ε₁κ_n", norm(change) / norm(data)
    else:
        name, size = f"ε₂κ_{kind[0]}", np.abs(change[data != 0] / data[data != 0]).max()
    return {
        name: size * condition(solution, kind, exact=True).value,
        f"{name}^U": size * condition_bound(solution, kind, exact=True).value,
    }


def table_1(seed: int = 0) -> list[Row]:
    """The first-order formula and the normwise number, as [C d] grows ill-conditioned."""
    rows = []
    for draw, kappa in enumerate(np.repeat([1e2, 1e3, 1e4, 1e5], 2), 8 * seed):
        problem = gallery.example_5_1(kappa, rng=draw)
        solution, changes = solve(*problem, method="qr-svd"), _perturb(problem, draw)
        x, derivative, new = solution.x, Derivative(solution), _moved(problem, changes)
        predicted = derivative(**dict(zip(("dA", "db", "dC", "dd"), changes, strict=True)))
        coupling = np.outer(derivative.K @ x, solution.multipliers) * 2 / (1 + x @ x)
        inverse = coupling - derivative.H1 @ np.eye(derivative.H1.shape[1], len(problem.d))
        row = {"κ(C̃)": kappa, "‖Δx‖/‖x‖": _relative(new, x), "η": _relative(predicted, new - x)}
        row |= _estimates(solution, "normwise", problem, changes)
        rows.append(row | {"‖C_A†‖": float(norm(inverse, 2))})
    return rows


def table_2(seed: int = 0) -> list[Row]:
    """One pass of Algorithm 2.1 against QR-SVD. Its error is random, so a median is given."""
    rows, method = [], Nystrom(epsilon=1e-8, samples=5, single_pass=True)
    cases = [(delta, m) for delta in (1e-2, 1e-3, 1e-4) for m in (50, 100)]
    for draw, (delta, m) in enumerate(cases, 6 * seed):
        A, b, C, d = problem = gallery.example_5_2(delta, m, rng=draw)
        solution, changes = solve(*problem, method="qr-svd"), _perturb(problem, draw)
        sampled = [solve(*problem, method=method, rng=sample).x for sample in range(5)]
        Q2 = np.linalg.svd(np.column_stack([C, d]))[2][len(d) :].T
        row = {"δ": delta, "m": m, "cond(ÃQ̃₂)": np.linalg.cond(np.column_stack([A, b]) @ Q2)}
        row["Nyström error"] = float(np.median([_relative(x, solution.x) for x in sampled]))
        row["Δx, QR-SVD"] = _relative(_moved(problem, changes), solution.x)
        row["Δx, Nyström"] = _relative(_moved(problem, changes, method), sampled[0])
        rows.append(row | _estimates(solution, "normwise", problem, changes))
    return rows


def table_3(seed: int = 0) -> list[Row]:
    """All three kinds on a sparse, badly scaled fit, with errors in proportion to the entries."""
    rows = []
    for a in (0.05, 0.1, 0.3, 0.5, 0.7, 0.9):
        problem = gallery.example_5_3(a, rng=seed)
        solution, changes = solve(*problem, method="qr-svd"), _perturb(problem, seed, relative=True)
        x, new, row = solution.x, _moved(problem, changes), {"a": a}
        errors = {
            "‖Δx‖/‖x‖": _relative(new, x),
            "‖Δx‖_∞/‖x‖_∞": _relative(new, x, np.inf),
            "‖Δx/x‖_∞": float(np.abs(new / x - 1).max()),
        }
        for kind, (name, error) in zip(KINDS, errors.items(), strict=True):
            row |= {name: error} | _estimates(solution, kind, problem, changes)
        rows.append(row)
    return rows


def tables(seed: int = 0) -> list[str]:
    """The lines of all three, in Markdown."""
    lines = []
    for number, table in enumerate((table_1, table_2, table_3), 1):
        rows = table(seed)
        cells = [list(rows[0]), ["---"] * len(rows[0])]
        for row in rows:
            cells.append([format(v, "g" if k in ("a", "m") else ".2e") for k, v in row.items()])
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines += [f"Table {number} (Example 5.{number})", ""]
        lines += ["| " + " | ".join(map(str.ljust, line, widths)) + " |" for line in cells]
        lines.append("")
    return lines[:-1]
