"""A blade from HAWC2's ae and pc files, and a turbine from the main file that names them.

An ae file has the chord and the thickness along the blade's curved length, and a pc file polars by
thickness. The twist and the shape are in the main file, as the line `c2_def` through the middles
of the chords. That has x towards the leading edge, y downwind, and the twist against feather.
"""

import re
from pathlib import Path

import numpy as np
import scipy
from jaxtyping import Float

from vortexsim.core.errors import InputError, refuse
from vortexsim.reading.blades import Blade
from vortexsim.reading.cells import finite, whole_number
from vortexsim.reading.polars import read_polars, table_labels
from vortexsim.reading.polars.blocks import Row, counted, filled_rows, leading_values
from vortexsim.reading.text import read_text
from vortexsim.reading.turbines.described import (
    Mixture,
    Rows,
    Turbine,
    along_the_chord,
    between,
    joint_grid,
    smooth,
)
from vortexsim.reading.turbines.htc import Command, Section, named_file, read_htc

Layout = Float[np.ndarray, "4 rows"]  # the ae file's length, chord, thickness and set of polars
# The ae file's length may differ from that of `c2_def` by this share.
LENGTH_SLACK = 0.02


def is_ae(path: Path) -> bool:
    """It starts with its count of sets, and then the first set's number and its count of rows."""
    rows = filled_rows(read_text(path).split("\n"))[:3]
    counts = [leading_values(row) for row in rows]
    return counts[:2] == [1, 2] and counts[2:] >= [4] and rows[0].cells[0].isdecimal()


def _layout(path: Path, wanted: int | None) -> Layout:
    """Of the set with this number, or of the only one."""
    refuse(not is_ae(path), f"{path}:1", "does not start as HAWC2's ae file does; check its counts")
    rows, place, sets = filled_rows(read_text(path).split("\n")), 1, dict[int, list[Row]]()
    for _ in range(int(rows[0].cells[0])):
        has_a_title = place < len(rows) and leading_values(rows[place]) >= 2
        refuse(not has_a_title, f"{path}:{rows[0].line}", "counts more sets than follow; mend it")
        line, (name, count, *_) = rows[place]
        size = whole_number(f"{path}:{line}", "the set's count", count, 2)
        ends = place + 1 + size + (len(sets) + 1 == int(rows[0].cells[0]))
        taken = counted(path, rows[:ends], place, count, "the set's count")
        sets[whole_number(f"{path}:{line}", "the set", name, 0)], place = taken, place + 1 + size
    is_known = wanted in sets or (wanted is None and len(sets) == 1)
    refuse(not is_known, str(path), f"has the sets {list(sets)}; choose by ae_sets in the .htc")
    values: list[list[float]] = []
    for line, cells in taken if wanted is None else sets[wanted]:
        names, where = ("the radius", "the chord", "the thickness", "the set"), f"{path}:{line}"
        values.append([finite(where, *both) for both in zip(names, [*cells, "", "", ""])])
        refuse(min(values[-1]) < 0, where, "has a negative value; mend it")
        refuse(values[1:] and values[-1][0] <= values[-2][0], where, "the radius must rise")
    return np.array(values).T


def _mixture(path: Path, thicknesses: Rows, groups: Rows) -> Mixture:
    """Each row blends the two profiles of its set that are nearest in thickness."""
    stated = [re.fullmatch(r"(?:set (\d+), )?thickness (.+)%", one) for one in table_labels(path)]
    refuse(not all(stated), str(path), "is not laid out as HAWC2's pc file is; check its counts")
    sets, known = np.array([(int(m[1] or 1), float(m[2])) for m in stated if m]).T
    shares = np.zeros((len(groups), len(sets)))
    for group in np.unique(groups):
        own = known[sets == group]
        is_sound = 0 < len(own) == len(set(own))
        refuse(not is_sound, str(path), f"needs a set {group:g}, with each thickness once")
        shares[np.ix_(groups == group, sets == group)] = between(own, thicknesses[groups == group])
    used = np.flatnonzero(shares.any(0))
    return Mixture([{0.0: one} for one in read_polars(path, used.tolist())], shares[:, used])


def read_ae(path: Path, polars: Path | None) -> tuple[Blade, Mixture | None]:
    """A straight blade with no twist, and its polars if their pc file is given."""
    lengths, chords, thicknesses, groups = _layout(path, None)
    blade = Blade(lengths, True, chords, 0 * chords, None, "m")
    return blade, _mixture(polars, thicknesses, groups) if polars else None


