"""A rotor blade's shape along its length, from AeroDyn's files or a plain table.

AeroDyn 15 has a file for the blade, and AeroDyn 14 a table in its primary file. Both give each
row's section as a number, which counts the polars that `aerodyn_input` finds.
"""

import re
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from vortexsim.core.errors import InputError
from vortexsim.reading.aerodyn_input import COUNT_OF_POLARS, Setting, setting
from vortexsim.reading.cells import COMMENT, NUMBER, UNIT, finite, number, whole_number
from vortexsim.reading.factors import without_factor
from vortexsim.reading.polars.headers import ANGLE_UNITS, ANY_ANGLE_UNIT
from vortexsim.reading.tables import DELIMITERS, split_cells
from vortexsim.reading.text import read_text

# How headers spell each column, in lower case and without spaces or punctuation.
BLADE_COLUMNS = {
    "r": r"r|radius|radii|radial(?:position|station|distance|location)|rnodes|blspn",
    "chord": r"c|(?:bl|blade)?chords?(?:length)?",
    "twist": r"(?:bl|blade|aero)?twi?sts?(?:angle)?|pitch(?:angle)?|theta|beta|θ|β",
    "airfoil": r"(?:(?:air|aero)?foil|polar)(?:id|no|number|index)?|(?:bl)?afid|nfoil",
    "width": r"dr(?:nodes)?|(?:delta|δ)r|element(?:width|length)",
    "prebend": r"prebend|precurve|blcrvac",
    "sweep": r"(?:pre)?sweep|blswpac",
}
LENGTH_COLUMNS = ("r", "chord", "width", "prebend", "sweep")
# The unit of a propeller's table, as in r/R and c/R.
TIP_RADII = "R"
LENGTH_UNITS = {
    "m": r"m|met(?:er|re)s?",
    "cm": r"cm|centimet(?:er|re)s?",
    "mm": r"mm|millimet(?:er|re)s?",
    "ft": r"ft\.?|feet|foot",
    "in": r"in\.?|inch(?:es)?",
    TIP_RADII: r"(?-i:R)|r_?tip",
}
# What AeroDyn's other columns mean, for the warning that they are left out.
UNUSED_BLADE_COLUMNS = {
    "tc": "thickness", "blcb": "buoyancy",
    "blcenbn": "centre of buoyancy", "blcenbt": "centre of buoyancy",
    "blcpn": "dynamic pressure", "blcpt": "dynamic pressure",
    "blcan": "added mass", "blcat": "added mass", "blcam": "added mass",
}  # fmt: skip
# The widest chord of any blade lies between these shares of its length.
WIDEST_CHORDS = (1e-3, 3.0)
# A number whose mark may as well part thousands.
LIKE_THOUSANDS = re.compile(r"\+?[1-9]\d{0,2}[.,]\d{3}")


class Blade(NamedTuple):
    """A blade's rows, from its root to its tip. Lengths are in the file's own unit."""

    places: Float[np.ndarray, " rows"]  # rising
    from_the_root: bool  # True for AeroDyn's BlSpn; False for a table's r, which is from the axis
    chords: Float[np.ndarray, " rows"]  # positive, but for a pointed tip
    twists: Float[np.ndarray, " rows"]  # degrees, positive towards feather
    airfoils: Int[np.ndarray, " rows"] | None  # which polar, from 0; None if the file does not say
    unit: str | None  # of the lengths, from `LENGTH_UNITS`; None if the file does not say
    states_the_fluid: bool = False  # whether the file is a primary one, as AeroDyn 14's is
    # How far the quarter chord lies downwind of the pitch axis, and behind it. None if nowhere.
    prebends: Float[np.ndarray, " rows"] | None = None
    sweeps: Float[np.ndarray, " rows"] | None = None


class _Title(NamedTuple):
    """The head of a column."""

    name: str  # as the file spells it
    unit: str  # "" if it gives none, and "-" for a pure number
    is_scaled: bool = False  # whether it states a factor


class _Sheet(NamedTuple):
    """A file's table, as text."""

    line: int  # of the header
    titles: list[_Title]
    rows: dict[int, list[str]]  # the cells, by their line


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def _quantity(title: _Title) -> str | None:
    """Which of `BLADE_COLUMNS` this is, if any."""
    if (name := _plain(title.name)) == "sweep" and _known_unit(title.unit) not in LENGTH_UNITS:
        return None  # It may be an angle.
    return next((key for key, form in BLADE_COLUMNS.items() if re.fullmatch(form, name)), None)


