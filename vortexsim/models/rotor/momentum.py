"""The speed w of a rotor's wake by momentum theory, in a wind U.

The thrust on a disc of area A is T = 2ρA w (U − w). So with the loading k = T/(2ρA),

    w = U/2 + √(U²/4 − k).

For a turbine that is U (1 − a), with C_T = 4a(1 − a). In hover it is √(−k).
"""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from vortexsim.case.rotor import Rotor
from vortexsim.core.precision import Scalar
from vortexsim.lifting.airfoils import Airfoils
from vortexsim.lifting.lattice import Strips
from vortexsim.lifting.stations import Stretches
from vortexsim.models.rotor import blade

# It has no wake speed at all past C_T = 1, so for the wake's speed C_T counts as at most this.
MOST_THRUST = 0.99
# No wake is slower than this share of the tips' speed. Its turns would otherwise lie on each other
# where a rotor in hover has no thrust.
SLOWEST_WAKE = 0.005
MOST_INDUCTION = 0.4


class Disc(eqx.Module):
    """What the theory knows of a rotor."""

    wind: Scalar
    rate: Scalar
    radius: Scalar  # that the tips sweep

    @classmethod
    def of(cls, rotor: Rotor, strips: Strips) -> "Disc":
        radius = jnp.hypot(strips.edges[-1, 1], strips.edges[-1, 2])
        return cls(jnp.asarray(rotor.wind), jnp.asarray(rotor.angular_speed), radius)

    def loading(self, thrust: Array) -> Array:
        """k, from the thrust over the density."""
        return thrust / (2 * np.pi * self.radius**2)

    def wake_speed(self, loading: Array) -> Array:
        slowest = SLOWEST_WAKE * self.rate * self.radius
        least = (1 - MOST_THRUST) * self.wind**2 / 4 + jnp.maximum(slowest - self.wind / 2, 0) ** 2
        return self.wind / 2 + jnp.sqrt(jnp.maximum(self.wind**2 / 4 - loading, least))


def estimated_speed(rotor: Rotor, disc: Disc, r: Stretches, airfoils: Airfoils) -> Scalar:
    """w by strips in a uniform inflow, with no swirl and no loss at the tips."""
    slowest = jnp.maximum(disc.wind / 2, SLOWEST_WAKE * disc.rate * disc.radius / 2)
    fastest = jnp.maximum(6 * disc.wind, disc.rate * disc.radius)
    speeds: Float[Array, "tries 1"] = (
        slowest * (fastest / slowest) ** np.linspace(0, 1, 128)[:, None]
    )
    side, turning = -1 if rotor.propeller else 1, disc.rate * r[1][None]
    angle = side * (jnp.arctan2(speeds, turning) - blade.pitch_at(rotor, r)[None])
    lift = side * jnp.clip(airfoils.lift(angle), -2.5, 2.5) * jnp.hypot(speeds, turning) * turning
    areas = rotor.blades * blade.chord_at(rotor, r) * (r[2] - r[0])
    excess = disc.wake_speed(disc.loading((lift * areas[None]).sum(1) / 2)) - speeds[:, 0]
    # The first speed that is more than its own thrust asks for.
    k = jnp.where((excess < 0).any(), (excess < 0).argmax(), len(excess) - 1).clip(1)
    part = jnp.clip(excess[k - 1] / (excess[k - 1] - excess[k]), 0, 1)
    return speeds[k - 1, 0] + part * (speeds[k, 0] - speeds[k - 1, 0])
