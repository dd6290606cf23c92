"""Measure the constants of the planner's cost model again, and print them beside those in use."""

import timeit

import numpy as np

import tlse_sparse as tlse
from tlse_sparse._base.arrays import multiply
from tlse_sparse._linalg.cholesky import analyze
from tlse_sparse._linalg.gram import gram_matrix
from tlse_sparse._linalg.selected_inverse import selected_inverse
from tlse_sparse._linalg.suitesparse.spqr import qr
from tlse_sparse._rows.rows import stored_rows
from tlse_sparse._saddle import costs
from tlse_sparse._saddle.normal import NormalMatrix
from tlse_sparse._saddle.preconditioners.heavy import HeavyRows
from tlse_sparse._saddle.preconditioners.multigrid.cycle import Multigrid

from .report import table


def _time(work):
    return 1e9 * min(timeit.repeat(work, number=1, repeat=3))


def _normal(problem):
    return NormalMatrix(stored_rows(problem.A), problem.C, np.ones(problem.A.shape[1]))


def _step(problem):
    def run():
        return tlse.solve(*problem, preconditioner="jacobi")

    return _time(run) / run().report.iterations


def _factoring(problem):
    normal = _normal(problem)
    M = normal.assembled
    symbolic = normal.analyze(M)
    return M, symbolic, _time(lambda: symbolic.factor(M))


def measured(side=200):
    """Each constant, from problems with about side² unknowns."""
    grid, spline = tlse.gallery.grid(side), tlse.gallery.spline(side**2 // 8)
    v, (M, symbolic, factoring) = np.ones((side**2, 1)), _factoring(grid)
    entry, step = _time(lambda: multiply(M, v)) / M.nnz, _step(tlse.gallery.grid(20))
    yield "STEP", step
    yield "ENTRY", entry
    yield "UNKNOWN", (_step(grid) - step - costs.of_pass(stored_rows(grid.A))) / len(v)
    blur = tlse.gallery.blur(len(v)).A
    yield "OPERATOR", _time(lambda: blur @ v[:, 0]) / sum(blur.shape)
    yield "GRAM_PRODUCT", _time(lambda: gram_matrix(spline.A)) / (4 * spline.A.nnz)
    yield "GRAM_ENTRY", _time(lambda: gram_matrix(grid.A)) / M.nnz
    yield (
        "ORDERING",
        costs.ORDERING * _time(lambda: analyze(M)) / costs.of_ordering(M.nnz, len(v)),
    )
    arithmetic = costs.ELIMINATION_FLOP * symbolic.flops
    yield "ELIMINATION_ENTRY", (factoring - arithmetic) / symbolic.entries
    _, cube, solid = _factoring(tlse.gallery.cube(int(side ** (2 / 3))))
    yield "ELIMINATION_FLOP", (solid - costs.ELIMINATION_ENTRY * cube.entries) / cube.flops
    _, band, narrow = _factoring(spline)
    yield "ENVELOPE_ENTRY", narrow / band.entries
    square = np.random.default_rng(0).standard_normal((100, 100))
    yield "FLOP", _time(lambda: square @ square) / (2 * len(square) ** 3)
    yield "SVD_FLOPS", _time(lambda: np.linalg.svd(square)) / (costs.FLOP * len(square) ** 3)
    unit = costs.of_factor(symbolic.entries, symbolic.flops)
    yield "QR_RATIO", _time(lambda: qr(grid.A.T.tocsr())) / unit
    factor = symbolic.factor(M)
    yield "INVERSION_RATIO", (factoring + _time(lambda: selected_inverse(factor, M))) / unit
    cycle = Multigrid(M)
    yield "MULTIGRID_ENTRY", _time(lambda: Multigrid(M)) / M.nnz
    yield "CYCLE_SWEEPS", _time(lambda: cycle.solve(v)) / (entry * M.nnz)
    yield "LEVERAGE_ENTRY", _time(lambda: HeavyRows(_normal(grid))) / grid.A.nnz


if __name__ == "__main__":
    rows = [(name, f"{getattr(costs, name):.3g}", f"{value:.3g}") for name, value in measured()]
    print(table(["constant", "in use", "measured"], rows))
