"""A rotor in unsteady flow, against its steady self and its symmetries. OLAF's are validation's."""

import re
from pathlib import Path

import jax
import numpy as np
import pytest
from pytest import approx

import vortexsim
from vortexsim import InputError, load_case, simulate

slow, medium = pytest.mark.slow, pytest.mark.medium
KEYS = {"blades": 3, "root": 0.2, "tip": 1.0, "rate": 6.0, "wind": 1.0, "drag": "0.01"}
KEYS |= {"chord": "0.16 - 0.1*r", "pitch": "arctan(0.125/r)*180/pi - 7", "lift": "2*pi*alpha"}
LEVEL = {"yaw": 0.0, "shear": 0.0, "hub_height": 1.5}
HOVER = {
    "blades": 2,
    "root": 1 / 6,
    "rate": 1.0,
    "wind": 0.0,
    "chord": 1 / 6,
    "pitch": 8.0,
    "propeller": True,
}
TURN = np.pi / 3


def rotor(time=None, **keys):
    return load_case({"rotor": KEYS | keys, "time": {"frames": 1} | (time or {})})


def summary_of(**keys):
    return simulate(rotor(**keys)).summary


@medium
def test_no_yaw_is_the_axial_rotor_and_opposite_yaws_are_alike():
    axial, level = vortexsim.steady_loads(rotor()), summary_of(**LEVEL)
    assert level["verdict"] == "no_cells"
    assert [level[name] for name in axial] == approx(list(map(float, axial.values())), rel=2e-4)
    left, right = (summary_of(**LEVEL | {"yaw": yaw}) for yaw in (30.0, -30.0))
    assert (left["verdict"], left["period"]) == ("periodic", approx(TURN))
    assert (left["thrust"], left["power"]) == approx((right["thrust"], right["power"]), rel=1e-4)
    assert 1 < 2**0.5 * left["blade_thrust_scatter"] / left["blade_thrust_amplitude"] < 1.1
    assert (left["blade_thrust_phase"] - right["blade_thrust_phase"]) % 360 == approx(180, abs=0.1)


@medium
def test_each_blade_has_its_own_state_and_a_skewed_wake(cli):
    case = rotor({"frames": 120, "end": 40 * TURN}, **LEVEL | {"yaw": 30.0})
    run = simulate(case.replace({"numerics.tolerance": 5e-5}), "run")
    thrusts, frame = run.diagnostics["blade_thrust"], run.frame()
    assert thrusts.sum(1) == approx(run.diagnostics["thrust"])
    # A third of a turn later each blade is where the next one was.
    assert thrusts[-1] == approx(np.roll(thrusts[-2], -1), rel=2e-4)
    assert np.ptp(thrusts[-1]) > 0.05 * thrusts[-1].mean()
    x, y, z = np.mean(frame.sheets, axis=(0, 2))[-1]
    assert (y / x, z) == approx((0.5 / run.summary["wake_speed"], 0), abs=0.01)
    data = run.to_xarray([-1])
    assert data.blade_lift.dims == ("time", "blade", "section")
    assert np.ptp(frame.on_each_blade("lift"), axis=0).max() > 0.05
    assert cli("export run --vtk --csv --html --figures png").code == 0
    assert "blade_root_moment_2" in Path("run/export/diagnostics.csv").read_text("utf-8")


@slow
def test_tilt_is_yaw_a_quarter_turn_later():
    yawed, tilted = summary_of(yaw=20.0), summary_of(tilt=-20.0)
    assert tilted["power"] == approx(yawed["power"], rel=1e-4)
    assert (yawed["blade_thrust_phase"] - tilted["blade_thrust_phase"]) % 360 == approx(
        270, abs=0.1
    )
    assert rotor(tilt=0).rotor.tilt is None


@slow
@pytest.mark.parametrize(
    "keys",
    [
        {"cone": 10.0, "lift_begins": 0.3},
        HOVER,
        {"wake_speed": 0.7, "blades": 1},
        {"rate": 0.0, "pitch": 85.0},
    ],
    ids=["coned", "hover", "one blade", "parked"],
)
def test_any_rotor_with_no_yaw_is_its_steady_self(keys):
    found, steady = summary_of(**keys, yaw=0.0), vortexsim.rotor_loads(rotor(**keys))
    assert (found["thrust"], found["torque"]) == approx(list(map(float, steady[:2])), rel=3e-3)


@slow
def test_a_schedule_is_its_formula_and_ends_on_the_steady_rotor():
    Path("gust.csv").write_text("t [s],wind [m/s],pitch [deg]\n0,1,0\n1,1,0\n3,1.5,6\n", "utf-8")
    ramp, time = "(abs(t - 1) - abs(t - 3) + 2)/4", {"end": 40.0, "frames": 40}
    table = simulate(rotor(time, wind=None, schedule="gust.csv"))
    formula = simulate(rotor(time, wind=f"1 + 0.5*{ramp}", pitch=f"{KEYS['pitch']} + 6*{ramp}"))
    assert table.diagnostics["thrust"][[2, 4, 5, 8]] == approx(
        formula.diagnostics["thrust"][[2, 4, 5, 8]], rel=1e-3
    )
    steady = vortexsim.rotor_loads(rotor(wind=1.5, pitch=f"{KEYS['pitch']} + 6"))
    assert table.summary["verdict"] == "no_cells"
    assert [table.summary[name] for name in steady._fields] == approx(
        list(map(float, steady)), rel=0.01
    )


