"""The cores and the memory that this process may use.

A container, systemd and SLURM all set their limits on a control group. That need not be the
process's own group: SLURM limits the job, and runs the process three groups further down. So the
limit is the smallest of those on the process's group and on each group above it.
"""

import math
import os
import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path, PurePosixPath

_OWN_GROUPS = Path("/proc/self/cgroup")
_MOUNTS = Path("/proc/self/mountinfo")
_USUAL_MOUNT = Path("/sys/fs/cgroup")
# Above memory.high nothing is killed, but the process is slowed almost to a stop.
_MEMORY_FILES = "memory.max", "memory.high", "memory.limit_in_bytes"
_SLURM_UNITS = {"K": 1 << 10, "": 1 << 20, "M": 1 << 20, "G": 1 << 30, "T": 1 << 40}


def cores() -> int:
    """The number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        available = len(os.sched_getaffinity(0))
    else:
        available = os.cpu_count() or 1
    limits = [available, _group_cores(), _slurm_cores()]
    return min(limit for limit in limits if limit)


def memory() -> int:
    """The bytes of memory that this process may use."""
    installed = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    limits = [installed, _group_memory(), _slurm_memory()]
    return min(limit for limit in limits if limit)


def _slurm_cores() -> int | None:
    """The cores that SLURM gave the job on this node. A site need not enforce its limits."""
    text = os.environ.get("SLURM_CPUS_ON_NODE", "")
    return int(text) if text.isdecimal() else None


def _slurm_memory() -> int | None:
    if per_node := _slurm_bytes("SLURM_MEM_PER_NODE"):
        return per_node
    if per_core := _slurm_bytes("SLURM_MEM_PER_CPU"):
        per_task = os.environ.get("SLURM_CPUS_PER_TASK", "")
        granted = _slurm_cores() or (int(per_task) if per_task.isdecimal() else cores())
        return per_core * granted
    return None


def _slurm_bytes(variable: str) -> int | None:
    """The size in one of SLURM's variables. Zero stands for all of the node's memory."""
    size = re.fullmatch(r"(\d+)([KMGT]?)B?", os.environ.get(variable, "").strip().upper())
    return int(size[1]) * _SLURM_UNITS[size[2]] if size else None


@cache
def _group_memory() -> int | None:
    limits = []
    for group in _groups("memory"):
        for name in _MEMORY_FILES:
            limits += _numbers_in(group / name)
    return min(limits, default=None)


@cache
def _group_cores() -> int | None:
    limits = []
    for group in _groups("cpu"):
        quota_and_period = _numbers_in(group / "cpu.max") or [
            *_numbers_in(group / "cpu.cfs_quota_us"),
            *_numbers_in(group / "cpu.cfs_period_us"),
        ]
        if len(quota_and_period) == 2:
            quota, period = quota_and_period
            limits.append(math.ceil(quota / period))
    return min(limits, default=None)


@dataclass(frozen=True)
class _Mount:
    """Where a hierarchy of control groups can be read."""

    folder: Path
    # The group that `folder` shows. In a container it is the container's own.
    top_group: str = "/"


def _groups(controller: str) -> list[Path]:
    """The folders of this process's control group and of those above it, in versions 1 and 2."""
    folders = [_USUAL_MOUNT]
    for line in _lines_of(_OWN_GROUPS):
        controllers, _, group = line.partition(":")[2].partition(":")
        if not controllers:
            mounts = [_Mount(_USUAL_MOUNT), *_mounts("cgroup2", None)]
        elif controller in controllers.split(","):
            mounts = [_Mount(_USUAL_MOUNT / controllers), *_mounts("cgroup", controller)]
        else:
            continue
        own = PurePosixPath(group)
        for mount in mounts:
            folders.append(mount.folder)
            if own.is_relative_to(mount.top_group) and ".." not in own.parts:
                below = own.relative_to(mount.top_group)
                folders += [mount.folder / path for path in (below, *below.parents)]
    return list(dict.fromkeys(folders))


def _mounts(file_system: str, controller: str | None) -> list[_Mount]:
    mounts = []
    for line in _lines_of(_MOUNTS):
        before, _, after = line.partition(" - ")
        places, kinds = before.split(), after.split()
        if len(places) < 5 or len(kinds) < 3 or kinds[0] != file_system:
            continue
        if controller is None or controller in kinds[2].split(","):
            mounts.append(_Mount(Path(places[4]), top_group=places[3]))
    return mounts


def _numbers_in(path: Path) -> list[int]:
    """The positive numbers in a file. "max" and -1, which mean no limit, are left out."""
    words = " ".join(_lines_of(path)).split()
    return [int(word) for word in words if word.isdecimal() and int(word) > 0]


def _lines_of(path: Path) -> list[str]:
    try:
        return path.read_text(errors="surrogateescape").splitlines()
    except OSError:
        return []
