"""A cycle as a fixed point, and the derivatives of its means and its harmonics.

One lap of even steps is a smooth map P, and the cycle is the root of P(x, p) − x. So its
derivatives are those of `numerics.implicit`. Each product of that solve goes back through one lap,
and the memory is that of one lap, however many it took to get there.
"""

import dataclasses
import math
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

from vortexsim.case.schema import Case
from vortexsim.core.compiling.function import compiled, compiled_with
from vortexsim.core.errors import ComputationError
from vortexsim.core.precision import Scalar, as_float, at_least
from vortexsim.numerics.batches import while_each
from vortexsim.numerics.extrapolation import Path
from vortexsim.numerics.implicit import Results, Solution
from vortexsim.numerics.krylov import RecycledGcr
from vortexsim.numerics.linear import Equations, Vector
from vortexsim.physics import resolution
from vortexsim.physics.amplitude import amplitude, extent
from vortexsim.physics.building import reassemble
from vortexsim.physics.dynamics import Motion, magnitude, motion
from vortexsim.physics.system import State, System
from vortexsim.solver.cycles.cycling import Cycling
from vortexsim.solver.cycles.driver import CycleDriver
from vortexsim.solver.starting import Starting
from vortexsim.solver.time import runge_kutta, stepping

# A lap has the first count of steps times a power of two. A traced case has the second count.
FEWEST_A_CYCLE, TRACED_STEPS = 16, 96
# Even steps may err by this many times the tolerance, since only the worst of them does.
EVEN_SLACK = 10.0
# The most laps that polish a cycle, and how many of the last ones Anderson's method mixes.
POLISHING_LAPS, MIXED_LAPS = 60, 20
# The relative residual of the solve for derivatives.
ADJOINT_TOLERANCE = 1e-5


class Lap(eqx.Module):
    system: System
    number: Scalar  # of the cycle, from 0
    steps: int = eqx.field(static=True)


class Lapped(NamedTuple):
    x: Vector  # the state and its slope, as lengths
    results: Results
    error: Scalar  # of the worst step, over the state's extent
    fails: Bool[Array, ""]  # whether the mesh or the model failed on the way
    change: Scalar  # as `Cycling.apart` has it


def _joined(system: System, y: State, slope: State) -> Vector:
    y = Cycling.of(system).at_time(system, y, jnp.zeros(()))
    return jnp.concatenate([y, slope / system.rate_scale])


@compiled_with(thorough=True)
def _lap(lap: Lap, x: Vector) -> Lapped:
    system, model = lap.system, Cycling.of(lap.system)
    period, (first, slope) = model.period(system), jnp.split(x, 2)
    assert period is not None
    first, h = model.at_time(system, first, lap.number * period), period / lap.steps

    @jax.checkpoint
    def step(carry: tuple[State, Motion], k: Int[Array, ""]) -> Any:
        (y, now), t = carry, lap.number * period + k * h
        new, later, error = runge_kutta.step(
            system, lambda *at: motion(system, *at), t, y, now, h, y
        )
        still, error, there, flow = jax.lax.stop_gradient((system, error, new, later.stiffness))
        since = resolution.spacings(still, there)
        errors = resolution.mesh_errors(still, there, np.inf + 0 * h, 1 + 0 * h, since, flow)
        checks = (
            magnitude(still, error) / extent(still, there),
            ~(errors <= resolution.failing(still)).all(),
        )
        return (new, later), (model.loads(system, y), amplitude(system, y), *checks)

    flow = jax.lax.stop_gradient(motion(system, lap.number * period, first).stiffness)
    start = first, Motion(slope * system.rate_scale, flow)
    (y, now), (loads, sizes, errors, fails) = jax.lax.scan(step, start, np.arange(lap.steps))
    change = model.apart(*jax.lax.stop_gradient((system, y, first)))
    results = model.harmonics(system, loads, sizes)
    return Lapped(_joined(system, y, now.slope), results, errors.max(), fails.any(), change)


def _missed(x: Vector, lap: Lap) -> Vector:
    return _lap(lap, x).x - x


@compiled_with(thorough=True)
def _pulled_back(lap: Lap, x: Vector, weights: Results, multiplier: Vector) -> tuple[Vector, Any]:
    """The gradient of A − λ · (P − x), by x and by the system. One compile serves every use."""

    def lagrangian(both: tuple[Vector, System]) -> Scalar:
        found = _lap(dataclasses.replace(lap, system=both[1]), both[0])
        weighted = sum(weights[name] * value for name, value in found.results.items())
        return weighted - (multiplier * (found.x - both[0])).sum()

    return eqx.filter_grad(lagrangian)((x, lap.system))


@compiled
def _by_the_keys(case: Case, nodes: System, gradient: Any) -> Case:
    def built(case: Case) -> Any:
        return eqx.filter(reassemble(case, nodes), eqx.is_inexact_array)

    return jax.vjp(built, case)[1](gradient)[0]


