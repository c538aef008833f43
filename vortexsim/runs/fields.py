"""The flow at any points, and along the attached sheet."""

import functools
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from vortexsim.physics.amplitude import harmonic
from vortexsim.physics.dynamics import ambient
from vortexsim.physics.induction import filament_sources, sheet_sources, with_ground
from vortexsim.physics.sums import Points, Sources
from vortexsim.physics.system import Scalar, State, System

Part = Literal["all", "filaments", "sheets"]
Across = Float[Array, " z"]


class Profile(NamedTuple):
    """Along the span, on the deformed sheet at one x."""

    z: Across
    h: Across  # the sheet's height
    omega_y: Across  # vertical vorticity, integrated in y through the sheet
    w: Across  # spanwise velocity, as the sheet feels it


def source_factor(system: System, y: State) -> int:
    """Sources for each node that put them closer than half a core radius."""
    spacings = [
        g.speed(x).max(axis=1) * 1.6 / g.basis.n / radius
        for g, x, radius in zip(system.groups, system.positions(y).groups, system.core_radii(y))
    ]
    widest = max((float(s.max()) for s in spacings), default=1.0)
    return int(np.clip(2 ** np.ceil(np.log2(2 * widest)), 2, 64))


@functools.partial(jax.jit, static_argnames=("part", "factor"))
def velocity(
    system: System, t: Scalar, y: State, points: Points, part: Part, factor: int
) -> Points:
    """Filaments have a core here: twice the kernel with δ = a, less the kernel with δ = √2 a.

    That is smooth on the axis, and within 2 (a/r)⁴ of the bare line's velocity at a distance r.
    """
    x = system.positions(y)
    total = ambient(system, t, points) if part == "all" else jnp.zeros_like(points)
    if part != "filaments":
        for sheet, sources in zip(system.sheets, sheet_sources(system, x)):
            total += with_ground(system, "velocity", points, sources, sheet.smoothing)
    if part == "sheets" or not system.groups:
        return total

    def add(total: Points, one: tuple[Sources, Scalar]) -> tuple[Points, None]:
        narrow, wide = (
            with_ground(system, "velocity", points, one[0], one[1] * f) for f in (1, 2**0.5)
        )
        return total + 2 * narrow - wide, None

    lines, first = filament_sources(system, x, factor), 0
    for group, radius in zip(system.groups, system.core_radii(y)):
        last = first + len(radius) * factor * group.basis.n
        own = Sources(*(a[first:last].reshape(len(radius), -1, 3) for a in lines))
        total, first = jax.lax.scan(add, total, (own, radius))[0], last
    return total


@functools.partial(jax.jit, static_argnames=("part", "factor"))
def vorticity(
    system: System, t: Scalar, y: State, points: Points, part: Part, factor: int
) -> Points:
    """The curl of `velocity`."""

    def turn(axis: Float[Array, "3"]) -> Points:
        direction = jnp.broadcast_to(axis, points.shape)
        slope = jax.jvp(lambda x: velocity(system, t, y, x, part, factor), (points,), (direction,))[
            1
        ]
        return jnp.cross(direction, slope)

    return jax.lax.map(turn, jnp.eye(3)).sum(0)


def span_range(system: System) -> tuple[Scalar, Scalar]:
    group = system.groups[0]
    first = group.base[0, 0, 2]
    return first, first + group.base_length[0] / (2 if system.pair_ends == "walls" else 1)


def _spanwise(system: System, values: Float[Array, "*rows nodes 3"], z: Across) -> Array:
    """Interpolates periodic or pinned nodal values to `z`."""
    group = system.groups[0]
    t = (z - group.base[0, 0, 2]) / group.base_length[0]
    return jnp.einsum("zn,...nc->...zc", group.basis.cardinal(t), values, precision="highest")


@jax.jit
def profile(system: System, t: Scalar, y: State, station: Scalar, z: Across) -> Profile:
    """NaN where the sheet does not reach x = station, or has folded over there."""
    sheet, x, shift = system.sheets[0], system.positions(y), system.unpack(y).sheets[0]
    flat = x.sheets[0].at[..., 2].set(0)
    tables = _spanwise(system, jnp.stack([flat, sheet.along_p(flat), sheet.along_l(shift)]), z)

    def at(p: Across) -> Float[Array, "3 z 3"]:
        return jnp.einsum("zr,krzc->kzc", sheet.rows.cardinal(p), tables, precision="highest")

    def improve(p: Across, _: None) -> tuple[Across, None]:
        point, along_p, _ = at(p)
        return jnp.clip(p - (point[:, 0] - station) / along_p[:, 0], -0.01, 1.01), None

    p = jax.lax.scan(improve, jnp.clip(station / sheet.base[-1, 0, 0], 0, 1) + 0 * z, length=8)[0]
    point, along_p, along_l = at(p)
    found = (jnp.abs(point[:, 0] - station) < 1e-5 * system.length_scale) & (along_p[:, 0] > 0)
    points = point.at[:, 2].set(z)
    sources = Sources.joined([*sheet_sources(system, x), filament_sources(system, x, 1)])
    flow = with_ground(system, "velocity", points, sources, sheet.smoothing) + ambient(
        system, t, points
    )
    omega_y = sheet.jump_p[0, 0] * along_l[:, 1] / (along_p[:, 0] * system.groups[0].base_length[0])
    return Profile(z, *(jnp.where(found, f, jnp.nan) for f in (point[:, 1], omega_y, flow[:, 2])))


def height_coefficients(system: System, y: State, p: np.ndarray) -> Float[np.ndarray, " p"]:
    """The cos kz coefficient of the sheet's height, at shares `p` of its length."""
    heights = np.asarray(system.unpack(y).sheets[0])[..., 1]
    return system.sheets[0].rows.interpolation(p) @ heights @ harmonic(system)[0]


def decay_rate(system: System, y: State) -> float | None:
    """α: one over the distance along the sheet in which that coefficient first falls by e."""
    p = np.linspace(0, 1, 2001)
    heights = height_coefficients(system, y, p)
    fallen = heights * np.sign(heights[0]) < abs(heights[0]) / np.e
    return (
        float(1 / (p[fallen.argmax()] * system.sheets[0].base[-1, 0, 0])) if fallen.any() else None
    )
