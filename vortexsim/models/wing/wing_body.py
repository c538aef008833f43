"""What a wing has beyond any lifting body, by either method: its coefficients, and its waves."""

import abc
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from vortexsim.core.precision import Scalar, array_namespace, at_least
from vortexsim.lifting.axis import crossed
from vortexsim.lifting.body import LiftingBody
from vortexsim.lifting.lattice import Along, Vectors
from vortexsim.lifting.loads import Coefficients
from vortexsim.lifting.spanwise import Spanwise
from vortexsim.physics.body import Block, Kind, Stiffness
from vortexsim.physics.symmetry import is_even

# A lift coefficient that varies by less than this has no cells.
FAINT = 1e-4
# A lift coefficient below this is rounding.
ROUNDED_LIFT = 1e-9
TURNING = ("rolling_moment_coefficient", "yawing_moment_coefficient")


class Forces(NamedTuple):
    """As coefficients, by the wing's area and its mean aerodynamic chord."""

    lift: Scalar
    induced_drag: Scalar
    profile_drag: Scalar
    moment: Scalar  # about the quarter point of that chord, nose up
    turning: Float[Array, "2"]  # as `WingBody.rolling_and_yawing` gives it


class WingBody(LiftingBody):
    """Its `places` are values of z, and each strip of its wake carries one section's Γ."""

    angle: Along  # in radians

    coordinate: ClassVar[str] = "z"

    @property
    def panels(self) -> Spanwise:
        return self.wake.panels

    @property
    def span(self) -> Scalar:
        return self.wake.span

    @property
    def aerodynamic_chord(self) -> Scalar:
        """∫ c² dz / ∫ c dz."""
        return (self.widths * self.chord**2).sum() / self.mean_chord

    @property
    def has_tips(self) -> bool:
        return self.panels.ends == "free"

    def is_uniform(self) -> Bool[Array, ""]:
        """Whether all of its sections are alike, and lie on a straight line."""
        lengths = self.chord, self.wake.start[:, 0], self.wake.start[:, 1]
        alike = [is_even(one, self.chord.max()) for one in lengths] + [is_even(self.angle, 1.0)]
        return jnp.stack(alike).all() & (len(self.airfoils.blends) == 1)

    # Its loads.

    def lift(self, block: Block) -> Along:
        """The lift coefficient 2Γ/(Uc) of the Γ that each section sheds."""
        return 2 * self.shed(block) / (self.speed * self.chord)

    @abc.abstractmethod
    def incidence(self, stiffness: Stiffness) -> tuple[Along, Along]:
        """α_e and the downwash."""

    @abc.abstractmethod
    def forces(self, block: Block, stiffness: Stiffness) -> Forces:
        """On the whole wing, or on one period of it."""

    def loads(self, block: Block, stiffness: Stiffness) -> dict[str, Scalar]:
        found = self.coefficients(self.forces(block, stiffness))
        return found | {"span_efficiency": self.span_efficiency(found)}

    def span_efficiency(self, loads: dict[str, Scalar]) -> Scalar:
        """C_L²/(π AR C_Di), or NaN unless it has free tips, and lift."""
        lift, induced = loads["lift_coefficient"], loads["induced_drag_coefficient"]
        xp = array_namespace(lift, self)
        exists = (induced != 0) & (abs(lift) > at_least(ROUNDED_LIFT, 100)) & self.has_tips
        ideal = lift**2 * self.mean_chord / (np.pi * self.span)
        return xp.where(exists, ideal / xp.where(exists, induced, 1), np.nan)

    def coefficients(self, forces: Forces) -> dict[str, Scalar]:
        lift, induced, profile, moment, turning = forces
        named = Coefficients(lift, induced, induced + profile, moment)._asdict()
        return named | dict(zip(TURNING, turning))

    def rolling_and_yawing(self, arms: Vectors, forces: Vectors) -> Float[Array, "2"]:
        """The moments over the span, from forces in the wind's axes: drag, lift and to the left.

        They are positive with the right wing down and back, which is that at negative z. A wing
        that goes on for ever has neither.
        """
        parts = -crossed(arms, forces)[:, :2] / self.span * (self.panels.ends != "periodic")
        # A symmetric wing has 0 and not its rounding, and still has the derivatives.
        is_rounding = jnp.abs(total := parts.sum(0)) < at_least(1e-12, 100) * jnp.abs(parts).sum(0)
        return total - jax.lax.stop_gradient(is_rounding * total)

    def state_record(self, block: Block, stiffness: Stiffness) -> dict[str, Array]:
        record, (angle, downwash) = (
            super().state_record(block, stiffness),
            self.incidence(stiffness),
        )
        return record | self.sections_record(record["surface_lift"], jnp.degrees(angle), downwash)

    def sections_record(self, lift: Along, angle: Along, downwash: Along) -> dict[str, Array]:
        own = self.places, self.chord, lift, angle, downwash
        return {f"wing_{k}": v for k, v in zip(("z", "chord", "lift", "angle", "downwash"), own)}

    # Its waves of lift.

    @abc.abstractmethod
    def with_lift(self, change: Along) -> Block:
        """The block of a small change of the sections' lift coefficient."""

    @abc.abstractmethod
    def neutral_slopes(self, wavenumbers: Float[Array, " waves"]) -> Float[Array, "n waves"]:
        """The dCl/dα below which each wave would grow, if all sections were like this one."""

    @abc.abstractmethod
    def own_jacobian(self, block: Block, stiffness: Stiffness) -> Float[Array, "n n"]:
        """Of the sections' own equations, with a flat wake and all else held still."""

    @abc.abstractmethod
    def fastest_harmonic(self) -> Int[Array, ""]:
        """The index of the one that grows first as Cl falls more steeply."""

    def harmonics(self, lift: Along) -> Float[Array, "harmonics 2"]:
        """The Fourier coefficients along a period, or between walls."""
        waved = (lift - (self.widths * lift).sum()) * 2 * self.widths
        return (self.panels.waves() * waved[None, None]).sum(-1)

    def dominant(self, lift: Along) -> Int[Array, ""]:
        """The index of the greatest harmonic."""
        return (self.harmonics(lift) ** 2).sum(-1).argmax()

    def wavelength(self, index: Int[Array, ""]) -> Scalar:
        return 2 * np.pi * self.span / jnp.asarray(self.panels.turns)[index]

    # Where it fails.

    def check_its_place(self) -> None:
        """Raises `InputError` if its method cannot serve where it lies."""

    def advice(self, kind: Kind) -> str:
        if self.wake.is_free:
            return "the wake is no longer resolved; raise wing.nodes or wing.smoothing"
        return f"the wing is no longer resolved by {self.n} sections; raise wing.nodes"

    def off_its_polar(self, angle: Along) -> str:
        return f"{super().off_its_polar(angle)}, or change wing.angle"
