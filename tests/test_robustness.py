"""The C libraries under repetition, threads and a shortage of memory."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import tlse_sparse as tlse

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="reads the memory from /proc")

MEMORY = """
import gc, re, resource, sys
import tlse_sparse as tlse
def used(field):
    gc.collect()
    return 1024 * int(re.search(field + r":\\s*(\\d+)", open("/proc/self/status").read())[1])
"""

LEAK = """
problem, sizes = tlse.gallery.spline(1000, points=8), []
for _ in range(4):
    for preconditioner in ["cholesky", "qr"] * 8:
        tlse.solve(*problem, preconditioner=preconditioner)
    sizes.append(used("VmRSS"))
print(sizes[-1] - sizes[1])
"""

SHORTAGE = """
problem = tlse.gallery.cube(28)
tlse.solve(*tlse.gallery.grid(20), preconditioner=sys.argv[1])
for spare in (1, 5, 15, 30, 60):
    resource.setrlimit(resource.RLIMIT_AS, (used("VmSize") + spare * 10**6, resource.RLIM_INFINITY))
    try:
        outcome = tlse.solve(*problem, preconditioner=sys.argv[1]).report.error < 1e-11
    except (MemoryError, tlse.TLSEError):
        outcome = "refused"
    resource.setrlimit(resource.RLIMIT_AS, (resource.RLIM_INFINITY,) * 2)
    print(outcome)
""".replace("resource.RLIM_INFINITY", "resource.getrlimit(resource.RLIMIT_AS)[1]")


def run(program, *arguments):
    command = [sys.executable, "-c", MEMORY + program, *arguments]
    result = subprocess.run(command, capture_output=True, text=True, timeout=200)
    assert (result.returncode, result.stderr) == (0, "")
    return result.stdout.split()


@linux_only
def test_repeated_solves_leak_nothing():
    assert int(run(LEAK)[0]) < 3e6  # one leaked factor in each of 32 solves would take 10 MB


@linux_only
@pytest.mark.parametrize("preconditioner", ["cholesky", "qr"])
def test_a_shortage_of_memory_is_an_exception_and_prints_nothing(preconditioner):
    outcomes = run(SHORTAGE, preconditioner)
    assert len(outcomes) == 5
    assert "refused" in outcomes
    assert set(outcomes) <= {"refused", "True"}


def test_threads_agree_with_serial_solves():
    def work(seed):
        problem = (
            tlse.gallery.cube(10, rng=seed) if seed % 2 else tlse.gallery.spline(200, rng=seed)
        )
        solution = tlse.solve(
            *problem, preconditioner=("cholesky", "qr", "amg")[seed % 3 * (seed % 2)]
        )
        return np.append(solution.x, tlse.condition(solution, exact=False).value)

    with ThreadPoolExecutor(6) as pool:
        together = list(pool.map(work, range(12)))
    for seed, result in enumerate(together):
        assert result == pytest.approx(work(seed), rel=1e-12)
