"""A sweep of a wing or a rotor over one key: its loads, and a map of its stalled span."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from vortexsim.core.notation import load_symbol
from vortexsim.figures import style
from vortexsim.figures.style import BLUE, RED
from vortexsim.studies.sweep_results import Sweep

KEY_LABELS = {"wing.angle": r"$\alpha$, degrees"}


def serves(result: Sweep) -> bool:
    """Whether a sweep has loads, and one key whose values are numbers."""
    (values, *others), has_loads = result.grid.values(), set(result.loads) & set(result.results)
    return bool(has_loads) and not others and all(isinstance(v, int | float) for v in values)


def _legs(result: Sweep, values: np.ndarray) -> list[tuple[slice, str, str, str]]:
    """Each part of the sweep, with its name, its colour and its marker."""
    if not result.turn:
        return [(slice(None), "", BLUE, "o")]
    names = [("rising", BLUE, ">"), ("falling", RED, "<")][:: 1 if values[1] > values[0] else -1]
    return [(slice(result.turn + 1), *names[0]), (slice(result.turn, None), *names[1])]


def _stalled_map(
    axes: Any, values: np.ndarray, stalled: np.ndarray, colour: str, side: float
) -> None:
    """A bar over each stalled stretch. The two legs share each value's width."""
    steps = np.diff(np.unique(values))
    width = 0.9 * (steps.min() if len(steps) else 1) * (0.5 if side else 1)
    for value, stretches in zip(values, stalled):
        first, last = stretches[np.isfinite(stretches).all(1)].T
        axes.bar(
            np.full(len(first), value + side * width), last - first, width, first, color=colour
        )


def load_curves(result: Sweep, title: str = "") -> Figure:
    """A member that did not settle is a cross on the axis."""
    ((key, given),), loads = result.grid.items(), result.loads
    values, legs = np.array(given, float), _legs(result, np.array(given, float))
    assert result.stalled is not None
    with style.figure(9.6, 6.6, title) as figure:
        *panels, span = figure.subplots(2, 2, sharex=True).flat
        for number, (leg, _, colour, marker) in enumerate(legs):
            for axes, name in zip(panels, loads):
                curve, errors = result.results[name][leg], result.results[f"{name}_error"][leg]
                axes.errorbar(values[leg], curve, errors, color=colour, marker=marker, ms=4, lw=1.2)
            side = (number - 0.5) * (len(legs) - 1)
            _stalled_map(span, values[leg], result.stalled[leg], colour, side)
        handles = [Line2D([], [], color=c, marker=m, ms=4, label=n) for _, n, c, m in legs if n]
        open_ = values[np.isnan(result.results[loads[0]])]
        for axes, letter, name in zip(panels, "abc", loads):
            heading = name.replace("_", " ").capitalize()
            symbol = name.replace("_", " ") if (text := load_symbol(name)) == name else f"${text}$"
            axes.set(ylabel=symbol, title=f"({letter}) {heading}")
            # A load that is 0 but for rounding stays a flat line.
            axes.update_datalim([(values[0], -1e-3), (values[0], 1e-3)])
            axes.autoscale_view()
            where = {"transform": axes.get_xaxis_transform(), "clip_on": False, "in_layout": False}
            marks = axes.plot(open_, 0 * open_, "x", color="k", label="did not settle", **where)
            doubted = sum(result.doubts.values(), np.zeros(len(values))) > 0
            ring = {"mfc": "none", "color": "k", "ms": 10, "label": "in doubt"}
            rings = axes.plot(values[doubted], result.results[name][doubted], "o", **ring)
        span.set(ylabel="place along the span", title="(d) Stalled stretches")
        span.use_sticky_edges = False
        span.autoscale_view()
        for axes in (panels[-1], span):
            axes.set_xlabel(KEY_LABELS.get(key, key), parse_math=key in KEY_LABELS)
        if handles := handles + marks * bool(len(open_)) + rings * bool(result.doubts):
            panels[0].legend(handles=handles, loc="best")
    return figure
