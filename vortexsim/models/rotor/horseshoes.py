"""What all blades' horseshoes induce at the first blade, for a wake of prescribed helices.

The helices' speed may depend on the thrust, and then changes as a run goes on. The matrices are
nearly linear in one over that speed, since the wake's rings are as dense as that. So they are
formed at a few speeds, and interpolated.
"""

import functools
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from vortexsim.case.rotor import Rotor
from vortexsim.core.precision import Scalar
from vortexsim.geometry.shapes import unit
from vortexsim.lifting import axis, horseshoes
from vortexsim.lifting.airfoils import Airfoils
from vortexsim.lifting.horseshoes import Influence
from vortexsim.lifting.lattice import Along, Lattice, Product, Strips
from vortexsim.models.rotor.helices import advance_of, nodes_a_turn, of_helices
from vortexsim.numerics.tabulated import places_in, weights_in

# The count of speeds, at Chebyshev's points. The interpolation is then good to about 1e-5.
WAKE_SPEEDS = 5


Stack = Float[Array, "speeds rows n"]
Weights = Float[Array, " speeds"]


def _times(matrix: Array, vector: Array) -> Array:
    return jnp.matmul(matrix, vector, precision="highest")


@jax.custom_jvp
def _mixed_times(
    mixed: Float[Array, "rows n"], stack: Stack, weights: Weights, vector: Along
) -> Array:
    """The product with `mixed`, which must be the stack's sum by these weights.

    A Jacobian would otherwise form the change of that whole matrix for each of its columns.
    """
    return _times(mixed, vector)


@_mixed_times.defjvp
def _mixed_times_jvp(
    primals: tuple[Array, ...], tangents: tuple[Array, ...]
) -> tuple[Array, Array]:
    (mixed, stack, weights, vector), (_, of_stack, of_weights, of_vector) = primals, tangents
    of_matrix = _times(of_weights, _times(stack, vector)) + _times(
        weights, _times(of_stack, vector)
    )
    return _times(mixed, vector), _times(mixed, of_vector) + of_matrix


def _product(stack: Stack, weights: Weights | None) -> Product:
    if weights is None:
        return functools.partial(_times, stack[0])
    return functools.partial(_mixed_times, (weights[:, None, None] * stack).sum(0), stack, weights)


def _brought_abreast(strips: Strips, advance: Scalar) -> Influence:
    """What the own blade's legs add at each piece, if they are made to begin abreast of it.

    On a bent line the pieces' velocities on each other have no limit on a fine mesh, and only their
    sum has. By Munk's theorem that sum stays the same as the pieces slide along the wake's helices.
    """
    legs = unit(strips.trailing_edge - strips.edges)
    radii = jnp.hypot(strips.edges[:, 1], strips.edges[:, 2])

    def at(point: Float[Array, "3"]) -> Float[Array, "edges 3"]:
        """Each edge slides by the radians that bring it nearest, which is the same both ways."""
        turned = (axis.around(strips.edges) * point[None]).sum(1)
        ahead = advance * (point[0] - strips.edges[:, 0]) + turned
        slide = ahead / (advance**2 + radii * jnp.hypot(point[1], point[2]))
        starts = strips.edges + legs * (slide * jnp.hypot(advance, radii))[:, None]
        return horseshoes.of_segments(point[None], starts, strips.edges)[0]

    return horseshoes.of_strips(jax.vmap(at)(strips.bound))


def _on_the_blades(strips: Strips, blades: int) -> Influence:
    """At the control points and then on the bound vortex, which induces nothing on itself."""
    points, (edges, edge) = jnp.vstack([strips.control, strips.bound]), strips[:2]
    legs = horseshoes.of_strips(horseshoes.of_segments(points, edges, edge))
    own = horseshoes.of_segments(strips.control, edges[1:], edges[:-1])
    total = legs + jnp.pad(own, ((0, len(own)), (0, 0), (0, 0)))

    def add(total: Influence, other: tuple[Array, ...]) -> tuple[Influence, None]:
        return total + jax.checkpoint(horseshoes.of_bound_loops)(points, *other), None

    others = tuple(axis.on_every_blade(one, blades)[1:] for one in (edges, edge))
    return jax.lax.scan(add, total, others)[0] if blades > 1 else total


def side_of(rotor: Rotor) -> int:
    return -1 if rotor.propeller else 1


def lattice_of(rotor: Rotor, strips: Strips, airfoils: Airfoils, influence: Influence) -> Lattice:
    given = rotor.STALL_LENGTH if rotor.stall_length is None else rotor.stall_length
    return Lattice.of(airfoils, strips, influence, jnp.asarray(given), side=side_of(rotor))


def by_the_speed(
    rotor: Rotor, strips: Strips, likely: Scalar, per_turn: int
) -> Callable[[Scalar], Influence]:
    """At the control points and then on the bound vortex, as a function of the wake's speed."""
    points, near = jnp.vstack([strips.control, strips.bound]), _on_the_blades(strips, rotor.blades)
    if rotor.is_bent or rotor.cone is not None:
        near = near.at[len(points) // 2 :].add(_brought_abreast(strips, advance_of(rotor, likely)))
    rule = rotor.blades, per_turn, nodes_a_turn(rotor.tip, advance_of(rotor, likely), rotor.blades)

    def at(speed: Scalar) -> Influence:
        trailing = of_helices(points, strips.trailing_edge, advance_of(rotor, speed), *rule)
        return near + horseshoes.of_strips(trailing)

    return at


class Horseshoes(eqx.Module):
    """The lattice's matrices at one speed of the wake, or over a range of them."""

    responses: Float[Array, "speeds 2*n n"]
    bounds: Float[Array, "speeds 3*n n"]  # the velocity at the bound vortex from Γ, by component
    speeds: Float[Array, "2"]  # the slowest and the fastest

    @classmethod
    def of(
        cls,
        rotor: Rotor,
        strips: Strips,
        airfoils: Airfoils,
        speeds: Array,
        likely: Scalar,
        per_turn: int,
    ) -> tuple[Lattice, "Horseshoes"]:
        """Forms the matrices, and the lattice at the first speed.

        Args:
            rotor: The case's table.
            strips: The first blade.
            airfoils: Its polars.
            speeds: The wake's one speed, or the least and the greatest that it may have.
            likely: The speed by which the nodes of its helices are counted.
            per_turn: As for `of_helices`.
        """
        n, induced = len(strips.bound), by_the_speed(rotor, strips, likely, per_turn)

        def at(speed: Scalar) -> tuple[Lattice, Array]:
            bound = (influence := induced(speed))[n:] * side_of(rotor)
            return lattice_of(rotor, strips, airfoils, influence[:n]), jnp.moveaxis(
                bound, -1, 0
            ).reshape(-1, n)

        tried = 1 / places_in(1 / speeds[::-1], WAKE_SPEEDS) if len(speeds) > 1 else speeds
        lattices, bounds = jax.lax.map(at, tried)
        first = jax.tree.map(lambda stacked: stacked[0], lattices)
        return first, cls(lattices.response, bounds, speeds[np.array([0, -1])])

    def _weights(self, speed: Scalar) -> Weights | None:
        if len(self.responses) == 1:
            return None
        return weights_in(1 / self.speeds[::-1], WAKE_SPEEDS, 1 / speed)

    def at(self, speed: Scalar) -> tuple[Product, Product]:
        """The products with the lattice's response, and with `bounds`, at one speed of the wake."""
        weights = self._weights(speed)
        return _product(self.responses, weights), _product(self.bounds, weights)
