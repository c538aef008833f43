"""A frame's filaments and sheets as whole curves and surfaces, for whatever draws them."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float
from scipy.interpolate import CubicSpline

from vortexsim.runs.frames import Frame

Points = Float[np.ndarray, "points 3"]


def closed_up(nodes: np.ndarray, period: np.ndarray, axis: int = 0) -> np.ndarray:
    """With the first node again, one period on."""
    return np.concatenate([nodes, nodes.take([0], axis) + period], axis)


def smooth(line: Points) -> Points:
    """A spline through the nodes, so that a coarse spectral mesh is not drawn as a polygon."""
    count = len(line)
    return (
        line
        if count > 600
        else CubicSpline(np.arange(count), line)(np.linspace(0, count - 1, 5 * count))
    )


def lines_of(frame: Frame) -> list[Points]:
    parts = zip(frame.filaments, frame.cyclic, frame.periods)
    return [
        smooth(closed_up(nodes, period) if cyclic else nodes) for nodes, cyclic, period in parts
    ]


def surfaces_of(frame: Frame) -> list[Float[np.ndarray, "rows columns 3"]]:
    surfaces = []
    for nodes, periods in zip(frame.sheets, frame.sheet_periods):
        for axis in np.flatnonzero(periods.any(axis=1)):
            nodes = closed_up(nodes, periods[axis], int(axis))
        surfaces.append(nodes)
    return surfaces


def is_planar(frame: Frame) -> bool:
    return bool(frame.sheets) and frame.sheets[0].shape[1] == 1


def bounds(frames: Sequence[Frame]) -> Float[np.ndarray, "2 3"]:
    points = np.vstack([a.reshape(-1, 3) for f in frames for a in (*lines_of(f), *surfaces_of(f))])
    return np.stack([points.min(axis=0), points.max(axis=0)])
