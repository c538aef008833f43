"""Files that the releases wrote: v1 by 15641fb, v2 by 87b4e01, and v3 by 4ea2066.

The files values-v*.json hold what that release computed from each run: the velocity at
`POINTS` in the last frame, and A at the end of a run twice as long.
"""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from building import relative_error
from pytest import approx

import vortexsim
from vortexsim import InputError, load_case, load_run, resume

DATA = Path(__file__).parents[1] / "data"
VALUES = {
    name: values
    for path in sorted(DATA.glob("values-v*.json"))
    for name, values in json.loads(path.read_text()).items()
}
POINTS = [[0.3, 0.2, 0.1], [0.7, -0.2, 0.3]]
slow = pytest.mark.slow


def copied(name, tmp_path):
    if (DATA / name).is_dir():
        return Path(shutil.copytree(DATA / name, tmp_path / "run"))
    (tmp_path / "run").mkdir()
    return Path(shutil.copy(DATA / f"{name}.h5", tmp_path / "run/run.h5")).parent


@pytest.mark.parametrize("name", VALUES)
def test_a_run_opens_whole(name, tmp_path):
    """The old meshes are coarse, so their own quadrature limits the agreement of the fields."""
    folder = copied(name, tmp_path)
    run = load_run(folder)
    with h5py.File(max(folder.rglob("*.h5")), locking=False) as file:
        stored = file["frames"][f"{len(run.times) - 1:06d}"]
        lines = np.vstack([np.zeros((0, 3)), *run.frame().filaments])
        assert np.array_equal(lines, stored["filament_points"])
        for k, sheet in enumerate(run.frame().sheets):
            assert np.array_equal(sheet, stored[f"sheet_{k}_points"])
    assert run.summary.get("A_end") == VALUES[name].get("A_end")
    assert relative_error(run.velocity(POINTS), VALUES[name]["velocity"]) < 2e-3


@pytest.mark.parametrize(
    "name",
    [
        name
        if name in ("pair-v1", "sheet-v1", "onset-v2", "periodic-line-v3")
        else pytest.param(name, marks=slow)
        for name in VALUES
    ],
)
def test_a_run_resumes(name, tmp_path):
    folder = copied(name, tmp_path)
    before = load_run(folder)
    times, first = before.times.tolist(), before.frame(0)
    run = resume(folder, 2 * times[-1])
    assert run.times.tolist()[: len(times)] == times
    np.testing.assert_equal(vars(run.frame(0)), vars(first))
    assert run.summary["t_end"] == 2 * times[-1]
    assert run.summary["A_end"] == approx(
        VALUES[name]["later"], rel=5e-3 if "v1" in name and "pair" not in name else 1e-5
    )
    assert np.isfinite([run.velocity(POINTS, frame) for frame in (0, -1)]).all()


@slow
def test_an_old_run_exports(cli, tmp_path):
    copied("journal-v1", tmp_path)
    files = cli("export run --vtk --csv --figures png --station 0.4 --json").json["files"]
    assert len(files) == 5
    assert all(Path(name).stat().st_size for name in files)


def test_a_run_that_was_undecided_near_onset_resumes_to_its_verdict(tmp_path):
    folder = copied("onset-v2", tmp_path)
    assert load_run(folder).summary["verdict"] == "undecided"
    run = resume(folder, 400.0)
    assert run.summary["A_sat"] == approx(float(vortexsim.saturation_amplitude(run.case)), rel=1e-7)


def test_a_fitted_case_still_has_its_target():
    case = load_case(DATA / "fitted-v2.toml")
    assert vortexsim.saturation_amplitude(case) == approx(0.05, rel=1e-5)


@pytest.mark.parametrize("version", [1, 2])
def test_an_interrupted_sweep_goes_on(version, tmp_path):
    """Its first two members are done. They keep their numbers, with no error bar in version 1."""
    shutil.copy(DATA / f"sweep-v{version}.h5", tmp_path / "sweep.h5")
    with h5py.File(tmp_path / "sweep.h5") as file:
        stored = file["A_sat"][0]
    grid = {"model.relaxation": [0.9, 2.0, 0.8, 1.0]}
    found = vortexsim.sweep(load_case("held-pair"), grid, tmp_path)
    assert found.verdicts.tolist() == ["saturates", "decays", "saturates", "saturates"]
    assert found.results["A_sat"][0] == stored
    assert np.isnan(found.results["A_sat_error"]).tolist() == [version == 1, True, False, False]
    with h5py.File(tmp_path / "sweep.h5", "r+") as file:
        assert file.attrs["format_version"] == 4
        file.attrs["format_version"] = 99
    with pytest.raises(InputError, match=r"format version 99.*upgrade"):
        vortexsim.sweep(load_case("held-pair"), grid, tmp_path)


