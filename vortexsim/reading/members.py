"""A table whose columns are keys of a case, and whose rows are the members of a sweep."""

from pathlib import Path
from typing import NamedTuple

from vortexsim.core.errors import refuse
from vortexsim.reading.cells import COMMENT, MISSING, NUMBER, UNIT
from vortexsim.reading.tables import DELIMITERS, split_cells
from vortexsim.reading.text import read_text


class Column(NamedTuple):
    where: str  # the file and the line of its name
    name: str
    unit: str  # "" if its head gives none
    cells: list[str]


def _header(lines: dict[int, str], first: int) -> int:
    """The first line that is no comment, unless that is a row and a comment stands above it."""
    cells = [cell for d in DELIMITERS for cell in split_cells(lines[first], d)]
    above = [k for k in lines if k < first]
    return above[-1] if above and any(map(NUMBER.fullmatch, cells)) else first


def read_members(path: Path) -> list[Column]:
    """Its cells stay text, since a key may take a word or a formula.

    Raises:
        InputError: If a name, a row or a cell is missing, with the file and the line.
    """
    lines = {k: t for k, t in enumerate(read_text(path).split("\n"), 1) if t.strip(" \t,;")}
    bare = {k: t for k, line in lines.items() if (t := COMMENT.split(line, maxsplit=1)[0]).strip()}
    refuse(not bare, str(path), "is empty; give a line of keys, and one for each member")
    top = _header(lines, next(iter(bare)))
    head = COMMENT.split(lines[top].lstrip(" #%!/"), maxsplit=1)[0]
    head = UNIT.sub(lambda unit: f"[{unit[1].replace(' ', '')}]", head).strip()
    delimiter = next((d for d in DELIMITERS if d in head), "\t")
    titles, where = split_cells(head, delimiter), f"{path}:{top}"
    refuse(any(map(NUMBER.fullmatch, titles)), where, "must name a key for each column")
    rows = {k: split_cells(text, delimiter) for k, text in bare.items() if k > top}
    refuse(not rows, where, "no rows follow; give one for each member")
    for line, cells in rows.items():
        filled = [cell for cell in cells if cell and not MISSING.fullmatch(cell)]
        flaw = f"has {len(filled)} values where the header names {len(titles)}; mend the line"
        refuse(not len(filled) == len(cells) == len(titles), f"{path}:{line}", flaw)
    return [
        Column(where, UNIT.sub("", title).strip(), "".join(UNIT.findall(title)), list(cells))
        for title, cells in zip(titles, zip(*rows.values()))
    ]