def _known_unit(unit: str) -> str | None:
    """One spelling for each unit of length or angle."""
    forms = LENGTH_UNITS | ANGLE_UNITS
    return next((key for key, form in forms.items() if re.fullmatch(form, unit, re.I)), None)


def _title(cell: str) -> _Title:
    bare, factor = without_factor(cell)
    return _name_and_unit(bare)._replace(is_scaled=factor != 1 or bare.startswith("-"))


def _name_and_unit(cell: str) -> _Title:
    """The unit may be written as in `r [m]`, `r (m)`, `r/m` or `r_m`."""
    name, slash, divisor = UNIT.sub("", cell).partition("/")
    if slash:
        return _Title(name.strip(), divisor.strip())
    if bracket := UNIT.search(cell):
        return _Title(name.strip(), bracket[1].strip())
    units = "|".join([*LENGTH_UNITS.values(), ANY_ANGLE_UNIT])
    if suffix := re.fullmatch(rf"(.+?)(?:[\s_,]+in)?[\s_,]+({units})", name, re.I):
        return _Title(suffix[1], suffix[2])
    return _Title(name, "")


def _cells(line: str, delimiter: str) -> list[str]:
    return split_cells(COMMENT.split(line, maxsplit=1)[0], delimiter)


def _header_in(line: str) -> tuple[list[_Title], str]:
    """A line's titles, and the delimiter that shows the most columns of a blade among them."""
    line = re.sub(r"(?<=\w) %(?=\s*(?:[,;|\t]|$))", "[%]", line.lstrip(" #%!/"))
    line = COMMENT.split(line, maxsplit=1)[0]
    line = UNIT.sub(lambda unit: f"[{unit[1].replace(' ', '')}]", line)
    readings = [([_title(cell) for cell in split_cells(line, d)], d) for d in DELIMITERS]
    return max(readings, key=lambda reading: len(_quantities(reading[0])))


def _quantities(titles: list[_Title]) -> set[str]:
    return set(filter(None, map(_quantity, titles)))


def _with_units(where: str, titles: list[_Title], line: str, delimiter: str) -> list[_Title] | None:
    """The titles with the units of the line below them, or None if that line has no units."""
    cells = split_cells(line.lstrip(" #%!/"), delimiter)
    units = [cell.strip("[]() ") for cell in cells]
    if not any(map(_known_unit, units)) or any(map(NUMBER.fullmatch, cells)):
        return None
    if COMMENT.match(line) and len(cells) != len(titles):
        return None
    if delimiter == " " and _quantities(titles[len(units) :]) - {"airfoil"}:
        raise InputError(f"{where}: has too few units; give one for each column, or (-)")
    units += [""] * len(titles)
    for title, unit in zip(titles, units):
        if title.unit and unit and _known_unit(title.unit) != _known_unit(unit):
            raise InputError(f"{where}: {title.name} is in both {title.unit} and {unit}; keep one")
    return [title._replace(unit=title.unit or unit) for title, unit in zip(titles, units)]


def _rows_after(lines: list[str], line: int, delimiter: str) -> dict[int, list[str]]:
    split = ((k, _cells(text, delimiter)) for k, text in enumerate(lines[line:], line + 1))
    return {k: cells for k, cells in split if cells}


def _spaced(lines: list[str]) -> list[str]:
    """Fortran parts values at commas too. Only a line with no point can have decimal commas."""
    return [re.sub("," if "." in text else r",(?!\d)", " ", text) for text in lines]


def _aerodyn_sheet(path: Path, lines: list[str], stated: Setting) -> _Sheet:
    """Below NumBlNds come a line of names, a line of units, and that many rows."""
    line = stated.line
    filled = [k for k in range(line + 1, len(lines) + 1) if lines[k - 1].strip(" \t,;")]
    if len(filled) < 2:
        raise InputError(f"{path}:{line}: no table follows NumBlNds; check that the file is whole")
    names, units = filled[:2]
    titles, delimiter = _header_in(lines[names - 1])
    if not {"blspn", "bltwist", "blchord", "blafid"} <= {_plain(title.name) for title in titles}:
        raise InputError(f"{path}:{names}: must name BlSpn, BlTwist, BlChord and BlAFID; mend it")
    if any(map(NUMBER.fullmatch, _cells(lines[units - 1], delimiter))):
        raise InputError(f"{path}:{units}: has numbers where AeroDyn expects units; add that line")
    titles = _with_units(f"{path}:{units}", titles, lines[units - 1], delimiter) or titles
    if any(
        _quantity(title) == "twist" and _known_unit(title.unit) == "radians" for title in titles
    ):
        raise InputError(f"{path}:{units}: AeroDyn takes BlTwist in degrees only; convert it")
    if delimiter in " \t":
        lines, delimiter = _spaced(lines), " "
    rows = list(_rows_after(lines, units, delimiter).items())
    return _Sheet(names, titles, _counted(path, rows, stated))


