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

# A wave of ᾱ that is lower than this many degrees has no place, since a gust makes as much.
LEAST_CELL = 1.0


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
    """The middles of its cells in order, and then NaN. With no tips they are the crests of ᾱ."""
    wing = wing_of(system)
    if wing.has_tips:
        return _stretches(wing, lagged_angle(system, y))[0].middles()
    lagged = lagged_angle(system, y)
    cosine, sine = wing.harmonics(lagged)[index := wing.dominant(lagged)]
    exist = (cells(system, y)["cells"] > 0) & (jnp.hypot(cosine, sine) > np.radians(LEAST_CELL))
    length = jnp.where(exist, wing.wavelength(index), np.nan)
    from_a_wall = (wing.panels.ends == "walls") * wing.span / 2 / length
    crest = jnp.arctan2(sine, cosine) / (2 * np.pi) - from_a_wall
    first = (crest + wing.span / 2 / length + 1e-6) % 1 - 1e-6
    from_the_left = (first + np.arange(stall_cells.MOST_STRETCHES)) * length
    reach = wing.span * (1 + (1e-5 if wing.panels.ends == "walls" else -1e-5))
    return jnp.where(from_the_left < reach, from_the_left - wing.span / 2, np.nan)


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
