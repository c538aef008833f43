"""Derivatives of what a case ends in, by every continuous parameter."""

import functools
import hashlib
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np

from vortexsim.case import files, keys
from vortexsim.case.sections import POINTS
from vortexsim.core.compiling.threads import Team
from vortexsim.core.errors import ComputationError, InputError
from vortexsim.core.notation import without_rounding
from vortexsim.core.precision import Scalar, as_float, at_least, stop_gradient
from vortexsim.lifting.loads import all_loads
from vortexsim.models.registry import assemble, in_time, is_forced, model_of
from vortexsim.physics.building import reassemble
from vortexsim.runs import differentiable, folders
from vortexsim.runs.calling import smooth, untraceable
from vortexsim.runs.cycles import cycle_of
from vortexsim.runs.loading import Case, with_defaults
from vortexsim.runs.starts import Given, as_start
from vortexsim.solver import weakly_nonlinear
from vortexsim.solver.cycles.cycling import MEAN_A, Cycling
from vortexsim.solver.cycles.summary import OVER_A_CYCLE
from vortexsim.solver.equations import steady_near
from vortexsim.solver.pattern_model import PatternModel
from vortexsim.solver.stability.landau import StuartLandau
from vortexsim.solver.steadiness import Steadiness
from vortexsim.solver.steady import conclusion
from vortexsim.solver.steady.conclusion import Settled
from vortexsim.solver.steady.derivatives import Measure, saturation, steady_values
from vortexsim.solver.steady.error_bars import error_bars
from vortexsim.solver.steady.search import FROM_NOTHING, find_steady_state
from vortexsim.solver.verdict import Verdict

Quantity = Callable[[Case], Scalar]
Result = dict[str, Any]
R = TypeVar("R")
# The share of each key over which a cycle's derivatives are checked.
CYCLE_STEP = 2e-4
# A cycle that these share with a formula's period has no derivative by them.
RATES = ("rotor.rate", "rotor.rpm")


def _scales(case: Case) -> dict[str, float]:
    """The size of each parameter or, if it is zero, a scale of its kind."""
    system = assemble(in_time(case) if is_forced(case) else case)
    length, rate = float(system.length_scale), float(system.rate_scale)
    kinds = {
        ("phase", "normal", "azimuth", "angle", "twist", "polar", "sweep", "dihedral"): 1.0,
        ("rotor.pitch", "pitches", "cone", "yaw", "tilt", "shear", "pivot", "intensity"): 1.0,
        ("viscosity",): length**2 * rate,
        ("relaxation",): rate,
        ("convection", "free_stream", "sheet.strength"): length * rate,
    }

    def of_its_kind(key: str) -> float:
        fitting = (scale for words, scale in kinds.items() if any(word in key for word in words))
        return next(fitting, length)

    return {k: abs(float(value)) or of_its_kind(k) for k, value in keys.parameters(case).items()}


def _differences(case: Case, function: Quantity, steps: dict[str, float]) -> dict[str, float]:
    found, values = {}, keys.numbers(case)
    for key, step in steps.items():
        high, low = (
            function(keys.with_values(case, {key: as_float(values[key] + s)}))
            for s in (step, -step)
        )
        found[key] = float(high - low) / (2 * step)
    return found


def _once_for_each(function: Callable[[Case], R]) -> Callable[[Case], R]:
    """A function of concrete cases that differ in their numbers alone, with a memory."""
    found: dict[bytes, R] = {}

    def remembering(case: Case) -> R:
        name = hashlib.sha256(np.hstack(jax.tree.leaves(case)).tobytes()).digest()
        if name not in found:
            found[name] = function(case)
        return found[name]

    return remembering


def _entry(case: Case, function: Quantity, names: list[str], check: float | None) -> Result:
    """A quantity's value, and its derivatives by the named keys."""
    entry = _tabulated(case, *jax.value_and_grad(function)(case), names)
    return entry | _checked(case, function, entry["gradient"], check)


def _at_corners(case: Case, derivatives: dict[str, float]) -> dict[str, None]:
    """The points of a polar's flat stretches that act on a result. They have no derivative.

    The curve keeps its points' order, so it answers a rise of such a point otherwise than a fall.
    """
    values, acting = keys.numbers(case), without_rounding(derivatives)
    found: dict[str, None] = {}
    for key in derivatives:
        column, _, place = key.rpartition(".")
        if column.endswith(POINTS):
            near = [one for k in (-1, 1) if (one := f"{column}.{int(place) + k}") in derivatives]
            is_flat = any(values[one] == values[key] for one in near)
            found |= {key: None} if is_flat and any(acting[one] for one in (key, *near)) else {}
    return found


