"""The model of a case with [rotor] in unsteady flow."""

import dataclasses
from fractions import Fraction
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from vortexsim.case.rotor import OFF_THE_AXIS, slowest_turn
from vortexsim.case.schema import Case
from vortexsim.core import limits
from vortexsim.core.precision import Scalar, as_float
from vortexsim.geometry.mesh import MeshSize
from vortexsim.lifting import stall_cells
from vortexsim.lifting.moving.body import Parts
from vortexsim.lifting.moving.thin_airfoil import Each
from vortexsim.models.moving_model import MovingModel, moving_body
from vortexsim.models.rotor.model import PropellerModel, RotorModel, table_of
from vortexsim.models.rotor.moving import building, wind
from vortexsim.models.rotor.moving.body import MovingRotor
from vortexsim.physics.assembly import Labels
from vortexsim.physics.system import State, System

# A pitch or a wind that repeats shares a cycle with the turning only within this many turns.
LONGEST_CYCLE = 24
# No step is longer than this share of a turn.
LONGEST_SHARE = 1 / 6


@jax.custom_jvp
def _with_no_derivative(value: Scalar) -> Scalar:
    return value


_with_no_derivative.defjvp(lambda values, changes: (values[0], changes[0] * np.nan))


def rotor_of(system: System) -> MovingRotor:
    body = moving_body(system)
    assert isinstance(body, MovingRotor)
    return body


def _with_the_turning(case: Case, mesh: MeshSize) -> MeshSize:
    """Off the axis a cycle has whole turns."""
    rotor = table_of(case)
    if not mesh.rhythm or not any(name in rotor.moving_keys() for name in OFF_THE_AXIS):
        return mesh
    period, since, _ = mesh.rhythm
    turns = period * float(rotor.angular_speed) / (2 * np.pi)
    shared = Fraction(turns).limit_denominator(LONGEST_CYCLE)
    if not turns:
        return mesh.but(rhythm=(period, since, float(not period)))
    fits = abs(shared - turns) < 1e-6 * turns and shared.numerator <= LONGEST_CYCLE
    return mesh.but(rhythm=(period, since, float(shared.numerator)) if fits else ())


def _period(case: Case) -> Scalar | None:
    """Any other rate would no longer fit the period of its formulas, and so has no cycle."""
    if not case.mesh_.rhythm:
        return None
    rotor, (period, _, turns) = table_of(case), case.mesh_.rhythm
    rate, parked = jnp.asarray(rotor.angular_speed), rotor.first_wind / rotor.tip
    if period and not turns:
        return jnp.asarray(period)
    rate = _with_no_derivative(rate) if period else rate
    return (
        2
        * np.pi
        * max(turns, 1)
        / jnp.where((rate > parked) | ((rate > 0) & (turns > 0)), rate, parked)
    )


class MovingRotorModel(MovingModel, RotorModel):
    """All blades of a rotor, which starts in the steady attached flow of its wind at t = 0."""

    report: ClassVar[str] = "moving_rotor"
    blade_loads: ClassVar[tuple[str, ...]] = ("blade_thrust", "blade_root_moment")

    def forcing(self, case: Case, t: Scalar) -> Float[Array, " signals"]:
        rotor = table_of(case)
        r = rotor.root + (rotor.tip - rotor.root) * self.probed_shares()
        speed = wind.wind_speed(rotor)(t) / jnp.hypot(
            rotor.first_wind, rotor.angular_speed * rotor.tip
        )
        return jnp.append(jnp.radians(wind.pitch_in_time(rotor, r)(t)) + 0 * r, speed)

    def starting_mesh(self, case: Case, may_touch: bool = False) -> MeshSize:
        rotor = jax.tree.map(as_float, table_of(case))
        mesh = building.starting_mesh(rotor)
        limits.require_memory(mesh.memory(False), "rotor.nodes", work=True)
        turn = slowest_turn(*map(float, (rotor.angular_speed, rotor.first_wind, rotor.tip)))
        return _with_the_turning(case, self.with_its_rhythm(case, mesh, turn / 64))

    def build(self, case: Case, labels: Labels, harmonic: Int[Array, ""]) -> System:
        body = building.body(case, table_of(case), labels, _period(case))
        terms = self.terms_in_motion(case, body, (body.widths * body.lag).sum())
        return System(
            self,
            case.mesh_,
            (body,),
            dataclasses.replace(terms, inflow=body.wind),
            jnp.zeros((0, 3)),
        )

    def first_parts(self, system: System, parts: Parts) -> Parts:
        body = rotor_of(system)
        deficit = body.wind.over_a_disc(parts.time, body.disc.radius) - body.first_velocity
        return parts._replace(own=deficit[:1] / body.deficit_unit)

    def tolerance(self, case: Case) -> float:
        return 1e-3 if table_of(case).wake == "free" else super().tolerance(case)

    def longest_step(self, system: System, y: State) -> Scalar:
        body = rotor_of(system)
        turning = jnp.maximum(body.wake.rate, 1 / body.passage_time(body.parts(y)))
        return jnp.minimum(super().longest_step(system, y), LONGEST_SHARE * 2 * np.pi / turning)

    def memory_time(self, system: System, y: State) -> Scalar:
        body = rotor_of(system)
        return 2 * body.passage_time(body.parts(y))

    def _lagged(self, system: System, y: State) -> Each:
        return rotor_of(system).parts(y).sections.lagged

    def modal(self, system: System, y: State) -> Float[Array, " entries"]:
        body = rotor_of(system)
        lost = jax.vmap(lambda one: stall_cells.lost_lift(body.airfoils, one, body.widths))
        return lost(self._lagged(system, y)).ravel() / np.sqrt(body.blades)

    def stall(self, system: System, y: State) -> tuple[dict[str, Any], Float[Array, " cells"]]:
        """Of the first blade."""
        body, lagged = rotor_of(system), self._lagged(system, y)[0]
        onset = stall_cells.onset_slope(body.lattice.stall_length)
        found = stall_cells.stretches(body.airfoils, lagged, body.places, body.ends, onset)
        speed = body.wake_velocity(body.parts(y))[0]
        return {"cells": found.cells(), "stalled": found.ends, "wake_speed": speed}, found.middles()


class MovingPropellerModel(MovingRotorModel, PropellerModel):
    """With the coefficients of its own field."""
