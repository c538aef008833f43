"""The fast sum on a card as a call in a JAX program, and the size from which it is used.

kernels/cuda/tree.h describes its launches. They build the tree, sum, check the error and if need be
sum again, all within this one call.
"""

import contextlib
import functools
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float

from vortexsim_kernels import hardware
from vortexsim_kernels.cuda import cards, launch, tuning

# The tolerance at which `bench` times the tree, and for which a crossover is given.
TIMED_TOLERANCE = 1e-4
# Until that is measured. An H100's direct sum of this size should take a few milliseconds, and so
# should a tree whose leaves are too few to fill the card.
ESTIMATED_POINTS = 50_000

# It is in the key of every traced function, so one that was traced for another size is not used.
_forced = jax.make_user_context(None)


class Work(NamedTuple):
    """How a fast sum went."""

    attempts: Float[Array, "*batch"]
    pairs: Float[Array, "*batch"]  # in all attempts, with the idle threads of each warp
    fell_back: Float[Array, "*batch"]  # 1 if the result is the direct sum's, and otherwise 0


def used_from(points: float) -> contextlib.AbstractContextManager[Any]:
    """A `with` block in which this thread takes so many points as the crossover."""
    return _forced(points)


def _positive(points: Any) -> float:
    if not points > 0:
        raise ValueError(points)
    return float(points)


def remembered(card: str) -> dict[str, float]:
    """The crossover in each precision, for a kind of card."""
    return tuning.recalled("tree", card, _positive)


def remember(card: str, points: Mapping[str, float]) -> Path | None:
    """Leaves crossovers for later processes. It gives the file."""
    return tuning.keep("tree", card, remembered(card) | dict(points))


_as_first_read = functools.cache(remembered)


def crossover(precision: str) -> float:
    """The points from which the tree beats the direct sum at `TIMED_TOLERANCE`, on this device.

    The processes of a cluster must round alike, so they all take the estimate.
    """
    if (forced := _forced.value) is not None:
        return forced  # type: ignore[no-any-return]
    if jax.process_count() > 1:
        return ESTIMATED_POINTS
    return _as_first_read(hardware.device().device_kind).get(precision, ESTIMATED_POINTS)


def summed(
    kind: str,
    targets: Float[Array, "*batch N target_channels"],
    sources: Float[Array, "*batch M source_channels"],
    smoothing: Float[Array, "*batch"],
    change: Float[Array, "*batch"] | None = None,
    *,
    tolerance: float,
    same: bool = False,
) -> tuple[Float[Array, "*batch rows channels"], Work]:
    """As `launch.summed`, to a tolerance. Each member has a tree and a check of its own.

    A cotangent has both its sides: N rows of 7 channels at the targets, and then M at the sources.
    """
    batch, operands = launch.as_members(targets, sources, smoothing, change)
    n, m, members, dtype = targets.shape[-2], sources.shape[-2], math.prod(batch), targets.dtype
    own = (n + m, 7) if kind == "cotangent" else (n, 3)
    scratch = (
        cards.tree_needs(launch.kernel_name(kind, dtype), n, m).bytes // np.dtype(dtype).itemsize
    )
    shapes = (members, *own), (members, 3), (members, scratch)
    sums, report, _ = launch.calls(kind, operands, shapes, tolerance, same)
    return sums.reshape(*batch, *own), Work(*(report[:, k].reshape(batch) for k in range(3)))
