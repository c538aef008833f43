"""Results as pure functions of a case, for jax.grad, jacfwd, jit and vmap.

Arrays cannot change size under jit or vmap, or inside `evolve`. There the mesh stays the case's.
"""

import contextlib
import functools
import warnings
from collections.abc import Callable, Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from vortexsim.case.schema import Case
from vortexsim.core.compiling.function import compiled, compiled_with
from vortexsim.core.errors import ComputationError, refuse, suggest
from vortexsim.core.precision import Scalar, array_namespace, as_float, is_traced, stop_gradient
from vortexsim.lifting.loads import Coefficients, Loads, RotorLoads, all_loads, lagged_angles
from vortexsim.models.lifting_model import as_lifting_model
from vortexsim.models.registry import assemble, in_time, is_forced, model_of, moving_model_of
from vortexsim.numerics import linear
from vortexsim.numerics.loops import bounded_loop
from vortexsim.physics.amplitude import amplitude
from vortexsim.physics.building import reassemble
from vortexsim.physics.proximity import approach
from vortexsim.physics.system import Shape, State, System
from vortexsim.runs.calling import as_arrays, in_precision, smooth, steady
from vortexsim.runs.cycles import Cycle, cycle_of
from vortexsim.runs.starts import Given, as_start
from vortexsim.solver import weakly_nonlinear
from vortexsim.solver.cycles.cycling import MEAN_A
from vortexsim.solver.equations import with_derivatives
from vortexsim.solver.model import Model
from vortexsim.solver.pattern_model import as_pattern_model
from vortexsim.solver.stability.eigenvalues import least_stable_rate
from vortexsim.solver.stability.landau import StuartLandau
from vortexsim.solver.starting import Starting
from vortexsim.solver.steadiness import Steadiness
from vortexsim.solver.steady.conclusion import Settled, describe, is_steady
from vortexsim.solver.steady.derivatives import measured, saturated_amplitude
from vortexsim.solver.steady.search import FASTEST, find_steady_state
from vortexsim.solver.time import stepping
from vortexsim.solver.time.ending import explain, judge
from vortexsim.solver.time.events import Stop
from vortexsim.solver.time.stepping import Control, StepperState
from vortexsim.solver.verdict import Verdict

Places = Float[Array, " places"]


class Saturation(NamedTuple):
    A_sat: Scalar  # NaN, with NaN derivatives, unless the verdict is SATURATES or PERIODIC
    verdict: Int[Array, ""]


class Evolution(NamedTuple):
    """The end of a run. Every number is NaN if the verdict is UNRESOLVED."""

    verdict: Int[Array, ""]
    t_end: Scalar
    A_end: Scalar
    A_peak: Scalar
    A: Float[Array, " times"]  # NaN at times past t_end
    final: Shape


def _state_of(system: System, shape: Shape) -> State:
    base = system.shape_of(system.base)
    wanted, given = (jax.tree.map(jnp.shape, Shape(*map(list, s))) for s in (base, shape))
    refuse(given != wanted, "start", f"has shapes {given}; give {wanted}, as initial_shape does")
    shift = jax.tree.map(
        lambda x, x0: jnp.asarray(system.absolute(x, -1), float) - x0,
        Shape(*map(list, shape)),
        base,
    )
    groups = [jnp.stack([shift.filaments[k] for k in g.members]) for g in system.groups]
    return system.pack([*groups, *shift.sheets])


def _unless(bad: Bool[Array, "..."], value: Array) -> Array:
    """NaN where `bad`, in the value and in its derivatives."""
    return value * jnp.where(bad, jnp.nan, 1.0)


def _loudly(bad: Bool[Array, ""], value: Array, message: str, detail: Callable[[], str]) -> Array:
    if is_traced(bad):
        # As a factor, the check stays in a compiled function that keeps only the derivative.
        return value * eqx.error_if(jnp.ones((), value.dtype), bad, message)
    if bad:
        raise ComputationError(f"{message}: {detail()}")
    return as_arrays(value)


