"""Panels that the reports of a wing and of a rotor in unsteady flow share."""

from typing import Any

import numpy as np
from matplotlib.patches import Patch
from matplotlib.ticker import NullFormatter
from scipy.ndimage import gaussian_filter

from vortexsim.core.errors import InputError
from vortexsim.core.notation import load_symbol
from vortexsim.figures.style import BLUE
from vortexsim.physics.body import Record
from vortexsim.runs import histories
from vortexsim.runs.run import Run
from vortexsim.runs.viewer.scenes import evenly

# A map over time takes at most this many frames, and a cycle this many phases.
FRAMES_MAPPED, PHASES_DRAWN = 400, 120


def symbol(name: str) -> str:
    return name.replace("_", " ") if (text := load_symbol(name)) == name else f"${text}$"


def closed_cycle(run: Run) -> Record | None:
    """With its first moment again at its end. None if the run has no cycle."""
    if not run.summary.get("period"):
        return None
    found = run.cycle(PHASES_DRAWN)
    closed = {name: np.concatenate([one, one[:1]]) for name, one in found.items()}
    return closed | {"place": found["place"], "phase": np.linspace(0, 360, PHASES_DRAWN + 1)}


def loop(axes: Any, x: np.ndarray, y: np.ndarray, colour: str = BLUE, label: str = "") -> None:
    """With an arrow on each stroke."""
    axes.plot(x, y, color=colour, label=label)
    middle = x - (x.max() + x.min()) / 2
    for k in np.flatnonzero(middle[:-1] * middle[1:] < 0)[:2]:
        arrow = {"arrowstyle": "-|>", "color": colour, "mutation_scale": 15, "shrinkB": 0}
        axes.annotate("", (x[k + 1], y[k + 1]), (x[k], y[k]), arrowprops=arrow)


def stall_map(axes: Any, x: np.ndarray, y: np.ndarray, found: Record, pad: float = 0.02) -> None:
    """The `felt_angle` with a row for each x, outlined and hatched where it is `stalled`."""
    angles, stalled = found["felt_angle"].T, gaussian_filter(found["stalled"].T.astype(float), 0.7)
    # The narrow sections at a tip would take most of the colours.
    weights = np.broadcast_to(np.gradient(y)[:, None], angles.shape)
    low, high = np.quantile(angles, [0.03, 1], weights=weights, method="inverted_cdf")
    scale = {"vmin": min(low, high - 0.1), "vmax": high, "cmap": "YlOrRd"}
    mesh = axes.pcolormesh(x, y, angles, shading="gouraud", rasterized=True, **scale)
    axes.figure.colorbar(mesh, ax=axes, pad=pad, aspect=18, extend="min").set_label(
        "angle felt, degrees"
    )
    if stalled.max() > 0.5 and len(x) > 1:
        axes.contourf(x, y, stalled, [0.5, 2], colors="none", hatches=["///"])
        axes.contour(x, y, stalled, [0.5], colors="k", linewidths=0.8)
        key = Patch(fill=False, hatch="///", label="stalled")
        axes.legend(
            handles=[key], loc="upper left", frameon=True, edgecolor="none", framealpha=0.85
        )
    axes.grid(False)


def stall_in_time(axes: Any, run: Run, coordinate: str) -> None:
    """Of the first blade, with the middles of its cells if the run has tracked them."""
    picks = evenly(len(run.times), FRAMES_MAPPED)
    surfaces: list[Any] = [run.frame(k).surface for k in picks]
    places = surfaces[-1].place
    found = {
        name: np.array([np.interp(places, one.place, getattr(one, name)) for one in surfaces])
        for name in ("felt_angle", "stalled")
    }
    stall_map(axes, run.times[picks], places, found | {"stalled": found["stalled"] > 0.5})
    if "cell_places" in run.diagnostics:
        axes.plot(run.times, run.diagnostics["cell_places"], ".", color=BLUE, ms=2)
    axes.set(xlabel="$t$", ylabel=f"${coordinate}$", xmargin=0, ymargin=0)


def history(axes: Any, run: Run, name: str, colour: str = BLUE) -> None:
    """At the frames. Under forcing that repeats those may be far apart, and so are dots."""
    style = (
        "o"
        if run.summary.get("period") and len(run.times) * run.summary["period"] < 12 * run.times[-1]
        else "-"
    )
    axes.plot(
        run.times, run.diagnostics[name], style, color=colour, ms=3, lw=1.1, label=symbol(name)
    )
    axes.set(xlabel="$t$", ylabel=symbol(name), xmargin=0)


def spectrum(axes: Any, run: Run, name: str) -> bool:
    """In bands of half an octave, which even out single eddies. Says if there are frames enough."""
    try:
        found = histories.spectrum_of(run.times, run.diagnostics[name])
    except InputError:
        return False
    if not found.density[1:].all():
        return False
    bands = np.unique(np.floor(2 * np.log2(np.arange(1, len(found.density)))), return_inverse=True)[
        1
    ]
    means = (np.bincount(bands, one[1:]) / np.bincount(bands) for one in found)
    axes.loglog(*means, "o-", color=BLUE, ms=3.5)
    axes.xaxis.set_minor_formatter(NullFormatter())
    caution = "\nthe frames are too far apart for it" * found.is_aliased
    axes.set(
        xlabel=f"frequency{caution}", ylabel=f"spectral density of {symbol(name)}", xmargin=0.03
    )
    return True
