"""Cases to and from TOML."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pydantic
import tomli_w

from vortexsim.case import added_tables, catalogue
from vortexsim.case.checks import check, check_if_new
from vortexsim.case.curves import Curve
from vortexsim.case.keys import leaves, unknown_key, with_values
from vortexsim.case.overrides import apply, flattened, of_missing_stations
from vortexsim.case.schema import Case
from vortexsim.case.table import Table
from vortexsim.case.unread_files import refuse_another_file, refuse_unread
from vortexsim.core import limits
from vortexsim.core.errors import InputError, refuse, suggest
from vortexsim.reading.curves import read_curve, read_curves
from vortexsim.reading.text import path_from, read_text

LISTS_OF_TABLES = ("filament", "free_sheet", "wave", "station", "other_polar")
# Stands in a stored case for a Python function, which cannot be stored.
FUNCTION = "<Python function>"
# Keys that the first release lacked, with their defaults. Stored runs and sweeps know their case by
# its text, so these show in it only if they are set.
NEWER_KEYS = {("model", "reconnection"): False}
# With reconnection `numerics.summation_tolerance` defaults to this. Strands that have been cut are
# no more accurate, and the tree then serves from far fewer nodes.
STRAND_SUMS = 1e-4
C = TypeVar("C", bound=Case)


def read(source: str | Path) -> tuple[dict[str, Any], Path]:
    """The tables of a built-in case or a file, and the folder that its paths start from."""
    path, builtin = Path(source).expanduser(), catalogue.builtin()
    if isinstance(source, str) and source in builtin:
        path = builtin[source]
    elif not path.exists() and not path.suffix:
        raise InputError(
            f"{source}: no such file or built-in case; {suggest(str(source), builtin)}"
        )
    try:
        data = tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        mend = "check that line: words need straight quotes, and numbers a form like 0.5"
        if "Unescaped" in str(error) or "hex" in str(error):
            mend = "write paths with / or in 'single quotes'"
        raise InputError(f"{path}: {error}; {mend}") from None
    return data, path.parent


def _explain(problem: Any) -> InputError:
    path = [str(part) for part in problem["loc"]]
    key, kind, given = ".".join(path), problem["type"], problem["input"]
    if kind == "extra_forbidden":
        return unknown_key(path)
    if kind == "missing":
        return InputError(f"{'time.end' if key == 'time' else key}: is missing; add it")
    if kind == "value_error":
        return InputError(f"{key}: {problem['ctx']['error']}")
    if kind == "literal_error":
        words = problem["ctx"]["expected"].replace(" or ", ", ").replace("'", "").split(", ")
        return InputError(f"{key}: cannot be {given!r}; {suggest(str(given), words)}")
    if kind == "too_long" and key == "filament":
        return InputError(
            f"filament: {len(given)} filaments are past the limit of {limits.FILAMENTS}; use fewer"
        )
    if kind == "tuple_type" and path[-1] not in LISTS_OF_TABLES:
        return InputError(f"{key}: must be numbers in brackets")
    if kind in ("tuple_type", "model_type"):
        brackets = f"[[{key}]]" if kind == "tuple_type" else f"[{key}]"
        return InputError(f"{key}: must be a table; write {brackets} above its keys")
    wanted = problem["msg"].replace("Input should", "must")
    return InputError(f"{key}: {wanted}, not {str(given)[:40]}; change it")


def _from_file(where: str, table: dict[str, Any], folder: Path) -> list[dict[str, Any]]:
    """A filament's table for each curve that it takes from its file."""
    path, choice = (
        path_from(table["path"], folder),
        table.get("curve"),
    )
    found = dict(enumerate([read_curve(path)] if choice is None else read_curves(path)))
    if choice not in (None, "all"):
        known = type(choice) is int and choice in found
        mend = f'{path} has {len(found)}; use "all", or 0 to {len(found) - 1}'
        refuse(not known, f"{where}.curve", f"cannot be {choice!r}, since {mend}")
        found = {choice: found[choice]}
    tables = []
    for number, curve in found.items():
        own: dict[str, Any] = {"closed": True} if curve.closed and "ends" not in table else {}
        own |= table | {"path": str(table["path"]), "points": curve.points}
        own |= {} if choice is None else {"curve": number}
        tables.append(_with_curve(f"{where}.path: {path}:{curve.line}", own))
    return tables


def _with_curve(key: str, table: dict[str, Any]) -> dict[str, Any]:
    try:
        curve = Curve(table["points"], table.get("closed") is True, table.get("ends") == "periodic")
    except (ValueError, TypeError) as error:
        raise InputError(f"{key}: {error}") from None
    return table | {"points": curve}


def _with_points(where: str, table: Any, folder: Path) -> list[Any]:
    """Turns a filament's file, rows or function into a Curve."""
    if not isinstance(table, dict):
        return [table]
    if table.get("points") is not None:
        return [_with_curve(f"{where}.points", table)]
    named = table.get("shape") == "file" and isinstance(table.get("path"), str | Path)
    return _from_file(where, table, folder) if named else [table]


