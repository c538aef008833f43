"""The flow at any points."""

from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from vortexsim.physics.body import Points, Scalar, Sources
from vortexsim.physics.dynamics import ambient
from vortexsim.physics.induction import with_ground
from vortexsim.physics.system import State, System
from vortexsim.programs.program import program_with

Part = Literal["all", "filaments", "sheets"]


def source_factor(system: System, y: State) -> int:
    """Sources for each node that put them closer than half a core radius."""
    spacings = [
        g.speed(x).max(axis=1) * 1.6 / g.basis.n / radius
        for g, x, radius in zip(system.groups, system.positions(y), system.core_radii(y))
    ]
    if tangle := system.tangle:
        spacings.append(1.6 * np.asarray(tangle.spacing) / tangle.core_radius)
    widest = max((float(s.max()) for s in spacings), default=1.0)
    return int(np.clip(2 ** np.ceil(np.log2(2 * widest)), 2, 64))


@program_with("part", "factor")
def velocity(
    system: System, t: Scalar, y: State, points: Points, part: Part, factor: int
) -> Points:
    """Filaments have a core here: twice the kernel with δ = a, less the kernel with δ = √2 a.

    That is smooth on the axis, and within 2 (a/r)⁴ of the bare line's velocity at a distance r.
    """
    x = system.positions(y)
    total = ambient(system, t, points) if part == "all" else jnp.zeros_like(points)
    if part != "filaments":
        for sheet, place in zip(system.bodies, system.places(y)):
            if sheet.smoothing is not None:
                sources = sheet.carried(place)
                total += with_ground(system, "velocity", points, sources, sheet.smoothing)
    if part == "sheets":
        return total

    def add(total: Points, one: tuple[Sources, Scalar]) -> tuple[Points, None]:
        narrow, wide = (
            with_ground(system, "velocity", points, one[0], one[1] * f) for f in (1, 2**0.5)
        )
        return total + 2 * narrow - wide, None

    for group, nodes, radius in zip(system.groups, x, system.core_radii(y)):
        own = Sources(*(a.reshape(len(radius), -1, 3) for a in group.sources(nodes, factor)))
        total = jax.lax.scan(add, total, (own, radius))[0]
    if tangle := system.tangle:
        sources, radii = tangle.sources(x[0], factor), tangle.by_source(tangle.core_radius, factor)
        radii = jnp.where(tangle.by_source(tangle.leads, factor), radii, jnp.inf)

        def add_alike(carry: tuple[Points, Scalar]) -> tuple[Points, Scalar]:
            """All strands with one core radius, and the next larger radius."""
            total, radius = carry
            alike = Sources(sources.points, sources.strengths * (radii == radius)[:, None])
            return add(total, (alike, radius))[0], jnp.where(radii > radius, radii, jnp.inf).min()

        total = jax.lax.while_loop(lambda at: at[1] < jnp.inf, add_alike, (total, radii.min()))[0]
    return total


@program_with("part", "factor")
def vorticity(
    system: System, t: Scalar, y: State, points: Points, part: Part, factor: int
) -> Points:
    """The curl of `velocity`."""

    def turn(axis: Float[Array, "3"]) -> Points:
        direction = jnp.broadcast_to(axis, points.shape)
        slope = jax.jvp(lambda x: velocity(system, t, y, x, part, factor), (points,), (direction,))[
            1
        ]
        return jnp.cross(direction, slope)

    return jax.lax.map(turn, jnp.eye(3)).sum(0)
