"""Prints the table of docs/validation.md. With --write it also puts it there."""

import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import vortexsim
from vortexsim import load_case, simulate

Rows = Iterator[tuple[str, float, float]]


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


def pairs() -> Rows:
    for name, references in (
        ("crow", {"growth_rate": 0.816790, "t_end": 7.357, "A_end": 0.529}),
        ("held-pair", {"growth_rate": 0.513089, "A_sat": 0.0705429}),
        ("stall-cell", {"growth_rate": 0.803, "A_sat": 0.1426}),
        ("stall-cell-wide", {"A_sat": 0.65}),
        ("paper-system", {"t_end": 0.82}),
    ):
        summary = simulate(load_case(name)).summary
        for key, reference in references.items():
            yield f"`{name}`: `{key}`", summary[key], reference
    run = simulate(load_case("paper-system", {"time.end": 0.7, "time.frames": 7}))
    for k, reference in ((1, 0.0581), (3, 0.1716), (5, 0.3172), (7, 0.577)):
        yield f"`paper-system`: A at t = {k / 10}", run.diagnostics["amplitude"][k], reference
    yield "`crow`: ℓ", vortexsim.stability(load_case("crow")).equation.cubic, -1.60
    equation = vortexsim.stability(load_case("held-pair")).equation
    yield "`held-pair`: q", equation.quadratic, -7.0


def rings() -> Rows:
    for core, constant in (("rankine", 0.25), ("hollow", 0.5), ("gaussian", 0.5579658)):
        summary = simulate(load_case("ring", {"filament.0.core": core})).summary
        speed = summary["filaments"][0]["centroid"][2] / summary["t_end"]
        yield f"Ring speed, {core} core", speed, (np.log(800) - constant) / (4 * np.pi)
    for n, reference in ((2, 1.2190), (3, 2.662), (4, 4.470)):
        yield f"Ring wave {n}", eigenvalues(load_case("ring"), 2 * np.pi / n)[0].imag, reference
    frame = simulate(load_case("leapfrog", {"time.end": 4.146, "time.frames": 1})).frame()
    gap, closing = np.diff([frame.filaments, frame.filament_velocities], axis=1)[:, 0, 0, 0]
    yield "Leapfrogging period", frame.time - gap / closing, 4.1468


def waves() -> Rows:
    kelvin = np.pi * (np.log(1e3 / np.pi) - np.euler_gamma + 1 / 4)
    yield "Kelvin wave", eigenvalues(load_case("kelvin-wave"), 1)[0].imag, kelvin
    x, y, z = simulate(load_case("soliton")).frame().filaments[0].T
    yield "Soliton speed", np.average(z, weights=x**2 + y**2) / 2, 3
    full = {"model.self_induction": "biot-savart", "pair.core_radius": 0.098129}
    curve = vortexsim.dispersion(load_case("crow", full), [8, 8.5, 9])
    yield "Crow, `biot-savart`: greatest growth", curve.selected_growth_rate, 0.8274
    yield "Crow, `biot-savart`: its wavelength", curve.selected_wavelength, 8.54
    turning = ["y/2", "-(x + 1)/2", "0"]
    unequal = lines(5.96, (0, 2 * np.pi, 0.1), (1, -np.pi, 0.1), velocity_field=turning)
    yield "Pair with Γ2 = −Γ1/2", eigenvalues(unequal, 5.96)[0].real, 0.897
    wake = (-0.5, -1, 0.1), (0.5, 1, 0.1), (-0.0701425, 0.4, 0.05), (0.0701425, -0.4, 0.05)
    short, long = (eigenvalues(lines(length, *wake), length).real for length in (0.8976, 7.85))
    yield "Four vortices, λ = 0.8976", short[0], 2.91
    yield "Four vortices, λ = 7.85", long[0], 1.55
    yield "Four vortices, λ = 7.85, antisymmetric", long[1], 1.469


def sheets() -> Rows:
    decay = np.exp(-2 * np.pi * 0.07)
    exact = np.sqrt(2 * np.pi / 0.07 * decay * (1 - decay)) / 2
    yield "Kelvin–Helmholtz growth", eigenvalues(load_case("kelvin-helmholtz"), 1)[0].real, exact
    tip = simulate(load_case("elliptic-wake")).frame().sheets[0][-1, 0]
    yield "Elliptic wake: x of the tip at t = 2", tip[0], 0.7959
    yield "Elliptic wake: y of the tip at t = 2", tip[1], -0.1328


table = "| Quantity | vortexsim | Reference | Relative difference |\n|---|---|---|---|\n"
for group in (pairs, rings, waves, sheets):
    for name, found, reference in group():
        table += f"| {name} | {found:.7g} | {reference:.7g} | {abs(found / reference - 1):.0e} |\n"
print(table)
if sys.argv[1:] == ["--write"]:
    page = Path(__file__).parents[1] / "docs/validation.md"
    text = re.sub(r"\| Quantity \|.*\n(\|.*\n)*", table, page.read_text("utf-8"), count=1)
    page.write_text(text, "utf-8")
