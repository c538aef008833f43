"""A run in progress, to and from the record from which it resumes."""

import copy
import dataclasses
import math
from dataclasses import dataclass
from typing import Any, Self

import jax
import numpy as np

from vortexsim.case.schema import Case
from vortexsim.geometry.mesh import Mesh
from vortexsim.physics.diagnostics import measure
from vortexsim.precision import real, whole
from vortexsim.runs import frames, migration
from vortexsim.runs.runfile import Record
from vortexsim.runs.summary import summarise
from vortexsim.solver import stepping
from vortexsim.solver.driver import Driver
from vortexsim.solver.stepping import March, Stop, Swings

PLAIN = [name for name in March._fields if name not in ("slides", "swings")]
SCHEDULE = ("interval", "growth_rate", "next_frame")


def _flat(arrays: Any) -> np.ndarray:
    return np.concatenate([np.ravel(a) for a in arrays])


def _shaped_like(arrays: Any, flat: np.ndarray) -> Any:
    parts = np.split(flat, np.cumsum([a.size for a in arrays]))
    return tuple(np.asarray(part.reshape(a.shape)) for part, a in zip(parts, arrays))


@dataclass
class Simulation:
    """Everything that a checkpoint holds."""

    driver: Driver
    interval: float  # between frames
    growth_rate: float
    next_frame: int = 0

    @classmethod
    def start(cls, case: Case) -> "Simulation":
        driver, mode = Driver.start(case)
        return cls.at_the_start(driver, mode.growth_rate if mode else math.nan)

    @classmethod
    def at_the_start(cls, driver: Any, growth_rate: Any) -> Self:
        case, system = driver.layout
        measure.ahead(system, *driver.march[:2])
        return cls(driver, float(case.time.end) / case.time.frames, float(growth_rate))

    @classmethod
    def on_schedule(cls, driver: Any, saved: Record) -> Self:
        return cls(driver, *(saved[name].item() for name in SCHEDULE))

    def schedule(self) -> Record:
        return {name: getattr(self, name) for name in SCHEDULE}

    def copy(self) -> Self:
        return dataclasses.replace(self, driver=copy.copy(self.driver))

    def snapshot(self) -> tuple[Record, Record]:
        """A frame's record and its diagnostics."""
        return frames.snapshot(self.driver.layout.system, self.driver.march)

    def summary(self, series: Record) -> dict[str, Any]:
        return summarise(self.driver, self.growth_rate, series)

    def checkpoint(self) -> Record:
        driver = self.driver
        march, settings = jax.device_get((driver.march, driver.settings))
        return {
            **{name: getattr(march, name) for name in PLAIN},
            **{f"swing_{name}": value for name, value in march.swings._asdict().items()},
            **frames.layout_record(driver.layout.system),
            "slides": _flat(march.slides),
            "spacings": _flat(settings.spacings),
            "decayed": settings.decayed,
            "floors": settings.floors,
            "coarsest": driver.coarsest.to_json(),
            "remeshings": driver.remeshings,
            "capped": driver.capped,
            "recounted_at": driver.recounted_at,
            **self.schedule(),
        }

    @classmethod
    def restore(cls, case: Case, saved: Record) -> "Simulation":
        layout, y = frames.restored(case, saved)
        settings = stepping.control(*layout, y)._replace(decayed=real(saved["decayed"]))
        march = stepping.begin(layout.system, settings, real(saved["t"]), y)._replace(
            swings=Swings(*(saved[f"swing_{name}"] for name in Swings._fields))
        )
        if migration.is_version_1(saved):
            # Its mesh may have failed where today's goes on.
            kept = ["h", "steps"] + ["stop"] * (int(saved["stop"]) != Stop.MESH)
            coarsest = layout.system.mesh
        else:
            kept, coarsest = PLAIN, Mesh.from_json(saved["coarsest"])
            march = march._replace(slides=_shaped_like(march.slides, saved["slides"]))
            settings = settings._replace(
                spacings=_shaped_like(settings.spacings, saved["spacings"]),
                floors=real(saved["floors"]),
            )
        stored: Record = {name: np.asarray(saved[name]) for name in kept if name in saved}
        march = march._replace(**stored)
        if march.stop == Stop.END and march.t < settings.end:
            march = march._replace(stop=whole(Stop.RUNNING))
        counts = int(saved["remeshings"]), bool(saved["capped"]), int(saved.get("recounted_at", 0))
        return cls.on_schedule(Driver(layout, settings, march, coarsest, *counts), saved)

    def advance(self) -> bool:
        """Takes some steps, and says whether a frame is due."""
        end, planned = float(self.driver.settings.end), self.next_frame * self.interval
        until = real(end if planned > end - 1e-6 * self.interval else planned)
        self.driver.advance(float(until))
        march = self.driver.march
        if march.t >= until and march.t >= planned - 1e-6 * self.interval:
            self.next_frame += 1
        return bool(march.t >= until or march.stop != Stop.RUNNING)
