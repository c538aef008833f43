"""The keys and the values of a sweep's members, from a table in a file."""

import re
from pathlib import Path
from typing import Any

from vortexsim.case import keys
from vortexsim.case.overrides import table_of
from vortexsim.case.schema import Case
from vortexsim.case.table import Table
from vortexsim.core.errors import refuse, suggest
from vortexsim.reading.cells import NUMBER, number
from vortexsim.reading.members import Column, read_members
from vortexsim.reading.text import path_from


def _key_of(case: Case, column: Column) -> str:
    """A name alone, such as wind, is that of the case's one table which has such a key."""
    tables = {name: one for name, one in vars(case).items() if isinstance(one, Table)}
    known = [f"{name}.{key}" for name, one in tables.items() for key in type(one).model_fields]
    name = keys.dotted(column.name).lower()
    found = [name] if "." in name else [key for key in known if key.endswith(f".{name}")]
    refuse(found[1:], column.where, f"{column.name} may be {' or '.join(found)}; write which")
    last = next(part for part in ["", *found][-1].split(".")[::-1] if not part.isdigit())
    if not found or last not in table_of(f"{found[0].rpartition(last)[0]}{last}").model_fields:
        refuse(True, column.where, f"{column.name!r} is no key; {suggest(name, known)}")
    return found[0]


def _check_unit(key: str, column: Column) -> None:
    """No unit is converted. Those that a key fixes are degrees, and turns a minute."""
    field, unit = table_of(key).model_fields.get(key.rpartition(".")[2]), column.unit.lower()
    in_degrees = field and "degrees" in (field.description or "")
    forms = {".rpm": r"rpm|(?:1|r|rev)/min", ".rate": r"(?:rad|1)/s"}
    form = r"deg\w*\.?|°" if in_degrees else forms.get(key[key.rfind(".") :], ".*")
    is_sound = unit in ("", "-") or re.fullmatch(form, unit)
    refuse(not is_sound, column.where, f"{key} is not in {column.unit}; convert the column")


def _value(key: str, cell: str, folder: Path) -> Any:
    if key.rpartition(".")[2] in table_of(key).PATHS:
        return str(path_from(cell, folder).absolute())
    if NUMBER.fullmatch(cell):
        return int(cell) if re.fullmatch(r"[+-]?\d{1,15}", cell) else number(cell)
    return keys.parse_value(cell)


def columns_in(path: Path, case: Case) -> dict[str, list[Any]]:
    """Each column's values by its dotted key. Names of files start from the table's folder.

    Raises:
        InputError: If the table is broken, or a column is no key of this case.
    """
    found: dict[str, list[Any]] = {}
    for column in read_members(path):
        refuse((key := _key_of(case, column)) in found, column.where, f"has {key} twice; keep one")
        _check_unit(key, column)
        found[key] = [_value(key, cell, path.parent) for cell in column.cells]
    return found
