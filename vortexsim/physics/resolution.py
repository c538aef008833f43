"""Whether the mesh still resolves the shape."""

from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from vortexsim.geometry.bases import Lobatto
from vortexsim.physics.system import Scalar, State, Surface, System

Kind = Literal["shape", "spacing", "core", "quadrature", "rows", "columns", "reach"]
# Filaments' node spacings at the last remeshing, by group.
Spacings = tuple[Float[Array, "filaments nodes"], ...]

# A strain of 1 calls for remeshing. At these the answer is no longer to be trusted.
FAILS: dict[Kind, float] = {
    "shape": 100.0, "spacing": 4.0, "core": 1.0, "quadrature": 2.5,
    "rows": 2.0, "columns": 2.0, "reach": 2.0,
}  # fmt: skip
# The trapezoidal rule's error is about exp(−2π distance/spacing).
SOURCE_SPACING = 0.4  # of the least distance between filaments
SHEET_SPACING = 0.75  # of the smoothing
UNEVEN = 1.4
# Waves shorter than its smoothing induce almost nothing, so a sheet may carry larger ones.
SHEET_LENIENCE = 1000
STEEP = 1.2  # a slope along the span, at which the advice names a fold


class Gauge(NamedTuple):
    kind: Kind
    body: int  # the group, sheet or period


def gauges(system: System) -> list[Gauge]:
    """What each entry of `strains` measures."""
    kinds: list[tuple[Kind, int]] = [
        ("shape", len(system.groups)), ("spacing", len(system.groups)),
        ("core", len(system.groups)), ("quadrature", min(1, len(system.groups))),
        ("rows", len(system.sheets)), ("columns", len(system.sheets)),
        ("reach", len(system.lattice)),
    ]  # fmt: skip
    return [Gauge(kind, body) for kind, count in kinds for body in range(count)]


def failing(system: System) -> Float[np.ndarray, " gauges"]:
    return np.array([FAILS[gauge.kind] for gauge in gauges(system)])


@jax.jit
def spacings(system: System, y: State) -> Spacings:
    return tuple(g.speed(x) for g, x in zip(system.groups, system.positions(y).groups))


def _sheet_strain(system: System, sheet: Surface, x: Array, axis: int, tolerance: Scalar) -> Scalar:
    basis = (sheet.rows, sheet.columns)[axis]
    if basis is None:
        return jnp.zeros_like(tolerance)
    lines = x if axis else x.swapaxes(0, 1)
    step = jnp.linalg.norm(jnp.diff(lines, axis=1), axis=-1).max() / (
        SHEET_SPACING * sheet.smoothing
    )
    tail = basis.tail(lines, sheet.periods[None, axis]).max() / system.length_scale
    if sheet.jump_l is not None:
        jump = (sheet.jump_l if axis else sheet.jump_p.T)[..., None]
        tail = jnp.maximum(
            tail, basis.tail(jump, jnp.zeros((1, 1))).max() / sheet.steepness().max()
        )
    return jnp.maximum(step, tail / (SHEET_LENIENCE * tolerance))


def reach_strains(system: System, points: Float[Array, "points 3"]) -> list[Scalar]:
    """For each period, the vortices' width across all periods, over the width allowed for."""
    if system.terms.ground is not None:
        points = jnp.vstack([points, points.at[:, 1].set(2 * system.terms.ground - points[:, 1])])
    for along in [*system.lattice, *(s.periods[1] for s in system.sheets[:1] if system.planar)]:
        points -= jnp.outer((points * along[None]).sum(-1), along / (along**2).sum())
    width = jnp.linalg.norm(jnp.ptp(points, axis=0))
    return [
        width / jnp.linalg.norm(p) / reach for p, reach in zip(system.lattice, system.mesh.reach)
    ]


@jax.jit
def strains(
    system: System, y: State, distance: Scalar, tolerance: Scalar, since: Spacings
) -> Float[Array, " gauges"]:
    """How far each part of the mesh is taxed. `distance` is the least between filaments."""
    x, zero = system.positions(y), jnp.zeros_like(tolerance)
    found: dict[Kind, list[Scalar]] = {kind: [] for kind in FAILS}
    widest = zero
    for group, nodes, radius, before in zip(system.groups, x.groups, system.core_radii(y), since):
        speed, pinned = group.speed(nodes), isinstance(group.basis, Lobatto)
        size = system.length_scale if system.pair_ends else group.length(nodes) / (2 * np.pi)
        found["shape"].append((group.basis.tail(nodes, group.period) / size).max() / tolerance)
        uneven = ((speed / before).max(axis=1) / (speed / before).min(axis=1)).max()
        found["spacing"].append(zero if system.pair_ends else uneven / UNEVEN)
        thin = system.terms.lia or pinned
        found["core"].append(zero if thin else (group.curvature(nodes) * radius[:, None]).max())
        widest = jnp.maximum(widest, speed.max() / group.basis.n * (np.pi / 2 if pinned else 1))
    allowed = SOURCE_SPACING * distance
    for sheet, nodes in zip(system.sheets, x.sheets):
        allowed = jnp.minimum(allowed, SHEET_SPACING * sheet.smoothing)
        found["rows"].append(_sheet_strain(system, sheet, nodes, 0, tolerance))
        found["columns"].append(_sheet_strain(system, sheet, nodes, 1, tolerance))
    found["quadrature"] = [widest / system.mesh.quadrature / allowed]
    if len(system.lattice):
        found["reach"] = reach_strains(
            system, jnp.concatenate([a.reshape(-1, 3) for a in jax.tree.leaves(x)])
        )
    return jnp.stack([found[kind][body] for kind, body in gauges(system)])


def _overturns(system: System, y: State) -> bool:
    """Whether a row of the pair or its sheet has grown steep along the span, away from its ends."""
    for rows in jax.tree.leaves(system.positions(y)):
        steps = np.diff(rows, axis=1)[:, 1:-1]
        if (np.hypot(steps[..., 0], steps[..., 1]) > STEEP * steps[..., 2]).any():
            return True
    return False


def advice(system: System, gauge: Gauge, y: State) -> str:
    """What went wrong with a gauge, and which key mends it."""
    kind, body = gauge
    paired = system.pair_ends is not None
    if paired and kind in ("shape", "columns") and _overturns(system, y):
        return (
            "the bend steepens towards a fold along the span, which nodes of fixed z cannot "
            "follow; raise pair.nodes to get nearer to it, or model.relaxation to prevent it"
        )
    if kind in ("rows", "columns"):
        count = (
            system.shown(system.mesh.sheets[body][1])
            if kind == "columns"
            else system.mesh.sheets[body][0]
        )
        key = (
            {"rows": "sheet.rows", "columns": "pair.nodes"}[kind]
            if paired
            else f"free_sheet.{body}.{kind}"
        )
        return f"the sheet is no longer resolved by {count} {kind}; raise {key}, or its smoothing"
    if kind == "reach":
        return (
            "the vortices have spread too far for the periodic sum; "
            "shorten time.end, or lengthen the period"
        )
    members = system.groups[body].members
    key = "pair" if paired else f"filament.{members[0]}"
    alike = "" if paired or len(members) == 1 else " (and those with as many nodes)"
    if kind == "core":
        return (
            "a filament bends more tightly than its core, where no thin-core model holds; "
            f"lower {key}.core_radius{alike}, or time.end"
        )
    if kind == "quadrature":
        return f"the vortices are closer than the nodes resolve; raise {key}.nodes"
    count = system.shown(system.groups[body].basis.n)
    return f"the shape is no longer resolved by {count} nodes; raise {key}.nodes{alike}"
