"""Two made-up cards for the real CUDA handler, by way of kernels/stand_in_driver.cc."""

import contextlib
import ctypes
import functools
import os
import shlex
import shutil
import struct
import subprocess
import uuid
from pathlib import Path

import jax
import pytest

from vortexsim_kernels import choice, native
from vortexsim_kernels.cuda import cards, launch, nvrtc

TESTS = Path(__file__).parent
KINDS = (
    "velocity", "potential", "tangent", "cotangent", "segment", "planar_velocity",
    "planar_potential", "inverse",
)  # fmt: skip
STAGES = (
    "split",
    "pick",
    *(f"{stage}_{kind}" for stage in ("sample", "spread", "walk", "judge") for kind in KINDS[:4]),
)


def kernels_of(build):
    kinds = STAGES if build.variant == nvrtc.TREE else KINDS
    return [f"{kind}_{build.precision}_{build.variant}" for kind in kinds]


def compile_cxx(name, *options):
    """Compiles a file of tests/kernels beside the kernels' source."""
    command = [*shlex.split(os.environ.get("CXX", "c++")), "-std=c++17", TESTS / "kernels" / name]
    includes = [f"-I{TESTS.parent / 'kernels' / folder}" for folder in ("common", "cuda")]
    includes.append(f"-isystem{jax.ffi.include_dir()}")
    done = subprocess.run([*command, *includes, *options], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def build_driver(folder):
    compile_cxx("stand_in_driver.cc", "-O1", "-shared", "-fPIC", "-o", folder / "driver.so")
    return folder / "driver.so"


class MadeUpCompiler:
    """Its cubins hold only the kernels' names, which is all that the stand-in reads."""

    version = "0.0"

    def __init__(self):
        self.builds = []

    def cubin(self, build):
        self.builds.append(build)
        names = "".join(f".text.{name}\0" for name in kernels_of(build))
        return struct.pack("<40sQ", b"\x7fELF", 48 + len(names)) + names.encode()


class Driver:
    def __init__(self, path):
        self.library = ctypes.CDLL(str(path))
        self.library.stand_in_log.restype = ctypes.c_char_p

    def set(self, name, value):
        ctypes.c_int.in_dll(self.library, f"stand_in_{name}").value = value

    def fail(self, function):
        (ctypes.c_char * 64).in_dll(self.library, "stand_in_failing").value = function.encode()

    def calls(self):
        """Since the last look."""
        return self.library.stand_in_log().decode().splitlines()[1:]


@contextlib.contextmanager
def on_stand_in_cards(built_driver, folder, major=13):
    """Makes the CPU pass for a card, in a process that has not yet opened a driver.

    Both libraries are fresh copies, so that they share no state with another test or a real card.
    Only functions that are first traced within the block go through them.
    """
    path, ours = (shutil.copy(file, folder) for file in (built_driver, native.library_path()))
    driver, library, target = Driver(path), ctypes.CDLL(ours), f"stand_in_{uuid.uuid4().hex}"
    handler = ctypes.cast(library.vortex_cuda_on_card, ctypes.c_void_p).value
    ctypes.c_void_p.in_dll(driver.library, "stand_in_handler").value = handler
    jax.ffi.register_ffi_target(target, jax.ffi.pycapsule(driver.library.stand_in_call), "cpu")
    launch.register()
    cpu = jax.local_devices(backend="cpu")[0]
    with pytest.MonkeyPatch.context() as patch, jax.default_device(cpu):
        patch.setenv("VORTEXSIM_CACHE", str(folder))
        patch.delenv("VORTEXSIM_BACKEND", raising=False)
        patch.setattr(native, "library", lambda: library)
        patch.setattr(launch, "TARGET", target)
        patch.setattr(cards, "DRIVER", path)
        patch.setattr(cards, "cuda_major", lambda: major)
        patch.setattr(cards, "ordinals", lambda: [0, 1])
        for module, name in ((cards, "_load_on"), (choice, "cuda_fault")):
            patch.setattr(module, name, functools.cache(getattr(module, name).__wrapped__))
        yield driver
