"""What is done to the strands between two bursts of steps: cuts, removals and new nodes."""

import dataclasses
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from jaxtyping import Array

from vortexsim.core import cluster, limits
from vortexsim.core.compiling.function import compiled
from vortexsim.core.precision import as_float, as_int, at_least
from vortexsim.geometry.mesh import MeshSize
from vortexsim.geometry.strands import Domain, Points, Strand
from vortexsim.models.tangle import arrays, ledger, rules, spacing, surgery, touching
from vortexsim.models.tangle.body import tangle_of
from vortexsim.models.tangle.ledger import Ledger
from vortexsim.models.tangle.touching import Survey
from vortexsim.physics import resolution
from vortexsim.physics.dynamics import motion
from vortexsim.physics.system import State, System, rest_state
from vortexsim.solver.meshing import remesh
from vortexsim.solver.meshing.remesh import Layout
from vortexsim.solver.time import stepping
from vortexsim.solver.time.events import Stop
from vortexsim.solver.time.stepping import Control, StepperState

# A cut moves the strands by a share of their spacing. So from the first one on, a step may err by
# this share of the spacing, unless `numerics.tolerance` is set.
TOLERANCE_AFTER_A_CUT = 1e-4
# A case with more filaments than this is a crowd, whose cuts wait for each other a little.
CROWD = 10
# The strands are looked at again once a node has moved by this share of the finest spacing, or a
# core has grown by the second share of itself.
LOOK_AFTER = 0.5, 0.1

TOO_MANY_NODES = "the filaments need more nodes than they may have; raise numerics.max_nodes"


@compiled
def _radii(system: System, y: State) -> Array:
    return tangle_of(system).radius(system.terms, system.places(y)[0])


def rounded(strands: list[Strand]) -> list[Strand]:
    """With the digits that the arrays keep, so that a resumed run has the same."""
    if as_float(0).dtype == np.float64:
        return strands
    return [strand.but(points=as_float(strand.points).astype(float)) for strand in strands]


def settings_for(layout: Layout, has_cut: bool) -> Control:
    """Every criterion stops the steps at a mesh error of 1."""
    settings = stepping.control(*layout, rest_state(layout.system), settle=False)
    if has_cut and layout.case.numerics.tolerance is None:
        settings = settings._replace(tolerance=as_float(at_least(TOLERANCE_AFTER_A_CUT, 100)))
    return settings._replace(limits=as_float(np.ones(len(settings.limits))))


