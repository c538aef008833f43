"""Each tutorial's notebook is its page, and running it prints what the page says."""

import re

import nbformat
import notebooks
import pytest
from PIL import Image
from pytest import approx

each_tutorial = pytest.mark.parametrize(
    "page", sorted(notebooks.TUTORIALS.glob("*.md")), ids=lambda path: path.stem
)
NUMBER = re.compile(r"-?\d+\.?\d*(?:e[-+]?\d+)?")


def words_and_numbers(text):
    """But for the machine's own back end, and error bars, whose one digit is rounded up."""
    text = re.sub(r"(?m)^back end.*|(?<=±) \S+", "", text)
    return NUMBER.sub("#", text).split(), [float(number) for number in NUMBER.findall(text)]


@each_tutorial
def test_the_notebook_is_made_from_the_page(page):
    parts = notebooks.parts_of(text := page.read_text("utf-8"))
    assert notebooks.page_of(parts) == text
    stored = nbformat.read(page.with_suffix(".ipynb"), as_version=4)
    assert stored.cells == notebooks.notebook_of(parts).cells, "run make notebooks"
    code = "\n".join(cell.source for cell in stored.cells if cell.cell_type == "code")
    for line in re.findall(r"(?m)^vortexsim .*", "".join(re.findall(r"(?s)```sh\n.*?```", text))):
        assert f"!{line}" in code


@pytest.mark.slow
@each_tutorial
def test_the_notebook_runs_and_prints_what_the_page_shows(page, tmp_path):
    parts = notebooks.parts_of(page.read_text("utf-8"))
    outputs = notebooks.executed(nbformat.read(page.with_suffix(".ipynb"), as_version=4), tmp_path)
    for index, part in enumerate(parts):
        if part.kind == "picture":
            with Image.open(page.parent / part.picture) as kept:
                assert notebooks.picture_in(outputs[str(index)]).size == kept.size
        elif part.kind == "code" and part.varies:
            assert notebooks.printed(part, outputs[str(index)])
        elif part.kind == "code":
            words, numbers = words_and_numbers(notebooks.printed(part, outputs[str(index)]))
            shown_words, shown_numbers = words_and_numbers(part.output)
            assert words == shown_words, part.cell
            # What is below 1e-5 here is a rounding error, or the size of one.
            assert numbers == approx(shown_numbers, rel=2e-3, abs=1e-5), part.cell
