"""What a finished run means."""

import enum

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

from vortexsim.physics import resolution
from vortexsim.physics.amplitude import extent
from vortexsim.physics.dynamics import magnitude
from vortexsim.physics.system import System
from vortexsim.precision import real, whole
from vortexsim.programs.program import program
from vortexsim.solver.stepping import Control, March, Stop, advance_briefly


class Verdict(enum.IntEnum):
    SATURATES = 0
    OSCILLATES = 1
    CONTACT = 2
    DECAYS = 3
    UNDECIDED = 4
    UNRESOLVED = 5

    def __str__(self) -> str:
        return self.name.lower()


@program
def may_be_steady(system: System, march: March) -> Bool[Array, ""]:
    slow = magnitude(system, march.slope) < system.rate_scale * extent(system, march.y)
    attracts = (system.span is not None) | (system.terms.relaxation > 0)
    return ((march.stop == Stop.REST) | ((march.stop == Stop.END) & slow)) & attracts


@program
def judge(march: March, steady: Bool[Array, ""]) -> Int[Array, ""]:
    """The verdict, where `steady` says whether a stable steady state was confirmed."""
    swings = march.swings
    swinging = (swings.maxima >= 3) & (swings.last > 0.5 * swings.largest)
    cases = {
        Verdict.CONTACT: march.stop == Stop.CONTACT,
        Verdict.DECAYS: march.stop == Stop.DECAYED,
        Verdict.UNRESOLVED: (march.stop == Stop.MESH) | (march.stop == Stop.STALLED),
        Verdict.SATURATES: steady,
        Verdict.OSCILLATES: (march.stop == Stop.END) & swinging,
    }
    return jnp.select(list(cases.values()), [int(v) for v in cases], int(Verdict.UNDECIDED))


def _safer_step(system: System, settings: Control, march: March) -> float | None:
    """Half the step that error control settles on, if a fixed step is far longer than that.

    An unstable step feeds the shortest waves, which then look like a want of nodes.
    """
    if not (settings.fixed_step > 0 and np.isfinite(march.slope).all()):
        return None
    never = real(np.full(len(settings.limits), np.inf))
    free = settings._replace(
        fixed_step=real(0), tolerance=real(1e-4), end=real(np.inf), limits=never, floors=-never
    )
    march = march._replace(stop=whole(Stop.RUNNING), h=settings.fixed_step)
    step = float(advance_briefly(system, free, march, free.end, whole(30)).h)
    return step / 2 if 0 < step < settings.fixed_step / 2 else None


def explain(system: System, settings: Control, march: March, verdict: Verdict) -> str:
    """One sentence on a verdict, with what to change where there is something."""
    at = f"t = {float(march.t):.5g}"
    if march.stop in (Stop.MESH, Stop.STALLED) and (step := _safer_step(system, settings, march)):
        return f"the fixed step is unstable at {at}; lower time.step to {step:.1g}, or remove it"
    if march.stop == Stop.MESH:
        worst = resolution.gauges(system)[int(np.argmax(np.divide(march.strains, settings.limits)))]
        return f"at {at} {resolution.advice(system, worst)}"
    if march.stop == Stop.STALLED:
        if not np.isfinite(march.slope).all():
            return f"the velocity is not finite at {at}; check the case's formulas and sizes"
        if settings.fixed_step > 0:
            return f"the fixed step is unstable at {at}; lower time.step"
        return f"the time step vanished at {at}, where the flow is singular; lower time.end"
    if march.stop == Stop.RUNNING:
        return f"the steps ran out at {at}; raise numerics.max_steps"
    if verdict == Verdict.UNDECIDED and march.stop == Stop.REST:
        return f"at {at} it rests on a steady state that is not confirmed stable; start from noise"
    return {
        Verdict.SATURATES: "it reached a steady bent state, stable by Newton's method",
        Verdict.OSCILLATES: f"it stayed bounded through {int(march.swings.maxima)} swings",
        Verdict.CONTACT: f"cores touched at {at}",
        Verdict.DECAYS: "it returned to the base state",
        Verdict.UNDECIDED: f"it reached the end time, {at}"
        + ("; raise time.end for a verdict" if system.span else ""),
    }[verdict]
