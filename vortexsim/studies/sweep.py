"""Verdicts and amplitudes over a grid of keys."""

import contextlib
import functools
import math
import time
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from concurrent.futures import Future, as_completed
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import NamedSharding, PartitionSpec
from jaxtyping import Array

from vortexsim.case import files, keys
from vortexsim.case.checks import refuse_reconnection
from vortexsim.case.members import columns_in
from vortexsim.core import cluster, limits
from vortexsim.core.compiling.function import compiled_with, for_many_cases
from vortexsim.core.compiling.threads import Team, useful_count
from vortexsim.core.errors import InputError, refuse
from vortexsim.core.precision import array_namespace
from vortexsim.geometry.mesh import MeshSize, covering
from vortexsim.models.registry import in_time, is_forced, model_of
from vortexsim.physics.amplitude import amplitude
from vortexsim.physics.body import Record
from vortexsim.physics.sums import device_mesh
from vortexsim.runs import folders, placement, signals
from vortexsim.runs.calling import in_precision, untraceable
from vortexsim.runs.loading import Case
from vortexsim.runs.older_versions.records import upgraded
from vortexsim.solver.cycles import search, summary
from vortexsim.solver.cycles.cycling import Cycling
from vortexsim.solver.meshing.remesh import Reached
from vortexsim.solver.steadiness import Steadiness
from vortexsim.solver.steady.conclusion import Settled, is_steady, message
from vortexsim.solver.steady.derivatives import saturated_amplitude
from vortexsim.solver.steady.error_bars import error_bars
from vortexsim.solver.steady.search import find_steady_state
from vortexsim.solver.time import records
from vortexsim.solver.time.events import Stop
from vortexsim.solver.verdict import Verdict
from vortexsim.studies.sweep_results import (
    RESULTS,
    SWEEP_FILES,
    Outcome,
    Sweep,
    SweepFile,
    shape_of,
)
from vortexsim_kernels import hardware

# For each node: the Krylov vectors and the preconditioner, on the error bar's finer mesh.
STEADY_BYTES = 40_000
# The most members in one compiled function on a GPU. An interrupted sweep loses the batch that is
# under way.
LARGEST_BATCH = 1024
OUT_OF_STEPS = "the steps ran out; raise numerics.max_steps"

Values = Mapping[str, Sequence[Any]]  # by their dotted key
Sets = list[tuple[MeshSize, list[tuple[int, Case]]]]  # of members, each with its index
Outcomes = Generator[dict[int, Outcome], None, None]
# The verdict, the numbers, why the steps stopped, and whether the model has a doubt.
InABatch = tuple[Array, dict[str, Array], Array, Array]


def _outcome(settled: Settled) -> tuple[Array, dict[str, Array]]:
    """The verdict, and the numbers of an `Outcome`."""
    (case, system), stepper = settled.layout, settled.driver.stepper
    last, own = (
        amplitude(system, stepper.y),
        Steadiness.of(system).steady_results(system, settled.y),
    )
    xp = array_namespace(last, own)
    numbers = {
        "A_sat": saturated_amplitude(case, settled),
        "A_peak": xp.maximum(stepper.swings.peak, last),
        "A_end": last,
        "t_end": stepper.t,
        "growth_rate": settled.growth_rate,
    }
    numbers |= {name: xp.where(is_steady(settled), value, np.nan) for name, value in own.items()}
    return settled.verdict, numbers | error_bars(settled)


def _in_a_batch(case: Case) -> InABatch:
    settled = find_steady_state(model_of(case), case, strict=True)
    system = settled.layout.system
    model = Steadiness.of(system)
    flaws = model.refusals(system, settled.y) + model.doubts(system, settled.y)
    doubts = [holds for _, holds in flaws]
    return *_outcome(settled), settled.driver.stepper.stop, jnp.array(doubts, bool).any()


@compiled_with(thorough=True)
def _batch(cases: Case) -> InABatch:
    return jax.vmap(_in_a_batch)(cases)


def _is_open(member: Case, verdict: int) -> bool:
    """Whether it lacks a verdict that it was run for. A ring or a wake is meant to just end."""
    return verdict == Verdict.UNDECIDED and model_of(member).seeks_a_steady_state


def _explained(member: Case, settled: Settled) -> Outcome:
    verdict = Verdict(int(settled.verdict))
    ran_out = settled.driver.stepper.stop == Stop.RUNNING
    failed = verdict == Verdict.UNRESOLVED or ran_out or _is_open(member, verdict)
    system = settled.layout.system
    cautions = Steadiness.of(system).cautions(system, settled.y) if is_steady(settled) else []
    return Outcome(*_outcome(settled), message(settled) if failed else "; ".join(cautions))


