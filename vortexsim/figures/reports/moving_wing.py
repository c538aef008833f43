"""The report of a wing in unsteady flow."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from vortexsim.figures import motions, vortices
from vortexsim.figures.style import BLUE, GREEN, RED
from vortexsim.physics.body import Record
from vortexsim.runs.run import Run

PAGE_SIZE = 9.6, 9.6
DRAWN_LOADS = {"lift_coefficient": BLUE, "drag_coefficient": RED, "moment_coefficient": GREEN}


def _loop(axes: Any, cycle: Record) -> None:
    """Against its angle if it pitches, and otherwise against that of the flow at its middle."""
    pitches = np.ptp(cycle["pitch"]) > 1e-6
    angle = cycle["pitch"] if pitches else cycle["angle"][:, len(cycle["place"]) // 2]
    motions.loop(axes, angle, cycle["lift_coefficient"])
    label = r"$\alpha$" if pitches else r"$\alpha_e$ at the middle"
    axes.set(xlabel=f"{label}, degrees", ylabel="$C_L$", title="(a) Lift against angle")


def _of_a_cycle(figure: Figure, grid: Any, run: Run, cycle: Record) -> None:
    _loop(figure.add_subplot(grid[0, 0]), cycle)
    axes, phases = (
        figure.add_subplot(grid[0, 1]),
        {"xlabel": "phase, degrees", "xticks": range(0, 361, 90)},
    )
    for name, colour in DRAWN_LOADS.items():
        axes.plot(cycle["phase"], cycle[name], color=colour, label=motions.symbol(name))
    axes.set(**phases, ylabel="coefficient", xmargin=0, title="(b) Loads over a cycle")
    axes.legend(loc="best")
    motions.stall_map(axes := figure.add_subplot(grid[1, :]), cycle["phase"], cycle["place"], cycle)
    axes.set(**phases, ylabel="$z$", title="(c) Stall over a cycle")
    motions.history(axes := figure.add_subplot(grid[2, 0]), run, "lift_coefficient")
    axes.set_title("(d) Lift at each frame")


def _in_time(figure: Figure, grid: Any, run: Run) -> None:
    motions.history(axes := figure.add_subplot(grid[0, :]), run, "lift_coefficient")
    axes.set_title("(a) Lift")
    motions.stall_in_time(axes := figure.add_subplot(grid[1, :]), run, "z")
    has_cells = np.any(run.diagnostics.get("cells", 0))
    axes.set_title("(b) Stall along the span" + ", with the middles of its cells" * bool(has_cells))
    axes = figure.add_subplot(grid[2, 0])
    if "turbulence" in run.tables and motions.spectrum(axes, run, "lift_coefficient"):
        axes.set_title("(c) The spectrum of the lift")
        return
    for name, colour in list(DRAWN_LOADS.items())[1:]:
        motions.history(axes, run, name, colour)
    axes.set(ylabel="coefficient", title="(c) Drag and moment")
    axes.legend(loc="best")


def draw(figure: Figure, run: Run) -> None:
    grid, frame, wing = (
        figure.add_gridspec(3, 2, height_ratios=(1, 0.95, 1.1)),
        run.frame(),
        run.tables["wing"],
    )
    if cycle := motions.closed_cycle(run):
        _of_a_cycle(figure, grid, run, cycle)
    else:
        _in_time(figure, grid, run)
    view = vortices.new_axes(figure, grid[2, 1], frame)
    vortices.draw(view, [frame], stretch=wing["ends"] != "free")
    view.set_title(f"({'e' if cycle else 'd'}) The {wing['wake']} wake")
