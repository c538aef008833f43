"""The keys of `[rotor]`, with their checks."""

import contextlib
import math
import warnings
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field

from vortexsim.case import blade_polars, rotor_files, schedules, sections
from vortexsim.case.rotor_files import END_SLACK
from vortexsim.case.sections import PolarKeys, SectionKeys
from vortexsim.case.table import Count, Flag, NonNegative, Positive, Real, key, number_or_formula
from vortexsim.core import limits
from vortexsim.core.errors import refuse
from vortexsim.reading import formula

# An unset `time.end` is this many turns, by the wake. A run with a prescribed one stops sooner.
USUAL_TURNS = {"rigid": 100, "free": 24}
# And this many in motion, so that 100 frames do not all catch the blades at one azimuth.
TURNS_IN_MOTION = 61
# The keys that make the blades' flow change as they go round.
OFF_THE_AXIS = ("yaw", "tilt", "shear")

Radial = Annotated[float | str, number_or_formula("r", "root", "tip")]
Pitch = Annotated[float | str, number_or_formula("r", "root", "tip", "t")]
Wind = Annotated[float | str, number_or_formula("t", number=NonNegative)]


def slowest_turn(rate: float, wind: float, tip: float) -> float:
    """The time of a turn. A rotor that is all but parked counts as turning with the wind."""
    return 2 * math.pi / max(rate, wind / tip)


class OtherPolar(PolarKeys):
    """The same section at another Reynolds number."""

    STATIC: ClassVar[tuple[str, ...]] = (*PolarKeys.STATIC, "reynolds")

    reynolds: Positive = key("its Reynolds number")


class BladePolar(PolarKeys):
    """A polar that may have others beside it. Each section then blends two, linearly in ln Re."""

    STATIC: ClassVar[tuple[str, ...]] = OtherPolar.STATIC
    DISPLACES: ClassVar[Mapping[str, tuple[str, ...]]] = {
        name: stale + ("reynolds", "other_polar") * (name in ("polar", "lift"))
        for name, stale in PolarKeys.DISPLACES.items()
    }

    reynolds: Positive | None = key("that of the polar, if it has an `other_polar`", None)
    other_polar: tuple[OtherPolar, ...] = Field((), max_length=50)

    @classmethod
    def with_files(cls, where: str, data: dict[str, Any], folder: Path) -> dict[str, Any]:
        return blade_polars.with_its_tables(where, data, folder)

    def others(self) -> tuple[OtherPolar, ...]:
        extended = {"polar_extension": self.polar_extension} if self.polar_extension else {}
        return tuple(one.model_copy(update=extended) for one in self.other_polar)


class BladeStation(BladePolar):
    """A radius. What it gives is linear in r, up to the next station that gives it."""

    r: NonNegative = key("its distance from the hub's centre, along the pitch axis")
    chord: NonNegative | None = key("c there; 0 makes a pointed tip", None)
    twist: Real | None = key("degrees added to the pitch there", None)
    prebend: Real | None = key("how far its quarter chord lies downwind of the pitch axis", None)
    sweep: Real | None = key("how far that trails behind the pitch axis, as a length", None)