def _warn_if(sentence: str, holds: Bool[ArrayLike, ""]) -> None:
    if holds:
        warnings.warn(sentence, stacklevel=2)


def _settled(case: Case, start: Given = None) -> Settled:
    """Where the case settles. Doubts about that state come as warnings, also under `jit`."""
    settled = find_steady_state(model_of(case), case, FASTEST, start=as_start(start))
    system, is_concrete = settled.layout.system, not is_traced(settled.y)
    with jax.core.eval_context() if is_concrete else contextlib.nullcontext():
        for sentence, holds in Steadiness.of(system).doubts(system, settled.y):
            warn = functools.partial(_warn_if, f"{Model.of(system).name}: {sentence}")
            call = warn if is_concrete else functools.partial(jax.debug.callback, warn)
            call(holds & is_steady(settled))
    return settled


def _of_a_cycle(case: Case, cycle: Cycle) -> Saturation:
    (mean,) = cycle.values(case, MEAN_A)
    return Saturation(_unless(cycle.verdict == Verdict.NO_CELLS, mean), cycle.verdict)


@steady
def saturation(case: Case, *, start: Given = None) -> Saturation:
    """A_sat with an explicit verdict, for batches in which some members may not saturate.

    It does what `saturation_amplitude` does, and works under the same transformations.

    Args:
        case: Any case without reconnection.
        start: As for `simulate`. It chooses among several stable states.

    Returns:
        `A_sat`, and `verdict` as a code of `Verdict`. Unless that is `SATURATES` or `PERIODIC`,
        A_sat and its derivatives are NaN.

    Raises:
        InputError: If the case has reconnection, or a traced value that it cannot follow.

    Example:
        >>> case = vortexsim.load_case("held-pair", {"model.relaxation": 2.0})
        >>> print(vortexsim.Verdict(int(vortexsim.saturation(case).verdict)))
        decays
    """
    if is_forced(case):
        return as_arrays(_of_a_cycle(case, cycle_of(case, start)))
    settled = _settled(case, start)
    return as_arrays(Saturation(saturated_amplitude(case, settled), settled.verdict))


@steady
def saturation_amplitude(case: Case, *, start: Given = None) -> Scalar:
    """A of the stable steady state that a run reaches, in the case's unit of length.

    The run only finds the state, and goes on past `time.end` if it must. Newton's method then
    solves f(y) = 0, and the eigenvalues there show that it is stable. The derivatives are those of
    that equation, so a whole gradient costs one linear solve, however long the run was.

    Args:
        case: Any case without reconnection. Under `jit` and `vmap` it keeps its mesh.
        start: As for `simulate`. It chooses among several stable states.

    Returns:
        A_sat. For a wing it is a wave of the lift coefficient, and has no unit. In unsteady flow it
        is the mean over a cycle.

    Raises:
        ComputationError: If the case does not saturate. The message gives its verdict.
        InputError: If the case has reconnection, or a traced value that it cannot follow.

    Example:
        >>> case = vortexsim.load_case("held-pair")
        >>> print(f"{vortexsim.saturation_amplitude(case):.5f}")
        0.07054
        >>> print(f"{jax.grad(vortexsim.saturation_amplitude)(case).pair.span:.4f}")
        0.3344
    """
    if is_forced(case):
        value, verdict = _of_a_cycle(case, cycle := cycle_of(case, start))
        bad = ~cycle.exists | (verdict == Verdict.NO_CELLS)
        return _loudly(bad, value, "the case does not saturate", cycle.why)
    settled = _settled(case, start)
    bad, value = settled.verdict != Verdict.SATURATES, saturated_amplitude(case, settled)
    return _loudly(bad, value, "the case does not saturate", lambda: describe(settled))


