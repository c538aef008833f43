"""Where a wing's sections are at a time, from its `angle`, `plunge` and `pivot`."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from vortexsim.core.precision import Scalar
from vortexsim.lifting.lattice import Along, Vectors
from vortexsim.reading import formula


class Pose(eqx.Module):
    """All is measured from t = 0. Before then the wing was as it is at that time."""

    angle_rule: str | None = eqx.field(static=True)  # each is None unless it holds t
    plunge_rule: str | None = eqx.field(static=True)
    z: Along
    span: Scalar
    chord: Along
    angle: Along  # at t = 0, in radians
    height: Along  # the `plunge` then
    pivot: Scalar  # in chords behind the quarter chord

    @property
    def moves(self) -> bool:
        return bool(self.angle_rule or self.plunge_rule)

    def _change(self, rule: str | None, t: Scalar) -> Along:
        if rule is None:
            return 0 * self.z
        now, first = (
            formula.evaluate(rule, jnp, z=self.z, span=self.span, t=at) for at in (t, 0.0)
        )
        return now - first

    def angle_at(self, t: Scalar) -> Along:
        return self.angle + jnp.radians(self._change(self.angle_rule, t))

    def plunge_at(self, t: Scalar) -> Along:
        return self._change(self.plunge_rule, t)

    def _chords(self, angle: Along) -> Vectors:
        return self.chord[:, None] * jnp.stack([jnp.cos(angle), -jnp.sin(angle), 0 * angle], -1)

    def chords_at(self, t: Scalar) -> Vectors:
        """From each leading edge to the trailing edge."""
        return self._chords(self.angle_at(t))

    def shifts(self, t: Scalar, behind: Float[Array, "points n"]) -> Float[Array, "points n 3"]:
        """Of points that lie so many chords behind the quarter chord."""
        turned = self.chords_at(t) - self._chords(self.angle)
        risen = self.plunge_at(t)[:, None] * jnp.array([[0.0, 1.0, 0.0]])
        return risen[None] + (behind - self.pivot)[..., None] * turned[None]
