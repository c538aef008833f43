"""The rows of a wake by their age a, and how the stream carries values down them.

    q_t + q_a = its source

Rows lie close behind the trailing edge, where the sections feel every detail, and further apart as
they age. The difference in a is upwind, so it damps what the later rows cannot resolve.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from vortexsim.core.precision import Scalar, array_namespace
from vortexsim.numerics import banded
from vortexsim.numerics.panels import Panels

Values = Float[Array, "rows columns"]
Later = Float[Array, "rows-1 columns"]  # on all rows but the first


class Gaps(NamedTuple):
    """Gaps in age that grow by a share from row to row, until they near the widest."""

    first: Any
    widest: Any
    growth: Any

    def count(self, oldest: Any) -> Any:
        """How many of them reach this age."""
        xp, reach = array_namespace(self, oldest), self.growth * oldest / self.widest
        return (reach + xp.log1p((1 - self.widest / self.first) * xp.expm1(-reach))) / self.growth

    def age(self, count: Array) -> Array:
        """The inverse of that."""
        grown = self.growth * count
        rest = jnp.log1p((1 - self.first / self.widest) * jnp.expm1(-grown))
        return self.widest * (grown + rest) / self.growth


class Ages(eqx.Module):
    rows: Panels = eqx.field(static=True)
    ages: Float[Array, " rows"]
    stretch: Float[Array, " rows"]  # da over the change of the rows' parameter

    @classmethod
    def even(cls, oldest: Scalar, count: int) -> "Ages":
        rows = Panels(count, False)
        return cls(rows, oldest * rows.t, oldest * np.ones(count))

    @classmethod
    def graded(cls, oldest: Scalar, count: int, gaps: Gaps) -> "Ages":
        """With gaps in these proportions."""
        rows, needed = Panels(count, False), gaps.count(oldest)
        shares = jnp.asarray(rows.t, float)
        return cls(rows, *jax.jvp(lambda t: gaps.age(needed * t), (shares,), (1 + 0 * shares,)))

    @property
    def n(self) -> int:
        return self.rows.n

    def rates(self, values: Values) -> Later:
        """−q_a."""
        return -self.rows.upwind_band()(values)[1:] / self.stretch[1:, None]

    def implicit_step(self, step: Scalar) -> Callable[[Values], Later]:
        """v ↦ (I + step ∂/∂a)⁻¹ v, in which the first row stays as it is."""
        upwind, later = self.rows.upwind_band(), np.arange(self.n) > 0
        entries = (step * later / self.stretch)[:, None] * upwind.weights
        factors = banded.factorise(upwind.places, entries[None], False)
        return lambda values: banded.solve(factors, values[None], False)[0, 1:]
