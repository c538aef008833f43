"""The body that a `[wing]` table stands for."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from vortexsim.case.schema import Case, Wing
from vortexsim.core.precision import Scalar
from vortexsim.geometry.mesh import MeshSize
from vortexsim.geometry.shapes import unit
from vortexsim.lifting import stations
from vortexsim.lifting.kinematics import Kinematics
from vortexsim.lifting.lattice import LEAST_CHORD, Along, Lattice, Strips
from vortexsim.lifting.spanwise import Spanwise
from vortexsim.models.wing import images, planform
from vortexsim.models.wing.ground import Ground
from vortexsim.models.wing.lifting_line import LiftingLine
from vortexsim.models.wing.lifting_surface import WingSurface
from vortexsim.models.wing.wake import StraightWake
from vortexsim.models.wing.wing_body import WingBody
from vortexsim.numerics import banded
from vortexsim.numerics.panels import Panels
from vortexsim.physics.body import Points


def _common(wing: Wing, mesh: MeshSize, z: stations.Stretches, widths: Along) -> dict[str, Any]:
    """The fields that do not depend on the method."""
    chord = planform.chord_at(wing, z)
    smoothing = (
        Wing.SMOOTHING * (widths * chord).sum() if wing.smoothing is None else wing.smoothing
    )
    return {
        "smoothing": jnp.asarray(smoothing),
        "held": None,
        "number": len(mesh.sheets),
        "blades": 1,
        "airfoils": planform.airfoils_at(wing, z),
        "places": z[1],
        "widths": widths,
        "chord": chord,
    }


def _with_a_wake(
    wing: Wing, mesh: MeshSize, own: dict[str, Any], points: Points, **wake_fields: Any
) -> dict[str, Any]:
    """Those fields with a wake, whose nodes follow the sections' points."""
    speed, chord = jnp.linalg.norm(wake_fields["velocity"]), (own["widths"] * own["chord"]).sum()
    wake = StraightWake(
        rows=Panels(mesh.wake_rows, False),
        panels=Spanwise(mesh.sections, wing.ends),
        is_free=mesh.sheds,
        kinematics=Kinematics(),
        age=(Wing.LENGTH * chord if wing.wake_length is None else wing.wake_length) / speed,
        span=jnp.asarray(wing.span),
        unit=speed / 2,
        **wake_fields,
    )
    base = jnp.vstack([points, wake.prescribed(None if mesh.sheds else 2).reshape(-1, 3)])
    return own | {"wake": wake, "stream": wake.velocity, "base": base[None]}


def _loading_with_no_cells(
    chord: Along, speed: Scalar, lift: Along, downwash: Float[Array, "n n"]
) -> Along:
    """Γ0 by strip theory, eased by the downwash that a section of slope 2π would feel."""
    easing = jnp.eye(len(chord)) + np.pi * chord[:, None] * downwash
    return (banded.inverses(easing[None])[0] * (chord * speed * lift / 2)[None]).sum(-1)


def _line(wing: Wing, mesh: MeshSize) -> WingBody:
    panels, span, speed = Spanwise(mesh.sections, wing.ends), jnp.asarray(wing.span), wing.speed
    z = panels.centres * span
    stretches = z[None] + np.outer([-0.5, 0, 0.5], panels.widths) * span
    own = _common(wing, mesh, stretches, jnp.asarray(panels.widths, float))
    chord = own["chord"]
    angle = planform.angle_at(wing, panels, jnp.asarray(panels.centre_t), stretches)
    width = Wing.FILTER * chord if wing.filter is None else wing.filter + 0 * z
    downwash = panels.downwash(span, width)
    resting = _loading_with_no_cells(chord, speed, own["airfoils"].lift(angle), downwash)  # type: ignore[arg-type]
    points, start = (planform.quarter_chord(wing, at) for at in (z, panels.edges * span))
    wake = {"bound": None, "start": start, "velocity": jnp.array([speed, 0, 0]), "resting": resting}
    return LiftingLine(
        **_with_a_wake(wing, mesh, own, points, **wake),
        labels=jnp.zeros(0),
        has_first_row=True,
        angle=angle,
        lag=Wing.LAG * chord / speed if wing.lag is None else wing.lag + 0 * z,
        width=width,
        downwash=downwash,
    )


