"""The model of a case with [wing] in unsteady flow."""

import dataclasses
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from vortexsim.case.schema import Case
from vortexsim.core import limits
from vortexsim.core.precision import Scalar
from vortexsim.geometry.mesh import MeshSize
from vortexsim.lifting.lattice import Along
from vortexsim.lifting.moving.thin_airfoil import Each
from vortexsim.models.moving_model import MovingModel, moving_body
from vortexsim.models.wing import cells, waves
from vortexsim.models.wing.lifting_surface import WingSurface
from vortexsim.models.wing.mesh import mean_chord
from vortexsim.models.wing.model import WingModel, table_of
from vortexsim.models.wing.moving import building
from vortexsim.models.wing.moving.body import MovingWing
from vortexsim.numerics.linear import Vector
from vortexsim.physics import assembly
from vortexsim.physics.assembly import Labels
from vortexsim.physics.body import Body, Nodes, Quantity, Record, Sources
from vortexsim.physics.dynamics import users_field
from vortexsim.physics.induction import with_ground
from vortexsim.physics.system import State, System
from vortexsim.reading import formula
from vortexsim.solver.meshing import first_mesh

STEADY_WING = WingModel()
# Its sections feel a filament through this share of its smoothing, so that a near one stays sharp.
FILAMENT_SMOOTHING = 0.25
# A wing forgets its past in about this many lags. One that comes to rest is watched in cycles of
# half as many.
FORGETS_IN = 16.0


def wing_in_motion(system: System) -> MovingWing:
    body = moving_body(system)
    assert isinstance(body, MovingWing)
    return body


def _held_still(system: System, y: State) -> tuple[System, State]:
    """The steady wing, in the state that has the same ᾱ and Γ."""
    wing, (*others, own) = wing_in_motion(system), system.split(y)
    still = dataclasses.replace(system, model=STEADY_WING, bodies=(*system.bodies[:-1], wing.still))
    return still, jnp.concatenate([*others, wing.held_still(own)])