def _steady_loads(case: Case, start: Given, table: str, *names: str) -> list[Scalar]:
    """The named loads of the steady state that a case reaches, or of its cycle."""
    refuse(model_of(case).name != table, table, f"this needs a case with [{table}]")
    if is_forced(case):
        cycle, failure = cycle_of(case, start), f"the {table} does not settle on a cycle"
        return [
            _loudly(~cycle.exists, one, failure, cycle.why) for one in cycle.values(case, *names)
        ]
    settled = _settled(case, start)
    settles, failure = is_steady(settled), f"the {table} does not settle"
    values = measured(case, settled, settles, all_loads, *names)
    return [_loudly(~settles, value, failure, lambda: describe(settled)) for value in values]


@steady
def wing_loads(case: Case, *, start: Given = None) -> Loads:
    """The lift and the induced drag of the steady state that a wing reaches, with cells or without.

    Args:
        case: A case with [wing].
        start: As for `simulate`. It chooses among several stable states.

    Returns:
        `lift_coefficient` and `induced_drag_coefficient`, by the wing's area and its stream, and
        `span_efficiency`, which is NaN unless the tips are free.

    Raises:
        ComputationError: If the wing does not settle.
        InputError: If the case has no wing.

    Example:
        >>> loads = vortexsim.wing_loads(vortexsim.load_case("elliptic-wing"))
        >>> print(f"{loads.span_efficiency:.2f}")
        1.00
    """
    return Loads(*_steady_loads(case, start, "wing", *Loads._fields))


@steady
def wing_coefficients(case: Case, *, start: Given = None) -> Coefficients:
    """As `wing_loads`, with the whole drag and the pitching moment.

    Args:
        case: A case with [wing].
        start: As for `simulate`. It chooses among several stable states.

    Returns:
        `lift_coefficient`, `induced_drag_coefficient`, `drag_coefficient`, which adds the
        profile's, and `moment_coefficient`, nose up about the quarter point of the mean
        aerodynamic chord.

    Raises:
        ComputationError: If the wing does not settle.
        InputError: If the case has no wing.

    Example:
        >>> found = vortexsim.wing_coefficients(vortexsim.load_case("swept-wing"))
        >>> bool(found.drag_coefficient > found.induced_drag_coefficient)
        True
    """
    return Coefficients(*_steady_loads(case, start, "wing", *Coefficients._fields))


@steady
def rotor_loads(case: Case, *, start: Given = None) -> RotorLoads:
    """The thrust, the torque and the power of the steady state that a rotor reaches.

    Thrust is positive downwind, and power where the wind gives it, so a propeller's are negative.
    In unsteady flow they are the means over its cycle, as all of these functions' loads are.

    Args:
        case: A case with [rotor].
        start: As for `simulate`. It chooses among several stable states.

    Returns:
        `thrust`, `torque` and `power`, with `thrust_coefficient`, which is over ½ρ wind² π tip²,
        and `power_coefficient`, which is over that times the wind. With no wind those two are NaN.

    Raises:
        ComputationError: If the rotor does not settle.
        InputError: If the case has no rotor.

    Example:
        >>> found = vortexsim.rotor_loads(vortexsim.load_case("turbine", {"rotor.wind": 9.0}))
        >>> bool(0.4 < found.power_coefficient < 16 / 27)
        True
    """
    if is_forced(case):
        return RotorLoads(*_steady_loads(case, start, "rotor", *RotorLoads._fields))
    thrust, torque = _steady_loads(case, start, "rotor", "thrust", "torque")
    rotor = case.rotor
    assert rotor is not None
    scales = map(as_float, (rotor.angular_speed, rotor.density, rotor.wind, rotor.tip))
    return as_arrays(RotorLoads.of(thrust, torque, *scales))


@steady
def steady_loads(case: Case, *, start: Given = None) -> dict[str, Scalar]:
    """Every load of the steady state that a wing or a rotor reaches, by its name in a summary.

    Args:
        case: A case with [wing] or [rotor].
        start: As for `simulate`. It chooses among several stable states.

    Returns:
        Those of `wing_coefficients` with the rolling and the yawing moment, or those of
        `rotor_loads` with the moments at a blade's root and a propeller's own coefficients.

    Raises:
        ComputationError: If it does not settle.
        InputError: If the case has neither table.

    Example:
        >>> found = vortexsim.steady_loads(vortexsim.load_case("turbine", {"rotor.wind": 9.0}))
        >>> bool(found["root_flap_moment"] > found["root_edge_moment"] > 0)
        True
    """
    names = (model := as_lifting_model(model_of(case))).load_names
    return dict(zip(names, _steady_loads(case, start, model.name, *names)))


