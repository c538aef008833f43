"""The stalled stretches of a wing or a blade between two tips, and which of them are cells.

A stretch is stalled where the angle that its sections feel is past their stall. It is a cell if it
has attached flow beside it, and its polar falls steeply enough for a wave to grow.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from vortexsim.airfoil import waves
from vortexsim.core.precision import Scalar
from vortexsim.lifting.airfoils import Airfoils
from vortexsim.lifting.lattice import across_sections

Along = Float[Array, " n"]
# A compiled function's results have a fixed shape, so it reports at most this many stalled
# stretches.
MOST_STRETCHES = 64


class Stretches(NamedTuple):
    """The rows past the last stretch are NaN."""

    ends: Float[Array, "stretches 2"]  # from where to where
    is_cell: Bool[Array, " stretches"]

    def cells(self) -> Scalar:
        """Their count."""
        return self.is_cell.sum().astype(self.ends.dtype)

    def middles(self) -> Float[Array, " stretches"]:
        """Of the cells in order, and then NaN."""
        return jnp.sort(jnp.where(self.is_cell, self.ends.mean(1), np.nan))

    def pitch(self) -> Scalar:
        """The mean distance between the middles of neighbouring cells. NaN if there are not two."""
        spread = jnp.nanmax(self.middles()) - jnp.nanmin(self.middles())
        return jnp.where(self.cells() > 1, spread / jnp.maximum(self.cells() - 1, 1), np.nan)


def onset_slope(stall_length: Along) -> Along:
    """The dCl/dα below which some wave grows on a long lifting surface."""
    half_chords = jnp.asarray(waves.HALF_CHORD_WAVENUMBERS[::8].copy())[None]
    return waves.neutral_slope(stall_length[:, None], half_chords, jnp).max(1)


def where_positive(
    values: Along, places: Along, tips: Float[Array, "2"]
) -> tuple[Float[Array, "stretches 2"], Int[Array, " stretches"], Int[Array, " stretches"]]:
    """The ends of each such stretch, and the sections at which it begins and past which it ends."""
    gaps = jnp.diff(values)
    crossings = places[:-1] - values[:-1] / jnp.where(gaps == 0, 1, gaps) * jnp.diff(places)
    borders = jnp.concatenate([tips[:1], crossings, tips[1:]])
    changes = jnp.diff(jnp.pad(values > 0, 1).astype(int))
    numbers = np.arange(1, MOST_STRETCHES + 1)[:, None]
    first, last = ((jnp.cumsum(changes == k)[None] == numbers).argmax(1) for k in (1, -1))
    ends = jnp.stack([borders[first], borders[last]], axis=1)
    return jnp.where((last > first)[:, None], ends, np.nan), first, last


def stretches(
    airfoils: Airfoils, lagged: Along, places: Along, tips: Float[Array, "2"], onset: Along | Scalar
) -> Stretches:
    """Finds them. Each ends where the angle, taken as linear between sections, meets the stall.

    Args:
        airfoils: The sections' polars.
        lagged: Their angles.
        places: Where they lie along the span.
        tips: Where the span begins and ends.
        onset: The slope below which a wave grows.
    """
    stalled = (past := airfoils.past_stall(lagged)) > 0
    ends, first, last = where_positive(past, places, tips)
    steep = airfoils.steepest_between(jnp.clip(lagged, *airfoils.stall_angles), lagged) < onset
    so_far = jnp.pad(jnp.cumsum(steep & stalled), (1, 0))
    return Stretches(ends, (last > first) & (so_far[last] > so_far[first]) & ~stalled.all())


def lost_lift(airfoils: Airfoils, lagged: Along, widths: Along) -> Float[Array, " entries"]:
    """The vector whose length is A: √2 times the root mean square of the Cl lost in stall."""
    lost = jax.vmap(airfoils.lost_lift)(across_sections(lagged))
    return (jnp.sqrt(2 * widths / (len(lost) * widths.sum()))[None] * lost).ravel()


def cell_strength(airfoils: Airfoils, lagged: Along, widths: Along) -> Scalar:
    """√2 times the standard deviation, along the span, of the Cl lost in stall.

    It is 0 in attached flow and in a uniform stall, whatever the ends, and so compares all wings.
    """
    lost = jax.vmap(airfoils.lost_lift)(across_sections(lagged))
    weights = widths[None] / (len(lost) * widths.sum())
    return jnp.sqrt(2 * (weights * (lost - (weights * lost).sum()) ** 2).sum())


def as_list(ends: Float[ArrayLike, "stretches 2"]) -> list[list[float]]:
    """The stretches that exist, for a summary."""
    return [row for row in np.asarray(ends, float).tolist() if np.isfinite(row).all()]
