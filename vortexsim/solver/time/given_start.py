"""A run that begins where another has been, with its own mesh and parameters."""

from dataclasses import dataclass

import jax
import numpy as np

from vortexsim.case.schema import Case
from vortexsim.core.errors import refuse
from vortexsim.core.precision import array_namespace, as_float, is_traced
from vortexsim.geometry.mesh import MeshSize, covering
from vortexsim.physics.body import Record
from vortexsim.physics.building import Building
from vortexsim.physics.system import State
from vortexsim.solver.meshing import remesh
from vortexsim.solver.meshing.remesh import Layout
from vortexsim.solver.starting import Starting
from vortexsim.solver.time import records, stepping
from vortexsim.solver.time.mesh_driver import MeshDriver, mendable


@dataclass(frozen=True)
class Start:
    """A moment of a case, as the record of a frame."""

    model: Building
    case: Case
    record: Record
    description: str  # what a summary calls it


def _refuse_a_misfit(model: Building, case: Case, start: Start) -> None:
    own, other = (getattr(one, "name", "") for one in (model, start.model))
    refuse(own != other, "start", f"is of a {other} case, and this is a {own} case")
    moved = MeshSize.from_json(start.record["mesh"]).moves and not case.mesh_.moves
    refuse(moved, "start", "is of a run in unsteady flow, and this case is steady")
    assert isinstance(model, Starting)
    given = model.keys_of_its_state(start.case)
    for key, value in model.keys_of_its_state(case).items():
        differs = f"{key} is {given.get(key)} there, and {value} here; make them the same"
        refuse(given.get(key) != value, "start", f"does not fit the case: {differs}")


def _with_counts_of(mesh: MeshSize, other: MeshSize) -> MeshSize:
    names = "nodes", "sheets", "sections", "quadrature", "reach", "extent"
    return mesh.but(coarse=(), **{name: getattr(other, name) for name in names})


def _on_a_fitting_mesh(model: Starting, case: Case, old: Layout, y: State) -> tuple[Layout, State]:
    """As fine as both meshes. Counts that the case sets are kept, if they resolve the start."""

    def moved_to(counts: MeshSize) -> tuple[Layout, State]:
        meshes = (_with_counts_of(mesh, counts) for mesh in (case.mesh_, old.system.mesh))
        return model.taken_over(case.on_mesh(next(meshes)), old, y, next(meshes))

    finest = covering([case.mesh_, old.system.mesh])
    if is_traced(case) or not model.sets_its_counts(case):
        return moved_to(finest)
    counts = _with_counts_of(finest, case.mesh_)
    while True:
        layout, moved = moved_to(counts)
        errors = stepping.inspect(layout.system, stepping.control(*layout, moved), moved)[1]
        finer = remesh.recounted(layout, np.asarray(errors) * mendable(layout))
        if finer in (None, layout.system.mesh):
            return layout, moved
        counts = finer or counts


def driver_from(model: Building, case: Case, start: Start, one_of_many: bool = False) -> MeshDriver:
    """A run of the case at t = 0 in that state. Only a perturbation of noise is added to it."""
    _refuse_a_misfit(model, case, start)
    assert isinstance(model, Starting)
    old, y = records.restored(start.model, jax.tree.map(as_float, start.case), start.record)
    layout, y = _on_a_fitting_mesh(model, case, old, as_float(y))
    if case.perturbation.shape == "noise":
        y = array_namespace(y, layout.system).add(y, model.nudge(*layout)[0])
    return MeshDriver.at(layout, y, one_of_many)
