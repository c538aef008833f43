"""The figure of `vortexsim bench`."""

import math
from typing import Any

from matplotlib.figure import Figure

from vortexsim.figures import style


def speed(result: dict[str, Any]) -> Figure:
    with style.figure(9, 4, f"{result['name']}, {result['backend']}") as figure:
        rates, times = figure.subplots(1, 2)
        for precision, colour in zip(
            dict.fromkeys(row["precision"] for row in result["rows"]), style.COLOURS
        ):
            rows = [row for row in result["rows"] if row["precision"] == precision]
            nodes = [row["nodes"] for row in rows]
            curves = (
                (rates, "pairs_per_second", 1e-9, "o-", "distinct targets"),
                (rates, "self_pairs_per_second", 1e-9, "s--", "points on themselves"),
                (rates, "jax_pairs_per_second", 1e-9, "v-.", "JAX form"),
                (rates, "cpu_pairs_per_second", 1e-9, "x:", "the CPU"),
                (times, "step_seconds", 1, "^:", "time step"),
                (times, "cpu_step_seconds", 1, "x:", "time step on the CPU"),
                (times, "direct_seconds", 1, "o-", "direct sum"),
                (times, "fast_seconds", 1, "s--", "sum to $10^{-4}$"),
            )
            for axes, key, unit, marks, label in (curve for curve in curves if curve[1] in rows[0]):
                axes.plot(
                    nodes,
                    [unit * row.get(key, math.nan) for row in rows],
                    marks,
                    color=colour,
                    ms=4,
                    label=f"{label}, {precision}",
                )
        rates.set(
            xscale="log",
            xlabel="nodes",
            ylabel="$10^9$ pairs a second",
            ylim=(0, None),
            title="(a) Direct sum",
        )
        times.set(
            xscale="log",
            yscale="log",
            xlabel="nodes",
            ylabel="seconds",
            title="(b) Growth with size",
        )
        # Within one decade, a logarithmic axis would crowd its own labels together.
        sizes = sorted({row["nodes"] for row in result["rows"]})
        ticks = sizes[:: 1 + len(sizes) // 6]
        for axes in (rates, times):
            axes.set_xticks(ticks, [f"{count:,}" for count in ticks])
            axes.set_xticks([], minor=True)
            axes.legend(
                loc="upper center",
                bbox_to_anchor=(0.5, -0.2),
                ncols=2,
                fontsize=8.5,
                columnspacing=1,
            )
    return figure
