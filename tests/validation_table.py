"""The rows of docs/validation.md. As a script it prints them, and with --write it puts them there.

A row is a name, the product's value, the reference, and the relative difference that is allowed.
That is the reference's own accuracy: what its digits leave open, or what its solver converges to.
"""

import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from references import (
    coned_rotor,
    lattice_near_the_ground,
    periodic_pair,
    periodic_wing,
    pinned_pair,
)

import vortexsim
from vortexsim import load_case, simulate

Rows = Iterator[tuple[str, float, float, float]]


def lines(period: float, *vortices: tuple[float, float, float], **model: Any) -> vortexsim.Case:
    """Periodic lines, each given by its x, circulation and core radius."""
    filaments = [
        {"shape": "line", "start": [x, 0, 0], "end": [x, 0, period], "ends": "periodic"}
        | {"circulation": circulation, "core_radius": core, "nodes": 8}
        for x, circulation, core in vortices
    ]
    return load_case({"filament": filaments, "model": model, "time": {"end": 1}})


def eigenvalues(case: vortexsim.Case, wavelength: float) -> np.ndarray:
    result = vortexsim.stability(case)
    return result.eigenvalues[np.isclose(result.wavelengths, wavelength)]


def recomputed(
    label: str, case: vortexsim.Case, references: dict[str, float], allowed: dict[str, float]
) -> Rows:
    found = vortexsim.amplitude_equation(case)._asdict() | simulate(case).summary
    for key, share in allowed.items():
        yield f"{label}: `{key}`", float(found[key]), references[key], share


def crow() -> Rows:
    allowed = {"growth_rate": 1e-5, "t_end": 1e-4, "A_end": 1e-3, "cubic": 5e-3}
    yield from recomputed("`crow`", load_case("crow"), periodic_pair.solve(), allowed)


def held_pair() -> Rows:
    allowed = {"growth_rate": 1e-6, "A_sat": 1e-6, "quadratic": 1e-5}
    yield from recomputed("`held-pair`", load_case("held-pair"), pinned_pair.held_pair(), allowed)


def stall_cell() -> Rows:
    allowed = dict.fromkeys(("growth_rate", "A_sat", "quadratic"), 2e-3)
    yield from recomputed(
        "`stall-cell`", load_case("stall-cell"), pinned_pair.stall_cell(), allowed
    )


def wing() -> Rows:
    keys = {"span": 1.5, "speed": 1.0, "chord": 1.0, "angle": 0.0, "ends": "periodic"}
    case = load_case(
        {"wing": keys | {"lift": "1 - 5*alpha + 200*alpha^3"}, "time": {"end": 4000.0}},
        {"wing.method": "line"},
    )
    references = periodic_wing.solve()
    yield from recomputed("Periodic wing", case, references, dict.fromkeys(references, 1e-5))


def surface() -> Rows:
    def case(**keys: Any) -> vortexsim.Case:
        given = {"span": 5.0, "speed": 1.0, "chord": 1.0, "angle": 0.1, "lift": "2*pi*alpha"}
        return load_case({"wing": given | keys, "time": {"end": 4000.0}})

    for name, keys, slope, efficiency in (
        ("Rectangle", {"span": 6.0}, 4.18124, 0.9855),
        ("Ellipse", {"chord": "sqrt(1 - (2*z/span)^2)"}, 4.4633, 0.9988),
        ("Swept 45°", {"sweep": 45.0}, 3.1706, 0.9189),
    ):
        lift, _, found = map(float, vortexsim.wing_loads(case(**keys, nodes=256)))
        yield f"{name}: dC_L/dα", lift / np.radians(0.1), slope, 1e-4
        yield f"{name}: span efficiency", found, efficiency, 1e-4
    for angle, measured in zip((2.1, 4.2, 6.3, 8.4, 10.5), (0.121, 0.238, 0.350, 0.456, 0.559)):
        lift = float(vortexsim.wing_loads(case(sweep=45.0, angle=angle, nodes=256))[0])
        yield f"Weber and Brebner's wing: C_L at {angle}°", lift, measured, 5e-2
    for height in (0.6, 0.3, 0.16):
        low = case(span=6.0, angle=5.0).replace({"model.ground": -height})
        reference = lattice_near_the_ground.coefficients(height)[0]
        yield (
            f"{height} chords above the ground: C_L",
            vortexsim.wing_loads(low)[0],
            reference,
            0.01,
        )
    cubic = {"span": 1.75, "angle": 0.0, "lift": "1 - 4*alpha + 200*alpha^3", "nodes": 256}
    summary = simulate(case(**cubic, ends="periodic", method="surface")).summary
    yield "Periodic surface: `growth_rate`", summary["growth_rate"], 0.222970 / 4, 1e-5
    yield "Periodic surface: `A_sat`", summary["A_sat"], 0.165227, 1e-4


