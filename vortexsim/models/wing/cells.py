"""A wing's amplitude A, its stalled stretches and its cells, by the same rules for both methods.

Between tips they are those of `lifting.stall_cells`. Along a period or between walls, A and the
count are those of the greatest Fourier mode of the sections' lift.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from vortexsim.airfoil.waves import HALF_CHORD_WAVENUMBERS
from vortexsim.core.compiling.function import compiled
from vortexsim.lifting import stall_cells
from vortexsim.lifting.lattice import Along
from vortexsim.lifting.loads import lagged_angle
from vortexsim.models.wing.waves import wing_of
from vortexsim.models.wing.wing_body import FAINT, WingBody
from vortexsim.physics.system import State, System

# With no tips, a cell is this many degrees deeper in stall than the wing's least.
LEAST_CELL = 3.0


def greatest_wave(system: System, y: State) -> Float[Array, "2"]:
    """The Fourier coefficients of the lift in its greatest harmonic."""
    wing = wing_of(system)
    return wing.harmonics(lift := wing.lift(system.split(y)[-1]))[wing.dominant(lift)]


def _stretches(wing: WingBody, lagged: Along) -> tuple[stall_cells.Stretches, Along]:
    """With the slope below which a wave grows. Between tips any wavelength may."""
    any_wave = 2 * jnp.asarray(HALF_CHORD_WAVENUMBERS[::8], float) / wing.mean_chord
    harmonics = jnp.asarray(wing.panels.turns, float) / wing.span
    onset = wing.neutral_slopes(any_wave if wing.has_tips else harmonics).max(1)
    tips = np.array([-0.5, 0.5]) * wing.span
    return stall_cells.stretches(wing.airfoils, lagged, wing.places, tips, onset), onset


def places(system: System, y: State) -> Float[Array, " cells"]:
    """The middles of its cells in order, and then NaN. One may lie across the end of a period."""
    wing, lagged = wing_of(system), lagged_angle(system, y)
    if wing.has_tips:
        return _stretches(wing, lagged)[0].middles()
    past = wing.airfoils.past_stall(lagged)
    deep = past - jnp.maximum(past.min() + np.radians(LEAST_CELL), 0)
    begins, half = past.argmin() * (wing.panels.ends == "periodic"), wing.span / 2
    ends = stall_cells.where_positive(
        jnp.roll(deep, -begins), wing.places, np.array([-1, 1]) * half
    )[0]
    return jnp.sort((ends.mean(1) + wing.places[begins] - wing.places[0] + half) % wing.span - half)


@compiled
def cells(system: System, y: State) -> dict[str, Array]:
    """A ripple that twist or chord forces is no cell, unless a wave could grow at its angles."""
    wing, lagged = wing_of(system), lagged_angle(system, y)
    found, onset = _stretches(wing, lagged)
    if wing.has_tips:
        return {"cells": found.cells(), "dominant_wavelength": found.pitch(), "stalled": found.ends}
    lowest, highest = (jnp.full_like(lagged, end) for end in (lagged.min(), lagged.max()))
    grows = (wing.airfoils.steepest_between(lowest, highest) < onset).any()
    exist = grows & (jnp.linalg.norm(greatest_wave(system, y)) > FAINT)
    wavelength = wing.wavelength(wing.dominant(wing.lift(system.split(y)[-1])))
    count, length = wing.span / wavelength * exist, jnp.where(exist, wavelength, np.nan)
    return {"cells": count, "dominant_wavelength": length, "stalled": found.ends}
