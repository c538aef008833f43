"""The field that all vortices together induce at their own nodes."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from vortexsim.physics.self_induction import self_induced, sums_itself
from vortexsim.physics.sums import Points, Quantity, Sources, induce, mirrored
from vortexsim.physics.system import Group, Nodal, Scalar, State, System


def filament_sources(system: System, x: Nodal, factor: int) -> Sources:
    parts = []
    for group, nodes in zip(system.groups, x.groups):
        points, elements = group.basis.quadrature(nodes, group.period, factor)
        parts.append(Sources(points, group.circulation[:, None, None] * elements))
    return Sources.joined(parts)


def sheet_sources(system: System, x: Nodal) -> list[Sources]:
    return [Sources.joined([Sources(z, s.strengths(z))]) for s, z in zip(system.sheets, x.sheets)]


def with_ground(
    system: System, quantity: Quantity, targets: Array, sources: Sources, smoothing: Scalar | float
) -> Array:
    """`induce` with the ground's images, for targets of any shape."""
    both = Sources.joined([sources, *mirrored(system, sources)])
    return induce(system, quantity, targets.reshape(-1, 3), both, smoothing).reshape(targets.shape)


def _from_filaments(
    system: System, quantity: Quantity, group: Group, nodes: Array, sources: Sources
) -> Float[Array, "filaments nodes 3"]:
    if sums_itself(system, group):
        return with_ground(system, quantity, nodes, sources, 0.0)
    images = mirrored(system, sources)
    if len(system.mesh.nodes) == 1 and not images:
        return jnp.zeros_like(nodes)
    owners = np.concatenate([np.repeat(g.members, g.basis.n) for g in system.groups])
    own = system.mesh.quadrature * group.basis.n
    rest = np.arange(len(sources.points) - own)

    def from_others(targets: Points, first: Array) -> Points:
        others = Sources(*(a[rest + own * (rest >= first)] for a in sources))
        return induce(system, quantity, targets, Sources.joined([others, *images]), 0.0)

    firsts = jnp.array([system.mesh.quadrature * np.argmax(owners == k) for k in group.members])
    if len(firsts) <= 16:
        return jax.vmap(from_others)(nodes, firsts)
    return jax.lax.map(
        jax.checkpoint(lambda one: from_others(*one)), (nodes, firsts), batch_size=16
    )


def induced(system: System, quantity: Quantity, y: State) -> Nodal:
    """The velocity or vector potential at every node. δ is 0 between filaments."""
    x, radii = system.positions(y), system.core_radii(y)
    panels = list(zip(system.sheets, sheet_sources(system, x)))
    at_groups, at_sheets = [], []
    if system.groups:
        lines = filament_sources(system, x, system.mesh.quadrature)
        # The attached sheet resolves its smoothing on the filaments' own nodes.
        smooth_lines = filament_sources(system, x, 1) if system.pair_ends else lines
    for group, nodes, radius in zip(system.groups, x.groups, radii):
        field = self_induced(system, quantity, group, nodes, radius)
        field += _from_filaments(system, quantity, group, nodes, lines)
        for sheet, sources in panels:
            field += with_ground(system, quantity, nodes, sources, sheet.smoothing)
        at_groups.append(field)
    for sheet, nodes in zip(system.sheets, x.sheets):
        field = jnp.zeros_like(nodes)
        if system.groups:
            field += with_ground(system, quantity, nodes, smooth_lines, sheet.smoothing)
        for other, sources in panels:
            smoothing = jnp.hypot(sheet.smoothing, other.smoothing) / np.sqrt(2)
            field += with_ground(system, quantity, nodes, sources, smoothing)
        at_sheets.append(field)
    return Nodal(tuple(at_groups), tuple(at_sheets))
