"""A turbine's loads from OpenFAST: by OLAF, its free vortex wake, or by blade-element momentum.

This writes the input files of OpenFAST 5's `aerodyn_driver`, runs it, and reads its output. The
wind is uniform, the blades are rigid, and the polars are steady.
There is no tower, hub or nacelle. Units are SI, and angles are in degrees.

OLAF's settings follow "Guidelines" in the chapter "Working with OLAF" of OpenFAST's manual.
Whatever those leave open has OLAF's default.
"""

import math
import os
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

Nodes = Float[np.ndarray, " nodes"]
Points = Float[np.ndarray, " points"]
Columns = dict[str, Points]

# The guidelines take the wake to travel at this share of the wind: 1 − 1.2 a, with a = 0.3.
WAKE_SPEED_SHARE = 0.64
# A pitching section runs for this many cycles.
SECTION_CYCLES = 3
# What OLAF calls each way to sum the wake's velocities.
OLAF_SUMS = {"direct": 1, "particle tree": 2, "segment tree": 4}


class Polar(NamedTuple):
    angles: Points  # from −180 to 180
    lifts: Points
    drags: Points


class Turbine(NamedTuple):
    """A rotor and its operating point."""

    blades: int
    radii: Nodes  # from the axis, rising from the root to the tip; OLAF's panels lie between them
    chords: Nodes
    twists: Nodes  # with the pitch included, positive towards feather
    airfoils: Nodes  # which of the polars each node has, from 0
    polars: list[Polar]
    rpm: float
    wind: float
    density: float
    cone: float = 0.0  # positive upwind; the radii are then along the blade
    prebends: Nodes | float = 0.0  # downwind
    sweeps: Nodes | float = 0.0  # towards the trailing edge
    yaw: float = 0.0
    tilt: float = 0.0
    shear: float = 0.0
    hub_height: float | None = None  # unset, three radii


class Pitching(NamedTuple):
    """A plane section whose angle is mean + amplitude sin(2π frequency t)."""

    polar: Path  # in AeroDyn's format
    chord: float
    speed: float
    frequency: float
    mean: float
    amplitude: float


class Resolution(NamedTuple):
    """How finely and how long OLAF runs. All of the wake is a lattice, which it calls near wake."""

    degrees_a_step: float  # rounded so that a turn has whole steps
    wake_turns: float  # the age at which the wake is cut off
    turns: float  # the length of the run
    free_turns: float | None = None  # older wake moves at one mean speed; None leaves all free
    core: float = 0.6  # the radius of a new vortex, over the spacing of the nodes
    eddy_viscosity: float = 1000.0  # over the air's own; it widens the cores as they age
    sums: str = "particle tree"  # one of OLAF_SUMS


class Loads(NamedTuple):
    """Means over the last turn, and the program's wall time."""

    thrust: float
    power: float
    seconds: float


def _turns_a_diameter(turbine: Turbine) -> float:
    """The turns in which the wake travels one diameter."""
    return float(2 * turbine.radii[-1] / (WAKE_SPEED_SHARE * turbine.wind) * turbine.rpm / 60)


def recommended(turbine: Turbine) -> Resolution:
    """The settings of OLAF's guidelines.

    A step is 6°. The wake is at least four diameters and ten turns long, and free for the first
    diameter. The run lasts twice as long as the wake takes to form.
    """
    diameter = _turns_a_diameter(turbine)
    wake = max(4 * diameter, 10.0)
    return Resolution(6.0, wake, 2 * wake, diameter)


def ladder(turbine: Turbine) -> list[Resolution]:
    """Settings of rising cost, which end with the recommended ones.

    All use the turbine's own nodes. Their spacing sets the cores, and can change the loads more
    than any of these settings does, so crowd them towards the root and the tip.
    """
    best, diameter = recommended(turbine), _turns_a_diameter(turbine)
    short = Resolution(30.0, 2 * diameter, 2 * diameter + 2, diameter / 2)
    whole = best._replace(turns=best.wake_turns + 2)
    return [
        short,
        *(whole._replace(degrees_a_step=step) for step in (30.0, 20.0, 15.0, 10.0)),
        best,
    ]


def driver(program: str = "aerodyn_driver") -> str:
    """The path of a program: beside AERODYN_DRIVER if that is set, or else on the PATH."""
    name = str(Path(os.environ.get("AERODYN_DRIVER") or program).with_name(program))
    if not (found := shutil.which(name)):
        raise FileNotFoundError(
            f"there is no program {name}; install it with "
            "`micromamba create -n openfast -c conda-forge openfast=5`, and put aerodyn_driver on "
            "the PATH or its path in AERODYN_DRIVER"
        )
    return os.path.abspath(found)


