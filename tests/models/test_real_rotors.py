"""Bent blades, hover and heavy thrust, against limits and the same flow written otherwise."""

import jax
import numpy as np
import pytest
from pytest import approx

import vortexsim
from vortexsim import ComputationError, InputError, load_case, simulate
from vortexsim.models.rotor.momentum import Disc

medium, slow = pytest.mark.medium, pytest.mark.slow
SECTION = {"lift": "2*pi*alpha", "drag": "0.01"}
TURBINE = SECTION | {
    "blades": 3, "root": 0.2, "tip": 1.0, "rate": 6.0, "wind": 1.0, "chord": "0.16 - 0.1*r",
    "pitch": "arctan(0.125/r)*180/pi - 7",
}  # fmt: skip
HOVERING = SECTION | {
    "blades": 2, "root": 1 / 6, "tip": 1.0, "rate": 1.0, "wind": 0.0, "chord": 1 / 6, "pitch": 8.0,
    "propeller": True,
}  # fmt: skip


def rotor(keys, **changes):
    return load_case({"rotor": {k: v for k, v in (keys | changes).items() if v is not None}})


def loads(keys, **changes):
    return {k: float(v) for k, v in vortexsim.steady_loads(rotor(keys, **changes)).items()}


def heavy(degrees):
    return TURBINE | {"rate": 8.0, "pitch": f"arctan(0.09/r)*180/pi - {degrees}"}


def bent(prebend=0.0, sweep=0.0, shrunk=1.0, twist=8.0):
    """A straight blade whose line leaves the pitch axis at these slopes."""
    ends = shrunk * np.array([0.2, 1.0])
    stations = [{"r": r, "twist": twist, "prebend": prebend * r, "sweep": sweep * r} for r in ends]
    keys = {"root": ends[0], "tip": ends[1], "chord": 0.08, "pitch": 0.0, "station": stations}
    return TURBINE | keys


@medium
def test_a_straight_prebend_is_a_cone():
    angle = np.radians(12)
    leaning, coned = loads(bent(-np.tan(angle), shrunk=np.cos(angle))), loads(bent(), cone=12.0)
    for name in ("thrust", "power"):
        assert leaning[name] == approx(coned[name], rel=1e-4)
    assert coned["thrust"] < 0.95 * loads(bent())["thrust"]


@medium
def test_a_blade_that_is_only_moved_keeps_its_loads():
    """Along the axis by a prebend, and round it by a sweep."""
    plain, shifted = loads(bent()), bent()
    shifted["station"] = [one | {"prebend": 0.3} for one in shifted["station"]]
    assert loads(shifted)["power"] == approx(plain["power"], rel=1e-6)
    for angle in (-0.2, 0.2):
        turned = bent(0.0, np.tan(angle), np.cos(angle))
        turned["chord"] /= np.cos(angle)
        for one in turned["station"]:
            one["twist"] = np.degrees(np.arcsin(np.sin(np.radians(8)) * np.cos(angle)))
        assert loads(turned)["power"] == approx(plain["power"], rel=3e-3)


@medium
@pytest.mark.parametrize("wake", ["rigid", pytest.param("free", marks=slow)])
def test_a_rotor_hovers_as_well_with_its_wake_the_other_way(wake):
    cases = (rotor(HOVERING, pitch=pitch, wake=wake) for pitch in (12.0, -12.0))
    up, down = (simulate(one.replace({"time.end": 6.0})).diagnostics for one in cases)
    assert down["thrust"][-1] == approx(-up["thrust"][-1], rel=1e-5)
    assert down["power"][-1] == approx(up["power"][-1], rel=1e-5)


@medium
def test_pitch_turns_a_prebend_and_twist_does_not():
    def tip_of(keys):
        front, back = (edge[0, -1] for edge in simulate(rotor(keys)).frame().surface[:2])
        return front + (back - front) / 4

    assert tip_of(bent(0.1, 0.05, twist=10.0)) == approx([0.1, -0.05, 1])
    pitched = tip_of(bent(0.1, twist=-20.0) | {"pitch": 30.0})
    assert pitched == approx([0.1 * np.cos(np.pi / 6), 0.05, 1])


