"""What a filament induces on itself.

Under `biot-savart` that is the integral beyond an arc ℓ on each side of a point, plus the local
term (Γ/4π) κb [ln(2ℓ/a) − Δ]. The sum does not depend on ℓ. The vector potential has the same
form with 2t for κb, which makes the energy built from it the Hamiltonian of the motion.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from vortexsim.caching import cached_arrays
from vortexsim.geometry.bases import Fourier, Lobatto
from vortexsim.physics.sums import Quantity
from vortexsim.physics.system import Group, System

Nodes = Float[Array, "filaments nodes 3"]
PerFilament = Float[Array, " filaments"]

BAND = 6
# A wave stops turning at k a e^(Δ − 1/2) = 1.12, and a thin-core model is falsely unstable there.
# Velocities keep all of a wave up to the first value, and none from the second.
FILTER = (0.6, 0.9)


def _integrand(quantity: Quantity, offset: Array, element: Array, keep: np.ndarray) -> Array:
    distance = jnp.sqrt(jnp.where(keep, (offset**2).sum(-1, keepdims=True), 1))
    if quantity == "potential":
        return element / distance
    return jnp.cross(element / distance, offset / distance) / distance


@cached_arrays
def _band_weights() -> Float[np.ndarray, " band"]:
    """Cancels the error terms ζ(1 − 2n, ½) h^2n of the midpoint rule on F(t)/|t|, for n < BAND."""
    from scipy.special import zeta

    n = np.arange(1, BAND)
    errors = np.r_[0, (2.0 ** (1 - 2 * n) - 1) * zeta(1.0 - 2 * n)]
    places = np.arange(BAND) + 0.5
    return places * np.linalg.solve(np.vander(places**2, increasing=True).T, -errors)


def _near_correction(
    quantity: Quantity, basis: Fourier, x: Nodes, period: Array, factor: int
) -> Nodes:
    """What turns the plain midpoint sum into the integral beyond ℓ = h e^−γ / 4."""
    points, elements = basis.quadrature(x, period, factor)
    laps, near = np.divmod(
        factor * np.arange(basis.n)[:, None] + np.arange(-BAND, BAND), factor * basis.n
    )
    offset = x[:, :, None] - points[:, near] - laps[None, ..., None] * period[:, None, None]
    weights = np.r_[_band_weights()[::-1], _band_weights()][None, None, :, None]
    return (weights * _integrand(quantity, offset, elements[:, near], np.array(True))).sum(axis=2)


def _open_integral(
    quantity: Quantity, basis: Lobatto, x: Nodes, tangent: Nodes, local: Nodes
) -> Nodes:
    """The integral over a pinned filament beyond ℓ = |r′| √(t (1 − t)), by product quadrature."""
    weights, apart = basis.finite_part(), np.abs(basis.t[:, None] - basis.t)[None, ..., None]
    terms = _integrand(quantity, x[:, :, None] - x[:, None], tangent[:, None], apart > 0)
    return (weights[None, ..., None] * apart * terms).sum(axis=2) + np.diag(weights)[
        None, :, None
    ] * local / 2


def sums_itself(system: System, group: Group) -> bool:
    """Whether the sum over all filaments includes a filament's own sources."""
    return not system.terms.lia and isinstance(group.basis, Fourier)


def beta(system: System, group: Group, radius: PerFilament) -> PerFilament:
    """ln(1/(k a)) for the filament's fundamental wavenumber, unless the case gives β."""
    if system.terms.beta is not None:
        return jnp.broadcast_to(system.terms.beta, radius.shape)
    return jnp.log(group.base_length / (np.pi if group.ends == "pinned" else 2 * np.pi) / radius)


def self_induced(
    system: System, quantity: Quantity, group: Group, x: Nodes, radius: PerFilament
) -> Nodes:
    """The part that the sum over all filaments leaves out."""
    basis = group.basis
    tangent = basis.derivative(x, group.period)
    speed = jnp.linalg.norm(tangent, axis=-1, keepdims=True)
    if quantity == "velocity":
        local = jnp.cross(tangent / speed, basis.derivative(x, group.period, 2) / speed) / speed
        constant = group.core_constant
    else:
        local = 2 * tangent / speed
        constant = group.core_constant - (0.5 if system.terms.core_stretching else 1)
    strength = group.circulation[:, None, None] / (4 * np.pi)
    if system.terms.lia:
        return strength * beta(system, group, radius)[:, None, None] * local

    if isinstance(basis, Fourier):
        factor = system.mesh.quadrature
        integral = _near_correction(quantity, basis, x, group.period, factor)
        arc = speed * (np.exp(-np.euler_gamma) / (4 * factor * basis.n))
    else:
        integral = _open_integral(quantity, basis, x, tangent, local)
        inside = np.clip(basis.t, basis.t[1] / 4, 1 - basis.t[1] / 4)
        arc = speed * np.sqrt(inside * (1 - inside))[None, :, None]
    logarithm = jnp.log(2 * arc / radius[:, None, None]) - constant[:, None, None]
    return strength * (integral + logarithm * local)


def without_short_waves(group: Group, x: Nodes, radius: PerFilament, velocity: Nodes) -> Nodes:
    """Removes from a velocity the waves that are too short for a thin-core model."""
    shortness = radius * jnp.exp(group.core_constant - 0.5) / group.speed(x).min(axis=-1)
    ramp = (shortness[:, None] * group.basis.wavenumbers[None] - FILTER[0]) / (
        FILTER[1] - FILTER[0]
    )
    ramp = jax.lax.clamp(0.0, ramp, 1.0)
    return group.basis.weigh_modes(velocity, 1 - ramp**3 * (10 - 15 * ramp + 6 * ramp**2))
