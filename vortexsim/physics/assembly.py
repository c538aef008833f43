"""Free filaments and sheets as bodies, and the terms of any case. All of it is differentiable.

The general model has nothing else, and a wing may have them beside it.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from vortexsim.case.schema import Case, Filament, FreeSheet
from vortexsim.core.compiling.function import compiled
from vortexsim.core.compiling.pinned import Pinned
from vortexsim.core.precision import Scalar
from vortexsim.geometry import shapes
from vortexsim.geometry.mesh import MeshSize
from vortexsim.numerics.bases import Basis, Fourier, Lobatto
from vortexsim.numerics.panels import Panels
from vortexsim.physics.body import Terms
from vortexsim.physics.filaments import Filaments
from vortexsim.physics.self_induction import CORE_CONSTANT
from vortexsim.physics.sheets import Sheet
from vortexsim.physics.system import State, System
from vortexsim.physics.unknowns import DegreesOfFreedom
from vortexsim.reading import formula

Labels = Float[Array, " labels"]  # of all bodies, end to end


def basis_of(open_ends: bool, count: int) -> Basis:
    return Lobatto(count) if open_ends else Fourier(count)


def _each(function: Callable[..., Array], filaments: Sequence[Filament], *arrays: Array) -> Array:
    """Maps over filaments, with one traced copy of `function` for all that are built alike."""
    alike: dict[Any, list[int]] = {}
    for k, filament in enumerate(filaments):
        alike.setdefault(jax.tree.structure(filament), []).append(k)
    results = []
    for picks in alike.values():
        stacked = jax.tree.map(lambda *leaves: jnp.stack(leaves), *(filaments[k] for k in picks))
        results.append(jax.vmap(function)(stacked, *(a[np.array(picks)] for a in arrays)))
    return jnp.concatenate(results)[np.argsort(np.concatenate(list(alike.values())))]


def memberships(case: Case, mesh: MeshSize) -> list[tuple[int, ...]]:
    """The filaments of each group."""
    found: dict[tuple[str, int], tuple[int, ...]] = {}
    for k, filament in enumerate(case.filament):
        kind = (filament.topology, mesh.nodes[k])
        found[kind] = (*found.get(kind, ()), k)
    return list(found.values())


def _group(case: Case, mesh: MeshSize, members: tuple[int, ...], labels: Labels) -> Filaments:
    filaments = [shapes.filament_on(case, mesh, k) for k in members]
    ends = filaments[0].topology
    basis = basis_of(ends == "pinned", mesh.nodes[members[0]])
    # The nodes, then evenly spaced points for the length, then the two ends.
    even = np.tile(np.r_[basis.t, 0, 1], (len(members), 1))
    s = jnp.concatenate([labels.reshape(len(members), -1), even], axis=1)
    base, spaced, tips = jnp.split(
        _each(functools.partial(shapes.base_points, origin=mesh.origin), filaments, s),
        [basis.n, 2 * basis.n],
        axis=1,
    )
    group = Filaments(
        base=base,
        labels=labels,
        smoothing=None,
        held=None,
        members=members,
        basis=basis,
        ends=ends,
        dofs=DegreesOfFreedom(basis.n, "pinned" if ends == "pinned" else "cyclic"),
        quadrature=mesh.quadrature,
        spreads=case.model.viscosity is not None,
        period=(tips[:, 1] - tips[:, 0]) * (ends == "periodic"),
        circulation=jnp.array([f.circulation for f in filaments]),
        core_radius=jnp.array([f.core_radius for f in filaments]),
        core_constant=jnp.array([CORE_CONSTANT[f.core] for f in filaments]),
        base_length=jnp.zeros(len(members)),
    )
    return dataclasses.replace(group, base_length=group.length(spaced))


def on_sheet(rule: Any, p: Array, l: Array) -> Array:  # noqa: E741
    """A user's formula, three formulas, or function of (p, l), at every pair of p and l."""
    p, l = jnp.meshgrid(p, l, indexing="ij")  # noqa: E741
    if callable(rule):
        return jax.vmap(jax.vmap(lambda *at: jnp.asarray(rule(*at), float)))(p, l)
    if isinstance(rule, str):
        return formula.evaluate(rule, jnp, p=p, l=l)
    return jnp.stack([formula.evaluate(text, jnp, p=p, l=l) for text in rule], axis=-1)


