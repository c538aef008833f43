"""A rotor's wind and pitch in time, in axes that do not turn: x along the shaft, and z upwards.

The rotor turns about −x, and OpenFAST's about +x. So this wind is the mirror image in y of that
program's, and the same keys give the same loads.
"""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from vortexsim.case.rotor import Rotor
from vortexsim.core.precision import Scalar
from vortexsim.lifting.axis import Vectors, on_every_blade
from vortexsim.physics.turbulence import Eddies
from vortexsim.reading import formula

# Below this share of the hub's height the wind no longer falls. Only a wake may stray there.
LOWEST_HEIGHT = 0.01
# A disc's mean wind is that of this many points, at this share of its radius.
DISC_POINTS, DISC_SHARE = 8, 0.7


class Course(eqx.Module):
    """A number in time: a constant, a formula in t and other variables, or a table's column."""

    rule: str | None = eqx.field(static=True)
    variables: dict[str, Any]
    table: tuple[Float[Array, " rows"], Float[Array, " rows"]] | None
    constant: Scalar

    @classmethod
    def of(cls, rotor: Rotor, key: Any, column: Any, **variables: Any) -> "Course":
        rule, is_a_number = key if formula.uses_time(key) else None, not isinstance(key, str | None)
        table = None if column is None else (jnp.array(rotor.schedule_times), jnp.asarray(column))
        return cls(rule, variables, table, jnp.asarray(key if is_a_number else 0.0))

    def __call__(self, t: Scalar) -> Array:
        value = self.constant + (jnp.interp(t, *self.table) if self.table else 0)
        return value + (formula.evaluate(self.rule, jnp, t=t, **self.variables) if self.rule else 0)


def wind_speed(rotor: Rotor) -> Course:
    return Course.of(rotor, rotor.wind, rotor.schedule_winds)


def pitch_in_time(rotor: Rotor, r: Float[Array, " n"]) -> Course:
    """In degrees. Only its changes mean anything."""
    ends = {"root": jnp.asarray(rotor.root), "tip": jnp.asarray(rotor.tip)}
    return Course.of(rotor, rotor.pitch, rotor.schedule_pitches, r=r, **ends)


def directions(rotor: Rotor) -> Float[Array, "2 3"]:
    """That of the wind, and the vertical."""
    yaw, tilt = (jnp.radians(0.0 if one is None else one) for one in (rotor.yaw, rotor.tilt))
    level = jnp.array([jnp.cos(yaw) * jnp.cos(tilt), jnp.sin(yaw), -jnp.cos(yaw) * jnp.sin(tilt)])
    return jnp.stack([level, jnp.array([jnp.sin(tilt), 0, jnp.cos(tilt)])])


def at_the_start(rotor: Rotor) -> tuple[Rotor, Scalar]:
    """The steady rotor in the axial part of the wind at t = 0, and the rest of that wind."""
    first, (along, *across) = rotor.at_start(), directions(rotor)[0]
    # The square root has no derivative at 0, and the mesh needs none.
    edgewise = jnp.sqrt(across[0] ** 2 + across[1] ** 2 + 1e-30) * rotor.first_wind
    return first.model_copy(update={"wind": rotor.first_wind * jnp.maximum(along, 0)}), edgewise


class Wind(eqx.Module):
    speed: Course  # at the hub
    axes: Float[Array, "2 3"]  # as `directions` gives them
    shear: tuple[Scalar, Scalar] | None  # its power, and the hub's height
    eddies: Eddies | None

    def __call__(self, t: Scalar, x: Vectors) -> Vectors:
        along, up = (jnp.broadcast_to(one, x.shape) for one in self.axes)
        velocity = self.speed(t) * along
        if self.shear is not None:
            height = 1 + (x * up).sum(-1, keepdims=True) / self.shear[1]
            velocity *= jnp.maximum(height, LOWEST_HEIGHT) ** self.shear[0]
        return velocity if self.eddies is None else velocity + self.eddies(t, x)

    def over_a_disc(self, t: Scalar, radius: Scalar) -> Float[Array, "3"]:
        """The mean that momentum theory takes."""
        if self.shear is None and self.eddies is None:
            return self.speed(t) * self.axes[0]
        ring = on_every_blade(DISC_SHARE * radius * jnp.eye(3)[2], DISC_POINTS)
        return self(t, ring).mean(0)
