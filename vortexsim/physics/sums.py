"""Sums over point sources, with their periodic and ground images, on one device or several."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array, Float

from vortexsim.errors import InputError
from vortexsim.geometry import lattice
from vortexsim.physics.body import Points, Quantity, Scalar, Sources
from vortexsim.physics.system import System
from vortexsim_kernels import portable, sums

Kernel = Callable[[Points, Points, Points, Scalar], Points]


def device_mesh(count: int) -> Mesh:
    """The first `count` devices of the platform in use, over all hosts."""
    default = jax.default_device.value
    devices = jax.devices(getattr(default, "platform", default))
    if count > len(devices):
        raise InputError(
            f"numerics.devices: {count} are asked for and JAX sees {len(devices)}; lower it"
        )
    return Mesh(np.array(devices[:count]), ("devices",))


def _shared_out(kernel: Kernel, count: int) -> Kernel:
    """Gives each device a share of the targets, and every device the whole result."""
    mesh, share, whole = device_mesh(count), PartitionSpec("devices"), PartitionSpec()
    split = jax.shard_map(kernel, mesh=mesh, in_specs=(share, whole, whole, whole), out_specs=share)

    def everywhere(x: Points) -> Points:
        return jax.lax.with_sharding_constraint(x, NamedSharding(mesh, whole))

    def run(targets: Points, *rest: Array) -> Points:
        padded = jnp.pad(targets, ((0, -len(targets) % count), (0, 0)), mode="edge")
        # Without the inner constraint XLA splits the nodes too, and no host could fetch them.
        return everywhere(split(everywhere(padded), *rest))[: len(targets)]

    return run


def kernel_of(system: System, quantity: Quantity) -> Kernel:
    """The sum with no images."""
    if not system.planar:
        spatial = sums.biot_savart if quantity == "velocity" else sums.vector_potential
        return functools.partial(spatial, tolerance=system.terms.summation_tolerance)
    planar = portable.planar_velocity if quantity == "velocity" else portable.planar_potential
    side = system.sheets[0].periods[1]
    width = jnp.linalg.norm(side)

    def in_plane(x: Points) -> Points:
        return x - jnp.outer((x * side[None]).sum(-1), side / width**2)

    return lambda x, y, s, delta: planar(in_plane(x), in_plane(y), s / width, delta)


def into_cell(x: Float[Array, "*batch 3"], system: System) -> Float[Array, "*batch 3"]:
    """Shifts offsets by whole periods to their least length."""
    for period in system.lattice:
        period = jnp.broadcast_to(period, x.shape)
        x -= period * jnp.round(
            (x * period).sum(-1, keepdims=True) / (period**2).sum(-1, keepdims=True)
        )
    return x


def mirrored(system: System, sources: Sources) -> list[Sources]:
    """The images that make the ground a slip plane, if there is one."""
    if system.terms.ground is None:
        return []
    flip = np.array([[1.0, -1.0, 1.0]])
    return [
        Sources(sources.points * flip + (1 - flip) * system.terms.ground, -sources.strengths * flip)
    ]


def induce(
    system: System, quantity: Quantity, targets: Points, sources: Sources, smoothing: Scalar | float
) -> Points:
    """The field of the sources and all their periodic images.

    The potential of an infinite row diverges, so that of its images at the origin is left out.
    """
    kernel, smoothing = kernel_of(system, quantity), jnp.asarray(smoothing, targets.dtype)
    shared = kernel if system.terms.devices == 1 else _shared_out(kernel, system.terms.devices)
    if not system.mesh.reach:
        return shared(targets, *sources, smoothing)
    steps, weights = lattice.copies(system.mesh.reach, system.mesh.aspect, system.planar)
    shifts = jnp.matmul(steps, system.lattice, precision="highest")
    origin = jax.lax.stop_gradient(targets[:1])
    points = into_cell(sources.points - origin, system)[None] + shifts[:, None]
    strengths = sources.strengths[None] * weights[:, None, None]
    copies = Sources.joined([Sources(points, strengths)])
    field = shared(into_cell(targets - origin, system), *copies, smoothing)
    if quantity == "potential":
        field -= kernel(0 * origin, shifts[1:], strengths[1:].sum(1), smoothing)
    return field
