import contextlib
import gc
import json
import os
import subprocess
import sys
import tempfile
from typing import NamedTuple

import hypothesis
import jax
import pytest

import vortexsim
from vortexsim.cli import main
from vortexsim_kernels import hardware

# Compiling takes most of the time, so workers and child processes share one cache.
CACHE = os.environ.get("VORTEXSIM_CACHE")
if CACHE is None:
    _scratch = tempfile.TemporaryDirectory(prefix="vortexsim-tests-")
    CACHE = os.environ["VORTEXSIM_CACHE"] = _scratch.name
# For the same reason XLA optimises less here. It reads its flags when it first computes, and aborts
# on one that it does not know. So another process asks it which of them it knows.
KNOWN_FLAGS = """
from vortexsim.core.compiling.compile_options import known
wanted = {"xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": 1}
wanted["xla_cpu_parallel_codegen_split_count"] = 1  # the other cores have their own workers
print(*(f"--{name}={value}".lower() for name, value in known(wanted).items()), end="")
"""
if "XLA_FLAGS" not in os.environ:
    os.environ["XLA_FLAGS"] = subprocess.check_output(
        [sys.executable, "-c", KNOWN_FLAGS], text=True
    )
# Tracing makes millions of objects that stay alive, and the collector would search them often.
gc.set_threshold(200_000, 20, 100)
vortexsim.cache_transformations()
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_numpy_rank_promotion", "raise")

hypothesis.settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=60
)
hypothesis.settings.load_profile("seeded")


def pytest_configure(config):
    """Gives each worker of the long studies cores of its own, since XLA's threads wait by spinning.

    The quick tests keep every core, so that they try the sums on several threads.
    """
    worker = os.environ.get("PYTEST_XDIST_WORKER")
    if worker and config.option.markexpr.startswith("slow") and hasattr(os, "sched_setaffinity"):
        cores, workers = sorted(os.sched_getaffinity(0)), config.workerinput["workercount"]
        os.sched_setaffinity(0, cores[int(worker.removeprefix("gw")) :: workers] or cores)


def pytest_sessionfinish():
    """Collects the garbage before a worker says that it is done, and spares it a second search.

    From then on it has five seconds to end before it is sent a Ctrl-C, and pytest's last collection
    can take longer than that.
    """
    gc.collect()
    gc.freeze()


class Outcome(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path):
    """What a test writes by a relative path must not land in the checkout."""
    with contextlib.chdir(tmp_path):
        yield


@pytest.fixture
def cli(capsys):
    """Runs a command line in this process."""

    def run(line):
        with pytest.raises(SystemExit) as stop:
            main(line.split())
        return Outcome(stop.value.code, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def stall_cell_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stall-cell")
    vortexsim.simulate(vortexsim.load_case("stall-cell"), folder)
    return folder


@pytest.fixture(scope="session")
def stall_cell(stall_cell_folder):
    return vortexsim.load_run(stall_cell_folder)


@pytest.fixture(scope="session")
def held_pair():
    return vortexsim.simulate(vortexsim.load_case("held-pair"))


@pytest.fixture(scope="session")
def crow():
    return vortexsim.simulate(vortexsim.load_case("crow"))


@pytest.fixture(params=["cpu", "gpu"])
def either_paths(request):
    """Runs a test with the forms that a CPU takes, and with those that a GPU takes."""
    with hardware.taking_paths(request.param):
        yield
