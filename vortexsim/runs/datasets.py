"""A run as an xarray dataset. Its variables have the names that the run file gives them."""

import json
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from vortexsim.core import extras, limits
from vortexsim.core.errors import refuse
from vortexsim.physics.body import Record
from vortexsim.runs.frames import Frame

if TYPE_CHECKING:
    import xarray

Choice = int | Sequence[int] | np.ndarray | slice | None  # of a run's frames
# Each variable's dimensions and values, as `xarray.Dataset` takes them.
Variables = dict[str, tuple[tuple[str, ...], np.ndarray]]
# The dimension after time of each diagnostic that is more than one number.
SECOND_DIMENSION = {"impulse": "axis", "angular_impulse": "axis", "core_radius": "filament"} | {
    "blade_thrust": "blade",
    "blade_root_moment": "blade",
    "cell_places": "cell",
}


class Piece(NamedTuple):
    """The part of a variable that one body has in one frame."""

    name: str
    dimensions: tuple[str, ...]  # all but time. With a `body`, the first one counts the bodies
    body: int | None  # a filament's number, or a sheet's index
    values: np.ndarray


def chosen_frames(frames: Choice, count: int) -> list[int]:
    """The indices that a user's choice stands for, among `count` frames, as NumPy reads it."""
    choice = slice(None) if frames is None else frames
    try:
        picks = np.arange(count)[choice if isinstance(choice, slice) else np.atleast_1d(choice)]
    except (IndexError, TypeError, ValueError):
        picks = np.zeros(0, int)
    mend = f"give indices from 0 to {count - 1}, a slice of them, or {count} truth values"
    refuse(picks.ndim != 1 or not picks.size, "frames", mend)
    return picks.tolist()


def _pieces_of(frame: Frame) -> Iterator[Piece]:
    on_a_filament, on_a_sheet = ("filament", "node", "axis"), ("sheet", "row", "column", "axis")
    for k, number in enumerate(frame.numbers):
        yield Piece("filament_points", on_a_filament, number, frame.filaments[k])
        yield Piece("filament_velocity", on_a_filament, number, frame.filament_velocities[k])
        yield Piece("filament_circulation", ("filament",), number, frame.circulations[k])
        yield Piece("filament_cyclic", ("filament",), number, np.array(float(frame.cyclic[k])))
        yield Piece("filament_period", ("filament", "axis"), number, frame.periods[k])
    for k, points in enumerate(frame.sheets):
        yield Piece("sheet_points", on_a_sheet, k, points)
        yield Piece("sheet_velocity", on_a_sheet, k, frame.sheet_velocities[k])
        yield Piece("sheet_jump", on_a_sheet[:3], k, frame.sheet_jumps[k])
        yield Piece("sheet_periods", ("sheet", "side", "axis"), k, frame.sheet_periods[k])
        yield Piece("sheet_jump_periods", ("sheet", "side"), k, frame.sheet_jump_periods[k])
    # A wing's or a blade's arrays differ in their rank: values, forces, and the outlines.
    by_rank = {1: ("section",), 2: ("section", "axis"), 3: ("blade", "joint", "axis")}
    for prefix, group in (("wing", frame.wing), ("surface", frame.surface)):
        for name, values in group._asdict().items() if group else ():
            yield Piece(f"{prefix}_{name}", by_rank[values.ndim], None, values)
    for name, values in frame.blades._asdict().items() if frame.blades else ():
        yield Piece(f"blade_{name}", ("blade", "section", "axis")[: values.ndim], None, values)


def _padded(read: Callable[[], Iterable[Frame]], count: int) -> tuple[Variables, list[int]]:
    """The nodes of `count` frames, padded with NaN, and the numbers of all their filaments.

    The frames are read twice, first for their sizes. So arrays that would not fit are refused
    before they are made, and only one frame is held beside them.
    """
    sizes: dict[str, int] = {}
    dimensions: dict[str, tuple[str, ...]] = {}
    bodies: dict[str, set[int]] = {"filament": set(), "sheet": set()}
    for piece in (piece for frame in read() for piece in _pieces_of(frame)):
        dimensions[piece.name] = piece.dimensions
        if piece.body is not None:
            bodies[piece.dimensions[0]].add(piece.body)
        for name, size in zip(piece.dimensions[::-1], piece.values.shape[::-1]):
            sizes[name] = max(size, sizes.get(name, 0))
    slots = {kind: {body: k for k, body in enumerate(sorted(v))} for kind, v in bodies.items()}
    sizes |= {kind: len(own) for kind, own in slots.items()}

    shapes = {name: (count, *(sizes[d] for d in own)) for name, own in dimensions.items()}
    mend = "choose fewer of them, or pass nodes=False"
    limits.require_memory(8 * sum(map(math.prod, shapes.values())), "frames", mend)
    arrays = {name: np.full(shape, np.nan) for name, shape in shapes.items()}
    for index, frame in enumerate(read()):
        for name, own, body, values in _pieces_of(frame):
            slot = () if body is None else (slots[own[0]][body],)
            arrays[name][(index, *slot, *map(slice, values.shape))] = values
    variables = {name: (("time", *dimensions[name]), values) for name, values in arrays.items()}
    return variables, list(slots["filament"])


def _attributes(summary: Record, title: str, case: str) -> dict[str, Any]:
    """Only numbers and text, since a netCDF file holds no None, no truth value and no table."""
    plain = {name: one for name, one in summary.items() if type(one) in (int, float, str)}
    plain["verdict"] = summary["verdict"] or "unfinished"
    return {"title": title, **plain, "summary": json.dumps(summary), "case": case}


def dataset_of(
    series: Record,
    read: Callable[[], Iterable[Frame]] | None,
    summary: Record,
    title: str,
    case: str,
) -> "xarray.Dataset":
    """What `Run.to_xarray` gives.

    Args:
        series: The diagnostics of the chosen frames.
        read: Gives those frames, each time that it is called. With None the nodes are left out.
        summary: The run's summary.
        title: The run's title.
        case: The case as TOML.
    """
    library = extras.library_of("xarray", "xarray")
    variables: Variables = {}
    for name, values in series.items():
        further = (SECOND_DIMENSION.get(name, f"{name}_entry"),) if values.ndim > 1 else ()
        variables[name] = (("time", *further), values)
    coordinates = {"time": variables.pop("time")[1], "axis": list("xyz")}
    if "core_radius" in series:
        coordinates["filament"] = np.arange(series["core_radius"].shape[1])
    if read is not None:
        nodes, numbers = _padded(read, len(series["time"]))
        variables |= nodes
        coordinates |= {"filament": np.array(numbers)} if numbers else {}
        coordinates |= {"side": ["p", "l"]} if "sheet_periods" in nodes else {}
    return library.Dataset(variables, coordinates, _attributes(summary, title, case))
