"""A wing or a rotor in unsteady flow as one body. Each blade has its own sections and wake.

Its block ends with the time, so that its state alone says where it is.
"""

import abc
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from vortexsim.core import limits
from vortexsim.core.compiling.function import compiled
from vortexsim.core.precision import Scalar
from vortexsim.geometry.mesh import MeshSize
from vortexsim.lifting import grading
from vortexsim.lifting.airfoils import PAST_THE_POLAR, Airfoils
from vortexsim.lifting.body import LEAST_EXTENT, LIFTING, sheet_records
from vortexsim.lifting.grading import Regrading
from vortexsim.lifting.lattice import Along, Lattice
from vortexsim.lifting.moving import thin_airfoil
from vortexsim.lifting.moving.ages import Ages, Later, Values
from vortexsim.lifting.moving.sections import (
    ENTRIES_A_SECTION,
    EachVector,
    Flow,
    MovingSections,
    SectionState,
)
from vortexsim.lifting.moving.thin_airfoil import Each
from vortexsim.lifting.spanwise import Spanwise
from vortexsim.physics.body import (
    Block,
    Body,
    Inspection,
    Kind,
    Nodes,
    Place,
    Sample,
    Solve,
    Stiffness,
    Terms,
)

Sheets = Float[Array, "blades rows edges 3"]
Strengths = Float[Array, "blades rows strips"]
# Past this many degrees the flow meets a section's trailing edge first.
REVERSED = 93.0
# Its sections may be this many times as wide as a steady run's, since stall passes over many of
# them. That changes the loads by about 0.05%.
MOVING_WIDTH = 1.7
# When it is respaced, a stretch that stall has left keeps this share of its sections.
KEPT_DENSITY = 0.7


class Parts(NamedTuple):
    """Of a block."""

    sections: SectionState
    history: Later  # what the wake's rows remember, as lengths: μ, and whatever else it needs
    displacement: Later  # of a free wake
    own: Float[Array, " entries"]  # any more of its own, which are not stiff
    time: Scalar


class Fault(NamedTuple):
    """A state that the model cannot follow."""

    holds: Bool[Array, ""]
    words: Callable[[], str]  # the cause and the place, of a concrete state


