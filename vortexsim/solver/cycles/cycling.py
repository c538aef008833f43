"""What the search for a cycle asks of a model in unsteady flow, and a cycle's first harmonics."""

import abc
from typing import Any, ClassVar

import numpy as np
from jaxtyping import Array, Float

from vortexsim.core.precision import Scalar, array_namespace
from vortexsim.physics.body import Record
from vortexsim.physics.system import Role, State, System

MEAN_A = "A_mean"


class Cycling(Role):
    load_names: ClassVar[tuple[str, ...]]
    # Loads that each blade has. A cycle's results are those of the first.
    blade_loads: ClassVar[tuple[str, ...]]

    @abc.abstractmethod
    def period(self, system: System) -> Scalar | None:
        """Of its cycle, if it may have one. Forcing that comes to rest has one of any length."""

    @abc.abstractmethod
    def memory_time(self, system: System, y: State) -> Scalar:
        """For how long its cycles must have been alike."""

    @abc.abstractmethod
    def apart(self, system: System, y: State, other: State) -> Scalar:
        """How much two states at the same phase differ, as a share of the first."""

    @abc.abstractmethod
    def at_time(self, system: System, y: State, t: Scalar) -> State:
        """The same state, whole cycles earlier or later."""

    @abc.abstractmethod
    def loads(self, system: System, y: State) -> dict[str, Array]:
        """At one moment."""

    @abc.abstractmethod
    def moment(self, system: System, y: State) -> tuple[Record, Record]:
        """Those loads, and what a frame stores of its sections. It is compiled."""

    @abc.abstractmethod
    def cells(self, system: System, y: State) -> dict[str, Array]:
        """What a summary says of its stall at one moment."""

    def cycle_names(self) -> tuple[str, ...]:
        return *self.load_names, *self.blade_loads

    @abc.abstractmethod
    def has_a_pattern(self, system: System, y: State) -> bool:
        """Whether a state at rest counts as saturated."""

    def result_names(self) -> list[str]:
        """Of all that `harmonics` gives."""
        ends = "", "_amplitude", "_phase"
        return [MEAN_A, *(name + end for name in self.cycle_names() for end in ends)]

    def harmonics(
        self, system: System, loads: dict[str, Any], sizes: Float[Array, " phases"]
    ) -> dict[str, Scalar]:
        """From the loads and A at even phases of a cycle, of which the first is 0.

        A load is about its mean + amplitude × sin(2πt/period + phase), with the phase in degrees.
        """
        xp, phases = array_namespace(loads, sizes), 2 * np.pi * np.arange(len(sizes)) / len(sizes)
        found = {MEAN_A: sizes.mean()}
        for name in self.cycle_names():
            # A load that has no meaning is NaN, and must spoil no other's derivative.
            values = loads[name].reshape(len(sizes), -1)[:, 0]
            blank, values = (
                xp.where(xp.isnan(values).any(), np.nan, 0),
                xp.where(xp.isnan(values), 0, values),
            )
            sine, cosine = (2 * (values * wave(phases)).mean() for wave in (np.sin, np.cos))
            swings = sine**2 + cosine**2 > 0
            sine = xp.where(swings, sine, 1)
            size, phase = xp.hypot(sine, cosine) * swings, xp.degrees(xp.arctan2(cosine, sine))
            own = {name: values.mean(), f"{name}_amplitude": size, f"{name}_phase": phase}
            found |= {key: value + blank for key, value in own.items()}
        return found
