"""The machine's cores and memory."""

import os
import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue
from typing import Any, Generic, TypeVar

import numpy as np

T = TypeVar("T")


def thread_count() -> int:
    """TLSE_NUM_THREADS, else OMP_NUM_THREADS, else the usable cores up to 8."""
    for name in ("TLSE_NUM_THREADS", "OMP_NUM_THREADS"):
        value = os.environ.get(name, "").strip()
        if value.isdecimal() and int(value) > 0:
            return int(value)
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count()
    return min(cores or 1, 8)  # sparse products saturate memory before they use more


class Task(Generic[T]):
    """Work begun on a thread of its own. Unlike a long C call, a wait for it obeys Ctrl-C.

    A `Future` would keep an error whose traceback keeps the future, and all the arrays with it.
    """

    def __init__(self, work: Callable[[], T], *, threaded: bool = True) -> None:
        self._outcome: SimpleQueue[T | Exception] = SimpleQueue()
        if threaded:
            with suppress(RuntimeError):  # no room for another thread
                threading.Thread(target=self._run, args=[work], name="tlse-sparse").start()
                return
        self._outcome.put(work())

    def _run(self, work: Callable[[], T]) -> None:
        try:
            self._outcome.put(work())
        except Exception as error:
            self._outcome.put(error)
            del self  # the error's traceback keeps this frame, and nobody may come for it

    def result(self) -> T:
        """Wait, then hand over the value or raise the error. Call it once."""
        outcome = self._outcome.get()
        try:
            if isinstance(outcome, Exception):
                raise outcome
            return outcome
        finally:
            del outcome


def parallel_map(function: Callable[[Any], T], items: Sequence[Any]) -> list[T]:
    """`function` of each item, in order, on as many threads as are allowed."""
    workers = min(len(items), thread_count()) if len(items) > 1 else 1
    if workers == 1:
        return [function(item) for item in items]

    def share(worker: int) -> Callable[[], list[T]]:
        first, last = (len(items) * w // workers for w in (worker, worker + 1))
        return lambda: [function(item) for item in items[first:last]]

    others = [Task(share(worker)) for worker in range(1, workers)]
    return share(0)() + [result for other in others for result in other.result()]


def memory_limit() -> float:
    """The bytes that this process may use: physical memory, or a lower limit set on it."""
    if sys.platform == "win32":
        return 8e9  # a guess, for want of sysconf
    import resource

    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    with suppress(OSError, ValueError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return float(min(limit for limit in limits if limit > 0))


def warm_allocator() -> None:
    """Free one large block. glibc then reuses smaller ones, and a product meets no page faults."""
    np.empty(31 * 2**20, dtype=np.uint8)


def fits(size: float) -> bool:
    """Whether `size` more bytes leave room for everything else."""
    return size < 1e8 or size < 0.6 * memory_limit()
