"""The report of a rotor in unsteady flow."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from vortexsim.figures import motions
from vortexsim.figures.reports.rotor import draw_history, painted_vortices
from vortexsim.figures.style import BLUE, GREEN, RED
from vortexsim.physics.body import Record
from vortexsim.runs.run import Run

PAGE_SIZE = 9.6, 8.2
# The sections whose loops are drawn lie at these shares of the blade.
LOOPS_AT = {0.15: RED, 0.4: GREEN, 0.8: BLUE}


def _loops(axes: Any, cycle: Record) -> None:
    r = cycle["place"]
    for share, colour in LOOPS_AT.items():
        k = np.abs(r - r[0] - share * np.ptp(r)).argmin()
        motions.loop(axes, cycle["angle"][:, k], cycle["lift"][:, k], colour, f"$r$ = {r[k]:.3g}")
    axes.set(
        xlabel=r"$\alpha_e$, degrees", ylabel="$C_l$", title="(a) Sections' lift against angle"
    )
    axes.legend(loc="best")


def _loads(axes: Any, cycle: Record, against: str) -> None:
    """Each over its mean, unless one of those is next to nothing."""
    loads = {
        "a blade's thrust": (cycle["blade_thrust"][:, 0], BLUE),
        "its root moment": (cycle["blade_root_moment"][:, 0], RED),
        "the rotor's thrust": (cycle["thrust"], "0.35"),
    }
    has_means = all(abs(one.mean()) > 0.1 * np.ptp(one) for one, _ in loads.values())
    for label, (values, colour) in loads.items():
        scale = values[1:].mean() if has_means else np.abs(values).max()
        axes.plot(cycle["phase"], values / scale, color=colour, label=label)
    axes.set(xlabel=f"{against}, degrees", xticks=range(0, 361, 90), xmargin=0)
    axes.set(
        ylabel="over its mean" if has_means else "over its greatest",
        title=f"(b) Loads against {against}",
    )
    axes.set_ymargin(0.25)
    axes.legend(loc="upper left", ncols=2, columnspacing=1)


def _of_a_cycle(figure: Figure, grid: Any, run: Run, cycle: Record) -> None:
    is_a_turn = np.isclose(run.summary["period"] * run.case.rotor.angular_speed, 2 * np.pi)  # type: ignore[union-attr]
    _loops(figure.add_subplot(grid[0, 0]), cycle)
    _loads(figure.add_subplot(grid[0, 1]), cycle, "azimuth" if is_a_turn else "phase")
    if is_a_turn:
        axes: Any = figure.add_subplot(grid[1, 0], projection="polar")
        axes.set(theta_zero_location="N", rorigin=0, yticks=[], xticks=np.arange(4) * np.pi / 2)
        motions.stall_map(axes, np.radians(cycle["phase"]), cycle["place"], cycle, pad=0.08)
        axes.set(ylim=cycle["place"][[0, -1]], title="(c) Stall over the disc, from upwind")
        if legend := axes.get_legend():
            legend.set_bbox_to_anchor((-0.16, 1.05))
    else:
        motions.stall_map(
            axes := figure.add_subplot(grid[1, 0]), cycle["phase"], cycle["place"], cycle
        )
        axes.set(xlabel="phase, degrees", ylabel="$r$", title="(c) Stall over a cycle")


def _in_time(figure: Figure, grid: Any, run: Run) -> None:
    draw_history(figure.add_subplot(grid[0, 0]), run, "(a)")
    axes = figure.add_subplot(grid[0, 1])
    if "turbulence" in run.tables and motions.spectrum(axes, run, "thrust"):
        axes.set_title("(b) The spectrum of the thrust")
    else:
        axes.plot(run.times, run.diagnostics["blade_root_moment"], lw=1.1)
        axes.set(xlabel="$t$", ylabel="flap moment", xmargin=0, title="(b) At each blade's root")
    motions.stall_in_time(axes := figure.add_subplot(grid[1, 0]), run, "r")
    axes.set_title("(c) Stall along the first blade")


def _from_above(axes: Any, run: Run) -> None:
    frame = run.frame()
    assert frame.surface is not None
    pieces, style = painted_vortices(frame, np.array([0, 0, 1]))
    axes.add_collection(LineCollection(list(pieces[..., :2]), rasterized=True, **style))
    for front, back in zip(*frame.surface[:2]):
        axes.fill(*np.vstack([front, back[::-1]]).T[:2], color="0.15", lw=1.5, zorder=3)
    axes.set(xlabel="$x$, along the axis", ylabel="$y$", aspect="equal", adjustable="datalim")
    axes.set_title(f"(d) The {run.tables['rotor']['wake']} wake's vortices, from above")


def draw(figure: Figure, run: Run) -> None:
    grid = figure.add_gridspec(2, 2, height_ratios=(1, 1.15))
    if cycle := motions.closed_cycle(run):
        _of_a_cycle(figure, grid, run, cycle)
    else:
        _in_time(figure, grid, run)
    _from_above(figure.add_subplot(grid[1, 1]), run)