ATTACHED = {
    "blades": 3, "root": 0.2, "tip": 1.0, "rate": 6.0, "wind": 1.0, "chord": "0.16 - 0.1*r",
    "pitch": "arctan(0.125/r)*180/pi - 4", "lift": "2*pi*alpha", "drag": "0.01",
}  # fmt: skip
LOADED = ATTACHED | {"pitch": "arctan(0.125/r)*180/pi - 7"}


def rotor_coefficients(keys: dict[str, Any]) -> np.ndarray:
    return np.array(vortexsim.rotor_loads(load_case({"rotor": keys}))[3:])


def rotors() -> Rows:
    stalled = ATTACHED | {
        "blades": 2, "rate": 3.0, "chord": "0.17 - 0.1*r", "pitch": "arctan(0.25/r)*180/pi - 12",
        "lift": "6*alpha - (5.4*alpha - 0.65)*(1 + tanh((alpha - 0.27)/0.04))/2",
        "wake_speed": 0.93,
    }  # fmt: skip
    for name, keys, references in (
        ("Rotor in attached flow", ATTACHED, (0.499, 0.360)),
        ("Rotor with a cell", stalled, (0.238, 0.194)),
    ):
        for symbol, value, reference in zip(("C_T", "C_P"), rotor_coefficients(keys), references):
            yield f"{name}: {symbol}", float(value), reference, 5e-4 / reference
    thrust, power = rotor_coefficients(LOADED)
    yield "Rotor beside OLAF: C_T", thrust, 0.714, 0.05
    yield "Rotor beside OLAF: C_P", power, 0.462, 0.03


def cones() -> Rows:
    """A coned section turns about its own span, which OLAF does not feel. Pitch can undo that."""
    bare = LOADED | {"drag": "0", "wake_speed": 0.78}
    found = rotor_coefficients(bare | {"cone": 10.0}) / rotor_coefficients(bare)
    shape = lambda r: 0.16 - 0.1 * r, lambda r: np.arctan(0.125 / r) - np.radians(7)
    references = np.divide(*(coned_rotor.coefficients(*shape, cone, 0.78) for cone in (10, 0)))
    for symbol, value, reference in zip(("C_T", "C_P"), found, references):
        yield f"A cone of 10°: {symbol} over that with none", value, reference, 1e-2
    turning = "6*sin(pi/18)*(0.16 - 0.1*r)/2/sqrt((6*r*cos(pi/18))^2 + 0.78^2)*180/pi"
    undone = LOADED | {"cone": 10.0, "pitch": f"{LOADED['pitch']} - {turning}"}
    found = rotor_coefficients(undone) / rotor_coefficients(LOADED)
    for symbol, value, reference in zip(("C_T", "C_P"), found, (0.682 / 0.714, 0.443 / 0.462)):
        yield f"The same with that turning undone, beside OLAF: {symbol}", value, reference, 1.5e-2


def hover() -> Rows:
    keys = {"blades": 2, "root": 1 / 6, "tip": 1.0, "rate": 1.0, "wind": 0.0, "chord": 1 / 6}
    keys |= {"lift": "2*pi*alpha", "drag": "0.008", "propeller": True}
    for pitch, measured, allowed in ((5, 0.00213, 0.2), (8, 0.00459, 0.1), (12, 0.00796, 0.1)):
        thrust = -vortexsim.rotor_loads(load_case({"rotor": keys | {"pitch": pitch}})).thrust
        yield f"Caradonna and Tung in hover: C_T at {pitch}°", thrust / np.pi, measured, allowed


# The APC 10x5 from r/R = 0.15 to 1 in even steps: c/R in thousandths, and the twist in degrees.
APC_CHORDS = 130, 149, 173, 189, 197, 201, 200, 194, 186, 174, 160, 145, 128, 112, 96, 81, 61, 41
APC_TWISTS = (
    32.76, 37.19, 33.54, 29.25, 25.64, 22.54, 20.27, 18.46, 17.05, 15.97, 14.87, 14.09, 13.39,
    12.84, 12.25, 11.37, 10.19, 8.99,
)  # fmt: skip
# J, with the measured C_T and C_P.
APC_MEASURED = (
    (0.113, 0.0912, 0.0381), (0.2, 0.0834, 0.0389), (0.291, 0.0662, 0.036), (0.401, 0.0451, 0.0291),
    (0.493, 0.0297, 0.0229), (0.581, 0.0145, 0.0162),
)  # fmt: skip
NACA_4412 = {
    "polar_angles": list(range(-10, 21, 2)),
    "polar_lifts": [
        -0.33, -0.36, -0.44, -0.32, -0.05, 0.26, 0.51, 0.72, 0.92, 1.22, 1.33, 1.41, 1.39, 0.84,
        0.8, 0.85,
    ],
    "polar_drags": [
        0.119, 0.101, 0.086, 0.039, 0.032, 0.03, 0.034, 0.039, 0.044, 0.036, 0.036, 0.052, 0.081,
        0.193, 0.218, 0.239,
    ],
    "polar_extension": "viterna",
}  # fmt: skip