@slow
def test_a_parked_blade_with_a_bend_is_a_swept_wing():
    """Feathered, a blade's sweep lies along the wind."""
    stations = [{"r": r, "twist": -3.0, "sweep": abs(r - 4) / 2} for r in (1.0, 4.0, 7.0)]
    keys = {"blades": 1, "root": 1.0, "tip": 7.0, "rate": 0.0, "wind": 1.0, "chord": 1.0}
    found = loads(keys, lift="2*pi*alpha", wake_speed=1.0, pitch=90.0, station=stations)
    given = {"span": 6.0, "speed": 1.0, "chord": 1.0, "angle": 3.0, "lift": "2*pi*alpha"}
    wing = {"wing": given | {"sweep": np.degrees(np.arctan(0.5))}, "time": {"end": 400.0}}
    lift, drag, _ = vortexsim.wing_loads(load_case(wing))
    assert found["torque"] / 4 == approx(3 * float(lift), rel=1e-2)
    assert found["thrust"] == approx(3 * float(drag), rel=3e-2)


@medium
def test_the_root_moments_are_those_of_the_forces_along_the_blade():
    run = simulate(rotor(TURBINE, cone=10.0))
    surface, cone = run.frame().surface, np.radians(10)
    line = surface.leading_edge[0] + (surface.trailing_edge[0] - surface.leading_edge[0]) / 4
    arms = np.linalg.norm(np.diff(line, axis=0), axis=1) * (surface.place - 0.2)
    normal = surface.force @ [np.cos(cone), 0, np.sin(cone)]
    assert run.summary["root_flap_moment"] == approx(arms @ normal, rel=1e-6)
    assert run.summary["root_edge_moment"] == approx(arms @ surface.force[:, 1], rel=1e-6)
    assert 0 < run.summary["root_flap_moment_error"] < 1e-3 * run.summary["root_flap_moment"]
    assert line[-1] == approx([-np.sin(cone), 0, np.cos(cone)])


@slow
def test_the_shape_has_derivatives():
    case, keys = (
        rotor(bent(-0.05, 0.05), cone=4.0),
        ("cone", "station.1.prebend", "station.1.sweep"),
    )

    def power(values):
        changed = case.replace({f"rotor.{key}": value for key, value in zip(keys, values)})
        return vortexsim.rotor_loads(changed).power

    at, step = np.array([4.0, -0.05, 0.05]), 1e-4
    differences = [(power(at + one) - power(at - one)) / (2 * step) for one in step * np.eye(3)]
    assert np.array(jax.grad(power)(at)) == approx(np.array(differences), rel=1e-4)


@medium
def test_a_propeller_has_its_own_coefficients(tmp_path):
    turns, diameter, density = 50.0, 0.4, 1.2
    sizes = {"root": 0.2 / 6, "tip": 0.2, "chord": 0.2 / 6, "density": density}
    keys = HOVERING | sizes | {"rate": None, "rpm": 60 * turns}
    run = simulate(rotor(keys))
    found, climbing = run.summary, loads(keys, wind=2.0)
    thrust, power = -found["thrust"], -found["power"]
    assert found["propeller_thrust_coefficient"] == approx(
        thrust / (density * turns**2 * diameter**4)
    )
    assert found["propeller_power_coefficient"] == approx(
        power / (density * turns**3 * diameter**5)
    )
    assert found["figure_of_merit"] == approx(thrust * found["wake_speed"] / power)
    assert 0.5 < found["figure_of_merit"] < 1
    assert (found["advance_ratio"], found["efficiency"], found["notes"]) == (0, 0, [])
    assert found["thrust_coefficient"] is None
    assert climbing["advance_ratio"] == approx(0.1)
    assert climbing["efficiency"] == approx(2 * climbing["thrust"] / climbing["power"])
    vortexsim.plot(run, tmp_path / "report.png")


