"""Each scenario script runs as a user would run it, and comes to the result that the manual gives.

A function here has a script's name, and takes what that script has left in its variables.
"""

import runpy
from pathlib import Path
from types import SimpleNamespace

import matplotlib
import numpy as np
import pytest
from pytest import approx

import vortexsim

SCRIPTS = sorted(Path(__file__).parents[1].glob("scenarios/*.py"))


def aircraft_wake(s):
    """Near the ground a pair keeps 1/x² + 1/y², and spreads. x is half its width."""
    first, last = (np.mean(s.run.frame(k).filaments, axis=1) for k in (0, -1))
    (x0, y0), (x, y) = ((np.ptp(at[:, 0]) / 2, at[:, 1].mean()) for at in (first, last))
    assert x**-2 + y**-2 == approx(x0**-2 + y0**-2, rel=0.01)
    assert abs(x) > 2 * abs(x0)


def annual_energy(s):
    first, best = (s.outcome(design) for design in (s.start, s.best))
    assert best[0] > 1.02 * first[0]
    assert best[1] < 1.001 * first[1]


def balloon(s):
    assert s.shortest < 1.84 < s.longest
    # Cells last well past the angles at which waves grow, but not in deep stall.
    lasts, grows = (np.isfinite(band[:, 0]) for band in (s.balloon.stable, s.balloon.growing))
    assert (lasts.sum(), grows.sum(), lasts[-1]) == (12, 7, False)


def bifurcation(s):
    assert s.branch.onsets == approx([1.413], abs=1e-3)
    assert s.branch.amplitudes[s.branch.values.argmin()] == approx(0.153, abs=1e-3)


def blade_design(s):
    first, best = (s.with_derivatives(tuple(design))[0] for design in (s.start, s.best))
    assert best[1:].min() > -1e-4 > first[1:].min()
    # Momentum theory's C_P at that thrust bounds it.
    assert 0.4 < -best[0] < s.MOST_THRUST * (1 + np.sqrt(1 - s.MOST_THRUST)) / 2


def cell_counts(s):
    assert s.counts[6, 19] == [1, 2, 3]
    assert max(s.counts[3, 19]) < max(s.counts[6, 19]) < max(s.counts[12, 19])
    assert all(s.counts[ratio, 21] == [1] for ratio in s.ASPECT_RATIOS)


def crow(s):
    assert s.run.summary["verdict"] == "contact"
    assert (s.derived.cubic, s.fitted.cubic) == approx((-1.60, -1.60), abs=0.02)


def crow_rings(s):
    first, *later = s.run.summary["reconnections"]
    assert (len(first["strands"]), len(first["into"])) == (2, 1)
    assert later


def dispersion(s):
    assert s.curve.selected_growth_rate == approx(0.656, abs=1e-3)
    assert s.curve.selected_wavelength == approx(9.1, abs=0.05)


def elliptic_wake(s):
    assert (s.x, s.y) == approx((0.7959, -0.1328), rel=1e-3)


def elliptic_wing(s):
    assert s.run.summary["lift_coefficient"] == approx(s.prandtl, rel=0.02)


def fit_paper_peaks(s):
    assert np.concatenate(list(s.result.predictions.values())) == approx(
        [0.115, 0.1, 0.089], abs=3e-3
    )


def four_vortex(s):
    assert s.curve.growth_rates[-1] == approx(1.55, rel=0.01)


def halve_amplitude(s):
    assert s.value == approx(s.first / 2, rel=1e-3)


def held_pair(s):
    assert s.run.summary["A_sat"] == approx(0.07054285, rel=1e-6)


def hopf_link(s):
    assert 0.49 < s.event["time"] / s.run.case.filament[0].radius ** 2 < 0.51


def kelvin_helmholtz(s):
    assert s.rates[-1] == approx(2.267973, rel=1e-6)
    assert len(s.run.frame().sheets[0]) > len(s.run.frame(0).sheets[0])


def kelvin_wave(s):
    assert s.turned / s.run.times[-1] == approx(s.kelvin, rel=0.01)


def leapfrog(s):
    assert s.run.summary["verdict"] == "oscillates"
    assert s.run.summary["drift"]["energy"] < 1e-7


def lift_curve(s):
    """Both legs agree in attached flow, and part in stall."""
    assert s.rising[:20] == approx(s.falling[:20], rel=1e-3, abs=1e-6)
    assert (s.rising - s.falling).max() > 0.02


def long_wake(s):
    """The thrust slows the wake, and its part across the wind pushes the wake aside."""
    assert s.run.summary["summation"] == "tree"
    last = s.run.frame()
    assert s.nodes == np.size(last.sheets) / 3 + 3 * s.run.case.mesh_.sections
    deficit = (1 - s.speed[:, np.abs(s.along[0] - 3).argmin()]).clip(0)
    assert 0.3 < deficit.max() < 0.7
    assert np.average(s.across[:, 0], weights=deficit) > 0.1


