"""The one-page report of a run."""

import importlib.util
from collections.abc import Callable
from types import ModuleType

from matplotlib.figure import Figure

from vortexsim.figures import reports, style
from vortexsim.runs.run import Run


def _module(run: Run) -> ModuleType:
    """The module of the model's name, or the general one. So no model imports a figure."""
    name = f"{reports.__name__}.{run.model.report or run.model.name}"
    return importlib.import_module(
        name if importlib.util.find_spec(name) else f"{reports.__name__}.general"
    )


def report(run: Run, title: str = "") -> Figure:
    """One page on a run, under its title and its verdict unless a `title` is given."""
    module = _module(run)
    width, height = module.PAGE_SIZE
    title = style.with_doubts(title or f"{run.title}\n{run.outcome}", run.doubts)
    with style.figure(width, height, title) as figure:
        module.draw(figure, run)
    return figure


def further_figures(
    run: Run, stations: list[float], decay: float | None
) -> dict[str, Callable[[], Figure]]:
    """What draws each other figure that the run's model has for `export`, by name."""
    further = getattr(_module(run), "further_figures", None)
    return further(run, stations, decay) if further else {}
