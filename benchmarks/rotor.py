"""Turbines beside OpenFAST: the built-in one in attached flow, or real ones from their files.

The built-in one meets OLAF, a free wake. Each free wake climbs a ladder of settings. Its own finest
rung is its reference. It is timed at the first rung from which its power stays within 1% of that.
"""

import argparse
import functools
import multiprocessing
import os
import resource
import statistics
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from unittest import mock

import jax
import numpy as np
import openfast_peer as peer
from openfast_peer import Loads

import vortexsim
from vortexsim.airfoil.extension import extended
from vortexsim.case.sections import POINTS, PolarKeys
from vortexsim.core import activity
from vortexsim.reading.turbines.described import between

WIND = 10.0
# OLAF's nodes crowd to both ends, which makes its power converge far sooner than even ones do.
PEER_NODES = 25
# On a real blade they crowd to the tip alone, since its root is a cylinder.
REAL_NODES = 40
# How many of the peer's rungs are run. The next takes minutes, and its guidelines' a quarter hour.
PEER_RUNGS = 4
# Our smoothing and length of wake in tip radii, and the turns of the run.
OUR_RUNGS = (0.2, 2.0, 4.0), (0.1, 2.5, 6.0), (0.06, 4.0, 7.0)
AGREEMENT = 0.01
# Real turbines are compared in steady flow, and so without their tilt.
LEVEL = {"rotor.tilt": 0.0}
TIP_SPEED_RATIOS = np.linspace(3, 12, 19)


@functools.cache
def built_in() -> vortexsim.Case:
    return vortexsim.load_case("turbine", {"rotor.wind": WIND})


def peers_polar(keys: PolarKeys) -> peer.Polar:
    """OpenFAST needs angles past ±90°, which no section reaches."""
    given = [np.array(one) for one in (keys.polar_angles, keys.polar_lifts, keys.polar_drags)]
    if given[0][-1] == 180:
        return peer.Polar(*given)
    angles, lifts, drags, _ = extended(*given, None, np)
    return peer.Polar(np.r_[-180, angles, 180], np.r_[0, lifts, 0], np.r_[0.02, drags, 0.02])


def peers_turbine(case: vortexsim.Case, radii: np.ndarray) -> peer.Turbine:
    """The same blade on these nodes, each with its own blend of the stations' polars."""
    rotor = case.rotor

    def along(name: str) -> np.ndarray:
        known = np.array([(one.r, getattr(one, name) or 0) for one in rotor.station])
        return np.interp(radii, *known.T)

    own = {one.r: one for one in rotor.station if one.polar_angles} or {0.0: rotor}
    tables = list(map(peers_polar, own.values()))
    angles = np.unique(np.concatenate([one.angles for one in tables]).round(2))
    columns = [[np.interp(angles, one.angles, values) for values in one[1:]] for one in tables]
    blends = np.tensordot(between(np.array(list(own)), radii), columns, 1)
    return peer.Turbine(
        rotor.blades,
        radii,
        along("chord"),
        along("twist") + rotor.pitch,
        np.arange(len(radii)),
        [peer.Polar(angles, *one) for one in blends],
        rotor.angular_speed * 30 / np.pi,
        rotor.wind,
        rotor.density,
        rotor.cone or 0.0,
        along("prebend"),
        along("sweep"),
    )


def timed(job: Callable[[], tuple[float, float]], rounds: int) -> Loads:
    """After a first call, which compiles. With no more rounds, it is that call that is timed."""
    seconds = []
    for _ in range(rounds + 1):
        start, loads = time.perf_counter(), job()
        seconds.append(time.perf_counter() - start)
    return Loads(*loads, statistics.median(seconds[1:] or seconds))


def rigid() -> tuple[float, float]:
    loads = vortexsim.rotor_loads(built_in().replace({}))
    return float(loads.thrust), float(loads.power)


def free(smoothing: float, length: float, turns: float) -> tuple[float, float]:
    rotor = built_in().rotor
    keys = {"wake": "free", "smoothing": smoothing * rotor.tip, "wake_length": length * rotor.tip}
    times = {"end": 1.001 * turns * 60 / rotor.rpm, "frames": round(4 * turns)}
    summary = vortexsim.simulate(built_in().replace({"rotor": keys, "time": times})).summary
    return summary["thrust"], summary["power"]


def shown(title: str, loads: Loads) -> Loads:
    print(
        f"{title:44}{loads.thrust / 1e3:8.2f} kN{loads.power / 1e3:8.1f} kW{loads.seconds:8.2f} s"
    )
    return loads


def first_within_agreement(rungs: list[Loads]) -> Loads:
    misses = [k for k, one in enumerate(rungs) if abs(one.power / rungs[-1].power - 1) > AGREEMENT]
    return rungs[max(misses, default=-1) + 1]


