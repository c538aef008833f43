"""Makes each tutorial's notebook from its page, and the page's outputs from a run of that notebook.

    python docs/tools/notebooks.py              writes the notebooks
    python docs/tools/notebooks.py --run NAME   also runs one, and rewrites its page's outputs

The page, docs/tutorials/NAME.md, is the one source. Its parts become cells by these rules:

    A ```python block                   A code cell
    A ```sh block                       A code cell with ! before each command
    A block that begins "# file: NAME"  A cell that writes that file
    A ```text block after one of those  The cell's output, which the notebook leaves out
    ![words](picture "FILE")            A cell that shows FILE, of which the picture is a copy
    All else, ```bash blocks too        Text, which is not run

A comment `<!-- varies -->` before an output says that it holds times, which no test compares.
"""

import argparse
import base64
import dataclasses
import io
import os
import re
import sys
import tempfile
from pathlib import Path
from typing import Literal

import nbformat
from nbformat import NotebookNode
from PIL import Image

TUTORIALS = Path(__file__).parents[1] / "tutorials"
VARIES = "<!-- varies -->\n"
PARTS = re.compile(
    r"^(?P<block>```(?P<language>python|sh|\w+(?=\n# file: ))\n(?P<code>.*?)^```\n)"
    rf"(?:\n(?P<varies>{VARIES})?```text\n(?!# file: )(?P<output>.*?)^```\n)?"
    r'|^!\[[^]\n]*\]\((?P<picture>\S+) "(?P<file>[^"\n]+)"\)\n',
    re.MULTILINE | re.DOTALL,
)
FIRST_CELL = """\
import os
import warnings

from IPython.display import Image

os.environ["TERM"] = "dumb"  # commands then draw no progress bar, which a notebook would garble
warnings.filterwarnings("ignore", "os.fork")  # JAX's warning at each line with a !"""


@dataclasses.dataclass
class Part:
    """A stretch of a page, which becomes one cell."""

    kind: Literal["text", "code", "picture"]
    markdown: str  # as the page has it, without any output
    cell: str
    output: str = ""  # what a code cell prints
    varies: bool = False
    picture: str = ""  # where the page keeps a picture's copy


def _cell_of(language: str, code: str) -> str:
    if named := re.match(r"# file: (\S+)\n", code):
        return f"%%writefile {named[1]}\n{code[named.end() :]}"
    if language == "sh":
        return re.sub(r"^(?=\w)", "!", code, flags=re.MULTILINE).rstrip()
    return code.rstrip()


def parts_of(page: str) -> list[Part]:
    parts, done = [], 0
    for found in PARTS.finditer(page):
        text, done = page[done : found.start()], found.end()
        parts.append(Part("text", text, text.strip()))
        if found["picture"]:
            cell = f'Image("{found["file"]}", width=800)'
            parts.append(Part("picture", found[0], cell, picture=found["picture"]))
        else:
            cell, output = _cell_of(found["language"], found["code"]), found["output"] or ""
            parts.append(Part("code", found["block"], cell, output, bool(found["varies"])))
    return [*parts, Part("text", page[done:], page[done:].strip())]


def page_of(parts: list[Part]) -> str:
    """The inverse of `parts_of`."""
    page = ""
    for part in parts:
        page += part.markdown
        if part.output:
            page += f"\n{VARIES if part.varies else ''}```text\n{part.output}```\n"
    return page


def notebook_of(parts: list[Part]) -> NotebookNode:
    """With no outputs. Each cell's id is the index of its part."""
    cells = [nbformat.v4.new_code_cell(FIRST_CELL, id="first")]
    for index, part in enumerate(parts):
        new = nbformat.v4.new_markdown_cell if part.kind == "text" else nbformat.v4.new_code_cell
        if part.cell:
            cells.append(new(part.cell, id=str(index)))
    # The title comes before the cell that sets things up.
    cells[:2] = cells[1::-1]
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    return nbformat.v4.new_notebook(cells=cells, metadata={"kernelspec": kernel})


def executed(notebook: NotebookNode, folder: Path) -> dict[str, list[NotebookNode]]:
    """Runs a notebook in a folder, with this Python's commands. Gives each cell's outputs by id."""
    from nbclient import NotebookClient

    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    # A command that fails then stops the run, as an error in Python does.
    strict = ["--InteractiveShell.system_raise_on_error=True"]
    client = NotebookClient(notebook, timeout=None, extra_arguments=strict)
    client.execute(cwd=str(folder), env=os.environ | {"PATH": path})
    return {cell.id: cell.get("outputs", []) for cell in notebook.cells}


def printed(part: Part, outputs: list[NotebookNode]) -> str:
    """A cell's output as a terminal would show it. A cell that writes a file has none."""
    texts = [one.text if "text" in one else one.data["text/plain"] + "\n" for one in outputs]
    lines = re.sub(r"\x1b\[[\d;?]*[a-zA-Z]", "", "".join(texts)).splitlines()
    text = "\n".join(line.rstrip() for line in lines).strip("\n")
    return f"{text}\n" if text and not part.cell.startswith("%%writefile") else ""


def picture_in(outputs: list[NotebookNode]) -> Image.Image:
    return Image.open(io.BytesIO(base64.b64decode(outputs[0].data["image/png"])))


def rewrite(page: Path) -> None:
    """Runs a page's notebook in an empty folder, and puts its outputs and pictures in the page."""
    parts = parts_of(page.read_text("utf-8"))
    with tempfile.TemporaryDirectory() as folder:
        outputs = executed(notebook_of(parts), Path(folder))
    for index, part in enumerate(parts):
        if part.kind == "code":
            part.output = printed(part, outputs[str(index)])
        elif part.kind == "picture":
            # A palette keeps the file small.
            picture = picture_in(outputs[str(index)]).convert("RGB").quantize(dither=0)
            picture.save(page.parent / part.picture, optimize=True)
    page.write_text(page_of(parts), "utf-8")


if __name__ == "__main__":
    pages = {page.stem: page for page in sorted(TUTORIALS.glob("*.md"))}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--run", nargs="+", default=[], choices=[*pages, "all"], metavar="NAME")
    chosen = parser.parse_args().run
    for name, page in pages.items():
        if name in chosen or "all" in chosen:
            rewrite(page)
        nbformat.write(notebook_of(parts_of(page.read_text("utf-8"))), page.with_suffix(".ipynb"))
