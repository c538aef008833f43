"""Results go to stdout, and progress and warnings to stderr."""

import json
import sys
from collections.abc import Callable, Iterable, Sequence
from typing import Any


def warn(message: str) -> None:
    print(f"warning: {message}", file=sys.stderr)


def note(message: str) -> None:
    print(f"note: {message}", file=sys.stderr)


def number(value: Any) -> str:
    return "-" if value is None else f"{value + 0:.6g}" if isinstance(value, float) else str(value)


def table(rows: Iterable[Sequence[Any]]) -> list[str]:
    texts = [[number(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*texts)]
    return [
        "  ".join(cell.ljust(width) for cell, width in zip(row, widths)).rstrip() for row in texts
    ]


def show(
    result: dict[str, Any], as_json: bool, lines: Callable[[dict[str, Any]], list[str]]
) -> None:
    from vortexsim.runs import folders

    if folders.writes():
        result = folders.plain(result)
        print(json.dumps(result) if as_json else "\n".join(lines(result)), flush=True)


def backend_note(name: str) -> str:
    from vortexsim_kernels.native import available

    if name == "jax" and available() == ("jax",):
        return "jax (the native kernels were not built or do not load; see docs/install.md)"
    return name
