"""Ceilings on products, memory and threads."""

import subprocess
import sys
import threading

import numpy as np
import pytest
import scipy.sparse

import tlse_sparse as tlse
from benchmarks.accuracy import optimality_error
from tlse_sparse._base.machine import Task

from ..inputs import Counted
from ..reference import relative_error

SIZE = r"\d ?[GTP]i?B"

DENSE_ROWS = """
import re, resource, sys
resource.setrlimit(resource.RLIMIT_AS, (6 * 10**9, 6 * 10**9))
import numpy as np, scipy.sparse, tlse_sparse as tlse
A, b, C, d = tlse.gallery.grid(130)
A, b = scipy.sparse.vstack([A, 0.5 * C[[-1]]]), np.append(b, 0.5 * d[-1])
solution = tlse.solve(A, b, C, d, preconditioner=sys.argv[1])
peak = re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]
print(solution.report.preconditioner, peak)
"""


def tall_identity(n):
    return scipy.sparse.eye_array(n + 1, n), np.append(np.ones(n), 0)


@pytest.mark.parametrize(
    ("workload", "size", "products"),
    [
        ("spline", 2000, 60),
        ("grid", 100, 60),
        ("cube", 25, 800),
        ("scatter", 10_000, 120),
        ("blur", 2**14, 70),
    ],
)
def test_products_of_the_workloads(workload, size, products):
    problem = getattr(tlse.gallery, workload)(size)
    solution = tlse.solve(*problem)
    assert optimality_error(problem, solution.x) < 1e-11
    assert solution.report.products <= products
    assert tlse.condition(solution, exact=False).solves <= 100


def test_the_report_counts_every_product():
    A, b, C, d = tlse.gallery.blur(2**13)
    counted = Counted(A)
    assert tlse.solve(counted, b, C, d).report.products == counted.products


def test_auto_does_not_factor_what_would_fill():
    assert tlse.solve(*tlse.gallery.scatter(10_000)).report.preconditioner == "jacobi"


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory from /proc")
@pytest.mark.parametrize("preconditioner", ["cholesky", "qr"])
def test_dense_rows_do_not_fill_the_factor(preconditioner):
    command = [sys.executable, "-c", DENSE_ROWS, preconditioner]
    result = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert result.returncode == 0, result.stderr
    used, kilobytes = result.stdout.split()
    assert used == preconditioner
    assert int(kilobytes) < 400_000  # a full triangle would take 1.1 GB


def test_the_dense_method_refuses_what_cannot_fit():
    with pytest.raises(tlse.TLSEError, match=SIZE):
        tlse.solve(*tall_identity(10**6), method="qr-svd")


def test_kronecker_refuses_a_product_that_cannot_fit():
    derivative = tlse.Derivative(tlse.solve(*tall_identity(300_000)))
    with pytest.raises(tlse.TLSEError, match=SIZE):
        derivative.kronecker.rmatvec(np.ones(300_000))


def test_one_thread_shares_no_work_and_gives_the_same_answer(monkeypatch):
    problem = tlse.gallery.spline(8000)
    started, run, main = [], Task._run, threading.get_ident()

    def count_and_run(task, work):
        started.append(threading.get_ident() != main)
        run(task, work)

    monkeypatch.setattr(Task, "_run", count_and_run)
    monkeypatch.setenv("TLSE_NUM_THREADS", "1")
    alone = tlse.solve(*problem)
    kappa = tlse.condition(alone).value
    assert len(started) <= 3  # one for each factorization step, so that Ctrl-C works
    monkeypatch.setenv("TLSE_NUM_THREADS", "2")
    before = len(started)
    shared = tlse.solve(*problem)
    assert all(started)
    assert len(started) >= before + shared.report.products / 2  # one for each pass at least
    assert relative_error(shared.x, alone.x) < 1e-12
    assert tlse.condition(shared).value == pytest.approx(kappa, rel=1e-2)
