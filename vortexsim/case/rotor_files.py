"""The keys of `[rotor]` that a turbine's or a blade's file stands for.

The rows of a blade become stations, and the files' names are not kept. A key that the case gives
itself comes before what a file says.
"""

import itertools
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from vortexsim.case import blade_polars
from vortexsim.case.blade_polars import Keys
from vortexsim.case.sections import READING_KEYS
from vortexsim.core.errors import InputError, refuse
from vortexsim.reading.aerodyn_input import stated_fluid
from vortexsim.reading.blades import TIP_RADII, Blade, read_blade
from vortexsim.reading.text import path_from
from vortexsim.reading.turbines import hawc2, read_turbine
from vortexsim.reading.turbines.described import Mixture, Turbine

# A polar whose Cl stays below this is a cylinder's. Programs write a small number in place of 0.
NO_LIFT = 0.01
# Stations may stop short of a blade's end by this share of its radius, as rounded ones do.
END_SLACK = 0.005
# Holds the root of a blade that is replaced, until the new one has been read.
OLD_ROOT = "root of the old blade"


def _last_without_lift(stations: list[Keys]) -> float | None:
    """The radius of the last of the polars at the root that have next to no lift."""
    with_polars = [station for station in stations if "polar_lifts" in station]
    cylinders = list(
        itertools.takewhile(lambda one: np.abs(one["polar_lifts"]).max() < NO_LIFT, with_polars)
    )
    return cylinders[-1]["r"] if cylinders else None


def _of_the_fluid(
    where: str, name: str, data: Keys, folder: Path, blade: Blade, turbine: Turbine | None
) -> Keys:
    """The keys for the density or the viscosity of its files, if the case gives none of its own."""
    key, was_read = f"{where}.{name}", data.get(f"{name}_is_read") is True
    if data.get(name) is not None and not was_read:
        return {}
    source = data.get("blade") if blade.states_the_fluid else data.get("polars")
    if not (turbine or isinstance(source, str | Path)):
        refuse(was_read, key, "came from the files that these replace, and they give none; give it")
        return {}
    in_other_units = f"that of its files is in metres, but the blade is in {blade.unit}"
    refuse(blade.unit not in (None, "m"), key, f"{in_other_units}; give it in the case's units")
    value = getattr(turbine, name) if turbine else stated_fluid(path_from(source, folder), key)  # type: ignore[arg-type]
    return {name: value, f"{name}_is_read": True}


def _require_rows_to_the_ends(where: str, keys: Keys, first: float, last: float) -> None:
    """The keys may trim a blade's file, but it does not say what lies beyond its rows."""
    for name, end, outwards in (("root", first, -1), ("tip", last, 1)):
        if isinstance(given := keys[name], int | float):
            refuse(
                outwards * (given - end) > END_SLACK * last,
                f"{where}.{name}",
                f"is {given:g}, but the rows of the blade's file end at r = {end:g}; change it, "
                "add a row there, or add a column dr if the rows are the centres of elements",
            )


def _needed(where: str, name: str, value: Any, reason: str) -> float:
    refuse(not isinstance(value, int | float), f"{where}.{name}", f"is needed, {reason}")
    return value


def _shapes(where: str, data: Keys, blade: Blade, turbine: Turbine | None) -> list[Keys]:
    """A station for each row, without its polar."""
    scale, hub = 1.0, 0.0
    if blade.unit == TIP_RADII:
        scale = _needed(where, "tip", data.get("tip"), "as the R of the blade's r/R and c/R")
    if blade.from_the_root:
        given = turbine.hub_radius if turbine else data.get("root", data.get(OLD_ROOT))
        hub = _needed(where, "root", given, "as the hub's radius, since the file starts from there")
    lengths = {"prebend": blade.prebends, "sweep": blade.sweeps}
    lengths |= {"chord": blade.chords} if not turbine or data.get("chord") is None else {}
    columns = {"r": hub + scale * blade.places, "twist": blade.twists}
    columns |= {name: scale * one for name, one in lengths.items() if one is not None}
    return [dict(zip(columns, row)) for row in np.array(list(columns.values())).T.tolist()]


