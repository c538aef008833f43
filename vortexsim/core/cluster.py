"""Keeping the processes of a cluster job in step, so that none waits for one that has given up.

They meet in one kind of exchange, of a number and a message. A process that fails sends its message
in its next exchange, and whichever exchange the others are in then raises it there too.
"""

import contextlib
import math
import sys
from collections.abc import Iterator
from contextvars import ContextVar

from vortexsim.core.errors import ComputationError, InputError

MESSAGE_BYTES = 2048
_joined: ContextVar[bool] = ContextVar("joined", default=False)
# The failure that all processes know of.
_known: list[BaseException] = []


def size() -> int:
    """How many processes JAX has joined. If there is no cluster, it starts nothing of JAX."""
    jax = sys.modules.get("jax")
    return jax.process_count() if jax and jax.distributed.is_initialized() else 1


def is_first() -> bool:
    return size() == 1 or sys.modules["jax"].process_index() == 0


def is_shared() -> bool:
    """Whether other processes are doing this same piece of work."""
    return _joined.get() and size() > 1


def _exchange(value: float, failure: Exception | None = None) -> float:
    import jax
    import numpy as np
    from jax.experimental.multihost_utils import process_allgather

    # A shared sum that is still under way would cross with this exchange on the same connections.
    jax.block_until_ready(jax.live_arrays())
    kind = 0 if failure is None else 2 if isinstance(failure, InputError) else 1
    text = (str(failure) or type(failure).__name__).encode()[:MESSAGE_BYTES]
    packet = np.float64(value).tobytes() + bytes([kind]) + text.ljust(MESSAGE_BYTES)
    packets = np.asarray(process_allgather(np.frombuffer(packet, np.uint8)))
    if failure is None and (kinds := packets[:, 8]).any():
        rank = int(np.flatnonzero(kinds)[0])
        message = packets[rank, 9:].tobytes().decode(errors="replace").rstrip()
        _known[:] = [
            (InputError if kinds[rank] == 2 else ComputationError)(f"process {rank}: {message}")
        ]
        raise _known[0]
    return float(packets[:, :8].copy().view(np.float64).min())


def least(value: float) -> float:
    """The least of all processes' values. All must ask at the same point of their work."""
    return _exchange(value) if is_shared() else value


def meet() -> None:
    """Raises another process's failure. Call it after work that may fail on one alone."""
    least(math.inf)


@contextlib.contextmanager
def _compiling_alike() -> Iterator[None]:
    """Leaves the callers' lines out of compiled code.

    Only the first process writes files, so the others reach a shared sum by other lines. On JAX
    0.12 programs that differ even in that wait for each other for ever.
    """
    config, name = sys.modules["jax"].config, "jax_traceback_in_locations_limit"
    before = config.values[name]
    config.update(name, 0)
    try:
        yield
    finally:
        config.update(name, before)


@contextlib.contextmanager
def together(shared: bool) -> Iterator[None]:
    """Work that all processes do, if it is `shared`. A failure of one is then raised in all."""
    token = _joined.set(shared or _joined.get())
    try:
        with _compiling_alike() if is_shared() else contextlib.nullcontext():
            yield
        meet()
    except (InputError, ComputationError, OSError, MemoryError) as failure:
        if is_shared() and failure not in _known:
            _exchange(math.inf, failure)
            _known[:] = [failure]
        raise
    finally:
        _joined.reset(token)
