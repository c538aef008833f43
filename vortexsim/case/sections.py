"""The keys that describe a section of a wing or a blade, with their reading and their checks."""

import itertools
import warnings
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
import pydantic
from pydantic import BeforeValidator, Field

from vortexsim.airfoil.extension import flaw_for_extension
from vortexsim.airfoil.stall import SEARCHED
from vortexsim.case import packed_polars
from vortexsim.case.table import Count, Positive, Real, Table, formulas, key
from vortexsim.core import limits
from vortexsim.core.errors import InputError
from vortexsim.reading import formula
from vortexsim.reading.polars import read_polar
from vortexsim.reading.text import path_from

OfAlpha = Annotated[str, formulas(1, "alpha")]
Extension = Annotated[Literal["viterna"], BeforeValidator(lambda v: "viterna" if v is True else v)]
# The keys that say how to read a polar's file.
READING_KEYS = ("polar_table", "polar_unit", "polar_columns", "polar_branch")
POINTS = ("polar_angles", *packed_polars.COLUMNS)


class PolarKeys(Table):
    """A polar, as a file or as its points."""

    STATIC: ClassVar[tuple[str, ...]] = ("polar_angles",)
    COLUMNS: ClassVar[tuple[str, ...]] = packed_polars.COLUMNS
    PATHS: ClassVar[tuple[str, ...]] = ("polar",)
    # A section has one polar.
    DISPLACES: ClassVar[Mapping[str, tuple[str, ...]]] = dict.fromkeys(
        READING_KEYS, (*POINTS, "lift")
    ) | {
        "polar": (*POINTS, "lift", "drag"),
        "polar_angles": ("lift",),
        "lift": ("polar", "polar_extension", *READING_KEYS, *POINTS),
        "drag": ("polar_drags",),
    }

    polar: str | None = key("file of the section's polar, relative to the case file", None)
    polar_table: Count | None = key("which of the file's tables, from 0", None, ge=0)
    polar_unit: Literal["degrees", "radians"] | None = key(
        "of the file's angles, if it leaves a doubt", None
    )
    polar_columns: tuple[Literal["alpha", "cl", "cd", "cm", "-"], ...] | None = key(
        'the file\'s columns in order, from "alpha", "cl", "cd", "cm", and "-" to skip one', None
    )
    polar_branch: Literal["up", "down"] | None = key("which sweep, if the file has both", None)
    polar_angles: tuple[Real, ...] | None = key(
        "the polar's rising angles in degrees; a file sets them",
        None,
        min_length=3,
        max_length=limits.POLAR_POINTS,
    )
    polar_lifts: tuple[Real, ...] | None = key("Cl at those angles", None)
    polar_drags: tuple[Real, ...] | None = key("Cd at those angles", None)
    polar_moments: tuple[Real, ...] | None = key("Cm about the quarter chord, nose up", None)
    polar_extension: Extension | None = key("how to continue the points to ±90°", None)

    @classmethod
    def make_way(cls, data: dict[str, Any], name: str, beside: Collection[str]) -> None:
        """New angles with new lifts are another polar, with nothing of the old one's file."""
        super().make_way(data, name, beside)
        if name == "polar_angles" and "polar_lifts" in beside:
            for stale in ("polar", *READING_KEYS, "polar_drags", "polar_moments"):
                data.pop(stale, None)

    @classmethod
    def with_files(cls, where: str, data: dict[str, Any], folder: Path) -> dict[str, Any]:
        """Keys that are faulty are left as they are, for the schema to say what is wrong."""
        if not isinstance(data.get("polar"), str | Path):
            return data
        data = data | {"polar": str(data["polar"])}
        if data.get("polar_angles") is not None:
            return data
        try:
            asked = PolarKeys.model_validate({name: data.get(name) for name in READING_KEYS})
        except pydantic.ValidationError:
            return data
        polar = read_polar(
            path_from(data["polar"], folder),
            asked.polar_table,
            unit=asked.polar_unit,
            columns=asked.polar_columns,
            branch=asked.polar_branch,
            keys=f"{where}.polar_",
        )
        if len(polar.angles) > limits.POLAR_POINTS:
            many = f"has {len(polar.angles):,} points, past the limit of {limits.POLAR_POINTS:,}"
            raise InputError(f"{path_from(data['polar'], folder)}: {many}; thin them out")
        columns = {"angles": polar.angles, "lifts": polar.lifts, "moments": polar.moments}
        columns |= {} if data.get("drag") else {"drags": polar.drags}
        found = {f"polar_{name}": at.tolist() for name, at in columns.items() if at is not None}
        return found | data | {name: found[name] for name in ("polar_angles", "polar_lifts")}

    def others(self) -> tuple[Any, ...]:
        """The same section's polars at other Reynolds numbers."""
        return ()


