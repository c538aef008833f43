"""What a step may bring about: a reason to stop, and a swing of A."""

import enum
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from vortexsim.core.precision import Scalar

# A maximum of A counts as a swing only if it rises this share of its height above the last trough.
LEAST_SWING = 0.01


class Stop(enum.IntEnum):
    """Why the loop stopped."""

    RUNNING = 0
    END = 1
    CONTACT = 2
    REST = 3
    DECAYED = 4
    MESH = 5
    STALLED = 6
    REPEATS = 7


class Swings(NamedTuple):
    """What A(t) has done so far."""

    peak: Scalar
    trough: Scalar  # the least A since the last maximum
    last: Scalar  # the rise to the last maximum
    largest: Scalar
    maxima: Int[Array, ""]


def first_that_holds(*cases: tuple[Bool[Array, ""], Stop]) -> Int[Array, ""]:
    """The stop of the first condition that holds, or `RUNNING`."""
    conditions, stops = zip(*cases)
    return jnp.select(list(conditions), [int(s) for s in stops], 0).astype(jnp.int32)


def swung(
    swings: Swings,
    before: Float[Array, "2"],
    after: Float[Array, "2"],
    h: Scalar,
    noise: Scalar,
) -> Swings:
    """Finds a maximum within the step on the cubic through A and dA/dt at its ends.

    It counts as a swing only if it rises above the `noise` of A.
    """
    (a, rising), (b, falling) = before, after
    turned = (rising > 0) & (falling <= 0)
    c2, c3 = 3 * (b - a) - h * (2 * rising + falling), 2 * (a - b) + h * (rising + falling)
    root = jnp.sqrt(jnp.maximum(c2**2 - 3 * c3 * h * rising, 0))
    s = jax.lax.stop_gradient(jnp.where(turned & (root > c2), h * rising / (root - c2), 1.0))
    top = a + s * (h * rising + s * (c2 + s * c3))
    rise = top - swings.trough
    counts = turned & (rise > jnp.maximum(LEAST_SWING * top, noise))
    return Swings(
        peak=jnp.where(turned & (top > swings.peak), top, swings.peak),
        trough=jnp.where(counts, b, jnp.minimum(swings.trough, b)),
        last=jnp.where(counts, rise, swings.last),
        largest=jnp.where(counts, jnp.maximum(swings.largest, rise), swings.largest),
        maxima=swings.maxima + counts.astype(jnp.int32),
    )