# That release gave this wing a lift of 0.400008. As a lifting surface it would have 0.315.
TIPS = {"span": 4.0, "speed": 1.0, "chord": 1.0, "angle": 5.0, "lift": "2*pi*alpha", "nodes": 32}


@pytest.mark.filterwarnings("ignore:.*keeps its lift at a free tip")
@pytest.mark.medium
def test_a_wing_with_tips_opens_and_resumes_as_a_line(tmp_path):
    folder = copied("tips-v2", tmp_path)
    assert load_run(folder).case.wing.method == "line"
    vortexsim.plot(load_run(folder), tmp_path / "report.png")
    summary = resume(folder, 200.0).summary
    assert (summary["method"], summary["lift_coefficient"]) == ("line", approx(0.400008, abs=1e-6))
    assert load_run(folder).frame(0).surface is None


@slow
@pytest.mark.filterwarnings("ignore:.*keeps its lift at a free tip")
def test_a_sweep_of_a_wing_with_tips_goes_on_as_a_line(tmp_path):
    shutil.copy(DATA / "tips-sweep-v2.h5", tmp_path / "sweep.h5")
    case = load_case({"wing": TIPS, "time": {"end": 200.0, "frames": 2}})
    for _ in range(2):
        found = vortexsim.sweep(case, {"wing.nodes": [24, 32]}, tmp_path)
        assert found.results["lift_coefficient"] == approx(
            [np.nan, 0.400008], abs=1e-6, nan_ok=True
        )


@pytest.mark.parametrize("method", ["line", "surface"])
def test_a_periodic_wing_keeps_the_method_that_its_keys_chose(method, tmp_path):
    run = load_run(copied(f"periodic-{method}-v3", tmp_path))
    assert run.case.wing.is_surface == (method == "surface")
    assert run.amplitude_history["time"].tolist() == run.times.tolist()


@slow
def test_a_sweep_of_a_periodic_wing_goes_on_as_a_line(tmp_path):
    """Its second member is still to be run. That release gave it an A_sat of 0.221315."""
    shutil.copy(DATA / "periodic-sweep-v3.h5", tmp_path / "sweep.h5")
    lift = "6*alpha - (5.4*alpha - 0.65)*(1 + tanh((alpha - 0.27)/0.04))/2"
    wing = TIPS | {"span": 1.5, "angle": 15.5, "ends": "periodic", "nodes": 48, "lift": lift}
    case = load_case({"wing": wing, "time": {"end": 2000.0, "frames": 1}})
    for _ in range(2):
        found = vortexsim.sweep(case, {"wing.angle": [15.5, 15.4]}, tmp_path)
        assert found.results["A_sat"] == approx([0.227410, 0.221315], abs=1e-6)
        assert found.methods.tolist() == ["line"] * 2


@pytest.mark.parametrize(
    ("wake", "velocity", "thrust"),
    [
        pytest.param(
            "rigid", [0.98310042, -0.01809118, 0.00247769], 0.10422901, marks=pytest.mark.medium
        ),
        pytest.param("free", [0.98504337, -0.01411782, 0.00185019], 0.10418382, marks=slow),
        pytest.param("twisted", [0.97865033, -0.02267965, 0.00365608], 0.14104748, marks=slow),
    ],
)
def test_a_rotor_opens_and_resumes(wake, velocity, thrust, tmp_path):
    """Its counts lay otherwise in version 3. The values are those that 4ea2066 computes."""
    folder = copied(f"rotor-{wake}-v3", tmp_path)
    assert relative_error(load_run(folder).velocity([0.5, 0.1, 0.6]), velocity) < 1e-6
    run = resume(folder, 0.9)
    assert run.diagnostics["thrust"][-1] == approx(thrust, rel=1e-6)
    assert run.frame(0).sheets[0].shape == run.frame().sheets[0].shape


@pytest.mark.medium
def test_a_wing_in_a_gust_resumes_with_the_quasi_steady_lift_that_it_began_with(tmp_path):
    run = vortexsim.resume(copied("gust-v3", tmp_path), end=4.0)
    unbroken = [0.24907807, 0.31391445, 0.19516329]
    assert run.diagnostics["lift_coefficient"] == approx(unbroken, rel=1e-5)
