"""The summary of a finished run."""

from typing import Any

import jax
import numpy as np
from jaxtyping import Array

from vortexsim.case import files
from vortexsim.case.checks import held_away
from vortexsim.case.schema import Case
from vortexsim.core.compiling.function import compiled
from vortexsim.core.precision import as_float
from vortexsim.numerics import linear
from vortexsim.numerics.linear import Need
from vortexsim.physics.amplitude import amplitude
from vortexsim.physics.body import Record
from vortexsim.physics.diagnostics import drift
from vortexsim.physics.sums import summation
from vortexsim.physics.system import State, System
from vortexsim.solver.meshing.given_shapes import distance_from_input
from vortexsim.solver.showing import Showing
from vortexsim.solver.steadiness import Steadiness
from vortexsim.solver.steady.attractors import time_needed
from vortexsim.solver.steady.conclusion import Settled, conclude, is_steady, message
from vortexsim.solver.steady.error_bars import error_bars, prepare_error_bars
from vortexsim.solver.steady.limit_cycle import AmplitudeHistory
from vortexsim.solver.time.driver import Driver
from vortexsim.solver.time.events import Stop
from vortexsim.solver.time.mesh_driver import MeshDriver
from vortexsim.solver.verdict import Verdict
from vortexsim_kernels import backend

# In the order in which a reader wants them.
KEYS = (
    "verdict", "message", "tending_to", "A_sat", "A_sat_error", "A_meaning", "A_peak", "A_end",
    "t_end", "growth_rate", "amplitude_mode", "fastest_mode", "base_is_steady", "notes",
    "doubts", "steady_growth_rate", "dominant_wavelength", "decay_rate", "distance_from_input",
    "paper",
)  # fmt: skip
# An error bar above this share of A_sat gets a note that says how to narrow it.
UNCERTAIN = 0.02
REFINE_ADVICE = "start on more nodes and rows"
NO_ERROR_BAR = (
    f"a finer mesh has no steady state near this one, so A_sat has no error bar; {REFINE_ADVICE}"
)


def added_terms(case: Case, own: dict[str, Any]) -> dict[str, Any]:
    """Each term that is on, of those that are off by default. `own` are the model's."""
    model = case.model
    terms: dict[str, Any] = {
        "model.hold_base": model.hold_base,
        "model.relaxation": model.relaxation,
        **own,
        "model.free_stream": model.free_stream,
        "model.velocity_field": bool(model.velocity_field),
        "model.viscosity": model.viscosity,
        "model.core_stretching": model.core_stretching,
        "model.reconnection": model.reconnection,
    }
    on = {key: value for key, value in terms.items() if np.any(value)}
    return on | ({} if model.ground is None else {"model.ground": model.ground})


def _tendency(settled: Settled) -> dict[str, Any] | None:
    """The verdict that a run which has not reached one is sure to come to, with its A and when."""
    attractor, verdict = settled.attractor, Verdict(int(settled.attractor.tends_to))
    if attractor.reached or verdict == Verdict.UNDECIDED:
        return None
    saturates = verdict == Verdict.SATURATES
    return {
        "verdict": str(verdict),
        "A": amplitude(settled.layout.system, attractor.y) if saturates else None,
        "time_end": time_needed(settled.driver.stepper, attractor),
    }


def common(driver: Driver, growth_rate: float) -> Record:
    """Every key that all summaries have. Those that need an amplitude are null here."""
    (case, system), stepper = driver.layout, driver.stepper
    return dict.fromkeys(KEYS) | {
        "t_end": stepper.t,
        "growth_rate": growth_rate,
        "notes": [],
        "doubts": [],
        "added_terms": added_terms(case, Showing.of(system).added_terms(case)),
        "drift": {},
        "nodes": system.mesh.total,
        "steps": stepper.steps,
        "remeshings": driver.remeshings,
        "summation": summation(system),
        "backend": "jax" if system.planar and backend() != "cuda" else backend(),
        "precision": case.numerics.precision,
    }


@compiled
def _measures(system: System, y: State) -> tuple[list[Array], list[Array], dict[str, Array]]:
    """The filaments' centroids by arc length and their lengths, by group, and the model's own."""
    centroids, lengths = [], []
    for group, x in zip(system.groups, system.positions(y)):
        weights = group.speed(x) * group.basis.weights[None]
        # The sum over a period's nodes lacks half a step of the period's steady climb.
        climb = (
            group.period / (2 * group.basis.n) * (weights[:, :1] / weights.mean(1, keepdims=True))
        )
        centroid = (weights[..., None] * x).sum(1) / weights.sum(1, keepdims=True) + climb
        if system.halved:
            half = np.clip(
                np.minimum(group.basis.t, 0.5 - group.basis.t) * group.basis.n + 0.5, 0, 1
            )
            height = (weights * half[None] * x[..., 2]).sum(1) / (weights * half[None]).sum(1)
            centroid = centroid.at[:, 2].set(height)
        centroids.append(centroid)
        lengths.append(weights.sum(1) / (2 if system.halved else 1))
    return centroids, lengths, Showing.of(system).filament_results(system, y)


