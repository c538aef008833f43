"""Gauss–Jordan elimination in one launch, where JAX would need some for each column."""

import functools
import math
from typing import Any

import jax
import numpy as np
import warp as wp
from jaxtyping import Array, Float

from vortexsim_kernels.tiled.launch import BLOCK, real_type


@wp.func
def _meet(lane: int) -> int:
    """Every thread of the block waits here, and then sees what the others have written."""
    return wp.tile_sum(wp.tile(lane))[0]


@functools.cache
def kernel(dtype: np.dtype) -> wp.Kernel:
    """A block inverts one matrix in place, and its threads share out the columns.

    For each k, row k is divided by the pivot and taken from the other rows. Column k is needed
    for that, so it becomes a column of the inverse only after all others are done.
    """
    real = real_type(dtype)

    def eliminate(given: wp.array3d(dtype=real), out: wp.array3d(dtype=real)) -> None:
        member, lane = wp.tid()
        a, n = out[member], out.shape[1]
        for j in range(lane, n, BLOCK):
            for i in range(n):
                a[i, j] = given[member, i, j]
        for k in range(n):
            _meet(lane)
            inverse = real(1.0) / a[k, k]
            for j in range(lane, n, BLOCK):
                if j != k:
                    share = a[k, j] * inverse
                    for i in range(n):
                        a[i, j] = a[i, j] - a[i, k] * share
                    a[k, j] = share
            _meet(lane)
            for i in range(lane, n, BLOCK):
                a[i, k] = wp.where(i == k, inverse, -a[i, k] * inverse)

    eliminate.__name__ = eliminate.__qualname__ = f"inverse_{dtype.name}"
    options = {"enable_backward": False, "block_dim": BLOCK}
    return wp.kernel(eliminate, module="unique", module_options=options)


@functools.cache
def _caller(dtype: np.dtype) -> Any:
    return wp.jax_kernel(kernel(dtype), num_outputs=1, block_dim=BLOCK)


def inverses(matrices: Float[Array, "*batch n n"]) -> Float[Array, "*batch n n"]:
    if not matrices.size:
        return matrices
    flat = matrices.reshape(math.prod(matrices.shape[:-2]), *matrices.shape[-2:])
    with jax.enable_x64(flat.dtype == np.float64):
        (found,) = _caller(flat.dtype)(flat, launch_dims=(len(flat), BLOCK), output_dims=flat.shape)
    return found.reshape(matrices.shape)
