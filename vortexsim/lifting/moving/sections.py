"""Sections in unsteady flow. Plane theory answers for the wake just behind each of them.

α_e and V are those of all the flow, less the plane part of the section's own bound and shed
vortices. With α0 the angle of zero lift, and K and W the responses of `thin_airfoil`,

    Γ      = K[ ½ c V (Cl(ᾱ) + 2π (α_e − ᾱ)) ]
    α_W    = α0 + W[ V (α_e − α0) ] / V
    lift   = ½ V² c [Cl(ᾱ) + 2π (α_W − ᾱ)], and the added mass
    τ ᾱ_t  = α_W − ᾱ + ∂/∂s ((ε c)² ∂ᾱ/∂s).

At rest these are the equations of `lattice`. K has no part that acts at once, so Γ follows from the
state. A narrow section's own trailing vortices then make its lags very stiff.
"""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from vortexsim.core.precision import Scalar
from vortexsim.lifting.lattice import Along, Inflow, Lattice
from vortexsim.lifting.moving.thin_airfoil import KUSSNER, WAGNER, Each, Lags, OnTheChord
from vortexsim.numerics import banded
from vortexsim.physics.body import Stiffness
from vortexsim_kernels import hardware

EachVector = Float[Array, "blades n 3"]
# In an implicit step, stall leaves a section at least this share of its answer to an angle.
LEAST_ANSWER = 0.3


class SectionState(NamedTuple):
    """All are angles. The lags hold Γ/(π c V) and V (α_e − α0)/V, by the c and V of the start."""

    lagged: Each  # ᾱ
    kussner: Lags
    wagner: Lags

    def flat(self) -> Float[Array, "entries blades n"]:
        return jnp.concatenate([self.lagged[None], self.kussner, self.wagner])

    @classmethod
    def of(cls, flat: Float[Array, "entries blades n"]) -> "SectionState":
        return cls(flat[0], *jnp.split(flat[1:], [len(KUSSNER.rates)]))


ENTRIES_A_SECTION = 1 + len(KUSSNER.rates) + len(WAGNER.rates)


class Flow(NamedTuple):
    """What the sections work in. Vectors are in the axes of the first blade at the start."""

    angle: Each  # α_e
    speed: Each  # V
    turn: Each  # of the section, nose up from the lattice's `along`
    chord: Each  # across its piece
    lag: Each  # τ
    bound: EachVector  # the velocity past the quarter chord
    upwash: OnTheChord  # of all but the body's own vortices

    def flat(self) -> Stiffness:
        return jnp.concatenate(
            [jnp.stack(self[:5]), jnp.moveaxis(self.bound, -1, 0), self[6]]
        ).ravel()

    @classmethod
    def of(cls, stiffness: Stiffness, blades: int, n: int) -> "Flow":
        rows = stiffness.reshape(-1, blades, n)
        return cls(*rows[:5], jnp.moveaxis(rows[5:8], 0, -1), rows[8:])  # type: ignore[call-arg]


def _in_one_launch(
    linear: Callable[[Each], Each], shape: tuple[int, ...]
) -> Callable[[Each], Each]:
    """The same map by its matrix. A banded solve is cheaper, but takes a GPU several launches."""
    units = jnp.broadcast_to(jnp.eye(shape[1])[:, None], (shape[1], *shape))
    matrix = jax.vmap(linear, out_axes=-1)(units)
    return lambda values: (matrix * values[:, None]).sum(-1)


