"""One Runge–Kutta step, explicit or linearly implicit, on diffrax's tableaus.

Self-induction, convection and sliding make short waves very fast. The additive method of Kennedy
and Carpenter takes their Jacobian, frozen over the step, as its implicit part and all the rest as
its explicit part. Its order holds for any such split, and its stages need only linear solves.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from vortexsim.caching import cached_arrays
from vortexsim.physics.body import Scalar
from vortexsim.physics.dynamics import Motion, resolvent
from vortexsim.physics.system import State, System

Rate = Callable[[Scalar, State], Motion]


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


def is_stiff(system: System) -> bool:
    return any(body.is_stiff(system.terms) for body in system.bodies)


def order(system: System) -> int:
    """The order of the method that steps this system."""
    return 4 if is_stiff(system) else 5


def step(
    system: System, rate: Rate, t: Scalar, y: State, now: Motion, h: Scalar, about: State
) -> tuple[State, Motion, State]:
    """The new state, its motion and the local error. The stiff part S is taken at `about`.

    With the explicit and implicit tableaus a and â, stage i solves

        Y_i = y + h Σ_j a_ij f(Y_j) + h Σ_j (â_ij − a_ij) S (Y_j − y).
    """
    implicit = is_stiff(system)
    table = _tableau(implicit)
    diagonal, count = float(table.implicit[1, 1]), len(table.error)
    solve = (
        resolvent(system, about, now.slides, h * diagonal) if implicit else lambda vector: vector
    )
    corrections = np.tril(table.implicit, -1) - table.explicit

    def combine(weights: Array, rows: Array) -> State:
        return (weights[:, None] * rows).sum(0)

    def damped(final: State, previous: State) -> State:
        """The method's last correction is explicit, and would feed the fastest waves.

        With S the solve, (I − S)³ picks those out, and changes slow ones by O(h⁶) only.
        """
        return final - jax.lax.fori_loop(0, 3, lambda _, fast: fast - solve(fast), final - previous)

    def stage(carry: tuple[Array, Array, State, Motion], row: Any) -> tuple[Any, None]:
        slopes, stiff, previous, _ = carry
        i, weights, correction = row
        change = h * combine(weights, slopes)
        if implicit:
            # `stiff` holds h J (Y − y) for each stage Y, which the solve yields for free.
            known = change + combine(correction, stiff)
            change = jax.lax.cond(
                i < count - 1, lambda: solve(known), lambda: damped(known, previous)
            )
            stiff = stiff.at[i].set((change - known) / diagonal)
        last = rate(t + h * weights.sum(), y + change)
        return (slopes.at[i].set(last.slope), stiff, change, last), None

    empty = jnp.zeros((count, len(y)), y.dtype)
    start: Any = (empty.at[0].set(now.slope), empty if implicit else empty[:, :0], empty[0], now)
    rows = (np.arange(1, count), table.explicit[1:], corrections[1:])
    (slopes, _, change, last), _ = jax.lax.scan(stage, start, rows)
    return y + change, last, solve(h * combine(jnp.asarray(table.error), slopes))
