"""The body that a `[rotor]` table stands for in unsteady flow, and the counts of its wake."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from vortexsim.case.rotor import OFF_THE_AXIS, Rotor
from vortexsim.case.schema import Case
from vortexsim.core import limits
from vortexsim.core.compiling.function import compiled
from vortexsim.core.errors import refuse
from vortexsim.core.precision import Scalar, array_namespace
from vortexsim.geometry.mesh import MeshSize, round_up_count
from vortexsim.geometry.shapes import unit
from vortexsim.lifting import axis
from vortexsim.lifting.lattice import Lattice, Strips
from vortexsim.lifting.moving.ages import Ages, Gaps
from vortexsim.lifting.moving.sections import MovingSections
from vortexsim.lifting.spanwise import Spanwise
from vortexsim.models.rotor import blade, bodies, horseshoes, momentum
from vortexsim.models.rotor.moving import wind
from vortexsim.models.rotor.moving.body import MovingRotor
from vortexsim.models.rotor.moving.sheets import BladeSheets
from vortexsim.models.rotor.wake import CLOSING_RINGS, RING_POINTS, on_even_edges
from vortexsim.numerics.tabulated import Tabulated
from vortexsim.physics.turbulence import Eddies
from vortexsim_kernels import biot_savart

# Only the blades feel a prescribed wake. So at the tip its rows begin this many smoothings apart,
# part by this share of their distance from the disc, and end this many tip radii apart.
NEAREST_ROWS, ROWS_PART_BY, WIDEST_ROWS = 0.8, 0.5, 0.5
# Its far end has so many rings of so many points.
FAR_RINGS = 5, 6
# What the smoothing blurs is formed at this many speeds of the wake, within these shares of the
# first. A wind or a pitch that changes may take it over the wider range, and up to this share of
# the tips' speed.
BLURRED_SPEEDS, SPEED_RANGE = 3, (0.7, 1.45)
MORE_SPEEDS, WIDER_RANGE, FASTEST_WAKE = 9, (0.25, 5.0), 0.4
# Within a step the sections feel what they have shed in about this many radians.
NEWEST_WAKE = 0.12
# The shortest eddy is the longer of so many mean chords and so many tip radii.
EDDY_CHORDS, EDDY_RADII = 2.0, 0.2


def _given(value: Any, default: Any) -> Any:
    return default if value is None else value


def _smoothing(rotor: Rotor) -> Any:
    return _given(rotor.smoothing, bodies.WAKE_SMOOTHING * rotor.tip)


def _rows(rotor: Rotor, axial: Any, edgewise: Any) -> tuple[Any, Gaps]:
    """The age of the wake's last row and the gaps that it wants, if it has this velocity."""
    xp = array_namespace(axial, rotor.tip)
    speed, smoothing = xp.hypot(axial, edgewise), _smoothing(rotor)
    at_the_tip = xp.hypot(speed, rotor.angular_speed * rotor.tip)
    oldest = _given(rotor.wake_length, bodies.WAKE_LENGTH * rotor.tip) / speed
    if rotor.wake == "free":
        gap = bodies.ROW_SPACING * smoothing / at_the_tip
        return oldest, Gaps(gap, gap, 1.0)
    widest = xp.maximum(WIDEST_ROWS * rotor.tip, smoothing) / at_the_tip
    growth = xp.minimum(ROWS_PART_BY * abs(axial) / at_the_tip, 0.15)
    return oldest, Gaps(NEAREST_ROWS * smoothing / at_the_tip, widest, growth)


def _tabulated_speeds(rotor: Rotor, speed: Scalar) -> tuple[Float[Array, "2"], int]:
    """The logs of the least and the greatest speed at which `blurred` is formed, and how many."""
    if rotor.wake_speed is not None and "wind" not in rotor.moving_keys():
        return jnp.log(jnp.abs(speed)) + jnp.zeros(2), 1
    if not _changes_its_load(rotor):
        return jnp.log(jnp.abs(speed) * np.array(SPEED_RANGE)), BLURRED_SPEEDS
    slowest, fastest = jnp.abs(speed) * np.array(WIDER_RANGE)
    fastest = jnp.maximum(fastest, FASTEST_WAKE * rotor.angular_speed * rotor.tip)
    return jnp.log(jnp.stack([slowest, fastest])), MORE_SPEEDS


def _changes_its_load(rotor: Rotor) -> bool:
    return any(name not in OFF_THE_AXIS for name in rotor.moving_keys())


@compiled
def _survey(rotor: Rotor) -> tuple[tuple[Scalar, Scalar, Scalar], Scalar]:
    first, edgewise = wind.at_the_start(rotor)
    return bodies.survey(first, edgewise), edgewise


