"""What stands around the Warp kernels: their self-check, their stored programs, and signals."""

import functools
import gc
import json
import os
import signal
import subprocess
import sys
import time
import weakref
from unittest import mock

import jax
import numpy as np
import pytest
from building import relative_error

import vortexsim
from vortexsim_kernels import biot_savart, choice, interrupts, self_check
from vortexsim_kernels.tiled import binding, launch


@pytest.fixture
def new_process(monkeypatch, tmp_path):
    """Makes the next choice of a back end as the first of a process, with an empty cache."""
    monkeypatch.setenv("VORTEXSIM_CACHE", str(tmp_path))
    monkeypatch.setenv("VORTEXSIM_BACKEND", "warp")
    serves = choice.warp_serves.__wrapped__
    return lambda: monkeypatch.setattr(choice, "warp_serves", functools.cache(serves))


@pytest.mark.medium
def test_the_self_check_catches_a_broken_kernel(monkeypatch, new_process, tmp_path):
    right = launch.kernel
    monkeypatch.setattr(
        launch, "kernel", lambda kind, dtype: right(kind.replace("planar_", ""), dtype)
    )
    new_process()
    jax.clear_caches()
    with pytest.warns(UserWarning, match="planar_velocity is wrong") as said:
        assert [choice.backend(), choice.backend()] == ["jax", "jax"]
    jax.clear_caches()
    assert len(said) == 1
    assert not list(tmp_path.rglob("warp-passed*"))


def test_a_pass_holds_until_the_driver_or_a_version_changes(monkeypatch, new_process, tmp_path):
    monkeypatch.setattr(self_check, "_misfits", check := mock.Mock(return_value={"sum": 0.0}))

    def checks():
        check.reset_mock()
        new_process()
        assert choice.backend() == "warp"
        return check.called

    assert (checks(), checks()) == (True, False)
    (driver := tmp_path / "version").write_text("NVRM version: 580.65.06")
    monkeypatch.setattr(self_check, "DRIVER", driver)
    assert (checks(), checks()) == (True, False)
    monkeypatch.setattr(jax, "__version__", "9.9")
    assert (checks(), checks()) == (True, False)
    for file in tmp_path.rglob("warp-passed*"):
        file.write_bytes(b"\xff damaged")
    assert (checks(), checks()) == (True, False)


COUNTING = """
import json, sys, jax, vortexsim
made = []
jax.monitoring.register_event_duration_secs_listener(
    lambda event, seconds, **more: event.endswith("backend_compile_duration") and made.append(more)
)
summary = vortexsim.simulate(vortexsim.load_case("held-pair")).summary
print(json.dumps([summary["backend"], summary["A_sat"], [one["fun_name"] for one in made]]))
"""


@pytest.mark.medium
def test_a_second_run_compiles_nothing(held_pair):
    for _ in range(2):
        printed = subprocess.check_output(
            [sys.executable, "-c", COUNTING], env=os.environ | {"VORTEXSIM_BACKEND": "warp"}
        )
    backend, a_sat, compiled = json.loads(printed.splitlines()[-1])
    assert backend == "warp"
    assert a_sat == pytest.approx(held_pair.summary["A_sat"], rel=1e-10)
    assert compiled == []


@pytest.fixture
def interrupt_at(monkeypatch):
    """Sends SIGINT from within a launch, before its kernel has run."""

    def arm(launches, times=1):
        look_up, left = binding._LaunchSizes.__getitem__, [launches]  # noqa: SLF001

        def interrupted(sizes, number):
            left[0] -= 1
            for _ in range(times * (left[0] == 0)):
                signal.raise_signal(signal.SIGINT)
            return look_up(sizes, number)

        monkeypatch.setattr(binding._LaunchSizes, "__getitem__", interrupted)  # noqa: SLF001

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield arm
    signal.signal(signal.SIGINT, before)


def test_a_ctrl_c_within_a_launch_is_raised_and_leaves_the_sum_right(interrupt_at):
    x, y, s = np.random.default_rng(0).normal(size=(3, 20, 3))
    velocity = jax.jit(functools.partial(biot_savart, smoothing=0.1, backend="warp"))
    velocity(x, y, s).block_until_ready()
    # As a notebook does before each cell.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    interrupt_at(1)
    found = []
    with pytest.raises(KeyboardInterrupt):
        found.append(velocity(2 * x, y, s))
        time.sleep(5)
    found = found or [velocity(2 * x, y, s)]
    assert relative_error(found[0], np.asarray(biot_savart(2 * x, y, s, 0.1))) < 1e-13


def in_the_garbage_collector(action):
    pending = [action]
    gc.callbacks.append(lambda phase, info: pending and pending.pop()())
    try:
        gc.collect(0)
    finally:
        gc.callbacks.pop()


def in_a_weak_reference(action):
    referred = set()
    reference = weakref.ref(referred, lambda _: action())
    del referred
    assert reference() is None


def in_a_finaliser(action):
    type("Finalised", (), {"__del__": lambda _: action()})()


@pytest.fixture
def dropped(interrupt_at, monkeypatch):
    """The exceptions that Python could not raise, with the handlers made patient."""
    found = []
    monkeypatch.setattr(sys, "unraisablehook", lambda report: found.append(report.exc_type))
    interrupts.keep_out_of_launches()
    return found


@pytest.mark.parametrize("place", [in_the_garbage_collector, in_a_weak_reference, in_a_finaliser])
@pytest.mark.parametrize("then", [in_a_weak_reference, lambda action: action()], ids=["in", "out"])
def test_a_ctrl_c_is_not_lost_where_python_drops_exceptions(place, then, dropped):
    """The signal that brings it back may come in such a place too."""

    def wait(seconds):
        # A signal that is sent again does not wake a sleep.
        for _ in range(round(100 * seconds)):
            time.sleep(0.01)

    with pytest.raises(KeyboardInterrupt):
        place(lambda: signal.raise_signal(signal.SIGINT))
        then(lambda: wait(0.1))
        wait(5)
    assert KeyboardInterrupt not in dropped


def test_any_other_dropped_exception_is_still_reported(dropped):
    in_a_finaliser(lambda: 1 / 0)
    assert ZeroDivisionError in dropped


@pytest.mark.parametrize("times", [1, 2])
def test_a_ctrl_c_within_a_launch_leaves_a_run_that_resumes(
    interrupt_at, times, monkeypatch, tmp_path
):
    """A second one does not wait for a new checkpoint, but keeps the last."""
    monkeypatch.setenv("VORTEXSIM_BACKEND", "warp")
    jax.clear_caches()
    case = vortexsim.load_case("held-pair", {"time.end": 2, "time.frames": 8})
    straight = vortexsim.simulate(case)
    armed = []

    def progress(share):
        if share > 0.3 and not armed:
            armed.append(interrupt_at(3, times))

    with pytest.raises(KeyboardInterrupt):
        vortexsim.simulate(case, tmp_path, progress=progress)
    stopped = vortexsim.load_run(tmp_path).times[-1]
    assert (0.6 if times == 1 else 0) <= stopped < 2
    assert vortexsim.resume(tmp_path).summary["A_end"] == straight.summary["A_end"]
    jax.clear_caches()
