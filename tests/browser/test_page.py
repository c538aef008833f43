"""The exported page in Chromium, with the network off. Screenshots stay in pytest's folder."""

import io

import numpy as np
import pytest
from browser import visiting
from building import general, ring
from PIL import Image
from pytest import approx

import vortexsim

pytestmark = pytest.mark.medium


def picture(where, path=None):
    """The view of the vortices as an array, with the mouse off it, since that brings up labels."""
    view = where.locator("#vortices")
    view.page.mouse.move(0, 0)
    view.page.wait_for_timeout(1200)
    if path:
        view.page.screenshot(path=path)
    return np.asarray(Image.open(io.BytesIO(view.screenshot())).convert("RGB"), int)


def changed(before, after):
    """How many pixels differ plainly."""
    return (np.abs(before - after).max(axis=-1) > 40).sum()


def coloured(image):
    """How many pixels are not grey, to the right of any colour bar."""
    return (np.ptp(image[:, 100:], axis=-1) > 40).sum()


def slide(where, index):
    where.locator("#slider").fill(str(index))
    where.locator(f"body[data-frame='{index}']").wait_for()


def readouts(where):
    return [float(text) for text in where.locator("aside output").all_text_contents()]


@pytest.mark.parametrize(
    ("name", "followed"),
    [
        ("stall-cell", ("amplitude", "least_distance")),
        ("hopf-link", ("length", "filaments")),
        ("turbine", ("power_coefficient", "thrust_coefficient")),
    ],
)
def test_the_slider_moves_the_picture_and_the_curves(chromium, cli, tmp_path, name, followed):
    assert cli(f"run {name} --out run").code == cli("export run --html").code == 0
    run = vortexsim.load_run("run")
    with visiting(chromium, tmp_path / "run/export/vortices.html") as visit:
        page, pictures = visit.page, []
        page.wait_for_selector("body[data-frame]")
        for index in (0, len(run.times) - 1, 0):
            slide(page, index)
            pictures.append(picture(page, tmp_path / f"{name}-{index}.png"))
            assert readouts(page) == approx([run.diagnostics[k][index] for k in followed], rel=1e-4)
            assert float(page.text_content("#time")[4:]) == approx(run.times[index], rel=1e-4)
        first, last, first_again = pictures
        assert min(coloured(first), coloured(last)) > 1000
        assert changed(first, last) > 200
        assert changed(first, first_again) == 0
        assert (visit.errors, visit.requests) == ([], [])


def test_the_mouse_turns_the_view_and_time_leaves_it_turned(chromium, held_pair, tmp_path):
    held_pair.to_html(tmp_path / "page.html")
    last = len(held_pair.times) - 1
    with visiting(chromium, tmp_path / "page.html") as visit:
        page = visit.page
        page.wait_for_selector("body[data-frame]")
        before = picture(page)
        page.mouse.move(300, 300)
        page.mouse.down()
        page.mouse.move(480, 340, steps=8)
        page.wait_for_timeout(500)
        page.mouse.up()
        turned = picture(page)
        slide(page, last - 3)
        page.click("#play")
        page.wait_for_selector(f"body[data-frame='{last}']")
        assert changed(before, turned) > 2000
        assert changed(turned, picture(page)) < 50
        assert page.text_content("#play") == "Play"
        page.locator("select").first.select_option("length")
        assert readouts(page)[0] == approx(held_pair.diagnostics["length"][-1], rel=1e-4)
        assert (visit.errors, visit.requests) == ([], [])


def test_a_title_stays_text_in_a_file_and_in_a_notebook(chromium, tmp_path):
    title = """</title></script><img src=x onerror="document.body.id='ran'"> $plotly &amp; Γ 'a'"""
    run = vortexsim.simulate(general(ring(), end=0.2, title=title))
    run.to_html(tmp_path / "page.html")
    cell = run._repr_html_()
    (tmp_path / "notebook.html").write_text(f'<meta charset="utf-8">{cell}', "utf-8")
    for name in ("page.html", "notebook.html"):
        with visiting(chromium, tmp_path / name) as visit:
            where = visit.page if name == "page.html" else visit.page.frame_locator("iframe")
            where.locator("body[data-frame]").wait_for()
            assert where.locator("h1").text_content() == title
            assert where.locator("header img, #ran").count() == 0
            assert coloured(picture(where, tmp_path / f"{name}.png")) > 1000
            assert (visit.errors, visit.requests) == ([], [])


@pytest.mark.parametrize(("size", "centre"), [(1e-9, 0), (1e7, 0), (1, 1e7)])
def test_a_ring_looks_the_same_in_any_units_and_at_any_place(chromium, tmp_path, size, centre):
    counts = []
    for radius, x in [(1, 0), (size, centre)]:
        one = ring(radius=radius, core_radius=radius / 10, circulation=radius**2, center=[x, 0, 0])
        vortexsim.simulate(general(one, end=0.2)).to_html(tmp_path / "page.html")
        with visiting(chromium, tmp_path / "page.html") as visit:
            visit.page.wait_for_selector("body[data-frame]")
            counts.append(np.ptp(picture(visit.page, tmp_path / "ring.png"), axis=-1) > 40)
            assert visit.errors == []
    assert (counts[0] != counts[1]).sum() < 0.05 * counts[0].sum()
