"""The amplitude equation dA/dt = σA + qA² − ℓA³ of the simulator's own right-hand side."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from vortexsim.errors import ComputationError
from vortexsim.physics.amplitude import modal
from vortexsim.physics.assembly import rest_state
from vortexsim.physics.system import System
from vortexsim.solver.eigenmode import Mode, even_subspace
from vortexsim.solver.linear import Vector, directional, matrix_of, steady_rate

Series = Float[np.ndarray, " times"]


class AmplitudeEquation(NamedTuple):
    """dA/dt = σA + (q + correction) A² − ℓA³. A is positive in the case's `direction`.

    q is the usual one, from the solvability condition, and is exact at onset. The correction is
    of order σ: the slaved part of the shape has a share in A. A fit to a run finds only the sum.
    """

    growth_rate: float
    quadratic: float
    cubic: float
    correction: float = 0.0

    def rate(self, a: Series) -> Series:
        return a * (self.growth_rate + a * (self.quadratic + self.correction - a * self.cubic))

    def saturation_amplitude(self) -> float | None:
        """The first positive root, where growth stops."""
        roots = np.roots([-self.cubic, self.quadratic + self.correction, self.growth_rate])
        positive = [root.real for root in roots if root.imag == 0 and root.real > 0]
        return float(min(positive)) if positive and self.growth_rate > 0 else None

    def history(self, start: float, times: Series, ceiling: float) -> Series:
        """A(t), which is NaN once it has passed `ceiling`."""
        from scipy.integrate import solve_ivp

        def escapes(_: float, a: Series) -> float:
            return a[0] - ceiling

        escapes.terminal = True  # type: ignore[attr-defined]
        span = (0, times[-1])
        path = solve_ivp(
            lambda _, a: self.rate(a),
            span,
            [start],
            t_eval=times,
            events=escapes,
            rtol=1e-8,
            atol=1e-9 * start,
        )
        return np.pad(path.y[0], (0, len(times) - len(path.t)), constant_values=np.nan)


@jax.jit
def _linear_parts(system: System) -> tuple[Float[Array, "n n"], Float[Array, "entries n"]]:
    space = even_subspace(system)
    push = directional(lambda y: steady_rate(y, system), rest_state(system))
    matrix = matrix_of(lambda v: space.restrict(push(space.expand(system, v))), space.size)
    return matrix, jax.jacrev(lambda v: modal(system, space.expand(system, v)))(matrix[0])


@jax.jit
def _taylor(system: System, first: Vector, second: Vector) -> tuple[Vector, Vector]:
    """The ε² and ε³ terms of the right-hand side along ε first + ε² second."""
    space = even_subspace(system)

    def along(epsilon: Array) -> Vector:
        return space.restrict(
            steady_rate(space.expand(system, epsilon * (first + epsilon * second)), system)
        )

    def slope(epsilon: Array) -> Vector:
        return jax.jvp(along, (epsilon,), (jnp.ones_like(epsilon),))[1]

    def bend(epsilon: Array) -> Vector:
        return jax.jvp(slope, (epsilon,), (jnp.ones_like(epsilon),))[1]

    two, three = jax.jvp(bend, (jnp.zeros(()),), (jnp.ones(()),))
    return two / 2, three / 6


def derive(system: System, mode: Mode, direction: str) -> AmplitudeEquation:
    """Expands the mode's invariant manifold as y = a v + a² h2 + a³ h3, for a real eigenvalue.

    The slaved parts h, which hold the mean and the harmonics, add nothing to A at first order.
    """
    size, sigma = float(system.length_scale), float(mode.growth_rate)
    matrix, fundamental = map(np.asarray, _linear_parts(system))
    v = np.asarray(even_subspace(system).restrict(mode.shape)) * (1 if direction == "apart" else -1)
    gauge = (fundamental @ v) @ fundamental

    def slaved(order: int, forcing: np.ndarray) -> tuple[np.ndarray, float]:
        bordered = np.block(
            [[order * sigma * np.eye(len(v)) - matrix, v[:, None]], [gauge[None], np.zeros((1, 1))]]
        )
        solution = np.linalg.solve(bordered, np.r_[forcing, 0])
        return solution[:-1], float(solution[-1])

    forcing = np.asarray(_taylor(system, size * v, 0 * v)[0]) / size**2
    h2, q = slaved(2, forcing)
    _, third = slaved(
        3, np.asarray(_taylor(system, size * v, size**2 * h2)[1]) / size**3 - 2 * q * h2
    )
    # A = a + a³ |P h2|²/2, because h2 also turns the plane of the bend.
    cubic = -(third + sigma * float(((fundamental @ h2) ** 2).sum()))
    at_onset = slaved(1, forcing)[1]
    return AmplitudeEquation(sigma, at_onset, cubic, q - at_onset)


def fitted(amplitudes: Series, rates: Series) -> AmplitudeEquation:
    """The same coefficients from a run: a polynomial through (dA/dt)/A while that is near σ."""
    growth = rates / amplitudes
    change = np.maximum.accumulate(np.abs(growth / growth[0] - 1))
    # The start lies a little off the manifold, so its first frames are left out.
    windows = [
        (amplitudes > 3 * amplitudes[0]) & (change < most) for most in (0.05, 0.1, 0.2, 0.35, 0.5)
    ]
    used = next((window for window in windows if window.sum() >= 12), windows[-1])
    if used.sum() < 6:
        raise ComputationError(
            "too little of the run shows early growth; "
            "raise time.frames or lower perturbation.amplitude"
        )
    top = amplitudes[used].max()
    scaled = amplitudes[used] / top
    sigma, q, third = np.polynomial.polynomial.polyfit(scaled, growth[used], 4, w=scaled)[:3]
    return AmplitudeEquation(float(sigma), float(q / top), float(-third / top**2))
