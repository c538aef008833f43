"""Clean installs outside the checkout. They need git, and the package index."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow
ROOT = Path(__file__).parents[1]


def call(*command, **keywords):
    done = subprocess.run(command, capture_output=True, text=True, **keywords)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")
    call(sys.executable, "-m", "build", "--outdir", folder, ROOT)
    wheel, sdist = (next(folder.glob(pattern)) for pattern in ("*.whl", "*.tar.gz"))
    return {"wheel": wheel, "sdist": sdist, "git": f"git+{ROOT.as_uri()}", "no compiler": sdist}


@pytest.fixture(scope="module", params=["python3.11", "python3.12"])
def scripts(request, tmp_path_factory):
    python, folder = shutil.which(request.param), tmp_path_factory.mktemp(request.param)
    if not python or subprocess.run([python, "-m", "venv", folder]).returncode:
        pytest.skip(f"needs {request.param} on the PATH")
    return folder / "bin"


@pytest.mark.parametrize("source", ["wheel", "sdist", "git", "no compiler"])
def test_an_install_runs_the_stall_cell(scripts, sources, source, tmp_path):
    compiler = {"CXX": "/no/compiler"} if source == "no compiler" else {}
    call(scripts / "pip", "uninstall", "--yes", "vortexsim")
    call(scripts / "pip", "install", "--no-cache-dir", sources[source], env=os.environ | compiler)
    printed = call(scripts / "vortexsim", "run", "stall-cell", cwd=tmp_path)
    summary = json.loads((tmp_path / "results/stall-cell/summary.json").read_text())
    assert summary["A_sat"] == pytest.approx(0.1426, rel=2e-3)
    assert summary["backend"].startswith("jax" if compiler else "native")
    assert ("native kernels were not built" in printed) == bool(compiler)
