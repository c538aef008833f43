"""The command bench."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from vortexsim.cli import options, printing
from vortexsim.cli.options import Device, Force, Json, Out, Settings
from vortexsim.cli.progress import progress
from vortexsim.cli.results import results
from vortexsim.errors import ComputationError, InputError


def _short(difference: float | None) -> str:
    """A result that is not a number reaches here as None."""
    return "NaN" if difference is None else f"{difference:.1g}"


def _cells(row: dict[str, Any]) -> dict[str, Any]:
    others = {
        f"{title} Gpairs/s": f"{row[f'{name}_pairs_per_second'] / 1e9:.3g} "
        f"(off by {_short(row[f'{name}_difference'])})"
        for name, title in (("jax", "JAX form"), ("cpu", "CPU"))
        if f"{name}_difference" in row
    }
    if others:
        seconds = row.get("cpu_step_seconds")
        others["CPU step"] = f"{seconds * 1e3:.4g} ms" if seconds else "-"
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


def _crossover_line(precision: str, nodes: Any) -> str:
    if nodes is None:
        return f"{precision}: these sizes do not show where a step overtakes the CPU's"
    if nodes == "never":
        return f"{precision}: the CPU is faster at every size"
    return f"{precision}: a step is faster than the CPU's from {nodes} nodes"


def _job_lines(result: dict[str, Any]) -> list[str]:
    rows = []
    if job := result["main_job"]:
        apart = map(_short, (job["cpu_difference"], job["gradient_difference"]))
        rows.append((
            "A_sat and its gradient on {} × {}".format(*job["mesh"]), job, job["cpu_seconds"],
            "{}, and {} in the gradient".format(*apart),
        ))  # fmt: skip
    if job := result["sweep"]:
        title = "a sweep of {members}, of which {saturated} saturate; each".format(**job)
        apart_in_bars = f"{_short(job['difference_in_error_bars'])} error bars"
        each = job | {"seconds": job["seconds"] / job["members"]}
        rows.append((title, each, job["cpu_seconds"] / job["cpu_members"], apart_in_bars))
    cells = [
        (title, f"{job['seconds']:.3g} s", f"{cpu:.3g} s", f"{cpu / job['seconds']:.3g}x",
         f"{job['first_seconds']:.3g} s", f"{job['peak_bytes'] / 1e6:.0f} MB", apart)
        for title, job, cpu, apart in rows
    ]  # fmt: skip
    heading = "stall-cell", "time", "CPU", "gain", "first call", "memory", "off the CPU's by"
    return ["", *printing.table([heading, *cells]), ""] if cells else []


def _lines(result: dict[str, Any]) -> list[str]:
    rows = [_cells(row) for row in result["rows"]]
    growth = [
        f"{precision} time grows as "
        + ", ".join(f"N^{power:.2f} ({way})" for way, power in powers.items())
        for precision, powers in result["growth_exponents"].items()
    ]
    compiling = sum(row["compile_seconds"] for row in result["rows"])
    return [
        f"{result['device']}: {result['name']}, {result['cores']} host cores, "
        f"back end {printing.backend_note(result['backend'])}",
        *printing.table([*map(list, rows[:1]), *(list(row.values()) for row in rows)]),
        *growth,
        f"compilation, not counted above: {compiling:.1f} s",
        *_job_lines(result),
        *(_crossover_line(*item) for item in result["crossover"].items()),
        *(["later commands choose their device by this"] if result["findings"] else []),
        *("{row} failed: {error}".format(**failure) for failure in result["failures"]),
    ]


def _case_lines(result: dict[str, Any]) -> list[str]:
    rows = [
        ("device", f"{result['name']}, back end {printing.backend_note(result['backend'])}"),
        ("nodes", f"{result['nodes']}, in {result['precision']}"),
        ("a step", f"{result['step_seconds']:.3g} s"),
        ("memory", f"{result['peak_bytes'] / 1e6:.0f} MB"),
    ]
    if cpu := result.get("cpu_step_seconds"):
        rows.append(
            ("on the CPU", f"{cpu:.3g} s, {cpu / result['step_seconds']:.3g} times as long")
        )
    return printing.table(rows)


def _time_a_case(
    source: str, settings: list[str] | None, device: str | None, precision: str | None, rounds: int
) -> dict[str, Any]:
    from vortexsim.bench import isolation
    from vortexsim.case import checks, files

    checks.refuse_reconnection(case := options.check(source, settings, precision))
    step = isolation.measured(device, "case", files.to_toml(case), rounds)
    return isolation.measured(device, "describe") | step


def bench(
    size: Annotated[
        list[int] | None,
        typer.Option(
            help="A count of nodes; repeatable. By default 1024, 4096 and 16384, "
            "and on a GPU from 256 until it is full."
        ),
    ] = None,
    case: Annotated[
        str | None, typer.Option("--case", metavar="CASE", help="Time a step of this case instead.")
    ] = None,
    settings: Settings = None,
    rounds: Annotated[int, typer.Option(min=1, help="Timings of which the median is taken.")] = 3,
    out: Out = None,
    force: Force = False,
    as_json: Json = False,
    device: Device = None,
    precision: Annotated[
        Literal["float64", "float32"] | None, typer.Option(help="By default both.")
    ] = None,
) -> None:
    """Measure the sums, their gradients and a time step, and on a GPU the main job too."""
    if case and size:
        raise InputError("--size: has no effect with --case; set the case's own counts")
    if settings and not case:
        raise InputError("--set: has no effect here; add --case")
    if case:
        folder = results(out, Path("results/bench"), ("bench.json",), force)
        with folder as files, progress("bench"):
            step = _time_a_case(case, settings, device, precision, rounds)
            files.json("bench.json", step)
        return printing.show(step, as_json, lambda r: _case_lines(r) + files.note())
    sizes = sorted(set(size or ()))
    from vortexsim.bench import isolation, plan
    from vortexsim.figures.speed import speed

    if not all(16 <= count <= plan.LARGEST_SIZE for count in sizes):
        raise InputError(f"--size: must lie between 16 and {plan.LARGEST_SIZE}")
    described = isolation.measured(device, "describe")
    names = ("bench.json", "bench.png")
    precisions = [precision] if precision else ["float64", "float32"]
    with results(out, Path("results/bench"), names, force) as files:
        with progress("bench") as report:
            result = plan.measure(device, described, sizes, precisions, rounds, report)
        files.json(names[0], result)
        files.figure(names[1], speed, result)
    printing.show(result, as_json, lambda r: _lines(r) + files.note())
    faults = plan.disagreements(result) + [f"{one['row']} failed" for one in result["failures"]]
    if faults:
        raise ComputationError(f"{'; '.join(faults)}; bench.json has the details")
