"""The report of a run with reconnection."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from vortexsim.figures import vortices
from vortexsim.figures.style import BLUE, GREEN, RED
from vortexsim.runs.frames import Frame
from vortexsim.runs.run import Run

PAGE_SIZE = 9.6, 6.8

MOST_MARKED = 12


def _moments(run: Run, events: list[float]) -> list[Frame]:
    """The start, soon after the first cut or midway through many, and the end."""
    last = int(np.flatnonzero(run.diagnostics["filaments"])[-1])
    middle = run.times[last] / 2
    if 0 < len(events) <= MOST_MARKED:
        middle = events[0] + 0.04 * (run.times[last] - events[0])
    return [run.frame(k) for k in (0, min(last, int(np.searchsorted(run.times, middle))), last)]


def _marked(axes: Any, events: list[float]) -> None:
    """A line at each reconnection or, if there are many, a tick."""
    top = 1 if len(events) <= MOST_MARKED else 0.05
    style = {"color": "0.55", "lw": 0.7, "zorder": 0, "transform": axes.get_xaxis_transform()}
    axes.vlines(events, 0, top, label="reconnection" if events else None, **style)
    axes.set(xlabel="$t$", xmargin=0)


def _changes(axes: Any, run: Run) -> None:
    """Over their starting sizes. An impulse that starts near 0 is over Γ length²/(4π filaments)."""
    series = run.diagnostics
    typical = series["vorticity"][0] * series["length"][0] / (4 * np.pi * series["filaments"][0])
    moved = np.linalg.norm(series["impulse"] - series["impulse"][0], axis=1)
    size = max(np.linalg.norm(series["impulse"][0]), typical / 10)
    energy = (series["energy"] - series["energy"][0]) / abs(series["energy"][0])
    axes.plot(run.times, 100 * energy, color=RED, label="energy")
    axes.plot(run.times, 100 * moved / size, "--", color=GREEN, label="impulse")
    axes.set(title="(e) Change of energy and impulse", ylabel="%")


def draw(figure: Figure, run: Run) -> None:
    rows = figure.add_gridspec(2, height_ratios=(1.45, 1))
    above, below = (figure.add_subfigure(rows[k]) for k in (0, 1))
    events, series = [e["time"] for e in run.summary.get("reconnections", ())], run.diagnostics
    # The outer columns are room for the pictures' labels.
    grid = above.add_gridspec(1, 5, width_ratios=(0.03, 1, 1, 1, 0.03), wspace=0.3)
    for letter, frame, place in zip("abc", _moments(run, events), [grid[k] for k in (1, 2, 3)]):
        view, count = vortices.new_axes(above, place, frame), len(frame.filaments)
        vortices.draw(view, [frame], stretch=False)
        view.set_facecolor("none")
        view.set_title(f"({letter}) $t$ = {frame.time:.3g}: {count} filament{'s' * (count != 1)}")
    length, changes, helicity = panels = below.subplots(1, 3)
    length.plot(run.times, series["length"], color=BLUE)
    length.set_title("(d) Length")
    _changes(changes, run)
    unit = (series["vorticity"][0] / series["length"][0]) ** 2
    helicity.plot(run.times, series["helicity"] / unit, color=BLUE)
    low, high = helicity.get_ylim()
    helicity.set(title=r"(f) Helicity over $\Gamma^2$", ylim=(min(low, -0.1), max(high, 0.1)))
    for axes in panels:
        _marked(axes, events)
    changes.legend(loc="best", frameon=True, edgecolor="none", framealpha=0.85)
