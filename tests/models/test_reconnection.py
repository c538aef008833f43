"""Filaments that are cut and joined, against VortexPasta, the spectral solver and topology."""

import json

import h5py
import numpy as np
import pytest
from building import general, line, norm_error, ring
from PIL import Image
from pytest import approx

import vortexsim
from vortexsim import InputError, load_case, simulate
from vortexsim.geometry.strands import Core, Domain, Mirror, Strand
from vortexsim.models.tangle import rules, surgery, touching
from vortexsim.solver.time import stepping

slow = pytest.mark.slow
ON = {"model.reconnection": True}
THIN_KNOT = {"filament.0.core_radius": 0.01, "time.end": 3.7, "time.frames": 1}


def cut(*filaments, end, frames=4, model=None, **tables):
    model = {"reconnection": True} | (model or {})
    return general(*filaments, model=model, time={"end": end, "frames": frames}, **tables)


def hopf(nodes=48, end=1.0, **tables):
    both = {"radius": 1.2, "core_radius": 1e-8, "nodes": nodes}
    return cut(ring(**both), ring(**both, center=[1.2, 0, 0], normal=[0, 1, 0]), end=end, **tables)


def slanted(nodes=48, end=4.0, circulation=1.0, **tables):
    first, second = (
        ring(center=[-3 * lean, 0, 0], normal=[lean, 0, 0.866], core_radius=0.03, nodes=nodes)
        for lean in (0.5, -0.5)
    )
    return cut(first, second | {"circulation": circulation}, end=end, **tables)


def linking_number(a, b):
    """Gauss's integral, by the midpoint rule."""
    (x, dx), (y, dy) = (((c + np.roll(c, -1, 0)) / 2, np.roll(c, -1, 0) - c) for c in (a, b))
    r = x[:, None] - y[None]
    terms = (np.cross(dx[:, None], dy[None]) * r).sum(-1) / np.linalg.norm(r, axis=-1) ** 3
    return terms.sum() / (4 * np.pi)


def impulse_changes(run):
    events = run.summary["reconnections"]
    return [np.linalg.norm(e["impulse_change"]) / np.linalg.norm(e["impulse"]) for e in events]


def interrupt(share):
    if share > 0.73:
        raise KeyboardInterrupt


def first_time(case):
    return simulate(case).summary["reconnections"][0]["time"]


