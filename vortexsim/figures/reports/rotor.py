"""The report of a rotor."""

from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.mplot3d.art3d import Line3DCollection, Poly3DCollection
from scipy.interpolate import CubicSpline

from vortexsim.figures import surfaces
from vortexsim.figures.style import BLUE, RED
from vortexsim.runs.frames import Frame, Surface
from vortexsim.runs.run import Run

PAGE_SIZE = 9.6, 9.6
# Of a sheet's edges, about this many are drawn.
EDGES_DRAWN = 16
# Matplotlib's third axis is up, and the first blade points that way.
SEEN_FROM = 14.0, -108.0


def _planform(axes: Any, run: Run, surface: Surface) -> None:
    """The blade laid flat, so that its chord shows in full."""
    front, back = surface.leading_edge[0], surface.trailing_edge[0]
    chord = np.linalg.norm(back - front, axis=1)
    middles = (surface.place[1:] + surface.place[:-1]) / 2
    edges = np.r_[2 * surface.place[0] - middles[0], middles, 2 * surface.place[-1] - middles[-1]]
    surfaces.planform(axes, edges, -chord / 4, 3 * chord / 4, surface)
    count, wind = surfaces.cells_text(run.summary, surface), run.tables["rotor"]["wind"]
    flow = f"a wind of {wind:g}" if wind else "hover"
    axes.set(xlabel="$r$", ylabel="along the chord", title=f"(a) A blade in {flow}{count}")


def _loads(axes: Any, run: Run, surface: Surface) -> None:
    axes.plot(surface.place, surface.force[:, 0], color=BLUE, label="downwind")
    axes.plot(surface.place, surface.force[:, 1], color=RED, label="driving")
    axes.axhline(0, color="k", lw=0.6)
    for first, last in run.summary.get("stalled") or ():
        axes.axvspan(first, last, color="0.9", lw=0, zorder=0)
    axes.set(xlabel="$r$", ylabel="force on a unit of length", xmargin=0)
    axes.set_title("(c) Loads along the blade")
    axes.legend(loc="best")


def draw_history(axes: Any, run: Run, letter: str) -> None:
    """A propeller's coefficients are its own field's. Any other rotor in hover has none."""
    turns = run.times * float(run.case.rotor.angular_speed) / (2 * np.pi)  # type: ignore[union-attr]
    for load, symbol, colour in (("thrust", "T", BLUE), ("power", "P", RED)):
        names = f"propeller_{load}_coefficient", f"{load}_coefficient", load
        known = (name for name in names if np.isfinite(run.diagnostics.get(name, np.nan)).any())
        values = run.diagnostics[name := next(known, load)]
        final, label = run.summary.get(name, values[-1]), load if name == load else f"$C_{symbol}$"
        label += "" if final is None else f" = {final:.4g}"
        axes.plot(turns if turns.any() else run.times, values, color=colour, label=label)
    axes.update_datalim([(0, 0)])
    axes.set(
        xlabel="turns" if turns.any() else "$t$", xmargin=0, title=f"{letter} Thrust and power"
    )
    axes.set_ylabel("load" if name == load else "coefficient")
    axes.legend(loc="best")


def _edges(frame: Frame) -> tuple[np.ndarray, np.ndarray]:
    """Short pieces of all sheets' edges, and the circulation that trails along each."""
    pieces, strengths = [], []
    for sheet, jump in zip(frame.sheets, frame.sheet_jumps):
        rows, edges = jump.shape
        drawn = np.unique(np.linspace(0, edges - 1, EDGES_DRAWN).round().astype(int))
        # The stored jump at an edge is the mean of the strips beside it.
        beside = np.pad(jump[-1], 1)
        trailing = np.diff(np.r_[0, (beside[1:] + beside[:-1])[1:-1] / 2, 0])
        nearest = np.abs(np.arange(edges)[:, None] - drawn).argmin(1)
        lines = CubicSpline(np.arange(rows), sheet[:, drawn])(np.linspace(0, rows - 1, 400))
        pieces.append(np.stack([lines[:-1], lines[1:]], axis=2).reshape(-1, 2, 3))
        strengths.append(np.tile(np.bincount(nearest, trailing), len(lines) - 1))
    return np.concatenate(pieces), np.concatenate(strengths)


def painted_vortices(frame: Frame, eye: np.ndarray) -> tuple[np.ndarray, dict[str, Any]]:
    """Pieces with the far ones first, and their style. Strong ones are thick and dark."""
    pieces, strengths = _edges(frame)
    order, most = np.argsort(pieces.mean(1) @ eye), np.abs(strengths).max() or 1
    key, weights = ScalarMappable(Normalize(-most, most), "coolwarm"), np.abs(strengths) / most
    colours = key.to_rgba(strengths, alpha=0.35 + 0.65 * weights)  # type: ignore[arg-type]
    return pieces[order], {"colors": colours[order], "lw": 0.3 + 1.2 * weights[order]}


def _wake(axes: Any, frame: Frame, surface: Surface) -> None:
    up, around = np.radians(SEEN_FROM)
    eye = np.array([np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)])
    pieces, style = painted_vortices(frame, eye)
    axes.add_collection(Line3DCollection(pieces, **style))
    outlines = [np.vstack([a, b[::-1]]) for a, b in zip(*surface[:2])]
    axes.add_collection(Poly3DCollection(outlines, facecolor="0.15", edgecolor="0.15", lw=1))
    low, high = pieces.min((0, 1)), pieces.max((0, 1))
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), zlim=(low[2], high[2]))
    axes.set(xlabel="$x$", ylabel="$y$", zlabel="$z$")
    axes.set_box_aspect(high - low, zoom=1.15)
    axes.view_init(*SEEN_FROM)
    axes.grid(False)
    for axis in (axes.xaxis, axes.yaxis, axes.zaxis):
        axis.set_pane_color("white")
        axis.set_major_locator(MaxNLocator(2 if axis is axes.yaxis else 4))
        axis.set_tick_params(labelsize=9, pad=0)
    for artist in axes.collections:
        artist.set(clip_on=False, in_layout=False)


def draw(figure: Figure, run: Run) -> None:
    grid, frame = figure.add_gridspec(3, 2, height_ratios=(0.6, 1, 1.35)), run.frame()
    rotor, surface = run.tables["rotor"], frame.surface
    assert surface is not None
    _planform(figure.add_subplot(grid[0, :]), run, surface)
    surfaces.polar(axes := figure.add_subplot(grid[1, 0]), run, rotor, surface.felt_angle)
    axes.set_title(f"(b) Polar: {surfaces.polar_name(rotor)}", parse_math=False)
    _loads(figure.add_subplot(grid[1, 1]), run, surface)
    draw_history(figure.add_subplot(grid[2, 0]), run, "(d)")
    view = figure.add_subplot(grid[2, 1], projection="3d", computed_zorder=False)
    _wake(view, frame, surface)
    view.set_title(f"(e) The {rotor['wake']} wake's vortices, by their sign")
