"""A wing's chord, angle and polar along its span, from the keys of `[wing]`."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float

from vortexsim.case.schema import Wing
from vortexsim.lifting import stations
from vortexsim.lifting.airfoils import Airfoils
from vortexsim.lifting.spanwise import Spanwise
from vortexsim.lifting.stations import Stretches
from vortexsim.reading import formula

Along = Float[Array, "*places"]


def given_along(wing: Wing, value: Any, z: Along) -> Along:
    """A key that is a number or a formula."""
    if isinstance(value, str):
        return formula.evaluate(value, jnp, z=z, span=jnp.asarray(wing.span))
    return value + 0 * z


def over_sections(wing: Wing, value: Any, z: Stretches) -> Along:
    """The same key as the sections take it."""
    if isinstance(value, str):
        return stations.of_a_formula(lambda at: given_along(wing, value, at), z)
    return given_along(wing, value, z[1])


def _among_stations(wing: Wing, z: Stretches) -> tuple[list[Any], Stretches]:
    """The stations' places, and z as they see it: mirrored, if none lies on the left.

    A station at the root stays a mirror's when a derivative moves it a little.
    """
    places = [station.z for station in wing.station]
    return places, jnp.where(places[0] > -1e-3 * wing.span, jnp.abs(z), z) if places else z


def chord_at(wing: Wing, z: Stretches) -> Along:
    chords = [station.chord for station in wing.station]
    if all(chord is None for chord in chords):
        return over_sections(wing, wing.chord, z)
    places, at = _among_stations(wing, z)
    return stations.interpolated(places, chords, wing.chord, at)


def angle_at(wing: Wing, panels: Spanwise, t: Along, z: Stretches) -> Along:
    """In radians, with `twist` and the stations' twists. t is the sections' parameter."""
    degrees = over_sections(wing, wing.angle, z)
    degrees += panels.spread(jnp.array(wing.twist), t) if wing.twist else 0
    twists = [station.twist for station in wing.station]
    if any(twist is not None for twist in twists):
        places, at = _among_stations(wing, z)
        degrees += stations.interpolated(places, twists, 0.0, at)
    return jnp.radians(degrees)


def airfoils_at(wing: Wing, z: Stretches) -> Airfoils:
    places, at = _among_stations(wing, z)
    return stations.airfoils_at(wing, places, at)


def quarter_chord(wing: Wing, z: Float[Array, " edges"]) -> Float[Array, "edges 3"]:
    """Sweep and dihedral both start from z = 0. A `plunge` with no t is a shape."""
    back, up = (0.0 if a is None else jnp.tan(jnp.radians(a)) for a in (wing.sweep, wing.dihedral))
    risen = 0.0 if wing.plunge is None else given_along(wing, wing.plunge, z)
    return jnp.stack([back * jnp.abs(z), up * jnp.abs(z) + risen, z], axis=-1)
