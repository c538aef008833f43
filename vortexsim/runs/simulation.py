"""The loop around the compiled steps: frames, remeshing, checkpoints and signals."""

import contextlib
import math
import signal
import threading
import time
import tomllib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from vortexsim import limits
from vortexsim.case import files
from vortexsim.case.checks import refuse
from vortexsim.errors import InputError
from vortexsim.geometry.mesh import Mesh
from vortexsim.physics import resolution
from vortexsim.physics.assembly import assemble
from vortexsim.precision import is_traced
from vortexsim.runs import folders, frames, runfile
from vortexsim.runs.calling import in_precision
from vortexsim.runs.loading import Case
from vortexsim.runs.run import Run, stored_case
from vortexsim.runs.summary import summarise
from vortexsim.solver import remesh, stepping
from vortexsim.solver.eigenmode import starting_state
from vortexsim.solver.remesh import Layout
from vortexsim.solver.stepping import Control, March, Stop, Swings

Progress = Callable[[float], None]
# Pairs summed between two looks at the clock and at signals.
PAIRS_A_CALL = 1e8
# Remeshing leaves every strain below this, so that it is not at once due again.
SLACK = 0.8


@dataclass
class _Simulation:
    """Everything that a checkpoint holds."""

    layout: Layout
    settings: Control
    march: March
    interval: float  # between frames
    growth_rate: float
    next_frame: int = 0
    remeshings: int = 0
    capped: bool = False  # the mesh may grow no more

    def __post_init__(self) -> None:
        self._set_limits()

    def _set_limits(self) -> None:
        """Stops the steps at a strain of 1 wherever a new mesh can help."""
        case, system = self.layout.case, self.layout.system
        helped = {"quadrature", "reach"} | (
            {"shape", "rows", "columns"} if case.numerics.remesh else set()
        )
        helped = (set() if self.capped else helped) | (
            set() if remesh.is_tied(case) else {"spacing"}
        )
        mends = [gauge.kind in helped and not case.pair for gauge in resolution.gauges(system)]
        self.settings = self.settings._replace(
            limits=jnp.asarray(np.where(mends, 1, resolution.failing(system)), float)
        )

    @classmethod
    def start(cls, case: Case) -> "_Simulation":
        system = assemble(case)
        y, mode = starting_state(case, system)
        settings = stepping.control(case, system, y)
        march = stepping.begin(system, settings, 0 * settings.end, y)
        growth = float(mode.growth_rate) if mode else math.nan
        return cls(
            Layout(case, None, system),
            settings,
            march,
            float(case.time.end) / case.time.frames,
            growth,
        )

    def checkpoint(self) -> runfile.Record:
        march = jax.device_get(self.march)._asdict()
        swings = {f"swing_{name}": value for name, value in march.pop("swings")._asdict().items()}
        own = {
            name: getattr(self, name)
            for name in ("interval", "growth_rate", "next_frame", "remeshings", "capped")
        }
        spacings = frames.flattened(self.settings.spacings)
        kept = {"spacings": spacings, "decayed": np.asarray(self.settings.decayed)}
        return march | swings | own | kept | frames.layout_record(self.layout)

    @classmethod
    def restore(cls, case: Case, saved: runfile.Record) -> "_Simulation":
        layout = frames.layout_from(case, saved)
        swings = Swings(*(jnp.asarray(saved[f"swing_{name}"]) for name in Swings._fields))
        march = March._make([*(jnp.asarray(saved[name]) for name in March._fields[:-1]), swings])
        settings = stepping.control(layout.case, layout.system, march.y)._replace(
            spacings=frames.by_group(case, layout.system.mesh, saved["spacings"]),
            decayed=jnp.asarray(saved["decayed"]),
        )
        if march.stop == Stop.END and march.t < settings.end:
            march = march._replace(stop=jnp.int32(Stop.RUNNING))
        own = (
            saved[name].item()
            for name in ("interval", "growth_rate", "next_frame", "remeshings", "capped")
        )
        return cls(layout, settings, march, *own)

    def _moved(self, mesh: Mesh) -> tuple[Layout, Control, March]:
        layout, y = remesh.transfer(self.layout, self.march.y, mesh)
        settings = stepping.control(layout.case, layout.system, y)._replace(
            decayed=self.settings.decayed
        )
        if remesh.is_tied(layout.case) and mesh.nodes == self.layout.system.mesh.nodes:
            settings = settings._replace(spacings=self.settings.spacings)
        march = stepping.begin(layout.system, settings, self.march.t, y)
        return (
            layout,
            settings,
            march._replace(h=self.march.h, steps=self.march.steps, swings=self.march.swings),
        )

    def remesh(self) -> None:
        """Moves the nodes, and adds some if that is not enough. It may leave the run stopped."""
        case, system = self.layout.case, self.layout.system
        strains = np.asarray(self.march.strains)
        if (
            (strains > self.settings.limits) & (self.settings.limits == resolution.failing(system))
        ).any():
            return
        moved = self.layout, self.settings, self.march._replace(stop=jnp.int32(Stop.RUNNING))
        if system.groups and not remesh.is_tied(case):
            moved = self._moved(system.mesh)
            strains = np.asarray(moved[2].strains)
        mesh = remesh.finer(case, system, strains / SLACK * (self.settings.limits == 1))
        self.capped |= mesh is None
        if mesh not in (None, system.mesh):
            moved = self._moved(mesh)  # type: ignore[arg-type]
        self.layout, self.settings, self.march = moved
        self.remeshings += 1
        self._set_limits()

    def frame_time(self) -> float:
        end, planned = float(self.settings.end), self.next_frame * self.interval
        return end if planned > end - 1e-6 * self.interval else planned

    def advance(self) -> bool:
        """Takes some steps, and says whether a frame is due."""
        mesh, until = self.layout.system.mesh, jnp.asarray(self.frame_time(), float)
        budget = np.int32(
            np.clip(PAIRS_A_CALL / (mesh.total**2 * 12 ** len(mesh.reach)) / 8, 1, 200)
        )
        if self.march.stop == Stop.RUNNING and self.march.t < until:
            self.march = stepping.advance(
                self.layout.system, self.settings, self.march, until, budget
            )
        if self.march.stop == Stop.MESH:
            self.remesh()
        if (
            self.march.t >= until
            and self.march.t >= self.next_frame * self.interval - 1e-6 * self.interval
        ):
            self.next_frame += 1
        return bool(self.march.t >= until or self.march.stop != Stop.RUNNING)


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
    sim = _Simulation.start(case) if saved is None else _Simulation.restore(case, saved)
    last = float(recorder.series()["time"][-1]) if recorder.count else -1.0
    committed, done = -math.inf, False
    with _deferred_signals(recorder.folder is not None and jax.process_count() == 1) as caught:
        while not (done or caught):
            if sim.advance() and sim.march.t > last:
                recorder.add(*frames.snapshot(sim.layout, sim.march))
                last = float(sim.march.t)
            done = bool(sim.march.stop != Stop.RUNNING)
            due = (
                recorder.folder is not None
                and time.monotonic() - committed >= case.time.checkpoint_seconds
            )
            if due or recorder.full:
                recorder.commit(sim.checkpoint())
                committed = time.monotonic()
            if progress:
                progress(float(sim.march.t) / float(case.time.end))
        recorder.commit(sim.checkpoint())
    summary = summarise(case, sim.layout.system, sim.settings, sim.march, recorder.series())
    summary |= folders.plain({"growth_rate": sim.growth_rate, "remeshings": sim.remeshings})
    if sim.capped and summary["verdict"] == "unresolved":
        summary["message"] += " (remeshing stopped at numerics.max_nodes or a limit)"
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
