"""All polars of a wing or a blade as a few padded arrays, which is how compiled functions get them.

The arrays take one of a few sizes, so that neither the count of polars nor their lengths decide
what is compiled. Indices are held as real numbers, so that `jax.grad` takes the whole.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from vortexsim.airfoil.extension import added_angles

COLUMNS = ("polar_lifts", "polar_drags", "polar_moments")
# Rows hold at least this many points, which is enough for most polars with their extension.
SHORTEST_ROW = 256
# Several polars take at least this many rows.
FEWEST_POLARS = 16

Rows = Float[Any, "polars points"]
Each = Float[Any, " polars"]


class Layout(NamedTuple):
    """What the polars' angles alone decide. Spare rows repeat the last polar."""

    angles: Rows  # in degrees, with any that an extension adds; they go on rising past `last`
    last: Each  # the index of each polar's last point
    ends: Float[Any, "polars 2"] | None  # past which to extend; None if no polar is extended
    # For Cl, Cd and Cm: the entry that each angle takes or, past a polar's own, that of its end.
    # It is None if no polar has that column.
    sources: tuple[Rows | None, ...]


class PackedPolars(NamedTuple):
    layout: Layout
    entries: Float[Any, " entries"]  # a 0 for any column that is missing, and then all the columns
    # The station at which each polar lies, or −1 for a spare row. None if one polar serves all.
    stations: Each | None
    # If any has others at other Reynolds numbers, those count as spare rows above. Each row then
    # has here the row that it belongs to, or −1, and its ln Re.
    families: Float[Any, "2 polars"] | None = None


# A polar's angles, whether it is extended, and which of the `COLUMNS` it has.
_Outline = tuple[tuple[float, ...], bool, tuple[bool, ...]]


def _next_power(count: int, base: int, least: int) -> int:
    return least if count <= least else _next_power(count, base, least * base)


@functools.lru_cache(8)
def _layout(outlines: tuple[_Outline, ...]) -> Layout:
    added = [added_angles(np.array(own)) if extends else ((), ()) for own, extends, _ in outlines]
    whole = [np.r_[below, one[0], above] for one, (below, above) in zip(outlines, added)]
    index = np.arange(_next_power(max(map(len, whole)), 2, SHORTEST_ROW))
    angles, ends, sources, taken = [], [], [], 1
    for (own, extends, columns), (below, _), knots in zip(outlines, added, whole):
        angles.append(np.r_[knots, knots[-1] + 1 + index][: len(index)])
        # An end that is not extended lies where no angle passes it.
        ends.append((own[0], own[-1]) if extends else (min(own[0], -90), angles[-1][-1]))
        nearest = np.clip(index - len(below), 0, len(own) - 1)
        starts = taken + len(own) * (np.cumsum(columns) - columns)
        sources.append([has * (start + nearest) for has, start in zip(columns, starts)])
        taken += len(own) * sum(columns)
    count = 1 if len(outlines) == 1 else _next_power(len(outlines), 4, FEWEST_POLARS)
    rows = np.arange(count).clip(max=len(outlines) - 1)

    def padded(values: Sequence[Any]) -> Any:
        return np.array(values, float)[rows]

    return Layout(
        padded(angles),
        padded([len(knots) - 1 for knots in whole]),
        padded(ends) if any(extends for _, extends, _ in outlines) else None,
        tuple(padded(one) if np.any(one) else None for one in zip(*sources)),
    )


def pack(polars: Sequence[Any], stations: Sequence[int] | None) -> PackedPolars:
    """From tables that have the keys of a polar, whose columns may be traced."""
    members = [*enumerate(polars), *((k, p) for k, one in enumerate(polars) for p in one.others())]
    count, polars = len(polars), [one for _, one in members]
    given = [[getattr(one, name) for name in COLUMNS] for one in polars]
    outlines = (
        (one.polar_angles, bool(one.polar_extension), tuple(c is not None for c in own))
        for one, own in zip(polars, given)
    )
    layout, columns = _layout(tuple(outlines)), [c for own in given for c in own if c is not None]
    traced = [column for column in columns if not isinstance(column, tuple | np.ndarray)]
    xp = traced[0].__array_namespace__() if traced else np
    spare = np.zeros(len(COLUMNS) * layout.angles.size - sum(map(len, columns)))
    entries = xp.concatenate([np.zeros(1), *map(xp.asarray, columns), spare])

    def padded(values: Any) -> Each:
        return np.r_[values, [-1.0] * (len(layout.last) - len(values))]

    families = None
    if len(polars) > count:
        numbers = np.log([one.reynolds or 1 for one in polars])
        families = np.stack([padded([owner for owner, _ in members]), padded(numbers)])
    return PackedPolars(layout, entries, None if stations is None else padded(stations), families)