class MovingSections(eqx.Module):
    lattice: Lattice  # its `along` and `normal` are the axes from which a section turns
    zero_lift: Along  # α0
    speed: Along  # V at the start

    def circulation(self, state: SectionState) -> Each:
        return np.pi * (self.lattice.chord * self.speed)[None] * KUSSNER.lagging(state.kussner)

    def in_plane(self, velocity: Float[Array, "*each n 3"]) -> Float[Array, "2 *each n"]:
        """Its parts along the lattice's axes."""
        axes = self.lattice.along, self.lattice.normal
        return jnp.stack([(velocity * jnp.broadcast_to(a, velocity.shape)).sum(-1) for a in axes])

    def in_space(self, along: Each, normal: Each) -> EachVector:
        lattice = self.lattice
        return along[..., None] * lattice.along[None] + normal[..., None] * lattice.normal[None]

    def angle_and_speed(
        self, velocity: Float[Array, "2 blades n"], turn: Each
    ) -> tuple[Each, Each]:
        """From its parts along the lattice's axes."""
        along, normal = velocity
        return jnp.arctan2(normal, along) + turn, jnp.sqrt(along**2 + normal**2)

    def _ratios(self, flow: Flow) -> tuple[Each, Each]:
        """c V and V, over their values at the start."""
        faster = flow.speed / self.speed[None]
        return faster * flow.chord / self.lattice.chord[None], faster

    def _ideal(self, lagged: Each, angle: Each) -> Each:
        """Cl(ᾱ)/2π + α − ᾱ."""
        return jax.vmap(self.lattice.lift)(lagged) / (2 * np.pi) + angle - lagged

    def lifting_angle(self, state: SectionState, flow: Flow) -> Each:
        """α_W."""
        at_once = WAGNER.at_once * (flow.angle - self.zero_lift[None])
        return self.zero_lift[None] + at_once + WAGNER.lagging(state.wagner) / self._ratios(flow)[1]

    def lift(self, state: SectionState, flow: Flow) -> Each:
        """Cl, without the added mass."""
        return 2 * np.pi * self._ideal(state.lagged, self.lifting_angle(state, flow))

    def rates(self, state: SectionState, flow: Flow) -> SectionState:
        (carries, faster), lagged = self._ratios(flow), state.lagged
        spreading = jax.vmap(self.lattice.spreading)(lagged)
        to_kussner = (carries * self._ideal(lagged, flow.angle))[None] - state.kussner
        to_wagner = (faster * (flow.angle - self.zero_lift[None]))[None] - state.wagner
        return SectionState(
            (self.lifting_angle(state, flow) - lagged + spreading) / flow.lag,
            KUSSNER.in_time(flow.speed, flow.chord) * to_kussner,
            WAGNER.in_time(flow.speed, flow.chord) * to_wagner,
        )

    def as_if_steady(self, state: SectionState, flow: Flow) -> tuple[Inflow, EachVector]:
        """The Γ and the velocity at the bound vortex that give its force by Kutta and Joukowski.

        Its shed vortices turn that flow by α_e − α_W, so a plunging section has Garrick's thrust.
        """
        heading = flow.angle - flow.turn
        down = flow.speed * (flow.angle - self.lifting_angle(state, flow))
        bound = flow.bound + self.in_space(down * jnp.sin(heading), -down * jnp.cos(heading))
        carried = flow.chord * flow.speed * self.lift(state, flow) / 2
        return Inflow(carried, flow.angle, flow.speed, 0 * carried), bound

    def implicit_step(
        self, state: SectionState, flow: Flow, near: Float[Array, "2 n n"], step: Scalar
    ) -> Callable[[SectionState], SectionState]:
        """v ↦ (I − step S)⁻¹ v, where `near` gives the velocity that Γ induces within such a step.

        Each lag is linear in the change e of α_e, and so is Γ. That leaves one dense system for e.
        """
        (carries, faster), share = self._ratios(flow), step / flow.lag
        k, w = (step * one.in_time(flow.speed, flow.chord) for one in (KUSSNER, WAGNER))
        slow_k, slow_w = 1 / (1 + k), 1 / (1 + w)
        gain_k, gain_w = carries * KUSSNER.lagging(k * slow_k), 1 - WAGNER.lagging(slow_w)
        stall = self.lattice.airfoils.slope(state.lagged) / (2 * np.pi) - 1
        answer = gain_k * jnp.maximum(1 + stall * gain_w * share / (1 + share), LEAST_ANSWER)
        heading = flow.angle - flow.turn
        turning = jnp.stack([-jnp.sin(heading), jnp.cos(heading)]) / flow.speed[None]
        coupling = (turning[..., None] * near[:, None]).sum(0)
        coupling *= np.pi * (self.lattice.chord * self.speed)[None, None]
        inverse = banded.inverses(jnp.eye(len(near[0]))[None] - answer[..., None] * coupling)
        spread = self.lattice.implicit_step(share)
        if hardware.takes_gpu_paths():
            spread = _in_one_launch(spread, share.shape)

        def solve(v: SectionState) -> SectionState:
            known = v.lagged + share * WAGNER.lagging(slow_w * v.wagner) / faster
            shed = KUSSNER.lagging(slow_k * v.kussner) + gain_k * stall * spread(known)
            shed = (inverse * shed[:, None]).sum(-1)
            e = (coupling * shed[:, None]).sum(-1)
            lagged = spread(known + share * gain_w * e)
            # The lags take what the solve has found, or stiff errors would come back in Γ.
            taken = (shed - KUSSNER.lagging(slow_k * v.kussner)) / KUSSNER.lagging(k * slow_k)
            kussner, wagner = v.kussner + k * taken[None], v.wagner + w * (faster * e)[None]
            return SectionState(lagged, slow_k * kussner, slow_w * wagner)

        return solve

    def in_the_loads(self, change: SectionState) -> Scalar:
        """The root mean square of a change as an angle, weighted as it adds to the loads."""
        weights = self.lattice.lengths * self.lattice.chord * self.speed**2
        lags = KUSSNER.lagging(change.kussner), WAGNER.lagging(change.wagner), change.lagged
        squares = (weights / weights.sum())[None] * (lags[0] ** 2 + lags[1] ** 2 + lags[2] ** 2)
        return jnp.sqrt(squares.sum() / len(squares))

    def magnitude(self, change: SectionState) -> Scalar:
        """As an angle. The edge of a cell must be followed even where it adds little to a load."""
        in_stall = self.lattice.magnitude(jnp.abs(change.lagged).max(0))
        return jnp.maximum(self.in_the_loads(change), in_stall)
