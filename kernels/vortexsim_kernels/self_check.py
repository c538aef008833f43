"""The check that the CUDA kernels must pass before they run a user's sums.

It compiles every kernel's call and its JAX form, which takes some seconds. So a pass is remembered,
for as long as the card, its driver, the libraries and these kernels stay the same. A failure isn't.
"""

import hashlib
from pathlib import Path
from typing import NamedTuple

import jax
import jaxlib
import numpy as np
from jax.extend.core import Primitive

from vortexsim_kernels import cache, hardware, native, primitives
from vortexsim_kernels.cuda import blocks, cards, nvrtc

DRIVER_RELEASE = Path("/proc/driver/nvidia/version")
# The error over the largest value, beside another form, past which a kernel is taken to be wrong.
AGREEMENT = {"float64": 1e-11, "float32": 1e-3}
# The fast sums are asked for this share of that.
TOLERANCE_SHARE = 0.1

Results = dict[str, list[np.ndarray]]


class Example(NamedTuple):
    primitive: Primitive
    operands: tuple[np.ndarray, ...]
    same: bool = False
    tolerance: float = 0.0


def _by_the_tree(dtype: str, n: int, m: int) -> dict[str, Example]:
    """On a wavy line, whose grids are small enough to serve a few thousand points."""
    rng = np.random.default_rng(1)
    (x, dx), (y, s) = (rng.normal(size=(2, 2, count, 3)).astype(dtype) for count in (n, m))
    x, y = (a * np.array([[[1, 1e-4, 0]]], dtype) for a in (x, y))
    point = x, y, s, np.array([0.3, 0.2], dtype)
    operands = {
        "velocity": point,
        "potential": point,
        "tangent": (*point, dx, s, y, point[3]),
        "cotangent": (*point, dx),
    }
    tolerance = TOLERANCE_SHARE * AGREEMENT[dtype]
    return {
        f"fast {name}": Example(getattr(primitives, name), arrays, tolerance=tolerance)
        for name, arrays in operands.items()
    }


def examples(dtype: str, n: int = 150, m: int = 70, rows: int = 81) -> dict[str, Example]:
    """A call of every kernel, in a batch of two that shares some of its operands.

    The default sizes take more than one block and one share of the sources. In float32 the
    matrices fit into a block's shared memory, and in float64 they do not. A tree has 8,200 sources
    more, which give it two tiers of levels.
    """
    rng = np.random.default_rng(0)

    def random(*shape: int) -> np.ndarray:
        return rng.normal(size=shape).astype(dtype)

    x, dx, y, s, dy = random(1, n, 3), random(2, n, 3), *random(2, 2, m, 3), random(1, m, 3)
    delta = np.array([0.3, 0.2], dtype)
    point, matrices = (x, y, s, delta), random(2, rows, rows) + 30 * np.eye(rows, dtype=dtype)
    return {
        "velocity": Example(primitives.velocity, point),
        "potential": Example(primitives.potential, point),
        "tangent": Example(primitives.tangent, (*point, dx, dy, y, delta[::-1])),
        "cotangent": Example(primitives.cotangent, (*point, dx)),
        "cotangent of points on themselves": Example(
            primitives.cotangent, (y, *point[1:], dy), True
        ),
        "segment": Example(primitives.segment, (x, y, y + s, dy[..., 0])),
        "planar_velocity": Example(primitives.planar_velocity, point),
        "planar_potential": Example(primitives.planar_potential, point),
        "inverse": Example(primitives.inverse, (matrices,)),
    } | _by_the_tree(dtype, n, m + 8200)


def results(calls: dict[str, Example], level: str) -> Results:
    """On the default device, and in one program, so that a card runs them as a CUDA graph."""

    def all_of(operands: dict[str, tuple[jax.Array, ...]]) -> dict[str, list[jax.Array]]:
        return {
            name: call.primitive.bind(
                *operands[name], level=level, tolerance=call.tolerance, same=call.same
            )
            for name, call in calls.items()
        }

    operands = {name: call.operands for name, call in calls.items()}
    with jax.core.eval_context(), jax.enable_x64(operands["inverse"][0].dtype == np.float64):
        return jax.device_get(jax.jit(all_of)(operands))  # type: ignore[no-any-return]


def misfits(found: Results, expected: Results) -> dict[str, float]:
    """Each kernel's largest error over its largest value. It is NaN if any value is."""
    return {
        name: float(
            np.max([np.abs(a - b).max() / np.abs(b).max() for a, b in zip(found[name], values)])
        )
        for name, values in expected.items()
    }


def surroundings() -> str:
    """All that the kernels' results depend on: the device, its driver, the versions, the source."""
    device, major, source = hardware.device(), cards.cuda_major(), hashlib.sha256()
    for path in (*sorted(Path(__file__).parent.rglob("*.py")), native.library_path()):
        source.update(path.read_bytes())
    lines = {
        "device": f"{device.platform} {device.device_kind} {device.client.platform_version}",
        "cards": major and [cards.describe(ordinal) for ordinal in cards.ordinals()],
        "driver": DRIVER_RELEASE.exists() and DRIVER_RELEASE.read_text(),
        "nvrtc": major and nvrtc.compiler(major).version,
        "jax": f"{jax.__version__} {jaxlib.__version__}",
        "blocks": [blocks.chosen(precision) for precision in blocks.PRECISIONS],
        "source": f"{source.hexdigest()} {nvrtc.source_digest()}",
    }
    return "".join(f"{name}: {text}\n" for name, text in lines.items())


def require_a_pass() -> None:
    """Checks the kernels on the default device, unless they have passed there before.

    Raises:
        ArithmeticError: If one is wrong.
        RuntimeError: If a launch fails.
    """
    described = surroundings()
    name = f"cuda-passed-{hashlib.sha256(described.encode()).hexdigest()[:32]}.txt"
    if cache.recall(name) == described:
        return
    for dtype, allowed in AGREEMENT.items():
        calls = examples(dtype)
        # The kernels go first, or one that wrote nothing might find the answer left in its memory.
        for kernel, error in misfits(results(calls, "cuda"), results(calls, "jax")).items():
            if not error < allowed:
                raise ArithmeticError(f"the {kernel} is wrong by {error:.0e} in {dtype}")
    cache.remember(name, described)
