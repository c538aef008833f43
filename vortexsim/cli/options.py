"""The options that commands share, and what they set up."""

import math
import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from vortexsim.cli import printing
from vortexsim.core import cluster, limits
from vortexsim.core.errors import InputError

if TYPE_CHECKING:
    from vortexsim.case.schema import Case as Tables
    from vortexsim.runs.frames import Frame
    from vortexsim.runs.loading import Case

Source = Annotated[str, typer.Argument(metavar="CASE", help="A built-in name or a TOML file.")]
Stored = Annotated[Path, typer.Argument(metavar="RUN", help="A run's folder or its run.h5.")]
Settings = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Override a key; repeatable.")
]
Out = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="Folder for the files; by default under results/."),
]
Force = Annotated[bool, typer.Option("--force", help="Replace existing results.")]
Json = Annotated[bool, typer.Option("--json", help="Print the result as one JSON object.")]
Device = Annotated[
    Literal["cpu", "gpu", "cuda", "tpu"] | None,
    typer.Option(help="By default a GPU if there is one, unless the job is too small for it."),
]
Precision = Annotated[
    Literal["float64", "float32"] | None,
    typer.Option(help="By default the case's, which is float64."),
]
Distributed = Annotated[
    bool,
    typer.Option(
        "--distributed",
        help="Join the other processes of a cluster job, and use all their devices.",
    ),
]
StartFrom = Annotated[
    Path | None,
    typer.Option("--start", metavar="RUN", help="Begin in a frame of this run or states.h5."),
]
StartFrame = Annotated[
    int | None, typer.Option("--frame", help="Which frame of --start; by default its last.")
]
Decay = Annotated[float | None, typer.Option(help="The paper's decay rate α; by default k.")]
Separation = Annotated[
    float | None,
    typer.Option(
        "--x-sep",
        help="Read stations as the paper does: the distance from filament 1 is this less x.",
    ),
]


