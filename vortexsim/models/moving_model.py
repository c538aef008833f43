"""What the models of a wing and of a rotor share in unsteady flow."""

import abc
import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from vortexsim.case.schema import Case
from vortexsim.core.compiling.function import compiled
from vortexsim.core.notation import with_error
from vortexsim.core.precision import Scalar, as_float
from vortexsim.geometry.mesh import MeshSize
from vortexsim.lifting import stall_cells
from vortexsim.lifting.body import LIFTING
from vortexsim.lifting.lattice import Along
from vortexsim.lifting.loads import lagged_angle
from vortexsim.lifting.moving.body import REVERSED, MovingBody, Parts
from vortexsim.lifting.moving.sections import SectionState
from vortexsim.lifting.moving.thin_airfoil import Each
from vortexsim.models.lifting_model import LiftingModel
from vortexsim.physics.assembly import terms_of
from vortexsim.physics.body import Record, Sample, Stiffness, Terms
from vortexsim.physics.dynamics import motion
from vortexsim.physics.system import State, System
from vortexsim.solver.cycles import rhythm, summary
from vortexsim.solver.cycles.cycling import Cycling
from vortexsim.solver.cycles.driver import CycleDriver
from vortexsim.solver.meshing.remesh import Layout
from vortexsim.solver.starting import Mode
from vortexsim.solver.steadiness import Flaws
from vortexsim.solver.time.driver import Driver
from vortexsim.solver.time.given_start import Start, driver_from

# The start comes from this many implicit steps, each of this many lags. What is not stiff goes this
# share of its way in each.
SETTLING_STEPS, SETTLING_LAGS, SETTLING_SHARE = 24, 1e5, 0.5
# No section starts nearer to its stall than this many degrees.
SHORT_OF_STALL = 0.5
# Where Cl falls, a step is at most this many lags long, or it would damp the waves that grow.
STALLED_STEP = 2.0
# In turbulence each frame has the places of this many cells.
CELLS_TRACKED = 16


def moving_body(system: System) -> MovingBody:
    """Of a system that has one, where it is the last."""
    body = system.bodies[-1]
    assert isinstance(body, MovingBody)
    return body


def _parts(system: System, y: State) -> Parts:
    return moving_body(system).parts(system.split(y)[-1])


def _with_parts(system: System, y: State, parts: Parts) -> State:
    return jnp.concatenate([*system.split(y)[:-1], moving_body(system).block(parts)])


def _settled(system: System, y: State, held: Each) -> State:
    """The steady flow at t = 0. ᾱ is `held` where that is no NaN, and elsewhere stays attached.

    Each round takes a very long implicit step with ᾱ fixed, and then gives ᾱ its steady value.
    """
    body, step = moving_body(system), SETTLING_LAGS / system.rate_scale
    clear = body.airfoils.stall_angles + np.radians([[SHORT_OF_STALL], [-SHORT_OF_STALL]])
    low, high = jnp.clip(clear, *body.airfoils.limits()[:, None])[:, None]
    spread = body.lattice.implicit_step(jnp.full(held.shape, SETTLING_LAGS))

    def with_angles(parts: Parts, angle: Each) -> State:
        smooth = spread((1 + SETTLING_LAGS) * jnp.clip(angle, low, high))
        sections = parts.sections._replace(lagged=jnp.where(jnp.isnan(held), smooth, held))
        return _with_parts(system, y, body.with_a_steady_wake(parts._replace(sections=sections)))

    def improved(y: State, _: None) -> tuple[State, Scalar]:
        slope, stiffness = motion(system, jnp.zeros(()), y)
        now, rates, flow = _parts(system, y), _parts(system, slope), body.flow_of(stiffness[-1])
        fixed = flow._replace(lag=np.inf + flow.lag)
        solve = body.sections.implicit_step(now.sections, fixed, body.near(now, step), step)
        change = solve(SectionState.of(step * rates.sections.flat().at[0].set(0)))
        sections = jax.tree.map(jnp.add, now.sections, change)
        own = now.own + SETTLING_SHARE * rates.own * body.passage_time(now)
        now = now._replace(sections=sections, own=own)
        return with_angles(now, body.sections.lifting_angle(sections, flow)), jnp.abs(
            flow.angle
        ).max()

    first = with_angles(parts := _parts(system, y), parts.sections.lagged)
    last, met = jax.lax.scan(improved, first, length=SETTLING_STEPS)
    # Reverse flow has no such state. The run then ends at once, and names the section.
    return jnp.where(met[0] > np.radians(REVERSED), first, last)