class Rotor(BladePolar, SectionKeys):
    """Blades that turn about the x axis, in a wind."""

    STANDS_ALONE: ClassVar[bool] = True
    PATHS: ClassVar[tuple[str, ...]] = ("polar", "polars", "blade", "turbine", "schedule")
    STATIC: ClassVar[tuple[str, ...]] = (*BladePolar.STATIC, "schedule_times")
    COLUMNS: ClassVar[tuple[str, ...]] = (*BladePolar.COLUMNS, *schedules.VALUES)
    SET_BY_FILES: ClassVar[tuple[str, ...]] = ("density",)
    DISPLACES: ClassVar[Mapping[str, tuple[str, ...]]] = {
        **BladePolar.DISPLACES,
        "rate": ("rpm",),
        "rpm": ("rate",),
        "density": (),
        "schedule": schedules.ROW_KEYS,
        "blade": ("station", "chord", "tip", "lift_begins"),
        "polars": BladePolar.DISPLACES["lift"] + ("lift", "drag"),
    }

    turbine: str | None = key(
        "windIO's .yaml, OpenFAST's .fst or HAWC2's .htc, for all blades", None
    )
    blades: Count = key("their number; a turbine's file sets it", ge=1, le=100)
    root: NonNegative = key("r at which they begin; a turbine's file or a table of r sets it")
    tip: Positive = key("r at which they end; a blade's file sets it")
    rate: NonNegative | None = key("Ω, in radians per unit time; 0 parks it", None)
    rpm: NonNegative | None = key("in its place, turns a minute, if the unit of time is 1 s", None)
    wind: Wind | None = key("its speed at the hub; 0 is hover; or a formula in t", None)
    yaw: Real | None = key(
        "degrees of the axis from the wind, with OpenFAST's sign", None, ge=-90, le=90
    )
    tilt: Real | None = key(
        "degrees of the axis from level, negative if its upwind end is raised; "
        "a turbine's file sets it",
        None,
        ge=-90,
        le=90,
    )
    shear: Real | None = key(
        "the wind is `wind` × (height/`hub_height`) to this power", None, ge=-1, le=1
    )
    hub_height: Positive | None = key("above the ground, for `shear`", None)
    schedule: str | None = key("a table of t, with wind or pitch or both", None)
    schedule_times: tuple[Real, ...] | None = key(
        "its rising times; a file sets them", None, min_length=2, max_length=schedules.MOST_ROWS
    )
    schedule_winds: tuple[NonNegative, ...] | None = key("in place of `wind`, at those times", None)
    schedule_pitches: tuple[Real, ...] | None = key("degrees added to `pitch` then", None)
    density: Positive = key("ρ; a turbine's file or AeroDyn's input file sets it", 1.0)
    viscosity: Positive | None = key(
        "ν, for polars at several Reynolds numbers; as `density`", None
    )
    from_files: tuple[str, ...] | None = key(
        "set as files are read: what they gave, so that other files replace it", None
    )
    chord: Radial | None = key("c; a number, or a formula in r, root and tip", None)
    pitch: Pitch = key(
        "degrees from the plane of rotation towards feather; or a formula, which may hold t", 0.0
    )
    cone: Real | None = key("degrees by which the blades lean upwind", None, ge=-45, le=45)
    station: tuple[BladeStation, ...] = Field((), max_length=500)
    blade: str | None = key("AeroDyn's or HAWC2's file of the blade, or a table", None)
    polars: tuple[str, ...] | None = key(
        "the files that its rows count, AeroDyn's input file, or HAWC2's pc file", None
    )
    lift_begins: Positive | None = key(
        "radius inside which a blade has only drag; polars with no lift set it", None
    )
    propeller: Flag = key("whether the sections' upper side faces upstream", False)
    stall_delay: Flag = key("Snel's term for the effect of rotation on stall", False)
    lag: Positive | None = key("τ; unset, 4c over the section's speed through the wind", None)
    wake: Literal["rigid", "free"] = key("helices, or a shed sheet for each blade", "rigid")
    wake_speed: Positive | None = key("of the helices; unset, that of momentum theory", None)
    wake_length: Positive | None = key("length of the wake's mesh; unset, 2.5 tip radii", None)
    smoothing: Positive | None = key("δ in the sums over the wake; unset, 0.1 tip radii", None)
    nodes: Count | None = key(
        "sections at the start; unset, they follow from the geometry",
        None,
        ge=8,
        le=limits.WING_NODES,
    )
    # The degrees that a schedule adds to `pitch`, in what `at_start` gives. It is not a key.
    pitched_: Any = Field(None, exclude=True, repr=False)

    @property
    def angular_speed(self) -> Any:
        """Ω."""
        return self.rpm * np.pi / 30 if self.rpm is not None else self.rate

    @property
    def first_wind(self) -> Any:
        """The wind's speed at t = 0."""
        if self.schedule_winds is not None:
            return schedules.first(self, "schedule_winds")
        is_a_formula = isinstance(self.wind, str)
        return float(formula.evaluate(str(self.wind), np, t=0.0)) if is_a_formula else self.wind

    @property
    def is_bent(self) -> bool:
        """Whether its quarter-chord line may leave the pitch axis."""
        return any(one.prebend is not None or one.sweep is not None for one in self.station)

    def moving_keys(self) -> list[str]:
        found = [name for name in OFF_THE_AXIS if getattr(self, name) is not None]
        found += [name for name in ("wind", "pitch") if formula.uses_time(getattr(self, name))]
        return found + ["schedule"] * bool(self.schedule_times)

    def real_keys(self) -> tuple[str, ...]:
        return (*super().real_keys(), *["pitched_"] * (self.pitched_ is not None))

    def at_start(self) -> Self:
        """The whole wind is then along the axis."""
        held = {"wind": self.first_wind, "pitch": formula.at_time_zero(self.pitch)}
        if self.schedule_pitches is not None:
            held["pitched_"] = schedules.first(self, "schedule_pitches")
        return self.model_copy(update=held | dict.fromkeys((*OFF_THE_AXIS, *schedules.ROW_KEYS)))

    def packed(self) -> Self:
        """Where its keys came from is no reason to compile again."""
        return super().packed().model_copy(update={"from_files": None, "schedule": None})

    @classmethod
    def make_way(cls, data: dict[str, Any], name: str, beside: Collection[str]) -> None:
        rotor_files.make_way(data, name, beside)
        super().make_way(data, name, beside)

    @classmethod
    def with_files(cls, where: str, data: dict[str, Any], folder: Path) -> dict[str, Any]:
        data = schedules.with_its_rows(where, data, folder)
        is_descent = isinstance(data.get("wind"), int | float) and data["wind"] < 0
        ring = "is negative: a rotor that sinks into its own wake is in the vortex-ring state"
        refuse(is_descent, f"{where}.wind", f"{ring}, which is not covered")
        if named := [name for name in ("turbine", "blade") if data.get(name) is not None]:
            for name in named:
                is_a_name = isinstance(data[name], str | Path)
                refuse(not is_a_name, f"{where}.{name}", "must be a file's name, in quotes")
                refuse(data.get("station"), f"{where}.{name}", f"give either it or {where}.station")
            data = rotor_files.with_its_blade(where, data, folder)
        data = rotor_files.kept_in_step(where, data)
        uncounted = f"are counted by the rows of {where}.blade; add that"
        refuse(data.get("polars") and not data.get("blade"), f"{where}.polars", uncounted)
        return super().with_files(where, _in_plain_terms(data), folder)

    def usual_end(self) -> float:
        _check_the_speeds(self)
        if self.schedule_times and self.schedule_times[-1] > 0:
            return self.schedule_times[-1]
        if self.angular_speed > 0 and any(name in OFF_THE_AXIS for name in self.moving_keys()):
            return TURNS_IN_MOTION * 2 * math.pi / self.angular_speed
        turns = TURNS_IN_MOTION if self.moving_keys() else USUAL_TURNS[self.wake]
        return turns * slowest_turn(self.angular_speed, self.first_wind, self.tip)

    def check_alone(self, case: Any) -> None:
        _check_the_case(case)
        _check_the_speeds(self)
        refuse(self.root >= self.tip, "rotor.tip", "must lie outside rotor.root")
        between = self.lift_begins is None or self.root < self.lift_begins < self.tip
        refuse(not between, "rotor.lift_begins", "must lie between rotor.root and rotor.tip")
        is_idle = self.wake == "free" and self.wake_speed
        refuse(is_idle, "rotor.wake_speed", "has no effect on a free wake; remove it")
        sections.check_stations("rotor", self, self.station, "r", self.chord)
        _check_the_blade(self)
        _check_reynolds(self)
        _check_the_motion(case, self)


