"""The body that a `[wing]` table stands for in unsteady flow, and its turbulence."""

import dataclasses

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from vortexsim.case.schema import Case, Turbulence, Wing
from vortexsim.core.precision import Scalar
from vortexsim.geometry.shapes import unit
from vortexsim.lifting.lattice import TURNS_FROM, Along, Strips
from vortexsim.lifting.moving import thin_airfoil
from vortexsim.lifting.moving.ages import Ages, Gaps
from vortexsim.lifting.moving.sections import MovingSections
from vortexsim.models.wing import bodies, images, planform
from vortexsim.models.wing.lifting_surface import WingSurface
from vortexsim.models.wing.moving import influences
from vortexsim.models.wing.moving.body import MovingWing
from vortexsim.models.wing.moving.pose import Pose
from vortexsim.numerics.tabulated import Tabulated
from vortexsim.physics.assembly import depends_on_time
from vortexsim.physics.turbulence import Eddies, Waves

# The wake remembers for so many chords and so many spans, which outlasts Wagner's slowest lag.
REMEMBERED_CHORDS, REMEMBERED_SPANS = 300.0, 4.0
# It does so on this many rows, whose gaps grow with their distance and this many chords.
MEMORY_ROWS, MEMORY_BEGINS = 41, 0.8
# The points on a chord: for a user's field in t, which may have a sharp front, for vortices that
# pass, and otherwise.
POINTS_IN_A_GUST, POINTS_BY_A_VORTEX, POINTS_ON_A_CHORD = 32, 16, 4
# The angles at which the steady matrices are formed. They are then good to 1e-4.
TABULATED_ANGLES = 5
# The shortest eddy, in mean chords. Shorter ones average out over a section.
SHORTEST_EDDY = 2.0


def _period(wing: Wing) -> Scalar | None:
    spans = {"free": 0, "periodic": 1, "walls": 2}[wing.ends]
    return jnp.asarray(spans * wing.span) if spans else None


def eddies(keys: Turbulence, wing: Wing, still: WingSurface) -> Eddies:
    """They repeat along a period, and do not pass a wall."""
    period = _period(wing)

    def fitted(turns: Waves) -> Waves:
        if period is None:
            return turns
        return turns.at[:, 2].set(jnp.round(turns[:, 2] * period) / period)

    found = Eddies.of(keys, still.stream, SHORTEST_EDDY * still.mean_chord, fitted)
    return found.with_its_mirror(still.span / 2) if wing.ends == "walls" else found


def _strips_at(wing: Wing, still: WingSurface, angle: Along) -> Strips:
    shares = still.panels.share(still.labels)
    return bodies.strips_of(wing.at_start(), shares, still.chord, angle, still.stream)


def _steady_matrices(wing: Wing, still: WingSurface, flat: Strips, attack: Scalar) -> Tabulated:
    copies, ground = images.copies(wing.ends, still.span), still.from_the_ground

    def at(change: Scalar) -> Float[Array, "2 n n"]:
        strips = _strips_at(wing, still, still.angle + change)
        found = images.influences(strips, unit(still.stream), copies, wing.is_endless).control
        found = found if ground is None else found + ground.control
        return influences.less_the_plane_part(strips, found, flat)

    if not wing.moving_keys():
        return Tabulated.of(at, jnp.zeros(2), 1)
    return Tabulated.of(at, jnp.radians(jnp.array([-1, 1]) * TURNS_FROM) - attack, TABULATED_ANGLES)


def _memory(still: WingSurface) -> Ages:
    passage = still.mean_chord / still.speed
    oldest = REMEMBERED_CHORDS * passage + REMEMBERED_SPANS * still.span / still.speed
    return Ages.graded(oldest, MEMORY_ROWS, Gaps(MEMORY_BEGINS * passage, 3 * oldest, 1.0))


def _pose(wing: Wing, still: WingSurface) -> Pose:
    angle, plunge = (
        getattr(wing, k) if k in wing.moving_keys() else None for k in ("angle", "plunge")
    )
    pivot = jnp.asarray((Wing.PIVOT if wing.pivot is None else wing.pivot) - 0.25)
    height = planform.given_along(
        wing, 0.0 if wing.plunge is None else wing.at_start().plunge, still.places
    )
    return Pose(angle, plunge, still.places, still.span, still.chord, still.angle, height, pivot)


def _chord_points(case: Case) -> int:
    if depends_on_time(case.model.velocity_field):
        return POINTS_IN_A_GUST
    has_others = case.filament or case.free_sheet or case.model.velocity_field
    return POINTS_BY_A_VORTEX if has_others else POINTS_ON_A_CHORD


def _interpolation(given: Ages, wanted: Ages) -> Float[Array, "wanted given"]:
    return jax.vmap(jnp.interp, (None, None, 0), 1)(wanted.ages, given.ages, jnp.eye(given.n))


def _sections(
    still: WingSurface, along: Float[Array, "n 3"], normal: Float[Array, "n 3"]
) -> MovingSections:
    lattice = dataclasses.replace(still.lattice, along=along, normal=normal)
    zero_lift = still.airfoils.zero_lift_angle() + 0 * still.chord
    return MovingSections(lattice, zero_lift, (along * still.stream[None]).sum(1))


def body(case: Case, wing: Wing, still: WingSurface, period: Scalar | None) -> MovingWing:
    """From the steady wing at t = 0, whose wake is flat."""
    rising, wake = jnp.arctan2(still.stream[1], still.stream[0]), still.wake
    flat, attack = (
        _strips_at(wing, still, 0 * still.angle - rising),
        still.mean(still.angle) + rising,
    )
    (_, along, normal), memory, pose = flat.planes(), _memory(still), _pose(wing, still)
    behind = thin_airfoil.behind_the_quarter(count := _chord_points(case))
    points = still.strips.bound[None] + behind[:, None, None] * pose.chords_at(jnp.zeros(()))[None]
    distances = still.speed * (memory.ages[1:] + memory.ages[:-1]) / 2
    surroundings = images.copies(wing.ends, still.span), _period(wing), still.ground
    rows = Ages.even(wake.age, wake.rows.n)
    return MovingWing(
        base=jnp.vstack([points.reshape(-1, 3), wake.prescribed().reshape(-1, 3)])[None],
        labels=still.labels,
        smoothing=still.smoothing,
        held=None,
        number=still.number,
        blades=1,
        chord_points=count,
        panels=still.panels,
        sections=_sections(still, along, normal),
        memory=memory,
        free=rows if case.mesh_.sheds else None,
        places=still.places,
        widths=still.widths,
        mean_chord=still.mean_chord,
        unit=wake.unit,
        period=period,
        slid=jnp.zeros(()),
        still=dataclasses.replace(still, has_first_row=True),
        pose=pose,
        steady=_steady_matrices(wing, still, flat, attack),
        attack=attack,
        remembering=influences.of_the_memory(flat, unit(still.stream), distances, *surroundings),
        to_the_rows=_interpolation(memory, rows),
    )
