"""What a process shares among its threads: cores, locks and warning filters."""

import _thread
import contextvars
import functools
import importlib
import math
import os
import re
import sys
import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from queue import Empty, SimpleQueue
from typing import Any, Generic, TypeVar

from . import cgroups

T = TypeVar("T")

_MOST_THREADS = 8  # sparse products saturate memory before they use more
_WAKE_SECONDS = 0.1  # on Windows, Ctrl-C is seen only between waits
_LATE_IMPORTS = ("pyamg", "scipy.interpolate", "scipy.optimize")  # slow ones, made on demand


def thread_count() -> int:
    """TLSE_NUM_THREADS, else OMP_NUM_THREADS, else the usable cores up to 8."""
    for name in ("TLSE_NUM_THREADS", "OMP_NUM_THREADS"):
        value = os.environ.get(name, "").strip()
        if value.isdecimal() and int(value) > 0:
            return int(value)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _cpu_quota(), _MOST_THREADS)


@functools.cache  # it takes a dozen files, and is asked for at every product
def _cpu_quota() -> int:
    """A container's share of the cores does not show in the affinity mask."""
    return math.ceil(min(cgroups.cpu_limits(), default=_MOST_THREADS)) or 1


class Task(Generic[T]):
    """Work begun on a thread of its own. Unlike a long C call, a wait for it obeys Ctrl-C.

    The work runs in a copy of the caller's context, and so under the caller's `np.errstate`.
    A `Future` would keep an error whose traceback keeps the future, and all the arrays with it.
    """

    def __init__(
        self, work: Callable[[], T], *, threaded: bool = True, brief: bool = False
    ) -> None:
        """Nothing waits for a `brief` task at exit, or for it to start, which can take 1 ms."""
        self._outcome: SimpleQueue[T | BaseException] = SimpleQueue()
        if threaded:
            with suppress(RuntimeError):  # no room for another thread
                run = contextvars.copy_context().run
                if brief:
                    _thread.start_new_thread(run, (self._run, work))
                else:
                    threading.Thread(target=run, args=[self._run, work], name="tlse-sparse").start()
                return
        self._outcome.put(work())

    def _run(self, work: Callable[[], T]) -> None:
        try:
            self._outcome.put(work())
        except BaseException as error:
            self._outcome.put(error)
            del self  # the error's traceback keeps this frame, and nobody may come for it

    def result(self) -> T:
        """Wait, then hand over the value or raise the error. Call it once."""
        while True:
            with suppress(Empty):
                outcome = self._outcome.get(timeout=_WAKE_SECONDS)
                break
        try:
            if isinstance(outcome, BaseException):
                raise outcome
            return outcome
        finally:
            del outcome


def parallel_map(function: Callable[[Any], T], items: Sequence[Any]) -> list[T]:
    """`function` of each item, in order, on as many threads as are allowed."""
    workers = min(len(items), thread_count()) if len(items) > 1 else 1
    if workers <= 1:
        return [function(item) for item in items]

    # Each takes the next item when it is free, since cores may differ in speed.
    waiting, results = deque(enumerate(items)), {}

    def work() -> None:
        try:
            while (taken := _next_of(waiting)) is not None:
                results[taken[0]] = function(taken[1])
        finally:  # after a failure, the others take no more
            waiting.clear()

    others: list[Task[None]] = []
    try:
        for _ in range(1, workers):  # a task that gets no thread runs on this one, and may raise
            others.append(Task(work, brief=True))
        work()
        while others:
            others.pop(0).result()
    except Exception:  # no thread may keep the arrays after a failure. Ctrl-C waits for none
        waiting.clear()
        for other in others:
            with suppress(Exception):
                other.result()
        raise
    finally:
        waiting.clear()
    return [results[place] for place in range(len(items))]


def _next_of(waiting: deque[T]) -> T | None:
    with suppress(IndexError):
        return waiting.popleft()
    return None


def after_fork(renew: Callable[[], None]) -> Callable[[], None]:
    """Have a forked child call `renew` first. It inherits every lock, but only one thread."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=renew)
    return renew


def _finish_imports() -> None:
    """Wait for another thread's import. A child would wait for it forever."""
    for name in _LATE_IMPORTS:
        if sys.modules.get(name):
            importlib.import_module(name)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_finish_imports)


class _InThread:
    """Stands for a filter's regular expression, and matches only in the thread that made it."""

    def __init__(self, pattern: str) -> None:
        self.pattern = pattern
        self.thread: int | None = threading.get_ident()

    def match(self, message: str) -> bool:
        return self.thread == threading.get_ident() and bool(re.match(self.pattern, message))


@contextmanager
def ignoring_warning(pattern: str) -> Iterator[None]:
    """Ignore a library's warning in this thread alone.

    `catch_warnings` swaps the filters of all threads, and two at once leave the wrong ones behind.
    """
    filters: Any = warnings.filters
    matcher = _InThread(pattern)
    filters.insert(0, entry := ("ignore", matcher, Warning, None, 0))
    try:
        yield
    finally:
        matcher.thread = None  # another thread may have copied the list
        with suppress(ValueError):  # or cleared it
            filters.remove(entry)
