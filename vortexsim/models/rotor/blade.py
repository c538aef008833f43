"""A blade's shape and polars along its length, from the keys of `[rotor]`.

r runs along the pitch axis, from the hub's centre. The blade is laid out with that axis along z,
and then leans upwind by its cone.
"""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from vortexsim.case.rotor import Rotor
from vortexsim.lifting import axis, stations
from vortexsim.lifting.airfoils import Airfoils, Angles, Each
from vortexsim.lifting.lattice import Along, Strips, Vectors, smooth_step
from vortexsim.lifting.stations import Stretches
from vortexsim.numerics.bases import gauss
from vortexsim.reading import formula

# Snel's term regains this many times (c/r)² (Ωr/V)² of the lift that stall has cost.
SNEL = 3.0
# It fades out between these angles of attack, in degrees.
DELAY_FADES = (30.0, 50.0)
# The drag of the part that has no lift is summed over this many radii.
CYLINDER_PLACES = 12


class DelayedAirfoils(Airfoils):
    """Polars whose stall is eased by rotation. Their stall angles stay those of the plane section.

    What stall has cost is how far a positive Cl lies below the line 2π (α − α0).
    """

    regained: Each = eqx.field(kw_only=True)  # the share of that
    zero_lift: Each = eqx.field(kw_only=True)  # α0

    def lift(self, alpha: Angles) -> Angles:
        plane, leading = super().lift(alpha), (None,) * (alpha.ndim - 1)
        ideal = 2 * np.pi * (alpha - self.zero_lift[leading])
        cost = jnp.where(ideal > 0, jnp.maximum(ideal - plane, 0), 0)
        faded = smooth_step((jnp.degrees(alpha) - DELAY_FADES[0]) / float(np.ptp(DELAY_FADES)))
        return plane + self.regained[leading] * (1 - faded) * cost


def lifting_span(rotor: Rotor) -> tuple[Any, Any]:
    """The radii between which the lattice lies."""
    return rotor.root if rotor.lift_begins is None else rotor.lift_begins, rotor.tip


def radii_at(rotor: Rotor, labels: Float[Array, " 2*n+1"]) -> Stretches:
    """The sections' edges crowd to both ends as a cosine does."""
    first, last = lifting_span(rotor)
    return stations.stretches(first + (last - first) * (1 - jnp.cos(np.pi * labels)) / 2)


def edges_of(r: Stretches) -> Float[Array, " n+1"]:
    return jnp.append(r[0], r[2, -1])


def _given(rotor: Rotor, value: Any, r: Stretches) -> Along:
    if isinstance(value, str):
        ends = {"root": jnp.asarray(rotor.root), "tip": jnp.asarray(rotor.tip)}
        return stations.of_a_formula(lambda at: formula.evaluate(value, jnp, r=at, **ends), r)
    return value + 0 * r[1]


def chord_at(rotor: Rotor, r: Stretches) -> Along:
    chords = [station.chord for station in rotor.station]
    if all(chord is None for chord in chords):
        return _given(rotor, rotor.chord, r)
    return stations.interpolated([one.r for one in rotor.station], chords, rotor.chord, r)


def _pitch_key(rotor: Rotor, r: Stretches) -> Along:
    return _given(rotor, rotor.pitch, r) + (0 if rotor.pitched_ is None else rotor.pitched_)


def pitch_at(rotor: Rotor, r: Stretches) -> Along:
    """In radians, with the stations' twist."""
    degrees, twists = _pitch_key(rotor, r), [station.twist for station in rotor.station]
    if any(twist is not None for twist in twists):
        degrees += stations.interpolated([one.r for one in rotor.station], twists, 0.0, r)
    return jnp.radians(degrees)


def _plane_airfoils(rotor: Rotor, r: Stretches) -> Airfoils:
    """A Reynolds number is by the undisturbed speed, as AeroDyn's is while it iterates."""
    speed, viscosity = jnp.hypot(rotor.first_wind, rotor.angular_speed * r[1]), rotor.viscosity
    reynolds = None if viscosity is None else speed * chord_at(rotor, r) / viscosity
    return stations.airfoils_at(rotor, [one.r for one in rotor.station], r, reynolds)


def airfoils_at(rotor: Rotor, r: Stretches) -> Airfoils:
    plane = _plane_airfoils(rotor, r)
    if not rotor.stall_delay:
        return plane
    speed = jnp.hypot(rotor.first_wind, rotor.angular_speed * r[1])
    regained = jnp.minimum(1, SNEL * (chord_at(rotor, r) * rotor.angular_speed / speed) ** 2)
    return DelayedAirfoils(**vars(plane), regained=regained, zero_lift=plane.zero_lift_angle())


def _leaning(vectors: Vectors, angle: Any) -> Vectors:
    """Turned about y, so that z leans towards −x."""
    (x, y, z), cos, sin = vectors.T, jnp.cos(angle), jnp.sin(angle)
    return jnp.stack([x * cos - z * sin, y, x * sin + z * cos], axis=-1)


def coned(rotor: Rotor, vectors: Vectors, sense: int = 1) -> Vectors:
    """From the axes of the blade to those of the rotor or, with a sense of −1, back."""
    return vectors if rotor.cone is None else _leaning(vectors, sense * jnp.radians(rotor.cone))


def _pitched(rotor: Rotor, vectors: Vectors) -> Vectors:
    """Turned about the pitch axis by `pitch` as it is at the tip, since a blade pitches whole."""
    angle = jnp.radians(_pitch_key(rotor, jnp.full((3, 1), rotor.tip)))
    (x, y, z), cos, sin = vectors.T, jnp.cos(angle), jnp.sin(angle)
    return jnp.stack([x * cos - y * sin, x * sin + y * cos, z], axis=-1)


