"""A case on its mesh. The state is one flat vector of displacements from the base shapes."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from vortexsim.geometry.bases import Basis, Fourier, Lobatto
from vortexsim.geometry.mesh import Mesh

Scalar = Float[Array, ""]
State = Float[Array, " unknowns"]


class Nodal(NamedTuple):
    """A vector at every node."""

    groups: tuple[Float[Array, "filaments nodes 3"], ...]
    sheets: tuple[Float[Array, "rows columns 3"], ...]

    def plus(self, other: "Nodal", factor: Scalar | float = 1.0) -> "Nodal":
        return jax.tree.map(lambda a, b: a + factor * b, self, other)


class Group(eqx.Module):
    """Filaments with the same ends and node count, which are computed together."""

    members: tuple[int, ...] = eqx.field(static=True)
    basis: Basis = eqx.field(static=True)
    ends: str = eqx.field(static=True)
    base: Float[Array, "filaments nodes 3"]
    period: Float[Array, "filaments 3"]
    circulation: Float[Array, " filaments"]
    core_radius: Float[Array, " filaments"]
    core_constant: Float[Array, " filaments"]
    base_length: Float[Array, " filaments"]

    def speed(self, x: Float[Array, "filaments nodes 3"]) -> Float[Array, "filaments nodes"]:
        """|dr/dt| along the basis's parameter."""
        return jnp.linalg.norm(self.basis.derivative(x, self.period), axis=-1)

    def length(self, x: Float[Array, "filaments nodes 3"]) -> Float[Array, " filaments"]:
        return (self.speed(x) * self.basis.weights[None]).sum(-1)

    def curvature(self, x: Float[Array, "filaments nodes 3"]) -> Float[Array, "filaments nodes"]:
        first, second = (self.basis.derivative(x, self.period, order) for order in (1, 2))
        return jnp.linalg.norm(jnp.cross(first, second), axis=-1) / self.speed(x) ** 3


class Surface(eqx.Module):
    """A sheet. Its potential jump μ comes with derivatives along the two bases' parameters."""

    rows: Basis = eqx.field(static=True)
    columns: Basis | None = eqx.field(static=True)  # None in a plane flow
    base: Float[Array, "rows columns 3"]
    periods: Float[Array, "2 3"]  # in a plane flow, the second is the uniform side
    jump: Float[Array, "rows columns"]
    jump_p: Float[Array, "rows columns"]
    jump_l: Float[Array, "rows columns"] | None  # None on the attached sheet
    smoothing: Scalar

    def along_p(self, x: Float[Array, "rows columns 3"]) -> Float[Array, "rows columns 3"]:
        return self.rows.derivative(x.swapaxes(0, 1), self.periods[None, 0]).swapaxes(0, 1)

    def along_l(self, x: Float[Array, "rows columns 3"]) -> Float[Array, "rows columns 3"]:
        if self.columns is None:
            return jnp.broadcast_to(self.periods[1], x.shape)
        return self.columns.derivative(x, self.periods[None, 1])

    def steepness(self) -> Float[Array, "rows columns"]:
        return jnp.abs(self.jump_p) + (0 if self.jump_l is None else jnp.abs(self.jump_l))

    def vorticity(self, x: Float[Array, "rows columns 3"]) -> Float[Array, "rows columns 3"]:
        """μ_p Z_l − μ_l Z_p."""
        vorticity = self.jump_p[..., None] * self.along_l(x)
        if self.jump_l is not None:
            vorticity -= self.jump_l[..., None] * self.along_p(x)
        return vorticity

    def strengths(self, x: Float[Array, "rows columns 3"]) -> Float[Array, "rows columns 3"]:
        """The vorticity times dp dl."""
        across = self.columns.weights if self.columns else np.ones(1)
        return self.vorticity(x) * np.outer(self.rows.weights, across)[..., None]


class Terms(eqx.Module):
    """The model's switches and parameters."""

    lia: bool = eqx.field(static=True)
    core_stretching: bool = eqx.field(static=True)
    velocity_field: tuple[str, ...] | Callable[..., Any] | None = eqx.field(static=True)
    summation_tolerance: float = eqx.field(static=True)
    devices: int = eqx.field(static=True)
    beta: Scalar | None
    relaxation: Scalar
    convection: Scalar | None
    free_stream: Float[Array, "3"] | None
    ground: Scalar | None
    viscosity: Scalar | None
    held: Nodal | None = None


