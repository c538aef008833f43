"""A wing in unsteady flow, in the frame of the wind tunnel.

Its nodes are the points on its chords, and then the rows of its wake. A row lies where the stream
has carried the trailing edge of its time, and a free one is displaced from there.
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from vortexsim.core.precision import Scalar
from vortexsim.lifting import surface
from vortexsim.lifting.grading import Regrading
from vortexsim.lifting.lattice import TURNS_FROM, Inflow, Vectors, smooth_step
from vortexsim.lifting.moving import thin_airfoil
from vortexsim.lifting.moving.ages import Later
from vortexsim.lifting.moving.body import Fault, MovingBody, Parts, Sheets, Strengths
from vortexsim.lifting.moving.sections import Flow
from vortexsim.lifting.moving.thin_airfoil import Each
from vortexsim.lifting.shed_vorticity import Row, Rows
from vortexsim.lifting.wake import Wake
from vortexsim.models.wing.lifting_surface import WingSurface
from vortexsim.models.wing.moving.pose import Pose
from vortexsim.numerics.tabulated import Tabulated
from vortexsim.physics.body import Block, Inspection, Kind, Nodes, Place, Points, Sources, Terms

# The lattice keeps the dihedral that it starts with, so `plunge` may change dy/dz by this much.
MOST_BENDING = 0.25


def _turned(along: Each, normal: Each, angle: Scalar) -> Float[Array, "2 1 n"]:
    cos, sin = jnp.cos(angle), jnp.sin(angle)
    return jnp.stack([along * cos - normal * sin, along * sin + normal * cos])


class MovingWing(MovingBody):
    still: WingSurface  # as it is at t = 0, with a flat wake
    pose: Pose
    # From Γ to the velocity along the lattice's axes, by the change of the mean angle of attack.
    steady: Tabulated
    attack: Scalar  # that angle at t = 0
    remembering: Float[Array, "n gaps n"]  # as `influences.of_the_memory` gives it
    to_the_rows: Float[Array, "rows ages"]  # from its history to the rows that are nodes

    coordinate: ClassVar[str] = "z"
    table: ClassVar[str] = "wing"
    is_mirrored: ClassVar[bool] = True
    knows_its_image: ClassVar[bool] = True
    mend_for_reverse: ClassVar[str] = "lessen its angle or its motion, or weaken what passes it"

    @property
    def repeats_after(self) -> Scalar | float:
        return self.still.span * (self.panels.ends == "periodic")

    def first_row(self, circulation: Each) -> Float[Array, " n"]:
        return circulation[0] / self.unit

    def held_still(self, block: Block) -> Block:
        """The block of `still` that has this ᾱ and this Γ."""
        parts, still = self.parts(block), self.still
        angles = (parts.sections.lagged[0] - still.first_angle) * still.mean_chord
        return jnp.concatenate([angles, self.history(parts)[0] - still.wake.resting / self.unit])

    # Where it is.

    def _behind(self) -> Float[Array, "points n"]:
        shares = thin_airfoil.behind_the_quarter(self.chord_points)
        return shares[:, None] + self.slid * self.sliding[None]

    def _edge_shifts(self, t: Scalar, behind: float) -> Float[Array, "n+1 3"]:
        own = self.pose.shifts(t, jnp.full((1, self.n), behind))[0]
        around = jnp.pad(own, ((1, 1), (0, 0)), "wrap" if self.lattice.cyclic else "edge")
        return (around[1:] + around[:-1]) / 2

    def _wake_at(self, t: Scalar) -> Wake:
        wake, count = self.still.wake, len(self.panels.edges)
        bound, start = (self._edge_shifts(t, behind)[:count] for behind in (0.0, 0.75))
        assert wake.bound is not None
        return dataclasses.replace(wake, bound=wake.bound + bound, start=wake.start + start)

    def unpack(self, block: Block, earlier: Sequence[Nodes]) -> Nodes:
        parts, sheet = self.parts(block), jnp.zeros_like(self.as_sheet(self.base))
        slid = self.slid * self.sliding[:, None] * self.pose.chords_at(jnp.zeros(()))
        points = self.pose.shifts(parts.time, self._behind()) + slid[None]
        if self.pose.moves:
            then = jnp.maximum(parts.time - self.still.wake.age * self.still.wake.rows.t, 0)
            sheet += jax.vmap(lambda t: self._edge_shifts(t, 0.75))(then)[:, : sheet.shape[1]]
        if self.free:
            sheet += jnp.pad(parts.displacement, ((1, 0), (0, 0))).reshape(sheet.shape)
        return jnp.vstack([points.reshape(-1, 3), sheet.reshape(-1, 3)])[None]

    def on_the_chords(self, nodal: Nodes) -> Nodes:
        return nodal[:, : self.chord_points * self.n]

    def feeling(self, x: Nodes) -> Nodes:
        return x if self.free else self.on_the_chords(x)

    def sheets(self, nodal: Nodes) -> Sheets:
        return nodal[0, self.chord_points * self.n :].reshape(1, -1, len(self.panels.edges), 3)

    def _sinking(self, t: Scalar) -> Scalar:
        """The mean speed at which it plunges downwards."""
        return -self.still.mean(jax.jvp(self.pose.plunge_at, (t,), (jnp.ones_like(t),))[1])

    def _attitude(self, t: Scalar) -> tuple[Scalar, Scalar]:
        """The angle by which plunging turns the wind, and the one at which to read `steady`."""
        x, y, _ = self.still.stream
        rising = jnp.arctan2(y + self._sinking(t), x) - jnp.arctan2(y, x)
        attack = self.attack + rising + self.still.mean(self.pose.angle_at(t) - self.pose.angle)
        turned_back = smooth_step(jnp.degrees(jnp.abs(attack)) / TURNS_FROM - 1)
        return rising, attack * (1 - turned_back) - self.attack

    # Its vorticity.

    def jumps(self, parts: Parts) -> Strengths:
        return (
            self.unit * jnp.matmul(self.to_the_rows, self.history(parts), precision="highest")[None]
        )

    def _sources(self, parts: Parts, sheet: Rows) -> Sources:
        return self._wake_at(parts.time).sources(sheet, self.jumps(parts)[0])

    def carried(self, place: Place) -> Sources:
        return self._sources(self.parts(place.block), self.as_sheet(place.x))

    def counted_twice(self, place: Place, felt: Callable[[Points, Sources], Points]) -> Nodes:
        """Its matrices stand for a wake that lies flat along the wind, with any ground's image."""
        parts, sheet, ground = self.parts(place.block), self.as_sheet(place.x), self.still.ground
        if self.free:
            wind = self.still.stream + self._sinking(parts.time) * jnp.array([0.0, 1.0, 0.0])
            sheet = sheet[:1] + self.free.ages[:, None, None] * wind[None, None]
        own = self._sources(parts, sheet)
        own = own if ground is None else Sources.joined([own, own.in_the_ground(ground)])
        twice = felt(self.on_the_chords(place.x)[0], own)
        return jnp.pad(twice, ((0, self.base.shape[1] - len(twice)), (0, 0)))[None]

    # How it changes.

    def _passing(self, t: Scalar, velocity: Nodes) -> Float[Array, "points 1 n 3"]:
        moving = jax.jvp(lambda t: self.pose.shifts(t, self._behind()), (t,), (jnp.ones_like(t),))
        return (self.on_the_chords(velocity).reshape(-1, self.n, 3) - moving[1])[:, None]

    def driven(self, terms: Terms, place: Place, velocity: Nodes) -> tuple[Flow, Parts]:
        parts, sections = self.parts(place.block), self.sections
        circulation, (rising, attack) = (
            sections.circulation(parts.sections),
            self._attitude(parts.time),
        )
        shed = self.unit * jnp.diff(self.history(parts), axis=0).ravel()
        past = jnp.matmul(self.remembering.reshape(self.n, -1), shed, precision="highest")[None]
        along, normal = self.steady.times(attack, circulation)
        far = sections.in_plane((self.still.trefftz * circulation[..., None]).sum(1)[None])
        far = _turned(far[0], far[1] + past, rising) - far

        passing, chords = self._passing(parts.time, velocity), self.pose.chords_at(parts.time)
        (back, up), in_plane = sections.in_plane(chords[None]), sections.in_plane(passing)
        turn, chord = -jnp.arctan2(up, back), jnp.sqrt(back**2 + up**2)
        met = jax.vmap(thin_airfoil.at_three_quarters)(in_plane) + _turned(
            along, normal + past, rising
        )
        flow = Flow(
            *sections.angle_and_speed(met, turn),
            turn,
            chord,
            self.still.lag[None],
            thin_airfoil.at_the_quarter(passing)
            + sections.in_space(*far)
            + self._far(circulation[0])[None],
            (in_plane[1] * back[None] - in_plane[0] * up[None]) / chord[None],
        )
        sources = jax.tree.map(jnp.zeros_like, parts)
        if self.free:
            drift = self.as_sheet(velocity)[1:] - self.still.stream[None, None]
            sources = sources._replace(displacement=drift.reshape(len(drift), -1))
        return flow, sources

    def _far(self, circulation: Float[Array, " n"]) -> Vectors:
        """What `still` adds at the bound vortex."""
        nothing = 0 * self.lattice.along
        flow = surface.Flow(Inflow(*[circulation] * 4), nothing, nothing)
        return self.still.at_the_bound_vortex(flow)

    def near(self, parts: Parts, step: Scalar) -> Float[Array, "2 n n"]:
        reached = -jnp.diff(1 / (1 + self.memory.ages / step))
        later = (self.remembering * reached[None, :, None]).sum(1)
        return self.steady.matrices(self._attitude(parts.time)[1]).at[1].add(-later)

    # Its loads.

    def loads(self, block: Block, flow: Flow, change: Flow) -> tuple[Any, Any]:
        parts = self.parts(block)
        first = jax.tree.map(lambda each: each[0], self.sections.as_if_steady(parts.sections, flow))
        as_steady = surface.Flow(first[0], first[1], first[1] - self._far(first[0].circulation))
        still = dataclasses.replace(
            self.still, lattice=dataclasses.replace(self.lattice, chord=flow.chord[0])
        )
        bound, profile, pitching = still.on_the_pieces(parts.sections.lagged[0], as_steady)
        (force,), (moment,) = self.added_forces(flow, change)
        width, shed = still.strips.pieces[:, 2], self.sections.circulation(parts.sections)[0]
        forces = still.totals(
            bound + force, profile, pitching + moment * width / self.lattice.lengths
        )

        edges = jnp.stack([self._edge_shifts(parts.time, behind) for behind in (-0.25, 0.75)])
        on_a_unit = (bound + force + profile) / width[:, None]
        up, scale = still.wind_axes()[1], still.speed * still.chord / 2
        lift = (on_a_unit * up).sum(1) / (still.speed * scale)
        record = self.surface_record(
            parts, flow, (still.outline() + edges)[:, None], on_a_unit[None], lift[None]
        )
        sections = shed / scale, jnp.degrees(flow.angle[0]), -(first[1] * up).sum(1)
        pose = jnp.degrees(self.pose.angle_at(parts.time)), self.pose.plunge_at(parts.time)
        moved = {"pitch": still.mean(pose[0]), "plunge": still.mean(pose[1] + self.pose.height)}
        return still.coefficients(forces) | moved, record | still.sections_record(*sections)

    # Where it fails, and its mesh.

    def faults(self, place: Place, flow: Flow | None) -> list[Fault]:
        risen = self.pose.plunge_at(self.parts(place.block).time)
        slopes = jnp.abs(jnp.diff(risen) / jnp.diff(self.places))

        def bent() -> str:
            where = f"z = {self.places[slopes.argmax()]:.3g}"
            cause = (
                f"has bent the wing by over {np.degrees(np.arctan(MOST_BENDING)):.0f}° at {where}"
            )
            return f"wing.plunge {cause}, which its lattice cannot follow; lessen that"

        return [*super().faults(place, flow), Fault(slopes.max() > MOST_BENDING, bent)]

    @property
    def kinds(self) -> tuple[Kind, ...]:
        return (*super().kinds, "columns") if self.free else super().kinds

    def mesh_errors(self, terms: Terms, place: Place, inspection: Inspection) -> list[Scalar]:
        errors = super().mesh_errors(terms, place, inspection)
        if self.free:
            sheet, jumps = self.as_sheet(place.x), self.jumps(self.parts(place.block))[0]
            errors += self.still.wake.mesh_errors(sheet, jumps, jnp.asarray(self.smoothing))
        return errors

    def advice(self, kind: Kind) -> str:
        of_the_wake = "the wake is no longer resolved; raise wing.nodes or wing.smoothing"
        return of_the_wake if kind == "columns" else super().advice(kind)

    def may_respace(self, terms: Terms) -> bool:
        return self.still.has_tips and not self.free

    def wake_samples(self, parts: Parts, to: Regrading) -> tuple[Later, Later]:
        edges: Row = to.edges(parts.displacement.reshape(-1, len(self.panels.edges), 3))
        return to.sections(parts.history.T).T, edges.reshape(len(edges), 3 * edges.shape[1])