def _offset(rotor: Rotor, name: str, r: Along) -> Along:
    """The stations' prebend or sweep at some points."""
    values = [getattr(one, name) for one in rotor.station]
    return stations.interpolated([one.r for one in rotor.station], values, 0.0, jnp.stack([r] * 3))


def _quarter_chords(rotor: Rotor, r: Along) -> Vectors:
    if not rotor.is_bent:
        return jnp.stack([0 * r, 0 * r, r], axis=-1)
    offsets = _offset(rotor, "prebend", r), -_offset(rotor, "sweep", r)
    return _pitched(rotor, jnp.stack([*offsets, r], axis=-1))


def _cut_round_the_axis(chords: Vectors, spanwise: Vectors, points: Vectors) -> Vectors:
    """The same surface, cut along the circles on which the air passes it.

    The lattice's legs follow the chords, and would carry a lift of their own across that flow.
    """
    _, y, z = points.T
    outwards = jnp.maximum(y * spanwise[:, 1] + z * spanwise[:, 2], jnp.hypot(y, z) / 2)
    return chords - spanwise * (y * chords[:, 1] / outwards)[:, None]


def _chord_directions(rotor: Rotor, r: Stretches) -> Vectors:
    """Towards the trailing edge. Sweep shears a blade, and prebend turns its sections with it.

    The prebend's slope is taken over a chord each way, or sections would cross at each station.
    """
    pitch = pitch_at(rotor, r)
    if not rotor.is_bent:
        return jnp.stack([jnp.sin(pitch), -jnp.cos(pitch), 0 * pitch], -1)
    twist = pitch - jnp.radians(_pitch_key(rotor, jnp.full((3, 1), rotor.tip)))
    reach, known = chord_at(rotor, r), (rotor.station[0].r, rotor.station[-1].r)
    inner, outer = (jnp.clip(r[1] + side * reach, *known) for side in (-1, 1))
    rise, back = (
        (_offset(rotor, name, outer) - _offset(rotor, name, inner))
        / jnp.where(outer > inner, outer - inner, 1)
        for name in ("prebend", "sweep")
    )
    flat = jnp.stack([jnp.sin(twist), -jnp.cos(twist), 0 * twist], -1)
    chords = _pitched(rotor, _leaning(flat, -jnp.arctan(rise)))
    spanwise = _pitched(rotor, jnp.stack([rise, -back, 1 + 0 * rise], -1))
    return _cut_round_the_axis(chords, spanwise, _quarter_chords(rotor, r[1]))


def passing(rotor: Rotor, points: Vectors) -> Vectors:
    """The undisturbed air's velocity past points of the rotor."""
    return axis.downstream(rotor.first_wind)[None] + rotor.angular_speed * axis.around(points)


def strips_of(rotor: Rotor, r: Stretches) -> Strips:
    """The first blade."""
    air = passing(rotor, coned(rotor, _quarter_chords(rotor, r[1])))
    strips = Strips.of(
        _quarter_chords(rotor, edges_of(r)),
        (r[1] - r[0]) / (r[2] - r[0]),
        chord_at(rotor, r)[:, None] * _chord_directions(rotor, r),
        passing=coned(rotor, air, -1),
        near=jnp.arctan2(rotor.first_wind, rotor.angular_speed * r[1]) - pitch_at(rotor, r),
    )
    return Strips(*(coned(rotor, one) if one.ndim == 2 else one for one in strips))


def root_axes(rotor: Rotor) -> Float[Array, "3 3"]:
    """The blade's root, and the axes of its moments there: of flap, and of edge."""
    return coned(rotor, jnp.array([[0, 0, rotor.root], [0, 1, 0], [-1, 0, 0]], float))


def cylinder_of(rotor: Rotor) -> tuple[Vectors, Along]:
    """Points of one blade's part that has no lift, and the area times Cd that each stands for."""
    if rotor.lift_begins is None:
        return jnp.zeros((1, 3)), jnp.zeros(1)
    (shares, weights), length = gauss(CYLINDER_PLACES), rotor.lift_begins - rotor.root
    r = rotor.root + length * jnp.asarray(shares, float)
    at = r[None] + length * np.outer([-0.5, 0, 0.5], weights)
    points = coned(rotor, _quarter_chords(rotor, r))
    x, y, _ = coned(rotor, passing(rotor, points), -1).T
    angle = (-1 if rotor.propeller else 1) * (jnp.arctan2(x, -y) - pitch_at(rotor, at))
    drag = _plane_airfoils(rotor, at).drag(angle) * chord_at(rotor, at) * length * weights
    return points, drag


def on_a_cylinder(areas: Along, along: Float[Array, "3"], air: Vectors) -> Vectors:
    """The drag of the wind across its axis, over the density."""
    across = air - along[None] * (air * along[None]).sum(1, keepdims=True)
    square = (across**2).sum(1)
    return (areas * jnp.sqrt(jnp.where(square > 0, square, 1)) / 2)[:, None] * across


def pitch_axis(rotor: Rotor) -> Float[Array, "3"]:
    return coned(rotor, jnp.array([[0.0, 0.0, 1.0]]))[0]


def cylinder_forces(rotor: Rotor) -> Float[Array, "2 places 3"]:
    """Those points, and the force at each in the undisturbed wind."""
    points, areas = cylinder_of(rotor)
    return jnp.stack([points, on_a_cylinder(areas, pitch_axis(rotor), passing(rotor, points))])
