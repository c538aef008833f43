"""The speed w of a rotor's wake by momentum theory, in a wind U.

With the loading k = T/(2ρA) of a disc, the wake's vortices slow the air through it by v = k/w. The
theory has w = U − v, and so

    w = U/2 + √(U²/4 − k).

For a turbine that is U (1 − a), with C_T = 4a(1 − a). In hover it is √(−k). It has no root past
C_T = 1, so from a critical a onwards v follows its tangent, as in Wilson's correction.

A wind across the axis skews the wake by an angle χ. Glauert's theory then has the same formulas,
with k cos χ in place of k.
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

Tries = Float[Array, " tries"]
# That critical a. It is the one with which helices give the loads of the free wake, to C_T = 1.1.
CRITICAL_INDUCTION = 0.45
# Past this C_T no air passes through the disc, and the rotor works in its own wake.
MOST_THRUST = 1.2
VORTEX_RING = (
    f"the rotor pushes the air upwind with a C_T of over {MOST_THRUST:g}, which is the vortex-ring "
    "state and is not covered; raise rotor.wind, or change rotor.pitch to lessen the thrust"
)
# No wake is slower than this share of the tips' speed. Its turns would otherwise lie on each other
# where a rotor in hover has no thrust.
SLOWEST_WAKE = 0.005


class Disc(eqx.Module):
    """What the theory knows of a rotor."""

    wind: Scalar
    rate: Scalar
    radius: Scalar  # that the tips sweep
    sense: Scalar  # −1 if it hovers with its wake towards −x, and otherwise 1

    def loading(self, thrust: Array) -> Array:
        """k, from the thrust over the density."""
        return thrust / (2 * np.pi * self.radius**2)

    @property
    def slowest(self) -> Scalar:
        return SLOWEST_WAKE * self.rate * self.radius

    def through(self, loading: Array) -> Array:
        """U − v, along the wake."""
        knee = (0.5 - CRITICAL_INDUCTION) * self.wind + 1e-9 * self.slowest
        square = self.wind**2 / 4 - self.sense * loading
        root = jnp.sqrt(jnp.maximum(square, knee**2))
        return self.wind / 2 + jnp.where(square > knee**2, root, (knee + square / knee) / 2)

    def wake_speed(self, loading: Array) -> Array:
        """k/v, which is U − v unless the thrust is heavy."""
        through = self.through(loading)
        is_heavy = (through < (1 - CRITICAL_INDUCTION) * self.wind) & (loading * self.wind > 0)
        heavy = loading / jnp.where(is_heavy, self.wind - through, 1)
        return self.sense * jnp.maximum(jnp.where(is_heavy, heavy, through), self.slowest)

    def far_speed(self, loading: Array) -> Array:
        """Of a free wake's old turns.

        Past C_T = 1 the air inside has come to rest, and the edge of such dead air moves at √k.
        """
        at_rest = jnp.sqrt(jnp.maximum(self.sense * loading, self.wind**2 / 4 + self.slowest**2))
        return self.sense * jnp.maximum(jnp.abs(self.wake_speed(loading)), at_rest)

    def excess(self, loading: Array) -> Array:
        """k over that at which the vortex-ring state begins. In hover that is next to 0."""
        in_hover = jnp.maximum(self.slowest - self.wind, 0) ** 2
        return self.sense * loading / (MOST_THRUST * self.wind**2 / 4 + in_hover)

    def heavy_loading(self, speed: Array) -> Array:
        """The k on Wilson's tangent that has this `wake_speed`, or the nearest to that."""
        knee, windy = 0.5 - CRITICAL_INDUCTION, jnp.where(self.wind > 0, self.wind, 1)
        share = jnp.clip(speed / windy, 4 * knee, 1 - CRITICAL_INDUCTION)
        return self.wind**2 * share * (0.5 - knee) ** 2 / (share - 2 * knee)

    @property
    def heaviest(self) -> Scalar:
        """The k with an `excess` of 1."""
        return 1 / self.excess(jnp.ones(()))

    def aim(self, loading: Array) -> Array:
        """The speed that a wake tends to. A thrust past the heaviest turns it back, as √k."""
        beyond = jnp.sqrt(jnp.maximum(self.excess(loading), 1)) - 1
        return self.wake_speed(loading) - self.sense * jnp.sqrt(jnp.abs(self.heaviest)) * beyond

    def is_a_ring(self, speed: Array) -> Array:
        """Whether a wake is slower than under any thrust that is covered."""
        return speed / self.wake_speed(self.heaviest) < 0.999


def _thrusts(rotor: Rotor, r: Stretches, airfoils: Airfoils, inflows: Tries) -> Tries:
    """Over the density, by strips in each uniform inflow, with no swirl and no loss at the tips."""
    side, turning = -1 if rotor.propeller else 1, rotor.angular_speed * r[1][None]
    angle = side * (jnp.arctan2(inflows[:, None], turning) - blade.pitch_at(rotor, r)[None])
    lift = side * jnp.clip(airfoils.lift(angle), -2.5, 2.5) * jnp.hypot(inflows[:, None], turning)
    areas = rotor.blades * blade.chord_at(rotor, r) * (r[2] - r[0])
    return (lift * turning * areas[None]).sum(1) / 2


def by_strips(
    rotor: Rotor, strips: Strips, r: Stretches, airfoils: Airfoils, edgewise: Scalar | float = 0.0
) -> tuple[Disc, Scalar]:
    """The rotor's disc, and its k as far as strips can tell, with an `edgewise` wind besides."""
    wind, rate = jnp.asarray(rotor.first_wind), jnp.asarray(rotor.angular_speed)
    blows_back = (wind == 0) & (_thrusts(rotor, r, airfoils, wind[None])[0] > 0)
    sense = jnp.where(blows_back & (rotor.wake_speed is None), -1, 1).astype(wind.dtype)
    disc = Disc(wind, rate, jnp.hypot(strips.edges[-1, 1], strips.edges[-1, 2]), sense)
    slowest, fastest = (
        jnp.maximum(wind, disc.slowest) / 20,
        jnp.maximum(6 * wind, rate * disc.radius),
    )
    speeds = slowest * (fastest / slowest) ** np.linspace(0, 1, 256)
    loadings = disc.loading(_thrusts(rotor, r, airfoils, sense * speeds))
    loadings *= speeds / jnp.hypot(speeds, edgewise)
    excess = disc.through(loadings) - speeds
    # The first speed that is more than its own thrust asks for.
    k = jnp.where((excess < 0).any(), (excess < 0).argmax(), len(excess) - 1).clip(1)
    part = jnp.clip(excess[k - 1] / jnp.maximum(excess[k - 1] - excess[k], 1e-12 * fastest), 0, 1)
    return disc, loadings[k - 1] + part * (loadings[k] - loadings[k - 1])
