"""What a moving wing's own vortices induce at its sections, less their plane part.

A flat wake whose jump is μ(a) at the age a is the steady wake of the present Γ, and a horseshoe of
strength dμ at every age. The first part depends on the wing's angle, as a steady wing's does. The
second vanishes in steady flow, so it is taken for a wing that lies along the stream.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from vortexsim.core.precision import Scalar
from vortexsim.lifting import horseshoes
from vortexsim.lifting.horseshoes import Direction, Influence, Points
from vortexsim.lifting.lattice import Strips
from vortexsim.models.wing.images import Copies


def less_the_plane_part(
    strips: Strips, influence: Influence, flat: Strips
) -> Float[Array, "2 n n"]:
    """Of the horseshoes of some strips, along the axes of the flat ones."""
    chord, _, normal = strips.planes()
    own = jnp.eye(len(chord))[..., None] * (normal / (np.pi * chord[:, None]))[:, None]
    return jnp.stack([((influence + own) * axis[:, None]).sum(-1) for axis in flat.planes()[1:]])


def of_the_memory(
    flat: Strips,
    along: Direction,
    distances: Float[Array, " gaps"],
    copies: Copies,
    period: Scalar | None,
    ground: Scalar | None,
) -> Float[Array, "n gaps n"]:
    """The upwash from unit horseshoes that begin at these distances behind the trailing edge.

    Args:
        flat: The wing, lying along the stream.
        along: The stream's direction.
        distances: Along that.
        copies: The wing with its images along z.
        period: Of those, if it has any. From further than that they are one straight vortex.
        ground: Its height, if there is one.
    """
    chord, chordwise, normal = flat.planes()
    if ground is not None:
        copies = jax.tree.map(lambda *a: jnp.concatenate(a), copies, copies.in_the_ground(ground))

    def at(distance: Scalar) -> Float[Array, "n n"]:
        starts = flat.trailing_edge + distance * along[None]

        def induced(points: Points) -> Influence:
            legs = horseshoes.of_strips(horseshoes.of_rays(points, starts, along))
            return legs + horseshoes.of_segments(points, starts[1:], starts[:-1])

        whole = (copies.summed(induced, flat.control) * normal[:, None]).sum(-1)
        if period is not None:
            whole = jnp.where(distance < period, whole, _of_a_line(flat, starts, ground))
        behind = chord / 4 + distance * (chordwise * along[None]).sum(1)
        return whole - jnp.diag(1 / (2 * np.pi * behind))

    return jax.lax.map(jax.checkpoint(at), distances).swapaxes(0, 1)


def _of_a_line(flat: Strips, starts: Points, ground: Scalar | None) -> Float[Array, "n n"]:
    """Each horseshoe's share of an endless vortex along z, which has their mean strength."""
    middles, (_, _, normal) = (starts[1:] + starts[:-1]) / 2, flat.planes()

    def of(points: Points) -> Float[Array, "n n"]:
        x, y = (points[None, :, k] - flat.control[:, None, k] for k in (0, 1))
        return (x * normal[:, 1:2] - y * normal[:, :1]) / (2 * np.pi * (x**2 + y**2))

    image = 0 if ground is None else of(middles.at[:, 1].set(2 * ground - middles[:, 1]))
    return (of(middles) - image) * (jnp.diff(starts[:, 2]) / (starts[-1, 2] - starts[0, 2]))[None]
