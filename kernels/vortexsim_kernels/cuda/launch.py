"""A kernel as a call in a JAX program.

A call names its kernel, and the C++ handler finds the grid from the arrays' shapes. So a compiled
program holds nothing of this process, and a later one can run it.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from vortexsim_kernels import native
from vortexsim_kernels.cuda import blocks

TARGET = "vortex_cuda"
# Threads that fill the largest cards several times over, so that the last ones delay a sum little.
# That is for a result of three channels. Threads with more take more room, so fewer fill a card.
FILLING = 200_000
# With fewer sources in a share, adding up the shares would cost more than their threads save.
SHORTEST_SHARE = 32


@functools.cache
def register() -> None:
    """Makes the handler known to XLA. JAX keeps that of a card until it has one."""
    for platform, symbol in (("cpu", "vortex_cuda_on_cpu"), ("CUDA", "vortex_cuda_on_card")):
        handler = jax.ffi.pycapsule(getattr(native.library(), symbol))
        jax.ffi.register_ffi_target(TARGET, handler, platform)


def kernel_name(kind: str, dtype: Any) -> str:
    return f"{kind}_{dtype.name}_{blocks.chosen(dtype.name).targets}"


def calls(
    kind: str,
    operands: Sequence[Array],
    shapes: Sequence[tuple[int, ...]],
    tolerance: float,
    same: bool,
) -> Sequence[Array]:
    """The handler's results, of these shapes. kernels/cuda/arguments.h describes the arrays."""
    dtype = operands[0].dtype
    return jax.ffi.ffi_call(TARGET, [jax.ShapeDtypeStruct(shape, dtype) for shape in shapes])(
        *operands,
        kernel=kernel_name(kind, dtype),
        threads=np.int32(blocks.chosen(dtype.name).threads),
        tolerance=np.float64(tolerance),
        same=np.bool_(same),
    )


def call(kind: str, *operands: Array, shape: tuple[int, ...], same: bool = False) -> Array:
    """One launch, with one result."""
    return calls(kind, operands, [shape], 0.0, same)[0]


def _members(array: Array, batch: tuple[int, ...]) -> Array:
    """With one batch axis, of length 1 if all members share it."""
    own = array.shape[len(batch) :]
    shared = math.prod(array.shape[: len(batch)]) == 1
    whole = array if shared else jnp.broadcast_to(array, batch + own)
    return whole.reshape(1 if shared else math.prod(batch), *own)


def as_members(
    targets: Array, sources: Array, smoothing: Array, change: Array | None
) -> tuple[tuple[int, ...], list[Array]]:
    """A sum's batch, and its four operands as the handler takes them."""
    scalars = smoothing, smoothing if change is None else change
    batch = np.broadcast_shapes(targets.shape[:-2], sources.shape[:-2], *(a.shape for a in scalars))
    return batch, [_members(a, batch) for a in (targets, sources, *scalars)]


def summed(
    kind: str,
    targets: Float[Array, "*batch N target_channels"],
    sources: Float[Array, "*batch M source_channels"],
    smoothing: Float[Array, "*batch"],
    change: Float[Array, "*batch"] | None = None,
    *,
    same: bool = False,
    channels: int = 3,
) -> Float[Array, "*batch N channels"]:
    """One launch for the whole batch. kernels/cuda/pairs.h gives each kind's channels.

    If the targets are too few to fill a card, the sources are cut into shares, each with threads of
    its own. XLA adds up their results, in the same kernel as whatever it does with them next.
    """
    batch, operands = as_members(targets, sources, smoothing, change)
    n, m, members = targets.shape[-2], sources.shape[-2], math.prod(batch)
    if not n * m * members:
        return jnp.zeros((*batch, n, channels), targets.dtype)
    threads_a_share = members * math.ceil(n / blocks.chosen(targets.dtype.name).targets)
    shares = math.ceil(min(FILLING * 3 / channels / threads_a_share, m / SHORTEST_SHARE))
    parts = call(kind, *operands, shape=(members, shares, n, channels), same=same)
    return parts.sum(1).reshape(*batch, n, channels)
