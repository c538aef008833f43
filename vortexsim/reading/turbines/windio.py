"""A turbine in windIO's YAML, the format of the IEA's reference turbines.

All along the blade is a `grid` from 0 to 1 with `values`. The reference axis has z along the pitch
axis, x downwind and y towards the trailing edge. Version 1 has its angles in radians and its shape
under `outer_shape_bem`. Version 2 has degrees, and `outer_shape`.
"""

import functools
from pathlib import Path

import numpy as np
from jaxtyping import Float

from vortexsim.reading.blades import WIDEST_CHORDS, Blade
from vortexsim.reading.polars import Polar
from vortexsim.reading.turbines.described import (
    Family,
    Mixture,
    Rows,
    Turbine,
    along_the_chord,
    between,
    joint_grid,
    smooth,
)
from vortexsim.reading.yaml_tree import Entry

# The schema's defaults of the density and the dynamic viscosity.
FLUIDS = {"air": (1.225, 1.81e-5), "water": (1025.0, 1.3351e-3)}
# A grid may miss the blade's ends by this much, and weights their sum of 1.
ROUNDED = 1e-3
# An airfoil at a place on the blade: its name, and the weight of each of its configurations.
Listed = tuple[Entry, dict[str | None, float]]


def _rising(grid: Entry, values: Rows) -> Rows:
    grid.require(len(values) > 1 and (np.diff(values) > 0).all(), "must rise from each to the next")
    return values


def _from_root_to_tip(grid: Entry, values: Rows) -> Rows:
    ends = np.abs(_rising(grid, values)[[0, -1]] - [0, 1])
    grid.require(ends.max() < ROUNDED, "must run from 0 to 1; check that the file is whole")
    return values


def _span_grid(entry: Entry) -> Rows:
    return _from_root_to_tip(entry["grid"], entry["grid"].reals())


def _values(entry: Entry, grid: Rows, least: float = -np.inf, most: float = np.inf) -> Rows:
    values = entry["values"].reals(least, most)
    entry["values"].require(len(values) == len(grid), f"must be {len(grid)}, as many as its grid")
    return values


def _along(entry: Entry, at: Rows, least: float = -np.inf, most: float = np.inf) -> Rows:
    return smooth(grid := _span_grid(entry), _values(entry, grid, least, most), at)


def _blade(blade: Entry, shape: Entry, at: Rows, degrees: float) -> Blade:
    """The quarter chord lies off the reference axis by where that crosses the chord."""
    is_first = degrees != 1
    axis = (shape if is_first else blade)["reference_axis"]
    x, y, z = (_along(axis[name], at) for name in "xyz")
    axis["z"].require((np.diff(z) > 0).all() and z[0] > -ROUNDED, "must rise from the root")
    chords = _along(shape["chord"], at, 0)
    fits = WIDEST_CHORDS[0] <= chords.max() / z[-1] <= WIDEST_CHORDS[1] and chords[:-1].all()
    shape["chord"].require(
        fits, f"does not fit a blade of length {z[-1]:g}; only the tip's may be 0"
    )
    twists = degrees * _along(shape["twist"], at, -180 / degrees, 180 / degrees)
    ahead = _along(shape["pitch_axis" if is_first else "section_offset_y"], at)
    offsets = along_the_chord(chords / 4 - (ahead * chords if is_first else ahead), twists)
    if lifted := shape.get("section_offset_x"):
        offsets += along_the_chord(_along(lifted, at), twists + 90)
    prebends, sweeps = x + offsets[0], y + offsets[1]
    return Blade(z.clip(0), True, chords, twists, None, "m", prebends=prebends, sweeps=sweeps)


def _polar(table: Entry, degrees: float) -> Polar:
    curves = []
    for name, least in (("c_l", -np.inf), ("c_d", 0)):
        entry = table[name if degrees != 1 else name.replace("_", "")]
        grid = _rising(entry["grid"], entry["grid"].reals(-181 / degrees, 181 / degrees))
        curves.append(((degrees * grid).clip(-180, 180), _values(entry, grid, least)))
    (angles, lifts), drag = curves
    covers = drag[0][0] < angles[0] + 1 and drag[0][-1] > angles[-1] - 1
    table.require(covers, "needs a drag over all the angles of its lift")
    return Polar(angles, lifts, smooth(*drag, angles), None, "")


def _family(airfoil: Entry, configuration: str | None, degrees: float) -> Family:
    """With none asked for, it is the one called default, or else the first."""
    polars = airfoil["polars"].items()
    names = [(own.text() if (own := one.get("configuration")) else "default") for one in polars]
    usual = next((name for name in names if name.lower() == "default"), names[0])
    chosen = [one for one, name in zip(polars, names) if name == (configuration or usual)]
    airfoil["polars"].require(chosen, f"has no configuration {configuration}, which the blade uses")
    tables = chosen if degrees != 1 else [t for one in chosen for t in one["re_sets"].items()]
    family = {table["re"].real(1): _polar(table, degrees) for table in tables}
    airfoil["polars"].require(len(family) == len(tables), "has a Reynolds number twice; keep one")
    return dict(sorted(family.items()))


