"""The eigenvalues of a wing about its loading with no cells, and its amplitude equation."""

from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Complex, Float

from vortexsim.physics.assembly import rest_state
from vortexsim.physics.system import State, System
from vortexsim.precision import real
from vortexsim.solver import arnoldi, landau, linear, newton, spectrum
from vortexsim.solver.wing_modes import wing_of


class Harmonics(eqx.Module):
    """The states of a lone wing with a flat wake whose lift is a mix of some even waves."""

    waves: Float[Array, "n kept"]
    duals: Float[Array, "kept n"]

    @property
    def size(self) -> int:
        return self.waves.shape[1]

    def expand(self, vector: Array) -> State:
        return self.waves @ vector

    def restrict(self, y: State) -> Array:
        return self.duals @ y


class Modes(NamedTuple):
    steady: bool
    values: Complex[np.ndarray, " modes"]
    lifts: Complex[np.ndarray, "modes n"]  # the change of the lift coefficient in each
    wavelengths: Float[np.ndarray, " modes"]


def equation(system: System, direction: str) -> landau.AmplitudeEquation | None:
    """Of a lone wing with a flat wake that is the same all along, and has no tips."""
    wing = jax.device_get(wing_of(system))
    alike = all(np.ptp(values) == 0 for values in (wing.chord, wing.angle))
    plain = system.size == wing.panels.n and system.terms.ground is None
    if not (alike and plain) or wing.panels.ends == "free" or system.terms.velocity_field:
        return None
    waves, matrix = (
        wing.panels.waves()[:, 0],
        np.asarray(linear.jacobian(linear.STEADY, rest_state(system), system)),
    )
    rates = np.einsum("mi,ij,mj->m", waves, matrix, waves) / (waves**2).sum(1).clip(1)
    first = int(rates[: len(waves) // 3].argmax())
    waves = wing.chord[:, None] * np.c_[np.ones(wing.panels.n), waves[first :: first + 1][:3].T]
    space, fundamental = Harmonics(real(waves), real(np.linalg.pinv(waves))), np.eye(4)[1:2]
    mode = fundamental[0] * (1 if direction == "apart" else -1)
    return landau.expand(system, space, mode, float(rates[first]), fundamental, size=0.1)


def modes(system: System, matrix_free: bool | None) -> Modes:
    """About the steady state nearest to the start. Between tips it may already have cells."""
    wing, rest = wing_of(system), rest_state(system)
    y, steady = newton.steady(system, rest)
    y = y if steady else rest
    if system.size > spectrum.DENSE if matrix_free is None else matrix_free:
        start = arnoldi.rough_start(system)
        values, vectors, residuals = jax.device_get(
            arnoldi.nearest(system, y, system.rate_scale, start)
        )
        known = residuals <= max(arnoldi.TRUSTED, residuals.min())
        values, vectors = values[known], vectors[:, known]
    else:
        values, vectors = np.linalg.eig(np.asarray(linear.jacobian(linear.STEADY, y, system)))
    order = [k for k in np.argsort(-values.real) if values[k].imag >= 0]
    lifts = vectors[-wing.size :][: wing.panels.n, order].T / np.asarray(wing.chord)
    weighted = np.einsum("mcn,kn->kmc", wing.panels.waves() * wing.panels.widths, lifts)
    power = np.c_[np.abs(lifts @ wing.panels.widths) ** 2 / 2, (np.abs(weighted) ** 2).sum(-1)]
    lengths = np.r_[np.inf, 2 * np.pi * float(wing.span) / wing.panels.turns][power.argmax(axis=1)]
    return Modes(bool(steady), values[order].astype(complex), lifts.astype(complex), lengths)
