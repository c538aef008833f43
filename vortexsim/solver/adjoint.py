"""The amplitude of a steady state as a function of its case, with the gradient from one solve."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from vortexsim.case.schema import Case
from vortexsim.errors import ComputationError
from vortexsim.physics.amplitude import amplitude
from vortexsim.physics.assembly import reassemble
from vortexsim.physics.body import Scalar
from vortexsim.physics.system import State, System
from vortexsim.precision import is_staging, is_traced
from vortexsim.programs.program import program
from vortexsim.solver import linear, newton
from vortexsim.solver.linear import STEADY, steady_rate


@program
def _by_state(system: System, y: State) -> State:
    return jax.grad(amplitude, 1)(system, y)


@program
def _by_case(case: Case, nodes: System, y: State, multiplier: State) -> Case:
    def lagrangian(case: Case) -> Scalar:
        system = reassemble(case, nodes)
        return amplitude(system, y) - (multiplier * steady_rate(y, system)).sum()

    return jax.grad(lagrangian)(case)


def gradient(case: Case, nodes: System, y: State) -> Case:
    """dA/dp = ∂A/∂p − λ · ∂f/∂p, where Jᵀ λ = ∂A/∂y and f is the rate of the state."""
    system = reassemble(case, nodes)
    linear.prepare(STEADY, y, system, transpose=True)
    _by_case.ahead(case, nodes, y, y)
    solve = linear.solver(STEADY, y, system, guard=newton.neutral(system), transpose=True)
    if not np.isfinite(multiplier := solve(_by_state(system, y))).all():
        raise ComputationError("A_sat has no derivative here; the case may lie on a bifurcation")
    return _by_case(case, nodes, y, multiplier)


@jax.custom_jvp
def _amplitude(case: Case, nodes: System, y: State) -> Scalar:
    return amplitude(reassemble(case, nodes), y)


@program
def _along(slopes: Case, changes: Case) -> Scalar:
    return jnp.stack(jax.tree.leaves(jax.tree.map(jnp.multiply, slopes, changes))).sum()


@_amplitude.defjvp
def _amplitude_jvp(primals: tuple[Case, System, State], tangents: tuple[Case, ...]) -> Any:
    """Plain `jax.grad` gets stored programs, and anything deeper the implicit function theorem."""
    case, nodes, y = primals

    def implicitly(case: Case) -> Scalar:
        system = reassemble(case, nodes)
        return amplitude(system, newton.differentiable(system, y))

    if is_traced(primals) or is_staging():
        return jax.jvp(implicitly, (case,), tangents[:1])
    return amplitude(reassemble(case, nodes), y), _along(gradient(case, nodes, y), tangents[0])


def steady_amplitude(case: Case, nodes: System, y: State) -> Scalar:
    """A of the steady state y, on the nodes of a system. Derivatives follow the state."""
    return _amplitude(case, nodes, y) if is_traced(case) else amplitude(reassemble(case, nodes), y)