@pytest.fixture(scope="module")
def merged(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hopf")
    return simulate(hopf(), folder), folder


def test_the_hopf_link_merges_when_vortexpastas_does(merged):
    run, _ = merged
    (event,) = run.summary["reconnections"]
    assert 0.49 < event["time"] / 1.2**2 < 0.51
    assert (event["strands"], event["into"], event["boundary"]) == ([0, 1], [2], None)
    assert event["position"][0] == approx(0.6, abs=0.02)
    assert 0 < event["length_lost"] < 0.3
    assert max(impulse_changes(run)) < 0.01
    assert -0.02 < event["energy_change"] / event["energy"] < 0
    assert run.summary["added_terms"] == {"model.reconnection": True}
    assert "before their cores touched" in run.summary["notes"][1]
    series = run.diagnostics
    assert series["filaments"].tolist() == [2, 2, 2, 1, 1]
    assert series["reconnections"].tolist() == [0, 0, 0, 1, 1]
    assert series["helicity"][:3] == approx(2 * linking_number(*run.frame(0).filaments), rel=0.01)
    assert series["energy"][:3] == approx(series["energy"][0], rel=1e-6)
    drift = run.summary["drift"]
    assert drift["energy_to_cuts"] == approx(-event["energy_change"] / series["energy"][0])
    assert 0 < drift["energy_to_damping"] == approx(drift["energy"] - drift["energy_to_cuts"])
    assert [run.frame(k).numbers for k in (0, -1)] == [[0, 1], [2]]


def test_an_event_compiles_nothing(merged):
    before = len(stepping.advance)
    assert simulate(hopf(end=1.3)).summary["reconnections"]
    assert len(stepping.advance) == before


def test_a_resumed_run_is_the_unbroken_one(merged, tmp_path):
    with pytest.raises(KeyboardInterrupt):
        simulate(hopf().replace({"time.checkpoint_seconds": 0}), tmp_path, progress=interrupt)
    assert vortexsim.load_run(tmp_path).summary["verdict"] is None
    resumed = vortexsim.resume(tmp_path)
    assert resumed.summary == merged[0].summary
    assert np.array_equal(resumed.frame().filaments[0], merged[0].frame().filaments[0])
    assert vortexsim.resume(tmp_path, 1.25).times[-2:].tolist() == [1, 1.25]


def test_fields_and_exports_follow_the_filaments(merged, cli):
    run, folder = merged
    far = np.array([[0.0, 60.0, 80.0]])
    for k in (0, -1):
        # From afar the filaments are a dipole of their impulse.
        impulse, r = run.diagnostics["impulse"][k], far[0] - run.frame(k).filaments[0].mean(0)
        dipole = (3 * r * (impulse @ r) / (r @ r) - impulse) / (4 * np.pi * (r @ r) ** 1.5)
        assert run.velocity(far, k)[0] == approx(dipole, abs=0.03 * np.abs(dipole).max())
    assert cli(f"export {folder} --vtk --csv --animation --figures png --out out").code == 0
    with h5py.File("out/vortices.vtkhdf") as file:
        assert file["VTKHDF/Lines/NumberOfCells"][:].tolist() == [2, 2, 2, 1, 1]
        assert file["VTKHDF/PointData/body"][-1] == 2
    assert Image.open("out/animation.gif").n_frames == 5


@pytest.mark.medium
def test_a_ring_keeps_kelvins_speed_to_sixth_order():
    exact = (np.log(8 / 0.01) - 0.25) / (4 * np.pi)
    runs = (simulate(cut(ring(core_radius=0.01, nodes=n), end=1.0)) for n in (16, 32))
    coarse, fine = (run.frame().filaments[0][:, 2].mean() / exact - 1 for run in runs)
    assert abs(fine) < abs(coarse) / 60 < 1e-8


@pytest.mark.parametrize(
    "nodes", [pytest.param(1000, marks=pytest.mark.medium), pytest.param(5000, marks=slow)]
)
def test_a_small_wave_on_many_nodes_moves_as_by_direct_sums(nodes):
    """The first count brings in the far images' grid, and the second would bring in the tree."""
    waves = {s: [{"number": 1, "displacement": [s * 1e-5, 1e-5, 0]}] for s in (1, -1)}
    pair = [line(s / 2, 0, 8.6, s, 2e-4, nodes=nodes, wave=wave) for s, wave in waves.items()]

    def motion(**numerics):
        run = simulate(cut(*pair, end=1e-5, frames=1, numerics=numerics))
        assert "grid" in run.summary["summation"]
        moved = run.frame().filaments[0] - run.frame(0).filaments[0]
        return moved - moved.mean(0)

    assert norm_error(motion(), motion(summation_tolerance=0.0)) < 1e-3


@slow
def test_the_tree_takes_over_at_the_first_cut_and_in_a_resumed_run(tmp_path):
    thin = {"core_radius": 1e-4, "nodes": 4500}
    linked = ring(**thin), ring(**thin, center=[1.9999, 0, 0], normal=[0, 1, 0])
    apart = simulate(cut(linked[0], ring(**thin, center=[0, 0, 1]), end=1e-6, frames=1)).summary
    joined = simulate(cut(*linked, end=1e-6, frames=1), tmp_path / "run").summary
    resumed = vortexsim.resume(tmp_path / "run", end=2e-6).summary
    assert (len(apart["reconnections"]), len(joined["reconnections"])) == (0, 1)
    assert [one["summation"] for one in (apart, joined, resumed)] == ["direct", "tree", "tree"]


def test_unequal_strands_end_in_contact():
    summary = simulate(slanted(circulation=1.1)).summary
    assert (summary["verdict"], summary["reconnections"]) == ("contact", [])
    assert "their circulations differ" in summary["message"]


@slow
def test_the_trefoil_unties_into_two_loops_that_are_not_linked():
    run = simulate(load_case("trefoil", ON | {"time.end": 6.0, "time.frames": 2}))
    assert [len(event["into"]) for event in run.summary["reconnections"]] == [2, 1, 2]
    assert linking_number(*run.frame().filaments) == approx(0, abs=0.01)
    assert max(impulse_changes(run)) < 0.01


@slow
def test_crows_pair_becomes_one_ring_a_period(crow):
    run = simulate(crow.case.replace(ON | {"time.end": 9.5, "time.frames": 2}))
    (event,), frame = run.summary["reconnections"], run.frame()
    assert event["time"] == approx(crow.summary["t_end"], abs=0.01)
    assert (frame.cyclic, frame.periods.tolist()) == ([True], [[0, 0, 0]])
    assert max(impulse_changes(run)) < 0.01
    assert abs(event["energy_change"] / event["energy"]) < 0.01
    # The ring goes on sinking at about the pair's speed, which local induction alone would lose.
    assert frame.filaments[0][:, 0].mean() == approx(-9.5, abs=0.5)
    assert any('from "lia" to "biot-savart"' in note for note in run.summary["notes"])


@slow
def test_walls_hold_half_of_a_periodic_run():
    """These cores are too thick for more nodes, so the cut's kinks stay one node wide.

    What follows then depends on where the nodes fall, as the manual's limits say.
    """
    whole = ON | {"model.self_induction": "biot-savart", "time.end": 9.0, "time.frames": 9}
    periodic, walls = (
        simulate(load_case("crow", whole | keys))
        for keys in ({}, {"pair.ends": "walls", "pair.span": 4.0})
    )
    (event,), (half,) = (run.summary["reconnections"] for run in (periodic, walls))
    assert half["time"] == approx(event["time"], rel=1e-5)
    assert 2 * half["length_lost"] == approx(event["length_lost"], rel=0.02)
    for nodes in walls.frame().filaments:
        assert 0 <= nodes[:, 2].min() < nodes[:, 2].max() <= 4
    ratios = 2 * walls.diagnostics["length"] / periodic.diagnostics["length"]
    assert ratios[:8] == approx(1, abs=1e-5)
    assert ratios[8:] == approx(1, abs=0.06)


@slow
def test_the_ground_acts_as_a_mirror_ring():
    def leaning(side):
        return ring(center=[0, 1.3 * side, 0], normal=[0, -0.3 * side, 1], core_radius=0.05)

    grounded = simulate(cut(leaning(1), end=4.0, model={"ground": 0.0}))
    both = simulate(cut(leaning(1), leaning(-1), end=4.0))
    (event,), (twin,) = (run.summary["reconnections"] for run in (grounded, both))
    assert (event["boundary"], event["time"]) == ("ground", approx(twin["time"], rel=0.01))
    assert 2 * event["length_lost"] == approx(twin["length_lost"], rel=0.05)
    arch = grounded.frame().filaments[0]
    assert arch[[0, -1], 1].tolist() == [0, 0]
    assert 2 * grounded.diagnostics["length"] == approx(both.diagnostics["length"], rel=0.01)
    assert arch[:, 2].mean() == approx(both.frame().filaments[0][:, 2].mean(), abs=0.03)
    assert grounded.velocity([[3.0, 0, 1]])[0, 1] == approx(0, abs=1e-12)


@slow
@pytest.mark.parametrize(
    "build",
    [
        lambda k: hopf(48 * k, 0.8),
        lambda k: slanted(24 * k, 3.2),
        lambda k: load_case("trefoil", ON | THIN_KNOT | {"filament.0.nodes": 96 * k}),
    ],
    ids=["hopf", "slanted", "trefoil"],
)
def test_the_first_events_time_converges(build):
    runs = [simulate(build(k)) for k in (1, 2, 4)]
    coarse, medium, fine = (run.summary["reconnections"][0]["time"] for run in runs)
    print(coarse, medium, fine, [max(impulse_changes(run)) for run in runs])
    # Cores that are followed to their touch have converged already, to the steps' landing.
    assert abs(fine - medium) < np.clip(0.6 * abs(medium - coarse), 3e-5 * fine, 0.01 * fine)
    assert max(impulse_changes(runs[1]) + impulse_changes(runs[2])) < 0.01


@slow
def test_crows_first_event_tends_to_the_spectral_contact(crow):
    """On any mesh, since the nodes are refined as the cores approach."""
    short = ON | {"time.end": 7.5, "time.frames": 1}
    runs = [simulate(crow.case.replace(short | {"pair.nodes": n})) for n in (16, 32, 64)]
    times = [run.summary["reconnections"][0]["time"] for run in runs]
    assert times == approx([crow.summary["t_end"]] * 3, rel=1e-4)
    assert max(impulse_changes(runs[1]) + impulse_changes(runs[2])) < 0.01


@slow
def test_cores_spread_and_stretch_as_in_the_spectral_solver():
    model = {"viscosity": 1e-3, "core_stretching": True, "velocity_field": ["x/4", "y/4", "-z/2"]}
    plain = general(ring(core_radius=0.02), model=model, time={"end": 2.0, "frames": 1})
    expected, found = (simulate(case) for case in (plain, plain.replace(ON)))
    for name in ("centroid", "length"):
        value = expected.summary["filaments"][0][name]
        assert found.summary["filaments"][0][name] == approx(value, rel=1e-3, abs=1e-4)
    assert found.diagnostics["energy"] == approx(expected.diagnostics["energy"], rel=3e-3)
    assert found.summary["nodes"] > 40


def test_only_a_loop_that_a_cut_made_is_removed():
    thick = simulate(cut(ring(core_radius=0.4), end=1.0)).summary
    assert (thick["verdict"], thick["removed_loops"]) == ("undecided", 0)
    assert thick["filaments"][0]["centroid"][2] == approx(
        (np.log(20) - 0.25) / (4 * np.pi), rel=1e-3
    )


@slow
def test_a_ring_that_shrinks_to_its_core_is_unresolved():
    squeeze = {"velocity_field": ["-x", "-y", "2*z"]}
    summary = simulate(cut(ring(core_radius=0.02), end=5.0, model=squeeze)).summary
    assert (summary["verdict"], summary["removed_loops"]) == ("unresolved", 0)
    assert "bends more tightly than its core" in summary["message"]
    # Its radius is exp(−t). The strain also magnifies any warp, so it may fold at 8/π cores.
    assert 0.02 < np.exp(-summary["t_end"]) < 0.02 * 8 / np.pi


@slow
def test_spreading_cores_touch_at_one_time_for_any_frames(cli):
    """a² = 0.01 + 0.04 t reaches half the distance at t = 6. The loops that this makes are tiny."""
    lines = [line(side / 2, 0, 10, side, 0.1, nodes=32) for side in (-1, 1)]
    cases = [cut(*lines, end=10.0, frames=n, model={"viscosity": 0.01}) for n in (1, 4, 100)]
    runs = [simulate(case, f"run{k}") for k, case in enumerate(cases)]
    summary = runs[0].summary
    assert summary["reconnections"][0]["time"] == approx(6, rel=1e-4)
    assert all(run.summary["reconnections"] == summary["reconnections"] for run in runs)
    assert (summary["verdict"], runs[0].frame().filaments) == ("decays", [])
    assert summary["removed_loops"] > 0
    assert "by the rule" in summary["message"]
    assert cli("export run1 --vtk --csv --animation --figures png").code == 0


@pytest.mark.medium
def test_cores_that_overlap_at_the_start_touch_then():
    crossing = ring(center=[2.03, 0, 0], normal=[0, 1, 0], core_radius=0.02)
    equal = simulate(cut(ring(core_radius=0.02), crossing, end=0.002, frames=1))
    assert [(e["time"], e["foreseen"]) for e in equal.summary["reconnections"]] == [(0, False)]
    assert equal.diagnostics["filaments"].tolist() == [2, 1]
    unequal = simulate(equal.case.replace({"filament.1.circulation": 2.0})).summary
    assert (unequal["verdict"], unequal["t_end"]) == ("contact", 0)


@pytest.mark.medium
def test_a_cut_comes_when_the_cores_touch():
    on = slanted(32, 3.2)
    event = simulate(on).summary["reconnections"][0]
    off = simulate(on.replace({"model.reconnection": False})).summary
    assert (event["distance"], event["foreseen"]) == (approx(0.06, rel=1e-3), False)
    assert (off["verdict"], event["time"]) == ("contact", approx(off["t_end"], rel=1e-3))


@slow
def test_cores_too_thin_to_follow_end_a_run_by_rule():
    """Without a cut, the Hopf link's cores would need millions of nodes to touch."""
    off = simulate(load_case("hopf-link", {"model.reconnection": False})).summary
    unequal = simulate(hopf().replace({"filament.1.circulation": 1.01})).summary
    for summary in (off, unequal):
        assert (summary["verdict"], summary["t_end"]) == ("unresolved", approx(0.735, abs=0.01))
        assert "by rule" in summary["message"].lower()
    assert off["nodes"] <= 512


def test_max_nodes_binds_at_the_start():
    with pytest.raises(InputError, match=r"numerics\.max_nodes: .* needs 96 nodes"):
        hopf(numerics={"max_nodes": 90})
    close = [line(x, 0, 10, 1, 1e-3) for x in (0, 0.05)]
    with pytest.raises(InputError, match=r"numerics\.max_nodes: .* needs \d{3} nodes"):
        simulate(cut(*close, end=1.0, numerics={"max_nodes": 90}))


@slow
def test_cuts_at_one_time_each_get_their_own_change():
    """Two links far apart are cut together, and each as it is alone. One is the other's mirror."""
    alone = simulate(hopf(end=0.73)).summary["reconnections"][0]
    both = {"radius": 1.2, "core_radius": 1e-8, "nodes": 48}
    rings = [
        ring(**both, center=[x + shift, 0, 0], normal=normal)
        for shift, side in ((0, 1), (300, -1))
        for x, normal in ((0, [0, 0, 1]), (1.2, [0, side, 0]))
    ]
    events = simulate(cut(*rings, end=0.73)).summary["reconnections"]
    assert [event["time"] for event in events] == approx([alone["time"]] * 2, rel=1e-4)
    for event, side in zip(sorted(events, key=lambda event: event["position"][0]), (1, -1)):
        # What a cut takes depends by a tenth on where the nodes fall, but not its energy by length.
        share = event["length_lost"] / alone["length_lost"]
        assert share == approx(1, abs=0.2)
        assert event["energy_change"] == approx(share * alone["energy_change"], rel=0.02)
        assert event["helicity_change"] == approx(side * alone["helicity_change"], rel=0.1)


@slow
def test_float32_far_from_the_origin_reconnects_alike():
    case = slanted(numerics={"precision": "float32"})
    far = case.replace({f"filament.{k}.center.1": 5000.0 for k in (0, 1)})
    event = simulate(far).summary["reconnections"][0]
    assert event["time"] == approx(first_time(slanted()), rel=1e-3)
    assert event["position"][1] == approx(5000, abs=0.02)


@pytest.mark.medium
def test_too_few_nodes_end_the_run_with_advice():
    growing = {"velocity_field": ["x", "y", "-2*z"]}
    case = cut(ring(nodes=80, core_radius=0.01), end=0.35, model=growing)
    summary = simulate(case.replace({"numerics.max_nodes": 90})).summary
    assert summary["verdict"] == "unresolved"
    assert "raise numerics.max_nodes" in summary["message"]
    assert simulate(case).summary["verdict"] == "undecided"


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("stall-cell", "cannot cut a filament that carries a sheet"),
        ("held-pair", "no base state for model.hold_base"),
        ("elliptic-wing", "works on filaments alone"),
        ("kelvin-helmholtz", "works on filaments alone"),
    ],
)
def test_where_it_cannot_work_it_says_so(name, message):
    with pytest.raises(InputError, match=f"model.reconnection: .*{message}"):
        load_case(name, ON)