def _in_plain_terms(data: dict[str, Any]) -> dict[str, Any]:
    """A level rotor has no `tilt`, and so a steady state. A formula with no t is its number."""
    data = {k: v for k, v in data.items() if not (k == "tilt" and v == 0 and v is not False)}
    if isinstance(wind := data.get("wind"), str) and not formula.variables(wind):
        with contextlib.suppress(ValueError), np.errstate(all="ignore"):
            data["wind"] = float(formula.evaluate(wind, np))
    return data


def _check_the_motion(case: Any, rotor: Rotor) -> None:
    is_sheared = rotor.shear is not None
    refuse(is_sheared and not rotor.hub_height, "rotor.hub_height", "is needed for rotor.shear")
    is_idle = rotor.hub_height and not is_sheared
    refuse(is_idle, "rotor.hub_height", "has no effect without rotor.shear; remove it")
    too_low = rotor.hub_height and rotor.hub_height <= rotor.tip
    refuse(too_low, "rotor.hub_height", "must be more than rotor.tip, or the blades hit the ground")
    is_calm = case.turbulence and not rotor.first_wind
    refuse(is_calm, "turbulence", "needs a wind at t = 0, which carries the eddies")
    if isinstance(rotor.wind, str):
        times = np.linspace(0, case.time.end, 4097)
        with np.errstate(all="ignore"):
            is_sound = formula.evaluate(rotor.wind, np, t=times) >= 0
        when = f"at t = {times[is_sound.argmin()]:.4g}"
        refuse(not is_sound.all(), "rotor.wind", f"is negative or no number {when}; mend it")


