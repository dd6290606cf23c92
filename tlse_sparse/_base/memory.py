"""How much memory this process may use."""

import ctypes
import os
import struct
import sys
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from . import cgroups

# The fields that we read from two structures of 64-bit Windows.
_MEMORY_STATUS = struct.Struct("=I4xQ48x")  # MEMORYSTATUSEX: its size, the physical memory
_JOB_LIMITS = struct.Struct("=16xI92xQQ16x")  # flags, the limit of a process, that of the job
_JOB_EXTENDED_LIMITS = 9  # the request for that structure
_JOB_FLAGS = (0x100, 0x200)  # say whether each of its two limits is set

_MEMORY_IF_UNKNOWN = 8e9  # a small laptop's
_LARGEST_REUSED = 31 * 2**20  # bytes. glibc maps every block above 32 MB afresh
_HUGE_PAGE = 2**21  # bytes
_SLIGHT = 1e8  # bytes: less than the interpreter takes, so the limits are not even read
_USABLE = 0.6  # of the limit, which leaves room for the caller's data and our copy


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
            yield from cgroups.memory_limits()


def _windows_limits(kernel: Any) -> Iterator[int]:
    """Physical memory, and the limits of the process's job object, as in a container."""
    status = ctypes.create_string_buffer(_MEMORY_STATUS.pack(_MEMORY_STATUS.size, 0))
    if kernel.GlobalMemoryStatusEx(status):
        yield _MEMORY_STATUS.unpack_from(status)[1]
    job = ctypes.create_string_buffer(_JOB_LIMITS.size)
    if kernel.QueryInformationJobObject(None, _JOB_EXTENDED_LIMITS, job, len(job), None):
        flags, *limits = _JOB_LIMITS.unpack_from(job)
        yield from (limit for flag, limit in zip(_JOB_FLAGS, limits, strict=True) if flags & flag)


def warm_allocator(numbers: int = 0) -> None:
    """Take large blocks and free them untouched, so that smaller ones meet few page faults.

    After the first, glibc takes blocks of this size from its heap, and keeps the room of two. NumPy
    asks for huge pages there, as it does only for large arrays. That room is worth having before
    each phase of work on many `numbers`, where page faults would take a fifth of the time.
    """
    with suppress(MemoryError):
        np.empty(_LARGEST_REUSED, np.uint8)
        if 8 * numbers > _HUGE_PAGE:
            _ = [np.empty(_LARGEST_REUSED - 2**20, np.uint8) for _ in range(2)]


def fits(size: float) -> bool:
    """Whether `size` more bytes leave room for everything else."""
    return size < _SLIGHT or size < _USABLE * memory_limit()
