"""The C libraries under repetition, threads and a shortage of memory."""

import ctypes
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse

import tlse_sparse as tlse

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="reads the memory from /proc")

MEMORY = """
import gc, re, resource, sys
import tlse_sparse as tlse
def used(field):
    gc.collect()
    return 1024 * int(re.search(field + r":\\s*(\\d+)", open("/proc/self/status").read())[1])
"""

# Bytes that malloc has out. Resident memory won't do: it moves by megabytes when nothing leaks.
LEAK = """
import ctypes
from tlse_sparse._linalg.suitesparse.binding import library
class Heap(ctypes.Structure):
    _fields_ = [("counts", ctypes.c_size_t * 10)]
mallinfo2 = ctypes.CDLL(None).mallinfo2
mallinfo2.restype = Heap
problem = tlse.gallery.spline(1000, points=8)
def held_after_solves():
    for preconditioner in ["cholesky", "qr"] * 8:
        tlse.solve(*problem, preconditioner=preconditioner)
    gc.collect()
    counts = mallinfo2().counts
    return counts[4] + counts[7]  # in mapped blocks, and in the heap
warm = held_after_solves()
later = held_after_solves()
library().cholmod_l_free = lambda *_: None  # a leak on purpose, of index vectors only
print(later - warm, held_after_solves() - later)
"""

SHORTAGE = """
problem = tlse.gallery.cube(28)
tlse.solve(*tlse.gallery.grid(20), preconditioner=sys.argv[1])
for spare in (1, 5, 15, 30, 60, 2000):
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
    if not hasattr(ctypes.CDLL(None), "mallinfo2"):
        pytest.skip("counts the heap with glibc 2.33 or later")
    growth, growth_with_a_leak = map(int, run(LEAK))
    assert growth < 100_000 < growth_with_a_leak


@linux_only
@pytest.mark.parametrize("preconditioner", ["cholesky", "qr"])
def test_a_shortage_of_memory_is_an_exception_and_prints_nothing(preconditioner):
    outcomes = run(SHORTAGE, preconditioner)
    assert len(outcomes) == 6
    assert set(outcomes) == {"refused", "True"}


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


@pytest.mark.parametrize("form", [np.array, scipy.sparse.csr_array])
@pytest.mark.parametrize(("s", "c"), [(1e30, 1e-300), (1, 5e-324), (1e-30, 1e280), (1, 1e-310)])
def test_a_constraint_beyond_the_range_of_doubles_is_refused(s, c, form):
    A = np.random.default_rng(0).standard_normal((30, 5))
    with pytest.raises(tlse.InputError, match="rescale its row"):
        tlse.solve(form(s * A[:, :4]), s * A @ [1, 2, 3, 4, 0.01], [[c, -c, 0, 0]], [0.0])
