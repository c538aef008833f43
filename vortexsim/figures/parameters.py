"""Sensitivities, sweeps and fits."""

import dataclasses
import functools
from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from vortexsim.core import notation
from vortexsim.figures import load_curves, style
from vortexsim.figures.stability import NEUTRAL
from vortexsim.figures.style import BLUE, GREEN, ORANGE, PURPLE, RED, SKY, YELLOW
from vortexsim.studies.amplitude_curves import Curve, amplitude_curves
from vortexsim.studies.fit import Fit
from vortexsim.studies.sweep_results import Sweep

# Verdicts that often adjoin differ in lightness too, so that no reader need tell them by hue.
VERDICT_COLOURS = {
    "saturates": BLUE, "oscillates": ORANGE, "contact": RED, "decays": SKY,
    "no_cells": YELLOW, "periodic": GREEN,
    "undecided": "0.8", "unresolved": PURPLE, "invalid": "0.3",
    "": "0.95",  # a member of a stored sweep that is still to be run
}  # fmt: skip
SYMBOLS = {
    "A_sat": r"A_\mathrm{sat}",
    "t_end": r"t_\mathrm{contact}",
    "A_peak": r"A_\mathrm{peak}",
    "A_end": r"A_\mathrm{end}",
}
MOST_BARS, MOST_PANELS = 20, 6


# A source of A_sat: its name, its entry in a result, and its colour.
Side = tuple[str, dict[str, Any], str]


def _amplitudes(axes: Any, sides: list[Side]) -> None:
    label = style.amplitude_label(sides[0][1]["A_meaning"])
    for k, (_, entry, colour) in enumerate(sides):
        value, error = entry["A_sat"], entry.get("A_sat_error")
        bars = axes.bar(k, value, 0.7, yerr=error, color=colour, capsize=3)
        text = notation.with_error(value, error).replace(" ±", "\n±") if error else f"{value:.4g}"
        axes.bar_label(bars, [text], fontsize=9.5, padding=2)
    axes.set(xticks=range(len(sides)), xticklabels=[name for name, *_ in sides], ymargin=0.15)
    axes.set(ylabel=label, title="(a) Saturation amplitude")


def _elasticities(axes: Any, result: dict[str, Any], sides: list[Side], names: list[str]) -> None:
    """A parameter whose value is 0 has no elasticity to draw, so its row gives the derivatives."""
    for k, (name, entry, colour) in enumerate(sides):
        places = np.arange(len(names)) + 0.8 * (k + 0.5) / len(sides) - 0.4
        lengths = [entry["elasticity"][key] or 0 for key in names]
        axes.barh(places, lengths, 0.8 / len(sides), color=colour, label=name)
    side = 1 if sum(axes.get_xlim()) > 0 else -1
    for place, key in enumerate(names):
        if result.get("parameters", {}).get(key) == 0 and result["gradient"][key] is not None:
            found = (notation.without_rounding(entry["gradient"])[key] for _, entry, _ in sides)
            text = f"is 0; derivative {', '.join(f'{one:z.3g}' for one in found)}".replace("-", "−")
            axes.annotate(
                text, (0, place), (5 * side, 0), textcoords="offset points",
                ha="left" if side > 0 else "right", va="center", fontsize=9.5, color="0.3",
            )  # fmt: skip
    axes.axvline(0, color="k", lw=0.6)
    symbol = (
        SYMBOLS.get(result["quantity"]) or rf"\mathrm{{{notation.load_symbol(result['quantity'])}}}"
    )
    axes.set(
        xlabel=f"elasticity $\\partial\\ln {symbol}/\\partial\\ln\\theta$",
        yticks=range(len(names)),
        yticklabels=[result.get("labels", {}).get(key, key) for key in names],
        ylim=(len(names) - 0.5, -0.5),
    )


