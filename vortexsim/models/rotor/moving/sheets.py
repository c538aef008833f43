"""The sheets of all blades in axes that do not turn, and what the blades feel of them.

A row of age a left the trailing edge Z₀ when its blade was at the azimuth ψ. It lies at

    Z = R(ψ) (Z₀ + D) + C,    C_t + C_a = w(t),

where w is the velocity of momentum theory. So a prescribed wake, with D = 0, is skewed, and keeps
the spacing that each turn has been given. A free one has D_t + D_a = R⁻¹ (u − w).
"""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from vortexsim.core.precision import Scalar
from vortexsim.lifting import axis, shed_vorticity
from vortexsim.lifting.moving.ages import Ages
from vortexsim.lifting.moving.body import Sheets, Strengths
from vortexsim.lifting.shed_vorticity import Row
from vortexsim.lifting.spanwise import Spanwise
from vortexsim.numerics.bases import gauss
from vortexsim.physics.body import Sources

Vector = Float[Array, "3"]
# A vector on each blade's three-quarter and quarter chord, at every edge of its wake.
Probed = Float[Array, "blades 2 edges 3"]


class BladeSheets(eqx.Module):
    blades: int = eqx.field(static=True)
    panels: Spanwise = eqx.field(static=True)
    # The rings that stand for each edge past its last row, and the points on each.
    closing: tuple[int, int] = eqx.field(static=True)
    ages: Ages
    rate: Scalar
    bound: Row  # of the first blade, at t = 0
    start: Row  # Z₀
    normal: Row  # to the first blade and to its newest wake, as that lies at t = 0
    smoothing: Scalar

    def azimuths(self, t: Scalar) -> Float[Array, " blades"]:
        """About +x. Each blade is ahead of the one before."""
        return -(self.rate * t + 2 * np.pi * np.arange(self.blades) / self.blades)

    def on_the_blades(self, t: Scalar, vectors: Array, sense: int = 1) -> Array:
        """From each blade's own axes or, with a sense of −1, into them."""
        angles = sense * self.azimuths(t)
        return axis.turned(vectors, angles.reshape((-1,) + (1,) * (vectors.ndim - 2)))

    def as_shed(self, t: Scalar, vectors: Sheets, sense: int = 1) -> Sheets:
        """R(ψ), or R⁻¹."""
        angles = self.azimuths(t)[:, None] + self.rate * self.ages.ages[None]
        return axis.turned(vectors, sense * angles[..., None])

    def probes(self, t: Scalar) -> Probed:
        own = jnp.stack([(self.bound + 2 * self.start) / 3, self.bound])
        return self.on_the_blades(t, own[None])

    def laid_out(self, t: Scalar, carried: Float[Array, "rows 3"], shift: Sheets | float) -> Sheets:
        """Z, from C and D."""
        return self.as_shed(t, self.start[None, None] + shift) + carried[None, :, None]

    def _far_end(
        self, last: Float[Array, "blades edges 3"], jumps: Array, wake: Vector, centre: Vector
    ) -> Sources:
        """Cylinders that go on for ever along the wake, with the mean jumps of all blades."""
        (left, right), (rings, count) = self.panels.beside(jumps.mean(0)), self.closing
        x, y, z = jnp.moveaxis(last - centre[None, None], -1, 0)
        own = jnp.stack([x.mean(0), 0 * x[0], jnp.sqrt(y**2 + z**2 + 1e-30).mean(0)], axis=-1)
        (t, steps), ring = gauss(rings), axis.on_every_blade(own, count)
        reach = self.start[-1, 2] / jnp.linalg.norm(wake)
        points = (
            ring[None] + (centre[None] + reach * (1 / t - 1)[:, None] * wake[None])[:, None, None]
        )
        tangents = (self.rate * axis.around(ring) + wake[None, None]) * (right - left)[
            None, :, None
        ]
        lasting = reach * steps / t**2 * self.blades / count
        return Sources(points, lasting[:, None, None, None] * tangents[None])

    def sources(
        self, t: Scalar, sheets: Sheets, jumps: Strengths, wake: Vector, centre: Vector
    ) -> Sources:
        """Of the blades and all their wake. The last two are w, and C of the last row."""

        def of_one(bound: Row, sheet: Array, jumps: Array) -> Sources:
            behind = shed_vorticity.of_the_wake(self.panels, self.ages.rows, 0.0, sheet, jumps)  # type: ignore[arg-type]
            chord = shed_vorticity.of_the_chord(self.panels, 0.0, bound, sheet[0], jumps[0])  # type: ignore[arg-type]
            return Sources.joined([behind, chord])

        own = jax.vmap(of_one)(self.on_the_blades(t, self.bound[None]), sheets, jumps)
        return Sources.joined([own, self._far_end(sheets[:, -1], jumps[:, -1], wake, centre)])

    def felt(self, t: Scalar, summed: Probed, sheets: Sheets, jumps: Strengths) -> Probed:
        """The sums at the probes in each blade's axes, less the plane part of what it has shed.

        That part is smoothed as the sums are, and lies along the straightened wake.
        """
        rows, chords = self.ages.rows, self.start - self.bound
        left, right = self.panels.beside(rows.derivative(jumps, jnp.zeros((1, 1))))
        shed = (left + right) / 2 * rows.weights[None, :, None]
        steps = jnp.linalg.norm(jnp.diff(sheets, axis=1), axis=-1)
        along = jnp.pad(jnp.cumsum(steps, 1), ((0, 0), (1, 0), (0, 0)))
        ahead = np.array([[1 / 3], [1]]) * jnp.sqrt((chords**2).sum(1) + 1e-30)[None]
        distance = along[:, None] + ahead[None, :, None]
        plane = (shed[:, None] * distance / (distance**2 + self.smoothing**2)).sum(2) / (2 * np.pi)
        return self.on_the_blades(t, summed, -1) - plane[..., None] * self.normal[None, None]
