"""What a run in unsteady flow has come to: its verdict, and its loads."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from vortexsim.case import files
from vortexsim.physics.body import Record
from vortexsim.solver import summary as summaries
from vortexsim.solver.cycles.cycling import MEAN_A, Cycling
from vortexsim.solver.cycles.driver import CycleDriver
from vortexsim.solver.showing import Showing
from vortexsim.solver.time.ending import judge
from vortexsim.solver.time.events import Stop
from vortexsim.solver.time.mesh_driver import MeshDriver
from vortexsim.solver.verdict import Verdict

# A cycle is sampled at about each of its steps, in multiples of the first count up to the second.
FEWEST_PHASES, MOST_PHASES = 24, 480
# With no formula that repeats, it is at rest if its loads change by less than this share.
STILL_LOADS = 1e-3
# Cycles never repeat if, after so many, their changes have not fallen to this share in a third.
MANY_CYCLES, FALLING = 24, 0.9
# In turbulence this share of the run is left out of the means, as its start.
SPIN_UP = 0.2
OVER_A_CYCLE = ", as its mean over a cycle"
SETTLED_VERDICTS = (Verdict.PERIODIC, Verdict.SATURATES, Verdict.NO_CELLS)


class Ending(NamedTuple):
    verdict: Verdict
    message: str
    numbers: Record  # by the names of `Cycling.result_names`, and any `_scatter`


def _of_events(driver: MeshDriver) -> Ending:
    verdict = Verdict(int(judge(driver.stepper)))
    return Ending(verdict, driver.explain(verdict), {})


def _at_rest(driver: CycleDriver, numbers: Record, size: float) -> Ending:
    if Cycling.of(system := driver.layout.system).has_a_pattern(system, driver.stepper.y):
        return Ending(
            Verdict.SATURATES, "its loads have settled, with cells", numbers | {"A_sat": size}
        )
    return Ending(Verdict.NO_CELLS, "its loads have settled, with no cells", numbers)


def _is_still(model: Cycling, loads: Record) -> bool:
    watched = (loads[name] for name in (model.load_names[0], *model.blade_loads[:1]))
    return all(
        np.ptp(one, axis=0).max() <= STILL_LOADS * np.abs(one).max() + 1e-9 for one in watched
    )


def never_repeats(changes: Float[np.ndarray, " cycles"]) -> bool:
    _, middle, last = np.array_split(changes, 3)
    return len(changes) >= MANY_CYCLES and bool(last.max() > FALLING * middle.max())


def of_its_cycles(driver: CycleDriver) -> Ending:
    """From one more cycle, of a run that has stopped by repeating or at its end."""
    model, watch = Cycling.of(system := driver.layout.system), driver.watch
    count = min(FEWEST_PHASES * (1 + int(watch.steps_a_cycle) // FEWEST_PHASES), MOST_PHASES)
    moments, ahead = driver.next_cycle(count if watch.ended > 0 else MOST_PHASES // 5)
    if len(moments) < count or ahead.stepper.stop != Stop.RUNNING:
        return _of_events(ahead)
    loads: Record = {
        name: np.array([one.loads[name] for one in moments])
        for name in (*model.cycle_names(), "amplitude")
    }
    numbers: Record = model.harmonics(system, loads, loads["amplitude"]) | {"period": driver.period}
    for name in model.cycle_names():
        numbers[f"{name}_scatter"] = loads[name].reshape(len(moments), -1)[:, 0].std()
    if driver.stepper.stop == Stop.REPEATS:
        if system.mesh.rhythm[0] or not _is_still(model, loads):
            numbers["A_sat"] = numbers[MEAN_A] or None
            return Ending(Verdict.PERIODIC, f"its cycles repeat, after {watch.ended}", numbers)
        return _at_rest(
            driver,
            {
                k: v
                for k, v in numbers.items()
                if not k.endswith(("_amplitude", "_phase", "_scatter", "period"))
            },
            numbers[MEAN_A],
        )
    differ = f"differ by {watch.changes[-1]:.2%}" if len(watch.changes) else "are too few"
    if never_repeats(watch.changes):
        return Ending(Verdict.OSCILLATES, f"its cycles never repeat: they {differ}", numbers)
    return Ending(Verdict.UNDECIDED, f"its cycles {differ} so far; raise time.end", numbers)


def _of_its_frames(driver: CycleDriver, series: Record) -> Ending:
    """Of a run that has no cycle: its last loads or, in turbulence, their means."""
    model, times = Cycling.of(driver.layout.system), series["time"]
    loads = {name: series[name].reshape(len(times), -1)[:, 0] for name in model.cycle_names()}
    last = {name: values[-1] for name, values in loads.items()}
    if driver.stepper.stop == Stop.REST:
        return _at_rest(driver, last, series["amplitude"][-1])
    if not driver.layout.case.turbulence:
        ended = f"it reached the end time, t = {times[-1]:.5g}, and its loads are those then"
        return Ending(Verdict.UNDECIDED, ended, last)
    counts = times >= SPIN_UP * times[-1]
    numbers = {MEAN_A: series["amplitude"][counts].mean()}
    for name, values in loads.items():
        numbers |= {name: values[counts].mean(), f"{name}_scatter": values[counts].std()}
    since = f"its loads are means over the frames from t = {times[counts][0]:.4g}"
    return Ending(Verdict.OSCILLATES, f"turbulence keeps it moving; {since}", numbers)


def ending_of(driver: CycleDriver, series: Record) -> Ending:
    """Given the diagnostics of its frames. Those serve only if it has no cycle."""
    if driver.stepper.stop not in (Stop.END, Stop.REPEATS, Stop.REST):
        return _of_events(driver)
    rhythm = driver.layout.system.mesh.rhythm
    turns_by_itself = bool(rhythm) and (rhythm[0] or rhythm[2]) and driver.watch.ended > 0
    has_cycles = driver.stepper.stop == Stop.REPEATS or turns_by_itself or not series
    return of_its_cycles(driver) if has_cycles else _of_its_frames(driver, series)


def summarise(driver: CycleDriver, series: Record) -> Record:
    (case, system), stepper = driver.layout, driver.stepper
    model, (verdict, message, numbers) = Cycling.of(system), ending_of(driver, series)
    lacking = [f"{name}_{end}" for name in model.cycle_names() for end in ("error", "scatter")]
    cells = model.cells(system, stepper.y)
    return (
        summaries.common(driver, np.nan)
        | dict.fromkeys(["period", *model.result_names(), *lacking])
        | (dict.fromkeys(cells) if verdict == Verdict.UNRESOLVED else cells)
        | numbers
        | {
            "verdict": str(verdict),
            "message": message,
            "A_meaning": Showing.of(system).meaning_of_a(files.as_data(case))
            + OVER_A_CYCLE * (verdict == Verdict.PERIODIC),
            "A_peak": max(float(stepper.swings.peak), series["amplitude"].max()),
            "A_end": series["amplitude"][-1],
            "filaments": summaries.of_the_filaments(system, stepper.y),
            "notes": summaries.mesh_notes(driver),
        }
    )
