"""The rotor, against a separate solver's values, closed forms, and itself."""

import h5py
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from pytest import approx
from scipy.optimize import minimize
from scipy.special import ive, kve

import vortexsim
from vortexsim import InputError, load_case, simulate
from vortexsim.case import files
from vortexsim.case.schema import Case
from vortexsim.lifting import axis
from vortexsim.models.rotor.helices import nodes_a_turn, of_helices

slow = pytest.mark.slow
STALLING = "6*alpha - (5.4*alpha - 0.65)*(1 + tanh((alpha - 0.27)/0.04))/2"
R1 = {
    "blades": 3, "root": 0.2, "tip": 1.0, "rate": 6.0, "wind": 1.0, "chord": "0.16 - 0.1*r",
    "pitch": "arctan(0.125/r)*180/pi - 4", "lift": "2*pi*alpha", "drag": "0.01",
}  # fmt: skip
R2 = R1 | {
    "blades": 2, "rate": 3.0, "chord": "0.17 - 0.1*r", "pitch": "arctan(0.25/r)*180/pi - 12",
    "lift": STALLING, "wake_speed": 0.93,
}  # fmt: skip


def tables(keys, end=400.0, frames=4):
    given = {key: value for key, value in keys.items() if value is not None}
    return {"rotor": given, "time": {"end": end, "frames": frames}}


def rotor(keys=R1, end=400.0, frames=4, **changes):
    return load_case(tables(keys | changes, end, frames))


def loads_of(case):
    return jax.tree.map(float, vortexsim.rotor_loads(case))


