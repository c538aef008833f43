"""The commands sensitivity, sweep and fit."""

import collections
from typing import Annotated, Any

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
)
from vortexsim.cli.progress import progress
from vortexsim.cli.results import results
from vortexsim.errors import ComputationError, InputError

# The most that derivatives may differ from central differences, beside the largest effect.
CHECK_TOLERANCE = 1e-3


def _sensitivity_lines(result: dict[str, Any]) -> list[str]:
    name = "contact time" if result["quantity"] == "t_end" else result["quantity"]
    lines = [] if result["A_sat"] else [f"There is no A_sat: {result['message']}."]
    columns = {"derivative": result["gradient"], "elasticity": result["elasticity"]}
    if "finite_difference" in result:
        columns["central difference"] = result["finite_difference"]
    if "paper" in result:
        columns |= {"paper's derivative": result["paper"]["gradient"]} if result["A_sat"] else {}
        columns["of the growth rate"] = result["growth_rate"]["gradient"]

    for load, title in (("lift_coefficient", "of C_L"), ("induced_drag_coefficient", "of C_Di")):
        if load in result and load != result["quantity"]:
            columns[title] = result[load]["gradient"]

    def tidy(column: dict[str, Any], key: str) -> Any:
        """Rounding errors are shown as 0."""
        value, largest = column.get(key), max(abs(v or 0) for v in column.values())
        return value and (value if abs(value) > 1e-11 * largest else 0.0)

    rows = [
        (key, *(tidy(column, key) for column in columns.values())) for key in result["gradient"]
    ]
    value = f"{result['value']:.7g}"
    if result["quantity"] == "A_sat":
        value = printing.with_error(result["value"], result["A_sat_error"])
    lines += [f"{name} = {value}", *printing.table([("parameter", *columns), *rows])]
    return lines + (
        [f"worst error against differences: {result['check_error']:.1e}"]
        if "check_error" in result
        else []
    )


def sensitivity(
    source: Source,
    check: Annotated[bool, typer.Option("--check", help="Also take central differences.")] = False,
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
    with results(out, options.folder_for(source, None, "-sensitivity"), names, force) as files:
        with progress("sensitivity"):
            result = analysis.sensitivity(case, check)
        files.json(names[0], result)
        files.figure(names[1], parameters.sensitivity, result, case.title)
    printing.show(result, as_json, lambda r: _sensitivity_lines(r) + files.note())
    if result.get("check_error", 0) > CHECK_TOLERANCE:
        raise ComputationError("derivatives and differences disagree; lower numerics.tolerance")


def sweep(
    source: Source,
    over: Annotated[
        list[str],
        typer.Option(
            metavar="KEY=VALUES",
            help="LOW:HIGH:COUNT, or values between commas; repeat it for a grid.",
        ),
    ],
    out: Out = None,
    settings: Settings = None,
    force: Force = False,
    as_json: Json = False,
    device: Device = None,
    precision: Precision = None,
    distributed: Distributed = False,
) -> None:
    """Run a grid of cases. The same command goes on after an interruption."""
    case = options.load(source, settings, device, precision, distributed)
    from vortexsim import limits
    from vortexsim.case import keys
    from vortexsim.figures import parameters, style
    from vortexsim.studies import sweep as analysis

    grid: dict[str, list[Any]] = {}
    for key, text in keys.parse_settings(over, "--over").items():
        listed = keys.parse_value(f"[{text}]")
        grid[key] = (
            listed
            if isinstance(listed, list)
            else [keys.parse_value(part) for part in text.split(",")]
        )
        if ":" in text:
            grid[key] = options.spaced("--over", text, limits.SWEEP_MEMBERS)
    folder = options.folder_for(source, out, "-sweep")
    with progress("sweep") as report:
        found = analysis.sweep(case, grid, folder, force=force, progress=report)
    style.save(parameters.sweep(found, case.title), folder / "sweep.png")
    counts = collections.Counter(found.verdicts.flat)
    files = ("files", f"{folder}: {', '.join(analysis.FILES)}")
    printing.show(
        {"counts": counts, "members": found.rows()},
        as_json,
        lambda _: printing.table([*counts.items(), files]),
    )


def _fit_lines(result: dict[str, Any]) -> list[str]:
    rows = [
        (k, v, result["uncertainties"][k], "at its bound" * (k in result["at_bounds"]))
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
    return lines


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
    separation: Separation = None,
    out: Out = None,
    settings: Settings = None,
    force: Force = False,
    as_json: Json = False,
    device: Device = None,
    precision: Precision = None,
) -> None:
    """Fit parameters to a target A_sat or to measured profiles."""
    options.finite(target=target, x_sep=separation)
    if target is None and not profile:
        raise InputError("--target: give an A_sat to reach, or a --profile")
    case = options.load(source, settings, device, precision, transforms=True)
    from vortexsim.case import files as case_files
    from vortexsim.case.keys import parse_settings
    from vortexsim.figures import parameters
    from vortexsim.runs import folders
    from vortexsim.studies import fit as analysis
    from vortexsim.studies.compare import read_profile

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
    names = ("fit.json", "fit.png", "fitted.toml")
    with results(out, options.folder_for(source, None, "-fit"), names, force) as files:
        with progress("fit"):
            found = analysis.fit(case, bounds, A_sat=target, profiles=measured)
        files.json(names[0], found.summary())
        files.figure(names[1], parameters.fit, found)
        folders.write(files.folder / names[2], case_files.to_toml(found.case).encode())
    printing.show(found.summary(), as_json, lambda r: _fit_lines(r) + files.note())
    if not found.converged:
        raise ComputationError(
            f"the fit's values are the best so far: {found.message}; change the start or the bounds"
        )
