"""VTKHDF files for ParaView, written with h5py."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np
from jaxtyping import Float

from vortexsim.runs import folders
from vortexsim.runs.frames import Frame
from vortexsim.runs.run import Run

# VTK wants all four, in this order, even when they are empty.
TOPOLOGIES = ("Vertices", "Lines", "Polygons", "Strips")
Cells = list[np.ndarray]


@contextlib.contextmanager
def _root(path: Path, kind: str) -> Iterator[h5py.Group]:
    with (
        folders.replacing(path) as scratch,
        scratch.open("wb+") as raw,
        h5py.File(raw, "w") as file,
    ):
        root = file.create_group("VTKHDF")
        root.attrs["Version"] = (2, 0)
        root.attrs["Type"] = np.bytes_(kind)
        yield root


def _append(root: h5py.Group, name: str, values: np.ndarray | list) -> int:
    """Adds rows to a growing dataset, and returns where they start."""
    values = np.asarray(values)
    if name not in root:
        row = values.shape[1:]
        root.create_dataset(
            name, (0, *row), values.dtype, maxshape=(None, *row), chunks=(4096, *row)
        )
    start = len(root[name])
    root[name].resize(start + len(values), axis=0)
    root[name][start:] = values
    return start


def _quadrilaterals(ids: np.ndarray) -> np.ndarray:
    corners = (ids[:-1, :-1], ids[1:, :-1], ids[1:, 1:], ids[:-1, 1:])
    return np.stack(corners, axis=-1).reshape(-1, 4)


def _poly_data(frame: Frame) -> tuple[dict[str, np.ndarray], dict[str, Cells]]:
    """Point arrays and cells. A period repeats its first nodes at its far end; a loop does not."""
    bodies: list[tuple[np.ndarray, np.ndarray]] = []  # values on a grid of nodes, and its wraps
    for x, u, gamma, period in zip(
        frame.filaments, frame.filament_velocities, frame.circulations, frame.periods
    ):
        bodies.append(
            (np.c_[x, u, np.full(len(x), gamma)][:, None], np.stack([period, 0 * period]))
        )
    for x, u, jump, periods in zip(
        frame.sheets, frame.sheet_velocities, frame.sheet_jumps, frame.sheet_periods
    ):
        bodies.append((np.concatenate([x, u, jump[..., None]], axis=-1), periods))
    rows, count = [np.zeros((0, 8))], 0
    cells: dict[str, Cells] = {name: [] for name in TOPOLOGIES}
    for k, (values, periods) in enumerate(bodies):
        is_line = k < len(frame.filaments)
        for axis in np.flatnonzero(periods.any(axis=1)):
            gain = 0 if is_line else frame.sheet_jump_periods[k - len(frame.filaments)][axis]
            values = np.concatenate(
                [values, values.take([0], axis) + np.r_[periods[axis], 0, 0, 0, gain]], axis
            )
        ids = count + np.arange(values[..., 0].size).reshape(values.shape[:2])
        if is_line:
            loop = frame.cyclic[k] and not periods.any()
            cells["Lines"].append(np.r_[ids[:, 0], ids[: int(loop), 0]][None])
        else:
            cells["Polygons"].append(_quadrilaterals(ids))
        rows.append(
            np.c_[values.reshape(-1, 7), np.full(ids.size, frame.numbers[k] if is_line else k)]
        )
        count += ids.size
    table = np.vstack(rows)
    arrays = {"points": table[:, :3], "velocity": table[:, 3:6], "circulation": table[:, 6]}
    return arrays | {"body": table[:, 7].astype(np.int32)}, cells


def _surface_data(frame: Frame) -> tuple[dict[str, np.ndarray], dict[str, Cells]]:
    """A quadrilateral of its own for each section, so that its values are not smeared."""
    assert frame.surface is not None
    front, back = frame.surface[:2]
    corners = np.stack([front[:, :-1], back[:, :-1], back[:, 1:], front[:, 1:]], axis=2)
    names = frame.surface._fields[4:]
    arrays = {name: np.repeat(frame.on_each_blade(name).astype(float), 4) for name in names}
    cells: dict[str, Cells] = {name: [] for name in TOPOLOGIES}
    cells["Polygons"].append(np.arange(corners[..., 0].size).reshape(-1, 4))
    return {"points": corners.reshape(-1, 3)} | arrays, cells


def write_series(run: Run, path: Path, surface: bool = False) -> None:
    """Filaments as lines and sheets as quadrilaterals, a frame at a time. Or else the `surface`."""
    with _root(path, "PolyData") as root:
        for index, time in enumerate(run.times):
            arrays, cells = (_surface_data if surface else _poly_data)(run.frame(index))
            points = arrays.pop("points")
            first = _append(root, "Points", points)
            _append(root, "NumberOfPoints", [len(points)])
            for name, values in arrays.items():
                _append(root, f"PointData/{name}", values)
                _append(root, f"Steps/PointDataOffsets/{name}", [first])
            cell_starts, id_starts = [], []
            for name, blocks in cells.items():
                ids = np.concatenate([np.zeros(0, int), *(block.ravel() for block in blocks)])
                sizes = np.concatenate(
                    [[0], *(np.full(len(block), block.shape[1]) for block in blocks)]
                )
                id_starts.append(_append(root, f"{name}/Connectivity", ids))
                cell_starts.append(_append(root, f"{name}/Offsets", np.cumsum(sizes)) - index)
                _append(root, f"{name}/NumberOfCells", [len(sizes) - 1])
                _append(root, f"{name}/NumberOfConnectivityIds", [len(ids)])
            step = {
                "Values": float(time),
                "PartOffsets": index,
                "NumberOfParts": 1,
                "PointOffsets": first,
            }
            for name, value in (
                step | {"CellOffsets": cell_starts, "ConnectivityIdOffsets": id_starts}
            ).items():
                _append(root, f"Steps/{name}", [value])
        root["Steps"].attrs["NSteps"] = len(run.times)


def _write_points(root: h5py.Group, grid: Float[np.ndarray, "*points 3"]) -> None:
    """A plane of points as quadrilaterals, or a line of them as one line."""
    ids = np.arange(grid[..., 0].size).reshape(grid.shape[:-1]).squeeze()
    cells = {"Lines": ids[None]} if ids.ndim == 1 else {"Polygons": _quadrilaterals(ids)}
    root["Points"], root["NumberOfPoints"] = grid.reshape(-1, 3), [ids.size]
    for name in TOPOLOGIES:
        block = cells.get(name, np.zeros((0, 1), int))
        root[f"{name}/Connectivity"] = block.ravel()
        root[f"{name}/Offsets"] = np.arange(len(block) + 1) * block.shape[1]
        root[f"{name}/NumberOfCells"] = [len(block)]
        root[f"{name}/NumberOfConnectivityIds"] = [block.size]


def write_field(
    run: Run, path: Path, axes: list[Float[np.ndarray, " points"]], frame: int, part: str
) -> None:
    """Velocity and vorticity on an even grid. An axis with one point makes it a plane.

    Versions of VTK agree on an image only if its flat axes come last, and it is not turned. Other
    planes and lines are written with their points.
    """
    grid = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).transpose(2, 1, 0, 3)
    wide = [len(axis) > 1 for axis in axes]
    image = wide == sorted(wide, reverse=True)
    points = grid.reshape(grid.shape[min(2, 3 - sum(wide)) :]) if image else grid.reshape(-1, 3)
    fields = {
        "velocity": run.velocity(points, frame, part),
        "vorticity": run.vorticity(points, frame, part),
    }
    with _root(path, "ImageData" if image else "PolyData") as root:
        if image:
            root.attrs["WholeExtent"] = [end for axis in axes for end in (0, len(axis) - 1)]
            root.attrs["Origin"] = [float(axis[0]) for axis in axes]
            root.attrs["Spacing"] = [float(a[1] - a[0]) if len(a) > 1 else 1.0 for a in axes]
            root.attrs["Direction"] = np.eye(3).ravel()
        else:
            _write_points(root, grid)
        for name, values in fields.items():
            root[f"PointData/{name}"] = values
        root["FieldData/TimeValue"] = [run.times[frame]]
