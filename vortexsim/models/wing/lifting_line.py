"""A wing as a body: a filtered lifting line, whose flat wake follows its circulation at once.

    w = downwash × Γ,    α_e = α − arctan(w/U),    τ Γ_t = ½ c √(U² + w²) Cl(α_e) − Γ.

The velocity of other bodies and of images adds to U and w.

`downwash` is Prandtl's integral, in which each trailing vortex has a Gaussian core of width ε. That
is the smearing of an actuator line, as in [Forsting] in docs/bibliography.md. Without it, where Cl
falls, shorter waves would always grow faster, and the cells would be as fine as the mesh. The lag τ
makes this an evolution, so that a steady state can be stable or not. It changes no steady state.

Γ, a length² over a time, has one value at each of the n sections. Angles are in radians here.
"""

from collections.abc import Callable
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import erfc
from jaxtyping import Array, Float, Int

from vortexsim.core.precision import Scalar
from vortexsim.geometry.mesh import MeshSize
from vortexsim.lifting import grading
from vortexsim.lifting.airfoils import PAST_THE_POLAR
from vortexsim.lifting.grading import Regrading
from vortexsim.lifting.lattice import Along
from vortexsim.models.wing.wing_body import Forces, WingBody
from vortexsim.numerics import banded
from vortexsim.physics.body import Block, Inspection, Kind, Place, Points, Stiffness, Terms

# A polar is smooth only in its slope, so the shortest waves of Γ fade slowly.
WING_LENIENCE = 200


class Flow(NamedTuple):
    """What each section works in. It is what the stiff part holds fixed over a step."""

    angle: Along  # α_e
    speed: Along  # along x
    downwash: Along


