"""The kernels' machine code, from the real NVRTC of CUDA 12 and 13. `make gpu-check` runs it."""

import collections
import itertools
import re
import subprocess
from pathlib import Path

import nvidia
import pytest
from stand_in_card import build_driver, compile_cxx, kernels_of, on_stand_in_cards

from vortexsim_kernels import backend
from vortexsim_kernels.cuda import blocks, cards, nvrtc

# CUDA 13 has dropped the P100 and the V100, which are 60 and 70.
ARCHITECTURES = {13: (75, 80, 86, 87, 89, 90, 100, 103, 110, 120), 12: (60, 70, 90)}
TARGETS = sorted({shape.targets for shape in blocks.SHAPES})
ARITHMETIC = {"float64": ("DFMA", "DMUL", "DADD", "DSETP"), "float32": ("FFMA", "FMUL", "FADD")}


def shipped(pattern):
    return next(path for root in nvidia.__path__ for path in Path(root).glob(pattern))


@pytest.mark.parametrize("package", ["cu13", "cuda_runtime"])
def test_our_declarations_of_the_driver_agree_with_its_header(package):
    compile_cxx("declarations.cc", "-fsyntax-only", f"-I{shipped(f'{package}/include')}")


@pytest.mark.parametrize("precision", blocks.PRECISIONS)
@pytest.mark.parametrize(
    ("major", "architecture"), [(key, one) for key, every in ARCHITECTURES.items() for one in every]
)
def test_no_kernel_spills(major, architecture, precision):
    for variant in (*TARGETS, nvrtc.TREE):
        build = nvrtc.Build(architecture, precision, variant)
        _, log = nvrtc.compiler(major).compile(build, "--ptxas-options=--verbose")
        assert not re.search(r"\(\d+\): warning", log), "the source should compile cleanly"
        reports = dict(re.findall(r"Function properties for (\w+)\n.*?(\d+ bytes stack.*)", log))
        for name in kernels_of(build):
            stack_stores_and_loads = re.findall(r"\d+", reports[name])
            assert stack_stores_and_loads == ["0"] * 3, log


@pytest.mark.parametrize("variant", [*TARGETS, nvrtc.TREE])
@pytest.mark.parametrize("precision", blocks.PRECISIONS)
@pytest.mark.parametrize("major", ARCHITECTURES)
def test_the_cost_of_a_pair(major, precision, variant, tmp_path):
    """It is counted in the velocity's inner loop, which has one root for each pair."""
    (binary := tmp_path / "kernels.cubin").write_bytes(
        nvrtc.compiler(major).cubin(nvrtc.Build(90, precision, variant))
    )
    listing = subprocess.check_output([shipped("*/bin/nvdisasm"), "-c", binary], text=True)
    kernel = re.search(r"^\.text\.(walk_)?velocity_.*?(?=^//-----|\Z)", listing, re.M | re.S)[0]
    loops = [
        kernel[kernel.index(f"{jump[1]}:") : jump.end()]
        for jump in re.finditer(r"BRA .*?`\((\.L_x_\d+)\)", kernel)
    ]
    inner = min((loop for loop in loops if loop.count("MUFU.RSQ") >= 8), key=len)
    counts = collections.Counter(re.findall(r"\*/\s+(?:@!?U?P\d )?([A-Z][A-Z0-9]*)", inner))
    arithmetic = sum(counts[name] for name in ARITHMETIC[precision]) / counts["MUFU"]
    others = counts.total() / counts["MUFU"] - arithmetic
    print(counts, arithmetic, others)
    assert arithmetic == cards.INSTRUCTIONS_A_PAIR[precision] <= 22
    assert others <= 8


def test_a_card_that_the_compiler_does_not_know_is_named():
    with pytest.raises(
        RuntimeError, match=r"NVRTC 13\.\d+ cannot compile for sm_70: .*architecture"
    ):
        nvrtc.compiler(13).compile(nvrtc.Build(70, "float64", 4))


@pytest.mark.parametrize("major", ARCHITECTURES)
def test_real_cubins_load_by_their_names_and_are_compiled_once(major, tmp_path, monkeypatch):
    driver = build_driver(tmp_path)
    (first := tmp_path / "first").mkdir()
    with on_stand_in_cards(driver, first, major):
        assert backend() == "cuda"
        (kept, *_) = sorted(first.rglob("kernels-*"))
        assert len(list(first.rglob("kernels-*"))) == 8
        kept.write_bytes(kept.read_bytes()[:-9])
        compiled, compile_ = [], nvrtc.Compiler.compile
        monkeypatch.setattr(
            nvrtc.Compiler, "compile", lambda *a: compiled.append(a) or compile_(*a)
        )
        for architecture in (89, 90):
            for precision, variant in itertools.product(blocks.PRECISIONS, (4, nvrtc.TREE)):
                cubin = nvrtc.compiler(major).cubin(nvrtc.Build(architecture, precision, variant))
                assert cubin.startswith(b"\x7fELF")
        assert len(compiled) == 1, "only the damaged one"
