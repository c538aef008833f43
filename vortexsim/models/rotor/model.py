"""The model of a case with [rotor]."""

import dataclasses
from collections.abc import Mapping
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from vortexsim.case.rotor import Rotor
from vortexsim.case.schema import Case
from vortexsim.core import limits
from vortexsim.core.compiling.function import compiled
from vortexsim.core.notation import stretches_text, with_error
from vortexsim.core.precision import as_float
from vortexsim.geometry.mesh import MeshSize
from vortexsim.lifting import grading, stall_cells
from vortexsim.lifting.body import LIFTING
from vortexsim.lifting.loads import PropellerLoads, RotorLoads, flow_at
from vortexsim.lifting.surface import Flow
from vortexsim.models.lifting_model import LiftingModel, Lifts
from vortexsim.models.rotor import blade, bodies, last_turns, momentum
from vortexsim.models.rotor.blades import ROOT_MOMENTS, Blades, blades_of
from vortexsim.physics.assembly import Labels
from vortexsim.physics.body import Record
from vortexsim.physics.system import State, System, rest_state
from vortexsim.solver.starting import Mode
from vortexsim.solver.steadiness import Flaws
from vortexsim.solver.verdict import Verdict


def table_of(case: Case) -> Rotor:
    assert case.rotor is not None
    return case.rotor


@compiled
def _started(blades: Blades) -> State:
    return blades.at_angles(blades.lattice.attached())


@compiled
def _in_doubt(system: System, y: State) -> Bool[Array, "3"]:
    """Whether it is in a vortex ring, its wake's speed out of range, and its camber reversed."""
    blades, flow = blades_of(system), flow_at(system, y)
    thrust, power = (blades.loads(y, flow)[name] for name in ("thrust", "power"))
    (low, high), speed = jnp.abs(blades.horseshoes.speeds), jnp.abs(blades.wake_speed(y))
    is_cambered = jnp.abs(blades.first_angle).max() > 1e-3
    return jnp.stack(
        [
            blades.disc.excess(blades.loading(y, Flow.of(flow))) > 1,
            ((speed < 0.999 * low) | (speed > high)) & blades.finds_its_speed,
            is_cambered & (thrust * blades.side < 0) & (power * blades.side < 0),
        ]
    )


