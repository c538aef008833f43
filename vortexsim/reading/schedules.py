"""A table of a rotor's wind and pitch in time."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from vortexsim.core.errors import InputError, refuse
from vortexsim.reading.cells import finite
from vortexsim.reading.members import Column, read_members

Rows = Float[np.ndarray, " rows"]
# What each column may be called, and the units that it may state. None is converted.
KNOWN_COLUMNS = {
    "t": (r"t|time", r"s|secs?|seconds?"),
    "wind": (r"(?:rotor\.|h)?wind(?:[ _]?(?:speed|spd))?", r"(?:m|ft)(?:/s|s\^?-1)"),
    "pitch": (r"(?:rotor\.|bld|blade[ _]?)?pitch", r"deg\w*\.?|°"),
}


class Schedule(NamedTuple):
    times: Rows
    winds: Rows | None
    pitches: Rows | None  # in degrees


def _meaning(column: Column) -> str:
    for name, (called, units) in KNOWN_COLUMNS.items():
        if re.fullmatch(called, column.name.strip(), re.I):
            is_sound = re.fullmatch(f"|-|{units}", column.unit, re.I)
            refuse(not is_sound, column.where, f"{name} is in {column.unit}; convert the column")
            return name
    cause = f"{column.name!r} cannot change in time; keep only the columns t, wind and pitch"
    raise InputError(f"{column.where}: {cause}")


def read_schedule(path: Path) -> Schedule:
    """Its first line names the columns.

    Raises:
        InputError: If a column is unknown or missing, or a value is faulty, with the line.
    """
    found: dict[str, Rows] = {}
    for column in read_members(path):
        refuse((name := _meaning(column)) in found, column.where, f"has {name} twice; keep one")
        places = [f"{path}:{line}" for line in column.lines]
        found[name] = np.array([finite(at, name, cell) for at, cell in zip(places, column.cells)])
    has_enough = "t" in found and len(found) > 1 and len(places) > 1
    refuse(not has_enough, str(path), "needs t, with wind or pitch, in at least two rows")
    for row in np.flatnonzero(np.diff(found["t"]) <= 0):
        raise InputError(f"{places[row + 1]}: t must rise from row to row")
    for row in np.flatnonzero(found.get("wind", np.zeros(0)) < 0):
        raise InputError(f"{places[row]}: wind is negative")
    return Schedule(found["t"], found.get("wind"), found.get("pitch"))