def propeller() -> Rows:
    rows = zip(np.linspace(0.15, 1, 18), APC_CHORDS, APC_TWISTS)
    stations = [{"r": r, "chord": chord / 1000, "twist": twist} for r, chord, twist in rows]
    keys = NACA_4412 | {"blades": 2, "root": 0.15, "tip": 1.0, "rate": np.pi, "propeller": True}
    for ratio, *measured in APC_MEASURED:
        case = load_case({"rotor": keys | {"station": stations, "wind": ratio}})
        found = vortexsim.steady_loads(case)
        for symbol, name, reference in zip(("C_T", "C_P"), ("thrust", "power"), measured):
            value = float(found[f"propeller_{name}_coefficient"])
            yield (
                f"APC 10x5 at J = {ratio}: {symbol}",
                value,
                reference,
                0.2 if ratio < 0.5 else 0.7,
            )


def _swinging(k: float, plunges: bool = False, **keys: Any) -> tuple[float, float]:
    """The size of C_L for a unit of motion, and its lead in degrees."""
    size, motion = np.radians(0.1), f"0.1*sin({2 * k}*t)"
    moving = {"angle": 0.0, "plunge": f"pi/180*{motion}"} if plunges else {"angle": motion}
    keys = {"span": 6.0, "speed": 1.0, "chord": 1.0, "lift": "2*pi*alpha"} | moving | keys
    summary = simulate(load_case({"wing": keys, "time": {"end": 1000.0, "frames": 1}})).summary
    return summary["lift_coefficient_amplitude"] / size, summary["lift_coefficient_phase"]


def wings_in_motion() -> Rows:
    plane = {"ends": "periodic", "span": 2.0, "nodes": 8}
    for name, found, (size, lead), share, degrees in (
        ("Theodorsen, pitch at k = 0.5", _swinging(0.5, **plane), (4.5815, 33.11), 0.002, 0.1),
        ("Rectangle, pitch at k = 0.25", _swinging(0.25), (3.829, 15.3), 0.03, 3),
        ("Rectangle, plunge at k = 0.5", _swinging(0.5, True), (3.332, -75.8), 0.06, 4),
    ):
        yield f"{name}: size of C_L", found[0], size, share
        yield f"{name}: its lead in degrees", found[1], lead, degrees / abs(lead)


def rotors_in_motion() -> Rows:
    keys = {"blades": 3, "root": 0.2, "tip": 1.0, "rate": 6.0, "wind": 1.0, "drag": "0.01"}
    keys |= {"chord": "0.16 - 0.1*r", "pitch": "arctan(0.125/r)*180/pi - 7", "lift": "2*pi*alpha"}
    plain, turn = vortexsim.rotor_loads(case := load_case({"rotor": keys})), np.pi / 3
    for name, yaw, shear, thrust, power in (
        ("Yaw of 30°", 30, 0, 0.592, 0.336),
        ("Shear of 0.2", 0, 0.2, 0.702, 0.452),
    ):
        own = {"rotor": {"yaw": yaw, "shear": shear, "hub_height": 1.5}, "time.frames": 1}
        found = simulate(case.replace(own)).summary
        for symbol, load, olaf in (
            ("C_T", "thrust", thrust / 0.714),
            ("C_P", "power", power / 0.462),
        ):
            ratio = found[load] / float(getattr(plain, load))
            yield f"{name}: {symbol} over the axial one, beside OLAF's", ratio, olaf, 0.03 / olaf
    swing = found["blade_thrust_amplitude"] / found["blade_thrust"]
    yield f"{name}: first harmonic of a blade's thrust", swing, 0.136, 0.15
    step = {"schedule_times": [0, turn / 4], "schedule_pitches": [0, 4]}
    run = simulate(case.replace({"rotor": step, "time": {"end": 6 * turn, "frames": 12}}))
    for turns, thrust in ((0.5, 0.393), (1, 0.417), (2, 0.435), (6, 0.451)):
        ratio = run.diagnostics["thrust"][round(2 * turns)] / float(plain.thrust)
        yield (
            f"A step of 4° in pitch: that ratio after {turns:g} turns",
            ratio,
            thrust / 0.714,
            0.03 * 0.714 / thrust,
        )


