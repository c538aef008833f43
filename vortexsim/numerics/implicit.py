"""Derivatives of the root of an equation, by the implicit function theorem.

At a root of f(x, p) = 0, dx = −J⁻¹ (∂f/∂p) dp. So a result A(x, p) has

    dA/dp = ∂A/∂p − λ · ∂f/∂p,    where Jᵀ λ = ∂A/∂x,

and its whole gradient takes one solve. Differentiating the iterations that led to the root would
cost their number, and would give the same only in the limit. Every derivative of a steady state,
an eigenvalue or an amplitude equation comes from here.
"""

import abc
import functools
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from vortexsim.core.compiling.function import compiled
from vortexsim.core.errors import ComputationError
from vortexsim.core.precision import Scalar, array_namespace, as_float
from vortexsim.numerics import linear, newton
from vortexsim.numerics.extrapolation import History, Path
from vortexsim.numerics.linear import Equations, Inverse, Vector, directional

Results = dict[str, Scalar]
# On a path the root is not polished, and a closer solve for its derivatives would gain nothing.
WARM = 10 * newton.TOLERANCE


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def implicit(equations: Equations, root: Vector, guard: Scalar, parameters: Any) -> Vector:
    """`root`, with derivatives of any order. Nothing is solved until one is taken."""
    return root


@implicit.defjvp
def _implicit_jvp(equations: Equations, primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> Any:
    _, guard, parameters = primals
    root = implicit(equations, *primals)
    push = jax.jvp(lambda p: equations.residual(root, p), (parameters,), (tangents[2],))[1]
    at, guard = jax.lax.stop_gradient(((root, parameters), guard))
    inverse = (
        equations.inverse(*at) if equations.inverse else Inverse.by_solver(equations, *at, guard)
    )
    change = jax.lax.custom_linear_solve(
        directional(lambda x: equations.residual(x, parameters), root),
        -push,
        solve=lambda _, right: inverse.solve(right),
        transpose_solve=lambda _, right: inverse.solve_transposed(right),
    )
    return root, change


class Solution(eqx.Module):
    """A root that has been found, and what follows from it. None of it carries derivatives."""

    x: Vector
    parameters: Any
    guard: Scalar  # as for `linear.solver`

    equations: ClassVar[Equations]

    @abc.abstractmethod
    def parameters_of(self, inputs: Any) -> Any:
        """p, from the inputs by which derivatives are taken."""

    @abc.abstractmethod
    def results(self, x: Vector, parameters: Any) -> Results:
        """Each A(x, p), by its name."""

    def weighted(self, x: Vector, parameters: Any, weights: Results) -> Scalar:
        """One A, picked by weights so that all of them share their compiled gradients."""
        pairs = ((weights[name], value) for name, value in self.results(x, parameters).items())
        return jnp.stack([weight * value for weight, value in pairs]).sum()

    @compiled
    def lagrangian_gradient(self, inputs: Any, weights: Results, multiplier: Vector) -> Any:
        """Of A − λ · f, by the inputs and by x."""

        def lagrangian(inputs: Any, x: Vector) -> Scalar:
            parameters = self.parameters_of(inputs)
            residual = self.equations.residual(x, parameters)
            return self.weighted(x, parameters, weights) - (multiplier * residual).sum()

        return jax.grad(lagrangian, (0, 1))(inputs, self.x)

    def multiplier(self, inputs: Any, weights: Results, history: History | None) -> Vector:
        """λ, on the host."""
        at = self.equations, self.x, self.parameters
        linear.prepare(*at, transpose=True)
        Solution.lagrangian_gradient.ahead(self, inputs, weights, self.x)
        along: dict[str, Any] = {"history": history, "tolerance": WARM} if history else {}
        solve = linear.solver(*at, guard=self.guard, transpose=True, **along)
        if not np.isfinite(found := solve(_by_the_root(self, weights))).all():
            raise ComputationError(
                "the steady state has no derivative; it may lie on a bifurcation"
            )
        return found

    def gradients(self, inputs: Any, choices: dict[str, Results], path: Path | None) -> list[Any]:
        """By the inputs, of each named A that some weights pick, on the host."""
        found = []
        for name, weights in choices.items():
            multiplier = self.multiplier(inputs, weights, path.history(name) if path else None)
            found.append(self.lagrangian_gradient(inputs, weights, multiplier)[0])
        return found


@compiled
def _by_the_root(solution: Solution, weights: Results) -> Vector:
    return jax.grad(solution.weighted)(solution.x, solution.parameters, weights)


def _along(gradient: Any, change: Any) -> Scalar:
    """Their product, leaf by leaf. Compiling it whole would take 10 ms for each leaf."""
    pairs = zip(jax.tree.leaves(jax.device_get(gradient)), jax.tree.leaves(change), strict=True)
    products = (own * its for own, its in pairs if own.any())
    return sum((one.sum() if one.ndim else one for one in products), as_float(0))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def results_of(
    names: tuple[str, ...], path: Path | None, solution: Solution, inputs: Any
) -> list[Scalar]:
    """The named results, with their derivatives by the inputs, which are a pytree of numbers.

    A first derivative outside `jit` and `vmap` takes the formula above on the host, whose compiled
    parts come from the cache, and whose solve may start from those before it on a `path`. JAX
    would trace and compile `implicit` anew in each process.
    """
    found = solution.results(solution.x, solution.parameters)
    return [found[name] for name in names]


@results_of.defjvp
def _results_jvp(names: tuple[str, ...], path: Path | None, primals: Any, tangents: Any) -> Any:
    solution, inputs = primals

    def traced(inputs: Any) -> list[Scalar]:
        parameters = solution.parameters_of(inputs)
        root = implicit(solution.equations, solution.x, solution.guard, parameters)
        return list(map(solution.results(root, parameters).__getitem__, names))

    if array_namespace(primals) is jnp:
        return jax.jvp(traced, (inputs,), tangents[1:])
    with jax.core.eval_context():
        found = solution.results(solution.x, solution.parameters)
        choices = {name: {other: as_float(other == name) for other in found} for name in names}
        gradients = dict(zip(choices, solution.gradients(inputs, choices, path)))
    return [found[name] for name in names], [_along(gradients[name], tangents[1]) for name in names]
