"""The report of free filaments and sheets, and of any model that has none of its own."""

import numpy as np
from matplotlib.figure import Figure

from vortexsim.figures import vortices
from vortexsim.runs import outlines
from vortexsim.runs.run import Run

PAGE_SIZE = 9.6, 5.2


def draw(figure: Figure, run: Run) -> None:
    grid, series, count = (
        figure.add_gridspec(2, 2, width_ratios=(1.6, 1)),
        run.diagnostics,
        len(run.times),
    )
    frames = [run.frame(k) for k in sorted({0, count // 2, count - 1})]
    frames = frames if frames[0].filaments or outlines.is_planar(frames[0]) else frames[-1:]
    view = vortices.new_axes(figure, grid[:, 0], frames[0])
    vortices.draw(view, frames)
    times, mixed = (
        ", ".join(f"{frame.time:.3g}" for frame in frames),
        frames[0].filaments and frames[0].sheets,
    )
    view.set_title(
        f"(a) Vortices at $t$ = {times}"
        + (", pale to dark" if len(frames) > 1 else "")
        + ("; the last sheet" if mixed else "")
    )

    axes = figure.add_subplot(grid[0, 1], xlabel="$t$", xmargin=0)
    near = np.isfinite(series["least_distance"]).all() and np.ptp(series["least_distance"]) > 0
    name = (
        "least_distance"
        if near
        else "amplitude"
        if outlines.is_planar(frames[0]) or not frames[0].filaments
        else "greatest_curvature"
    )
    axes.plot(run.times, series[name])
    axes.set(
        title=f"(b) {name.replace('_', ' ').capitalize()}", ylim=(0, 1.15 * series[name].max() or 1)
    )

    if not run.summary.get("drift"):
        axes = figure.add_subplot(grid[1, 1], xlabel="$t$", xmargin=0)
        axes.plot(run.times, series["vorticity"] / series["vorticity"][0])
        axes.set_title(r"(c) Stretching: $\int|\omega|\,\mathrm{d}V$ over its start")
        return
    axes = figure.add_subplot(
        grid[1, 1], xlabel="$t$", xmargin=0, yscale="log", title="(c) Drift of what is conserved"
    )
    for name in run.summary["drift"]:
        change = np.abs(series[name] - series[name][0]).reshape(count, -1).max(axis=1)
        size = (
            change.max() / drift
            if (drift := run.summary.get("drift", {}).get(name))
            else np.abs(series[name]).max()
        )
        axes.plot(
            run.times[1:], np.maximum(change[1:] / (size or 1), 1e-16), label=name.replace("_", " ")
        )
    axes.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, -0.25),
        ncols=3,
        columnspacing=0.8,
        handlelength=1.2,
    )
