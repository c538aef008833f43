"""A run to its verdict that stores nothing, for the differentiable results and the studies."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

from vortexsim import activity
from vortexsim.case.schema import Case
from vortexsim.geometry.mesh import Mesh, covering
from vortexsim.physics import resolution
from vortexsim.physics.amplitude import amplitude
from vortexsim.physics.body import Scalar
from vortexsim.physics.system import State
from vortexsim.precision import frozen, is_traced, library, real, whole
from vortexsim.runs import wing_results
from vortexsim.solver import adjoint, steady, stepping
from vortexsim.solver.driver import Driver
from vortexsim.solver.extrapolation import Path
from vortexsim.solver.remesh import Layout
from vortexsim.solver.verdict import Verdict, judge, may_be_steady


class Settled(NamedTuple):
    """None of it carries derivatives. `saturated_amplitude` adds them."""

    layout: Layout
    y: State  # the steady state, if it saturates
    verdict: Int[Array, ""]
    driver: Driver  # as the steps left it
    growth_rate: Scalar  # of the mode that it started on
    steady_growth_rate: Scalar  # of the least stable disturbance of that steady state
    error: Scalar | None = None  # of A, if finding the state has shown it
    path: Path | None = None  # within warm starts


def _finish_on_its_mesh(driver: Driver, strict: bool) -> None:
    (case, system), settings = driver.layout, driver.settings
    if strict:
        counted = np.array([gauge.kind != "spacing" for gauge in resolution.gauges(system)])
        driver.settings = settings._replace(limits=jnp.where(counted, 1, settings.limits))
    steps = np.int32(case.numerics.max_steps)
    driver.march = stepping.advance(system, driver.settings, driver.march, settings.end, steps)


def settle(case: Case, strict: bool = False) -> Settled:
    """Plain numbers get a mesh that adapts. Traced ones keep theirs for as long as it holds.

    With `strict`, a traced run is unresolved as soon as a plain one would add nodes.
    """
    driver, mode = Driver.start(frozen(case))
    if is_traced(driver.march):
        _finish_on_its_mesh(driver, strict)
    else:
        with activity.phase("stepping"):
            driver.finish(case.numerics.max_steps)
    return conclude(driver, mode.growth_rate if mode else real(np.nan))


def conclude(driver: Driver, growth_rate: Scalar) -> Settled:
    """The verdict on steps that have ended, after Newton's method where they may be steady."""
    system, march = driver.layout.system, driver.march
    y, reached, stability = steady.Confirmation(march.y, whole(0) > 0, real(np.nan))
    if is_traced(wanted := may_be_steady(system, march)) or wanted:
        with activity.phase("solving"):
            y, reached, stability = steady.confirm(system, y, wanted)
    verdict = judge(march, reached)
    if system.wing:
        smooth = (verdict == Verdict.SATURATES) & (wing_results.cells(system, y) == 0)
        verdict = library(smooth).where(smooth, int(Verdict.NO_CELLS), verdict)
    return Settled(driver.layout, y, verdict, driver, growth_rate, stability)


def settle_by_scout(case: Case) -> Settled:
    """As `settle`. On a very fine mesh the run is made on its scout, with the eigenvalues.

    Newton's method then carries the steady state up, through a mesh half as fine as the case's.
    """
    mesh: Mesh = case.mesh_
    if not mesh.scout:
        return settle(case)
    settled = settle(case.on_mesh(mesh.scouting()))
    saturates = settled.verdict == Verdict.SATURATES
    if not is_traced(saturates) and not saturates:
        return settle(case)
    layout, y = settled[:2]
    for target in (mesh.scaled(0.5), mesh):
        state = steady.carried(layout, y, covering([target, layout.system.mesh]), saturates)
        layout, y = state[:2]
    if not is_traced(saturates) and not state.converged:
        return settle(case)
    lost = saturates & ~state.converged
    verdict = library(lost).where(lost, int(Verdict.UNRESOLVED), settled.verdict)
    return settled._replace(layout=layout, y=y, verdict=verdict, error=steady.error_bar(state))


def is_steady(settled: Settled) -> Bool[Array, ""]:
    return (settled.verdict == Verdict.SATURATES) | (settled.verdict == Verdict.NO_CELLS)


def measured(
    case: Case, settled: Settled, measure: adjoint.Measure, exists: Bool[Array, ""]
) -> Scalar:
    """A measure of the steady state with its derivatives by the case, or NaN for both."""
    if not is_traced(exists) and not exists:
        return real(np.nan) * sum(jax.tree.leaves(case))
    value = adjoint.steady_value(case, settled.layout.system, settled.y, measure, settled.path)
    return value * jnp.where(exists, 1, np.nan) if is_traced(exists) else value


def saturated_amplitude(case: Case, settled: Settled) -> Scalar:
    return measured(case, settled, amplitude, settled.verdict == Verdict.SATURATES)


def amplitude_error(settled: Settled) -> Scalar:
    """The error bar of that amplitude."""
    saturates = settled.verdict == Verdict.SATURATES
    if not is_traced(saturates) and not saturates:
        return real(np.nan)
    error = settled.error
    if error is None:
        with activity.phase("solving"):
            error = steady.amplitude_error(settled.layout, settled.y, saturates)
    return library(saturates, error).where(saturates, error, np.nan)[()]


def describe(settled: Settled) -> str:
    verdict = Verdict(int(settled.verdict))
    return f"the verdict is {verdict}, {settled.driver.explain(verdict)}"
