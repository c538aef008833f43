"""Inverses of many small matrices at once, with no call that waits on the host."""

from jaxtyping import Array, Float

from vortexsim_kernels import choice, primitives


def inverses(matrices: Float[Array, "*batch n n"]) -> Float[Array, "*batch n n"]:
    """By Gauss–Jordan elimination with no pivoting, so no leading minor may be near singular."""
    level = choice.choose(None)
    return primitives.inverse.bind(matrices, level=level, tolerance=0.0, same=False)[0]