class MovingModel(Cycling, LiftingModel):
    """Its last body is a `MovingBody`. It serves the mesh whose `moves` is set."""

    def serves(self, case: Case) -> bool:
        """Whether anything in this case of its kind changes in time."""
        return bool(case.moving_keys())

    # What drives it.

    @staticmethod
    def probed_shares() -> Float[np.ndarray, " places"]:
        """Shares from 0 to 1 with no pattern, at which a formula cannot hide."""
        return (np.arange(1, 17) * (np.sqrt(5) - 1) / 2) % 1

    @abc.abstractmethod
    def forcing(self, case: Case, t: Scalar) -> Float[Array, " signals"]:
        """Its formulas and tables at some places, without units."""

    @compiled
    def _signals(self, case: Case, times: Float[Array, " times"]) -> Float[Array, "times 2"]:
        each = jax.vmap(lambda t: self.forcing(case, t))(times)
        mixes = np.random.default_rng(0).normal(size=(each.shape[1], 2))
        return jnp.matmul(each, mixes, precision="highest")

    def has_a_pattern(self, system: System, y: State) -> bool:
        return bool(self.cells(system, y)["cells"])

    def with_its_rhythm(self, case: Case, mesh: MeshSize, finest: float) -> MeshSize:
        """As its forcing shows that, if it is looked at this often."""
        physics = case.physics().on_mesh(None)
        found = rhythm.of(lambda t: self._signals(physics, t), float(case.time.end), finest)
        repeats = found.period is not None and not case.turbulence
        return mesh.but(
            rhythm=(found.period, found.since, 0.0) * repeats, longest_step=found.longest_step
        )

    def terms_in_motion(self, case: Case, body: MovingBody, lag: Scalar) -> Terms:
        chord, lag = jax.lax.stop_gradient((body.mean_chord, lag))
        return dataclasses.replace(
            terms_of(case, chord, 2 * np.pi * chord**2 / lag), field_varies=True
        )

    # How it starts.

    def first_parts(self, system: System, parts: Parts) -> Parts:
        """With a guess at its own entries."""
        return parts

    def held_angles(self, system: System) -> Along:
        """The ᾱ at which some sections start, and NaN for those that find their own."""
        return jnp.full(moving_body(system).n, np.nan)

    def disturbance(self, case: Case, system: System) -> tuple[State, Each | float]:
        """The start of any other bodies, and what is added to ᾱ."""
        return jnp.zeros(system.size), 0.0

    @compiled
    def _started(self, case: Case, system: System, others: State, held: Each) -> State:
        """ᾱ is `held` where that is no NaN, and the other bodies have `others` added."""
        (y, wave), body = self.disturbance(case, system), moving_body(system)
        parts = self.first_parts(system, _parts(system, 0 * y))
        lagged = parts.sections.lagged + body.sections.zero_lift[None]
        parts = parts._replace(sections=parts.sections._replace(lagged=lagged))
        held = jnp.where(jnp.isnan(held), self.held_angles(system)[None], held)
        y = _with_parts(system, jnp.where(jnp.isnan(others), y, others), parts)
        parts = _parts(system, y := _settled(system, y, held))
        lagged = jnp.clip(parts.sections.lagged + wave, *body.airfoils.limits()[:, None])
        return _with_parts(
            system, y, parts._replace(sections=parts.sections._replace(lagged=lagged))
        )

    def start(self, case: Case, system: System) -> tuple[System, State, Mode | None]:
        body = moving_body(system)
        unset = (as_float(np.full(shape, np.nan)) for shape in (system.size, (body.blades, body.n)))
        return system, self._started(case.physics(), system, *unset), None

    def nudge(self, case: Case, system: System) -> tuple[State, Mode | None]:
        """None, since `taken_over` has added it."""
        return as_float(np.zeros(system.size)), None

    def taken_over(self, case: Case, old: Layout, y: State, mesh: MeshSize) -> tuple[Layout, State]:
        """Each section keeps its ᾱ, of a steady body or a moving one. The wake starts anew."""
        *others, before = old.system.bodies
        samples: dict[str, Sample] = {}
        for body, place in zip(old.system.bodies, old.system.places(y)):
            samples |= body.samples(place, mesh, False)
        system = self.assemble(
            case, jnp.concatenate([samples[k].labels for k in self.even_labels(case)])
        )
        is_moving, new = isinstance(before, MovingBody), moving_body(system)
        lagged = (
            _parts(old.system, y).sections.lagged
            if is_moving
            else lagged_angle(old.system, y)[None]
        )
        held = jnp.stack(
            [jnp.interp(samples[LIFTING].labels[1::2], before.labels[1::2], one) for one in lagged]
        )
        held = jnp.resize(jnp.clip(held, *new.airfoils.limits()[:, None]), (new.blades, new.n))
        blocks = [body.adopt(samples) for body in system.bodies[: len(others)]]
        kept = jnp.concatenate([*blocks, jnp.zeros(new.size)])
        return Layout(case, system), self._started(case.physics(), system, kept, held)

    # How it is stepped.

    def driver(self, case: Case) -> tuple[Driver, Mode | None]:
        return CycleDriver.start(Layout(case, self.assemble(case)), one_of_many=True)

    def driver_from(self, case: Case, start: Start) -> tuple[Driver, Mode | None]:
        begun = driver_from(self, case, start)
        return CycleDriver.at(begun.layout, begun.stepper.y, one_of_many=True), None

    def restored_driver(self, case: Case, saved: Record) -> Driver:
        return CycleDriver.restore(*self.restored(case, saved), saved)

    def tolerance(self, case: Case) -> float:
        return 1e-4

    def longest_step(self, system: System, y: State) -> Scalar:
        falls = (moving_body(system).airfoils.slope(_parts(system, y).sections.lagged) < 0).any()
        in_stall = jnp.where(falls, STALLED_STEP / system.rate_scale, np.inf)
        return jnp.minimum(in_stall, system.mesh.longest_step or np.inf)

    def period(self, system: System) -> Scalar | None:
        return moving_body(system).period

    def at_time(self, system: System, y: State, t: Scalar) -> State:
        return y.at[-1].set(t)

    def apart(self, system: System, y: State, other: State) -> Scalar:
        """By its sections. The far part of a free wake may never repeat."""
        body, change = moving_body(system), _parts(system, y - other).sections
        return body.sections.in_the_loads(change) * body.mean_chord / self.extent(system, y)

    # What is measured.

    def extent(self, system: System, y: State) -> Scalar:
        return moving_body(system).extent(system.split(y)[-1])

    def _loads_and_record(self, system: System, y: State) -> tuple[Record, Record]:
        """The added mass needs the flow's rate, as time passes and other vortices move."""
        (*others, body), t = system.bodies, y[-1]
        assert isinstance(body, MovingBody)
        slope = motion(system, t, y).slope[: -body.size] if others else y[:0]
        slope = jnp.concatenate([slope, jnp.zeros(body.size).at[-1].set(1)])

        def flow(later: Scalar) -> Stiffness:
            slid = dataclasses.replace(
                system, bodies=(*others, dataclasses.replace(body, slid=later))
            )
            return motion(slid, t + later, y + later * slope).stiffness[-1]

        both = map(body.flow_of, jax.jvp(flow, (jnp.zeros(()),), (jnp.ones(()),)))
        return body.loads(system.split(y)[-1], *both)

    def loads(self, system: System, y: State) -> dict[str, Array]:
        return self._loads_and_record(system, y)[0]

    @abc.abstractmethod
    def stall(self, system: System, y: State) -> tuple[dict[str, Any], Float[Array, " cells"]]:
        """What `cells` gives of a steady state, and the places of those cells, padded with NaN."""

    @compiled
    def moment(self, system: System, y: State) -> tuple[Record, Record]:
        loads, record = self._loads_and_record(system, y)
        if system.terms.inflow is not None and not system.mesh.rhythm:
            places = self.stall(system, y)[1]
            loads |= {"cells": jnp.isfinite(places).sum(), "cell_places": places[:CELLS_TRACKED]}
        return loads, record

    def frame_parts(
        self, system: System, y: State, stiffness: tuple[Stiffness, ...]
    ) -> tuple[Record, Record]:
        return jax.device_get(self.moment(system, y))[::-1]

    @compiled
    def cells(self, system: System, y: State) -> dict[str, Array]:
        body, lagged = moving_body(system), _parts(system, y).sections.lagged[0]
        strength = stall_cells.cell_strength(body.airfoils, lagged, body.widths)
        return self.stall(system, y)[0] | {"cell_strength": strength}

    def doubts(self, system: System, y: State) -> Flaws:
        return []

    def refusals(self, system: System, y: State) -> Flaws:
        """None, since its steps stop at a fault."""
        return []

    # What is shown.

    def constant_results(self) -> Record:
        """The rest of the keys that a steady run's summary has."""
        return {}

    def summary(self, driver: Any, growth_rate: float, series: Record) -> Record:
        found = self.constant_results() | summary.summarise(driver, series)
        stalled = found["stalled"]
        return found | {"stalled": None if stalled is None else stall_cells.as_list(stalled)}

    def headlines(self, summary: Record) -> list[tuple[str, Any]]:
        rows = [
            (k, summary[k])
            for k in ("period", "A_sat" if summary["A_sat"] else "A_mean")
            if summary.get(k)
        ]
        for name in (name for name in self.cycle_names() if summary.get(name) is not None):
            value, swing, scatter = (summary[name + end] for end in ("", "_amplitude", "_scatter"))
            if swing and swing > 1e-4 * abs(value):
                value = f"{value:.5g} + {swing:.4g} sin(ωt {summary[f'{name}_phase']:+.1f}°)"
            elif scatter:
                value = f"{with_error(value, scatter)}, its standard deviation"
            rows += [(name.replace("_", " "), value)] * bool(value)
        return rows + [("cells at its end", summary["cells"])] * bool(summary.get("cells"))
