"""The report of `bench`, as lines for the terminal. A NaN reaches here as None."""

from typing import Any

from vortexsim.cli import printing

Report = dict[str, Any]

PEER_TITLES = {"jax": "JAX form", "vmap": "plain vmap", "numba": "numba-cuda", "cpu": "CPU"}


def _short(difference: float | None) -> str:
    return "NaN" if difference is None else f"{difference:.1g}"


def _worst(differences: list[float | None]) -> str:
    return _short(None if None in differences else max(filter(None, differences), default=0))


def _table(rows: list[dict[str, Any]]) -> list[str]:
    """With a dash wherever a row lacks a column."""
    titles = list(dict.fromkeys(title for row in rows for title in row))
    return printing.table([titles, *(list(map(row.get, titles)) for row in rows)]) if rows else []


def _heading(result: Report) -> list[str]:
    lines = [
        f"{result['device']}: {result['name']}, {result['cores']} host cores, "
        f"back end {printing.backend_note(result['backend'])}"
    ]
    if result["device"] == "cpu" and result["beside_the_cpu"]:
        lines.append("no card is in use: a CPU runs the card's code, and no figure here is a GPU's")
    return lines


def _kernel_lines(result: Report) -> list[str]:
    lines = [
        f"{precision}: the kernels are within {_worst(list(found.values()))} of the CPU's sums"
        for precision, found in result["kernels"].items()
    ]
    for precision, tried in result["blocks"].items():
        seconds = [shape["seconds"] for shape in tried["shapes"]]
        lines.append(
            "{}: blocks of {} threads with {} targets each are best".format(
                precision, *tried["best"]
            )
            + f", and the slowest take {max(seconds) / min(seconds):.2f} times as long"
        )
    return lines + ["later runs on this card use those blocks"] * result["blocks_kept"]


def _own_cells(row: Report) -> dict[str, Any]:
    return {
        "precision": row["precision"],
        "nodes": row["nodes"],
        "Gpairs/s": f"{row['pairs_per_second'] / 1e9:.3g}",
        **({"of limit": f"{row['share_of_limit']:.0%}"} if "share_of_limit" in row else {}),
        "on itself": f"{row['self_pairs_per_second'] / 1e9:.3g}",
        "of peak": f"{row['share_of_peak']:.0%}",
        "gradient": f"{row['gradient_cost']:.1f}x",
        "sum to 1e-4": f"{row['fast_seconds'] * 1e3:.4g} ms",
        "step": f"{row['step_seconds'] * 1e3:.4g} ms",
        "memory": f"{row['peak_bytes'] / 1e6:.0f} MB",
    }


def _peer_cells(row: Report) -> dict[str, Any]:
    """Our speed over each peer's."""
    peers = {name: title for name, title in PEER_TITLES.items() if f"{name}_difference" in row}
    cells = {"precision": row["precision"], "nodes": row["nodes"]}
    for name, title in peers.items():
        cells[f"over {title}"] = f"{row['pairs_per_second'] / row[f'{name}_pairs_per_second']:.3g}x"
    if seconds := row.get("cpu_step_seconds"):
        cells["a step, over CPU"] = f"{seconds / row['step_seconds']:.3g}x"
    return cells | {"they differ by": _worst([row[f"{name}_difference"] for name in peers])}


def _sum_lines(result: Report) -> list[str]:
    compiling = sum(row["compile_seconds"] for row in result["rows"])
    peers = _table([_peer_cells(row) for row in result["rows"] if "cpu_difference" in row])
    return [
        *_table([_own_cells(row) for row in result["rows"]]),
        *(
            f"{precision} time grows as "
            + ", ".join(f"N^{power:.2f} ({way})" for way, power in powers.items())
            for precision, powers in result["growth_exponents"].items()
        ),
        f"compilation, not counted above: {compiling:.1f} s",
        *(["", *peers] if peers else []),
    ]


def _tree_cells(row: Report) -> dict[str, Any]:
    cells = {
        "precision": row["precision"],
        "nodes": row["nodes"],
        "tree to 1e-4": f"{row['tree_seconds'] * 1e3:.4g} ms",
        "error": _short(row["tree_error"]),
        "of the pairs": f"{row['share_of_pairs']:.1%}",
        "scratch": f"{row['scratch_bytes'] / 1e6:.3g} MB",
        "over direct": f"{row['direct_seconds'] / row['tree_seconds']:.3g}x",
    }
    if seconds := row.get("jaxfmm_seconds"):
        cells["over jaxFMM"] = f"{seconds / row['tree_seconds']:.3g}x"
        cells["its error"] = _short(row["jaxfmm_error"])
    return cells


def _tree_lines(result: Report) -> list[str]:
    lines = _table([_tree_cells(row) for row in result["trees"]])
    for precision, nodes in result["tree_crossover"].items():
        where = "at no size" if nodes == "never" else f"from {nodes} nodes"
        lines.append(f"{precision}: the tree is faster than the direct sum {where}")
    lines += ["later runs on this card choose their sum by this"] * result["tree_crossover_kept"]
    return ["", *lines] if lines else []


def _job_cells(title: str, job: Report, apart: str) -> dict[str, Any]:
    """A sweep's times are those of one member, since the CPU takes only some."""
    seconds = job["seconds"] / job.get("members", 1)
    cells = {"job": title, "time": f"{seconds:.3g} s"}
    if "cpu_seconds" in job:
        cpu = job["cpu_seconds"] / job.get("cpu_members", 1)
        cells |= {"CPU": f"{cpu:.3g} s", "gain": f"{cpu / seconds:.3g}x", "off the CPU's by": apart}
    return cells | {
        "first call": f"{job['first_seconds']:.3g} s",
        "memory": f"{job['peak_bytes'] / 1e6:.0f} MB",
    }


def _job_lines(result: Report) -> list[str]:
    rows, values = [], []
    if job := result["main_job"]:
        apart = (_short(job.get(key)) for key in ("cpu_difference", "gradient_difference"))
        title = "stall-cell: A_sat and its gradient on {} × {}".format(*job["mesh"])
        rows.append(_job_cells(title, job, "{}, and {} in the gradient".format(*apart)))
        both = (printing.number(job.get(key)) for key in ("A_sat", "cpu_A_sat"))
        values.append("A_sat is {}, and on the CPU {}".format(*both))
    if job := result["sweep"]:
        title = "{case}: a sweep of {members}, of which {saturated} saturate; each".format(**job)
        bars = _short(job.get("difference_in_error_bars"))
        rows.append(_job_cells(title, job, f"{bars} error bars"))
    return ["", *_table(rows), *values, ""] if rows else []


def _crossover_line(precision: str, nodes: Any) -> str:
    if nodes is None:
        return f"{precision}: these sizes do not show where a step overtakes the CPU's"
    if nodes == "never":
        return f"{precision}: the CPU is faster at every size"
    return f"{precision}: a step is faster than the CPU's from {nodes} nodes"


def lines(result: Report) -> list[str]:
    return [
        *_heading(result),
        *_kernel_lines(result),
        *_sum_lines(result),
        *_tree_lines(result),
        *_job_lines(result),
        *(_crossover_line(*item) for item in result["crossover"].items()),
        *(["later commands choose their device by this"] if result["findings"] else []),
        *("{row} failed: {error}".format(**failure) for failure in result["failures"]),
    ]


def case_lines(result: Report) -> list[str]:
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