class MovingBody(Body):
    number: int = eqx.field(static=True)  # of its first sheet in the frames
    blades: int = eqx.field(static=True)
    chord_points: int = eqx.field(static=True)
    panels: Spanwise = eqx.field(static=True)  # the strips of its wake
    sections: MovingSections
    memory: Ages
    free: Ages | None  # the rows of a free wake
    places: Along  # z, or the radius
    widths: Along
    mean_chord: Scalar
    unit: Scalar  # μ over its entry
    period: Scalar | None  # of its cycle, if what drives it repeats or comes to rest
    # The time for which the points on its chords have slid back. See `thin_airfoil.added_mass`.
    slid: Scalar

    coordinate: ClassVar[str]  # what a message calls `places`
    table: ClassVar[str]  # and its table
    own_entries: ClassVar[int] = 0
    is_mirrored: ClassVar[bool] = False
    is_driven: ClassVar[bool] = True
    judges_its_motion: ClassVar[bool] = True

    @property
    def n(self) -> int:
        return len(self.places)

    @property
    def lattice(self) -> Lattice:
        return self.sections.lattice

    @property
    def airfoils(self) -> Airfoils:
        return self.lattice.airfoils

    @property
    def sliding(self) -> Along:
        """The chords that the air passes in unit time."""
        return self.sections.speed / self.lattice.chord

    # Its block.

    @property
    def remembered(self) -> int:
        """The count of values on each row of its history."""
        return self.blades * self.panels.n

    def _shapes(self) -> list[tuple[int, ...]]:
        free = (self.free.n - 1 if self.free else 0, 3 * self.blades * len(self.panels.edges))
        history = self.memory.n - 1, self.remembered
        return [(ENTRIES_A_SECTION, self.blades, self.n), history, free, (self.own_entries,), ()]

    @property
    def size(self) -> int:
        return int(sum(np.prod(shape) for shape in self._shapes()))

    def parts(self, block: Block) -> Parts:
        shapes = self._shapes()
        pieces = jnp.split(block, np.cumsum([np.prod(shape) for shape in shapes[:-1]]))
        sections, *rest = (piece.reshape(shape) for piece, shape in zip(pieces, shapes))
        return Parts(SectionState.of(sections / self.mean_chord), *rest)

    def block(self, parts: Parts) -> Block:
        pieces = parts.sections.flat() * self.mean_chord, *parts[1:]
        return jnp.concatenate([jnp.ravel(piece) for piece in pieces])

    @abc.abstractmethod
    def first_row(self, circulation: Each) -> Float[Array, " columns"]:
        """Of its history. It is linear in Γ."""

    def history(self, parts: Parts) -> Values:
        first = self.first_row(self.sections.circulation(parts.sections))
        return jnp.vstack([first, parts.history])

    def with_a_steady_wake(self, parts: Parts) -> Parts:
        """As if it had always been as it is now."""
        return parts._replace(history=jnp.broadcast_to(self.history(parts)[0], parts.history.shape))

    def passage_time(self, parts: Parts) -> Scalar:
        """That in which its own entries follow the flow."""
        return jnp.zeros(())

    def extent(self, block: Block) -> Scalar:
        lifting = self.sections.magnitude(self.parts(block).sections)
        return (lifting + LEAST_EXTENT) * self.mean_chord

    def magnitude(self, block: Block) -> Scalar:
        """The wake counts by its root mean square, since it is felt from afar."""
        parts = self.parts(block)
        squares = [one.ravel() ** 2 / one.size for one in self.weighed(parts) if one.size]
        own = self.sections.magnitude(parts.sections) * self.mean_chord
        return jnp.maximum(own, jnp.sqrt(jnp.concatenate(squares).sum()))

    def weighed(self, parts: Parts) -> Sequence[Array]:
        """The changes of its wake, as far as they matter."""
        return parts.history, parts.displacement

    # How it changes.

    @property
    def feels_itself(self) -> bool:
        return self.free is not None

    @abc.abstractmethod
    def driven(self, terms: Terms, place: Place, velocity: Nodes) -> tuple[Flow, Parts]:
        """The sections' flow, and the sources of its history, its displacement and its own."""

    @abc.abstractmethod
    def near(self, parts: Parts, step: Scalar) -> Float[Array, "2 n n"]:
        """The velocity along the lattice's axes that a change of Γ induces within a step."""

    def motion(self, terms: Terms, place: Place, velocity: Nodes) -> tuple[Block, Stiffness]:
        parts, (flow, sources) = self.parts(place.block), self.driven(terms, place, velocity)
        moved = sources.displacement
        if self.free:
            moved += self.free.rates(jnp.pad(parts.displacement, ((1, 0), (0, 0))))
        rates = Parts(
            self.sections.rates(parts.sections, flow),
            sources.history + self.memory.rates(self.history(parts)),
            moved,
            sources.own,
            jnp.ones_like(parts.time),
        )
        return self.block(rates), flow.flat()

    def flow_of(self, stiffness: Stiffness) -> Flow:
        return Flow.of(stiffness, self.blades, self.n)

    def is_stiff(self, terms: Terms) -> bool:
        return True

    def resolvent(self, terms: Terms, place: Place, stiffness: Stiffness, step: Scalar) -> Solve:
        """The sections first, and then the convection from them."""
        parts, flow = self.parts(place.block), self.flow_of(stiffness)
        own = self.sections.implicit_step(parts.sections, flow, self.near(parts, step), step)
        remembered = self.memory.implicit_step(step)
        convected = self.free.implicit_step(step) if self.free else None

        def solve(block: Block, earlier: Sequence[Nodes]) -> Block:
            v = self.parts(block)
            v = v._replace(sections=own(v.sections))
            if convected:
                v = v._replace(displacement=convected(jnp.pad(v.displacement, ((1, 0), (0, 0)))))
            return self.block(v._replace(history=remembered(self.history(v))))

        return solve

    # Its loads.

    def added_forces(self, flow: Flow, change: Flow) -> tuple[EachVector, Each]:
        """The added mass and the suction on each piece, and their moment, over the density.

        `change` is the flow's rate at points that slide along the chords.
        """
        sliding, lengths = self.sliding[None], self.lattice.lengths[None]
        normal, moment = thin_airfoil.added_mass(flow.upwash, change.upwash, flow.chord, sliding)
        suction = thin_airfoil.suction_of_the_slope(flow.upwash, flow.chord)
        cos, sin = jnp.cos(flow.turn) * lengths, jnp.sin(flow.turn) * lengths
        force = self.sections.in_space(normal * sin - suction * cos, normal * cos + suction * sin)
        return force, moment * lengths

    @abc.abstractmethod
    def loads(self, block: Block, flow: Flow, change: Flow) -> tuple[Any, Any]:
        """Those of the whole body by name, and what a frame stores of its sections."""

    def surface_record(
        self,
        parts: Parts,
        flow: Flow,
        outline: Float[Array, "2 blades n+1 3"],
        force: EachVector,
        lift: Each,
    ) -> dict[str, Array]:
        """The first blade's values have the names of a steady run's."""
        lagged = parts.sections.lagged
        stalled = (jax.vmap(self.airfoils.past_stall)(lagged) > 0).astype(np.uint8)
        each = {"force": force, "lift": lift, "felt_angle": jnp.degrees(lagged), "stalled": stalled}
        record = {f"surface_{name}": values[0] for name, values in each.items()}
        record |= {f"blade_{name}": values for name, values in each.items() if self.blades > 1}
        record["surface_angle"] = jnp.degrees(flow.angle[0])
        record |= {"surface_leading_edge": outline[0], "surface_trailing_edge": outline[1]}
        left, right = self.panels.beside(self.jumps(parts))
        jumps = enumerate((left + right) / 2, self.number)
        return record | {"surface_place": self.places} | {f"sheet_{k}_jump": v for k, v in jumps}

    # Its wake.

    @abc.abstractmethod
    def sheets(self, nodal: Nodes) -> Sheets:
        """Those of its nodes that are its wake's."""

    @abc.abstractmethod
    def jumps(self, parts: Parts) -> Strengths:
        """μ on those rows."""

    def as_sheet(self, nodal: Nodes) -> Nodes:
        return self.sheets(nodal)[0]

    @property
    def repeats_after(self) -> Scalar | float:
        """The length along z, if its wake is periodic."""
        return 0.0

    def records(self, x: Nodes, velocity: Nodes) -> dict[str, dict[str, Any]]:
        return sheet_records(self.number, self.sheets(x), self.sheets(velocity), self.repeats_after)

    # Where it fails, and when it needs other nodes.

    def _section(self, worst: Each) -> tuple[int, int, str]:
        blade, k = np.unravel_index(int(worst.argmax()), worst.shape)
        of_a_blade = f" of blade {blade + 1}" * (self.blades > 1)
        return (
            int(blade),
            int(k),
            f"the section at {self.coordinate} = {self.places[k]:.3g}{of_a_blade}",
        )

    def faults(self, place: Place, flow: Flow | None) -> list[Fault]:
        lagged = self.parts(place.block).sections.lagged
        beyond = jax.vmap(self.airfoils.beyond)(lagged)
        met = jnp.abs(lagged if flow is None else flow.angle)

        def off_its_polar() -> str:
            blade, k, where = self._section(beyond)
            outside = self.airfoils.outside(lagged[blade], k)  # type: ignore[arg-type]
            return f"{where} works at {np.degrees(lagged[blade, k]):.4g}°, {outside}"

        def in_reverse() -> str:
            cause = f"{self._section(met)[2]} is in reverse flow, at {np.degrees(met.max()):.4g}°"
            return f"{cause}, where a section's unsteady lift is not known; {self.mend_for_reverse}"

        return [
            Fault(met.max() > np.radians(REVERSED), in_reverse),
            Fault(beyond.max() > PAST_THE_POLAR, off_its_polar),
        ]

    mend_for_reverse: ClassVar[str]

    @property
    def kinds(self) -> tuple[Kind, ...]:
        return "sections", "polar"

    @compiled
    def _coarseness(self, block: Block) -> Along:
        lagged = self.parts(block).sections.lagged
        return jax.vmap(self.lattice.coarseness)(lagged).max(0) / MOVING_WIDTH

    def mesh_errors(self, terms: Terms, place: Place, inspection: Inspection) -> list[Scalar]:
        flow = None if inspection.stiffness is None else self.flow_of(inspection.stiffness)
        fails = jnp.stack([fault.holds for fault in self.faults(place, flow)]).any()
        return [self._coarseness(place.block).max(), 2.0 * fails]

    def advice(self, kind: Kind) -> str:
        return f"its stall is no longer resolved by {self.n} sections; raise {self.table}.nodes"

    def advice_at(self, kind: Kind, place: Place, stiffness: Stiffness | None) -> str:
        faults = self.faults(place, None if stiffness is None else self.flow_of(stiffness))
        found = (fault.words() for fault in faults if fault.holds)
        return next(found, None) or self.advice(kind)

    def recounted(self, mesh: MeshSize, kind: Kind, count: Callable[[int], int]) -> MeshSize | None:
        more = count(self.n) if kind in ("sections", "columns") else mesh.sections
        return None if more > limits.WING_NODES else mesh.but(sections=more)

    def wake_samples(self, parts: Parts, to: Regrading) -> tuple[Later, Later]:
        """Its history and its displacement, for other sections."""
        return parts.history, parts.displacement

    def samples(self, place: Place, mesh: MeshSize, respace: bool) -> dict[str, Sample]:
        """Stall comes back in each cycle, so fine stretches stay fine."""
        wanted = np.maximum(self._coarseness(place.block), KEPT_DENSITY) if respace else None
        to = grading.moved(
            self.labels, mesh.sections, wanted, self.lattice.cyclic, self.is_mirrored
        )
        parts = self.parts(place.block)
        sections = to.sections(parts.sections.flat()[..., None])[..., 0]
        return {LIFTING: Sample(to.labels, (sections, *self.wake_samples(parts, to), *parts[3:]))}  # type: ignore[arg-type]

    def adopt(self, samples: Mapping[str, Sample]) -> Block:
        """An interpolant may overshoot, and must not leave a polar by that."""
        flat, *rest = samples[LIFTING].values
        sections = SectionState.of(flat)
        lagged = jnp.clip(sections.lagged, *self.airfoils.limits()[:, None])
        return self.block(Parts(sections._replace(lagged=lagged), *rest))
