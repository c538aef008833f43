"""The handler that a card runs, against a stand-in for the driver, and the kernels' memory."""

import functools
import itertools
import subprocess
import sys
from unittest import mock

import jax
import numpy as np
import pytest
from building import norm_error, relative_error
from point_clouds import body
from stand_in_card import MadeUpCompiler, build_driver, compile_cxx, on_stand_in_cards

from vortexsim import cli as command_line
from vortexsim_kernels import backend, biot_savart, native, self_check
from vortexsim_kernels.cuda import blocks, cards, launch, nvrtc, tree

pytestmark = pytest.mark.skipif(
    native.available() == ("jax",) or sys.platform != "linux", reason="CUDA's handler is for Linux"
)
POINTS = np.random.default_rng(0).normal(size=(3, 600, 3))


@pytest.fixture(scope="module")
def built_driver(tmp_path_factory):
    return build_driver(tmp_path_factory.mktemp("driver"))


@pytest.fixture
def compiler(monkeypatch):
    made_up = MadeUpCompiler()
    monkeypatch.setattr(nvrtc, "compiler", lambda major: made_up)
    return made_up


@pytest.fixture
def driver(built_driver, tmp_path):
    with on_stand_in_cards(built_driver, tmp_path) as stand_in:
        yield stand_in


@pytest.fixture
def loaded(driver, compiler, monkeypatch):
    """The driver, once the kernels are on its cards. One test alone pays for the self-check."""
    monkeypatch.setattr(self_check, "require_a_pass", lambda: None)
    assert backend() == "cuda"
    driver.calls()
    return driver


def anew(function, *arrays):
    """Traced afresh, so that no program of an earlier test runs in its place."""
    return jax.device_get(jax.jit(lambda *given: function(*given))(*arrays))


def test_first_use_builds_for_each_card_loads_and_checks_every_kernel(driver, compiler):
    assert backend() == "cuda"
    expected = itertools.product((89, 90), ("float32", "float64"), (4, "tree"))
    assert sorted(compiler.builds, key=str) == sorted(map(nvrtc.Build._make, expected), key=str)
    calls = [line.split() for line in driver.calls()]
    names = [call[0] for call in calls]
    assert names.count("cuKernelGetFunction") == 4 * (8 + 18)
    assert names.count("cuCtxPushCurrent_v2") == names.count("cuCtxPopCurrent_v2") == 8
    assert len({call[1] for call in calls if call[0] == "cuLaunchKernel"}) == 2 * (8 + 18)


@pytest.mark.parametrize("card", [0, 1])
def test_a_launch_is_one_call_that_a_graph_can_capture(loaded, card):
    loaded.set("card", card)
    found = anew(functools.partial(biot_savart, smoothing=0.1), *POINTS)
    # 150 lanes of four targets, for each of 19 shares of the sources, in blocks of 128 threads.
    assert loaded.calls() == ["cuCtxGetDevice", "cuLaunchKernel velocity_float64_4 23 128"]
    assert (
        relative_error(found, anew(lambda *a: biot_savart(*a, 0.1, backend="jax"), *POINTS)) < 1e-14
    )


@pytest.mark.parametrize("shape", blocks.SHAPES)
def test_nested_batches_are_one_launch_in_any_shape_of_block(loaded, shape):
    x, y, s = POINTS[:, :70]

    def grid(backend):
        def one(k, delta):
            return biot_savart(k * x, y[:45], k * s[:45], delta, backend=backend)

        return jax.vmap(jax.vmap(one, (0, None)), (None, 0))

    values = np.array([1.0, 2, 3]), np.array([0.1, 0.2])
    cards.load("float64", shape.targets)
    loaded.calls()
    with blocks.trying(shape):
        found = anew(grid(None), *values)
    _, (_, kernel, _, threads) = map(str.split, loaded.calls())
    assert (kernel, int(threads)) == (f"velocity_float64_{shape.targets}", shape.threads)
    assert relative_error(found, anew(grid("jax"), *values)) < 1e-14


