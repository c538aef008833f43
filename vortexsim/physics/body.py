"""What the right-hand side, the stepper, remeshing and the run file ask of every body."""

import abc
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Literal, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from vortexsim.core.precision import Scalar
from vortexsim.geometry.mesh import MeshSize

Points = Float[Array, "points 3"]
Nodes = Float[Array, "lines nodes 3"]  # a vector at each node of one body
Block = Float[Array, " entries"]  # one body's part of the state
# The coefficients of a body's stiff terms, which an implicit step holds fixed. They come with its
# motion: the speeds at which its nodes slide, say, or the angles at which its sections work.
Stiffness = Float[Array, " stiffness"]
Quantity = Literal["velocity", "potential"]
Kind = Literal[
    "shape",
    "spacing",
    "travel",
    "core",
    "quadrature",
    "rows",
    "columns",
    "reach",
    "extent",
    "polar",
    "filter",
    "sections",
]
# Solves for one body's block, given the displacements already found for the bodies before it.
Solve = Callable[[Block, Sequence[Nodes]], Block]
# Computes ∂u_i/∂x_j at a body's nodes, with all sources held still.
Gradient = Callable[[], Float[Array, "lines nodes 3 3"]]
Record = dict[str, Any]  # part of a run file, by the names of its datasets

# Nodes that slide along a line return to their places at this multiple of the flow's own rates,
# so that no disturbance of their spacing is ever the slowest to decay.
RETURN = 2.0


class Sources(NamedTuple):
    points: Points
    strengths: Points

    @classmethod
    def joined(cls, parts: Sequence["Sources"]) -> "Sources":
        return cls(*(jnp.concatenate([a.reshape(-1, 3) for a in arrays]) for arrays in zip(*parts)))

    def in_the_ground(self, ground: Scalar) -> "Sources":
        """The images that make the plane y = ground a slip wall."""
        flip = np.array([[1.0, -1.0, 1.0]])
        return Sources(self.points * flip + (1 - flip) * ground, -self.strengths * flip)


class Terms(eqx.Module):
    """The model's switches and parameters, and the case's scales."""

    lia: bool = eqx.field(static=True)
    core_stretching: bool = eqx.field(static=True)
    velocity_field: tuple[str, ...] | Callable[..., Any] | None = eqx.field(static=True)
    field_varies: bool = eqx.field(static=True)  # whether that field or the inflow depends on time
    summation_tolerance: float = eqx.field(static=True)
    devices: int = eqx.field(static=True)
    beta: Scalar | None
    relaxation: Scalar
    free_stream: Float[Array, "3"] | None
    ground: Scalar | None
    viscosity: Scalar | None
    length_scale: Scalar
    rate_scale: Scalar
    # If the sums are to be rough, the strides of each sheet's `proxies`, by the sheet's number.
    proxy_strides: tuple[tuple[int, int], ...] = eqx.field(static=True, default=())
    # Whether the sums at a sheet's nodes are made in float32, whatever the precision in force.
    single_sums: bool = eqx.field(static=True, default=False)
    # A model's own addition to the stream, as a function of the time and of points.
    inflow: Callable[[Scalar, Array], Array] | None = None

    def return_rate(self) -> Scalar:
        """λ, the rate at which a coordinate that changes no vorticity is drawn back."""
        return RETURN * (self.rate_scale + self.relaxation)

    def cores_grow(self) -> Bool[Array, ""]:
        """Whether viscosity spreads the cores, which leaves no steady state."""
        return np.False_ if self.viscosity is None else self.viscosity > 0  # type: ignore[return-value]


class Place(NamedTuple):
    """Where a body is now."""

    block: Block
    shift: Nodes  # from the base shape
    x: Nodes
    t: Scalar | None = None  # the time, where the body is asked for its `motion`


class Inspection(NamedTuple):
    """What a body needs to judge its mesh."""

    tolerance: Scalar
    spacings: Float[Array, "lines nodes"]  # what `Body.spacings` gave at the last remeshing
    velocity: Callable[[Points, Sources, Scalar], Points]  # of smoothed sources, with no images
    stiffness: Stiffness | None = None  # of its motion, if that is known


