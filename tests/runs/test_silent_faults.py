"""Runs that once gave a wrong number, or wrong advice, without a word."""

import re

import numpy as np
import pytest
from building import general, ring
from pytest import approx

import vortexsim
from vortexsim import InputError, simulate


def tip_vortex(k, wave):
    helix = {"shape": "helix", "radius": 1.0, "pitch": 0.9, "turns": 2, "ends": "periodic"}
    waves = [{"number": 3, "displacement": [0, 0, wave], "phase": np.pi * k}]
    return helix | {"center": [0, 0, 0.3 * k], "circulation": 1, "core_radius": 0.03, "wave": waves}


@pytest.mark.slow
def test_sliding_along_a_helix_is_no_amplitude():
    waved, plain = (
        simulate(general(*(tip_vortex(k, a) for k in range(3)), time={"end": 0.3, "frames": 3}))
        for a in (1e-3, 0.0)
    )
    found = waved.diagnostics["amplitude"]
    assert found[1] == approx(0.00174, rel=0.03)
    assert np.log(found[3] / found[2]) / 0.1 == approx(8.8, rel=0.03)
    assert plain.diagnostics["amplitude"].max() < 1e-6


def test_an_azimuth_turns_a_helix_and_degrees_are_noticed():
    case = general(tip_vortex(0, 0.0) | {"azimuth": np.pi / 2})
    assert vortexsim.initial_shape(case).filaments[0][0] == approx([0, 1, -0.9], abs=1e-12)
    for key in ("azimuth", "wave.0.phase"):
        with pytest.warns(UserWarning, match=rf"{key}: is in radians.*120° is 2.094"):
            case.replace({f"filament.0.{key}": 120})


@pytest.mark.medium
def test_rounding_makes_no_swings():
    gust = ["0.5/(0.02*sqrt(pi))*exp(-((t-5.33)/0.02)^2)", "0", "0"]
    case = general(ring(core_radius=0.05, nodes=16), end=10, model={"velocity_field": gust})
    assert simulate(case).summary["verdict"] == "undecided"


@pytest.mark.parametrize(
    "shape",
    [
        ring(core_radius=0.05, nodes=16, center=[1000, 0, 1000]),
        {"shape": "formula", "formula": ["1000 + cos(2*pi*s)", "sin(2*pi*s)", "1000"]}
        | {"closed": True, "circulation": 1, "core_radius": 0.05, "nodes": 16},
    ],
    ids=["ring", "formula"],
)
@pytest.mark.medium
def test_float32_far_from_the_origin(shape):
    tables = {"numerics": {"precision": "float32"}, "time": {"end": 1, "frames": 2}}
    run = simulate(general(shape, model={"velocity_field": ["0", "(x - 1000)/1e9", "0"]}, **tables))
    assert run.summary["steps"] < 20
    assert run.summary["nodes"] == 16
    for centre in (run.frame().filaments[0].mean(0), run.summary["filaments"][0]["centroid"]):
        assert np.subtract(centre, [1000, 0, 1000]) == approx([0, 0, 0.38398], abs=2e-5)
    assert run.velocity([1000, 0, 1000], 0, "filaments") == approx([0, 0, 0.5], abs=1e-4)


@pytest.mark.slow
def test_following_the_advice_mends_an_unstable_step():
    wavy = ring(core_radius=0.01, nodes=200, wave=[{"number": 3, "radial": 0.05}])
    case = general(wavy, time={"end": 1, "step": 0.02, "frames": 2})
    step = re.search(r"lower time.step to ([^,]+),", simulate(case).summary["message"])[1]
    summary = simulate(case.replace({"time.step": float(step)})).summary
    # A Kelvin wave of three lobes swings between the radial 0.05 and an axial 0.05 √(8/9).
    assert (summary["verdict"], summary["A_end"]) == ("undecided", approx(0.0486, abs=0.0015))


def test_following_the_advice_mends_a_folded_period():
    z = np.linspace(0, 2 * np.pi, 17)
    points = np.c_[0.06 * np.sin(2 * z), 0 * z, z % (2 * np.pi)]
    line = {"shape": "points", "ends": "periodic", "circulation": 1, "core_radius": 0.001}
    with pytest.raises(InputError, match="its last point must be the first plus the period"):
        general(line | {"points": points})
    points[-1] = points[0] + [0, 0, 2 * np.pi]
    assert general(line | {"points": points}).filament[0].topology == "periodic"


def test_a_changed_mesh_and_the_summation_are_named():
    sheet = {"p_side": [2, 0, 0], "l_side": [0, 0, 1], "jump": "cos(p)", "smoothing": 0.3}
    tables = {
        "free_sheet": [sheet | {"rows": 8, "columns": 16}],
        "time": {"end": 0.01, "frames": 1},
    }
    run = simulate(vortexsim.load_case(tables))
    rows = len(run.frame(0).sheets[0])
    assert f"it raised free_sheet.0.rows from 8 to {rows}" in run.summary["notes"][0]
    assert run.summary["summation"] == "direct"
