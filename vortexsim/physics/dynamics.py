"""The one right-hand side that runs, eigenvalues, Newton's method and gradients all use."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from vortexsim.core.compiling.function import compiled
from vortexsim.core.precision import Scalar
from vortexsim.geometry.fields import gradient_at
from vortexsim.physics.body import Body, Nodes, Place, Stiffness
from vortexsim.physics.induction import Inducing, induced, sources_of, summed
from vortexsim.physics.system import State, System
from vortexsim.reading import formula

Vectors = Float[Array, "*batch 3"]


def users_field(field: Any, t: Scalar, x: Vectors) -> Vectors:
    """`model.velocity_field`, as formulas or as a function. It may be None."""
    if callable(field):
        at_point = jax.vmap(lambda point: jnp.asarray(field(point, t), float))
        return at_point(x.reshape(-1, 3)).reshape(x.shape)
    at = {"x": x[..., 0], "y": x[..., 1], "z": x[..., 2], "t": t}
    return jnp.stack([formula.evaluate(text, jnp, **at) for text in field or "000"], axis=-1)


def ambient(system: System, t: Scalar, x: Vectors) -> Vectors:
    """The free stream, the model's inflow and the user's own field."""
    velocity, field = jnp.zeros_like(x), system.terms.velocity_field
    if system.terms.free_stream is not None:
        velocity += jnp.broadcast_to(system.terms.free_stream, x.shape)
    if system.terms.inflow is not None:
        velocity += system.terms.inflow(t, x)
    return velocity + users_field(field, t, system.absolute(x)) if field else velocity


class Motion(NamedTuple):
    slope: State  # dy/dt
    stiffness: tuple[Stiffness, ...]  # of each body, which its stiff part depends on


def _base_flow(system: System, body: Body, x: Nodes) -> Nodes | float:
    """As much of the base state's velocity u0 as changes when the body's nodes slide to x."""
    anchors = body.anchors(x)
    if anchors is None:
        return 0.0
    velocity = ambient(system, jnp.zeros((), x.dtype), anchors)
    return velocity + Inducing.of(system).base_velocity(system, body, anchors)


def holding_its_base(system: System) -> System:
    """The system with `hold_base`. Its base state is steady to rounding, on any mesh."""
    bodies, start = [], jnp.zeros_like(system.length_scale)
    for body, velocity in zip(system.bodies, induced(system, "velocity", jnp.zeros(system.size))):
        held = velocity + ambient(system, start, body.base) - _base_flow(system, body, body.base)
        bodies.append(dataclasses.replace(body, held=held))
    return dataclasses.replace(system, bodies=tuple(bodies))


def _added(system: System, body: Body, t: Scalar, x: Nodes) -> Nodes:
    """The ambient flow, less u0 with `hold_base`."""
    velocity = ambient(system, t, x)
    return velocity if body.held is None else velocity - body.held - _base_flow(system, body, x)


@compiled
def motion(system: System, t: Scalar, y: State) -> Motion:
    """Each body's motion in the velocity u(Z) − [hold_base] u0."""
    places, parts = system.places(y), []
    for body, place, velocity in zip(system.bodies, places, summed(system, "velocity", places)):
        x = body.feeling(place.x)
        velocity = velocity[:, : x.shape[1]] + _added(system, body, t, x)
        parts.append(body.motion(system.terms, place._replace(t=t), velocity))
    blocks, stiffness = zip(*parts)
    return Motion(jnp.concatenate(blocks), stiffness)


def rate(system: System, t: Scalar, y: State) -> State:
    """dy/dt."""
    return motion(system, t, y).slope


def _gradient(
    system: System, body: Body, place: Place, y: State
) -> Float[Array, "lines nodes 3 3"]:
    """∂u_i/∂x_j at a body's nodes. Each node's velocity depends on its own position alone."""
    sources = sources_of(system, system.places(y))

    def velocity(x: Nodes) -> Nodes:
        added = _added(system, body, jnp.zeros((), x.dtype), x)
        return Inducing.of(system).felt_by(system, "velocity", body, x, sources) + added

    return gradient_at(velocity, place.x)


def resolvent(
    system: System, y: State, stiffness: tuple[Stiffness, ...], step: Scalar, long: bool = False
) -> Callable[[State], State]:
    """v ↦ (I − step S)⁻¹ v, where S is the stiff, local part of the Jacobian at y.

    A body's part depends on itself and the bodies before it, so they are solved in turn. `long`
    asks for the form that preconditions steady problems. No derivative passes through S.
    """
    system, y, stiffness, step = jax.lax.stop_gradient((system, y, stiffness, step))
    solves = []
    for body, place, own_stiffness in zip(system.bodies, system.places(y), stiffness):
        arguments = (system.terms, place, own_stiffness, step)
        gradient = functools.partial(_gradient, system, body, place, y)
        solves.append(
            body.preconditioner(*arguments, gradient) if long else body.resolvent(*arguments)
        )

    def solve(vector: State) -> State:
        blocks, shifts = [], []  # type: ignore[var-annotated]
        for body, own, block in zip(system.bodies, solves, system.split(vector)):
            blocks.append(own(block, shifts))
            shifts.append(body.unpack(blocks[-1], shifts))
        return jnp.concatenate(blocks)

    return solve


def magnitude(system: System, change: State) -> Scalar:
    """The size of a change of the state, as a length."""
    sizes = [body.magnitude(block) for body, block in zip(system.bodies, system.split(change))]
    return jnp.stack(sizes).max()
