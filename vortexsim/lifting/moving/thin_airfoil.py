"""What plane theory says of a thin section in any upwash w(ξ, t), where ξ runs from −1 to 1.

With ξ = cos θ, w = W₀ + 2 Σ Wₙ cos nθ. The circulation answers W₀ + W₁, which is w at the
three-quarter chord if w is linear. After a step in that, the lift rises as Wagner's function and
the circulation as Küssner's. The added mass is a normal force and a moment about the quarter chord,

    N = π b² ∂/∂t (W₀ − W₂),    M = −π b² V (W₁ + W₂) − (b/2) N − (π b³/4) ∂/∂t (W₁ − W₃),

for a half chord b, and over the density. So one law gives Theodorsen's lift in pitch and in plunge,
and Sears's in a gust that the stream carries over the chord.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

Each = Float[Array, "blades n"]
Lags = Float[Array, "lags blades n"]
OnTheChord = Float[Array, "points *each"]


def _summed(weights: Sequence[float], values: Array) -> Array:
    """Term by term, which fuses with what is around it. A reduction is a launch of its own."""
    return functools.reduce(jnp.add, (weight * one for weight, one in zip(weights, values)))


class Response(NamedTuple):
    """1 − Σ share × exp(−rate × s) after a step, where s = 2∫V dt/c. Each term is one lag."""

    shares: tuple[float, ...]
    rates: tuple[float, ...]

    @property
    def at_once(self) -> float:
        return 1 - sum(self.shares)

    def lagging(self, lags: Lags) -> Each:
        """The rest of the response."""
        return _summed(self.shares, lags)

    def in_time(self, speed: Each, chord: Each) -> Lags:
        """The rates, for each unit of t."""
        return np.reshape(self.rates, (-1, 1, 1)) * (2 * speed / chord)[None]


# Least-squares fits to the exact responses to a sine, for k from 0.001 to 5. The first is within
# 0.0016 of Theodorsen's function.
WAGNER = Response((0.01912, 0.10973, 0.26708, 0.10407), (0.00655, 0.05003, 0.1893, 0.63258))
KUSSNER = Response((0.0592, 0.3394, 0.38697, 0.21443), (0.0182, 0.12849, 0.53624, 5.79881))


def _thetas(count: int) -> Float[np.ndarray, " points"]:
    return np.pi * (np.arange(count) + 0.5) / count


def behind_the_quarter(count: int) -> Float[np.ndarray, " points"]:
    """Where to take the upwash, in chords. They are Chebyshev's points."""
    return np.cos(_thetas(count)) / 2 + 0.25


def _weighted(weights: Float[np.ndarray, " points"], values: OnTheChord) -> Float[Array, "*each"]:
    return _summed((weights / len(values)).tolist(), values)


def term(order: int, values: OnTheChord) -> Float[Array, "*each"]:
    """Wₙ."""
    return _weighted(np.cos(order * _thetas(len(values))), values)


def at_three_quarters(values: OnTheChord) -> Float[Array, "*each"]:
    return _weighted(1 + np.cos(_thetas(len(values))), values)


def at_the_quarter(values: OnTheChord) -> Float[Array, "*each"]:
    return _weighted(1 - np.cos(_thetas(len(values))), values)


def added_mass(
    upwash: OnTheChord, change: OnTheChord, chord: Each, sliding: Each
) -> tuple[Each, Each]:
    """N and M.

    The front of a sharp gust passes the points one by one, and ∂w/∂t there is a row of spikes. What
    travels with the stream does not change at all. So `change` is the rate of w at points that
    slide back by `sliding` chords in unit time, and the sliding is taken off again by parts.
    """
    half, heaving = chord / 2, term(0, change) - term(2, change)
    force = np.pi * half**2 * (heaving - 4 * sliding * term(1, upwash))
    return force, -np.pi * half**3 * (heaving / 2 + (term(1, change) - term(3, change)) / 4)


def suction_of_the_slope(upwash: OnTheChord, chord: Each) -> Each:
    """The pull on the leading edge that the lift's tilt leaves out, π c W₁²."""
    return np.pi * chord * jnp.square(term(1, upwash))
