"""The cores, memory and disk that this process may really use."""

import hashlib
import math
import os
import platform
import shutil
import socket
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

import psutil

from ..errors import InputError

WORKER_MEMORY = 300_000_000
"""Bytes allowed for a worker with its kernels loaded, before what its stage asks for."""
_LIBRARIES = 100_000_000
"""Of those, the bytes that all workers of a host share."""
COMPILING_MEMORY = 500_000_000
OWN = Path("/proc/self")
CPU_INFO = Path("/proc/cpuinfo")

Extras = list[tuple[int, int]]
"""For each stage, its number of units and the bytes that a task needs beyond an idle worker's."""


@cache
def machine() -> str:
    """A name that processes share if they share a kernel, and so its locks and its file cache."""
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    except OSError:
        return socket.gethostname()


def processor() -> str:
    """A name that hosts share if they can share compiled code: numba goes by the model and its features."""
    lines = [platform.machine(), *(os.environ.get(f"NUMBA_CPU_{name}", "") for name in ("NAME", "FEATURES"))]
    with suppress(OSError):
        first = CPU_INFO.read_text().partition("\n\n")[0].splitlines()
        lines += [line for line in first if line.startswith(("model", "flags", "CPU part", "Features"))]
    return hashlib.sha256("\n".join(lines).encode()).hexdigest()[:16]


def cores() -> int:
    """Cores within the affinity mask, any container's quota, and any SLURM job's share of the node."""
    process = psutil.Process()
    count = len(process.cpu_affinity()) if hasattr(process, "cpu_affinity") else psutil.cpu_count() or 1
    if (allotted := os.environ.get("SLURM_CPUS_ON_NODE", "")).isdecimal():
        count = min(count, max(int(allotted), 1))
    for group in _groups("cpu"):
        quota = _numbers(group / "cpu.max") or (
            _numbers(group / "cpu.cfs_quota_us") + _numbers(group / "cpu.cfs_period_us")
        )
        if len(quota) == 2 and quota[0] > 0:
            count = min(count, math.ceil(quota[0] / quota[1]))
    return count


def memory() -> int:
    """Bytes that are free, within the limit of any container or SLURM job."""
    free = [psutil.virtual_memory().available]
    for group in _groups("memory"):
        for name in ("memory.max", "memory.high", "memory.limit_in_bytes"):
            free += [max(limit - _held(group), 0) for limit in _numbers(group / name)]
    return min(free)


def spare_cores() -> int:
    """Those besides this process's own on which there is memory to compile."""
    return max(min(cores(), memory() // COMPILING_MEMORY) - 1, 0)


def own_memory() -> int:
    """The resident bytes that no other process shares."""
    found = psutil.Process().memory_info()
    return found.rss - getattr(found, "shared", 0)


def resident() -> int:
    return psutil.Process().memory_info().rss


def file_system(path: Path) -> str:
    """The type of the file system that holds a path, such as "ext4", "nfs4" or "lustre"."""
    real = path.resolve()
    mounts = [mount for mount in psutil.disk_partitions(all=True) if real.is_relative_to(mount.mountpoint)]
    return max(reversed(mounts), key=lambda mount: len(mount.mountpoint)).fstype if mounts else "unknown"


def disk_taken(path: Path) -> int:
    """A file's bytes without its holes; 0 if it does not exist."""
    return 512 * path.stat().st_blocks if os.path.isfile(path) else 0


def check_disk(folder: Path, needed: int) -> None:
    if needed > (free := shutil.disk_usage(folder).free):
        raise InputError(
            f"The run needs about {size_text(needed)} more disk, but {folder} has {size_text(free)} free. "
            "Make room, choose another --out, or keep fewer draws."
        )


def memory_needed(workers: int, extras: Extras) -> int:
    idle = _LIBRARIES + workers * (WORKER_MEMORY - _LIBRARIES)
    return idle + max((min(workers, units) * size for units, size in extras), default=0)


def check_memory(host: str, workers: int, extras: Extras, free: int) -> None:
    if (needed := memory_needed(workers, extras)) > free:
        raise InputError(
            f"{workers} worker(s) on {host} need about {size_text(needed)} of memory, but "
            f"{size_text(free)} is available. Use fewer ranks on each host, or ask for more memory."
        )


def size_text(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:.{0 if size >= 1e7 else 1}f} MB"


def core_time_text(seconds: float) -> str:
    hours = seconds / 3600
    brief = f"{60 * hours:.1f} minutes" if seconds >= 60 else "under a minute"
    return f"{hours:,.1f} core-hours" if hours >= 1 else f"{hours:.2g} core-hours ({brief})"


def _groups(controller: str) -> Iterator[Path]:
    """This process's control groups and their ancestors, of either version, wherever they are mounted.

    A container may see only its own part of the hierarchy, which is then the mount's root. See cgroups(7).
    """
    with suppress(OSError, ValueError):
        own = [line.split(":", 2)[1:] for line in (OWN / "cgroup").read_text().splitlines()]
        for line in (OWN / "mountinfo").read_text(errors="replace").splitlines():
            (root, point), (kind, *_, options) = line.split()[3:5], line.partition(" - ")[2].split()
            for controllers, name in own:
                second = kind == "cgroup2" and not controllers
                first = kind == "cgroup" and controller in {*controllers.split(",")} & {*options.split(",")}
                if (first or second) and Path(name).is_relative_to(root) and ".." not in Path(name).parts:
                    group = Path(name).relative_to(root)
                    yield from (point / part for part in (group, *group.parents))


def _held(group: Path) -> int:
    """The bytes in a control group that the kernel cannot take back, as it can the cache of files."""
    with suppress(OSError, ValueError):
        counts = dict(line.split() for line in (group / "memory.stat").read_text().splitlines())
        names = ("total_rss", "total_shmem") if "total_rss" in counts else ("anon", "shmem")
        return sum(int(counts.get(name, 0)) for name in names)
    return 0


def _numbers(path: Path) -> list[int]:
    """The integers in a file; none if it is missing or says "max"."""
    try:
        return [int(word) for word in path.read_text().split()]
    except (OSError, ValueError):
        return []
