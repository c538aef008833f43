"""The results of the cycle on which a wing or a rotor in unsteady flow settles."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from vortexsim.case.schema import Case
from vortexsim.core.errors import ComputationError, refuse
from vortexsim.core.precision import (
    Scalar,
    array_namespace,
    as_float,
    as_int,
    is_traced,
    stop_gradient,
)
from vortexsim.models.registry import assemble, in_time, model_of
from vortexsim.numerics.implicit import results_of
from vortexsim.runs.starts import Given, as_start
from vortexsim.solver.cycles import orbit, search, summary
from vortexsim.solver.cycles.orbit import Orbit
from vortexsim.solver.time.events import Stop
from vortexsim.solver.verdict import Verdict

NO_CYCLE = (
    "what drives it neither repeats nor comes to rest by four times time.end, or other vortices "
    "pass it, so it has no cycle; use simulate"
)


class Cycle(NamedTuple):
    orbit: Orbit | None
    verdict: Int[Array, ""]
    why: Callable[[], str]  # that verdict in words

    @property
    def exists(self) -> Array:
        return array_namespace(self.verdict).isin(self.verdict, as_int(summary.SETTLED_VERDICTS))

    def values(self, case: Case, *names: str) -> list[Scalar]:
        """With their derivatives by the case. They are NaN unless it exists."""
        if self.orbit is None:
            return [as_float(np.nan) * sum(leaf.sum() for leaf in jax.tree.leaves(case))] * len(
                names
            )
        found = results_of(names, None, self.orbit, in_time(case).physics())
        return (
            [one * jnp.where(self.exists, 1, np.nan) for one in found]
            if is_traced(self.verdict)
            else found
        )


def _on_the_host(case: Case, start: Given) -> Cycle:
    driver = search.begun(model_of(case), case, as_start(start))
    search.until_it_repeats(driver)
    if driver.stepper.stop != Stop.REPEATS:
        verdict, message, _ = summary.ending_of(driver, {})
        return Cycle(None, as_int(verdict), lambda: f"the verdict is {verdict}, {message}")
    verdict = Verdict.PERIODIC if case.mesh_.rhythm[0] else summary.of_its_cycles(driver).verdict
    return Cycle(orbit.of_a_driver(driver), as_int(verdict), lambda: f"the verdict is {verdict}")


def cycle_of(case: Case, start: Given = None) -> Cycle:
    """Of a case that `is_forced`. Under `jit` and `vmap` it keeps the case's mesh.

    Raises:
        ComputationError: If nothing in the case repeats.
    """
    if not case.mesh_.rhythm:
        raise ComputationError(NO_CYCLE)
    still = in_time(stop_gradient(case))
    if array_namespace(still) is np:
        with jax.core.eval_context():
            return _on_the_host(still, start)
    refuse(start is not None, "start", "serves unsteady flow only outside jit and vmap")
    found, exists = orbit.on_its_mesh(still, assemble(still))
    return Cycle(found, as_int(jnp.where(exists, Verdict.PERIODIC, Verdict.UNRESOLVED)), str)
