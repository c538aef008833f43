"""The counts that fix the shapes of all arrays, and so the compiled program."""

import dataclasses
import json
import math
from typing import Any

from vortexsim import limits
from vortexsim.case.checks import refuse
from vortexsim.case.schema import Case, Filament, Pair
from vortexsim.geometry import lattice


@dataclasses.dataclass(frozen=True)
class Mesh:
    nodes: tuple[int, ...]  # of each filament
    sheets: tuple[tuple[int, int], ...]  # rows and columns of each sheet
    quadrature: int = 2  # source points for each node of a filament
    reach: tuple[float, ...] = ()  # for each period: how many of them the vortices may lie apart
    aspect: float = 1.0  # bounds the first period over the second
    steep: tuple[tuple[bool, bool], ...] = ()  # whether a sheet's strength is singular at its edges

    @property
    def total(self) -> int:
        return sum(self.nodes) + sum(rows * columns for rows, columns in self.sheets)

    def but(self, **changes: object) -> "Mesh":
        return dataclasses.replace(self, **changes)  # type: ignore[arg-type]

    def memory(self, planar: bool) -> float:
        """Bytes that a run holds, to within a factor of about two."""
        copies = len(lattice.copies(self.reach, self.aspect, planar)[1]) if self.reach else 1
        sources = self.total + (self.quadrature - 1) * sum(self.nodes)
        return 1500 * self.total + 300 * copies * sources

    def to_json(self) -> str:
        return json.dumps(dataclasses.asdict(self))

    @classmethod
    def from_json(cls, text: str) -> "Mesh":
        def frozen(value: object) -> object:
            return tuple(map(frozen, value)) if isinstance(value, list) else value

        return cls((), ()).but(**{k: frozen(v) for k, v in json.loads(text).items()})


def rung(wanted: float, lowest: int) -> int:
    """The first of lowest × (1, 1.5, 2, 3, 4, 6, …) to reach `wanted`. Few rungs, few compiles."""
    below = lowest * 2 ** max(0, math.floor(math.log2(max(wanted, 1) / lowest)))
    return next(n for n in (below, below * 3 // 2, below * 2) if n >= wanted)


def power_of_two(wanted: float) -> float:
    return 2.0 ** max(0, math.ceil(math.log2(max(wanted, 1e-9))))


def pair_mesh(case: Case, pair: Pair) -> Mesh:
    """A mesh that lasts until contact. It changes only when a ratio of lengths passes a rung."""
    distance, sheet = math.hypot(pair.a, pair.b), case.sheet
    pinned, walls = pair.ends == "pinned", pair.ends == "walls"
    per_distance = 3 if pinned else 4
    wanted = max(
        per_distance * pair.span / distance, 2 * pair.span / sheet.smoothing if sheet else 0
    )
    if case.perturbation.shape == "noise":
        wanted = max(wanted, 3 * case.perturbation.modes)
    lowest = 20 if pinned else (16 if sheet else 32) * (1 if walls else 2)
    nodes = pair.nodes or rung(wanted, lowest) + (pinned or walls)
    rows = (sheet.rows or rung(2 * sheet.length / sheet.smoothing, 16) + 1) if sheet else 1
    most = limits.PINNED_NODES if pinned else limits.DENSE_UNKNOWNS // 4
    refuse(
        nodes > most, "pair.nodes", f"{nodes} is past the limit of {most}; lower it, or pair.span"
    )
    unknowns = 2 * nodes * (rows + 1)
    refuse(
        unknowns > limits.DENSE_UNKNOWNS,
        "sheet.rows",
        f"{rows} rows of {nodes} nodes are {unknowns} unknowns, past the limit of "
        f"{limits.DENSE_UNKNOWNS}; lower it or pair.nodes, or raise sheet.smoothing",
    )
    limits.require_memory(48 * unknowns**2, "pair.nodes")

    spacing = pair.span / nodes * (math.pi / 2 if pinned else 1)
    least = 4 if pinned else 2
    quadrature = min(64, least * int(power_of_two(spacing / (least * 1.2 * pair.core_radius))))
    stored = 2 * (nodes - 1) if walls else nodes
    width = 2 * (distance + (sheet.length if sheet else 0) - (case.model.ground or 0))
    reach = () if pinned else (power_of_two(width / (pair.span * (1 + walls))),)
    return Mesh((stored, stored), ((rows, stored),) if sheet else (), quadrature, reach)


def _starting_nodes(filament: Filament) -> int:
    highest = max([wave.number for wave in filament.wave] + [filament.modes * (filament.noise > 0)])
    # Waves past the last mode would alias, and the check on the spectrum could not see them.
    wanted = 3 * max(highest, filament.turns or 0) + 1
    if filament.nodes and filament.nodes > 2 * wanted / 3:
        return filament.nodes
    return rung(wanted, filament.nodes or 32)


def general_mesh(case: Case) -> Mesh:
    """The counts that the case asks for, before its geometry has been looked at."""
    sheets = []
    for sheet in case.free_sheet:
        rows, columns = (
            min(4096, rung(2 * math.hypot(*side) / sheet.smoothing, 16))
            for side in (sheet.p_side, sheet.l_side)
        )
        uniform = sheet.l_ends == "uniform"
        sheets.append((sheet.rows or rows, 1 if uniform else sheet.columns or columns))
    return Mesh(tuple(map(_starting_nodes, case.filament)), tuple(sheets))


def covering(meshes: list[Mesh]) -> Mesh:
    """The coarsest mesh that is as fine as each of several for the same bodies."""

    def greatest(*values: Any) -> Any:
        return tuple(map(greatest, *values)) if isinstance(values[0], tuple) else max(values)

    return Mesh(*greatest(*map(dataclasses.astuple, meshes)))
