"""Checks that involve several keys, and need no geometry."""

import math
import warnings
from collections.abc import Iterable

import numpy as np

from vortexsim.case import added_tables, sections
from vortexsim.case.schema import Case, Filament, Pair, Perturbation, Wing
from vortexsim.case.table import Table
from vortexsim.core import limits
from vortexsim.core.errors import InputError, refuse
from vortexsim.reading import formula

# For each shape, the keys that it needs and those that it may have.
SHAPES = {
    "ring": ({"radius"}, {"center", "normal"}),
    "line": ({"start", "end"}, {"ends"}),
    "helix": ({"radius", "pitch"}, {"center", "normal", "turns", "azimuth", "ends"}),
    "file": ({"path", "points"}, {"curve", "closed", "ends"}),
    "points": ({"points"}, {"closed", "ends"}),
    "formula": ({"formula"}, {"closed", "ends"}),
}
SHAPE_KEYS = sorted({name for groups in SHAPES.values() for group in groups for name in group})


def _perturbation(start: Perturbation, is_pinned: bool = False) -> None:
    only = 'only a pinned pair has modes of both parities to choose from; use "eigenmode"'
    refuse(start.shape == "even" and not is_pinned, "perturbation.shape", only)
    for name in ("seed", "modes") if start.shape != "noise" else ("direction",):
        refuse(
            getattr(start, name) != getattr(Perturbation(), name),
            f"perturbation.{name}",
            f'has no effect with shape = "{start.shape}"; remove it, or change perturbation.shape',
        )


def _stations(wing: Wing) -> None:
    sections.check_stations("wing", wing, wing.station, "z", wing.chord)
    places = [station.z for station in wing.station]
    at_a_tip = [wing.ends == "free" and abs(z) >= wing.span / 2 * (1 - 1e-9) for z in places]
    sections.check_pointed_tips("wing", [station.chord for station in wing.station], at_a_tip)
    if places:
        reached = (-places[-1] if places[0] >= 0 else places[0], places[-1])
        if np.abs(np.abs(reached) / wing.span - 0.5).max() > 0.005:
            warnings.warn(
                f"wing.station: they run from z = {reached[0]:g} to {reached[1]:g}, and the wing "
                f"to ±{wing.span / 2:g}; beyond the last station the wing stays as it is there",
                stacklevel=1,
            )


def _method(wing: Wing) -> None:
    if wing.is_surface:
        refuse(wing.filter is not None, "wing.filter", "is the line's; set wing.stall_length")
        return
    cause = "wing.method" if wing.method else "wing.filter"
    for name in wing.keys_of_the_surface:
        raise InputError(f"wing.{name}: needs the lifting surface; remove it, or unset {cause}")
    if wing.ends == "free" and wing.filter != 0:
        warnings.warn(
            f"{cause}: a filtered line keeps its lift at a free tip, so its loads are wrong; "
            "unset it for the lifting surface",
            stacklevel=1,
        )


def _wing_in_motion(case: Case, wing: Wing) -> None:
    is_idle = wing.pivot is not None and "angle" not in wing.moving_keys()
    refuse(is_idle, "wing.pivot", "has no effect unless wing.angle is a formula in t; remove it")
    for key in case.moving_keys() if case.model.ground is not None else ():
        raise InputError(f"{key}: is not covered near the ground; remove it, or model.ground")
    on_a_line = case.turbulence and not wing.is_surface
    refuse(on_a_line, "turbulence", "needs the lifting surface; unset wing.method and wing.filter")
    if wing.ends == "periodic" and isinstance(wing.plunge, str):
        z, t = np.array([[-0.5], [0.5]]) * wing.span, np.linspace(0, case.time.end, 97)
        with np.errstate(all="ignore"):
            ends = formula.evaluate(wing.plunge, np, z=z, span=wing.span, t=t)
        is_torn = np.abs(ends[0] - ends[1]).max() > 1e-6 * wing.span
        refuse(is_torn, "wing.plunge", "differs at the two ends of the period; mend it")


def _wing(case: Case, wing: Wing) -> None:
    _perturbation(case.perturbation)
    _stations(wing)
    _method(wing)
    z = np.linspace(-0.5, 0.5, 201)[1:-1] * wing.span
    with np.errstate(all="ignore"):
        chord, angle, plunge = (
            formula.evaluate(str(rule), np, z=z, span=wing.span, t=0.0)
            for rule in (1 if wing.chord is None else wing.chord, wing.angle, wing.plunge or 0)
        )
    refuse(not np.isfinite(plunge).all(), "wing.plunge", "must be finite all along")
    _wing_in_motion(case, wing)
    refuse(not (np.isfinite(chord) & (chord > 0)).all(), "wing.chord", "must be positive all along")
    refuse(not (np.abs(angle) <= 180).all(), "wing.angle", "must lie within ±180° all along")
    for name in ("hold_base", "relaxation"):
        refuse(getattr(case.model, name), f"model.{name}", "stands in for a wing; remove it")
    ground, others = case.model.ground, case.filament or case.free_sheet
    refuse(ground is not None and ground >= 0, "model.ground", "must lie below the wing, at y = 0")
    refuse(
        others and wing.ends == "walls", "wing.ends", 'walls hold no other vortices; use "periodic"'
    )
    planar = any(sheet.l_ends == "uniform" for sheet in case.free_sheet)
    refuse(planar, "wing", "cannot join a plane flow; remove one of them")
    sideways = wing.ends == "walls" and case.model.free_stream and case.model.free_stream[2]
    refuse(sideways, "model.free_stream", "flows through the walls; make its z part 0")
    for name in (
        ("smoothing", "rows", "wake_length")
        if wing.wake == "flat" and ground is None and not others
        else ()
    ):
        refuse(getattr(wing, name), f"wing.{name}", 'has no effect here; set wake = "free"')


