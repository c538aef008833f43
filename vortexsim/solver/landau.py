"""The amplitude equation dA/dt = σA + qA² − ℓA³ of the simulator's own right-hand side."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.integrate import solve_ivp

from vortexsim.errors import ComputationError
from vortexsim.physics.amplitude import modal
from vortexsim.physics.assembly import rest_state
from vortexsim.physics.body import Scalar
from vortexsim.physics.system import System
from vortexsim.precision import epsilon, real
from vortexsim.programs.program import program
from vortexsim.solver import eigenmode, linear
from vortexsim.solver.eigenmode import Mode, following
from vortexsim.solver.linear import (
    Equations,
    Linear,
    Vector,
    directional,
    steady_preconditioner,
    steady_rate,
)
from vortexsim.solver.subspace import Subspace, subspace

Values = Float[np.ndarray, " n"]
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


def _space(system: System) -> Subspace:
    """Even bends. Unless pinned, the mean and the harmonics that a cubic expansion reaches."""
    return subspace(system, numbers=range(min(4, system.groups[0].basis.n // 2 + 1)))


class _Slaving(NamedTuple):
    system: System
    space: Any  # with the methods of a Subspace
    mode: Vector
    gauge: Vector  # the share of a shape in A, at first order
    rate: Scalar


@program
def _slaved_residual(unknowns: Vector, given: _Slaving) -> Vector:
    """(rate − J) h + c v and gauge · h, for the unknowns (h, c) in units of the rate scale."""
    system, space, shape = given.system, given.space, unknowns[:-1]
    push = directional(lambda y: steady_rate(y, system), rest_state(system))
    moved = (given.rate * shape - space.restrict(push(space.expand(shape)))) / system.rate_scale
    return jnp.append(moved + unknowns[-1] * given.mode, given.gauge @ shape)


def _slaved_preconditioner(_: Vector, given: _Slaving, shift: Scalar) -> Linear:
    system, space = given.system, given.space
    solve = steady_preconditioner(rest_state(system), system, given.rate)
    return lambda v: v.at[:-1].set(-system.rate_scale * space.restrict(solve(space.expand(v[:-1]))))


SLAVED = Equations(_slaved_residual, _slaved_preconditioner)


@program
def _in_amplitude(system: System) -> Float[Array, "entries n"]:
    space = _space(system)
    return jax.jacrev(lambda v: modal(system, space.expand(v)))(jnp.zeros(space.size))


def _taylor(system: System, space: Any, first: Values, second: Values) -> tuple[Values, Values]:
    """The ε² and ε³ terms of the right-hand side along ε first + ε² second.

    It is analytic in ε, so a polynomial through Chebyshev points gives them to nine digits in
    float64, and no third derivative has to be compiled.
    """
    count, radius = (12, 0.05) if epsilon() < 1e-10 else (6, 0.15)
    places = radius * np.polynomial.chebyshev.chebpts1(count)
    states = (space.expand(real(e * (first + e * second))) for e in places)
    rates = np.array([space.restrict(steady_rate(y, system)) for y in states], float)
    terms = np.polynomial.polynomial.polyfit(places, rates, count - 1)
    return terms[2], terms[3]


def _slaved(given: _Slaving, right: Values) -> Values:
    """The unknowns at which `_slaved_residual` is `right`."""
    system, space = given.system, given.space
    if space.size > eigenmode.DENSE:
        return np.asarray(linear.solver(SLAVED, real(0 * right), given)(real(right)))
    matrix = np.asarray(eigenmode.matrix_in(system, space))
    shifted = given.rate / system.rate_scale * np.eye(space.size) - matrix
    return np.linalg.solve(np.block([[shifted, given.mode[:, None]], [given.gauge, 0]]), right)


def derive(system: System, mode: Mode, direction: str) -> AmplitudeEquation:
    """The equation of one of the pair's modes."""
    system = following(system.levelled(), mode.harmonic)
    space, fundamental = _space(system), np.asarray(_in_amplitude(system))
    v = np.asarray(space.restrict(mode.shape)) * (1 if direction == "apart" else -1)
    return expand(
        system, space, v, float(mode.growth_rate), fundamental, float(system.length_scale)
    )


def expand(
    system: System, space: Any, v: Values, sigma: float, fundamental: np.ndarray, size: float
) -> AmplitudeEquation:
    """Expands a mode's invariant manifold as y = a v + a² h2 + a³ h3, for a real eigenvalue σ.

    The slaved parts h, which hold the mean and the harmonics, add nothing to A at first order.
    `fundamental` maps the space to the vector whose length is A, and `size` is the scale of A.
    """
    unit, gauge = float(system.rate_scale), (fundamental @ v) @ fundamental

    def slaved(order: int, forcing: np.ndarray) -> tuple[np.ndarray, float]:
        """h and the coefficient c in (order × σ − J) h + c v = forcing."""
        given = _Slaving(system, space, *map(real, (v, gauge, order * sigma)))
        solution = _slaved(given, np.r_[forcing / unit, 0])
        return solution[:-1], float(solution[-1]) * unit

    forcing = _taylor(system, space, size * v, 0 * v)[0] / size**2
    h2, q = slaved(2, forcing)
    _, third = slaved(3, _taylor(system, space, size * v, size**2 * h2)[1] / size**3 - 2 * q * h2)
    # A = a + a³ |P h2|²/2, because h2 also turns the plane of the bend.
    cubic = -(third + sigma * float(((fundamental @ h2) ** 2).sum()))
    at_onset = slaved(1, forcing)[1]
    return AmplitudeEquation(sigma, at_onset, cubic, q - at_onset)


def fitted(amplitudes: Series, rates: Series) -> AmplitudeEquation:
    """The same coefficients from a run: a polynomial through (dA/dt)/A while that is near σ."""
    amplitudes, rates = amplitudes[amplitudes > 0], rates[amplitudes > 0]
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
