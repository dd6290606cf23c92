"""The Dask path on a local cluster. Run ``python -m benchmarks.cluster``; it rewrites docs/dask.md.

It writes 1.5 GB of row blocks to a temporary folder.
"""

import importlib
import logging
import multiprocessing
import os
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import dask
import dask.array
import numpy as np
import scipy.sparse
from distributed import Client, LocalCluster, wait

import tlse_sparse as tlse
from tlse_sparse._rows.remote import DaskRows
from tlse_sparse._rows.rows import normal_product

from .accuracy import optimality_error
from .report import fill, table
from .worker import peak_memory

PIECES, POINTS, BLOCKS = 5000, 50, 100  # a block has a million entries, and spans all unknowns
LOOPBACK = "127.0.0.1"


def local_cluster(workers):
    """Worker processes of one thread each. Every port is on loopback, the status pages' too."""
    pages = {"dashboard_address": f"{LOOPBACK}:0", "worker_dashboard_address": f"{LOOPBACK}:0"}
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host=LOOPBACK,
        scheduler_port=0,
        scheduler_kwargs={"dashboard": False},
        silence_logs=logging.CRITICAL,
        **pages,
    )


def write_blocks(folder, count, points=POINTS):
    folder.mkdir()
    for i in range(count):
        A, b, _, _ = tlse.gallery.spline(PIECES, points=points, rng=i)
        scipy.sparse.save_npz(folder / f"A_{i}.npz", A, compressed=False)
        np.save(folder / f"b_{i}.npy", b)
    return folder


def constraints():
    return tlse.gallery.spline(PIECES, points=1)[2:]


def timed(function, rounds=1):
    times = []
    for _ in range(rounds):
        began, result = time.perf_counter(), function()
        times.append(time.perf_counter() - began)
    return min(times), result


def _import():
    for name in ("tlse_sparse", "tlse_sparse._rows.remote"):
        importlib.import_module(name)


def _warm(client):
    """Import what the tasks need, so that the interpreter's own memory can be told apart."""
    client.run(_import)
    return client.run(peak_memory)


def _received(dask_worker):
    return sum(transfer["total"] for transfer in dask_worker.transfer_incoming_log)


def streamed(folder):
    """A solve from disk by two workers. Run it in a new process, whose peak is the client's."""
    passes, real = [], DaskRows._tasks
    DaskRows._tasks = lambda self, call: (passes.append(call), real(self, call))[1]
    with local_cluster(2) as cluster, Client(cluster) as client:
        idle, own, problem = (
            _warm(client),
            peak_memory(),
            (*tlse.open_blocks(folder), *constraints()),
        )
        seconds, solution = timed(lambda: tlse.solve(*problem))
        figures = {
            "seconds": seconds,
            "passes": len(passes),
            "moved": sum(client.run(_received).values()),
        }
        assert solution.report.gradient_residual < 1e-12
        for name, function in (("normwise", tlse.condition), ("errors", tlse.standard_errors)):
            passes.clear()
            figures[name] = (timed(lambda function=function: function(solution))[0], len(passes))
        grown = max(peak - idle[name] for name, peak in client.run(peak_memory).items())
    size = sum(path.stat().st_size for path in folder.iterdir())
    return figures | {
        "worker": grown,
        "client": peak_memory() - own,
        "bytes": size,
        "blocks": problem[0].numblocks[0],
    }


def in_memory(folder):
    """The best of three solves: on one thread without Dask, then by one worker and by two."""
    os.environ["TLSE_NUM_THREADS"] = "1"
    A, b = tlse.open_blocks(folder)
    problem = (
        scipy.sparse.vstack(dask.compute(*A.to_delayed().ravel())),
        b.compute(),
        *constraints(),
    )
    seconds, solution = timed(lambda: tlse.solve(*problem), 3)
    times, x = [seconds], solution.x
    assert optimality_error(problem, x) < 1e-11
    for workers in (1, 2):
        with local_cluster(workers) as cluster, Client(cluster):
            held = dask.persist(A, b)
            wait(held)
            seconds, solution = timed(lambda held=held: tlse.solve(*held, *problem[2:]), 3)
            assert np.linalg.norm(solution.x - x) < 1e-9 * np.linalg.norm(x)
            times.append(seconds)
    return times