def test_a_fast_sum_is_only_launches_and_gives_the_same_bits_in_any_order(loaded, monkeypatch):
    x, s = body("knot", 5000, None)
    velocity = functools.partial(biot_savart, smoothing=0.01, tolerance=1e-3)
    with tree.used_from(0):
        found = anew(velocity, x, x, s)
        calls = [line.split()[0] for line in loaded.calls()]
        with monkeypatch.context() as patch:
            patch.setattr(launch, "TARGET", "vortex_cuda")
            assert (anew(velocity, x, x, s) == found).all()
    launches = cards.tree_needs("velocity_float64_4", len(x), len(x)).launches
    assert calls == ["cuCtxGetDevice", "cuLaunchKernel"] * launches
    assert 1e-9 < norm_error(found, anew(lambda *a: biot_savart(*a, 0.01), x, x, s)) < 1e-3


@pytest.mark.parametrize(
    ("kind", "rows", "scratch", "complaint"),
    [
        ("velocity", 4, 1, "scratch does not fit"),
        ("velocity", 3, 0, "wrong shape"),
        ("planar_velocity", 4, 0, "has no tree"),
    ],
)
def test_a_tree_that_does_not_fit_never_reaches_the_card(loaded, kind, rows, scratch, complaint):
    room = cards.tree_needs("velocity_float64_4", 4, 5).bytes // 8 - scratch
    shapes = (1, rows, 3), (1, 3), (1, room)
    arrays = np.ones((1, 4, 3)), np.ones((1, 5, 6)), np.ones(1), np.ones(1)
    with pytest.raises(jax.errors.JaxRuntimeError, match=complaint):
        anew(lambda *operands: launch.calls(kind, operands, shapes, 1e-3, False), *arrays)
    assert loaded.calls() == []


def velocity_call(targets, sources, smoothing, result):
    arrays = np.ones(targets), np.ones(sources), np.ones(smoothing), np.ones(smoothing)
    return anew(functools.partial(launch.call, "velocity", shape=result), *arrays)


def test_empty_arrays_launch_nothing_and_no_sources_give_zeros(loaded):
    assert velocity_call((1, 0, 3), (1, 5, 6), 1, (1, 1, 0, 3)).size == 0
    assert velocity_call((0, 4, 3), (1, 5, 6), 1, (0, 1, 4, 3)).size == 0
    assert loaded.calls() == []
    assert (velocity_call((1, 4, 3), (1, 0, 6), 1, (1, 2, 4, 3)) == 0).all()


@pytest.mark.parametrize(
    ("shapes", "complaint"),
    [
        (((1, 4, 3), (1, 5, 4), 1, (1, 1, 4, 3)), "wrong number of channels"),
        (((1, 4, 3), (1, 5, 6), 1, (1, 1, 3, 3)), "a row for each target"),
        (((2, 4, 3), (1, 5, 6), 1, (3, 1, 4, 3)), "do not broadcast"),
        (((1, 4, 3), (1, 5, 6), 2, (3, 1, 4, 3)), "do not broadcast"),
        (((4, 3), (1, 5, 6), 1, (1, 1, 4, 3)), "wrong number of axes"),
    ],
)
def test_arrays_that_do_not_fit_never_reach_the_card(loaded, shapes, complaint):
    with pytest.raises(jax.errors.JaxRuntimeError, match=complaint):
        velocity_call(*shapes)
    assert loaded.calls() == []


def test_a_kernel_that_is_not_loaded_is_an_error(loaded):
    expected = pytest.raises(
        jax.errors.JaxRuntimeError, match=r"float64_2 failed: it is not loaded"
    )
    with blocks.trying(blocks.BlockShape(64, 2)), expected:
        anew(biot_savart, *POINTS)


def test_a_failed_launch_ends_a_command_with_the_drivers_words(loaded, cli, monkeypatch):
    loaded.fail("cuLaunchKernel")
    monkeypatch.setattr(command_line, "_run", lambda _: anew(biot_savart, *POINTS))
    code, _, err = cli("run stall-cell")
    assert code == 1
    assert "velocity_float64_4 failed: the launch gave CUDA_ERROR_LAUNCH_OUT_OF_RESOURCES" in err
    assert "too many resources" in err


