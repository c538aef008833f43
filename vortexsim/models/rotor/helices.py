"""The velocity of the helical vortices that trail from all blades, out to infinity.

A helix leaves its start as p(θ) = R(θ) p₀ + l θ x̂, where R turns about x and l is the wake's speed
over the rotor's rate. The helices of B blades lie h = 2π l/B apart. From further than a few h they
look like a smooth cylinder of vorticity, which a few rings of points can stand for. So a smooth
window hands the helices over to their cylinder. The error of that fades as a Gaussian's transform.

Both integrals are trapezoidal sums in a variable that crowds to their ends, and so converge
exponentially. No point that asks lies on a helix, since all are ahead of the trailing edge. Nodes
lie further apart the further they are from the rotor. Close helices need more of them, so there are
rules of several sizes. One compiled function holds them all, and serves every tip-speed ratio.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.integrate import odeint
from scipy.special import erfc

from vortexsim.case.rotor import Rotor
from vortexsim.core.precision import Scalar, array_namespace
from vortexsim.lifting import axis
from vortexsim.lifting.horseshoes import Ends, Influence, Points
from vortexsim_kernels import biot_savart

# The middle of the window, its width, and where the helices end, all in units of h.
WINDOW, WINDOW_WIDTH, HELIX_END = 3.8, 1.05, 7.2
# Towards a helix's start each node is e to this power nearer, down to this many radians.
CROWDING, NEAREST_NODE = 0.8, 1e-10
# l counts as at most this many tip radii. Such a helix is straight to one part in as many, and on a
# longer one even the nearest node would lie far behind the blade.
LONGEST_ADVANCE = 1e5
# The rings are this many h apart in the window. Beyond it each gap grows by e to this power.
RING_STEP, RING_GROWTH, RINGS = 0.7, 0.55, 32
# The nodes of the nearest turn lie at most this many h apart, and a turn has at least so many.
SPACING, FEWEST_A_TURN = 0.6, 12
# A ring has points enough for an error of e to minus this power.
RING_DIGITS = 14.0
# The rules' nodes to a turn, as shares of the finest one's. Each sums this many nodes at a time.
RULES, NODES_AT_ONCE = (1 / 4, 3 / 8, 1 / 2, 3 / 4, 1), 128


class _Rule(NamedTuple):
    """Points for all blades' vortices from one start, and the length of θ that each stands for."""

    theta: Float[np.ndarray, " nodes"]  # which says how far downstream it is
    angles: Float[np.ndarray, " nodes"]  # through which it has turned
    weights: Float[np.ndarray, " nodes"]


def _on_the_helices(blades: int, per_turn: float) -> list[_Rule]:
    """θ(u) at whole u, where dθ/du is the gap between nodes that is wanted there."""
    step, gap = 2 * np.pi / per_turn, 2 * np.pi / blades

    def spacing(theta: Any) -> Any:
        far_off = step * np.hypot(1, theta / gap) / np.sqrt(2)
        widest = min(2 * np.pi / FEWEST_A_TURN, SPACING * WINDOW_WIDTH * gap)
        settled = (far_off**-2 + widest**-2) ** -0.5
        return -settled * np.expm1(-CROWDING * theta / settled)

    u = np.arange(50 + 4 * per_turn / blades + FEWEST_A_TURN * HELIX_END * 1.5)
    theta = odeint(lambda theta, _: spacing(theta), NEAREST_NODE, u, rtol=1e-12, atol=1e-30)[:, 0]
    theta = theta[theta < HELIX_END * gap]
    weights = spacing(theta) * erfc((theta / gap - WINDOW) / WINDOW_WIDTH) / 2
    return [_Rule(theta, theta + gap * blade, weights) for blade in range(blades)]


