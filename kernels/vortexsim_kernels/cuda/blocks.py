"""The shape of the blocks of threads in a sum. `vortexsim bench` finds a card's best one."""

import contextlib
import functools
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import jax

from vortexsim_kernels import hardware
from vortexsim_kernels.cuda import tuning

PRECISIONS = "float64", "float32"


class BlockShape(NamedTuple):
    """More targets in a thread share each read of a source, but leave room for fewer threads."""

    threads: int  # in a block
    targets: int  # of each thread


SHAPES = tuple(BlockShape(threads, targets) for targets in (2, 4) for threads in (64, 128, 256))
UNTUNED = BlockShape(128, 4)

# It is in the key of every traced function, so one that was traced for another shape is not used.
_tried = jax.make_user_context(None)


def trying(shape: BlockShape) -> contextlib.AbstractContextManager[Any]:
    """A `with` block in which this thread's sums take this shape. Load its kernels first."""
    return _tried(shape)


def remembered(card: str) -> dict[str, BlockShape]:
    """The best shape in each precision, for a kind of card."""
    return tuning.recalled("blocks", card, lambda shape: SHAPES[SHAPES.index(tuple(shape))])


def remember(card: str, best: Mapping[str, BlockShape]) -> Path | None:
    """Leaves shapes for later processes, beside those in other precisions. It gives the file."""
    return tuning.keep("blocks", card, remembered(card) | dict(best))


# A process keeps to what it first read, since it has loaded only those kernels.
_as_first_read = functools.cache(remembered)


def chosen(precision: str) -> BlockShape:
    """The shape for the default device.

    A shape sets the order of a sum, and so its rounding. The processes of a cluster must round
    alike to take the same steps, and their hosts may have been tuned differently. So they are not.
    """
    if tried := _tried.value:
        return tried  # type: ignore[no-any-return]
    if jax.process_count() > 1:
        return UNTUNED
    return _as_first_read(hardware.device().device_kind).get(precision, UNTUNED)
