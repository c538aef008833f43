"""Cluster jobs, with virtual devices and with two processes over loopback, and their mounts."""

import errno
import fcntl
import os
import signal
import socket
import stat
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import h5py
import numpy as np
import pytest
from building import two_rings

import vortexsim
from vortexsim import InputError
from vortexsim.case import files
from vortexsim.cli.options import own_gpus
from vortexsim.core import cluster, limits
from vortexsim.runs import folders, signals

# The second process has little memory: enough for a small batch, and not for the frames.
COMMAND = """
import os, sys
from vortexsim.core import limits
from vortexsim.cli import main
if os.environ["VORTEXSIM_RANK"] == "1":
    limits.free_memory = lambda: int(os.environ["LITTLE"])
main(sys.argv[1:])
"""


@pytest.fixture
def job(tmp_path):
    (tmp_path / "rings.toml").write_text(files.to_toml(two_rings()))
    started = []

    def start(line, little=10**7):
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            address = f"127.0.0.1:{probe.getsockname()[1]}"
        shared = {"VORTEXSIM_COORDINATOR": address, "VORTEXSIM_PROCESSES": "2"}
        shared |= {"JAX_PLATFORMS": "cpu", "LITTLE": str(little)}
        for rank in "01":
            command = [sys.executable, "-c", COMMAND, *line.split(), "--distributed"]
            environment = os.environ | shared | {"VORTEXSIM_RANK": rank}
            started.append(
                subprocess.Popen(command, cwd=tmp_path, env=environment, stderr=-1, text=True)
            )
        return started[-2:]

    yield start
    for process in started:
        process.kill()


def ended(processes):
    errors = [process.communicate(timeout=240)[1] for process in processes]
    return [process.returncode for process in processes], errors


@pytest.mark.parametrize(("little", "message"), [(10**7, "exists already"), (10, "of memory")])
@pytest.mark.medium
def test_a_refusal_on_one_process_ends_all(job, tmp_path, little, message):
    if "exists" in message:
        (tmp_path / "run").mkdir()
        (tmp_path / "run/run.h5").touch()
    codes, errors = ended(job("run rings.toml --out run", little))
    assert codes == [2, 2]
    assert all(message in text for text in errors)


@pytest.mark.medium
def test_sigterm_saves_and_the_run_goes_on_with_fewer_devices(job, tmp_path, cli):
    keys = "--set time.end=500 --set time.frames=5000 --set time.checkpoint_seconds=0"
    processes = job(f"run rings.toml --out run {keys}")
    deadline = time.monotonic() + 600
    while not (tmp_path / "run/journal/00000002.h5").exists():
        assert all(process.poll() is None for process in processes), ended(processes)
        assert time.monotonic() < deadline, "the processes wait for each other"
        time.sleep(0.1)
    processes[1].send_signal(signal.SIGTERM)
    codes, errors = ended(processes)
    assert codes == [143, 143], "\n".join(errors)
    stopped = vortexsim.load_run(tmp_path / "run")
    assert stopped.case.numerics.devices == 2
    assert cli("export run --field 0,0,0:1:2").code == 0

    def stop_later(share):
        if share * 500 > stopped.times[-1] + 0.2:
            signal.raise_signal(signal.SIGINT)

    with pytest.warns(UserWarning, match="had 2, and goes on"), pytest.raises(KeyboardInterrupt):
        vortexsim.resume(tmp_path / "run", progress=stop_later)
    assert len(vortexsim.load_run(tmp_path / "run").times) > len(stopped.times)


def test_a_signal_during_the_exchange_stops_no_process_alone(monkeypatch):
    caught = []

    def exchange(value):
        caught.append(signal.SIGTERM)
        return value

    monkeypatch.setattr(cluster, "least", exchange)
    assert [signals.agreed(caught) for _ in range(2)] == [False, True]


@pytest.mark.slow
def test_processes_with_unequal_memory_agree_on_a_batch(job, tmp_path):
    codes, errors = ended(
        job("sweep held-pair --over model.relaxation=0.7:0.9:6 --out s", 5 * 10**6)
    )
    assert codes == [0, 0], errors
    assert (tmp_path / "s/sweep.csv").read_text().count("saturates") == 6


@pytest.mark.parametrize(
    ("line", "root", "limit", "use"),
    [
        ("0::/slurm/job/step", "", "memory.max", "anon"),
        ("4:cpu:/other\n3:memory:/slurm/job/step", "memory", "memory.limit_in_bytes", "total_rss"),
    ],
)
def test_the_limit_of_the_jobs_own_cgroup_counts(tmp_path, monkeypatch, line, root, limit, use):
    job = tmp_path / root / "slurm/job"
    (job / "step").mkdir(parents=True)
    (job / "step" / limit).write_text("max\n")
    (job / limit).write_text("5000\n")
    (job / "memory.stat").write_text(f"file 4000\n{use} 1000\n")
    (tmp_path / "own").write_text(line)
    monkeypatch.setattr(limits, "CGROUPS", tmp_path)
    monkeypatch.setattr(limits, "OWN_CGROUPS", tmp_path / "own")
    assert limits.free_memory() == 4000


@pytest.mark.parametrize(
    ("visible", "tasks", "local", "own"),
    [("0,1,2,3", "4(x2)", 2, [2]), ("2", "4(x2)", 2, [0]), ("0,1", "4,2", 1, [0, 1]),
     ("0,1,2,3", "1(x2)", 0, [0, 1, 2, 3]), ("0,1,2,3", "4,2", 1, [2, 3])],
)  # fmt: skip
def test_each_task_takes_its_own_gpus_with_and_without_binding(visible, tasks, local, own):
    slurm = {
        "LOCALID": str(local),
        "NODEID": "1",
        "STEP_TASKS_PER_NODE": tasks,
        "GPUS_ON_NODE": "4",
    }
    assert (
        own_gpus({f"SLURM_{k}": v for k, v in slurm.items()} | {"CUDA_VISIBLE_DEVICES": visible})
        == own
    )


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_mount_with_no_flock_and_no_folder_sync(tmp_path, monkeypatch, code):
    def refuse(handle, *_):
        if _ or stat.S_ISDIR(os.fstat(handle).st_mode):
            raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", refuse)
    monkeypatch.setattr(os, "fsync", refuse)
    with folders.claim(tmp_path, (), False), ThreadPoolExecutor() as other:
        second = other.submit(vortexsim.simulate, two_rings(0.1), tmp_path)
        with pytest.raises(InputError, match=r"another run is writing there.*delete"):
            second.result()
    assert vortexsim.simulate(two_rings(0.1), tmp_path).times[-1] == 0.1


@pytest.mark.parametrize("mode", ["r", "r+"])
def test_a_run_loads_while_h5py_has_it_open(tmp_path, mode):
    run = vortexsim.simulate(two_rings(0.1), tmp_path)
    with h5py.File(tmp_path / "run.h5", mode):
        assert np.array_equal(vortexsim.load_run(tmp_path).frame().filaments, run.frame().filaments)
