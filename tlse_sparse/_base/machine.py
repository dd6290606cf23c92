"""What a process shares among its threads: cores, locks, warning filters and memory."""

import contextvars
import ctypes
import functools
import importlib
import os
import re
import struct
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath
from queue import Empty, SimpleQueue
from typing import Any, Generic, TypeVar

import numpy as np

T = TypeVar("T")

_WAKE_SECONDS = 0.1  # on Windows, Ctrl-C is seen only between waits
_LATE_IMPORTS = ("pyamg", "scipy.interpolate")  # slow ones, which solves and fits make on demand

_PROC = Path("/proc/self")
# For each kind of cgroup file system: its usual place, and the file that holds a memory limit.
_CGROUPS = {
    "cgroup": ("/sys/fs/cgroup/memory", "memory.limit_in_bytes"),
    "cgroup2": ("/sys/fs/cgroup", "memory.max"),
}

# The fields that we read from two structures of 64-bit Windows.
_MEMORY_STATUS = struct.Struct("=I4xQ48x")  # MEMORYSTATUSEX: its size, the physical memory
_JOB_LIMITS = struct.Struct("=16xI92xQQ16x")  # flags, the limit of a process, that of the job
_JOB_EXTENDED_LIMITS = 9  # the request for that structure
_JOB_FLAGS = (0x100, 0x200)  # say whether each of its two limits is set

_MEMORY_IF_UNKNOWN = 8e9  # a small laptop's


def thread_count() -> int:
    """TLSE_NUM_THREADS, else OMP_NUM_THREADS, else the usable cores up to 8."""
    for name in ("TLSE_NUM_THREADS", "OMP_NUM_THREADS"):
        value = os.environ.get(name, "").strip()
        if value.isdecimal() and int(value) > 0:
            return int(value)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, 8)  # sparse products saturate memory before they use more


class Task(Generic[T]):
    """Work begun on a thread of its own. Unlike a long C call, a wait for it obeys Ctrl-C.

    The work runs in a copy of the caller's context, and so under the caller's `np.errstate`.
    A `Future` would keep an error whose traceback keeps the future, and all the arrays with it.
    """

    def __init__(self, work: Callable[[], T], *, threaded: bool = True) -> None:
        self._outcome: SimpleQueue[T | BaseException] = SimpleQueue()
        if threaded:
            with suppress(RuntimeError):  # no room for another thread
                run = contextvars.copy_context().run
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
    if workers == 1:
        return [function(item) for item in items]

    def share(worker: int) -> Callable[[], list[T]]:
        first, last = (len(items) * w // workers for w in (worker, worker + 1))
        return lambda: [function(item) for item in items[first:last]]

    others = [Task(share(worker)) for worker in range(1, workers)]
    return share(0)() + [result for other in others for result in other.result()]


def after_fork(renew: Callable[[], None]) -> Callable[[], None]:
    """Have a forked child call `renew` first. It inherits every lock, but only one thread."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=renew)
    return renew


def _renew_property_locks() -> None:
    """All instances share a `cached_property`'s lock, and some hold it while they factor."""
    package = __name__.partition(".")[0]
    modules = [module for name, module in sys.modules.items() if name.startswith(f"{package}.")]
    classes = [item for m in modules for item in vars(m).values() if isinstance(item, type)]
    for member in (member for class_ in classes for member in vars(class_).values()):
        if isinstance(member, functools.cached_property):
            vars(member)["lock"] = threading.RLock()


def _finish_imports() -> None:
    """Wait for another thread's import. A child would wait for it forever."""
    for name in _LATE_IMPORTS:
        if sys.modules.get(name):
            importlib.import_module(name)


if sys.version_info < (3, 12):  # later ones have no such lock
    after_fork(_renew_property_locks)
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


def memory_limit() -> float:
    """The bytes that this process may use: physical memory, or a lower limit set on it."""
    return float(min((limit for limit in _limits() if limit > 0), default=_MEMORY_IF_UNKNOWN))


def _limits() -> Iterator[int]:
    if sys.platform == "win32":
        yield from _windows_limits(ctypes.windll.kernel32)
    else:
        import resource

        yield os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
        yield resource.getrlimit(resource.RLIMIT_AS)[0]
        if sys.platform == "linux":
            yield resource.getrlimit(resource.RLIMIT_DATA)[0]  # elsewhere it leaves mmap alone
            yield from _cgroup_limits()


def _windows_limits(kernel: Any) -> Iterator[int]:
    """Physical memory, and the limits of the process's job object, as in a container."""
    status = ctypes.create_string_buffer(_MEMORY_STATUS.pack(_MEMORY_STATUS.size, 0))
    if kernel.GlobalMemoryStatusEx(status):
        yield _MEMORY_STATUS.unpack_from(status)[1]
    job = ctypes.create_string_buffer(_JOB_LIMITS.size)
    if kernel.QueryInformationJobObject(None, _JOB_EXTENDED_LIMITS, job, len(job), None):
        flags, *limits = _JOB_LIMITS.unpack_from(job)
        yield from (limit for flag, limit in zip(_JOB_FLAGS, limits, strict=True) if flags & flag)


def _text(path: Path) -> str:
    """Nothing if the system has no such file, or hides it."""
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""


def _cgroup_limits() -> list[int]:
    """Read each time, since a running process can be moved or given a new limit."""
    values = [_text(path).strip() for path in _cgroup_files(_text(_PROC / "cgroup"))]
    return [int(value) for value in values if value.isdecimal()]  # "max" is no limit


@functools.lru_cache(maxsize=1)
def _cgroup_files(membership: str) -> list[Path]:
    """The limit files of the process's own groups and of their ancestors."""
    groups = dict.fromkeys(_CGROUPS, "/")
    for controllers, group in re.findall(r"^\d+:([^:]*):(.*)", membership, re.MULTILINE):
        if not controllers or "memory" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = group
    # A mount shows the groups below some root: in a container, that is the container's group.
    mounts = [("/", place, kind) for kind, (place, _) in _CGROUPS.items()]
    mounts += re.findall(r" (/\S*) (/\S*) .* - (cgroup2?) ", _text(_PROC / "mountinfo"))
    files: set[Path] = set()
    for root, place, kind in mounts:
        with suppress(ValueError):  # our group is not below this root
            own = PurePosixPath(groups[kind]).relative_to(_unescaped(root))
            files |= {Path(_unescaped(place), g, _CGROUPS[kind][1]) for g in (own, *own.parents)}
    return [path for path in files if _text(path)]


def _unescaped(field: str) -> str:
    """The table of mounts writes spaces and backslashes in octal."""
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), field)


def warm_allocator() -> None:
    """Free one large block. glibc then reuses smaller ones, and a product meets no page faults."""
    np.empty(31 * 2**20, dtype=np.uint8)


def fits(size: float) -> bool:
    """Whether `size` more bytes leave room for everything else."""
    return size < 1e8 or size < 0.6 * memory_limit()
