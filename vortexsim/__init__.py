"""A fast, differentiable simulator of vortex filaments and vortex sheets.

Names load on first use, so that the command line starts without JAX.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from vortexsim import theory as theory
    from vortexsim.analysis.compare import Measurement as Measurement
    from vortexsim.analysis.compare import compare as compare
    from vortexsim.analysis.compare import read_profile as read_profile
    from vortexsim.analysis.continuation import branch as branch
    from vortexsim.analysis.fit import fit as fit
    from vortexsim.analysis.sensitivity import sensitivity as sensitivity
    from vortexsim.analysis.stability import dispersion as dispersion
    from vortexsim.analysis.stability import stability as stability
    from vortexsim.analysis.sweep import sweep as sweep
    from vortexsim.case.schema import Case as Case
    from vortexsim.differentiable import Shape as Shape
    from vortexsim.differentiable import contact_time as contact_time
    from vortexsim.differentiable import evolve as evolve
    from vortexsim.differentiable import growth_rate as growth_rate
    from vortexsim.differentiable import initial_shape as initial_shape
    from vortexsim.differentiable import saturation as saturation
    from vortexsim.differentiable import saturation_amplitude as saturation_amplitude
    from vortexsim.errors import ComputationError as ComputationError
    from vortexsim.errors import InputError as InputError
    from vortexsim.figures.dispatch import plot as plot
    from vortexsim.loading import load_case as load_case
    from vortexsim.output.run import Run as Run
    from vortexsim.output.run import load_run as load_run
    from vortexsim.simulation import resume as resume
    from vortexsim.simulation import simulate as simulate
    from vortexsim.solver.verdict import Verdict as Verdict

_MODULES = {
    "case.schema": "Case",
    "loading": "load_case",
    "simulation": "simulate resume",
    "output.run": "Run load_run",
    "solver.verdict": "Verdict",
    "differentiable": "saturation_amplitude saturation growth_rate contact_time evolve "
    "initial_shape Shape",
    "analysis.stability": "stability dispersion",
    "analysis.continuation": "branch",
    "analysis.sensitivity": "sensitivity",
    "analysis.sweep": "sweep",
    "analysis.fit": "fit",
    "analysis.compare": "compare read_profile Measurement",
    "figures.dispatch": "plot",
    "errors": "InputError ComputationError",
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names.split()}
__all__ = [*_HOMES, "theory"]


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("vortexsim")
    if name == "theory":
        return importlib.import_module("vortexsim.theory")
    if name not in _HOMES:
        raise AttributeError(f"module 'vortexsim' has no attribute {name!r}")
    return getattr(importlib.import_module(f"vortexsim.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