def _centre_line(structure: Section, name: str) -> Float[np.ndarray, "4 points"]:
    """x, y, z and the twist of a body, which may be a copy of another."""
    bodies = {one.command("name").word(): one for one in structure.within("main_body")}
    for _ in bodies:
        refuse(name not in bodies, structure.where, f"has no main_body {name}; add it")
        if not (copied := bodies[name].all("copy_main_body")):
            break
        name = copied[0].word()
    line = bodies.get(name, structure).section("c2_def")
    points, count = line.all("sec"), line.command("nsec")
    refuse(not 1 < len(points) == count.real(), count.where, "is not the count of sec; mend it")
    return np.array([[one.real(k) for k in range(1, 5)] for one in points]).T


def _turn(command: Command) -> Float[np.ndarray, "3 3"]:
    rotations = scipy.spatial.transform.Rotation
    *axis, last = (command.real(k) for k in range(3 if command.name.endswith("eulerang") else 4))
    if command.name.endswith("eulerang"):
        return rotations.from_euler("XYZ", [*axis, last], degrees=True).as_matrix()
    refuse(not any([*axis, last * command.name.endswith("eulerpar")]), command.where, "is no turn")
    if command.name.endswith("eulerpar"):
        return rotations.from_quat([*axis, last], scalar_first=True).as_matrix()
    return rotations.from_rotvec(
        np.radians(last) * np.divide(axis, np.hypot.reduce(axis))
    ).as_matrix()


def _placed(orientation: Section, body: str) -> tuple[list[str], Float[np.ndarray, "3 3"]]:
    """The bodies that carry one, and its axes, in a frame with y downwind and z down."""
    carriers, axes = list[str](), np.eye(3)
    for _ in orientation.sections:
        for block in orientation.sections:
            if block.command("body" if block.name == "base" else "body2").word() == body:
                break
        else:
            break
        for command in block.commands[::-1]:
            if command.name.endswith(("eulerang", "axisangle", "eulerpar")):
                axes = _turn(command) @ axes
        if block.name == "base":
            return carriers, axes
        carriers.append(body := block.command("body1").word())
    raise InputError(f"{orientation.where}: does not lead from {body} to a base; mend it")


def _shaped(
    aero: Section, line: Float[np.ndarray, "4 points"], path: Path
) -> tuple[Blade, Mixture]:
    sets = aero.command("ae_sets")
    refuse(len(set(sets.values)) > 1, sets.where, "all blades must be alike; give one set to all")
    layout = _layout(named_file(path, aero.command("ae_filename")), int(sets.real()))
    gone = np.r_[0, np.cumsum(np.linalg.norm(np.diff(line[:3]), axis=0))]
    fits = np.abs(layout[0, [0, -1]] - gone[[0, -1]]).max() < LENGTH_SLACK * gone[-1]
    misfit = f"runs to {layout[0, -1]:g}, and must follow a c2_def that rises in z to {gone[-1]:g}"
    refuse(not (fits and (np.diff(line[2]) > 0).all()), aero.command("ae_filename").where, misfit)
    at = joint_grid(places := layout[0] / layout[0, -1], gone / gone[-1], np.zeros(1))
    x, y, z, twists = (smooth(gone / gone[-1], one, at) for one in line)
    chords, thicknesses = (np.interp(at, places, one) for one in layout[1:3])
    groups = layout[3, (np.searchsorted(places, at + 1e-9) - 1).clip(0)]
    forward = along_the_chord(-chords / 4, -twists)
    blade = Blade(z, True, chords, -twists, None, "m", False, y + forward[0], forward[1] - x)
    return blade, _mixture(named_file(path, aero.command("pc_filename")), thicknesses, groups)


def read(path: Path) -> Turbine:
    """The hub is the body that carries the first blade."""
    file = read_htc(path)
    aero, structure = file.section("aero"), file.section("new_htc_structure")
    name, shaft = aero.command("link").word(2), aero.command("hub_vec")
    orientation, count = structure.section("orientation"), aero.command("nblades")
    (hub, *_), axes = _placed(orientation, name)
    refuse(abs(shaft.real(1)) not in (1, 2, 3), shaft.where, "must name an axis, from 1 to 3")
    axis = _placed(orientation, shaft.word())[1][:, int(abs(shaft.real(1))) - 1]
    blade, polars = _shaped(aero, _centre_line(structure, name), path)
    return Turbine(
        whole_number(count.where, count.name, count.word(), 1),
        0.0 if hub == shaft.word() else float(_centre_line(structure, hub)[2, -1]),
        round(-np.degrees(np.arcsin(np.sign(axis[1]) * axis @ axes[:, 2])), 9) + 0.0,
        round(-np.degrees(np.arcsin(np.sign(axis[1]) * axis[2])), 9) + 0.0,  # Its z points down.
        blade,
        polars,
        file.section("wind").command("density").real(),
        None,
    )
