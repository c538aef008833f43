"""What the interactive page holds. tests/browser shows it in a browser."""

import base64
import dataclasses
import html
import json
import re
import sys
from pathlib import Path

import numpy as np
import pytest
from building import DATA, STORED_RUNS
from pytest import approx

import vortexsim
from vortexsim import InputError, load_run
from vortexsim.runs.frames import Frame
from vortexsim.runs.viewer import page


def data_in(text, name):
    return json.loads(re.search(f'<script id="{name}"[^>]*>(.*?)</script>', text)[1])


def points_of(shape):
    return np.frombuffer(base64.b64decode(shape["points"]), "<f4").reshape(-1, 3)


def note_in(text):
    return html.unescape(re.search('<p id="thinning">(.*)</p>', text)[1])


def made_up(frames, rings=1, nodes=32, side=0, centre=(0, 0, 0)):
    """Unit rings at z = t, and a square sheet with `side` nodes each way."""
    angle = np.linspace(0, 2 * np.pi, nodes, endpoint=False)
    sheets = [np.dstack([*np.mgrid[0 : 1 : side * 1j, 0 : 1 : side * 1j], np.zeros((side, side))])]
    sheets = sheets if side else []

    def frame(index):
        ring = np.c_[np.cos(angle), np.sin(angle), np.full(nodes, index / frames)] + centre
        lines = [ring] * rings, [ring] * rings, np.ones(rings), [True] * rings, np.zeros((rings, 3))
        jumps, periods = [s[..., 0] for s in sheets], ([np.zeros((2, 3))], [np.zeros(2)])
        return Frame(index / frames, *lines, sheets, sheets, jumps, *periods, None, [0] * rings)

    times = np.arange(frames) / frames
    return page.Content("", "", {"time": times, "amplitude": times**2}, ("amplitude",), frame)


def test_the_page_holds_the_runs_own_numbers(stall_cell):
    text = stall_cell.to_html()
    diagnostics, scenes = data_in(text, "diagnostics"), data_in(text, "scenes")
    assert (len(scenes), note_in(text)) == (len(stall_cell.times), "")
    assert diagnostics["curves"][0] == ["amplitude A", stall_cell.diagnostics["amplitude"].tolist()]
    frame = stall_cell.frame()
    shapes = scenes[-1]["lines"] + scenes[-1]["sheets"]
    for shape, nodes in zip(shapes, frame.filaments + frame.sheets, strict=True):
        apart = np.linalg.norm(nodes.reshape(-1, 1, 3) - points_of(shape), axis=-1).min(axis=1)
        assert apart.max() < 1e-6


@pytest.mark.parametrize("path", STORED_RUNS, ids=lambda path: path.stem)
def test_a_run_of_any_version_has_a_page(path):
    run = load_run(path)
    last = data_in(run.to_html(), "scenes")[-1]
    assert [line["number"] for line in last["lines"]] == run.frame().numbers
    assert len(last["sheets"]) == len(run.frame().sheets)


@pytest.mark.parametrize(
    ("content", "megabytes", "loses_nodes"),
    [
        (made_up(100_000), 20, False),
        (made_up(200, side=60), 8, False),
        (made_up(200, side=500), 20, True),
        (made_up(40, nodes=100_000), 6, True),
        (made_up(40, rings=500), 6, True),
    ],
    ids=["frames", "sheet", "fine sheet", "fine filament", "filaments"],
)
def test_a_large_run_is_thinned_to_the_size_and_says_so(content, megabytes, loses_nodes):
    text = page.html_of(content, megabytes)
    diagnostics, scenes = data_in(text, "diagnostics"), data_in(text, "scenes")
    assert len(text.encode()) <= 1e6 * megabytes
    assert f"{megabytes} MB: it shows {len(scenes)} of the run's" in note_in(text)
    assert ("nodes" in note_in(text)) == loses_nodes
    # Each scene is still at its own time, and on the ring.
    times = np.array(diagnostics["times"])[diagnostics["places"]]
    assert times[[0, -1]].tolist() == content.diagnostics["time"][[0, -1]].tolist()
    for time, scene in zip(times, scenes, strict=True):
        x, y, z = points_of(scene["lines"][0]).T
        assert (np.hypot(x, y), z) == (approx(1, abs=1e-3), approx(time))
        assert (x[0], y[0]) == (x[-1], y[-1])


