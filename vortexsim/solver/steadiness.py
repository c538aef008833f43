"""Which states of each kind of case are steady, and what a steady state gives."""

from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Complex, Float, Int

from vortexsim.case.schema import Case
from vortexsim.core.compiling.function import compiled
from vortexsim.core.precision import Scalar
from vortexsim.physics.body import Record
from vortexsim.physics.dynamics import magnitude
from vortexsim.physics.symmetry import is_negligible
from vortexsim.physics.system import Role, State, System
from vortexsim.solver.equations import neutral
from vortexsim.solver.meshing.remesh import Layout
from vortexsim.solver.verdict import Verdict

# Reasons against a result, each with whether it holds.
Flaws = list[tuple[str, Bool[ArrayLike, ""]]]
# A spectral mesh moves the eigenvalue of a pattern's sliding off 0 by less than this multiple of a
# neutral rate.
SPECTRAL_PINNING = 1000


class Steadiness(Role):
    """What the search for a steady state asks, and the test of its stability."""

    # Whether a run is meant to end on a steady state. Otherwise only relaxation can make it.
    seeks_a_steady_state: ClassVar[bool] = False

    # What a message calls the state of a run that saturates.
    saturated_state: ClassVar[str] = "a steady bent state"

    # Two values of A that differ by less than this are the same, however small they are.
    least_amplitude: ClassVar[float] = 0.0

    # The share of each key over which `sensitivity` checks a steady state's derivatives by
    # differences.
    difference_step: ClassVar[float] = 1e-4

    # Those of its `steady_results` that are loads, and so have error bars and derivatives.
    load_names: ClassVar[tuple[str, ...]] = ()

    def is_damped(self, system: System) -> Bool[ArrayLike, ""]:
        """Whether anything dissipates. If not, the flow is Hamiltonian and has no attractor."""
        return system.terms.relaxation > 0

    def rough_tolerance(self, case: Case) -> float | None:
        """A tolerance that is enough to show which steady state a run reaches.

        None if that may hang on the details of its path, so that `early_newton` is not tried.
        """
        return None

    def guess_at_its_only_state(self, system: System) -> State | None:
        """A start for Newton's method, if a run may be needless. See `direct`."""
        return None

    def has_one_state_up_to(self, system: System, start: State, y: State) -> Bool[ArrayLike, ""]:
        """Whether no second steady state can lie between a start and y, or a little past y."""
        return False

    @compiled
    def steady_verdict(self, system: System, y: State) -> Int[Array, ""]:
        """The `Verdict` of a run that ends on this stable steady state."""
        unmoved = is_negligible(system, system.unpack(y))
        return jnp.where(unmoved, int(Verdict.DECAYS), int(Verdict.SATURATES))

    def distance(self, system: System, y: State, other: State) -> Scalar:
        """How far apart two states are, as a length."""
        return magnitude(system, y - other)

    def on_a_lasting_mesh(self, layout: Layout, y: State) -> tuple[Layout, State]:
        """A steady state on nodes that will also serve while a study changes its parameters."""
        return layout, y

    def steady_results(self, system: System, y: State) -> Record:
        """The loads by name, and whatever else a sweep keeps of a steady state. It may be traced.

        Each is one number, except for the ends of the `stalled` stretches.
        """
        return {}

    def unseen_error(self, system: System) -> Scalar | float:
        """A share of each load that is added to its error bar, since a finer mesh may miss it."""
        return 0.0

    def refusals(self, system: System, y: State) -> Flaws:
        """Each reason why a steady state is outside the model, so that its run is unresolved."""
        return []

    def doubts(self, system: System, y: State) -> Flaws:
        """Each reason why a state's results may not be trusted, and whether it holds."""
        return []

    def cautions(self, system: System, y: State) -> list[str]:
        """Those that hold for a concrete state. Every output with its results must carry them."""
        flaws = self.refusals(system, y) + self.doubts(system, y)
        return [sentence for sentence, holds in flaws if holds]

    def may_slide(self, system: System) -> bool:
        """Whether a steady pattern may be free to lie anywhere along a period."""
        return False

    def likeness_to_sliding(
        self, system: System, y: State, vectors: Complex[Array, "unknowns modes"]
    ) -> Float[Array, " modes"]:
        """The cosine between each vector and that sliding. All are 0 if the symmetry is broken."""
        return jnp.zeros(vectors.shape[1])

    def pinning(self, system: System) -> Scalar:
        """How far from 0 the mesh may move the eigenvalue of that sliding."""
        return SPECTRAL_PINNING * neutral(system)

    def with_other_noise(self, system: System, y: State, rng: np.random.Generator) -> State:
        """A random displacement, with random values also for the unknowns that move no node."""
        return y
