"""Whether some signals repeat, found from their values alone.

So a formula, a table and a user's function are all judged alike, and so is a start that is ramped.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import signal

from vortexsim.core.precision import as_float, at_least

Times = Float[np.ndarray, " times"]
Values = Float[np.ndarray, "times signals"]
Signals = Callable[[Times], Values]
# Signals are asked for this many times at once, and for between these many in all.
TIMES_AT_ONCE, FEWEST_TIMES, MOST_TIMES = 2048, 2**15, 2**18
# Two values are the same if they differ by this share of the signal's range.
SAME_SIGNAL = 1e-5
# So many of the shortest shifts that nearly fit are tried as the period.
SHIFTS_TRIED = 48
# A pulse counts if it stands out by this share of the range. A step is at most this share of it.
LEAST_PULSE, SHARE_OF_A_PULSE = 0.02, 0.25


class Rhythm(NamedTuple):
    period: float | None  # 0 if they come to rest, and None if they neither do that nor repeat
    since: float  # the time from which that holds
    longest_step: float  # that cannot pass over a pulse, or 0 if there is none


def _sampled(signals: Signals, times: Times) -> Values:
    chunks = np.resize(as_float(times), (math.ceil(len(times) / TIMES_AT_ONCE), TIMES_AT_ONCE))
    return np.vstack([np.asarray(signals(chunk), float) for chunk in chunks])[: len(times)]


def _likely_shifts(values: Values) -> Float[np.ndarray, " shifts"]:
    """In samples, where the mean square difference from the shifted values has a low minimum."""
    values, count = values - values.mean(0), len(values)
    alike = sum(signal.correlate(one, one)[count - 1 :] for one in values.T)
    energy = np.cumsum((values**2).sum(1))
    squares = energy[::-1] + energy[-1] - np.r_[0, energy[:-1]]
    misfit = (1 - 2 * alike / np.maximum(squares, 1e-300))[: count * 3 // 4]
    return signal.find_peaks(-misfit, height=-0.3)[0][:SHIFTS_TRIED]


def _refined(signals: Signals, times: Times, shift: float, gap: float) -> tuple[float, float]:
    """The best shift near this one by Gauss and Newton's method, and its greatest misfit."""
    first = _sampled(signals, times)
    for _ in range(8):
        missed = _sampled(signals, times + shift) - first
        small = at_least(1e-6, 1e4) * shift
        rate = (_sampled(signals, times + shift + small) - first - missed) / small
        shift -= float(np.clip((missed * rate).sum() / ((rate**2).sum() + 1e-300), -gap, gap))
    return shift, np.abs(_sampled(signals, times + shift) - first).max()


def _period(signals: Signals, times: Times, values: Values, same: float) -> float | None:
    """Of the later half."""
    late, gap = values[len(times) // 2 :], times[1]
    if np.ptp(late, axis=0).max() <= same:
        return 0.0
    probes = times[-1] * (1 + np.random.default_rng(0).random(TIMES_AT_ONCE)) / 2
    for shift in _likely_shifts(late):
        period, misfit = _refined(signals, probes, shift * gap, gap)
        if misfit <= same:
            return float(f"{period:.12g}")
    return None


def _rounded(time: float, rounding: Callable[[float], int]) -> float:
    """To one of few values, since each is a compile of its own."""
    return 2.0 ** (rounding(2 * math.log2(time)) / 2) if time > 0 else 0.0


def _longest_step(values: Values, gap: float) -> float:
    """By the briefest pulse. One that the start or the end has cut short does not count."""
    widths: list[float] = []
    for one in (*values.T, *-values.T):
        found = signal.find_peaks(one, prominence=LEAST_PULSE * np.ptp(one), width=0, wlen=8193)[1]
        room = np.minimum(found["left_ips"], len(one) - found["right_ips"])
        widths += list(found["widths"][room > found["widths"]])
    return _rounded(SHARE_OF_A_PULSE * gap * min(widths, default=0.0), math.floor)


def of(signals: Signals, end: float, finest: float) -> Rhythm:
    """Looks at them this often if that can be afforded, up to four times a run's end.

    It looks further ahead of a short run, which may be resumed.
    """
    horizon = max(4 * end, FEWEST_TIMES * finest)
    count = int(min(horizon / finest, MOST_TIMES))
    # The gap is no round number, so that it cannot fall in step with a formula.
    times = np.arange(count) * (horizon / count * (1 + np.pi / 1000))
    values = _sampled(signals, times)
    is_finite = np.isfinite(values).all()
    values = np.nan_to_num(values, posinf=0, neginf=0)
    same = (
        at_least(SAME_SIGNAL, 3e4) * np.ptp(values, axis=0).max()
        + at_least(0, 100) * np.abs(values).max()
    )
    if not is_finite or (period := _period(signals, times, values, same)) is None:
        return Rhythm(None, 0.0, _longest_step(values[times <= 4 * end], times[1]))
    longest = _longest_step(values, times[1])
    later = _sampled(signals, times + period) if period else values[-1:]
    differs = np.flatnonzero(np.abs(later - values).max(1) > same)
    return Rhythm(period, _rounded((differs.max(initial=-1) + 1) * times[1], math.ceil), longest)
