"""Confirming a steady state, carrying it to other meshes, and its discretisation error."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from vortexsim.geometry.mesh import Mesh
from vortexsim.physics.amplitude import amplitude, extent
from vortexsim.physics.body import Scalar
from vortexsim.physics.dynamics import magnitude, motion
from vortexsim.physics.system import State, System
from vortexsim.precision import at_least, library, real
from vortexsim.programs.program import program
from vortexsim.solver import linear, newton, remesh
from vortexsim.solver.arnoldi import steady_growth_rate
from vortexsim.solver.remesh import Layout

Flag = Bool[Array, ""] | bool
# A run that ends this near a stable steady state, relative to its bend, has reached it.
NEAR = 0.01
# At second order, half as many nodes again remove 5/9 of the error. So twice the change bounds it.
SAFETY = 2.0


class Confirmation(NamedTuple):
    y: State
    reached: Bool[Array, ""]  # the run ended at this steady state, and it is stable
    growth_rate: Scalar


@program
def is_near(system: System, y: State, other: State, share: float = NEAR) -> Bool[Array, ""]:
    """A wing is judged by the sizes of its harmonics, since its cells may drift along a period."""
    apart = magnitude(system, y - other)
    if (wing := system.wing) and system.slides_freely:
        a, b = (jnp.abs(jnp.fft.rfft(system.split(one)[-1][: wing.panels.n])) for one in (y, other))
        apart = jnp.minimum(apart, 2 * jnp.abs(a - b).max() / wing.panels.n)
    return apart < share * extent(system, y)


def confirm(system: System, end: State, wanted: Flag = True) -> Confirmation:
    """Newton's method from the end of a run, and the eigenvalues of what it finds."""
    y, converged = newton.steady(system, end, wanted)
    found = converged & is_near(system, y, end)
    growth = steady_growth_rate(system, y, found)
    return Confirmation(y, found & (growth < -newton.neutral(system)), growth)


class Carried(NamedTuple):
    layout: Layout
    y: State
    converged: Bool[Array, ""]
    change: Scalar  # from the mesh before


@program
def _change(before: System, old: State, after: System, guess: State, new: State) -> Scalar:
    """The change of A, or that of the first body's shape as an amplitude, if that is larger.

    Errors of opposite sign may cancel in A, but not all along the body.
    """
    change = jnp.abs(amplitude(after, new) - amplitude(before, old))
    if after.wing:
        return change
    moved = after.bodies[0].across(after.positions(new)[0], after.unpack(new - guess)[0])
    moved /= after.length_scale
    shape = jnp.sqrt(2 * (moved**2).sum(-1).mean()) * after.length_scale
    return jnp.maximum(change, shape)


def carried(layout: Layout, y: State, mesh: Mesh, wanted: Flag = True) -> Carried:
    """The same steady state on another mesh, by interpolation and Newton's method."""
    moved, guess = remesh.transfer(layout, y, mesh)
    found, converged = newton.steady(moved.system, guess, wanted)
    return Carried(moved, found, converged, _change(layout.system, y, moved.system, guess, found))


def error_bar(state: Carried) -> Scalar:
    """An estimate of the discretisation error of A, on either of the two meshes.

    It is never below what Newton's method resolves, and is NaN if the other mesh has no such state.
    """
    floor = at_least(1e-9, 100) * state.layout.system.length_scale
    return library(state[1:]).where(state.converged, SAFETY * state.change + floor, np.nan)[()]


def _compared_mesh(mesh: Mesh) -> Mesh:
    """Half as many nodes again each way, or half as many if it is far finer than it need be."""
    return mesh.scaled(0.5 if mesh.scout else 1.5)


def amplitude_error(layout: Layout, y: State, wanted: Flag = True) -> Scalar:
    """The error bar of a steady state, from the same state on another mesh."""
    return error_bar(carried(layout, y, _compared_mesh(layout.system.mesh), wanted))


def prepare(layout: Layout, y: State) -> None:
    """Starts to compile what `confirm` and `amplitude_error` will call."""
    linear.prepare(linear.STEADY, y, layout.system)
    other, guess = remesh.transfer(layout, y, _compared_mesh(layout.system.mesh))
    linear.prepare(linear.STEADY, guess, other.system)
    motion.ahead(other.system, real(0), guess)
