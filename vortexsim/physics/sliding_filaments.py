"""The pair's filaments as a body."""

import dataclasses
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from vortexsim.geometry.mesh import Mesh
from vortexsim.physics import sliding
from vortexsim.physics.body import Inspection, Kind, Nodes, Place, Scalar, Slides, Terms
from vortexsim.physics.filaments import Filaments
from vortexsim.physics.sliding import ACROSS, Vectors

# Pinned ends shed short, tiny waves that move no result. The tail is also measured against the
# filaments' distance, which is far less than their length.
LENIENCE = 50


class SlidingFilaments(Filaments):
    """Filaments that start along z, and whose nodes stay spread by length however they bend."""

    def levelled(self) -> "SlidingFilaments":
        return dataclasses.replace(self, freedom=dataclasses.replace(self.freedom, level=True))

    def anchors(self, x: Nodes) -> Nodes:
        return self.base * ACROSS + x * (1 - ACROSS)

    def _node_rate(
        self, terms: Terms, place: Place, velocity: Nodes, own: Nodes
    ) -> tuple[Nodes, Slides]:
        """Z_t = u − relaxation (X − X0, Y − Y0, 0) + α Z_σ.

        By a pin the nodes are so close that the error of a step's stages could shuffle them. So
        there the spacing also diffuses as fast as `lia` bends: α gains D Z_σσ·Z_σ/|Z_σ|⁴.

        The slides are what the stiff part holds fixed over a step at each node: the velocity less
        its own part, the share of α that does not just cancel the velocity, and D.
        """
        velocity -= terms.relaxation * place.shift * ACROSS
        tangent, second = self._derivatives(terms, place.x)
        # Local induction stretches nothing, and would only make α stiff.
        stretching = velocity - own if terms.lia and not self.freedom.level else velocity
        alpha = sliding.speeds(
            terms, self.freedom, self.basis.t, self.period, place, stretching, tangent
        )
        returning = alpha - sliding.cancelling(self.freedom, velocity, tangent)
        diffuses = terms.lia and self.ends == "pinned" and not self.freedom.level
        diffusion = (
            jnp.abs(self.circulation)[:, None] / (4 * np.pi) * jnp.full_like(alpha, diffuses)
        )
        slides = jnp.concatenate([velocity - own, jnp.stack([returning, diffusion], -1)], axis=-1)
        return self._stiff_rate(own, tangent, second, slides), slides.ravel()

    def _stiff_rate(
        self, own: Vectors, tangent: Vectors, second: Vectors, slides: Float[Array, "*nodes 5"]
    ) -> Vectors:
        velocity, returning, diffusion = own + slides[..., :3], slides[..., 3], slides[..., 4]
        alpha = sliding.cancelling(self.freedom, velocity, tangent) + returning
        alpha += diffusion * (second * tangent).sum(-1) / (tangent**2).sum(-1) ** 2
        return velocity + alpha[..., None] * tangent

    def across(self, x: Nodes, shift: Nodes) -> Nodes:
        return shift if self.freedom.level else super().across(x, shift)

    @property
    def kinds(self) -> tuple[Kind, ...]:
        return ("shape", "core")

    def strains(self, terms: Terms, place: Place, inspection: Inspection) -> list[Scalar]:
        tail = self.basis.tail(place.x, self.period).max() / terms.length_scale
        return [
            tail / (LENIENCE * inspection.tolerance),
            super().strains(terms, place, inspection)[2],
        ]

    def recounted(self, mesh: Mesh, kind: Kind, count: Callable[[int], int]) -> Mesh | None:
        pins = int(self.ends == "pinned")
        return (
            self._with_nodes(mesh, count(self.basis.n - pins) + pins) if kind == "shape" else mesh
        )

    @property
    def table(self) -> str:
        return "pair"

    def may_respace(self, terms: Terms) -> bool:
        return False
