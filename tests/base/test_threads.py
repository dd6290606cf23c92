"""Threads and forks share a process's state, which the library must leave as it finds it."""

import struct
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.io

import tlse_sparse as tlse
from tlse_sparse._base.machine import Task, ignoring_warning, parallel_map

PATIENCE = 60  # seconds; only a failing test waits so long

# A thread stops inside the function argv[1], with every lock that it holds there.
FORK = f"""
import os, signal, sys, threading
os.environ["TLSE_KERNELS"] = "scipy"  # so that CHOLMOD factors
import numpy as np, tlse_sparse as tlse
from tlse_sparse._linalg.suitesparse import binding

A, b, C, d = tlse.gallery.cube(12)
problem = A, b, C[:-1], d[:-1]  # without the long row, whose pivot is negative
name = "qr" if "QR" in sys.argv[1] else "cholesky"
solve = lambda: tlse.solve(*problem, preconditioner=name).x
expected, parent = solve(), os.getpid()
inside, forked = threading.Event(), threading.Event()
real = getattr(binding.library(), sys.argv[1])

def stop(*arguments):
    if os.getpid() == parent and binding.BLAS_LOCK._is_owned():
        inside.set()
        forked.wait()
    return real(*arguments)

setattr(binding.library(), sys.argv[1], stop)
threading.Thread(target=solve, daemon=True).start()
assert inside.wait({PATIENCE})
if not os.fork():
    signal.alarm({PATIENCE})
    os._exit(not np.allclose(solve(), expected))
os._exit(os.wait()[1] != 0)
"""

# A thread stops in the middle of importing PyAMG, until the fork has begun.
FORK_IN_IMPORT = f"""
import os, signal, sys, threading
import tlse_sparse as tlse

solve = lambda: tlse.solve(*tlse.gallery.grid(12), preconditioner="amg")
inside, forking = threading.Event(), threading.Event()

def stop(event, arguments):
    if event == "import" and arguments[0].startswith("pyamg.") and "pyamg" in sys.modules:
        inside.set()
        forking.wait()

sys.addaudithook(stop)
os.register_at_fork(before=forking.set)
threading.Thread(target=solve, daemon=True).start()
assert inside.wait({PATIENCE})
if not os.fork():
    signal.alarm({PATIENCE})
    solve()
    os._exit(0)
os._exit(os.wait()[1] != 0)
"""

forks = pytest.mark.skipif(sys.platform != "linux", reason="forks")


@forks
@pytest.mark.parametrize("function", ["SuiteSparseQR_C", "cholmod_l_factorize"])
def test_a_child_forked_while_a_thread_factors_can_solve(function):
    subprocess.run([sys.executable, "-c", FORK, function], check=True, timeout=3 * PATIENCE)


@forks
def test_a_child_forked_while_a_thread_imports_can_solve():
    subprocess.run([sys.executable, "-c", FORK_IN_IMPORT], check=True, timeout=3 * PATIENCE)


@pytest.mark.parametrize("here", [True, False], ids=["on the caller's thread", "on another"])
def test_a_parallel_map_that_fails_stops_and_waits(monkeypatch, here):
    monkeypatch.setenv("TLSE_NUM_THREADS", "2")
    caller, both, begun, ended = threading.get_ident(), threading.Barrier(2), [], []

    def work(item):
        begun.append(item)
        if item < 2:
            both.wait(60)
            if (threading.get_ident() == caller) == here:
                raise MemoryError
        time.sleep(0.02)
        ended.append(item)

    with pytest.raises(MemoryError):
        parallel_map(work, range(500))
    assert len(ended) == len(begun) - 1
    assert len(begun) < 500


def test_a_task_inherits_errstate():
    with np.errstate(over="raise", divide="ignore"):
        assert Task(np.geterr).result() == np.geterr()


def test_a_task_hands_over_even_an_exit():
    with pytest.raises(SystemExit):
        Task(sys.exit).result()


@pytest.mark.filterwarnings("default")
@pytest.mark.parametrize("options", [{"do_compression": True}, {"format": "4"}])
def test_reading_from_threads_leaves_the_warning_filters_alone(tmp_path, monkeypatch, options):
    scipy.io.savemat(tmp_path / "A.mat", {"A": np.eye(3)}, **options)
    before, seen = list(warnings.filters), []
    together, loadmat = threading.Barrier(4, timeout=PATIENCE), scipy.io.loadmat

    def watched(*arguments, **keywords):
        together.wait()
        seen.append(list(warnings.filters))
        return loadmat(*arguments, **keywords)

    monkeypatch.setattr(scipy.io, "loadmat", watched)
    with ThreadPoolExecutor(4) as pool:
        assert np.array_equal(list(pool.map(tlse.read, [tmp_path / "A.mat"] * 4)), [np.eye(3)] * 4)
    assert [*seen, warnings.filters] == [before] * 5


def version_4(kind, values, order="<"):
    values = np.array(values, order + "f8")
    return struct.pack(order + "5i", kind, *values.shape, 0, 2) + b"A\0" + values.tobytes("F")


@pytest.mark.parametrize(
    "content",
    [
        version_4(2000, [[1]]),  # VAX
        version_4(4000, [[1]], ">"),  # Cray
        version_4(0, [[1]]) + version_4(3000, [[1]]),
        version_4(2, [[np.nan, 1, 5], [1, 1, 0]]),  # sparse, with no row number
    ],
    ids=range(4),
)
def test_what_scipy_only_warns_of_is_refused_under_any_filter(tmp_path, content, recwarn):
    (tmp_path / "A.mat").write_bytes(content)
    with pytest.raises(tlse.InputError, match="not a sound MATLAB file"):
        tlse.read(tmp_path / "A.mat")
    assert not recwarn


def test_a_warning_is_ignored_in_one_thread_and_for_a_while():
    def warn():
        warnings.warn("Sending large graph", stacklevel=1)

    before = list(warnings.filters)
    with ignoring_warning("Sending"):
        warn()
        with pytest.raises(UserWarning):
            Task(warn).result()
        with pytest.raises(UserWarning):
            warnings.warn("another", stacklevel=1)
        copied = list(warnings.filters)
    assert warnings.filters == before
    warnings.filters[:] = copied  # as another thread's `catch_warnings` may
    with pytest.raises(UserWarning):
        warn()


def test_dask_does_not_warn_of_large_graphs():
    dask, distributed = pytest.importorskip("dask"), pytest.importorskip("distributed")
    from ..inputs import chunked

    A, b, C, d = tlse.gallery.grid(4)
    rows = chunked(A, 2), dask.array.from_array(b)
    local = {"processes": False, "protocol": "tcp", "host": "127.0.0.1"}
    with (
        distributed.Client(n_workers=1, dashboard_address=None, **local),
        dask.config.set({"distributed.admin.large-graph-warning-threshold": 1}),
    ):
        assert np.allclose(tlse.solve(*rows, C, d).x, tlse.solve(A, b, C, d).x)