def kawada_hardin(blades, radius, advance, r, angle):
    """u_x and u_θ of endless helices at x = 0, where one of them is at the angle 0."""
    m = blades * np.arange(1, 120 // blades)
    own, at = m * radius / advance, m * r / advance
    if r < radius:
        terms = -(kve(m - 1, own) + kve(m + 1, own)) / 2 * ive(m, at) * np.exp(at - own)
    else:
        terms = (ive(m - 1, own) + ive(m + 1, own)) / 2 * kve(m, at) * np.exp(own - at)
    waves = blades * radius / (np.pi * advance**2) * (m * terms * np.cos(m * angle)).sum()
    axial = blades / (2 * np.pi * advance) * (r < radius) - waves
    return axial, (blades / (2 * np.pi) - advance * axial) / r


@pytest.mark.parametrize(
    ("blades", "advance", "per_turn", "needed"),
    [(1, 0.3, 96, np.inf), (3, 0.125, 96, np.inf), (8, 0.1, 192, np.inf)]
    + [(3, advance, 192, nodes_a_turn(1, advance, 3)) for advance in (0.3, 0.125, 0.07)],
)
def test_helices_induce_the_velocity_of_kawada_and_hardin(blades, advance, per_turn, needed):
    """A half turn about a radius maps the helices onto their missing upstream halves."""
    r, angle = np.meshgrid([0.2, 0.6, 0.85, 1.2], [0.0, 0.3, 1.0])
    points = np.stack([0 * r, -r * np.sin(angle), r * np.cos(angle)], axis=-1).reshape(-1, 3)
    start = jnp.array([[0.0, 0, 1]])
    half = jax.jit(lambda at: of_helices(at, start, advance, blades, per_turn, needed))
    flip = np.array([[-1, -1, 1]])
    whole = np.asarray(half(points)[:, 0] - flip * half(points * flip)[:, 0])
    swirl = (whole * np.asarray(axis.around(points))).sum(1) / r.ravel()
    exact = np.array([kawada_hardin(blades, 1, advance, *at) for at in zip(r.flat, angle.flat)])
    scale = blades / (2 * np.pi * advance)
    assert np.c_[whole[:, 0], swirl] == approx(exact, abs=1e-4 * min(scale, 1))


@pytest.mark.medium
def test_r1_with_the_wakes_own_speed_and_its_report(tmp_path):
    run = simulate(rotor())
    summary, surface = run.summary, run.frame().surface
    found = [summary[key] for key in ("thrust_coefficient", "power_coefficient", "wake_speed")]
    assert found == approx([0.499, 0.360, 0.854], abs=6e-4)
    assert (summary["verdict"], summary["stalled"]) == ("no_cells", [])
    assert 0 < summary["power_coefficient_error"] < 1e-4
    lengths = np.diff(surface.leading_edge[0, :, 2])
    assert 3 * lengths @ surface.force[:, 0] == approx(summary["thrust"], rel=1e-6)
    assert 18 * lengths @ (surface.force[:, 1] * surface.place) == approx(
        summary["power"], rel=1e-6
    )
    vortexsim.plot(run, tmp_path / "report.png")
    assert (tmp_path / "report.png").stat().st_size > 50_000


def test_the_same_rotor_in_other_units():
    keys = {"root": 8.0, "tip": 40.0, "wind": 9.0, "rate": 6 * 9 / 40, "density": 1.2}
    shape = {"chord": "0.16*tip - 0.1*r", "pitch": "arctan(0.125*tip/r)*180/pi - 4"}
    unit, large = loads_of(rotor(**shape)), loads_of(rotor(**keys, **shape))
    assert large[3:] == approx(unit[3:], rel=1e-8)
    assert large.torque == approx(unit.torque * 1.2 * 81 * 40**3, rel=1e-8)


@slow
def test_r1_with_a_given_speed():
    assert loads_of(rotor(wake_speed=0.75))[3:] == approx((0.481, 0.339), abs=6e-4)


@slow
@pytest.mark.parametrize("nodes", [None, 64, 256])
def test_r2_has_one_cell(nodes):
    summary = simulate(rotor(R2, nodes=nodes)).summary
    assert (summary["verdict"], summary["cells"]) == ("saturates", 1)
    found = [summary["thrust_coefficient"], summary["power_coefficient"]]
    assert found == approx([0.238, 0.194], abs=6e-4)
    assert summary["stalled"][0] == approx([0.47, 0.64], abs=6e-3)


@slow
def test_the_best_rotor_nears_betzs_limit_from_below():
    def best(blades, rate):
        radii = np.r_[0.03, np.linspace(0.1, 0.9, 5), 0.97, 1.0]
        # Betz's own blade, for Cl = 0.5, is the start.
        inflow = np.arctan2(2 / 3, rate * radii)
        chords = np.minimum(
            16 * np.pi / 9 / (blades * rate * 0.5 * np.hypot(2 / 3, rate * radii)), 0.1
        )
        twists = np.degrees(inflow - 0.5 / (2 * np.pi))
        stations = [{"r": r, "chord": c, "twist": t} for r, c, t in zip(radii, chords, twists)]
        keys = {"blades": blades, "rate": rate, "root": 0.03, "nodes": 32, "station": stations}
        case = rotor(**keys, chord=None, pitch=None, drag=None)

        def loss(twists):
            changed = case.replace({f"rotor.station.{k}.twist": t for k, t in enumerate(twists)})
            return -vortexsim.rotor_loads(changed).power_coefficient

        with vortexsim.warm_starts():
            options = {"maxfun": 12}
            return -minimize(
                jax.value_and_grad(loss), twists, jac=True, method="L-BFGS-B", options=options
            ).fun

    few, many = best(3, 6.0), best(16, 10.0)
    assert few < many < 16 / 27 < many + 0.02


@slow
def test_slopes_with_a_cell_present():
    result = vortexsim.sensitivity(load_case("turbine"), check=True)
    assert result["verdict"] == "saturates"
    for load in ("thrust", "power"):
        assert result[load]["check_error"] < 1e-4
        for key in ("rpm", "wind", "pitch", "station.2.chord", "station.2.twist", "polar_lifts.4"):
            assert result[load]["gradient"][f"rotor.{key}"]
    # Forces go as the square of all speeds together.
    elasticity = result["thrust"]["elasticity"]
    assert elasticity["rotor.rpm"] + elasticity["rotor.wind"] == approx(2, rel=1e-6)


@slow
def test_loads_under_jit_and_vmap():
    case = rotor()

    def power(wind):
        return vortexsim.rotor_loads(case.replace({"rotor.wind": wind})).power

    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(power)))(np.array([0.9, 1.1]))
    assert values == approx(np.array([power(0.9), power(1.1)]), rel=1e-6)
    assert slopes[0] == approx(float(power(0.901) - power(0.899)) / 0.002, rel=1e-4)