def of_the_filaments(system: System, y: State) -> list[Record]:
    """What is measured on each filament, in the case's order."""
    centroids, lengths, own = jax.device_get(_measures(system, y))
    both = zip(system.by_filament(centroids), system.by_filament(lengths))
    return [
        {"centroid": system.absolute(centroid), "length": length}
        | {name: values[k] for name, values in own.items()}
        for k, (centroid, length) in enumerate(both)
    ]


def mesh_notes(driver: MeshDriver) -> list[str]:
    """Where the run did not keep the counts that the case asks for."""
    (case, system), first = driver.layout, driver.coarsest
    counts = [(f"filament.{k}.nodes", f.nodes, first.nodes[k]) for k, f in enumerate(case.filament)]
    for k, (sheet, (rows, columns)) in enumerate(zip(case.free_sheet, first.sheets)):
        counts += [
            (f"free_sheet.{k}.rows", sheet.rows, rows),
            (f"free_sheet.{k}.columns", sheet.columns, columns),
        ]
    counts += Showing.of(system).counts(case, first)
    raised = [
        f"{key} from {asked} to {used}" for key, asked, used in counts if asked not in (None, used)
    ]
    notes = []
    if raised:
        more = f", and {len(raised) - 4} more" if len(raised) > 4 else ""
        notes.append(f"to resolve the start, it raised {', '.join(raised[:4])}{more}")
    if first.total != system.mesh.total:
        notes.append(f"remeshing took it from {first.total} nodes to {system.mesh.total}")
    return notes


def _saturation(settled: Settled) -> tuple[Record, list[str]]:
    """A_sat, the error bars of that and of any loads, and what must be said of them."""
    bars = error_bars(settled)
    if settled.verdict != Verdict.SATURATES:
        lacking = len(bars) > 1 and not np.isfinite(list(bars.values())).any()
        return bars, [NO_ERROR_BAR.replace("A_sat", "each load")] * bool(
            lacking and is_steady(settled)
        )
    value, error = amplitude(settled.layout.system, settled.y), bars["A_sat_error"]
    found = bars | {"A_sat": value, "steady_growth_rate": settled.steady_growth_rate}
    if not np.isfinite(error):
        return found, [NO_ERROR_BAR]
    return found, [
        f"A_sat is uncertain by over {UNCERTAIN:.0%}; {REFINE_ADVICE}"
    ] if error > UNCERTAIN * value else []


def trusted(summary: Record, system: System, y: State) -> Record:
    """With the model's doubts about the state y or, if the run is unresolved, without its loads."""
    if summary["verdict"] != str(Verdict.UNRESOLVED):
        doubts = Steadiness.of(system).cautions(system, y)
        return summary | {"doubts": doubts, "notes": summary["notes"] + doubts}
    names = Steadiness.of(system).steady_results(system, y)
    return summary | {key: None for key in summary if key.removesuffix("_scatter") in names}


def summarise(driver: MeshDriver, growth_rate: float, series: dict[str, np.ndarray]) -> Record:
    """The summary of a run that has an amplitude, given the diagnostics of all its frames."""
    (case, system), stepper = driver.layout, driver.stepper
    if stepper.stop == Stop.REST and not linear.forms_matrix(system.size, Need.SOLVES):
        prepare_error_bars(driver.layout, stepper.y)
    history = AmplitudeHistory(series["time"], series["amplitude"], series["amplitude_rate"])
    settled = conclude(driver, as_float(growth_rate), history)
    summary: Record = common(driver, float(settled.growth_rate)) | {
        "verdict": str(Verdict(int(settled.verdict))),
        "message": message(settled),
        "tending_to": _tendency(settled),
        "A_meaning": Showing.of(system).meaning_of_a(files.as_data(case)),
        "A_peak": max(float(stepper.swings.peak), float(series["amplitude"].max())),
        "A_end": series["amplitude"][-1],
        "drift": drift(case, system, series),
        "filaments": of_the_filaments(system, stepper.y),
    }
    # These come before the error bar, whose functions compile meanwhile.
    summary |= Showing.of(system).results(settled)
    saturation, remarks = _saturation(settled)
    summary["distance_from_input"], warnings = distance_from_input(case, driver.coarsest)
    summary["notes"] += warnings + mesh_notes(driver) + held_away(case) + remarks
    return trusted(summary | saturation, system, settled.y)
