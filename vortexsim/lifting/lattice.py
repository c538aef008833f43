"""The sections of a lifting surface that stalls: their circulation, and how their stall spreads.

    v      = the velocity at the three-quarter chord, less the section's own plane part Γ/(πc)
    α_e, V = the angle and the size of v in the section's plane
    Γ      = ½ c V [Cl(ᾱ) + 2π (α_e − ᾱ)]
    τ ᾱ_t  = α_e − ᾱ + ∂/∂s ((ε c)² ∂ᾱ/∂s)

ᾱ is the angle that the boundary layer feels. With Cl = 2πα it drops out, which leaves Weissinger's
lattice, so attached flow is exact. Only the angle by which a section stalls is smoothed, and that
is what gives cells a width that is not the mesh's. A wing and a rotor's blade share all of this.

A lattice is a sheet that lies nearly along the flow. Under a steep section it is turned back
towards the flow, and that turn is added to α_e, so that a section works at every angle.
Angles are in radians, and forces are over the density.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from vortexsim.airfoil.stall import SEARCHED
from vortexsim.core.precision import Scalar
from vortexsim.geometry.shapes import unit
from vortexsim.lifting.airfoils import PAST_THE_POLAR, Airfoils
from vortexsim.numerics import banded
from vortexsim_kernels import hardware

Along = Float[Array, " n"]
Vectors = Float[Array, "n 3"]
Product = Callable[[Along], Float[Array, " rows"]]  # with a matrix
AtEdges = Float[Array, "n+1 3"]

# Under a section that meets the undisturbed flow at over this many degrees, the lattice turns back.
# From twice as many it lies along the flow.
TURNS_FROM = 45.0
# As it turns, ε grows to this, since the dead air behind a plate is about as wide as its chord.
BLUFF_LENGTH = 0.5
# Where the sections twist by over this many radians in a mean chord, the lattice twists less.
FASTEST_TWIST = 0.6
# Past this many degrees a lattice's chordwise vortices stand across the flow, and it means nothing.
STEEPEST = 80.0
# A section's least Cd counts as friction, up to this much. A cylinder's is mostly pressure.
MOST_FRICTION = 0.05
# Γ comes from this many corrections. At 30° each gains nearly two digits, and at 70° half of one.
CORRECTIONS = 8
# A section's coefficients are means over this many places across it.
ACROSS_A_SECTION = 4
# Γ is not found if its law is still out by this many radians, as when a wall stops the flow.
GREATEST_MISFIT = 0.01
# The mesh is fine enough where ᾱ's second difference from section to section is below this many
# radians. At the edge of a cell the sections are then about half of εc wide.
ANGLE_BEND = 0.006
# Near a pointed tip, ε and the lag are those of this share of the mean chord. No mesh would resolve
# the stall there otherwise, and the tip would set the length of every step.
LEAST_CHORD = 0.25
# Where Cl falls, a section may be this many εc wide. A wave that grows there is 18 of those long.
WIDEST_FALLING = 1.5


def across_sections(lagged: Along, cyclic: bool = False) -> Float[Array, "places n"]:
    """ᾱ at a few places across each section, as linear there, for the means of a polar's values.

    At the edge of a cell ᾱ passes the polar's sharpest bends within a section or two. Single values
    would ripple as the edge moves past the sections. That would pin it, and spoil every derivative.
    """
    around = jnp.pad(lagged, 1, "wrap" if cyclic else "edge")
    shares = (np.arange(ACROSS_A_SECTION)[:, None] + 0.5) / ACROSS_A_SECTION - 0.5
    return lagged[None] + shares * (around[2:] - around[:-2])[None] / 2


def smooth_step(share: Array) -> Array:
    """From 0 at 0 to 1 at 1, with no slope at either."""
    within = jnp.clip(share, 0, 1)
    return within**2 * (3 - 2 * within)


def _planes(pieces: Vectors, chords: Vectors) -> tuple[Along, Vectors, Vectors]:
    crossed = jnp.cross(unit(pieces), chords)
    return jnp.linalg.norm(crossed, axis=1), jnp.cross(unit(crossed), unit(pieces)), unit(crossed)


def _attack(pieces: Vectors, chords: Vectors, passing: Vectors, near: Along) -> Along:
    """The angle of attack, within half a turn of `near`."""
    _, along, normal = _planes(pieces, chords)
    angle = jnp.arctan2((passing * normal).sum(1), (passing * along).sum(1))
    return angle + 2 * np.pi * jnp.round((near - angle) / (2 * np.pi))


def _eased(chords: Vectors, lengths: Along, cyclic: bool) -> Vectors:
    """The chords, turned about z until they twist by no more than `FASTEST_TWIST`.

    At the end of a flap the lattice would tear, and its vortices pass between the control points.
    The loads then grow without bound as the mesh is refined. The mean of the least and the greatest
    envelopes of that slope spreads such a step, and leaves any gentler twist just as it is.
    """
    x, y, z = chords.T
    steps = jnp.arctan2(x[:-1] * y[1:] - y[:-1] * x[1:], x[:-1] * x[1:] + y[:-1] * y[1:])
    pitch, places = jnp.pad(jnp.cumsum(steps), (1, 0)), jnp.cumsum(lengths) - lengths / 2
    apart, span = jnp.abs(places[None] - places[:, None]), lengths.sum()
    apart = jnp.minimum(apart, span - apart) if cyclic else apart
    allowed = FASTEST_TWIST * apart * span / (jnp.hypot(x, y) * lengths).sum()
    others = pitch[None] - pitch[:, None]
    turn = ((others - allowed).max(1) + (others + allowed).min(1)) / 2
    cos, sin = jnp.cos(turn), jnp.sin(turn)
    return jnp.stack([x * cos - y * sin, x * sin + y * cos, z], axis=1)


def _turned_back(
    pieces: Vectors, chords: Vectors, passing: Vectors, near: Along
) -> tuple[Vectors, Along, Along]:
    """The lattice's chords, the angle by which each is turned, and that over the section's."""
    chord, along, normal = _planes(pieces, chords)
    angle = _attack(pieces, chords, passing, near)
    turn = angle * (bluff := smooth_step(jnp.degrees(jnp.abs(angle)) / TURNS_FROM - 1))
    change = along * (jnp.cos(turn) - 1)[:, None] + normal * jnp.sin(turn)[:, None]
    # The chords stay at their own z. On a swept wing they would otherwise cross at the root.
    change -= pieces * change[:, 2:] / pieces[:, 2:]
    return chords + chord[:, None] * change, turn, bluff


class Strips(NamedTuple):
    """Where the lattice lies. Each section is across its piece of the quarter-chord line."""

    edges: AtEdges  # where the panels' edges meet that line
    trailing_edge: AtEdges
    bound: Vectors  # the point on each piece at which its force acts
    to_the_edge: Vectors  # from there to the trailing edge
    control: Vectors  # the three-quarter chord
    turn: Along  # the angle of the section itself, less that of the lattice
    steep_turn: Along  # the part of that which is due to a steep angle, and not to sudden twist
    bluff: Along  # that part as a share of the section's angle
    own_edge: AtEdges  # the trailing edge of the sections themselves

    @classmethod
    def of(
        cls,
        edges: AtEdges,
        shares: Along,
        chords: Vectors,
        passing: Vectors,
        near: Along,
        cyclic: bool = False,
    ) -> "Strips":
        """The strips whose legs follow the chords, as those are between the sections.

        Args:
            edges: The ends of the pieces.
            shares: How far along its piece each section lies.
            chords: From each section's leading edge to its trailing edge.
            passing: The undisturbed velocity at each section.
            near: Its angle of attack to within half a turn, so that it does not jump at 180°.
            cyclic: Whether the last section adjoins the first.
        """
        pieces = jnp.diff(edges, axis=0)
        lengths = jnp.linalg.norm(pieces, axis=1, keepdims=True)

        def padded(values: Vectors) -> Array:
            return jnp.pad(values, ((1, 1), (0, 0)), "wrap" if cyclic else "edge")

        before, after = padded(lengths * (1 - shares[:, None])), padded(lengths * shares[:, None])
        eased = _eased(chords, lengths[:, 0], cyclic)
        turned, steep, bluff = _turned_back(pieces, eased, passing, near)
        turn = _attack(pieces, chords, passing, near) - _attack(pieces, eased, passing, near)
        legs, own = (
            (around[:-1] * after[1:] + around[1:] * before[:-1]) / (before[:-1] + after[1:])
            for around in (padded(turned), padded(chords))
        )
        # A control point stays on the strip between its two legs, even beside a flap's step.
        on_the_strip = unit(legs[:-1] + shares[:, None] * jnp.diff(legs, axis=0))
        bound = edges[:-1] + shares[:, None] * pieces
        control = bound + on_the_strip * jnp.linalg.norm(turned, axis=1, keepdims=True) / 2
        trailing, own = edges + 0.75 * legs, edges + 0.75 * own
        return cls(edges, trailing, bound, 0.75 * turned, control, turn + steep, steep, bluff, own)

    def outline(self) -> Float[Array, "2 n+1 3"]:
        """The leading and the trailing edge of the sections themselves."""
        return jnp.stack([self.edges - (self.own_edge - self.edges) / 3, self.own_edge])

    def planes(self) -> tuple[Along, Vectors, Vectors]:
        """Across each piece: the chord, and unit vectors towards its trailing edge and its lift."""
        return _planes(self.pieces, self.to_the_edge / 0.75)

    @property
    def pieces(self) -> Vectors:
        return jnp.diff(self.edges, axis=0)

    @property
    def lengths(self) -> Along:
        return jnp.linalg.norm(self.pieces, axis=1)


class Inflow(NamedTuple):
    """What each section carries, and works in."""

    circulation: Along
    angle: Along  # α_e
    speed: Along  # V
    misfit: Along  # what is left of the law of Γ, as an angle


class Lattice(eqx.Module):
    """The sections with the influence of their horseshoes on each other, for a fixed wake.

    N gives the velocity normal to the chords from Γ, and T that along them. Both include each
    section's own horseshoe.
    """

    airfoils: Airfoils
    cyclic: bool = eqx.field(static=True)
    chord: Along  # across the piece
    lengths: Along  # of the pieces
    along: Vectors  # unit vectors in each section's plane: towards the trailing edge,
    normal: Vectors  # and towards its lift
    turn: Along  # as in `Strips`
    steep_turn: Along
    friction: Along  # the part of Cd that sweep does not lessen
    response: Float[Array, "2*n n"]  # N⁻¹ above T N⁻¹
    stall_length: Along  # ε
    conductance: Float[Array, " n+1"]  # (εc)² over the distance between sections, at each edge

    @classmethod
    def of(
        cls,
        airfoils: Airfoils,
        strips: Strips,
        influence: Float[Array, "n n 3"],
        stall_length: Scalar,
        cyclic: bool = False,
        side: int = 1,
    ) -> "Lattice":
        """Forms the sections' planes, and inverts N.

        Args:
            airfoils: The sections' polars.
            strips: Their geometry.
            influence: The velocity at each control point from each horseshoe of unit circulation.
            stall_length: ε.
            cyclic: Whether the last section adjoins the first.
            side: −1 turns the sections over. Their Γ is then that of horseshoes in reverse.
        """
        (chord, along, normal), lengths = strips.planes(), strips.lengths
        normal, influence = side * normal, side * influence
        inverse = banded.inverses((influence * normal[:, None]).sum(-1)[None])[0]
        chordwise = jnp.matmul((influence * along[:, None]).sum(-1), inverse, precision="highest")

        before = jnp.linalg.norm(strips.bound - strips.edges[:-1], axis=1)
        gaps = before + jnp.roll(lengths - before, 1)
        stall_length += strips.bluff * jnp.maximum(BLUFF_LENGTH - stall_length, 0)
        stall_length *= jnp.maximum(
            1, LEAST_CHORD * (chord * lengths).sum() / lengths.sum() / chord
        )
        inner = stall_length * chord * jnp.roll(stall_length * chord, 1) / gaps
        ends = inner[:1] * cyclic
        conductance = jnp.concatenate([ends, inner[1:], ends])
        response = jnp.vstack([inverse, chordwise])
        least = jnp.nanmin(airfoils.drag(jnp.asarray(SEARCHED[::10, None], float)), 0) + 0 * chord
        turns = side * strips.turn, side * strips.steep_turn
        sections = chord, lengths, along, normal, *turns, least.clip(0, MOST_FRICTION)
        return cls(airfoils, cyclic, *sections, response, stall_length, conductance)

    def attached(self) -> Along:
        """The ᾱ at which a run starts: that of no lift, as far as the lattice can tell.

        Where polars change along the span it is smoothed, since no mesh would resolve a step.
        """
        angle = self.airfoils.zero_lift_angle() + 0 * self.turn
        if len(self.airfoils.blends) > 1:
            angle = self.implicit_step(jnp.ones_like(angle))(2 * angle)
            angle = jnp.clip(angle, *self.airfoils.limits())
        return angle + self.steep_turn

    def _across_a_section(self, coefficient: Callable[[Array], Array], lagged: Along) -> Along:
        return coefficient(across_sections(lagged, self.cyclic)).mean(0)

    def lift(self, lagged: Along) -> Along:
        """Cl(ᾱ)."""
        return self._across_a_section(self.airfoils.lift, lagged)

    def inflow(self, lagged: Along, velocity: Vectors, respond: Product | None = None) -> Inflow:
        """Γ, α_e and V, from ᾱ and the velocity of all but the horseshoes at the control points.

        The unknown is r = N Γ. The law of Γ asks r + u_n = V (sin α_e − α_e + ᾱ − Cl/2π), whose
        right side hardly depends on r. So r is corrected by its residual a fixed number of times,
        which needs no new matrix and keeps the result a smooth function of everything.

        `respond` takes the place of the product with `response`, if that changes as a run goes on.
        """
        respond = respond or functools.partial(jnp.matmul, self.response, precision="highest")
        u_along, u_normal = (velocity * self.along).sum(1), (velocity * self.normal).sum(1)
        ideal = self.lift(lagged) / (2 * np.pi)

        def with_normal(r: Along) -> Inflow:
            circulation, chordwise = respond(r).reshape(2, -1)
            along, normal = u_along + chordwise, u_normal + r + circulation / (np.pi * self.chord)
            angle, speed = jnp.arctan2(normal, along) + self.turn, jnp.sqrt(along**2 + normal**2)
            misfit = circulation / (np.pi * self.chord * speed) - (angle - lagged + ideal)
            return Inflow(circulation, angle, speed, misfit)

        # The residual's slope lies between −1 and `lag` − 1, so this gain suits their middle.
        cosine, sine = jnp.cos(lagged - self.turn), jnp.sin(lagged - self.turn)
        lag = jnp.clip(1 - cosine - sine * ideal, 0, 1)
        gain = 1 / (1 - lag / 2)

        def corrected(r: Along, _: None) -> tuple[Along, None]:
            found = with_normal(r)
            return r + gain * found.speed * found.misfit, None

        first = jnp.sqrt(u_along**2 + u_normal**2) * (sine - ideal) - u_normal
        # On a GPU the host would launch each turn of a loop.
        unroll = hardware.takes_gpu_paths()
        return with_normal(jax.lax.scan(corrected, first, length=CORRECTIONS, unroll=unroll)[0])

    def spreading(self, lagged: Along) -> Along:
        """∂/∂s ((εc)² ∂ᾱ/∂s), with no flux through a tip or a wall."""
        around = jnp.concatenate([lagged[-1:], lagged, lagged[:1]])
        return jnp.diff(self.conductance * jnp.diff(around)) / self.lengths

    def implicit_step(self, share: Float[Array, "*blades n"]) -> Callable[[Array], Array]:
        """v ↦ (I − share (`spreading` − 1))⁻¹ v, where `share` is a step over the lag."""
        count = len(self.chord)
        left, right = self.conductance[:-1] / self.lengths, self.conductance[1:] / self.lengths
        weights = jnp.stack([-left, 1 + left + right, -right], axis=1)
        places = np.arange(count)[:, None] + np.arange(-1, 2)[None]
        places = places if self.cyclic else places.clip(0, count - 1)
        factors = banded.factorise(places, share.reshape(-1, count, 1) * weights[None], self.cyclic)
        return lambda v: banded.solve(factors, v.reshape(-1, count, 1), self.cyclic).reshape(
            v.shape
        )

    def magnitude(self, block: Float[Array, " entries"]) -> Scalar:
        """Of a change that begins with ᾱ. A section far narrower than εc follows the next."""
        weights = jnp.minimum(1, (4 * self.lengths / (self.stall_length * self.chord)) ** 2)
        rest = len(block) - len(weights)
        return (jnp.pad(weights, (0, rest), constant_values=1) * jnp.abs(block)).max()

    def coarseness(self, lagged: Along) -> Along:
        """Each section's width over the width that would resolve the stall there.

        In attached flow ᾱ hardly moves the lift, and may bend as it does at a flap's end. A bend
        hides at most half of itself, so it may be as large as the room that is left before stall.
        """
        mode = "wrap" if self.cyclic else "edge"
        past = jnp.maximum(
            self.airfoils.past_stall(lagged), jnp.radians(self.airfoils.beyond(lagged))
        )
        around, room = jnp.pad(lagged, 1, mode), -jnp.pad(past, 1, mode)
        room = jnp.minimum(room[1:-1], jnp.minimum(room[:-2], room[2:]))
        by_its_bend = jnp.sqrt(jnp.abs(jnp.diff(around, 2)) / jnp.maximum(room, ANGLE_BEND))
        return jnp.maximum(by_its_bend, self.widths_in_stall() * (self.airfoils.slope(lagged) < 0))

    def widths_in_stall(self) -> Along:
        """Each section's width over the most that it may have where Cl falls."""
        return self.lengths / (WIDEST_FALLING * self.stall_length * self.chord)

    def off_the_polar(self, lagged: Along) -> Along:
        """By how many degrees each section is outside its polar, or too steep for a lattice."""
        too_steep = jnp.degrees(jnp.abs(lagged - self.turn)) - STEEPEST
        return jnp.maximum(self.airfoils.beyond(lagged), too_steep)

    def fails(self, lagged: Along, misfit: Along | None) -> Bool[Array, ""]:
        """Whether a section is off its polar or, if its `Inflow` is known, has no Γ."""
        is_off = self.off_the_polar(lagged).max() > PAST_THE_POLAR
        return is_off if misfit is None else is_off | ~(jnp.abs(misfit).max() < GREATEST_MISFIT)

    def profile_drag(self, lagged: Along, inflow: Inflow, velocity: Vectors) -> Vectors:
        """On each piece, given the velocity at its bound vortex.

        Pressure drag, ½ V² c Cd(ᾱ), feels only the flow in the section's plane. Friction feels that
        along the piece as well, and so does not fall with sweep.
        """
        spanwise = jnp.cross(self.along, self.normal)
        sideways = (velocity * spanwise).sum(1)
        pressure = self._across_a_section(self.airfoils.drag, lagged) - self.friction
        in_plane = (pressure * inflow.speed**2)[:, None] * unit(
            velocity - sideways[:, None] * spanwise
        )
        whole = (self.friction * (inflow.speed**2 + sideways**2))[:, None] * unit(velocity)
        return (self.chord * self.lengths / 2)[:, None] * (in_plane + whole)

    def profile_moment(self, lagged: Along, inflow: Inflow) -> Along:
        """½ V² c² Cm(ᾱ) for each unit of a piece's length, nose up about that piece."""
        return (
            (inflow.speed * self.chord) ** 2
            * self._across_a_section(self.airfoils.moment, lagged)
            / 2
        )
