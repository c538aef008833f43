"""The counts that fix the shapes of all arrays, and so the compiled function."""

import dataclasses
import json
import math
from typing import Any

import numpy as np
from jaxtyping import Float

from vortexsim.case.schema import Case, Filament
from vortexsim.geometry import lattice
from vortexsim.reading import formula

GRIDDED = 1200, 100  # with one period or two, fewer nodes need no grid for their far images
THINNEST = 0.25


@dataclasses.dataclass(frozen=True)
class MeshSize:
    """How many nodes each body has. Where they lie is in the bodies' `labels`."""

    nodes: tuple[int, ...]  # of each filament
    sheets: tuple[tuple[int, int], ...]  # rows and columns of each sheet
    quadrature: int = 2  # source points for each node of a filament
    reach: tuple[float, ...] = ()  # for each period: how many of them the vortices may lie apart
    aspect: float = 1.0  # bounds the first period over the second
    steep: tuple[tuple[bool, bool], ...] = ()  # whether a sheet's strength is singular at its edges
    # Rows and columns of a far coarser mesh that still resolves the sheet. A run on that one finds
    # a steady state, and Newton's method then carries it to this one.
    coarse: tuple[int, ...] = ()
    # Bounds on the cell and the vortices along each axis, periods first, in units of the shortest
    # period. Only a mesh that has them may sum its far images on a grid.
    extent: tuple[float, ...] = ()
    # The solver measures positions from here, so that vortices far from 0 keep their digits.
    origin: tuple[float, ...] = (0.0, 0.0, 0.0)
    sections: int = 0  # of a wing or a blade
    wake_rows: int = 0
    wake_edges: int = 0  # of a wake that has its own, and not those of the sections
    helix_nodes: int = 0  # on each turn of a rotor's prescribed wake
    sheds: bool = False  # whether the wake is free, so that its rows are nodes that move
    blades: int = 1  # that are stepped, each with those sections and that wake. Like ones are one
    fed: bool = False  # whether convection passes through the pair's sheet
    capacity: int = 0  # with reconnection, the nodes that all filaments share, spare ones included
    # If any filament is given by points, each one's `Rounding`. Runs of versions 1 and 2 have none.
    rounding: tuple[tuple[float, float], ...] = ()
    moves: bool = False  # whether a wing or a rotor is built for unsteady flow, with a memory
    # If what drives it repeats: the period of its formulas, which is 0 if they come to rest, the
    # time from which that holds, and the count of a rotor's turns in one cycle.
    rhythm: tuple[float, ...] = ()
    longest_step: float = 0.0  # that cannot pass over a pulse in those formulas, if they have any

    @property
    def total(self) -> int:
        if self.capacity:
            return self.capacity
        # The first row of a wake that has the sections' edges is the sections themselves.
        wake = self.wake_rows * self.wake_edges or (self.wake_rows - 1) * self.sections
        lifting = self.blades * (self.sections + self.sheds * wake)
        return sum(self.nodes) + sum(map(math.prod, self.sheets)) + lifting

    @property
    def sources(self) -> int:
        """A filament has several for each node."""
        return self.total + (self.quadrature - 1) * (self.capacity or sum(self.nodes))

    @property
    def pairs(self) -> float:
        """The work of one right-hand side, as the pairs of a direct sum that takes about as long.

        Each period makes it about four times as long.
        """
        return float(self.total * self.sources * 4 ** len(self.reach))

    def but(self, **changes: object) -> "MeshSize":
        return dataclasses.replace(self, **changes)  # type: ignore[arg-type]

    def coarse_copy(self) -> "MeshSize":
        """The far coarser mesh on which a run finds the state, or this one if it has none."""
        if not self.coarse:
            return self
        nodes = (self.coarse[1],) * len(self.nodes)
        return self.but(nodes=nodes, sheets=(self.coarse,), quadrature=4, coarse=(), extent=())

    def scaled(self, factor: float) -> "MeshSize":
        """With about `factor` times the nodes in each direction. Even counts stay even."""

        def count(n: int) -> int:
            return math.ceil(factor * (n - 1)) + 1 if n % 2 else 2 * math.ceil(factor * n / 2)

        nodes = tuple(map(count, self.nodes))
        sheets = tuple((count(rows), count(columns)) for rows, columns in self.sheets)
        # A prescribed wake's rows and edges serve only the fields, unless other vortices feel it.
        is_felt = self.sheds or bool(self.nodes or self.sheets)
        lifting = ("sections", "helix_nodes", *("wake_rows", "wake_edges") * is_felt)
        counts = {name: count(getattr(self, name)) for name in lifting}
        return self.but(nodes=nodes, sheets=sheets, coarse=(), **counts)

    def wants_extent(self, planar: bool) -> bool:
        """Whether there are nodes enough for a grid to pay."""
        return bool(self.reach) and not planar and self.total > GRIDDED[len(self.reach) - 1]

    def memory(self, planar: bool) -> float:
        """Bytes that a run holds, to within a factor of about two."""
        copies = len(lattice.copies(self.reach, self.aspect, planar)[1]) if self.reach else 1
        copies = 2 ** len(self.reach) if self.wants_extent(planar) else copies
        return 1500 * self.total + 300 * copies * self.sources + 100 * self.sections**2

    def to_json(self) -> str:
        return json.dumps(dataclasses.asdict(self))

    @classmethod
    def from_json(cls, text: str) -> "MeshSize":
        def frozen(value: object) -> object:
            return tuple(map(frozen, value)) if isinstance(value, list) else value

        return cls((), ()).but(**{name: frozen(value) for name, value in json.loads(text).items()})


