"""Strands laid end to end into the arrays of one `Tangle`, and a system of that body."""

import dataclasses
import math
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from vortexsim.case.schema import Case
from vortexsim.core.precision import as_float, as_int
from vortexsim.geometry.mesh import MeshSize, round_up_count
from vortexsim.geometry.strands import Domain, Strand
from vortexsim.models.tangle.body import STEPS, Tangle
from vortexsim.physics.body import Terms
from vortexsim.physics.sums import FOR_SMALL_WAVES
from vortexsim.physics.system import System
from vortexsim.solver.meshing.remesh import Layout
from vortexsim.solver.model import Model
from vortexsim_kernels import backend, sums

# The arrays are made for this many times the nodes in use.
ROOM = 1.15
# A few strands are refined and coarsened many times over, and each size is a compile. So below
# the last of these sizes there are no others.
SMALL_SIZES = 96, 192, 384, 768
# From this many nodes, a few steps cost as much as a compile, and the sizes lie an eighth apart.
MANY_NODES = 8192


def node_count(strands: Sequence[Strand]) -> int:
    return sum(len(strand.points) for strand in strands)


def capacity_for(nodes: float) -> int:
    """The size of the arrays that hold this many nodes with room to spare."""
    if nodes >= MANY_NODES:
        eighth = 2 ** (int(nodes).bit_length() - 4)
        return eighth * math.ceil(nodes / eighth + 0.25)
    wanted = ROOM * nodes
    return next((n for n in SMALL_SIZES if n >= wanted), round_up_count(wanted, SMALL_SIZES[-1]))


def _in_use(strands: Sequence[Strand]) -> dict[str, np.ndarray]:
    """The strands' part of each of the body's arrays."""
    counts = np.array([len(strand.points) for strand in strands], int)
    firsts, total = counts.cumsum() - counts, counts.sum()
    rows = [(s.circulation, *s.core, s.spacing, s.cut, *s.period) for s in strands]
    each = np.repeat(np.reshape(rows, (-1, 9)), counts, axis=0)
    names = "circulation", "core_radius", "core_constant", "wave_scale", "spacing"

    # Every strand is first taken as a loop or a period.
    owner = np.repeat(np.arange(len(counts)), counts)
    index = (np.arange(total) - firsts[owner])[:, None] + STEPS
    laps, places = np.divmod(index, counts[owner, None])
    found = dict(zip(names, each.T)) | {
        "base": np.vstack([np.zeros((0, 3)), *(strand.points for strand in strands)]),
        "owner": owner,
        "damped": each[:, 5] > 0,
        "places": places + firsts[owner, None],
        "signs": np.ones((*places.shape, 3)),
        "offsets": laps[..., None] * each[:, None, 6:],
        "free": np.ones((total, 3)),
        "share": np.ones(total),
        "leads": np.ones(total, bool),
    }
    for strand, first, count in zip(strands, firsts, counts):
        if strand.ends:
            own = slice(first, first + count)
            places, found["signs"][own], found["offsets"][own] = strand.ghosts(index[own])
            found["places"][own], found["leads"][first + count - 1] = places + first, False
            for end in (0, -1):
                found["free"][own][end], found["share"][own][end] = ~strand.flipped_axes(end), 0.5
    return found


def _spare(points: Float[np.ndarray, "nodes 3"], spacing: float) -> dict[str, np.ndarray]:
    """A spare node rests on a straight line of its own, where every formula is finite."""
    n, line = len(points), np.outer(STEPS * spacing, [1, 0, 0])
    lengths = dict.fromkeys(("core_radius", "spacing"), np.full(n, spacing))
    zeros = dict.fromkeys(("share", "circulation", "core_constant", "wave_scale"), np.zeros(n))
    return (lengths | zeros | dict.fromkeys(("leads", "damped"), np.zeros(n, bool))) | {
        "base": points,
        "places": np.zeros((n, len(STEPS)), int),
        "signs": np.zeros((n, len(STEPS), 3)),
        "offsets": points[:, None] + line[None],
        "owner": np.full(n, -1),
        "free": np.zeros((n, 3)),
    }


def laid_out(strands: Sequence[Strand], domain: Domain, capacity: int, spreads: bool) -> Tangle:
    """The spare nodes lie on the others, so that they widen no box and crowd no tree."""
    used = _in_use(strands)
    points = np.resize(used["base"], (capacity - len(used["base"]), 3))
    spare = _spare(points, max((strand.spacing for strand in strands), default=domain.finest))
    joined = {name: np.concatenate([used[name], spare[name]]) for name in used}
    cast: dict[str, Any] = {"f": as_float, "i": as_int, "b": np.asarray}
    arrays = {name: cast[array.dtype.kind](array) for name, array in joined.items()}
    return Tangle(
        **arrays | {"base": arrays["base"][None]},
        labels=as_float([]),
        smoothing=None,
        held=None,
        spreads=spreads,
        walled=any(mirror.axis == 2 for mirror in domain.mirrors),
        clearance=as_float(np.inf),
    )


def terms_for(case: Case, terms: Terms, strands: Sequence[Strand], capacity: int) -> Terms:
    """Until the first cut the sums keep to the square of their tolerance, for small waves' sake.

    Where no count of images would bring in the tree they need not, which spares a compile.
    """
    tolerance, dtype = case.numerics.summation_tolerance, terms.length_scale.dtype
    may_use_the_tree = sums.uses_tree(capacity, sys.maxsize, tolerance, dtype, backend())
    if may_use_the_tree and not any(strand.cut for strand in strands):
        tolerance = min(tolerance, max(tolerance**2, FOR_SMALL_WAVES))
    return dataclasses.replace(terms, summation_tolerance=tolerance)


def layout_of(
    model: Model, case: Case, mesh: MeshSize, strands: list[Strand], domain: Domain
) -> Layout:
    """The strands as the one body of a system, with the case's terms and periods."""
    given, spreads = model.assemble(case), case.model.viscosity is not None
    tangle = laid_out(strands, domain, mesh.capacity, spreads)
    terms = terms_for(case, given.terms, strands, mesh.capacity)
    return Layout(case, System(model, mesh, (tangle,), terms, given.lattice))
