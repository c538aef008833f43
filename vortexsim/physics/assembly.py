"""From a case to its System, differentiably."""

from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from vortexsim.case.schema import Case, Filament, FreeSheet, Pair
from vortexsim.geometry import shapes
from vortexsim.geometry.bases import Basis, Fourier, Lobatto
from vortexsim.geometry.mesh import Mesh
from vortexsim.physics.dynamics import flow
from vortexsim.physics.system import Group, Nodal, State, Surface, System, Terms
from vortexsim.reading import formula

# Δ in a ring's speed Γ/(4πR) [ln(8R/a) − Δ]. The Gaussian's vorticity is exp(−r²/a²).
CORE_CONSTANT = {"rankine": 0.25, "hollow": 0.5, "gaussian": (1 - np.euler_gamma + np.log(2)) / 2}
# For each group, the value of the shapes' parameter s at each node. Remeshing moves them.
Labels = tuple[Float[Array, "filaments nodes"], ...]


def _basis(open_ends: bool, count: int) -> Basis:
    return Lobatto(count) if open_ends else Fourier(count)


def pair_heights(ends: str, basis: Basis) -> Float[np.ndarray, " nodes"]:
    """z/span at the pair's nodes. The fundamental mode is cos kz for all ends."""
    return 2 * basis.t if ends == "walls" else basis.t - 0.5


def _pair(case: Case, pair: Pair, mesh: Mesh) -> tuple[Group, tuple[Surface, ...]]:
    basis, both = _basis(pair.ends == "pinned", mesh.nodes[0]), jnp.ones(2)
    along_z = jnp.array([0.0, 0.0, 1.0]) * pair.span
    line = jnp.outer(pair_heights(pair.ends, basis), along_z)
    period = along_z * {"pinned": 0, "periodic": 1, "walls": 2}[pair.ends]
    group = Group(
        members=(0, 1),
        basis=basis,
        ends="pinned" if pair.ends == "pinned" else "periodic",
        base=jnp.stack([line, line + jnp.array([[pair.a, pair.b, 0.0]])]),
        period=jnp.outer(both, period),
        circulation=jnp.array([1.0, -1.0]) * pair.circulation,
        core_radius=both * pair.core_radius,
        core_constant=both * CORE_CONSTANT[pair.core],
        base_length=both * pair.span * (2 if pair.ends == "walls" else 1),
    )
    if (sheet := case.sheet) is None:
        return group, ()
    rows = Lobatto(mesh.sheets[0][0])
    base = line[None] + jnp.outer(rows.t * sheet.length, jnp.array([1.0, 0.0, 0.0]))[:, None]
    slope = jnp.full(base.shape[:2], sheet.strength * sheet.length)
    periods = jnp.stack([0 * period, period])
    return group, (
        Surface(
            rows,
            basis,
            base,
            periods,
            slope * rows.t[:, None],
            slope,
            None,
            jnp.asarray(sheet.smoothing),
        ),
    )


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


def memberships(case: Case, mesh: Mesh) -> list[tuple[int, ...]]:
    """The filaments of each group."""
    found: dict[tuple[str, int], tuple[int, ...]] = {}
    for k, filament in enumerate(case.filament):
        kind = (filament.topology, mesh.nodes[k])
        found[kind] = (*found.get(kind, ()), k)
    return list(found.values())


def _group(case: Case, mesh: Mesh, members: tuple[int, ...], labels: Array | None) -> Group:
    filaments = [case.filament[k] for k in members]
    ends = filaments[0].topology
    basis = _basis(ends == "pinned", mesh.nodes[members[0]])
    even = _each(lambda f: shapes.base_points(f, jnp.asarray(np.r_[basis.t, 0, 1])), filaments)
    group = Group(
        members=members,
        basis=basis,
        ends=ends,
        base=even[:, :-2],
        period=(even[:, -1] - even[:, -2]) * (ends == "periodic"),
        circulation=jnp.array([f.circulation for f in filaments]),
        core_radius=jnp.array([f.core_radius for f in filaments]),
        core_constant=jnp.array([CORE_CONSTANT[f.core] for f in filaments]),
        base_length=jnp.zeros(len(members)),
    )
    base = group.base if labels is None else _each(shapes.base_points, filaments, labels)
    return eqx.tree_at(lambda g: (g.base, g.base_length), group, (base, group.length(group.base)))


def on_sheet(rule: Any, p: Array, l: Array) -> Array:  # noqa: E741
    """A user's formula, three formulas, or function of (p, l), at every pair of p and l."""
    p, l = jnp.meshgrid(p, l, indexing="ij")  # noqa: E741
    if callable(rule):
        return jax.vmap(jax.vmap(lambda *at: jnp.asarray(rule(*at), float)))(p, l)
    if isinstance(rule, str):
        return formula.evaluate(rule, jnp, p=p, l=l)
    return jnp.stack([formula.evaluate(text, jnp, p=p, l=l) for text in rule], axis=-1)


def _sheet_axes(sheet: FreeSheet, mesh: Mesh, k: int) -> tuple[list[Any], list[Array]]:
    """The two bases, and p and l at their nodes with one period further on behind them."""
    bases, places = [], []
    sides, kinds = (sheet.p_side, sheet.l_side), (sheet.p_ends, sheet.l_ends)
    for side, ends, count, steep in zip(sides, kinds, mesh.sheets[k], mesh.steep[k]):
        basis = None if ends == "uniform" else _basis(ends == "open", count)
        share = np.zeros(1) if basis is None else basis.t - 0.5
        # A jump like √(1 − p²) is smooth in the angle. The edges stay just inside its domain.
        share = (
            np.sin(np.pi * share) / 2 * (1 - 4 * np.finfo(jnp.result_type(float)).eps)
            if steep
            else share
        )
        bases.append(basis)
        places.append(
            np.r_[share, 0.5 if ends == "periodic" else share[0]]
            * jnp.linalg.norm(jnp.asarray(side))
        )
    return bases, places


