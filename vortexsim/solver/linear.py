"""Jacobians of the right-hand side, and derivatives of what solves an equation."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from vortexsim.physics.dynamics import rate
from vortexsim.physics.system import Scalar, State, System

Vector = Float[Array, " n"]
Matrix = Float[Array, "n n"]
Residual = Callable[[Vector, Any], Vector]

COLUMNS_AT_ONCE = 64


def steady_rate(y: State, system: System) -> State:
    return rate(system, jnp.zeros((), y.dtype), y)


def directional(function: Callable[[Vector], Vector], at: Vector) -> Callable[[Vector], Vector]:
    return lambda direction: jax.jvp(function, (at,), (direction,))[1]


def matrix_of(linear: Callable[[Vector], Vector], size: int) -> Matrix:
    """The matrix of a linear map, a few columns at a time."""
    blocks = -(-size // COLUMNS_AT_ONCE)
    indices = jnp.arange(blocks * -(-size // blocks)).reshape(blocks, -1)
    columns = jax.lax.map(jax.vmap(lambda k: linear(jax.nn.one_hot(k, size))), indices)
    return columns.reshape(indices.size, -1)[:size].T


@jax.jit
def jacobian(system: System, y: State) -> Matrix:
    return matrix_of(directional(lambda y: steady_rate(y, system), y), len(y))


def solver(matrix: Matrix, shift: Scalar | float) -> Callable[..., Vector]:
    """Solves with the matrix or its transpose.

    A periodic pattern can slide along z, which makes its Jacobian singular. The factors are those
    of the matrix less a small `shift`, and two rounds of refinement remove that from the answer.
    """
    factors = jax.scipy.linalg.lu_factor(matrix - shift * jnp.eye(len(matrix), dtype=matrix.dtype))

    def solve(right: Vector, transpose: bool = False) -> Vector:
        def refine(_: Array, x: Vector) -> Vector:
            return jax.scipy.linalg.lu_solve(factors, right - shift * x, trans=int(transpose))

        return jax.lax.fori_loop(0, 3, refine, jnp.zeros_like(right))

    return solve


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def implicit(
    residual: Residual, root: Vector, matrix: Matrix, shift: Scalar, parameters: Any
) -> Vector:
    """`root`, with the derivatives that residual(root, parameters) = 0 implies.

    `matrix` is the residual's Jacobian at the root. Nothing is solved until a derivative is taken.
    """
    return root


@implicit.defjvp
def _implicit_jvp(residual: Residual, primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> Any:
    _, matrix, shift, parameters = primals
    root, solve = implicit(residual, *primals), solver(*jax.lax.stop_gradient((matrix, shift)))
    push = jax.jvp(lambda p: residual(root, p), (parameters,), (tangents[3],))[1]
    change = jax.lax.custom_linear_solve(
        directional(lambda x: residual(x, parameters), root),
        -push,
        solve=lambda _, right: solve(right),
        transpose_solve=lambda _, right: solve(right, True),
    )
    return root, change
