"""Each primitive's operands as rows of channels, and its results from the kernels' sums.

A function here has its primitive's name and operands.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from vortexsim_kernels.cuda import elimination, tree
from vortexsim_kernels.cuda.launch import summed

Points = Float[Array, "*batch points 3"]
Scalar = Float[Array, "*batch"]


class Asked(NamedTuple):
    tolerance: float  # 0 for the direct sum
    same: bool  # whether the targets are the sources

    def sum(self, kind: str, *operands: Array) -> Array:
        if self.tolerance:
            return tree.summed(kind, *operands, tolerance=self.tolerance, same=self.same)[0]
        return summed(kind, *operands, same=self.same)


def _rows(*parts: Float[Array, "*batch points _"]) -> Float[Array, "*batch points channels"]:
    shape = np.broadcast_shapes(*(part.shape[:-1] for part in parts))
    return jnp.concatenate([jnp.broadcast_to(a, (*shape, a.shape[-1])) for a in parts], axis=-1)


def _unit(x: Points, y: Points, delta: Scalar) -> Float[Array, "*batch 1 1"]:
    """A power of two near 1/size, which keeps powers of lengths within the range of float32."""
    if x.dtype == np.float64 or not x.shape[-2] * y.shape[-2]:
        return np.ones((1,) * x.ndim, x.dtype)  # type: ignore[return-value]
    spans = (jnp.abs(a - y[..., :1, :]).max(axis=(-2, -1)) for a in (x, y))
    size = jnp.maximum(jnp.maximum(*spans), jnp.abs(delta))
    power = jax.lax.reduce_precision(size, exponent_bits=8, mantissa_bits=0)
    return 1 / jnp.where(power > 0, power, 1)[..., None, None]


def velocity(x: Points, y: Points, s: Points, delta: Scalar, asked: Asked) -> list[Points]:
    unit = _unit(x, y, delta)
    return [unit * asked.sum("velocity", x * unit, _rows(y, s) * unit, delta * unit[..., 0, 0])]


def potential(x: Points, y: Points, s: Points, delta: Scalar, asked: Asked) -> list[Points]:
    unit = _unit(x, y, delta)
    return [asked.sum("potential", x * unit, _rows(y, s) * unit, delta * unit[..., 0, 0])]


def tangent(
    x: Points, y: Points, s: Points, delta: Scalar,
    dx: Points, dy: Points, ds: Points, ddelta: Scalar, asked: Asked,
) -> list[Points]:  # fmt: skip
    unit = _unit(x, y, delta)
    targets, sources = _rows(x, dx) * unit, _rows(y, s, dy, ds) * unit
    scalars = delta * unit[..., 0, 0], ddelta * unit[..., 0, 0]
    return [unit * asked.sum("tangent", targets, sources, *scalars)]


def cotangent(
    x: Points, y: Points, s: Points, delta: Scalar, g: Points, asked: Asked
) -> list[Array]:
    """Σ g·u[s](x) = Σ s·u[g](y), so the sources' side is the same sum with the roles exchanged."""
    unit = _unit(x, y, delta)
    scaled, targets, sources = delta * unit[..., 0, 0], _rows(x * unit, g), _rows(y, s) * unit
    if asked.tolerance:
        sides = jnp.split(asked.sum("cotangent", targets, sources, scaled), [x.shape[-2]], axis=-2)
    else:
        roles = (targets, sources), (sources, targets)
        sides = [summed("cotangent", *two, scaled, same=asked.same, channels=7) for two in roles]
    at_x, at_y = (side * unit * unit for side in sides)
    return [at_x[..., :3], at_y[..., :3], at_y[..., 4:], scaled * at_x[..., 3].sum(-1)]


def segment(
    x: Points, starts: Points, ends: Points, gamma: Float[Array, "*batch points"], asked: Asked
) -> list[Points]:
    """Γ fills the spare channel too, which lets a card read the rows in pairs of numbers."""
    none = jnp.zeros((1,) * (x.ndim - 2), x.dtype)
    unit = _unit(x, starts, none)
    sources = _rows(starts * unit, ends * unit, gamma[..., None], gamma[..., None])
    return [unit * summed("segment", x * unit, sources, none)]


def planar_velocity(x: Points, y: Points, s: Points, delta: Scalar, asked: Asked) -> list[Points]:
    return [summed("planar_velocity", x, _rows(y, s), delta)]


def planar_potential(x: Points, y: Points, s: Points, delta: Scalar, asked: Asked) -> list[Points]:
    return [summed("planar_potential", x, _rows(y, s), delta)]


def inverse(matrices: Float[Array, "*batch n n"], asked: Asked) -> list[Array]:
    return [elimination.inverses(matrices)]
