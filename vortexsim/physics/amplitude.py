"""The amplitude A."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from vortexsim.physics.assembly import pair_heights
from vortexsim.physics.system import Scalar, State, System


def harmonic(system: System, number: int = 1) -> Float[np.ndarray, "2 nodes"]:
    """Weights that give the cos and sin coefficients of one of the pair's harmonics.

    A pinned pair's harmonics are the standing waves that vanish at the ends, and have one each.
    """
    basis, ends = system.groups[0].basis, system.pair_ends or ""
    z = pair_heights(ends, basis)
    if ends == "pinned":
        return 2 * basis.weights * np.stack([np.sin(number * np.pi * (z + 0.5)), 0 * z])
    angle = number * np.pi * z * (2 if ends == "periodic" else 1)
    return 2 * basis.weights * np.stack([np.cos(angle), np.sin(angle)])


def modal(system: System, y: State, filament: int = 0) -> Float[Array, " entries"]:
    """The linear function of the state whose length is A.

    For the pair, a filament's fundamental coefficients (ξ, η). Otherwise, the first body's
    displacement about its mean, scaled so that a single wave gives its own amplitude.
    """
    shift = system.unpack(y)
    if system.pair_ends:
        return jnp.matmul(
            harmonic(system), shift.groups[0][filament, :, :2], precision="highest"
        ).ravel()
    if system.groups:
        nodes, weights = shift.groups[0][0], system.groups[0].basis.weights[:, None]
    else:
        nodes, weights = shift.sheets[0].mean(axis=1), system.sheets[0].rows.weights[:, None]
    return (np.sqrt(2 * weights) * (nodes - (weights * nodes).sum(0, keepdims=True))).ravel()


def amplitude_and_rate(system: System, y: State, slope: State) -> tuple[Scalar, Scalar]:
    """A and dA/dt, with finite derivatives at A = 0."""
    entries = modal(system, y) / system.length_scale
    square = (entries**2).sum()
    size = jnp.sqrt(jnp.where(square > 0, square, 1))
    value = jnp.where(square > 0, size, 0) * system.length_scale
    return value, (entries * modal(system, slope)).sum() / size


@jax.jit
def amplitude(system: System, y: State) -> Scalar:
    return amplitude_and_rate(system, y, y)[0]


@jax.jit
def extent(system: System, y: State) -> Scalar:
    """The largest displacement, leaving out a uniform drift."""
    nodes = [a.reshape(-1, 3) for a in (*system.unpack(y).groups, *system.unpack(y).sheets)]
    return jnp.ptp(jnp.concatenate(nodes), axis=0).max()
