"""Rows on Dask: its local scheduler, a real cluster of two processes, and folders of blocks."""

import json
import os
import signal
import socket
import subprocess
import sys

import dask
import dask.array
import numpy as np
import psutil
import pytest
import scipy.sparse
from dask.callbacks import Callback
from dask.optimization import cull
from distributed import Client

import tlse_sparse as tlse
from benchmarks.cluster import local_cluster
from tlse_sparse._cli import loading
from tlse_sparse._cli.main import main
from tlse_sparse._files import write
from tlse_sparse._rows.remote import DaskRows

from .. import problems
from ..inputs import chunked
from ..reference import KINDS, relative_error

A, B, C, D = PROBLEM = tlse.gallery.spline(40, points=500)
X = tlse.solve(*PROBLEM).x


@pytest.fixture
def folder(tmp_path):
    for i, rows in enumerate(np.array_split(np.arange(len(B)), 11)):
        write(tmp_path / f"A_{i}.npz", A[rows])
        write(tmp_path / f"b_{i}.npy", B[rows])
    write(tmp_path / "C.mtx", C)
    return tmp_path


@pytest.fixture(scope="module")
def cluster():
    with local_cluster(2) as started:
        yield started


@pytest.fixture
def client(cluster):
    with Client(cluster) as connected:
        connected.wait_for_workers(2)
        yield connected


@pytest.mark.parametrize(
    ("matrix", "side"),
    [
        (chunked(A, 7), dask.array.from_array(B, 1234)),
        (chunked(A, 3), dask.array.from_array(B, -1)),
        (chunked(A, 1), B.tolist()),
        (
            chunked(A, 3).map_blocks(scipy.sparse.coo_matrix, meta=scipy.sparse.coo_matrix((0, 0))),
            B,
        ),
        (
            dask.array.from_array(A.toarray(), ((9000, 0, 11_000), 150)),
            dask.array.from_array(B, 999),
        ),
        (A, dask.array.from_array(B, 999)),
    ],
    ids=range(6),
)
def test_any_chunks(matrix, side):
    assert relative_error(tlse.solve(matrix, side, C, D).x, X) < 1e-12


@pytest.mark.parametrize("preconditioner", ["auto", "jacobi"])
def test_chunks_that_are_fields_of_packed_records(preconditioner):
    rng = np.random.default_rng(0)
    records = np.zeros(40_000, [("id", "i4"), ("x", "f8", 2), ("y", "f8")])
    records["id"], records["x"] = np.arange(40_000), rng.integers(1, 100, (40_000, 2))
    records["y"] = records["x"] @ [1, 2] + rng.standard_normal(40_000)
    lazy = dask.array.from_array(records, chunks=20_000)
    found = tlse.solve(lazy["x"], lazy["y"], std_A=0, preconditioner=preconditioner)
    assert relative_error(found.x, np.linalg.lstsq(records["x"], records["y"])[0]) < 1e-12


def test_unknown_chunk_sizes():
    A, b, C, d = problems.P()
    lazy = dask.array.from_array(np.vstack([A, -A]), (5, 3))
    kept = lazy[lazy.sum(axis=1) > 0]
    assert tlse.solve(kept, b, C, d).x == pytest.approx(problems.P_X)
    assert np.isnan(kept.shape[0])


def test_a_solve_takes_a_handful_of_passes_and_the_residual_none():
    passes = []
    with Callback(start=passes.append):
        solution = tlse.solve(chunked(A, 5), dask.array.from_array(B, 4000), C, D)
        residual = solution.residual
    assert len(passes) <= 7
    assert isinstance(residual, dask.array.Array)
    assert residual.compute() == pytest.approx(A @ X - B, abs=1e-12)


def test_the_order_of_sums_is_fixed():
    with dask.config.set(scheduler="synchronous"):
        serial = tlse.solve(chunked(A, 9), B, C, D).x
    assert np.array_equal(tlse.solve(chunked(A, 9), B, C, D).x, serial)


def test_an_ill_conditioned_problem_is_reduced_by_qr():
    A, b, C, d = problem = problems.planted(np.geomspace(1, 1e-9, 10))
    solution = tlse.solve(chunked(A), b, C, d)
    assert solution.report.preconditioner == "qr"
    assert relative_error(solution.x, tlse.solve(*problem).x) < 1e-5


def largest_array(value):
    if isinstance(value, tuple | list):
        return max(map(largest_array, value), default=0)
    return max(getattr(value, "shape", ()), default=0)


@pytest.mark.parametrize("model", ["plain", "separable", "entrywise"])
@pytest.mark.slow(keep=1)
def test_everything_on_a_cluster_with_no_long_vector_on_the_client(client, monkeypatch, model):
    w = np.linspace(1, 2, len(B))
    sizes = {"separable": {"weights": w}, "entrywise": {"std_A": abs(A), "std_b": w}}.get(model, {})
    lazy = {
        k: chunked(v, 3) if v.ndim > 1 else dask.array.from_array(v, 7000) for k, v in sizes.items()
    }
    real, lengths = DaskRows.sum, []

    def watched(self, function, *arguments):
        result = real(self, function, *arguments)
        lengths.append(largest_array((result, arguments)))
        return result

    monkeypatch.setattr(DaskRows, "sum", watched)
    solution = tlse.solve(
        *dask.persist(chunked(A, 4), dask.array.from_array(B, 5000)), C, D, **lazy
    )
    local = tlse.solve(*PROBLEM, **sizes)
    assert relative_error(solution.x, local.x) < 1e-9
    assert tlse.standard_errors(solution) == pytest.approx(tlse.standard_errors(local), rel=1e-4)
    if model == "plain":
        assert solution.sigma_bar == pytest.approx(local.sigma_bar, rel=2e-2)
        for function in (tlse.condition, tlse.condition_bound):
            for kind in KINDS:
                found, truth = function(solution, kind), function(local, kind, exact=True).value
                assert found.lower <= truth * (1 + 1e-9)
                assert found.value >= (0.98 if kind == "normwise" else 0.5) * truth
    assert max(lengths) <= len(X) + 1  # a row of [A b]


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_a_worker_may_die_in_mid_solve(client, folder):
    lazy = dask.persist(*tlse.open_blocks(folder))
    undisturbed, victims = tlse.solve(*lazy, C, D).x, [*client.run(os.getpid).values()][:1]

    def end_one(progress):
        if progress.stage == "certify" and victims:
            os.kill(victims.pop(), signal.SIGKILL)

    assert np.array_equal(tlse.solve(*lazy, C, D, callback=end_one).x, undisturbed)
    assert not victims


