"""The rows that time the CUDA kernels' tree, beside their direct sum and beside jaxFMM."""

import importlib.util
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from vortexsim.bench import peers, problems
from vortexsim.bench.timing import Ready, interleaved
from vortexsim_kernels import biot_savart
from vortexsim_kernels.cuda import cards, launch, tree

# The most pairs that the direct sum takes. Past that it has only some of the targets, which still
# fill a card, and its time is scaled to all of them.
DIRECT_PAIRS = 2**35


def jaxfmm(x: problems.Points, s: problems.Points) -> Callable[[], Any]:
    """jaxFMM's sum of points on themselves, which has no smoothing.

    Its tree is built once and not timed, and a component that is zero is skipped. These are the
    fastest settings found on a CPU that give about 1e-4. The `kifmm` engine asks for 12 GB at
    20,000 points.
    """
    from jaxfmm import flex

    setup = flex.setup(jnp.asarray(x), p=5, theta=0.45, N_max=128)
    field = flex.compile_evaluator(setup, field=True)
    charges = {k: jnp.asarray(s[:, k]) for k in range(3) if s[:, k].any()}
    axes = np.eye(3, dtype=x.dtype)

    def task() -> Any:
        return sum(jnp.cross(axes[k][None], field(one)) for k, one in charges.items())

    jax.block_until_ready(task())
    return task


def has_jaxfmm() -> bool:
    return importlib.util.find_spec("jaxfmm") is not None


def _peer(x: problems.Points, s: problems.Points) -> dict[str, Callable[[], Any]]:
    """Nothing if it fails, which is no fault of the row's."""
    try:
        return {"jaxfmm": jaxfmm(x, s)}
    except Exception as error:
        peers.say_left_out("jaxFMM", error)
        return {}


def beside_direct(
    ready: Ready, count: int, precision: str, rounds: int, with_peer: bool
) -> dict[str, Any]:
    """A rolled-up sheet on itself, with no smoothing. The tree's time has its building and check.

    The errors are in the 2-norm, over the targets of the direct sum.
    """
    arrays = [a.astype(precision) for a in problems.rolled_sheet(count)[:2]]
    picks = np.random.default_rng(0).permutation(count)[: math.ceil(DIRECT_PAIRS / count)]

    def counted(x: jax.Array, s: jax.Array) -> tree.Work:
        rows, none = jnp.hstack([x, s]), jnp.zeros((), precision)
        return tree.summed("velocity", x, rows, none, tolerance=tree.TIMED_TOLERANCE)[1]

    with jax.enable_x64(precision == "float64"), tree.used_from(0):
        some, x, s = map(jnp.asarray, (arrays[0][picks], *arrays))
        fast = jax.jit(lambda x, s: biot_savart(x, x, s, tolerance=tree.TIMED_TOLERANCE))
        direct = jax.jit(biot_savart)
        tasks: dict[str, Callable[[], Any]] = {
            "tree": lambda: fast(x, s),
            "direct": lambda: direct(some, x, s),
        } | (_peer(*arrays) if with_peer else {})
        exact = np.asarray(tasks["direct"]())
        work = jax.device_get(jax.jit(counted)(x, s))
        seconds = {name: one.seconds for name, one in interleaved(tasks, rounds, ready).items()}
        found = {name: np.asarray(tasks[name]())[picks] for name in tasks if name != "direct"}
    seconds["direct"] *= count / len(picks)
    return {
        "precision": precision,
        "nodes": count,
        **{f"{name}_seconds": one for name, one in seconds.items()},
        **{
            f"{name}_error": np.linalg.norm(one - exact) / np.linalg.norm(exact)
            for name, one in found.items()
        },
        "attempts": int(work.attempts),
        "fell_back": bool(work.fell_back),
        "share_of_pairs": work.pairs / count**2,
        "scratch_bytes": cards.tree_needs(
            launch.kernel_name("velocity", x.dtype), count, count
        ).bytes,
    }