@medium
def test_hover_is_the_limit_of_a_slow_climb_and_has_derivatives():
    def thrust(wind, pitch):
        return vortexsim.rotor_loads(
            case.replace({"rotor.wind": wind, "rotor.pitch": pitch})
        ).thrust

    case, step = rotor(HOVERING), 1e-6
    by_wind, by_pitch = jax.grad(thrust, (0, 1))(0.0, 8.0)
    assert float(by_wind) == approx(float(thrust(step, 8.0) - thrust(0.0, 8.0)) / step, rel=1e-2)
    assert float(by_pitch) == approx(float(thrust(0.0, 8.01) - thrust(0.0, 7.99)) / 0.02, rel=1e-3)


@slow
@pytest.mark.filterwarnings("error")
def test_hover_with_no_thrust_takes_only_the_power_of_its_drag():
    found = loads(HOVERING, pitch=0.0)
    assert found["thrust"] == approx(0, abs=1e-9)
    assert -found["power"] == approx(0.01 / 6 * (1 - 6**-4) / 4, rel=1e-2)


@slow
@pytest.mark.filterwarnings("error")
def test_a_blade_may_begin_on_the_axis_in_hover():
    assert loads(HOVERING, root=0.0)["thrust"] == approx(loads(HOVERING)["thrust"], rel=0.02)


def test_the_wakes_speed_is_momentum_theorys_and_goes_on_smoothly():
    disc, thrusts = Disc(*np.ones(4)), np.linspace(-3, 1.2, 4201)
    speeds = np.asarray(disc.wake_speed(thrusts / 4))
    light = thrusts < 0.98
    assert 4 * (speeds * (1 - speeds))[light] == approx(thrusts[light], abs=1e-12)
    assert (np.diff(speeds) < 0).all()
    # It bends no more than the root does where that ends, at √(1 − C_T) = 0.1.
    assert np.abs(np.diff(speeds, 2)).max() < 1e-3**2 / (8 * 0.1**3)
    assert Disc(0.0, 1.0, 1.0, 1.0).wake_speed(np.array(-0.01)) == approx(0.1)


@medium
def test_the_vortex_ring_state_is_refused_by_its_name():
    with pytest.raises(InputError, match=r"rotor\.wind: .* vortex-ring state"):
        rotor(HOVERING, pitch=-8.0, wind=0.02)


@slow
def test_a_run_that_ends_in_a_vortex_ring_has_no_loads():
    case = rotor(heavy(15))
    summary = simulate(case).summary
    assert (summary["verdict"], summary["thrust"]) == ("unresolved", None)
    assert "vortex-ring state" in summary["message"]
    with pytest.raises(ComputationError, match="vortex-ring state"):
        vortexsim.rotor_loads(case)


@slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("keys", "smoothing"), [(HOVERING | {"pitch": 12.0}, 0.1), (heavy(7), 0.15), (heavy(11), 0.1)]
)
def test_the_prescribed_wake_holds_from_hover_to_heavy_thrust(keys, smoothing):
    case = rotor(keys, wake="free", smoothing=smoothing)
    end = 34 * 2 * np.pi / keys["rate"]
    free, prescribed = simulate(case.replace({"time.end": end})).summary, loads(keys)
    for name in ("thrust", "power"):
        assert prescribed[name] == approx(free[name], rel=0.05)


@medium
@pytest.mark.parametrize("method", ["surface", pytest.param("line", marks=slow)])
def test_a_wing_rolls_and_yaws_towards_its_side_with_less_lift(method):
    """An ellipse with a linear twist has C_l = π Λ α_tip/(4 (Λ + 4)) by Prandtl's theory."""
    span, keys = 40.0, {"speed": 1.0, "lift": "2*pi*alpha", "method": method}
    keys |= {"span": span, "chord": "sqrt(1 - (2*z/span)^2)", "angle": "2 + 2*z/span"}
    found = vortexsim.steady_loads(load_case({"wing": keys, "time": {"end": 400.0}}))
    ratio, roll = 4 * span / np.pi, float(found["rolling_moment_coefficient"])
    assert roll == approx(np.pi * ratio * np.radians(1) / (4 * (ratio + 4)), rel=0.02)
    adverse = -3 * roll * float(found["lift_coefficient"]) / (np.pi * ratio)
    assert found["yawing_moment_coefficient"] == approx(adverse, rel=0.03)
