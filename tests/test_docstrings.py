"""Every public function and class explains itself, with an example that holds."""

import doctest
import inspect
import re
from pathlib import Path

import jax
import numpy as np
import pytest

import vortexsim
import vortexsim_kernels
from vortexsim import theory
from vortexsim.studies.sweep_results import Sweep

METHODS = ("frame", "velocity", "vorticity", "profile", "decay_rate", "fitted_equation")
METHODS += ("to_html", "to_xarray")
PUBLIC = (
    {name: getattr(vortexsim, name) for name in vortexsim.__all__ if name != "theory"}
    | {f"Run.{name}": getattr(vortexsim.Run, name) for name in METHODS}
    | {"Case.replace": vortexsim.Case.replace, "Sweep.to_xarray": Sweep.to_xarray}
    | {
        f"theory.{name}": getattr(theory, name)
        for name in ("Paper", "crow_coefficients", "crow_growth_rate")
    }
    | {
        name: getattr(vortexsim_kernels, name)
        for name in ("biot_savart", "segment_velocity", "backend")
    }
)
GIVE_NOTHING = ("warm_starts", "cache_transformations")


@pytest.mark.parametrize("name", PUBLIC)
def test_it_gives_each_argument_its_result_and_an_example(name):
    text = inspect.getdoc(PUBLIC[name])
    assert ">>>" in text
    if inspect.isfunction(PUBLIC[name]):
        for argument in set(inspect.signature(PUBLIC[name]).parameters) - {"self"}:
            assert re.search(rf"^    {argument}: ", text, re.M), argument
        assert ("Returns:" in text) == (name not in GIVE_NOTHING)


@pytest.mark.slow
@pytest.mark.parametrize("name", PUBLIC)
def test_its_example_holds(name):
    given = {"vortexsim": vortexsim, "vortexsim_kernels": vortexsim_kernels, "jax": jax, "np": np}
    example = doctest.DocTestParser().get_doctest(
        inspect.getdoc(PUBLIC[name]), given, name, None, 0
    )
    assert doctest.DocTestRunner().run(example).failed == 0


def test_the_bibliography_lists_just_the_sources_that_the_code_names():
    package = Path(vortexsim.__file__).parent
    source = " ".join(path.read_text("utf-8") for path in package.rglob("*.py"))
    named = set(re.findall(r"(?:of|from|in|see|through)\s\[(diffrax|[A-Z][\w-]+)\]", source))
    page = (Path(__file__).parents[1] / "docs/bibliography.md").read_text("utf-8")
    assert named == set(re.findall(r"^\| ([\w-]+) \|", page, re.M)) - {"Name"}
