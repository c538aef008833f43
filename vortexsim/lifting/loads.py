"""The loads on a lifting body, and its sections' values, as measures of a state."""

import math
from typing import NamedTuple

import jax.numpy as jnp

from vortexsim.core.compiling.function import compiled
from vortexsim.core.precision import Scalar, array_namespace
from vortexsim.lifting.body import LiftingBody
from vortexsim.lifting.lattice import Along
from vortexsim.physics.body import Stiffness
from vortexsim.physics.dynamics import motion
from vortexsim.physics.system import State, System


class Loads(NamedTuple):
    lift_coefficient: Scalar
    induced_drag_coefficient: Scalar
    span_efficiency: Scalar


class Coefficients(NamedTuple):
    """All of a wing's loads. The drag is the induced drag and the profile's."""

    lift_coefficient: Scalar
    induced_drag_coefficient: Scalar
    drag_coefficient: Scalar
    moment_coefficient: Scalar


class RotorLoads(NamedTuple):
    """Thrust is positive downwind, and power where the wind gives it."""

    thrust: Scalar
    torque: Scalar
    power: Scalar
    thrust_coefficient: Scalar
    power_coefficient: Scalar

    @classmethod
    def of(
        cls,
        thrust: Scalar,
        torque: Scalar,
        rate: Scalar,
        density: Scalar,
        wind: Scalar,
        tip: Scalar,
    ) -> "RotorLoads":
        """The coefficients are over ½ρ wind² π tip², and over that times the wind: NaN in hover."""
        pressed, power = density * wind**2 * math.pi * tip**2 / 2, torque * rate
        return cls(thrust, torque, power, _ratio(thrust, pressed), _ratio(power, pressed * wind))


class PropellerLoads(NamedTuple):
    """It gives the thrust T and takes the power P, at n turns in unit time and a diameter D."""

    advance_ratio: Scalar  # wind/(nD)
    propeller_thrust_coefficient: Scalar  # T/(ρn²D⁴)
    propeller_power_coefficient: Scalar  # P/(ρn³D⁵)
    efficiency: Scalar  # T wind/P
    figure_of_merit: Scalar  # the power of an ideal disc in hover, T √(T/2ρA), over P

    @classmethod
    def of(
        cls, loads: RotorLoads, rate: Scalar, density: Scalar, wind: Scalar, tip: Scalar
    ) -> "PropellerLoads":
        """The last two are NaN unless it takes power, and the last also unless it gives thrust."""
        thrust, power, speed = -loads.thrust, -loads.power, rate * tip / math.pi
        pressed = density * (2 * tip * speed) ** 2
        pull = jnp.where(thrust > 0, thrust, 1)
        ideal = pull * jnp.sqrt(pull / (2 * density * math.pi * tip**2))
        return cls(
            _ratio(wind, speed),
            _ratio(thrust, pressed),
            _ratio(power, pressed * speed),
            _ratio(thrust * wind, power),
            _ratio(ideal, power * (thrust > 0)),
        )


def _ratio(value: Scalar, scale: Scalar) -> Scalar:
    """NaN unless the scale is positive. That NaN spoils no other result's derivative."""
    xp = array_namespace(value, scale)
    return xp.where(scale > 0, value / xp.where(scale > 0, scale, 1), math.nan)[()]


def lifting_body(system: System) -> LiftingBody:
    """Of a system that has one, where it is the last."""
    body = system.bodies[-1]
    assert isinstance(body, LiftingBody)
    return body


def flow_at(system: System, y: State) -> Stiffness:
    """The flow that it works in, as its methods take it."""
    return motion(system, system.steady_time(), y).stiffness[-1]


@compiled
def all_loads(system: System, y: State) -> dict[str, Scalar]:
    return lifting_body(system).loads(system.split(y)[-1], flow_at(system, y))


def lagged_angle(system: System, y: State) -> Along:
    """Of each section, in radians."""
    return lifting_body(system).lagged_angle(system.split(y)[-1], lambda: flow_at(system, y))


def lagged_angles(system: System, y: State, places: Along) -> Along:
    """The same at any places on the span, in degrees."""
    return jnp.degrees(jnp.interp(places, lifting_body(system).places, lagged_angle(system, y)))


def section_lifts(system: System, y: State, places: Along) -> Along:
    """Cl at such places."""
    body = lifting_body(system)
    return jnp.interp(
        places, body.places, body.section_lift(system.split(y)[-1], flow_at(system, y))
    )
