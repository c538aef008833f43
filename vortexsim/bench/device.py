"""The rows that time sums and steps, on the default device of this process."""

import functools
import time
import tomllib
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from vortexsim.bench import peers, problems
from vortexsim.bench.timing import Ready, interleaved, peak_memory
from vortexsim.case.schema import Case
from vortexsim.core import limits
from vortexsim.models.registry import assemble, model_of
from vortexsim.runs import placement
from vortexsim.runs.calling import in_precision
from vortexsim.runs.loading import load_case
from vortexsim.solver.time import stepping
from vortexsim_kernels import backend, biot_savart, choice, hardware
from vortexsim_kernels.cuda import cards, tree

# Additions, multiplications, one root and one division in the formula as written.
OPERATIONS_A_PAIR = 27
# The side of a matrix product that reaches the peak of a CPU, and of a card.
PRODUCT_SIDES = 1536, 4096
# The most nodes with which the CPU takes a step beside a card.
STEPPED_ON_THE_CPU = 20_000


def describe(_: Ready | None = None) -> dict[str, Any]:
    """The default device, and whether it is timed beside a plain CPU."""
    device = hardware.device()
    return {
        "device": device.platform,
        "name": limits.processor() if device.platform == "cpu" else device.device_kind,
        "processor": limits.processor(),
        "cores": limits.cores(),
        "backend": backend(),
        "cuda_fault": choice.cuda_fault(device) if choice.wants_cuda() else None,
        "card": card._asdict() if (card := _card()) else None,
        "jax": jax.__version__,
        "beside_the_cpu": _has_peers(),
        "findings": placement.findings_name(device),
    }


def _card() -> cards.Card | None:
    """The default device, if it is a card that runs our kernels."""
    is_ours = cards.cuda_major() and backend() == "cuda"
    return cards.describe(hardware.device().local_hardware_id) if is_ours else None


def _has_peers() -> bool:
    """Whether this is a card, or a CPU that runs a card's code."""
    return hardware.takes_gpu_paths() or backend() == "cuda"


def one_step(case: Case) -> Callable[[], Any]:
    """A task that takes a case's first step."""
    system, y, _ = model_of(case).start(case, assemble(case))
    settings = stepping.control(case, system, y)
    start = stepping.begin(system, settings, 0 * settings.end, y)._replace(stop=jnp.int32(0))
    return lambda: stepping.advance(system, settings, start, settings.end, np.int32(1))


def _at_size(ready: Ready, count: int, precision: str, rounds: int) -> dict[str, Any]:
    points, strengths, spacing = problems.rolled_sheet(count)
    x, y, s = (jnp.asarray(a, precision) for a in (points + spacing / 2, points, strengths))
    velocity = jax.jit(
        functools.partial(biot_savart, smoothing=2 * spacing),
        static_argnames=("tolerance", "backend"),
    )
    loss = jax.jit(jax.value_and_grad(lambda *at: (velocity(*at) ** 2).sum(), (0, 1, 2)))
    # Before anything else, since a card's peak never falls again.
    start = time.perf_counter()
    gradient = loss.lower(x, y, s).compile()
    compiling, peak_bytes = time.perf_counter() - start, peak_memory(lambda: gradient(x, y, s))

    square = jnp.ones((PRODUCT_SIDES[hardware.platform() != "cpu"],) * 2, precision)
    case = problems.wing_wake(count, precision)
    tasks = {
        "sum": lambda: velocity(x, y, s),
        "self": lambda: velocity(y, y, s),
        "fast": lambda: velocity(x, y, s, tolerance=tree.TIMED_TOLERANCE),
        "gradient": lambda: gradient(x, y, s),
        "peak": lambda: jnp.matmul(square, square, precision="highest"),
        "step": one_step(case),
    }
    others = peers.tasks(x, y, s, 2 * spacing) if _has_peers() else {}
    if others and count <= STEPPED_ON_THE_CPU:
        with hardware.on_the_cpu():
            tasks["cpu_step"] = peers.on_the_cpu(one_step(case))
    times = interleaved(tasks | others, rounds, ready)
    rate, own = count**2 / times["sum"].seconds, np.asarray(tasks["sum"]())
    compared = {"cpu_step_seconds": times["cpu_step"].seconds} if "cpu_step" in times else {}
    for name, task in others.items():
        other = np.asarray(task())
        compared[f"{name}_pairs_per_second"] = len(other) * count / times[name].seconds
        compared[f"{name}_difference"] = np.abs(other - own[: len(other)]).max() / np.abs(own).max()
    if (card := _card()) and (limit := card.most_pairs_per_second(precision)):
        compared |= {"limit_pairs_per_second": limit, "share_of_limit": rate / limit}
    return {
        "precision": precision,
        "nodes": count,
        "backend": backend(),
        "pairs_per_second": rate,
        "self_pairs_per_second": count**2 / times["self"].seconds,
        "share_of_peak": OPERATIONS_A_PAIR * rate / (2 * len(square) ** 3 / times["peak"].seconds),
        "gradient_cost": times["gradient"].seconds / times["sum"].seconds,
        "direct_seconds": times["sum"].seconds,
        "fast_seconds": times["fast"].seconds,
        "step_nodes": case.mesh_.total,
        "step_seconds": times["step"].seconds,
        "compile_seconds": compiling
        + sum(max(0, t.first_call - t.seconds) for t in times.values()),
        "peak_bytes": peak_bytes,
    } | compared


def sums(ready: Ready, count: int, precision: str, rounds: int) -> dict[str, Any]:
    """The sums, their gradient and a time step at one size.

    The peak is that of a dense matrix product, in the same precision and rounds.
    """
    with jax.enable_x64(precision == "float64"):
        return _at_size(ready, count, precision, rounds)


@in_precision
def _step_of(case: Case, rounds: int) -> dict[str, Any]:
    tasks = {"step": one_step(case)}
    peak_bytes = peak_memory(tasks["step"])
    if _has_peers():
        with hardware.on_the_cpu():
            tasks["cpu_step"] = peers.on_the_cpu(one_step(case))
    times = interleaved(tasks, rounds)
    found = {"precision": case.numerics.precision, "nodes": case.mesh_.total}
    return (
        found
        | {f"{k}_seconds": one.seconds for k, one in times.items()}
        | {"peak_bytes": peak_bytes}
    )


def own_case(_: Ready, text: str, rounds: int) -> dict[str, Any]:
    """A time step of the case with this text."""
    return _step_of(load_case(tomllib.loads(text)), rounds)