def _counted(
    path: Path, rows: list[tuple[int, list[str]]], stated: Setting
) -> dict[int, list[str]]:
    """As many rows as a setting states. Others may follow after a gap, as AeroDyn's own have."""
    count = whole_number(f"{path}:{stated.line}", stated.name, stated.value, 2)
    if len(rows) < count:
        raise InputError(
            f"{path}:{stated.line}: {stated.name} is {count}, but {len(rows)} rows follow; mend it"
        )
    goes_on = rows[count:] and rows[count][0] == rows[count - 1][0] + 1
    if goes_on and rows[count][1][3:] and all(map(NUMBER.fullmatch, rows[count][1][:4])):
        raise InputError(
            f"{path}:{rows[count][0]}: the table goes on past the {count} rows of {stated.name}; "
            "raise that, or delete the rest"
        )
    return dict(rows[:count])


def _old_aerodyn_sheet(path: Path, lines: list[str], stated: Setting) -> _Sheet:
    """Below BldNodes come a line of names and that many rows, whose order of columns is fixed."""
    rows = _counted(path, list(_rows_after(_spaced(lines), stated.line + 1, " ").items()), stated)
    titles = [_Title(name, "") for name in ("RNodes", "AeroTwst", "DRNodes", "Chord", "NFoil")]
    return _Sheet(stated.line + 1, titles, {k: row[: len(titles)] for k, row in rows.items()})


def _plain_sheet(path: Path, lines: list[str]) -> _Sheet:
    """The header is the line above the rows that names the most columns. It may be a comment."""
    best: tuple[int, list[_Title], str] = (0, [], " ")
    for k, text in enumerate(lines, 1):
        words = re.split(r'[\s,;|"]+', COMMENT.split(text, maxsplit=1)[0])
        if best[0] and sum(bool(NUMBER.fullmatch(word)) for word in words) >= 3:
            break
        titles, delimiter = _header_in(text)
        if len(_quantities(titles)) >= max(2, min(3, len(_quantities(best[1])))):
            best = k, titles, delimiter
    line, titles, delimiter = best
    if not titles:
        raise InputError(
            f"{path}:1: has neither AeroDyn's NumBlNds nor a header that names the columns; "
            "add one with r, chord and twist"
        )
    below = "".join(lines[line : line + 1])
    with_units = _with_units(f"{path}:{line + 1}", titles, below, delimiter)
    rows = _rows_after(lines, line + bool(with_units), delimiter)
    if delimiter == "\t" and not any(cells[1:] for cells in rows.values()):
        rows = _rows_after(lines, line + bool(with_units), " ")
    rows = {
        k: cells for k, cells in rows.items() if not re.fullmatch(r"[-=: ]{3,}", "".join(cells))
    }
    return _Sheet(line, with_units or titles, rows)


def _chosen(where: str, titles: list[_Title]) -> dict[str, int]:
    """The column of each quantity that is there."""
    chosen: dict[str, int] = {}
    for k, title in enumerate(titles):
        if (quantity := _quantity(title)) and chosen.setdefault(quantity, k) != k:
            first = titles[chosen[quantity]].name
            raise InputError(f"{where}: {first} and {title.name} both give {quantity}; keep one")
    for quantity in ("r", "chord", "twist"):
        if quantity not in chosen:
            names = ", ".join(title.name for title in titles)
            raise InputError(f"{where}: no column {quantity} among {names}; rename one")
    return chosen


def _unit_of(where: str, title: _Title, allowed: dict[str, str]) -> str | None:
    if title.is_scaled:
        raise InputError(f"{where}: {title.name} has a factor in its name; give the plain values")
    if title.unit and _known_unit(title.unit) not in allowed:
        flaw = "is marked as a pure number" if title.unit == "-" else f"is in units of {title.unit}"
        raise InputError(f"{where}: {title.name} {flaw}; give it in one of {', '.join(allowed)}")
    return _known_unit(title.unit)


def _length_unit(where: str, titles: list[_Title]) -> str | None:
    stated = {
        unit: title.name for title in titles if (unit := _unit_of(where, title, LENGTH_UNITS))
    }
    for title in titles if TIP_RADII in stated else ():
        if not title.unit:
            raise InputError(f"{where}: {title.name} must be over R too; write {title.name}/R")
    if len(stated) > 1:
        (unit, name), (other_unit, other), *_ = stated.items()
        raise InputError(f"{where}: {name} is in {unit} and {other} in {other_unit}; use one unit")
    return next(iter(stated), None)


