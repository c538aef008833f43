"""A rotor's wake, which lies on helices unless it is free."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from vortexsim.core.precision import Scalar
from vortexsim.geometry.mesh import MeshSize
from vortexsim.lifting import axis
from vortexsim.lifting.grading import Regrading
from vortexsim.lifting.kinematics import Spinning
from vortexsim.lifting.lattice import Along, Strips, smooth_step
from vortexsim.lifting.shed_vorticity import Jumps, Row, Rows
from vortexsim.lifting.wake import Across, Carried, Wake
from vortexsim.models.rotor.momentum import Disc
from vortexsim.numerics.bases import gauss
from vortexsim.numerics.panels import Panels
from vortexsim.physics.body import Block, Sources

# Beyond its last row each edge goes on as a cylinder, of so many rings with so many points each.
CLOSING_RINGS, RING_POINTS = 8, 32
# A free wake is frozen after this many turns or this share of its age, whichever is later. That
# takes hold over a turn.
FREE_TURNS, FREE_SHARE = 3.0, 0.4
# Last turns that wind round each other still move at this share of the helices' speed.
SLOWEST_END = 0.8


def frozen(turns: Float[Array, " rows"]) -> Float[Array, " rows"]:
    """From 0 for a row that is free to 1, by the rows' ages in turns."""
    return smooth_step(turns - jnp.maximum(FREE_TURNS, FREE_SHARE * turns[-1]))


def on_even_edges(
    strips: Strips, edges: Float[Array, " n+1"], count: int
) -> tuple[Row, Row, Float[Array, "strips n"]]:
    """A wake's `bound`, `start` and `means` for this count, if the blade's edges have these r."""
    r = edges[0] + (edges[-1] - edges[0]) * np.linspace(0, 1, count)
    inner, outer = (
        jnp.maximum(r[:-1, None], edges[None, :-1]),
        jnp.minimum(r[1:, None], edges[None, 1:]),
    )
    bound, start = (
        jnp.stack([jnp.interp(r, edges, one) for one in line.T], axis=-1)
        for line in (strips.edges, strips.trailing_edge)
    )
    return bound, start, jnp.maximum(outer - inner, 0) / jnp.diff(r)[:, None]


class HelicalWake(Wake):
    """Its edges are evenly spaced, and far fewer than the blade's. A strip has the mean Γ there."""

    kinematics: Spinning
    blades: int = eqx.field(static=True)
    means: Float[Array, "strips n"]  # the matrix from the sections' Γ to the strips' jumps
    disc: Disc

    def jumps_of(self, circulation: Along) -> Across:
        return (self.means * circulation[None]).sum(1)

    def _far_speed(self, jumps: Across) -> Scalar:
        """That of momentum theory, for the thrust BΩ ∫ μ r dr which has shed these jumps.

        Far behind the rotor that theory is exact for an even loading, whatever the wake's shape.
        """
        areas = jnp.diff(self.start[:, 1] ** 2 + self.start[:, 2] ** 2) / 2
        thrust = self.blades * self.kinematics.rate * (jumps * areas).sum()
        return self.disc.far_speed(self.disc.loading(thrust))

    def _frozen(self) -> Float[Array, " rows"]:
        return frozen(self.is_free * self.kinematics.rate * self.age * self.rows.t / (2 * np.pi))

    def _last_speed(self, sheet: Rows, jumps: Across) -> Scalar:
        """Of its last row. Unless that is frozen, it is judged by the sheet's later half.

        The strong outer vortices count most there, since they carry the wake's impulse.
        """
        (left, right), middle = self.panels.beside(jumps), len(sheet) // 2
        squares = sheet[-1, :, 1] ** 2 + sheet[-1, :, 2] ** 2
        weights = ((right - left) ** 2 + 1e-20 * squares * self.unit**2) * squares
        gone = (weights * (sheet[-1, :, 0] - sheet[middle, :, 0])).sum() / weights.sum()
        own = gone / (self.age * (1 - self.rows.t[middle]))
        own = self.velocity[0] * jnp.maximum(own / self.velocity[0], SLOWEST_END)
        return own + self._frozen()[-1] * (self._far_speed(jumps) - own)

    def rates(self, carried: Carried, velocity: Rows) -> Block:
        """Its old turns are frozen: they all move along the axis, at its far speed.

        In hover, and under heavy thrust, they would wind round each other faster than any mesh can
        follow, and the loads would never settle. A real wake turns turbulent there.
        """
        jumps = self.resting + self.unit * carried[-1, : self.panels.n]
        carried_off = axis.downstream(self._far_speed(jumps))
        change = self._frozen()[:, None, None] * (carried_off[None, None] - velocity)
        return super().rates(carried, velocity + change)

    def _far_end(self, sheet: Rows, jumps: Across) -> Sources:
        """Cylinders that go on for ever, at the radius that each edge has reached."""
        left, right = self.panels.beside(jumps)
        trailing, radius = right - left, jnp.hypot(sheet[-1, :, 1], sheet[-1, :, 2])
        winding = self.kinematics.rate / self._last_speed(sheet, jumps)
        (t, steps), reach = gauss(CLOSING_RINGS), self.disc.sense * self.start[-1, 2]
        x = sheet[-1, None, :, 0] + reach * (1 / t - 1)[:, None]
        points = jnp.stack([x, 0 * x, jnp.broadcast_to(radius, x.shape)], axis=-1)
        tangents = axis.around(points) * winding + axis.downstream(1 + 0 * x)
        lengths = reach * (steps / t**2)[:, None] * self.blades / RING_POINTS
        strengths = tangents * (trailing[None] * lengths)[..., None]
        return Sources(*(axis.on_every_blade(one, RING_POINTS) for one in (points, strengths)))

    def completed(self, own: Sources, sheet: Rows, jumps: Across) -> Sources:
        every = Sources(*(axis.on_every_blade(one, self.blades) for one in own))
        return Sources.joined([every, self._far_end(sheet, jumps)])

    def on_other_strips(self, jumps: Jumps, to: Regrading, mesh: MeshSize) -> Jumps:
        """The jumps' integral along the radius is smooth, and keeps the wake's impulse."""
        summed = jnp.pad(jnp.cumsum(jumps, 1), ((0, 0), (1, 0))) / self.panels.n
        return jnp.diff(self.on_other_edges(summed.T, to, mesh).T, axis=1) * (mesh.wake_edges - 1)

    def on_other_edges(self, displacement: Rows, to: Regrading, mesh: MeshSize) -> Rows:
        edges = Panels(len(self.start), False)
        return edges.interpolation(Panels(mesh.wake_edges, False).t)(displacement)