def sensitivity(result: dict[str, Any], title: str = "") -> Figure:
    """Elasticities, which have no units, beside each A_sat that they belong to."""
    sides = [("simulation", result, BLUE)]
    for name, colour in (("equation", GREEN), ("paper", RED)):
        if result["A_sat"] and result.get(name, {}).get("A_sat"):
            sides.append((name, result[name], colour))
    derivatives = [notation.without_rounding(entry["gradient"]) for _, entry, _ in sides]
    names = [key for key in result["gradient"] if any(one[key] for one in derivatives)]
    names = sorted(
        names or result["gradient"], key=lambda key: -abs(result["elasticity"][key] or 0)
    )
    del names[MOST_BARS:]
    height = max(3.4, 1.6 + (0.24 + 0.05 * len(sides)) * len(names))
    title = style.with_doubts(title, result.get("doubts", ()))
    with style.figure(9.6 if sides[1:] else 6.5, height, title) as figure:
        if sides[1:]:
            left, axes = figure.subplots(1, 2, width_ratios=(1, 2))
            _amplitudes(left, sides)
            axes.set_title("(b) Its change in per cent, for 1% more of each parameter")
        else:
            axes = figure.subplots()
        _elasticities(axes, result, sides, names)
        if sides[1:]:
            axes.legend(loc="best")
    return figure


def _label_axis(axis: Any, key: str, values: list[Any]) -> None:
    places = [
        int(k)
        for k in MaxNLocator(7, integer=True).tick_values(0, len(values) - 1)
        if 0 <= k < len(values)
    ]
    # With as few digits as tell the values apart.
    for digits in range(3, 17):
        texts = [f"{v:.{digits}g}" if isinstance(v, float) else str(v) for v in values]
        if len(set(texts)) == len(set(map(str, values))):
            break
    texts = [texts[k] for k in places]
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


def _is_ordered(grid: dict[str, list[Any]]) -> bool:
    """Whether its first two keys have numbers that rise or fall, so that a curve may pass them."""
    axes = list(grid.values())[:2]
    are_numbers = all(isinstance(v, int | float) for values in axes for v in values)
    return are_numbers and all(abs(np.sign(np.diff(v)).sum()) == len(v) - 1 > 0 for v in axes)


def onset_curve(
    axes: Any, across: np.ndarray, up: np.ndarray, verdicts: np.ndarray, rates: np.ndarray
) -> bool:
    """Draws where the growth rate passes 0, and says whether it does.

    A flow that starts on no mode has no such rate. Its curve runs between the members with cells
    and those without.
    """
    least = NEUTRAL * np.nanmax(np.abs(rates), initial=0)
    margins = rates - least
    if not (margins > 0).any():
        margins = np.select([verdicts == "saturates", verdicts == "no_cells"], [1, -1], np.nan)
    if passes := bool((margins > 0).any() and (margins < 0).any()):
        axes.contour(across, up, margins.T, [0], colors="w", linewidths=4)
        axes.contour(across, up, margins.T, [0], colors="k", linewidths=1.8)
    return passes


def verdict_legend(figure: Figure, verdicts: np.ndarray, has_onset: bool) -> None:
    handles: list[Any] = [
        Patch(color=colour, label=name or "not yet run")
        for name, colour in VERDICT_COLOURS.items()
        if name in verdicts
    ]
    handles += [Line2D([], [], color="k", lw=1.8, label="onset")] * has_onset
    figure.legend(handles=handles, loc="outside lower center", ncols=len(handles))


def _curve(figure: Figure, result: Sweep) -> None:
    (key, values), axes = next(iter(result.grid.items())), figure.subplots()
    numeric = all(isinstance(v, int | float) for v in values)
    x, a_sat = np.array(values) if numeric else np.arange(len(values)), result.results["A_sat"]
    # Near onset a verdict may come long before the run itself has arrived.
    final = np.where(np.isfinite(a_sat), a_sat, np.nan_to_num(result.results["A_end"]))
    final[result.verdicts == "decays"] = 0
    axes.errorbar(x, a_sat, result.results["A_sat_error"], color=BLUE)
    axes.scatter(x, final, c=[VERDICT_COLOURS[v] for v in result.verdicts], zorder=3, s=20)
    axes.set(xlabel=key, ylabel=f"{style.amplitude_label(result.meaning)},\nor else $A$ at the end")
    if not numeric:
        _label_axis(axes.xaxis, key, values)


def _against_one_key(table: Sweep) -> Sweep:
    """By its first column whose numbers rise or fall, or else by the rows' numbers."""
    ordered = ({key: values} for key, values in table.grid.items() if _is_ordered({key: values}))
    rows = {"row": list(range(1, table.verdicts.size + 1))}
    return dataclasses.replace(table, grid=next(ordered, rows))


