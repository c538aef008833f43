"""Filaments and sheets in three dimensions, or across a plane flow."""

from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from jaxtyping import Float
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize, to_rgb
from matplotlib.figure import FigureBase
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.mplot3d.art3d import Poly3DCollection
from scipy.interpolate import make_interp_spline

from vortexsim.figures import solids
from vortexsim.figures.solids import View
from vortexsim.figures.style import BLUE, COLOURS, RED
from vortexsim.geometry.strands import length_of
from vortexsim.runs.frames import Frame
from vortexsim.runs.outlines import Points, bounds, is_planar, lines_of, smooth, surfaces_of

Painted = tuple[solids.Faces, Points, Points]  # faces, their colours, and those of their edges
MOST_DRAWN = 60
MOST_LENGTHS = 3000  # of all tubes together
# Matplotlib's third axis is up, so it gets y.
ORDER = [0, 2, 1]
HEIGHTS = matplotlib.colormaps["PuOr_r"]


def new_axes(figure: FigureBase, place: Any, frame: Frame) -> Any:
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


def _thinned(sheet: np.ndarray) -> np.ndarray:
    """At most `MOST_DRAWN` lines each way, and at least enough for faces to sort well."""
    for axis, count in enumerate(sheet.shape[:2]):
        if count < 12:
            places = np.linspace(0, count - 1, 24)
            sheet = make_interp_spline(np.arange(count), sheet, 1, axis=axis)(places)
        picks = np.linspace(0, sheet.shape[axis] - 1, MOST_DRAWN).round().astype(int)
        sheet = sheet.take(np.unique(picks), axis)
    return sheet


def _surfaces(frame: Frame, scale: np.ndarray, view: View) -> tuple[list[Painted], ScalarMappable]:
    """Coloured by height or, for a wing's wake, by the circulation that it carries."""
    sheets = surfaces_of(frame)
    values = [sheet[..., 1] for sheet in sheets]
    if frame.wing:
        jump = frame.sheet_jumps[-1]
        values[-1] = np.c_[jump, jump[:, :1]][:, : sheets[-1].shape[1]]
        low, high = values[-1].min(), values[-1].max()
        key = ScalarMappable(Normalize(min(low, 0), max(high, 0) or 1), "viridis")
    else:
        middle = np.median(values[0][:, 0])
        reach = max(np.abs(one - middle).max() for one in values) or 1
        key = ScalarMappable(Normalize(middle - reach, middle + reach), HEIGHTS)
    painted = []
    for sheet, value in zip(sheets, values):
        grid = _thinned(np.dstack([sheet[..., ORDER] * scale, value]))
        quads = solids.faces(grid[..., :3])
        colours = key.to_rgba((grid[1:, 1:, 3] + grid[:-1, :-1, 3]).ravel() / 2)[:, :3]
        colours *= 0.72 + 0.28 * solids.brightness(quads, view)[:, None]
        painted.append((quads, colours, 0.62 * colours))
    return painted, key


def _tubes(frames: Sequence[Frame], scale: np.ndarray, view: View) -> list[Painted]:
    painted, many = [], sum(len(frame.filaments) for frame in frames)
    whole = sum(length_of(line[:, ORDER] * scale) for frame in frames for line in lines_of(frame))
    for frame, shade in zip(frames, _shades(len(frames))):
        signs = np.sign(frame.circulations)
        for sign, number, line in zip(signs, frame.numbers, lines_of(frame)):
            name = BLUE if sign > 0 else RED
            colour = np.array(
                to_rgb(name if len(set(signs)) > 1 else COLOURS[number % len(COLOURS)])
            )
            line = line[:, ORDER] * scale
            radius = (0.013 if shade == 1 else 0.007) * (1 if many < 20 and whole < 20 else 0.5)
            count = max(16, int(min(70, MOST_LENGTHS / whole) * length_of(line)))
            quads, margins = solids.tube(line, radius, count, view)
            # A filament that lies in a sheet is drawn just before it.
            quads += 3 * radius * solids.towards(view) * bool(frame.sheets)
            light = solids.brightness(quads, view)[:, None]
            colours = 1 - shade * (
                1 - colour * (0.35 + 0.65 * light) - 0.25 * (1 - colour) * light**8
            )
            painted.append((quads, colours, colours))
            if shade == 1 and not frame.sheets:
                white = np.ones((len(margins), 3))
                painted.append((margins, white, white))
    return painted


