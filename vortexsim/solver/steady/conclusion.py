"""What a run has come to once its steps have ended: the verdict, the steady state and its A."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Bool, Int

from vortexsim.core import activity
from vortexsim.core.precision import Scalar, array_namespace, as_int
from vortexsim.numerics.extrapolation import Path
from vortexsim.physics.system import State
from vortexsim.solver.meshing.remesh import Layout
from vortexsim.solver.starting import Starting
from vortexsim.solver.steadiness import Steadiness
from vortexsim.solver.steady.attractors import Attractor, Obstacle, attractor_ahead, explain
from vortexsim.solver.steady.limit_cycle import AmplitudeHistory, lasting_range
from vortexsim.solver.time.ending import judge
from vortexsim.solver.time.events import Stop
from vortexsim.solver.time.mesh_driver import MeshDriver
from vortexsim.solver.verdict import Verdict

Range = tuple[float, float]


class Settled(NamedTuple):
    """None of it carries derivatives. `saturated_amplitude` adds them."""

    layout: Layout
    y: State  # the steady state, if there is one, and else where the steps ended
    verdict: Int[Array, ""]
    driver: MeshDriver  # as the steps left it
    growth_rate: Scalar  # of the mode that it started on, or else that of its steady state
    attractor: Attractor
    error: Scalar | None = None  # of A, if finding the state has shown it
    path: Path | None = None  # within warm starts
    oscillation: Range | None = None  # of A, if its history shows that it goes on moving

    @property
    def steady_growth_rate(self) -> Scalar:
        """Of the least stable disturbance of the steady state."""
        return self.attractor.growth_rate


def attractor_of(driver: MeshDriver, is_polished: bool = False) -> Attractor:
    """Where a run whose steps have ended is heading, by `attractor_ahead`."""
    with activity.phase("solving"):
        system = driver.layout.system.held_at(driver.stepper.t)
        return attractor_ahead(system, driver.settings, driver.stepper, is_polished)


def oscillation_of(
    driver: MeshDriver, attractor: Attractor, history: AmplitudeHistory
) -> Range | None:
    """The range in which A goes on moving, beside no stable state."""
    system, stepper = driver.layout.system, driver.stepper
    is_open = stepper.stop == Stop.END and not attractor.growth_rate < 0
    if not (is_open and Steadiness.of(system).seeks_a_steady_state) or system.terms.cores_grow():
        return None
    return lasting_range(history, float(driver.settings.tolerance * system.length_scale))


def conclude(driver: MeshDriver, growth_rate: Scalar, history: AmplitudeHistory) -> Settled:
    """The verdict on steps that have ended, from only what they have reached by then."""
    attractor = attractor_of(driver)
    reached = attractor.tends_to if attractor.reached else as_int(Verdict.UNDECIDED)
    return concluded(
        driver, growth_rate, attractor, reached, oscillation_of(driver, attractor, history)
    )


def concluded(
    driver: MeshDriver,
    growth_rate: Scalar,
    attractor: Attractor,
    steady_verdict: Int[Array, ""],
    oscillation: Range | None,
) -> Settled:
    """Puts the parts together. `steady_verdict` is that of the stable state at its end, if any."""
    (case, system), stepper = driver.layout, driver.stepper
    xp = array_namespace(attractor, stepper)
    y = xp.where(steady_verdict == Verdict.UNDECIDED, stepper.y, attractor.y)
    layout = Layout(case, system.held_at(stepper.t))
    verdict = as_int(Verdict.OSCILLATES) if oscillation else judge(stepper, steady_verdict)
    # A symmetric bend may die away on a base state that another bend would leave.
    is_false_decay = (verdict == Verdict.DECAYS) & (attractor.obstacle == Obstacle.UNSTABLE)
    verdict = xp.where(is_false_decay, as_int(Verdict.UNDECIDED), verdict)[()]
    for _, holds in Steadiness.of(system).refusals(system, y):
        has_ended = (stepper.stop == Stop.END) | (stepper.stop == Stop.REST)
        verdict = xp.where(holds & has_ended, as_int(Verdict.UNRESOLVED), verdict)[()]
    if not Starting.of(system).starts_on_a_mode(case):
        is_settled = steady_verdict != Verdict.UNDECIDED
        growth_rate = xp.where(is_settled, attractor.growth_rate, np.nan)[()]
    return Settled(layout, y, verdict, driver, growth_rate, attractor, oscillation=oscillation)


def is_steady(settled: Settled) -> Bool[Array, ""]:
    return (settled.verdict == Verdict.SATURATES) | (settled.verdict == Verdict.NO_CELLS)


def message(settled: Settled) -> str:
    """One sentence on the verdict, with what to change where there is something."""
    verdict, (case, system) = Verdict(int(settled.verdict)), settled.driver.layout
    stepper, attractor = settled.driver.stepper, settled.attractor
    if settled.oscillation:
        low, high = settled.oscillation
        digits = 2 + max(1, int(np.log10(high / (high - low))))
        between = f"between {low:.{digits}g} and {high:.{digits}g}"
        return f"it does not come to rest: A keeps moving {between}"
    ended = stepper.stop in (Stop.END, Stop.REST, Stop.DECAYED)
    refusals = Steadiness.of(system).refusals(system, settled.y) if ended else []
    if causes := [cause for cause, holds in refusals if holds]:
        return causes[0]
    tends = attractor.tends_to != Verdict.UNDECIDED
    if ended and (verdict == Verdict.UNDECIDED or (verdict == Verdict.OSCILLATES and tends)):
        can_be_noisy = (
            Steadiness.of(system).seeks_a_steady_state and case.perturbation.shape != "noise"
        )
        if sentence := explain(system, stepper, attractor, can_be_noisy):
            return sentence
    return settled.driver.explain(verdict)


def describe(settled: Settled) -> str:
    """The verdict and its message, for a caller that has gone on past the end time if it could."""
    text = f"the verdict is {Verdict(int(settled.verdict))}, {message(settled)}"
    stepper, most = settled.driver.stepper, settled.layout.case.numerics.max_steps
    is_open = settled.verdict == Verdict.UNDECIDED and stepper.stop == Stop.END
    if is_open and settled.attractor.wait > 0 and stepper.steps > most / 2:
        return f"{text}, and raise numerics.max_steps, which kept it from going on"
    return text