def _numbers(path: Path, sheet: _Sheet, columns: list[int]) -> Float[np.ndarray, "columns rows"]:
    """The values in these columns, from rows that must fit the header."""
    if len(sheet.rows) < 2:
        raise InputError(f"{path}:{sheet.line}: has fewer than two rows; give the root and the tip")
    values, marks = [], set[str]()
    for line, cells in sheet.rows.items():
        if len(cells) != len(sheet.titles):
            # Notes in the last columns may be left empty, but a missing number shifts the others.
            absent = range(len(cells), len(sheet.titles))
            if not absent or any(_holds_numbers(sheet, k) or k in columns for k in absent):
                raise InputError(
                    f"{path}:{line}: has {len(cells)} values where the header names "
                    f"{len(sheet.titles)}; mend the line or start it with #"
                )
        values.append([finite(f"{path}:{line}", sheet.titles[k].name, cells[k]) for k in columns])
        marks |= {mark for mark in ".," for k in columns if mark in cells[k]}
        if len(marks) > 1:
            raise InputError(
                f"{path}:{line}: decimal points and commas are mixed; "
                "use one, and no thousands separators"
            )
    return np.array(values).T


def _column(sheet: _Sheet, k: int) -> Float[np.ndarray, " numbers"]:
    """The numbers in a column, without its other cells."""
    values = np.array([number(cells[k]) for cells in sheet.rows.values() if cells[k:]])
    return values[~np.isnan(values)]


def _holds_numbers(sheet: _Sheet, k: int) -> bool:
    return len(_column(sheet, k)) > 0 or _quantity(sheet.titles[k]) is not None


def _warn_of_the_rest(path: Path, sheet: _Sheet, used: list[int]) -> None:
    left = []
    for k, title in enumerate(sheet.titles):
        # The prebend's angle follows from the prebend.
        if (
            k not in used
            and _plain(title.name) not in ("", "blcrvang")
            and (values := _column(sheet, k)).any()
        ):
            meaning = UNUSED_BLADE_COLUMNS.get(_plain(title.name))
            name = f"{title.name} ({meaning})" if meaning else title.name
            greatest = values[np.abs(values).argmax()]
            left.append(f"{name} up to {greatest:.3g} {title.unit}".rstrip(" -"))
    if left:
        warnings.warn(f"{path}: the model leaves out {', '.join(left)}", stacklevel=1)


def _refuse_thousands(path: Path, sheet: _Sheet, chosen: dict[str, int], unit: str | None) -> None:
    """1.250 is taken as a decimal unless nothing shows that, and the lengths may be so great."""
    columns = [chosen[name] for name in LENGTH_COLUMNS if name in chosen]
    lengths = [(line, row[k]) for line, row in sheet.rows.items() for k in columns]
    marked = [(line, cell) for line, cell in lengths if re.search("[.,]", cell)]
    is_decimal = not all(LIKE_THOUSANDS.fullmatch(cell) for _, cell in marked) or any(
        re.search("[.,]", row[chosen["twist"]]) for row in sheet.rows.values()
    )
    has_hundreds = any(cell.isdecimal() and number(cell) >= 100 for _, cell in lengths)
    if marked and not is_decimal and (unit in ("mm", "cm") or has_hundreds):
        line, cell = marked[0]
        whole, decimal = re.sub("[.,]", "", cell), cell + "0"
        raise InputError(
            f"{path}:{line}: the mark in {cell} may part thousands or decimals; "
            f"write {whole} or {decimal}, and so on"
        )


def _to_the_ends(path: Path, sheet: _Sheet, width: int, order: int, blade: Blade) -> Blade:
    """Rows that are the centres of elements, with two more for the outer edges of those.

    An element has its centre's chord, twist and polar all over.
    """
    widths, lines = _numbers(path, sheet, [width])[0][::order], list(sheet.rows)[::order]
    inner, outer = blade.places - widths / 2, blade.places + widths / 2
    # The slack is for rounded numbers.
    gaps = np.r_[min(inner[0], 0), inner[1:] - outer[:-1]]
    if (is_wrong := (widths <= 0) | (np.abs(gaps) > 0.05 * widths)).any():
        name = sheet.titles[width].name
        raise InputError(
            f"{path}:{lines[is_wrong.argmax()]}: an element of this {name} about this centre does "
            "not meet the one before it; mend the line, or delete the column if the rows are "
            "no centres"
        )
    rows = np.r_[0, : len(widths), -1]
    columns = {k: one[rows] for k, one in blade._asdict().items() if isinstance(one, np.ndarray)}
    places = np.r_[max(inner[0], 0), blade.places, outer[-1]]
    return Blade._make((blade._asdict() | columns | {"places": places}).values())


