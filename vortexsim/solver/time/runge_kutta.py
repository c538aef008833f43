"""One Runge–Kutta step, explicit or linearly implicit.

Self-induction, convection and sliding make short waves very fast. The additive method of Kennedy
and Carpenter takes their Jacobian, frozen over the step, as its implicit part and all the rest as
its explicit part. Its order holds for any such split, and its stages need only linear solves.

That method is of fourth order, the one in [PETSc] in docs/bibliography.md. A fully implicit one
would need Newton's method on the dense sums at each stage. A system with no stiff part gets the
explicit fifth-order method of Tsitouras, as in [diffrax], or Merson's if its steps are bounded by
the stability of its shortest waves.

A state is a flat vector of lengths, and its slope is a vector of speeds.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from vortexsim.core.precision import Scalar, is_traced
from vortexsim.numerics import tableaus
from vortexsim.physics.dynamics import Motion, resolvent
from vortexsim.physics.system import State, System
from vortexsim_kernels import hardware

Rate = Callable[[Scalar, State], Motion]


def is_stiff(system: System) -> bool:
    return any(body.is_stiff(system.terms) for body in system.bodies)


def _has_fast_waves(system: System) -> bool:
    return any(body.has_fast_waves for body in system.bodies)


def _tableau(system: System) -> tableaus.Tableau:
    if is_stiff(system):
        return tableaus.additive()
    return tableaus.for_fast_waves() if _has_fast_waves(system) else tableaus.explicit()


def order(system: System) -> int:
    """The order of the method that steps this system."""
    return 4 if is_stiff(system) or _has_fast_waves(system) else 5


def _solved(solve: Callable[[State], State], known: State, previous: State, last: Any) -> State:
    """A stage's solve. The last stage's correction is explicit, and would feed the fastest waves.

    With S the solve, (I − S)³ picks those out of it, and changes slow ones by O(h⁶) only.
    """

    def damped() -> State:
        return known - jax.lax.fori_loop(0, 3, lambda _, fast: fast - solve(fast), known - previous)

    if not is_traced(last):
        return damped() if last else solve(known)
    return jax.lax.cond(last, damped, lambda: solve(known))


def _driven_step(
    system: System, rate: Rate, t: Scalar, y: State, now: Motion, h: Scalar, about: State
) -> tuple[State, Motion, State]:
    """The same tableaus, where a stiff entry follows a target that moves.

    `step` takes that target explicitly, and so would need steps as short as the stiff time. Here
    the explicit tableau only predicts each stage, as P_i, and one Newton step corrects it:

        k_i = f(P_i) + S (Y_i − P_i),    Y_i = y + h Σ_j â_ij k_j.

    The last stage is the new state, and its k starts the next step. The true f there would carry
    the stiff rate times the step's error.
    """
    table = tableaus.additive()
    count, diagonal = len(table.error) - 1, h * float(table.implicit[1, 1])
    solve = resolvent(system, about, now.stiffness, diagonal)

    def stage(carry: tuple[Array, State, Motion], row: Any) -> Any:
        slopes, (i, weights) = carry[0], row
        predicted, known = h * (weights[..., None] * slopes[None]).sum(1)
        motion = rate(t + h * weights[0].sum(), y + predicted)
        change = predicted + solve(known + diagonal * motion.slope - predicted)
        slope = (change - known) / diagonal
        return (slopes.at[i].set(slope), change, motion._replace(slope=slope)), None

    both = np.stack([table.explicit, np.tril(table.implicit, -1)], axis=1)[1:count, :, :count]
    start = jnp.zeros((count, len(y)), y.dtype).at[0].set(now.slope), 0 * y, now
    (slopes, change, last), _ = jax.lax.scan(stage, start, (np.arange(1, count), both))
    return y + change, last, solve(h * (table.error[:count, None] * slopes).sum(0))


def step(
    system: System, rate: Rate, t: Scalar, y: State, now: Motion, h: Scalar, about: State
) -> tuple[State, Motion, State]:
    """The new state, its motion and the local error. The stiff part S is taken at `about`.

    With the explicit and implicit tableaus a and â, stage i solves

        Y_i = y + h Σ_j a_ij f(Y_j) + h Σ_j (â_ij − a_ij) S (Y_j − y).
    """
    if any(body.is_driven for body in system.bodies):
        return _driven_step(system, rate, t, y, now, h, about)
    implicit, table = is_stiff(system), _tableau(system)
    diagonal, count = float(table.implicit[1, 1]), len(table.error)
    solve = (
        resolvent(system, about, now.stiffness, h * diagonal) if implicit else lambda vector: vector
    )
    corrections = np.tril(table.implicit, -1) - table.explicit

    def combine(weights: Array, rows: Array) -> State:
        return (weights[:, None] * rows).sum(0)

    def stage(carry: tuple[Array, Array, State, Motion], row: Any, last: Any = None) -> Any:
        slopes, stiff, previous, _ = carry
        i, weights, correction = row
        change = h * combine(weights, slopes)
        if implicit:
            # `stiff` holds h J (Y − y) for each stage Y, which the solve yields for free.
            known = change + combine(correction, stiff)
            change = _solved(solve, known, previous, i == count - 1 if last is None else last)
            stiff = stiff.at[i].set((change - known) / diagonal)
        motion = rate(t + h * weights.sum(), y + change)
        return (slopes.at[i].set(motion.slope), stiff, change, motion), None

    empty = jnp.zeros((count, len(y)), y.dtype)
    start: Any = (empty.at[0].set(now.slope), empty if implicit else empty[:, :0], empty[0], now)
    rows = (np.arange(1, count), table.explicit[1:], corrections[1:])
    if not hardware.takes_gpu_paths():
        (slopes, _, change, last), _ = jax.lax.scan(stage, start, rows)
    else:
        # A branch would make the card wait for the host, so there the last stage stands apart.
        early = jax.lax.scan(functools.partial(stage, last=False), start, [a[:-1] for a in rows])[0]
        (slopes, _, change, last), _ = stage(early, [a[-1] for a in rows], last=True)
    return y + change, last, solve(h * combine(jnp.asarray(table.error), slopes))
