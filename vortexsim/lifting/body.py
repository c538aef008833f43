"""A wing or a rotor as one body: sections along a line, and the wake that they shed.

The sections feel their prescribed wake through matrices, which are exact. Through the smoothed sums
they feel only how a free wake differs from that one, so the wake's smoothing does not blur them.
"""

import abc
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from vortexsim.core import limits
from vortexsim.core.precision import Scalar
from vortexsim.geometry.mesh import MeshSize
from vortexsim.lifting import axis
from vortexsim.lifting.airfoils import Airfoils
from vortexsim.lifting.grading import Regrading
from vortexsim.lifting.lattice import Along, Vectors
from vortexsim.lifting.shed_vorticity import Jumps, Rows
from vortexsim.lifting.wake import Across, Carried, Wake
from vortexsim.numerics.panels import Panels
from vortexsim.physics.body import (
    Block,
    Body,
    Inspection,
    Kind,
    Nodes,
    Place,
    Points,
    Sample,
    Solve,
    Sources,
    Stiffness,
    Terms,
)

# The name of its `Sample`, and of its labels.
LIFTING = "lifting"
# Its state counts as no smaller than this share of its chord, so that it can rest at 0.
LEAST_EXTENT = 0.01


def sheet_records(
    first: int, points: Array, velocities: Array, period: Scalar | float
) -> dict[str, dict[str, Any]]:
    """Of each blade's wake, numbered from the first. The period is along z, or 0."""
    rest = {"periods": np.outer([0, 1], [0, 0, period]), "jump_periods": np.zeros(2)}
    return {
        f"sheet.{k}": rest | {"points": own, "velocity": flow}
        for k, (own, flow) in enumerate(zip(points, velocities), first)
    }