def folded_pairs() -> Rows:
    wide, paper = (
        simulate(load_case(name)).summary for name in ("stall-cell-wide", "paper-system")
    )
    yield "`stall-cell-wide`: `A_sat`", wide["A_sat"], 0.65, 0.01 / 0.65
    yield "`paper-system`: `t_end`", paper["t_end"], 0.82, 0.03 / 0.82
    run = simulate(load_case("paper-system", {"time.end": 0.7, "time.frames": 7}))
    for k, reference in ((1, 0.0581), (3, 0.1716), (5, 0.3172), (7, 0.577)):
        yield f"`paper-system`: A at t = {k / 10}", run.diagnostics["amplitude"][k], reference, 6e-3


def rings() -> Rows:
    cores = ("rankine", 0.25, 1e-14), ("hollow", 0.5, 1e-14), ("gaussian", 0.5579658, 2e-8)
    for core, constant, allowed in cores:
        summary = simulate(load_case("ring", {"filament.0.core": core})).summary
        speed = summary["filaments"][0]["centroid"][2] / summary["t_end"]
        yield f"Ring speed, {core} core", speed, (np.log(800) - constant) / (4 * np.pi), allowed
    for n, reference in ((2, 1.2190), (3, 2.662), (4, 4.470)):
        yield (
            f"Ring wave {n}",
            eigenvalues(load_case("ring"), 2 * np.pi / n)[0].imag,
            reference,
            5e-4,
        )
    frame = simulate(load_case("leapfrog", {"time.end": 4.146, "time.frames": 1})).frame()
    gap, closing = np.diff([frame.filaments, frame.filament_velocities], axis=1)[:, 0, 0, 0]
    yield "Leapfrogging period", frame.time - gap / closing, 4.1468, 2e-5


def waves() -> Rows:
    kelvin = np.pi * (np.log(1e3 / np.pi) - np.euler_gamma + 1 / 4)
    yield "Kelvin wave", eigenvalues(load_case("kelvin-wave"), 1)[0].imag, kelvin, 1e-10
    x, y, z = simulate(load_case("soliton")).frame().filaments[0].T
    yield "Soliton speed", np.average(z, weights=x**2 + y**2) / 2, 3, 1e-5
    full = {"model.self_induction": "biot-savart", "pair.core_radius": 0.098129}
    curve = vortexsim.dispersion(load_case("crow", full), [8, 8.5, 9])
    yield "Crow, `biot-savart`: greatest growth", curve.selected_growth_rate, 0.8274, 1e-4
    yield "Crow, `biot-savart`: its wavelength", curve.selected_wavelength, 8.54, 6e-4
    turning = ["y/2", "-(x + 1)/2", "0"]
    unequal = lines(5.96, (0, 2 * np.pi, 0.1), (1, -np.pi, 0.1), velocity_field=turning)
    yield "Pair with Γ2 = −Γ1/2", eigenvalues(unequal, 5.96)[0].real, 0.897, 6e-4
    wake = (-0.5, -1, 0.1), (0.5, 1, 0.1), (-0.0701425, 0.4, 0.05), (0.0701425, -0.4, 0.05)
    short, long = (eigenvalues(lines(length, *wake), length).real for length in (0.8976, 7.85))
    yield "Four vortices, λ = 0.8976", short[0], 2.91, 1e-2
    yield "Four vortices, λ = 7.85", long[0], 1.55, 1e-2
    yield "Four vortices, λ = 7.85, antisymmetric", long[1], 1.469, 1e-2


def sheets() -> Rows:
    decay = np.exp(-2 * np.pi * 0.07)
    exact = np.sqrt(2 * np.pi / 0.07 * decay * (1 - decay)) / 2
    yield (
        "Kelvin–Helmholtz growth",
        eigenvalues(load_case("kelvin-helmholtz"), 1)[0].real,
        exact,
        1e-9,
    )
    tip = simulate(load_case("elliptic-wake")).frame().sheets[0][-1, 0]
    yield "Elliptic wake: x of the tip at t = 2", tip[0], 0.7959, 1e-3
    yield "Elliptic wake: y of the tip at t = 2", tip[1], -0.1328, 1e-3


GROUPS = (
    crow, held_pair, stall_cell, wing, surface, rotors, cones, hover, propeller, wings_in_motion,
    rotors_in_motion, folded_pairs, rings, waves, sheets,
)  # fmt: skip

if __name__ == "__main__":
    table = "| Quantity | vortexsim | Reference | Allowed |\n|---|---|---|---|\n"
    for name, found, reference, allowed in (row for group in GROUPS for row in group()):
        table += f"| {name} | {found:.7g} | {reference:.7g} | {allowed:.0e} |\n"
    print(table)
    if sys.argv[1:] == ["--write"]:
        page = Path(__file__).parents[1] / "docs/validation.md"
        text = re.sub(r"\| Quantity \|.*\n(\|.*\n)*", table, page.read_text("utf-8"), count=1)
        page.write_text(text, "utf-8")
