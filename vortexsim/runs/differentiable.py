"""Results as pure functions of a case, for jax.grad, jacfwd, jit and vmap. The mesh stays fixed."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from vortexsim.case.checks import refuse
from vortexsim.case.schema import Case
from vortexsim.errors import ComputationError
from vortexsim.physics.amplitude import amplitude
from vortexsim.physics.assembly import assemble
from vortexsim.physics.proximity import approach
from vortexsim.physics.system import Nodal, Scalar, State, System
from vortexsim.precision import is_traced
from vortexsim.runs.calling import in_precision
from vortexsim.solver import stepping
from vortexsim.solver.eigenmode import leading_mode, starting_state
from vortexsim.solver.stepping import Control, March, Stop
from vortexsim.solver.verdict import Verdict, confirm, explain, judge, may_be_steady


class Shape(NamedTuple):
    """The positions of all nodes, in the order of the case."""

    filaments: list[Float[Array, "nodes 3"]]
    sheets: list[Float[Array, "rows columns 3"]]


class Saturation(NamedTuple):
    A_sat: Scalar  # NaN, with NaN derivatives, unless the verdict is SATURATES
    verdict: Int[Array, ""]


class Evolution(NamedTuple):
    """The end of a run. Every number is NaN if the verdict is UNRESOLVED."""

    verdict: Int[Array, ""]
    t_end: Scalar
    A_end: Scalar
    A_peak: Scalar
    A: Float[Array, " times"]  # NaN at times past t_end
    final: Shape


class Settled(NamedTuple):
    """A run to its verdict. Derivatives flow through `system` and `y` only."""

    system: System
    y: State
    verdict: Int[Array, ""]
    settings: Control
    march: March
    growth_rate: Scalar


def shape_of(system: System, nodal: Nodal) -> Shape:
    filaments = [x[: system.shown(len(x))] for x in system.by_filament(nodal.groups)]
    return Shape(filaments, [x[:, : system.shown(x.shape[1])] for x in nodal.sheets])


def _state_of(system: System, shape: Shape) -> State:
    base = shape_of(system, system.base)
    wanted, given = (jax.tree.map(jnp.shape, Shape(*map(list, s))) for s in (base, shape))
    refuse(given != wanted, "start", f"has shapes {given}; give {wanted}, as initial_shape does")
    shift = jax.tree.map(lambda x, x0: jnp.asarray(x, float) - x0, Shape(*map(list, shape)), base)
    groups = tuple(jnp.stack([shift.filaments[k] for k in g.members]) for g in system.groups)
    return system.pack(Nodal(groups, tuple(shift.sheets)))


def _unless(bad: Bool[Array, "..."], value: Array) -> Array:
    """NaN where `bad`, in the value and in its derivatives."""
    return value * jnp.where(bad, jnp.nan, 1.0)


def _loudly(bad: Bool[Array, ""], value: Array, message: str, detail: Callable[[], str]) -> Array:
    if is_traced(bad):
        # As a factor, the check stays in a program that keeps only the derivative.
        return value * eqx.error_if(jnp.ones((), value.dtype), bad, message)
    if bad:
        raise ComputationError(f"{message}: {detail()}")
    return value


def settle(case: Case) -> Settled:
    system = assemble(case)
    fixed, frozen = jax.lax.stop_gradient((case, system))
    y, mode = starting_state(fixed, frozen)
    settings = stepping.control(fixed, frozen, y)
    march = stepping.begin(frozen, settings, 0 * settings.end, y)
    march = stepping.advance(
        frozen, settings, march, settings.end, np.int32(case.numerics.max_steps)
    )
    steady = confirm(system, march.y, may_be_steady(frozen, march))
    growth = mode.growth_rate if mode else jnp.nan * march.t
    return Settled(system, steady.y, judge(march, steady.reached), settings, march, growth)


def saturated_amplitude(settled: Settled) -> Scalar:
    return _unless(settled.verdict != Verdict.SATURATES, amplitude(settled.system, settled.y))


def describe(settled: Settled) -> str:
    verdict = Verdict(int(settled.verdict))
    why = explain(settled.system, settled.settings, settled.march, verdict)
    return f"the verdict is {verdict}, {why}"


@in_precision
def saturation(case: Case) -> Saturation:
    """A_sat with an explicit verdict, for batches in which some members may not saturate."""
    settled = settle(case)
    return Saturation(saturated_amplitude(settled), settled.verdict)


@in_precision
def saturation_amplitude(case: Case) -> Scalar:
    """A of the stable steady state that a run reaches. It raises if there is none.

    The run only finds the state. Derivatives are those of the steady equations there.
    """
    settled = settle(case)
    bad, value = settled.verdict != Verdict.SATURATES, saturated_amplitude(settled)
    return _loudly(bad, value, "the case does not saturate", lambda: describe(settled))


@in_precision
def growth_rate(case: Case) -> Scalar:
    """The real part of the eigenvalue of the mode on which the pair starts."""
    refuse(case.pair is None, "pair", "only a pair has a starting mode; use vortexsim.stability")
    value = leading_mode(assemble(case)).growth_rate
    return _loudly(
        ~jnp.isfinite(value), value, "the growth rate is not finite", lambda: "check the case"
    )


@in_precision
def initial_shape(case: Case) -> Shape:
    """Where a run starts."""
    system = assemble(case)
    return shape_of(system, system.positions(starting_state(case, system)[0]))


def _onto_contact(system: System, march: March) -> tuple[Scalar, State]:
    """One Newton step along the path to gap = 1. It gives the event time its first derivatives."""
    if not system.groups:
        return march.t, march.y
    touched, (frozen, y, slope) = (
        march.stop == Stop.CONTACT,
        jax.lax.stop_gradient((system, march.y, march.slope)),
    )
    closing = jax.jvp(lambda y: approach(frozen, y).gap, (y,), (slope,))[1]
    delay = jnp.where(touched, 1 - approach(system, march.y).gap, 0) / jnp.where(
        touched, closing, 1
    )
    return march.t + delay, march.y + delay * slope


@functools.partial(jax.jit, static_argnames="max_steps")
def _evolve(
    system: System,
    settings: Control,
    y: State,
    end: Scalar,
    times: Float[Array, " times"],
    max_steps: int,
) -> tuple[Evolution, March]:
    def record(march: March, values: Array) -> tuple[March, Array]:
        return march, jnp.where(times == march.t, amplitude(system, march.y), values)

    def body(carry: tuple[March, Array]) -> tuple[March, Array]:
        march, values = carry
        until = jnp.min(
            jnp.where((times > march.t) & (times < end), times, jnp.inf), initial=jnp.inf
        )
        return record(stepping.attempt(system, settings, march, jnp.minimum(until, end)), values)

    def going(carry: tuple[March, Array]) -> Bool[Array, ""]:
        return (carry[0].stop == Stop.RUNNING) & (carry[0].steps < max_steps)

    start = record(stepping.begin(system, settings, 0 * end, y), jnp.full_like(times, jnp.nan))
    march, values = stepping.bounded_loop(going, body, start, max_steps)
    t, y = _onto_contact(system, march)
    verdict = jnp.where(march.stop == Stop.RUNNING, int(Verdict.UNRESOLVED), judge(march, False))
    last = amplitude(system, y)
    numbers = (
        t,
        last,
        jnp.maximum(march.swings.peak, last),
        values,
        shape_of(system, system.positions(y)),
    )
    numbers = jax.tree.map(functools.partial(_unless, verdict == Verdict.UNRESOLVED), numbers)
    return Evolution(verdict, *numbers), march


@in_precision
def evolve(
    case: Case, start: Shape | None = None, times: Float[ArrayLike, " times"] | None = None
) -> Evolution:
    """Runs to `time.end` or to contact, with derivatives through the steps in bounded memory.

    `start` replaces `initial_shape(case)`, but for pinned ends, the pair's z and the attached
    sheet's first row, which are not free. A is also given at `times`. An unresolved run raises,
    except under jit or vmap, where its verdict says so.
    """
    system = assemble(case)
    y = starting_state(case, system)[0] if start is None else _state_of(system, start)
    settings = stepping.control(*jax.lax.stop_gradient((case, system, y)), settle=False)
    moments = jnp.atleast_1d(jnp.asarray([] if times is None else times, float))
    if not is_traced((moments, case.time.end)):
        inside = (moments >= 0) & (moments <= case.time.end)
        refuse(not inside.all(), "times", "must lie between 0 and time.end")
    result, march = _evolve(
        system, settings, y, jnp.asarray(case.time.end), moments, case.numerics.max_steps
    )
    if not is_traced(result.verdict) and result.verdict == Verdict.UNRESOLVED:
        why = explain(system, settings, jax.lax.stop_gradient(march), Verdict.UNRESOLVED)
        raise ComputationError(f"the run is unresolved: {why}")
    return result


@in_precision
def contact_time(case: Case) -> Scalar:
    """The time at which two cores touch. It raises if they do not by `time.end`."""
    result = evolve(case)
    bad = result.verdict != Verdict.CONTACT
    return _loudly(bad, result.t_end, "no cores touch", lambda: "raise time.end")
