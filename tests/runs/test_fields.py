import jax.numpy as jnp
import numpy as np
import pytest
from building import general, line, relative_error, ring
from pytest import approx
from scipy.special import ellipe, ellipkm1

import vortexsim
from vortexsim import InputError
from vortexsim.geometry import lattice
from vortexsim.models.registry import assemble
from vortexsim.physics.assembly import given_start
from vortexsim.runs import fields

BRIEF = {"end": 1e-6, "frames": 1}


def test_velocity_of_a_gently_corrugated_sheet():
    """Linear theory for h = A cos αx cos kz, whose Green's function is e^(−K√(y² + δ²))/2K."""
    size, alpha, k, delta = 1e-4, 2 * np.pi, np.pi, 0.25
    sheet = {
        "p_side": [1, 0, 0], "l_side": [0, 0, 2], "p_ends": "periodic", "l_ends": "periodic",
        "jump": "p", "smoothing": delta, "rows": 12, "columns": 24,
        "displacement": ["0", f"{size} * cos(2*pi*p) * cos(pi*l)", "0"],
    }  # fmt: skip
    case = vortexsim.load_case({"free_sheet": [sheet], "time": {"end": 1}})
    system, points = assemble(case), np.random.default_rng(0).uniform(-0.4, 0.4, (20, 3))
    found = fields.evaluate("velocity", system, 0.0, given_start(case, system), points, "all")
    x, y, z = points.T
    both, r = np.hypot(alpha, k), np.hypot(y, delta)
    green = size * np.exp(-both * r) / (2 * both)
    slope, bend = -both * y / r * green, both * (both * y**2 / r**2 - delta**2 / r**3) * green
    expected = [
        (k**2 * green - bend) * np.cos(alpha * x) * np.cos(k * z),
        -alpha * slope * np.sin(alpha * x) * np.cos(k * z),
        alpha * k * green * np.sin(alpha * x) * np.sin(k * z),
    ]
    flat = np.outer(-y / r / 2, [1, 0, 0])
    assert relative_error(found - flat, np.transpose(expected)) < 2e-3


@pytest.mark.parametrize("reach", [1.0, 8.0])
def test_periodic_images_meet_their_tolerance(reach):
    """A row of point vortices has u − iv ∝ cot πz."""
    shifts, weights = lattice.row(reach, 2)
    z = np.random.default_rng(0).uniform([-1, 0.05], [1, reach], (50, 2)) @ [1, 1j]
    found = (weights / (z[:, None] - shifts)).sum(1)
    assert np.abs(found * np.tan(np.pi * z) / np.pi - 1).max() < 3 * lattice.LATTICE_TOLERANCE


def test_field_of_the_straight_pair(crow):
    points = np.array([[1.5, 0.5, 0.0], [-2.0, 3.0, 17.0], [40.0, 0.0, 1.0]])
    z = points[:, 0] + 1j * points[:, 1]
    exact = np.conj(-1j * (1 / z - 1 / (z - 1j)))
    found = crow.velocity(points, frame=0)
    assert found[:, 0] + 1j * found[:, 1] == approx(exact, rel=3e-3)


def test_vorticity_sums_to_the_circulation(crow):
    axis = np.linspace(-0.5, 0.5, 41)
    points = np.stack(np.broadcast_arrays(axis[:, None], axis[None], 2.0), axis=-1)
    total = crow.vorticity(points, frame=0)[..., 2].sum() * (axis[1] - axis[0]) ** 2
    assert total == approx(2 * np.pi, rel=3e-3)


def test_parts_add_up(stall_cell):
    points = np.random.default_rng(0).uniform(-0.5, 0.5, (9, 3))
    whole, lines, sheet = (
        stall_cell.velocity(points, part=part) for part in ("all", "filaments", "sheets")
    )
    assert relative_error(lines + sheet, whole) < 1e-13
    assert min(np.abs(lines).max(), np.abs(sheet).max()) > 0.1


def test_profile_passes_through_the_sheets_nodes(stall_cell):
    frame = stall_cell.frame()
    node, velocity = frame.sheets[0][7, 6], frame.sheet_velocities[0][7, 6]
    profile = stall_cell.profile(node[0], points=2001)
    assert np.interp(node[2], profile.z, profile.h) == approx(node[1], rel=1e-4)
    assert np.interp(node[2], profile.z, profile.w) == approx(velocity[2], rel=1e-4)
    with pytest.raises(InputError, match="x: the sheet does not pass 3"):
        stall_cell.profile(3)


def test_vertical_vorticity_of_a_gentle_bend_is_the_slope_of_the_sheet(stall_cell):
    profile = stall_cell.profile(0.2, frame=0, points=2001)
    assert relative_error(profile.omega_y, np.gradient(profile.h, profile.z, edge_order=2)) < 0.02


