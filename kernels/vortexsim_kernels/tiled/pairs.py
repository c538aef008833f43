"""What one source adds to one target, for each kind of sum. The factor 1/4π is left out.

Targets and sources are rows of channels. `c` holds δ², and half the change of δ² for a tangent.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import warp as wp

# The special-function unit gives 22 bits of a reciprocal root, with none of the library's branches.
# A CPU cuts its own down to as few, so that tests there exercise the same refinement.
SEEDS = {
    wp.float64: """
#ifdef __CUDA_ARCH__
    double y;
    asm("rsqrt.approx.ftz.f64 %0, %1;" : "=d"(y) : "d"(r2));
    return y;
#else
    union { double value; unsigned long long bits; } y = {1.0 / sqrt(r2)};
    y.bits &= 0xffffffff00000000ull;
    return y.value;
#endif
""",
    wp.float32: """
#ifdef __CUDA_ARCH__
    float y;
    asm("rsqrt.approx.ftz.f32 %0, %1;" : "=f"(y) : "f"(r2));
    return y;
#else
    return 1.0f / sqrtf(r2);
#endif
""",
}


class Pair(NamedTuple):
    """add(total, target, source, c), with the channels of each."""

    add: Callable[..., Any]
    target: int
    source: int
    result: int


def pairs(real: Any) -> dict[str, Pair]:
    """In one precision."""
    vec, double = wp.types.vector, real is wp.float64
    v2, v3, v6, v7, v13 = (vec(n, real) for n in (2, 3, 6, 7, 13))
    on_line = 1e-28 if double else 1e-12

    @wp.func_native(SEEDS[real])
    def seed(r2: real) -> real: ...

    @wp.func
    def inverse_root(r2: real) -> real:
        """y (1 − e)^(−1/2), with e = 1 − r² y². It is 0 where the points coincide."""
        y = seed(r2)
        if wp.static(double):
            e = real(1) - r2 * y * y
            y += y * e * (real(0.5) + real(0.375) * e)
        return wp.where(r2 == real(0), real(0), y)

    @wp.func
    def velocity(u: v3, x: v3, source: v6, c: v2) -> v3:
        """s × d y³ (1 − e)^(−3/2). A floor under δ² keeps that finite at d = 0."""
        d, s = x - source[0:3], source[3:6]
        r2 = c[0] + d[0] * d[0] + d[1] * d[1] + d[2] * d[2]
        y = seed(r2)
        y2 = y * y
        weight = y2 * y
        if wp.static(double):
            e = real(1) - r2 * y2
            weight += weight * (e * (real(1.5) + e * (real(1.875) + real(2.1875) * e)))
        return u + weight * wp.cross(s, d)

    @wp.func
    def potential(a: v3, x: v3, source: v6, c: v2) -> v3:
        d = x - source[0:3]
        return a + inverse_root(wp.dot(d, d) + c[0]) * source[3:6]

    @wp.func
    def tangent(du: v3, target: v7, source: v13, c: v2) -> v3:
        """Targets hold (x, dx, index) and sources (y, s, dy, ds, index)."""
        d, dd, s = target[0:3] - source[0:3], target[3:6] - source[6:9], source[3:6]
        y = inverse_root(wp.dot(d, d) + wp.where(target[6] == source[12], real(0), c[0]))
        steep = real(-3) * (y * (c[1] + wp.dot(d, dd))) * y
        both = wp.cross(s, dd) + wp.cross(source[9:12], d)
        return du + (y * y * y) * (both + steep * wp.cross(s, d))

    @wp.func
    def pull(total: v7, target: v7, source: v7, c: v2) -> v7:
        """For targets (x, g, index): the gradient of g·u by x, twice that by δ², and u."""
        d, s = target[0:3] - source[0:3], source[3:6]
        y = inverse_root(wp.dot(d, d) + wp.where(target[6] == source[6], real(0), c[0]))
        turned, weight = wp.cross(target[3:6], s), y * y * y
        radial = real(-3) * (y * wp.dot(turned, d)) * y
        push, u = turned + radial * d, wp.cross(s, d)
        return total + weight * v7(push[0], push[1], push[2], radial, u[0], u[1], u[2])

    @wp.func
    def segment(u: v3, x: v3, source: v7, c: v2) -> v3:
        """Sources hold (start, end, Γ). `portable.segment` explains the two forms."""
        a, e = x - source[0:3], x - source[3:6]
        normal = wp.cross(source[3:6] - source[0:3], a)
        a2, e2, n2, along = wp.dot(a, a), wp.dot(e, e), wp.dot(normal, normal), wp.dot(a, e)
        ra, re, beside = a2 * inverse_root(a2), e2 * inverse_root(e2), along < real(0)
        above = source[6] * (ra + re) * wp.where(beside, ra * re - along, real(1))
        below = inverse_root(ra * re * wp.where(beside, n2, ra * re + along))
        singular = along <= real(0) and n2 <= real(on_line) * (a2 + e2) * (a2 + e2)
        return u + wp.where(singular, real(0), above * below * below) * normal

    @wp.func
    def planar_velocity(u: v3, x: v3, source: v6, c: v2) -> v3:
        d = x - source[0:3]
        y = inverse_root(wp.dot(d, d) + c[0])
        return u + (real(2) * y * y) * wp.cross(source[3:6], d)

    @wp.func
    def planar_potential(a: v3, x: v3, source: v6, c: v2) -> v3:
        """`c` holds 1/δ² second."""
        d = x - source[0:3]
        return a - wp.log(real(1) + wp.dot(d, d) * c[1]) * source[3:6]

    return {
        "velocity": Pair(velocity, 3, 6, 3),
        "potential": Pair(potential, 3, 6, 3),
        "tangent": Pair(tangent, 7, 13, 3),
        "pull": Pair(pull, 7, 7, 7),
        "segment": Pair(segment, 3, 7, 3),
        "planar_velocity": Pair(planar_velocity, 3, 6, 3),
        "planar_potential": Pair(planar_potential, 3, 6, 3),
    }
