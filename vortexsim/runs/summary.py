"""The summary of a finished run."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from vortexsim.case.schema import Case
from vortexsim.physics.amplitude import amplitude, modal
from vortexsim.physics.diagnostics import drift
from vortexsim.physics.system import State, System
from vortexsim.runs import fields, paper
from vortexsim.runs.folders import plain
from vortexsim.solver import spectrum
from vortexsim.solver.stepping import Control, March
from vortexsim.solver.verdict import Verdict, confirm, explain, judge, may_be_steady
from vortexsim_kernels import backend


def added_terms(case: Case) -> dict[str, Any]:
    """Each term that is on, of those that are off by default."""
    model = case.model
    terms: dict[str, Any] = {
        "model.hold_base": model.hold_base,
        "model.relaxation": model.relaxation,
        "sheet.convection": case.sheet and case.sheet.convection,
        "model.free_stream": model.free_stream,
        "model.velocity_field": bool(model.velocity_field),
        "model.viscosity": model.viscosity,
        "model.core_stretching": model.core_stretching,
    }
    on = {key: value for key, value in terms.items() if np.any(value)}
    return plain(on | ({} if model.ground is None else {"model.ground": model.ground}))


@jax.jit
def _filaments(system: System, y: State) -> tuple[tuple[Array, ...], tuple[Array, ...], Array]:
    """Centroids by arc length and lengths, by group, and the pair's two amplitudes."""
    centroids, lengths = [], []
    for group, x in zip(system.groups, system.positions(y).groups):
        weights = group.speed(x) * group.basis.weights[None]
        # The sum over a period's nodes lacks half a step of the period's steady climb.
        climb = (
            group.period / (2 * group.basis.n) * (weights[:, :1] / weights.mean(1, keepdims=True))
        )
        centroid = (weights[..., None] * x).sum(1) / weights.sum(1, keepdims=True) + climb
        if system.pair_ends == "walls":
            half = np.clip(
                np.minimum(group.basis.t, 0.5 - group.basis.t) * group.basis.n + 0.5, 0, 1
            )
            height = (weights * half[None] * x[..., 2]).sum(1) / (weights * half[None]).sum(1)
            centroid = centroid.at[:, 2].set(height)
        centroids.append(centroid)
        lengths.append(weights.sum(1) / (2 if system.pair_ends == "walls" else 1))
    both = [jnp.linalg.norm(modal(system, y, k)) for k in range(2 * bool(system.pair_ends))]
    return tuple(centroids), tuple(lengths), jnp.array(both)


def summarise(
    case: Case, system: System, settings: Control, march: March, series: dict[str, np.ndarray]
) -> dict[str, Any]:
    wanted = may_be_steady(system, march)
    steady = confirm(system, march.y, wanted) if wanted else None
    verdict = Verdict(int(judge(march, np.bool_(steady is not None and steady.reached))))
    saturated = steady if verdict == Verdict.SATURATES else None
    centroids, lengths, amplitudes = jax.device_get(_filaments(system, march.y))
    filaments = [
        {"centroid": centroid, "length": length}
        | ({"amplitude": amplitudes[k]} if case.pair else {})
        for k, (centroid, length) in enumerate(
            zip(system.by_filament(centroids), system.by_filament(lengths))
        )
    ]
    power = np.asarray(spectrum.harmonic_power(system, march.y))[1:]
    summary = {
        "verdict": str(verdict),
        "message": explain(system, settings, march, verdict),
        "A_sat": saturated and amplitude(system, saturated.y),
        "A_peak": max(float(march.swings.peak), float(series["amplitude"].max())),
        "A_end": series["amplitude"][-1],
        "t_end": march.t,
        "steady_growth_rate": saturated and saturated.growth_rate,
        "dominant_wavelength": spectrum.longest_wave(system) / (power.argmax() + 1)
        if power.max() > 1e-18
        else None,
        "decay_rate": fields.decay_rate(system, march.y) if case.sheet else None,
        "paper": paper.headline(case) if case.pair else None,
        "added_terms": added_terms(case),
        "drift": drift(case, system, series),
        "filaments": filaments,
        "nodes": system.mesh.total,
        "steps": march.steps,
        "backend": "jax" if system.planar else backend(),
        "precision": case.numerics.precision,
    }
    return plain(summary)