def _check_the_case(case: Any) -> None:
    for name in ("pair", "sheet", "wing", "filament", "free_sheet"):
        refuse(getattr(case, name), name, "cannot join [rotor], whose blades are all alike")
    for name, field in type(case.model).model_fields.items():
        is_set = getattr(case.model, name) != field.default
        own = "a rotor has its own wind, with rotor.yaw, rotor.tilt, rotor.shear and [turbulence]"
        causes = {"free_stream": own, "velocity_field": own, "ground": "is not covered for a rotor"}
        cause = causes.get(name, "has no effect here")
        refuse(is_set, f"model.{name}", f"{cause}; remove it")
    is_set = case.perturbation != type(case.perturbation)()
    refuse(is_set, "perturbation", "a rotor starts from attached flow; remove it")


def _check_the_speeds(rotor: Rotor) -> None:
    refuse((rotor.rate is None) == (rotor.rpm is None), "rotor.rate", "give it or rotor.rpm")
    schedules.check("rotor", rotor)
    is_still = not (rotor.first_wind or rotor.angular_speed)
    refuse(is_still, "rotor.wind", "is 0, and the rotor is parked; give a wind or turn it")


def _check_the_blade(rotor: Rotor) -> None:
    r = np.linspace(rotor.root, rotor.tip, 201)[1:-1]
    with np.errstate(all="ignore"):
        chord, pitch = (
            formula.evaluate(str(rule), np, r=r, root=rotor.root, tip=rotor.tip, t=0.0)
            for rule in (1 if rotor.chord is None else rotor.chord, rotor.pitch)
        )
    refuse(not (np.isfinite(chord) & (chord > 0)).all(), "rotor.chord", "must be positive")
    refuse(not (np.abs(pitch) <= 180).all(), "rotor.pitch", "must lie within ±180° all along")
    if rotor.station:
        at_the_tip = [one.r >= rotor.tip * (1 - 1e-9) for one in rotor.station]
        sections.check_pointed_tips("rotor", [one.chord for one in rotor.station], at_the_tip)
        first, last, slack = rotor.station[0].r, rotor.station[-1].r, END_SLACK * rotor.tip
        if first > rotor.root + slack or last < rotor.tip - slack:
            warnings.warn(
                f"rotor.station: they run from r = {first:g} to {last:g}, and the blade from "
                f"{rotor.root:g} to {rotor.tip:g}; beyond the last it stays as it is there",
                stacklevel=1,
            )


def _check_reynolds(rotor: Rotor) -> None:
    named = {f"rotor.station.{k}": one for k, one in enumerate(rotor.station)} | {"rotor": rotor}
    for where, keys in named.items():
        if keys.other_polar or keys.reynolds:
            is_whole = keys.other_polar and keys.reynolds and keys.polar_angles
            together = (
                f"goes with a polar and [[{where}.other_polar]]; give all three, or remove it"
            )
            refuse(not is_whole, f"{where}.reynolds", together)
        for k, other in enumerate(keys.others()):
            own, numbers = (
                f"{where}.other_polar.{k}",
                [keys.reynolds, *(one.reynolds for one in keys.other_polar[:k])],
            )
            refuse(not other.polar_angles, f"{own}.polar", "is missing; add it")
            refuse(
                other.reynolds in numbers, f"{own}.reynolds", "is another polar's too; change it"
            )
            differs = bool(other.polar_drags) != bool(keys.polar_drags) and not rotor.drag
            refuse(
                differs, f"{own}.polar_drags", "give a drag at every Reynolds number, or at none"
            )
            sections.check_polar(own, other)
    is_needed = any(keys.other_polar for keys in named.values())
    missing = "is needed, since a polar has several Reynolds numbers; or choose one by polar_table"
    refuse(is_needed and not rotor.viscosity, "rotor.viscosity", missing)
    is_idle = rotor.viscosity and not is_needed and "viscosity" not in (rotor.from_files or ())
    refuse(is_idle, "rotor.viscosity", "has no effect, as each polar has one table; remove it")