def beside_olaf() -> None:
    rotor, shares = built_in().rotor, (1 - np.cos(np.linspace(0, np.pi, PEER_NODES))) / 2
    turbine = peers_turbine(built_in(), rotor.root + (rotor.tip - rotor.root) * shares)
    shown("OpenFAST, blade-element momentum", peer.bem(turbine))
    theirs = [
        shown(
            f"OLAF, {rung.degrees_a_step:g}° a step, {rung.wake_turns:.1f} turns of wake",
            peer.olaf(turbine, rung),
        )
        for rung in peer.ladder(turbine)[:PEER_RUNGS]
    ]
    point = shown("vortexsim, rigid wake", timed(rigid, 5))
    ours = [
        shown(
            "vortexsim, free wake, δ = {:g} R, {:g} R long".format(*rung),
            timed(lambda r=rung: free(*r), int(rung != OUR_RUNGS[-1])),
        )
        for rung in OUR_RUNGS
    ]
    for name, own in (("rigid", point), ("free", ours[-1])):
        thrust, power = own.thrust / theirs[-1].thrust, own.power / theirs[-1].power
        print(f"{name} wake over OLAF: thrust {thrust:.3f}, power {power:.3f}")
    enough = first_within_agreement(theirs).seconds
    print(f"OLAF's time to 1% is {enough / point.seconds:.0f} times a rigid point's,")
    print(f"and {enough / first_within_agreement(ours).seconds:.1f} times our free wake's to 1%")


def power_curve(path: Path) -> None:
    """Beside AeroDyn's momentum theory on the blade's own stations, once compiled."""
    case = vortexsim.load_case(path, LEVEL)
    rotor, phases = case.rotor, []
    rates = TIP_SPEED_RATIOS * rotor.wind / rotor.tip

    def curve() -> np.ndarray:
        cases = (case.replace({"rotor.rate": rate}) for rate in rates)
        return np.array([vortexsim.rotor_loads(one).power for one in cases])

    curve()
    with activity.listening(lambda now: phases.append(now.phase)):
        start, ours = time.perf_counter(), curve()
    seconds, radii = time.perf_counter() - start, np.array([one.r for one in rotor.station])
    turbine = peers_turbine(case, radii)
    theirs = [peer.bem(turbine._replace(rpm=rate * 30 / np.pi)) for rate in rates]
    ratio = seconds / sum(one.seconds for one in theirs)
    apart = ours / [one.power for one in theirs]
    print(f"{len(rates)} tip-speed ratios: {seconds:.1f} s, {ratio:.1f} times momentum theory's")
    print(f"  power over its power: {apart.min():.3f} to {apart.max():.3f}")
    print(f"  compiled meanwhile: {'something' if 'compiling' in phases else 'nothing'}")


def loads_beside_openfast(path: Path, with_olaf: bool) -> None:
    """At the case's own operating point. OLAF climbs its ladder to the last rung but one."""
    rotor = (case := vortexsim.load_case(path, LEVEL)).rotor
    found = vortexsim.rotor_loads(case)
    shares = np.sin(np.linspace(0, np.pi / 2, REAL_NODES))
    turbine = peers_turbine(case, rotor.root + (rotor.tip - rotor.root) * shares)
    theirs = {"momentum theory": lambda: peer.bem(turbine)}
    for rung in peer.ladder(turbine)[1:-1] * with_olaf:
        theirs[f"OLAF, {rung.degrees_a_step:g}°"] = functools.partial(peer.olaf, turbine, rung)
    for name, job in theirs.items():
        thrust, power, _ = shown(name, job())
        print(
            f"  ours over it: thrust {found.thrust / thrust:.3f}, power {found.power / power:.3f}"
        )


def first_gradient(path: Path, has_one_polar: bool) -> tuple[float, float, float]:
    """The seconds to load, those to the power with its whole gradient, and the gigabytes."""
    warnings.simplefilter("ignore")
    jax.config.update("jax_enable_x64", True)
    load, loads = vortexsim.load_case, vortexsim.rotor_loads
    start, case = time.perf_counter(), load(path, LEVEL)
    loading = time.perf_counter() - start
    if has_one_polar:
        stations = case.rotor.station
        own = next(one for one in stations if one.polar_angles and one.r > case.rotor.tip / 2)
        bare = [{"r": one.r, "chord": one.chord, "twist": one.twist} for one in stations]
        polar = {f"rotor.{name}": getattr(own, name) for name in POINTS}
        case = case.replace({"rotor.station": bare} | polar)
    start = time.perf_counter()
    jax.block_until_ready(jax.value_and_grad(lambda case: loads(case).power)(case))
    most = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return loading, time.perf_counter() - start, most


def from_an_empty_cache(path: Path, has_one_polar: bool) -> tuple[float, float, float]:
    with (
        tempfile.TemporaryDirectory() as empty,
        mock.patch.dict(os.environ, VORTEXSIM_CACHE=empty),
        multiprocessing.get_context("spawn").Pool(1) as process,
    ):
        return process.apply(first_gradient, (path, has_one_polar))


def first_answer(path: Path) -> None:
    """With all its polars, over the same blade with only the one at half its radius."""
    (loading, seconds, most), one = (from_an_empty_cache(path, only) for only in (False, True))
    print(f"it loads in {loading:.1f} s, and its first power with the whole gradient takes")
    print(f"  {seconds:.1f} s and {most:.1f} GB: {seconds / one[1]:.2f} times one polar's time")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", type=Path, help="of real turbines, with their files")
    jobs = {
        "loads": functools.partial(loads_beside_openfast, with_olaf=False),
        "first-answer": first_answer,
        "power-curve": power_curve,
        "olaf": functools.partial(loads_beside_openfast, with_olaf=True),
    }
    parser.add_argument("--job", choices=list(jobs), help="by default, all but the last")
    given = parser.parse_args()
    for path in given.cases:
        print(path)
        for name in [given.job] if given.job else list(jobs)[:-1]:
            jobs[name](path)
    if not given.cases:
        beside_olaf()
