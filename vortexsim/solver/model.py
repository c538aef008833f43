"""A kind of case, as shared code sees it.

A `Body` answers for its own nodes, and a `Model` for a whole case. The solver, the runs, the
studies and the commands ask it, and never test which tables a case has. Its questions are grouped
by who asks them, into the roles that it inherits. docs/architecture.md walks through adding one.
"""

from collections.abc import Mapping
from typing import Any, ClassVar

from vortexsim.case.schema import Case
from vortexsim.case.table import Table
from vortexsim.core.errors import InputError
from vortexsim.physics.body import Record
from vortexsim.physics.building import Building
from vortexsim.physics.induction import Inducing
from vortexsim.physics.measuring import Measuring
from vortexsim.physics.system import State
from vortexsim.solver.meshing.remesh import Layout
from vortexsim.solver.multistability import Multistability
from vortexsim.solver.profiles import Profiles
from vortexsim.solver.showing import Showing
from vortexsim.solver.stability import spectrum
from vortexsim.solver.stability.spectrum import Modes
from vortexsim.solver.starting import Mode, Starting
from vortexsim.solver.steadiness import Steadiness
from vortexsim.solver.summary import summarise
from vortexsim.solver.time import records
from vortexsim.solver.time.driver import Driver
from vortexsim.solver.time.given_start import Start, driver_from
from vortexsim.solver.time.mesh_driver import MeshDriver


class Model(Building, Inducing, Measuring, Starting, Steadiness, Multistability, Showing):
    """It has no state, so every `System` can carry it through JAX's transformations.

    A new one must give `name`, `starting_mesh`, `even_labels` and `build`. The methods here are
    those that the runs and the studies call.
    """

    # Of its table in a case file, if it has one, and of its module in `figures.reports`.
    name: ClassVar[str]

    # Of that module, if it is not its name.
    report: ClassVar[str] = ""

    # The keys of that table, for a model that `registry.register` adds from outside the package.
    keys: ClassVar[type[Table] | None] = None

    def variant(self, keys: Mapping[str, Any]) -> "Model":
        """The model that serves a table with these keys, if some kinds of it report otherwise."""
        return self

    def driver(self, case: Case) -> tuple[Driver, Mode | None]:
        """A run at t = 0, and the mode that it starts on."""
        return MeshDriver.start(Layout(case, self.assemble(case)))

    def driver_from(self, case: Case, start: Start) -> tuple[Driver, Mode | None]:
        """The same in a given state. The mode is the one that it would have started on."""
        driver = driver_from(self, case, start)
        own, _, mode = self.start(*driver.layout)
        return driver, mode if self.harmonic(own) == self.harmonic(driver.layout.system) else None

    def restored(self, case: Case, record: Record) -> tuple[Layout, State]:
        """The system and the state of a stored frame or checkpoint."""
        return records.restored(self, case, record)

    def restored_driver(self, case: Case, saved: Record) -> Driver:
        """The run that wrote a checkpoint."""
        return MeshDriver.restore(*self.restored(case, saved), saved)

    def summary(self, driver: Any, growth_rate: float, series: Record) -> Record:
        """Of a run that has ended, given one of its own drivers and all frames' diagnostics."""
        return summarise(driver, growth_rate, series)

    def modes(self, layout: Layout, matrix_free: bool | None) -> Modes:
        """The eigenvalues and modes about the base state."""
        return spectrum.bending_modes(layout.system, matrix_free)

    def profiles(self, case: Case) -> Profiles:
        """What reads profiles across the span. It raises `InputError` if the case has none."""
        raise InputError(
            "sheet: profiles lie on the pair's attached sheet; use a case with [sheet]"
        )