def test_two_schedules_load_in_one_program():
    for last in (2.0, 3.0):
        case = rotor(schedule_times=[0, last], schedule_pitches=[1.0, 2.0])
        assert case.time.end == last
        assert case.mesh_.rhythm[1] == approx(last, rel=0.42)


def test_a_slow_rotor_off_its_axis_has_time_for_its_turns():
    assert rotor(rate=0.5, yaw=10.0).time.end == approx(61 * 4 * np.pi)


@medium
def test_a_wake_that_speeds_up_threefold_ends_on_the_steady_rotor():
    hover = HOVER | {"chord": 0.08, "pitch": 2.0}
    rows = {"schedule_times": [0, 6, 12], "schedule_pitches": [0, 0, 10]}
    ramped = simulate(rotor({"end": 600.0}, **hover, **rows)).summary
    assert ramped["thrust"] == approx(
        float(vortexsim.rotor_loads(rotor(**hover | {"pitch": 12.0})).thrust), rel=0.005
    )
    rows["schedule_pitches"] = [0, 0, -10]
    backwards = simulate(rotor({"end": 600.0}, **hover, **rows)).summary
    assert backwards["verdict"] == "unresolved"
    assert backwards["t_end"] < 12 + 4 * np.pi


@slow
def test_a_lull_is_no_vortex_ring():
    rows = {"rotor.schedule_times": [0, 2, 6], "rotor.schedule_winds": [12, 12, 7]}
    level = {"rotor.yaw": None, "time.end": 60.0}
    lull = simulate(load_case("yawed-turbine", level | rows | {"rotor.wind": None})).summary
    steady = vortexsim.rotor_loads(load_case("yawed-turbine", level | {"rotor.wind": 7.0}))
    assert (lull["thrust"], lull["power"]) == approx(
        (float(steady.thrust), float(steady.power)), rel=0.005
    )


@slow
def test_the_free_wake_agrees_in_yaw_and_in_shear():
    keys = {"yaw": 30.0, "shear": 0.2, "hub_height": 1.5, "nodes": 24}
    rigid, free = summary_of(**keys), summary_of(**keys, wake="free", smoothing=0.14)
    assert free["verdict"] == "periodic"
    assert (free["thrust"], free["power"]) == approx((rigid["thrust"], rigid["power"]), rel=0.015)
    assert free["blade_thrust_amplitude"] == approx(rigid["blade_thrust_amplitude"], rel=0.15)


@slow
def test_the_mean_power_has_its_derivatives():
    case = rotor(**LEVEL | {"yaw": 20.0, "nodes": 16, "smoothing": 0.2})
    gradient = jax.grad(lambda one: vortexsim.cycle_loads(one, ["power"])["power"])(case).rotor
    for name, step in (("yaw", 0.1), ("shear", 0.01), ("rate", 0.01), ("root", 0.001)):
        at = getattr(case.rotor, name)
        high, low = (
            vortexsim.rotor_loads(case.replace({f"rotor.{name}": at + s})).power
            for s in (step, -step)
        )
        assert getattr(gradient, name) == approx(float(high - low) / (2 * step), rel=2e-3)


@slow
@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (HOVER | {"wind": 0.35, "yaw": 90.0}, r"r = 0\.[123].* of blade \d is in reverse flow"),
        (
            HOVER | {"pitch": "8*exp(-t/10)", "blades": 4},
            "tip vortex is in the blades' path at r = ",
        ),
        ({"wind": "exp(-t/10)", "pitch": "arctan(0.125/r)*180/pi - 12"}, "vortex-ring|tip vortex"),
    ],
    ids=["reverse flow", "its own wake", "the wind dies"],
)
def test_a_motion_that_it_cannot_follow_ends_with_its_cause(keys, words):
    summary = summary_of(**keys, nodes=16)
    assert (summary["verdict"], summary["thrust"]) == ("unresolved", None)
    assert re.search(words, summary["message"])


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"shear": 0.2}, "rotor.hub_height: is needed"),
        ({"hub_height": 2.0}, "has no effect without rotor.shear"),
        ({"shear": 0.2, "hub_height": 0.9}, "hit the ground"),
        ({"wind": "1 - t"}, "rotor.wind: is negative or no number at t = 1"),
        ({"wind": None}, "rotor.wind: is missing"),
        ({"yaw": 120.0}, "rotor.yaw"),
        ({"schedule_times": [0, 1], "schedule_winds": [1, 2]}, "the schedule gives the wind"),
        ({"schedule_times": [0, 1], "schedule_pitches": [1]}, "needs a value for each"),
    ],
)
def test_keys_that_do_not_fit_are_refused(keys, words):
    with pytest.raises(InputError, match=words):
        rotor(**keys)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("t,rpm\n0,1\n1,2\n", ":1: 'rpm' cannot change in time"),
        ("t,pitch [rad]\n0,1\n1,2\n", ":1: pitch is in rad"),
        ("t,pitch\n0,1\n\n0,2\n", ":4: t must rise"),
        ("t,pitch\n0,1\n1,x\n", ":3: pitch is 'x'"),
        ("pitch,wind\n0,1\n1,2\n", "needs t"),
    ],
)
def test_a_broken_schedule_is_refused_with_its_line(text, words):
    Path("table.csv").write_text(text, "utf-8")
    with pytest.raises(InputError, match=words):
        rotor(schedule="table.csv")