def test_a_size_that_is_too_small_is_refused_with_one_that_serves():
    content = made_up(40, rings=500)
    with pytest.raises(InputError, match=r"^megabytes: ") as refusal:
        page.html_of(content, 1)
    least = float(re.search(r"need ([\d.]+) MB", str(refusal.value))[1])
    assert len(page.html_of(content, least).encode()) <= 1e6 * least


def test_vortices_far_from_zero_keep_their_shape():
    text = page.html_of(made_up(2, centre=(3e7 + 0.3, 0, 0)), 20)
    origin = data_in(text, "diagnostics")["origin"]
    x, y, _ = points_of(data_in(text, "scenes")[0]["lines"][0]).T
    assert origin == [3e7, 0, 0]
    assert np.hypot(x - 0.3, y) == approx(1, abs=1e-3)


def test_a_frame_whose_filaments_were_all_removed_is_empty():
    content = made_up(3)
    gone = dataclasses.replace(content.frame(2), filaments=[])
    text = page.html_of(content._replace(frame=lambda k: content.frame(k) if k < 2 else gone), 20)
    assert [len(scene["lines"]) for scene in data_in(text, "scenes")] == [1, 1, 0]


def test_an_unfinished_run_names_its_added_terms():
    run = load_run(DATA / "journal-v1")
    assert run.tables["model"]["hold_base"]
    assert "unfinished; added terms: hold_base, relaxation = " in run.to_html()
    assert run.to_xarray().attrs["verdict"] == "unfinished"


def test_a_plane_flow_is_a_curve_that_is_seen_along_its_uniform_axis():
    run = vortexsim.simulate(vortexsim.load_case("kelvin-helmholtz", {"time.end": 0.05}))
    text = run.to_html()
    (sheet,) = data_in(text, "scenes")[0]["sheets"]
    assert (data_in(text, "diagnostics")["uniformAxis"], sheet["columns"]) == (2, 1)
    assert points_of(sheet)[-1] - points_of(sheet)[0] == approx([1, 0, 0], abs=1e-6)


@pytest.mark.parametrize("keywords", [{"path": "."}, {"megabytes": "3"}, {"megabytes": np.inf}])
def test_wrong_arguments_are_refused(held_pair, keywords):
    with pytest.raises(InputError, match=r"is a folder|finite number"):
        held_pair.to_html(**keywords)


def test_the_command_writes_the_page_and_refuses_what_it_cannot_do(cli, stall_cell_folder):
    start = f"export {stall_cell_folder} --out out"
    for options, said in [
        ("--html-mb 9", "--html-mb: has no effect here; add --html"),
        ("--html --html-mb 0", "--html-mb: must be a finite number above 0"),
        ("--csv --html --html-mb 1", "--html-mb: Plotly and two coarse frames need"),
    ]:
        refused = cli(f"{start} {options}")
        assert (refused.code, said in refused.err) == (2, True), refused.err
        assert not list(Path().glob("out/*.*"))
    assert cli(f"{start} --html --html-mb 6 --json").json == {"files": ["out/vortices.html"]}
    assert 5e6 < Path("out/vortices.html").stat().st_size <= 6e6


def test_without_plotly_a_notebook_shows_text_and_the_export_says_why(held_pair, monkeypatch):
    assert held_pair._repr_html_().startswith("<iframe")
    monkeypatch.setitem(sys.modules, "plotly", None)
    assert held_pair._repr_html_() is None
    with pytest.raises(InputError, match=r"pip install '\.\[html\]'"):
        held_pair.to_html()