def _pair(case: Case, pair: Pair) -> None:
    distance, radii = math.hypot(pair.a, pair.b), pair.core_radii
    refuse(
        sum(radii) >= distance,
        "pair.core_radius",
        f"the cores overlap; make it less than {distance * radii[0] / sum(radii):.4g}, "
        "or move them apart by pair.b",
    )
    reach = pair.span / (2 * math.pi if pair.ends == "periodic" else math.pi)
    widest = (reach if case.lia else reach / 2) * radii[0] / max(radii)
    refuse(
        pair.core_radius >= widest and case.model.beta is None,
        "pair.core_radius",
        f"is too thick for the span; make it less than {widest:.4g}, or raise pair.span",
    )
    start = case.perturbation
    refuse(
        (start.amplitude or 0) >= distance / 2,
        "perturbation.amplitude",
        f"is not small beside the filaments' distance; make it less than {distance / 2:.4g}",
    )
    refuse(
        start.amplitude == 0 and (case.model.hold_base or pair.ends != "pinned"),
        "perturbation.amplitude",
        "must be positive here, where the pair would stay straight for ever; raise it",
    )
    _perturbation(start, pair.ends == "pinned")
    refuse(case.wing, "wing", "cannot join [pair]; list the filaments instead")
    refuse(case.filament, "filament", "cannot join [pair]; list all filaments instead")
    refuse(case.free_sheet, "free_sheet", "cannot join [pair]; use [sheet], or list the filaments")
    lowest, number = min((-radii[0], 1), (pair.b - radii[1], 2))
    refuse(
        case.model.ground is not None and case.model.ground >= lowest,
        "model.ground",
        f"cuts filament {number}; make it less than {lowest:.4g}",
    )
    refuse(
        pair.ends == "walls" and case.model.free_stream and case.model.free_stream[2],
        "model.free_stream",
        "flows through the walls; make its z part 0",
    )


def _radians(key: str, angle: float | None) -> None:
    if angle and abs(angle) > 2.001 * math.pi and not angle % 0.5:
        message = f"{key}: is in radians, and {angle:g} looks like degrees; {angle:g}° is "
        warnings.warn(f"{message}{math.radians(angle):.6g}", stacklevel=1)


def _filament(where: str, f: Filament) -> None:
    needed, optional = SHAPES[f.shape]
    for name in SHAPE_KEYS:
        given = getattr(f, name) is not None
        refuse(name in needed and not given, f"{where}.{name}", f"a {f.shape} needs it; add it")
        refuse(
            given and name not in needed | optional,
            f"{where}.{name}",
            f'has no effect with shape = "{f.shape}"; remove it',
        )
    refuse(f.closed and f.ends, f"{where}.ends", "a closed curve has none; remove it")
    refuse(f.shape == "line" and f.start == f.end, f"{where}.end", "equals start; move it")
    refuse(
        f.shape == "ring" and f.core_radius >= (f.radius or 0) / 2,
        f"{where}.core_radius",
        "is too thick for a thin-core model; make it less than half the radius",
    )
    refuse(
        f.ends == "periodic" and (f.turns or 1) % 1, f"{where}.turns", "must be whole if periodic"
    )
    refuse(
        f.topology == "pinned" and (f.nodes or 0) > limits.PINNED_NODES,
        f"{where}.nodes",
        f"is past the limit of {limits.PINNED_NODES} for pinned ends; lower it",
    )
    for name, default in (("seed", 0), ("modes", 8)):
        unused = getattr(f, name) != default and not f.noise
        refuse(unused, f"{where}.{name}", "has no effect without noise; set noise, or remove it")
    _radians(f"{where}.azimuth", f.azimuth)
    for k, wave in enumerate(f.wave):
        _radians(f"{where}.wave.{k}.phase", wave.phase)
        round_shape = f.shape in ("ring", "helix")
        refuse(wave.radial and not round_shape, f"{where}.wave.{k}.radial", "needs a ring or helix")
        refuse(wave.phase and f.topology == "pinned", f"{where}.wave.{k}.phase", "is 0 when pinned")


