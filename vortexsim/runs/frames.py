"""One moment of a run, to and from its record in the run file."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from vortexsim.case.schema import Case
from vortexsim.geometry.mesh import Mesh
from vortexsim.physics.assembly import assemble, memberships
from vortexsim.physics.diagnostics import measure
from vortexsim.physics.proximity import approach
from vortexsim.physics.system import Nodal, System
from vortexsim.runs.differentiable import shape_of
from vortexsim.solver.remesh import Layout
from vortexsim.solver.stepping import March

Record = dict[str, Any]
Lines = list[Float[np.ndarray, "nodes 3"]]
Surfaces = list[Float[np.ndarray, "rows columns 3"]]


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
            *map(sheets, ("points", "velocity", "jump", "periods", "jump_periods")),
        )


def layout_record(layout: Layout) -> Record:
    return {"mesh": layout.system.mesh.to_json(), "labels": flattened(layout.labels or ())}


def flattened(groups: tuple[jax.Array, ...]) -> Float[np.ndarray, " nodes"]:
    """The inverse of `by_group`."""
    return np.concatenate([np.ravel(a) for a in groups]) if groups else np.zeros(0)


def by_group(case: Case, mesh: Mesh, flat: np.ndarray) -> tuple[jax.Array, ...]:
    """A value for each filament node, from one flat array to one array a group."""
    groups = [(0, 1)] if case.pair else memberships(case, mesh)
    stops = np.cumsum([len(members) * mesh.nodes[members[0]] for members in groups], dtype=int)
    return tuple(jnp.asarray(a.reshape(len(m), -1)) for a, m in zip(np.split(flat, stops), groups))


def layout_from(case: Case, record: Record) -> Layout:
    case = case.on_mesh(Mesh.from_json(record["mesh"]))
    labels = by_group(case, case.mesh_, record["labels"]) if len(record["labels"]) else None
    return Layout(case, labels, assemble(case, labels))


def _geometry(system: System, x: Nodal, velocity: Nodal) -> Record:
    points, moving = shape_of(system, x), shape_of(system, velocity)
    repeats = system.pair_ends != "walls"
    record = {
        "filament_nodes": np.array([len(line) for line in points.filaments], int),
        "filament_points": np.vstack([np.zeros((0, 3)), *points.filaments]),
        "filament_velocity": np.vstack([np.zeros((0, 3)), *moving.filaments]),
        "filament_circulation": np.array(
            system.by_filament(tuple(g.circulation for g in system.groups))
        ),
        "filament_cyclic": np.array(
            system.by_filament(
                tuple([repeats and g.ends != "pinned"] * len(g.members) for g in system.groups)
            ),
            "u1",
        ),
        "filament_period": np.reshape(
            system.by_filament(tuple(g.period * repeats for g in system.groups)), (-1, 3)
        ),
        "sheet_count": len(system.sheets),
    }
    for k, (sheet, nodes, flow) in enumerate(zip(system.sheets, points.sheets, moving.sheets)):
        parts = {
            "points": nodes,
            "velocity": flow,
            "jump": sheet.jump[:, : nodes.shape[1]],
            "periods": sheet.periods * repeats,
        }
        gains = [sheet.rows.weights @ sheet.jump_p[:, 0], 0.0]
        if sheet.columns is not None and sheet.jump_l is not None:
            gains[1] = sheet.jump_l[0] @ sheet.columns.weights
        parts["jump_periods"] = np.array(gains) * parts["periods"].any(axis=1)
        record |= {f"sheet_{k}_{name}": value for name, value in parts.items()}
    return record


def snapshot(layout: Layout, march: March) -> tuple[Record, Record]:
    """A frame's record and its diagnostics."""
    diagnostics, x, velocity = jax.device_get(measure(layout.system, march.t, march.y, march.slope))
    diagnostics["least_distance"] = np.asarray(approach(layout.system, march.y).distance)
    record = {"time": diagnostics["time"], "state": np.asarray(march.y), **layout_record(layout)}
    return record | _geometry(jax.device_get(layout.system), x, velocity), diagnostics
