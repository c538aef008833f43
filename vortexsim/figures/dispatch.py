"""The figure of any result."""

from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from vortexsim.errors import InputError
from vortexsim.figures import cells, parameters, report, stability, style
from vortexsim.runs.run import Run
from vortexsim.studies.compare import Comparison
from vortexsim.studies.continuation import Branch
from vortexsim.studies.fit import Fit
from vortexsim.studies.stability import Dispersion, Stability
from vortexsim.studies.sweep import Sweep


def _figure(result: Any, title: str) -> Figure:
    match result:
        case Run():
            return report.report(result, title)
        case Stability():
            return stability.stability(result, title=title)
        case Dispersion():
            return stability.dispersion(result, title)
        case Branch():
            return stability.bifurcation(result, title)
        case Sweep():
            return parameters.sweep(result, title)
        case Fit():
            return parameters.fit(result, title)
        case Comparison():
            return cells.comparison([result], title)
        case [Comparison(), *_]:
            return cells.comparison(result, title)
        case {"elasticity": _}:
            return parameters.sensitivity(result, title)
    raise InputError(f"result: there is no figure of a {type(result).__name__}")


def plot(result: Any, path: str | Path | None = None, *, title: str = "") -> Figure:
    """Draws what simulate, stability, dispersion, branch, sensitivity, sweep, fit or compare gave.

    With `path` it is also saved, as PNG, PDF or SVG, in place of any file of that name.
    """
    figure = _figure(result, title)
    if path is not None:
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        style.save(figure, Path(path))
    return figure
