"""The model of a case with [wing]."""

import dataclasses
from collections.abc import Iterator
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Complex, Float, Int

from vortexsim.case.schema import Case, Wing
from vortexsim.core import limits
from vortexsim.core.errors import InputError, refuse
from vortexsim.core.notation import stretches_text, with_error
from vortexsim.core.precision import Scalar, array_namespace, as_float, as_int, is_traced
from vortexsim.geometry.mesh import MeshSize, general_mesh
from vortexsim.lifting import grading
from vortexsim.lifting.body import LIFTING
from vortexsim.lifting.loads import Coefficients
from vortexsim.models.lifting_model import LiftingModel, Lifts
from vortexsim.models.wing import bodies, sidebands, waves
from vortexsim.models.wing.cells import cells, greatest_wave
from vortexsim.models.wing.family import growing_waves, has_a_corner
from vortexsim.models.wing.ground import CHORDWISE
from vortexsim.models.wing.lifting_line import LiftingLine
from vortexsim.models.wing.mesh import wing_counts
from vortexsim.models.wing.other_states import second_state
from vortexsim.models.wing.waves import wing_of
from vortexsim.models.wing.wing_body import FAINT, TURNING
from vortexsim.numerics.linear import Vector
from vortexsim.physics import assembly, resolution, symmetry
from vortexsim.physics.amplitude import amplitude, modal
from vortexsim.physics.assembly import Labels
from vortexsim.physics.body import Record
from vortexsim.physics.system import State, System, rest_state
from vortexsim.solver.meshing import first_mesh
from vortexsim.solver.meshing.remesh import Layout
from vortexsim.solver.multistability import Endless, Outline
from vortexsim.solver.pattern_model import Growth, PatternModel
from vortexsim.solver.showing import Count
from vortexsim.solver.starting import Mode
from vortexsim.solver.steadiness import Flaws
from vortexsim.solver.steady.conclusion import Settled, is_steady

# A wing's mesh pins its cells, most where the polar has corners in its slope. That moves the
# eigenvalue of their sliding off 0, by up to this share of the rate scale.
PINNING = 0.03
VARIES = f"the wing must be the same all along, with wing.ends periodic or walls, {sidebands.PLAIN}"
AT_A_CORNER = (
    "the sections work just at a point of the polar, where its curvature jumps; move wing.angle"
)
LIFTS_AT_ITS_TIPS = "a filtered line keeps its lift at a free tip; do not trust these loads"
HAS_NO_MEMORY = "a line has no unsteady lift; in gusts and beside vortices use the lifting surface"
# The summary's keys that `vortexsim run` prints.
HEADLINES = (
    "growth_rate", "cells", "cell_strength", "dominant_wavelength", "lift_coefficient",
    "induced_drag_coefficient", "drag_coefficient", "moment_coefficient", "span_efficiency",
)  # fmt: skip


def table_of(case: Case) -> Wing:
    assert case.wing is not None
    return case.wing


