"""The one reader of text tables, for curves and profiles."""

import csv
import itertools
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from jaxtyping import Float, Int

from vortexsim.errors import InputError
from vortexsim.reading.text import read_text

# A spreadsheet's errors, such as #DIV/0! and #N/A, are cells and not comments.
ERROR = r"#(?:[¡¿]?[A-ZÀ-Ý/]+0?[!?]|N/?[ADV]\b)"
COMMENT = re.compile(rf"(?:^|\s)(?:(?!{ERROR})#|%|!|//)")
NUMBER = re.compile(r"([+-]?(?:\d+[.,]?\d*|[.,]\d+))(?:[ed]([+-]?\d+)|([+-]\d{3}))?", re.I)
MISSING = re.compile(rf"[+-]?(?:nan|inf(?:inity)?)|n/?a|null|{ERROR}|\*+", re.I)
UNIT = re.compile(r"\s*[\[(]([^\])]*)[\])]")
Points = Float[np.ndarray, "points 3"]
DELIMITERS = (";", "\t", "|", ",", " ")
ALIASES = {
    "points:0": "x", "points:1": "y", "points:2": "z",
    "omegay": "omega_y", "ωy": "omega_y", "vorticityy": "omega_y", "height": "h",
}  # fmt: skip


@dataclass(frozen=True)
class Table:
    """The chosen columns of a file. `breaks` are the numbers of blank lines among its rows."""

    columns: dict[str, Float[np.ndarray, " rows"]]
    lines: Int[np.ndarray, " rows"]
    breaks: tuple[int, ...]


