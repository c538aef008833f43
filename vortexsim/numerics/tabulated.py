"""A matrix that depends smoothly on one number, from its values at Chebyshev's points."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from vortexsim.core.precision import Scalar

Range = Float[Array, "2"]


def _chebyshev(count: int) -> Float[np.ndarray, " count"]:
    return np.cos(np.pi * (np.arange(count) + 0.5) / count)


def places_in(ends: Range, count: int) -> Float[Array, " count"]:
    return ends.mean() + (ends[1] - ends[0]) / 2 * _chebyshev(count)


def weights_in(ends: Range, count: int, at: Scalar) -> Float[Array, " count"]:
    """Lagrange's polynomials. Outside the range they keep their values at its nearest end."""
    if count == 1:
        return jnp.ones(1)
    place = jnp.clip((2 * at - ends.sum()) / (ends[1] - ends[0]), -1, 1)
    nodes, others = _chebyshev(count), ~np.eye(count, dtype=bool)
    gaps = np.where(others, nodes[:, None] - nodes[None], 1)
    return jnp.where(others, (place - nodes[None]) / gaps, 1).prod(1)


class Tabulated(NamedTuple):
    stack: Float[Array, "count parts rows columns"]
    ends: Range

    @classmethod
    def of(cls, function: Callable[[Scalar], Array], ends: Range, count: int) -> "Tabulated":
        return cls(jax.lax.map(function, places_in(ends, count)), ends)

    def _mixed(self, at: Scalar, values: Array) -> Array:
        return (weights_in(self.ends, len(values), at)[:, None, None, None] * values).sum(0)

    def matrices(self, at: Scalar) -> Float[Array, "parts rows columns"]:
        return self._mixed(at, self.stack)

    def times(
        self, at: Scalar, vectors: Float[Array, "vectors columns"]
    ) -> Float[Array, "parts vectors rows"]:
        flat = self.stack.reshape(-1, self.stack.shape[-1])
        products = jnp.matmul(flat, vectors.T, precision="highest")
        return self._mixed(at, products.reshape(*self.stack.shape[:3], -1)).swapaxes(1, 2)
