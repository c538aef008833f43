"""NVIDIA cards: what the driver says of each, and the loading of the kernels on them."""

import ctypes
import functools
import re
from typing import Any, NamedTuple

import jax

from vortexsim_kernels import hardware, native
from vortexsim_kernels.cuda import nvrtc

DRIVER = "libcuda.so.1"
# The multiply-adds that one multiprocessor starts in a clock cycle, by architecture. These are the
# maker's figures.
LANES = {
    "float32": dict.fromkeys((60, 70, 75, 80), 64) | dict.fromkeys((61, 86, 89, 90, 100, 120), 128),
    "float64": {60: 32, 61: 4, 70: 32, 75: 2, 80: 32, 86: 2, 89: 2, 90: 64, 100: 64, 120: 2},
}
# The arithmetic instructions in one pair of the velocity sum. `make gpu-check` counts them.
INSTRUCTIONS_A_PAIR = {"float64": 20, "float32": 17}


class Card(NamedTuple):
    """What the driver says of a card."""

    architecture: int  # such as 90, for a compute capability of 9.0
    multiprocessors: int
    hertz: float  # the top clock
    driver_cuda: str  # the newest CUDA that the driver serves

    def most_pairs_per_second(self, precision: str) -> float | None:
        """The velocity sum's rate if no arithmetic unit ever stood idle, at the top clock.

        It is None for an architecture that `LANES` does not list.
        """
        lanes = LANES[precision].get(self.architecture)
        return lanes and self.multiprocessors * lanes * self.hertz / INSTRUCTIONS_A_PAIR[precision]


def cuda_major() -> int | None:
    """The CUDA that JAX runs the default device with, such as 13. None if it is no NVIDIA card."""
    if hardware.platform() == "cpu":
        return None
    named = re.search(r"cuda (\d+)", hardware.device().client.platform_version)
    return int(named[1]) // 1000 if named else None


def ordinals() -> list[int]:
    """The driver's number for each card that JAX uses in this process."""
    return [device.local_hardware_id for device in jax.local_devices(backend=hardware.platform())]


def _call(name: str, *arguments: Any) -> None:
    """A function of kernels/cuda/host/handler.cc, which gives the cause if it fails."""
    function = getattr(native.library(), f"vortex_cuda_{name}")
    function.restype = ctypes.c_char_p
    if cause := function(*arguments):
        raise RuntimeError(cause.decode(errors="replace"))


def describe(ordinal: int) -> Card:
    """Raises a RuntimeError, with the cause, if the driver is missing or too old."""
    _call("open", DRIVER.encode())
    _call("describe", ordinal, numbers := (ctypes.c_int * 5)())
    major, minor, multiprocessors, kilohertz, cuda = numbers
    driver_cuda = f"{cuda // 1000}.{cuda % 1000 // 10}"
    return Card(10 * major + minor, multiprocessors, 1e3 * kilohertz, driver_cuda)


class TreeNeeds(NamedTuple):
    bytes: int  # of scratch, for each member of a batch
    launches: int


def tree_needs(kernel: str, targets: int, sources: int) -> TreeNeeds:
    """Of a fast sum, by the name of its direct kernel. It is the same on every card."""
    counts = ctypes.c_int64(targets), ctypes.c_int64(sources)
    _call("tree_needs", kernel.encode(), *counts, numbers := (ctypes.c_int64 * 2)())
    return TreeNeeds(*numbers)


@functools.cache
def _load_on(ordinal: int, major: int, precision: str, variant: int | str) -> None:
    build = nvrtc.Build(describe(ordinal).architecture, precision, variant)
    cubin, ending = nvrtc.compiler(major).cubin(build), f"_{precision}_{variant}"
    _call("load", ordinal, cubin, ctypes.c_size_t(len(cubin)), ending.encode())


def load(precision: str, variant: int | str) -> None:
    """Puts one build of the kernels on every card. A CPU has all of them built in.

    Raises:
        OSError: If NVRTC is missing.
        RuntimeError: If it or the driver fails.
    """
    if major := cuda_major():
        for ordinal in ordinals():
            _load_on(ordinal, major, precision, variant)
