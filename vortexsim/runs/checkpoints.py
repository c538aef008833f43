"""A run in progress with its schedule of frames, to and from the record from which it resumes."""

import copy
import dataclasses
import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from vortexsim.case.schema import Case
from vortexsim.core.precision import as_float, at_least
from vortexsim.geometry.mesh import MeshSize
from vortexsim.models.registry import in_time, model_of
from vortexsim.physics.body import Record
from vortexsim.physics.diagnostics import measure
from vortexsim.physics.dynamics import motion
from vortexsim.runs.folders import plain
from vortexsim.runs.older_versions.records import upgraded
from vortexsim.solver.model import Model
from vortexsim.solver.time.driver import Driver
from vortexsim.solver.time.events import Stop
from vortexsim.solver.time.given_start import Start

SCHEDULE = ("interval", "growth_rate", "next_frame")
# Two velocities that differ by less than this share of the flow's own scale are the same.
SAME_MOTION = 1e-7


@dataclass
class Simulation:
    """Everything that a checkpoint holds."""

    driver: Driver
    interval: float  # between frames
    growth_rate: float  # of the mode that it started on, or NaN
    next_frame: int = 0
    started_from: str = ""  # the start that the user gave, in words

    @classmethod
    def start(cls, case: Case, given: Start | None = None) -> Self:
        model = model_of(case := in_time(case))
        driver, mode = model.driver_from(case, given) if given else model.driver(case)
        measure.ahead(driver.layout.system, driver.stepper.t, driver.stepper.y)
        interval = float(case.time.end) / case.time.frames
        growth_rate = float(mode.growth_rate) if mode else math.nan
        return cls(driver, interval, growth_rate, 0, given.description if given else "")

    @classmethod
    def restore(cls, case: Case, saved: Record) -> Self:
        record = upgraded(case, saved)
        driver = model_of(case.on_mesh(MeshSize.from_json(record["mesh"]))).restored_driver(
            case, record
        )
        schedule = (np.asarray(saved[name]).item() for name in SCHEDULE)
        return cls(driver, *schedule, started_from=saved.get("started_from", ""))  # type: ignore[misc]

    def moves_as_stored(self) -> bool:
        """Whether the case that it was restored with gives the motion that its checkpoint holds.

        A run's file has no Python function, so this is the test of whether one is still the same.
        """
        system, stepper = self.driver.layout.system, self.driver.stepper
        apart = np.abs(motion(system, stepper.t, stepper.y).slope - stepper.slope).max()
        return bool(apart <= at_least(SAME_MOTION, 1e4) * system.length_scale * system.rate_scale)

    def copy(self) -> Self:
        return dataclasses.replace(self, driver=copy.copy(self.driver))

    def checkpoint(self) -> Record:
        own = {name: getattr(self, name) for name in (*SCHEDULE, "started_from")}
        return self.driver.checkpoint() | own

    def summary(self, series: Record) -> Record:
        """Of a run that has ended, given the diagnostics of all its frames."""
        model = Model.of(self.driver.layout.system)
        summary = model.summary(self.driver, self.growth_rate, series)
        if self.started_from:
            summary["notes"].insert(0, f"it started from {self.started_from}")
        return plain(summary | {"started_from": self.started_from or None})

    def advance(self) -> bool:
        """Takes some steps, and says whether a frame is due."""
        end, planned = float(self.driver.settings.end), self.next_frame * self.interval
        until = as_float(end if planned > end - 1e-6 * self.interval else planned)
        self.driver.advance(float(until))
        stepper = self.driver.stepper
        if stepper.t >= until and stepper.t >= planned - 1e-6 * self.interval:
            self.next_frame += 1
        return bool(stepper.t >= until or stepper.stop != Stop.RUNNING)