@steady
def cycle_loads(case: Case, names: Sequence[str], *, start: Given = None) -> dict[str, Scalar]:
    """Means and first harmonics of the cycle on which a wing or a rotor in unsteady flow settles.

    Their derivatives are those of the cycle itself, so their memory is that of one cycle. Each name
    costs a solve of its own, so ask only for those that you need.

    Args:
        case: A case with [wing] or [rotor], whose motion repeats or comes to rest.
        names: As a summary has them: a load for its mean, the same with `_amplitude` or `_phase`,
            or "A_mean".
        start: As for `simulate`. It chooses among several stable cycles.

    Returns:
        Each by its name. A load is about mean + amplitude × sin(2πt/period + phase), in degrees.

    Raises:
        ComputationError: If its cycles do not come to repeat.
        InputError: If nothing in the case changes in time, or a name is unknown.

    Example:
        >>> case = vortexsim.load_case("pitching-wing", {"wing.angle": "5 + sin(t/5)"})
        >>> found = vortexsim.cycle_loads(case, ["lift_coefficient_amplitude"])
        >>> print(f"{found['lift_coefficient_amplitude']:.2f}")
        0.07
    """
    model = moving_model_of(case)
    refuse(model is None, "case", "nothing in it changes in time; use steady_loads")
    assert model is not None
    wanted, known = [names] if isinstance(names, str) else list(names), model.result_names()
    for name in wanted:
        refuse(name not in known, "names", f"{name} is not a cycle's; {suggest(name, known)}")
    refuse(not wanted, "names", "give at least one")
    cycle, failure = cycle_of(case, start), f"the {model.name} does not settle on a cycle"
    values = zip(wanted, cycle.values(case, *wanted))
    return {name: _loudly(~cycle.exists, value, failure, cycle.why) for name, value in values}


@compiled
def _lagged_angles(case: Case, nodes: System, y: State, places: Places) -> Places:
    system = reassemble(case, nodes)
    return lagged_angles(system, with_derivatives(system, y), places)


@steady
def section_angles(
    case: Case, places: Float[ArrayLike, " places"], *, start: Given = None
) -> Places:
    """The angle that the sections feel in the steady state: ᾱ, or on a lifting line α_e.

    A section stalls when this passes its polar's stall, so it is what a design must keep in bounds.

    Args:
        case: A case with [wing] or [rotor].
        places: Values of z, or radii, on its span. The angle is linear between the sections.
        start: As for `simulate`. It chooses among several stable states.

    Returns:
        The angle at each, in degrees.

    Raises:
        ComputationError: If the case does not settle.
        InputError: If it has no sections, or a place is not on its span.

    Example:
        >>> root, tip = vortexsim.section_angles(vortexsim.load_case("rectangular-wing"), [0, 2.5])
        >>> bool(root > 13 > tip)
        True
    """
    places = as_float(places).reshape(-1)
    low, high = as_lifting_model(model_of(case)).span_of_the_sections(stop_gradient(case))
    if not is_traced((places, low, high)):
        outside = ~((places >= low) & (places <= high))
        refuse(outside.any(), "places", f"must lie on the span, from {low:g} to {high:g}")
    settled = _settled(case, start)
    angles = _lagged_angles(case.physics(), settled.layout.system, settled.y, places)
    return _loudly(
        ~is_steady(settled), angles, "the case does not settle", lambda: describe(settled)
    )


