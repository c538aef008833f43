"""The manual's site: how it is built, and how Chromium shows it with the network off."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from browser import visiting

import vortexsim

pytestmark = pytest.mark.medium
DOCS = Path(__file__).parents[2] / "docs"


def build(source, site):
    command = sys.executable, "-m", "sphinx", "--fail-on-warning", "--quiet", source, site
    return subprocess.run(command, capture_output=True, text=True)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    done = build(DOCS, folder)
    assert done.returncode == 0, done.stderr
    return folder


def test_every_page_opens_with_its_pictures_and_its_equations(chromium, site):
    for source in sorted(DOCS.rglob("*.md")):
        with visiting(chromium, site / source.relative_to(DOCS).with_suffix(".html")) as visit:
            page, text = visit.page, source.read_text("utf-8")
            widths = page.eval_on_selector_all("article img", "all => all.map(i => i.naturalWidth)")
            assert [width > 0 for width in widths] == [True] * text.count("!["), source
            assert page.locator("div.math > math").count() == text.count("$$") // 2, source
            assert not re.search(r"\$\$|\\frac", page.inner_text("article")), source
            assert (visit.errors, visit.requests) == ([], []), source


def test_the_reference_has_every_public_name(chromium, site):
    with visiting(chromium, site / "docstrings.html") as visit:
        names = visit.page.eval_on_selector_all("dt.sig", "all => all.map(term => term.id)")
    assert {f"vortexsim.{name}" for name in vortexsim.__all__ if name != "theory"} <= set(names)
    assert {"vortexsim.Run.to_xarray", "vortexsim.theory.Paper.growth_rate"} <= set(names)


def test_the_search_finds_a_page(chromium, site):
    with visiting(chromium, site / "index.html") as visit:
        visit.page.fill(".sidebar-search", "Viterna")
        visit.page.press(".sidebar-search", "Enter")
        visit.page.wait_for_selector("#search-results a[href^='polars.html']")
        assert (visit.errors, visit.requests) == ([], [])


def test_whatever_is_broken_fails_the_build(tmp_path):
    shutil.copytree(DOCS, tmp_path / "docs")
    faults = "[a](nowhere.md) [b](model.md#no-heading) ![c](no.png)\n\n$$\n\\nonsense\n$$\n"
    with (tmp_path / "docs/glossary.md").open("a", encoding="utf-8") as page:
        page.write(f"\n{faults}")
    (tmp_path / "docs/unlisted.md").write_text("# Unlisted\n")
    done = build(tmp_path / "docs", tmp_path / "site")
    assert done.returncode != 0
    for named in ("nowhere", "no-heading", "no.png", "unknown command", "unlisted"):
        assert named in done.stderr
