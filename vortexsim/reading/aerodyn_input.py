"""What the primary input file of AeroDyn 14 or 15 says of the polars and of the fluid.

AeroDyn is the aerodynamics of OpenFAST. In its files a setting is a line with a value and then its
name.
"""

import math
import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from vortexsim.core.errors import InputError, refuse
from vortexsim.reading.cells import number, whole_number
from vortexsim.reading.includes import FILE_NAME, Numbered, with_includes
from vortexsim.reading.text import path_from, read_text

# The count of the polars, as AeroDyn 15 and 14 call it.
COUNT_OF_POLARS = "NumAFfiles|NumFoil"
PLACES_OF_COLUMNS = {"alpha": "InCol_Alfa", "cl": "InCol_Cl", "cd": "InCol_Cd"}


class Setting(NamedTuple):
    line: int
    value: str
    name: str  # as the file spells it


class ListedPolars(NamedTuple):
    """The airfoil files that a blade's rows count, and how AeroDyn reads them."""

    files: list[Path]
    mode: int | None  # AFTabMod: 1 takes the first table, 2 blends by Re, and 3 by a flap's setting
    columns: list[str] | None  # as `read_polar` takes them; None if it does not say


def setting(lines: Iterable[Numbered], names: str) -> Setting | None:
    """The first with one of these names, which `|` parts."""
    form = re.compile(rf"\s*([^\s,;!#%][^\s;!#%]*?)[\s,;]+({names})\b", re.I)
    found = ((k, form.match(line)) for k, line in lines)
    return next((Setting(k, match[1], match[2]) for k, match in found if match), None)


def lines_of(path: Path) -> list[Numbered]:
    return list(with_includes(path, enumerate(read_text(path).split("\n"), 1)))


def _columns(path: Path, lines: list[Numbered]) -> list[str] | None:
    """Without the moment, which a rotor does not use."""
    found = {quantity: setting(lines, name) for quantity, name in PLACES_OF_COLUMNS.items()}
    if not any(found.values()):
        return None
    columns = {usual: name for usual, name in enumerate(found, 1) if not found[name]}
    for quantity, given in found.items():
        if given:
            where = f"{path}:{given.line}"
            place = whole_number(where, given.name, given.value, 1)
            is_wrong = place > 100 or place in columns
            refuse(is_wrong, where, f"{given.name} is {place}; give it a column of its own")
            columns[place] = quantity
    return [columns.get(place, "-") for place in range(1, max(columns) + 1)]


def listed_polars(path: Path) -> ListedPolars:
    """Those under NumAFfiles or NumFoil. Relative names start from the primary file's folder.

    Raises:
        InputError: If there is no such list, its count is not its length, or a file is missing.
    """
    lines = lines_of(path)
    start = next((k for k, line in enumerate(lines) if setting([line], COUNT_OF_POLARS)), 0)
    if not (stated := setting(lines[start:], COUNT_OF_POLARS)):
        raise InputError(f"{path}: has no line NumAFfiles or NumFoil; give AeroDyn's primary file")
    where = f"{path}:{stated.line}"
    count, files = whole_number(where, stated.name, stated.value, 1), []
    for line, text in lines[start + 1 :]:
        if re.match(r"\s*(?:==|--)", text) or setting([(line, text)], "BldNodes|UseBlCm"):
            break
        if name := re.match(rf"\s*{FILE_NAME}", text):
            files.append((line, path_from(name[1] or name[2] or name[3], path.parent)))
    miscounted = f"{stated.name} is {count}, but {len(files)} names follow; mend it"
    refuse(len(files) != count, where, miscounted)
    for line, polar in files:
        refuse(not polar.is_file(), f"{path}:{line}", f"there is no file {polar}; check the path")
    mode = setting(lines, "AFTabMod")
    chosen = mode and whole_number(f"{path}:{mode.line}", mode.name, mode.value, 1)
    return ListedPolars([polar for _, polar in files], chosen, _columns(path, lines))


def stated_fluid(path: Path, key: str) -> float:
    """The file's AirDens in kg/m³ or, for a key that is a viscosity, its KinVisc in m²/s.

    Raises:
        InputError: If it gives no number. The message asks for `key` in its place.
    """
    names = "KinVisc" if key.endswith("viscosity") else "AirDens|Rho"
    if not (found := setting(lines_of(path), names)):
        raise InputError(f"{path}: has no line {names.partition('|')[0]}; give {key}")
    where = f"{path}:{found.line}"
    # It may be that of water, so the usual one of air would be a guess.
    elsewhere = "is the default, which is in OpenFAST's main file or the driver's"
    refuse("default" in found.value.lower(), where, f"{found.name} {elsewhere}; give {key}")
    is_sound = 0 < (value := number(found.value)) < math.inf
    refuse(not is_sound, where, f"{found.name} is {found.value[:40]!r}; mend it, or give {key}")
    return value
