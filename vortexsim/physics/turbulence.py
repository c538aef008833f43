"""Random eddies with von Kármán's spectrum, as a sum of waves that a stream carries along.

    u(x, t) = Σ a cos(k · (x − U t) + φ),    E(k) ∝ (kℓ)⁴ / (1 + (kℓ)²)^(17/6),

where ℓ is 1.339 times the integral length. Each a is across its k, so the flow has no divergence,
and it is the same on any mesh. That is Kraichnan's method.
"""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.special import beta, factorial

from vortexsim.case.schema import Turbulence
from vortexsim.core.precision import Scalar
from vortexsim.geometry.shapes import unit

Waves = Float[Array, "waves 3"]
WAVES_OF_TURBULENCE = 510
# ℓ over the integral length, and the kℓ of the longest wave. Longer ones hold 0.02% of the energy.
KARMAN_LENGTH, LONGEST_EDDY = 1.339, 0.2


def _cosine(turns: Array) -> Array:
    """cos 2πx to 1e-10. XLA calls the C library for each cosine, which takes ten times as long."""
    orders = np.arange(10, -1, -1)
    powers = (-4 * np.pi**2) ** orders / factorial(2 * orders)
    return jnp.polyval(jnp.asarray(powers, float), (turns - jnp.round(turns)) ** 2, unroll=16)


def _directions(rng: np.random.Generator) -> Float[np.ndarray, "2 waves 3"]:
    """Of k and of a. Every three waves lie along the axes of one frame, so the sum is isotropic."""
    frames = np.linalg.qr(rng.normal(size=(WAVES_OF_TURBULENCE // 3, 3, 3)))[0]
    return np.stack([np.roll(frames, k, 1).reshape(-1, 3) for k in (0, 1)])


class Eddies(eqx.Module):
    turns: Waves  # k/2π
    amplitudes: Waves
    phases: Float[Array, " waves"]  # in turns
    stream: Float[Array, "3"]

    @classmethod
    def of(
        cls,
        keys: Turbulence,
        stream: Float[Array, "3"],
        shortest: Scalar,
        fitted: Callable[[Waves], Waves] = lambda turns: turns,
    ) -> "Eddies":
        """The waves lie evenly in ln k, and each has the energy of its band.

        Args:
            keys: The case's table.
            stream: What carries them.
            shortest: The shortest wavelength. The energy of shorter ones is left out.
            fitted: Moves each k/2π to one that fits any period of the flow.
        """
        rng, length = np.random.default_rng(keys.seed), KARMAN_LENGTH * keys.length_scale
        highest = 2 * np.pi * length / shortest
        band = jnp.log(highest / jnp.minimum(LONGEST_EDDY, highest / 10)) / WAVES_OF_TURBULENCE
        k = highest * jnp.exp(-band * (np.arange(WAVES_OF_TURBULENCE) + 0.5))
        shares = 2 / beta(5 / 2, 1 / 3) * k**5 / (1 + k**2) ** (17 / 6) * band
        (along, across), phases = _directions(rng), rng.random(WAVES_OF_TURBULENCE)
        turns = fitted(along * k[:, None] / (2 * np.pi * length))
        across = unit(jnp.cross(jnp.cross(turns, across), turns))
        sizes = keys.intensity * jnp.linalg.norm(stream) * jnp.sqrt(6 * shares)
        return cls(turns, across * sizes[:, None], jnp.asarray(phases, float), stream)

    def with_its_mirror(self, wall: Scalar) -> "Eddies":
        """No air passes the plane z = wall. The other components keep their mean strength."""
        flip, phases = np.array([[1.0, 1.0, -1.0]]), self.phases + 2 * wall * self.turns[:, 2]
        image = Eddies(self.turns * flip, self.amplitudes * flip, phases, self.stream)
        turns, sizes, phases, _ = jax.tree.leaves(
            jax.tree.map(lambda *a: jnp.concatenate(a), self, image)
        )
        return Eddies(turns, sizes / np.sqrt(2), phases, self.stream)

    def __call__(self, t: Scalar, x: Float[Array, "*points 3"]) -> Float[Array, "*points 3"]:
        carried = self.phases - t * (self.turns * self.stream[None]).sum(1)
        turns = jnp.matmul(x.reshape(-1, 3), self.turns.T, precision="highest") + carried[None]
        return jnp.matmul(_cosine(turns), self.amplitudes, precision="highest").reshape(x.shape)
