"""Windows' wheel, and the memory limits of each system."""

import ctypes
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from tlse_sparse._base import cgroups as control
from tlse_sparse._base import machine, memory
from tlse_sparse._linalg.suitesparse import binding

GB = 2**30
MEMORY_FILES = {"cgroup": "memory.limit_in_bytes", "cgroup2": "memory.max"}
UNLIMITED = 9223372036854771712  # as cgroup v1 writes it

# What pyspqr-0.2.0-cp36-abi3-win_amd64.whl puts straight into site-packages.
WINDOWS_WHEEL = """
_pyspqr.pyd .load-order-pyspqr-0.2.0
libamd-34d37874ae4e45630af8d5f1d285b5c4.dll libcamd-a8c5753fa3f33ca70570536777e7b330.dll
libccolamd-437b37d97904995e6a671e5e04cf7e32.dll libcholmod-917537d58dadd2536a10e45e2b6890e7.dll
libcolamd-472ebc04b30258b28af3f297f1765e19.dll libgcc_s_seh-1-9e52a9b00ad55276da58a4c2cded8b5d.dll
libgomp-1-0312937e4e9b28a5318f74f297b443c6.dll libspqr-3f6d5bed69371a8085c72230a5df5cfa.dll
libsuitesparseconfig-aa768d1ceef57eb291c9b92c48ca959c.dll
libwinpthread-1-3a359fd2d1ee8caf4f55f74d82291b6c.dll openblas-fe5b31cbdf44ffe39b4cc51686059a14.dll
"""

linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits")


def test_the_dlls_are_found_where_the_windows_wheel_has_them(tmp_path, monkeypatch):
    for name in WINDOWS_WHEEL.split():
        (tmp_path / name).touch()
    real, opened = vars(binding.library()), []

    def load(path):
        opened.append(Path(path).relative_to(tmp_path).name.partition("-")[0])
        prefix = {"libspqr": "SuiteSparseQR"}.get(opened[-1], opened[-1].removeprefix("lib"))
        return SimpleNamespace(**{name: f for name, f in real.items() if name.startswith(prefix)})

    monkeypatch.setattr(binding, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(binding.extension, "__file__", str(tmp_path / "_pyspqr.pyd"))
    monkeypatch.setattr(ctypes, "CDLL", load)
    assert vars(binding.library.__wrapped__()) == real
    assert sorted(opened) == ["libamd", "libcholmod", "libspqr"]


@pytest.mark.parametrize(
    ("flags", "limits"), [(0, [64]), (0x100, [64, 2]), (0x200, [64, 3]), (0x2300, [64, 2, 3])]
)
def test_memory_on_windows(flags, limits):
    def put(buffer, offset, size, value):
        buffer[offset : offset + size] = value.to_bytes(size, sys.byteorder)
        return True

    def status(buffer):
        assert int.from_bytes(buffer[:4], sys.byteorder) == 64
        return put(buffer, 8, 8, 64 * GB)

    def job(handle, request, buffer, size, written):
        assert (handle, request, size) == (None, 9, 144)
        return put(buffer, 16, 4, flags) & put(buffer, 112, 8, 2 * GB) & put(buffer, 120, 8, 3 * GB)

    kernel = SimpleNamespace(GlobalMemoryStatusEx=status, QueryInformationJobObject=job)
    assert list(memory._windows_limits(kernel)) == [limit * GB for limit in limits]


def test_this_system_tells_its_memory():
    assert GB / 8 < memory.memory_limit() == min(n for n in memory._limits() if n > 0) < 2**50


@pytest.fixture
def cgroups(tmp_path, monkeypatch):
    """Lay out /proc/self and one mount, and return the mount's folder."""
    place = tmp_path / "sys fs"

    def lay_out(membership, kind, root, limits, name=None):
        (tmp_path / "cgroup").write_text(f"7:pids:/other\n{membership}\n")
        escaped = str(place).replace(" ", r"\040")
        (tmp_path / "mountinfo").write_text(
            "22 1 8:1 / / rw shared:1 - ext4 /dev/sda1 rw\n"
            f"40 22 0:36 {root} {escaped} rw,relatime shared:9 - {kind} cgroup rw\n"
        )
        for group, limit in limits.items():
            (place / group).mkdir(parents=True, exist_ok=True)
            (place / group / (name or MEMORY_FILES[kind])).write_text(f"{limit}\n")
        return place

    monkeypatch.setattr(control, "_ROOT", str(tmp_path / "no"))
    monkeypatch.setattr(control, "_PROC", tmp_path)
    control._folders.cache_clear()
    yield lay_out
    control._folders.cache_clear()
    machine._cpu_quota.cache_clear()


@linux
@pytest.mark.parametrize(
    "layout",
    [
        ("0::/", "cgroup2", "/", {"": 1000}),
        ("0::/a/b", "cgroup2", "/", {"a": "max", "a/b": 1000, "a/sibling": 1, "other": 1}),
        ("0::/a/b:c/d", "cgroup2", "/", {"a": 1000, "a/b:c": 2000, "a/b:c/d": "max"}),
        ("4:memory:/a/b\n0::/", "cgroup", "/", {"": UNLIMITED, "a/b": 1000, "other": 1}),
        ("4:cpu,memory:/job/step", "cgroup", "/", {"job": 1000, "job/step": UNLIMITED}),
        ("4:memory:/docker/1f", "cgroup", "/docker/1f", {"": 1000}),
        ("4:memory:/docker/1f/a", "cgroup", "/docker/1f", {"": 2000, "a": 1000}),
    ],
)
def test_cgroup_limits(cgroups, layout):
    cgroups(*layout)
    assert memory.memory_limit() == 1000


@linux
def test_a_new_limit_or_group_is_seen(cgroups):
    assert memory.memory_limit() > GB / 8  # with no /proc at all
    place = cgroups("0::/a", "cgroup2", "/", {"a": "max"})
    assert memory.memory_limit() > GB / 8
    (place / "a" / "memory.max").write_text("2000\n")
    assert memory.memory_limit() == 2000
    cgroups("0::/b", "cgroup2", "/", {"b": 3000})
    assert memory.memory_limit() == 3000


@linux
@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize(("quota", "threads"), [(50_000, 1), (250_000, 3), (None, 8)])
def test_a_cpu_quota_limits_the_threads(cgroups, monkeypatch, version, quota, threads):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(64))
    for name in ("TLSE_NUM_THREADS", "OMP_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)
    if version == 1:
        for name, value in (("quota", quota or -1), ("period", 100_000)):
            cgroups("3:cpu,cpuacct:/a/b", "cgroup", "/", {"a": value}, f"cpu.cfs_{name}_us")
    else:
        cgroups("0::/a/b", "cgroup2", "/", {"a": f"{quota or 'max'} 100000"}, "cpu.max")
    machine._cpu_quota.cache_clear()
    assert machine.thread_count() == threads


@linux
@pytest.mark.parametrize("name", ["RLIMIT_AS", "RLIMIT_DATA"])
def test_resource_limits(name):
    program = f"""
import resource
from tlse_sparse._base.memory import memory_limit
limit = int(memory_limit()) - 4096
resource.setrlimit(resource.{name}, (limit, limit))
assert memory_limit() == limit
"""
    subprocess.run([sys.executable, "-c", program], check=True, timeout=120)
