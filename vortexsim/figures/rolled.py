"""An attached sheet that has rolled up, where profiles across the span no longer exist."""

from typing import Any

import contourpy
import matplotlib
import numpy as np
from jaxtyping import Float
from matplotlib.collections import LineCollection
from scipy.ndimage import map_coordinates

from vortexsim.figures.style import BLUE, RED
from vortexsim.runs import outlines
from vortexsim.runs.frames import Frame

Mesh = Float[np.ndarray, "rows columns 3"]
ROW_COLOURS = matplotlib.colors.ListedColormap(
    matplotlib.colormaps["viridis"](np.linspace(0.05, 0.9, 128))
)
ROWS_DRAWN = 13


def is_rolled_up(frame: Frame) -> bool:
    """Whether more than a twentieth of the panels have turned over, as seen from above."""
    x = frame.sheets[0]
    downstream, along = np.diff(x, axis=0)[:, 1:], np.diff(x, axis=1)[1:]
    return bool((np.cross(along, downstream)[..., 1] < 0).mean() > 0.05)


def _cut(x: Mesh, z: float) -> list[Float[np.ndarray, "points 3"]]:
    """The curves in which a plane of constant z cuts the sheet: x, y and the row's number."""
    # With no convection, the filament tears away from the rows behind it.
    gaps = np.linalg.norm(np.diff(x[:3], axis=0), axis=-1).max(axis=1)
    first = int(gaps[0] > 3 * gaps[1])
    x = x[first:]
    rows, columns = (np.linspace(0, n - 1, min(6 * n, 900)) for n in x.shape[:2])

    def values(axis: int, places: Any) -> np.ndarray:
        return map_coordinates(x[..., axis], places, order=3, mode="nearest")

    heights = values(2, np.meshgrid(rows, columns, indexing="ij"))
    curves = contourpy.contour_generator(columns, rows, heights, line_type="Separate").lines(z)
    places = [np.asarray(curve).T[::-1] for curve in curves]
    return [np.stack([values(0, at), values(1, at), at[0] + first], axis=1) for at in places]


def draw(panels: list[Any], frame: Frame, letters: str = "cd") -> None:
    """A cut through the greatest bend, and the rows seen from upstream."""
    sheet, lines = outlines.surfaces_of(frame)[0], outlines.lines_of(frame)
    shares = frame.sheet_jumps[0][:, 0]
    shares = shares / shares[-1] if shares[-1] else np.linspace(0, 1, len(shares))
    colours = [BLUE if gamma > 0 else RED for gamma in frame.circulations]
    low, high = lines[0][[0, -1], 2]
    bend = np.linalg.norm(lines[0][:, :2] - lines[0][0, :2], axis=1)
    z = (low + high) / 2
    if bend[len(bend) // 2] < 0.7 * bend.max():
        z = float(
            np.clip(lines[0][bend.argmax(), 2], 0.99 * low + 0.01 * high, 0.99 * high + 0.01 * low)
        )
    style: dict[str, Any] = {"cmap": ROW_COLOURS, "clim": (0, 1), "capstyle": "round"}

    cut, front = panels
    for curve in _cut(sheet, z):
        pieces = np.stack([curve[:-1, :2], curve[1:, :2]], axis=1)
        along = np.interp(curve[1:, 2], np.arange(len(shares)), shares)
        cut.add_collection(LineCollection(list(pieces), array=along, lw=1.4, **style))
    box = cut.dataLim.frozen()
    for k, (line, colour) in enumerate(zip(lines, colours)):
        middle = line[np.abs(line[:, 2] - z).argmin()]
        # A far filament would shrink the cut to a dot.
        if k and np.linalg.norm(middle[:2] - box.get_points().mean(axis=0)) > 2 * box.size.max():
            continue
        cut.plot(*middle[:2], "o", color=colour, ms=7, mec="white", label=f"filament {k + 1}")
    cut.set(
        xlabel="$x$",
        ylabel="$y$",
        title=f"({letters[0]}) Cut through the sheet at $z$ = {round(z, 6) + 0:.3g}",
    )
    cut.set_aspect("equal", adjustable="datalim")
    cut.legend(handletextpad=0.1)

    picks = np.unique(np.linspace(0, len(sheet) - 1, ROWS_DRAWN).round().astype(int))[:0:-1]
    rows = [outlines.smooth(sheet[k])[:, [2, 1]] for k in picks]
    drawn = front.add_collection(LineCollection(rows, array=shares[picks], lw=0.8, **style))
    for line, colour in zip(lines, colours):
        front.plot(line[:, 2], line[:, 1], color=colour, lw=2.2)
    front.set(
        xlabel="$z$", ylabel="$y$", title=f"({letters[1]}) The sheet's rows, seen along the stream"
    )
    front.figure.colorbar(drawn, ax=front, label="$p$/length", ticks=[0, 0.5, 1], aspect=25)
