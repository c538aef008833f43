"""Linear systems on a sheet's whole grid, which couple its rows and are banded along them.

The columns are taken a few at a time, which makes the matrix block-tridiagonal. For m rows and n
columns that costs about 18 m³ n operations: a fraction of one sum over the same nodes.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from vortexsim.geometry import banded

# Entry (a, c, i) couples row i of a block's column a to row i of another block's column c.
Coupling = Float[Array, "*blocks width width rows"]


class Factors(NamedTuple):
    lower: Coupling
    inverse: Float[Array, "blocks width*rows width*rows"]  # of S_k = D_k − L_k S_(k−1)⁻¹ U_(k−1)
    upper: Coupling


def _coupled(coupling: Coupling, values: Float[Array, "width rows c"]) -> Array:
    return (coupling[..., None] * values[None]).sum(1)


def factorise(
    down: Float[Array, "rows rows"],
    places: Int[np.ndarray, "columns k"],
    along: Float[Array, "rows columns k"],
    cyclic: bool,
) -> Factors:
    """Factors of A, where

        (A x)[i, j] = x[i, j] + Σ down[i, r] x[r, j] + Σ along[i, j, k] x[i, places[j, k]].

    It does not pivot between blocks, as `banded.factorise` does not.
    """
    rows, columns, _ = along.shape
    own, other = banded.ranks(places, cyclic)
    width = int(np.abs(own - other).max())
    block, size = own // width, width * rows
    strips = jnp.zeros((-(-columns // width), width, 3 * width, rows), along.dtype)
    strips = strips.at[block, own % width, other - (block - 1) * width].add(
        jnp.moveaxis(along, 0, -1)
    )
    lower, middle, upper = jnp.split(strips, 3, axis=2)
    common = jnp.kron(jnp.eye(width), jnp.eye(rows) + down)

    def eliminate(passed: Array, strip: tuple[Array, ...]) -> tuple[Array, Array]:
        """`passed` is S⁻¹ U of the block before."""
        lower, middle, upper = strip
        diagonal = middle.swapaxes(1, 2)[..., None] * jnp.eye(rows)[None, :, None]
        rest = diagonal.reshape(size, size) - _coupled(lower, passed).reshape(size, size)
        inverse = banded.inverses((common + rest)[None])[0]
        onward = (inverse.reshape(size, width, 1, rows) * upper[None]).sum(1)
        return onward.reshape(width, rows, size), inverse

    none = jnp.zeros((width, rows, size), along.dtype)
    return Factors(lower, jax.lax.scan(eliminate, none, (lower, middle, upper))[1], upper)


def solve(factors: Factors, right: Float[Array, "rows columns c"], cyclic: bool) -> Array:
    """Forwards z_k = S_k⁻¹ (right_k − L_k z_(k−1)), and back x_k = z_k − S_k⁻¹ U_k x_(k+1)."""
    (rows, columns, components), (blocks, width, *_) = right.shape, factors.lower.shape
    order = banded.order(columns, cyclic)

    def divided(inverse: Array, values: Array) -> Array:
        flat = values.reshape(-1, components)
        return jnp.matmul(inverse, flat, precision="highest").reshape(values.shape)

    def forward(before: Array, block: tuple[Array, ...]) -> tuple[Array, Array]:
        lower, inverse, values = block
        values = divided(inverse, values - _coupled(lower, before))
        return values, values

    def backward(after: Array, block: tuple[Array, ...]) -> tuple[Array, Array]:
        upper, inverse, values = block
        values -= divided(inverse, _coupled(upper, after))
        return values, values

    values = jnp.pad(right.swapaxes(0, 1)[order], ((0, blocks * width - columns), (0, 0), (0, 0)))
    values = values.reshape(blocks, width, rows, components)
    none = jnp.zeros_like(values[0])
    values = jax.lax.scan(forward, none, (factors.lower, factors.inverse, values))[1]
    values = jax.lax.scan(backward, none, (factors.upper, factors.inverse, values), reverse=True)[1]
    return values.reshape(-1, rows, components)[np.argsort(order)].swapaxes(0, 1)