def _in_unsteady_flow(member: Case, after: Reached | None = None) -> tuple[Outcome, Reached]:
    """Its loads are the means of its cycle, or of its turbulence. It has no error bars."""
    driver = search.begun(model_of(member := in_time(member)), member, None, after)
    series = (
        search.until_it_repeats(driver)
        if member.mesh_.rhythm
        else search.through_its_frames(driver)
    )
    (verdict, words, found), (_, system), stepper = (
        summary.ending_of(driver, series),
        driver.layout,
        driver.stepper,
    )
    model, last = Cycling.of(system), np.asarray(stepper.amplitude)[0]
    has_settled = verdict in summary.SETTLED_VERDICTS
    numbers: Record = dict.fromkeys(
        [*RESULTS, *model.result_names(), *(f"{k}_error" for k in model.load_names)], np.nan
    )
    numbers |= {"A_peak": max(stepper.swings.peak, last), "A_end": last, "t_end": stepper.t}
    if has_settled or verdict == Verdict.OSCILLATES or not member.mesh_.rhythm:
        numbers |= {name: np.nan if one is None else one for name, one in found.items()}
        numbers |= model.cells(system, stepper.y) if verdict != Verdict.UNRESOLVED else {}
    return Outcome(verdict, numbers, words * (not has_settled)), (driver.layout, stepper.y)


def _alone(member: Case) -> Outcome:
    """On a mesh of its own that adapts, as in a run."""
    if is_forced(member):
        return _in_unsteady_flow(member)[0]
    return _explained(member, find_steady_state(model_of(member), member, one_of_many=True))


def _following(member: Case, last: Reached | None) -> tuple[Callable[[], Outcome], Reached | None]:
    """What gives a member that starts where the last one ended, and where it ends itself.

    One that is unresolved leaves the last state as it was. A steady one cannot follow a moving one.
    """
    if is_forced(member):
        outcome, reached = _in_unsteady_flow(member, last)
        return lambda: outcome, last if outcome.verdict == Verdict.UNRESOLVED else reached
    after = None if last and last[0].system.mesh.moves else last
    settled = find_steady_state(model_of(member), member, one_of_many=True, after=after)
    explained = functools.partial(in_precision(_explained), member, settled)
    return explained, last if settled.verdict == Verdict.UNRESOLVED else (settled.layout, settled.y)


def _one_after_another(members: dict[int, Case], file: SweepFile) -> Outcomes:
    """Each member from the state of the one before. Its error bars are found beside the next."""
    following = in_precision(_following)
    state, record = None, file.last_state
    if record:
        reached_by = file.member(int(record["index"]))
        reached_by = in_time(reached_by) if is_forced(reached_by) else reached_by
        state = in_precision(model_of(reached_by).restored)(
            reached_by, upgraded(reached_by, record)
        )

    def finished(index: int, job: Future[Outcome], record: Record) -> dict[int, Outcome]:
        outcome, file.last_state = job.result(), record
        return {index: outcome}

    with Team(min(2, useful_count())) as team:
        waiting = []
        for index, member in members.items():
            explained, new = following(member, state)
            if new is not None and new is not state:
                record = records.layout_record(new[0].system) | {"y": new[1], "index": index}
            state = new
            waiting.append((index, team.start(explained), record))
            if len(waiting) > 1:
                yield finished(*waiting.pop(0))
        yield from (finished(*one) for one in waiting)


def _side_by_side(members: dict[int, Case], threads: int) -> Iterator[dict[int, Outcome]]:
    """Each member alone, in this many threads. Each outcome comes as soon as it is known."""
    alone = in_precision(_alone)
    if min(threads, len(members)) <= 1:
        yield from ({index: alone(member)} for index, member in members.items())
        return
    with Team(threads) as team:
        jobs = {team.start(alone, member): index for index, member in members.items()}
        for job in as_completed(jobs):
            yield {jobs[job]: job.result()}


def _together(members: list[Case], mesh: MeshSize, size: int, devices: int) -> Iterator[Outcome]:
    """Runs up to `size` members as a batch, and then alone each that its mesh or steps failed."""
    padded = [member.on_mesh(mesh) for member in (members * size)[:size]]
    batch = jax.tree.map(lambda *leaves: np.array(leaves, jnp.result_type(float)), *padded)
    verdicts, numbers, stops, in_doubt = jax.device_get(_batched(devices)(batch))
    for k, (member, verdict, stop) in enumerate(zip(members, verdicts, stops)):
        # Alone, a member that is undecided has the history of its A to be judged by, and a message.
        needs_words = stop != Stop.RUNNING and (in_doubt[k] or _is_open(member, verdict))
        if needs_words or stop in (Stop.MESH, Stop.STALLED):
            yield in_precision(_alone)(member)
        else:
            own = {name: values[k] for name, values in numbers.items()}
            yield Outcome(verdict, own, OUT_OF_STEPS * bool(stop == Stop.RUNNING))