def _tabulated(case: Case, value: Scalar, gradient: Case, names: list[str]) -> Result:
    values, by_key = keys.numbers(case), keys.numbers(gradient)
    derivatives = {key: float(by_key[key]) + 0.0 for key in names}
    if not np.isfinite([float(value), *derivatives.values()]).all():
        raise ComputationError("the derivatives are not finite; the case may lie on a bifurcation")
    cornered = _at_corners(case, derivatives)
    return {
        "value": float(value),
        "gradient": derivatives | cornered,
        "elasticity": {
            key: derivative * float(values[key]) / float(value) if value else None
            for key, derivative in derivatives.items()
        }
        | cornered,
    }


def _checked(
    case: Case, function: Quantity, gradient: dict[str, float | None], share: float | None
) -> Result:
    """Central differences over this share of each key, and the worst error against them."""
    if not share:
        return {}
    derivatives = {
        key: derivative for key, derivative in gradient.items() if derivative is not None
    }
    steps = _scales(case)
    differences = _differences(case, function, {key: share * steps[key] for key in derivatives})
    largest = max(abs(derivatives[key]) * steps[key] for key in derivatives) or 1.0
    error = (
        np.max([abs(derivatives[key] - differences[key]) * steps[key] for key in derivatives])
        / largest
    )
    return {"finite_difference": differences, "check_error": float(error)}


def _independent(case: Case) -> list[str]:
    """The parameters that can change alone: a period is shared by every periodic body."""
    tied = [
        f"free_sheet.{k}.{axis}_side"
        for k, s in enumerate(case.free_sheet)
        for axis in "pl"
        if getattr(s, f"{axis}_ends") != "open"
    ]
    for k, filament in enumerate(case.filament):
        if filament.ends == "periodic":
            tied.append(f"filament.{k}.turns")
        if filament.ends == "periodic" and len(case.filament) + len(case.free_sheet) > 1:
            tied += [f"filament.{k}.{name}" for name in ("start", "end", "pitch", "normal")]
    if (own := model_of(case).periods(case)) and (case.filament or case.free_sheet):
        tied += [
            *own,
            *(
                f"filament.{k}.{name}"
                for k, f in enumerate(case.filament)
                if f.ends == "periodic"
                for name in ("start", "end", "pitch", "normal")
            ),
        ]
    return [key for key in keys.parameters(case) if not key.startswith(tuple(tied))]


def _lasting(case: Case) -> list[str]:
    """Those that a steady state depends on. It forgets its start, and has no viscosity."""
    passing = ("perturbation.", "model.viscosity")
    return [key for key in _independent(case) if not key.startswith(passing)]


def _of_the_steady_state(
    case: Case, settled: Settled, measures: dict[str, Measure], check: bool
) -> dict[str, Result]:
    """An entry for each named result. They share the steady states that their differences need."""
    nodes = settled.layout.system
    root_at = _once_for_each(lambda one: steady_near(reassemble(one, nodes), settled.y))

    def function(name: str, case: Case) -> Scalar:
        system, (y, converged) = reassemble(still := stop_gradient(case), nodes), root_at(still)
        (value,) = steady_values(case, system, y, measures[name], name)
        return value if converged else np.nan * value

    names, share = _lasting(case), check * model_of(case).difference_step
    return {one: _entry(case, functools.partial(function, one), names, share) for one in measures}


def _distinct_loads(settled: Settled) -> list[str]:
    """Not the drag of a wing that has only induced drag, nor a load that is rounding or NaN."""
    model, found = Steadiness.of(settled.layout.system), dict[str, float]()
    values = model.steady_results(settled.layout.system, settled.y)
    for number, name in enumerate(model.load_names):
        counts = abs(values[name]) > at_least(1e-9, 1000) * min(1, abs(values[model.load_names[0]]))
        if number < 2 or (counts and values[name] not in found.values()):
            found[name] = float(values[name])
    return list(found)


def _labels(case: Case, entries: list[Result]) -> dict[str, str]:
    """The keys to show, in the case's order. It leaves out a polar's points that do nothing."""
    derivatives = [without_rounding(entry["gradient"]) for entry in entries]
    labels = {key: keys.label(case, key) for key in derivatives[0]}
    return {
        k: text
        for k, text in labels.items()
        if text == k or any(one[k] != 0 for one in derivatives)
    }


