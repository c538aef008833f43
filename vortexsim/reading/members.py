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
    lines: list[int]  # of those cells


def _split_head(line: str) -> tuple[list[str], str]:
    """Its cells and their delimiter. It may be a comment."""
    head = COMMENT.split(line.lstrip(" #%!/"), maxsplit=1)[0]
    head = UNIT.sub(lambda unit: f"[{unit[1].replace(' ', '')}]", head)
    delimiter = next((d for d in DELIMITERS if d in head.strip()), "\t")
    return split_cells(head, delimiter), delimiter


def _head_lines(lines: dict[int, str], bare: dict[int, str]) -> tuple[int, int | None]:
    """The line of the names, and any of their units. Titles above it have fewer cells than a row.

    If the first line of that width has numbers, the names are in a comment above it.
    """
    cells, delimiter = _split_head([*bare.values()][-1])
    wide = (k for k in bare if len(split_cells(bare[k], delimiter)) >= len(cells))
    top = next(wide, next(iter(bare)))
    if len(cells) == 1 or any(map(NUMBER.fullmatch, split_cells(bare[top], delimiter))):
        top = next(iter(bare))
    if any(map(NUMBER.fullmatch, _split_head(bare[top])[0])):
        return max((k for k in lines if k < top), default=top), None
    below = next((k for k in bare if k > top), None)
    return top, below if below and not UNIT.sub("", bare[below]).strip(' \t,;|"-') else None


def read_members(path: Path) -> list[Column]:
    """Its cells stay text, since a key may take a word or a formula.

    Raises:
        InputError: If a name, a row or a cell is missing, with the file and the line.
    """
    lines = {k: t for k, t in enumerate(read_text(path).split("\n"), 1) if t.strip(" \t,;")}
    bare = {k: t for k, line in lines.items() if (t := COMMENT.split(line, maxsplit=1)[0]).strip()}
    refuse(not bare, str(path), "is empty; give a line of names, and the rows below it")
    top, below = _head_lines(lines, bare)
    (titles, delimiter), where = _split_head(lines[top]), f"{path}:{top}"
    refuse(any(map(NUMBER.fullmatch, titles)), where, "must name a key for each column")
    units = [UNIT.findall(title) for title in titles]
    if below:
        units = [UNIT.findall(cell) for cell in split_cells(lines[below], delimiter)]
    rows = {k: split_cells(text, delimiter) for k, text in bare.items() if k > (below or top)}
    refuse(not rows, where, "no rows follow; give one for each member")
    for line, cells in rows.items():
        filled = [bool(cell) and not MISSING.fullmatch(cell) for cell in cells]
        named = list(map(bool, titles))
        flaw = f"has {sum(filled)} values where the header names {sum(named)}; fill each cell"
        refuse(filled != named, f"{path}:{line}", flaw)
    columns = zip(titles, units + [[]] * len(titles), zip(*rows.values()))
    return [
        Column(where, UNIT.sub("", title).strip(), "".join(unit), list(cells), list(rows))
        for title, unit, cells in columns
        if title
    ]
