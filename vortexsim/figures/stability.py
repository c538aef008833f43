"""Spectra, modes, dispersion curves and bifurcation diagrams."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from vortexsim.analysis.continuation import Branch
from vortexsim.analysis.stability import Dispersion, Stability
from vortexsim.figures import style
from vortexsim.figures.style import BLUE, COLOURS, RED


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


def stability(result: Stability, curve: Dispersion | None = None, title: str = "") -> Figure:
    with style.figure(10.5, 3.6, title) as figure:
        spectrum, mode, waves = figure.subplots(1, 3)
        slow = result.eigenvalues[np.argsort(np.abs(result.eigenvalues))[:40]]
        shown = np.r_[result.eigenvalues[:1], slow, slow.conj()]
        spectrum.axvline(0, color="0.7", lw=0.6)
        spectrum.plot(shown.real, shown.imag, "o", ms=3.5)
        spectrum.update_datalim([(sign * 0.01 * np.abs(shown).max(), 0) for sign in (-1, 1)])
        spectrum.set(
            xlabel="growth rate", ylabel="frequency", title="(a) Leading and slowest eigenvalues"
        )
        shape = result.modes[0]
        lines = np.array(shape.filaments[0] if shape.filaments else shape.sheets[0][:, 0])
        lines = (lines / lines.flat[np.abs(lines).argmax()]).real
        for axis, values, colour in zip("xyz", lines.T, COLOURS):
            mode.plot(values, ".-", color=colour, label=f"${axis}$")
        mode.set(xlabel="node of the first vortex", ylabel="displacement", title="(b) Leading mode")
        mode.legend()
        _dispersion(waves, curve or result.dispersion())
        waves.set_title("(c) Growth by wavelength")
    return figure


def bifurcation(result: Branch, title: str = "") -> Figure:
    fine = np.linspace(result.base_values[0], result.base_values[-1], 500)
    straight = fine, 0 * fine, np.interp(fine, result.base_values, result.base_growth_rates) < 0
    with style.figure(6, 4.2, title) as figure:
        axes = figure.subplots()
        for (x, y, stable), colour, name in (
            (straight, "0.3", "straight"),
            ((result.values, result.amplitudes, result.stable), BLUE, "bent"),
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
        axes.set(xlabel=result.key, ylabel="steady $A$, positive when apart", xmargin=0)
        axes.legend()
    return figure