def _listed(shape: Entry) -> tuple[Rows, list[Listed]]:
    """The places on the blade that have an airfoil by name, and those airfoils."""
    if position := shape.get("airfoil_position"):
        grid, labels = _span_grid(position), position["labels"].items()
        position["labels"].require(len(labels) == len(grid), "must be as many as its grid")
        return grid, [(label, {None: 1.0}) for label in labels]
    found: list[Listed] = []
    for one in (entries := shape["airfoils"].items()):
        weights: dict[str | None, float] = {None: 1.0}
        if given := one.get("configuration"):
            names = [name.text() for name in given.items()]
            shares = one["weight"].reals(0, 1) if names[1:] or one.get("weight") else np.ones(1)
            is_whole = len(shares) == len(set(names)) and abs(shares.sum() - 1) < ROUNDED
            one.require(is_whole, "needs a weight for each configuration, with a sum of 1")
            weights = dict(zip(names, shares / shares.sum()))
        found.append((one["name"], weights))
    places = np.array([one["spanwise_position"].real(0, 1) for one in entries])
    return _from_root_to_tip(shape["airfoils"], places), found


def _shares_of_the_listed(
    shape: Entry, at: Rows, places: Rows, thicknesses: Rows, mixes: Float[np.ndarray, "places n"]
) -> Float[np.ndarray, "rows n"]:
    """By the blade's thickness or, if two airfoils that differ are as thick, by their places."""
    distinct, first, which = np.unique(thicknesses, return_index=True, return_inverse=True)
    if not np.array_equal(mixes[first][which], mixes):
        return between(places, at) @ mixes
    given = shape.get("rthick")
    own = _along(given, at, 0, 1 + ROUNDED) if given else smooth(places, thicknesses, at)
    return between(distinct, own) @ mixes[first]


def _mixture(file: Entry, shape: Entry, at: Rows, degrees: float) -> Mixture:
    (places, listed), airfoils = _listed(shape), file["airfoils"].items()
    used, names = dict[tuple[int, str | None], Rows](), [one["name"].text() for one in airfoils]
    thicknesses = np.zeros(len(places))
    for k, (name, weights) in enumerate(listed):
        name.require(names.count(name.text()) == 1, f"is {name.text()}; airfoils must have it once")
        own = names.index(name.text())
        thicknesses[k] = airfoils[own]["relative_thickness" if degrees != 1 else "rthick"].real(
            0, 1
        )
        for configuration, weight in weights.items():
            used.setdefault((own, configuration), np.zeros(len(places)))[k] = weight
    families = [_family(airfoils[own], configuration, degrees) for own, configuration in used]
    mixes = np.stack(list(used.values()), axis=1)
    return Mixture(families, _shares_of_the_listed(shape, at, places, thicknesses, mixes))


def _says(file: Entry, path: str, word: str) -> bool:
    return bool((entry := file.get(path)) and entry.text().lower() == word)


def _fluid(file: Entry) -> tuple[float, float]:
    """The density and the kinematic viscosity."""
    name = "water" if _says(file, "assembly.marine_hydro", "true") else "air"
    density, viscosity = (
        entry.real(1e-9) if (entry := file.get(f"environment.{name}_{quantity}")) else default
        for quantity, default in zip(("density", "dyn_viscosity"), FLUIDS[name])
    )
    return density, viscosity / density


def read(path: Path) -> Turbine:
    """Its cone and its tilt have no sign: both take the blades away from the tower."""
    file = Entry.of(path)
    blade, hub, count = file["components.blade"], file["components.hub"], file["assembly"]
    degrees = 180 / np.pi if blade.get("outer_shape_bem") else 1.0
    shape = blade.get("outer_shape_bem") or blade["outer_shape"]
    at = joint_grid(*(_span_grid(shape[name]) for name in ("chord", "twist")))
    (count := count["number_of_blades"]).require(count.real(1, 100) % 1 == 0, "must be whole")
    side = -1 if _says(file, "assembly.rotor_orientation", "downwind") else 1
    old = (f"components.nacelle.drivetrain.{name}" for name in ("uptilt", "uptilt_angle"))
    tilt = file.get("components.drivetrain.outer_shape.uptilt", *old)
    angle = functools.partial(Entry.real, least=-45 / degrees, most=45 / degrees)
    return Turbine(
        int(count.real()),
        hub["diameter"].real(0) / 2,
        side * degrees * angle(hub["cone_angle"]),
        -side * degrees * angle(tilt) if tilt else 0.0,
        _blade(blade, shape, at, degrees),
        _mixture(file, shape, at, degrees),
        *_fluid(file),
    )
