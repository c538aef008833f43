"""What all figures share."""

import contextlib
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib
import matplotlib.rcsetup
from matplotlib.figure import Figure

from vortexsim.errors import InputError
from vortexsim.output import folders

# Okabe and Ito's colours, which readers with colour blindness can tell apart.
BLUE, RED, GREEN, ORANGE, PURPLE, SKY = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#E69F00",
    "#CC79A7",
    "#56B4E9",
)
COLOURS = (BLUE, RED, GREEN, ORANGE, PURPLE, SKY)
FORMATS = ("png", "pdf", "svg")
LABELS = {"h": "$h$", "w": "$w$", "omega_y": r"$\int\;\Omega_y\,\mathrm{d}y$"}
STYLE: Any = {
    "font.family": "STIXGeneral",
    "mathtext.fontset": "stix",
    "font.size": 11,
    "axes.titlesize": 11,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": matplotlib.rcsetup.cycler(color=COLOURS),
    "axes.formatter.limits": (-3, 4),
    "axes.formatter.use_mathtext": True,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "legend.fontsize": 9.5,
    "lines.linewidth": 1.5,
    "pdf.fonttype": 42,
}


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


def save(made: Figure, path: Path) -> None:
    if path.suffix[1:].lower() not in FORMATS:
        raise InputError(f"{path}: end the name with one of {', '.join(FORMATS)}")
    if folders.writes():
        with matplotlib.rc_context(STYLE), folders.replacing(path) as scratch:
            made.savefig(scratch, dpi=150)
