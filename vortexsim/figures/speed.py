"""The figure of `vortexsim bench`. It has a panel for each section that the report has so far."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator

from vortexsim.figures import style

Report = dict[str, Any]

PRECISION_COLOURS = {"float64": style.BLUE, "float32": style.RED}
# Each curve's key in a row, its marks and its label.
RATE_CURVES = (
    ("limit_pairs_per_second", ":", "the card's limit"),
    ("pairs_per_second", "o-", "distinct targets"),
    ("self_pairs_per_second", "s--", "points on themselves"),
    ("numba_pairs_per_second", "D-.", "numba-cuda"),
    ("jax_pairs_per_second", "v-.", "JAX form"),
    ("vmap_pairs_per_second", "^-.", "plain vmap"),
    ("cpu_pairs_per_second", "x:", "native CPU kernels"),
)
TIME_CURVES = (
    ("step_seconds", "^:", "time step"),
    ("cpu_step_seconds", "x:", "time step, native CPU kernels"),
    ("direct_seconds", "o-", "direct sum"),
    ("fast_seconds", "s--", "sum to $10^{-4}$"),
)
TREE_CURVES = (
    ("tree_seconds", "o-", "tree, to $10^{-4}$"),
    ("direct_seconds", "s--", "direct sum"),
    ("jaxfmm_seconds", "D-.", "jaxFMM"),
)


def _against_size(axes: Axes, rows: list[Report], curves: Any, unit: float = 1.0) -> None:
    """Colour tells the precisions apart, and marks the curves. The legend has each of them once."""
    present = [curve for curve in curves if any(curve[0] in row for row in rows)]
    entries = []
    for key, marks, label in present:
        look: Any = {"ms": 4.5, "lw": 1.8} if marks == "o-" else {"ms": 4.5, "lw": 1, "mfc": "w"}
        entries += axes.plot([], [], marks, color="0.25", label=label, **look)
        for precision, colour in PRECISION_COLOURS.items():
            own = [row for row in rows if row["precision"] == precision]
            values = [unit * row.get(key, math.nan) for row in own]
            axes.plot([row["nodes"] for row in own], values, marks, color=colour, **look)
    entries += [
        Line2D([], [], color=PRECISION_COLOURS[precision], lw=5, label=precision)
        for precision in dict.fromkeys(row["precision"] for row in rows)
    ]
    axes.set(xscale="log", xlabel="nodes")
    # Within one decade, a logarithmic axis would crowd its own labels together.
    sizes = sorted({row["nodes"] for row in rows})
    ticks = sizes[:: 1 + len(sizes) // 6]
    axes.set_xticks(ticks, [f"{count:,}" for count in ticks])
    axes.set_xticks([], minor=True)
    axes.legend(
        handles=entries, loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=2, fontsize=8.5
    )


def _logarithmic(axes: Axes) -> None:
    """With plain numbers, and enough of them where the axis spans little."""
    axes.set_yscale("log")
    low, high = axes.get_ylim()
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,)))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter("")


def _rates(axes: Axes, result: Report) -> str:
    _against_size(axes, result["rows"], RATE_CURVES, 1e-9)
    axes.set_ylabel("$10^9$ pairs a second")
    if result["beside_the_cpu"]:
        _logarithmic(axes)
    else:
        axes.set_ylim(0, None)
    return "Direct sum"


def _times(axes: Axes, result: Report) -> str:
    _against_size(axes, result["rows"], TIME_CURVES)
    axes.set(yscale="log", ylabel="seconds")
    return "Growth with size"


def _trees(axes: Axes, result: Report) -> str:
    _against_size(axes, result["trees"], TREE_CURVES)
    axes.set(yscale="log", ylabel="seconds")
    return "Fast sum of a rolled-up sheet"


def _blocks(axes: Axes, result: Report) -> str:
    width = 0.8 / len(result["blocks"])
    for k, (precision, tried) in enumerate(result["blocks"].items()):
        shapes = [(one["threads"], one["targets"]) for one in tried["shapes"]]
        seconds, best = np.array([one["seconds"] for one in tried["shapes"]]), tuple(tried["best"])
        places, speeds = np.arange(len(shapes)) - 0.4 + (k + 0.5) * width, seconds.min() / seconds
        bars = axes.bar(places, speeds, width, color=PRECISION_COLOURS[precision], label=precision)
        axes.bar_label(bars, ["best" * (shape == best) for shape in shapes], fontsize=8, padding=2)
    axes.set_xticks(range(len(shapes)), [f"{threads} × {targets}" for threads, targets in shapes])
    axes.set_xticks([], minor=True)
    axes.set(xlabel="threads × targets of each", ylabel="speed over the fastest", ylim=(0, 1.3))
    axes.set_yticks(np.linspace(0, 1, 6))
    axes.legend(loc="upper center", ncols=2, fontsize=8.5)
    return f"Blocks, on {tried['nodes']:,} nodes"


def _jobs(axes: Axes, result: Report) -> str:
    jobs = {}
    if job := result["main_job"]:
        jobs[r"$A_\mathrm{sat}$ and its gradient" + "\non {} × {}".format(*job["mesh"])] = job
    if job := result["sweep"]:
        jobs["one of {members} members\nof a sweep of {case}".format(**job)] = job
    own = "the card's code on a CPU" if result["device"] == "cpu" else "the card"
    sides = ("", own, style.GREEN, -0.19), ("cpu_", "native CPU kernels", "0.6", 0.19)
    for prefix, label, colour, offset in sides:
        seconds = [
            job.get(f"{prefix}seconds", math.nan) / job.get(f"{prefix}members", 1)
            for job in jobs.values()
        ]
        bars = axes.bar(np.arange(len(jobs)) + offset, seconds, 0.38, color=colour, label=label)
        axes.bar_label(bars, fmt="{:.3g}", fontsize=8.5, padding=2)
    axes.set_xticks(range(len(jobs)), list(jobs))
    axes.set_xticks([], minor=True)
    axes.set(ylabel="seconds, once compiled", xlim=(-0.6, len(jobs) - 0.4))
    axes.margins(y=0.35)
    axes.legend(loc="upper center", ncols=2, fontsize=8.5, columnspacing=1)
    return "The main job"


def speed(result: Report) -> Figure:
    title = f"{result['name']}, {result['backend']}"
    if result["device"] == "cpu" and result["beside_the_cpu"]:
        title += "\nNo card is in use: no figure here is a GPU's"
    panels = [_rates, _times] * bool(result["rows"]) + [_trees] * bool(result["trees"])
    panels += [_blocks] * bool(result["blocks"])
    panels += [_jobs] * bool(result["main_job"] or result["sweep"])
    rows = max(1, math.ceil(len(panels) / 2))
    with style.figure(9, 0.6 + 3.6 * rows, title) as figure:
        for k, draw in enumerate(panels):
            axes = figure.add_subplot(rows, 2, (k + 1, k + 1 if panels[k + 1 :] else 2 * rows))
            axes.set_title(f"({'abcde'[k]}) {draw(axes, result)}")
        if not panels:
            figure.text(0.5, 0.5, "Nothing has been timed", ha="center")
    return figure