def _settings(**values: object) -> list[str]:
    """Lines of a value and then its name. OpenFAST reads them in a fixed order."""
    return [f"{value}  {name}" for name, value in values.items()]


def _section(title: str, **values: object) -> list[str]:
    return [f"==== {title}", *_settings(**values)]


def _numbered(lines: list[str]) -> list[str]:
    """The same settings, for the first turbine of several."""
    return [line if line.startswith("=") else f"{line}(1)" for line in lines]


def _defaults(names: str) -> dict[str, str]:
    return dict.fromkeys(names.split(), "default")


def _rows(*columns: Float[np.ndarray, " rows"]) -> list[str]:
    return ["  ".join(f"{value:.9g}" for value in row) for row in zip(*columns, strict=True)]


# fmt: off
def _driver_file(turbine: Turbine, step: float, steps: int) -> list[str]:
    height = turbine.hub_height or 3 * turbine.radii[-1]
    return [
        "==== driver", "One rotor in a steady wind",
        *_section("run", Echo=False, MHK=0, AnalysisType=1, TMax=(steps + 0.5) * step, DT=step,
                  AeroFile='"aerodyn.dat"'),
        *_section("air", FldDens=turbine.density, KinVisc=1.464e-5, SpdSound=340, Patm=101325,
                  Pvap=2000, WtrDpth=0),
        *_section("wind", CompInflow=0, InflowFile='"none"', HWindSpeed=turbine.wind, RefHt=height,
                  PLExp=turbine.shear),
        *_section("sea", CompSeaSt=0, SeaStFile='"none"'),
        *_section("turbines", NumTurbines=1),
        *_numbered(_section("shape", BasicHAWTFormat=True, BaseOriginInit="0,0,0",
                            NumBlades=turbine.blades, HubRad=turbine.radii[0], HubHt=height,
                            Overhang=0, ShftTilt=turbine.tilt, Precone=-turbine.cone,
                            Twr2Shft=0)),
        *_numbered(_section("motion", BaseMotionType=0, DegreeOfFreedom=1, Amplitude=0, Frequency=0,
                            BaseMotionFileName='"none"', NacYaw=turbine.yaw, RotSpeed=turbine.rpm,
                            BldPitch=0)),
        *_section("no time series", TimeAnalysisFileName='"none"'),
        *_section("no list of cases", NumCases=0), "names", "units",
        *_section("output", OutFmt='"ES15.7E2"', OutFileFmt=1, WrVTK=0, WrVTK_Type=1, VTKHubRad=1,
                  VTKNacDim="-1,-1,-1,2,2,2"),
    ]


def _aerodyn_file(turbine: Turbine, free_wake: bool) -> list[str]:
    return [
        "==== AeroDyn", "Blades alone, with a steady polar",
        *_section("models", Echo=False, DTAero="default", Wake_Mod=3 if free_wake else 1,
                  TwrPotent=0, TwrShadow=0, TwrAero=False, CavitCheck=False, NacelleDrag=False,
                  CompAA=False, AA_InputFile='"none"'),
        *_section("air", **_defaults("AirDens KinVisc SpdSound Patm Pvap")),
        *_section("momentum theory", BEM_Mod=1),
        *_section("skew", Skew_Mod=0, SkewMomCorr=False,
                  **_defaults("SkewRedistr_Mod SkewRedistrFactor")),
        *_section("induction", TipLoss=True, HubLoss=True, TanInd=True, AIDrag=False, TIDrag=False,
                  IndToler="default", MaxIter=200),
        *_section("shear", SectAvg=False,
                  **_defaults("SectAvgWeighting SectAvgNPoints SectAvgPsiBwd SectAvgPsiFwd")),
        *_section("no lag of the inflow", DBEMT_Mod=0, tau1_const=1),
        *_section("free wake", OLAFInputFileName='"olaf.dat"'),
        *_section("no lag of the lift", AoA34=False, UA_Mod=0, FLookup=True, IntegrationMethod=3,
                  UAStartRad=0, UAEndRad=1),
        *_section("polars", AFTabMod=1, InCol_Alfa=1, InCol_Cl=2, InCol_Cd=3, InCol_Cm=0,
                  InCol_Cpmin=0, NumAFfiles=len(turbine.polars), AFNames='"polar0.dat"'),
        *(f'"polar{k}.dat"' for k in range(1, len(turbine.polars))),
        *_section("blades", UseBlCm=False),
        *(f'"blade.dat"  ADBlFile({k + 1})' for k in range(max(3, turbine.blades))),
        *_section("no hub", VolHub=0, HubCenBx=0),
        *_section("no nacelle", VolNac=0, NacCenB="0,0,0", NacArea="0,0,0", NacCd="0,0,0",
                  NacDragAC="0,0,0"),
        *_section("no tail", TFinAero=False, TFinFile='"none"'),
        *_section("no tower", NumTwrNds=0), "names", "units",
        *_section("output", SumPrint=False, NBlOuts=0, BlOutNd=1, NTwOuts=0, TwOutNd=1),
        "OutList", "RtAeroFxh", "RtAeroPwr", "END",
        *_section("no output at nodes", BldNd_BladesOut=0, BldNd_BlOutNd='"All"'), "OutList", "END",
    ]


