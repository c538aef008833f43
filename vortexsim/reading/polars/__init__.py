"""A section's polar, from the files that people have.

One module for each layout finds the file's tables, as `blocks` of text. Then `columns` makes
numbers of the chosen one, `sweeps` puts them in order, and `grids` brings all to the same angles.
"""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Literal, NamedTuple

from vortexsim.core.errors import InputError
from vortexsim.reading.polars import aerodyn, c81, hawc2, plain, qblade, uiuc, xfoil
from vortexsim.reading.polars.blocks import Block, IdleOptionError, Request
from vortexsim.reading.polars.columns import Values, points_of, without_slips
from vortexsim.reading.polars.grids import on_one_grid, on_three_angles, without_gaps
from vortexsim.reading.polars.sweeps import merged
from vortexsim.reading.text import read_text

# Each gives no tables for a file in another layout. Those with the surest marks come first.
POLAR_LAYOUTS = (
    aerodyn.tables, qblade.tables, uiuc.tables, xfoil.tables, aerodyn.old_tables, c81.tables,
    hawc2.tables, plain.tables,
)  # fmt: skip
MOST_TABLES_LISTED = 40


class Polar(NamedTuple):
    """A section's coefficients against its angle of attack."""

    angles: Values  # degrees, strictly rising
    lifts: Values
    drags: Values | None  # at the same angles; None if the file has none
    moments: Values | None  # about the quarter chord, nose up positive
    name: str  # the section's name and Reynolds number if the file states them, else ""


def _chosen(request: Request, blocks: list[Block], table: int | None) -> Block:
    """The table of this number, or the only one."""
    if 0 <= (table or 0) < len(blocks) and (table is not None or len(blocks) == 1):
        return blocks[table or 0]
    if len(blocks) == 1:
        message = f"{request.path}: holds one table; remove {request.keys}table"
        raise IdleOptionError(message, "table")
    sections_differ = len({block.section for block in blocks}) > 1
    listed = []
    for k, block in enumerate(blocks[:MOST_TABLES_LISTED]):
        facts = [block.section] * sections_differ + [block.label]
        start = f"line {block.rows[0].line}" if block.rows else "empty"
        listed.append(f"{k} ({', '.join(filter(None, facts)) or start})")
    more = f", and so on to {len(blocks) - 1}" * (len(blocks) > len(listed))
    raise InputError(
        f"{request.path}: holds {len(blocks)} tables; "
        f"set {request.keys}table to one of {', '.join(listed)}{more}"
    )


def _blocks(request: Request) -> list[Block]:
    lines = read_text(request.path).split("\n")
    return next(found for layout in POLAR_LAYOUTS if (found := layout(request, lines)))


def _plain_request(path: Path) -> Request:
    return Request(path, None, None, None, "rotor.polar_")


def table_labels(path: Path) -> list[str]:
    """What tells each table of a file from the others."""
    return [block.label for block in _blocks(_plain_request(path))]


def reynolds_numbers(path: Path) -> list[float]:
    """That of each table, if a file has several which differ in nothing else. Otherwise none."""
    blocks = _blocks(_plain_request(path))
    stated = [re.fullmatch(r"Re = ([\d,]+)", block.label) for block in blocks]
    numbers = [float(match[1].replace(",", "")) for match in stated if match]
    is_one_section = len({block.section for block in blocks}) == 1
    return numbers if is_one_section and 1 < len(set(numbers)) == len(blocks) else []


def _require_three(path: Path, angles: int) -> None:
    if angles < 3:
        raise InputError(f"{path}: has {angles} angles; give at least three")


def read_polar(
    path: Path,
    table: int | None = None,
    *,
    unit: Literal["degrees", "radians"] | None = None,
    columns: Sequence[str] | None = None,
    branch: Literal["up", "down"] | None = None,
    keys: str = "wing.polar_",
) -> Polar:
    """The polar in a file, whose layout is told from its text. See docs/polars.md.

    Args:
        path: The file.
        table: Which of several tables, from 0.
        unit: That of the angles, where neither the header nor the layout gives it.
        columns: The quantities in the file's order: "alpha", "cl", "cd", "cm", or "-" to skip one.
        branch: Which sweep to keep, where the angle goes up and comes down again.
        keys: What stands before these options' names in messages, such as "--".

    Raises:
        InputError: For any doubt. It is an `IdleOptionError` for an option that contradicts the
            file or has no effect on it.
    """
    choices = ("unit", unit, ("degrees", "radians")), ("branch", branch, ("up", "down"))
    for key, value, allowed in choices:
        if value not in (None, *allowed):
            raise InputError(f"{keys}{key}: must be {' or '.join(allowed)}")
    request = Request(Path(path), unit, columns, branch, keys)
    return _polar_of(request, _chosen(request, _blocks(request), table))


def read_polars(path: Path, tables: Sequence[int]) -> list[Polar]:
    """Several of a file's tables, with no options. It is taken apart only once."""
    blocks = _blocks(request := _plain_request(path))
    return [_polar_of(request, blocks[k]) for k in tables]


def _polar_of(request: Request, block: Block) -> Polar:
    if not (is_short := block.may_be_short and len(block.rows) in (1, 2)):
        _require_three(request.path, len(block.rows))
    points = merged(request, points_of(request, block))
    points = without_gaps(request, without_slips(request, points))
    if is_short and len(points.angles) == len(block.rows):
        points = on_three_angles(points)
    _require_three(request.path, len(points.angles))
    _, angles, lifts, others = on_one_grid(request, block, points)
    name = ", ".join(filter(None, (block.section, block.label)))
    return Polar(angles, lifts, others.get("cd"), others.get("cm"), name)