def _general(case: Case) -> None:
    refuse(
        not (case.filament or case.free_sheet or case.wing or added_tables.has_any(case)),
        "pair",
        "the case has no vortices; add [pair], [wing], [[filament]] or [[free_sheet]]",
    )
    refuse(case.sheet, "sheet", "attaches to [pair]; use [[free_sheet]] here")
    refuse(
        case.perturbation != Perturbation() and not case.wing,
        "perturbation",
        "is for [pair] and [wing]; give each filament its own wave or noise",
    )
    for k, filament in enumerate(case.filament):
        _filament(f"filament.{k}", filament)
    planar = [sheet.l_ends == "uniform" for sheet in case.free_sheet]
    for k, sheet in enumerate(case.free_sheet):
        refuse(
            planar[k] and (case.filament or not all(planar)),
            f"free_sheet.{k}.l_ends",
            'a plane flow holds only uniform sheets; use "periodic"',
        )
        refuse(planar[k] and sheet.columns, f"free_sheet.{k}.columns", "is 1 if uniform; remove it")
    for name in ("self_induction", "beta", "viscosity", "core_stretching"):
        unused = getattr(case.model, name) and not case.filament
        refuse(unused, f"model.{name}", "acts on filaments and there are none; remove it")


def _reconnection(case: Case) -> None:
    key = "model.reconnection"
    refuse(
        case.sheet,
        key,
        "cannot cut a filament that carries a sheet; remove it, or remove [sheet]",
    )
    for table in ("free_sheet", "wing"):
        refuse(getattr(case, table), key, f"works on filaments alone; remove it, or the {table}")
    for name in ("hold_base", "relaxation"):
        refuse(
            getattr(case.model, name),
            key,
            f"filaments that are cut have no base state for model.{name}; remove one of them",
        )
    refuse(not case.numerics.remesh, key, "needs numerics.remesh; remove one of them")


def held_away(case: Case) -> list[str]:
    """A sentence on each flow that `hold_base` takes off the vortices again, whole.

    Such a flow is still part of a run's velocity field, so it is not refused as having no effect.
    """
    model = case.model
    # The pair's base flow is taken at a node's present z.
    cancels = {"z"} if case.pair else set()
    uniform = isinstance(model.velocity_field, tuple) and all(
        formula.variables(text) <= cancels for text in model.velocity_field
    )
    flows = {"free_stream": any(model.free_stream or ()), "velocity_field": uniform}
    return [
        f"model.{name}: moves no vortex, since model.hold_base subtracts it again. It only adds to "
        "the run's velocity field; remove one of them"
        for name, given in flows.items()
        if given and model.hold_base
    ]


def check_if_new(case: Case) -> None:
    """What a stored run's case need not meet."""
    if wing := case.wing:
        sections.check_blends("wing", wing, wing.station, ("polar_drags", "polar_moments"))
    if rotor := case.rotor:
        sections.check_blends("rotor", rotor, rotor.station, ("polar_drags",))


def refuse_reconnection(case: Case) -> None:
    """For all that takes derivatives, or looks for a steady state."""
    refuse(
        case.model.reconnection,
        "model.reconnection",
        "a cut is not differentiable, and leaves no amplitude to study; "
        "switch it off, or use `run` or `simulate`",
    )


def refuse_growing_cores(case: Case, varied: Iterable[str] = ()) -> None:
    """For what needs a state that lasts, while the `varied` keys change."""
    refuse(
        case.model.viscosity or "model.viscosity" in varied,
        "model.viscosity",
        "growing cores have no base state, and never settle; unset it",
    )


def check(case: Case) -> None:
    if case.model.reconnection:
        _reconnection(case)
    tables = [value for value in vars(case).values() if isinstance(value, Table)]
    if alone := next((table for table in tables if table.STANDS_ALONE), None):
        alone.check_alone(case)
    elif case.pair:
        _pair(case, case.pair)
    else:
        _general(case)
    if case.wing:
        _wing(case, case.wing)
    is_idle = case.turbulence and not (case.wing or case.rotor)
    refuse(is_idle, "turbulence", "is for [wing] and [rotor]; use model.velocity_field here")
    cores = {f"filament.{k}": f.core for k, f in enumerate(case.filament)}
    for where, core in ({"pair": case.pair.core} if case.pair else cores).items():
        refuse(
            case.lia and core != "rankine",
            f"{where}.core",
            'has no effect under "lia"; remove it, or set model.self_induction = "biot-savart"',
        )
    refuse(
        case.model.beta and not case.lia,
        "model.beta",
        'belongs to "lia"; remove it, or set model.self_induction = "lia"',
    )
    refuse(
        case.model.ground is not None and case.model.free_stream and case.model.free_stream[1],
        "model.free_stream",
        "flows through the ground; make its y part 0",
    )
    for sentence in held_away(case):
        warnings.warn(sentence, stacklevel=1)
    refuse(
        case.time.step and case.numerics.tolerance,
        "numerics.tolerance",
        "has no effect with a fixed time.step; remove one of them",
    )
