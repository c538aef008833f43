"""JAX primitives that lower to the C++ sums, to the CUDA kernels or to the JAX forms.

The velocity's derivative is a linear primitive with a transpose, which keeps forward and reverse
mode both native. Every other derivative of a sum is that of the JAX form.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array

from vortexsim_kernels import derivatives, portable
from vortexsim_kernels.cuda import forms
from vortexsim_kernels.native import Kind, call, inverses

Form = Callable[..., Sequence[Array]]


def _over_batch(form: Form, ranks: Sequence[int], *args: Array) -> Sequence[Array]:
    """Maps a form over leading axes, which broadcast."""
    if args[0].ndim == ranks[0]:
        return form(*args)
    axes = [None if a.shape[0] == 1 else 0 for a in args]
    members = [a[0] if axis is None else a for a, axis in zip(args, axes)]
    inner = functools.partial(_over_batch, form, ranks)
    if 0 not in axes:
        return [out[None] for out in inner(*members)]
    return jax.vmap(inner, axes)(*members)


def _define(
    name: str,
    ranks: Sequence[int],
    outputs: int,
    form: Form,
    native: Form | None = None,
    cpu: Form | None = None,
    higher: Form | None = None,
) -> Primitive:
    """A primitive whose operands have these ranks behind their batch axes.

    Its results are shaped like its first `outputs` operands. In place of the JAX `form`, `cpu`
    serves a CPU with no native kernels and `higher` is differentiated. Only the tangent and the
    cotangent have that, and they are linear in all operands after the fourth.
    """
    primitive = Primitive(f"vortex_{name}")
    primitive.multiple_results = True

    def in_jax(which: Form, *args: Array, same: bool, **_: Any) -> Sequence[Array]:
        return _over_batch(functools.partial(which, same=same), ranks, *args)

    def shapes(*avals: Any, **_: Any) -> list[Any]:
        batch = np.broadcast_shapes(*(a.shape[: a.ndim - r] for a, r in zip(avals, ranks)))
        return [
            a.update(shape=batch + a.shape[len(batch) :], weak_type=False) for a in avals[:outputs]
        ]

    def anywhere(*args: Array, **params: Any) -> Sequence[Array]:
        if params["level"] != "cuda":
            return in_jax(form, *args, **params)
        return getattr(forms, name)(*args, forms.Asked(params["tolerance"], params["same"]))

    def on_cpu(*args: Array, **params: Any) -> Sequence[Array]:
        if params["level"] == "cuda" or native is None:
            return anywhere(*args, **params)
        if params["level"] == "jax":
            return in_jax(cpu or form, *args, **params)
        return native(*args, **params)

    def batch(args: Sequence[Array], axes: Sequence[int | None], **params: Any) -> Any:
        front = [a[None] if k is None else jnp.moveaxis(a, k, 0) for a, k in zip(args, axes)]
        return primitive.bind(*front, **params), [0] * outputs

    def jvp(primals: Sequence[Array], tangents: Sequence[Any], **params: Any) -> Any:
        # A derivative is linear in its direction. A change of that alone needs no higher one.
        if higher and all(isinstance(t, ad.Zero) for t in tangents[:4]):
            change = [*primals[:4], *map(ad.instantiate_zeros, tangents[4:])]
            return primitive.bind(*primals, **params), primitive.bind(*change, **params)
        filled = [ad.instantiate_zeros(t) for t in tangents]
        smooth = functools.partial(in_jax, higher or form, **params)
        return primitive.bind(*primals, **params), jax.jvp(smooth, list(primals), filled)[1]

    primitive.def_impl(jax.jit(primitive.bind, static_argnames=("level", "tolerance", "same")))
    primitive.def_abstract_eval(shapes)
    mlir.register_lowering(primitive, mlir.lower_fun(anywhere))
    mlir.register_lowering(primitive, mlir.lower_fun(on_cpu), platform="cpu")
    batching.primitive_batchers[primitive] = batch
    ad.primitive_jvps[primitive] = jvp
    return primitive


def _smoothed(kind: Kind) -> Form:
    def native(x: Array, y: Array, s: Array, delta: Array, level: str, **params: Any) -> Any:
        return [call(kind, level, (x, y, s), (x.shape[-2], 3), (delta,), **params)]

    return native


def _segment(x: Array, starts: Array, ends: Array, gamma: Array, level: str, **_: Any) -> Any:
    none = jnp.zeros((1,) * (x.ndim - 2), x.dtype)
    operands = (x, starts, ends, gamma[..., None])
    return [call(Kind.SEGMENT, level, operands, (x.shape[-2], 3), (none,))]


def _pushed(form: Callable[..., Array]) -> Form:
    return lambda *a, same: [jax.jvp(functools.partial(form, same=same), a[:4], a[4:])[1]]


def _pulled(form: Callable[..., Array]) -> Form:
    return lambda *a, same: list(jax.vjp(functools.partial(form, same=same), *a[:4])[1](a[4]))


SUM, FUSED, COMPACT = (2, 2, 2, 0), portable.velocity, portable.velocity_by_moments
velocity = _define(
    "velocity", SUM, 1, lambda *a, same: [FUSED(*a)], _smoothed(Kind.VELOCITY),
    cpu=lambda *a, same: [portable.velocity_unrolled(*a)],
)  # fmt: skip
tangent = _define(
    "tangent", SUM + SUM, 1, _pushed(FUSED), derivatives.tangent, higher=_pushed(COMPACT)
)
cotangent = _define(
    "cotangent", (*SUM, 2), 4, _pulled(FUSED), derivatives.cotangent, higher=_pulled(COMPACT)
)
potential = _define(
    "potential", SUM, 1, lambda *a, same: [portable.potential(*a)], _smoothed(Kind.POTENTIAL)
)
segment = _define("segment", (2, 2, 2, 1), 1, lambda *a, same: [portable.segment(*a)], _segment)
planar_velocity = _define(
    "planar_velocity", SUM, 1, lambda *a, same: [portable.planar_velocity(*a)]
)
planar_potential = _define(
    "planar_potential", SUM, 1, lambda *a, same: [portable.planar_potential(*a)]
)


inverse = _define(
    "inverse", (2,), 1, lambda matrix, same: [portable.inverse(matrix)],
    lambda matrices, level, **_: [inverses(matrices, level)],
)  # fmt: skip


def _inverse_jvp(primals: Sequence[Array], tangents: Sequence[Array], **params: Any) -> Any:
    """d(A⁻¹) = −A⁻¹ dA A⁻¹."""
    (found,) = inverse.bind(*primals, **params)
    times = functools.partial(jnp.matmul, precision="highest")
    return [found], [-times(found, times(tangents[0], found))]


def _velocity_jvp(primals: Sequence[Array], tangents: Sequence[Any], **params: Any) -> Any:
    filled = [ad.instantiate_zeros(t) for t in tangents]
    return velocity.bind(*primals, **params), tangent.bind(*primals, *filled, **params)


def _unbroadcast(value: Array, shape: tuple[int, ...]) -> Array:
    return value.sum([k for k, n in enumerate(shape) if n != value.shape[k]], keepdims=True)


def _tangent_transpose(cotangents: Sequence[Any], *args: Any, **params: Any) -> list[Array | None]:
    pulled = cotangent.bind(*args[:4], ad.instantiate_zeros(cotangents[0]), **params)
    return [None] * 4 + [
        _unbroadcast(value, arg.aval.shape) if ad.is_undefined_primal(arg) else None
        for value, arg in zip(pulled, args[4:])
    ]


def _cotangent_transpose(
    cotangents: Sequence[Any], *args: Any, **params: Any
) -> list[Array | None]:
    """The cotangent is linear in its last operand, and its transpose is the tangent again."""
    filled = [ad.instantiate_zeros(c) for c in cotangents]
    return [None] * 4 + [
        _unbroadcast(tangent.bind(*args[:4], *filled, **params)[0], args[4].aval.shape)
    ]


ad.primitive_transposes[cotangent] = _cotangent_transpose
ad.primitive_jvps[inverse] = _inverse_jvp
ad.primitive_jvps[velocity] = _velocity_jvp
ad.primitive_transposes[tangent] = _tangent_transpose
