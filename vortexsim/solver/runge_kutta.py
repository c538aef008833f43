"""One Runge–Kutta step, explicit or linearly implicit, on diffrax's tableaus.

Self-induction makes short waves turn very fast. The additive method of Kennedy and Carpenter takes
the Jacobian of that term, frozen over the step, as its implicit part and all the rest as its
explicit part. Its order holds for any such split, and its stages need only linear solves.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from vortexsim.caching import cached_arrays
from vortexsim.physics.dynamics import convection_matrix, stiff_jacobian
from vortexsim.physics.self_induction import sums_itself
from vortexsim.physics.system import Scalar, State, System

# A filament with more nodes than this is cheaper to step explicitly than to invert.
IMPLICIT_NODES = 1100
Rate = Callable[[Scalar, State], State]


class Tableau(NamedTuple):
    """The last stage is the new state, so its slope serves the next step."""

    explicit: Float[np.ndarray, "stages stages"]
    implicit: Float[np.ndarray, "stages stages"]
    error: Float[np.ndarray, " stages"]


def _square(tableau: Any, stages: int) -> Float[np.ndarray, "stages stages"]:
    matrix = np.zeros((stages, stages))
    for i, row in enumerate(tableau.a_lower, 1):
        matrix[i, :i] = row
    matrix[-1, : len(tableau.b_sol)] = tableau.b_sol
    return matrix


@cached_arrays
def _tableau(implicit: bool) -> Tableau:
    import diffrax

    if not implicit:
        only = diffrax.Tsit5.tableau
        matrix = _square(only, len(only.b_sol))
        return Tableau(matrix, matrix, only.b_error)
    first, second = diffrax.KenCarp4.tableau.tableaus
    stages = len(first.b_sol) + 1
    diagonal = np.diag(np.r_[second.a_diagonal, 0])
    return Tableau(
        _square(first, stages), _square(second, stages) + diagonal, np.r_[first.b_error, 0]
    )


def stiff_groups(system: System) -> list[int]:
    """Closed and periodic filaments under `biot-savart` are left out: their filter bounds rates."""
    return [
        k
        for k, group in enumerate(system.groups)
        if not sums_itself(system, group) and group.basis.n <= IMPLICIT_NODES
    ]


def order(system: System) -> int:
    """The order of the method that steps this system."""
    return 4 if stiff_groups(system) else 5


def _resolvent(system: System, about: State, step: Scalar) -> Callable[[State], State]:
    """v ↦ (I − step × stiff Jacobian)⁻¹ v, one filament at a time, then the sheet's convection."""
    system, about, step = jax.lax.stop_gradient((system, about, step))
    inverses = {}
    for k in stiff_groups(system):
        blocks = stiff_jacobian(system, k, about)
        inverses[k] = jnp.linalg.inv(jnp.eye(blocks.shape[-1])[None] - step * blocks)
    if system.terms.convection is not None:
        feed = step * convection_matrix(system)
        downstream = jnp.linalg.inv(jnp.eye(len(feed) - 1) + feed[1:, 1:])

    def solve(vector: State) -> State:
        parts = system.split(vector)
        for k, inverse in inverses.items():
            parts[k] = (inverse * parts[k].reshape(len(inverse), 1, -1)).sum(-1)
        if system.terms.convection is not None and inverses:
            edge = jnp.outer(feed[1:, 0], parts[0][0])
            parts[1] = jnp.matmul(
                downstream, parts[1].reshape(edge.shape) - edge, precision="highest"
            )
        return jnp.concatenate([part.ravel() for part in parts])

    return solve


def step(
    system: System, rate: Rate, t: Scalar, y: State, slope: State, h: Scalar, about: State
) -> tuple[State, State, State]:
    """The new state, its slope and the local error. The stiff Jacobian is taken at `about`."""
    implicit = bool(stiff_groups(system))
    table = _tableau(implicit)
    diagonal, count = float(table.implicit[1, 1]), len(table.error)
    solve = _resolvent(system, about, h * diagonal) if implicit else lambda vector: vector
    corrections = np.tril(table.implicit, -1) - table.explicit

    def combine(weights: Array, rows: Array) -> State:
        return (weights[:, None] * rows).sum(0)

    def damped(final: State, previous: State) -> State:
        """The method's last correction is explicit, and would feed the fastest waves.

        With S the solve, (I − S)³ picks those out, and changes slow ones by O(h⁶) only.
        """
        return final - jax.lax.fori_loop(0, 3, lambda _, fast: fast - solve(fast), final - previous)

    def stage(carry: tuple[Array, Array, State], row: Any) -> tuple[Any, None]:
        slopes, stiff, previous = carry
        i, weights, correction = row
        change = h * combine(weights, slopes)
        if implicit:
            # `stiff` holds h J (Y − y) for each stage Y, which the solve yields for free.
            known = change + combine(correction, stiff)
            change = jax.lax.cond(
                i < count - 1, lambda: solve(known), lambda: damped(known, previous)
            )
            stiff = stiff.at[i].set((change - known) / diagonal)
        slopes = slopes.at[i].set(rate(t + h * weights.sum(), y + change))
        return (slopes, stiff, change), None

    empty = jnp.zeros((count, len(y)), y.dtype)
    start: Any = (empty.at[0].set(slope), empty if implicit else empty[:, :0], empty[0])
    rows = (np.arange(1, count), table.explicit[1:], corrections[1:])
    (slopes, _, change), _ = jax.lax.scan(stage, start, rows)
    return y + change, slopes[-1], solve(h * combine(jnp.asarray(table.error), slopes))
