"""The limits that Linux's control groups set on this process, as in a container."""

import functools
import os
import re
from contextlib import suppress
from pathlib import Path, PurePosixPath

_PROC = Path("/proc/self")
_ROOT = "/sys/fs/cgroup"  # the usual place. Version 1 has a folder there for each controller


def memory_limits() -> list[int]:
    """In bytes. They are read each time, since a running process can be moved or given new ones."""
    folders = _folders("memory", _text(_PROC / "cgroup"))
    values = [_text(f / name) for f in folders for name in ("memory.max", "memory.limit_in_bytes")]
    return [int(value) for value in values if value.isdecimal()]  # "max" is no limit


def cpu_limits() -> list[float]:
    """In cores. A quota is so many microseconds in each period, and "max" or -1 is none."""
    limits = []
    for folder in _folders("cpu", _text(_PROC / "cgroup")):
        first = [_text(folder / f"cpu.cfs_{name}_us") for name in ("quota", "period")]
        quota, _, period = (_text(folder / "cpu.max") or " ".join(first)).partition(" ")
        if quota.isdecimal() and period.isdecimal() and int(period):
            limits.append(int(quota) / int(period))
    return limits


def _text(path: Path) -> str:
    """Nothing if the system has no such file, or hides it."""
    try:
        return os.fsdecode(path.read_bytes()).strip()
    except OSError:
        return ""


@functools.lru_cache(maxsize=2)
def _folders(controller: str, membership: str) -> list[Path]:
    """Those of the process's own groups and of their ancestors, in either version."""
    groups = {"cgroup": "/", "cgroup2": "/"}
    for controllers, group in re.findall(r"^\d+:([^:]*):(.*)", membership, re.MULTILINE):
        if not controllers or controller in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = group
    # A mount shows the groups below some root: in a container, that is the container's group.
    mounts = [("/", f"{_ROOT}/{controller}", "cgroup"), ("/", _ROOT, "cgroup2")]
    mounts += re.findall(r" (/\S*) (/\S*) .* - (cgroup2?) ", _text(_PROC / "mountinfo"))
    folders: set[Path] = set()
    for root, place, kind in mounts:
        with suppress(ValueError):  # our group is not below this root
            own = PurePosixPath(groups[kind]).relative_to(_unescaped(root))
            folders |= {Path(_unescaped(place), group) for group in (own, *own.parents)}
    return [folder for folder in folders if os.path.isdir(folder)]


def _unescaped(field: str) -> str:
    """The table of mounts writes spaces and backslashes in octal."""
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), field)
