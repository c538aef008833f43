"""The command bench."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from vortexsim.cli import options, printing
from vortexsim.cli.options import Device, Force, Json, Out
from vortexsim.cli.progress import progress
from vortexsim.cli.results import results
from vortexsim.errors import ComputationError, InputError

LARGEST = 4_000_000


def _cells(row: dict[str, Any]) -> dict[str, Any]:
    others = {
        f"{title} Gpairs/s": f"{row[f'{name}_pairs_per_second'] / 1e9:.3g} "
        f"(off by {row[f'{name}_difference']:.0e})"
        for name, title in (("jax", "JAX form"), ("cpu", "CPU"))
        if f"{name}_difference" in row
    }
    return {
        "precision": row["precision"],
        "nodes": row["nodes"],
        "Gpairs/s": f"{row['pairs_per_second'] / 1e9:.3g}",
        "on itself": f"{row['self_pairs_per_second'] / 1e9:.3g}",
        "of peak": f"{row['share_of_peak']:.0%}",
        "gradient": f"{row['gradient_cost']:.1f}x",
        "sum to 1e-4": f"{row['fast_seconds'] * 1e3:.4g} ms",
        "step": f"{row['step_seconds'] * 1e3:.4g} ms",
        "memory": f"{row['peak_bytes'] / 1e6:.0f} MB",
    } | others


def _lines(result: dict[str, Any]) -> list[str]:
    rows = [_cells(row) for row in result["rows"]]
    growth = [
        f"{precision} time grows as "
        + ", ".join(f"N^{power:.2f} ({way})" for way, power in powers.items())
        for precision, powers in result["growth_exponents"].items()
    ]
    if batch := result["sweep"]:
        growth.append(
            "a sweep of {members} held pairs: {seconds:.3g} s; {saturated} saturate".format(**batch)
        )
    compiling = sum(row["compile_seconds"] for row in result["rows"])
    return [
        f"{result['device']}: {result['name']}, {result['cores']} host cores, "
        f"back end {printing.backend_note(result['backend'])}",
        *printing.table([list(rows[0]), *(list(row.values()) for row in rows)]),
        *growth,
        f"compilation, not counted above: {compiling:.1f} s",
    ]


def bench(
    size: Annotated[
        list[int] | None,
        typer.Option(help="A count of nodes; repeatable. By default 1024, 4096 and 16384."),
    ] = None,
    rounds: Annotated[int, typer.Option(min=1, help="Timings of which the median is taken.")] = 3,
    out: Out = None,
    force: Force = False,
    as_json: Json = False,
    device: Device = None,
    precision: Annotated[
        Literal["float64", "float32"] | None, typer.Option(help="By default both.")
    ] = None,
) -> None:
    """Measure the sums, their gradients and a time step on this machine."""
    sizes = sorted(set(size or (1024, 4096, 16384)))
    if not 16 <= sizes[0] <= sizes[-1] <= LARGEST:
        raise InputError(f"--size: must lie between 16 and {LARGEST}")
    options.prepare(device)
    from vortexsim.bench.device import measure
    from vortexsim.figures.speed import speed

    names = ("bench.json", "bench.png")
    with results(out, Path("results/bench"), names, force) as files:
        with progress("bench") as report:
            result = measure(
                sizes, [precision] if precision else ["float64", "float32"], rounds, report
            )
        files.json(names[0], result)
        files.figure(names[1], speed, result)
    printing.show(result, as_json, lambda r: _lines(r) + files.note())
    for row in result["rows"]:
        worst = max(row.get("jax_difference", 0), row.get("cpu_difference", 0))
        if not worst < (1e-10 if row["precision"] == "float64" else 1e-3):
            raise ComputationError(
                f"the forms of the sum differ by {worst:.0e}; send us bench.json"
            )