@pytest.mark.parametrize(
    "name",
    ["evolve", "contact_time", "saturation", "saturation_amplitude", "growth_rate", "sensitivity"],
)
def test_the_differentiable_functions_refuse(name):
    with pytest.raises(InputError, match="a cut is not differentiable"):
        getattr(vortexsim, name)(load_case("crow", ON))


def test_the_command_prints_the_events(cli, merged):
    printed = cli(f"resume {merged[1]}").out
    assert "reconnections  1, the first at t = 0.7" in printed
    assert json.loads((merged[1] / "summary.json").read_text())["removed_loops"] == 0


# The search and the surgery, on strands alone.

CORE, NO_PERIOD = Core(1e-3, 0.25), np.zeros(3)


def loop(centre, axes, radius=1.0, number=0, circulation=1.0):
    angle = np.linspace(0, 2 * np.pi, int(60 * radius), endpoint=False)
    points = centre + radius * np.c_[np.cos(angle), np.sin(angle)] @ axes
    return Strand(points, (), NO_PERIOD, circulation, CORE, number, 0.1)


@pytest.mark.parametrize("seed", range(6))
def test_the_search_finds_what_testing_every_pair_does(seed):
    rng = np.random.default_rng(seed)
    frames = [np.linalg.qr(rng.normal(size=(3, 3)))[0][:2] for _ in range(12)]
    strands = [loop(rng.uniform(-2, 2, 3), axes) for axes in frames]
    domain = Domain(np.array([0, 0, 3.0 * (seed % 2)]), (), 0.1)
    found = touching.survey(strands, [0 * s.points for s in strands], domain)
    paths, nearest = [s.path(0, s.count) for s in strands], {}
    for i, j in zip(*np.triu_indices(len(paths), 1)):
        offsets = paths[i][:, None] - paths[j][None]
        nearest[i, j] = np.linalg.norm(offsets - domain.whole_periods(offsets), axis=-1).min()
    pairs = {tuple(sorted((t.first.strand, t.second.strand))) for t in found.touches}
    assert {k for k, d in nearest.items() if d < 0.047} <= pairs
    assert pairs <= {k for k, d in nearest.items() if d < 0.056}
    assert min(found.least, 0.15) == approx(min(*nearest.values(), 0.15), abs=0.015)


