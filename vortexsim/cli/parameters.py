"""The commands sensitivity, sweep and fit."""

import collections
import contextlib
import math
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from vortexsim.cli import options, printing
from vortexsim.cli.options import (
    Device,
    Distributed,
    Force,
    Json,
    Out,
    Precision,
    Separation,
    Settings,
    Source,
    StartFrame,
    StartFrom,
)
from vortexsim.cli.progress import progress
from vortexsim.cli.results import results
from vortexsim.core import notation
from vortexsim.core.errors import ComputationError, InputError, refuse
from vortexsim.reading.members import read_members

if TYPE_CHECKING:
    from vortexsim.studies.sweep_results import Sweep

# The most that derivatives may differ from central differences, beside the largest effect.
CHECK_TOLERANCE = 1e-3
# A sweep of at most this many members is printed whole.
MEMBERS_PRINTED = 40
NO_DERIVATIVE = "none"
THEORIES = "equation", "paper"


def _notes(result: dict[str, Any]) -> list[str]:
    return [f"note: {doubt}" for doubt in result["doubts"]]


def _derivative_rows(
    columns: dict[str, dict[str, Any]], labels: dict[str, str]
) -> list[tuple[Any, ...]]:
    """A row for each parameter that has a label."""
    tidy = [notation.without_rounding(column) for column in columns.values()]
    return [
        (label, *(NO_DERIVATIVE if one.get(key, 0) is None else one.get(key) for one in tidy))
        for key, label in labels.items()
    ]


def _simulation_lines(result: dict[str, Any]) -> list[str]:
    name = "contact time" if result["quantity"] == "t_end" else result["quantity"]
    lines = [] if result["A_sat"] else [f"There is no A_sat: {result['message']}."]
    columns = {"derivative": result["gradient"], "elasticity": result["elasticity"]}
    if "finite_difference" in result:
        columns["central difference"] = result["finite_difference"]
    for load in result["loads"]:
        if load != result["quantity"]:
            columns[f"of {notation.load_symbol(load)}"] = result[load]["gradient"]
    # The error bar comes later, and says how many of these digits hold.
    value = f"{result['value']:.4g}" if result["A_sat"] else f"{result['value']:.7g}"
    rows = _derivative_rows(columns, result["labels"])
    lines += [f"{name} = {value}", *printing.table([("parameter", *columns), *rows])]
    lines += [f"A_sat is {result['A_meaning']}"] * (name == "A_sat")
    if any(None in column.values() for name, column in columns.items() if name != "elasticity"):
        lines.append(
            f"{NO_DERIVATIVE}: the point lies on a flat stretch, where the curve has a corner"
        )
    return lines + _notes(result)


def _side_by_side_lines(result: dict[str, Any], labels: dict[str, str]) -> list[str]:
    """Each A_sat that there is, and the growth rate, above its derivatives."""
    lines, columns, equation = [], {}, result.get("equation")
    if result["A_sat"]:
        with_error = notation.with_error(result["A_sat"], result["A_sat_error"])
        columns["simulation's A_sat"] = with_error, result["gradient"]
    for side in THEORIES:
        if side in result and result[side]["A_sat"]:
            columns[f"{side}'s A_sat"] = result[side]["A_sat"], result[side]["gradient"]
    if growth := result.get("growth_rate"):
        columns["growth rate"] = growth["value"], growth["gradient"]
    if equation and equation["cubic"] is not None:
        quadratic = equation["quadratic"] + equation["correction"]
        lines.append(
            notation.amplitude_equation(equation["growth_rate"], quadratic, equation["cubic"])
        )
    for message in filter(None, (result.get(side, {}).get("message") for side in THEORIES)):
        lines.append(f"{message[0].upper()}{message[1:]}.")
    if columns:
        values, gradients = zip(*columns.values())
        rows = _derivative_rows(
            dict(zip(columns, gradients)), {k: v for k, v in labels.items() if k in gradients[0]}
        )
        lines += printing.table(
            [("", *columns), ("value", *values), *((f"by {key}", *rest) for key, *rest in rows)]
        )
    if "check_error" in result:
        lines.append(f"worst error against differences: {result['check_error']:.1e}")
    return ["", *lines] if lines else []


