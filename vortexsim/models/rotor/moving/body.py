"""A rotor in unsteady flow, in axes that do not turn.

Its sections feel the real wake through smoothed sums, at a few probes on each blade. What the
smoothing blurs comes from the exact helices of a steady rotor, as a matrix: theirs, less the same
smoothed sums over them. So in steady axial flow it gives that rotor's loads.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from vortexsim.core.precision import Scalar
from vortexsim.lifting import axis
from vortexsim.lifting.axis import crossed
from vortexsim.lifting.lattice import Along, Strips, Vectors
from vortexsim.lifting.moving import thin_airfoil
from vortexsim.lifting.moving.body import Fault, MovingBody, Parts, Sheets, Strengths
from vortexsim.lifting.moving.sections import EachVector, Flow
from vortexsim.lifting.moving.thin_airfoil import Each
from vortexsim.models.rotor import blade, momentum
from vortexsim.models.rotor.blades import ROOT_MOMENTS, named_loads, root_moments
from vortexsim.models.rotor.momentum import Disc
from vortexsim.models.rotor.moving.sheets import BladeSheets, Probed, Vector
from vortexsim.models.rotor.moving.wind import Course, Wind
from vortexsim.models.rotor.wake import frozen
from vortexsim.numerics.tabulated import Tabulated
from vortexsim.physics.body import Block, Nodes, Place, Sources, Terms
from vortexsim_kernels import biot_savart

# A tip vortex has hit a blade if it passes within this many smoothings. Only one that is this
# share of a blade's passage old can.
VORTEX_CORE, OLD_ENOUGH = 0.2, 0.75
# A section's lag is never that of a speed below this share of its first.
SLOWEST_SECTION = 0.2


class MovingRotor(MovingBody):
    """Its nodes are its probes, and then its sheets.

    Its history ends with C, less that of the first wake. Its own entry is U − w of momentum theory,
    which follows the thrust in the time that the wake takes to go one radius. It is that which
    lags, and not the thrust, so that a lull slows the wake only by what the wind has lost.
    """

    side: int = eqx.field(static=True)
    has_its_own_lag: bool = eqx.field(static=True)
    strips: Strips  # of the first blade at t = 0. Later pitch only turns the sections
    wake: BladeSheets
    wind: Wind
    pitch: Course
    disc: Disc
    given_speed: Scalar | None  # of the wake along the axis
    first_velocity: Vector  # of the wake
    deficit_unit: Scalar  # U − w over its entry
    lag: Along
    means: Float[Array, "strips n"]  # from Γ to μ
    spread: Float[Array, "n edges"]  # from the probes to the sections
    # From Γ to what the sums lack, by the log of the wake's speed: along the lattice's axes at the
    # three-quarter chord, and along x, y and z at the quarter chord.
    blurred: Tabulated
    summed: Float[Array, "2 2 n n"]  # what they give of the newest rows, and of the rest
    density: Scalar
    cylinder: tuple[Vectors, Along] | None  # as `blade.cylinder_of` gives it
    pitch_axis: Vector
    root: Float[Array, "3 3"]
    ends: Float[Array, "2"]

    coordinate: ClassVar[str] = "r"
    table: ClassVar[str] = "rotor"
    own_entries: ClassVar[int] = 1
    mend_for_reverse: ClassVar[str] = (
        "lessen the wind across the axis, or set rotor.lift_begins to leave out the root"
    )

    # Its wake.

    @property
    def remembered(self) -> int:
        return super().remembered + 3

    def first_row(self, circulation: Each) -> Float[Array, " columns"]:
        jumps = jnp.matmul(circulation, self.means.T, precision="highest")
        return jnp.pad(jumps.ravel() * self.side / self.unit, (0, 3))

    def jumps(self, parts: Parts) -> Strengths:
        entries = self.history(parts)[:, :-3].reshape(self.memory.n, self.blades, -1)
        return self.unit * entries.swapaxes(0, 1)

    def _carried_by(self, parts: Parts) -> Float[Array, "rows 3"]:
        """C."""
        change = jnp.pad(parts.history[:, -3:], ((1, 0), (0, 0)))
        return self.memory.ages[:, None] * self.first_velocity[None] + change

    def _theory(self, parts: Parts) -> tuple[Disc, Scalar, Vector]:
        """The disc in the present wind, its wake's speed by that theory, and w."""
        wind = self.wind.over_a_disc(parts.time, self.disc.radius)
        deficit = parts.own[0] * self.deficit_unit
        disc = dataclasses.replace(self.disc, wind=jnp.where(wind[0] >= 0, wind[0], 0))
        axial = wind[0] - deficit if self.given_speed is None else self.given_speed
        return disc, disc.wind - deficit, wind.at[0].set(axial)

    def wake_velocity(self, parts: Parts) -> Vector:
        return self._theory(parts)[2]

    def _far_velocity(self, parts: Parts) -> Vector:
        disc, speed, velocity = self._theory(parts)
        far = jnp.maximum(jnp.abs(disc.far_speed(disc.heavy_loading(speed))), jnp.abs(speed))
        faster = disc.sense * far - speed
        return velocity + axis.downstream(faster) if self.free else velocity

    def passage_time(self, parts: Parts) -> Scalar:
        """In which the wake goes one radius."""
        return self.disc.radius / jnp.linalg.norm(self.wake_velocity(parts))

    def with_a_steady_wake(self, parts: Parts) -> Parts:
        parts, faster = (
            super().with_a_steady_wake(parts),
            self.wake_velocity(parts) - self.first_velocity,
        )
        change = self.memory.ages[1:, None] * faster[None]
        return parts._replace(history=parts.history.at[:, -3:].set(change))

    def weighed(self, parts: Parts) -> Sequence[Array]:
        """A wake is far longer than a blade is wide, so its shape counts by chord over radius."""
        share = self.mean_chord / self.disc.radius
        return (
            parts.history[:, :-3],
            share * parts.history[:, -3:],
            share * parts.displacement,
            parts.own,
        )

    def _probes(self, nodal: Nodes) -> Probed:
        return nodal[0, : 2 * self.blades * len(self.wake.start)].reshape(self.blades, 2, -1, 3)

    def sheets(self, nodal: Nodes) -> Sheets:
        edges = len(self.wake.start)
        return nodal[0, 2 * self.blades * edges :].reshape(self.blades, -1, edges, 3)

    def unpack(self, block: Block, earlier: Sequence[Nodes]) -> Nodes:
        """Its base is 0, so these are its nodes' places."""
        parts, shift = self.parts(block), 0.0
        if self.free:
            rows = jnp.pad(parts.displacement, ((1, 0), (0, 0)))
            shift = rows.reshape(len(rows), self.blades, -1, 3).swapaxes(0, 1)  # type: ignore[assignment]
        sheets = self.wake.laid_out(parts.time, self._carried_by(parts), shift)
        return jnp.vstack([self.wake.probes(parts.time).reshape(-1, 3), sheets.reshape(-1, 3)])[
            None
        ]

    def feeling(self, x: Nodes) -> Nodes:
        return x if self.free else x[:, :1]

    def carried(self, place: Place) -> Sources:
        parts = self.parts(place.block)
        far_end = self._far_velocity(parts), self._carried_by(parts)[-1]
        return self.wake.sources(parts.time, self.sheets(place.x), self.jumps(parts), *far_end)

    # How it changes.

    def _pitched(self, t: Scalar) -> Along:
        """In radians, since the start."""
        return jnp.radians(self.pitch(t) - self.pitch(0 * t)) + 0 * self.places

    def _wind_at(self, t: Scalar, points: Array) -> Array:
        """At these points of each blade, in its own axes."""
        return self.wake.on_the_blades(
            t, self.wind(t, self.wake.on_the_blades(t, points[None])), -1
        )

    def _undisturbed(self, t: Scalar) -> tuple[Array, Array, Each]:
        """The air's velocity past the points on the chords, its upwash, and the sections' turn."""
        shares = thin_airfoil.behind_the_quarter(self.chord_points)[:, None]
        behind, bound = shares + self.slid * self.sliding[None], self.strips.bound[None]
        along_the_chord = behind[..., None] * 2 * (self.strips.control[None] - bound)
        pitched, pitching = jax.jvp(self._pitched, (t,), (jnp.ones_like(t),))
        turn = (self.lattice.turn - self.side * pitched)[None]
        normal = self.sections.in_space(jnp.sin(turn), jnp.cos(turn))[None]
        rising = (-self.side * behind * (pitching * self.lattice.chord)[None])[:, None, :, None]
        air = self._wind_at(t, bound + along_the_chord).swapaxes(0, 1) + rising * normal
        air += self.wake.rate * axis.around(bound)[None]
        whole = air + self.wake.rate * axis.around(along_the_chord)[:, None]
        return whole, (air * normal).sum(-1), jnp.broadcast_to(turn, (self.blades, self.n))

    def _induced(
        self, place: Place, velocity: Nodes
    ) -> tuple[Float[Array, "2 blades n"], EachVector]:
        """At the three-quarter chord along the lattice's axes, and at the quarter chord."""
        parts, probes = self.parts(place.block), self._probes(place.x)
        if self.free:
            summed = self._probes(velocity) - self.wind(parts.time, probes)
        else:
            summed = biot_savart(probes.reshape(-1, 3), *self.carried(place), self.wake.smoothing)
        felt = self.wake.felt(
            parts.time, summed.reshape(probes.shape), self.sheets(place.x), self.jumps(parts)
        )
        control, bound = jnp.einsum("ne,bpek->pbnk", self.spread, felt, precision="highest")
        rest = self.blurred.times(self._log_speed(parts), self.sections.circulation(parts.sections))
        return self.sections.in_plane(control) + rest[:2], bound + jnp.moveaxis(rest[2:], 0, -1)

    def _log_speed(self, parts: Parts) -> Scalar:
        return jnp.log((self.wake_velocity(parts) ** 2).sum()) / 2

    def _deficit_rate(self, parts: Parts, flow: Flow) -> Scalar:
        """The air's speed over that time is the mean of the present one and the one it tends to."""
        disc, speed, wake = self._theory(parts)
        thrust, present = self._forces(parts, flow)[..., 0].sum(), jnp.linalg.norm(wake)
        loading = disc.loading(thrust) * jnp.abs(wake[0]) / present
        lacking = disc.aim(loading) - speed
        passing = (present + jnp.linalg.norm(wake + axis.downstream(lacking))) / 2
        return -lacking * passing / disc.radius

    def driven(self, terms: Terms, place: Place, velocity: Nodes) -> tuple[Flow, Parts]:
        parts, sections = self.parts(place.block), self.sections
        (air, upwash, turn), (control, bound) = (
            self._undisturbed(parts.time),
            self._induced(place, velocity),
        )
        met = sections.in_plane(thin_airfoil.at_three_quarters(air)) + control
        angle, speed = sections.angle_and_speed(met, turn)
        faster = 1 + 0 * speed if self.has_its_own_lag else speed / sections.speed[None]
        lag = self.lag[None] / jnp.maximum(faster, SLOWEST_SECTION)
        chord, bound = (
            self.lattice.chord[None] + 0 * speed,
            bound + thin_airfoil.at_the_quarter(air),
        )
        flow = Flow(angle, speed, turn, chord, lag, bound, upwash)

        wake = self.wake_velocity(parts)
        sources = jax.tree.map(jnp.zeros_like, parts)._replace(
            history=jnp.pad(wake - self.first_velocity, (self.remembered - 3, 0))[None],
            own=self._deficit_rate(parts, flow)[None] / self.deficit_unit,
        )
        if self.free:
            held = frozen(self.wake.rate * self.memory.ages / (2 * np.pi))[None, :, None, None]
            moving = (1 - held) * self.sheets(velocity) + held * self._far_velocity(parts)[
                None, None, None
            ]
            drift = self.wake.as_shed(parts.time, moving - wake[None, None, None], -1)
            sources = sources._replace(
                displacement=drift.swapaxes(0, 1)[1:].reshape(self.memory.n - 1, -1)
            )
        return flow, sources

    def near(self, parts: Parts, step: Scalar) -> Float[Array, "2 n n"]:
        newest, rest = self.summed
        reached = step / (step + self.passage_time(parts))
        return self.blurred.matrices(self._log_speed(parts))[:2] + newest + reached * rest

    # Its loads.

    def _forces(self, parts: Parts, flow: Flow) -> Float[Array, "blades places 3"]:
        """On each piece but for the added mass, and then on any cylinder, over the density."""
        inflow, bound = self.sections.as_if_steady(parts.sections, flow)
        lifting = jax.vmap(crossed, (None, 0))(self.strips.pieces, bound)
        drag = jax.vmap(self.lattice.profile_drag)(parts.sections.lagged, inflow, bound)
        own = self.side * inflow.circulation[..., None] * lifting + drag
        if self.cylinder is None:
            return own
        points, areas = self.cylinder
        air = self._wind_at(parts.time, points) + self.wake.rate * axis.around(points)[None]
        inner = jax.vmap(blade.on_a_cylinder, (None, None, 0))(areas, self.pitch_axis, air)
        return jnp.concatenate([own, inner], axis=1)

    def _outline(self, t: Scalar) -> Float[Array, "2 blades n+1 3"]:
        """Each edge is turned about the pitch axis."""
        edges, around = self.strips.outline(), jnp.pad(self._pitched(t), 1, "edge")
        angle = ((around[1:] + around[:-1]) / 2)[None, :, None]
        shaft = jnp.broadcast_to(self.pitch_axis, edges.shape)
        across = edges - shaft * (edges * shaft).sum(-1, keepdims=True)
        edges += across * (jnp.cos(angle) - 1) + jnp.cross(shaft, across) * jnp.sin(angle)
        return self.wake.on_the_blades(t, edges[None]).swapaxes(0, 1)

    def loads(self, block: Block, flow: Flow, change: Flow) -> tuple[Any, Any]:
        """The moments at the root are the first blade's."""
        parts = self.parts(block)
        added = self.added_forces(flow, change)[0]
        each = self.density * self._forces(parts, flow).at[:, : self.n].add(added)
        points = jnp.vstack([self.strips.bound, *(self.cylinder or ())[:1]])
        force, moment = each.sum(1), jax.vmap(crossed, (None, 0))(points, each).sum(1)
        at_the_roots = jax.vmap(root_moments, (None, 0, 0))(self.root, force, moment)
        scales = self.wake.rate, self.density, self.wind.speed(parts.time), self.ends[1]
        found = named_loads(force[:, 0].sum(), -moment[:, 0].sum(), scales, self.side)
        found |= dict(zip(ROOT_MOMENTS, at_the_roots[0]))
        found |= {"blade_thrust": force[:, 0], "blade_root_moment": at_the_roots[:, 0]}
        on_a_unit = each[:, : self.n] / self.lattice.lengths[None, :, None]
        lift = self.sections.lift(parts.sections, flow)
        return found, self.surface_record(parts, flow, self._outline(parts.time), on_a_unit, lift)

    # Where it fails.

    def _clearances(self, place: Place) -> tuple[Array, Array]:
        """How far each old tip vortex lies behind the blades, within their disc, and its radius."""
        left, right = self.panels.beside(self.jumps(self.parts(place.block)))
        outer = np.linspace(0, 1, len(self.wake.start)) > 2 / 3
        weights = (((right - left) / self.unit) ** 2 + 1e-20 * self.mean_chord**2) * outer[
            None, None
        ]
        x, y, z = (
            jnp.moveaxis((weights[..., None] * self.sheets(place.x)).sum(2), -1, 0)
            / weights.sum(2)[None]
        )
        # The outer blade's trailing edge counts as straight.
        tip, inner = self.wake.start[-1], self.wake.start[len(self.wake.start) // 2]
        radius, lean = jnp.hypot(y, z), (tip[0] - inner[0]) / (tip[2] - inner[2])
        behind = self.disc.sense * (x - tip[0] - lean * (radius - tip[2]))
        is_old = self.blades * self.wake.rate * self.memory.ages > 2 * np.pi * OLD_ENOUGH
        return jnp.where(is_old[None] & (radius < 1.05 * self.disc.radius), behind, np.inf), radius

    def faults(self, place: Place, flow: Flow | None) -> list[Fault]:
        (disc, speed, _), (behind, radius) = (
            self._theory(self.parts(place.block)),
            self._clearances(place),
        )

        def struck() -> str:
            k, row = np.unravel_index(int(behind.argmin()), behind.shape)
            where = f"blade {k + 1}'s tip vortex is in the blades' path at r = {radius[k, row]:.3g}"
            mend = "let more air through the disc, or lower rotor.smoothing"
            return f"{where}, so that they cut its core, which is not covered; {mend}"

        in_a_ring = disc.is_a_ring(speed) & (self.given_speed is None)
        return [
            *super().faults(place, flow),
            Fault(in_a_ring, lambda: momentum.VORTEX_RING),
            Fault(behind.min() < VORTEX_CORE * self.wake.smoothing, struck),
        ]