class LiftingLine(WingBody):
    """Its points are the sections, and its own entries are its wake's first row.

    Each is 2 (Γ − Γ0)/U, which is a length. Γ0 is the loading with no cells, if the wing is
    the same all along, and otherwise a first guess.
    """

    width: Along  # ε
    downwash: Float[Array, "n n"]

    points_to_a_section: ClassVar[int] = 1
    section_kinds: ClassVar[tuple[Kind, ...]] = ("shape", "polar", "filter")

    def with_lift(self, change: Along) -> Block:
        return self.with_its_wake(change * self.chord)

    def at_angles(self, angle: Along) -> Block:
        shed = self.speed * self.chord * self.airfoils.lift(angle) / 2
        return self.with_its_wake((shed - self.wake.resting) / self.wake.unit)

    # What is measured on it.

    def lagged_angle(self, block: Block, stiffness: Callable[[], Stiffness]) -> Along:
        return self.flow_of(stiffness()).angle

    def section_lift(self, block: Block, stiffness: Stiffness) -> Along:
        return self.lift(block)

    def incidence(self, stiffness: Stiffness) -> tuple[Along, Along]:
        return self.flow_of(stiffness)[::2]

    def section_force(self, block: Block, stiffness: Stiffness) -> Float[Array, "n 3"]:
        flow, circulation = self.flow_of(stiffness), self.shed(block)
        profile = self.chord * (flow.speed**2 + flow.downwash**2) * self.airfoils.drag(flow.angle)
        parts = circulation * flow.downwash + profile / 2, circulation * flow.speed, 0 * profile
        return jnp.stack(parts, axis=-1)

    def forces(self, block: Block, stiffness: Stiffness) -> Forces:
        """By Kutta and Joukowski: Γ times the speed along x, and Γ times the downwash.

        The profile's drag and moment are those of each strip at its α_e.
        """
        flow, weights = self.flow_of(stiffness), self.widths / (self.speed**2 * self.mean_chord)
        carried = 2 * weights * self.shed(block)
        pressed = weights * self.chord * (flow.speed**2 + flow.downwash**2)
        moment = (pressed * self.chord * self.airfoils.moment(flow.angle)).sum()
        lift, induced = carried * flow.speed, carried * flow.downwash
        profile, arm = (
            pressed * self.airfoils.drag(flow.angle),
            self.places - self.mean(self.places),
        )
        turning = self.rolling_and_yawing(
            jnp.stack([0 * arm, 0 * arm, arm], -1),
            jnp.stack([induced + profile, lift, 0 * arm], -1),
        )
        totals = lift.sum(), induced.sum(), profile.sum(), moment / self.aerodynamic_chord
        return Forces(*totals, turning)

    def neutral_slopes(self, wavenumbers: Float[Array, " waves"]) -> Float[Array, "n waves"]:
        """From σ τ = −1 − a c k erfc(kε/2)/8."""
        k = wavenumbers[None]
        return -8 / jnp.maximum(self.chord[:, None] * k * erfc(k * self.width[:, None] / 2), 1e-9)

    def fastest_harmonic(self) -> Int[Array, ""]:
        """With no filter nothing grows, and the longest wave serves."""
        k, width = self.panels.turns / self.span, (self.widths * self.width).sum()
        return (k * erfc(k * width / 2)).argmax() * (width > 0)

    def own_jacobian(self, block: Block, stiffness: Stiffness) -> Float[Array, "n n"]:
        return self.jacobian(self.flow_of(stiffness))

    def outline(self) -> Float[Array, "2 n+1 3"]:
        """The line itself has no chord, so this only shows it, as lying flat."""
        z = self.span * (np.r_[0, np.cumsum(self.panels.widths)] - 0.5)
        chord = jnp.interp(z, self.places, self.chord)
        return jnp.stack([jnp.stack([s * chord, 0 * z, z], axis=-1) for s in (-0.25, 0.75)])

    # How it changes.

    def flow(self, block: Block, velocity: Points) -> Flow:
        own = (self.downwash * self.shed(block)[None]).sum(-1)
        speed, downwash = velocity[:, 0], own - velocity[:, 1]
        return Flow(self.angle - jnp.arctan2(downwash, speed), speed, downwash)

    def flow_of(self, stiffness: Stiffness) -> Flow:
        return Flow(*stiffness.reshape(3, -1))

    def _carries(self, speed: Along, downwash: Along) -> Along:
        """The Γ that the sections would carry in a flow."""
        lift = self.airfoils.lift(self.angle - jnp.arctan2(downwash, speed))
        return self.chord * jnp.sqrt(speed**2 + downwash**2) * lift / 2

    def own_motion(self, block: Block, passing: Points) -> tuple[Block, Stiffness]:
        flow = self.flow(block, passing)
        change = (self._carries(*flow[1:]) - self.shed(block)) / self.lag
        return change / self.wake.unit, jnp.concatenate(flow)

    def jacobian(self, flow: Flow) -> Float[Array, "n n"]:
        """Of the sections' own equations, with a flat wake."""
        carries = jax.jvp(lambda w: self._carries(flow.speed, w), flow[2:], (1 + 0 * flow.speed,))[
            1
        ]
        return (carries[:, None] * self.downwash - jnp.eye(self.n)) / self.lag[:, None]

    def own_resolvent(self, stiffness: Stiffness, step: Scalar) -> Callable[[Block], Block]:
        matrix = jnp.eye(self.n) - step * self.jacobian(self.flow_of(stiffness))
        inverse = banded.inverses(matrix[None])[0]
        return lambda own: (inverse * own[None]).sum(-1)

    # When it needs other nodes.

    def _working(self, block: Block, stiffness: Stiffness | None) -> Flow:
        stream = jnp.broadcast_to(self.stream, (self.n, 3))
        return self.flow(block, stream) if stiffness is None else self.flow_of(stiffness)

    def section_errors(self, terms: Terms, block: Block, inspection: Inspection) -> list[Scalar]:
        """The shortest waves of Γ, and whether a section is off the polar or stalls unfiltered."""
        loading = 2 * self.shed(block) / self.speed
        loading = jnp.pad(loading, 3, "wrap") if self.panels.ends == "periodic" else loading
        rough = jnp.abs(jnp.diff(loading, 6)).max() / (64 * terms.length_scale)
        angle = self._working(block, inspection.stiffness).angle
        unfiltered = (self.airfoils.slope(angle) < 0) & (self.width == 0)
        beyond = self.airfoils.beyond(angle).max() > PAST_THE_POLAR
        return [
            rough / (WING_LENIENCE * inspection.tolerance),
            2.0 * beyond,
            2.0 * unfiltered.any(),
        ]

    def advice_at(self, kind: Kind, place: Place, stiffness: Stiffness | None) -> str:
        if kind not in ("polar", "filter"):
            return self.advice(kind)
        angle = self._working(place.block, stiffness).angle
        if kind == "polar":
            return self.off_its_polar(angle)
        where = self.section_at(self.airfoils.slope(angle).argmin(), angle)
        return f"{where}, where Cl falls and Prandtl's equation is ill-posed; unset wing.filter"

    def may_respace(self, terms: Terms) -> bool:
        return False

    def regrading(self, block: Block, mesh: MeshSize, respace: bool) -> Regrading:
        """Its sections stay even, so it has no labels."""
        cyclic = self.panels.ends == "periodic"
        return grading.moved(grading.even(self.n), mesh.sections, cyclic=cyclic)._replace(
            labels=np.zeros(0)
        )