def _blade_in(where: str, data: Keys, folder: Path) -> tuple[Blade, Mixture | None]:
    if not hawc2.is_ae(path := path_from(data["blade"], folder)):
        return read_blade(path), None
    untwisted = f"HAWC2's ae file has no twist; give {where}.turbine = its .htc, which has"
    refuse(data.get("pitch") is None, f"{where}.blade", f"{untwisted}, or all in {where}.pitch")
    if not isinstance(data["pitch"], str):
        warnings.warn(f"{where}.pitch: is the same all along, and {untwisted}", stacklevel=1)
    is_one_file = isinstance(polars := data.get("polars"), str | Path | None)
    refuse(not is_one_file, f"{where}.polars", "must be the name of HAWC2's pc file")
    return hawc2.read_ae(path, path_from(polars, folder) if polars else None)


def _polars(where: str, data: Keys, folder: Path, blade: Blade, own: Any) -> list[Keys] | None:
    """Each row's keys for its polar, unless the case has one for all. `own` are the files'."""
    if isinstance(own, Mixture):
        return blade_polars.of_mixed_rows(where, data, blade, own)
    if own is not None:
        return blade_polars.of_numbered_rows(where, data | {"polars": own}, folder, blade)
    if blade.airfoils is not None and np.ptp(blade.airfoils) and not data.get("turbine"):
        raise InputError(
            f"{where}.blade: its rows name several polars; give {where}.polars, which may list "
            "one file several times, or give all rows the same number"
        )
    return None


def _sources(where: str, data: Keys, folder: Path) -> tuple[Turbine | None, Blade, Any]:
    """The turbine if there is one, the blade, and where its polars come from."""
    if data.get("turbine") is None:
        blade, mixture = _blade_in(where, data, folder)
        return None, blade, mixture or data.get("polars")
    turbine = read_turbine(path := path_from(data["turbine"], folder))
    if turbine.tilt:
        left_out = f"the shaft's tilt of {turbine.tilt:.3g}° is left out"
        warnings.warn(f"{path}: {left_out}, so the wind is along the axis", stacklevel=1)
    has_its_own = any(data.get(name) for name in ("polar", "polar_angles", "lift"))
    polars = None if has_its_own else turbine.polars
    polars = polars.absolute() if isinstance(polars, Path) else polars
    if data.get("blade") is None:
        return turbine, turbine.blade, data.get("polars", polars)
    unfit = isinstance(polars, Mixture) and data.get("polars") is None
    refuse(unfit, f"{where}.blade", f"the turbine's polars belong to its own; give {where}.polars")
    blade, mixture = _blade_in(where, data, folder)
    return turbine, blade, mixture or data.get("polars", polars)


def with_its_blade(where: str, data: Keys, folder: Path) -> Keys:
    """The table of a rotor that names a `turbine` or a `blade`, with their contents written in."""
    turbine, blade, source = _sources(where, data, folder)
    stations, used = _shapes(where, data, blade, turbine), ["turbine", "blade", OLD_ROOT]
    first, last = stations[0]["r"], stations[-1]["r"]
    found: Keys = {"root": first, "tip": last}
    found |= {"blades": turbine.blades, "cone": turbine.cone} if turbine else {}
    if (polars := _polars(where, data, folder, blade, source)) is not None:
        stations = [shape | polar for shape, polar in zip(stations, polars)]
        used += ["polars", "polar_extension", *READING_KEYS]
        root = data["root"] if isinstance(data.get("root"), int | float) else first
        if root < (begins := _last_without_lift(stations) or 0):
            found["lift_begins"] = begins
    keys = found | {k: v for k, v in data.items() if k not in used}
    _require_rows_to_the_ends(where, keys, first, last)
    stating = data | {"polars": None} if isinstance(source, Mixture) else data
    for name in ("density", "viscosity")[: 1 + any("other_polar" in one for one in stations)]:
        keys |= _of_the_fluid(where, name, stating, folder, blade, turbine)
    return keys | {"station": stations}
