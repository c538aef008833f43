"""The field that all vortices together induce at their own nodes."""

import functools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from vortexsim.physics.body import Body, Nodes, Place, Points, Quantity, Scalar, Sources
from vortexsim.physics.filaments import Filaments
from vortexsim.physics.sums import induce, mirrored
from vortexsim.physics.system import Nodal, State, System
from vortexsim.physics.tangle import Tangle

TILE = 64  # nodes of one strand that are summed at a time


def with_ground(
    system: System, quantity: Quantity, targets: Array, sources: Sources, smoothing: Scalar | float
) -> Array:
    """`induce` with the ground's images, for targets of any shape."""
    both = Sources.joined([sources, *mirrored(system, sources)])
    return induce(system, quantity, targets.reshape(-1, 3), both, smoothing).reshape(targets.shape)


def _between_filaments(
    system: System, quantity: Quantity, group: Filaments, nodes: Nodes, sources: Sources
) -> Nodes:
    """The unsmoothed sum over all filaments, leaving out each one's own sources where it must."""
    if group.sums_itself(system.terms):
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


def _between_strands(
    system: System, quantity: Quantity, tangle: Tangle, nodes: Nodes, sources: Sources
) -> Nodes:
    """The same for a tangle. Under `lia` it goes strand by strand, a tile of nodes at a time."""
    if not system.terms.lia or quantity == "potential":
        return with_ground(system, quantity, nodes, sources, 0.0)
    owners, images = tangle.by_source(tangle.owner), mirrored(system, sources)
    local, count = tangle.is_local(system.terms, quantity), nodes.shape[1]

    def add_tile(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        first, field = carry
        rows, owner = first + np.arange(TILE), tangle.owner[first]
        inside, rows = rows < count, jnp.minimum(rows, count - 1)
        inside &= tangle.owner[rows] == owner
        kept = (owners != owner) | ~local[first]
        others = Sources(sources.points, sources.strengths * kept[:, None])
        felt = induce(system, quantity, nodes[0, rows], Sources.joined([others, *images]), 0.0)
        return first + inside.sum(), field.at[0, rows].add(jnp.where(inside[:, None], felt, 0))

    used = (tangle.owner >= 0).sum()
    start = 0 * used, jnp.zeros_like(nodes)
    return jax.lax.while_loop(lambda carry: carry[0] < used, add_tile, start)[1]


def _smoothing(target: Body, source: Body) -> Scalar:
    """The δ of whichever is smoothed, or the root mean square if both are."""
    both = [body.smoothing for body in (target, source) if body.smoothing is not None]
    return both[0] if len(both) == 1 or target is source else jnp.hypot(*both) / np.sqrt(2)


def sources_of(system: System, places: Sequence[Place]) -> list[Sources]:
    return [body.carried(place) for body, place in zip(system.bodies, places)]


def felt_by(
    system: System, quantity: Quantity, body: Body, nodes: Nodes, sources: Sequence[Sources]
) -> Nodes:
    """The sums over all bodies' sources, at some nodes of one body. δ is 0 between filaments."""
    if isinstance(body, Tangle):
        return _between_strands(system, quantity, body, nodes, sources[0])
    count, field = len(system.groups), jnp.zeros_like(nodes)
    lines = list(sources[:count])
    if isinstance(body, Filaments):
        field += _between_filaments(system, quantity, body, nodes, Sources.joined(lines))
    for other, panels in zip(system.bodies[count:], sources[count:]):
        # A smoothed body feels the filaments with its own δ, and so in one sum with itself.
        both = Sources.joined([*lines, panels]) if other is body and lines else panels
        field += with_ground(system, quantity, nodes, both, _smoothing(body, other))
    return field


def summed(system: System, quantity: Quantity, places: Sequence[Place]) -> Nodal:
    """Those sums at every node. Mirror images take theirs from the nodes that they mirror."""
    lone = len(system.bodies) == 1 and system.terms.ground is None
    if lone and system.wing and not system.wing.feels_itself:
        return (jnp.zeros_like(places[0].x),)
    sources, fields = sources_of(system, places), []
    for body, place in zip(system.bodies, places):
        field = felt_by(system, quantity, body, body.shown(place.x), sources)
        alone = functools.partial(induce, system, quantity, smoothing=body.smoothing)  # type: ignore[arg-type]
        fields.append(body.mirrored(quantity, field) - body.counted_twice(place, alone))
    return tuple(fields)


def induced(system: System, quantity: Quantity, y: State) -> Nodal:
    """The whole velocity or vector potential of the vortices at every node."""
    places = system.places(y)
    return tuple(
        field + body.own_field(system.terms, quantity, place)
        for body, place, field in zip(system.bodies, places, summed(system, quantity, places))
    )