@pytest.mark.parametrize("seed", range(12))
def test_a_cut_keeps_the_circulation_and_shortens_the_strands(seed):
    """A loop meets a line that is periodic, pinned or between walls, with either sign on each."""
    rng, z = np.random.default_rng(seed), np.linspace(0, 4, 41)
    walls = Mirror(2, 0.0, 1), Mirror(2, 4.0, -1)
    ends, period = [((), np.array([0, 0, 4.0])), ((None, None), NO_PERIOD), (walls, NO_PERIOD)][
        seed % 3
    ]
    domain, (sign, other) = Domain(period, walls * (ends == walls), 0.1), rng.choice([-1, 1], 2)
    straight = Strand(np.outer(z if ends else z[:-1], [0, 0, 1]), ends, period, sign, CORE, 0, 0.1)
    turn = rng.uniform(-1, 1)
    along = -sign * other * np.array([0, np.sin(turn), np.cos(turn)])
    height = 0.02 if not ends else 2.0
    near = loop([1.03, 0, height] - 2 * period, np.array([[-1, 0, 0], along]), 1, 1, other)
    strands = [straight, near]
    velocities = [0 * straight.points, 0 * near.points - [1, 0, 0]]
    touch = touching.survey(strands, velocities, domain).touches[0]
    (joined,), (did,) = surgery.reconnected(strands, rules.due(strands, [touch], domain), domain, 2)
    assert did == ([0, 1], [2], 0)
    assert set(joined.ends) == set(ends)
    assert joined.period == approx(sign * period)
    assert sorted(joined.polygon[[0, -1], 2]) == approx([0, 4], abs=0.11)
    # Rounding takes up to a spacing more at each of the two joints.
    assert 0 < sum(s.chords.sum() for s in strands) - joined.chords.sum() < 0.25 + 2 * 0.1
    assert np.median(joined.chords) == approx(0.1, rel=0.01)
    assert joined.chords.max() < 0.11
    assert joined.circulation * np.sign(joined.polygon[-1, 2] - joined.polygon[0, 2]) == sign
    parting = touching.survey(strands, [-v for v in velocities], domain).touches[0]
    assert rules.cuts_for(strands, parting, domain) is None


