"""The stated limits, and the refusal of work that cannot fit."""

import shutil
from pathlib import Path

import psutil

from vortexsim.errors import InputError

FILAMENTS = 2_000
FILAMENT_NODES = 262_144
PINNED_NODES = 1_025
SHEET_SIDE = 4_097
NODES = 20_000_000
FRAMES = 100_000
SWEEP_MEMBERS = 1_000_000
FIELD_POINTS = 100_000_000
TEXT_BYTES = 256 * 2**20


def _gigabytes(size: float) -> str:
    return f"{size / 1e9:.3g} GB"


def free_memory() -> int:
    """Bytes that this process may still take, within its container's limit if it has one."""
    free = psutil.virtual_memory().available
    try:
        cap = int(Path("/sys/fs/cgroup/memory.max").read_text())
    except (OSError, ValueError):
        return free
    return min(free, cap - psutil.Process().memory_info().rss)


def require_memory(size: float, key: str, mend: str = "lower it") -> None:
    if size > (free := free_memory()):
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