def _with_files(kind: type[Table], where: str, data: Any, folder: Path) -> Any:
    """A table, or a list of them, after each and those within it have read their files."""
    if isinstance(data, list):
        return [_with_files(kind, f"{where}.{k}", one, folder) for k, one in enumerate(data)]
    if not isinstance(data, dict):
        return data
    for name in data:
        if str(name).endswith("_") and name in kind.model_fields:
            raise unknown_key(f"{where}.{name}".lstrip(".").split("."))
    data = kind.with_files(where, data, folder)
    nested = {name: kind.table_in(name) for name in data if name in kind.model_fields}
    return data | {
        name: _with_files(table, f"{where}.{name}".lstrip("."), data[name], folder)
        for name, table in nested.items()
        if table
    }


def _with_an_end(kind: type[Case], data: dict[str, Any]) -> dict[str, Any]:
    """The tables with the `time.end` that one of them implies, if they give none."""
    if not isinstance(time := data.get("time", {}), dict) or "end" in time:
        return data
    trial = kind.model_validate(data | {"time": time | {"end": 1.0}})
    ends = (one.usual_end() for one in vars(trial).values() if isinstance(one, Table))
    return next((data | {"time": time | {"end": end}} for end in ends if end), data)


def validate(data: dict[str, Any], folder: Path, kind: type[C]) -> C:
    """A checked case of this class, still without a mesh."""
    if isinstance(data.get("filament"), list):
        given = enumerate(data["filament"])
        tables = [one for k, table in given for one in _with_points(f"filament.{k}", table, folder)]
        data = data | {"filament": tables}
    model, numerics = data.get("model"), data.get("numerics", {})
    if isinstance(model, dict) and model.get("reconnection") is True and isinstance(numerics, dict):
        data = data | {"numerics": {"summation_tolerance": STRAND_SUMS} | numerics}
    kind = added_tables.class_for(data, kind)
    try:
        case = kind.model_validate(_with_an_end(kind, _with_files(kind, "", data, folder)))
    except pydantic.ValidationError as error:
        # A misspelt key is also a missing one, and the spelling is the better news.
        raise _explain(min(error.errors(), key=lambda e: e["type"] != "extra_forbidden")) from None
    check(case)
    return case


class Loaded(dict[str, Any]):
    """The tables of a case that has been loaded. Those that name a file hold its points already."""

    @classmethod
    def of(cls, case: Case) -> "Loaded":
        data = cls(as_data(case))
        for name, table in vars(case).items():
            if isinstance(table, Table):
                for default in set(table.SET_BY_FILES) - table.model_fields_set:
                    del data[name][default]
        return data


def load(source: str | Path | Mapping[str, Any], overrides: Mapping[str, Any], kind: type[C]) -> C:
    """`validate` for a built-in name, a file or nested dictionaries, with some keys changed."""
    data, folder = (dict(source), Path()) if isinstance(source, Mapping) else read(source)
    data, by_key = as_data(data), as_data(flattened(overrides))
    # Stations that a file gives are there only once that has been read.
    if not isinstance(source, Loaded) and (later := of_missing_stations(data, by_key)):
        first = load(source, {k: v for k, v in by_key.items() if k not in later}, kind)
        return load(Loaded.of(first), later, kind)
    apply(data, by_key)
    refuse_unread(data, folder, set(by_key) if isinstance(source, Loaded) else None)
    if isinstance(source, Loaded):
        refuse_another_file(source, data)
    try:
        case = validate(data, folder, kind)
    except InputError as error:
        table = str(error).partition(":")[0].rpartition(".")[0]
        if isinstance(overrides.get(table), Mapping):
            mend = f"An override of {table} keeps its other keys, so set those that must go to None"
            raise InputError(f"{error}. {mend}") from None
        raise
    if not isinstance(source, Loaded) or any("polar" in k or "station" in k for k in by_key):
        check_if_new(case)
    return case


def check_types(case: Case, values: Mapping[str, Any]) -> None:
    """Refuses a concrete value that its own key cannot have. The case's leaves may be traced."""
    ones = {key: np.ones(np.shape(leaf)) for key, leaf in leaves(case).items()}
    tables = as_data(with_values(case, ones))
    try:
        apply(tables, as_data(dict(values)))
        type(case).model_validate(tables)
    except pydantic.ValidationError as error:
        for problem in error.errors():
            if ".".join(map(str, problem["loc"])) in values:
                raise _explain(problem) from None


def as_data(value: Any) -> Any:
    """Nested dictionaries and lists, as `validate` takes them, without unset keys."""
    if isinstance(value, Table):
        value = {k: getattr(value, k) for k in type(value).model_fields if not k.endswith("_")}
        return {k: as_data(v) for k, v in value.items() if v is not None}
    if isinstance(value, dict):
        return {k: as_data(v) for k, v in value.items()}
    if isinstance(value, list | tuple):
        return [item if type(item) is float else as_data(item) for item in value]
    if isinstance(value, Curve):
        return value.points
    return np.asarray(value).tolist() if np.ndim(value) < 2 and hasattr(value, "dtype") else value


def to_toml(case: Case) -> str:
    """The whole case, with the points of any file written in."""

    def storable(value: Any) -> Any:
        if isinstance(value, dict):
            return {k: storable(v) for k, v in value.items() if not (isinstance(v, list) and not v)}
        if isinstance(value, list):
            return [storable(item) for item in value]
        return (
            value.tolist()
            if isinstance(value, np.ndarray)
            else FUNCTION
            if callable(value)
            else value
        )

    data = storable(as_data(case))
    for (table, key), default in NEWER_KEYS.items():
        if data[table][key] == default:
            del data[table][key]
    return tomli_w.dumps(data)
