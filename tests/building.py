"""Cases that several test files share. Cases built alike share their compiled programs."""

import jax.numpy as jnp
import numpy as np

import vortexsim
from vortexsim.physics.assembly import assemble, given_start
from vortexsim.physics.diagnostics import measure
from vortexsim.physics.dynamics import rate


def ring(**keys):
    shape = {"shape": "ring", "radius": 1.0, "center": [0, 0, 0], "normal": [0, 0, 1]}
    return shape | {"circulation": 1.0, "core_radius": 0.1, "nodes": 32} | keys


def line(x, y, period, circulation, core_radius, **keys):
    shape = {"shape": "line", "start": [x, y, 0], "end": [x, y, period], "ends": "periodic"}
    return shape | {"circulation": circulation, "core_radius": core_radius, "nodes": 8} | keys


def general(*filaments, end=1.0, **tables):
    return vortexsim.load_case({"filament": list(filaments), "time": {"end": end}} | tables)


def two_rings(end=1.0, **tables):
    return general(ring(), ring(center=[0, 0, 0.5]), end=end, **tables)


def starting_motion(case):
    """The nodes' positions and velocities at t = 0."""
    system = assemble(case)
    y = given_start(case.physics(), system)
    velocity = system.unpack(rate(system, jnp.zeros(()), y))
    return system.shape_of(system.positions(y)), system.shape_of(velocity)


def starting_diagnostics(case):
    system = assemble(case)
    y = given_start(case.physics(), system)
    return measure(system, jnp.zeros(()), y)[0]


def relative_error(found, expected):
    return np.abs(np.asarray(found) - expected).max() / np.abs(expected).max()


def norm_error(found, exact):
    return np.linalg.norm(np.asarray(found) - exact) / np.linalg.norm(exact)
