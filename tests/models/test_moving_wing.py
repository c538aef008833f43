"""A wing in unsteady flow, against plane theory, a finer lattice and its own steady states."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from pytest import approx
from scipy.special import hankel2, j0, j1

import vortexsim
from vortexsim import ComputationError, InputError, load_case, simulate
from vortexsim.lifting.moving.thin_airfoil import KUSSNER, WAGNER

slow, medium = pytest.mark.slow, pytest.mark.medium
PLANE = {"ends": "periodic", "span": 2.0, "nodes": 8}
TIMES = np.array([1, 2, 4, 10, 20])
EXACT = {
    "wagner": [0.60061, 0.66929, 0.75797, 0.87504, 0.93665],
    "kussner": [0.41669, 0.55081, 0.69454, 0.85614, 0.93119],
}
# A lattice with many panels along the chord: k, and the size and the lead in pitch and in plunge.
RECTANGLE = {
    0.05: ((4.156, 1.5), (0.415, -91.5)),
    0.1: ((4.055, 3.9), (0.804, -91.9)),
    0.25: ((3.829, 15.3), (1.814, -88.7)),
    0.5: ((4.016, 37.9), (3.332, -75.8)),
}


def wing(end=1000.0, frames=2, tables=None, **keys):
    given = {"span": 6.0, "speed": 1.0, "chord": 1.0, "angle": 0.0, "lift": "2*pi*alpha"} | keys
    return load_case({"wing": given, "time": {"end": end, "frames": frames}} | (tables or {}))


def gust(upwash):
    return {"model": {"velocity_field": ["0", upwash, "0"]}}


def harmonic(summary, name):
    return summary[f"{name}_amplitude"] * np.exp(1j * np.radians(summary[f"{name}_phase"]))


def theodorsen(k):
    return hankel2(1, k) / (hankel2(1, k) + 1j * hankel2(0, k))


def sears(k):
    return theodorsen(k) * (j0(k) - 1j * j1(k)) + 1j * j1(k)


def test_the_lags_give_the_exact_responses():
    for response, name, allowed in ((WAGNER, "wagner", 4e-4), (KUSSNER, "kussner", 3e-3)):
        found = 1 - np.exp(-np.outer(TIMES, response.rates)) @ response.shares
        assert found == approx(EXACT[name], abs=allowed)
    k = np.geomspace(1e-3, 5, 99)
    found = 1 - (1j * k[:, None] / (1j * k[:, None] + WAGNER.rates)) @ WAGNER.shares
    assert found == approx(theodorsen(k), abs=1.6e-3)
    assert (WAGNER.at_once, KUSSNER.at_once) == approx((0.5, 0), abs=1e-12)


@pytest.mark.parametrize("k", [0.3, *(pytest.param(k, marks=slow) for k in (0.05, 0.1, 0.5))])
def test_a_plane_section_has_theodorsens_lift_and_moment(k):
    """It pitches about 0.6 of its chord, and plunges a quarter of a cycle later."""
    keys = {"angle": f"0.1*sin({2 * k}*t)", "plunge": f"-0.002*cos({2 * k}*t)", "pivot": 0.6}
    summary = simulate(wing(**PLANE, **keys)).summary
    pitch, a, s = np.radians(0.1), 0.2, 1j * k
    sinking = s * 0.004j
    lift = 2 * np.pi * theodorsen(k) * (pitch + sinking + (0.5 - a) * s * pitch)
    lift += np.pi * s * (sinking + pitch - a * s * pitch)
    moment = -np.pi / 2 * s * (sinking / 2 + pitch + (1 / 8 - a / 2) * s * pitch)
    assert (summary["verdict"], summary["period"]) == ("periodic", approx(np.pi / k))
    assert harmonic(summary, "lift_coefficient") == approx(lift, rel=3e-3)
    assert harmonic(summary, "moment_coefficient") == approx(moment, rel=1e-3)
    assert summary["t_end"] < 1000


@slow
def test_a_plunging_section_has_garricks_thrust():
    summary = simulate(wing(**PLANE, plunge="0.01*sin(t)")).summary
    assert -summary["drag_coefficient"] == approx(
        np.pi * 1e-4 * abs(theodorsen(0.5)) ** 2, rel=0.01
    )


@slow
def test_a_step_of_angle_gives_wagners_lift_and_kussners_circulation():
    run = simulate(wing(11.0, 22, **PLANE, angle="0.05*(1 + tanh(200*(t - 1)))", pivot=0.75))
    steady = 2 * np.pi * np.radians(0.1)
    assert run.diagnostics["lift_coefficient"][2 + TIMES] / steady == approx(
        EXACT["wagner"], abs=2e-3
    )
    shed = [run.frame(2 + s).wing.lift[0] / steady for s in TIMES]
    assert shed == approx(EXACT["kussner"], abs=5e-3)


@medium
def test_a_sharp_gust_gives_kussners_lift_and_no_moment():
    run = simulate(wing(11.0, 22, gust("0.005*(1 + tanh(100*(t - 1.25 - x)))"), **PLANE))
    lift = run.diagnostics["lift_coefficient"][2 + TIMES] / (0.02 * np.pi)
    assert lift == approx(EXACT["kussner"], abs=2e-3)
    assert run.diagnostics["moment_coefficient"] == approx(0, abs=1e-9)


@slow
def test_a_function_that_is_a_wave_gives_sears_lift():
    field = {
        "model": {"velocity_field": lambda p, t: jnp.array([0, 0.01 * jnp.sin(t + 0.25 - p[0]), 0])}
    }
    summary = simulate(wing(tables=field, **PLANE)).summary
    assert harmonic(summary, "lift_coefficient") == approx(0.02 * np.pi * sears(0.5), rel=3e-3)


@slow
def test_a_vortex_that_passes_gives_the_sum_of_sears_lifts():
    """Its upwash is Γ x/2π(x² + h²), whose waves are −Γ exp(−ωh) sin(ωx)/2π."""
    line = {"shape": "line", "start": [-30, 0.6, -1], "end": [-30, 0.6, 1], "ends": "periodic"}
    line |= {"circulation": 0.002, "core_radius": 0.01, "nodes": 16}
    run = simulate(wing(34.0, 68, {"filament": [line]}, **PLANE))
    omega, times = (np.arange(4000) + 0.5) / 200, run.times[52:]
    waves = np.exp(1j * np.outer(30.25 - times, -omega)) * sears(omega / 2) * np.exp(-0.6 * omega)
    exact = -0.002 * waves.imag.sum(1) / 200
    assert run.diagnostics["lift_coefficient"][52:] == approx(exact, abs=0.02 * np.abs(exact).max())


@slow
@pytest.mark.parametrize("k", RECTANGLE)
def test_a_rectangle_meets_a_finer_lattice(k):
    motions = {"angle": f"0.1*sin({2 * k}*t)"}, {"plunge": f"pi/1800*sin({2 * k}*t)"}
    for motion, (size, lead) in zip(motions, RECTANGLE[k]):
        found = simulate(wing(**motion)).summary
        share, degrees = (0.03, 3) if k < 0.5 else (0.06, 4)
        assert found["lift_coefficient_amplitude"] / np.radians(0.1) == approx(size, rel=share)
        assert found["lift_coefficient_phase"] == approx(lead, abs=degrees)


@slow
@pytest.mark.parametrize(
    "keys",
    [
        {"sweep": 30.0, "dihedral": 10.0, "chord": "1 - abs(z)/6"},
        {"ends": "walls", "twist": [0, 2]},
        {"wake": "free", "nodes": 40},
    ],
    ids=["swept", "walls", "free"],
)
def test_a_wing_that_comes_to_rest_has_its_steady_loads(keys):
    moved = simulate(wing(angle="2 + 5*(1 + tanh(t - 10))", **keys)).summary
    steady = vortexsim.wing_coefficients(wing(angle=12.0, **keys))
    assert moved["verdict"] == "no_cells"
    assert moved["lift_coefficient"] == approx(float(steady.lift_coefficient), rel=1e-3)
    # What is left of Wagner's lag tilts the lift, by about the tolerance.
    assert moved["drag_coefficient"] == approx(float(steady.drag_coefficient), rel=5e-3, abs=1e-4)


@slow
def test_sinking_is_a_rising_stream():
    sinking = simulate(wing(300.0, angle=3.0, plunge="-0.2*t")).summary
    steady = vortexsim.wing_coefficients(
        wing(angle=3.0, tables={"model": {"free_stream": [0, 0.2, 0]}})
    )
    force = np.hypot(sinking["lift_coefficient"], sinking["drag_coefficient"]) / 1.04
    assert force == approx(
        float(np.hypot(steady.lift_coefficient, steady.drag_coefficient)), rel=1e-3
    )


@slow
def test_a_gust_that_has_passed_leaves_the_lift_near_the_ground():
    """It is brief beside the frames, and no step may pass over it."""
    tables = gust("0.02*exp(-(t - 150 - x)^2)")
    tables["model"]["ground"] = -0.6
    run = simulate(wing(600.0, 1, tables, angle=4.0))
    steady = vortexsim.wing_loads(wing(angle=4.0, tables={"model": {"ground": -0.6}}))
    assert run.diagnostics["lift_coefficient"] == approx(float(steady.lift_coefficient), rel=1e-3)
    assert np.diff(run.amplitude_history["time"])[run.amplitude_history["time"][1:] < 160].max() < 1


@slow
def test_a_very_slow_motion_gives_the_lift_curve_with_its_hysteresis():
    """The sweep takes steps of 1°, since a jump of 2° lands on another pattern of cells."""
    case, angles = load_case("rectangular-wing"), np.arange(12.0, 22.5)
    steady = vortexsim.sweep(case, {"wing.angle": angles}, up_and_down=True).results[
        "lift_coefficient"
    ]
    motion = {"wing.angle": "22 - abs(t/4000 - 10)", "time": {"end": 80000.0, "frames": 10}}
    moving = simulate(case.replace(motion)).diagnostics["lift_coefficient"]
    assert moving == approx(steady[::2], rel=0.01)
    assert (moving - moving[::-1]).max() > 0.05  # five times what may differ


@slow
def test_a_cycles_derivatives_are_its_differences():
    case = load_case("pitching-wing", {"wing.angle": "14 + 8*sin(t*span/60)"})
    names = ["lift_coefficient", "lift_coefficient_amplitude", "A_mean"]

    def of(values):
        changed = case.replace({"wing.span": values[0], "wing.pivot": values[1]})
        return jnp.stack(list(vortexsim.cycle_loads(changed, names).values()))

    at = np.array([6.0, 0.25])
    differences = np.array([(of(at + step) - of(at - step)) / 0.02 for step in 0.01 * np.eye(2)]).T
    assert np.asarray(jax.jacrev(of)(at)) == approx(differences, rel=0.01, abs=1e-5)
    assert np.asarray(jax.jit(of)(at)) == approx(np.asarray(of(at)), rel=1e-3)
    assert vortexsim.saturation_amplitude(case) == approx(float(of(at)[2]))


@medium
def test_a_run_resumes_with_its_cycles_and_serves_every_export(cli):
    case = wing(10.0, 5, **PLANE, angle="4 + sin(t)")
    assert simulate(case, "run").summary["verdict"] == "undecided"
    resumed = vortexsim.resume("run", end=400.0)
    whole = simulate(case.replace({"time": {"end": 400.0, "frames": 200}}))
    assert (resumed.summary["verdict"], resumed.summary["steps"]) == (
        "periodic",
        whole.summary["steps"],
    )
    assert resumed.diagnostics["lift_coefficient"] == approx(
        whole.diagnostics["lift_coefficient"], rel=1e-9
    )
    cycle = vortexsim.load_run("run").cycle(16)
    assert cycle["pitch"] == approx(4 + np.sin(cycle["time"]), abs=1e-6)
    assert cycle["lift_coefficient"].mean() == approx(2 * np.pi * np.radians(4), rel=1e-3)
    assert cli("export run --vtk --csv --html --figures png --field 1,-1:1:3,0").code == 0


@slow
def test_sweeps_and_sensitivities_give_a_cycles_means():
    case = wing(span=4.0, angle="4 + sin(t/2)", nodes=16)
    found = vortexsim.sweep(case, {"wing.speed": [1.0, 2.0]}, "sweep", up_and_down=True)
    assert found.verdicts.tolist() == ["periodic"] * 3
    steady = float(vortexsim.wing_loads(wing(span=4.0, angle=4.0, nodes=16)).lift_coefficient)
    assert vortexsim.load_sweep("sweep").results["lift_coefficient"] == approx(steady, rel=1e-3)
    result = vortexsim.sensitivity(case, check=True)
    assert result["check_error"] < 1e-3
    assert result["lift_coefficient_amplitude"]["gradient"]["wing.span"] > 0


@slow
def test_turbulence_has_its_intensity_its_length_and_its_seed():
    eddies = {"intensity": 0.05, "length_scale": 40.0}
    run = simulate(wing(400.0, 400, {"turbulence": eddies}, angle=3.0, nodes=16))
    points = np.random.default_rng(0).uniform(1e3, 1e4, (20000, 3))
    here, on = (run.velocity(points + shift * np.eye(3)[0]) - [1, 0, 0] for shift in (0, 40))
    assert here.std(0) == approx(0.05, rel=0.08)
    # Von Kármán's correlation at one integral length.
    assert np.corrcoef(here[:, 0], on[:, 0])[0, 1] == approx(0.37, abs=0.06)
    frequency, density = run.spectrum("lift_coefficient")
    scatter = run.summary["lift_coefficient_scatter"]
    assert np.trapezoid(density, frequency) == approx(scatter**2, rel=0.35)
    assert 0.5 * 4.2 * 0.05 < scatter < 4.2 * 0.05 * 1.2
    again, other = (
        simulate(run.case.replace({"turbulence.seed": k, "time": {"end": 1, "frames": 1}}))
        for k in (0, 1)
    )
    lifts = [one.diagnostics["lift_coefficient"][1] for one in (run, again, other)]
    assert lifts[0] == approx(lifts[1]) != lifts[2]


@slow
@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"angle": "20*t"}, r"z = .* is in reverse flow"),
        ({"plunge": "0.02*t*z^2"}, "has bent the wing by over 14°"),
    ],
)
def test_a_motion_that_it_cannot_follow_ends_with_its_cause(keys, words):
    summary = simulate(wing(10.0, nodes=16, **keys)).summary
    assert (summary["verdict"], summary["lift_coefficient"]) == ("unresolved", None)
    assert re.search(words, summary["message"])


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"pivot": 0.5}, "wing.pivot: has no effect"),
        (
            {"angle": "sin(t)", "method": "line", "filter": 0.0},
            "wing.angle: needs the lifting surface",
        ),
        (
            {"plunge": "sin(t)", "tables": {"model": {"ground": -1}}},
            "wing.plunge: is not covered near",
        ),
        ({"plunge": "z*sin(t)", "ends": "periodic"}, "differs at the two ends"),
        ({"plunge": "1/t"}, "wing.plunge: must be finite"),
        ({"tables": {"turbulence": {"intensity": 10, "length_scale": 1}}}, "turbulence.intensity"),
    ],
)
def test_keys_that_do_not_fit_are_refused(keys, words):
    with pytest.raises(InputError, match=words):
        wing(**keys)


def test_what_needs_a_steady_state_or_a_cycle_says_so():
    with pytest.raises(InputError, match=r"wing\.angle: makes the flow unsteady"):
        vortexsim.stability(wing(**PLANE, angle="sin(t)"))
    with pytest.raises(ComputationError, match="neither repeats nor comes to rest"):
        vortexsim.wing_loads(wing(**PLANE, angle="sin(t) + sin(pi*t)"))
    with pytest.raises(InputError, match="lift_coefficient_amplitude"):
        vortexsim.cycle_loads(wing(**PLANE, angle="sin(t)"), ["lift_coeficient_amplitude"])
