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

Entries = Float[Array, "lines entries"]
# Nodes return to their shares at this multiple of the flow's own rates, so that no disturbance of
# their spacing is ever the slowest to decay.
RETURN = 2.0
# |α| and |V| are rounded off below this share of their scales, so that they have derivatives.
ROUNDING = 1e-3
ACROSS = np.array([[[1.0, 1.0, 0.0]]])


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


def speeds(
    terms: Terms,
    freedom: Freedom,
    shares: Float[np.ndarray, " nodes"],
    period: Float[Array, "lines 3"],
    place: Place,
    velocity: Nodes,
    tangent: Nodes,
    legs: bool = False,
) -> Float[Array, "lines nodes"]:
    """α, for lines that move at `velocity` and have Z_σ = `tangent`.

    With s the length along the polygon of nodes and L its whole, the misfit is e = s/L − σ, and

        α = −(∂e/∂t due to the velocity) − λ e.

    A pin holds its node while the line moves on, and so draws out new length at the rate V·t. A
    line with no self-induction grows `legs` along V, so there the rate is |V|. That form does not
    depend on the direction of the first, tiny segment, which would make Newton's method fragile.

    On a periodic line α also holds the mean z of the nodes. Level nodes have α = −V_z / Z_σ,z.
    """
    if freedom.level:
        return -velocity[..., 2] / tangent[..., 2]
    rate = return_rate(terms)
    x, moving = place.x, velocity
    if freedom.ends != "pinned":
        x = jnp.concatenate([place.x, place.x[:, :1] + period[:, None]], axis=1)
        moving = jnp.concatenate([velocity, velocity[:, :1]], axis=1)
    sides = jnp.diff(x, axis=1) / terms.length_scale
    lengths = jnp.sqrt((sides**2).sum(-1) + 1e-24)
    stretching = (sides * jnp.diff(moving, axis=1)).sum(-1) / (lengths * terms.length_scale)
    if freedom.ends == "pinned":
        at_pins = velocity[:, [0, -1]] / terms.length_scale
        if legs:
            square = (at_pins**2).sum(-1)
            drawn = square / jnp.sqrt(square + (ROUNDING * terms.rate_scale) ** 2)
        else:
            inward = sides[:, [0, -1]] / lengths[:, [0, -1], None] * np.array([[[1.0], [-1.0]]])
            drawn = (inward * at_pins).sum(-1)
        stretching = stretching.at[:, [0, -1]].add(drawn)
    arc, growth = jnp.pad(
        jnp.cumsum(jnp.stack([lengths, stretching]), -1), ((0, 0), (0, 0), (1, 0))
    )
    reached = arc / arc[:, -1:]
    drift = (growth - reached * growth[:, -1:]) / arc[:, -1:]
    alpha = -drift[:, : freedom.n] - rate * (reached[:, : freedom.n] - shares[None])
    if freedom.ends == "pinned":
        return alpha
    creep = velocity[..., 2] + alpha * tangent[..., 2] + rate * place.shift[..., 2]
    return alpha - creep.mean(axis=1, keepdims=True) / period[:, 2:]
