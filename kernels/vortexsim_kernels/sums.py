"""The public sums: checks on their arguments, and the choice between direct and fast summation."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jaxtyping import Array, ArrayLike, Float

from vortexsim_kernels import choice, primitives
from vortexsim_kernels.cuda import tree

# The tree's rounding errors reach this many machine epsilons.
TREE_FLOOR = 100
# The points from which the CPU's tree is the faster at 1e-4, as measured on a sheet.
CPU_CROSSOVER = 11_200


def crossover(tolerance: float, at_four_digits: float = CPU_CROSSOVER) -> float:
    """The count of points past which a tree beats the direct sum. It grows as its grids do."""
    return at_four_digits * (max(2.0, -math.log10(tolerance)) / 4) ** 2


def uses_tree(targets: int, sources: int, tolerance: float, dtype: Any, level: str) -> bool:
    """Whether a back end tries its tree. The precision must reach the tolerance."""
    if level == "jax" or tolerance < TREE_FLOOR * np.finfo(dtype).eps:
        return False
    measured = tree.crossover(np.dtype(dtype).name) if level == choice.CUDA else CPU_CROSSOVER
    return 2 * targets * sources > (targets + sources) * crossover(tolerance, measured)


def _shape_errors(arrays: dict[str, Any]) -> str | None:
    shapes = {name: np.shape(a) for name, a in arrays.items()}
    targets, sources, *_ = shapes
    for name in (targets, sources):
        if len(shapes[name]) != 2 or shapes[name][1] != 3:
            return f"{name} must have shape (count, 3), not {shapes[name]}"
    wanted = {"smoothing": (), "circulation": shapes[sources][:1], targets: shapes[targets]}
    for name, shape in shapes.items():
        if shape != wanted.get(name, shapes[sources]):
            return f"{name} must have shape {wanted.get(name, shapes[sources])}, not {shape}"
    return None


def _varying(array: Array) -> frozenset[Any]:
    return jax.typeof(array).manual_axis_type.varying


def _bind(primitive: Primitive, tolerance: float, backend: str | None, **arrays: Any) -> Array:
    first, second, *_ = arrays.values()
    arrays = {k: np.asarray(a) if isinstance(a, list | tuple) else a for k, a in arrays.items()}
    if message := _shape_errors(arrays):
        raise ValueError(message)
    if not 0 <= tolerance < 1:
        raise ValueError(f"tolerance must lie in [0, 1), not {tolerance}")
    types = {a.dtype for a in arrays.values() if np.ndim(a) and a.dtype.kind != "i"}
    if types - {np.dtype("float32"), np.dtype("float64")}:
        raise TypeError(f"the sums take float32 or float64, not {', '.join(map(str, types))}")
    dtype = np.result_type(*types) if types else np.dtype("float64")
    n, m = (len(a) for a in list(arrays.values())[:2])
    level = choice.choose(backend)
    tolerance = tolerance if uses_tree(n, m, tolerance, dtype, level) else 0.0
    params = {"level": level, "tolerance": tolerance, "same": first is second}

    # Float64 data stay float64 even where JAX would narrow them.
    with jax.enable_x64(np.float64 in (dtype, jnp.result_type(float))):
        operands = [jnp.asarray(a, dtype) for a in arrays.values()]
        # Under shard_map all operands must vary alike, or gradients would miss their reduction.
        if axes := frozenset().union(*map(_varying, operands)):
            operands = [jax.lax.pcast(a, tuple(axes - _varying(a)), to="varying") for a in operands]
        return primitive.bind(*operands, **params)[0]


def biot_savart(
    targets: Float[ArrayLike, "N 3"],
    sources: Float[ArrayLike, "M 3"],
    strengths: Float[ArrayLike, "M 3"],
    smoothing: Float[ArrayLike, ""] = 0.0,
    *,
    tolerance: float = 0.0,
    backend: str | None = None,
) -> Float[Array, "N 3"]:
    """u(x) = (1/4π) Σ s × (x − y) / (|x − y|² + δ²)^{3/2}, under every JAX transformation.

    For points on themselves, pass one array as both targets and sources. The derivatives then leave
    out each point's own term, whose rounding would otherwise swamp them when δ is small.

    Args:
        targets: The points x.
        sources: The points y.
        strengths: s = Γ dl, at each source.
        smoothing: δ. With 0, a source adds nothing at its own position.
        tolerance: The error allowed in the 2-norm of the result. If it is positive, large sums run
            on a tree, with any back end but "jax".
        backend: "jax", "cuda", or for a CPU "portable", "avx2" or "avx512". By default, the best.

    Returns:
        The velocity at each target, in the precision of the arrays.

    Raises:
        ValueError: If the shapes do not fit, or the back end is not available.

    Example:
        >>> angle = np.linspace(0, 2 * np.pi, 64, endpoint=False)
        >>> ring = np.c_[np.cos(angle), np.sin(angle), 0 * angle]
        >>> strengths = np.cross([0, 0, 2 * np.pi / 64], ring)
        >>> print(f"{vortexsim_kernels.biot_savart(np.zeros((1, 3)), ring, strengths)[0, 2]:.3f}")
        0.500
    """
    arrays = {"targets": targets, "sources": sources, "strengths": strengths}
    return _bind(primitives.velocity, tolerance, backend, **arrays, smoothing=smoothing)


def vector_potential(
    targets: Float[ArrayLike, "N 3"],
    sources: Float[ArrayLike, "M 3"],
    strengths: Float[ArrayLike, "M 3"],
    smoothing: Float[ArrayLike, ""] = 0.0,
    *,
    tolerance: float = 0.0,
) -> Float[Array, "N 3"]:
    """A(x) = (1/4π) Σ s / √(|x − y|² + δ²), whose curl is `biot_savart`."""
    arrays = {"targets": targets, "sources": sources, "strengths": strengths}
    return _bind(primitives.potential, tolerance, None, **arrays, smoothing=smoothing)


def planar_velocity(
    targets: Float[ArrayLike, "N 3"],
    sources: Float[ArrayLike, "M 3"],
    strengths: Float[ArrayLike, "M 3"],
    smoothing: Float[ArrayLike, ""],
) -> Float[Array, "N 3"]:
    """`biot_savart` for a plane flow, as `portable.planar_velocity` gives it."""
    arrays = {"targets": targets, "sources": sources, "strengths": strengths}
    return _bind(primitives.planar_velocity, 0.0, None, **arrays, smoothing=smoothing)


def planar_potential(
    targets: Float[ArrayLike, "N 3"],
    sources: Float[ArrayLike, "M 3"],
    strengths: Float[ArrayLike, "M 3"],
    smoothing: Float[ArrayLike, ""],
) -> Float[Array, "N 3"]:
    """The potential of `planar_velocity`."""
    arrays = {"targets": targets, "sources": sources, "strengths": strengths}
    return _bind(primitives.planar_potential, 0.0, None, **arrays, smoothing=smoothing)


def segment_velocity(
    targets: Float[ArrayLike, "N 3"],
    starts: Float[ArrayLike, "M 3"],
    ends: Float[ArrayLike, "M 3"],
    circulation: Float[ArrayLike, " M"],
    *,
    backend: str | None = None,
) -> Float[Array, "N 3"]:
    """The exact velocity of straight segments. One adds nothing on its own line, or with no length.

    Args:
        targets: The points at which to give it.
        starts: Each segment's first point.
        ends: Its last. The vorticity points from the start to the end.
        circulation: Γ of each.
        backend: As for `biot_savart`.

    Returns:
        The velocity at each target.

    Raises:
        ValueError: If the shapes do not fit, or the back end is not available.

    Example:
        >>> target, start, end = np.array([[[1.0, 0, 0]], [[0, 0, -1e3]], [[0, 0, 1e3]]])
        >>> velocity = vortexsim_kernels.segment_velocity(target, start, end, np.array([2 * np.pi]))
        >>> print(f"{velocity[0, 1]:.3f}")
        1.000
    """
    arrays = {"targets": targets, "starts": starts, "ends": ends, "circulation": circulation}
    return _bind(primitives.segment, 0.0, backend, **arrays)
