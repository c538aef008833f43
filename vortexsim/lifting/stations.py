"""What a wing's or a blade's stations and formulas give to its sections.

Each thing is linear between the stations that give it, and stays as it is beyond the last. A
section takes a mean over its width, so that the loads follow a flap's end smoothly through it.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from vortexsim.case.packed_polars import PackedPolars
from vortexsim.case.sections import SectionKeys
from vortexsim.lifting.airfoils import Airfoils, Blend

Along = Float[Array, " n"]
# Where each section begins, where its own point lies, and where it ends.
Stretches = Float[Array, "3 n"]
# A formula is tried at this many places in a section. It has a step there if a polynomial of low
# degree misses it by this share of its greatest value.
PLACES_IN_A_SECTION, SMOOTH_DEGREE, A_STEP = 256, 5, 1e-3


def stretches(places: Float[Array, " 2*n+1"]) -> Stretches:
    """From edges and sections' points in turn."""
    return jnp.stack([places[:-1:2], places[1::2], places[2::2]])


def of_a_formula(formula: Callable[[Array], Array], at: Stretches) -> Along:
    """Its value at each section's point or, where it has a step, its mean over the section.

    The mean is weighted as a station's is. It takes over by degrees as a step grows, so that the
    loads never jump.
    """
    shares = (np.arange(PLACES_IN_A_SECTION) + 0.5) / PLACES_IN_A_SECTION
    smooth = np.linalg.qr(np.vander(shares, SMOOTH_DEGREE + 1))[0]
    width, shares = at[2:] - at[:1], shares[:, None]
    value, tried = formula(at[1]), formula(at[:1] + shares * width)
    point = (at[1:2] - at[:1]) / jnp.where(width == 0, 1, width)
    weights = jnp.where(shares < point, (1 - point) ** 2, point**2) + (point % 1 == 0)
    mean = (weights * tried).sum(0) / weights.sum(0)
    missed = jnp.abs(tried - smooth @ (smooth.T @ tried)).max(0)
    greatest = jnp.abs(tried).max()
    step = jnp.clip(2 * missed / (A_STEP * jnp.where(greatest > 0, greatest, 1)) - 1, 0, 1)
    return jnp.where(step > 0, value + step * (mean - value), value)


def _given(places: Sequence[Any], values: Sequence[Any], default: Any) -> tuple[Array, list[Any]]:
    """The stations that have a value. One at an end that has none takes the default."""
    ends = (0, len(values) - 1)
    kept = [k for k, value in enumerate(values) if value is not None or k in ends]
    own = [default if values[k] is None else values[k] for k in kept]
    return jnp.array([places[k] for k in kept], float), own


def _mean_ramps(known: Array, one: Along, other: Along) -> Float[Array, "n gaps"]:
    """The mean between two places of each ramp, from 0 at a station to 1 at the next."""
    first, last = (pick(one, other)[:, None] for pick in (jnp.minimum, jnp.maximum))
    foot, top = known[None, :-1], known[None, 1:]
    low, high = jnp.clip(first, foot, top), jnp.clip(last, foot, top)
    width = jnp.where(last > first, last - first, 1)
    on_it = jnp.where(last > first, (high - low) / width, first < top)
    past_it = jnp.where(last > first, (last - jnp.clip(top, first, last)) / width, first >= top)
    return on_it * ((low + high) / 2 - foot) / (top - foot) + past_it


def _shares(known: Array, at: Stretches, counts: Array | None = None) -> Float[Array, "n stations"]:
    """How much each section takes of each station.

    The means on the two sides of its point are weighted so that a line gives its value there.
    `counts` says whether each station after the first does.
    """
    before, after = jnp.abs(jnp.diff(at, axis=0))
    weight = jnp.where(after > 0, after / jnp.where(after > 0, before + after, 1), 0.5)[:, None]
    ramps = weight * _mean_ramps(known, at[0], at[1])
    ramps += (1 - weight) * _mean_ramps(known, at[1], at[2])
    ramps *= 1 if counts is None else counts[None]
    return -jnp.diff(ramps, axis=1, prepend=1.0, append=0.0)


def interpolated(
    places: Sequence[Any], values: Sequence[Any], default: Any, at: Stretches
) -> Along:
    """A number that some stations give.

    Args:
        places: Where all stations lie.
        values: Each one's number, or None.
        default: The number of an end station that has none.
        at: The sections to give it for.
    """
    known, own = _given(places, values, default)
    return (_shares(known, at) * jnp.array(own, float)[None]).sum(1)


def _at_their_reynolds_numbers(blend: Blend, families: Array, reynolds: Along) -> list[Blend]:
    """Its polar's two tables on either side, linearly in ln Re. Past the last it is that one."""
    (owners, known), wanted = jax.lax.stop_gradient(families), jnp.log(reynolds)[:, None]
    is_own, known = owners[None] == blend.polar[:, None], known[None]
    # A table on the wrong side counts only if there is none on the right one.
    lower, upper = (
        jnp.where(is_own, jnp.abs(known - wanted) + 1e3 * wrong, np.inf).argmin(1)
        for wrong in (known > wanted, known <= wanted)
    )
    low, gap = known[0, lower], known[0, upper] - known[0, lower]
    part = jnp.where(gap > 0, (wanted[:, 0] - low) / jnp.where(gap > 0, gap, 1), 0)
    return [Blend(lower, blend.share * (1 - part)), Blend(upper, blend.share * part)]


def airfoils_at(
    keys: SectionKeys, places: Sequence[Any], at: Stretches, reynolds: Along | None = None
) -> Airfoils:
    """The sections' polars. Those that have several tables need the sections' Reynolds numbers."""
    polars = (keys := keys.packed()).packed_
    if polars is None or (polars.stations is None and polars.families is None):
        return Airfoils.of(keys)
    blends = [Blend(jnp.zeros(1, int), jnp.ones(1))]
    blends = blends if polars.stations is None else _of_the_stations(polars, places, at)
    if polars.families is not None:
        assert reynolds is not None
        pairs = (_at_their_reynolds_numbers(one, polars.families, reynolds) for one in blends)
        blends = [one for pair in pairs for one in pair]
    return Airfoils.of(keys, blends)


def _of_the_stations(polars: PackedPolars, places: Sequence[Any], at: Stretches) -> list[Blend]:
    """The two that count most."""
    assert polars.stations is not None
    index, is_spare = np.arange(len(polars.stations)), polars.stations < 0
    known = jnp.array(places, float)[polars.stations.astype(int)]
    # A spare row lies at the last station, so it is moved apart from that.
    shares = _shares(known + is_spare * index * jnp.ptp(known), at, ~is_spare[1:])
    first = shares.argmax(1)
    others = jnp.where(index[None] == first[:, None], 0, shares)
    # Rounding must not bring in a polar that lies elsewhere, since its limits would count.
    rest = jnp.where(others.max(1) > 1e-6, others.max(1), 0)
    part = rest / (rest + shares.max(1))
    return [Blend(first, 1 - part), Blend(others.argmax(1), part)]
