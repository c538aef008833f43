"""Clean installs outside the checkout. They need git, and the package index."""

import json
import os
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
from building import two_rings

import vortexsim

pytestmark = pytest.mark.slow
on_an_old_python = pytest.mark.skipif(
    sys.version_info >= (3, 13), reason="those versions have no wheels for this Python"
)
ROOT = Path(__file__).parents[1]


def call(*command, **keywords):
    done = subprocess.run(command, capture_output=True, text=True, **keywords)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    """Of what is committed. The wheel is built from the source archive."""
    folder = tmp_path_factory.mktemp("dist")
    call("git", "clone", ROOT, folder / "clone")
    call(sys.executable, "-m", "build", "--outdir", folder, folder / "clone")
    wheel, sdist = (next(folder.glob(pattern)) for pattern in ("*.whl", "*.tar.gz"))
    # Beside a name and its extras, the pip of Python 3.11 takes only a URL that has a host.
    git = ROOT.as_uri().replace("file://", "git+file://localhost", 1)
    return {"wheel": wheel, "sdist": sdist, "git": git}


@pytest.fixture(scope="module")
def scripts(tmp_path_factory):
    folder = tmp_path_factory.mktemp("venv")
    call(sys.executable, "-m", "venv", folder)
    return folder / "bin"


def run(scripts, folder, case, **environment):
    printed = call(scripts / "vortexsim", "run", case, cwd=folder, env=os.environ | environment)
    return printed, json.loads((folder / f"results/{case}/summary.json").read_text())


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_install_runs_the_stall_cell_on_the_native_kernels(scripts, sources, source, tmp_path):
    where = sources[source].as_uri() if source == "wheel" else sources[source]
    call(scripts / "pip", "uninstall", "--yes", "vortexsim")
    call(scripts / "pip", "install", "--no-cache-dir", f"vortexsim[html] @ {where}")
    printed = call(scripts / "python", ROOT / "tests/installed_wheel.py", cwd=tmp_path)
    assert "native-" in printed
    call(scripts / "vortexsim", "export", "results/stall-cell", "--html", cwd=tmp_path)
    assert "Plotly.react" in (tmp_path / "results/stall-cell/export/vortices.html").read_text(
        "utf-8"
    )


@pytest.mark.parametrize(("source", "compiler"), [("git", "missing"), ("sdist", "old")])
def test_an_install_runs_with_no_compiler_that_serves(scripts, sources, source, compiler, tmp_path):
    (old := tmp_path / "old-c++").write_text('#!/bin/sh\nexec c++ "$@" -std=c++14\n')
    old.chmod(0o755)
    environment = os.environ | {"CXX": str(tmp_path / f"{compiler}-c++")}
    call(scripts / "pip", "uninstall", "--yes", "vortexsim")
    call(scripts / "pip", "install", "--no-cache-dir", sources[source], env=environment)
    printed, summary = run(scripts, tmp_path, "held-pair")
    assert summary["verdict"] == "saturates"
    assert summary["backend"] == "jax"
    assert "native kernels were not built" in printed


def test_an_install_needs_no_compiler_and_no_build_tool(scripts, sources, tmp_path):
    """The nearest thing to Windows without Visual Studio: nothing but Python is on the PATH."""
    bare = {name: value for name, value in os.environ.items() if name not in ("CC", "CXX")}
    bare |= {"PATH": str(scripts), "CMAKE_GENERATOR": "NMake Makefiles"}
    call(scripts / "pip", "uninstall", "--yes", "vortexsim")
    call(scripts / "pip", "install", "--no-cache-dir", sources["sdist"], env=bare)
    printed, summary = run(scripts, tmp_path, "held-pair")
    assert (summary["verdict"], summary["backend"]) == ("saturates", "jax")
    assert "native kernels were not built" in printed


@on_an_old_python
def test_the_lowest_version_of_every_dependency_runs_the_stall_cell(sources, tmp_path):
    wanted = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    call(sys.executable, "-m", "venv", tmp_path / "venv")
    lowest = [requirement.replace(">=", "==") for requirement in wanted]
    call(tmp_path / "venv/bin/pip", "install", sources["wheel"], *lowest)
    summary = run(tmp_path / "venv/bin", tmp_path, "stall-cell")[1]
    assert summary["A_sat"] == pytest.approx(0.1426, rel=2e-3)


READ = """
import json, sys
from vtkmodules.vtkIOHDF import vtkHDFReader
reader = vtkHDFReader()
reader.SetFileName(sys.argv[1])
reader.Update()
data = reader.GetOutput()
values = data.GetPointData().GetArray("velocity")
print(json.dumps([data.GetPoint(k) + values.GetTuple(k) for k in range(data.GetNumberOfPoints())]))
"""


@on_an_old_python
@pytest.mark.parametrize(
    "grid",
    [
        "0.1,-1:1:3,-2:2:4",
        "0:1:3,0.5,-2:2:4",
        "0:1:3,-1:1:4,2",
        "0,0.2,0:1:12",
        "0:1:2,0:1:2,1:2:3",
    ],
)
def test_the_oldest_vtk_puts_each_value_in_its_place(scripts, cli, grid):
    call(scripts / "pip", "install", "--no-deps", "vtk==9.3.1")
    stored = vortexsim.simulate(two_rings(0.1), "run")
    assert cli(f"export run --field {grid}").code == 0
    rows = np.array(json.loads(call(scripts / "python", "-c", READ, "run/export/field.vtkhdf")))
    assert len(rows) == 12
    assert rows[:, :3].min(axis=0) == pytest.approx(
        [float(a.split(":")[0]) for a in grid.split(",")]
    )
    assert rows[:, 3:] == pytest.approx(stored.velocity(rows[:, :3]))
