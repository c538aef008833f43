"""A run in unsteady flow that stores no frames, for a sweep or for the loads of its cycle."""

import numpy as np

from vortexsim.case.schema import Case
from vortexsim.core.precision import as_float
from vortexsim.physics.body import Record
from vortexsim.solver.cycles.cycling import Cycling
from vortexsim.solver.cycles.driver import CycleDriver
from vortexsim.solver.cycles.summary import never_repeats
from vortexsim.solver.meshing.remesh import Layout, Reached
from vortexsim.solver.model import Model
from vortexsim.solver.time.events import Stop
from vortexsim.solver.time.given_start import Start


def begun(
    model: Model, case: Case, start: Start | None, after: Reached | None = None
) -> CycleDriver:
    """At t = 0: from a state that the user gives, from where another case ended, or afresh."""
    if after:
        counts = after[0].system.mesh.sections, case.mesh_.sections
        mesh = case.mesh_.but(sections=max(counts))
        return CycleDriver.at(*model.taken_over(case.on_mesh(mesh), *after, mesh), one_of_many=True)
    driver = (model.driver_from(case, start) if start else model.driver(case))[0]
    assert isinstance(driver, CycleDriver)
    return driver


def until_it_repeats(driver: CycleDriver) -> Record:
    """It goes on past `time.end`, as long as its cycles converge and its steps last.

    Returns:
        No series, since its cycle says all.
    """
    case: Case = driver.layout.case
    end = float(case.time.end)
    driver.settings = driver.settings._replace(end=as_float(np.inf))
    while driver.stepper.stop == Stop.RUNNING and driver.stepper.steps < case.numerics.max_steps:
        driver.advance(np.inf)
        if driver.stepper.t >= end and never_repeats(driver.watch.changes):
            driver.stop(Stop.END)
        # A new mesh has brought the case's own end back.
        driver.settings = driver.settings._replace(end=as_float(np.inf))
    return {}


def through_its_frames(driver: CycleDriver) -> Record:
    """Goes to `time.end`, and gives the loads and A that a run's frames would have."""
    time, rows = driver.layout.case.time, []
    for t in as_float(np.linspace(0, time.end, time.frames + 1)):
        while driver.stepper.stop == Stop.RUNNING and driver.stepper.t < t:
            driver.advance(float(t))
        layout: Layout = driver.layout
        loads = Cycling.of(layout.system).moment(layout.system, driver.stepper.y)[0]
        rows.append(
            loads | {"time": driver.stepper.t, "amplitude": np.asarray(driver.stepper.amplitude)[0]}
        )
        if driver.stepper.stop != Stop.RUNNING:
            break
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}
