"""The velocity sum's tangent and cotangent, from the native loops."""

from typing import Any

from jaxtyping import Array, Float

from vortexsim_kernels.native import Kind, call

Targets = Float[Array, "*batch N 3"]
Sources = Float[Array, "*batch M 3"]
Scalar = Float[Array, "*batch"]


def tangent(
    x: Targets, y: Sources, s: Sources, delta: Scalar,
    dx: Targets, dy: Sources, ds: Sources, ddelta: Scalar,
    *, level: str, **params: Any,
) -> list[Targets]:  # fmt: skip
    """The change of velocity for changes of targets, sources, strengths and smoothing."""
    operands, shape = (x, dx, y, s, dy, ds), (x.shape[-2], 3)
    return [call(Kind.TANGENT, level, operands, shape, (delta, ddelta), **params)]


def cotangent(
    x: Targets, y: Sources, s: Sources, delta: Scalar, g: Targets, *, level: str, **params: Any
) -> list[Array]:
    """The gradient of Σ g·u with respect to targets, sources, strengths and smoothing."""
    n, m = x.shape[-2], y.shape[-2]
    flat = call(Kind.COTANGENT, level, (x, g, y, s), (1, 4 * n + 6 * m), (delta,), **params)
    at_x = flat[..., 0, : 4 * n].reshape(*flat.shape[:-2], n, 4)
    at_y = flat[..., 0, 4 * n :].reshape(*flat.shape[:-2], m, 6)
    return [at_x[..., :3], at_y[..., :3], at_y[..., 3:], at_x[..., 3].sum(-1)]