def overhead():
    """The scheduler's time for one block, from passes over blocks of one row."""
    with local_cluster(2) as cluster, Client(cluster):
        held = dask.persist(dask.array.ones((500, 1), chunks=1), dask.array.ones(500, chunks=1))
        rows = tlse.solve(*held)._minimum.problem.rows
        return timed(lambda: rows.sum(normal_product, np.ones((1, 1))), 3)[0] / 500


def isolated(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def scaling(count):
    """`in_memory` for 100 million entries. The settings take turns, since speeds drift."""
    with tempfile.TemporaryDirectory() as root:
        folder = write_blocks(Path(root, "large"), count, 4992 // count)
        return np.min([isolated(in_memory, folder) for _ in range(3)], axis=0)


def main():
    with tempfile.TemporaryDirectory() as root:
        runs = [
            isolated(streamed, write_blocks(Path(root, str(k)), k)) for k in (BLOCKS // 10, BLOCKS)
        ]
    held = {count: scaling(count) for count in (16, 4)}

    small, each = runs[0], isolated(overhead)
    blocks_of_small = BLOCKS // 10
    rate = small["bytes"] / 2 / (small["seconds"] / small["passes"] - blocks_of_small * each)

    def model(size, blocks, workers):
        return small["passes"] * (size / workers / rate + blocks * each)

    def row(name, form):
        return [name, *(form(run) for run in runs)]

    streaming = [
        row("on disk, MB", lambda r: f"{r['bytes'] / 1e6:,.0f}"),
        row("solve, s", lambda r: f"{r['seconds']:.1f}"),
        row("the same by the model", lambda r: f"{model(r['bytes'], r['blocks'], 2):.1f}"),
        row("its passes", lambda r: r["passes"]),
        row("moved between workers, MB a pass", lambda r: f"{r['moved'] / r['passes'] / 1e6:.0f}"),
        row("normwise number, s (passes)", lambda r: "{:.1f} ({})".format(*r["normwise"])),
        row("all standard errors, s (passes)", lambda r: "{:.1f} ({})".format(*r["errors"])),
        row("peak growth of a worker, MB", lambda r: f"{r['worker'] / 1e6:.0f}"),
        row("the same, as a share of the data", lambda r: f"{r['worker'] / r['bytes']:.2f}"),
        row("peak growth of the client and scheduler, MB", lambda r: f"{r['client'] / 1e6:.0f}"),
    ]
    workers = [
        [count, *(f"{t:.2f}" for t in (alone, one, two, one / alone, one / two))]
        for count, (alone, one, two) in held.items()
    ]
    headings = ["blocks", "no Dask, s", "one worker, s", "two workers, s"]
    headings += ["one / no Dask", "one / two"]  # which should be below 1.5, and above it
    size = 100 * runs[1]["bytes"]
    projection = [
        ["a worker's rate, measured", f"{rate / 1e6:.0f} MB/s"],
        ["the scheduler's time for a block, measured", f"{1e3 * each:.1f} ms"],
        ["read in a pass", f"{size / 1e9:.0f} GB"],
        *(
            [f"solve, in {count:,} blocks", f"{model(size, count, 100):.0f} s"]
            for count in (1000, 10_000)
        ),
    ]
    blocks = {
        "projection": table(["quantity", "value"], projection),
        "streaming": table(["", "10 million entries", "100 million entries"], streaming),
        "scaling": table(headings, workers),
    }
    print(*blocks.values(), sep="\n\n")
    page = Path(__file__).parents[1] / "docs" / "dask.md"
    page.write_text(fill(page.read_text("utf-8"), blocks), "utf-8")


if __name__ == "__main__":
    main()
