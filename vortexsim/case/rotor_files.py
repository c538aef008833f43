"""The keys of `[rotor]` that a turbine's or a blade's file stands for.

The rows of a blade become stations, and the files' names are not kept. A key that the case gives
itself comes before what a file says. `from_files` lists the rest, so that a change to a loaded case
does what it would have done in the case file.
"""

import contextlib
import itertools
import warnings
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from vortexsim.case import blade_polars
from vortexsim.case.blade_polars import Keys
from vortexsim.case.sections import READING_KEYS, PolarKeys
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
# Stands in `from_files` for a blade whose lengths were over R.
SCALED = "r/R"
OF_A_POLAR = (*PolarKeys.model_fields, "reynolds", "other_polar")
# All that describes a rotor which did not come from a turbine's file, and so gives way to one.
OF_ANOTHER_ROTOR = (
    "blades", "root", "tip", "cone", "chord", "blade", "station", "polars", "lift", "drag",
    "lift_begins", *OF_A_POLAR,
)  # fmt: skip
# What each key of the case takes the place of, in the stations of a turbine's file.
IN_PLACE_OF = dict.fromkeys(("polar", "polar_angles", "lift"), OF_A_POLAR) | {
    "chord": ("chord",),
    "drag": ("polar_drags",),
}


def _given_by_files(data: Keys) -> list[str]:
    return list(names) if isinstance(names := data.get("from_files"), list | tuple) else []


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
    key, was_read = f"{where}.{name}", name in _given_by_files(data)
    if data.get(name) is not None and not was_read:
        return {}
    source = data.get("blade") if blade.states_the_fluid else data.get("polars")
    if not (turbine or isinstance(source, str | Path)):
        refuse(was_read, key, "came from the files that these replace, and they give none; give it")
        return {}
    in_other_units = f"that of its files is in metres, but the blade is in {blade.unit}"
    refuse(blade.unit not in (None, "m"), key, f"{in_other_units}; give it in the case's units")
    value = getattr(turbine, name) if turbine else stated_fluid(path_from(source, folder), key)  # type: ignore[arg-type]
    return {name: value}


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
    lengths = {"chord": blade.chords, "prebend": blade.prebends, "sweep": blade.sweeps}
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
    turbine = read_turbine(path_from(data["turbine"], folder))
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
    found: Keys = {"root": first, "tip": last, "lift_begins": None}
    found |= {name: getattr(turbine, name) for name in ("blades", "cone", "tilt") if turbine}
    if (polars := _polars(where, data, folder, blade, source)) is not None:
        stations = [shape | polar for shape, polar in zip(stations, polars)]
        used += ["polars", "polar_extension", *READING_KEYS]
    keys = found | {k: v for k, v in data.items() if k not in used}
    stale = [name for name in _given_by_files(data) if name in data and name not in found]
    read = [*stale, *(name for name in found if name not in data), "station"]
    read += ["turbine"] * bool(turbine) + [SCALED] * (blade.unit == TIP_RADII)
    stating = data | {"polars": None} if isinstance(source, Mixture) else data
    for name in ("density", "viscosity")[: 1 + any("other_polar" in one for one in stations)]:
        keys |= (fluid := _of_the_fluid(where, name, stating, folder, blade, turbine))
        read += fluid
    return keys | {"station": stations, "from_files": sorted(set(read))}


def _without(keys: Any, names: Collection[str]) -> Any:
    """A station's keys, or a list of such, with its other polars' likewise."""
    if isinstance(keys, list):
        return [_without(one, names) for one in keys]
    is_a_table = isinstance(keys, dict)
    return (
        {
            k: _without(v, names) if k == "other_polar" else v
            for k, v in keys.items()
            if k not in names
        }
        if is_a_table
        else keys
    )


def kept_in_step(where: str, data: Keys) -> Keys:
    """The table of a blade that came from files, as its other keys now ask."""
    read, stations = _given_by_files(data), data.get("station")
    lost = "density" in read and data.get("density") is None
    refuse(lost, f"{where}.density", "came from the rotor's files, which are not kept; give it")
    if "station" not in read or not stations:
        return data
    for name in (name for name in IN_PLACE_OF if "turbine" in read and data.get(name) is not None):
        stations = _without(stations, IN_PLACE_OF[name])
    data = data | {"station": stations}
    with contextlib.suppress(LookupError, TypeError):  # The schema says what is wrong then.
        _require_rows_to_the_ends(where, data, stations[0]["r"], stations[-1]["r"])
        if "lift_begins" in read:
            begins = _last_without_lift(stations) or 0
            data["lift_begins"] = begins if data["root"] < begins else None
    return data


def make_way(data: Keys, name: str, beside: Collection[str]) -> None:
    """Unsets what an override displaces of the keys that files gave."""
    read = _given_by_files(data)
    rescaled = name == "tip" and SCALED in read and "blade" not in beside
    refuse(rescaled, "rotor.tip", "scaled the blade's r/R as that was read; give rotor.blade again")
    if name == "turbine" and "turbine" not in data:
        for stale in (*read, "station") if "turbine" in read else (*read, *OF_ANOTHER_ROTOR):
            data.pop(stale, None)
        read = []
    match data:
        # A root at the old blade's first row is no trim of the new one, but may be its hub.
        case {"root": root, "station": [{"r": first}, *_]} if name == "blade" and root == first:
            data[OLD_ROOT] = data.pop("root")
    if "from_files" in data:
        data["from_files"] = [one for one in read if one != name]
