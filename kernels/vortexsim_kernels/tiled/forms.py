"""Each primitive's operands as rows of channels, and its results from the kernels' sums."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from vortexsim_kernels.tiled import elimination
from vortexsim_kernels.tiled.launch import summed

Points = Float[Array, "*batch points 3"]
Scalar = Float[Array, "*batch"]


def _rows(*parts: Array) -> Array:
    shape = np.broadcast_shapes(*(part.shape[:-1] for part in parts))
    return jnp.concatenate([jnp.broadcast_to(a, (*shape, a.shape[-1])) for a in parts], axis=-1)


def _scalars(first: Array, second: Array | None = None) -> Float[Array, "*batch 2"]:
    return _rows(first[..., 0], (first if second is None else second)[..., 0])


def _unit(x: Points, y: Points, delta: Scalar) -> Float[Array, "*batch 1 1"]:
    """A power of two near 1/size, which keeps powers of lengths within the range of float32."""
    if x.dtype == np.float64 or not x.shape[-2] * y.shape[-2]:
        return np.ones((1,) * x.ndim, x.dtype)  # type: ignore[return-value]
    spans = (jnp.abs(a - y[..., :1, :]).max(axis=(-2, -1)) for a in (x, y))
    size = jnp.maximum(jnp.maximum(*spans), jnp.abs(delta))
    power = jax.lax.reduce_precision(size, exponent_bits=8, mantissa_bits=0)
    return 1 / jnp.where(power > 0, power, 1)[..., None, None]


def _indices(points: Points, same: bool, other: int) -> Array:
    """Equal for a target and a source only if they are one point."""
    count = points.shape[-2]
    numbers = jnp.arange(1, count + 1) if same else jnp.full(count, other)
    return numbers.astype(points.dtype).reshape(*(1,) * (points.ndim - 2), count, 1)


def velocity(x: Points, y: Points, s: Points, delta: Scalar, same: bool) -> list[Points]:
    unit = _unit(x, y, delta)
    floor = 1e-200 if x.dtype == np.float64 else 1e-24
    square = jnp.maximum((delta[..., None, None] * unit) ** 2, floor)
    return [unit * summed("velocity", x * unit, _rows(y * unit, s * unit), _scalars(square))]


def potential(x: Points, y: Points, s: Points, delta: Scalar, same: bool) -> list[Points]:
    unit = _unit(x, y, delta)
    square = (delta[..., None, None] * unit) ** 2
    return [summed("potential", x * unit, _rows(y * unit, s * unit), _scalars(square))]


def tangent(
    x: Points, y: Points, s: Points, delta: Scalar,
    dx: Points, dy: Points, ds: Points, ddelta: Scalar, same: bool,
) -> list[Points]:  # fmt: skip
    unit = _unit(x, y, delta)
    delta, ddelta = (a[..., None, None] * unit for a in (delta, ddelta))
    targets = _rows(x * unit, dx * unit, _indices(x, same, -1))
    sources = _rows(*(a * unit for a in (y, s, dy, ds)), _indices(y, same, -2))
    return [unit * summed("tangent", targets, sources, _scalars(delta**2, delta * ddelta))]


def cotangent(x: Points, y: Points, s: Points, delta: Scalar, g: Points, same: bool) -> list[Array]:
    """Σ g·u[s](x) = Σ s·u[g](y), so the sources' side is the same sum with the roles exchanged."""
    unit = _unit(x, y, delta)
    scaled = delta[..., None, None] * unit
    targets = _rows(x * unit, g, _indices(x, same, -1))
    sources = _rows(y * unit, s * unit, _indices(y, same, -2))
    at_x = summed("pull", targets, sources, _scalars(scaled**2)) * unit * unit
    at_y = summed("pull", sources, targets, _scalars(scaled**2)) * unit * unit
    return [at_x[..., :3], at_y[..., :3], at_y[..., 4:], (scaled * at_x[..., 3:4]).sum((-2, -1))]


def segment(x: Points, starts: Points, ends: Points, gamma: Array, same: bool) -> list[Points]:
    none = jnp.zeros((1,) * (x.ndim - 2), x.dtype)
    unit, scalars = _unit(x, starts, none), _scalars(none[..., None, None])
    sources = _rows(starts * unit, ends * unit, gamma[..., None])
    return [unit * summed("segment", x * unit, sources, scalars)]


def planar_velocity(x: Points, y: Points, s: Points, delta: Scalar, same: bool) -> list[Points]:
    return [summed("planar_velocity", x, _rows(y, s), _scalars(delta[..., None, None] ** 2))]


def planar_potential(x: Points, y: Points, s: Points, delta: Scalar, same: bool) -> list[Points]:
    return [summed("planar_potential", x, _rows(y, s), _scalars(delta[..., None, None] ** -2))]


def inverse(matrices: Float[Array, "*batch n n"], same: bool) -> list[Array]:
    return [elimination.inverses(matrices)]
