"""Sensitivities, sweeps and fits."""

from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from vortexsim.figures import style
from vortexsim.figures.style import BLUE, GREEN, ORANGE, PURPLE, RED, SKY
from vortexsim.studies.fit import Fit
from vortexsim.studies.sweep import Sweep

VERDICT_COLOURS = {
    "saturates": BLUE, "oscillates": ORANGE, "contact": RED, "decays": SKY,
    "no_cells": GREEN, "undecided": "0.8", "unresolved": PURPLE, "invalid": "0.3",
}  # fmt: skip
SYMBOLS = {
    "A_sat": r"A_\mathrm{sat}",
    "t_end": r"t_\mathrm{contact}",
    "A_peak": r"A_\mathrm{peak}",
    "A_end": r"A_\mathrm{end}",
    "lift_coefficient": "C_L",
}
MOST_BARS, MOST_PANELS = 20, 6


def sensitivity(result: dict[str, Any], title: str = "") -> Figure:
    symbol = SYMBOLS[result["quantity"]]
    names = sorted(result["gradient"], key=lambda key: -abs(result["elasticity"][key] or 0))[
        :MOST_BARS
    ]
    sets = [("simulation", result, BLUE)]
    if result["A_sat"] and "paper" in result:
        sets.append(("paper's formula", result["paper"], RED))
    with style.figure(9, 1.6 + 0.33 * len(names), title) as figure:
        panels = figure.subplots(1, 2, sharey=True)
        labels = (
            f"$\\partial {symbol}/\\partial\\theta$",
            f"elasticity $\\partial\\ln {symbol}/\\partial\\ln\\theta$",
        )
        for axes, kind, label in zip(panels, ("gradient", "elasticity"), labels):
            for k, (name, entry, colour) in enumerate(sets):
                places = np.arange(len(names)) + 0.8 * (k + 0.5) / len(sets) - 0.4
                axes.barh(
                    places,
                    [entry[kind][key] or 0 for key in names],
                    0.8 / len(sets),
                    color=colour,
                    label=name,
                )
            axes.axvline(0, color="k", lw=0.6)
            axes.set(
                xlabel=label,
                yticks=range(len(names)),
                yticklabels=names,
                ylim=(len(names) - 0.5, -0.5),
            )
        panels[1].legend(loc="lower left")
    return figure


def _label_axis(axis: Any, key: str, values: list[Any]) -> None:
    places = [
        int(k)
        for k in MaxNLocator(7, integer=True).tick_values(0, len(values) - 1)
        if 0 <= k < len(values)
    ]
    texts = [f"{values[k]:.3g}" if isinstance(values[k], float) else str(values[k]) for k in places]
    axis.set_ticks(places, texts, parse_math=False)
    axis.set_label_text(key, parse_math=False)


def verdict_map(axes: Any, verdicts: np.ndarray, grid: dict[str, list[Any]]) -> None:
    """The first key runs across and the second up."""
    codes = np.vectorize(list(VERDICT_COLOURS).index)(verdicts).T
    colours = ListedColormap(list(VERDICT_COLOURS.values()))
    edges = [np.arange(n + 1) - 0.5 for n in verdicts.shape]
    axes.pcolormesh(
        *edges,
        codes,
        cmap=colours,
        vmin=-0.5,
        vmax=colours.N - 0.5,
        edgecolors="white",
        lw=0.5 * (codes.size < 2500),
    )
    for axis, (key, values) in zip((axes.xaxis, axes.yaxis), grid.items()):
        _label_axis(axis, key, values)


def verdict_legend(figure: Figure, verdicts: np.ndarray) -> None:
    patches = [
        Patch(color=colour, label=name)
        for name, colour in VERDICT_COLOURS.items()
        if name in verdicts
    ]
    figure.legend(handles=patches, loc="outside lower center", ncols=len(patches))


def _curve(figure: Figure, result: Sweep) -> None:
    (key, values), axes = next(iter(result.grid.items())), figure.subplots()
    numeric = all(isinstance(v, int | float) for v in values)
    x, final = (
        np.array(values) if numeric else np.arange(len(values)),
        np.nan_to_num(result.results["A_end"]),
    )
    axes.errorbar(x, result.results["A_sat"], result.results["A_sat_error"], color=BLUE)
    axes.scatter(x, final, c=[VERDICT_COLOURS[v] for v in result.verdicts], zorder=3, s=20)
    axes.set(xlabel=key, ylabel="$A$ at the end of the run")
    if not numeric:
        _label_axis(axes.xaxis, key, values)


def sweep(result: Sweep, title: str = "") -> Figure:
    """A curve for one key, and maps for two. Further keys give rows of maps, six at most."""
    plane = result.verdicts.shape[:2]
    slices = min(MOST_PANELS, result.verdicts.size // int(np.prod(plane)))
    with style.figure(6 if len(plane) == 1 else 9.6, 0.8 + 3.3 * slices, title) as figure:
        if len(plane) == 1:
            _curve(figure, result)
        for k, (left, right) in enumerate(
            figure.subplots(slices, 2, squeeze=False) if len(plane) == 2 else ()
        ):
            verdict_map(left, result.verdicts.reshape(*plane, -1)[..., k], result.grid)
            left.set_title(
                ", ".join(f"{a} = {b}" for a, b in list(result.member(k).items())[2:]),
                parse_math=False,
            )
            heights = result.results["A_sat"].reshape(*plane, -1)[..., k].T
            image = right.imshow(
                heights,
                origin="lower",
                aspect="auto",
                vmin=0,
                vmax=np.nanmax(heights, initial=0) or 1,
            )
            figure.colorbar(image, label=f"${SYMBOLS['A_sat']}$")
            for axis, (key, values) in zip((right.xaxis, right.yaxis), result.grid.items()):
                _label_axis(axis, key, values)
        verdict_legend(figure, result.verdicts)
    return figure


def fit(result: Fit, title: str = "") -> Figure:
    single = [name for name, values in result.targets.items() if len(values) == 1]
    curves = [name for name in result.targets if name not in single]
    count = len(curves) + bool(single)
    found = ", ".join(f"{key} = {value:.4g}" for key, value in result.values.items())
    rows = -(-count // 3)
    with style.figure(
        max(6.5, 3.3 * min(count, 3)), 1 + 3 * rows, f"{title}: {found}" if title else found
    ) as figure:
        panels = [figure.add_subplot(rows, min(count, 3), k + 1) for k in range(count)]
        for axes, name in zip(panels, curves):
            axes.plot(
                result.places[name],
                result.targets[name],
                "o",
                color="0.25",
                ms=3,
                mfc="none",
                label="target",
            )
            axes.plot(
                result.places[name], result.predictions[name], color=GREEN, label="fitted model"
            )
            axes.set(xlabel="$z$", title=name)
        if single:
            for shift, values, colour, label in (
                (-0.2, result.targets, "0.45", "target"),
                (0.2, result.predictions, GREEN, "fitted model"),
            ):
                bars = panels[-1].bar(
                    np.arange(len(single)) + shift,
                    [values[name][0] for name in single],
                    0.4,
                    color=colour,
                    label=label,
                )
                panels[-1].bar_label(bars, fmt="%.3g", fontsize=9)
            names = [name.replace("A_sat", r"$A_\mathrm{sat}$") for name in single]
            panels[-1].set(xticks=range(len(single)), xticklabels=names, ymargin=0.15)
            panels[-1].set_xlim(-1.2, len(single) + 0.2)
        figure.legend(
            handles=panels[0].get_legend_handles_labels()[0], loc="outside lower center", ncols=2
        )
    return figure
