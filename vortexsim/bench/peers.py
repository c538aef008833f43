"""The velocity sum as others would compute it, to be timed beside ours on the same device."""

import functools
import importlib.util
import math
import warnings
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from vortexsim_kernels import biot_savart, hardware, native
from vortexsim_kernels.cuda import cards

Points = Float[Array, "n 3"]
Task = Callable[[], Any]

# The most pairs that each sums. Past that it takes only the first targets, which still fill a card.
# A `vmap` may keep several numbers for every pair, so its bound is one of memory.
PEER_PAIRS = {"jax": 2**34, "vmap": 2**27, "numba": 2**34, "cpu": 2**30}


def on_the_cpu(task: Task) -> Task:
    def there() -> Any:
        with hardware.on_the_cpu():
            return task()

    return there


@jax.jit
def plain_vmap(x: Points, y: Points, s: Points, smoothing: float) -> Points:
    """The formula for one target, mapped over all of them."""

    def at(target: Float[Array, "3"]) -> Float[Array, "3"]:
        d = target[None] - y
        cubes = ((d**2).sum(-1, keepdims=True) + smoothing**2) ** 1.5
        return (jnp.cross(s, d) / cubes).sum(0) / (4 * math.pi)

    return jax.vmap(at)(x)


def say_left_out(peer: str, error: Exception) -> None:
    cause = " ".join(str(error).split())[:200]
    warnings.warn(f"{peer} is left out: {type(error).__name__}: {cause}", stacklevel=1)


def _numba(x: Points, y: Points, s: Points, smoothing: float) -> dict[str, Task]:
    """Nothing if numba-cuda is not installed, or fails. That is no fault of the row's."""
    if not (cards.cuda_major() and importlib.util.find_spec("numba_cuda")):
        return {}
    # numba-cuda 0.30 needs this name, which NumPy 2.5 has dropped. The process is the row's own.
    vars(np).setdefault("row_stack", np.vstack)
    try:
        from vortexsim.bench import numba_loop

        task = numba_loop.task(np.asarray(x), np.asarray(y), np.asarray(s), smoothing)
        task()
    except Exception as error:
        say_left_out("numba-cuda", error)
        return {}
    return {"numba": task}


def tasks(x: Points, y: Points, s: Points, smoothing: float) -> dict[str, Task]:
    """Each gives the velocity at the first targets, or at all of them."""
    first = {name: x[: max(16, pairs // len(y))] for name, pairs in PEER_PAIRS.items()}
    velocity = jax.jit(
        functools.partial(biot_savart, smoothing=smoothing), static_argnames="backend"
    )
    there = jax.device_put((first["cpu"], y, s), jax.local_devices(backend="cpu")[0])
    return {
        "jax": lambda: velocity(first["jax"], y, s, backend="jax"),
        "vmap": lambda: plain_vmap(first["vmap"], y, s, smoothing),
        **_numba(first["numba"], y, s, smoothing),
        "cpu": on_the_cpu(lambda: velocity(*there, backend=native.available()[-1])),
    }
