"""The body that a `[rotor]` table stands for, and the counts that it starts with."""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from vortexsim.case.rotor import Rotor
from vortexsim.case.sections import may_stall
from vortexsim.core import limits
from vortexsim.core.compiling.function import compiled
from vortexsim.core.errors import refuse
from vortexsim.core.precision import Scalar
from vortexsim.geometry.mesh import MeshSize, round_up_count
from vortexsim.lifting import axis, grading
from vortexsim.lifting.kinematics import Spinning
from vortexsim.lifting.lattice import LEAST_CHORD, Along, Strips
from vortexsim.lifting.spanwise import Spanwise
from vortexsim.lifting.stations import Stretches
from vortexsim.models.rotor import blade, momentum
from vortexsim.models.rotor.blades import Blades
from vortexsim.models.rotor.helices import advance_of, nodes_a_turn
from vortexsim.models.rotor.horseshoes import Horseshoes, side_of
from vortexsim.models.rotor.momentum import Disc
from vortexsim.models.rotor.wake import HelicalWake, on_even_edges
from vortexsim.numerics.panels import Panels

# The defaults of `lag`, in chords over the section's speed, and of `smoothing` and `wake_length`,
# in tip radii.
BLADE_LAG, WAKE_SMOOTHING, WAKE_LENGTH = 4.0, 0.1, 2.5
# A free wake's rows lie at most this many smoothings apart at the tip, and its edges this many.
ROW_SPACING, EDGE_SPACING = 1.2, 0.6
# A prescribed wake has at least this many rows, and nodes to a turn in its finest rule. Three
# blades then share what is compiled up to a tip-speed ratio of 16.
FEWEST_ROWS, FEWEST_HELIX_NODES = 768, 192
# Strips overrate a heavy thrust, but not by this factor. Below it the run itself decides.
SURELY_A_RING = 1.3
# A frame has at most this many rows of a prescribed wake.
PRESCRIBED_ROWS_STORED = 97


def wake_counts(rotor: Rotor, speed: float) -> tuple[int, int]:
    """The rows and the edges of a sheet whose helices have this speed."""
    tip = float(rotor.tip)
    smoothing = float(rotor.smoothing or WAKE_SMOOTHING * tip)
    age = float(rotor.wake_length or WAKE_LENGTH * tip) / speed
    along = age * math.hypot(speed, float(rotor.angular_speed) * tip)
    first, last = map(float, blade.lifting_span(rotor))
    rows = 16 * math.ceil(along / (ROW_SPACING * smoothing) / 16) + 1
    return rows, 2 * math.ceil((last - first) / (EDGE_SPACING * smoothing) / 2 - 1e-6) + 1


@compiled
def survey(rotor: Rotor, edgewise: Scalar | float = 0.0) -> tuple[Scalar, Scalar, Scalar]:
    """The mean chord and, as far as strips can tell, the wake's speed and `Disc.excess`."""
    r = blade.radii_at(rotor, jnp.asarray(grading.even(48), float))
    strips, lengths = blade.strips_of(rotor, r), r[2] - r[0]
    disc, loading = momentum.by_strips(rotor, strips, r, blade.airfoils_at(rotor, r), edgewise)
    chord = (blade.chord_at(rotor, r) * lengths).sum() / lengths.sum()
    return chord, jnp.abs(disc.wake_speed(loading)), disc.excess(loading)


def helix_nodes(rotor: Rotor, speed: float) -> int:
    """On a turn of a wake that is this slow."""
    last, advance = float(blade.lifting_span(rotor)[1]), float(advance_of(rotor, speed))
    return round_up_count(nodes_a_turn(last, advance, rotor.blades), FEWEST_HELIX_NODES)


def starting_mesh(rotor: Rotor, surveyed: tuple[Scalar, Scalar, Scalar]) -> MeshSize:
    """A prescribed wake's rows and edges serve only the fields, so they take a few usual counts."""
    chord, speed, excess = map(float, surveyed)
    refuse(not math.isfinite(speed), "rotor.lift", "is not finite at the blade's angles")
    refuse(excess > SURELY_A_RING and not rotor.wake_speed, "rotor.wind", momentum.VORTEX_RING)
    speed = float(rotor.wake_speed or speed)
    first, last = map(float, blade.lifting_span(rotor))
    lengths = (last - first) / (float(rotor.stall_length or rotor.STALL_LENGTH) * chord)
    wanted = min(1.3 * lengths, max(lengths / 2, 128)) * may_stall(rotor, rotor.station)
    sections = min(rotor.nodes or round_up_count(wanted, 64), limits.WING_NODES)
    (rows, edges), is_free = wake_counts(rotor, speed), rotor.wake == "free"
    too_long = f"needs {rows} rows, past the limit of {limits.SHEET_SIDE}; shorten it"
    refuse(is_free and rows > limits.SHEET_SIDE, "rotor.wake_length", too_long)
    if not is_free:
        rows, edges = (
            min(round_up_count(rows, FEWEST_ROWS) + 1, limits.SHEET_SIDE),
            round_up_count(edges, 16),
        )
    return MeshSize(
        (),
        (),
        sections=sections,
        wake_rows=rows,
        wake_edges=edges,
        helix_nodes=helix_nodes(rotor, speed),
        sheds=is_free,
    )


