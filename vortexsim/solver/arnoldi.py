"""The rightmost eigenvalues of a Jacobian that is too large to form."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex, Float, Int

from vortexsim.physics.body import Scalar
from vortexsim.physics.system import State, System
from vortexsim.precision import frozen
from vortexsim.programs.program import program
from vortexsim.solver import linear
from vortexsim.solver.linear import STEADY, Vector
from vortexsim.solver.loops import only_if, repeat
from vortexsim.solver.newton import neutral

VECTORS = 28
# A Ritz pair whose relative residual is below this is taken for an eigenpair.
TRUSTED = 3e-3


class Ritz(NamedTuple):
    values: Complex[Array, " modes"]
    vectors: Complex[Array, "n modes"]
    residuals: Float[Array, " modes"]


class _Basis(NamedTuple):
    vectors: Float[Array, "modes+1 n"]
    hessenberg: Float[Array, "modes+1 modes"]
    done: Int[Array, ""]
    last: Vector


@program
def _extended(basis: _Basis, vector: Vector) -> _Basis:
    """Gram–Schmidt, twice over."""
    vectors, k, shares = basis.vectors, basis.done, jnp.zeros(len(basis.vectors))
    for _ in range(2):
        overlap = jnp.matmul(vectors, vector, precision="highest")
        vector, shares = (
            vector - jnp.matmul(overlap, vectors, precision="highest"),
            shares + overlap,
        )
    size = jnp.linalg.norm(vector)
    hessenberg = basis.hessenberg.at[:, k].set(shares.at[k + 1].set(size))
    return _Basis(vectors.at[k + 1].set(vector / size), hessenberg, k + 1, vector / size)


@program
def _begun(start: Vector) -> _Basis:
    start /= jnp.linalg.norm(start)
    vectors = jnp.zeros((VECTORS + 1, len(start))).at[0].set(start)
    return _Basis(vectors, jnp.zeros((VECTORS + 1, VECTORS)), jnp.int32(0), start)


@program
def _pairs(basis: _Basis, shift: Scalar) -> Ritz:
    gains, mixes = jnp.linalg.eig(jnp.nan_to_num(basis.hessenberg[:-1]))
    residuals = basis.hessenberg[-1, -1] * jnp.abs(mixes[-1] / gains)
    vectors = jnp.matmul(basis.vectors[:-1].T.astype(mixes.dtype), mixes, precision="highest")
    return Ritz(shift.astype(gains.dtype) + 1 / gains, vectors, residuals)


def nearest(
    system: System,
    y: State,
    shift: Scalar,
    start: State,
    project: Callable[[State], State] = lambda vector: vector,
    wanted: Bool[Array, ""] | bool = True,
) -> Ritz:
    """Arnoldi's method on (J − shift)⁻¹, whose largest eigenvalues are 1/(λ − shift).

    The fast waves of the stiff terms all fall near zero there, so the mesh does not slow it.
    `project` keeps the search within a subspace that J maps into itself.
    """
    solve = linear.solver(STEADY, y, system, shift=shift, tolerance=1e-5)

    def extend(basis: _Basis) -> _Basis:
        return _extended(basis, project(solve(only_if(wanted, basis.last))))

    basis = _begun(project(start))
    basis = repeat(lambda b: (b.done < VECTORS) & wanted, extend, basis, system, y, wanted)
    return _pairs(basis, shift)


def beyond_growth(system: System) -> Scalar:
    """A shift a little to the right of the flow's usual growth rates."""
    return 1.5 * system.rate_scale - system.terms.relaxation / 2


@program
def rough_start(system: System) -> State:
    """A displacement with every long wave in it, odd and even, and the same on every call."""
    rng, shifts = np.random.default_rng(0), []
    for lines, nodes, _ in (base.shape for base in system.base):
        along, across = (
            np.cos(np.outer(np.linspace(0, np.pi, n), np.arange(count)))
            for n, count in ((nodes, 4 + min(nodes // 6, 200)), (lines, 3))
        )
        sizes = rng.normal(size=(3, along.shape[1], 3))
        shifts.append(
            jnp.asarray(np.einsum("la,nb,abc->lnc", across, along, sizes, optimize=True), float)
        )
    if wing := system.wing:
        lift = wing.with_lift(jnp.asarray(rng.normal(size=wing.panels.n)))
        return system.pack(shifts).at[-wing.size :].set(lift)
    return system.pack(shifts)


@program
def _least_stable(system: System, values: Array, residuals: Array) -> Scalar:
    known = residuals <= jnp.maximum(TRUSTED, residuals.min())
    if system.slides_freely:
        # The mesh pins a pattern a little, and more so where a polar has corners in its slope.
        size, free = (
            jnp.abs(values),
            0.03 * system.rate_scale if system.wing else 1000 * neutral(system),
        )
        known &= ~((jnp.arange(len(values)) == size.argmin()) & (size < free))
    return jnp.where(known, values.real, -jnp.inf).max() + 0 * residuals.sum()


@program
def _all_values(matrix: linear.Matrix) -> tuple[Array, Array]:
    return jnp.linalg.eigvals(jnp.nan_to_num(matrix)), jnp.zeros(len(matrix))


def steady_growth_rate(system: System, y: State, wanted: Bool[Array, ""] | bool = True) -> Scalar:
    """The largest real part of the Jacobian's eigenvalues at a steady state.

    It leaves out a periodic pattern's free sliding along z.
    """
    system, y = frozen((system, y))
    if len(y) <= linear.DENSE:
        return _least_stable(system, *_all_values(linear.jacobian(STEADY, y, system)))
    found = nearest(system, y, system.rate_scale, rough_start(system), wanted=wanted)
    return _least_stable(system, found.values, found.residuals)
