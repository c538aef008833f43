"""How near the filaments come to each other, to themselves and to the ground."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from vortexsim.physics.body import Scalar
from vortexsim.physics.sums import into_cell
from vortexsim.physics.system import State, System
from vortexsim.programs.program import program

Indices = Int[Array | np.ndarray, "*pairs"]
REFINE = 4  # polyline points for each node
COARSE_POINTS = 384
CANDIDATES = 4


class Approach(NamedTuple):
    """The closest approach, measured in core radii. Both are infinite if there is none."""

    distance: Scalar
    gap: Scalar  # distance over the sum of the two core radii: contact is at 1


def _approach(system: System, y: State) -> Approach:
    """Searches a coarse polyline, then the fine one about its best few pairs."""
    lines, arcs, loops, radii = [], [], [], jnp.concatenate(system.core_radii(y))
    for group, x in zip(system.groups, system.positions(y)):
        line = group.basis.polyline(x, group.period, REFINE)
        steps = jnp.linalg.norm(jnp.diff(jax.lax.stop_gradient(line), axis=1), axis=-1)
        lines.append(line.reshape(-1, 3))
        arcs.append(jnp.pad(jnp.cumsum(steps, axis=1), ((0, 0), (1, 0))).ravel())
        loops.append(steps.sum(axis=1) * (np.inf if group.ends == "pinned" else 1))
    points, arc, loop = (jnp.concatenate(parts) for parts in (lines, arcs, loops))
    sizes = np.array([REFINE * g.basis.n + 1 for g in system.groups for _ in g.members])
    owner, last = jnp.asarray(np.repeat(np.arange(len(sizes)), sizes)), np.cumsum(sizes) - 1
    strides = np.minimum(max(REFINE, sizes.sum() // COARSE_POINTS), sizes // 8)

    def measure(points: Array, i: Indices, j: Indices, k: Indices) -> Approach:
        """From point i to the segment from j to k."""
        i, j, k = jnp.broadcast_arrays(i, j, k)
        side, offset = points[k] - points[j], into_cell(points[i] - points[j], system)
        along = (offset * side).sum(-1) / jnp.where(j == k, 1, (side**2).sum(-1))
        nearest = jax.lax.stop_gradient(jnp.clip(along, 0, 1))[..., None]
        distance = jnp.linalg.norm(offset - nearest * side, axis=-1)
        # A filament approaches itself only where the way round is far longer than the way across.
        around = jnp.abs(arc[i] - arc[j])
        around = jnp.minimum(around, loop[owner[i]] - around) - 2 * (arc[k] - arc[j])
        counts = (owner[i] != owner[j]) | (around > 3 * distance + 1e-3 * system.length_scale)
        gap = distance / (radii[owner[i]] + radii[owner[j]])
        return Approach(jnp.where(counts, distance, jnp.inf), jnp.where(counts, gap, jnp.inf))

    frozen = jax.lax.stop_gradient(points)
    starts = np.concatenate(
        [np.arange(end - n + 1, end, s) for end, n, s in zip(last, sizes, strides)]
    )
    stops = np.minimum(starts + np.repeat(strides, sizes)[starts], np.repeat(last, sizes)[starts])
    coarse = measure(frozen, starts[:, None], starts[None], stops[None]).gap
    rows = jax.lax.top_k(-coarse.min(axis=1), CANDIDATES)[1]
    window = np.arange(-2 * strides.max(), 2 * strides.max() + 1)[None]

    def about(centre: Int[Array, " candidates"]) -> tuple[Array, Array]:
        end, size = jnp.asarray(last)[owner[centre], None], jnp.asarray(sizes)[owner[centre], None]
        index = centre[:, None] + window - end
        wraps = jnp.isfinite(loop[owner[centre], None])
        index = end + jnp.where(
            wraps, index % (size - 1) - (size - 1), jnp.clip(index, 1 - size, 0)
        )
        return index, jnp.minimum(index + 1, end)

    i, _ = about(jnp.asarray(starts)[rows])
    j, k = about(jnp.asarray(starts)[coarse[rows].argmin(axis=1)])
    fine = jnp.broadcast_arrays(i[:, :, None], j[:, None], k[:, None])
    gaps = measure(frozen, *fine).gap.ravel()
    # With no pair that counts, measure two distinct points, so that gradients stay finite.
    found = jnp.isfinite(gaps.min())
    best = [
        jnp.where(found, index.ravel()[gaps.argmin()], spare)
        for index, spare in zip(fine, (0, 1, 1))
    ]
    result = measure(points, *best)
    if system.terms.ground is None:
        return result
    heights = points[:, 1] - system.terms.ground
    lowest = (heights / radii[owner]).argmin()
    ground = Approach(2 * heights[lowest], heights[lowest] / radii[owner[lowest]])
    return jax.tree.map(lambda a, b: jnp.where(ground.gap < result.gap, a, b), ground, result)


@program
def approach(system: System, y: State) -> Approach:
    never = jnp.full((), jnp.inf, y.dtype)
    return _approach(system, y) if system.groups else Approach(never, never)
