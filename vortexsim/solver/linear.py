"""Linear solves with the Jacobian of an equation, and the derivatives of its roots.

Only products with the Jacobian are needed. The smoothed sums are a compact operator, so once the
stiff local terms precondition GMRES, its iterations hardly grow with the mesh.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse.linalg as sparse
from jaxtyping import Array, Float

from vortexsim.physics.body import Scalar
from vortexsim.physics.dynamics import motion, rate, resolvent
from vortexsim.physics.system import State, System
from vortexsim.precision import at_least, is_traced

Vector = Float[Array, " n"]
Matrix = Float[Array, "n n"]
Linear = Callable[[Vector], Vector]

# Up to this many unknowns a dense matrix is quicker than GMRES.
DENSE = 600
COLUMNS_AT_ONCE = 64
RESTART, RESTARTS = 120, 6


class Equations(NamedTuple):
    """residual(x, parameters) = 0, with a rough inverse of its Jacobian less a shift."""

    residual: Callable[[Vector, Any], Vector]
    preconditioner: Callable[[Vector, Any, Scalar], Linear]


def steady_rate(y: State, system: System) -> State:
    return rate(system, jnp.zeros((), y.dtype), y)


def steady_preconditioner(y: State, system: System, shift: Scalar) -> Linear:
    """(S − s)⁻¹ for the stiff part S, with s somewhat more than shift + relaxation."""
    step = 1 / (jnp.maximum(shift + system.terms.relaxation, 0) + 1.5 * system.rate_scale)
    solve = resolvent(system, y, motion(system, jnp.zeros((), y.dtype), y).slides, step, long=True)
    return lambda vector: -step * solve(vector)


STEADY = Equations(steady_rate, steady_preconditioner)


def directional(function: Linear, at: Vector) -> Linear:
    """v ↦ J v, for the function's Jacobian at a point."""
    return lambda direction: jax.jvp(function, (at,), (direction,))[1]


def matrix_of(linear: Callable[[Vector], Array], size: int) -> Array:
    """The matrix of a linear map, a few columns at a time. Its last axis is the columns'."""
    blocks = -(-size // COLUMNS_AT_ONCE)
    indices = jnp.arange(blocks * -(-size // blocks)).reshape(blocks, -1)
    columns = jax.lax.map(jax.vmap(lambda k: linear(jax.nn.one_hot(k, size))), indices)
    return jnp.moveaxis(columns.reshape(indices.size, *columns.shape[2:])[:size], 0, -1)


@functools.partial(jax.jit, static_argnames="equations")
def jacobian(equations: Equations, x: Vector, parameters: Any) -> Matrix:
    return matrix_of(directional(lambda x: equations.residual(x, parameters), x), len(x))


@jax.jit
def _dense(matrix: Matrix, right: Vector, shift: Scalar, guard: Scalar) -> Vector:
    """The factors are those of the matrix less a small `guard` too, in case it is singular.

    Two rounds of refinement remove the guard from the answer.
    """
    unit = jnp.eye(len(matrix), dtype=matrix.dtype)
    factors = jax.scipy.linalg.lu_factor(matrix - (shift + guard) * unit)

    def refine(_: Array, x: Vector) -> Vector:
        return jax.scipy.linalg.lu_solve(factors, right - guard * x)

    return jax.lax.fori_loop(0, 3, refine, jnp.zeros_like(right))


class Preconditioned(NamedTuple):
    """J − shift and a rough inverse P of it. Both maps are pytrees that hold what they reuse."""

    push: Linear
    precondition: Linear
    shift: Scalar


@functools.partial(jax.jit, static_argnames=("equations", "transpose"))
def linearised(
    equations: Equations, x: Vector, parameters: Any, shift: Scalar, transpose: bool
) -> Preconditioned:
    maps = (
        (lambda x: equations.residual(x, parameters)),
        equations.preconditioner(x, parameters, shift),
    )
    push, precondition = ((jax.vjp if transpose else jax.linearize)(one, x)[1] for one in maps)
    return Preconditioned(push, precondition, shift)


@jax.jit
def product(operator: Preconditioned, vector: Vector) -> tuple[Vector, Vector]:
    """(J − shift) P v, and P v."""
    # A transposed map gives its result in a tuple.
    (rough,) = jax.tree.leaves(operator.precondition(vector))
    (pushed,) = jax.tree.leaves(operator.push(rough))
    return pushed - operator.shift * rough, rough


def _gmres(operator: Preconditioned, right: Vector, tolerance: float) -> Vector:
    """x with (J − shift) x = right, by GMRES preconditioned on the right. NaN if it fails.

    Plain arrays go to SciPy's GMRES, which needs one small compiled product. JAX's is for tracers.
    """
    size = jnp.abs(right).max()
    unit = right / jnp.where(size > 0, size, 1)
    if is_traced((operator, unit)):
        found = jax.scipy.sparse.linalg.gmres(
            lambda vector: product(operator, vector)[0],
            unit,
            tol=tolerance,
            restart=RESTART,
            maxiter=RESTARTS,
            solve_method="incremental",
        )[0]
    elif np.isfinite(product(operator, unit)[0]).all():
        matrix = sparse.LinearOperator(
            (len(unit),) * 2, lambda v: np.array(product(operator, v)[0]), dtype=unit.dtype
        )
        found = sparse.gmres(
            matrix, np.array(unit), rtol=tolerance, restart=RESTART, maxiter=RESTARTS
        )[0]
    else:
        return jnp.nan * unit
    reached, x = product(operator, found)
    missed = jnp.linalg.norm(reached - unit) > tolerance**0.5 * jnp.linalg.norm(unit)
    return x * jnp.where(missed, jnp.nan, size)


def solver(
    equations: Equations,
    x: Vector,
    parameters: Any,
    *,
    guard: Scalar | float = 0.0,
    shift: Scalar | float = 0.0,
    tolerance: float = 1e-10,
    transpose: bool = False,
) -> Linear:
    """v ↦ (J − shift)⁻¹ v or its transpose, for the Jacobian J at x.

    A periodic pattern can slide along z, which makes J singular. GMRES does not mind, and the
    dense solve needs a `guard`: a shift too small to matter.
    """
    shift, guard = (jnp.asarray(a, x.dtype) for a in (shift, guard))
    if len(x) <= DENSE:
        matrix = jacobian(equations, x, parameters)
        return lambda right: _dense(matrix.T if transpose else matrix, right, shift, guard)
    operator = linearised(equations, x, parameters, shift, transpose)
    return lambda right: _gmres(operator, right, at_least(tolerance, 300))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def implicit(equations: Equations, root: Vector, guard: Scalar, parameters: Any) -> Vector:
    """`root`, with the derivative dx = −J⁻¹ (∂residual/∂parameters) dparameters.

    Nothing is solved until a derivative is taken, and a whole gradient takes one solve.
    """
    return root


@implicit.defjvp
def _implicit_jvp(equations: Equations, primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> Any:
    _, guard, parameters = primals
    root = implicit(equations, *primals)
    push = jax.jvp(lambda p: equations.residual(root, p), (parameters,), (tangents[2],))[1]
    at, guard = jax.lax.stop_gradient(((root, parameters), guard))
    change = jax.lax.custom_linear_solve(
        directional(lambda x: equations.residual(x, parameters), root),
        -push,
        solve=lambda _, right: solver(equations, *at, guard=guard)(right),
        transpose_solve=lambda _, right: solver(equations, *at, guard=guard, transpose=True)(right),
    )
    return root, change