def draw(
    axes: Any,
    frames: Sequence[Frame],
    box: np.ndarray | None = None,
    key: bool = True,
    stretch: bool = True,
) -> None:
    """Earlier frames are paler, and show no sheet. y is up, and a thin axis may `stretch`.

    All faces are one collection, so that near ones hide far ones whatever they belong to. With a
    `box` the view is the usual one, as an animation needs. `key` adds a sheet's colour bar.
    """
    fixed, box = box is not None, bounds(frames) if box is None else box
    if is_planar(frames[0]):
        return _draw_plane(axes, frames, box)
    longest = np.ptp(box, axis=0).max()
    sides = np.maximum(np.ptp(box, axis=0), (0.02 if stretch else 0.45) * longest)[ORDER]
    drawn = np.maximum(sides / longest, 0.3)
    # The second axis runs backwards, which keeps x, y and z right-handed.
    scale = drawn / sides * [1, -1, 1]
    lines = [line[:, ORDER] * scale for line in lines_of(frames[-1])]
    view = solids.USUAL if fixed else solids.best_view(lines)
    painted = _tubes(frames, scale, view)
    if frames[-1].sheets:
        surfaces, colours = _surfaces(frames[-1], scale, view)
        painted += surfaces
        if key:
            label = r"$\mu$" if frames[-1].wing else "$y$ of the sheet"
            place = axes.inset_axes([0.0, 0.93, 0.26, 0.025])
            bar = axes.figure.colorbar(colours, cax=place, orientation="horizontal")
            bar.set_label(label, fontsize=9, labelpad=1)
            bar.ax.tick_params(labelsize=8, pad=1)
            bar.ax.xaxis.set_major_locator(MaxNLocator(2))
    quads, inner, edges = map(np.concatenate, zip(*painted))
    axes.add_collection(
        Poly3DCollection(quads / scale, facecolors=inner, edgecolors=edges, lw=0.25)
    )
    low, high = (box.mean(axis=0)[ORDER] + sign * 0.52 * sides for sign in (-1, 1))
    axes.set(xlim=(low[0], high[0]), ylim=(high[1], low[1]), zlim=(low[2], high[2]))
    axes.set(xlabel="$x$", ylabel="$z$", zlabel="$y$")
    return _fit_box(axes, drawn, view)


def _ticks(limits: Float[np.ndarray, "2"], seen: float) -> Float[np.ndarray, " ticks"]:
    """As many round values as fit on an axis, whose apparent length is `seen`."""
    low, high = sorted(limits)
    values = MaxNLocator(4 if seen > 0.6 else 2, steps=[1, 2, 4, 5, 10]).tick_values(low, high)
    inside = np.array([value for value in values if low <= value <= high])
    return inside[[0, -1]] if seen < 0.42 and len(inside) > 2 else inside


def _fit_box(axes: Any, sides: Float[np.ndarray, "3"], view: View) -> None:
    """Fills the panel whatever the box's shape, and keeps labels at one distance from it.

    Matplotlib sizes every box like a cube, and offsets labels by shares of the other two sides.
    """
    up, around = np.radians(view)
    unit = sides / np.linalg.norm(sides)
    cos, sin = abs(np.cos(around)), abs(np.sin(around))
    height = unit[2] * np.cos(up) + (unit[0] * cos + unit[1] * sin) * np.sin(up)
    zoom = min(0.8 / height, 1.0 / (unit[0] * sin + unit[1] * cos))
    axes.set_box_aspect(sides, zoom=zoom)
    axes.view_init(*view)
    axes.set_anchor((0.4, 0.5))
    seen = sides * np.sqrt(1 - solids.towards(view) ** 2)
    for axis, side, share in zip((axes.xaxis, axes.yaxis, axes.zaxis), seen, unit):
        reach = zoom * np.sqrt(1 - share**2)
        axis.set_ticks(_ticks(axis.get_view_interval(), side))
        axis.set_pane_color("white")
        axis.set_tick_params(labelsize=9, pad=7 / reach - 8)
        axis.labelpad = 20 / reach - 21
    for artist in (*axes.lines, *axes.collections):
        artist.set(clip_on=False, in_layout=False)
    axes.grid(False)