class Sample(NamedTuple):
    """One filament or sheet at the nodes of another mesh."""

    labels: Float[Array, " labels"]
    values: tuple[Array, ...]  # whatever `Body.adopt` needs


class Body(eqx.Module):
    """Lines of nodes that carry vorticity, and own one block of the state."""

    base: Nodes
    # Where the nodes lie on the shape that the case gives. Remeshing moves them.
    labels: Float[Array, " labels"]
    smoothing: Scalar | None  # δ; None for thin filaments
    held: Nodes | None  # with `hold_base`, what is taken from the velocity of each node

    # The state.

    @property
    @abc.abstractmethod
    def size(self) -> int:
        """The length of its block."""

    def pack(self, shift: Nodes) -> Block:
        """The block of a displacement. What is not free is dropped, and by default none is free."""
        return jnp.zeros(self.size)

    def unpack(self, block: Block, earlier: Sequence[Nodes]) -> Nodes:
        """The displacement of every node, which may follow those of the bodies before it."""
        return jnp.zeros_like(self.base)

    def shown(self, values: Float[Array, "lines nodes ..."]) -> Float[Array, "lines shown ..."]:
        """Leaves out the nodes that are mirror images."""
        return values

    def mirrored(self, quantity: Quantity, field: Float[Array, "lines shown 3"]) -> Nodes:
        """A field at all nodes, from its values at those that are shown."""
        return field

    def without_sliding(self) -> "Body":
        """The body with nodes that keep their z, if its nodes slide."""
        return self

    # Its vorticity.

    def strengths(self, x: Nodes) -> Nodes:
        """Vorticity times volume at each node, for the diagnostics' integrals.

        A body whose vorticity does not lie on its nodes, or has no end, leaves this at 0.
        """
        return jnp.zeros_like(x)

    @property
    def feels_itself(self) -> bool:
        """Whether its motion needs the sum over its own sources."""
        return True

    # Whether its own `motion` accounts for its image in the ground, so that no sum need.
    knows_its_image: ClassVar[bool] = False

    def sources(self, x: Nodes) -> Sources:
        """The points that stand for it in the sums."""
        return Sources.joined([Sources(x, self.strengths(x))])

    def carried(self, place: Place) -> Sources:
        """The same, for a body whose circulation is part of its block."""
        return self.sources(place.x)

    def counted_twice(
        self, place: Place, felt: Callable[[Points, Sources], Points]
    ) -> Nodes | float:
        """What the sums give at its nodes that its own `motion` also accounts for."""
        return 0.0

    def own_field(self, terms: Terms, quantity: Quantity, place: Place) -> Nodes:
        """What it induces on itself beyond the sums."""
        return jnp.zeros_like(place.x)

    # How its nodes move.

    def anchors(self, x: Nodes) -> Nodes | None:
        """The points of the base state that the nodes are held to, if those can change."""
        return None

    def feeling(self, x: Nodes) -> Nodes:
        """Its first nodes, as many as its `motion` needs the velocity at."""
        return x

    @abc.abstractmethod
    def motion(self, terms: Terms, place: Place, velocity: Nodes) -> tuple[Block, Stiffness]:
        """The rate of its block, where all but `own_field` gives this velocity."""

    def across(self, x: Nodes, shift: Nodes) -> Nodes:
        """The part of a displacement that changes the vorticity, and not only the nodes."""
        return shift

    # What of that is stiff.

    # Whether its shortest waves are stepped explicitly, as fast as they stay stable.
    has_fast_waves: ClassVar[bool] = False

    # Whether its stiff entries follow something that keeps changing.
    is_driven: ClassVar[bool] = False

    def is_stiff(self, terms: Terms) -> bool:
        return False

    def resolvent(self, terms: Terms, place: Place, stiffness: Stiffness, step: Scalar) -> Solve:
        """v ↦ (I − step S)⁻¹ v for the stiff part S of its Jacobian, for an implicit step."""
        return lambda block, _: block

    def preconditioner(
        self, terms: Terms, place: Place, stiffness: Stiffness, step: Scalar, gradient: Gradient
    ) -> Solve:
        """As `resolvent`, but good for a step as long as the flow's own time scale."""
        return self.resolvent(terms, place, stiffness, step)

    def magnitude(self, block: Block) -> Scalar:
        """How much a change of its block matters, as a length."""
        return jnp.abs(block).max()

    # When it needs other nodes.

    # Whether `mesh_errors` needs `Inspection.stiffness`, which a compiled function otherwise leaves
    # out.
    judges_its_motion: ClassVar[bool] = False
    # Whether it gives up rows and columns that it no longer needs.
    sheds_nodes: ClassVar[bool] = False

    @property
    def kinds(self) -> tuple[Kind, ...]:
        """What its `mesh_errors` measure."""
        return ()

    def mesh_errors(self, terms: Terms, place: Place, inspection: Inspection) -> list[Scalar]:
        """Each error of its mesh over what is allowed. At 1 it needs a new mesh."""
        return []

    def spacings(self, x: Nodes) -> Float[Array, "lines nodes"]:
        return jnp.zeros((0, 0))

    def recounted(self, mesh: MeshSize, kind: Kind, count: Callable[[int], int]) -> MeshSize | None:
        """The mesh with `count`(intervals) where `kind` measures, or None past a limit."""
        return mesh

    def advice(self, kind: Kind) -> str:
        """What a failed criterion means, and which key mends it."""
        return f"the mesh no longer resolves the flow, by its {kind}"

    def advice_at(self, kind: Kind, place: Place, stiffness: Stiffness | None) -> str:
        """The same, where it depends on the state."""
        return self.advice(kind)

    def may_respace(self, terms: Terms) -> bool:
        """Whether remeshing may move its nodes to where they are needed."""
        return True

    def samples(self, place: Place, mesh: MeshSize, respace: bool) -> dict[str, Sample]:
        """Its filaments or its sheet on another mesh, by name.

        Without `respace` the nodes keep their distribution, and all arrays may be traced. A body
        that is built anew where its nodes are has none.
        """
        return {}

    def adopt(self, samples: Mapping[str, Sample]) -> Block:
        """Its block, from the samples that were taken for its mesh."""
        return jnp.zeros(self.size)

    # What a frame stores.

    def as_sheet(self, nodal: Nodes) -> Nodes:
        """Those of a smoothed body's nodes that a `Shape` shows, as rows and columns."""
        return nodal

    @abc.abstractmethod
    def records(self, x: Nodes, velocity: Nodes) -> dict[str, dict[str, Any]]:
        """Plain geometry for each of its filaments or its sheet, by name."""