def starting_mesh(rotor: Rotor) -> MeshSize:
    surveyed, edgewise = _survey(rotor.packed())
    mesh = bodies.starting_mesh(rotor.model_copy(update={"wake": "rigid"}), surveyed)
    oldest, gaps = _rows(rotor, speed := float(rotor.wake_speed or surveyed[1]), float(edgewise))
    wanted, sheds = max(float(gaps.count(oldest)), 24), rotor.wake == "free"
    rows = (8 * math.ceil(wanted / 8) if sheds else round_up_count(wanted, 32)) + 1
    too_long = f"needs {rows} rows, past the limit of {limits.SHEET_SIDE}; shorten it"
    refuse(rows > limits.SHEET_SIDE, "rotor.wake_length", too_long)
    if _changes_its_load(rotor) and not rotor.wake_speed:
        slowest = momentum.SLOWEST_WAKE * float(rotor.angular_speed * rotor.tip)
        mesh = mesh.but(helix_nodes=bodies.helix_nodes(rotor, max(WIDER_RANGE[0] * speed, slowest)))
    edges = bodies.wake_counts(rotor, speed)[1]
    return mesh.but(wake_rows=rows, wake_edges=edges, sheds=sheds, blades=rotor.blades)


def _smoothed(wake: BladeSheets, speed: Scalar, shares: Array) -> Float[Array, "2 edges 3 strips"]:
    """What the first blade feels of axial helices, from each strip's unit jump on all blades.

    Each blade's rows carry their `shares` of that jump.
    """
    start, velocity = jnp.zeros(()), axis.downstream(speed)
    carried = wake.ages.ages[:, None] * velocity[None]
    sheets, probes = wake.laid_out(start, carried, 0.0), wake.probes(start)

    def of(strips: Float[Array, " strips"]) -> Float[Array, "2 edges 3"]:
        jumps = shares[..., None] * strips[None, None]
        sources = wake.sources(start, sheets, jumps, velocity, carried[-1])
        summed = biot_savart(probes[0].reshape(-1, 3), *sources, wake.smoothing)
        return wake.felt(start, summed.reshape(probes[:1].shape), sheets, jumps)[0]

    return jnp.moveaxis(jax.lax.map(of, jnp.eye(wake.panels.n)), 0, -1)


def _matrices(
    rotor: Rotor,
    strips: Strips,
    lattice: Lattice,
    body: dict[str, Any],
    speed: Scalar,
    per_turn: int,
    tabulated: tuple[Float[Array, "2"], int],
) -> dict[str, Any]:
    """The body's `blurred` and `summed`."""
    wake, n, side = body["wake"], len(strips.bound), body["side"]
    everywhere = jnp.ones((wake.blades, wake.ages.n))

    def smoothed(speed: Scalar, shares: Array) -> Float[Array, "2 n n 3"]:
        parts = body["spread"], _smoothed(wake, speed, shares), body["means"]
        return side * jnp.einsum("ie,peks,sj->pijk", *parts, precision="highest")

    def in_plane(control: Float[Array, "n n 3"]) -> Float[Array, "2 n n"]:
        return jnp.stack(
            [(control * one[:, None]).sum(-1) for one in (lattice.along, lattice.normal)]
        )

    def blurred(log_speed: Scalar) -> Float[Array, "5 n n"]:
        at = jnp.sign(speed) * jnp.exp(log_speed)
        exact = horseshoes.by_the_speed(rotor, strips, at, per_turn)(at)
        control, bound = side * exact.reshape(2, n, n, 3) - smoothed(at, everywhere)
        own = in_plane(control).at[1].add(jnp.diag(1 / (np.pi * lattice.chord)))
        return jnp.concatenate([own, jnp.moveaxis(bound, -1, 0)])

    turning = jnp.hypot(wake.rate, speed / rotor.tip)
    newest = everywhere.at[1:].set(0) * jnp.exp(-turning * wake.ages.ages / NEWEST_WAKE)[None]
    both = jnp.stack([newest, everywhere - newest])
    summed = jax.lax.map(
        lambda shares: in_plane(smoothed(speed, shares)[0]), jax.lax.stop_gradient(both)
    )
    return {"blurred": Tabulated.of(blurred, *tabulated), "summed": jax.lax.stop_gradient(summed)}


