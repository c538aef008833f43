"""Puts a run's scenes, its diagnostics, the script that draws them and Plotly into one file."""

import html
import importlib.util
import json
import math
import numbers
import re
import string
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from vortexsim.core import extras
from vortexsim.core.errors import InputError, refuse
from vortexsim.physics.body import Record
from vortexsim.runs import folders, outlines
from vortexsim.runs.frames import Frame
from vortexsim.runs.viewer import scenes

# A diagnostic's curve goes through at most this many frames, and through those that are shown.
CURVE_POINTS = 1000
# Vortices that lie this many times their own size from 0 are drawn from a point among them.
FAR_FROM_ZERO = 100
CURVE_NAMES = {"amplitude": "amplitude A", "amplitude_rate": "dA/dt", "vorticity": "∫|ω| dV"}


class Content(NamedTuple):
    """What a page shows of a run."""

    title: str
    outcome: str
    diagnostics: Record
    plotted: tuple[str, ...]  # the diagnostics that it plots at first
    frame: Callable[[int], Frame]


def is_available() -> bool:
    """Whether Plotly is installed."""
    return importlib.util.find_spec("plotly") is not None


def _origin(frame: Frame) -> Float[np.ndarray, "3"]:
    """0, or a round number on each axis along which float32 would blur the shapes."""
    low, high = outlines.bounds([frame])
    size, middle = (high - low).max(), (low + high) / 2
    unit = 10.0 ** math.ceil(math.log10(size))
    return np.where(np.abs(middle) > FAR_FROM_ZERO * size, np.round(middle / unit) * unit, 0.0)


def _curves(content: Content, shown: list[int]) -> Record:
    """The times, where the scenes lie among them, and each diagnostic's values by its name.

    A diagnostic that says nothing, since it is 0 or infinite throughout, is left out. Those that
    are plotted at first come first.
    """
    times = content.diagnostics["time"]
    picks = sorted({*shown, *scenes.evenly(len(times), CURVE_POINTS)})
    named = [name for name in content.plotted if name in content.diagnostics]
    curves = {}
    for name in dict.fromkeys([*named, *content.diagnostics]):
        values, label = content.diagnostics[name], CURVE_NAMES.get(name, name.replace("_", " "))
        if values.ndim == 1 and name != "time":
            curves[label] = values[picks]
        elif "impulse" in name:
            curves |= {f"{label}, {axis}": part for axis, part in zip("xyz", values[picks].T)}
        elif name.startswith("blade_"):
            curves |= {f"{label} {k}": part for k, part in enumerate(values[picks].T, 1)}
    telling = {name: v for name, v in curves.items() if (np.isfinite(v) & (v != 0)).any()}
    places = np.searchsorted(picks, shown)
    return {"times": times[picks], "places": places, "curves": list((telling or curves).items())}


def _thinning(shown: scenes.Scenes, count: int, megabytes: float) -> str:
    """The sentence that says what the page leaves out, if anything."""
    losses = []
    if len(shown.indices) < count:
        losses.append(f"{len(shown.indices)} of the run's {count:,} frames")
    if shown.node_share < 1:
        losses.append(f"as few as {100 * shown.node_share:.2g}% of a shape's nodes")
    reason = f"This page is thinned, and is at most {megabytes:g} MB"
    return f"{reason}: it shows {', and '.join(losses)}." if losses else ""


def _filled(content: Content, origin: np.ndarray, shown: scenes.Scenes, megabytes: float) -> str:
    """The whole page. The user's own words reach it only as escaped text."""
    plotly = extras.library_of("html", "plotly")
    here, count = Path(__file__).parent, len(content.diagnostics["time"])
    place = {"origin": origin, "uniformAxis": scenes.uniform_axis(content.frame(0))}
    data = folders.plain(_curves(content, shown.indices) | place)
    library = (Path(plotly.__path__[0]) / "package_data/plotly.min.js").read_text("utf-8")
    return string.Template((here / "page.html").read_text("utf-8")).substitute(
        title=html.escape(content.title or "vortexsim run"),
        outcome=html.escape(content.outcome),
        thinning=html.escape(_thinning(shown, count, megabytes)),
        diagnostics=json.dumps(data, separators=(",", ":")).replace("<", r"\u003c"),
        scenes=f"[{','.join(shown.texts)}]",
        plotly=re.sub("</(script)", r"<\\/\1", library, flags=re.IGNORECASE),
        script=(here / "viewer.js").read_text("utf-8"),
    )


def html_of(content: Content, megabytes: float) -> str:
    """The page, in at most so many millions of bytes.

    Raises:
        InputError: If Plotly is not installed, or the first and the last frame do not fit.
    """
    is_a_size = isinstance(megabytes, numbers.Real) and 0 < float(megabytes) < math.inf
    refuse(not is_a_size, "megabytes", "must be a finite number above 0")
    count, origin = len(content.diagnostics["time"]), _origin(content.frame(0))
    # A page with empty scenes shows what all else takes. Which frames are shown changes that a
    # little, so there is a margin for a diagnostic's value at each.
    empty = scenes.Scenes(scenes.evenly(count, 2), [], 0.5)
    margin = 1000 + 25 * min(count, scenes.MOST_SCENES) * (len(content.diagnostics) + 5)
    room = 1e6 * megabytes - len(_filled(content, origin, empty, megabytes).encode()) - margin
    shown = scenes.scenes_within(content.frame, count, origin, max(room, 1))
    if (excess := sum(map(len, shown.texts)) - room) > 0:
        least = math.ceil(10 * (megabytes + excess / 1e6)) / 10
        raise InputError(f"megabytes: Plotly and two coarse frames need {least:g} MB; allow more")
    return _filled(content, origin, shown, megabytes)


def embedded(page: str) -> str:
    """The page in a frame of its own, whose scripts and styles cannot reach a notebook's."""
    quoted = page.replace("&", "&amp;").replace('"', "&quot;")
    style, allowed = "width: 100%; height: 620px; border: 0", "allow-scripts allow-downloads"
    return f'<iframe title="Run" sandbox="{allowed}" style="{style}" srcdoc="{quoted}"></iframe>'