def panels_of(sheet: FreeSheet, counts: tuple[int, int]) -> tuple[Panels, Panels | None]:
    rows, columns = Panels(counts[0], sheet.p_ends != "open"), None
    if sheet.l_ends != "uniform":
        columns = Panels(counts[1], sheet.l_ends != "open")
    return rows, columns


def _coordinates(sheet: FreeSheet, mesh: MeshSize, k: int, labels: Labels) -> list[Array]:
    """p and l at the nodes, each with its first value one period further on behind them."""
    places, sides = [], (sheet.p_side, sheet.l_side)
    shares = jnp.split(labels - 0.5, [mesh.sheets[k][0]])
    for side, ends, share, steep in zip(sides, (sheet.p_ends, sheet.l_ends), shares, mesh.steep[k]):
        if steep:
            # A jump like √(1 − p²) is smooth in the angle.
            share = jnp.sin(np.pi * share) / 2
        if ends == "open":
            # The edges stay just inside the domain of such a jump.
            edge = (1 - 4 * steep * np.finfo(share.dtype).eps) / 2
            share = share.at[0].set(-edge).at[-1].set(edge)
        share = jnp.append(share, share[0] + (ends == "periodic"))
        places.append(share * jnp.linalg.norm(jnp.asarray(side)))
    return places


def _free_sheet(sheet: FreeSheet, mesh: MeshSize, k: int, labels: Labels) -> Sheet:
    rows, columns = panels_of(sheet, mesh.sheets[k])
    p, l = _coordinates(sheet, mesh, k, labels)  # noqa: E741
    sides = jnp.array([sheet.p_side, sheet.l_side])
    along, across = shapes.unit(sides)
    base = jnp.outer(p[:-1], along)[:, None] + jnp.outer(l[:-1], across)[None]
    jump = sheet.strength * on_sheet(sheet.jump, p, l)[..., None]
    jump_p = rows.derivative(jump[:-1, :-1].swapaxes(0, 1), jump[-1, :-1] - jump[0, :-1])[..., 0].T
    jump_l = 0 * jump_p
    if columns is not None:
        jump_l = columns.derivative(jump[:-1, :-1], jump[:-1, -1] - jump[:-1, 0])[..., 0]
    return Sheet(
        base=base + (jnp.asarray(sheet.center) - np.array(mesh.origin))[None, None],
        labels=labels,
        smoothing=jnp.asarray(sheet.smoothing),
        held=None,
        number=k,
        rows=rows,
        columns=columns,
        periods=sides * np.array([[sheet.p_ends != "open"], [sheet.l_ends != "open"]], float),
        jump=jump[:-1, :-1, 0],
        jump_p=jump_p,
        jump_l=jump_l,
    )


def periods(
    case: Case, groups: Sequence[Filaments], sheets: Sequence[Sheet], own: dict[str, Any]
) -> dict[str, Any]:
    """Every period by the key that sets it: the sheets', the model's `own`, and the filaments'."""
    found = {}
    for k, (given, sheet) in enumerate(zip(case.free_sheet, sheets)):
        for axis, name in enumerate("pl"):
            if getattr(given, f"{name}_ends") == "periodic":
                found[f"free_sheet.{k}.{name}_side"] = sheet.periods[axis]
    found |= own
    for group in groups:
        if group.ends == "periodic":
            found.update(
                {f"filament.{k}.ends": group.period[i] for i, k in enumerate(group.members)}
            )
    return found