def round_up_count(wanted: float, lowest: int) -> int:
    """The first of lowest × (1, 1.5, 2, 3, 4, 6, …) to reach `wanted`.

    Each count is a compile of its own, so only these few are used.
    """
    below = lowest * 2 ** max(0, math.floor(math.log2(max(wanted, 1) / lowest)))
    return next(n for n in (below, below * 3 // 2, below * 2) if n >= wanted)


def power_of_two(wanted: float) -> float:
    return 2.0 ** max(0, math.ceil(math.log2(max(wanted, 1e-9))))


def width_for(wanted: float) -> float:
    """The value for `MeshSize.extent` that holds a width. Few values mean few compiles."""
    return round_up_count(wanted * 4 / THINNEST, 4) * THINNEST / 4


def _starting_nodes(filament: Filament) -> int:
    highest = max([wave.number for wave in filament.wave] + [filament.modes * (filament.noise > 0)])
    # Waves past the last mode would alias, and the check on the spectrum could not see them.
    wanted = 3 * max(highest, filament.turns or 0) + 1
    if filament.nodes and filament.nodes > 2 * wanted / 3:
        return filament.nodes
    return round_up_count(wanted, filament.nodes or 32)


def _landmarks(filament: Filament) -> Float[np.ndarray, "points 3"]:
    """Points whose box is about the filament's."""
    if filament.points is not None:
        return filament.points.points
    if filament.formula is not None:
        s = np.linspace(0, 1, 65)
        return np.stack([formula.evaluate(text, np, s=s) for text in filament.formula], axis=-1)
    if filament.shape == "line":
        return np.array([filament.start, filament.end], float)
    center = np.array(filament.center or (0, 0, 0), float)
    return center + np.array([[-1], [1]]) * float(filament.radius or 0)


def origin_among(case: Case) -> tuple[float, ...]:
    """A round point among the vortices. It is 0 unless they lie many of their sizes from there."""
    points = [_landmarks(filament) for filament in case.filament]
    for sheet in case.free_sheet:
        half = np.abs(np.array([sheet.p_side, sheet.l_side], float)).sum(0) / 2
        points.append(np.array(sheet.center, float) + np.array([-half, half]))
    low, high = np.vstack(points).min(axis=0), np.vstack(points).max(axis=0)
    size, middle = (high - low).max(), (low + high) / 2
    if np.abs(middle).max() < 8 * size:
        return (0.0, 0.0, 0.0)
    step = 2.0 ** math.floor(math.log2(size))
    return tuple((np.round(middle / step) * step).astype(case.numerics.precision).tolist())


def general_mesh(case: Case) -> MeshSize:
    """The counts that free filaments and sheets ask for, before its geometry has been looked at."""
    sheets = []
    for sheet in case.free_sheet:
        rows, columns = (
            min(4096, round_up_count(2 * math.hypot(*side) / sheet.smoothing, 16))
            for side in (sheet.p_side, sheet.l_side)
        )
        uniform = sheet.l_ends == "uniform"
        sheets.append((sheet.rows or rows, 1 if uniform else sheet.columns or columns))
    return MeshSize(tuple(map(_starting_nodes, case.filament)), tuple(sheets))


def covering(meshes: list[MeshSize]) -> MeshSize:
    """The coarsest mesh that is as fine as each of several for the same bodies."""

    def greatest(*values: Any) -> Any:
        if not isinstance(values[0], tuple):
            return max(values)
        return tuple(map(greatest, *values))

    extents = [mesh.extent for mesh in meshes if mesh.extent] or [()]
    return MeshSize(*greatest(*map(dataclasses.astuple, meshes))).but(extent=greatest(*extents))
