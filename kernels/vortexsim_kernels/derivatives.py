"""The velocity sum's tangent and cotangent, from the native loops.

The direct sum has one fused loop for each. The tree can only interpolate sums that are linear in
what the sources carry, so its derivatives are put together from two such sums.
"""

import jax.numpy as jnp
from jaxtyping import Array, Float

from vortexsim_kernels.native import Kind, call

Targets = Float[Array, "*batch N 3"]
Sources = Float[Array, "*batch M 3"]
Scalar = Float[Array, "*batch"]

# The sums that make up a derivative partly cancel, so each is held to this share of the tolerance.
TIGHTER = 0.03


def _gradients(
    x: Targets, y: Sources, s: Sources, delta: Scalar, level: str, tolerance: float, same: bool
) -> tuple[Targets, Float[Array, "*batch N 3 3"], Targets]:
    """The velocity u, its gradient ∂u_j/∂x_k at [..., k, j], and ∂u/∂δ."""
    sums = call(
        Kind.MOMENTS, level, (x, y, s), (x.shape[-2], 18), (delta,), tolerance * TIGHTER, same
    )
    axes = jnp.eye(3, dtype=x.dtype).reshape((1,) * (sums.ndim - 1) + (3, 3))
    turning = jnp.cross(sums[..., None, 3:6], axes)
    gradient = turning - 3 * sums[..., 9:].reshape(*sums.shape[:-1], 3, 3)
    return sums[..., :3], gradient, -3 * delta[..., None, None] * sums[..., 6:9]


def tangent(
    x: Targets, y: Sources, s: Sources, delta: Scalar,
    dx: Targets, dy: Sources, ds: Sources, ddelta: Scalar,
    *, level: str, tolerance: float, same: bool,
) -> list[Targets]:  # fmt: skip
    """The change of velocity for changes of targets, sources, strengths and smoothing."""
    shape = (x.shape[-2], 3)
    if not tolerance:
        return [call(Kind.TANGENT, level, (x, dx, y, s, dy, ds), shape, (delta, ddelta), same=same)]
    _, gradient, by_delta = _gradients(x, y, s, delta, level, tolerance, same)
    dipoles = [s * dy[..., k, None] for k in range(3)]
    moved = call(
        Kind.DIPOLE, level, (x, y, ds, *dipoles), shape, (delta,), tolerance * TIGHTER, same
    )
    return [moved + (dx[..., None] * gradient).sum(-2) + ddelta[..., None, None] * by_delta]


def cotangent(
    x: Targets,
    y: Sources,
    s: Sources,
    delta: Scalar,
    g: Targets,
    *,
    level: str,
    tolerance: float,
    same: bool,
) -> list[Array]:
    """The gradient of Σ g·u with respect to targets, sources, strengths and smoothing."""
    n, m = x.shape[-2], y.shape[-2]
    if not tolerance:
        flat = call(Kind.COTANGENT, level, (x, g, y, s), (1, 4 * n + 6 * m), (delta,), same=same)
        flat = flat[..., 0, :]
        at_x = flat[..., : 4 * n].reshape(*flat.shape[:-1], n, 4)
        at_y = flat[..., 4 * n :].reshape(*flat.shape[:-1], m, 6)
        return [at_x[..., :3], at_y[..., :3], at_y[..., 3:], delta * at_x[..., 3].sum(-1)]
    # Σ g·u[s](x) = Σ s·u[g](y): the sources' side is the same sum with the roles exchanged.
    _, gradient, by_delta = _gradients(x, y, s, delta, level, tolerance, same)
    back, back_gradient, _ = _gradients(y, x, g, delta, level, tolerance, same)
    return [
        (gradient * g[..., None, :]).sum(-1),
        (back_gradient * s[..., None, :]).sum(-1),
        back,
        (by_delta * g).sum((-2, -1)),
    ]
