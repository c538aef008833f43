"""A rotor's wind and pitch as a table in time. Each is linear between the rows."""

from pathlib import Path
from typing import Any

import numpy as np

from vortexsim.core.errors import refuse
from vortexsim.reading.schedules import read_schedule
from vortexsim.reading.text import path_from

VALUES = ("schedule_winds", "schedule_pitches")
ROW_KEYS = ("schedule_times", *VALUES)
MOST_ROWS = 200_000


def with_its_rows(where: str, data: dict[str, Any], folder: Path) -> dict[str, Any]:
    """The table with its file's columns written in, in place of the file's name."""
    if (name := data.get("schedule")) is None:
        return data
    key = f"{where}.schedule"
    refuse(not isinstance(name, str | Path), key, "must be a file's name, in quotes")
    refuse(any(data.get(one) is not None for one in ROW_KEYS), key, "give either it or its rows")
    columns = read_schedule(path_from(name, folder))
    rows = {one: column.tolist() for one, column in zip(ROW_KEYS, columns) if column is not None}
    return {k: v for k, v in data.items() if k != "schedule"} | rows


def first(rotor: Any, name: str) -> Any:
    """A column at t = 0. Its values may be traced."""
    times, values = rotor.schedule_times, getattr(rotor, name)
    row, part = divmod(float(np.interp(0, times, np.arange(len(times)))), 1)
    return (1 - part) * values[int(row)] + part * values[min(int(row) + 1, len(times) - 1)]


def check(where: str, rotor: Any) -> None:
    times, given = rotor.schedule_times, [name for name in VALUES if getattr(rotor, name)]
    refuse(given and not times, f"{where}.schedule_times", "is missing; add it")
    refuse(times and not given, f"{where}.schedule_times", f"needs {' or '.join(VALUES)}")
    refuse(times and (np.diff(times) <= 0).any(), f"{where}.schedule_times", "must rise")
    for name in given:
        unequal = len(getattr(rotor, name)) != len(times)
        refuse(unequal, f"{where}.{name}", f"needs a value for each of {where}.schedule_times")
    has_two = rotor.wind is not None and rotor.schedule_winds
    refuse(has_two, f"{where}.wind", "the schedule gives the wind; remove one of them")
    refuse(rotor.wind is None and not rotor.schedule_winds, f"{where}.wind", "is missing; add it")
