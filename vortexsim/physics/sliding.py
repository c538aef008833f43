"""Nodes that are free along a vortex line.

Only the motion of a vortex line across itself is physical. So its nodes may move as

    Z_t = V + α Z_σ

for any α, where σ is the share of the line's length at which a node belongs. `speeds` chooses the
α that keeps them there. Unlike nodes that move with the fluid they then have steady states, and
unlike nodes that keep their z they can follow a fold.
"""

from dataclasses import dataclass
from typing import Literal

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from vortexsim.physics.body import Nodes, Place, Quantity, Scalar, Terms

Vectors = Float[Array, "*nodes 3"]
PerNode = Float[Array, "lines nodes"]
Entries = Float[Array, "lines entries"]
# Nodes return to their shares at this multiple of the flow's own rates, so that no disturbance of
# their spacing is ever the slowest to decay.
RETURN = 2.0
# |α| and |V| are rounded off below this share of their scales, so that they have derivatives.
ROUNDING = 1e-3
# Picks x and y. As flags it serves both precisions, which a shared array of floats does not.
ACROSS = np.array([[[True, True, False]]])


@dataclass(frozen=True)
class Freedom:
    """Which coordinates of a line's n nodes are unknowns.

    Between walls the nodes hold one whole period: the real half, and then its mirror image.
    `level` nodes keep their z. That is enough for small bends, and leaves no sliding modes.
    """

    n: int
    ends: Literal["pinned", "cyclic", "walls"]
    level: bool = False

    @property
    def shown(self) -> int:
        return self.n // 2 + 1 if self.ends == "walls" else self.n

    @property
    def size(self) -> int:
        moving = self.n - 2 if self.ends == "pinned" else self.shown
        return 2 * moving if self.level else 3 * moving - 2 * (self.ends == "walls")

    def mirrored(self, quantity: Quantity, field: Float[Array, "lines shown 3"]) -> Nodes:
        """A mirror turns a velocity's z part round, and a vector potential's other two."""
        if self.ends != "walls":
            return field
        signs = (2 * ACROSS - 1) * (1 if quantity == "velocity" else -1)
        return jnp.concatenate([field, field[:, -2:0:-1] * signs], axis=1)

    def free(self, shift: Nodes) -> Entries:
        shift = shift[:, 1:-1] if self.ends == "pinned" else shift[:, : self.shown]
        if self.ends != "walls" or self.level:
            return shift[..., : 3 - self.level].reshape(len(shift), -1)
        return jnp.concatenate([shift[..., :2].reshape(len(shift), -1), shift[:, 1:-1, 2]], axis=1)

    def whole(self, entries: Entries) -> Nodes:
        """The inverse of `free`."""
        lines, pins = len(entries), int(self.ends == "pinned")
        if self.ends != "walls" or self.level:
            shift = entries.reshape(lines, -1, 3 - self.level)
            shift = jnp.pad(shift, ((0, 0), (pins, pins), (0, int(self.level))))
        else:
            across, along = jnp.split(entries, [2 * self.shown], axis=1)
            along = jnp.pad(along, ((0, 0), (1, 1)))
            shift = jnp.concatenate([across.reshape(lines, -1, 2), along[..., None]], axis=-1)
        return self.mirrored("velocity", shift)


def return_rate(terms: Terms) -> Scalar:
    """λ, the rate at which nodes return to their shares."""
    return RETURN * (terms.rate_scale + terms.relaxation)


def cancelling(freedom: Freedom, velocity: Vectors, tangent: Vectors) -> Float[Array, "*nodes"]:
    """The α that leaves a node no motion along its line or, if it is level, along z."""
    if freedom.level:
        return -velocity[..., 2] / tangent[..., 2]
    return -(velocity * tangent).sum(-1) / (tangent**2).sum(-1)


def _drift(terms: Terms, pinned: bool, velocity: Nodes, directions: Nodes, arc: PerNode) -> PerNode:
    """∂(s/L)/∂t if the nodes moved with the velocity.

    A pin holds its node while a line with no self-induction moves on, and so draws out a leg along
    V at the rate |V|. That form does not depend on the direction of the first, tiny segment, which
    would make Newton's method fragile.
    """
    velocity /= terms.length_scale
    if not pinned:
        velocity = jnp.concatenate([velocity, velocity[:, :1]], axis=1)
    stretching = (directions * jnp.diff(velocity, axis=1)).sum(-1)
    if pinned:
        square = (velocity**2).sum(-1)
        drawn = square / jnp.sqrt(square + (ROUNDING * terms.rate_scale) ** 2)
        segment = np.arange(stretching.shape[1])[None]
        stretching += drawn[:, :1] * (segment == 0) + drawn[:, -1:] * (segment == segment.max())
    growth = jnp.pad(jnp.cumsum(stretching, axis=1), ((0, 0), (1, 0)))
    return (growth - arc / arc[:, -1:] * growth[:, -1:]) / arc[:, -1:]


def speeds(
    terms: Terms,
    freedom: Freedom,
    shares: Float[np.ndarray, " nodes"],
    period: Float[Array, "lines 3"],
    place: Place,
    velocity: Nodes,
    tangent: Nodes,
    kinks: bool = False,
) -> PerNode:
    """α, for lines that move at `velocity` and have Z_σ = `tangent`.

    With s the length along the polygon of nodes and L its whole, the misfit is e = s/L − σ, and

        α = −(∂e/∂t due to V) − λ e.

    A pinned line with no `kinks` takes −V·Z_σ/|Z_σ|² for the first term. That is local, so an
    implicit step can hold it where the nodes crowd.

    On a periodic line α also holds the mean z of the nodes.
    """
    if freedom.level:
        return cancelling(freedom, velocity, tangent)
    rate, pinned, x = return_rate(terms), freedom.ends == "pinned", place.x
    if not pinned:
        x = jnp.concatenate([x, x[:, :1] + period[:, None]], axis=1)
    sides = jnp.diff(x, axis=1) / terms.length_scale
    lengths = jnp.sqrt((sides**2).sum(-1) + 1e-24)
    arc = jnp.pad(jnp.cumsum(lengths, axis=1), ((0, 0), (1, 0)))
    alpha = -rate * (arc[:, : freedom.n] / arc[:, -1:] - shares[None])
    if kinks or not pinned:
        alpha -= _drift(terms, pinned, velocity, sides / lengths[..., None], arc)[:, : freedom.n]
    else:
        alpha += cancelling(freedom, velocity, tangent)
    if pinned:
        return alpha
    creep = velocity[..., 2] + alpha * tangent[..., 2] + rate * place.shift[..., 2]
    return alpha - creep.mean(axis=1, keepdims=True) / period[:, 2:]