class System(eqx.Module):
    """Everything that the right-hand side needs besides the time and the state.

    The pair's nodes keep their z, and row 0 of its sheet is filament 1. Between walls its arrays
    hold the mirror image too, as one period; the state holds the real half only.
    """

    mesh: Mesh = eqx.field(static=True)
    pair_ends: str | None = eqx.field(static=True)
    groups: tuple[Group, ...]
    sheets: tuple[Surface, ...]
    terms: Terms
    lattice: Float[Array, "periods 3"]
    length_scale: Scalar
    rate_scale: Scalar

    @property
    def base(self) -> Nodal:
        return Nodal(tuple(g.base for g in self.groups), tuple(s.base for s in self.sheets))

    @property
    def planar(self) -> bool:
        return bool(self.sheets) and self.sheets[0].columns is None

    def shown(self, nodes: int) -> int:
        """How many of a row's nodes are not mirror images."""
        return nodes // 2 + 1 if self.pair_ends == "walls" else nodes

    def free(self, basis: Basis, x: Float[Array, "*rows nodes 3"]) -> Float[Array, "*rows free c"]:
        """The entries of a filament that the state holds."""
        x = x[..., 1:-1, :] if isinstance(basis, Lobatto) else x[..., : self.shown(basis.n), :]
        return x[..., :2] if self.pair_ends else x

    def whole(self, basis: Basis, x: Float[Array, "*rows free c"]) -> Float[Array, "*rows nodes 3"]:
        """The inverse of `free`."""
        if self.pair_ends == "walls":
            x = jnp.concatenate([x, x[..., -2:0:-1, :]], axis=-2)
        ends = (0, 0) if isinstance(basis, Fourier) else (1, 1)
        return jnp.pad(x, [(0, 0)] * (x.ndim - 2) + [ends, (0, 3 - x.shape[-1])])

    def _parts(self, nodal: Nodal) -> list[Array]:
        parts = [self.free(g.basis, x) for g, x in zip(self.groups, nodal.groups)]
        if self.pair_ends:
            return parts + [self.free(self.groups[0].basis, x[1:]) for x in nodal.sheets]
        return parts + list(nodal.sheets)

    def pack(self, nodal: Nodal, spread: tuple[Float[Array, " filaments"], ...] = ()) -> State:
        """Filaments, then sheets, then with viscosity each core's `spread`."""
        parts = self._parts(nodal)
        if self.terms.viscosity is not None:
            parts += spread or [jnp.zeros_like(g.circulation) for g in self.groups]
        return jnp.concatenate([part.ravel() for part in parts])

    def split(self, y: State) -> list[Array]:
        """The state's blocks, in the order of `pack`."""
        shapes = [part.shape for part in jax.eval_shape(System._parts, self, self.base)]
        if self.terms.viscosity is not None:
            shapes += [g.circulation.shape for g in self.groups]
        stops = np.cumsum([np.prod(shape) for shape in shapes])
        return [part.reshape(shape) for part, shape in zip(jnp.split(y, stops[:-1]), shapes)]

    @jax.jit
    def unpack(self, y: State) -> Nodal:
        parts = self.split(y)
        groups = tuple(self.whole(g.basis, part) for g, part in zip(self.groups, parts))
        sheets = parts[len(groups) : len(groups) + len(self.sheets)]
        if self.pair_ends:
            basis = self.groups[0].basis
            sheets = [jnp.concatenate([groups[0][:1], self.whole(basis, x)]) for x in sheets]
        return Nodal(groups, tuple(sheets))

    @jax.jit
    def positions(self, y: State) -> Nodal:
        return self.base.plus(self.unpack(y))

    @jax.jit
    def core_radii(self, y: State) -> tuple[Float[Array, " filaments"], ...]:
        """a² = a0² (1 + spread/length_scale) × base length/length, for the terms that are on."""
        radii = []
        for k, (group, x) in enumerate(zip(self.groups, self.positions(y).groups)):
            growth = jnp.ones_like(group.core_radius)
            if self.terms.viscosity is not None:
                growth += self.split(y)[k - len(self.groups)] / self.length_scale
            if self.terms.core_stretching:
                growth *= group.base_length / group.length(x)
            radii.append(group.core_radius * jnp.sqrt(growth))
        return tuple(radii)

    def by_filament(self, arrays: tuple[Any, ...]) -> list[Any]:
        """Per-group arrays as one entry for each filament, in the case's order."""
        found = {k: a[i] for g, a in zip(self.groups, arrays) for i, k in enumerate(g.members)}
        return [found[k] for k in sorted(found)]
