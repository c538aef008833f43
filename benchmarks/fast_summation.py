"""The tree against fmm3dpy and jaxfmm, on a rolled-up sheet with no smoothing, at an error of 1e-4.

Each contender runs in a process of its own, held to half of the free memory. One that needs more
fails alone, and is left out at greater sizes. The rounds are interleaved.
"""

import argparse
import json
import resource
import statistics
import subprocess
import sys
import time
from collections.abc import Callable

import jax
import numpy as np
import psutil

from vortexsim.bench.fast_sums import jaxfmm
from vortexsim.bench.problems import Points, rolled_sheet
from vortexsim_kernels import biot_savart


def tree(x: Points, s: Points) -> Callable[[], Points]:
    compiled = jax.jit(lambda x, s: biot_savart(x, x, s, tolerance=1e-4)).lower(x, s).compile()
    return lambda: np.asarray(compiled(x, s))


def fmm3d(x: Points, s: Points) -> Callable[[], Points]:
    import fmm3dpy

    def run() -> Points:
        # 1e-3 is the loosest setting that gives 1e-4 here.
        slopes = fmm3dpy.lfmm3d(eps=1e-3, sources=x.T, charges=s.T, pg=2, nd=3).grad
        return np.stack([slopes[i - 1, i - 2] - slopes[i - 2, i - 1] for i in range(3)], axis=1)

    return run


CONTENDERS = {"tree": tree, "fmm3dpy": fmm3d, "jaxfmm": jaxfmm}


def measure(name: str, count: int) -> dict[str, float]:
    resource.setrlimit(resource.RLIMIT_DATA, (psutil.virtual_memory().available // 2,) * 2)
    jax.config.update("jax_enable_x64", True)
    x, s, _ = rolled_sheet(count)
    start = time.perf_counter()
    task = CONTENDERS[name](x, s)
    ready = time.perf_counter()
    velocity, done = np.asarray(task()), time.perf_counter()
    picks = np.random.default_rng(0).choice(count, 1000)
    exact = biot_savart(x[picks], x, s)
    return {
        "seconds": done - ready,
        "setup seconds": ready - start,
        "error": float(np.linalg.norm(velocity[picks] - exact) / np.linalg.norm(exact)),
        "GB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6,
    }


def smoothed(count: int) -> None:
    """The peers have no smoothed kernel, so here the tree stands beside the direct sum."""
    jax.config.update("jax_enable_x64", True)
    sheet, strengths, spacing = rolled_sheet(count)
    angle = np.linspace(0, 2 * np.pi, count, endpoint=False)
    ring = np.c_[np.cos(angle), np.sin(angle), 0 * angle]
    bodies = {
        "sheet": (sheet, strengths, 3 * spacing),
        "ring": (ring, np.cross([0, 0, 2 * np.pi / count], ring), 0.02),
    }
    picks = np.random.default_rng(0).choice(count, 1000)
    for name, (x, s, delta) in bodies.items():
        start = time.perf_counter()
        found = np.asarray(biot_savart(x, x, s, delta, tolerance=1e-4))[picks]
        middle, exact = time.perf_counter(), np.asarray(biot_savart(x[picks], x, s, delta))
        direct = (time.perf_counter() - middle) * count / len(picks)
        error = np.linalg.norm(found - exact) / np.linalg.norm(exact)
        print(
            f"smoothed {name} at {count}: seconds {middle - start:.3g}, error {error:.1e}; "
            f"the direct sum, from a sample, takes {direct / (middle - start):.0f} times as long"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", default=[100_000, 1_000_000])
    parser.add_argument("--only", nargs="+", choices=CONTENDERS, default=list(CONTENDERS))
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--child", action="store_true", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.child:
        print(json.dumps(measure(given.only[0], given.sizes[0])))
        return
    found: dict[tuple[str, int], list[dict[str, float]]] = {
        (name, n): [] for n in given.sizes for name in given.only
    }
    for _ in range(given.rounds):
        for name, count in list(found):
            if (name, count) not in found:
                continue
            command = [sys.executable, __file__, "--child", "--only", name, "--sizes", str(count)]
            child = subprocess.run(command, capture_output=True, text=True)
            if child.returncode:
                print(
                    f"{name} at {count} failed: {child.stderr.strip()[-200:] or child.returncode}",
                    flush=True,
                )
                found = {(k, n): v for (k, n), v in found.items() if k != name or n < count}
            else:
                found[name, count].append(json.loads(child.stdout.splitlines()[-1]))
    medians = {
        key: {k: statistics.median(run[k] for run in runs) for k in runs[0]}
        for key, runs in found.items()
    }
    for (name, count), row in medians.items():
        ratio = row["seconds"] / medians.get(("tree", count), row)["seconds"]
        shown = ", ".join(f"{k} {v:.3g}" for k, v in row.items())
        print(f"{name} at {count}: {shown}; {ratio:.1f} times the tree")
    smoothed(given.sizes[-1])


if __name__ == "__main__":
    main()
