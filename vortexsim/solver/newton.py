"""Steady states by Newton's method, and their stability."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from vortexsim.physics.system import Scalar, State, System
from vortexsim.precision import at_least
from vortexsim.solver.linear import Matrix, implicit, jacobian, solver, steady_rate

ITERATIONS = 12


class Steady(NamedTuple):
    y: State  # differentiable, by the implicit function theorem
    converged: Bool[Array, ""]
    matrix: Matrix


def neutral(system: System) -> Scalar:
    """Growth rates smaller than this count as zero."""
    return at_least(1e-6, 1000) * system.rate_scale


@jax.jit
def newton(system: System, guess: State, wanted: Bool[Array, ""] | bool = True) -> Steady:
    frozen, guess = jax.lax.stop_gradient((system, guess))
    tolerance, shift = at_least(1e-10, 100) * frozen.length_scale, neutral(frozen)

    def improve(carry: tuple[State, Matrix, Scalar, Array]) -> tuple[State, Matrix, Scalar, Array]:
        y, _, _, count = carry
        matrix, residual = jacobian(frozen, y), steady_rate(y, frozen)
        change = solver(matrix, shift)(residual)
        # Along a neutral direction the change is rounding over the shift, so measure its effect.
        size = jnp.minimum(jnp.abs(change).max(), jnp.abs(residual).max() / frozen.rate_scale)
        return y - change, matrix, size, count + 1

    def going(carry: tuple[State, Matrix, Scalar, Array]) -> Bool[Array, ""]:
        return (carry[2] > tolerance) & (carry[3] < ITERATIONS) & wanted

    start = (guess, jnp.zeros((len(guess),) * 2), jnp.full((), jnp.inf, guess.dtype), jnp.array(0))
    y, matrix, size, _ = jax.lax.while_loop(going, improve, start)
    return Steady(implicit(steady_rate, y, matrix, shift, system), size <= tolerance, matrix)


@jax.jit
def steady_growth_rate(system: System, matrix: Matrix) -> Scalar:
    """The largest real part of the eigenvalues, leaving out a periodic pattern's free sliding."""
    rates = jnp.linalg.eigvals(jnp.nan_to_num(jax.lax.stop_gradient(matrix)))
    if system.pair_ends == "periodic":
        slides = (jnp.arange(len(rates)) == jnp.abs(rates).argmin()) & (
            jnp.abs(rates) < 100 * neutral(system)
        )
        return jnp.where(slides, -jnp.inf, rates.real).max()
    return rates.real.max()