class SectionKeys(PolarKeys):
    """A polar or formulas, and the length over which the section's stall is smoothed."""

    # The default of `stall_length`, in chords. It is calibrated on the width of cells.
    STALL_LENGTH: ClassVar[float] = 0.1

    lift: OfAlpha | None = key("in place of a polar, Cl as a formula in alpha, in radians", None)
    drag: OfAlpha | None = key("Cd as such a formula, in place of a polar's", None)
    stall_length: Positive | None = key("the surface's ε, in chords; unset, 0.1", None, le=10)
    # What `packed` puts in the place of all polars. It is not a key.
    packed_: Any = Field(None, exclude=True, repr=False)

    def real_keys(self) -> tuple[str, ...]:
        return (*super().real_keys(), *["packed_"] * (self.packed_ is not None))

    def packed(self) -> Self:
        """An end station that has no polar takes the table's own."""
        if self.lift or self.packed_ is not None:
            return self
        stations, places = getattr(self, "station", ()), None
        if any(one.polar_angles for one in stations):
            ends = 0, len(stations) - 1
            places = [k for k, one in enumerate(stations) if one.polar_angles or k in ends]
        polars = [stations[k] if stations[k].polar_angles else self for k in places or ()]
        packed = packed_polars.pack(polars or [self], places)
        bare = {"station": tuple(map(_without_polars, stations)), "packed_": packed}
        return _without_polars(self).model_copy(update=bare)


def _without_polars(keys: Any) -> Any:
    others = {"reynolds": None, "other_polar": ()} if keys.others() else {}
    return keys.model_copy(update=dict.fromkeys(PolarKeys.model_fields) | others)


def check_polar(where: str, keys: PolarKeys) -> None:
    """Refuses points that do not fit together, and keys that have nothing to act on."""
    angles = keys.polar_angles or ()
    for name in ("polar_lifts", "polar_drags", "polar_moments"):
        values = getattr(keys, name)
        if (values or name == "polar_lifts") and len(values or ()) != len(angles):
            raise InputError(f"{where}.{name}: give one for each of {len(angles)} angles")
    if any(b <= a for a, b in itertools.pairwise(angles)):
        raise InputError(f"{where}.polar_angles: must rise")
    for name in READING_KEYS:
        if getattr(keys, name) is not None and not keys.polar:
            raise InputError(f"{where}.{name}: needs {where}.polar")
    if keys.polar_extension:
        lifts = np.array(keys.polar_lifts or ())
        if flaw := flaw_for_extension(np.array(angles), lifts) if angles else "needs a polar":
            raise InputError(f"{where}.polar_extension: {flaw}")


def check_section(where: str, keys: SectionKeys) -> None:
    """The same for a table that must have a lift curve of its own."""
    if bool(keys.polar_angles) == bool(keys.lift):
        raise InputError(f"{where}.polar: give either it or {where}.lift")
    if keys.drag and keys.polar_drags:
        raise InputError(f"{where}.drag: give either it or {where}.polar_drags")
    check_polar(where, keys)