@dataclass
class Pause:
    """A run with reconnection between two bursts. Its strands are the base of its system.

    All that follows depends only on what a checkpoint holds of it.
    """

    layout: Layout
    settings: Control
    stepper: StepperState
    domain: Domain
    strands: list[Strand]
    ledger: Ledger
    remeshings: int = 0
    tended: bool = False  # the start is not, until its frame has been taken
    survey: Survey | None = field(default=None, repr=False)  # of the strands as they are

    def by_strand(self, values: Any) -> list[np.ndarray]:
        """From a value at every node."""
        stops = np.cumsum([len(strand.points) for strand in self.strands], dtype=int)
        return np.split(np.asarray(values, float), stops)[:-1]

    def _vectors(self, block: State) -> list[Points]:
        return self.by_strand(
            np.asarray(block)[: 3 * self.layout.system.mesh.capacity].reshape(-1, 3)
        )

    def moved(self, stepper: StepperState) -> "Pause":
        """With the strands where some steps have taken them. Its system is still the old one."""
        system, radii = self.layout.system, [strand.core.radius for strand in self.strands]
        if system.terms.viscosity is not None or system.terms.core_stretching:
            radii = [float(own[0]) for own in self.by_strand(_radii(system, stepper.y))]
        strands = [
            strand.but(points=strand.points + shift, core=strand.core._replace(radius=radius))
            for strand, shift, radius in zip(self.strands, self._vectors(stepper.y), radii)
        ]
        return dataclasses.replace(self, strands=rounded(strands), stepper=stepper, survey=None)

    def _growths(self) -> np.ndarray:
        """da/dt of each core: 2ν/a, less a/2 times the rate at which its strand stretches."""
        terms, radii = self.layout.system.terms, np.array([s.core.radius for s in self.strands])
        growths = 2 * float(terms.viscosity or 0) / radii
        for k, velocity in enumerate(self._vectors(self.stepper.slope) * terms.core_stretching):
            strand = self.strands[k]
            change = np.diff(np.resize(velocity, strand.polygon.shape), axis=0)
            stretching = (change * np.diff(strand.polygon, axis=0)).sum(1) / strand.chords
            growths[k] -= radii[k] / 2 * stretching.sum() / strand.chords.sum()
        return growths

    @property
    def _crowded(self) -> bool:
        return len(self.layout.case.filament) > CROWD

    def look(self) -> Survey:
        if self.survey is None:
            state = self.strands, self._vectors(self.stepper.slope), self.domain, self._growths()
            self.survey = touching.survey(*state, self._crowded)
        return self.survey

    def next_burst(self) -> tuple[System, float]:
        """The system to step, and when to look again: at the next touch, or before one can hide."""
        system, velocities = self.layout.system, np.vstack(self._vectors(self.stepper.slope))
        unbounded = [all(mirror.axis != k for mirror in self.domain.mirrors) for k in range(3)]
        speed = np.linalg.norm(velocities - velocities.mean(axis=0) * unbounded, axis=1).max()
        way = LOOK_AFTER[0] * min(max(one.spacing, one.core.radius) for one in self.strands)
        growth = max(
            abs(rate) / one.core.radius for rate, one in zip(self._growths(), self.strands)
        )
        wait = min(self.look().soonest, 1 / max(speed / way, growth / LOOK_AFTER[1], 1e-300))
        t, end = self.stepper.t, float(self.settings.end)
        soonest = as_float(min(float(t) + max(wait, 1e-3 * float(self.stepper.h)), end))
        tangle = dataclasses.replace(tangle_of(system), clearance=as_float(way))
        until = float(max(soonest, np.nextafter(t, as_float(np.inf))))
        return dataclasses.replace(system, bodies=(tangle,)), until

    def _lay_out(self, strands: list[Strand], mesh: MeshSize) -> None:
        case, system = self.layout
        tangle = arrays.laid_out(strands, self.domain, mesh.capacity, tangle_of(system).spreads)
        terms = arrays.terms_for(case, system.terms, strands, mesh.capacity)
        system = System(system.model, mesh, (tangle,), terms, system.lattice)
        self.layout, self.strands = Layout(case, system), strands
        self.stepper = self.stepper._replace(y=rest_state(system))

    def _adopt(self, strands: list[Strand], mesh: MeshSize) -> bool:
        """Goes on with other strands, in other arrays if need be. False if there is no room."""
        (case, old), nodes = self.layout, arrays.node_count(strands)
        if nodes > max(case.numerics.max_nodes, arrays.node_count(self.strands)):
            return False
        if nodes > mesh.capacity or arrays.capacity_for(1.5 * nodes) < mesh.capacity:
            mesh = mesh.but(capacity=arrays.capacity_for(nodes))
        if mesh.capacity > old.mesh.capacity:
            if mesh.memory(False) > cluster.least(limits.free_work_memory()):
                return False
            mesh = remesh.with_extent(old, self.stepper.y, mesh)
        self._lay_out(rounded(strands), mesh)
        if mesh != old.mesh:
            stepping.prepare(*self.layout, stepping.advance)
            self.settings = settings_for(self.layout, bool(self.ledger.events))
        slope = motion(self.layout.system, self.stepper.t, self.stepper.y).slope
        self.stepper = self.stepper._replace(slope=slope, mesh_errors=0 * self.settings.limits)
        self.survey = None
        return True

    def _respaced(self) -> list[Strand]:
        tolerance = float(self.layout.case.numerics.shape_tolerance)
        found = [
            spacing.as_needed(strand, nearest.min(), self.domain, tolerance)
            for strand, nearest in zip(self.strands, self.look().nearest)
        ]
        if self.ledger.short_of_nodes is None and any(one.short_of_nodes for one in found):
            self.ledger = self.ledger._replace(short_of_nodes=float(self.stepper.t))
        self.remeshings += any(one.strand is not old for one, old in zip(found, self.strands))
        return [one.strand for one in found]

    def _reconnect(
        self, due: list[rules.Reconnection], strands: list[Strand], mesh: MeshSize
    ) -> bool:
        """Makes the cuts, and removes loops that have shrunk. `strands` replace those that stay."""
        old, book, domain = self.strands, self.ledger, self.domain
        cut = {one.strand for _, cuts in due for one in cuts}
        shrunk = {k for k, one in enumerate(old) if rules.is_tiny(one, domain)} - cut
        made, done = surgery.reconnected(old, due, domain, book.numbered)
        kept, before = (
            [one for k, one in enumerate(strands) if k not in cut | shrunk],
            ledger.tally(self.layout.system, self.stepper),
        )
        if not self._adopt(kept + made, mesh):
            return False
        sites = [ledger.site_of(old, touch, domain) for touch, _ in due]
        sites += [old[k].points.mean(axis=0) for k in sorted(shrunk)]
        width = max(old[k].spacing for k in cut | shrunk)
        changes = ledger.changes(
            before, ledger.tally(self.layout.system, self.stepper), np.array(sites), width, domain
        )
        so_far, t = before.totals + changes.cumsum(0) - changes, float(self.stepper.t)
        events = [
            ledger.event(t, self.layout.system.absolute(site), touch, did, totals, change)
            for site, (touch, _), did, totals, change in zip(sites, due, done, so_far, changes)
        ]
        self.ledger = book._replace(
            numbered=book.numbered + sum(len(one.into) for one in done),
            events=(*book.events, *events),
            removed_loops=book.removed_loops + len(shrunk) + sum(one.removed_loops for one in done),
            shrunk_energy=book.shrunk_energy + float(changes[len(due) :, 1].sum()),
        )
        if not book.events:
            self.settings = settings_for(self.layout, True)
        return True

    def _ending(self) -> tuple[Stop, str] | None:
        """A touch that cannot be cut, or a filament that no thin-core model holds for."""
        for touch in self.look().touches:
            if why := rules.obstacle(self.strands, touch):
                site = self.layout.system.absolute(ledger.site_of(self.strands, touch, self.domain))
                place = ", ".join(f"{x:z.4g}" for x in np.round(site, 12))
                if touch.of_cores:
                    return Stop.CONTACT, f"near ({place}): {why}"
                return Stop.MESH, (
                    f"two strands are {touch.distance:.2g} apart near ({place}) and closing, and "
                    f"{why}. Their cores do not touch, but by rule the run ends where its nodes "
                    "cannot follow them; raise their nodes, or their core_radius"
                )
        folded = {touch.first.strand for touch in self.look().touches if rules.is_a_fold(touch)}
        for k, strand in enumerate(self.strands):
            # A cut would remove all of a loop that folds while it is this short.
            shortest = 2 * (rules.SHORTEST if k in folded else np.pi) * strand.core.radius
            thick = strand.length_with_images < shortest
            if thick and not (strand.cut or strand.core.wave_scale or strand.period.any()):
                return Stop.MESH, (
                    f"filament {strand.number} bends more tightly than its core, where no "
                    "thin-core model holds; lower its core_radius, or time.end"
                )
        return None

    def _changes(self) -> tuple[Stop, str] | None:
        """New nodes come once. Cuts may make others due, which only a crowd leaves for later."""
        kinds = [criterion.kind for criterion in resolution.criteria(self.layout.system)]
        periodic = np.asarray(self.stepper.mesh_errors) * np.isin(kinds, ("reach", "extent"))
        mesh = remesh.recounted(self.layout, periodic)
        if mesh is None:
            return Stop.MESH, TOO_MANY_NODES
        for turn in range(1 if self._crowded else mesh.capacity):
            if ending := self._ending():
                return ending
            strands = self.strands if turn else self._respaced()
            due = rules.due(self.strands, self.look().touches, self.domain)
            if due or any(rules.is_tiny(strand, self.domain) for strand in self.strands):
                fits = self._reconnect(due, strands, mesh)
            elif mesh != self.layout.system.mesh or any(
                a is not b for a, b in zip(strands, self.strands)
            ):
                fits = self._adopt(strands, mesh)
            else:
                break
            if not fits:
                return Stop.MESH, TOO_MANY_NODES
            mesh = self.layout.system.mesh
        return None if self.strands else (Stop.DECAYED, "")

    def tend(self) -> None:
        """Lays the strands out where they are, and does what is due. It may end the run."""
        self._lay_out(self.strands, self.layout.system.mesh)
        stop, why = Stop(int(self.stepper.stop)), ""
        if stop != Stop.STALLED:
            stop, why = self._changes() or (Stop.END if stop == Stop.END else Stop.RUNNING, "")
        self.stepper, self.tended = self.stepper._replace(stop=as_int(stop)), True
        self.ledger = self.ledger._replace(ending=why)