def own_gpus(environment: Mapping[str, str]) -> list[int] | None:
    """Which of the GPUs that it sees belong to this task of a SLURM job.

    JAX would take the one whose index is the task's on its node. That fails where SLURM binds GPUs
    to tasks, since each then sees only its own, and it leaves GPUs idle if there are fewer tasks.
    """
    visible = environment.get("CUDA_VISIBLE_DEVICES")
    if not visible or "SLURM_LOCALID" not in environment or "JAX_LOCAL_DEVICE_IDS" in environment:
        return None
    listed = re.findall(r"(\d+)(?:\(x(\d+)\))?", environment["SLURM_STEP_TASKS_PER_NODE"])
    by_node = [int(tasks) for tasks, times in listed for _ in range(int(times or 1))]
    tasks, seen = by_node[int(environment["SLURM_NODEID"])], len(visible.split(","))
    if seen < max(tasks, int(environment.get("SLURM_GPUS_ON_NODE", 0))):
        return list(range(seen))
    first = int(environment["SLURM_LOCALID"]) * (seen // tasks)
    return list(range(first, first + seen // tasks))


def _join_cluster() -> None:
    import jax

    # That service would take SIGTERM for itself.
    jax.config.update("jax_enable_preemption_service", False)
    address = os.environ.get("VORTEXSIM_COORDINATOR")
    try:
        if address is None:
            jax.distributed.initialize(local_device_ids=own_gpus(os.environ))
        else:
            count, rank = (int(os.environ[f"VORTEXSIM_{name}"]) for name in ("PROCESSES", "RANK"))
            jax.distributed.initialize(
                address,
                count,
                rank,
                cluster_detection_method="deactivate",
                coordinator_bind_address=address,
            )
    except (KeyError, ValueError):
        raise InputError(
            "--distributed: no cluster job was found; launch with srun, or set "
            "VORTEXSIM_COORDINATOR, VORTEXSIM_PROCESSES and VORTEXSIM_RANK"
        ) from None


def prepare(device: str | None, distributed: bool = False) -> None:
    """Sets up JAX for this process: its cluster and its device."""
    from vortexsim.runs import placement

    if distributed:
        _join_cluster()
    placement.use(device)
    placement.require_known_settings()


def _place(device: str | None, precision: str, pairs: Callable[[], float]) -> None:
    """`prepare`, on the CPU if no device was asked for and the job is too small for the card.

    The job's `pairs` are counted on the CPU, so that a small one never starts the card's kernels.
    """
    from vortexsim.runs import placement
    from vortexsim_kernels import hardware

    placement.use(device)
    is_asked = device or os.environ.get("VORTEXSIM_BACKEND") == "cuda"
    if not is_asked and (card := placement.card()) and placement.has_a_cpu():
        with hardware.on_the_cpu():
            placement.require_known_settings()
            reason = placement.why_the_cpu(card, pairs(), precision)
        if reason:
            printing.note(f"running on the CPU: {reason}; --device gpu overrides")
            device = "cpu"
    prepare(device)


def prepare_for_run(
    stored: Path, device: str | None, precision: str | None, points: int = 0
) -> None:
    """`prepare` for work on a stored run, by its last mesh and the `points` of any field."""
    from vortexsim.runs import placement, runfile
    from vortexsim.runs.older_versions.records import mesh_of
    from vortexsim.runs.run import load_run

    placement.use(device)
    last = runfile.parts(stored)[-1]
    numerics = (tables := runfile.stored_keys(last))["numerics"]
    keep_precision(numerics["precision"], precision)

    def pairs() -> float:
        text = runfile.stored_mesh(last)
        mesh = mesh_of(text, "rotor" in tables) if text else load_run(stored).case.mesh_
        return mesh.pairs * max(1, points / mesh.total)

    if numerics["devices"] > 1 or cluster.size() > 1:
        prepare(device)
    else:
        _place(device, numerics["precision"], pairs)


def _overrides(settings: list[str] | None, precision: str | None) -> dict[str, Any]:
    from vortexsim.case import keys

    given = keys.parse_settings(settings or ())
    found = {key: keys.parse_value(text) for key, text in given.items()}
    return found | ({"numerics.precision": precision} if precision else {})


def check(source: str, settings: list[str] | None, precision: str | None) -> "Tables":
    """The case as plain data. It needs no JAX, so a mistake shows at once."""
    from vortexsim.case import files, schema

    return files.load(source, _overrides(settings, precision), schema.Case)


def load(
    source: str,
    settings: list[str] | None,
    device: str | None,
    precision: str | None,
    distributed: bool = False,
    transforms: bool = False,
    members: int = 1,
) -> "Case":
    """The case, with JAX set up for a job of so many `members` like it.

    A command that `transforms` its functions also needs JAX's own cache.
    """
    if distributed:
        # A process must have joined before it can tell the others what it has found wrong.
        prepare(device, distributed)
    tables = check(source, settings, precision)
    import jax

    from vortexsim.case import files
    from vortexsim.core.compiling.function import cache_transformations
    from vortexsim.runs.loading import load_case

    data, numerics = files.Loaded.of(tables), tables.numerics
    if distributed or numerics.devices > 1:
        prepare(device)
    else:
        _place(device, numerics.precision, lambda: members * load_case(data).mesh_.pairs)
    if transforms:
        cache_transformations()
    shares = distributed and "numerics.devices" not in _overrides(settings, None)
    return load_case(data, {"numerics.devices": jax.device_count()} if shares else {})


def keep_precision(stored: str, asked: str | None) -> None:
    if asked not in (None, stored):
        raise InputError(f"--precision {asked}: the run was made in {stored}; leave the option out")


def folder_for(source: str, out: Path | None, suffix: str = "") -> Path:
    return out or Path("results") / (Path(source).stem + suffix)


def numbers(flag: str, text: str, form: str) -> list[float]:
    """Finite numbers between colons, as many as in `form`."""
    try:
        values = [float(part) for part in text.split(":")]
    except ValueError:
        values = []
    if len(values) != form.count(":") + 1 or not all(map(math.isfinite, values)):
        raise InputError(f"{flag} {text}: write {form}, with finite numbers")
    return values


def spaced(flag: str, text: str, most: int) -> list[float]:
    """LOW:HIGH:COUNT as evenly spaced values."""
    low, high, count = numbers(flag, text, "LOW:HIGH:COUNT")
    if count % 1 or not 2 <= count <= most or low >= high:
        raise InputError(
            f"{flag} {text}: LOW must be below HIGH, and COUNT whole, from 2 to {most}"
        )
    return [float(f"{low + (high - low) * k / (count - 1):.15g}") for k in range(int(count))]


def values(flag: str, text: str) -> list[Any]:
    """LOW:HIGH:COUNT, or values between commas."""
    from vortexsim.case.keys import parse_value

    if ":" in text:
        return spaced(flag, text, limits.SWEEP_MEMBERS)
    listed = parse_value(f"[{text}]")
    return listed if isinstance(listed, list) else list(map(parse_value, text.split(",")))


def grid(over: list[str]) -> dict[str, list[Any]]:
    from vortexsim.case.keys import parse_settings

    return {key: values("--over", text) for key, text in parse_settings(over, "--over").items()}


def start(stored: Path | None, frame: int | None) -> "Frame | None":
    """The frame that --start and --frame name."""
    if stored is None:
        if frame is not None:
            raise InputError("--frame: is one of --start; give that too")
        return None
    from vortexsim.runs.run import load_run

    return load_run(stored).frame(-1 if frame is None else frame)


def from_filament(x: float, separation: float | None) -> float:
    return x if separation is None else separation - x


def finite(**flags: Any) -> None:
    for name, values in flags.items():
        listed = values if isinstance(values, list) else [values]
        if not all(value is None or math.isfinite(value) for value in listed):
            raise InputError(f"--{name.replace('_', '-')}: must be finite")
