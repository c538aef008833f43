"""The geometries that benchmarks run on."""

import math

import numpy as np
from jaxtyping import Float

from vortexsim.case.schema import Case
from vortexsim.runs.loading import load_case

Points = Float[np.ndarray, "n 3"]


def rolled_sheet(count: int) -> tuple[Points, Points, float]:
    """Points and strengths on three turns of a wavy spiral sheet, and the spacing of its nodes."""
    side = math.ceil(math.sqrt(count))
    p, span = (
        a.ravel()[:count] for a in np.meshgrid(*[np.linspace(0, 1, side)] * 2, indexing="ij")
    )
    angle = 6 * np.pi * np.sqrt(p + 0.02)
    x, y = 0.012 * angle * np.cos(angle), 0.012 * angle * np.sin(angle) + 0.03 * np.sin(6 * span)
    strengths = np.stack([0 * p, 0.18 * np.cos(6 * span), 2 + 0 * p], axis=1) / count
    return np.stack([x, y, 2 * span], axis=1), strengths, 2 / side


def wing_wake(count: int, precision: str) -> Case:
    """An open sheet of about `count` nodes, summed directly."""
    side = max(16, math.isqrt(count))
    sheet = {
        "p_side": [2, 0, 0], "l_side": [0, 0, 2], "jump": "cos(p)", "smoothing": 6 / side,
        "displacement": ["0", "0.1 * sin(p + l)", "0"], "rows": side, "columns": side,
    }  # fmt: skip
    numerics = {"precision": precision, "remesh": False, "summation_tolerance": 0}
    return load_case({"free_sheet": [sheet], "time": {"end": 1}, "numerics": numerics})
