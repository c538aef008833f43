"""A rotor as a lifting surface, in the frame that turns with it.

Its prescribed wake is helices that move downstream at one speed. Unless the case gives that speed,
or the wake is free, it follows the thrust by momentum theory, with the sections' mean lag.
"""

import dataclasses
from collections.abc import Sequence
from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array, Float

from vortexsim.core.precision import Scalar
from vortexsim.lifting import axis
from vortexsim.lifting.axis import crossed
from vortexsim.lifting.grading import Regrading
from vortexsim.lifting.lattice import Along, Product, Vectors
from vortexsim.lifting.loads import PropellerLoads, RotorLoads
from vortexsim.lifting.surface import Flow, LiftingSurface
from vortexsim.lifting.wake import Wake
from vortexsim.models.rotor.horseshoes import Horseshoes
from vortexsim.models.rotor.momentum import Disc
from vortexsim.models.rotor.wake import HelicalWake
from vortexsim.physics.body import Block, Kind, Nodes, Sources, Stiffness
from vortexsim.physics.system import System

ROOT_MOMENTS = ("root_flap_moment", "root_edge_moment")


def root_moments(
    root: Float[Array, "3 3"], force: Float[Array, "3"], moment: Float[Array, "3"]
) -> Float[Array, "2"]:
    """Of a blade's force, and its moment about the hub. `root` is as `blade.root_axes` gives it."""
    return (root[1:] * (moment[None] - crossed(root[:1], force[None]))).sum(1)


def named_loads(
    thrust: Scalar, torque: Scalar, scales: tuple[Scalar, Scalar, Scalar, Scalar], side: int
) -> dict[str, Scalar]:
    """With their coefficients. The scales are the rate, the density, the wind and the tip."""
    whole = RotorLoads.of(thrust, torque, *scales)
    return whole._asdict() | (PropellerLoads.of(whole, *scales)._asdict() if side < 0 else {})


class Blades(LiftingSurface):
    """If its wake finds its own speed, its last entry is that speed's change over `_unit_speed`.

    That is times the mean chord, so that it is a length.
    """

    wake: HelicalWake
    horseshoes: Horseshoes
    density: Scalar
    cylinder: Float[Array, "2 places 3"]  # as `blade.cylinder_forces` gives them
    root: Float[Array, "3 3"]  # as `blade.root_axes` gives it
    ends: Float[Array, "2"]  # the r at which its sections begin and end

    coordinate: ClassVar[str] = "r"
    mend_for_the_flow: ClassVar[str] = (
        "narrow the blades, or set rotor.lift_begins to leave out their root"
    )

    @property
    def disc(self) -> Disc:
        return self.wake.disc

    @property
    def tip(self) -> Scalar:
        return self.ends[1]

    def advice(self, kind: Kind) -> str:
        return f"the blade is no longer resolved by {self.n} sections; raise rotor.nodes"

    def magnitude(self, block: Block) -> Scalar:
        """A free wake is far longer than the blade is wide, so it counts by chord over radius."""
        if not self.wake.is_free:
            return super().magnitude(block)
        wake = jnp.sqrt((block[self.n :] ** 2).mean()) * self.mean_chord / self.tip
        return jnp.maximum(self.own_magnitude(block[: self.n]), wake)

    # Its loads.

    def _on_the_pieces(self, block: Block, flow: Flow) -> Vectors:
        """Kutta and Joukowski's force Γ l × v on each piece l, with its drag, over the density."""
        circulation, induced = (
            flow.inflow.circulation,
            self.horseshoes.at(self.wake_speed(block))[1],
        )
        velocity = flow.bound + induced(circulation).reshape(3, -1).T
        force = self.side * circulation[:, None] * crossed(self.strips.pieces, velocity)
        return force + self.lattice.profile_drag(self.lagged_angle(block), flow.inflow, velocity)

    def section_lift(self, block: Block, stiffness: Stiffness) -> Along:
        """2Γ/(Vc)."""
        inflow = Flow.of(stiffness).inflow
        return 2 * inflow.circulation / (inflow.speed * self.chord)

    def section_force(self, block: Block, stiffness: Stiffness) -> Vectors:
        force = self._on_the_pieces(block, Flow.of(stiffness))
        return self.density * force / self.lattice.lengths[:, None]

    def loads(self, block: Block, stiffness: Stiffness) -> dict[str, Scalar]:
        """The rotor turns about −x. The moments at the root are one blade's."""
        own = jnp.stack([self.strips.bound, self._on_the_pieces(block, Flow.of(stiffness))])
        points, forces = jnp.concatenate([own, self.cylinder], axis=1)
        force, moment = self.density * forces.sum(0), self.density * crossed(points, forces).sum(0)
        scales = self.disc.rate, self.density, self.disc.wind, self.tip
        whole = named_loads(self.blades * force[0], -self.blades * moment[0], scales, self.side)
        return whole | dict(zip(ROOT_MOMENTS, root_moments(self.root, force, moment)))

    def loading(self, block: Block, flow: Flow) -> Scalar:
        """k, as `momentum` has it."""
        thrust = self._on_the_pieces(block, flow)[:, 0].sum() + self.cylinder[1, :, 0].sum()
        return self.disc.loading(self.blades * thrust)

    # The speed of its prescribed wake.

    @property
    def finds_its_speed(self) -> bool:
        return len(self.horseshoes.responses) > 1

    @property
    def own_size(self) -> int:
        return super().own_size + self.finds_its_speed

    @property
    def _unit_speed(self) -> Scalar:
        first = jnp.abs(self.wake.velocity[0])
        return jnp.maximum(self.disc.wind, first - self.disc.wind)

    def wake_speed(self, block: Block) -> Scalar:
        change = block[self.n] / self.mean_chord if self.finds_its_speed else 0
        return self.wake.velocity[0] + self._unit_speed * change

    def _entry_of(self, share: Scalar) -> Block:
        """Of a wake that has this share of `_unit_speed`."""
        return ((share - self.wake.velocity[0] / self._unit_speed) * self.mean_chord)[None]

    def _wake_at(self, block: Block) -> Wake:
        return dataclasses.replace(self.wake, velocity=axis.downstream(self.wake_speed(block)))

    def response(self, block: Block) -> Product:
        return self.horseshoes.at(self.wake_speed(block))[0]

    def followed(self, block: Block, flow: Flow) -> Block:
        if not self.finds_its_speed:
            return super().followed(block, flow)
        return self._entry_of(self.disc.wake_speed(self.loading(block, flow)) / self._unit_speed)

    def unpack(self, block: Block, earlier: Sequence[Nodes]) -> Nodes:
        if not self.finds_its_speed:
            return super().unpack(block, earlier)
        rows = len(self.as_sheet(self.base))
        return self.as_nodes(self._wake_at(block).prescribed(rows) - self.wake.prescribed(rows))

    def prescribed_sources(self, block: Block) -> Sources:
        return self._wake_at(block).prescribed_sources(self.shed(block))

    def own_samples(self, block: Block, to: Regrading) -> tuple[Array, ...]:
        return *super().own_samples(block, to), self.wake_speed(block) / self._unit_speed

    def own_adopted(self, *samples: Array) -> list[Block]:
        return super().own_adopted(*samples) + [self._entry_of(samples[1])] * self.finds_its_speed


def blades_of(system: System) -> Blades:
    """Of a system that the rotor's model has built, where it is the only body."""
    (blades,) = system.bodies
    assert isinstance(blades, Blades)
    return blades