class MovingWingModel(MovingModel, WingModel):
    """A lifting surface, which starts in the steady flow of its angle at t = 0."""

    report: ClassVar[str] = "moving_wing"
    blade_loads: ClassVar[tuple[str, ...]] = ()

    def serves(self, case: Case) -> bool:
        passes = (
            case.filament or case.free_sheet or assembly.depends_on_time(case.model.velocity_field)
        )
        return table_of(case).is_surface and bool(passes or case.moving_keys())

    def forcing(self, case: Case, t: Scalar) -> Float[Array, " signals"]:
        wing, shares = table_of(case), self.probed_shares()
        at = {"z": (shares - 0.5) * wing.span, "span": jnp.asarray(wing.span), "t": t}
        scales = {"angle": np.pi / 180, "plunge": 1 / wing.span}
        found = [
            scales[k] * formula.evaluate(getattr(wing, k), jnp, **at) for k in wing.moving_keys()
        ]
        points = jnp.stack([0 * shares, 0 * shares, at["z"]], axis=-1)
        return jnp.concatenate(
            [*found, users_field(case.model.velocity_field, t, points).ravel() / wing.speed]
        )

    def starting_mesh(self, case: Case, may_touch: bool = False) -> MeshSize:
        wing = table_of(case)
        mesh = STEADY_WING.starting_mesh(first := case.at_start(), may_touch)
        if case.model.velocity_field:
            first_mesh.check_field(STEADY_WING, first.on_mesh(mesh))
        limits.require_memory(32 * building.MEMORY_ROWS * mesh.sections**2, "wing.nodes", work=True)
        mesh = self.with_its_rhythm(case, mesh, mean_chord(wing) / float(wing.speed) / 8)
        return mesh.but(rhythm=()) if case.filament or case.free_sheet else mesh

    def _period(self, case: Case, lag: Scalar) -> Scalar | None:
        """A formula's period may depend on the span. One Newton step gives that derivative."""
        if not case.mesh_.rhythm:
            return None
        period, since, _ = case.mesh_.rhythm
        if not period:
            return FORGETS_IN / 2 * jax.lax.stop_gradient(lag)
        times, signals = (
            since + period * self.probed_shares(),
            jax.vmap(lambda t: self.forcing(case, t)),
        )
        later, rate = jax.jvp(signals, (jnp.asarray(times + period),), (jnp.ones(len(times)),))
        rate, missed = jax.lax.stop_gradient(rate), later - signals(jnp.asarray(times))
        missed -= jax.lax.stop_gradient(missed)
        return period - (missed * rate).sum() / ((rate**2).sum() + np.finfo(np.float32).tiny)

    def build(self, case: Case, labels: Labels, harmonic: Int[Array, ""]) -> System:
        wing, first = table_of(case), case.at_start().on_mesh(case.mesh_.but(sheds=False))
        steady = STEADY_WING.build(first, labels, harmonic)
        *others, still = steady.bodies
        assert isinstance(still, WingSurface)
        body = building.body(case, wing, still, self._period(case, still.mean(still.lag)))
        varies = steady.terms.field_varies or bool(case.moving_keys())
        eddies = building.eddies(case.turbulence, wing, still) if case.turbulence else None
        terms = dataclasses.replace(steady.terms, field_varies=varies, inflow=eddies)
        return System(self, case.mesh_, (*others, body), terms, steady.lattice)

    def felt_by(
        self, system: System, quantity: Quantity, body: Body, nodes: Nodes, sources: list[Sources]
    ) -> Nodes:
        field = super().felt_by(system, quantity, body, nodes, sources)
        if not (isinstance(body, MovingWing) and system.groups):
            return field
        lines, points = Sources.joined(sources[: len(system.groups)]), body.on_the_chords(nodes)
        sharp, blurred = (
            with_ground(system, quantity, points, lines, share * body.still.smoothing)  # type: ignore[operator]
            for share in (FILAMENT_SMOOTHING, 1.0)
        )
        return field.at[:, : points.shape[1]].add(sharp - blurred)

    def held_angles(self, system: System) -> Along:
        """With no tips a section that is set at a stalled angle starts there."""
        still = wing_in_motion(system).still
        is_held = (still.airfoils.past_stall(still.starting_angle) > 0) & (not still.has_tips)
        return jnp.where(is_held, still.starting_angle, np.nan)

    def disturbance(self, case: Case, system: System) -> tuple[State, Each]:
        steady = _held_still(system, jnp.zeros(system.size))[0]
        wing = wing_in_motion(system).still
        wave, none = (
            steady.split(y)[-1] for y in (waves.start(case, steady), waves.attached(steady))
        )
        return assembly.given_start(case, system), (
            wing.lagged_angle(wave) - wing.lagged_angle(none)
        )[None]

    def memory_time(self, system: System, y: State) -> Scalar:
        return FORGETS_IN / system.rate_scale

    def modal(self, system: System, y: State) -> Float[Array, " entries"]:
        return STEADY_WING.modal(*_held_still(system, y))

    def first_rise(self, system: System, slope: State, rate: Vector) -> Vector:
        return rate

    def stall(self, system: System, y: State) -> tuple[dict[str, Any], Float[Array, " cells"]]:
        return cells.cells(*_held_still(system, y)), cells.places(*_held_still(system, y))

    def constant_results(self) -> Record:
        return {"method": "surface", "span_efficiency": None, "second_state": None}

    def harmonics(self, system: System, loads: Record, sizes: Array) -> dict[str, Scalar]:
        """Only a wing that comes to rest has a span efficiency."""
        found, still = super().harmonics(system, loads, sizes), wing_in_motion(system).still
        return found | {
            "span_efficiency": still.span_efficiency(found)
            + (np.nan if system.mesh.rhythm[0] else 0)
        }
