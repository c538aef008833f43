"""Turning about the rotor's axis, x.

The first blade lies along z and moves towards y, so the rotor turns about −x. The solver turns with
it, and there the air goes round about +x.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from vortexsim.core.precision import array_namespace, as_float

Vectors = Float[Array, "*batch 3"]


def turned(vectors: Vectors, angle: Float[ArrayLike, "*batch"]) -> Vectors:
    """About +x. The angle has the vectors' rank, less their last axis, or is one number."""
    xp = array_namespace(vectors, angle)
    (x, y, z), cos, sin = xp.moveaxis(xp.asarray(vectors), -1, 0), xp.cos(angle), xp.sin(angle)
    return xp.stack(xp.broadcast_arrays(x, y * cos - z * sin, y * sin + z * cos), axis=-1)


def on_every_blade(vectors: Vectors, blades: int) -> Float[Array, "blades *batch 3"]:
    """Points or directions of the first blade, as each blade has them."""
    angles = 2 * np.pi * np.arange(blades).reshape((-1,) + (1,) * (vectors.ndim - 1)) / blades
    return turned(vectors[None], as_float(angles))


def around(points: Vectors) -> Vectors:
    """x̂ × p: the velocity of the air past a point of a rotor that turns at a unit rate."""
    _, y, z = jnp.moveaxis(points, -1, 0)
    return jnp.stack([0 * y, -z, y], axis=-1)


def downstream(lengths: Float[ArrayLike, "*batch"]) -> Vectors:
    """Vectors along x."""
    lengths = jnp.asarray(lengths, float)
    return jnp.stack([lengths, 0 * lengths, 0 * lengths], axis=-1)


def crossed(one: Float[Array, "n 3"], other: Float[Array, "n 3"]) -> Float[Array, "n 3"]:
    """The cross product as a sum. XLA's compiler for a GPU fails on a column of `jnp.cross`."""
    signs = as_float(np.cross(np.eye(3)[:, None], np.eye(3)[None]))
    return (signs[None] * one[:, None, :, None] * other[:, None, None, :]).sum((2, 3))
