"""Points and strengths of about unit size, on which the fast sums are tried."""

import numpy as np

from vortexsim.bench.problems import rolled_sheet


def along(curves):
    """Vorticity along curves, whose points are the second axis."""
    return curves.reshape(-1, 3), np.gradient(curves, axis=1).reshape(-1, 3)


def tangle(count, rng):
    """Forty rings at random."""
    t = np.linspace(0, 2 * np.pi, count // 40, endpoint=False)
    axes = np.linalg.qr(rng.normal(size=(40, 3, 2)))[0]
    rings = np.einsum("rca,at->rtc", axes, [np.cos(t), np.sin(t)]) / 3
    return along(rings + rng.uniform(-0.7, 0.7, (40, 1, 3)))


def rotor_wake(count):
    """Three helical sheets in yaw, each of 20 trailing vortices that add up to none."""
    age = np.linspace(0, 8 * np.pi, count // 60)[None, None]
    radius = np.linspace(0.2, 1, 20)[None, :, None] * (1.15 - 0.15 * np.exp(-age / 5))
    angle = age + 2 * np.pi / 3 * np.arange(3)[:, None, None]
    sheets = np.broadcast_arrays(
        0.12 * age, radius * np.cos(angle) + 0.05 * age, radius * np.sin(angle)
    )
    x, s = along(np.stack(sheets, -1).reshape(60, -1, 3))
    trailing = np.diff(np.sqrt(np.sin(np.linspace(0, np.pi, 21)).clip(0)))
    return x, s * np.repeat(np.tile(trailing, 3), age.size)[:, None]


def body(kind, count, rng):
    if kind == "sheet":
        return rolled_sheet(count)[:2]
    if kind == "tangle":
        return tangle(count, rng)
    if kind == "rotor wake":
        return rotor_wake(count)
    if kind in ("ring", "knot"):
        t = np.linspace(0, 2 * np.pi, count, endpoint=False)
        x = np.c_[np.cos(t), np.sin(t), 0 * t]
        x = x if kind == "ring" else x / 3 + np.c_[np.cos(2 * t), -np.sin(2 * t), np.sin(3 * t) / 2]
        return x, np.roll(x, -1, axis=0) - np.roll(x, 1, axis=0)
    x, s = rng.normal(size=(2, count, 3)) / 3
    if kind == "clusters":
        which = rng.integers(4, size=count)
        x = x * 10.0 ** -which[:, None] + rng.normal(size=(4, 3))[which] / 3
    return x, s