def sensitivity(
    source: Source,
    check: Annotated[bool, typer.Option("--check", help="Also take central differences.")] = False,
    start: StartFrom = None,
    frame: StartFrame = None,
    out: Out = None,
    settings: Settings = None,
    force: Force = False,
    as_json: Json = False,
    device: Device = None,
    precision: Precision = None,
) -> None:
    """Derivatives of A_sat, or of what the case has instead, by every continuous parameter."""
    case = options.load(source, settings, device, precision, transforms=True)
    from vortexsim.figures import parameters
    from vortexsim.studies import sensitivity as analysis

    names = ("sensitivity.json", "sensitivity.png")
    labels: dict[str, str] = {}
    given = options.start(start, frame)
    with results(out, options.folder_for(source, None, "-sensitivity"), names, force) as files:
        with contextlib.ExitStack() as showing:

            def first(result: dict[str, Any]) -> None:
                showing.close()
                labels.update(result["labels"])
                if not as_json:
                    printing.show(result, False, _simulation_lines)
                showing.enter_context(progress("error bar and amplitude equation"))

            showing.enter_context(progress("sensitivity"))
            result = analysis.in_two_parts(case, check, first, given)
        files.json(names[0], result)
        files.figure(names[1], parameters.sensitivity, result, case.title)
    printing.show(result, as_json, lambda r: _side_by_side_lines(r, labels) + files.note())
    if not result.get("check_error", 0) <= CHECK_TOLERANCE:
        raise ComputationError("derivatives and differences disagree; lower numerics.tolerance")


def _sweep_lines(result: dict[str, Any], found: "Sweep", files: str) -> list[str]:
    members, keys = result["members"], list(found.grid)
    loads = [name for name in found.loads if name in found.results]

    def row(member: dict[str, Any]) -> tuple[Any, ...]:
        numbers = (
            None
            if member[name] is None
            else notation.with_error(member[name], member[f"{name}_error"])
            for name in ("A_sat", *loads)
        )
        return *(member[key] for key in keys), member["verdict"], *numbers, member["message"]

    method = [("method", f"lifting {found.method}")] * bool(found.method)
    rest = ("A_sat is", found.meaning), ("files", files)
    totals = printing.table([*result["counts"].items(), *method, *rest])
    if len(members) > MEMBERS_PRINTED * (2 if "leg" in members[0] else 1):
        return totals + [f"note, for {at.sum()}: {text}" for text, at in found.doubts.items()]
    heading = (*keys, "verdict", "A_sat", *map(notation.load_symbol, loads), "")
    return [*printing.table([heading, *map(row, members)]), "", *totals]


def sweep(
    source: Source,
    over: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=VALUES",
            help="LOW:HIGH:COUNT, or values between commas; repeat it for a grid.",
        ),
    ] = None,
    table: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Keys as columns, with a row for each member."),
    ] = None,
    up_and_down: Annotated[
        bool,
        typer.Option(
            "--up-and-down",
            help="Go through the values and back, each member from the state of the last.",
        ),
    ] = False,
    out: Out = None,
    settings: Settings = None,
    force: Force = False,
    as_json: Json = False,
    device: Device = None,
    precision: Precision = None,
    distributed: Distributed = False,
) -> None:
    """Run a grid or a table of cases. The same command goes on after an interruption."""
    refuse(bool(over) == bool(table), "--over", "give either it or --table")
    grid = options.grid(over) if over else None
    counts = [len(read_members(table)[0].cells)] if table else map(len, (grid or {}).values())
    members = 1 if up_and_down else math.prod(counts)
    case = options.load(source, settings, device, precision, distributed, members=members)
    from vortexsim.figures import parameters, style
    from vortexsim.studies import sweep as analysis
    from vortexsim.studies.sweep_results import SWEEP_FILES

    folder = options.folder_for(source, out, "-sweep")
    try:
        with progress("sweep") as report:
            found = analysis.sweep(
                case,
                grid,
                folder,
                force=force,
                progress=report,
                up_and_down=up_and_down,
                table=table,
            )
    except (KeyboardInterrupt, SystemExit):
        if (folder / SWEEP_FILES[0]).exists():
            again = "the command again, without --force" if force else "the same command again"
            print(f"stopped; to go on, give {again}", file=sys.stderr)
        raise
    style.save(parameters.sweep(found, case.title), folder / "sweep.png")
    result = {"counts": collections.Counter(found.verdicts.flat), "members": found.rows()}
    files = f"{folder}: {', '.join(SWEEP_FILES)}"
    printing.show(result, as_json, lambda r: _sweep_lines(r, found, files))


