"""The period of a forcing, from its values alone."""

import numpy as np
import pytest
from pytest import approx

from vortexsim.solver.cycles import rhythm


def of(signal, end=100.0):
    return rhythm.of(lambda t: signal(t)[:, None], end, 0.1)


@pytest.mark.parametrize(
    ("signal", "period", "end"),
    [
        (np.sin, 2 * np.pi, 100.0),
        (np.sin, 2 * np.pi, 5.0),
        (lambda t: np.sin(t / 30), 60 * np.pi, 1.0),
        (np.sin, 2 * np.pi, 5e4),
        (lambda t: np.sin(2 * t) + 0.001 * np.sin(3 * t), 2 * np.pi, 100.0),
        (lambda t: np.abs(np.sin(t)), np.pi, 100.0),
        (lambda t: np.tanh(50 * np.sin(t)), 2 * np.pi, 100.0),
        (lambda t: 20 + 1e-4 * np.cos(2 * np.pi * t), 1, 128.0),
    ],
)
def test_the_least_period_is_found(signal, period, end):
    assert of(signal, end)[:2] == approx((period, 0), rel=1e-8)


def test_a_ramp_delays_it_and_a_step_comes_to_rest():
    ramped, step = of(lambda t: -np.expm1(-t / 3) * np.sin(t)), of(lambda t: np.tanh(t - 20))
    assert ramped.period == approx(2 * np.pi)
    assert 30 < ramped.since < 50
    assert (step.period, step.longest_step) == (0, 0)
    assert 25 < step.since < 40


@pytest.mark.parametrize(
    "signal", [lambda t: t, lambda t: np.sin(t) + np.sin(np.pi * t), lambda t: np.sin(t**1.1)]
)
def test_what_never_repeats_has_no_period(signal):
    assert of(signal).period is None


def test_no_step_is_as_long_as_a_pulse():
    assert 0.1 < of(lambda t: np.exp(-((t - 60) ** 2))).longest_step < 0.5