def sweep(result: Sweep, title: str = "") -> Figure:
    """A curve for one key, and maps for two. Further keys give rows of maps, six at most."""
    title = "\n".join(filter(None, (title, result.method and f"By the lifting {result.method}")))
    counted = (f"for {those.sum()} of these, {text}" for text, those in result.doubts.items())
    title = style.with_doubts(title, counted)
    result = _against_one_key(result) if result.is_table else result
    if load_curves.serves(result):
        return load_curves.load_curves(result, title)
    plane, has_onset = result.verdicts.shape[:2], False
    slices = min(MOST_PANELS, result.verdicts.size // int(np.prod(plane)))
    with style.figure(6 if len(plane) == 1 else 9.6, 0.8 + 3.3 * slices, title) as figure:
        if len(plane) == 1:
            _curve(figure, result)
        for k, (left, right) in enumerate(
            figure.subplots(slices, 2, squeeze=False) if len(plane) == 2 else ()
        ):
            verdicts, rates = (
                one.reshape(*plane, -1)[..., k]
                for one in (result.verdicts, result.results["growth_rate"])
            )
            verdict_map(left, verdicts, result.grid)
            if _is_ordered(result.grid):
                has_onset |= onset_curve(
                    left, np.arange(plane[0]), np.arange(plane[1]), verdicts, rates
                )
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
            figure.colorbar(image, label=style.amplitude_label(result.meaning))
            for axis, (key, values) in zip((right.xaxis, right.yaxis), result.grid.items()):
                _label_axis(axis, key, values)
        verdict_legend(figure, result.verdicts, has_onset)
    return figure


def _profile(axes: Any, result: Fit, name: str) -> None:
    z = result.places[name]
    axes.plot(z, result.targets[name], "o", color="0.25", ms=3, mfc="none", label="target")
    axes.plot(z, result.predictions[name], color=GREEN, label="fitted model")
    axes.set(xlabel="$z$", title=name)


def _peaks(axes: Any, result: Fit, names: list[str]) -> None:
    for shift, values, colour, label in (
        (-0.2, result.targets, "0.45", "target"),
        (0.2, result.predictions, GREEN, "fitted model"),
    ):
        heights = [values[name][0] for name in names]
        bars = axes.bar(np.arange(len(names)) + shift, heights, 0.4, color=colour, label=label)
        axes.bar_label(bars, fmt="%.3g", fontsize=9)
    axes.set(xticks=range(len(names)), xticklabels=names, ymargin=0.15)
    axes.set_xlim(-1.2, len(names) + 0.2)


def _against_a_parameter(axes: Any, result: Fit, key: str, curve: Curve) -> None:
    axes.plot(*curve, color=BLUE, label="stable steady states")
    axes.axhline(result.targets["A_sat"][0], color="0.45", ls="--", lw=1, label="target")
    axes.plot(
        result.values[key],
        result.predictions["A_sat"],
        "o",
        color=GREEN,
        clip_on=False,
        label="fit",
    )
    axes.set(xlabel=key, ylabel=f"${SYMBOLS['A_sat']}$", xlim=result.bounds[key], ylim=(0, None))


def fit(result: Fit, title: str = "") -> Figure:
    """Each profile, the peaks, and for a target A_sat its curve along each fitted parameter."""
    peaks = [name for name in result.targets if name != "A_sat" and name not in result.places]
    draws = [functools.partial(_profile, name=name) for name in result.places]
    if peaks:
        draws.append(functools.partial(_peaks, names=peaks))
    if "A_sat" in result.targets:
        curves = amplitude_curves(result.case, result.bounds)
        draws += [
            functools.partial(_against_a_parameter, key=k, curve=c) for k, c in curves.items()
        ]
    found = ", ".join(f"{key} = {value:.4g}" for key, value in result.values.items())
    rows, columns = -(-len(draws) // 3), min(len(draws), 3)
    heading = style.with_doubts(f"{title}: {found}" if title else found, result.doubts)
    with style.figure(max(6.5, 3.3 * columns), 1 + 3 * rows, heading) as figure:
        legend: dict[str, Any] = {}
        for k, draw in enumerate(draws):
            draw(axes := figure.add_subplot(rows, columns, k + 1), result)
            legend |= {label: handle for handle, label in zip(*axes.get_legend_handles_labels())}
        figure.legend(
            list(legend.values()), list(legend), loc="outside lower center", ncols=len(legend)
        )
    return figure
