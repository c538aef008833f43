import errno
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from building import relative_error, stirred

import vortexsim
from vortexsim import ComputationError, InputError, load_case, load_run, resume, simulate

ALWAYS = {"time.checkpoint_seconds": 0, "time.frames": 100}
CASES = {
    "periodic": lambda: load_case("crow", ALWAYS | {"time.step": 0.02}),
    "adaptive": lambda: load_case("held-pair", ALWAYS),
    "remeshed": lambda: stirred().replace(ALWAYS | {"time.step": 0.005}),
    "sheet": lambda: load_case("kelvin-helmholtz", ALWAYS),
}


class Crash(BaseException):
    pass


def at_share(share, action):
    return lambda done: action() if done >= share else None


def crash():
    raise Crash


def assert_same(run, unbroken):
    assert run.summary == unbroken.summary
    np.testing.assert_equal(run.diagnostics, unbroken.diagnostics)
    for k in (len(run.times) // 2, -1):
        np.testing.assert_equal(vars(run.frame(k)), vars(unbroken.frame(k)))


def short_case(**keys):
    return load_case("crow", ALWAYS | {"time.end": 2.0, "time.frames": 8} | keys)


@pytest.mark.parametrize("crashes", [5, pytest.param(20, marks=pytest.mark.slow)])
@pytest.mark.medium
def test_crashes_change_no_bit(crashes, tmp_path):
    case = CASES["periodic"]()
    first, *rest = np.sort(np.random.default_rng(0).uniform(0, 0.45, crashes))
    with pytest.raises(Crash):
        simulate(case, tmp_path, progress=at_share(first, crash))
    for share in rest:
        assert load_run(tmp_path).summary["verdict"] is None
        with pytest.raises(Crash):
            resume(tmp_path, progress=at_share(share, crash))
    assert_same(resume(tmp_path), simulate(case))


WORKER = """
import sys, time, jax, vortexsim
from vortexsim.cli.options import prepare
prepare(None)
def report(share):
    print(share, flush=True)
    time.sleep(0.005)
vortexsim.resume(sys.argv[1], progress=report)
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "kills"), [("periodic", 5), ("adaptive", 20), ("remeshed", 5), ("sheet", 5)]
)
def test_kills_change_no_bit(name, kills, tmp_path):
    case, rng = CASES[name](), np.random.default_rng(0)
    unbroken = simulate(case)
    with pytest.raises(Crash):
        simulate(case, tmp_path, progress=at_share(0, crash))
    for share in np.sort(rng.uniform(0, 0.8 * unbroken.times[-1] / case.time.end, kills)):
        command = [sys.executable, "-c", WORKER, tmp_path]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as worker:
            next(line for line in worker.stdout if float(line) >= share)
            time.sleep(rng.uniform(0, 0.03))
            worker.kill()
        assert load_run(tmp_path).summary["verdict"] is None
    assert_same(resume(tmp_path), unbroken)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_saves_first(tmp_path, number):
    case = short_case(**{"time.checkpoint_seconds": 1e6})
    before = signal.signal(number, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            simulate(case, tmp_path, progress=at_share(0.5, lambda: signal.raise_signal(number)))
    finally:
        signal.signal(number, before)
    assert load_run(tmp_path).times[-1] == 1.0
    assert_same(resume(tmp_path), simulate(case))


@pytest.mark.parametrize("share", [0.5, 1.0])
def test_a_full_disk_leaves_the_last_checkpoint(tmp_path, monkeypatch, share):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    fill = at_share(share, lambda: monkeypatch.setattr(os, "fsync", full))
    with pytest.raises(ComputationError, match=r"No space left.*vortexsim resume"):
        simulate(short_case(), tmp_path, progress=fill)
    monkeypatch.undo()
    assert load_run(tmp_path).times[-1] == 2 * share
    assert_same(resume(tmp_path), simulate(short_case()))


def test_resume_to_a_later_end(cli, tmp_path):
    simulate(short_case(), tmp_path / "run")
    assert cli("resume run --end 1").code == 2
    assert cli("resume run --end 4 --json").json["t_end"] == 4
    longer, unbroken = load_run("run"), simulate(short_case(**{"time.end": 4, "time.frames": 16}))
    assert longer.times.tolist() == unbroken.times.tolist()
    assert relative_error(longer.frame().filaments, unbroken.frame().filaments) < 1e-12


def test_results_are_replaced_only_by_force(tmp_path):
    simulate(short_case(), tmp_path)
    stored = (tmp_path / "run.h5").read_bytes()
    with pytest.raises(InputError, match=r"exists already.*--force"):
        simulate(short_case(), tmp_path)
    assert (tmp_path / "run.h5").read_bytes() == stored
    assert len(simulate(short_case(**{"time.frames": 2}), tmp_path, force=True).times) == 3


def test_two_runs_cannot_share_a_folder(tmp_path):
    others = []

    def intrude():
        command = [sys.executable, "-m", "vortexsim", "run", "crow", "--force", "--out", tmp_path]
        others.append(subprocess.run(command, capture_output=True, text=True))

    run = simulate(short_case(), tmp_path, progress=at_share(1, intrude))
    assert (others[0].returncode, len(run.times)) == (2, 9)
    assert "another run is writing there" in others[0].stderr


def test_two_threads_cannot_share_a_folder(tmp_path):
    from concurrent.futures import ThreadPoolExecutor

    def intrude():
        with ThreadPoolExecutor() as pool, pytest.raises(InputError, match="another run"):
            pool.submit(simulate, short_case(), tmp_path, force=True).result()

    assert len(simulate(short_case(), tmp_path, progress=at_share(1, intrude)).times) == 9


def test_frames_stream_to_disk_before_a_checkpoint_is_due(tmp_path, monkeypatch):
    monkeypatch.setattr(vortexsim.runs.runfile, "BUFFER_BYTES", 10_000)
    with pytest.raises(Crash):
        case = short_case(**{"time.checkpoint_seconds": 1e6})
        simulate(case, tmp_path, progress=at_share(0.8, crash))
    assert len(load_run(tmp_path).times) >= 6
