"""What each format's reader hands on, and the geometry that several of them need."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy
from jaxtyping import Float

from vortexsim.reading.blades import Blade
from vortexsim.reading.polars import Polar

Rows = Float[np.ndarray, " rows"]
# An airfoil's polars, by their rising Reynolds numbers.
Family = dict[float, Polar]
# A blade has at least this many rows, so that straight lines between them follow its curves.
FEWEST_PLACES = 30
# Places that are nearer than this share of the blade's length are one row.
SAME_PLACE = 1e-4


class Mixture(NamedTuple):
    """A few airfoils, and how much each row of a blade takes of each."""

    airfoils: list[Family]
    shares: Float[np.ndarray, "rows airfoils"]


class Turbine(NamedTuple):
    """In metres, kilograms, seconds and degrees."""

    blades: int
    hub_radius: float
    cone: float  # positive upwind
    tilt: float  # of the shaft, negative if its upwind end is raised
    blade: Blade
    polars: Mixture | Path  # the path is of the AeroDyn input file that lists them
    density: float
    viscosity: float | None  # kinematic


def smooth(grid: Rows, values: Rows, at: Rows) -> Rows:
    """By the cubics that rise and fall only where the points do, as windIO prescribes."""
    return scipy.interpolate.pchip_interpolate(grid, values, np.clip(at, grid[0], grid[-1]))


def joint_grid(*grids: Rows) -> Rows:
    """All places of some grids from 0 to 1."""
    places = np.unique(np.concatenate(grids))
    if len(places) < FEWEST_PLACES:
        places = np.union1d(places, np.linspace(0, 1, FEWEST_PLACES + 1))
    return np.r_[0, places[1:][np.diff(places) > SAME_PLACE][:-1], 1]


def between(known: Rows, at: Rows) -> Float[np.ndarray, "rows known"]:
    """The weights of linear interpolation among distinct values in any order."""
    order = np.argsort(known)
    return np.stack([np.interp(at, known[order], order == k) for k in range(len(known))], axis=1)


def along_the_chord(distance: Rows, twists: Rows) -> Float[np.ndarray, "2 rows"]:
    """The prebend and the sweep of a step towards the trailing edge."""
    return distance * np.array([np.sin(np.radians(twists)), np.cos(np.radians(twists))])