class RotorModel(LiftingModel):
    """One blade of a rotor, which starts from attached flow."""

    name: ClassVar[str] = "rotor"
    plotted_diagnostics: ClassVar[tuple[str, str]] = ("power_coefficient", "thrust_coefficient")
    load_names: ClassVar[tuple[str, ...]] = (*RotorLoads._fields, *ROOT_MOMENTS)
    swept_loads: ClassVar[tuple[str, ...]] = ("power", "thrust", "power_coefficient")
    leads_with_loads: ClassVar[bool] = True

    def variant(self, keys: Mapping[str, Any]) -> "RotorModel":
        return PropellerModel() if keys.get("propeller") else self

    # How the case is built.

    def starting_mesh(self, case: Case, may_touch: bool = False) -> MeshSize:
        rotor = jax.tree.map(as_float, table_of(case))
        mesh = bodies.starting_mesh(rotor, bodies.survey(rotor.packed()))
        limits.require_memory(mesh.memory(False), "rotor.nodes", work=True)
        return mesh

    def even_labels(self, case: Case) -> dict[str, Float[np.ndarray, " labels"]]:
        return {LIFTING: grading.even(case.mesh_.sections)}

    def build(self, case: Case, labels: Labels, harmonic: Int[Array, ""]) -> System:
        blades = bodies.body(table_of(case), case.mesh_, labels)
        terms = dataclasses.replace(self.scaled_terms(case, blades), free_stream=blades.stream)
        return System(self, case.mesh_, (blades,), terms, jnp.zeros((0, 3)))

    def defaults(self, case: Case) -> dict[str, float]:
        tip = table_of(case).tip
        return {
            "rotor.stall_length": Rotor.STALL_LENGTH,
            "rotor.cone": 0.0,
            "rotor.yaw": 0.0,
            "rotor.shear": 0.0,
            "rotor.tilt": 1e-12,  # Loading drops a tilt of 0.
            "rotor.smoothing": bodies.WAKE_SMOOTHING * tip,
            "rotor.wake_length": bodies.WAKE_LENGTH * tip,
        }

    def implied_parameters(self, case: Case) -> tuple[str, ...]:
        return "rotor.stall_length", "rotor.cone"

    def undisturbed(self, system: System) -> State:
        return _started(blades_of(system))

    def start(self, case: Case, system: System) -> tuple[System, State, Mode | None]:
        return system, self.undisturbed(system), None

    def nudge(self, case: Case, system: System) -> tuple[State, Mode | None]:
        """None, since a blade has no symmetry that could hold it on an unstable state."""
        return rest_state(system), None

    def keys_of_its_state(self, case: Case) -> dict[str, Any]:
        """A free wake has as many edges as its smoothing needs."""
        rotor = table_of(case)
        found = {"rotor.wake": rotor.wake, "rotor.propeller": rotor.propeller}
        return found | {
            "the count of a free wake's edges": case.mesh_.wake_edges * case.mesh_.sheds
        }

    def sets_its_counts(self, case: Case) -> bool:
        return bool(table_of(case).nodes)

    def tolerance(self, case: Case) -> float:
        """A free wake is carried away with its errors."""
        return 1e-3 if table_of(case).wake == "free" else 1e-5

    def rough_tolerance(self, case: Case) -> float | None:
        """The path is as exact as a run's, and is only handed to Newton's method sooner.

        The tip's short lag bounds every step, so the creeping of a cell would take hundreds.
        """
        return None if table_of(case).wake == "free" else self.tolerance(case)

    # What is measured.

    def span_of_the_sections(self, case: Case) -> tuple[Any, Any]:
        return blade.lifting_span(table_of(case))

    @compiled
    def cells(self, system: System, y: State) -> dict[str, Array]:
        """With the speed of the prescribed wake."""
        blades = blades_of(system)
        ends, angle = blades.ends, blades.lagged_angle(y)
        onset = stall_cells.onset_slope(blades.lattice.stall_length)
        found = stall_cells.stretches(blades.airfoils, angle, blades.places, ends, onset)
        return {"cells": found.cells(), "stalled": found.ends, "wake_speed": blades.wake_speed(y)}

    def refusals(self, system: System, y: State) -> Flaws:
        return [(momentum.VORTEX_RING, _in_doubt(system, y)[0])]

    def doubts(self, system: System, y: State) -> Flaws:
        acts = "a turbine" if blades_of(system).side < 0 else "a propeller"
        sentences = (
            "the wake's speed left the range that was prepared; set rotor.wake_speed",
            f"it acts as {acts}, with its sections upside down; see rotor.propeller",
        )
        return list(zip(sentences, _in_doubt(system, y)[1:]))

    # Which states are steady.

    def with_other_noise(self, system: System, y: State, rng: np.random.Generator) -> State:
        return jnp.asarray(rng.normal(size=len(y)), float)

    def wavelengths(self, system: System, lifts: Lifts) -> Float[np.ndarray, " modes"]:
        """Of the cosines that fit the blade."""
        r, widths = (
            np.asarray(blades_of(system).places),
            np.asarray(blades_of(system).lattice.lengths),
        )
        counts = np.arange(len(r) // 2)
        waves = np.cos(np.pi * np.outer(r - r[0], counts) / widths.sum()) * widths[:, None]
        return np.r_[np.inf, 2 * widths.sum() / counts[1:]][np.abs(lifts @ waves).argmax(1)]

    # What is shown.

    def summary(self, driver: Any, growth_rate: float, series: Record) -> Record:
        system = driver.layout.system
        if system.mesh.sheds:
            return last_turns.summarise(driver, series, self.cells(system, driver.stepper.y))
        return super().summary(driver, growth_rate, series)

    def headlines(self, summary: Record) -> list[tuple[str, Any]]:
        if summary["verdict"] == str(Verdict.UNRESOLVED):
            return []
        rows = [("A_sat", summary["A_sat"])] if summary["A_sat"] else []
        rows = super().headlines(summary) if summary["A_sat_error"] else rows
        for name in (name for name in self.load_names if summary.get(name) is not None):
            spread = summary.get(f"{name}_error") or summary.get(f"{name}_scatter")
            value = with_error(summary[name], spread) if spread else summary[name]
            rows.append((name.replace("_", " "), value))
        rows.append(("cells", summary["cells"]))
        if summary["stalled"]:
            rows.append(("stalled", stretches_text("r", summary["stalled"])))
        return rows + [("wake speed", summary["wake_speed"])] * bool(summary["wake_speed"])


class PropellerModel(RotorModel):
    """A rotor that is driven. It also has the coefficients of its own field, which need no wind."""

    plotted_diagnostics: ClassVar[tuple[str, str]] = (
        "propeller_thrust_coefficient",
        "propeller_power_coefficient",
    )
    load_names: ClassVar[tuple[str, ...]] = (*RotorModel.load_names, *PropellerLoads._fields)
    swept_loads: ClassVar[tuple[str, ...]] = (*plotted_diagnostics, "efficiency")
