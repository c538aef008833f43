"""What summaries, commands and figures show of each kind of case."""

from typing import Any, ClassVar

import numpy as np
from jaxtyping import Array, Float

from vortexsim.case.schema import Case
from vortexsim.core import notation
from vortexsim.geometry.mesh import MeshSize
from vortexsim.physics.body import Record
from vortexsim.physics.measuring import harmonic_power, longest_wave
from vortexsim.physics.system import Role, State, System
from vortexsim.solver.steady.conclusion import Settled

# A key that sets a count of nodes, the count that it asks for if any, and the count in use.
Count = tuple[str, int | None, int]


def dominant_wavelength(system: System, y: State) -> float | None:
    """Of the strongest harmonic of a displacement, if it has any."""
    power = np.asarray(harmonic_power(system, y))[1:]
    return longest_wave(system) / int(power.argmax() + 1) if power.max() > 1e-18 else None


class Showing(Role):
    """What a model adds to all that every run shows."""

    # The two diagnostics that the interactive page plots at first, beside the vortices.
    plotted_diagnostics: ClassVar[tuple[str, str]] = ("amplitude", "energy")

    # The three of its loads that a sweep prints and draws.
    swept_loads: ClassVar[tuple[str, ...]] = ()

    # Whether a sweep's rows give its loads before its amplitudes.
    leads_with_loads: ClassVar[bool] = False

    def method(self, tables: Record) -> str:
        """The name of the method that a case with these tables takes, if the model has several."""
        return ""

    def meaning_of_a(self, tables: Record) -> str:
        """What A measures, in the few words that are printed beside it."""
        return "the bend of the first vortex, a length"

    def results(self, settled: Settled) -> Record:
        """Its own keys of that summary."""
        system, y = settled.driver.layout.system, settled.driver.stepper.y
        has_waves = system.groups or system.sheets
        return {"dominant_wavelength": dominant_wavelength(system, y)} if has_waves else {}

    def filament_results(self, system: System, y: State) -> dict[str, Float[Array, " filaments"]]:
        """What the summary gives of each filament, besides its centroid and its length."""
        return {}

    def added_terms(self, case: Case) -> dict[str, Any]:
        """The keys of its own tables that switch on a term, with their values."""
        return {}

    def counts(self, case: Case, mesh: MeshSize) -> list[Count]:
        """Its own keys that set a count of nodes, for the note on those that were raised."""
        return []

    def headlines(self, summary: Record) -> list[tuple[str, Any]]:
        """The rows that `vortexsim run` prints under the verdict."""
        if summary["A_sat"] is None:
            return []
        return [("A_sat", notation.with_error(summary["A_sat"], summary["A_sat_error"]))]
