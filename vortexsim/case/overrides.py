"""Changing some keys of a case's tables. An override changes only what it names."""

import contextlib
import os
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from vortexsim.case import defaults
from vortexsim.case.keys import assign, dotted
from vortexsim.case.schema import Case
from vortexsim.case.table import Table

Tables = dict[str, Any]


def flattened(overrides: Mapping[str, Any], above: str = "") -> dict[str, Any]:
    """The same overrides by dotted keys: `{"model": {"relaxation": 4}}` names one key."""
    found: dict[str, Any] = {}
    for name, value in overrides.items():
        key = above + dotted(str(name))
        found |= flattened(value, f"{key}.") if isinstance(value, Mapping) else {key: value}
    return found


def _look_up(data: Any, key: str) -> Any | None:
    """The value of a dotted key, or None if it has none."""
    with contextlib.suppress(LookupError, TypeError, ValueError):
        for part in key.split("."):
            data = data[int(part) if isinstance(data, list) else part]
        return data
    return None


def table_of(key: str) -> type[Table]:
    """The table that a dotted key belongs to, or a blank one if there is none."""
    table: type[Table] = Case
    for name in (part for part in key.split(".")[:-1] if not part.isdigit()):
        table = (table.table_in(name) if name in table.model_fields else None) or Table
    return table


def of_missing_stations(data: Tables, overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Those that change a station, where neither the tables nor another override has any."""
    lists = {
        key: f"{key.partition('.station.')[0]}.station" for key in overrides if ".station." in key
    }
    missing = (k for k, name in lists.items() if not (_look_up(data, name) or name in overrides))
    return {key: overrides[key] for key in missing}


def _from_here(value: Any) -> Any:
    """Like any path on a command line, that of an override starts from the working folder."""
    if isinstance(value, list | tuple):
        return [_from_here(one) for one in value]
    return os.path.abspath(os.path.expanduser(value)) if isinstance(value, str | Path) else value


def _make_way(data: Tables, key: str, keys: Collection[str]) -> None:
    """Removes what was read from a file that a key replaces, or fills in the key's vector."""
    above, _, name = key.rpartition(".")
    table = _look_up(data, above)
    beside = [other.removeprefix(f"{above}.") for other in keys]
    if isinstance(table, dict) and name in ("path", "curve"):
        table.pop("points", None)
    elif isinstance(table, dict):
        table_of(key).make_way(table, name, beside)
    vector = defaults.DEFAULT_VECTORS.get(above.rpartition(".")[2])
    if vector and table is None and name.isdigit():
        assign(data, above, list(vector))


def apply(data: Tables, overrides: Mapping[str, Any]) -> None:
    """Sets each dotted key in nested tables of concrete values. None unsets it."""
    for key, value in overrides.items():
        if value is not None or key.rpartition(".")[2] not in table_of(key).DISPLACES:
            _make_way(data, key, overrides)
    for key, value in overrides.items():
        is_path = key.rpartition(".")[2] in table_of(key).PATHS
        assign(data, key, _from_here(value) if is_path else value)