def _cells(line: str, delimiter: str) -> list[str]:
    line = " ".join(line.split()) if delimiter == " " else line
    quoted = '"' in line and len(line) < csv.field_size_limit()
    if quoted:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    cells = [cell.strip().strip("'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _number(cell: str) -> float:
    if not (match := NUMBER.fullmatch(cell)):
        return math.nan
    return float(f"{match[1].replace(',', '.')}e{match[2] or match[3] or 0}")


def _numeric_share(cells: Sequence[str]) -> float:
    """The share of numbers among the cells of a row, and 0 for any other line."""
    filled = [cell for cell in cells if cell]
    numbers = sum(bool(NUMBER.fullmatch(cell) or MISSING.fullmatch(cell)) for cell in filled)
    return numbers / len(filled) if numbers >= max(2, len(filled) / 2) else 0.0


def _name(cell: str) -> str:
    """`X [m]`, `x/c` and `CoordinateX` are all x."""
    name = UNIT.sub("", cell).lower().split("/")[0]
    name = re.sub(r"coordinate|coord|position|[\s_*-]", "", name)
    return ALIASES.get(name, name)


def _tecplot_names(path: Path, preamble: str, rows: int) -> list[str] | None:
    if not (
        found := re.search(r"^\s*variables\s*=(.*?)(?=^\s*zone|\Z)", preamble, re.I | re.M | re.S)
    ):
        return None
    if re.search(r"(?:datapacking|\bf)\s*=\s*(?:block|fe)|zonetype\s*=\s*fe", preamble, re.I):
        raise InputError(
            f"{path}: only ordered POINT zones are read; export with DATAPACKING=POINT"
        )
    sizes = re.findall(r"\b[ijk]\s*=\s*(\d+)", re.sub(r'"[^"]*"', "", preamble), re.I)
    if sizes and (stated := math.prod(map(int, sizes))) != rows:
        raise InputError(
            f"{path}: its ZONE states {stated} points and {rows} follow; export it again"
        )
    if sum(int(size) > 1 for size in sizes) > 1:
        raise InputError(f"{path}: its ZONE is a surface or volume; export one line of points")
    listed = re.split(r"^\s*\w*auxdata", found[1], flags=re.I | re.M)[0]
    return [quoted or bare for quoted, bare in re.findall(r'"([^"]*)"|([^\s,"]+)', listed)]


def _header(
    preamble: list[str], delimiter: str, width: int, known: Sequence[str]
) -> list[str] | None:
    """The last line above the rows that names known columns. It may be a comment."""
    for raw in reversed(preamble):
        line = raw.lstrip(" #%!/")
        for split in (delimiter, *DELIMITERS):
            tight = UNIT.sub(lambda unit: f"[{unit[1].replace(' ', '')}]", line)
            cells = _cells(tight, split)
            hits = sum(_name(cell) in known for cell in cells)
            if hits >= 2 and len(cells) == width + 1 and cells[0].endswith(":"):
                return cells[1:]
            wider = hits >= 2 and split != " " and len(cells) > width
            if wider or (hits and len(cells) == width):
                return cells
    return None


def _choose(
    where: str, header: list[str] | None, width: int, needed: Sequence[str], any_of: Sequence[str]
) -> dict[str, int]:
    if header is None:
        order = [*needed, *any_of[:1]]
        if width != len(order):
            raise InputError(
                f"{where}: has {width} columns and no header that names them; "
                f"add one with {', '.join(order)}"
            )
        return {name: k for k, name in enumerate(order)}
    names = [_name(cell) for cell in header]
    chosen = {name: names.index(name) for name in (*needed, *any_of) if name in names}
    if twice := [name for name in chosen if names.count(name) > 1]:
        raise InputError(f"{where}: two columns are called {twice[0]}; keep one")
    if any_of and len(names) == len(needed) + 1 and set(chosen) == set(needed):
        chosen[any_of[0]] = next(k for k, name in enumerate(names) if name not in needed)
    missing = [name for name in needed if name not in chosen]
    if missing or (len(chosen) == len(needed) and any_of):
        wanted = missing[0] if missing else " or ".join(any_of)
        raise InputError(f"{where}: no column {wanted} among {', '.join(header)}; rename one")
    units = {unit for name in needed for unit in UNIT.findall(header[chosen[name]])}
    if len(units) > 1:
        raise InputError(f"{where}: the columns are in {' and '.join(sorted(units))}; use one unit")
    return chosen


def read_table(path: Path, needed: Sequence[str], any_of: Sequence[str] = ()) -> Table:
    """Reads the `needed` columns and those of `any_of` that are there, of which one must be.

    Without a header the columns are `needed`, then the first of `any_of`.
    """
    raw = read_text(path).split("\n")
    lines = [COMMENT.split(line, maxsplit=1)[0] for line in raw]
    sample = [line for line in lines if line.strip()][-200:]
    delimiter = max(
        DELIMITERS, key=lambda d: sum(_numeric_share(_cells(line, d)) for line in sample)
    )
    split = [_cells(line, delimiter) for line in lines]
    first = next((k for k, cells in enumerate(split) if _numeric_share(cells)), None)
    if first is None:
        raise InputError(f"{path}: holds no rows of numbers; give one point a line")
    width = len(split[first])
    above = next((k for k in reversed(range(first)) if split[k]), None)
    if above is not None and len(split[above]) > 1:
        cells = split[above][: 1 if delimiter == " " else None]
        if any(map(NUMBER.fullmatch, cells)) and "=" not in lines[above]:
            raise InputError(f"{path}:{above + 1}: is neither a title nor a whole row; mend it")

    rows = [k for k in range(first, len(lines)) if split[k]]
    if zone := next((k for k in rows if re.match(r"\s*zone\b", lines[k], re.I)), None):
        raise InputError(f"{path}:{zone + 1}: a second ZONE begins; keep one zone a file")
    header = _tecplot_names(path, "\n".join(lines[:first]), len(rows))
    header = header or _header(raw[:first], delimiter, width, (*needed, *any_of))
    chosen = _choose(f"{path}:{first + 1}", header, width, needed, any_of)
    width = len(header) if header else width

    values = np.empty((len(rows), len(chosen)))
    marks: dict[str, int] = {}
    for row, k in enumerate(rows):
        if not max(chosen.values()) < len(split[k]) <= width or (
            delimiter == " " and len(split[k]) != width
        ):
            raise InputError(
                f"{path}:{k + 1}: has {len(split[k])} values where {width} are expected; "
                "mend the line or start it with #"
            )
        for column, (name, index) in enumerate(chosen.items()):
            cell = split[k][index]
            values[row, column] = _number(cell)
            if not math.isfinite(values[row, column]):
                raise InputError(
                    f"{path}:{k + 1}: {name} is {cell[:40]!r}, not a finite number; "
                    "mend the line or start it with #"
                )
            marks.update({mark: k + 1 for mark in ".," if mark in cell and mark not in marks})
    if len(marks) > 1:
        raise InputError(
            f"{path}:{max(marks.values())}: decimal points and commas are mixed; "
            "use one, and no thousands separators"
        )
    gaps = [
        [k + 1 for k in range(a + 1, b) if lines[k] == raw[k]] for a, b in itertools.pairwise(rows)
    ]
    double_spaced = len(gaps) > 1 and len({len(gap) for gap in gaps}) == 1
    breaks = () if double_spaced else tuple(gap[0] for gap in gaps if gap)
    return Table(dict(zip(chosen, values.T)), np.array(rows) + 1, breaks)


def _goes_on(before: Points, after: Points) -> bool:
    """Whether two runs of points are plainly one curve: the step between them is like any other."""
    if min(len(before), len(after)) == 1:
        return True
    steps = np.diff([*before[-2:], *after[:2]], axis=0)
    last, gap, first = sizes = np.linalg.norm(steps, axis=1)
    straight = ((steps[:-1] * steps[1:]).sum(axis=1) > 0.45 * sizes[:-1] * sizes[1:]).all()
    loops = len(before) > 3 and np.linalg.norm(before[-1] - before[0]) < 1.5 * gap
    return bool(straight and gap < 1.5 * max(last, first) and not loops)


def read_curve(path: Path) -> Points:
    table = read_table(path, ("x", "y", "z"))
    points = np.stack(list(table.columns.values()), axis=1)
    runs = np.split(points, np.searchsorted(table.lines, table.breaks))
    for line, (before, after) in zip(table.breaks, itertools.pairwise(runs)):
        if not _goes_on(before, after):
            raise InputError(
                f"{path}:{line}: a blank line may part two curves; "
                "delete it, or give each curve its own file"
            )
    return points