def test_blocks_share_no_task_that_would_draw_them_to_one_worker(folder):
    chunks = tlse.open_blocks(folder)[0].to_delayed(optimize_graph=False).ravel()
    needed = [set(cull(dict(chunk.dask), [chunk.key])[0]) for chunk in chunks]
    assert len(set.union(*needed)) == sum(map(len, needed))


def test_our_cluster_listens_on_loopback_only(client):
    processes = [psutil.Process(), *map(psutil.Process, client.run(os.getpid).values())]
    listening = [c.laddr.ip for p in processes for c in p.net_connections() if c.status == "LISTEN"]
    assert set(listening) == {"127.0.0.1"}


@pytest.mark.slow
def test_the_command_line(cluster, tmp_path, capsys):
    A, b, C, _ = tlse.gallery.spline(2, points=10)
    for i, rows in enumerate((slice(12), slice(12, None))):
        write(tmp_path / f"A_{i}.npz", A[rows])
        write(tmp_path / f"b_{i}.npy", b[rows])
    write(tmp_path / "C.mtx", C)
    command = ["solve", str(tmp_path)]
    assert main([*command, "--scheduler", cluster.scheduler_address, "--json"]) == 0
    assert relative_error(json.loads(capsys.readouterr().out)["x"], tlse.solve(A, b, C).x) < 1e-9
    assert main([*command, "--plot", str(tmp_path / "x.png")]) == 0
    assert "20 equations, 8 unknowns, 3 constraints" in capsys.readouterr().out
    assert main([*command, "-o", str(tmp_path / "b_1.npy")]) == 2
    assert "would overwrite" in capsys.readouterr().err


def test_a_scheduler_that_does_not_answer(folder, capsys, monkeypatch):
    monkeypatch.setattr(loading, "CONNECTION_SECONDS", 0.3)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        assert (
            main(["solve", str(folder), "--scheduler", f"127.0.0.1:{closed.getsockname()[1]}"]) == 2
        )
    assert "can't reach a scheduler" in capsys.readouterr().err


FAULTS = {
    "missing": lambda path: path.unlink(),
    "truncated": lambda path: path.write_bytes(path.read_bytes()[:500]),
    "too few rows": lambda path: write(path, A[:5]),
    "too few columns": lambda path: write(path, tlse.read(path)[:, :5]),
    "NaN": lambda path: scipy.sparse.save_npz(path, np.nan * tlse.read(path)),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_bad_file_is_named(client, folder, fault):
    FAULTS[fault](folder / "A_4.npz")
    with pytest.raises(tlse.InputError, match="A_4"):
        tlse.solve(*tlse.open_blocks(folder), C, D)


def test_a_bad_chunk_is_named():
    spoilt = A.copy()
    spoilt.data[-1] = np.nan
    with pytest.raises(tlse.InputError, match=r"block 3 \(rows 15000 to 19999\) of A holds a NaN"):
        tlse.solve(chunked(spoilt, 4), B)
    with pytest.raises(tlse.InputError, match=r"block 0 .* of b holds a NaN"):
        tlse.solve(chunked(A, 1), dask.array.full(len(B), np.nan))
    lying = dask.array.from_delayed(dask.delayed(np.ones)((3, 2)), (4, 2), float)
    with pytest.raises(tlse.InputError, match=r"block 0 .* should have 4 rows"):
        tlse.solve(lying, np.ones(4))


def test_a_bad_chunk_is_not_hidden_by_alignment(tmp_path):
    def lazy(*declared):
        parts = [dask.array.from_delayed(dask.delayed(v), (q,), float) for v, q in declared]
        return dask.array.concatenate(parts)

    ones = dask.array.ones((4, 1), chunks=2)
    with pytest.raises(tlse.InputError, match=r"rows 0 to 2 has shape \(4,\)"):
        tlse.solve(ones, lazy((np.ones(4), 3), (np.ones(1), 1)))
    with pytest.raises(tlse.InputError, match=r"rows 2 to 3 has shape \(1,\)"):
        tlse.solve(ones, np.ones(4), weights=lazy((np.ones(2), 2), (np.ones(1), 2)))
    with pytest.raises(tlse.InputError, match="masked"):
        tlse.solve(ones, dask.array.ma.masked_equal(dask.array.arange(4, chunks=1), 2))
    with pytest.raises(tlse.InputError, match=r"missing.*absent"):
        tlse.solve(ones, lazy((dask.delayed(np.load)(tmp_path / "absent.npy"), 4)))


def test_without_the_extra(folder):
    program = """
import sys
sys.modules["dask"] = sys.modules["distributed"] = None
import tlse_sparse as tlse
tlse.standard_errors(tlse.solve(*tlse.gallery.grid(8)))
tlse.open_blocks(sys.argv[1])
"""
    result = subprocess.run([sys.executable, "-c", program, folder], capture_output=True, text=True)
    assert result.stderr.endswith("pip install 'tlse-sparse[dask]'\n")