def test_compare_recovers_a_synthetic_profile(stall_cell, stall_cell_folder, cli, tmp_path):
    profile = stall_cell.profile(0.4)
    z, w = profile.z[20:-20] + 0.04, 0.8 * profile.w[20:-20]
    header = "Synthetic: the run's own w, scaled, shifted and skewed\nz w"
    np.savetxt(tmp_path / "synthetic.txt", np.c_[z, w * (1 + 0.1 * np.sign(w))], header=header)
    result = cli(f"compare {stall_cell_folder} synthetic.txt --station 0.4 --json").json
    expected = {"amplitude_factor": 0.8, "phase_shift": 0.04, "asymmetry": 0.1}
    found = result["comparisons"][0]["run"]
    assert found == approx(expected | {"inverted": False, "residual": 0}, abs=1e-5)
    lines = cli(f"compare {stall_cell_folder} synthetic.txt --station 0.4").out.splitlines()
    assert lines[1].split() == ["w", "run", "0.8", "0.04", "0.1", "False", "0"]
    assert "the paper's w" in lines[3]
    assert "depends on the unit of length" in lines[3]


def test_compare_recovers_the_papers_own_form_over_several_cells(stall_cell):
    z = np.linspace(-2, 2, 80)
    h = -0.91 * 0.3 * np.exp(-0.4 * np.pi / 2) * np.cos(np.pi * (z + 0.2))
    found = vortexsim.compare(stall_cell, vortexsim.Measurement("h", 0.4, z, h), np.pi / 2).paper
    assert (found.amplitude_factor, found.phase_shift) == approx((0.91, -0.2))
    assert found.inverted


def bare_ring(points):
    """The velocity along the axis of a unit ring, by complete elliptic integrals."""
    r, z = np.hypot(points[:, 0], points[:, 1]), points[:, 2]
    near, far = (r - 1) ** 2 + z**2, (r + 1) ** 2 + z**2
    whole = ellipkm1(near / far) + (1 - r**2 - z**2) / near * ellipe(1 - near / far)
    return whole / (2 * np.pi * np.sqrt(far))


def around(distances, rng):
    along, about = rng.uniform(0, 2 * np.pi, (2, len(distances)))
    radii = 1 + distances * np.cos(about)
    return np.c_[radii * np.cos(along), radii * np.sin(along), distances * np.sin(about)]


@pytest.mark.parametrize("reconnection", [False, True])
@pytest.mark.parametrize("core", [1e-4, 1e-8])
def test_the_field_of_a_thin_ring_holds_at_any_distance(core, reconnection):
    model = {"reconnection": reconnection}
    run = vortexsim.simulate(general(ring(core_radius=core), model=model, time=BRIEF))
    distances = np.geomspace(10 * core, 3, 200)
    points = around(distances, np.random.default_rng(0))
    error = np.abs(run.velocity(points, 0)[:, 2] - bare_ring(points)) * 2 * np.pi * distances
    # The second term is the rounding of the nodes, and the strands' interpolation between them.
    assert (
        error < 2 * (core / distances) ** 4 + (1e-10 if reconnection else 1e-14) / distances + 1e-9
    ).all()
    on_the_axis = np.linalg.norm(
        run.vorticity(around(np.zeros(9), np.random.default_rng(1)), 0), axis=1
    )
    assert on_the_axis == approx(1.5 / (np.pi * core**2), rel=1e-3)


@pytest.mark.medium
def test_the_near_field_has_its_periodic_and_ground_images():
    case = general(line(0, 0.01, 2, 1, 1e-7), model={"ground": 0.0}, time=BRIEF)
    z = np.array([1e-5 + 0.01j, 0.003 + 0.002j, 0.1 + 0.05j])
    found = vortexsim.simulate(case).velocity(np.c_[z.real, z.imag, [-7.01, 0, 1.999]], 0)
    exact = np.conj(-1j / (2 * np.pi) * (1 / (z - 0.01j) - 1 / (z + 0.01j)))
    assert found[:, 0] + 1j * found[:, 1] == approx(exact, rel=1e-6)


@pytest.mark.medium
def test_a_finished_run_does_not_follow_its_functions_variables():
    runs, table = [], np.ones(2)
    for strength in (1.0, 3.0):
        table[:] = strength
        sheet = {
            "p_side": [1, 0, 0], "l_side": [0, 0, 1], "p_ends": "periodic", "l_ends": "uniform",
            "smoothing": 0.1, "jump": lambda p, _: strength * jnp.dot(table, table) * p / 2,  # noqa: B023
        }  # fmt: skip
        runs.append(vortexsim.simulate(vortexsim.load_case({"free_sheet": [sheet], "time": BRIEF})))
    assert [run.velocity([0, 5, 0])[0] for run in runs] == approx([-0.5, -13.5], rel=1e-3)
    assert runs[1].case.free_sheet[0].jump is sheet["jump"]


def test_a_run_whose_folder_was_overwritten_says_so(tmp_path):
    case = general(ring(), time=BRIEF)
    first = vortexsim.simulate(case, tmp_path)
    before = first.frame()
    vortexsim.resume(tmp_path, 2 * BRIEF["end"])
    assert np.array_equal(first.frame().filaments[0], before.filaments[0])
    vortexsim.simulate(case.replace({"filament.0.radius": 2.0}), tmp_path, force=True)
    with pytest.raises(InputError, match="now holds another run"):
        first.velocity([0, 0, 0])


def test_scaling_a_runs_times_in_place_leaves_its_frames_readable(stall_cell_folder):
    run = vortexsim.load_run(stall_cell_folder)
    before = run.frame().filaments[0]
    run.times *= 1000
    assert np.array_equal(run.frame().filaments[0], before)
