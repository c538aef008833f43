"""The choice between a card and the CPU. A stand-in gives the card's name, and the CPU computes."""

import math
import os
import subprocess
import sys
import warnings
from types import SimpleNamespace

import jax
import pytest

import vortexsim
from vortexsim.runs import placement
from vortexsim_kernels import cache

H100 = SimpleNamespace(device_kind="NVIDIA H100", compute_capability="9.0")
T4 = SimpleNamespace(device_kind="Tesla T4", compute_capability="7.5")


@pytest.fixture
def with_card(monkeypatch):
    """Puts a card in, and keeps what is found about it apart from other tests."""
    kept = {}
    monkeypatch.setattr(cache, "recall", kept.get)
    monkeypatch.setattr(cache, "remember", kept.__setitem__)
    monkeypatch.setattr(placement, "_said", set())

    def put(card, **found):
        # As a real one is, it is out of use once the CPU has been made the default.
        monkeypatch.setattr(placement, "card", lambda: None if jax.default_device.value else card)
        measured = {key: placement.Finding(*one) for key, one in found.items()}
        placement.remember(placement.findings_name(card), measured)
        return kept

    yield put
    jax.config.update("jax_default_device", None)


@pytest.mark.medium
def test_a_command_runs_a_small_case_on_the_cpu_and_says_so(cli, with_card):
    with_card(H100)
    code, _, err = cli("stability held-pair")
    assert code == 0
    assert "note: running on the CPU" in err
    assert "by an estimate" in err
    assert "warning" not in err


@pytest.mark.medium
def test_a_command_goes_by_what_bench_found(cli, with_card):
    with_card(H100, float64=(5, 1e11))
    assert "CPU" not in cli("stability held-pair").err
    with_card(H100, float64=(900, 1e11))
    assert "from 900 (as bench measured)" in cli("stability held-pair --force").err


def test_a_batch_counts_all_its_members(with_card):
    with_card(H100)
    pairs = vortexsim.load_case("stall-cell").mesh_.pairs
    assert placement.why_the_cpu(H100, pairs, "float64")
    assert placement.why_the_cpu(H100, 256 * pairs, "float64") is None


def test_a_card_that_never_won_is_never_chosen(with_card):
    with_card(T4, float64=(math.inf, 1e9))
    assert "at every size" in placement.why_the_cpu(T4, 1e14, "float64")
    assert placement.why_the_cpu(T4, 1e14, "float32") is None


@pytest.mark.parametrize(
    "text", ["", "[1]", '{"float64": 3}', '{"float64": {"crossover": -1, "pairs_per_second": 1}}']
)
def test_damaged_findings_count_as_none(with_card, text):
    with_card(H100)[placement.findings_name(H100)] = text
    assert "by an estimate" in placement.why_the_cpu(H100, 100, "float64")


def test_python_calls_warn_once(with_card):
    with_card(H100)
    case = vortexsim.load_case("held-pair")
    with pytest.warns(UserWarning, match="the CPU would be faster") as said:
        vortexsim.growth_rate(case)
        vortexsim.simulate(case)
    assert len(said) == 1


def test_a_card_that_is_slow_in_float64_says_what_float32_gains(with_card):
    with warnings.catch_warnings(action="error"):
        with_card(H100)
        placement.advise(1e10, "float64")
        with_card(T4)
        placement.advise(1e10, "float32")
    with pytest.warns(UserWarning, match="maker's figures.* up to 32 times"):
        placement.advise(1e10, "float64")
    with_card(T4, float64=(4000, 5e9), float32=(2000, 1e11))
    assert "bench measured its sums 20 times as fast" in placement.float32_advice(T4)


@pytest.mark.parametrize(
    ("command", "platforms", "named"),
    [("bench --device gpu", "", "--device gpu"), ("run ring", "cuda", "JAX_PLATFORMS=cuda")],
)
@pytest.mark.skipif(jax.default_backend() != "cpu", reason="there is a card")
def test_without_a_card_it_says_what_to_install(command, platforms, named, tmp_path):
    done = subprocess.run(
        [sys.executable, "-m", "vortexsim", *command.split()],
        env=os.environ | {"JAX_PLATFORMS": platforms},
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 2
    assert done.stderr.startswith(f"error: {named}: ")
    assert "pip install '.[cuda]'" in done.stderr
    assert not list(tmp_path.iterdir())
