"""The pair's leading eigenmode, on which a run starts."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from vortexsim.case.schema import Case
from vortexsim.geometry.shapes import noise
from vortexsim.physics.amplitude import amplitude, harmonic, modal
from vortexsim.physics.assembly import given_start, pair_heights, rest_state
from vortexsim.physics.system import Nodal, Scalar, State, System
from vortexsim.precision import at_least
from vortexsim.solver.linear import Vector, directional, implicit, matrix_of, steady_rate


class Mode(NamedTuple):
    growth_rate: Scalar
    frequency: Scalar
    shape: State  # with A = 1, bending apart


class Subspace(NamedTuple):
    """Spanwise profiles that the linearised equations keep among themselves, as columns."""

    profiles: Float[np.ndarray, "free kept"]
    rows: int

    @property
    def size(self) -> int:
        return 2 * self.rows * self.profiles.shape[1]

    def expand(self, system: System, vector: Vector) -> State:
        parts = jnp.einsum(
            "nk,rkc->rnc", self.profiles, vector.reshape(self.rows, -1, 2), precision="highest"
        )
        return rest_state(system).at[: parts.size].set(parts.ravel())

    def restrict(self, y: State) -> Vector:
        parts = y[: 2 * self.rows * len(self.profiles)].reshape(self.rows, -1, 2)
        return jnp.einsum(
            "kn,rnc->rkc", np.linalg.pinv(self.profiles), parts, precision="highest"
        ).ravel()


def _subspace(system: System, even: bool) -> Subspace:
    """Shapes that are even about z = 0. Unless pinned, cos kz alone or with its near harmonics."""
    basis = system.groups[0].basis
    rows = 2 + sum(sheet.rows.n - 1 for sheet in system.sheets)
    if system.pair_ends == "pinned":
        free = np.eye(basis.n - 2)
        return Subspace((free + free[::-1])[:, : (basis.n - 1) // 2], rows)
    shown = system.shown(basis.n)
    numbers = range(min(4, basis.n // 2 + 1)) if even else [1]
    return Subspace(
        np.stack([harmonic(system, k)[0, :shown] * basis.n / 2 for k in numbers], 1), rows
    )


def even_subspace(system: System) -> Subspace:
    return _subspace(system, True)


def parting(system: System, y: State) -> Scalar:
    """How much a displacement widens the pair at z = 0."""
    base, shift = system.groups[0].base, system.unpack(y).groups[0]
    middle = system.groups[0].basis.interpolation(
        np.array([0.0 if system.pair_ends == "walls" else 0.5])
    )
    across = (base[1, :1] - base[0, :1]) / system.length_scale
    return (middle.T * (shift[1] - shift[0]) * across).sum()


def _linearised(system: System, vector: Vector) -> Vector:
    """The Jacobian at the base state on the mode's subspace, in units of the rate scale."""
    space = _subspace(system, False)
    push = directional(lambda y: steady_rate(y, system), rest_state(system))
    return space.restrict(push(space.expand(system, vector))) / system.rate_scale


def _eigen_equations(unknowns: Vector, push: Array, widths: Array) -> Vector:
    """Real and imaginary parts of J v − σ v = 0 and parting(v) = 1, for unknowns (v, σ)."""
    (a, b), (growth, turn) = unknowns.reshape(2, -1)[:, :-1], unknowns.reshape(2, -1)[:, -1]
    stretched = jnp.stack([growth * a - turn * b, growth * b + turn * a])
    return jnp.hstack([push - stretched, (widths - jnp.array([1.0, 0.0]))[:, None]]).ravel()


def _residual(unknowns: Vector, system: System) -> Vector:
    parts, space = unknowns.reshape(2, -1)[:, :-1], _subspace(system, False)
    push = jax.vmap(lambda v: _linearised(system, v))(parts)
    return _eigen_equations(
        unknowns, push, jax.vmap(lambda v: parting(system, space.expand(system, v)))(parts)
    )


@jax.jit
def leading_mode(system: System) -> Mode:
    """The fastest mode that is even about z = 0 and has a share of filament 1's fundamental."""
    frozen = jax.lax.stop_gradient(system)
    space = _subspace(frozen, False)
    matrix = matrix_of(lambda v: _linearised(frozen, v), space.size)
    widen = jax.grad(lambda v: parting(frozen, space.expand(frozen, v)))(matrix[0])
    fundamental = jax.jacrev(lambda v: modal(frozen, space.expand(frozen, v)))(matrix[0])
    values, vectors = jnp.linalg.eig(jnp.nan_to_num(matrix))

    def on_vectors(rows: Float[Array, "k n"]) -> Complex[Array, "k modes"]:
        return (
            rows.astype(vectors.dtype)
            @ vectors
            / jnp.abs(vectors).max(axis=0, keepdims=True).astype(vectors.dtype)
        )

    share, widening = (
        jnp.linalg.norm(on_vectors(fundamental), axis=0),
        jnp.abs(on_vectors(widen[None])[0]),
    )
    # Neutral modes tie. The one that is most like the fundamental and widens the pair wins.
    score = values.real + at_least(1e-7, 1000) * share * widening
    best = jnp.where((share > 0.01) & (widening > 1e-4), score, -jnp.inf).argmax()
    vector = vectors[:, best] / (widen.astype(vectors.dtype) * vectors[:, best]).sum()
    root = jnp.append(vector, values[best])
    root = jnp.concatenate([root.real, root.imag])

    def frozen_residual(unknowns: Vector) -> Vector:
        parts = unknowns.reshape(2, -1)[:, :-1]
        return _eigen_equations(unknowns, parts @ matrix.T, parts @ widen)

    root = implicit(
        _residual, root, jax.jacfwd(frozen_residual)(root), 0 * root[0], system
    ).reshape(2, -1)
    shape = space.expand(system, root[0, :-1])
    rates = root[:, -1] * system.rate_scale
    return Mode(rates[0], jnp.abs(rates[1]), shape / amplitude(system, shape))


@jax.jit
def _noisy(case: Case, system: System) -> State:
    group, ends, start = system.groups[0], system.pair_ends or "", case.perturbation
    z = pair_heights(ends, group.basis)
    waves = noise(z / 2 if ends == "walls" else z + 0.5, ends, start.seed, start.modes, (2, 2))
    bent = jnp.pad(waves.swapaxes(0, 1), ((0, 0), (0, 0), (0, 1)))
    sheets = tuple(jnp.broadcast_to(bent[0], sheet.base.shape) for sheet in system.sheets)
    return system.pack(Nodal((bent,), sheets))


def starting_state(case: Case, system: System) -> tuple[State, Mode | None]:
    if case.pair is None:
        return given_start(case.physics(), system), None
    start, mode = case.perturbation, leading_mode(system)
    size = case.pair.b / 1000 if start.amplitude is None else start.amplitude
    if start.shape == "noise":
        return size * _noisy(case.physics(), system), mode
    return mode.shape * (size if start.direction == "apart" else -size), mode
