"""What a run in unsteady flow gives over time: one cycle in detail, and the spectrum of a load."""

import warnings
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import signal

from vortexsim.core.errors import ComputationError, refuse
from vortexsim.physics.body import Record
from vortexsim.solver.cycles.driver import CycleDriver
from vortexsim.solver.cycles.summary import SPIN_UP

# Welch's method takes about this many overlapping stretches, of at least this many frames.
AVERAGED_STRETCHES, SHORTEST_STRETCH = 8, 16
# Frames are too far apart if the highest octave that they show holds this share of the variance.
ALIASED = 0.1
SECTION_VALUES = ("lift", "angle", "felt_angle", "stalled")


class Spectrum(NamedTuple):
    frequency: Float[np.ndarray, " frequencies"]  # in cycles for each unit of time
    density: Float[np.ndarray, " frequencies"]  # whose integral over those is the variance

    @property
    def is_aliased(self) -> bool:
        return bool(self.density[len(self.density) // 2 :].sum() > ALIASED * self.density.sum())


def spectrum_of(times: np.ndarray, values: np.ndarray) -> Spectrum:
    """Of frames at even times. A last frame that came sooner is left out."""
    interval = np.diff(times[:2]).sum()
    counts = (times >= SPIN_UP * times[-1]) & np.isclose(times, interval * np.arange(len(times)))
    few = f"a spectrum needs {SHORTEST_STRETCH} frames after the run's start; raise it"
    refuse(counts.sum() < SHORTEST_STRETCH, "time.frames", few)
    length = max(2 * counts.sum() // (AVERAGED_STRETCHES + 1), SHORTEST_STRETCH)
    swings = values[counts] - values[counts].mean()
    return Spectrum(*signal.welch(swings, 1 / interval, nperseg=length, detrend=False))


def warn_if_aliased(spectrum: Spectrum) -> None:
    if spectrum.is_aliased:
        cause = "the frames are too far apart for this spectrum, so fast swings pass for slow ones"
        warnings.warn(f"time.frames: {cause}; raise it", stacklevel=3)


def cycle_after(driver: CycleDriver, phases: int) -> Record:
    """The sections are those of the first moment, even if it takes a finer mesh on the way."""
    moments, ahead = driver.next_cycle(phases)
    if len(moments) < phases:
        raise ComputationError(f"its next cycle fails at t = {float(ahead.stepper.t):.5g}")
    places = moments[0].record["surface_place"]
    found = {"time": np.arange(phases) / phases * driver.period, "place": places}
    for name in moments[0].loads:
        found[name] = np.array([one.loads[name] for one in moments])
    for name in SECTION_VALUES:
        rows = (
            np.interp(places, one["surface_place"], one[f"surface_{name}"]) for _, one in moments
        )
        found[name] = np.array(list(rows))
    return found | {"stalled": found["stalled"] > 0.5}