def _check_chords(where: str, stations: Sequence[Any], chord: Any) -> None:
    given = [station.chord is not None for station in stations]
    at_both_ends = bool(stations) and given[0] and given[-1]
    if chord is None and not at_both_ends:
        other = ", or give the end stations a chord" if stations else ""
        raise InputError(f"{where}.chord: is missing; add it{other}")
    if isinstance(chord, str) and any(given):
        raise InputError(f"{where}.chord: stations give it too; remove one")
    if chord is not None and at_both_ends:
        warnings.warn(f"{where}.chord: is not used, since the stations give it", stacklevel=1)


def check_pointed_tips(where: str, chords: Sequence[Any], at_a_tip: Sequence[bool]) -> None:
    """Refuses a station's chord of 0 that would leave any of the span without one."""
    given = [k for k, chord in enumerate(chords) if chord is not None]
    for k in given:
        is_alone = not any(chords[other] == 0 for other in given if abs(other - k) == 1)
        if chords[k] == 0 and not (at_a_tip[k] and is_alone and k in (0, len(chords) - 1)):
            mend = "only a station at a free tip may, beside one with a chord"
            raise InputError(f"{where}.station.{k}.chord: is 0, and {mend}; make it positive")


def check_stations(
    where: str, keys: SectionKeys, stations: Sequence[PolarKeys], place: str, chord: Any
) -> None:
    """Refuses stations that leave the chord or the polar unknown somewhere, or give it twice.

    Args:
        where: The name of the table.
        keys: Its section, which `check_section` checks unless the stations take its place.
        stations: Its stations, each of which may have a `chord`.
        place: The key that says where a station lies.
        chord: The table's own, or None.
    """
    if len(stations) == 1:
        raise InputError(f"{where}.station: give at least two, as at the root and the tip")
    for k, station in enumerate(stations):
        if k and getattr(station, place) <= getattr(stations[k - 1], place):
            raise InputError(f"{where}.station.{k}.{place}: must rise from the last")
        check_polar(f"{where}.station.{k}", station)
    _check_chords(where, stations, chord)
    polars = [station for station in stations if station.polar_angles]
    if polars and keys.lift:
        raise InputError(f"{where}.lift: cannot blend with the stations' polars")
    if not (stations and stations[0].polar_angles and stations[-1].polar_angles):
        return check_section(where, keys)
    if keys.polar_angles:
        raise InputError(f"{where}.polar: is not used, since the stations give it; remove it")
    return check_polar(where, keys)


def check_blends(
    where: str, keys: SectionKeys, stations: Sequence[PolarKeys], columns: Sequence[str]
) -> None:
    """Refuses polars of which only some have one of these columns. The rest would count as 0.

    Stored runs may hold such polars, so only a new case is held to this.
    """
    named = {f"{where}.station.{k}": one for k, one in enumerate(stations)} | {where: keys}
    polars = {name: one for name, one in named.items() if one.polar_angles}
    for column in columns:
        lacking = [name for name, one in polars.items() if not getattr(one, column)]
        if column == "polar_drags" and keys.drag and len(lacking) < len(polars):
            raise InputError(f"{where}.drag: give either it or the stations' polar_drags")
        if 0 < len(lacking) < len(polars):
            mend = f"give that column to all, or set {where}.drag" if "drag" in column else "add it"
            raise InputError(f"{lacking[0]}.{column}: is missing, and others have it; {mend}")


def may_stall(keys: SectionKeys, stations: Sequence[PolarKeys]) -> bool:
    """Whether the lift falls at any angle, so that one mesh can serve all angles."""
    if keys.lift:
        with np.errstate(all="ignore"):
            return bool((np.diff(formula.evaluate(keys.lift, np, alpha=SEARCHED)) < 0).any())
    polars = [p for one in (keys, *stations) for p in (one, *one.others()) if p.polar_angles]
    return any((np.diff(np.asarray(one.polar_lifts)) < 0).any() for one in polars)
