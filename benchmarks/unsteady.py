"""Unsteady flow beside OpenFAST: a yawed rotor beside OLAF, or measured loops of dynamic stall.

Each wake climbs a ladder of settings. Its own finest rung is its reference, and it is timed at the
first rung from which its power stays within 1% of that.
"""

import argparse
import functools
import re
from pathlib import Path

import numpy as np
import openfast_peer as peer
from rotor import PEER_NODES, PEER_RUNGS, first_within_agreement, shown, timed

import vortexsim

# In metres and seconds, since OLAF's cores grow with the air's viscosity.
TIP, WIND, YAW = 20.0, 10.0, 30.0
ROTOR = {
    "blades": 3, "root": 0.2 * TIP, "tip": TIP, "rate": 6 * WIND / TIP, "wind": WIND, "yaw": YAW,
    "density": 1.225, "chord": "0.16*tip - 0.1*r", "pitch": "arctan(0.125*tip/r)*180/pi - 7",
    "lift": "2*pi*alpha", "drag": "0.01",
}  # fmt: skip
# Sections, the smoothing and the wake's length in tip radii, and the tolerance.
OUR_LADDERS = {
    "rigid": [(16, 0.2, 2.0, 3e-3), (64, 0.1, 2.5, 1e-4), (96, 0.05, 5.0, 1e-5)],
    "free": [
        (16, 0.2, 2.0, 3e-3),
        (32, 0.14, 2.5, 3e-3),
        (64, 0.1, 2.5, 1e-3),
        (64, 0.08, 3.5, 1e-3),
    ],
}
# AeroDyn's models of dynamic stall, by its numbers.
STALL_MODELS = {"González": 2, "Minnema and Pierce": 3, "Hansen and others": 4}


def ours(
    wake: str, nodes: int, smoothing: float, length: float, tolerance: float
) -> tuple[float, float]:
    own = {"wake": wake, "nodes": nodes, "smoothing": smoothing * TIP, "wake_length": length * TIP}
    tables = {"rotor": ROTOR | own, "time": {"frames": 1}, "numerics": {"tolerance": tolerance}}
    summary = vortexsim.simulate(vortexsim.load_case(tables)).summary
    if summary["verdict"] != "periodic":
        raise RuntimeError(summary["message"])
    return summary["thrust"], summary["power"]


def beside_olaf() -> None:
    r = TIP * (0.2 + 0.8 * (1 - np.cos(np.linspace(0, np.pi, PEER_NODES))) / 2)
    angles = np.array([-180.0, -40, 40, 180])
    polar = peer.Polar(
        angles, 2 * np.pi * np.radians(angles) * (abs(angles) < 180), 0.01 + 0 * angles
    )
    blade = r, 0.16 * TIP - 0.1 * r, np.degrees(np.arctan(0.125 * TIP / r)) - 7, 0 * r
    turbine = peer.Turbine(3, *blade, [polar], ROTOR["rate"] * 30 / np.pi, WIND, 1.225, yaw=YAW)
    theirs = [
        shown(
            f"OLAF, {one.degrees_a_step:g}° a step, {one.wake_turns:.1f} turns of wake",
            peer.olaf(turbine, one),
        )
        for one in peer.ladder(turbine)[:PEER_RUNGS]
    ]
    for wake, ladder in OUR_LADDERS.items():
        title = wake + ", {} sections, δ = {:g} R, {:g} R long"
        jobs = {title.format(*rung): functools.partial(ours, wake, *rung) for rung in ladder}
        own = [
            shown(name, timed(job, int(k < len(jobs) - 1)))
            for k, (name, job) in enumerate(jobs.items())
        ]
        ratio = first_within_agreement(theirs).seconds / first_within_agreement(own).seconds
        thrust, power = np.divide(own[-1][:2], theirs[-1][:2])
        print(f"  over OLAF: thrust {thrust:.3f}, power {power:.3f}, and speed {ratio:.1f}")


def _test_of(path: Path) -> peer.Pitching:
    """From a driver's file, whose lines have a value and then its name."""
    given = {
        name: value.strip('"')
        for value, name in re.findall(r"(?m)^\s*(\S+)\s+(\w+)", path.read_text("latin-1"))
    }
    numbers = (
        float(given[name]) for name in ("Chord", "InflowVel", "Frequency", "Mean", "Amplitude")
    )
    return peer.Pitching(path.with_name(given["AirFoil1"]), *numbers)


def our_loop(section: peer.Pitching) -> np.ndarray:
    """A period of a tenth of a chord is too short for cells."""
    angle = f"{section.mean} + {section.amplitude}*sin(2*pi*{section.frequency}*t)"
    wing = {"span": section.chord / 10, "ends": "periodic", "nodes": 8, "chord": section.chord}
    wing |= {"speed": section.speed, "angle": angle, "polar": str(section.polar)}
    case = vortexsim.load_case({"wing": wing, "time": {"end": 40 / section.frequency, "frames": 1}})
    run = vortexsim.simulate(case)
    if run.summary["verdict"] != "periodic":
        raise RuntimeError(run.summary["message"])
    return run.cycle(240)["lift_coefficient"]


def loop_error(section: peer.Pitching, lifts: np.ndarray, measured: np.ndarray) -> float:
    """The root mean square, with each measured point on its own stroke."""
    angles, given = measured.T[:2]
    phase = np.arcsin(np.clip((angles - section.mean) / section.amplitude, -1, 1)) / (2 * np.pi)
    phase = np.where(np.gradient(angles) >= 0, phase, 0.5 - phase)
    found = np.interp(phase, np.arange(len(lifts)) / len(lifts), lifts, period=1)
    return float(np.sqrt(np.mean((found - given) ** 2)))


def measured_loops(folder: Path) -> None:
    print(f"{'':20}{'k':>6}{'vortexsim':>12}", *(f"{name:>20}" for name in STALL_MODELS))
    errors = []
    for path in sorted((folder / "Exp_Results").glob("*_Validacion.txt")):
        name = path.name.removesuffix("_Validacion.txt").replace("l417", "LS417")
        section, measured = _test_of(folder / f"{name}.dvr"), np.loadtxt(path, skiprows=1)
        loops = our_loop(section), *(peer.lift_loop(section, k) for k in STALL_MODELS.values())
        errors.append([loop_error(section, lifts, measured) for lifts in loops])
        k = np.pi * section.frequency * section.chord / section.speed
        print(
            f"{name:20}{k:6.3f}{errors[-1][0]:12.3f}", *(f"{one:20.3f}" for one in errors[-1][1:])
        )
    own, *theirs = np.mean(errors, axis=0)
    print(f"{'mean':26}{own:12.3f}", *(f"{one:20.3f}" for one in theirs))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    where = "the folder CertTest/Wind/UA_Tests of OpenFAST's repository, at its commit a2961baa7"
    parser.add_argument("--loops", type=Path, help=where)
    given = parser.parse_args()
    measured_loops(given.loops) if given.loops else beside_olaf()