def _fit_lines(result: dict[str, Any]) -> list[str]:
    rows = [
        (k, v, result["uncertainties"][k], ("at its bound" if k in result["at_bounds"] else ""))
        for k, v in result["values"].items()
    ]
    lines = printing.table([("parameter", "value", "uncertainty", ""), *rows])
    lines.append(
        f"relative residual {result['residual']:.3g} after {result['iterations']} iterations"
    )
    for group in result["indistinguishable"]:
        lines.append(
            f"the data cannot tell apart: {', '.join(group)}"
            if group[1:]
            else f"the data do not depend on {group[0]}"
        )
    return lines + _notes(result)


def fit(
    source: Source,
    vary: Annotated[
        list[str],
        typer.Option(metavar="KEY=LOW:HIGH", help="A parameter and its bounds; repeatable."),
    ],
    target: Annotated[float | None, typer.Option(help="The A_sat to reach.")] = None,
    profile: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FILE@X", help="A table of z and h, w or omega_y at station X; repeatable."
        ),
    ] = None,
    lift: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A table of z and a wing's measured section lift, Cl."),
    ] = None,
    separation: Separation = None,
    out: Out = None,
    settings: Settings = None,
    force: Force = False,
    as_json: Json = False,
    device: Device = None,
    precision: Precision = None,
) -> None:
    """Fit parameters to a target A_sat, to measured profiles, or to a wing's measured lift."""
    options.finite(target=target, x_sep=separation)
    if target is None and not profile and not lift:
        raise InputError("--target: give an A_sat to reach, or a --profile or a --lift")
    case = options.load(source, settings, device, precision, transforms=True)
    from vortexsim.case import files as case_files
    from vortexsim.case.keys import parse_settings
    from vortexsim.figures import parameters
    from vortexsim.studies import fit as analysis
    from vortexsim.studies.compare import read_profile
    from vortexsim.studies.spanwise_lift import read_lift

    bounds: Any = {
        k: options.numbers("--vary", v, "LOW:HIGH")
        for k, v in parse_settings(vary, "--vary").items()
    }
    measured = []
    for entry in profile or ():
        path, _, station = entry.rpartition("@")
        measured += read_profile(
            path,
            options.from_filament(options.numbers("--profile", station, "FILE@X")[0], separation),
        )
    taps = read_lift(lift) if lift else None
    names = ("fit.json", "fit.png", "fitted.toml")
    with results(out, options.folder_for(source, None, "-fit"), names, force) as files:
        with progress("fit"):
            found = analysis.fit(case, bounds, A_sat=target, profiles=measured, lift=taps)
        files.json(names[0], found.summary())
        files.data(names[2], case_files.to_toml(found.case).encode())
        with progress("figure"):
            files.figure(names[1], parameters.fit, found)
    printing.show(found.summary(), as_json, lambda r: _fit_lines(r) + files.note())
    if not found.converged:
        raise ComputationError(
            f"the fit's values are the best so far: {found.message}; change the start or the bounds"
        )