@pytest.mark.parametrize(
    "rate",
    [
        pytest.param(1e-6, marks=slow),
        pytest.param(1e-20, marks=slow),
        pytest.param(0, marks=pytest.mark.medium),
    ],
)
def test_one_parked_blade_is_a_wing(rate):
    keys = {"blades": 1, "root": 1.0, "tip": 7.0, "rate": rate, "chord": 1.0, "pitch": 85.0}
    parked = loads_of(rotor(**keys, drag=None, wake_speed=1.0))
    given = {"span": 6.0, "speed": 1.0, "chord": 1.0, "angle": 5.0, "lift": "2*pi*alpha"}
    lift, drag, _ = vortexsim.wing_loads(load_case({"wing": given, "time": {"end": 400.0}}))
    # The wing takes its downwash from the Trefftz plane, and the blade from its bound vortex.
    assert parked.torque / 4 == approx(3 * float(lift), rel=5e-3)
    assert parked.thrust == approx(3 * float(drag), rel=1e-2)


@slow
def test_a_propeller_turns_its_sections_over():
    keys = {"pitch": "arctan(0.2/r)*180/pi + 3", "lift": "2*pi*alpha + 0.3", "propeller": True}
    pulling = loads_of(rotor(**keys))
    mirrored = loads_of(rotor(**keys | {"lift": "2*pi*alpha - 0.3", "propeller": False}))
    assert pulling == approx(mirrored, rel=1e-6)
    # It is less efficient than Froude's disc of the same thrust.
    ideal = 2 / (1 + np.sqrt(1 - pulling.thrust_coefficient))
    assert 0.7 * ideal < pulling.thrust_coefficient / pulling.power_coefficient < ideal
    with pytest.warns(UserWarning, match="acts as a propeller, with its sections upside down"):
        loads_of(rotor(**keys | {"propeller": False, "pitch": "arctan(0.2/r)*180/pi + 8"}))


@slow
@pytest.mark.filterwarnings("error")
def test_heavy_thrust_needs_no_warning():
    assert loads_of(rotor(chord="0.5 - 0.3*r", pitch="arctan(0.125/r)*180/pi - 7"))[3] > 0.96


@slow
def test_stall_delay_acts_only_where_lift_is_lost():
    assert loads_of(rotor(stall_delay=True)) == approx(loads_of(rotor()), rel=1e-7)
    plain, delayed = (loads_of(rotor(R2, wind=1.3, stall_delay=on)) for on in (False, True))
    assert delayed.power > 1.05 * plain.power


@slow
def test_the_free_wake_converges_near_the_rigid_one():
    def summary(**keys):
        return simulate(rotor(wake="free", end=keys.pop("end", 8.0), frames=40, **keys)).summary

    usual = summary()
    assert usual["verdict"] == "no_cells"
    assert usual["power_scatter"] < 1e-3 * usual["power"]
    assert usual["power"] == approx(loads_of(rotor()).power, rel=0.04)
    for other in (summary(smoothing=0.05), summary(wake_length=5.0, end=11.0)):
        assert other["power"] == approx(usual["power"], rel=0.01)


@slow
def test_a_free_wake_expands_resumes_and_exports(cli, tmp_path):
    keys = {"wake": "free", "smoothing": 0.15}
    whole = simulate(rotor(end=8.0, frames=32, **keys))
    short = simulate(rotor(end=2.0, frames=8, **keys), tmp_path / "run")
    assert short.summary["verdict"] == "undecided"
    assert "raise time.end" in short.summary["message"]
    resumed = vortexsim.resume(tmp_path / "run", 8.0)
    assert resumed.summary["power"] == approx(whole.summary["power"], rel=1e-6)
    # Momentum theory widens the far wake by √((1 − a)/(1 − 2a)), which is 1.10 here.
    tips = np.hypot(*whole.frame().sheets[0][-40:, -2:, 1:].T)
    assert 1.02 < tips.mean() < 1.12
    behind = whole.velocity([[2.0, 0.6 * np.cos(k), 0.6 * np.sin(k)] for k in range(44)])
    assert behind[:, 0].mean() == approx(1 - 2 * 0.17, abs=0.05)
    assert cli("export run").code == 0
    with h5py.File(tmp_path / "run/export/surface.vtkhdf") as file:
        assert file["VTKHDF/Polygons/NumberOfCells"][0] == 3 * 64


@slow
def test_a_power_curve_and_eigenvalues():
    found = vortexsim.sweep(rotor(R2), {"rotor.wind": [0.8, 1.0]}, up_and_down=True)
    assert found.verdicts.tolist() == ["no_cells", "saturates", "no_cells"]
    assert found.results["power"][0] == approx(found.results["power"][2], rel=1e-3)
    assert [len(row["stalled"]) for row in found.rows()] == [0, 1, 0]
    modes = vortexsim.stability(rotor(R2))
    assert modes.growth_rate == approx(simulate(rotor(R2)).summary["steady_growth_rate"], rel=0.05)