def _free_sheet(sheet: FreeSheet, mesh: Mesh, k: int) -> Surface:
    (rows, columns), (p, l) = _sheet_axes(sheet, mesh, k)  # noqa: E741
    sides = jnp.array([sheet.p_side, sheet.l_side])
    along, across = shapes.unit(sides)
    base = jnp.outer(p[:-1], along)[:, None] + jnp.outer(l[:-1], across)[None]
    jump = sheet.strength * on_sheet(sheet.jump, p, l)[..., None]
    jump_p = rows.derivative(jump[:-1, :-1].swapaxes(0, 1), jump[-1, :-1] - jump[0, :-1])[..., 0].T
    jump_l = 0 * jump_p
    if columns is not None:
        jump_l = columns.derivative(jump[:-1, :-1], jump[:-1, -1] - jump[:-1, 0])[..., 0]
    periods = sides * np.array([[sheet.p_ends != "open"], [sheet.l_ends != "open"]], float)
    base += jnp.asarray(sheet.center)[None, None]
    return Surface(
        rows,
        columns,
        base,
        periods,
        jump[:-1, :-1, 0],
        jump_p,
        jump_l,
        jnp.asarray(sheet.smoothing),
    )


def periods(case: Case, groups: Sequence[Group], sheets: Sequence[Surface]) -> dict[str, Array]:
    """Every period in a general case, by the key that sets it. A sheet's come first."""
    found = {}
    for k, (given, sheet) in enumerate(zip(case.free_sheet, sheets)):
        for axis, name in enumerate("pl"):
            if getattr(given, f"{name}_ends") == "periodic":
                found[f"free_sheet.{k}.{name}_side"] = sheet.periods[axis]
    for group in groups:
        if group.ends == "periodic":
            found.update(
                {f"filament.{k}.ends": group.period[i] for i, k in enumerate(group.members)}
            )
    return found


def period_count(case: Case) -> int:
    counts = [(s.p_ends == "periodic") + (s.l_ends == "periodic") for s in case.free_sheet]
    return max([*counts, *(int(f.topology == "periodic") for f in case.filament)])


def _terms(case: Case) -> Terms:
    def optional(value: Any) -> Array | None:
        return None if value is None else jnp.asarray(value)

    model = case.model
    return Terms(
        lia=case.lia,
        core_stretching=model.core_stretching,
        velocity_field=model.velocity_field,
        summation_tolerance=case.numerics.summation_tolerance,
        devices=case.numerics.devices,
        beta=optional(model.beta),
        relaxation=jnp.asarray(model.relaxation),
        convection=optional(case.sheet and case.sheet.convection),
        free_stream=optional(model.free_stream),
        ground=optional(model.ground),
        viscosity=optional(model.viscosity),
    )


@jax.jit
def _assemble(case: Case, labels: Labels | None) -> System:
    mesh: Mesh = case.mesh_
    groups: tuple[Group, ...]
    if pair := case.pair:
        group, sheets = _pair(case, pair, mesh)
        groups, lattice = (group,), group.period[: len(mesh.reach)]
        length, circulation = jnp.hypot(pair.a, pair.b), jnp.abs(pair.circulation)
    else:
        groups = tuple(
            _group(case, mesh, members, labels[k] if labels else None)
            for k, members in enumerate(memberships(case, mesh))
        )
        sheets = tuple(_free_sheet(sheet, mesh, k) for k, sheet in enumerate(case.free_sheet))
        lattice = jnp.array(list(periods(case, groups, sheets).values())[: len(mesh.reach)])
        sizes = [g.base_length.min() for g in groups]
        sizes += [jnp.linalg.norm(jnp.asarray(s.p_side)) for s in case.free_sheet]
        strengths = [jnp.abs(g.circulation).max() for g in groups]
        strengths += [s.steepness().mean() for s in sheets]
        length, circulation = jnp.array(sizes).min() / (2 * jnp.pi), jnp.array(strengths).max()
    rate = circulation / length / (2 * jnp.pi * length)
    scales = jax.lax.stop_gradient((length, rate))
    ends = pair.ends if pair else None
    system = System(mesh, ends, groups, sheets, _terms(case), lattice.reshape(-1, 3), *scales)
    if not case.model.hold_base:
        return system
    held = flow(system, jnp.zeros_like(length), rest_state(system))
    return eqx.tree_at(lambda s: s.terms.held, system, held, is_leaf=lambda x: x is None)


def assemble(case: Case, labels: Labels | None = None) -> System:
    """The System of a case on its mesh. Keys that it does not depend on cause no compile."""
    return _assemble(case.physics(), labels)


def rest_state(system: System) -> State:
    return system.pack(jax.tree.map(jnp.zeros_like, system.base))


@jax.jit
def given_start(case: Case, system: System) -> State:
    """The starting state of a general case, from its waves, noise and displacements."""
    groups = tuple(
        _each(
            lambda f, t=g.basis.t: shapes.starting_waves(f, t),
            [case.filament[k] for k in g.members],
        )
        for g in system.groups
    )
    sheets = []
    for k, (given, sheet) in enumerate(zip(case.free_sheet, system.sheets)):
        p, l = _sheet_axes(given, system.mesh, k)[1]  # noqa: E741
        sheets.append(
            on_sheet(given.displacement, p[:-1], l[:-1]) if given.displacement else 0 * sheet.base
        )
    return system.pack(Nodal(groups, tuple(sheets)))
