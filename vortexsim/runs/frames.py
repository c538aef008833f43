"""One moment of a run, to and from its record in the run file."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from vortexsim.case.schema import Case
from vortexsim.geometry.mesh import Mesh
from vortexsim.physics.assembly import assemble
from vortexsim.physics.diagnostics import measure
from vortexsim.physics.proximity import approach
from vortexsim.physics.system import Nodal, State, System
from vortexsim.runs import migration, strand_records, wing_results
from vortexsim.solver.remesh import Layout
from vortexsim.solver.stepping import March

Record = dict[str, Any]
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


@dataclass(frozen=True)
class Frame:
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

    @property
    def is_empty(self) -> bool:
        return not (self.filaments or self.sheets)

    @classmethod
    def from_record(cls, record: Record) -> "Frame":
        def lines(name: str) -> Lines:
            return np.split(record[name], np.cumsum(record["filament_nodes"]))[:-1]

        def sheets(name: str) -> Surfaces:
            return [record[f"sheet_{k}_{name}"] for k in range(int(record["sheet_count"]))]

        return cls(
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
            Sections(*(record[f"wing_{name}"] for name in Sections._fields))
            if "wing_z" in record
            else None,
            list(map(int, record.get("filament_number", range(len(record["filament_nodes"]))))),
        )


def layout_record(system: System) -> Record:
    return {
        "mesh": system.mesh.to_json(),
        "labels": np.concatenate([body.labels for body in jax.device_get(system.bodies)]),
        "harmonic": int(system.span.harmonic) if system.span else 1,
    }


def restored(case: Case, record: Record) -> tuple[Layout, State]:
    """The solver's form of a frame or a checkpoint."""
    if strand_records.holds_strands(record):
        return strand_records.restored(case, record)[:2]
    if migration.is_version_1(record):
        return migration.restored(case, record)
    case = case.on_mesh(Mesh.from_json(record["mesh"]))
    system = assemble(case, record["labels"], record["harmonic"])
    return Layout(case, system), record["state"] if "state" in record else record["y"]


def geometry(system: System, x: Nodal, velocity: Nodal) -> Record:
    """The part of a frame that needs no solver to be read."""
    named: dict[str, Record] = {}
    for body, nodes, flow in zip(jax.device_get(system.bodies), x, velocity):
        named |= body.records(system.absolute(nodes), flow)
    count = sum(name.startswith("filament.") for name in named)
    lines = [named.pop(f"filament.{k}") for k in range(count)]
    record = {
        "filament_nodes": np.array([len(line["points"]) for line in lines], int),
        "filament_circulation": np.array([line["circulation"] for line in lines]),
        "filament_cyclic": np.array([line["cyclic"] for line in lines], "u1"),
        "sheet_count": len(named),
    }
    for name in ("points", "velocity", "period"):
        record[f"filament_{name}"] = np.vstack([np.zeros((0, 3)), *(line[name] for line in lines)])
    for body_name, parts in named.items():
        record |= {f"{body_name.replace('.', '_')}_{name}": value for name, value in parts.items()}
    return record


def measured(system: System, march: March) -> tuple[Record, Nodal, Nodal]:
    """On the host: the diagnostics, the nodes' positions, and the fluid's velocity there."""
    diagnostics, x, velocity = jax.device_get(measure(system, march.t, march.y))
    diagnostics["amplitude"], diagnostics["amplitude_rate"] = np.asarray(march.amplitude)
    return diagnostics, x, velocity


def snapshot(system: System, march: March) -> tuple[Record, Record]:
    """A frame's record and its diagnostics."""
    diagnostics, x, velocity = measured(system, march)
    diagnostics["least_distance"] = np.asarray(approach(system, march.y).distance)
    record = {"time": diagnostics["time"], "state": np.asarray(march.y), **layout_record(system)}
    if system.wing:
        sections, loads = wing_results.frame_parts(system, march.y, march.slides[-1])
        record, diagnostics = record | sections, diagnostics | loads
    return record | geometry(system, x, velocity), diagnostics
