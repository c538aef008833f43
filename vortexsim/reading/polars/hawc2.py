"""HAWC2's file of profile coefficients, the pc file.

It starts with the number of sets. Each set starts with its number of profiles, and each profile
with its own number, its count of rows and its thickness in per cent. A remark may follow each.
"""

from vortexsim.core.errors import InputError
from vortexsim.reading.cells import number
from vortexsim.reading.polars.blocks import Block, Request, Row, filled_rows, leading_values


def _starts_a_profile(row: Row) -> bool:
    return leading_values(row) >= 3 and row.cells[0].isdecimal() and row.cells[1].isdecimal()


def tables(request: Request, lines: list[str]) -> list[Block]:
    """The profiles of all sets, in the file's order. None if it has another layout."""
    rows = filled_rows(lines)
    if len(rows) < 4 or not (
        all(row.cells[0].isdecimal() for row in rows[:2])
        and leading_values(rows[1]) == 1
        and _starts_a_profile(rows[2])
        and number(rows[2].cells[1]) >= 2
        and leading_values(rows[3]) >= 4
    ):
        return []

    def miscounted(row: Row) -> InputError:
        return InputError(
            f"{request.path}:{row.line}: the counts of this HAWC2 file do not fit what follows; "
            "mend them"
        )

    blocks, place, last = [], 1, rows[0]
    sets = int(rows[0].cells[0])
    for group in range(1, sets + 1):
        if place >= len(rows) or not rows[place].cells[0].isdecimal():
            raise miscounted(last)
        profiles, place = int(rows[place].cells[0]), place + 1
        for _ in range(profiles):
            if place >= len(rows) or not _starts_a_profile(rows[place]):
                raise miscounted(last)
            last, cells = rows[place], rows[place].cells
            start, place = place + 1, place + 1 + int(cells[1])
            label = f"set {group}, " * (sets > 1) + f"thickness {number(cells[2]):g}%"
            remark = " ".join(cells[3:])
            blocks.append(Block(rows[start:place], label=label, section=remark, may_be_short=True))
    if place > len(rows) or any(leading_values(row) > 1 for row in rows[place:]):
        raise miscounted(last)
    return blocks