@functools.cache
def _batched(devices: int) -> Callable[[Case], InABatch]:
    if devices == 1:
        return _batch
    mesh, share = device_mesh(devices), PartitionSpec("devices")
    split = jax.shard_map(
        jax.vmap(_in_a_batch), mesh=mesh, in_specs=share, out_specs=share, check_vma=False
    )
    return jax.jit(split, out_shardings=NamedSharding(mesh, PartitionSpec()))


def _fitting(mesh: MeshSize, devices: int) -> int:
    """How many members the memory holds at once, on each device."""
    each = mesh.memory(False) + STEADY_BYTES * mesh.total
    limits.require_memory(each, "nodes", work=True)
    return max(1, int(cluster.least(limits.free_work_memory()) / 2 / each / devices))


def _chunk_size(mesh: MeshSize, members: int, devices: int) -> int:
    """A batch is what fills a GPU. One CPU gains more from threads, with a mesh for each member."""
    is_cpu = not hardware.takes_gpu_paths()
    if is_cpu and devices == 1:
        return 1
    most = min(max(1, 512 // mesh.total) if is_cpu else LARGEST_BATCH, _fitting(mesh, devices))
    return devices * math.ceil(members / devices / math.ceil(members / devices / most))


def _outcomes(members: dict[int, Case], mesh: MeshSize, size: int, devices: int) -> Outcomes:
    """Runs the members in batches of a size, and gives their outcomes by index, a few at a time."""
    if size == 1:
        yield from _side_by_side(members, min(useful_count(), _fitting(mesh, devices)))
        return
    indices = list(members)
    for chunk in (indices[k : k + size] for k in range(0, len(indices), size)):
        yield dict(zip(chunk, _together([members[k] for k in chunk], mesh, size, devices)))


def _sort_members(file: SweepFile) -> Sets:
    """The valid members, in sets that share one compiled function and one mesh."""
    result = file.result
    alike: dict[Any, list[tuple[int, Case]]] = {}
    meshes: dict[Any, set[MeshSize]] = {}
    loaded: dict[str, Case] = {}
    for index in range(result.verdicts.size):
        try:
            text = str(result.member(index))
            member = loaded[text] if text in loaded else file.member(index)
            loaded[text] = member
            refuse_reconnection(member)
        except InputError as error:
            if result.verdicts.flat[index] not in ("", "invalid"):
                raise InputError(
                    f"{file.path}: a member that is done no longer loads: {error}"
                ) from None
            result.verdicts.flat[index], result.messages.flat[index] = "invalid", str(error)
            continue
        if result.verdicts.flat[index] == "invalid":
            result.verdicts.flat[index] = ""  # A file that it reads has been mended since.
        method = model_of(member).method(files.as_data(member))
        # Format version 3 kept no method, and ran some wings as lines that are now surfaces.
        if result.methods is not None and (method == "line" or not result.verdicts.flat[index]):
            result.methods.flat[index] = method
        structure = jax.tree.structure(member.on_mesh(None)), member.mesh_.origin
        alike.setdefault(structure, []).append((index, member))
        meshes.setdefault(structure, set()).add(member.mesh_)
    if not alike:
        raise InputError(result.messages.flat[0])
    return [(covering(list(meshes[structure])), members) for structure, members in alike.items()]


def _values_by_key(case: Case, grid: Values | None, table: Values | str | Path | None) -> Record:
    refuse(grid is not None and table is not None, "table", "give either it or a grid")
    given = columns_in(Path(table), case) if isinstance(table, str | Path) else table
    columns = ((grid or {}) if given is None else given).items()
    axes = {keys.dotted(key): files.as_data(list(values)) for key, values in columns}
    refuse(not axes or not all(axes.values()), "grid", "give at least one key, each with a value")
    is_ragged = given is not None and len(set(map(len, axes.values()))) > 1
    refuse(is_ragged, "table", "its columns differ in length; give each a value for every member")
    return axes


def _empty(case: Case, axes: Record, is_table: bool, up_and_down: bool) -> Sweep:
    """The sweep with no member done. It refuses a grid that cannot be run."""
    refuse(is_table and up_and_down, "up_and_down", "is for one key's values, and not for a table")
    has_loads, turn = bool(model_of(case).load_names), None
    if up_and_down:
        (key, values), *others = axes.items()
        numbers = not others and all(isinstance(value, int | float) for value in values)
        refuse(not numbers, "up_and_down", "needs one key, with numbers for its values")
        refuse(not has_loads, "up_and_down", "is for stall's hysteresis; a pair's has `branch`")
        is_real = key in keys.numbers(case.replace({key: values[0]}))
        refuse(not is_real, key, "is no real number, so no state can follow it up and down")
        axes, turn = {key: values + values[-2::-1]}, len(values) - 1
    shape = shape_of(axes, is_table)
    too_many = f"{math.prod(shape)} members are past the limit of {limits.SWEEP_MEMBERS}; thin it"
    refuse(math.prod(shape) > limits.SWEEP_MEMBERS, "grid", too_many)
    for key in {"numerics.precision", "numerics.devices"} & set(axes):
        raise InputError(f"{key}: is one for the whole sweep; set it in the case")
    limits.require_memory(8000 * math.prod(shape), "grid")
    return Sweep.not_begun(axes, files.as_data(case), turn, is_table)


def _all_outcomes(file: SweepFile, sets: Sets) -> Outcomes:
    """Of the members that are not yet done."""
    result, devices = file.result, file.case.numerics.devices
    for mesh, members in sets:
        left = {index: member for index, member in members if not result.verdicts.flat[index]}
        if result.turn is None:
            is_alone = any(is_forced(member) for _, member in members)
            size = 1 if is_alone else _chunk_size(mesh, len(members), devices)
            yield from _outcomes(left, mesh, size, devices)
        else:
            yield from _one_after_another(left, file)


@untraceable("use jax.vmap of saturation")
@in_precision
@for_many_cases()
def sweep(
    case: Case,
    grid: Values | None = None,
    out: str | Path | None = None,
    *,
    force: bool = False,
    progress: Callable[[float], None] | None = None,
    up_and_down: bool = False,
    table: Values | str | Path | None = None,
) -> Sweep:
    """Runs every combination of some keys' values, or every row of a table, to its verdict.

    On a CPU the members run side by side in threads. On a GPU or on several devices steady ones run
    in batches that share a mesh, and one that outgrows that mesh is run again alone.

    Args:
        case: The case that each member changes. It may not have reconnection.
        grid: The values of each dotted key. The results have one axis for each key, in this order.
        out: A folder for sweep.h5 and sweep.csv. The same call then goes on where it stopped.
        force: Whether to start again, if the folder holds a sweep.
        progress: Called with the share of the members that is done.
        up_and_down: Whether to go through one key's values and then back, each member starting
            from the state of the one before, as in a wind tunnel. That shows stall's hysteresis.
        table: In place of a grid, columns of equal length by their keys, or the file that holds
            them. Each row is a member, as each wind of a power curve has its own speed and pitch.

    Returns:
        `verdicts`, `messages`, and `results` such as "A_sat", which are NaN where there is none. A
        member whose keys are refused has the verdict "invalid". A wing's results include its
        loads, and it has its `stalled` stretches.

    Raises:
        InputError: If the grid is empty or too large, every member is invalid, or the folder holds
            another sweep.

    Example:
        >>> case = vortexsim.load_case("held-pair")
        >>> vortexsim.sweep(case, {"model.relaxation": [0.9, 2.0]}).verdicts.tolist()
        ['saturates', 'decays']
    """
    refuse_reconnection(case)
    result = _empty(case, _values_by_key(case, grid, table), table is not None, up_and_down)
    folder = None if out is None else Path(out)
    file, count = SweepFile((folder or Path()) / SWEEP_FILES[0], case, result), result.verdicts.size
    with cluster.together(case.numerics.devices > 1), contextlib.ExitStack() as stack:
        sets = _sort_members(file)
        placement.advise(
            max(mesh.pairs * len(some) for mesh, some in sets), case.numerics.precision
        )
        caught = stack.enter_context(signals.deferred(False))
        if folder is not None:
            stack.enter_context(folders.claim(folder, SWEEP_FILES, force, keep=file.path.exists()))
            if not force and file.path.exists():
                file.restore()
                sets = _sort_members(file)
            file.note_inputs({index: member for _, some in sets for index, member in some})
            stack.callback(file.save)
        saved = time.monotonic()
        for outcomes in stack.enter_context(contextlib.closing(_all_outcomes(file, sets))):
            for index, outcome in outcomes.items():
                file.enter(index, outcome)
            if folder is not None and time.monotonic() - saved > count * 1e-4:
                file.save()
                saved = time.monotonic()
            if progress:
                progress(np.count_nonzero(result.verdicts != "") / count)
            if signals.agreed(caught):
                return result
        if folder is not None:
            folders.write_csv(folder / SWEEP_FILES[1], result.rows())
    return result