def _speeds(rotor: Rotor, likely: Scalar) -> Array:
    """The helices' one speed, or a range that holds the one that they will find."""
    if rotor.wake_speed is not None or rotor.wake == "free":
        return likely[None]
    likely = jax.lax.stop_gradient(likely)
    heavy, slowed = rotor.first_wind * jnp.array([[0.28, 0.85], [0.54, 1.1]])
    of_a_turbine = jnp.where(likely < 0.64 * rotor.first_wind, heavy, slowed)
    return jnp.where(
        jnp.abs(likely) < 0.98 * rotor.first_wind, of_a_turbine, likely * jnp.array([0.7, 1.45])
    )


def _wake(
    rotor: Rotor, mesh: MeshSize, strips: Strips, r: Stretches, disc: Disc, speed: Scalar
) -> HelicalWake:
    rate = jnp.asarray(rotor.angular_speed)
    bound, start, means = on_even_edges(strips, blade.edges_of(r), mesh.wake_edges)
    length = WAKE_LENGTH * rotor.tip if rotor.wake_length is None else rotor.wake_length
    return HelicalWake(
        rows=Panels(mesh.wake_rows, False),
        panels=Spanwise(len(means), "free"),
        is_free=mesh.sheds,
        kinematics=Spinning(rate),
        bound=bound,
        start=start,
        velocity=axis.downstream(speed),
        age=length / jnp.abs(speed),
        span=jnp.zeros(()),
        resting=jnp.zeros(len(means)),
        unit=jnp.hypot(rotor.first_wind, rate * r[2, -1]),
        blades=rotor.blades,
        means=means,
        disc=disc,
    )


def lags_of(rotor: Rotor, r: Stretches, chord: Along, speed: Scalar) -> tuple[Along, Along]:
    """τ, and the sections' speed. In hover only the rotor's own inflow passes those on the axis."""
    inflow = jnp.maximum(rotor.first_wind, jnp.abs(speed) - rotor.first_wind)
    passing = jnp.hypot(inflow, rotor.angular_speed * r[1])
    usual = BLADE_LAG * jnp.maximum(chord, LEAST_CHORD * chord.mean()) / passing
    return usual if rotor.lag is None else rotor.lag + 0 * chord, passing


def body(rotor: Rotor, mesh: MeshSize, labels: Float[Array, " 2*n+1"]) -> Blades:
    """It starts from attached flow, with the wake's speed as strips estimate it."""
    r, tip = blade.radii_at(rotor, labels), rotor.tip
    strips, airfoils = blade.strips_of(rotor, r), blade.airfoils_at(rotor, r)
    disc, loading = momentum.by_strips(rotor, strips, r, airfoils)
    speed = disc.wake_speed(loading) if rotor.wake_speed is None else jnp.asarray(rotor.wake_speed)
    lattice, horseshoes = Horseshoes.of(
        rotor, strips, airfoils, _speeds(rotor, speed), speed, mesh.helix_nodes
    )
    wake, chord = _wake(rotor, mesh, strips, r, disc, speed), lattice.chord
    widths, (lag, passing) = (
        lattice.lengths / lattice.lengths.sum(),
        lags_of(rotor, r, chord, speed),
    )
    sheet = wake.prescribed(None if mesh.sheds else min(mesh.wake_rows, PRESCRIBED_ROWS_STORED))
    return Blades(
        base=jnp.vstack([strips.control, strips.bound, sheet.reshape(-1, 3)])[None],
        labels=labels,
        smoothing=jnp.asarray(WAKE_SMOOTHING * tip if rotor.smoothing is None else rotor.smoothing),
        held=None,
        number=0,
        blades=rotor.blades,
        has_first_row=mesh.sheds,
        airfoils=airfoils,
        wake=wake,
        stream=axis.downstream(rotor.first_wind),
        places=r[1],
        widths=widths,
        chord=chord,
        lag=lag,
        side=side_of(rotor),
        strips=strips,
        lattice=lattice,
        first_angle=airfoils.zero_lift_angle() + 0 * chord,
        wake_lag=(widths * (0.75 * chord / passing if mesh.sheds else lag)).sum(),
        horseshoes=horseshoes,
        density=jnp.asarray(rotor.density),
        cylinder=blade.cylinder_forces(rotor),
        root=blade.root_axes(rotor),
        ends=jnp.stack([r[0, 0], r[2, -1]]),
    )
