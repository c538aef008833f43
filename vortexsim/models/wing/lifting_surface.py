"""A wing as a lifting surface.

Its own horseshoes, with a flat wake and all images, are a matrix that is formed when the case is
built. The induced drag is that of the Trefftz plane.
"""

from collections.abc import Callable
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from vortexsim.airfoil import waves
from vortexsim.core.errors import refuse
from vortexsim.core.precision import Scalar
from vortexsim.geometry.shapes import unit
from vortexsim.lifting.lattice import Along, Vectors
from vortexsim.lifting.surface import Flow, LiftingSurface
from vortexsim.models.wing.ground import Ground, highest_ground
from vortexsim.models.wing.wing_body import Forces, WingBody
from vortexsim.physics.body import Block, Nodes, Place, Points, Sources, Stiffness, Terms


def _induced(influence: Float[Array, "n n 3"], circulation: Along) -> Vectors:
    return (influence * circulation[None, :, None]).sum(1)


class WingSurface(WingBody, LiftingSurface):
    """Its wake's first row has the entries 2 (Γ − Γ0)/U."""

    trefftz: Float[Array, "n n 3"]  # as in `images.Influences`
    from_the_ground: Ground | None
    ground: Scalar | None
    starting_angle: Along  # the ᾱ of Γ0

    knows_its_image: ClassVar[bool] = True
    # It may be bent at its root, and a symmetric loading must stay so.
    is_mirrored: ClassVar[bool] = True
    mend_for_the_flow: ClassVar[str] = "weaken or move away the vortices and fields near it"

    def counted_twice(self, place: Place, felt: Callable[[Points, Sources], Points]) -> Nodes:
        """Its matrices also hold the image in the ground."""

        def with_the_image(points: Points, sources: Sources) -> Points:
            images = [] if self.ground is None else [sources.in_the_ground(self.ground)]
            return felt(points, Sources.joined([sources, *images]))

        return super().counted_twice(place, with_the_image)

    # Its loads.

    def at_the_bound_vortex(self, flow: Flow) -> Vectors:
        """The whole velocity there."""
        circulation = flow.inflow.circulation
        velocity = flow.bound + _induced(self.trefftz, circulation)
        ground = self.from_the_ground
        return velocity if ground is None else velocity + ground.velocity(circulation)

    def wind_axes(self) -> tuple[Float[Array, "1 3"], Float[Array, "1 3"]]:
        """The directions of drag and of lift."""
        along = unit(self.stream)
        return along[None], unit(jnp.cross(jnp.array([0.0, 0.0, 1.0]), along))[None]

    def section_lift(self, block: Block, stiffness: Stiffness) -> Along:
        return 2 * Flow.of(stiffness).inflow.circulation / (self.speed * self.chord)

    def incidence(self, stiffness: Stiffness) -> tuple[Along, Along]:
        flow = Flow.of(stiffness)
        return flow.inflow.angle, -(self.at_the_bound_vortex(flow) * self.wind_axes()[1]).sum(1)

    def on_the_pieces(self, lagged: Along, flow: Flow) -> tuple[Vectors, Vectors, Along]:
        """Kutta and Joukowski's force Γ l × v on each piece l, its profile's drag, and its moment.

        The wake's own velocity acts on the pieces as the Trefftz plane sees them.
        """
        circulation, pieces = flow.inflow.circulation, self.strips.pieces
        along = self.wind_axes()[0]
        seen = pieces - along * (pieces * along).sum(1, keepdims=True)
        own = _induced(self.trefftz, circulation)
        bound = circulation[:, None] * (jnp.cross(pieces, flow.bound) + jnp.cross(seen, own))
        pitching = self.lattice.profile_moment(lagged, flow.inflow) * pieces[:, 2]
        if self.from_the_ground is not None:
            force, moment = self.from_the_ground.loads(self.strips, circulation, flow.bound + own)
            bound, pitching = bound + force, pitching - moment[:, 2]
        profile = self.lattice.profile_drag(lagged, flow.inflow, self.at_the_bound_vortex(flow))
        return bound, profile, pitching

    def section_force(self, block: Block, stiffness: Stiffness) -> Vectors:
        bound, profile, _ = self.on_the_pieces(self.lagged_angle(block), Flow.of(stiffness))
        return (bound + profile) / self.strips.pieces[:, 2:]

    def forces(self, block: Block, stiffness: Stiffness) -> Forces:
        return self.totals(*self.on_the_pieces(self.lagged_angle(block), Flow.of(stiffness)))

    def totals(self, bound: Vectors, profile: Vectors, pitching: Along) -> Forces:
        """Of what `on_the_pieces` gives."""
        along, up = self.wind_axes()
        areas = (self.widths * self.chord / self.mean_chord)[:, None]
        arms = self.strips.bound - (areas * self.strips.bound).sum(0, keepdims=True)
        pitching -= jnp.cross(arms, bound + profile)[:, 2]
        axes = jnp.vstack([along, up, jnp.cross(along, up)])
        in_the_wind = ((one[:, None] * axes[None]).sum(-1) for one in (arms, bound + profile))
        totals = (
            ((bound + profile) * up).sum(),
            (bound * along).sum(),
            (profile * along).sum(),
            pitching.sum() / self.aerodynamic_chord,
            self.rolling_and_yawing(*in_the_wind),
        )
        scale = self.speed**2 / 2 * self.span * self.mean_chord
        return Forces(*(total / scale for total in totals))

    # Its waves of lift.

    def with_lift(self, change: Along) -> Block:
        """Between tips a run starts in attached flow, where ᾱ moves no lift, and Cl is 2πᾱ.

        Elsewhere N δΓ = U (1 − a/2π) δᾱ, to first order in the angle, gives the ᾱ of a wave of Γ.
        """
        angle = change / (2 * np.pi)
        if not self.has_tips:
            inverse = self.lattice.response[: self.n]
            normal = jnp.linalg.solve(inverse, change * self.chord / 2)
            excess = 1 - self.airfoils.slope(self.first_angle) / (2 * np.pi)
            angle = normal / jnp.maximum(excess, 0.5)
        # A polar may begin just at its angle of zero lift.
        low, high = self.airfoils.limits() - self.starting_angle[None]
        angle = jnp.clip(angle, jnp.minimum(low, 0), jnp.maximum(high, 0))
        return self.at_angles(self.starting_angle + angle)

    def neutral_slopes(self, wavenumbers: Float[Array, " waves"]) -> Float[Array, "n waves"]:
        """A wave along z is longer along a swept line."""
        stretched = self.lattice.lengths / (self.widths * self.span)
        half_chords = (self.lattice.chord / stretched)[:, None] * wavenumbers[None] / 2
        return waves.neutral_slope(self.lattice.stall_length[:, None], half_chords, jnp)

    def fastest_harmonic(self) -> Int[Array, ""]:
        """By the linear theory, at the slope of the start or at onset, whichever is steeper."""
        k = self.panels.turns / self.span
        neutral = self.neutral_slopes(k)[self.n // 2]
        slope = jnp.minimum(self.airfoils.slope(self.first_angle).mean(), neutral.max())
        damping = 1 + ((self.lattice.stall_length * self.lattice.chord)[self.n // 2] * k) ** 2
        return (damping * (neutral - slope) / (2 * np.pi - neutral)).argmax()

    def own_jacobian(self, block: Block, stiffness: Stiffness) -> Float[Array, "n n"]:
        def rate(angle: Along) -> Along:
            return self.angle_rate(angle, self.lattice.inflow(angle, Flow.of(stiffness).control))

        return jax.jacfwd(rate)(self.lagged_angle(block))

    # Its mesh.

    def check_its_place(self) -> None:
        """The stream must run along x, and the wing must stand clear of the ground."""
        refuse(self.stream[0] <= 0, "model.free_stream", "reverses the stream; change it")
        if self.ground is not None:
            highest = highest_ground(self.strips)
            too_near = f"must lie below {highest:.3g}, clear of the wing; lower it"
            refuse(highest < self.ground, "model.ground", too_near)

    def may_respace(self, terms: Terms) -> bool:
        """A's harmonics need even sections, and a free wake its edges all across the span."""
        return self.has_tips and not self.wake.is_free
