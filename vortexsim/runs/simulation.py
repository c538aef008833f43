"""The loop around the compiled steps: frames, remeshing, checkpoints and signals."""

import contextlib
import math
import signal
import threading
import time
import tomllib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax

from vortexsim import limits
from vortexsim.case import files
from vortexsim.case.checks import refuse
from vortexsim.errors import InputError
from vortexsim.precision import is_traced
from vortexsim.runs import folders, frames, runfile
from vortexsim.runs.calling import in_precision
from vortexsim.runs.checkpoints import Simulation
from vortexsim.runs.loading import Case
from vortexsim.runs.run import Run, stored_case
from vortexsim.runs.summary import summarise
from vortexsim.solver.stepping import Stop

Progress = Callable[[float], None]


@contextlib.contextmanager
def _deferred_signals(active: bool) -> Iterator[list[int]]:
    """Notes the first SIGINT or SIGTERM, so that the loop can save before it gives way."""
    caught: list[int] = []

    def note(number: int, _: Any) -> None:
        if caught:
            raise KeyboardInterrupt
        caught.append(number)

    numbers = (signal.SIGINT, signal.SIGTERM) * (
        active and threading.current_thread() is threading.main_thread()
    )
    before = {number: signal.signal(number, note) for number in numbers}
    try:
        yield caught
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
    if caught:
        signal.raise_signal(caught[0])
        raise KeyboardInterrupt


def _carry_on(
    case: Case, recorder: runfile.Recorder, saved: runfile.Record | None, progress: Progress | None
) -> Run:
    sim = Simulation.start(case) if saved is None else Simulation.restore(case, saved)
    driver = sim.driver
    last = float(recorder.series()["time"][-1]) if recorder.count else -1.0
    committed, done = -math.inf, False
    with _deferred_signals(recorder.folder is not None and jax.process_count() == 1) as caught:
        while not (done or caught):
            if sim.advance() and driver.march.t > last:
                recorder.add(*frames.snapshot(driver.layout.system, driver.march))
                last = float(driver.march.t)
            done = bool(driver.march.stop != Stop.RUNNING)
            due = (
                recorder.folder is not None
                and time.monotonic() - committed >= case.time.checkpoint_seconds
            )
            if due or recorder.full:
                recorder.commit(sim.checkpoint())
                committed = time.monotonic()
            if progress:
                progress(float(driver.march.t) / float(case.time.end))
        recorder.commit(sim.checkpoint())
    summary = summarise(driver, sim.growth_rate, recorder.series())
    return Run([recorder.finish(sim.checkpoint(), summary)], jax.tree.map(float, case))


def _require_room(case: Case, folder: Path | None) -> None:
    size = (case.time.frames + 1) * (80 * case.mesh_.total + 8000)
    if folder is None:
        limits.require_memory(2 * size, "time.frames", "lower it, or give a folder to stream to")
    else:
        limits.require_disk(2 * size, folder, "time.frames")


def simulate(
    case: Case,
    out: str | Path | None = None,
    *,
    force: bool = False,
    progress: Progress | None = None,
) -> Run:
    """Runs a case to its verdict, in memory or streaming to the folder `out`.

    `progress` is called with the share of `time.end` that is done.
    """
    refuse(is_traced(case), "case", "simulate cannot be traced; use evolve or saturation_amplitude")
    if not isinstance(case, Case):
        raise InputError(f"case: expected what load_case returns, not {type(case).__name__}")
    case, folder = case.replace({}), None if out is None or not folders.writes() else Path(out)
    _require_room(case, folder)
    with folders.claim(folder, runfile.FILES, force) if folder else contextlib.nullcontext():
        recorder = runfile.Recorder(folder, files.to_toml(case))
        recorder.commit(None)
        return in_precision(_carry_on)(case, recorder, None, progress)


def resume(
    folder: str | Path,
    end: float | None = None,
    *,
    case: Case | None = None,
    progress: Progress | None = None,
) -> Run:
    """Goes on from a run's last checkpoint, to its own end time or to a later `end`.

    Pass `case` only if it held a Python function.
    """
    folder = Path(folder)
    refuse(
        folder.is_file() and folder.name != runfile.RUN,
        str(folder),
        "put it in a folder as run.h5, and give that",
    )
    folder = folder.parent if folder.is_file() else folder
    runfile.parts(folder)
    with folders.claim(folder, (), False):
        sources = runfile.parts(folder)
        with runfile.open_part(sources[-1]) as file:
            text = file["case"].asstr()[()]
            saved = runfile.fetch(file["checkpoint"]) if "checkpoint" in file else None
        if case is not None:
            case = case.replace({f"time.{k}": v for k, v in tomllib.loads(text)["time"].items()})
            refuse(files.to_toml(case) != text, "case", "differs from the run's; pass the same one")
        case = case or stored_case(text, folder)
        if end is not None:
            refuse(
                not case.time.end <= end < math.inf,
                "end",
                f"must be at least the run's own, {case.time.end:g}",
            )
            known = saved is not None and saved["stop"] not in (Stop.RUNNING, Stop.END)
            refuse(
                known, "end", "the run has stopped at its verdict, so there is nothing to extend"
            )
            interval = float(saved["interval"]) if saved else case.time.end / case.time.frames
            case = case.replace({"time.end": end, "time.frames": math.ceil(end / interval - 1e-6)})
        elif saved is None:
            case = case.replace({})
        count = len(runfile.read_series(sources).get("time", ()))
        recorder = runfile.Recorder(
            folder if folders.writes() else None, files.to_toml(case), sources, count
        )
        return in_precision(_carry_on)(case, recorder, saved, progress)