def assert_falls_back(cause):
    """With one warning that gives the cause, and with right sums."""
    with pytest.warns(UserWarning, match=cause) as said:
        assert [backend(), backend()] == ["jax", "jax"]
        found = anew(biot_savart, *POINTS)
    assert len(said) == 1
    x, y, s = POINTS
    d = x[:, None] - y[None]
    exact = (np.cross(s[None], d) / np.linalg.norm(d, axis=-1, keepdims=True) ** 3).sum(1)
    assert relative_error(found, exact / (4 * np.pi)) < 1e-13


@pytest.mark.parametrize(
    ("function", "doing"),
    [
        ("cuInit", "starting NVIDIA's driver"),
        ("cuDeviceGetAttribute", "asking what the card is"),
        ("cuDevicePrimaryCtxRetain", "opening the card"),
        ("cuLibraryLoadData", "loading the kernels"),
        ("cuKernelGetFunction", "loading cotangent_float64_4"),
        ("cuLaunchKernel", "the launch"),
    ],
)
def test_a_driver_that_fails_gives_its_cause_and_the_jax_form(driver, compiler, function, doing):
    driver.fail(function)
    assert_falls_back(f"{doing} gave CUDA_ERROR_LAUNCH_OUT_OF_RESOURCES")
    calls = driver.calls()
    assert calls.count("cuCtxPushCurrent_v2") == calls.count("cuCtxPopCurrent_v2")


def test_an_old_driver_is_named(driver, compiler):
    driver.set("version", 11040)
    assert_falls_back(r"too old: it has CUDA 11\.4, and the kernels need 12\.0")


def test_a_missing_driver_is_named(driver, compiler, monkeypatch, tmp_path):
    monkeypatch.setattr(cards, "DRIVER", str(tmp_path / "absent.so"))
    assert_falls_back("NVIDIA's driver does not load: .*absent.so")


def test_a_missing_nvrtc_is_named(driver, monkeypatch):
    monkeypatch.setattr(cards, "cuda_major", lambda: 99)
    assert_falls_back("NVRTC does not load: libnvrtc.so.99.*install the extra cuda")


def test_a_cubin_without_a_kernel_is_refused(driver, compiler):
    right = compiler.cubin
    compiler.cubin = lambda build: right(build).replace(b"segment", b"tnemges")
    assert_falls_back("finding segment_float64_4 gave CUDA_ERROR 500")


def test_an_install_with_no_compiler_says_why_its_card_is_slow(driver, monkeypatch):
    monkeypatch.setattr(native, "available", mock.Mock(return_value=("jax",)))
    assert_falls_back("their handler was not built")


def test_the_limit_of_a_card_follows_from_what_its_driver_says(driver):
    """The maker gives 33.5 and 67 TFLOP/s for an H100, and 1.29 and 82.6 for an RTX 4090."""
    for ordinal, teraflops in enumerate([(33.5, 67), (1.29, 82.6)]):
        for precision, peak in zip(blocks.PRECISIONS, teraflops):
            limit = cards.describe(ordinal).most_pairs_per_second(precision)
            operations = 2 * cards.INSTRUCTIONS_A_PAIR[precision]
            assert limit * operations == pytest.approx(peak * 1e12, rel=0.005)
    assert cards.describe(0)._replace(architecture=999).most_pairs_per_second("float64") is None


@pytest.mark.medium
def test_the_kernels_are_clean_under_the_sanitizers_and_free_of_races(tmp_path):
    sanitizers = "-fsanitize=address,undefined", "-fno-sanitize-recover=all"
    compile_cxx("every_size.cc", "-O1", *sanitizers, "-o", tmp_path / "every_size")
    done = subprocess.run([tmp_path / "every_size"], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert int(done.stdout) > 10_000


@pytest.mark.medium
def test_no_barrier_is_missing_when_a_blocks_threads_really_run_at_once(tmp_path):
    compile_cxx("real_threads.cc", "-O1", "-fsanitize=thread", "-o", tmp_path / "real_threads")
    # The sanitizer needs its fixed addresses, which a kernel may otherwise give to others.
    command = ["setarch", "--addr-no-randomize", tmp_path / "real_threads"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr[:5000]
    assert int(done.stdout) > 30