def strips_of(
    wing: Wing, shares: Float[Array, " 2*n+1"], chord: Along, angle: Along, stream: Array
) -> Strips:
    """Each section is pitched about its quarter chord, in a plane of constant z."""
    edges, sections = shares[::2], shares[1::2]
    chords = chord[:, None] * jnp.stack([jnp.cos(angle), -jnp.sin(angle), 0 * angle], axis=-1)
    line, within = planform.quarter_chord(wing, edges * wing.span), sections - edges[:-1]
    passing, cyclic = jnp.broadcast_to(stream, chords.shape), wing.ends == "periodic"
    return Strips.of(line, within / jnp.diff(edges), chords, passing, angle, cyclic)


def _first_angles(lattice: Lattice, stream: Array, has_tips: bool) -> tuple[Along, Along]:
    """ᾱ0 and the start: between tips attached flow, and elsewhere each section's own angle."""
    if has_tips:
        return lattice.airfoils.zero_lift_angle() + 0 * lattice.turn, lattice.attached()
    inflow = (stream[None] * lattice.normal).sum(1), (stream[None] * lattice.along).sum(1)
    return (jnp.arctan2(*inflow) + lattice.turn,) * 2


def _surface(case: Case, wing: Wing, labels: Float[Array, " 2*n+1"]) -> WingBody:
    mesh, model, panels = case.mesh_, case.model, Spanwise(case.mesh_.sections, wing.ends)
    z = stations.stretches((shares := panels.share(labels)) * wing.span)
    own = _common(wing, mesh, z, jnp.diff(shares[::2]))
    chord, airfoils, copies = (
        own["chord"],
        own["airfoils"],
        images.copies(wing.ends, jnp.asarray(wing.span)),
    )
    angle = planform.angle_at(wing, panels, labels[1::2], z)
    stream = jnp.array([wing.speed, 0, 0]) + jnp.array(model.free_stream or (0.0, 0.0, 0.0))
    height = None if model.ground is None else jnp.asarray(model.ground)

    strips, along = strips_of(wing, shares, chord, angle, stream), unit(stream)
    found = images.influences(strips, along, copies, wing.is_endless)
    ground = None if height is None else Ground.of(strips, along, copies, height)
    influence = found.control if ground is None else found.control + ground.control
    reach = jnp.asarray(Wing.STALL_LENGTH if wing.stall_length is None else wing.stall_length)
    lattice = Lattice.of(airfoils, strips, influence, reach, wing.ends == "periodic")
    first, start = _first_angles(lattice, stream, wing.ends == "free")
    resting = lattice.inflow(start, jnp.broadcast_to(stream, (panels.n, 3))).circulation
    bound, trailing = (line[: len(panels.edges)] for line in (strips.edges, strips.trailing_edge))
    wake = {"bound": bound, "start": trailing, "velocity": stream, "resting": resting}
    mean = (own["widths"] * chord).sum()
    lagging = jnp.maximum(chord, LEAST_CHORD * mean)
    return WingSurface(
        **_with_a_wake(wing, mesh, own, jnp.vstack([strips.control, strips.bound]), **wake),
        labels=labels,
        has_first_row=bool(mesh.sheds or case.filament or case.free_sheet or model.velocity_field),
        angle=angle,
        lag=Wing.LAG * lagging / wing.speed if wing.lag is None else wing.lag + 0 * chord,
        side=1,
        strips=strips,
        lattice=lattice,
        first_angle=first,
        wake_lag=0.75 * mean / jnp.linalg.norm(stream),
        trefftz=found.trefftz,
        from_the_ground=ground,
        ground=height,
        starting_angle=start,
    )


def body(case: Case, wing: Wing, labels: Float[Array, " labels"]) -> WingBody:
    """The wing with its wake, on the case's mesh. Only a surface has labels."""
    return _surface(case, wing, labels) if wing.is_surface else _line(wing, case.mesh_)
