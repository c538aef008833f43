"""Tolerances in the precision that is in force."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np


def is_traced(tree: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def epsilon() -> float:
    """The machine epsilon of the precision in force."""
    return float(np.finfo(jnp.result_type(float)).eps)


def at_least(tolerance: float, epsilons: float) -> float:
    """A float64 tolerance, loosened where the precision in force cannot reach it."""
    return max(tolerance, epsilons * epsilon())
