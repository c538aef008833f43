"""Sums over point sources, with their periodic and ground images, on one device or several."""

import functools
import itertools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array, Float

from vortexsim.core.errors import InputError
from vortexsim.core.precision import Scalar, at_least
from vortexsim.geometry import lattice, shapes
from vortexsim.physics import far_images
from vortexsim.physics.body import Points, Quantity, Sources
from vortexsim.physics.system import System
from vortexsim_kernels import backend, hardware, sums

Kernel = Callable[[Points, Points, Points, Scalar], Points]
# A sum's error lacks the flow's symmetry, so a looser one would swamp a small wave on a vortex.
FOR_SMALL_WAVES = 1e-8


def platform_devices() -> list[Any]:
    """The devices of the platform in use, over all hosts."""
    return jax.devices(hardware.platform())


def device_mesh(count: int) -> Mesh:
    """The first `count` of those."""
    devices = platform_devices()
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
    planar = sums.planar_velocity if quantity == "velocity" else sums.planar_potential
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
    return [] if system.terms.ground is None else [sources.in_the_ground(system.terms.ground)]


def cell_axes(system: System) -> Float[Array, "3 3"]:
    """Right-handed unit rows that begin with the directions of the periods."""
    along = shapes.unit(system.lattice)
    if len(along) == 1:
        return jnp.roll(shapes.frame(along[0]), 1, axis=0)
    return jnp.vstack([along, jnp.cross(*along)])


def _by_copies(
    system: System,
    quantity: Quantity,
    kernel: Kernel,
    targets: Points,
    sources: Sources,
    delta: Scalar,
) -> Points:
    """The images as weighted copies of the sources, which suits few points."""
    steps, weights = lattice.copies(system.mesh.reach, system.mesh.aspect, system.planar)
    shifts = jnp.matmul(steps, system.lattice, precision="highest")
    origin = jax.lax.stop_gradient(targets[:1])
    points = into_cell(sources.points - origin, system)[None] + shifts[:, None]
    strengths = sources.strengths[None] * weights[:, None, None]
    copies = Sources.joined([Sources(points, strengths)])
    field = kernel(into_cell(targets - origin, system), *copies, delta)
    if quantity == "potential":
        field -= kernel_of(system, quantity)(0 * origin, shifts[1:], strengths[1:].sum(1), delta)
    return field


def _by_grid(
    system: System,
    quantity: Quantity,
    kernel: Kernel,
    targets: Points,
    sources: Sources,
    delta: Scalar,
) -> Points:
    """The two nearest images along each period directly, and the rest as `far_images` describes."""
    axes, periods = cell_axes(system), jnp.linalg.norm(system.lattice, axis=1)
    half = system.lattice.sum(0, keepdims=True) / 2
    # Symmetric meshes have nodes half a period apart, which are thus kept off the cells' edges.
    origin = jax.lax.stop_gradient(targets[:1] + 0.0274 * half)
    inside = (
        into_cell(targets - origin, system),
        into_cell(sources.points - origin - half, system) + half,
    )
    x, y, s = (jnp.matmul(a, axes.T, precision="highest") for a in (*inside, sources.strengths))
    steps = np.array(list(itertools.product(far_images.NEAR_IMAGES, repeat=len(periods))), float)
    shifts = jnp.pad(steps * periods[None], ((0, 0), (0, 3 - len(periods))))
    near = kernel(
        x, (y[None] + shifts[:, None]).reshape(-1, 3), jnp.tile(s, (len(steps), 1)), delta
    )
    far = far_images.field(
        quantity, x, Sources(y, s), delta, periods, system.mesh.extent, _plan(system)
    )
    return jnp.matmul(near + far, axes, precision="highest")


def _plan(system: System) -> far_images.Plan:
    """The grid's cost hardly grows with the nodes, so a looser one would save large sums little."""
    asked = min(system.terms.summation_tolerance, FOR_SMALL_WAVES)
    tolerance = at_least(max(asked, lattice.LATTICE_TOLERANCE), 1)
    return far_images.Plan.of(system.mesh.extent, len(system.lattice), tolerance)


def _grid_is_quicker(system: System, targets: int, sources: int) -> bool:
    mesh, periods = system.mesh, len(system.lattice)
    if not mesh.extent:
        return False
    spared = len(lattice.copies(mesh.reach, mesh.aspect, False)[1]) - 2**periods
    return spared * targets * sources > _plan(system).cost(targets, sources, periods)


def summation(system: System) -> str:
    """How the largest body's sum on itself is made."""
    if len(system.bodies) == 1 and not system.bodies[0].feels_itself:
        return "direct"
    count = max(math.prod(x.shape[:2]) for x in system.base)
    copies, images = 1, ""
    if system.mesh.reach and _grid_is_quicker(system, count, count):
        copies, images = 2 ** len(system.lattice), ", with far images on a grid"
    elif system.mesh.reach:
        copies = len(lattice.copies(system.mesh.reach, system.mesh.aspect, system.planar)[1])
        images = ", with images as weighted copies"
    all_thin = len(system.lines) == len(system.bodies)
    sources = count * copies * (system.mesh.quadrature if all_thin else 1)
    tolerance, dtype = system.terms.summation_tolerance, system.lattice.dtype
    tree = not system.planar and sums.uses_tree(count, sources, tolerance, dtype, backend())
    return ("tree" if tree else "direct") + images


def induce(
    system: System, quantity: Quantity, targets: Points, sources: Sources, smoothing: Scalar | float
) -> Points:
    """The field of the sources and all their periodic images.

    The potential of an infinite row diverges, so that of its images at the origin is left out.
    """
    kernel, smoothing = kernel_of(system, quantity), jnp.asarray(smoothing, targets.dtype)
    kernel = kernel if system.terms.devices == 1 else _shared_out(kernel, system.terms.devices)
    if not system.mesh.reach:
        return kernel(targets, *sources, smoothing)
    method = _by_grid if _grid_is_quicker(system, len(targets), len(sources.points)) else _by_copies
    return method(system, quantity, kernel, targets, sources, smoothing)
