"""One moment of a run, as its user reads it from the run file."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

import numpy as np
from jaxtyping import Float

from vortexsim.physics.body import Record
from vortexsim.solver.time.given_start import Start

Along = Float[np.ndarray, " sections"]
Lines = list[Float[np.ndarray, "nodes 3"]]
Surfaces = list[Float[np.ndarray, "rows columns 3"]]


class Sections(NamedTuple):
    """A wing along its span."""

    z: Along
    chord: Along
    lift: Along  # 2Γ/(Uc)
    angle: Along  # α_e in degrees
    downwash: Along


class Surface(NamedTuple):
    """The shape of a wing or of a rotor's blades, and the state of their sections."""

    leading_edge: Float[np.ndarray, "blades sections+1 3"]  # at both ends of every section
    trailing_edge: Float[np.ndarray, "blades sections+1 3"]
    place: Along  # z, or the radius
    force: Float[np.ndarray, "sections 3"]  # on each unit of the first blade's span
    lift: Along  # Cl
    felt_angle: Along  # ᾱ in degrees, or on a lifting line α_e
    stalled: Along  # 1 past the section's stall, and else 0


class EachBlade(NamedTuple):
    """The same values on every blade, where those differ. Forces are in each blade's own axes."""

    force: Float[np.ndarray, "blades sections 3"]
    lift: Float[np.ndarray, "blades sections"]
    felt_angle: Float[np.ndarray, "blades sections"]
    stalled: Float[np.ndarray, "blades sections"]


Group = TypeVar("Group", Sections, Surface, EachBlade)


def _group(kind: type[Group], prefix: str, record: Record) -> Group | None:
    """The datasets whose names have a prefix, if the record has them."""
    names = [f"{prefix}_{name}" for name in kind._fields]
    return kind(*(record[name] for name in names)) if names[0] in record else None


class _MayStartARun:
    """What gives a frame as a start lies apart from its fields, which are plain data."""

    __slots__ = ("as_start",)
    as_start: Callable[[], Start] | None

    def __getstate__(self) -> Record:
        return vars(self)


@dataclass(frozen=True)
class Frame(_MayStartARun):
    """Nodes and the fluid's velocity at them. Loops and periods do not repeat their first node."""

    time: float
    filaments: Lines
    filament_velocities: Lines
    circulations: Float[np.ndarray, " filaments"]
    cyclic: list[bool]  # whether a filament goes on to its first node plus its period
    periods: Float[np.ndarray, "filaments 3"]
    sheets: Surfaces
    sheet_velocities: Surfaces
    sheet_jumps: list[Float[np.ndarray, "rows columns"]]
    sheet_periods: list[Float[np.ndarray, "2 3"]]  # zero where open
    sheet_jump_periods: list[Float[np.ndarray, "2"]]  # what the jump gains over each period
    wing: Sections | None = None  # its wake is the last sheet
    # Of the filaments. One that reconnects gives up its number, and what it becomes gets a new one.
    numbers: list[int] = field(default_factory=list)
    surface: Surface | None = None  # runs of versions 1 and 2 have none
    blades: EachBlade | None = None  # of a rotor in unsteady flow

    def on_each_blade(self, name: str) -> Float[np.ndarray, "blades sections"]:
        """Its surface's `lift`, `felt_angle` or `stalled`."""
        assert self.surface is not None
        shape = len(self.surface.leading_edge), len(self.surface.place)
        return np.broadcast_to(getattr(self.blades or self.surface, name), shape)

    @property
    def is_empty(self) -> bool:
        return not (self.filaments or self.sheets)

    @classmethod
    def from_record(cls, record: Record, as_start: Callable[[], Start] | None = None) -> "Frame":
        def lines(name: str) -> Lines:
            return np.split(record[name], np.cumsum(record["filament_nodes"]))[:-1]

        def sheets(name: str) -> Surfaces:
            return [record[f"sheet_{k}_{name}"] for k in range(int(record["sheet_count"]))]

        frame = cls(
            float(record["time"]),
            lines("filament_points"),
            lines("filament_velocity"),
            record["filament_circulation"],
            record["filament_cyclic"].astype(bool).tolist(),
            record["filament_period"],
            sheets("points"),
            sheets("velocity"),
            sheets("jump"),
            sheets("periods"),
            sheets("jump_periods"),
            _group(Sections, "wing", record),
            list(map(int, record.get("filament_number", range(len(record["filament_nodes"]))))),
            _group(Surface, "surface", record),
            _group(EachBlade, "blade", record),
        )
        object.__setattr__(frame, "as_start", as_start)
        return frame