def _wind(case: Case, rotor: Rotor, chord: Scalar) -> wind.Wind:
    axes, eddies = wind.directions(rotor), None
    if case.turbulence:
        shortest = jnp.maximum(EDDY_CHORDS * chord, EDDY_RADII * rotor.tip)
        eddies = Eddies.of(case.turbulence, rotor.first_wind * axes[0], shortest)
    shear = (
        None if rotor.shear is None else (jnp.asarray(rotor.shear), jnp.asarray(rotor.hub_height))
    )
    return wind.Wind(wind.wind_speed(rotor), axes, shear, eddies)


def _wake(
    rotor: Rotor, mesh: MeshSize, strips: Strips, r: Array, ages: Ages, speed: Scalar
) -> dict[str, Any]:
    """The body's fields for its wake."""
    bound, start, means = on_even_edges(strips, edges := blade.edges_of(r), mesh.wake_edges)
    panels, closing = (
        Spanwise(len(means), "free"),
        (CLOSING_RINGS, RING_POINTS) if mesh.sheds else FAR_RINGS,
    )
    rate, smoothing = jnp.asarray(rotor.angular_speed), jnp.asarray(_smoothing(rotor))
    path = rate * axis.around(start) + axis.downstream(speed)[None]
    normal = unit(jnp.cross(jnp.asarray(jnp.gradient(bound, axis=0)), path))
    probed = edges[0] + (edges[-1] - edges[0]) * np.linspace(0, 1, len(start))
    return {
        "wake": BladeSheets(
            rotor.blades, panels, closing, ages, rate, bound, start, normal, smoothing
        ),
        "base": jnp.zeros((1, rotor.blades * (2 + ages.n) * len(start), 3)),
        "smoothing": smoothing,
        "panels": panels,
        "memory": ages,
        "free": ages if mesh.sheds else None,
        "means": means,
        "spread": jax.vmap(jnp.interp, (None, None, 0), 1)(r[1], probed, jnp.eye(len(start))),
        "side": horseshoes.side_of(rotor),
    }


def _of_the_blade(rotor: Rotor, lattice: Lattice, r: Array, speed: Scalar) -> dict[str, Any]:
    """The body's fields for its sections."""
    widths, chord = lattice.lengths / lattice.lengths.sum(), lattice.chord
    lag, passing = bodies.lags_of(rotor, r, chord, speed)
    return {
        "sections": MovingSections(
            lattice, lattice.airfoils.zero_lift_angle() + 0 * chord, passing
        ),
        "places": r[1],
        "widths": widths,
        "mean_chord": (widths * chord).sum(),
        "unit": passing[-1],
        "lag": lag,
        "has_its_own_lag": rotor.lag is not None,
        "density": jnp.asarray(rotor.density),
        "cylinder": None if rotor.lift_begins is None else blade.cylinder_of(rotor),
        "pitch_axis": blade.pitch_axis(rotor),
        "root": blade.root_axes(rotor),
        "ends": jnp.stack([r[0, 0], r[2, -1]]),
    }


def body(case: Case, rotor: Rotor, labels: Array, period: Scalar | None) -> MovingRotor:
    """Its lattice is that of the steady rotor in the axial wind at t = 0."""
    mesh, (first, edgewise) = case.mesh_, wind.at_the_start(rotor)
    r = blade.radii_at(first, labels)
    strips, airfoils = blade.strips_of(first, r), blade.airfoils_at(first, r)
    disc, loading = momentum.by_strips(first, strips, r, airfoils, edgewise)
    given = None if rotor.wake_speed is None else jnp.asarray(rotor.wake_speed)
    axial = _given(given, disc.wake_speed(loading))
    speed, (oldest, gaps) = disc.sense * jnp.hypot(axial, edgewise), _rows(first, axial, edgewise)
    # It needs the lattice's sections, and not their response.
    lattice = horseshoes.lattice_of(
        first, strips, airfoils, jnp.eye(len(r[1]))[..., None] * strips.planes()[2][None]
    )
    fields = _wake(first, mesh, strips, r, Ages.graded(oldest, mesh.wake_rows, gaps), axial)
    fields |= _of_the_blade(first, lattice, r, axial)
    air = _wind(case, rotor, fields["mean_chord"])
    return MovingRotor(
        **fields,
        **_matrices(
            first, strips, lattice, fields, speed, mesh.helix_nodes, _tabulated_speeds(rotor, speed)
        ),
        labels=labels,
        held=None,
        number=0,
        blades=rotor.blades,
        chord_points=2,
        period=period,
        slid=jnp.zeros(()),
        strips=strips,
        wind=air,
        pitch=wind.pitch_in_time(rotor, r[1]),
        disc=disc,
        given_speed=given,
        first_velocity=(air.speed(jnp.zeros(())) * air.axes[0]).at[0].set(axial),
        deficit_unit=jnp.abs(speed) / fields["mean_chord"],
    )