class LiftingBody(Body):
    """All blades are alike, so the first is solved for. A wing is a single one.

    Its nodes are some points of each section, and then the rows of its wake. Its block has its own
    entries, which begin with one for each section, and then those of a free wake.
    """

    number: int = eqx.field(static=True)  # of its first sheet in the frames
    blades: int = eqx.field(static=True)
    # Whether the last of its own entries are μ on the wake's first row. If not, it feels only a
    # uniform stream, and its Γ follows from its sections' entries.
    has_first_row: bool = eqx.field(static=True)
    airfoils: Airfoils
    wake: Wake
    stream: Float[Array, "3"]
    places: Along  # z, or the radius
    widths: Along  # of the sections, as shares of the span
    chord: Along
    lag: Along  # τ

    points_to_a_section: ClassVar[int]
    coordinate: ClassVar[str]  # what a message calls `places`
    section_kinds: ClassVar[tuple[Kind, ...]]  # what `section_errors` measure
    judges_its_motion: ClassVar[bool] = True
    # The size of its entries in a strong cell, in chords.
    large_entry: ClassVar[float] = 1.0

    @property
    def n(self) -> int:
        return len(self.places)

    @property
    def speed(self) -> Scalar:
        return (self.stream**2).sum() ** 0.5

    def mean(self, values: Along) -> Scalar:
        return (self.widths * values).sum()

    @property
    def mean_chord(self) -> Scalar:
        return self.mean(self.chord)

    # Its block.

    @property
    def own_size(self) -> int:
        return self.n

    @property
    def size(self) -> int:
        return self.own_size + self.wake.size

    def _first_row(self, block: Block) -> Block:
        return block[self.own_size - self.wake.panels.n : self.own_size]

    def _carried(self, block: Block) -> Carried:
        return self.wake.carried(self._first_row(block), block[self.own_size :])

    def with_its_wake(self, own: Block, shift: Nodes | None = None) -> Block:
        """The block in which a free wake has all along the μ of its first row, and this shift."""
        if not self.wake.is_free:
            return own
        sheet = self.as_sheet(jnp.zeros_like(self.base) if shift is None else shift)
        entries = jnp.broadcast_to(self._first_row(own), (len(sheet), self.wake.panels.n))
        return jnp.concatenate([own, self.wake.block(entries, self.wake.turned(sheet, back=True))])

    def pack(self, shift: Nodes) -> Block:
        return self.with_its_wake(jnp.zeros(self.own_size), shift)

    def unpack(self, block: Block, earlier: Sequence[Nodes]) -> Nodes:
        if not self.wake.is_free:
            return jnp.zeros_like(self.base)
        return self.as_nodes(self.wake.turned(self.wake.displacement(self._carried(block))))

    def as_sheet(self, nodal: Nodes) -> Rows:
        """Its wake's."""
        return nodal[0, self.points_to_a_section * self.n :].reshape(-1, len(self.wake.start), 3)

    def as_nodes(self, sheet: Rows) -> Nodes:
        """Its wake's vectors, with zeros at the sections."""
        return jnp.pad(sheet.reshape(-1, 3), ((self.points_to_a_section * self.n, 0), (0, 0)))[None]

    def extent(self, block: Block) -> Scalar:
        return jnp.abs(block[: self.n]).max() + LEAST_EXTENT * self.mean_chord

    # What is measured on it. The `Stiffness` is the flow that its `motion` has found.

    @abc.abstractmethod
    def lagged_angle(self, block: Block, stiffness: Callable[[], Stiffness]) -> Along:
        """The angle that decides a section's stall. It asks for the flow only if it needs that."""

    @abc.abstractmethod
    def section_lift(self, block: Block, stiffness: Stiffness) -> Along:
        """Cl."""

    @abc.abstractmethod
    def section_force(self, block: Block, stiffness: Stiffness) -> Vectors:
        """On each unit of the first blade's span."""

    @abc.abstractmethod
    def loads(self, block: Block, stiffness: Stiffness) -> dict[str, Scalar]:
        """Of the whole body, by the names that a summary gives them."""

    @abc.abstractmethod
    def outline(self) -> Float[Array, "2 n+1 3"]:
        """The leading and the trailing edge, at both ends of every section."""

    @abc.abstractmethod
    def at_angles(self, angle: Along) -> Block:
        """The block in which its sections read their polars at these angles."""

    # Its vorticity.

    @property
    def feels_itself(self) -> bool:
        return self.wake.is_free

    def shed(self, block: Block) -> Across:
        """μ on the wake's first row."""
        return self.wake.resting + self._first_row(block) * self.wake.unit

    def jumps(self, block: Block) -> Jumps:
        """μ on the rows that are nodes."""
        wake = self.wake
        if wake.is_free:
            return wake.resting[None] + self._carried(block)[:, : wake.panels.n] * wake.unit
        return jnp.broadcast_to(self.shed(block), (len(self.as_sheet(self.base)), wake.panels.n))

    def prescribed_sources(self, block: Block) -> Sources:
        return self.wake.prescribed_sources(self.shed(block))

    def carried(self, place: Place) -> Sources:
        if self.wake.is_free:
            return self.wake.sources(self.as_sheet(place.x), self.jumps(place.block))
        return self.prescribed_sources(place.block)

    def counted_twice(self, place: Place, felt: Callable[[Points, Sources], Points]) -> Nodes:
        """Its matrices stand for the prescribed wake, so the sums' version of that comes off."""
        points = self.base[0, : self.points_to_a_section * self.n]
        twice = felt(points, self.prescribed_sources(place.block))
        return jnp.pad(twice, ((0, self.base.shape[1] - len(twice)), (0, 0)))[None]

    # How it changes.

    @abc.abstractmethod
    def own_motion(self, block: Block, passing: Points) -> tuple[Block, Stiffness]:
        """The rate of its own entries, where the air passes the sections' points like this."""

    @abc.abstractmethod
    def own_resolvent(self, stiffness: Stiffness, step: Scalar) -> Callable[[Block], Block]:
        """As `resolvent`, for those entries."""

    def passing(self, t: Scalar, velocity: Nodes) -> Points:
        """The air's velocity past the sections' points, with what the body's own motion adds."""
        points = self.base[0, : self.points_to_a_section * self.n]
        return velocity[0, : len(points)] + self.wake.kinematics.apparent_wind(t, points)

    def motion(self, terms: Terms, place: Place, velocity: Nodes) -> tuple[Block, Stiffness]:
        assert place.t is not None
        rates, stiffness = self.own_motion(place.block, self.passing(place.t, velocity))
        if self.wake.is_free:
            later = self.wake.rates(self._carried(place.block), self.as_sheet(velocity))
            rates = jnp.concatenate([rates, later])
        return rates, stiffness

    def is_stiff(self, terms: Terms) -> bool:
        """Narrow sections, and short waves of lift, settle very fast."""
        return True

    def resolvent(self, terms: Terms, place: Place, stiffness: Stiffness, step: Scalar) -> Solve:
        """Its own entries first, and then the convection from them."""
        own, n = self.own_resolvent(stiffness, step), self.own_size
        if not self.wake.is_free:
            return lambda block, _: own(block)
        convected = self.wake.implicit_step(step)

        def solve(block: Block, earlier: Sequence[Nodes]) -> Block:
            block = jnp.concatenate([own(block[:n]), block[n:]])
            return jnp.concatenate([block[:n], convected(self._carried(block))])

        return solve

    def own_magnitude(self, own: Block) -> Scalar:
        return jnp.abs(own).max()

    def magnitude(self, block: Block) -> Scalar:
        """The wake counts by its root mean square, since it is felt through smoothed sums only."""
        own, later = self.own_magnitude(block[: self.own_size]), block[self.own_size :]
        return jnp.maximum(own, jnp.sqrt((later**2).mean())) if len(later) else own

    # When it needs other nodes.

    @property
    def kinds(self) -> tuple[Kind, ...]:
        return (*self.section_kinds, *self.wake.kinds)

    @abc.abstractmethod
    def section_errors(self, terms: Terms, block: Block, inspection: Inspection) -> list[Scalar]:
        """As `mesh_errors`."""

    def mesh_errors(self, terms: Terms, place: Place, inspection: Inspection) -> list[Scalar]:
        errors = self.section_errors(terms, place.block, inspection)
        if self.wake.kinds:
            sheet, jumps = self.as_sheet(place.x), self.jumps(place.block)
            errors += self.wake.mesh_errors(sheet, jumps, jnp.asarray(self.smoothing))
        return errors

    def recounted(self, mesh: MeshSize, kind: Kind, count: Callable[[int], int]) -> MeshSize | None:
        more = count(self.n) if kind in ("shape", "sections", "columns") else mesh.sections
        return None if more > limits.WING_NODES else mesh.but(sections=more)

    def section_at(self, k: Int[Array, ""], angle: Along) -> str:
        where = f"{self.coordinate} = {self.places[k]:.3g}"
        return f"the section at {where} works at {np.degrees(angle[k]):.4g}°"

    def off_its_polar(self, angle: Along) -> str:
        """The message for a section that has left its table."""
        k = self.airfoils.beyond(angle).argmax()
        return f"{self.section_at(k, angle)}, {self.airfoils.outside(angle, k)}"

    @abc.abstractmethod
    def regrading(self, block: Block, mesh: MeshSize, respace: bool) -> Regrading:
        """How its sections and their edges go over to another mesh."""

    def own_samples(self, block: Block, to: Regrading) -> tuple[Array, ...]:
        """What another mesh needs of its own entries, but for the first row."""
        return ()

    def own_adopted(self, *samples: Array) -> list[Block]:
        """Those entries, from such samples."""
        return []

    def samples(self, place: Place, mesh: MeshSize, respace: bool) -> dict[str, Sample]:
        block, wake, to = place.block, self.wake, self.regrading(place.block, mesh, respace)
        jumps = displacement = None
        if wake.is_free:
            to_rows = wake.rows.interpolation(Panels(mesh.wake_rows, False).t)
            jumps = wake.on_other_strips(to_rows(self.jumps(block) / wake.unit), to, mesh)
            displacement = wake.on_other_edges(wake.displacement(self._carried(block)), to, mesh)
            displacement = to_rows(displacement.swapaxes(0, 1)).swapaxes(0, 1)
        elif self.has_first_row:
            jumps = wake.on_other_strips(self.shed(block)[None] / wake.unit, to, mesh)
        return {LIFTING: Sample(to.labels, (jumps, displacement, *self.own_samples(block, to)))}  # type: ignore[arg-type]

    def adopt(self, samples: Mapping[str, Sample]) -> Block:
        jumps, displacement, *own = samples[LIFTING].values
        parts = self.own_adopted(*own)
        if self.has_first_row:
            entries = jumps - self.wake.resting[None] / self.wake.unit
            parts += (
                [entries[0], self.wake.block(entries, displacement)]
                if self.wake.is_free
                else [entries[0]]
            )
        return jnp.concatenate(parts)

    # What a frame stores.

    def state_record(self, block: Block, stiffness: Stiffness) -> dict[str, Array]:
        angle = self.lagged_angle(block, lambda: stiffness)
        leading, trailing = (axis.on_every_blade(edge, self.blades) for edge in self.outline())
        left, right = self.wake.panels.beside(self.jumps(block))
        return {f"sheet_{self.number + k}_jump": (left + right) / 2 for k in range(self.blades)} | {
            "surface_leading_edge": leading,
            "surface_trailing_edge": trailing,
            "surface_place": self.places,
            "surface_force": self.section_force(block, stiffness),
            "surface_lift": self.section_lift(block, stiffness),
            "surface_felt_angle": jnp.degrees(angle),
            "surface_stalled": (self.airfoils.past_stall(angle) > 0).astype(np.uint8),
        }

    def records(self, x: Nodes, velocity: Nodes) -> dict[str, dict[str, Any]]:
        """A sheet for each blade. The velocity is the air's own, and not that past the body."""
        sheets = (axis.on_every_blade(self.as_sheet(a), self.blades) for a in (x, velocity))
        period = self.wake.span * (self.wake.panels.ends == "periodic")
        return sheet_records(self.number, *sheets, period)  # type: ignore[call-arg]
