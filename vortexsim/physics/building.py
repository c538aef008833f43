"""How a kind of case becomes a `System`."""

import abc

import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from vortexsim.case.schema import Case
from vortexsim.core.compiling.function import compiled
from vortexsim.core.errors import InputError
from vortexsim.core.precision import as_float, as_int, stop_gradient
from vortexsim.geometry.mesh import MeshSize
from vortexsim.physics.assembly import Labels
from vortexsim.physics.dynamics import holding_its_base
from vortexsim.physics.system import Role, State, System, rest_state

NO_STEADY_STATE = (
    "makes the flow unsteady, and this needs a steady state; remove it, or for a turbine's tilt "
    "set it to 0. Runs, sweeps, sensitivities and the loads serve unsteady flow"
)


class Building(Role):
    """A new model must give the first three answers."""

    @abc.abstractmethod
    def starting_mesh(self, case: Case, may_touch: bool = False) -> MeshSize:
        """The counts of nodes that resolve the start. It refuses a geometry that cannot be run.

        Args:
            case: A case whose keys have been checked, and which has no mesh yet.
            may_touch: Whether cores may overlap at the start.
        """

    @abc.abstractmethod
    def even_labels(self, case: Case) -> dict[str, Float[np.ndarray, " labels"]]:
        """The labels of a mesh that has not been respaced, by the names of `Body.samples`."""

    @abc.abstractmethod
    def build(self, case: Case, labels: Labels, harmonic: Int[Array, ""]) -> System:
        """The case's bodies and terms on its mesh. It is traced, and must be differentiable."""

    def assemble(
        self, case: Case, labels: Float[ArrayLike, " labels"] | None = None, harmonic: ArrayLike = 1
    ) -> System:
        """`build` as a compiled function, with the base state held if the case asks for that.

        Args:
            case: A case on its mesh. Its title and its times cause no compile.
            labels: Where the nodes lie. By default they are `even_labels`.
            harmonic: The one that A follows, for a model that has a choice.

        Raises:
            InputError: If the case is in motion, and its mesh is that for steady states.
        """
        for key in () if case.mesh_.moves else case.moving_keys():
            raise InputError(f"{key}: {NO_STEADY_STATE}")
        if labels is None:
            labels = np.concatenate(list(self.even_labels(case).values()))
        return _assemble(self, case.physics(), as_float(labels), as_int(harmonic))

    def harmonic(self, system: System) -> Int[ArrayLike, ""]:
        """The `harmonic` that would assemble this system again."""
        return 1

    def periods(self, case: Case) -> dict[str, Float[ArrayLike, "3"]]:
        """The periods that it sets for free filaments and sheets beside it, by their keys."""
        return {}

    def undisturbed(self, system: System) -> State:
        """The start with no perturbation, which the starting mesh must resolve."""
        return rest_state(system)

    def check_start(self, system: System, y: State) -> None:
        """Raises `InputError` if its own bodies cannot start from this state."""

    def defaults(self, case: Case) -> dict[str, float]:
        """The numbers that its unset keys stand for, where those follow from other keys."""
        return {}

    def implied_parameters(self, case: Case) -> tuple[str, ...]:
        """Those of these keys by which `sensitivity` differentiates even while they are unset."""
        return ()


@compiled
def _assemble(model: Building, case: Case, labels: Labels, harmonic: Int[Array, ""]) -> System:
    system = model.build(case, labels, harmonic)
    return holding_its_base(system) if case.model.hold_base else system


def reassemble(case: Case, like: System) -> System:
    """The System of a case on the nodes of another, whose parameters may differ."""
    model, labels = Building.of(like), stop_gradient(like.labels)
    system = model.assemble(case.on_mesh(like.mesh), labels, model.harmonic(like))
    return system.held_at(stop_gradient(like.held_time))