class Orbit(Solution):
    """Its root is the x of `Lapped`, and its parameters are a `Lap`."""

    equations: ClassVar[Equations] = Equations(_missed)

    def parameters_of(self, inputs: Case) -> Lap:
        return dataclasses.replace(
            self.parameters, system=reassemble(inputs, self.parameters.system)
        )

    def results(self, x: Vector, parameters: Lap) -> Results:
        return _lap(parameters, x).results

    def nearby(self, case: Case) -> Results:
        """Those of a case that differs a little, on the same mesh and with the same steps."""
        return polished(self.parameters_of(case), self.x, at_least(1e-11, 100))[1].results

    def gradients(self, inputs: Case, choices: dict[str, Results], path: Path | None) -> list[Any]:
        """All solves share their search directions."""
        x, none = np.asarray(self.x), dict.fromkeys(next(iter(choices.values())), as_float(0))
        _by_the_keys.ahead(
            inputs, self.parameters.system, _pulled_back.ahead(self.parameters, x, none, x)[1]
        )
        space = RecycledGcr(
            lambda v: (-np.asarray(_pulled_back(self.parameters, x, none, v)[0]), v), x
        )
        found = []
        for weights in choices.values():
            right = np.asarray(_pulled_back(self.parameters, x, weights, 0 * x)[0])
            multiplier = space.solve(right, at_least(ADJOINT_TOLERANCE, 1e3))
            if not np.isfinite(multiplier).all():
                raise ComputationError("the cycle has no derivative; it may lie on a bifurcation")
            gradient = _pulled_back(self.parameters, x, weights, multiplier)[1]
            found.append(_by_the_keys(inputs, self.parameters.system, gradient))
        return found


def polished(lap: Lap, x: Vector, aim: float) -> tuple[Orbit, Lapped]:
    """By Anderson's method, from near the cycle, until laps differ by no more than an aim.

    Results then change smoothly with the keys, as differences and optimisers need.
    """
    ends: list[Any] = []
    misses, best = ends[:], None
    for _ in range(POLISHING_LAPS):
        found = jax.device_get(_lap(lap, x := as_float(x)))
        if best is None or found.change < best[1].change:
            best = Orbit(x, lap, as_float(0)), found
        if found.fails or not found.change > aim:
            break
        ends, misses = [*ends[-MIXED_LAPS:], found.x], [*misses[-MIXED_LAPS:], found.x - x]
        mix = np.linalg.lstsq(np.diff(misses, axis=0).T, misses[-1], rcond=1e-10)[0]
        x = ends[-1] - mix @ np.diff(ends, axis=0)
    assert best is not None
    return best


@compiled
def _unknowns(system: System, y: State, slope: State) -> Vector:
    return _joined(system, y, slope)


def of_a_driver(driver: CycleDriver) -> Orbit:
    """The cycle on which a run has stopped, with steps enough for its tolerance."""
    (case, system), stepper, tolerance = (
        driver.layout,
        driver.stepper,
        float(driver.settings.tolerance),
    )
    number = as_float(math.ceil(system.mesh.rhythm[1] / driver.period))
    steps = FEWEST_A_CYCLE * 2 ** max(
        0, math.ceil(math.log2(driver.watch.steps_a_cycle / FEWEST_A_CYCLE))
    )
    x = _unknowns(system, stepper.y, stepper.slope)
    while steps <= case.numerics.max_steps:
        first = _lap(lap := Lap(system, number, steps), x)
        if first.error <= EVEN_SLACK * tolerance and not first.fails:
            return polished(lap, first.x, at_least(tolerance**2, 100))[0]
        steps *= 2
    raise ComputationError("even steps do not resolve its cycle; raise numerics.max_steps")


def on_its_mesh(case: Case, system: System) -> tuple[Orbit, Bool[Array, ""]]:
    """The cycle of a traced case, by laps from its start, and whether they have found it."""
    y = Starting.of(system).start(case, system)[1]
    tolerance, period = (
        stepping.control(case, system, y).tolerance,
        Cycling.of(system).period(system),
    )
    assert period is not None
    regular = jnp.ceil(system.mesh.rhythm[1] / period)

    def lap(count: Scalar) -> Lap:
        return Lap(system, jnp.minimum(count, regular), TRACED_STEPS)

    def going(carry: tuple[Scalar, Lapped]) -> Bool[Array, ""]:
        count, last = carry
        moves = (count <= regular + 1) | (
            last.change > jnp.maximum(10 * tolerance**2, at_least(0, 100))
        )
        return moves & ~last.fails & (count * TRACED_STEPS < case.numerics.max_steps)

    x, zero = _joined(system, y, motion(system, 0 * tolerance, y).slope), 0 * tolerance
    blank = jax.tree.map(
        lambda one: jnp.zeros(one.shape, one.dtype), jax.eval_shape(_lap, lap(zero), x)
    )
    count, last = while_each(
        going, lambda at: (at[0] + 1, _lap(lap(at[0]), at[1].x)), (zero, blank._replace(x=x))
    )
    is_sound = (last.change < tolerance) & (last.error <= EVEN_SLACK * tolerance) & ~last.fails
    return Orbit(last.x, lap(regular), zero), is_sound & (count > regular)