def _olaf_file(resolution: Resolution, steps_a_turn: int) -> list[str]:
    panels = math.ceil(resolution.wake_turns * steps_a_turn)
    free = resolution.wake_turns if resolution.free_turns is None else resolution.free_turns
    return [
        "==== OLAF", "A lattice that is first free and then frozen",
        *_section("steps", **_defaults("IntMethod DTfvw FreeWakeStart FullCircStart")),
        *_section("circulation",
                  **_defaults("CircSolvMethod CircSolvConvCrit CircSolvRelaxation CircSolvMaxIter"),
                  PrescribedCircFile='"none"'),
        "====", "==== wake",
        *_section("length", nNWPanels=panels,
                  nNWPanelsFree=min(panels, math.ceil(free * steps_a_turn)), nFWPanels=0,
                  nFWPanelsFree=0, FWShedVorticity=False),
        *_section("cores", DiffusionMethod=0, RegDeterMethod=3, RegFunction="default",
                  WakeRegMethod=3, WakeRegFactor=resolution.core, WingRegFactor=resolution.core,
                  CoreSpreadEddyVisc=resolution.eddy_viscosity),
        *_section("surroundings", TwrShadowOnWake=False, ShearModel=0),
        *_section("sums", VelocityMethod=OLAF_SUMS[resolution.sums],
                  **_defaults("TreeBranchFactor PartPerSegment")),
        "====",
        *_section("output", WrVTk=0, nVTKBlades=0, VTKCoord=1, VTK_fps="default", nGridOut=0),
        "names", "units", "====",
    ]


def _blade_file(turbine: Turbine) -> list[str]:
    radii = np.asarray(turbine.radii)
    prebends, sweeps = turbine.prebends + 0 * radii, turbine.sweeps + 0 * radii
    angles = np.degrees(np.arctan(np.gradient(prebends, radii)))
    return [
        "==== blade", "Rigid",
        *_section("nodes", NumBlNds=len(radii)),
        "BlSpn BlCrvAC BlSwpAC BlCrvAng BlTwist BlChord BlAFID", "(m) (m) (m) (deg) (deg) (m) (-)",
        *_rows(radii - radii[0], prebends, sweeps, angles, turbine.twists, turbine.chords,
               turbine.airfoils + 1),
    ]


def _polar_file(polar: Polar) -> list[str]:
    return [
        *_settings(InterpOrd=1, RelThickness=0.2, NonDimArea=1, NumCoords=0, BL_file='"none"',
                   NumTabs=1, Re=1, UserProp=0, InclUAdata=False, NumAlf=len(polar.angles)),
        *_rows(*polar),
    ]


def _section_driver_file(section: Pitching, model: int, steps: int) -> list[str]:
    matrices = "GFScaling", "MassMatrix", "DampMatrix", "StifMatrix"
    unused = {f"{name}{k}": "0,0,0" for name in matrices for k in (1, 2, 3)}
    return [
        "==== driver", "One section that pitches", *_settings(Echo=False),
        *_section("air", FldDens=1.225, KinVisc=1.464e-5, SpdSound=340.29),
        *_section("model", UAMod=model, Flookup=True),
        *_section("section", AirFoil='"polar.dat"', Chord=section.chord, Vec_AQ="0,0",
                  Vec_AT="0,0.5", UseCm=True),
        *_section("kind", SimMod=2),
        *_section("unused", InflowVel=1, NCycles=1, StepsPerCycle=1, Frequency=1, Amplitude=0,
                  Mean=0, Phase=0),
        *_section("motion", TMax_PA=SECTION_CYCLES / section.frequency,
                  DT_PA=1 / section.frequency / steps, AeroTSFile='"motion.dat"'),
        *_section("unused", TMax=1, DT=1, activeDOFs="F,F,F", initPos="0,0,0", initVel="0,0,0",
                  **unused, Twist=0, InflowMod=1, Inflow="0,1", InflowTSFile='"none"', MotionMod=1,
                  MotionTSFile='"none"'),
        *_section("output", SumPrint=False, WrAFITables=False),
    ]
# fmt: on


def _text_columns(given: Path) -> Columns:
    rows = [line.split() for line in given.with_suffix(".out").read_text().splitlines()]
    header = next(k for k, row in enumerate(rows) if row[:1] == ["Time"])
    return dict(zip(rows[header], np.array(rows[header + 2 :], float).T))


