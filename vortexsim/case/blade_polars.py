"""A blade's polars from its files: at several Reynolds numbers, and mixed by thickness."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float

from vortexsim.airfoil.curve import interpolated
from vortexsim.case.sections import READING_KEYS, PolarKeys
from vortexsim.core.errors import InputError, refuse
from vortexsim.reading.aerodyn_input import ListedPolars, listed_polars
from vortexsim.reading.blades import Blade
from vortexsim.reading.polars import Polar, reynolds_numbers, table_labels
from vortexsim.reading.polars.blocks import IdleOptionError
from vortexsim.reading.text import path_from
from vortexsim.reading.turbines.described import Family, Mixture, between

Keys = dict[str, Any]
# A row needs no polar of its own if its airfoils' shares lie within this of a line between others'.
SHARE_SLACK = 0.004
# Angles of two polars that are nearer than this many degrees are one.
SAME_ANGLE = 0.01


def _as_family(tables: dict[float, Keys]) -> Keys:
    """The first table as the polar's own keys, with any others beside it."""
    first, *others = ({"reynolds": reynolds} | tables[reynolds] for reynolds in sorted(tables))
    return first | {"other_polar": others} if others else next(iter(tables.values()))


def with_its_tables(where: str, data: Keys, folder: Path) -> Keys:
    """As `PolarKeys.with_files`, but a file's tables at several Reynolds numbers are all taken.

    The file's name is then not kept, since it would stand for one table.
    """
    is_open = all(data.get(name) is None for name in ("polar_table", "polar_angles", "reynolds"))
    if not (is_open and isinstance(data.get("polar"), str | Path)):
        return PolarKeys.with_files(where, data, folder)
    if not (numbers := reynolds_numbers(path_from(data["polar"], folder))):
        return PolarKeys.with_files(where, data, folder)
    refuse(
        data.get("other_polar"), f"{where}.other_polar", "the polar's file gives them; remove it"
    )
    read = [
        PolarKeys.with_files(where, data | {"polar_table": k}, folder) for k in range(len(numbers))
    ]
    points = ("polar_angles", "polar_lifts", "polar_drags")
    tables = [{name: one[name] for name in points if name in one} for one in read]
    rest = {name: value for name, value in data.items() if name not in ("polar", *READING_KEYS)}
    return rest | _as_family(dict(zip(numbers, tables)))


def _one_polar(where: str, keys: Keys, folder: Path) -> tuple[Keys, dict[str, InputError]]:
    """A polar that is read with those of the keys that it has a use for, and why not the others."""
    try:
        return with_its_tables(where, keys, folder), {}
    except IdleOptionError as error:
        idle = f"polar_{error.option}"
        read, others = _one_polar(where, {k: v for k, v in keys.items() if k != idle}, folder)
        return read, others | {idle: error}


def _polar_files(where: str, given: Any, folder: Path) -> ListedPolars:
    if isinstance(given, str | Path):
        return listed_polars(path_from(given, folder))
    is_a_list = isinstance(given, list | tuple) and all(isinstance(p, str | Path) for p in given)
    refuse(not is_a_list, f"{where}.polars", "must be a file's name, or several in brackets")
    return ListedPolars([path_from(one, folder) for one in given], None, None)


def _table_in(path: Path, mode: int | None) -> int | None:
    """AeroDyn's first mode takes the first table, and its third that of a flap at rest."""
    if mode != 3:
        return 0 if mode == 1 else None
    at_rest = [k for k, label in enumerate(table_labels(path)) if not re.search("UserProp", label)]
    return at_rest[0] if len(at_rest) == 1 else None


def of_numbered_rows(where: str, data: Keys, folder: Path, blade: Blade) -> list[Keys]:
    """Each row's keys, from the files that it counts. One between two with the same needs none."""
    (files, mode, columns), numbers = _polar_files(where, data["polars"], folder), blade.airfoils
    if numbers is None:
        raise InputError(f"{where}.polars: the blade's file does not say which; use {where}.polar")
    too_few = f"lists {len(files)} files, and the blade uses number {numbers.max() + 1}"
    refuse(numbers.max() >= len(files), f"{where}.polars", too_few)
    asked = {n: data[n] for n in (*READING_KEYS, "polar_extension") if data.get(n) is not None}
    read, idle = {}, []
    for k in sorted(set(numbers.tolist())):
        stated = {"polar_table": _table_in(files[k], mode), "polar_columns": columns}
        options = {name: value for name, value in stated.items() if value is not None} | asked
        read[k], unused = _one_polar(where, options | {"polar": files[k].absolute()}, folder)
        idle.append(unused)
    for name in asked:
        if all(name in unused for unused in idle):
            raise idle[0][name]
    around = np.r_[-1, numbers, -1]
    is_needed = (numbers != around[:-2]) | (numbers != around[2:])
    # A rotor reports no pitching moment.
    return [
        {name: value for name, value in read[k].items() if name != "polar_moments" and needed}
        for k, needed in zip(numbers.tolist(), is_needed)
    ]


def _mixed(where: str, parts: list[tuple[float, Polar]]) -> Keys:
    """The weighted sum of some polars, at all their angles within the range that they share."""
    low, high = (pick(one.angles[end] for _, one in parts) for pick, end in ((max, 0), (min, -1)))
    angles = np.unique(np.concatenate([one.angles for _, one in parts]).clip(low, high))
    angles = angles[np.r_[True, np.diff(angles) > SAME_ANGLE]]
    refuse(low >= high, where, "two neighbouring airfoils share no angles; extend their polars")
    angles = angles if len(angles) > 2 else np.linspace(low, high, 3)
    keys = {"polar_angles": angles.tolist()}
    for name in ("lifts", "drags"):
        if all(getattr(one, name) is not None for _, one in parts):
            each = [w * interpolated(one.angles, getattr(one, name), angles) for w, one in parts]
            keys[f"polar_{name}"] = np.sum(each, axis=0).tolist()
    return keys


def _at(family: Family, reynolds: float) -> list[tuple[float, Polar]]:
    if len(family) == 1:
        return [(1.0, polar) for polar in family.values()]
    weights = between(np.log(list(family)), np.log([reynolds]))[0]
    return [(weight, polar) for weight, polar in zip(weights, family.values()) if weight]


def _corners(places: Float[np.ndarray, " rows"], shares: Float[np.ndarray, "rows n"]) -> list[int]:
    """The rows between which all shares are nearly linear."""
    kept = [0, len(places) - 1]
    while (
        misses := np.abs(between(places[kept], places) @ shares[kept] - shares)
    ).max() > SHARE_SLACK:
        kept.append(int(misses.max(1).argmax()))
    return kept


def of_mixed_rows(where: str, data: Keys, blade: Blade, mixture: Mixture) -> list[Keys]:
    """Each row's keys, from its shares of a few airfoils."""
    for name in (name for name in READING_KEYS if data.get(name) is not None):
        raise InputError(
            f"{where}.{name}: has no effect, since the blade's files say it; remove it"
        )
    rows: list[Keys] = [{} for _ in blade.places]
    for k in _corners(blade.places, mixture.shares):
        own = [both for both in zip(mixture.shares[k], mixture.airfoils) if both[0] > 1e-9]
        numbers = {number for _, family in own for number in family if len(family) > 1}
        rows[k] = _as_family(
            {
                number: _mixed(
                    where, [(a * b, p) for a, family in own for b, p in _at(family, number)]
                )
                for number in numbers or [0.0]
            }
        )
        if data.get("polar_extension"):
            rows[k]["polar_extension"] = data["polar_extension"]
    return rows
