"""The forms that only a GPU takes, forced on the CPU and held to the CPU's own results."""

import jax
import numpy as np
import pytest
from building import relative_error
from pytest import approx

import vortexsim
from vortexsim.models.registry import assemble
from vortexsim.numerics import batches
from vortexsim.numerics.bases import Fourier
from vortexsim.solver.meshing.remesh import Layout
from vortexsim.solver.time import stepping
from vortexsim.solver.time.mesh_driver import MeshDriver
from vortexsim.studies import sweep
from vortexsim_kernels import hardware
from vortexsim_kernels.cuda import tree


@pytest.mark.parametrize(
    "name",
    [
        pytest.param("stall-cell", marks=pytest.mark.medium),
        pytest.param("wing-stall-cells", marks=pytest.mark.slow),
    ],
)
def test_a_run_gives_the_cpus_amplitude_in_as_many_steps(name, stall_cell):
    case = vortexsim.load_case(name)
    plain = (stall_cell if name == "stall-cell" else vortexsim.simulate(case)).summary
    programs = len(stepping.advance) + len(stepping.advance_briefly)
    with hardware.taking_paths("gpu"):
        found = vortexsim.simulate(case).summary
    assert len(stepping.advance) + len(stepping.advance_briefly) > programs
    assert found["A_sat"] == approx(plain["A_sat"], rel=1e-8)
    assert found["steps"] == approx(plain["steps"], rel=0.2)


@pytest.mark.parametrize("n", [12, 91])
def test_matrices_stand_in_for_the_fourier_transforms(n):
    rng, basis = np.random.default_rng(0), Fourier(n)
    x, period, gains = (rng.normal(size=s) for s in ((2, n, 3), (2, 3), (2, n // 2 + 1)))

    def both(paths):
        with hardware.taking_paths(paths):
            return jax.jit(lambda x: basis.derivative(basis.weigh_modes(x, gains), period))(x)

    assert 0 < relative_error(both("gpu"), np.asarray(both("cpu"))) < 1e-12


@pytest.mark.medium
def test_a_fine_mesh_takes_the_cpus_steps():
    """Convection and sliding are solved together there. Apart, they would take twice the steps."""
    keys = {"pair.nodes": 33, "sheet.rows": 49, "perturbation.amplitude": 0.05, "time.end": 1.5}
    case = vortexsim.load_case("stall-cell", keys)
    driver = MeshDriver.start(Layout(case, assemble(case)), quickly=True)[0]
    start, ends = (driver.layout.system, driver.settings, driver.stepper), []
    for paths in ("cpu", "gpu"):
        with hardware.taking_paths(paths):
            ends.append(stepping.advance_briefly(*start, driver.settings.end, np.int32(12)))
    assert ends[0].steps == ends[1].steps == 12
    assert ends[1].t == approx(ends[0].t, rel=1e-6)
    assert 0 < relative_error(ends[1].y, np.asarray(ends[0].y)) < 1e-6


@pytest.mark.medium
def test_a_sweep_is_one_batch_with_the_cpus_results(monkeypatch):
    """The window is made narrow, as it is for a batch that fills a card."""
    case, grid = vortexsim.load_case("held-pair"), {"model.relaxation": np.linspace(0.8, 2, 12)}
    plain = vortexsim.sweep(case, grid)
    monkeypatch.setattr(batches, "FILLS_A_GPU", 1000)
    monkeypatch.setattr(sweep, "_alone", None)
    with hardware.taking_paths("gpu"):
        found = vortexsim.sweep(case, grid)
    assert found.verdicts.tolist() == plain.verdicts.tolist()
    assert set(found.verdicts) == {"saturates", "decays"}
    assert found.results["A_sat"] == approx(plain.results["A_sat"], rel=1e-6, nan_ok=True)


@pytest.mark.slow
def test_the_gradient_on_a_fine_mesh_is_the_cpus():
    case = vortexsim.load_case("stall-cell", {"pair.nodes": 65, "sheet.rows": 49})
    found = []
    for paths in ("cpu", "gpu"):
        with hardware.taking_paths(paths):
            found.append(jax.tree.leaves(jax.value_and_grad(vortexsim.saturation_amplitude)(case)))
    assert 0 < relative_error(np.array(found[1]), np.array(found[0])) < 1e-6


@pytest.mark.slow
def test_a_yawed_rotors_free_wake_runs_on_the_cards_tree(monkeypatch):
    """The run's key reaches that tree. The sections' implicit solve takes a GPU's form too."""
    keys = {"rotor.wake": "free", "rotor.wind": 10.0, "rotor.wake_length": 40.0, "time.end": 0.5}
    case = vortexsim.load_case("yawed-turbine", keys | {"rotor.smoothing": 2.0, "time.frames": 2})
    plain = vortexsim.simulate(case.replace({"numerics.summation_tolerance": 0.0}))
    monkeypatch.setenv("VORTEXSIM_BACKEND", "cuda")
    with hardware.taking_paths("gpu"), tree.used_from(0):
        found = vortexsim.simulate(case.replace({"numerics.summation_tolerance": 1e-4}))
    assert (plain.summary["summation"], found.summary["summation"]) == ("direct", "tree")
    assert found.summary["steps"] == approx(plain.summary["steps"], rel=0.2)
    for name in ("blade_thrust", "power"):
        assert found.diagnostics[name] == approx(plain.diagnostics[name], rel=1e-4)
    wakes = [np.asarray(run.frame().sheets) for run in (found, plain)]
    assert 1e-10 < relative_error(*wakes) < 1e-4


def test_the_variable_forces_them_and_is_checked(cli, monkeypatch):
    assert not hardware.takes_gpu_paths()
    monkeypatch.setenv("VORTEXSIM_GPU_PATHS", "1")
    assert hardware.takes_gpu_paths()
    monkeypatch.setenv("VORTEXSIM_GPU_PATHS", "yes")
    code, _, err = cli("run ring")
    assert code == 2
    assert "VORTEXSIM_GPU_PATHS: must be 0 or 1" in err