def mixing_layer(s):
    assert s.run.summary["drift"]["energy"] < 1e-3
    assert s.run.summary["A_end"] > 5 * s.run.diagnostics["amplitude"][0]


def onset(s):
    assert s.order == approx(2, abs=0.3)
    assert np.abs(s.excess[:3]).max() < 2e-3


def paper_system(s):
    assert s.summary["verdict"] == "contact"
    assert np.interp(s.limit, s.amplitudes, s.run.times) == approx(0.48, abs=0.01)


def power_curve(s):
    """It rises with the wind until the blades stall, and then stays level."""
    assert np.all(np.diff(s.power[:5]) > 0)
    assert s.power[-3:] == approx(6.09e5, rel=0.01)


def rectangular_wing(s):
    ((left, right),) = s.run.summary["stalled"]
    assert (s.run.summary["cells"], left) == (1, approx(-right, rel=0.01))
    assert s.run.summary["lift_coefficient"] == approx(0.920, abs=2e-3)


def pitching_wing(s):
    assert s.run.summary["verdict"] == "periodic"
    assert s.cycle["lift_coefficient"].max() > 1.3
    assert s.cycle["stalled"].any(1).mean() == approx(0.57, abs=0.05)


def regime_map(s):
    """With the sheet: relaxation stops a short span's bend, and without it nothing saturates."""
    assert s.verdicts[0, -1] == "decays"
    assert "saturates" in s.verdicts[3]
    assert "saturates" not in s.verdicts[:, 0]


def ring(s):
    assert s.speed == approx(s.ring.circulation * s.kelvin, rel=1e-12)


def root_first(s):
    assert s.margins(s.best).min() > -1e-3
    assert any(start < 0 < end for start, end in s.first["stalled"])


def sensitivities(s):
    gradient = s.result["gradient"]
    assert (gradient["pair.b"], gradient["pair.circulation"]) == approx((-3.3, 0.18), rel=0.03)


def slanted_rings(s):
    assert (len(s.event["strands"]), len(s.event["into"])) == (2, 1)


def soliton(s):
    assert np.average(s.z, weights=s.x**2 + s.y**2) / s.run.times[-1] == approx(3, rel=1e-5)


def stall_cell(s):
    assert (s.run.summary["growth_rate"], s.run.summary["A_sat"]) == approx(
        (0.803, 0.1427), rel=1e-3
    )


def stall_cell_inviscid(s):
    assert s.summary["A_end"] == approx(2 * s.summary["paper"]["A_sat"], rel=0.05)


def stall_cell_wide(s):
    assert s.summary["A_sat"] == approx(0.65, abs=0.01)
    assert s.summary["fastest_mode"]["harmonic"] == 2


def stations(s):
    peaks = [np.abs(s.run.profile(x).h).max() for x in (0.4, 0.6, 0.8)]
    assert peaks == approx([0.041, 0.034, 0.042], abs=1e-3)


def swept_wing(s):
    assert s.run.summary["cells"] == 2
    assert np.abs(s.run.summary["stalled"]).min() > s.run.case.wing.span / 10


def tangle(s):
    assert len(s.run.summary["reconnections"]) > 50
    assert s.run.summary["t_end"] == 1.5


def trefoil(s):
    assert s.last < s.first
    assert s.run.summary["drift"]["energy"] < 1e-4


def trefoil_unties(s):
    assert [len(s.run.summary[name]) for name in ("reconnections", "filaments")] == [3, 2]


def turbine(s):
    assert (s.run.summary["cells"], s.run.summary["power"]) == (1, approx(5.99e5, rel=5e-3))


def turbine_free_wake(s):
    assert s.ratio == approx(1, abs=0.02)


def twist(s):
    assert vortexsim.saturation_amplitude(s.best) < vortexsim.saturation_amplitude(s.stalled)
    best, stalled = (float(vortexsim.wing_loads(case)[0]) for case in (s.best, s.stalled))
    assert best == approx(stalled, rel=1e-3)


def wandering_cells(s):
    assert len(set(s.run.diagnostics["cells"])) > 2
    assert np.nanstd(s.run.diagnostics["cell_places"]) > 0.5


def yawed_turbine(s):
    assert s.run.summary["verdict"] == "periodic"
    assert 0 < s.run.cycle()["stalled"].mean() < 0.5


def wavelength_from_noise(s):
    assert s.run.summary["dominant_wavelength"] == approx(32 / 3)


def wing_stall_cells(s):
    assert (s.run.summary["cells"], s.run.summary["dominant_wavelength"]) == (4, approx(1.5))


def test_every_script_has_its_check():
    assert [script.stem for script in SCRIPTS if not callable(globals().get(script.stem))] == []


@pytest.mark.slow
@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.stem)
def test_a_scenario_comes_to_its_result(script, capsys):
    with matplotlib.rc_context():
        variables = runpy.run_path(str(script))
    assert "nan" not in capsys.readouterr().out.split()
    assert Path(f"results/{script.stem}.png").exists()
    globals()[script.stem](SimpleNamespace(**variables))