@steady
def growth_rate(case: Case) -> Scalar:
    """σ: the real part of the eigenvalue of the mode on which a pair or a wing starts.

    It needs no run. If the base state is not steady, it holds for the first instant only. A lifting
    surface with tips has no base state. Its rate is that of the least stable disturbance of the
    steady state that it reaches, as in `stability`.

    Args:
        case: A case with [pair] or [wing].

    Returns:
        The rate, in one over the case's unit of time. It is negative if the mode decays.

    Raises:
        InputError: For any other case. `stability` serves those.
        ComputationError: If the rate is not finite.

    Example:
        >>> print(f"{vortexsim.growth_rate(vortexsim.load_case('crow')):.5f}")
        0.81679
    """
    model = as_pattern_model(model_of(case))
    if model.starts_on_a_mode(case):
        value = model.growth_rate(assemble(case))
    else:
        settled = _settled(case)
        is_large = not linear.forms_matrix(len(settled.y), linear.Need.SOLVES)
        refuse(
            is_large, "case", "has too many unknowns for this derivative; use vortexsim.stability"
        )
        (value,) = measured(case, settled, is_steady(settled), least_stable_rate, "growth_rate")
    bad = ~array_namespace(still := stop_gradient(value)).isfinite(still)
    return _loudly(bad, value, "the growth rate is not finite", lambda: "check the case")


@steady
def amplitude_equation(case: Case) -> StuartLandau:
    """The Stuart–Landau equation dA/dt = σA + (q + correction) A² − ℓA³ of a pair or a wing.

    It is derived from the simulator's own right-hand side, for the mode on which a run starts, and
    needs no run. Near onset its A_sat tends to that of `saturation_amplitude`.

    Args:
        case: A case with [pair] or [wing]. A is positive in its `perturbation.direction`.

    Returns:
        `growth_rate` σ, `quadratic` q, `cubic` ℓ, `correction`, and `A_sat`. That is the first
        positive root, or NaN if σ ≤ 0 or no root stops the growth.

    Raises:
        ComputationError: If the base state is not steady, or the mode oscillates.

    Example:
        >>> case = vortexsim.load_case("held-pair")
        >>> equation = vortexsim.amplitude_equation(case)
        >>> print(f"{equation.quadratic:.3f} {equation.A_sat:.4f}")
        -7.005 0.0769
    """
    model = as_pattern_model(model_of(case))
    equation, flaws, _ = weakly_nonlinear.derive(model, case, assemble(stop_gradient(case)))
    for reason, holds in flaws:
        message = f"the case has no amplitude equation: {reason}"
        if is_traced(holds):
            # As a factor, the check stays in a compiled function that keeps only the derivative.
            one = eqx.error_if(as_float(1), holds, message)
            equation = StuartLandau(*(value * one for value in equation))
        elif holds:
            raise ComputationError(message)
    return as_arrays(equation)


@in_precision
def initial_shape(case: Case) -> Shape:
    """Where a run starts: the base shape with its perturbation, waves and noise.

    Args:
        case: Any case.

    Returns:
        A `Shape`, which `evolve` takes as its `start` once you have moved its points.

    Example:
        >>> shape = vortexsim.initial_shape(vortexsim.load_case("leapfrog"))
        >>> len(shape.filaments), shape.filaments[0].shape[1]
        (2, 3)
    """
    system, y, _ = model_of(case := in_time(case)).start(case, assemble(case))
    return as_arrays(system.shape_at(y))


def _onto_contact(system: System, stepper: StepperState) -> tuple[Scalar, State]:
    """One Newton step along the path to gap = 1. It gives the event time its first derivatives."""
    if not system.groups:
        return stepper.t, stepper.y
    touched, (frozen, y, slope) = (
        stepper.stop == Stop.CONTACT,
        jax.lax.stop_gradient((system, stepper.y, stepper.slope)),
    )
    closing = jax.jvp(lambda y: approach(frozen, y).gap, (y,), (slope,))[1]
    delay = jnp.where(touched, 1 - approach(system, stepper.y).gap, 0) / jnp.where(
        touched, closing, 1
    )
    return stepper.t + delay, stepper.y + delay * slope


