"""New meshes for general cases, between calls of the compiled loop.

Moving a filament's nodes along it changes no array's shape, so it needs no compile. Counts grow
only when that is not enough, and then by half.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from vortexsim import limits
from vortexsim.case.schema import Case
from vortexsim.geometry.bases import Basis, Fourier
from vortexsim.geometry.mesh import Mesh, power_of_two, rung
from vortexsim.physics import resolution
from vortexsim.physics.assembly import Labels, assemble, memberships
from vortexsim.physics.system import Nodal, State, System

Nodes = Float[np.ndarray, "nodes ..."]
MOST_QUADRATURE = 256


class Layout(NamedTuple):
    """A case on its present mesh."""

    case: Case
    labels: Labels | None
    system: System


def is_tied(case: Case) -> bool:
    """Whether nodes must keep their place along each filament."""
    return bool(case.model.hold_base or case.model.relaxation > 0 or not case.numerics.remesh)


def finer(case: Case, system: System, strains: Float[np.ndarray, " gauges"]) -> Mesh | None:
    """The mesh with more of whatever is overtaxed, or None if that is past a limit."""
    mesh = system.mesh
    nodes, sheets, reach = list(mesh.nodes), [list(s) for s in mesh.sheets], list(mesh.reach)
    quadrature = mesh.quadrature
    for (kind, body), strain in zip(resolution.gauges(system), strains):
        if not strain > 1:
            continue
        if kind == "reach":
            reach[body] *= power_of_two(strain)
        elif kind == "quadrature":
            quadrature *= int(power_of_two(min(strain, MOST_QUADRATURE)))
        elif kind in ("rows", "columns"):
            sheets[body][kind == "columns"] = rung(1.3 * sheets[body][kind == "columns"], 4)
        elif kind == "shape":
            group = system.groups[body]
            most = limits.PINNED_NODES if group.ends == "pinned" else limits.FILAMENT_NODES
            if rung(1.3 * group.basis.n, 4) > most:
                return None
            for k in group.members:
                nodes[k] = rung(1.3 * group.basis.n, 4)
    mesh = mesh.but(
        nodes=tuple(nodes),
        sheets=tuple(map(tuple, sheets)),
        reach=tuple(reach),
        quadrature=quadrature,
    )
    too_large = (
        mesh.total > max(case.numerics.max_nodes, system.mesh.total)
        or quadrature > MOST_QUADRATURE
        or any(max(counts) > limits.SHEET_SIDE for counts in sheets)
        or mesh.memory(system.planar) > limits.free_memory()
    )
    return None if too_large else mesh


def _at(basis: Basis, values: Nodes, period: np.ndarray, t: np.ndarray, order: int = 0) -> Nodes:
    """A derivative of the interpolant at any t, in blocks that bound the memory."""
    wiggle = values - np.multiply.outer(basis.t, period)
    blocks = np.array_split(t, 1 + len(t) * basis.n // 2**22)
    found = np.concatenate([np.tensordot(basis.interpolation(b, order), wiggle, 1) for b in blocks])
    return found + (np.multiply.outer(t, period), period, 0)[order]


def _even_places(basis: Basis, x: Nodes, period: np.ndarray, new: Basis) -> np.ndarray:
    """The old parameter at new nodes, spaced by length and more closely where the curve bends."""
    from scipy.interpolate import CubicSpline
    from scipy.ndimage import gaussian_filter1d

    count, cyclic = 4 * basis.n, isinstance(basis, Fourier)
    t = np.linspace(0, 1, count + 1)
    first, second = (_at(basis, x, period, t, order) for order in (1, 2))
    speed = np.linalg.norm(first, axis=1)
    bend = np.linalg.norm(np.cross(first, second), axis=1) / speed**3 * speed.mean() / (2 * np.pi)
    # The density must itself be well resolved, or it would roughen the curve's spectrum.
    density = np.log(speed * (1 + bend**2) ** 0.25)
    width = count * 2.5 / min(basis.n, new.n)
    if cyclic:
        density = np.resize(
            gaussian_filter1d(density[:-1], width, mode="wrap", truncate=8), count + 1
        )
    else:
        density = gaussian_filter1d(density, width, mode="mirror", truncate=8)
    share = CubicSpline(
        t, np.exp(density), bc_type="periodic" if cyclic else "not-a-knot"
    ).antiderivative()
    places, wanted = np.interp(new.t * share(1), share(t), t), new.t * share(1)
    for _ in range(3):
        places -= (share(places) - wanted) / share(places, 1)
    return places


def transfer(layout: Layout, y: State, mesh: Mesh) -> tuple[Layout, State]:
    """The same vortices on another mesh. Nodes tied to a base state keep their parameter."""
    system, case = layout.system, layout.case.on_mesh(mesh)
    tied = is_tied(case)
    x = system.positions(y)
    even = tuple(np.tile(g.basis.t, (len(g.members), 1)) for g in system.groups)
    old = zip(*(
        system.by_filament(tuple(map(np.asarray, arrays)))
        for arrays in (x.groups, layout.labels or even, [g.period for g in system.groups])
    ))  # fmt: skip
    bases = {k: g.basis for g in system.groups for k in g.members}
    points, labels = [], []
    for k, (nodes, label, period) in enumerate(old):
        basis, new = bases[k], type(bases[k])(mesh.nodes[k])
        places = new.t if tied else _even_places(basis, nodes, period, new)
        points.append(_at(basis, nodes, period, places))
        labels.append(_at(basis, label, np.array(float(isinstance(basis, Fourier))), places))

    def grouped(values: list[np.ndarray]) -> tuple[Array, ...]:
        return tuple(
            jnp.asarray(np.stack([values[k] for k in group])) for group in memberships(case, mesh)
        )

    moved = assemble(case, grouped(labels))
    sheets = []
    for before, after, shift in zip(system.sheets, moved.sheets, system.unpack(y).sheets):
        values = np.tensordot(before.rows.interpolation(after.rows.t), shift, 1)
        if before.columns and after.columns:
            values = before.columns.interpolation(after.columns.t) @ values
        sheets.append(jnp.asarray(values))
    shifts = tuple(a - g.base for a, g in zip(grouped(points), moved.groups))
    spread: tuple[Array, ...] = ()
    if system.terms.viscosity is not None:
        rescale = moved.length_scale / system.length_scale
        spread = grouped(
            system.by_filament(tuple(s * rescale for s in system.split(y)[-len(system.groups) :]))
        )
    return Layout(case, grouped(labels), moved), moved.pack(Nodal(shifts, tuple(sheets)), spread)
