"""The pair's filaments as a body."""

import dataclasses
from collections.abc import Callable

from vortexsim.geometry.mesh import Mesh
from vortexsim.physics import sliding
from vortexsim.physics.body import Inspection, Kind, Nodes, Place, Scalar, Slides, Terms
from vortexsim.physics.filaments import Filaments
from vortexsim.physics.sliding import ACROSS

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

        Local induction stretches nothing. Leaving it out of α keeps α from being stiff.
        """
        velocity -= terms.relaxation * place.shift * ACROSS
        tangent = self._derivatives(terms, place.x)[0]
        stretching = velocity - own if terms.lia and not self.freedom.level else velocity
        alpha = sliding.speeds(
            terms, self.freedom, self.basis.t, self.period, place, stretching, tangent
        )
        return velocity + alpha[..., None] * tangent, alpha.ravel()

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
