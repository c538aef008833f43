"""Compiles the kernels with NVRTC, the compiler that JAX's CUDA extras install.

The result is a cubin: machine code for one architecture, which any driver of the same major version
of CUDA loads. The portable form, PTX, would need a driver that is as new as the compiler.
"""

import ctypes
import functools
import hashlib
import importlib.util
from pathlib import Path
from typing import NamedTuple

from vortexsim_kernels import cache, native

TREE = "tree"


class Build(NamedTuple):
    """One compilation of kernels.cu or tree.cu."""

    architecture: int  # such as 90, for a compute capability of 9.0
    precision: str
    variant: int | str  # the targets of each thread in the direct sums, or `TREE`


def source_folder() -> Path:
    """It is installed with the handler, so that the two agree on the kernels' arguments."""
    return native.library_path().with_name("cuda_source")


def source_digest() -> str:
    """It changes with any of the files that are compiled."""
    texts = (path.read_bytes() for path in sorted(source_folder().iterdir()))
    return hashlib.sha256(b"".join(texts)).hexdigest()


def _location(name: str) -> str:
    """The copy in NVIDIA's Python package, or else whichever the system's loader finds."""
    package = importlib.util.find_spec("nvidia")
    folders = (package and package.submodule_search_locations) or ()
    copies = (path for folder in folders for path in Path(folder).glob(f"*/lib/{name}"))
    return str(next(copies, name))


class Compiler:
    """NVRTC, for one major version of CUDA.

    Raises:
        OSError: If it is not installed.
    """

    def __init__(self, major: int) -> None:
        try:
            self._library = ctypes.CDLL(_location(f"libnvrtc.so.{major}"))
        except OSError as error:
            extra = "cuda12" if major == 12 else "cuda"
            raise OSError(f"NVRTC does not load: {error}; install the extra {extra}") from None
        self._library.nvrtcGetErrorString.restype = ctypes.c_char_p
        numbers = ctypes.c_int(), ctypes.c_int()
        self._library.nvrtcVersion(*map(ctypes.byref, numbers))
        self.version = ".".join(str(number.value) for number in numbers)

    def _output(self, program: ctypes.c_void_p, part: str) -> bytes:
        size = ctypes.c_size_t()
        getattr(self._library, f"nvrtcGet{part}Size")(program, ctypes.byref(size))
        output = ctypes.create_string_buffer(size.value)
        getattr(self._library, f"nvrtcGet{part}")(program, output)
        return output.raw

    def compile(self, build: Build, *more_options: str) -> tuple[bytes, str]:
        """The cubin, and the compiler's log.

        Raises:
            RuntimeError: With that log, if it fails. It does for a card that it does not know.
        """
        options = [
            "--std=c++17",
            f"--gpu-architecture=sm_{build.architecture}",
            f"--define-macro=VORTEX_PRECISION={build.precision}",
            f"--define-macro=VORTEX_VARIANT={build.variant}",
            *more_options,
        ]
        headers = {path.name: path.read_bytes() for path in source_folder().glob("*.h")}
        name = "tree.cu" if build.variant == TREE else "kernels.cu"
        text, program = (source_folder() / name).read_bytes(), ctypes.c_void_p()
        status = self._library.nvrtcCreateProgram(
            ctypes.byref(program), text, name.encode(), len(headers),
            _strings(*headers.values()), _strings(*map(str.encode, headers)),
        ) or self._library.nvrtcCompileProgram(
            program, len(options), _strings(*map(str.encode, options))
        )  # fmt: skip
        log = self._output(program, "ProgramLog").decode(errors="replace").rstrip("\0")
        cubin = b"" if status else self._output(program, "CUBIN")
        self._library.nvrtcDestroyProgram(ctypes.byref(program))
        if not cubin:
            cause = log.strip() or self._library.nvrtcGetErrorString(status).decode()
            raise RuntimeError(
                f"NVRTC {self.version} cannot compile for sm_{build.architecture}: {cause}"
            )
        return cubin, log

    def cubin(self, build: Build) -> bytes:
        """From the cache of machine code, or else compiled and left there."""
        digest = hashlib.sha256(repr([self.version, build, source_digest()]).encode())
        home, key = cache.code_folder(), f"kernels-{digest.hexdigest()[:40]}"
        if home and (kept := cache.read_code(home, key)):
            return kept
        cubin, _ = self.compile(build)
        if home:
            cache.write_code(home, key, cubin)
        return cubin


def _strings(*texts: bytes) -> "ctypes.Array[ctypes.c_char_p]":
    return (ctypes.c_char_p * len(texts))(*texts)


compiler = functools.cache(Compiler)