def _on_the_cylinder(blades: int, per_turn: float) -> list[_Rule]:
    """A ring of m points at a distance of x tip radii errs by exp(−2m asinh(x/2)) of its share."""
    k, rules = np.arange(RINGS), []
    far = np.exp(RING_GROWTH * (k - HELIX_END / RING_STEP - 2))
    places, steps = 0.5 + RING_STEP * k + far, RING_STEP + RING_GROWTH * far
    for place, step, share in zip(places, steps, erfc((WINDOW - places) / WINDOW_WIDTH) / 2):
        x = place * 2 * np.pi / (SPACING * per_turn)
        count = 2 + int(np.ceil((RING_DIGITS + np.log(share)) / (2 * np.arcsinh(x / 2))))
        angles = np.full(count, 2 * np.pi / count)
        rules.append(
            _Rule(angles * count * place / blades, np.cumsum(angles), angles * step * share)
        )
    return rules


@functools.cache
def _rules(blades: int, finest: int) -> Float[np.ndarray, "rules batches 4 nodes"]:
    """θ, the cosine and the sine of the angle, and the weight. Spare nodes have no weight."""
    tables = []
    for share in RULES:
        parts = _on_the_helices(blades, share * finest) + _on_the_cylinder(blades, share * finest)
        theta, angles, weights = map(np.concatenate, zip(*parts))
        tables.append(np.stack([theta, np.cos(angles), np.sin(angles), weights]))
    size = -(-max(table.shape[1] for table in tables) // NODES_AT_ONCE) * NODES_AT_ONCE
    padded = np.stack([np.pad(one, ((0, 0), (0, size - one.shape[1])), "edge") for one in tables])
    padded[:, 3] *= np.arange(size) < np.array([[one.shape[1]] for one in tables])
    return padded.reshape(len(RULES), 4, -1, NODES_AT_ONCE).swapaxes(1, 2)


def advance_of(rotor: Rotor, speed: Any) -> Any:
    """l, for a wake of this speed."""
    slowest = abs(speed) / (LONGEST_ADVANCE * rotor.tip)
    return speed / array_namespace(speed, rotor.angular_speed).maximum(rotor.angular_speed, slowest)


def nodes_a_turn(tip: Any, advance: Any, blades: int) -> Any:
    """How many a wake with this l needs."""
    return tip * blades / (SPACING * abs(advance))


def of_helices(
    points: Points,
    starts: Ends,
    advance: Scalar,
    blades: int,
    per_turn: int,
    needed: Scalar | float = np.inf,
) -> Influence:
    """The velocity at points near the rotor, from unit helices that leave each start on all blades.

    Args:
        points: They lie no further downstream than the starts, or far from any helix.
        starts: On the first blade. Each vortex points downstream.
        advance: l, the distance that the wake goes while the rotor turns through a radian.
        blades: B.
        per_turn: The nodes on one turn of the finest rule.
        needed: `nodes_a_turn`. The first rule that has as many is taken.
    """
    x, y, z = starts.T[:, :, None]
    rule = (needed > per_turn * jnp.array(RULES[:-1])).sum()
    batches = jnp.take(jnp.array(_rules(blades, per_turn), float), rule, 0, mode="clip")

    def with_more(total: Influence, batch: Float[Array, "4 nodes"]) -> Influence:
        theta, cos, sin, weights = batch[:, None]
        nodes = jnp.stack([x + advance * theta, y * cos - z * sin, y * sin + z * cos], axis=-1)
        strengths = (axis.around(nodes) + axis.downstream(advance)[None, None]) * weights[..., None]
        return total + jax.vmap(functools.partial(biot_savart, points))(nodes, strengths)

    def add(total: Influence, batch: Float[Array, "4 nodes"]) -> tuple[Influence, None]:
        return jax.lax.cond(batch[3].any(), with_more, lambda same, _: same, total, batch), None

    nothing = jnp.zeros((len(starts), len(points), 3))
    return jax.lax.scan(jax.checkpoint(add), nothing, batches)[0].swapaxes(0, 1)
