"""The summary of a run with a free wake: means over its last turns, and whether they have settled.

The far part of a free wake may never come to rest, while the rotor hardly feels that. So the
verdict is that of the loads, and not of Newton's method.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from vortexsim.case.rotor import slowest_turn
from vortexsim.lifting.stall_cells import as_list
from vortexsim.models.rotor.blades import blades_of
from vortexsim.physics.body import Record
from vortexsim.solver import summary as summaries
from vortexsim.solver.steadiness import Steadiness
from vortexsim.solver.time.ending import judge
from vortexsim.solver.time.events import Stop
from vortexsim.solver.time.mesh_driver import MeshDriver
from vortexsim.solver.verdict import Verdict

Series = Float[np.ndarray, " frames"]
Frames = Bool[np.ndarray, " frames"]
# The means are over this many of the last turns, which must hold this many frames.
LAST_TURNS, FEWEST_FRAMES = 2, 6
# Thrust and power have settled if neither scatters by this share of itself over those turns, nor
# drifts by as much from one to the next.
SETTLED_LOADS = 2e-3
# Loads that drift by less than this share of their scatter only wander. A ramp has 1.7.
STEADY_DRIFT = 0.8
# Over a longer time they must also cross their mean so often, as a slow dip does not.
FEWEST_CROSSINGS = 4


class Mean(NamedTuple):
    value: float
    scatter: float  # the standard deviation
    drift: float  # the later half's mean less the earlier's

    @classmethod
    def of(cls, values: Series) -> "Mean":
        earlier, later = np.array_split(values if len(values) > 1 else np.tile(values, 2), 2)
        return cls(values.mean(), values.std(), later.mean() - earlier.mean())

    def unsteadiness(self) -> float:
        """The greater of the scatter and the drift, as a share of the value."""
        return max(self.scatter, abs(self.drift)) / max(abs(self.value), np.finfo(float).tiny)


def _judged(means: list[Mean], last: str, has_cells: bool) -> tuple[Verdict, str]:
    """The verdict on the loads of the `last` stretch of a run, and its message."""
    unsteadiness = max(mean.unsteadiness() for mean in means)
    if unsteadiness < SETTLED_LOADS:
        verdict, state = (
            (Verdict.SATURATES, "cells") if has_cells else (Verdict.NO_CELLS, "no cells")
        )
        return verdict, f"its loads have settled with {state}, to {unsteadiness:.2%} {last}"
    moving = [mean for mean in means if mean.unsteadiness() >= SETTLED_LOADS]
    if all(abs(mean.drift) < mean.scatter * STEADY_DRIFT for mean in moving):
        about = f"by {unsteadiness:.2%} about their means"
        return Verdict.OSCILLATES, f"its loads keep moving {about} {last}"
    return Verdict.UNDECIDED, f"its loads still drift by {unsteadiness:.2%} {last}; raise time.end"


def _at_its_end(
    series: dict[str, Series], turns: Series, has_cells: bool
) -> tuple[Frames, Verdict, str]:
    """The frames that count, with the verdict.

    Loads that have not settled count over the later half of the run, since in hover they wander.
    """

    def over(count: float) -> tuple[Frames, Verdict, str]:
        recent, last = turns > turns[-1] - count, f"over the last {count:.3g} turns"
        if recent.sum() < FEWEST_FRAMES:
            too_few = f"it has only {recent.sum()} frames {last}; raise time.frames"
            return recent, Verdict.UNDECIDED, too_few
        means = [Mean.of(series[name][recent]) for name in ("thrust", "power")]
        return recent, *_judged(means, last, has_cells)

    recent, verdict, message = over(LAST_TURNS)
    if turns[-1] < 2 * LAST_TURNS:
        needed = f"raise time.end to at least {2 * LAST_TURNS} turns"
        return recent, Verdict.UNDECIDED, f"it has made {turns[-1]:.2g} turns; {needed}"
    has_settled = verdict in (Verdict.SATURATES, Verdict.NO_CELLS)
    half, on_the_half, words = over(turns[-1] / 2)
    thrust = series["thrust"][half]
    wanders = np.diff(thrust > thrust.mean()).sum() >= FEWEST_CROSSINGS
    if wanders and on_the_half == Verdict.OSCILLATES and not has_settled:
        return half, on_the_half, words
    return recent, verdict, message


def summarise(driver: MeshDriver, series: dict[str, Series], found: Record) -> Record:
    """Given the diagnostics of all frames, and the cells that were found in the last."""
    system, stepper = driver.layout.system, driver.stepper
    blades, model, has_cells = blades_of(system), Steadiness.of(system), bool(found["cells"])
    turn = slowest_turn(*map(float, (blades.disc.rate, blades.disc.wind, blades.tip)))
    recent = series["time"] == series["time"][-1]
    if stepper.stop == Stop.END:
        recent, verdict, message = _at_its_end(series, series["time"] / turn, has_cells)
    elif stepper.stop == Stop.REST:
        verdict, message = _judged([Mean(1, 0, 0)], "at its end", has_cells)
    else:
        message = driver.explain(verdict := Verdict(int(judge(stepper))))
    for sentence, holds in model.refusals(system, stepper.y):
        verdict, message = (Verdict.UNRESOLVED, sentence) if holds else (verdict, message)
    means = {name: Mean.of(series[name][recent]) for name in (*model.load_names, "amplitude")}
    size = means.pop("amplitude")
    summary = summaries.common(driver, np.nan) | {
        "verdict": str(verdict),
        "message": message,
        "A_sat": size.value if verdict == Verdict.SATURATES else None,
        "A_peak": max(float(stepper.swings.peak), series["amplitude"].max()),
        "A_end": series["amplitude"][-1],
        "filaments": [],
        "cells": found["cells"],
        "stalled": as_list(found["stalled"]),
        "wake_speed": None,
    }
    for name, mean in means.items():
        summary |= {name: mean.value, f"{name}_scatter": mean.scatter, f"{name}_error": None}
    return summaries.trusted(summary, system, stepper.y)
