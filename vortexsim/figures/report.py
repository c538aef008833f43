"""The one-page report of a run."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from vortexsim.errors import InputError
from vortexsim.figures import style, vortices
from vortexsim.figures.style import BLUE, GREEN, LABELS, RED
from vortexsim.runs.loading import Case
from vortexsim.runs.paper import paper_for
from vortexsim.runs.run import Run
from vortexsim.studies.stability import equation_of


def _heading(run: Run) -> str:
    summary = run.summary
    verdict = summary["verdict"] or "unfinished"
    if verdict == "undecided" and not summary["paper"]:
        verdict = "ran to its end time"
    terms = [
        k.split(".")[1] + ("" if v is True else f" = {v}")
        for k, v in summary.get("added_terms", {}).items()
    ]
    return f"{run.title}\n{verdict}; added terms: {', '.join(terms) or 'none'}".strip()


def _amplitude(axes: Any, run: Run, case: Case) -> None:
    from scipy.interpolate import CubicHermiteSpline

    values, rates = run.diagnostics["amplitude"], run.diagnostics["amplitude_rate"]
    t = np.linspace(0, run.times[-1] or case.time.end, 800)
    paper = np.asarray(paper_for(case).amplitude(t, float(values[0])))
    top = 1.32 * max(values.max(), paper.max())
    if len(values) > 1:
        axes.plot(
            t,
            CubicHermiteSpline(run.times, values, rates)(t),
            color=BLUE,
            lw=2.2,
            label="simulation",
        )
    axes.plot(t, paper, "--", color=RED, label="paper's Stuart–Landau equation")
    equation = run.within(0, lambda system, *_: equation_of(case, system))
    if equation and case.perturbation.shape == "eigenmode":
        history = equation.history(float(values[0]), t, top / 1.32)
        axes.plot(t, history, ":", color=GREEN, lw=2, label=r"derived $\sigma A+qA^2-\ell A^3$")
    if run.summary["verdict"] in ("contact", "unresolved"):
        axes.plot(
            run.times[-1], values[-1], "x", color="k", clip_on=False, label=run.summary["verdict"]
        )
    axes.set(
        xlabel="$t$",
        ylabel="$A$",
        xlim=(0, t[-1]),
        ylim=(0, top),
        title="(a) Amplitude of filament 1",
    )
    axes.legend(loc="upper left", ncols=2, columnspacing=1)


def stations(run: Run) -> list[tuple[float, Any]]:
    """Profiles at up to three stations that the deformed sheet passes."""
    found = []
    for share in (0.2, 0.4, 0.6, 0.8):
        x = share * run.case.sheet.length  # type: ignore[union-attr]
        try:
            found.append((x, run.profile(x)))
        except InputError:
            continue
    return found[:3]


def _across_sheet(panels: Any, profiles: list[tuple[float, Any]]) -> None:
    for axes, name, title in zip(
        panels, ("omega_y", "w"), ("(c) Vertical vorticity", "(d) Spanwise velocity")
    ):
        for x, profile in profiles:
            axes.plot(profile.z, getattr(profile, name), label=f"$x$ = {x:.3g}")
        axes.set(ylabel=LABELS[name], title=f"{title} on the sheet")
    panels[1].legend()


def _across_filaments(panels: Any, run: Run) -> None:
    from scipy.interpolate import CubicSpline

    frame = run.frame()
    for k, (line, flow, gamma) in enumerate(
        zip(frame.filaments, frame.filament_velocities, frame.circulations)
    ):
        if frame.cyclic[k]:
            line, flow = np.r_[line, line[:1] + frame.periods[k]], np.r_[flow, flow[:1]]
        z, dashes = np.linspace(line[0, 2], line[-1, 2], 400), ("-", "--")[k]
        panels[0].plot(
            z, gamma * CubicSpline(line[:, 2], line[:, 1])(z, 1), dashes, label=f"filament {k + 1}"
        )
        panels[1].plot(z, CubicSpline(line[:, 2], flow[:, 2])(z), dashes)
    panels[0].set(
        ylabel=r"$\Gamma\,\partial Y/\partial z$",
        title=r"(c) Vertical vorticity $\Omega_y$ over each core",
    )
    panels[1].set(ylabel="$w$", title="(d) Spanwise velocity at each filament")
    panels[0].legend()


def _pair(figure: Figure, run: Run) -> None:
    grid = figure.add_gridspec(2, 2, height_ratios=(1.35, 1))
    _amplitude(figure.add_subplot(grid[0, 0]), run, run.case)
    view = vortices.new_axes(figure, grid[0, 1], run.frame())
    vortices.draw(view, [run.frame()])
    colour = "blue" if run.frame().circulations[0] > 0 else "red"
    view.set_title(f"(b) Vortices at $t$ = {run.times[-1]:.3g}; filament 1 is {colour}")
    panels = [figure.add_subplot(grid[1, k], xlabel="$z$", xmargin=0) for k in range(2)]
    if profiles := run.case.sheet and stations(run):
        _across_sheet(panels, profiles)
    else:
        _across_filaments(panels, run)


def _general(figure: Figure, run: Run) -> None:
    grid, series, count = (
        figure.add_gridspec(2, 2, width_ratios=(1.6, 1)),
        run.diagnostics,
        len(run.times),
    )
    frames = [run.frame(k) for k in sorted({0, count // 2, count - 1})]
    view = vortices.new_axes(figure, grid[:, 0], frames[0])
    vortices.draw(view, frames)
    view.set_title(
        f"(a) Vortices at $t$ = {', '.join(f'{frame.time:.3g}' for frame in frames)}, pale to dark"
    )

    axes = figure.add_subplot(grid[0, 1], xlabel="$t$", xmargin=0)
    near = np.isfinite(series["least_distance"]).all() and np.ptp(series["least_distance"]) > 0
    name = (
        "least_distance"
        if near
        else "amplitude"
        if vortices.is_planar(frames[0]) or not frames[0].filaments
        else "greatest_curvature"
    )
    axes.plot(run.times, series[name])
    axes.set(
        title=f"(b) {name.replace('_', ' ').capitalize()}", ylim=(0, 1.15 * series[name].max() or 1)
    )

    axes = figure.add_subplot(
        grid[1, 1], xlabel="$t$", xmargin=0, yscale="log", title="(c) Relative change"
    )
    for name in run.summary.get("drift") or ("energy",):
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


def report(run: Run, title: str = "") -> Figure:
    paired = "pair" in run.tables
    with style.figure(9.6, 6.8 if paired else 5.2, title or _heading(run)) as figure:
        (_pair if paired else _general)(figure, run)
    return figure
