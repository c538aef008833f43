"""The shapes that the page draws of each frame, thinned until all frames fit a size."""

import base64
import json
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.interpolate import CubicSpline

from vortexsim.physics.body import Record
from vortexsim.runs import outlines
from vortexsim.runs.frames import Frame

# A slider has about this many positions that a hand can tell apart.
MOST_SCENES = 300
# A run that is too large loses frames down to this many, and only then loses nodes.
FEWEST_WHOLE_SCENES = 30
# The text of one scene may have this many characters. A browser turns a larger one in jerks.
LARGEST_SCENE = 1_000_000
# A coarse mesh is drawn along a spline through its nodes, with up to this many points a spacing,
# until it has these counts along a filament and along a sheet's side.
SPLINE_POINTS, SMOOTH_LINE, SMOOTH_SIDE = 4, 256, 64
# Thinning leaves at least this many points on a filament, and along each side of a sheet.
FEWEST_POINTS = 7
# The least share of a frame's points that thinning tries, which leaves each shape only those.
LEAST_DETAIL = 1e-7


class Scene(NamedTuple):
    """One frame as the page has it."""

    text: str  # as JSON
    detail: float  # the share of its points that was asked for
    node_share: float  # the least share of a shape's nodes that it keeps


class Scenes(NamedTuple):
    """What a page holds of a run's frames."""

    indices: list[int]  # of the frames that it shows
    texts: list[str]  # the scene of each, as JSON
    node_share: float  # the least share of a frame's nodes that is drawn


def packed(values: Float[np.ndarray, "*shape"]) -> str:
    """The values in float32 as base64, which takes a third of the room of decimal text."""
    return base64.b64encode(np.asarray(values, "<f4").tobytes()).decode()


def evenly(count: int, wanted: int) -> list[int]:
    """At most `wanted` of the indices below `count`, with the first and the last among them."""
    return np.linspace(0, count - 1, min(count, max(wanted, 2))).round().astype(int).tolist()


