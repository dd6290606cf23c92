"""One case in a process of its own, so that its peak memory is its own."""

import multiprocessing
import re
import resource
import sys
import time
import traceback
from contextlib import contextmanager
from pathlib import Path

from numpy.linalg import norm

from tests.reference import relative_error

from .accuracy import optimality_error
from .cases import FAMILIES, UNSEEN
from .tasks import TASKS, build

MEMORY_CAP = 10 * 10**9  # bytes of address space
TIMEOUT = 900  # seconds for one step of a case


def peak_memory():
    if sys.platform != "linux":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    # Linux carries ru_maxrss over from the parent process, but not VmHWM.
    return 1024 * int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])


class Measurement:
    """The steps of a case: `prepare` and `run` for each round, then `finish`."""

    def __init__(self, case, data):
        self.case, self.start, self.peak, self.times = case, peak_memory(), None, []
        self.problem, self.expected = build(case, data)

    def prepare(self):
        self.call = self.result = None  # free the last round before the next is built
        self.call = TASKS[self.case.task](self.case, self.problem)

    def run(self):
        began = time.perf_counter()
        self.result = self.call()
        self.times.append(time.perf_counter() - began)
        self.peak = self.peak or peak_memory()

    def finish(self):
        self.call = None  # its files go with it, before the process is ended
        figures = self.result | {"seconds": min(self.times), "peak": self.peak, "start": self.start}
        figures["seconds"] /= figures.pop("repeats", 1)
        if (x := figures.pop("x", None)) is not None:
            (A, b), exact_A = self.problem[:2], self.case.workload in FAMILIES | UNSEEN
            figures["sigma"] = float(norm(A @ x - b) / (1 + (not exact_A) * x @ x) ** 0.5)
            if "x" in self.expected:
                figures["error"] = float(relative_error(x, self.expected["x"]))
            else:
                figures["error"] = optimality_error(self.problem, x, exact_A=exact_A)
        return figures | {"n": self.problem[0].shape[-1]}


def _serve(connection, case, data):
    if sys.platform == "linux":
        hard = resource.getrlimit(resource.RLIMIT_AS)[1]
        cap = MEMORY_CAP if hard == resource.RLIM_INFINITY else min(MEMORY_CAP, hard)
        resource.setrlimit(resource.RLIMIT_AS, (cap, hard))
    try:
        measurement = Measurement(case, data)
        while True:
            connection.send(getattr(measurement, connection.recv())())
    except Exception:
        connection.send(RuntimeError(traceback.format_exc()))


@contextmanager
def measure(case, data, *, isolated):
    """Yield a function that performs the named step of the case's `Measurement`."""
    if not isolated:
        measurement = Measurement(case, data)
        yield lambda name: getattr(measurement, name)()
        return
    context = multiprocessing.get_context("spawn")
    connection, far_end = context.Pipe()
    process = context.Process(target=_serve, args=(far_end, case, data))
    process.start()
    far_end.close()  # so that a crash reads as the end of the pipe

    def step(name):
        connection.send(name)
        if not connection.poll(TIMEOUT):
            raise TimeoutError(f"{case} spent more than {TIMEOUT} s in {name}")
        if isinstance(reply := connection.recv(), Exception):
            raise reply
        return reply

    try:
        yield step
    finally:
        process.kill()
        process.join()
        connection.close()
