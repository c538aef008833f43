"""What follows from the benchmark's rows: whether they are right, and where a card wins."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from vortexsim.bench.isolation import Row
from vortexsim_kernels.cuda.tree import TIMED_TOLERANCE

# The fewest nodes that are timed on a card, and those from which a sum may fill one.
SMALLEST_SIZE, FULL_FROM = 256, 65_536
# A tree that wins at the first of these sizes is used from there. One that loses at the second
# is never used.
TREE_SPAN = 10_000, 1_000_000
# The relative differences from the CPU past which a result is wrong: of a sum, and of the main job.
SUMS_AGREE, JOBS_AGREE = {"float64": 1e-10, "float32": 1e-3}, {"float64": 1e-5, "float32": 3e-2}


def advantage(row: Row) -> float:
    """How many times as fast as the CPU a step is. Where that took none, the sums stand for it."""
    if "cpu_step_seconds" in row:
        return float(row["cpu_step_seconds"] / row["step_seconds"])
    return float(row["pairs_per_second"] / row["cpu_pairs_per_second"])


def _winning_from(
    rows: Sequence[Row], gain: Callable[[Row], float], smallest: int, largest: int
) -> float | None:
    """The nodes from which the gain is over 1 at every size, by interpolation of the logarithms.

    If it is so in all rows, that is the first one's size, unless that is over `smallest`. If it is
    not in the last, it is infinite, unless that row is under `largest`. Otherwise it is None.
    """
    lost = [k for k, row in enumerate(rows) if gain(row) < 1]
    if not lost:
        return rows[0]["nodes"] if rows and rows[0]["nodes"] <= smallest else None
    if lost[-1] == len(rows) - 1:
        return math.inf if rows[-1]["nodes"] >= largest else None
    below, above = rows[lost[-1] : lost[-1] + 2]
    share = math.log(gain(below)) / math.log(gain(below) / gain(above))
    return round(below["nodes"] * (above["nodes"] / below["nodes"]) ** share)


def crossover(rows: Sequence[Row]) -> float | None:
    """The nodes from which the card beats the CPU, or None if the sizes cannot tell."""
    return _winning_from(rows, advantage, SMALLEST_SIZE, FULL_FROM)


def tree_crossover(rows: Sequence[Row]) -> float | None:
    """Likewise for the card's tree, beside its direct sum."""
    return _winning_from(rows, lambda row: row["direct_seconds"] / row["tree_seconds"], *TREE_SPAN)


def growth(rows: Sequence[Row]) -> dict[str, float]:
    """The power of N as which each time grows, between the last two sizes."""
    before, last = rows[-2:]
    return {
        way: math.log(last[f"{way}_seconds"] / before[f"{way}_seconds"])
        / math.log(last["nodes"] / before["nodes"])
        for way in ("direct", "fast", "step")
    }


def gradient_beside(own: Row, cpu: Row) -> Row:
    """The differences are relative: of A_sat, and of the gradient by its largest entry."""
    apart = np.abs(np.subtract(own["gradient"], cpu["gradient"])).max()
    return {
        "cpu_A_sat": cpu["A_sat"],
        "cpu_seconds": cpu["seconds"],
        "cpu_difference": abs(own["A_sat"] / cpu["A_sat"] - 1),
        "gradient_difference": apart / np.abs(cpu["gradient"]).max(),
    }


def sweep_beside(own: Row, cpu: Row) -> Row:
    """A batch keeps one mesh, and on the CPU each member adapts its own.

    So their A_sat need agree only within their error bars, and the difference is given in units of
    the two bars together.
    """
    both = np.isin(own["relaxation"], cpu["relaxation"])
    apart = np.abs(np.array(own["A_sat"])[both] - cpu["A_sat"])
    bars = np.array(own["A_sat_error"])[both] + cpu["A_sat_error"]
    kept = "members", "seconds", "relaxation", "A_sat"
    return {f"cpu_{key}": cpu[key] for key in kept} | {
        "difference_in_error_bars": (apart / bars).max()
    }


def _differences(result: Row) -> Iterator[tuple[str, float, float]]:
    """What was compared, by how much it differs, and by how much it may."""
    for precision, kernels in result["kernels"].items():
        for name, size in kernels.items():
            yield f"the {name} in {precision}", size, SUMS_AGREE[precision]
    for precision, tried in result["blocks"].items():
        yield f"a shape of block in {precision}", tried["difference"], SUMS_AGREE[precision]
    for row in result["rows"]:
        for key in (key for key in row if key.endswith("_difference")):
            what = f"beside {key.partition('_')[0]}, the sum of {row['nodes']} nodes"
            yield what, row[key], SUMS_AGREE[row["precision"]]
    for row in result["trees"]:
        what = f"beside the direct sum, the tree of {row['nodes']} nodes"
        yield what, row["tree_error"], TIMED_TOLERANCE
    if "cpu_difference" in (job := result["main_job"] or {}):
        yield "A_sat", job["cpu_difference"], JOBS_AGREE[job["precision"]]
        yield "its gradient", job["gradient_difference"], JOBS_AGREE[job["precision"]]
    if "difference_in_error_bars" in (job := result["sweep"] or {}):
        yield "the sweep, in error bars,", job["difference_in_error_bars"], 1.0


def disagreements(result: Row) -> list[str]:
    """Each value that differs from its peer by more than rounding and the tolerances allow."""
    wrong = [
        f"{what} differs by {size:.1e}"
        for what, size, most in _differences(result)
        if not size < most
    ]
    wrong += [
        "the tree of {nodes} nodes in {precision} fell back on the direct sum".format(**row)
        for row in result["trees"]
        if row["fell_back"]
    ]
    if (job := result["sweep"]) and job["saturated"] < job["members"]:
        wrong.append("only {saturated} of the sweep's {members} members saturate".format(**job))
    return wrong
