"""Which back end runs the sums."""

import functools
import os
import warnings
from typing import Any

from vortexsim_kernels import hardware, native, self_check
from vortexsim_kernels.cuda import blocks, cards, launch, nvrtc, tree

CUDA = "cuda"


@functools.cache
def cuda_fault(device: Any) -> str | None:
    """Loads and checks the CUDA kernels on the default device, which is given as the cache's key.

    Returns:
        None if they serve. Otherwise the cause, which a warning also gives, once.
    """
    try:
        if native.available() == ("jax",):
            raise OSError("their handler was not built; reinstall vortexsim with a C++ compiler")
        launch.register()
        for precision in blocks.PRECISIONS:
            cards.load(precision, blocks.chosen(precision).targets)
            cards.load(precision, nvrtc.TREE)
        self_check.require_a_pass()
    except Exception as error:
        cause = " ".join(str(error).split())[:400]
        warnings.warn(
            f"the CUDA kernels do not serve on this {device.platform} ({cause}), so the slower JAX "
            "ones run",
            stacklevel=1,
        )
        return cause
    return None


def _asked(name: str | None) -> str | None:
    asked = name or os.environ.get("VORTEXSIM_BACKEND")
    if not name and asked == CUDA and hardware.forced_paths() == "cpu":
        return None
    built = native.available()
    # The CUDA kernels' handler is in the same library as the native kernels.
    known = (*built, CUDA) if built[1:] else built
    if asked and asked not in known:
        where = "backend" if name else "VORTEXSIM_BACKEND"
        raise ValueError(
            f"{where}: {asked!r} is not a back end here; use one of {', '.join(known)}"
        )
    return asked


def wants_cuda(name: str | None = None) -> bool:
    """Whether the CUDA kernels are to run: when asked for, and on a card unless JAX's are."""
    return (asked := _asked(name)) == CUDA or (asked != "jax" and bool(cards.cuda_major()))


def choose(name: str | None) -> str:
    """The named back end, else the one in VORTEXSIM_BACKEND, else the fastest."""
    if wants_cuda(name):
        return "jax" if cuda_fault(hardware.device()) else CUDA
    return _asked(name) or native.available()[-1]


def settings() -> tuple[Any, ...]:
    """All that decides which kernels a program calls, if it is traced now."""
    level = choose(None)
    tuned = blocks.PRECISIONS if level == CUDA else ()
    return (level, *map(blocks.chosen, tuned), *map(tree.crossover, tuned))


def backend() -> str:
    """What sums run on by default.

    Returns:
        "native-" and an instruction set, "cuda", or "jax".

    Example:
        >>> vortexsim_kernels.backend().partition("-")[0] in ("native", "cuda", "jax")
        True
    """
    level = choose(None)
    if level in native.NATIVE:
        return f"native-{level}" if hardware.platform() == "cpu" else "jax"
    return level