class Segments(NamedTuple):
    """Thin lines from each node to the next, as points at the same shares of every segment."""

    points: Float[np.ndarray, "segments shares 3"]
    circulation: Float[np.ndarray, " segments"]
    core_radius: Float[np.ndarray, " segments"]


class ThinLines(Body):
    """Vortex lines with thin cores. The sums between them are not smoothed."""

    @property
    @abc.abstractmethod
    def between_walls(self) -> bool:
        """Whether they have a mirror image in z = 0."""

    @abc.abstractmethod
    def length(self, x: Nodes) -> Float[Array, " parts"]:
        """Lengths that add up to the whole of theirs."""

    @abc.abstractmethod
    def curvature(self, x: Nodes) -> Float[Array, "*nodes"]:
        """At every node."""

    @abc.abstractmethod
    def radius(self, terms: Terms, place: Place) -> Float[Array, " cores"]:
        """Of their cores now."""

    @abc.abstractmethod
    def segments(
        self, x: Float[np.ndarray, "lines nodes 3"], radius: np.ndarray, shares: np.ndarray
    ) -> Segments:
        """On the host, with their images in a wall. `radius` is what that method gave."""

    def closures(self, x: Nodes) -> list[Sources]:
        """Lines along the ground that join the ends which stand on it, and so close the loops."""
        return []