def _of_the_steps(case: Case, settled: Settled, quantity: str, check: bool) -> Result:
    # The steps that are differentiated keep one mesh, so it is the finest that the run needed.
    stepped, stepper = case.on_mesh(settled.driver.finest), settled.driver.stepper
    # The verdict may have come after the case's own end time.
    if settled.verdict == Verdict.DECAYS:
        stepped = keys.with_values(stepped, {"time.end": as_float(stepper.t)})
    elif settled.verdict != Verdict.UNDECIDED:
        stepped = keys.with_values(stepped, {"time.end": as_float(settled.driver.settings.end)})
    if case.time.step is None and case.numerics.tolerance is None:
        # The steps are chosen for the state alone, and a derivative needs them a little finer.
        finer = as_float(at_least(model_of(case).tolerance(case) / 10, 100))
        stepped = stepped.model_copy(
            update={"numerics": case.numerics.model_copy(update={"tolerance": finer})}
        )

    def function(case: Case) -> Scalar:
        return getattr(differentiable.evolve(case), quantity)

    return _entry(stepped, function, _independent(case), check * 1e-3)


def _reported(
    case: Case, verdict: Verdict, message: str, entries: dict[str, Result], loads: list[str]
) -> Result:
    """The first entry is that of its `quantity`."""
    quantity, entry = next(iter(entries.items()))
    return {
        "verdict": str(verdict),
        "message": message,
        "A_sat": entry["value"] if quantity == "A_sat" else None,
        "A_meaning": model_of(case).meaning_of_a(files.as_data(case))
        + OVER_A_CYCLE * (verdict == Verdict.PERIODIC),
        "quantity": quantity,
        "parameters": {
            k: float(v) for k, v in keys.parameters(case).items() if k in entry["gradient"]
        },
        "loads": loads,
        "labels": _labels(case, list(entries.values())),
        **entry,
        **{name: entries[name] for name in loads},
    }


def _of_the_simulation(case: Case, settled: Settled, check: bool) -> Result:
    verdict = Verdict(int(settled.verdict))
    if verdict == Verdict.UNRESOLVED:
        raise ComputationError(f"there is nothing to differentiate: {conclusion.describe(settled)}")
    names = _distinct_loads(settled) if conclusion.is_steady(settled) else []
    measures: dict[str, Measure] = {"A_sat": saturation} if verdict == Verdict.SATURATES else {}
    entries = _of_the_steady_state(case, settled, measures | dict.fromkeys(names, all_loads), check)
    if not entries:
        quantity = {Verdict.CONTACT: "t_end", Verdict.OSCILLATES: "A_peak"}.get(verdict, "A_end")
        entries = {quantity: _of_the_steps(case, settled, quantity, check)}
    doubts = Steadiness.of(settled.layout.system).cautions(settled.layout.system, settled.y)
    return _reported(case, verdict, conclusion.describe(settled), entries, names) | {
        "doubts": doubts
    }


def _of_the_cycle(case: Case, check: bool, start: Given) -> Result:
    """Of its mean A, and of the means and the amplitudes of the loads that a sweep shows."""
    cycle = cycle_of(case, start)
    if cycle.orbit is None:
        raise ComputationError(f"there is nothing to differentiate: {cycle.why()}")
    orbit, moving = cycle.orbit, in_time(case)
    model, values = model_of(moving), orbit.results(orbit.x, orbit.parameters)
    loads = [*model.swept_loads, *Cycling.of(orbit.parameters.system).blade_loads]
    has_a = cycle.verdict != Verdict.NO_CELLS and values[MEAN_A] > 0
    swings = [
        f"{name}_amplitude"
        for name in loads
        if values[f"{name}_amplitude"] > 1e-3 * abs(values[name])
    ]
    names = [MEAN_A] * bool(has_a) + [
        name for name in loads + swings if abs(values[name]) > at_least(1e-9, 1000)
    ]
    choices = {
        name: {other: as_float(other == name) for other in values} for name in names or loads[:1]
    }
    gradients = dict(zip(choices, orbit.gradients(moving.physics(), choices, None)))
    unpacked = jax.vjp(lambda case: in_time(case).physics(), case)[1]
    nearby = _once_for_each(lambda other: orbit.nearby(in_time(other)))
    entries = {}
    for name, gradient in gradients.items():
        (gradient,) = unpacked(gradient)
        lasting = [
            key
            for key in _lasting(case)
            if key not in RATES or np.isfinite(keys.numbers(gradient)[key])
        ]
        entry = _tabulated(case, values[name], gradient, lasting)
        function = functools.partial(lambda name, other: nearby(other)[name], name)
        entry |= _checked(case, function, entry["gradient"], check * CYCLE_STEP)
        entries["A_sat" if name == MEAN_A else name] = entry
    found = _reported(
        case,
        Verdict(int(cycle.verdict)),
        cycle.why(),
        entries,
        [k for k in entries if k != "A_sat"],
    )
    return found | {"A_sat_error": None, "doubts": []}


