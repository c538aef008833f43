"""Filaments and sheets in three dimensions, or across a plane flow."""

from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from jaxtyping import Float
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.interpolate import CubicSpline

from vortexsim.figures.style import BLUE, COLOURS, RED
from vortexsim.runs.frames import Frame

Points = Float[np.ndarray, "points 3"]
MOST_DRAWN = 60
VIEW = (22, -38)  # elevation and azimuth, in degrees


def closed_up(nodes: np.ndarray, period: np.ndarray, axis: int = 0) -> np.ndarray:
    """With the first node again, one period on."""
    return np.concatenate([nodes, nodes.take([0], axis) + period], axis)


def smooth(line: Points) -> Points:
    """A spline through the nodes, so that a coarse spectral mesh is not drawn as a polygon."""
    count = len(line)
    return (
        line
        if count > 600
        else CubicSpline(np.arange(count), line)(np.linspace(0, count - 1, 5 * count))
    )


def lines_of(frame: Frame) -> list[Points]:
    parts = zip(frame.filaments, frame.cyclic, frame.periods)
    return [
        smooth(closed_up(nodes, period) if cyclic else nodes) for nodes, cyclic, period in parts
    ]


def surfaces_of(frame: Frame) -> list[Float[np.ndarray, "rows columns 3"]]:
    surfaces = []
    for nodes, periods in zip(frame.sheets, frame.sheet_periods):
        for axis in np.flatnonzero(periods.any(axis=1)):
            nodes = closed_up(nodes, periods[axis], int(axis))
        surfaces.append(nodes)
    return surfaces


def is_planar(frame: Frame) -> bool:
    return bool(frame.sheets) and frame.sheets[0].shape[1] == 1


def bounds(frames: Sequence[Frame]) -> Float[np.ndarray, "2 3"]:
    points = np.vstack([a.reshape(-1, 3) for f in frames for a in (*lines_of(f), *surfaces_of(f))])
    return np.stack([points.min(axis=0), points.max(axis=0)])


def new_axes(figure: Figure, place: Any, frame: Frame) -> Any:
    return figure.add_subplot(
        place, **({} if is_planar(frame) else {"projection": "3d", "computed_zorder": False})
    )


def _draw_plane(axes: Any, frames: Sequence[Frame], box: np.ndarray) -> None:
    shown = np.delete(np.arange(3), np.abs(frames[0].sheet_periods[0][1]).argmax())
    for frame, shade in zip(frames, _shades(len(frames))):
        for sheet, colour in zip(surfaces_of(frame), COLOURS * 100):
            line = smooth(sheet[:, 0])[:, shown]
            axes.plot(*line.T, color=colour, alpha=shade, lw=1.1, label=f"$t$ = {frame.time:.3g}")
    axes.update_datalim(box[:, shown])
    axes.set(xlabel=f"${'xyz'[shown[0]]}$", ylabel=f"${'xyz'[shown[1]]}$")
    axes.set_aspect("equal", adjustable="datalim")


def _shades(count: int) -> list[float]:
    return [*np.linspace(0.2, 0.45, count - 1), 1.0]


def draw(axes: Any, frames: Sequence[Frame], box: np.ndarray | None = None) -> None:
    """Earlier frames are paler. y is up, and an axis much thinner than the others is stretched."""
    box = bounds(frames) if box is None else box
    if is_planar(frames[0]):
        return _draw_plane(axes, frames, box)
    order = [0, 2, 1]
    for sheet in surfaces_of(frames[-1]):
        heights = sheet[..., 1] - np.median(sheet[:, 0, 1])
        colours = matplotlib.colormaps["PuOr_r"](0.5 + 0.4 * heights / (np.abs(heights).max() or 1))
        surface = axes.plot_surface(
            *sheet.transpose(2, 0, 1)[order],
            facecolors=colours,
            shade=False,
            rcount=MOST_DRAWN,
            ccount=MOST_DRAWN,
            alpha=0.9,
            lw=0.25,
        )
        surface.set_edgecolor("0.35")
    for frame, shade in zip(frames, _shades(len(frames))):
        signs = np.sign(frame.circulations)
        by_sign = [BLUE if sign > 0 else RED for sign in signs]
        for k, line in enumerate(lines_of(frame)):
            colour = by_sign[k] if len(set(signs)) > 1 else COLOURS[k % len(COLOURS)]
            axes.plot(*line.T[order], color=colour, alpha=shade, lw=2.2 if shade == 1 else 1.2)
    longest = np.ptp(box, axis=0).max()
    sides = np.maximum(np.ptp(box, axis=0), 0.02 * longest)
    low, high = ((box.mean(axis=0) + sign * 0.52 * sides)[order] for sign in (-1, 1))
    axes.set(
        xlim=(low[0], high[0]),
        ylim=(high[1], low[1]),
        zlim=(low[2], high[2]),
        xlabel="$x$",
        ylabel="$z$",
        zlabel="$y$",
    )
    _fit_box(axes, np.maximum(sides / longest, 0.3)[order])
    return None


def _fit_box(axes: Any, sides: Float[np.ndarray, "3"]) -> None:
    """Fills the panel whatever the box's shape, and keeps labels at one distance from it.

    Matplotlib sizes every box like a cube, and offsets labels by shares of the other two sides.
    """
    up, around = np.radians(VIEW)
    unit = sides / np.linalg.norm(sides)
    cos, sin = abs(np.cos(around)), abs(np.sin(around))
    height = unit[2] * np.cos(up) + (unit[0] * cos + unit[1] * sin) * np.sin(up)
    zoom = min(0.8 / height, 1.0 / (unit[0] * sin + unit[1] * cos))
    axes.set_box_aspect(sides, zoom=zoom)
    axes.view_init(*VIEW)
    axes.set_anchor((0.4, 0.5))
    for axis, side, share in zip((axes.xaxis, axes.yaxis, axes.zaxis), sides, unit):
        reach = zoom * np.sqrt(1 - share**2)
        axis.set_major_locator(MaxNLocator(4 if side > 0.6 else 2, steps=[1, 2, 4, 5, 10]))
        axis.set_pane_color("white")
        axis.set_tick_params(labelsize=9, pad=7 / reach - 8)
        axis.labelpad = 20 / reach - 21
    for artist in (*axes.lines, *axes.collections):
        artist.set(clip_on=False, in_layout=False)
    axes.grid(False)
