"""What all figures share."""

import contextlib
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from jaxtyping import Float
from matplotlib.figure import Figure
from scipy.interpolate import CubicHermiteSpline

from vortexsim.errors import InputError
from vortexsim.runs import folders

STYLE: Any = matplotlib.rc_params_from_file(
    Path(__file__).parents[1] / "journal.mplstyle", use_default_template=False
)
COLOURS: list[str] = STYLE["axes.prop_cycle"].by_key()["color"]
BLUE, RED, GREEN, ORANGE, PURPLE, SKY = COLOURS
FORMATS = ("png", "pdf", "svg")
LABELS = {"h": "$h$", "w": "$w$", "omega_y": r"$\int\;\Omega_y\,\mathrm{d}y$"}


@contextlib.contextmanager
def figure(width: float, height: float, title: str = "") -> Iterator[Figure]:
    """A new figure to draw on. The title is the user's text, never mathematics."""
    with matplotlib.rc_context(STYLE):
        made = Figure(figsize=(width, height), layout="constrained")
        if title:
            lines = [
                row
                for part in title.split("\n")[:3]
                for row in textwrap.wrap(part, int(12 * width), max_lines=2)
            ]
            made.suptitle("\n".join(lines), parse_math=False, fontsize=12)
        yield made


def plot_amplitude(axes: Any, series: dict[str, Any], t: Float[np.ndarray, " times"]) -> None:
    """A(t), on the cubics through its values and its rates at the frames."""
    if len(series["time"]) > 1:
        curve = CubicHermiteSpline(series["time"], series["amplitude"], series["amplitude_rate"])
        axes.plot(t, curve(t), color=BLUE, lw=2.2, label="simulation")


def save(made: Figure, path: Path) -> None:
    if path.suffix[1:].lower() not in FORMATS:
        raise InputError(f"{path}: end the name with one of {', '.join(FORMATS)}")
    if folders.writes():
        with matplotlib.rc_context(STYLE), folders.replacing(path) as scratch:
            made.savefig(scratch)
