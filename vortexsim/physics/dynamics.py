"""The one right-hand side that runs, eigenvalues, Newton's method and gradients all use."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from vortexsim.geometry.bases import Lobatto
from vortexsim.physics.induction import induced
from vortexsim.physics.self_induction import self_induced, without_short_waves
from vortexsim.physics.system import Group, Nodal, Scalar, State, System
from vortexsim.reading import formula

Vectors = Float[Array, "*batch 3"]


def ambient(system: System, t: Scalar, x: Vectors) -> Vectors:
    """The free stream and the user's own field."""
    velocity, field = jnp.zeros_like(x), system.terms.velocity_field
    if system.terms.free_stream is not None:
        velocity += jnp.broadcast_to(system.terms.free_stream, x.shape)
    if callable(field):
        at_point = jax.vmap(lambda point: jnp.asarray(field(point, t), float))
        velocity += at_point(x.reshape(-1, 3)).reshape(x.shape)
    elif field:
        at = {"x": x[..., 0], "y": x[..., 1], "z": x[..., 2], "t": t}
        velocity += jnp.stack([formula.evaluate(text, jnp, **at) for text in field], axis=-1)
    return velocity


@jax.jit
def flow(system: System, t: Scalar, y: State) -> Nodal:
    """The fluid's velocity at every node."""
    outside = jax.tree.map(lambda x: ambient(system, t, x), system.positions(y))
    return induced(system, "velocity", y).plus(outside)


def _at_fixed_z(velocity: Vectors, tangent: Vectors) -> Vectors:
    """X_t = u − w X_z and Y_t = v − w Y_z."""
    return velocity - tangent * (velocity[..., 2:] / tangent[..., 2:])


def _filament_rate(
    system: System, group: Group, x: Vectors, radius: Array, velocity: Vectors
) -> Vectors:
    if system.pair_ends:
        velocity = _at_fixed_z(velocity, group.basis.derivative(x, group.period))
    return velocity if system.terms.lia else without_short_waves(group, x, radius, velocity)


def convection_matrix(system: System) -> Float[Array, "rows rows"]:
    """U_c ∂/∂p on the attached sheet. It is upwind: only the row p = 0 takes a boundary value."""
    sheet, speed = system.sheets[0], jnp.asarray(system.terms.convection)
    return speed / sheet.base[-1, 0, 0] * Lobatto(sheet.rows.n).upwind_slope()


@jax.jit
def rate(system: System, t: Scalar, y: State) -> State:
    """dy/dt, from Z_t + U_c (Z_p − e_x) = u(Z) − [hold_base] u0 − relaxation (Z − Z0)."""
    terms, x, shift = system.terms, system.positions(y), system.unpack(y)
    u = flow(system, t, y)
    if terms.held is not None:
        u = u.plus(terms.held, -1.0)
    groups = tuple(
        _filament_rate(system, *parts)
        for parts in zip(system.groups, x.groups, system.core_radii(y), u.groups)
    )
    sheets = u.sheets
    if terms.convection is not None:
        feed = jnp.tensordot(convection_matrix(system), shift.sheets[0], 1, precision="highest")
        sheets = (_at_fixed_z(sheets[0], system.sheets[0].along_l(x.sheets[0])) - feed,)
    spread = []
    if terms.viscosity is not None:
        for group, nodes in zip(system.groups, x.groups):
            stretch = group.length(nodes) / group.base_length if terms.core_stretching else 1.0
            spread.append(
                4 * terms.viscosity * stretch * system.length_scale / group.core_radius**2
            )
    return system.pack(Nodal(groups, sheets).plus(shift, -terms.relaxation), tuple(spread))


def stiff_jacobian(system: System, k: int, y: State) -> Float[Array, "filaments free free"]:
    """For each filament of group k, the Jacobian of the motion that it induces on itself."""
    free = system.split(y)[k]

    def own_rate(entries: Array, group: Group, radius: Array) -> Array:
        group, radius = jax.tree.map(lambda a: a[None], (group, radius))
        x = group.base + system.whole(group.basis, entries.reshape(1, *free.shape[1:]))
        velocity = self_induced(system, "velocity", group, x, radius)
        return system.free(group.basis, _filament_rate(system, group, x, radius, velocity)).ravel()

    flat = free.reshape(len(free), -1)
    return jax.vmap(jax.jacfwd(own_rate))(flat, system.groups[k], system.core_radii(y)[k])