def _blade(path: Path, sheet: _Sheet) -> Blade:
    where, lines = f"{path}:{sheet.line}", list(sheet.rows)
    chosen = _chosen(where, sheet.titles)
    columns = [chosen[quantity] for quantity in ("r", "chord", "twist")]
    place, chord, twist = (sheet.titles[k] for k in columns)
    unit = _length_unit(where, [sheet.titles[chosen[q]] for q in LENGTH_COLUMNS if q in chosen])
    places, chords, twists = _numbers(path, sheet, columns)
    _refuse_thousands(path, sheet, chosen, unit)
    if _unit_of(where, twist, ANGLE_UNITS) == "radians":
        twists = np.degrees(twists)
    order = -1 if places[-1] < places[0] else 1
    out_of_order = np.r_[False, order * np.diff(places) <= 0]
    lacks_a_chord = (chords < 0) | ((chords == 0) & (places < places.max()))
    for wrong, title, values, mend in (
        (places < 0, place, places, "it cannot be negative"),
        ((places > 1.005) & (unit == TIP_RADII), place, places, "over R it is at most 1"),
        (out_of_order, place, places, "list each place once, in order along the blade"),
        (lacks_a_chord, chord, chords, "give a positive length; only the tip's may be 0"),
        (np.abs(twists) > 180, twist, twists, "in degrees it must be within ±180; check its unit"),
    ):
        if wrong.any():
            k = wrong.argmax()
            raise InputError(f"{path}:{lines[k]}: {title.name} is {values[k]:g}; {mend}")
    if not WIDEST_CHORDS[0] <= chords.max() / places.max() <= WIDEST_CHORDS[1]:
        raise InputError(
            f"{path}:{lines[chords.argmax()]}: a chord of {chords.max():g} does not fit a blade "
            f"that ends at {places.max():g}; give both in one unit, with no thousands separators"
        )
    airfoils = None
    if (column := chosen.get("airfoil")) is not None:
        name = sheet.titles[column].name
        ids = [whole_number(f"{path}:{k}", name, row[column], 1) for k, row in sheet.rows.items()]
        airfoils = np.array(ids)[::order] - 1
    _warn_of_the_rest(path, sheet, list(chosen.values()))
    from_the_root = _plain(place.name) == "blspn"
    blade = Blade(places[::order], from_the_root, chords[::order], twists[::order], airfoils, unit)
    for name in chosen.keys() & {"prebend", "sweep"}:
        if (offsets := _numbers(path, sheet, [chosen[name]])[0][::order]).any():
            blade = blade._replace(**{f"{name}s": offsets})  # type: ignore[arg-type]
    if "width" in chosen:
        return _to_the_ends(path, sheet, chosen["width"], order, blade)
    if _plain(place.name) == "rnodes":
        raise InputError(
            f"{where}: {place.name} are the centres of elements, whose widths are missing; "
            "add DRNodes, or call the column r if it runs from the root to the tip"
        )
    return blade


def read_blade(path: Path) -> Blade:
    """The blade in a file of AeroDyn 14 or 15, or in a table with the columns r, chord and twist.

    A table needs a header, and may run from the tip to the root. Its twist is in degrees unless the
    header says radians, and a column `airfoil` counts the polars from 1. With a column of widths
    the rows are the centres of elements, and the blade reaches to their edges. Prebend and sweep
    are lengths. Any other column of numbers that are not all zero is named in one warning.

    Raises:
        InputError: For any doubt, with the file and the line.
    """
    # East Asian keyboards type wide brackets round a unit.
    lines = read_text(path).translate({0xFF08: "(", 0xFF09: ")"}).split("\n")
    if nodes := setting(enumerate(lines, 1), "NumBlNds"):
        return _blade(path, _aerodyn_sheet(path, lines, nodes))
    if nodes := setting(enumerate(lines, 1), "BldNodes"):
        return _blade(path, _old_aerodyn_sheet(path, lines, nodes))._replace(states_the_fluid=True)
    if polars := setting(enumerate(lines, 1), COUNT_OF_POLARS):
        raise InputError(
            f"{path}:{polars.line}: this is AeroDyn's primary file; "
            "give the blade file that it names as ADBlFile(1)"
        )
    return _blade(path, _plain_sheet(path, lines))
