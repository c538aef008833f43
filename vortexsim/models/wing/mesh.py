"""How many sections and rows a wing starts with."""

import numpy as np

from vortexsim.case import sections
from vortexsim.case.schema import Wing
from vortexsim.core import limits
from vortexsim.core.errors import refuse
from vortexsim.geometry import probing
from vortexsim.geometry.mesh import round_up_count
from vortexsim.numerics.panels import Panels
from vortexsim.reading import formula

# The sections must hold a formula to this share of its variation. That finds a wave which they
# would take for a longer one, and leaves a flap's step to the remeshing.
SPANWISE_AGREEMENT = 0.3


def _sections_for(wing: Wing, name: str, nodes: int) -> int:
    """The count of sections, from `nodes`, between which a formula along the span hides no wave."""
    text, span = getattr(wing, name), float(wing.span)
    if not isinstance(text, str):
        return nodes

    def sampler(t: np.ndarray) -> np.ndarray:
        share = {"free": -np.cos(np.pi * t) / 2, "periodic": t - 0.5, "walls": t}[wing.ends]
        with np.errstate(all="ignore"):
            values = formula.evaluate(text, np, z=share * span * (1 - 1e-12), span=span)
        return np.nan_to_num(values, posinf=0, neginf=0)[:, None]

    first = Panels(nodes, False)
    found = probing.fewest_panels(sampler, first, limits.WING_NODES, SPANWISE_AGREEMENT, 8192)
    cause = f"its waves need over {limits.WING_NODES} sections; smooth it"
    refuse(found is None, f"wing.{name}", cause)
    return found or nodes


def mean_chord(wing: Wing) -> float:
    """Near enough to count by."""
    if chords := [station.chord for station in wing.station if station.chord is not None]:
        return float(np.mean(chords))
    z, span = (np.arange(64) + 0.5) / 64 - 0.5, float(wing.span)
    return float(formula.evaluate(str(wing.chord), np, z=z * span, span=span).mean())


def _wanted_by_the_surface(wing: Wing, chord: float) -> float:
    """Between tips, enough to see a cell begin. Elsewhere enough for its edges, wherever they lie.

    On a swept wing the line is longer, and the chord across it is shorter.
    """
    stall_length = float(wing.stall_length or wing.STALL_LENGTH) * chord
    lengths = float(wing.span) / stall_length / np.cos(np.radians(float(wing.sweep or 0))) ** 2
    falls = sections.may_stall(wing, wing.station)
    if wing.ends != "free":
        return 2.5 * lengths * falls
    return min(1.3 * lengths, max(lengths / 2, 256)) * falls


def _wanted_by_the_line(wing: Wing, chord: float) -> float:
    """Well within a filter width. A table's slope has corners, which sharpen the cells."""
    width = wing.FILTER * chord if wing.filter is None else float(wing.filter)
    return (10 if wing.polar_angles else 8) * float(wing.span) / width if width else 0


def wing_counts(wing: Wing) -> tuple[int, int]:
    """The sections that the method wants, and rows within a smoothing."""
    span, chord = float(wing.span), mean_chord(wing)
    smoothing = float(wing.smoothing or wing.SMOOTHING * chord)
    wanted = (_wanted_by_the_surface if wing.is_surface else _wanted_by_the_line)(wing, chord)
    wanted = max(wanted / 2, 2 * span / smoothing) if wing.wake == "free" else wanted
    wanted = min(wanted, max(wanted / 4, 512)) * (1 - 1e-6)
    nodes = wing.nodes or round_up_count(wanted, 64 if wing.ends == "free" else 32)
    needs = f"needs {nodes} sections, past the limit of {limits.WING_NODES}"
    length = "wing.stall_length" if wing.is_surface else "wing.filter"
    refuse(nodes > limits.WING_NODES, "wing.span", f"{needs}; shorten it, or raise {length}")
    nodes = max(_sections_for(wing, name, nodes) for name in ("chord", "angle"))
    # A surface has an edge at its root, where it may be bent.
    nodes += nodes % 2 * wing.is_surface
    rows = (
        wing.rows
        or round_up_count(1.19 * float(wing.wake_length or wing.LENGTH * chord) / smoothing, 16) + 1
    )
    needs = f"needs {rows} rows, past the limit of {limits.SHEET_SIDE}"
    refuse(rows > limits.SHEET_SIDE, "wing.wake_length", f"{needs}; shorten it")
    return nodes, rows
