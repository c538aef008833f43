"""What many threads cost in scratch, and how much of a tree sum stays serial."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import jax
import numpy as np
import psutil

from vortexsim.bench.problems import rolled_sheet
from vortexsim.bench.timing import peak_memory
from vortexsim_kernels import biot_savart

HERE = Path(__file__).parent
SUMS = {
    "on themselves": (60_000, lambda x, s: biot_savart(x, x, s, 0.01)),
    "distinct targets": (40_000, lambda x, s: biot_savart(x + 1, x, s, 0.01)),
    "gradient": (30_000, jax.grad(lambda x, s: biot_savart(x, x, s, 0.01)[:, 0].sum())),
    "tree": (300_000, lambda x, s: biot_savart(x, x, s, 0.01, tolerance=1e-4)),
    "batch": (100_000, lambda x, s: jax.vmap(lambda z: biot_savart(z[None], x, s))(x[:128] + 1)),
}


def scratch(name: str) -> float:
    count, function = SUMS[name]
    x, s = map(jax.device_put, rolled_sheet(count)[:2])
    compiled = jax.jit(function).lower(x, s).compile()
    before = psutil.Process().memory_info().rss
    return peak_memory(lambda: compiled(x, s)) - before


def serial_share(smoothing: float) -> float:
    x, s, _ = rolled_sheet(1_000_000)
    with tempfile.TemporaryDirectory() as folder:
        sources = HERE / "serial_share.cc", HERE.parent / "kernels/cpu/loops.cc"
        flags = "-std=c++17 -O3 -march=native -fno-math-errno -DVORTEX_LOOP_SET=portable"
        common = f"-I{HERE.parent}/kernels/common"
        subprocess.run(
            ["c++", *flags.split(), common, *sources, "-o", f"{folder}/timed"], check=True
        )
        rows = np.hstack([x / 2, s]).tobytes()
        return float(subprocess.check_output([f"{folder}/timed", str(smoothing / 2)], input=rows))


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    if sys.argv[1:]:
        print(scratch(sys.argv[1]))
        sys.exit()
    for name in SUMS:
        few, many = (
            float(subprocess.check_output([sys.executable, __file__, name], env=environment)) / 1e6
            for environment in (os.environ | {"PJRT_NPROC": count} for count in ("2", "64"))
        )
        print(f"{name}: {few:.0f} MB of scratch on 2 threads, and {many:.0f} MB on 64")
    for delta in (0, 0.005):
        print(f"a tree sum of 10⁶ points with δ = {delta}: {serial_share(delta):.1%} is serial")