def test_a_touch_by_a_pin_or_between_parallel_cores_is_an_obstacle():
    z, thick = np.linspace(0, 4, 41), Core(0.05, 0.25)
    domain, pinned = Domain(NO_PERIOD, (), 0.1), (None, None)
    first = Strand(np.outer(z, [0, 0, 1]), pinned, NO_PERIOD, 1.0, thick, 0, 0.1)
    for x, circulation, reason in (
        (0.04 + z / 4, -1.0, "pinned end"),
        (0.04 + (z - 2) ** 2 / 9, 1.0, "parallel"),
    ):
        strands = [first, first.but(points=np.c_[x, 0 * z, z], circulation=circulation)]
        touch = touching.survey(strands, [0 * first.points] * 2, domain).touches[0]
        assert reason in rules.obstacle(strands, touch)


@slow
def test_a_tangle_passes_a_hundred_cuts_and_resumes_on_the_same_bits(tmp_path):
    rng = np.random.default_rng(1)
    rings = [
        ring(
            center=rng.uniform(-2.2, 2.2, 3), normal=rng.normal(size=3), core_radius=1e-3, nodes=24
        )
        for _ in range(50)
    ]
    case, before = cut(*rings, end=0.6), len(stepping.advance)
    whole = simulate(case)
    assert len(whole.summary["reconnections"]) > 100
    # Refinement triples the nodes, which takes two larger arrays. No cut compiles.
    assert len(stepping.advance) <= before + 3
    assert max(impulse_changes(whole)) < 0.01
    with pytest.raises(KeyboardInterrupt):
        simulate(case.replace({"time.checkpoint_seconds": 0}), tmp_path, progress=interrupt)
    assert vortexsim.resume(tmp_path).summary == whole.summary
