"""The amplitude A."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from vortexsim.geometry import offsets
from vortexsim.physics.body import Nodes, Scalar
from vortexsim.physics.system import Span, State, System
from vortexsim.programs.program import program


def coefficients(
    span: Span,
    numbers: Int[ArrayLike, " harmonics"],
    shift: Nodes,
    z: Float[Array, "lines nodes"],
    dz: Float[Array, "lines nodes"],
) -> Float[Array, "lines harmonics waves 2"]:
    """(2/span) ∫ (X − X0, Y − Y0) × wave dz along each line, through any fold.

    The waves of harmonic n are cos nkz and sin nkz. A pinned line has only sin nk(z + span/2),
    which is cos kz for n = 1.
    """
    wavenumbers = 2 * np.pi * jnp.asarray(numbers, float)[None, :, None] / span.wavelength
    if span.ends == "pinned":
        waves = jnp.sin(wavenumbers * (z[:, None] - span.start))[:, :, None]
    else:
        waves = jnp.stack([wave(wavenumbers * z[:, None]) for wave in (jnp.cos, jnp.sin)], axis=2)
    weighted = 2 * shift[..., :2] * (dz / dz.sum(axis=1, keepdims=True))[..., None]
    return (waves[..., None] * weighted[:, None, None]).sum(-2)


def harmonics(
    system: System, y: State, numbers: Int[ArrayLike, " harmonics"]
) -> Float[Array, "2 harmonics entries"]:
    """Those coefficients of the pair's two filaments."""
    assert system.span is not None
    group, place = system.groups[0], system.places(y)[0]
    dz = group.basis.derivative(place.x, group.period)[..., 2] * group.basis.weights[None]
    found = coefficients(system.span, numbers, place.shift, place.x[..., 2], dz)
    return found.reshape(*found.shape[:2], -1)


def modal(system: System, y: State) -> Float[Array, " entries"]:
    """The vector whose length is A. It is linear in the state, unless nodes slide.

    For the pair, filament 1's coefficients (ξ, η) of the harmonic that it follows. For a wing,
    those of its lift's dominant harmonic. Otherwise, the first filament's offsets from its base
    shape, or the first sheet's displacement about its mean, scaled so
    that a single wave gives its own amplitude.
    """
    if own := system.wing or system.tangle:
        return own.modal(system.split(y)[-1])
    if system.span:
        return harmonics(system, y, system.span.harmonic[None])[0, 0]
    place = system.places(y)[0]
    if system.groups:
        group = system.groups[0]
        weights = group.speed(place.x)[0] * group.basis.weights
        weights /= weights.sum()
        nodes = offsets.from_base(
            group.basis, group.base[0], group.period[0], place.shift[0], weights
        )
    else:
        sheet = system.sheets[0]
        nodes, weights = place.shift.mean(axis=1), sheet.rows.weights * sheet.row_stretch
        nodes -= (weights[:, None] * nodes).sum(0, keepdims=True)
    return (jnp.sqrt(2 * weights[:, None]) * nodes).ravel()


def _length(system: System, vector: Float[Array, " entries"]) -> Scalar:
    """With finite derivatives at 0."""
    square = ((vector / system.length_scale) ** 2).sum()
    root = jnp.where(square > 0, jnp.sqrt(jnp.where(square > 0, square, 1)), 0)
    return root * system.length_scale


def _bent(system: System, y: State, vector: Float[Array, " entries"]) -> Scalar:
    """The base shape itself has A = 0, and not the rounding of its offsets."""
    return _length(system, vector * (jnp.any(y != 0) | (system.wing is not None)))


@program
def amplitude(system: System, y: State) -> Scalar:
    """A, with finite derivatives at A = 0."""
    return _bent(system, y, modal(system, y))


@program
def amplitude_and_rate(system: System, y: State, slope: State) -> Float[Array, "2"]:
    """A and dA/dt. From A = 0 it rises at the length of the modal vector's rate."""
    vector, rate = jax.jvp(lambda y: modal(system, y), (y,), (slope,))
    value, change = jax.jvp(lambda vector: _bent(system, y, vector), (vector,), (rate,))
    # At A = 0 a wing has no dominant harmonic yet, and its rate chooses one.
    rising = _length(system, modal(system, slope) if system.wing else rate)
    return jnp.stack([value, jnp.where(value > 0, change, rising)])


@program
def extent(system: System, y: State) -> Scalar:
    """The largest displacement, leaving out a uniform drift."""
    if own := system.wing or system.tangle:
        return own.extent(system.split(y)[-1])
    nodes = jnp.concatenate([shift.reshape(-1, 3) for shift in system.unpack(y)])
    return jnp.ptp(nodes, axis=0).max()
