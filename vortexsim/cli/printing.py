"""Results go to stdout, and progress and warnings to stderr."""

import contextlib
import json
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any


def warn(message: str) -> None:
    print(f"warning: {message}", file=sys.stderr)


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
        print(json.dumps(result) if as_json else "\n".join(lines(result)))


@contextlib.contextmanager
def progress(label: str) -> Iterator[Callable[[float], None]]:
    """A bar on a terminal, and a line for each fifth of the way elsewhere."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    console, fifths = Console(stderr=True), 0
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
    )
    with Progress(
        *columns,
        console=console,
        transient=True,
        disable=not console.is_terminal,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task(f"{label}: compiling", total=None)

        def report(share: float) -> None:
            nonlocal fifths
            bar.update(task, description=label, total=1, completed=share)
            if not console.is_terminal and int(5 * share) > fifths:
                fifths = int(5 * share)
                print(f"{label}: {share:.0%}", file=sys.stderr, flush=True)

        yield report


def backend_note(name: str) -> str:
    from vortexsim_kernels.native import available

    missing = name == "jax" and available() == ("jax",)
    return (
        name
        + " (the native kernels were not built; install a C++ compiler and reinstall)" * missing
    )
