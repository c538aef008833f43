"""One Runge–Kutta step, explicit or linearly implicit.

Self-induction, convection and sliding make short waves very fast. The additive method of Kennedy
and Carpenter takes their Jacobian, frozen over the step, as its implicit part and all the rest as
its explicit part. Its order holds for any such split, and its stages need only linear solves.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from vortexsim.physics.body import Scalar
from vortexsim.physics.dynamics import Motion, resolvent
from vortexsim.physics.system import State, System
from vortexsim.solver import tableaus

Rate = Callable[[Scalar, State], Motion]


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
    table = tableaus.additive() if implicit else tableaus.explicit()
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