def _of_the_theories(model: PatternModel, case: Case, check: bool) -> Result:
    """The amplitude equation's A_sat, the growth rate, and the paper's A_sat, with gradients."""
    names, found = _lasting(case), {}
    equation: Result = dict.fromkeys((*StuartLandau._fields, "gradient", "elasticity", "message"))
    try:
        derivatives, values = jax.jacrev(
            lambda c: (differentiable.amplitude_equation(c),) * 2, has_aux=True
        )(case)
    except ComputationError as reason:
        equation["message"] = str(reason)
        if model.always_reports_growth:
            found["growth_rate"] = _entry(case, differentiable.growth_rate, names, check * 1e-4)
    else:
        equation |= folders.plain(values._asdict())
        derived = functools.cache(lambda: weakly_nonlinear.derive(model, case, assemble(case)))
        nearby = _once_for_each(lambda other: derived().nearby(other))
        if equation["A_sat"] is None:
            stops = "has no root at which growth stops" if values.growth_rate > 0 else "decays"
            equation["message"] = f"the amplitude equation {stops}"
        else:
            entry = _tabulated(case, values.A_sat, derivatives.A_sat, names)
            equation |= {kind: entry[kind] for kind in ("gradient", "elasticity")}
            equation |= _checked(case, lambda c: nearby(c).A_sat, entry["gradient"], check * 1e-5)
        growth = _tabulated(case, values.growth_rate, derivatives.growth_rate, names)
        checked = _checked(case, lambda c: nearby(c).growth_rate, growth["gradient"], check * 1e-5)
        found["growth_rate"] = growth | checked
    for name, theory in model.theories(case).items():
        if isinstance(theory, str):
            found[name] = {"A_sat": None, "gradient": None, "elasticity": None, "message": theory}
            continue
        entry = _entry(case, theory, names, check * 1e-5)
        found[name] = {"A_sat": entry.pop("value"), **entry}
    return found | {"equation": equation}


def _started(team: Team, case: Case, check: bool) -> Callable[[], Result]:
    """What gives the theories. They need no run, so one thread traces while the other compiles.

    Several devices must take their shared sums in one order, and so have no second thread.
    """
    if not isinstance(model := model_of(case), PatternModel):
        return dict
    job = functools.partial(_of_the_theories, model, case, check)
    return job if case.numerics.devices > 1 else team.start(job).result


def _with_the_worst_error(result: Result, check: bool) -> Result:
    parts = [one for one in (result, *result.values()) if isinstance(one, dict)]
    errors = [one["check_error"] for one in parts if "check_error" in one]
    return result | ({"check_error": float(np.max(errors))} if check else {})


@smooth
def in_two_parts(
    case: Case, check: bool, first: Callable[[Result], None], start: Given = None
) -> Result:
    """`sensitivity`, which hands the simulation's own derivatives to `first` once it has them."""
    if check and case.numerics.precision == "float32":
        raise InputError("numerics.precision: differences are too noisy in float32; use float64")
    case = jax.tree.map(as_float, with_defaults(case, model_of(case).implied_parameters(case)))
    if is_forced(case):
        first(result := _of_the_cycle(case, check, start))
        return _with_the_worst_error(result, check)
    with Team(1) as team:
        theories = _started(team, case, check)
        settled = find_steady_state(model_of(case), case, FROM_NOTHING, start=as_start(start))
        if start is not None and not conclusion.is_steady(settled):
            why = conclusion.describe(settled)
            raise ComputationError(f"start: leads to no steady pattern to differentiate: {why}")
        first(result := _of_the_simulation(case, settled, check))
        result |= folders.plain(error_bars(settled)) | theories()
    return _with_the_worst_error(result, check)


@untraceable("use jax.grad of saturation_amplitude")
def sensitivity(case: Case, check: bool = False, *, start: Given = None) -> dict[str, Any]:
    """The derivatives of A_sat or, if there is none, of the contact time, A_peak or A_end.

    In unsteady flow they are those of a cycle's mean A, and of its loads' means and amplitudes.

    Args:
        case: Any case without reconnection.
        check: Whether to add central differences, and as `check_error` the worst error of all
            derivatives, each over the largest effect on its quantity.
        start: As for `simulate`. It must lead to a steady state.

    Returns:
        The `value`, `gradient` and `elasticity` of what `quantity` names. An elasticity is
        d ln(quantity) / d ln(parameter). A pair or a wing also has its amplitude `equation`, and a
        pair has the `paper`, each with its own `A_sat`, `gradient` and `elasticity`. A derivative
        that does not exist is None. `doubts` lists why the result may not be trusted.

    Raises:
        ComputationError: If the run is unresolved, or a derivative is not finite.
        InputError: If the case has reconnection, or `check` is asked for in float32.

    Example:
        >>> result = vortexsim.sensitivity(vortexsim.load_case("held-pair"))
        >>> result["quantity"], round(result["elasticity"]["pair.b"], 1)
        ('A_sat', -8.2)
    """
    return in_two_parts(case, check, lambda _: None, start)