class WingModel(LiftingModel, PatternModel):
    """A lifting surface or line, as the last body, and any free filaments and sheets before it.

    `cells` defines A. A run starts on the wave of lift that grows fastest.
    """

    name: ClassVar[str] = "wing"
    plotted_diagnostics: ClassVar[tuple[str, str]] = ("lift_coefficient", "amplitude")
    load_names: ClassVar[tuple[str, ...]] = (*Coefficients._fields, *TURNING)
    swept_loads: ClassVar[tuple[str, ...]] = (load_names[0], *load_names[2:4])
    least_amplitude: ClassVar[float] = FAINT
    state_names: ClassVar[tuple[str, str]] = ("uniform", "cells")
    # Cells that have shrunk to nothing would go on as their own copy, half a cell along.
    amplitude_has_sign: ClassVar[bool] = False

    # How the case is built.

    def starting_mesh(self, case: Case, may_touch: bool = False) -> MeshSize:
        first_mesh.check_formulas(case)
        wing = table_of(case)
        sections, rows = wing_counts(wing)
        mesh = general_mesh(case).but(sections=sections, wake_rows=rows, sheds=wing.wake == "free")
        if wing.is_surface and case.model.ground is not None:
            limits.require_memory(160 * (CHORDWISE * mesh.sections) ** 2, "wing.nodes", work=True)
        return first_mesh.resolving_the_start(self, case, mesh, "wing.rows", may_touch)

    def even_labels(self, case: Case) -> dict[str, Float[np.ndarray, " labels"]]:
        """A line's sections are never respaced, so it has none."""
        own = grading.even(case.mesh_.sections) if table_of(case).is_surface else np.zeros(0)
        return assembly.even_labels(case) | {LIFTING: own}

    def periods(self, case: Case) -> dict[str, Float[ArrayLike, "3"]]:
        """Between walls the wing and its mirror image make one period."""
        wing = table_of(case)
        spans = {"free": 0, "periodic": 1, "walls": 2}[wing.ends]
        return {"wing.span": np.array([0, 0, spans]) * wing.span} if spans else {}

    def build(self, case: Case, labels: Labels, harmonic: Int[Array, ""]) -> System:
        """Every body feels the wing's stream."""
        first = len(labels) - len(self.even_labels(case)[LIFTING])
        groups, sheets, lattice = assembly.free_bodies(case, labels[:first], self.periods(case))
        wing = bodies.body(case, table_of(case), labels[first:])
        terms, stream = self.scaled_terms(case, wing), jnp.array([table_of(case).speed, 0, 0])
        stream += 0 if terms.free_stream is None else terms.free_stream
        terms = dataclasses.replace(terms, free_stream=stream)
        return System(self, case.mesh_, (*groups, *sheets, wing), terms, lattice)

    def check_start(self, system: System, y: State) -> None:
        """Every section must lie on the polar, and have a filter if it is past its stall."""
        wing_of(system).check_its_place()
        refuse(
            not np.isfinite(wing_of(system).wake.resting).all(),
            "wing.lift",
            "is not finite at wing.angle",
        )
        found = resolution.mesh_errors(
            system, y, as_float(np.inf), as_float(1), resolution.spacings(system, y)
        )
        for criterion, mesh_error in zip(resolution.criteria(system), np.asarray(found)):
            if criterion.kind in ("polar", "filter") and mesh_error > 1:
                raise InputError(
                    f"wing.{criterion.kind}: {resolution.advice(system, criterion, y, None)}"
                )

    def defaults(self, case: Case) -> dict[str, float]:
        wing, found = table_of(case), {"perturbation.amplitude": Wing.AMPLITUDE}
        found |= {
            "wing.pivot": Wing.PIVOT,
            "wing.sweep": 0.0,
            "wing.dihedral": 0.0,
            "wing.stall_length": Wing.STALL_LENGTH,
        }
        if wing.chord is None or isinstance(wing.chord, str):
            return found
        return found | {
            "wing.filter": Wing.FILTER * wing.chord,
            "wing.lag": Wing.LAG * wing.chord / wing.speed,
            "wing.smoothing": Wing.SMOOTHING * wing.chord,
            "wing.wake_length": Wing.LENGTH * wing.chord,
        }

    def implied_parameters(self, case: Case) -> tuple[str, ...]:
        wing = table_of(case)
        bent = ("wing.sweep", "wing.dihedral") * (wing.ends == "free")
        return ("wing.stall_length", *bent) * wing.is_surface

    def undisturbed(self, system: System) -> State:
        return waves.attached(system) if wing_of(system).has_tips else super().undisturbed(system)

    def start(self, case: Case, system: System) -> tuple[System, State, Mode | None]:
        y, growth = waves.start(case.physics(), system), waves.growth_rate(system)
        return system, y, Mode(growth, 0 * growth, as_int(1), y)

    def starts_on_a_mode(self, case: Case) -> bool:
        """A surface with tips starts in attached flow, whatever its angle."""
        return not (table_of(case).is_surface and table_of(case).ends == "free")

    def keys_of_its_state(self, case: Case) -> dict[str, Any]:
        wing = table_of(case)
        own = {"ends": wing.ends, "method": "surface" if wing.is_surface else "line"}
        own["wake"] = wing.wake
        return {f"wing.{k}": value for k, value in own.items()} | super().keys_of_its_state(case)

    def sets_its_counts(self, case: Case) -> bool:
        return bool(table_of(case).nodes) or super().sets_its_counts(case)

    def tolerance(self, case: Case) -> float:
        """The steps only have to find the steady state, which Newton's method then polishes."""
        return 1e-5

    # What is measured.

    def modal(self, system: System, y: State) -> Float[Array, " entries"]:
        return super().modal(system, y) if wing_of(system).has_tips else greatest_wave(system, y)

    def cells(self, system: System, y: State) -> dict[str, Array]:
        return cells(system, y)

    def first_rise(self, system: System, slope: State, rate: Vector) -> Vector:
        """At A = 0 it has no dominant harmonic yet, and its rate chooses one."""
        if wing_of(system).has_tips:
            return rate
        wing, rest = wing_of(system), jnp.zeros(wing_of(system).size)
        change = jax.jvp(wing.lift, (rest,), (system.split(slope)[-1],))[1]
        return wing.harmonics(change)[wing.dominant(change)]

    def span_of_the_sections(self, case: Case) -> tuple[Any, Any]:
        return -table_of(case).span / 2, table_of(case).span / 2

    def doubts(self, system: System, y: State) -> Flaws:
        if not isinstance(wing := wing_of(system), LiftingLine):
            return []
        is_unsteady = system.terms.field_varies or len(system.bodies) > 1
        at_its_tips = [(LIFTS_AT_ITS_TIPS, (wing.width > 0).any())] * wing.has_tips
        return at_its_tips + [(HAS_NO_MEMORY, np.True_)] * is_unsteady

    # Which states are steady.

    def guess_at_its_only_state(self, system: System) -> State | None:
        """Without tips it starts on a wave, whose growth is among its results."""
        return super().guess_at_its_only_state(system) if wing_of(system).has_tips else None

    def may_slide(self, system: System) -> bool:
        return wing_of(system).panels.ends == "periodic"

    def _slides_freely(self, system: System, y: State) -> Bool[Array, ""]:
        """Twist, taper, another vortex, or a velocity field that depends on z, pin its cells."""
        wing = wing_of(system)
        if len(system.bodies) > 1:
            return jnp.array(False)
        return wing.is_uniform() & symmetry.field_is_uniform_along_the_period(system, y)

    def distance(self, system: System, y: State, other: State) -> Scalar:
        """Cells that slide freely may lie anywhere, so only the sizes of their harmonics count."""
        apart, count = super().distance(system, y, other), wing_of(system).panels.n
        if not self.may_slide(system):
            return apart
        a, b = (jnp.abs(jnp.fft.rfft(system.split(one)[-1][:count])) for one in (y, other))
        in_sizes = jnp.minimum(apart, 2 * jnp.abs(a - b).max() / count)
        return jnp.where(self._slides_freely(system, y), in_sizes, apart)

    def likeness_to_sliding(
        self, system: System, y: State, vectors: Complex[Array, "unknowns modes"]
    ) -> Float[Array, " modes"]:
        """It is judged by its sections alone."""
        first = len(y) - wing_of(system).size
        sections = slice(first, first + wing_of(system).panels.n)
        sliding = symmetry.along_the_period(y[sections], 0)
        cosines = symmetry.cosines_with(system, sliding, vectors[sections])
        return jnp.where(self._slides_freely(system, y), cosines, 0)

    def pinning(self, system: System) -> Scalar:
        return PINNING * system.rate_scale

    def with_other_noise(self, system: System, y: State, rng: np.random.Generator) -> State:
        wing = wing_of(system)
        return y.at[-wing.size :].set(wing.with_lift(jnp.asarray(rng.normal(size=wing.panels.n))))

    def guess_for_the_modes(self, layout: Layout) -> tuple[System, State]:
        """Its loading with no cells, if it starts there."""
        if self.starts_on_a_mode(layout.case):
            return layout.system, rest_state(layout.system)
        return super().guess_for_the_modes(layout)

    def wavelengths(self, system: System, lifts: Lifts) -> Float[np.ndarray, " modes"]:
        wing = wing_of(system)
        widths, z, span = np.asarray(wing.widths), np.asarray(wing.places), float(wing.span)
        weighted = np.einsum("mcn,kn->kmc", wing.panels.waves(z / span) * widths, lifts)
        power = np.c_[np.abs(lifts @ widths) ** 2 / 2, (np.abs(weighted) ** 2).sum(-1)]
        return np.r_[np.inf, 2 * np.pi * span / wing.panels.turns][power.argmax(axis=1)]

    # Its starting mode, and the branches of that.

    def growth_rate(self, system: System, polish: bool = True) -> Scalar:
        return waves.growth_rate(system)

    def fastest_growth_rate(self, system: System) -> float:
        """Between tips a branch itself leads on from attached flow, so there is no other base."""
        return np.nan if wing_of(system).has_tips else super().fastest_growth_rate(system)

    def flaws_of_the_base(self, case: Case, system: System) -> Flaws:
        """A twist of 0 leaves the wing the same all along, but a derivative by it would not."""
        table, wing, xp = table_of(case), wing_of(system), array_namespace(system)
        alone = system.size == wing.panels.n and system.terms.ground is None
        if not alone or table.ends == "free" or table.station:
            return [(VARIES, True)]
        shaping = table.sweep, table.dihedral, isinstance(table.plunge, str), *(table.twist or ())
        spreads = (xp.ptp(xp.asarray(values)) for values in (wing.chord, wing.angle))
        is_bent = any(is_traced(value) or value for value in shaping)
        return [
            (VARIES, is_bent or bool(system.terms.velocity_field)),
            (VARIES, sum(spreads) > 0),
            (AT_A_CORNER, has_a_corner(system)),
        ]

    def growing_family(self, system: System) -> Growth:
        return growing_waves(system)

    def unit_wave(self, case: Case, system: System) -> tuple[System, State]:
        shape = waves.start(case.physics(), system)
        return system, shape / (np.abs(shape).max() or 1)

    def copies(self, outline: Outline) -> Iterator[Outline]:
        yield from (outline, outline[:, ::-1])

    def endless(self) -> Endless:
        return sidebands

    def vanishes_between(self, system: System, y: State, other: State) -> bool:
        before, after = (np.asarray(modal(system, one)) for one in (y, other))
        return bool(np.linalg.norm(before) > 1e-3 * FAINT and before @ after < 0)

    def is_pattern(self, system: System, y: State) -> bool:
        return bool(amplitude(system, y) > FAINT)

    # What is shown.

    def method(self, tables: Record) -> str:
        return "surface" if Wing.model_construct(**tables["wing"]).is_surface else "line"

    def meaning_of_a(self, tables: Record) -> str:
        has_tips = tables["wing"]["ends"] == "free"
        return super().meaning_of_a(tables) if has_tips else "the wave in Cl"

    def results(self, settled: Settled) -> Record:
        other = second_state(settled.layout, settled.y) if is_steady(settled) else None
        method = "surface" if table_of(settled.layout.case).is_surface else "line"
        return super().results(settled) | {"second_state": other, "method": method}

    def counts(self, case: Case, mesh: MeshSize) -> list[Count]:
        return [("wing.nodes", table_of(case).nodes, mesh.sections)]

    def headlines(self, summary: Record) -> list[tuple[str, Any]]:
        rows = [("method", f"lifting {summary['method']}"), *super().headlines(summary)]
        for key in HEADLINES:
            value, error = summary.get(key), summary.get(f"{key}_error")
            if value is not None:
                rows.append((key.replace("_", " "), with_error(value, error) if error else value))
        if summary.get("stalled"):
            rows.append(("stalled", stretches_text("z", summary["stalled"])))
        if other := summary.get("second_state"):
            text = f"C_L = {other['lift_coefficient']:.4g}, with {other['cells']:g} cells"
            rows.append(("second state", f"another start settles at {text}"))
        return rows
