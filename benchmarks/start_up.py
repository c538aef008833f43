"""Whole processes against the first release, each with an install and an empty cache of its own."""

import argparse
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).parents[1]
RELEASE = "15641fb"
RINGS = "".join(
    f'[[filament]]\nshape = "ring"\nradius = 1.0\ncenter = [{-3 * lean}, 0, 0]\n'
    f"normal = [{lean}, 0, 0.866]\ncirculation = 1.0\ncore_radius = 0.05\n"
    for lean in (0.5, -0.5)
)
# Prints the median time of a step after the first.
OPTIMISE = """
import contextlib, statistics, time
import jax, optax, vortexsim
jax.config.update("jax_enable_x64", True)
case, optimiser, value = vortexsim.load_case("stall-cell"), optax.adam(0.01), jax.numpy.array(0.9)
def loss(value):
    return (vortexsim.saturation_amplitude(case.replace({"model.relaxation": value})) - 0.1) ** 2
state, seconds = optimiser.init(value), []
with getattr(vortexsim, "warm_starts", contextlib.nullcontext)():
    for _ in range(6):
        clock = time.perf_counter()
        change, state = optimiser.update(jax.grad(loss)(value), state)
        value = optax.apply_updates(value, change).block_until_ready()
        seconds.append(time.perf_counter() - clock)
print(statistics.median(seconds[1:]))
"""
# Each job is a name, the arguments of Python, and whether it begins with an empty cache.
RUN = "-m vortexsim run --force"
JOBS = [
    ("run stall-cell, first time", f"{RUN} stall-cell", True),
    ("again, with another relaxation", f"{RUN} stall-cell --set model.relaxation=0.95", False),
    ("scenarios/stall_cell.py, second time", "stall_cell.py", False),
    ("one optax step, after the first", "optimise.py", False),
    ("run ring, first time", f"{RUN} ring", True),
    ("run ring, second time", f"{RUN} ring", False),
    ("run trefoil, first time", f"{RUN} trefoil", True),
    ("two oblique rings, first time", f"{RUN} rings.toml", True),
    ("a misspelt key", f"{RUN} stall-cell --set pair.spam=2", False),
    ("theory", "-m vortexsim theory", False),
]


def install(source: Path, home: Path) -> None:
    if not (home / "venv").exists():
        subprocess.run([sys.executable, "-m", "venv", home / "venv"], check=True)
    elif source != ROOT:
        return
    subprocess.run([home / "venv/bin/pip", "install", "--quiet", source], check=True)
    shutil.copy(source / "scenarios/stall_cell.py", home)
    (home / "optimise.py").write_text(OPTIMISE)
    (home / "rings.toml").write_text(RINGS + "[time]\nend = 10.0\n")


def seconds(home: Path, arguments: str, afresh: bool) -> float:
    """A script's first time is left out. The first release keeps nothing for scripts."""
    if afresh:
        shutil.rmtree(home / "cache", ignore_errors=True)
    command = [home / "venv/bin/python", *arguments.split()]
    environment = os.environ | {"VORTEXSIM_CACHE": str(home / "cache")}
    for _ in range(2 if arguments == "stall_cell.py" and home.name == "new" else 1):
        clock = time.perf_counter()
        done = subprocess.run(command, cwd=home, env=environment, capture_output=True, text=True)
    if done.returncode != 2 * ("spam" in arguments):
        raise RuntimeError(done.stderr)
    return float(done.stdout) if arguments == "optimise.py" else time.perf_counter() - clock


def main(folder: Path, rounds: int) -> None:
    """The two codes take turns, and each ratio is the median of those of its rounds."""
    old, new, release = (folder / name for name in ("old", "new", "release"))
    release.mkdir(parents=True, exist_ok=True)
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=True)
    subprocess.run(["tar", "x"], cwd=release, input=archive.stdout, check=True)
    install(release, old)
    install(ROOT, new)
    pairs: dict[str, list[tuple[float, float]]] = {}
    for turn in range(1, rounds + 1):
        for name, arguments, afresh in JOBS:
            before, now = (seconds(home, arguments, afresh) for home in (old, new))
            pairs.setdefault(name, []).append((before, now))
            print(f"round {turn}, {name}: {before:.2f} s, now {now:.2f} s", flush=True)
        for name, afresh in (("first", True), ("second", False)):
            now = seconds(new, f"{RUN} wing-stall-cells", afresh)
            print(f"round {turn}, run wing-stall-cells, {name} time: {now:.2f} s", flush=True)
    for name, times in pairs.items():
        ratios = [before / now for before, now in times]
        taken, ratio = statistics.median(now for _, now in times), statistics.median(ratios)
        spread = f"{min(ratios):.2f} to {max(ratios):.2f}"
        print(f"{name}: {taken:.2f} s, {ratio:.2f} times as fast ({spread})")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", type=Path, help="a folder that keeps the two installs")
    parser.add_argument("--rounds", type=int, default=3)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        main((given.keep or Path(scratch)).resolve(), given.rounds)