@compiled_with("max_steps", thorough=True)
def _evolve(
    system: System,
    settings: Control,
    y: State,
    end: Scalar,
    times: Float[Array, " times"],
    max_steps: int,
) -> tuple[Evolution, StepperState]:
    def record(stepper: StepperState, values: Array) -> tuple[StepperState, Array]:
        return stepper, jnp.where(times == stepper.t, stepper.amplitude[0], values)

    def body(carry: tuple[StepperState, Array]) -> tuple[StepperState, Array]:
        stepper, values = carry
        until = jnp.min(
            jnp.where((times > stepper.t) & (times < end), times, jnp.inf), initial=jnp.inf
        )
        return record(stepping.attempt(system, settings, stepper, jnp.minimum(until, end)), values)

    def going(carry: tuple[StepperState, Array]) -> Bool[Array, ""]:
        return (carry[0].stop == Stop.RUNNING) & (carry[0].steps < max_steps)

    start = record(stepping.begin(system, settings, 0 * end, y), jnp.full_like(times, jnp.nan))
    stepper, values = bounded_loop(going, body, start, max_steps)
    t, y = _onto_contact(system, stepper)
    verdict = jnp.where(stepper.stop == Stop.RUNNING, int(Verdict.UNRESOLVED), judge(stepper))
    last = amplitude(system, y)
    numbers = (
        t,
        last,
        jnp.maximum(stepper.swings.peak, last),
        values,
        system.shape_at(y),
    )
    numbers = jax.tree.map(functools.partial(_unless, verdict == Verdict.UNRESOLVED), numbers)
    return Evolution(verdict, *numbers), stepper


@smooth
def evolve(
    case: Case, start: Shape | None = None, times: Float[ArrayLike, " times"] | None = None
) -> Evolution:
    """Runs to `time.end` or to contact, with derivatives through the steps in bounded memory.

    It keeps the case's mesh, and takes at most `numerics.max_steps` steps.

    Args:
        case: Any case without reconnection.
        start: Points in place of `initial_shape(case)`, of the same shapes. Pinned ends and the
            attached sheet's first row are not free, and stay where they are.
        times: Times between 0 and `time.end` at which to give A.

    Returns:
        `verdict`, `t_end`, `A_end`, `A_peak`, `A` at those times, and the `final` `Shape`.

    Raises:
        ComputationError: If the mesh or the steps fail. Under `jit` and `vmap` every number is then
            NaN instead, and the verdict is `UNRESOLVED`.
        InputError: If `start` or `times` do not fit the case.

    Example:
        >>> case = vortexsim.load_case("held-pair", {"time.end": 1.0})
        >>> print(f"{vortexsim.evolve(case).A_end:.5f}")
        0.00166
    """
    system = assemble(case := in_time(case))
    if start is None:
        system, y, _ = Starting.of(system).start(case, system)
    else:
        system = Starting.of(system).for_a_given_start(system)
        y = _state_of(system, start)
    settings = stepping.control(*stop_gradient((case, system, y)), settle=False)
    moments = as_float([] if times is None else times).reshape(-1)
    if not is_traced((moments, case.time.end)):
        inside = (moments >= 0) & (moments <= case.time.end)
        refuse(not inside.all(), "times", "must lie between 0 and time.end")
    result, stepper = _evolve(system, settings, y, case.time.end, moments, case.numerics.max_steps)
    if not is_traced(result.verdict) and result.verdict == Verdict.UNRESOLVED:
        why = explain(*stop_gradient((system, settings, stepper)), Verdict.UNRESOLVED)
        raise ComputationError(f"the run is unresolved: {why}")
    return as_arrays(result)


@smooth
def contact_time(case: Case) -> Scalar:
    """The time at which two cores touch, or a core touches the ground.

    Args:
        case: Any case without reconnection.

    Returns:
        The time. Only its first derivatives are exact.

    Raises:
        ComputationError: If nothing touches by `time.end`, or as `evolve` does.

    Example:
        >>> print(f"{vortexsim.contact_time(vortexsim.load_case('crow')):.3f}")
        7.357
    """
    result = evolve(case)
    bad = result.verdict != Verdict.CONTACT
    return _loudly(bad, result.t_end, "no cores touch", lambda: "raise time.end")
