"""Steps under forcing that repeats, which stop once the cycles do."""

import copy
import dataclasses
import functools
import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import jax
import numpy as np
from jaxtyping import Float

from vortexsim.core.compiling.function import compiled
from vortexsim.core.precision import Scalar, as_float, as_int, at_least
from vortexsim.physics.body import Record
from vortexsim.physics.system import State, System
from vortexsim.solver.cycles.cycling import Cycling
from vortexsim.solver.meshing.remesh import Layout
from vortexsim.solver.time.events import Stop
from vortexsim.solver.time.mesh_driver import MOST_A_CALL, MeshDriver

# Cycles repeat if they differ by less than this many times the tolerance of a step.
ALIKE_WITHIN = 3.0


class Watch(NamedTuple):
    """What is known of the cycles so far."""

    ended: int = -1  # the number of the last cycle whose end was seen
    last: Any = np.zeros(0)  # the state then
    steps: int = 0  # the count of steps then
    remeshings: int = 0  # and of meshes
    steps_a_cycle: int = 0
    anchor: Any = np.zeros(0)  # an earlier such state, to which all since have been near
    anchored: int = -1  # its number
    changes: Float[np.ndarray, " cycles"] = np.zeros(0)  # from each such state to the next


class Moment(NamedTuple):
    loads: Record  # with A
    record: Record  # of the sections, as in a frame


@compiled
def _compared(system: System, y: State, last: State, anchor: State) -> tuple[Scalar, ...]:
    model = Cycling.of(system)
    return (
        model.apart(system, y, last),
        model.apart(system, y, anchor),
        model.memory_time(system, y),
    )


@dataclass
class CycleDriver(MeshDriver):
    watch: Watch = field(default_factory=Watch)

    @functools.cached_property
    def period(self) -> float:
        """0 if it has none."""
        period = Cycling.of(self.layout.system).period(self.layout.system)
        return 0.0 if period is None else float(period)

    def _next_end(self) -> int:
        """The number of the cycle at whose end it looks next."""
        since = self.layout.system.mesh.rhythm[1]
        return max(self.watch.ended + 1, math.ceil(since / self.period), 1)

    def advance(self, until: float, most: int = MOST_A_CALL) -> None:
        if not self.period:
            return super().advance(until, most)
        due = float(as_float((number := self._next_end()) * self.period))
        due = until if abs(due - until) < at_least(1e-6, 100 * number) * self.period else due
        super().advance(min(until, due), most)
        if self.stepper.t >= due and self.stepper.stop in (Stop.RUNNING, Stop.END):
            self._look(number)
        return None

    def _look(self, number: int) -> None:
        """A small change that still grows is an instability that has yet to show."""
        old, y, steps = self.watch, np.asarray(self.stepper.y), int(self.stepper.steps)
        new = Watch(number, y, steps, self.remeshings, steps - old.steps, y, number, old.changes)
        if not len(old.last) or old.remeshings != self.remeshings:
            self.watch = new
            return
        change, drift, memory = _compared(self.layout.system, y, old.last, old.anchor)
        new, allowed = (
            new._replace(changes=np.append(old.changes, change)),
            ALIKE_WITHIN * self.settings.tolerance,
        )
        self.watch = (
            new._replace(anchor=old.anchor, anchored=old.anchored) if drift < allowed else new
        )
        is_fading = change < allowed / 100 or change <= new.changes[-2:][0]
        if is_fading and (number - self.watch.anchored) * self.period >= memory:
            self.stop(Stop.REPEATS)

    def stop(self, reason: Stop) -> None:
        self.stepper = self.stepper._replace(stop=as_int(reason))

    def checkpoint(self) -> Record:
        return super().checkpoint() | {f"cycle_{k}": v for k, v in self.watch._asdict().items()}

    @classmethod
    def restore(cls, layout: Layout, y: State, saved: Record) -> Self:
        watch = Watch(*(saved[f"cycle_{name}"] for name in Watch._fields))
        return dataclasses.replace(super().restore(layout, y, saved), watch=watch, one_of_many=True)

    def next_cycle(self, count: int) -> tuple[list[Moment], MeshDriver]:
        """A copy goes on through one more cycle, from the next phase of 0.

        Returns:
            Its moments at this many even phases, and that copy. They are fewer if it fails.
        """
        ahead = copy.copy(self)
        ahead.extend_to(np.inf)
        first, moments = math.ceil(float(self.stepper.t) / self.period - at_least(1e-6, 1e4)), []
        for t in as_float((first + np.arange(count) / count) * self.period):
            while ahead.stepper.stop == Stop.RUNNING and t - ahead.stepper.t > 1e-6 * self.period:
                MeshDriver.advance(ahead, float(t))
            if ahead.stepper.stop != Stop.RUNNING:
                break
            system, stepper = ahead.layout.system, ahead.stepper
            loads, record = jax.device_get(Cycling.of(system).moment(system, stepper.y))
            moments.append(Moment(loads | {"amplitude": np.asarray(stepper.amplitude)[0]}, record))
        return moments, ahead