def _binary_columns(given: Path) -> Columns:
    """OpenFAST's format 4: even times, and each column as 16-bit integers with their scale."""
    with given.with_suffix(".outb").open("rb") as file:
        (_, letters), (count, rows) = np.fromfile(file, "<i2", 2), np.fromfile(file, "<i4", 2)
        (first, step), (slopes, offsets) = (
            np.fromfile(file, "<f8", 2),
            np.fromfile(file, "<f4", 2 * count).reshape(2, 1, -1),
        )
        file.read(np.fromfile(file, "<i4", 1)[0])
        names = np.fromfile(file, f"S{letters}", 2 * (count + 1))[1 : count + 1]
        values = (np.fromfile(file, "<i2").reshape(rows, count) - offsets) / slopes
    return {"Time": first + step * np.arange(rows)} | {
        k.decode().strip(): v for k, v in zip(names, values.T)
    }


def _output_of(
    command: list[str],
    files: dict[str, list[str]],
    read: Callable[[Path], Columns],
    timeout: float | None = None,
) -> tuple[Columns, float]:
    """The columns that a program writes for these input files, and its wall time."""
    with tempfile.TemporaryDirectory() as folder:
        for name, lines in files.items():
            Path(folder, name).write_text("\n".join(lines) + "\n")
        start = time.perf_counter()
        done = subprocess.run(
            command, cwd=folder, capture_output=True, text=True, timeout=timeout, check=False
        )
        seconds = time.perf_counter() - start
        if done.returncode:
            said = (done.stdout + done.stderr)[-1500:]
            raise RuntimeError(f"{command[0]} failed; these files suit version 5. It said:\n{said}")
        return read(Path(folder, command[1])), seconds


def lift_loop(section: Pitching, model: int, steps: int = 720) -> Points:
    """Cl at even phases of the last cycle, by one of AeroDyn's models of dynamic stall.

    The section pitches about its quarter chord. The polar's file has the model's own constants.
    """
    t = np.arange(SECTION_CYCLES * steps + 2) / steps / section.frequency
    phase, swing = 2 * np.pi * section.frequency * t, np.radians(section.amplitude)
    angle, rate = (
        np.radians(section.mean) + swing * np.sin(phase),
        2 * np.pi * section.frequency * swing * np.cos(phase),
    )
    along, across = (
        section.speed * np.cos(angle),
        section.speed * np.sin(angle) + rate * section.chord / 2,
    )
    motion = _rows(t, np.degrees(np.arctan2(across, along)), np.hypot(across, along), rate)
    files = {
        "section.dvr": _section_driver_file(section, model, steps),
        "polar.dat": section.polar.read_text("latin-1")
        .replace(" Ctrl ", " UserProp ")
        .splitlines(),
        "motion.dat": ["Time Alpha Vrel Omega", *motion],
    }
    columns, _ = _output_of([driver("unsteadyaero_driver"), "section.dvr"], files, _binary_columns)
    return np.interp(t[-steps - 2 : -2], columns["Time"], columns["Cl"])


def _run(turbine: Turbine, resolution: Resolution, free_wake: bool, timeout: float | None) -> Loads:
    if resolution.turns < 1:
        raise ValueError("turns: must be at least 1, since the loads are means over the last")
    steps_a_turn = round(360 / resolution.degrees_a_step)
    steps = math.ceil(resolution.turns * steps_a_turn)
    files = {
        "rotor.dvr": _driver_file(turbine, 60 / turbine.rpm / steps_a_turn, steps),
        "aerodyn.dat": _aerodyn_file(turbine, free_wake),
        "olaf.dat": _olaf_file(resolution, steps_a_turn),
        "blade.dat": _blade_file(turbine),
    } | {f"polar{k}.dat": _polar_file(polar) for k, polar in enumerate(turbine.polars)}
    columns, seconds = _output_of([driver(), "rotor.dvr"], files, _text_columns, timeout)
    thrust, power = columns["RtAeroFxh"], columns["RtAeroPwr"]
    if len(power) < steps or not np.isfinite(thrust + power).all():
        raise RuntimeError("aerodyn_driver stopped early, or gave loads that are not finite")
    return Loads(thrust[-steps_a_turn:].mean(), power[-steps_a_turn:].mean(), seconds)


def olaf(turbine: Turbine, resolution: Resolution, timeout: float | None = None) -> Loads:
    """The loads by OLAF's free wake. Past `timeout` seconds it raises `TimeoutExpired`."""
    return _run(turbine, resolution, True, timeout)


def bem(turbine: Turbine) -> Loads:
    """The loads by steady blade-element momentum, with Prandtl's losses at the tip and the root."""
    return _run(turbine, Resolution(degrees_a_step=30.0, wake_turns=0, turns=2), False, None)