BLADE = """------- AERODYN v15.00.* BLADE DEFINITION INPUT FILE -------
a test
====== Blade Properties ======
5   NumBlNds  - number of nodes
BlSpn BlCrvAC BlSwpAC BlCrvAng BlTwist BlChord BlAFID
(m) (m) (m) (deg) (deg) (m) (-)
0 0 0 0 10 0.5 1
1 0 0 0 10 0.5 1
2 0 0 0 10 0.9 2
5 0 0 0 3 0.6 2
9 0 0 0 0 0.3 2
"""


def with_a_blade(folder, **keys):
    (folder / "blade.dat").write_text(BLADE)
    (folder / "round.txt").write_text("alpha cl cd\n-180 0 0.5\n0 0 0.5\n180 0 0.5\n")
    (folder / "foil.txt").write_text("alpha cl cd\n-30 -3 0.01\n0 0 0.01\n60 6 0.01\n")
    given = {"blades": 3, "root": 1.0, "rpm": 60.0, "wind": 8.0, "blade": str(folder / "blade.dat")}
    return tables(
        given | {"polars": [str(folder / name) for name in ("round.txt", "foil.txt")]} | keys
    )


def test_a_blades_file_becomes_stations(tmp_path):
    found = files.validate(with_a_blade(tmp_path), tmp_path, Case)
    assert (found.rotor.tip, found.rotor.lift_begins) == (10, 2)
    assert [station.r for station in found.rotor.station] == [1, 2, 3, 6, 10]
    assert [bool(one.polar_lifts) for one in found.rotor.station] == [True, True, True, False, True]
    for path in tmp_path.iterdir():
        path.unlink()
    assert files.validate(files.as_data(found), tmp_path, Case) == found


@slow
def test_a_root_cylinder_has_drag_and_no_lift(tmp_path):
    case = load_case(with_a_blade(tmp_path, wake_speed=6.0))
    whole, bare = (
        loads_of(case),
        loads_of(case.replace({"rotor.root": 2.0, "rotor.lift_begins": None})),
    )
    r = np.linspace(1, 2, 2001)
    drag = 3 * 0.5 * 0.5 * 0.5 * np.hypot(8, 2 * np.pi * r)
    assert whole.thrust - bare.thrust == approx(np.trapezoid(8 * drag, r), rel=1e-5)
    assert bare.torque - whole.torque == approx(np.trapezoid(2 * np.pi * r**2 * drag, r), rel=1e-5)


@pytest.mark.parametrize(
    ("changes", "others", "message"),
    [
        ({"wind": 0.0, "rate": 0.0}, {}, "rotor.wind: is 0, and the rotor is parked"),
        ({"wind": -0.1}, {}, "rotor.wind: is negative.*vortex-ring state"),
        ({}, {"model": {"free_stream": [0, 1, 0]}}, "model.free_stream: a rotor has its own wind"),
        ({}, {"model": {"relaxation": 1.0}}, "model.relaxation: has no effect"),
        ({}, {"perturbation": {"shape": "noise"}}, "perturbation: a rotor starts from attached"),
        ({"rpm": 10.0}, {}, "rotor.rate: give it or rotor.rpm"),
        ({"root": 1.5}, {}, "rotor.tip: must lie outside"),
        ({"chord": "0.5 - r"}, {}, "rotor.chord: must be positive"),
        ({"chord": "z"}, {}, "rotor.chord: z is not known"),
        ({"chord": None}, {}, "rotor.chord: is missing"),
        ({"wake": "free", "wake_speed": 1.0}, {}, "rotor.wake_speed: has no effect"),
        ({"polars": ["a.txt"]}, {}, "rotor.polars: are counted by the rows of rotor.blade"),
    ],
)
def test_what_is_not_covered_is_named(changes, others, message):
    with pytest.raises(InputError, match=message):
        files.validate(tables(R1 | changes) | others, None, Case)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"root": None}, "rotor.root: is needed, as the hub's radius"),
        ({"polars": ["foil.txt"]}, "rotor.polars: lists 1 files, and the blade uses number 2"),
    ],
)
def test_a_blade_with_too_little_is_refused(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        files.validate(with_a_blade(tmp_path, **keys), tmp_path, Case)