def _resampled(values: np.ndarray, axis: int, smooth: int, detail: float) -> np.ndarray:
    """With points added between the nodes along one axis, or with nodes left out.

    Args:
        values: Coordinates, and any values that go with them, on the last axis.
        axis: The one along the line, or along the side of a sheet.
        smooth: The count of points that would look smooth.
        detail: The share of that count, or of the nodes if they are more, that may be drawn.
    """
    count = values.shape[axis]
    wanted = max(FEWEST_POINTS, int(detail * max(count, smooth)))
    between = min(SPLINE_POINTS, (wanted - 1) // max(count - 1, 1))
    if between < 2 or count < 4 or not np.isfinite(values).all():
        return values.take(evenly(count, wanted), axis)
    places = np.linspace(0, count - 1, between * (count - 1) + 1)
    return CubicSpline(np.arange(count), values, axis)(places)


def _sheets_with_their_jumps(frame: Frame) -> list[Float[np.ndarray, "rows columns 4"]]:
    """x, y, z and μ at each node, closed up over any period. A plane flow keeps its one column."""
    sheets = []
    for k, points in enumerate(frame.sheets):
        values, periods = np.dstack([points, frame.sheet_jumps[k]]), frame.sheet_periods[k]
        for axis in np.flatnonzero(periods.any(axis=1) & (np.array(points.shape[:2]) > 1)):
            gain = np.r_[periods[axis], frame.sheet_jump_periods[k][axis]]
            values = outlines.closed_up(values, gain, int(axis))
        sheets.append(values)
    return sheets


def uniform_axis(frame: Frame) -> int | None:
    """The axis along which a plane flow is the same, if it is one and that is x, y or z."""
    if not outlines.is_planar(frame):
        return None
    along = np.flatnonzero(frame.sheet_periods[0][1])
    return int(along[0]) if len(along) == 1 else None


def _blades(frame: Frame, origin: Float[np.ndarray, "3"]) -> list[Record]:
    """A wing or each blade, as its two edges. These are never thinned, so that no cell is lost."""
    assert frame.surface is not None
    flags = ("".join(str(int(one)) for one in blade) for blade in frame.on_each_blade("stalled"))
    return [
        {"points": packed(np.stack([front, back]) - origin), "stalled": stalled}
        for front, back, stalled in zip(*frame.surface[:2], flags)
    ]


def scene_of(frame: Frame, origin: Float[np.ndarray, "3"], detail: float) -> Scene:
    """A frame's filaments, sheets and blades, as viewer.js reads them.

    Args:
        frame: The frame.
        origin: The point from which coordinates are measured, so that float32 keeps their digits.
        detail: The share of the points to keep. A sheet keeps its square root along each side.
    """
    lines, sheets, shares = [], [], [1.0]
    for k, nodes in enumerate(frame.filaments):
        whole = outlines.closed_up(nodes, frame.periods[k]) if frame.cyclic[k] else nodes
        drawn = _resampled(whole, 0, SMOOTH_LINE, detail)
        shares.append(len(drawn) / len(whole))
        sign = int(np.sign(frame.circulations[k]))
        lines.append({"points": packed(drawn - origin), "number": frame.numbers[k], "sign": sign})
    for whole in _sheets_with_their_jumps(frame):
        drawn = whole
        for axis in (0, 1):
            drawn = _resampled(drawn, axis, SMOOTH_SIDE, detail**0.5)
        shares.append(float(np.prod(np.minimum(1, np.divide(drawn.shape, whole.shape)))))
        points, jump = packed(drawn[..., :3] - origin), packed(drawn[..., 3])
        sheets.append({"points": points, "jump": jump, "columns": drawn.shape[1]})
    blades = _blades(frame, origin) if frame.surface else []
    scene = {"lines": lines, "sheets": sheets, "blades": blades}
    return Scene(json.dumps(scene, separators=(",", ":")), detail, min(shares))


def _within(frame: Frame, origin: Float[np.ndarray, "3"], room: float, detail: float) -> Scene:
    """The first scene of at most `room` characters from a `detail` down, or else the coarsest."""
    scene = scene_of(frame, origin, detail)
    while len(scene.text) > room and scene.detail > LEAST_DETAIL:
        coarser = scene_of(frame, origin, 0.9 * scene.detail * room / len(scene.text))
        # Where shapes are down to their fewest points, small steps would gain nothing.
        is_stuck = len(coarser.text) == len(scene.text)
        scene = scene_of(frame, origin, coarser.detail / 4) if is_stuck else coarser
    return scene


def scenes_within(
    read: Callable[[int], Frame], count: int, origin: Float[np.ndarray, "3"], room: float
) -> Scenes:
    """As many frames, and as much of each, as fit in `room` characters.

    Frames go first, down to `FEWEST_WHOLE_SCENES`, and then nodes. If even the coarsest scenes are
    too many, as those of thousands of filaments may be, more frames go. The first and the last
    always stay, so the result may still be too large.

    Args:
        read: Gives the frame of an index.
        count: How many frames the run has.
        origin: The point from which coordinates are measured.
        room: The size that all scenes together may have.
    """
    samples = [read(index) for index in evenly(count, 3)]
    finest = max(len(_within(frame, origin, LARGEST_SCENE, 1.0).text) for frame in samples)
    coarsest = max(len(scene_of(frame, origin, LEAST_DETAIL).text) for frame in samples)
    wanted = int(min(max(room / finest, FEWEST_WHOLE_SCENES), room / coarsest, MOST_SCENES))
    while True:
        indices = evenly(count, wanted)
        each, found = min(room / len(indices), LARGEST_SCENE), list[Scene]()
        for index in indices:
            # Frames change slowly, so the search begins a little above the last one's detail.
            detail = min(1.0, 2 * found[-1].detail) if found else 1.0
            found.append(_within(read(index), origin, each, detail))
        size = sum(len(scene.text) for scene in found)
        if size <= room or len(indices) <= 2:
            return Scenes(indices, [s.text for s in found], min(s.node_share for s in found))
        wanted = int(len(indices) * min(0.9, room / size))