def period_count(case: Case, own: dict[str, Any]) -> int:
    """Along how many directions the case repeats, with the model's `own` periods."""
    counts = [(s.p_ends == "periodic") + (s.l_ends == "periodic") for s in case.free_sheet]
    return max([*counts, len(own), *(int(f.topology == "periodic") for f in case.filament)])


def depends_on_time(field: Any) -> bool:
    """Whether a velocity field, as formulas or as a function of (point, t), uses t."""
    if callable(field):
        return not isinstance(field, Pinned) or field.uses_argument(1)
    return any(map(formula.uses_time, field or ()))


def terms_of(case: Case, length: Scalar, circulation: Scalar) -> Terms:
    """The case's [model] table with its scales. The rate scale is circulation/(2π length²)."""

    def optional(value: Any) -> Array | None:
        return None if value is None else jnp.asarray(value)

    model = case.model
    return Terms(
        lia=case.lia,
        core_stretching=model.core_stretching,
        velocity_field=model.velocity_field,
        field_varies=depends_on_time(model.velocity_field),
        summation_tolerance=case.numerics.summation_tolerance,
        devices=case.numerics.devices,
        beta=optional(model.beta),
        relaxation=jnp.asarray(model.relaxation),
        free_stream=optional(model.free_stream),
        ground=optional(None if model.ground is None else model.ground - case.mesh_.origin[1]),
        viscosity=optional(model.viscosity),
        length_scale=length,
        rate_scale=circulation / length / (2 * jnp.pi * length),
    )


def even_labels(case: Case) -> dict[str, Float[np.ndarray, " labels"]]:
    """The labels of a mesh that has not been respaced, by name and in the order of the bodies."""
    mesh: MeshSize = case.mesh_
    labels = {
        f"filament.{k}": basis_of(case.filament[k].topology == "pinned", mesh.nodes[k]).t
        for members in memberships(case, mesh)
        for k in members
    }
    for k, sheet in enumerate(case.free_sheet):
        rows, columns = panels_of(sheet, mesh.sheets[k])
        labels[f"sheet.{k}"] = np.r_[rows.t, columns.t if columns else 0.5]
    return labels


class FreeBodies(NamedTuple):
    groups: list[Filaments]
    sheets: list[Sheet]
    lattice: Float[Array, "periods 3"]


def free_bodies(case: Case, labels: Labels, own_periods: dict[str, Any]) -> FreeBodies:
    """The bodies of the case's [[filament]] and [[free_sheet]] tables, on its mesh."""
    mesh: MeshSize = case.mesh_
    members = memberships(case, mesh)
    counts = [len(m) * mesh.nodes[m[0]] for m in members] + [sum(s) for s in mesh.sheets]
    own = iter(jnp.split(labels, np.cumsum(counts)[:-1]))
    groups = [_group(case, mesh, group, next(own)) for group in members]
    sheets = [_free_sheet(sheet, mesh, k, next(own)) for k, sheet in enumerate(case.free_sheet)]
    lattice = list(periods(case, groups, sheets, own_periods).values())[: len(mesh.reach)]
    return FreeBodies(groups, sheets, jnp.array(lattice).reshape(-1, 3))


@compiled
def given_start(case: Case, system: System) -> State:
    """The starting state of a general case, from its waves, noise and displacements."""
    shifts = [
        _each(
            lambda f, t=g.basis.t: shapes.starting_waves(f, t),
            [shapes.filament_on(case, system.mesh, k) for k in g.members],
        )
        for g in system.groups
    ]
    for k, (given, sheet) in enumerate(zip(case.free_sheet, system.sheets)):
        p, l = _coordinates(given, system.mesh, k, sheet.labels)  # noqa: E741
        shifts.append(
            on_sheet(given.displacement, p[:-1], l[:-1]) if given.displacement else 0 * sheet.base
        )
    return system.pack([*shifts, *(0 * base for base in system.base[len(shifts) :])])
