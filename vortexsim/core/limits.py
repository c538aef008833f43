"""The stated limits, and the refusal of work that cannot fit."""

import contextlib
import os
import platform
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path

import psutil

from vortexsim.core.errors import InputError

FILAMENTS = 2_000
FILAMENT_NODES = 262_144
PINNED_NODES = 1_025
SHEET_SIDE = 4_097
WING_NODES = 2_048
POLAR_POINTS = 10_000
NODES = 20_000_000
FRAMES = 100_000
SWEEP_MEMBERS = 1_000_000
FIELD_POINTS = 100_000_000
TEXT_BYTES = 256 * 2**20
YAML_BYTES, YAML_DEPTH = 16 * 2**20, 64

CGROUPS, OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def _gigabytes(size: float) -> str:
    return f"{size / 1e9:.3g} GB"


def _own_cgroups() -> Iterator[tuple[Path, str, str]]:
    """This process's memory cgroups and those above them, with the names of a limit and its use."""
    for line in OWN_CGROUPS.read_text().splitlines():
        _, controllers, place = line.split(":", 2)
        if not controllers:
            root, names = CGROUPS, ("memory.max", "anon")
        elif "memory" in controllers.split(","):
            root, names = CGROUPS / "memory", ("memory.limit_in_bytes", "total_rss")
        else:
            continue
        own = Path(place.lstrip("/"))
        yield from ((root / folder, *names) for folder in (own, *own.parents))


def free_memory() -> int:
    """Bytes that this process may still take, within the limits of its container and its job."""
    free = [psutil.virtual_memory().available]
    with contextlib.suppress(OSError, ValueError):
        for folder, limit, use in _own_cgroups():
            used = psutil.Process().memory_info().rss
            with contextlib.suppress(OSError, KeyError):
                lines = (folder / "memory.stat").read_text().splitlines()
                used = int(dict(line.split() for line in lines)[use])
            with contextlib.suppress(OSError, ValueError):
                free.append(int((folder / limit).read_text()) - used)
    return min(free)


def free_work_memory() -> int:
    """Bytes that are free where the solver's arrays lie: on the accelerator, if there is one."""
    # Reading a case must not import JAX, so this asks only a process that has done so.
    hardware = sys.modules.get("vortexsim_kernels.hardware")
    statistics = (hardware and hardware.device().memory_stats()) or {}
    if "bytes_limit" in statistics:
        return statistics["bytes_limit"] - statistics["bytes_in_use"]
    return free_memory()


def require_memory(size: float, key: str, mend: str = "lower it", *, work: bool = False) -> None:
    """Of the host or, for the solver's `work`, of its device."""
    if size > (free := free_work_memory() if work else free_memory()):
        raise InputError(
            f"{key}: this needs about {_gigabytes(size)} of memory and {_gigabytes(free)} is free; "
            + mend
        )


def require_disk(size: float, folder: Path, key: str) -> None:
    existing = next(p for p in (folder.resolve(), *folder.resolve().parents) if p.exists())
    if size > (free := shutil.disk_usage(existing).free):
        raise InputError(
            f"{key}: this needs about {_gigabytes(size)} in {folder} and {_gigabytes(free)} is "
            "free; lower it or write elsewhere"
        )


def cores() -> int:
    """How many processors this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def processor() -> str:
    """The name of its model."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = (line.split(":")[1].strip() for line in lines if "model name" in line)
    return next(names, platform.machine())
