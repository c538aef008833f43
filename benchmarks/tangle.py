"""The share of a tangle's time that is compiling, from an empty store."""

import collections
import os
import runpy
import tempfile
import time
from pathlib import Path
from unittest import mock

from vortexsim import activity

SCENARIO = Path(__file__).resolve().parents[1] / "scenarios/tangle.py"


def main() -> None:
    seconds: collections.Counter[str] = collections.Counter()
    phase, since = "starting", time.perf_counter()

    def clock(now: activity.Activity) -> None:
        nonlocal phase, since
        seconds[phase] += time.perf_counter() - since
        phase, since = now.phase, time.perf_counter()

    with activity.listening(clock), mock.patch("vortexsim.plot"):
        runpy.run_path(str(SCENARIO))
    print(
        f"{seconds.total():.0f} s, of which {seconds['compiling'] / seconds.total():.0%} compiling"
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as os.environ["VORTEXSIM_CACHE"]:
        main()
