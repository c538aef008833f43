"""Spectra, modes, dispersion curves and bifurcation diagrams."""

from typing import Any

import numpy as np
from jaxtyping import Complex
from matplotlib.figure import Figure

from vortexsim.figures import style
from vortexsim.figures.style import BLUE, COLOURS, RED
from vortexsim.physics.system import Shape
from vortexsim.studies.continuation import Branch
from vortexsim.studies.stability import Dispersion, Stability

SLOWEST = 12


def _dispersion(axes: Any, result: Dispersion) -> None:
    axes.plot(result.wavelengths, result.growth_rates, "o-", ms=3, label="simulator")
    if result.selected_wavelength:
        label = f"fastest: $\\lambda$ = {result.selected_wavelength:.4g}"
        axes.plot(
            result.selected_wavelength,
            result.selected_growth_rate,
            "*",
            color=RED,
            ms=11,
            label=label,
        )
    axes.set(xlabel=r"wavelength $\lambda$", ylabel=r"growth rate $\sigma$")
    axes.legend()


def dispersion(result: Dispersion, title: str = "") -> Figure:
    with style.figure(5.5, 3.8, title) as figure:
        _dispersion(figure.subplots(), result)
    return figure


def _spectrum(axes: Any, values: Complex[np.ndarray, " modes"]) -> None:
    slow = values[np.argsort(np.abs(values))[:SLOWEST]]
    axes.axvline(0, color="0.7", lw=0.6)
    for shown, marker, colour, size, label in (
        (slow, "o", BLUE, 3.5, "slowest"),
        (values[:1], "*", RED, 11, "leading"),
    ):
        both = np.r_[shown, shown.conj()]
        axes.plot(both.real, both.imag, marker, color=colour, ms=size, label=label)
    # Without a least width, the rounding in a neutral spectrum would fill the axis.
    axes.update_datalim([(sign * 0.01 * np.abs(slow).max(), 0) for sign in (-1, 1)])
    axes.set(xlabel="growth rate", ylabel="frequency", xmargin=0.1)
    axes.legend()


def _mode(axes: Any, base: Shape, mode: Shape) -> None:
    points, lines = (
        np.array(shape.filaments[0] if shape.filaments else shape.sheets[0][:, 0])
        for shape in (base, mode)
    )
    along = np.r_[0, np.linalg.norm(np.diff(points, axis=0), axis=1).cumsum()]
    lines = (lines / lines.flat[np.abs(lines).argmax()]).real
    for axis, values, colour in zip("xyz", lines.T, COLOURS):
        axes.plot(along, values, ".-", color=colour, label=f"${axis}$")
    axes.set(xlabel="length along the first vortex", ylabel="displacement")
    axes.legend()


def stability(result: Stability, curve: Dispersion | None = None, title: str = "") -> Figure:
    with style.figure(10.5, 3.6, title) as figure:
        spectrum, mode, waves = figure.subplots(1, 3)
        _spectrum(spectrum, result.eigenvalues)
        _mode(mode, result.base, result.modes[0])
        _dispersion(waves, curve or result.dispersion())
        # The same guard against rounding as in the spectrum.
        waves.update_datalim([(0, x) for x in spectrum.dataLim.intervalx / 10], updatex=False)
        spectrum.set_title("(a) Eigenvalues")
        mode.set_title("(b) Leading mode")
        waves.set_title("(c) Growth by wavelength")
    return figure


def bifurcation(result: Branch, title: str = "") -> Figure:
    fine = np.linspace(result.base_values[0], result.base_values[-1], 500)
    straight = fine, 0 * fine, np.interp(fine, result.base_values, result.base_growth_rates) < 0
    of_wing = result.key.startswith("wing.")
    with style.figure(6, 4.2, title) as figure:
        axes = figure.subplots()
        for (x, y, stable), colour, name in (
            (straight, "0.3", "uniform" if of_wing else "straight"),
            (
                (result.values, result.amplitudes, result.stable),
                BLUE,
                "cells" if of_wing else "bent",
            ),
        ):
            # Dashes run on to the first stable point, so that the curve has no gap.
            loose = np.convolve(~stable, np.ones(3))[1:-1] > 0
            for keep, dashes, label in ((stable, "-", "stable"), (loose, "--", "not stable")):
                if keep.any():
                    axes.plot(
                        x, np.where(keep, y, np.nan), dashes, color=colour, label=f"{name}, {label}"
                    )
        if result.folds:
            axes.plot(*zip(*result.folds), "o", color=RED, label="fold")
        axes.set(
            xlabel=result.key,
            ylabel="steady $A$" + ", positive when apart" * (not of_wing),
            xmargin=0,
        )
        axes.legend()
    return figure
