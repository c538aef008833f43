import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from building import norm_error, relative_error
from hypothesis import given
from hypothesis import strategies as st
from point_clouds import body
from scipy.spatial.transform import Rotation

from vortexsim.bench.problems import rolled_sheet
from vortexsim_kernels import biot_savart, choice, segment_velocity
from vortexsim_kernels.matrices import inverses
from vortexsim_kernels.native import available
from vortexsim_kernels.sums import crossover

each_backend = pytest.mark.parametrize("backend", [*available(), "cuda"])
needs_tree = pytest.mark.skipif(available() == ("jax",), reason="the tree is native")


def cloud(n=37, m=53, seed=0):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(n, 3)), rng.normal(size=(m, 3)), rng.normal(size=(m, 3))


def naive(x, y, s, delta):
    d = x[:, None] - y[None]
    cubes = ((d**2).sum(-1, keepdims=True) + delta**2) ** 1.5
    return (jnp.cross(s[None], d) / cubes).sum(1) / (4 * np.pi)


@each_backend
@pytest.mark.parametrize(("dtype", "tolerance"), [("float64", 1e-14), ("float32", 3e-6)])
def test_sum_equals_the_formula(backend, dtype, tolerance):
    x, y, s = (a.astype(dtype) for a in cloud(300, 701))
    for targets in (x, y):
        found = biot_savart(targets, y, s, 0.2, backend=backend)
        assert found.dtype == dtype
        exact = naive(*(a.astype(float) for a in (targets, y, s)), 0.2)
        assert relative_error(found, exact) < tolerance


@each_backend
@pytest.mark.parametrize(("offset", "scale"), [(1e7, 1), (0, 1e-30), (0, 1e30)])
def test_place_and_size_lose_no_digits(backend, offset, scale):
    x, y, s = cloud()
    x, y = scale * x + offset, scale * y + offset
    found = biot_savart(x, y, s, 0.1 * scale, backend=backend)
    assert relative_error(found, naive(x, y, s, 0.1 * scale)) < 1e-13


@each_backend
@pytest.mark.parametrize(("dtype", "tolerance"), [("float64", 1e-12), ("float32", 1e-4)])
def test_both_modes_of_differentiation_under_jit_and_vmap(backend, dtype, tolerance):
    def derivatives(kernel, strengths, *point):
        def one(s):
            at = (*point[:2], s, point[2])
            change = jax.jvp(kernel, at, tuple(map(jnp.cos, at)))[1]
            return change, *jax.grad(lambda *a: (kernel(*a) ** 2).sum(), range(4))(*at)

        return jax.vmap(one)(strengths)

    x, y, s = cloud()
    point = np.stack([s, s[::-1], 2 * s]), x, y, np.array(0.3)
    kernel = functools.partial(biot_savart, backend=backend)
    found = jax.jit(derivatives, static_argnums=0)(kernel, *(a.astype(dtype) for a in point))
    for ours, exact in zip(found, jax.jit(derivatives, static_argnums=0)(naive, *point)):
        assert relative_error(ours, exact) < tolerance


def test_third_derivative():
    x, y, s = cloud(5, 7)

    def third(kernel):
        def along(e):
            return kernel(x * (1 + e), y + e * s, s + e * y, 0.3 + e).sum()

        return float(jax.jit(jax.jacfwd(jax.jacfwd(jax.grad(along))))(0.1))

    assert third(biot_savart) == pytest.approx(third(naive), rel=1e-10)


@each_backend
def test_a_source_adds_nothing_at_its_own_position(backend):
    _, y, s = cloud(m=6)
    others = np.array([np.delete(np.arange(6), k) for k in range(6)])

    def exact(y):
        return jax.vmap(lambda x, k: naive(x[None], y[k], jnp.asarray(s)[k], 0))(y, others).sum()

    found = jax.jit(jax.value_and_grad(lambda y: biot_savart(y, y, s, backend=backend).sum()))(y)
    for ours, expected in zip(found, jax.jit(jax.value_and_grad(exact))(y)):
        assert relative_error(ours, expected) < 1e-12


@each_backend
@pytest.mark.parametrize(("dtype", "tolerance"), [("float64", 1e-10), ("float32", 1e-4)])
def test_both_modes_agree_on_points_that_move_themselves(backend, dtype, tolerance):
    angle = np.linspace(0, 2 * np.pi, 32, endpoint=False)
    ring = np.c_[np.cos(angle), np.sin(angle), 0 * angle].astype(dtype)
    s = np.cross([0, 0, 2 * np.pi / 32], ring).astype(dtype)

    def energy(x, delta):
        return (biot_savart(x, x, s, delta, backend=backend) ** 2).sum()

    both = jax.jit(lambda *at: (jax.grad(energy)(*at), jax.jacfwd(energy)(*at)))
    for delta in np.r_[10.0 ** -np.arange(21), 0].astype(dtype):
        reverse, forward = both(ring, delta)
        assert relative_error(reverse, forward) < tolerance
        assert delta > 1e-5 or reverse[0, 0] == pytest.approx(-0.326684, rel=1e-4)


@each_backend
def test_a_probe_on_a_source_feels_its_gradient(backend):
    _, y, s = cloud()
    kernels = functools.partial(biot_savart, backend=backend), naive
    at = (y.copy(),), (s[::-1],)
    found, exact = (jax.jvp(lambda x, k=k: k(x, y, s, 0.01), *at) for k in kernels)
    assert relative_error(found[1], exact[1]) < 1e-12


@pytest.mark.parametrize("count", [1, 17, 65, 1025, 3100])
def test_two_sided_sums_of_awkward_sizes(count):
    x, y, s = cloud(count + 5, count)
    assert np.allclose(biot_savart(y, y, s, 0.1), biot_savart(np.r_[y, x], y, s, 0.1)[:count])
    for kernel in (lambda y: biot_savart(y, y, s, 0.1), lambda y: biot_savart(x, y, s, 0.1)):
        value, change = jax.jvp(kernel, (y,), (s,))
        (pulled,) = jax.vjp(kernel, y)[1](value)
        assert (pulled * s).sum() == pytest.approx(float((change * value).sum()), rel=1e-10)


@each_backend
@pytest.mark.parametrize("distance", [1e-9, 0.3, 1e4])
@pytest.mark.parametrize("height", [0.2, -3.0])
def test_segment_equals_its_closed_form(backend, distance, height):
    a, b = np.longdouble([-1, 1]) - height
    ra, rb = np.hypot(a, distance), np.hypot(b, distance)
    cosines = b / rb - a / ra
    if a > 0:
        cosines = distance**2 * (b**2 - a**2) / (ra * rb * (b * ra + a * rb))
    found = segment_velocity(
        [[distance, 0, height]], [[0, 0, -1.0]], [[0, 0, 1.0]], [2.0], backend=backend
    )
    assert relative_error(found[0], [0, float(cosines) / (2 * np.pi * distance), 0]) < 1e-12


@each_backend
@pytest.mark.parametrize("sign", [1, -1])
def test_a_very_long_segment_keeps_its_digits_at_either_end(backend, sign):
    along, across = np.array([[0.6, 0.8, 0]]), np.array([[-0.8, 0.6, 0]])
    ends = [0 * along, 2e5 * along][::sign]
    arrays = (np.float32(one) for one in (0.3 * along + 0.1 * across, *ends, [1.0]))
    exact = sign * (1 + 0.3 / np.hypot(0.3, 0.1)) / (4 * np.pi * 0.1)
    assert segment_velocity(*arrays, backend=backend)[0, 2] == pytest.approx(exact, rel=1e-5)


@each_backend
def test_segments_are_finite_on_their_line_and_with_no_length(backend):
    starts, ends = np.array([[0.0, 0, 0], [1, 1, 1]]), np.array([[1.0, 1, 1], [1, 1, 1]])
    targets = np.outer([-1, 0, 0.3, 1, 2], np.ones(3))

    def total(*arrays):
        return segment_velocity(*arrays, backend=backend).sum()

    point = targets, starts, ends, np.ones(2)
    assert not np.any(segment_velocity(*point, backend=backend))
    assert all(np.isfinite(g).all() for g in jax.jit(jax.grad(total, range(4)))(*point))


def test_segment_gradient_matches_differences():
    x, y, s = cloud(5, 7)

    @jax.jit
    def along(e):
        return segment_velocity(x + e, y * (1 + e), y + s, s[:, 0] + e).sum()

    assert jax.grad(along)(0.0) == pytest.approx(float(along(1e-6) - along(-1e-6)) / 2e-6, rel=1e-7)


@pytest.mark.parametrize("kernel", ["smoothed", "segment"])
@given(seed=st.integers(0, 2**32), scale=st.floats(1e-6, 1e6))
def test_symmetries(kernel, seed, scale):
    def velocity(x, y, s, size=1.0):
        if kernel == "segment":
            return np.asarray(segment_velocity(x, y, y + s, np.ones(len(y))))
        return np.asarray(biot_savart(x, y, s, 0.1 * size))

    x, y, s = cloud(seed=seed)
    turn, order = Rotation.random(rng=seed).as_matrix(), np.random.default_rng(seed).permutation(53)
    u = velocity(x, y, s)
    for found in (
        velocity(x @ turn, y @ turn, s @ turn) @ turn.T,
        velocity(-x, -y, -s),
        velocity(x + s[0], y + s[0], s),
        velocity(x, y[order], s[order]),
        scale * velocity(scale * x, scale * y, scale * s, scale),
    ):
        assert relative_error(found, u) < 1e-10


@each_backend
def test_memory_of_a_gradient_is_linear(backend):
    gradient = jax.jit(jax.grad(lambda x, s: biot_savart(x, x + 1, s, backend=backend).sum()))
    points = jax.ShapeDtypeStruct((100_000, 3), float)
    assert gradient.lower(points, points).compile().memory_analysis().temp_size_in_bytes < 4e8


@each_backend
def test_empty_sums_and_nan(backend):
    x, y, s = cloud()
    assert biot_savart(x[:0], y, s, backend=backend).shape == (0, 3)
    assert not np.any(biot_savart(x, y[:0], s[:0], backend=backend))
    y[3, 1] = np.nan
    assert np.isnan(biot_savart(x, y, s, backend=backend)).any(axis=1).all()


def test_bad_arguments_are_named():
    x, y, s = cloud()
    with pytest.raises(ValueError, match="strengths must have shape"):
        biot_savart(x, y, s[1:])
    with pytest.raises(ValueError, match="targets must have shape"):
        biot_savart(x.T, y, s)
    with pytest.raises(ValueError, match="backend: 'neon'"):
        biot_savart(x, y, s, backend="neon")


def check_the_tree(seed, digits):
    rng = np.random.default_rng(seed)
    kind = ("ring", "knot", "sheet", "cloud", "clusters")[seed % 5]
    dtype, tolerance = rng.choice(["float64", "float32"], p=[0.7, 0.3]), 10 ** -rng.uniform(*digits)
    x, s = (a.astype(dtype) for a in body(kind, int(1.05 * crossover(tolerance)), rng))
    point = x, s, np.asarray(rng.choice([0, 10 ** rng.uniform(-4, 0.3)], p=[0.2, 0.8]), dtype)
    changes = np.sin(5 * x), s[::-1], point[2]

    def results(tolerance, dtype):
        def velocity(x, s, delta):
            return biot_savart(x, x, s, delta, tolerance=tolerance)

        at, along = ([np.asarray(a, dtype) for a in arrays] for arrays in (point, changes))
        return *jax.jvp(velocity, at, along), *jax.vjp(velocity, *at)[1](np.cos(3 * at[0]))[:2]

    exact = results(0, "float64")
    direct = exact if dtype == "float64" else results(0, dtype)
    for fast, plain, true in zip(results(tolerance, dtype), direct, exact):
        # Where rounding alone is past the tolerance, the direct sum is all that can be had.
        assert norm_error(fast, true) < max(tolerance, 2 * norm_error(plain, true))


@needs_tree
@pytest.mark.parametrize("seed", range(10))
def test_the_tree_keeps_its_tolerance(seed):
    check_the_tree(seed, (3, 4.5))


@needs_tree
@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10, 15))
def test_the_tree_keeps_tight_tolerances(seed):
    check_the_tree(seed, (4.5, 10))


@needs_tree
@pytest.mark.parametrize("tolerance", [1e-3, 1e-4, 1e-8])
def test_the_tree_serves_a_smoothed_ring_whose_terms_nearly_cancel(tolerance):
    x, s = body("ring", int(1.5 * crossover(tolerance)), None)
    found = biot_savart(x, x, s / 2, 0.02, tolerance=tolerance)
    exact = np.broadcast_to(biot_savart(x[:1], x, s / 2, 0.02), x.shape)
    assert exact[0, 2] == pytest.approx(0.39718, abs=1e-5)
    assert 1e-13 < norm_error(found, exact) < tolerance


@needs_tree
def test_derivatives_of_fast_summation():
    x, s, spacing = rolled_sheet(12_000)

    def derivatives(tolerance):
        def velocity(x, s, delta):
            return biot_savart(x, x, s, delta, tolerance=tolerance)

        point = x, s, np.array(10 * spacing)
        change = jax.jvp(velocity, point, (np.sin(5 * x), s[::-1], point[2]))[1]
        return change, *jax.grad(lambda *a: (velocity(*a) ** 2).sum(), range(3))(*point)

    for fast, exact in zip(derivatives(1e-4), derivatives(0)):
        assert 0 < norm_error(fast, exact) < 1e-4


def test_a_library_that_does_not_load_gives_the_jax_kernels(tmp_path, monkeypatch):
    (tmp_path / "libvortex_sums.so").write_text("built for another machine")
    monkeypatch.setattr("vortexsim_kernels.__path__", [str(tmp_path)])
    with pytest.warns(UserWarning, match="the native kernels do not load"):
        assert available.__wrapped__() == ("jax",)


@pytest.mark.parametrize(("n", "m"), [(1, 1), (127, 64), (129, 65), (3, 5000), (700, 2)])
def test_cuda_kernels_at_awkward_sizes_and_in_shards(n, m):
    assert choice.choose("cuda") == "cuda"
    x, y, s = cloud(n, m)
    mesh, whole = jax.make_mesh((1,), ("all",)), jax.sharding.PartitionSpec()

    def results(backend):
        def velocity(*arrays):
            return biot_savart(*arrays, 0.1, backend=backend)

        shared = jax.shard_map(velocity, mesh=mesh, in_specs=whole, out_specs=whole)
        return jax.jit(shared)(x, y, s), *jax.jit(
            jax.grad(lambda *a: velocity(*a).sum(), (0, 1, 2))
        )(x, y, s)

    for ours, plain in zip(results("cuda"), results("jax")):
        assert relative_error(np.asarray(ours), np.asarray(plain)) < 1e-12


@each_backend
@pytest.mark.parametrize(
    ("size", "dtype", "tolerance"),
    [
        (1, "float64", 1e-13),
        (7, "float64", 1e-13),
        (70, "float64", 1e-13),
        (70, "float32", 1e-5),
        (131, "float64", 1e-13),
    ],
)
def test_inverses_of_a_batch(backend, size, dtype, tolerance, monkeypatch):
    monkeypatch.setenv("VORTEXSIM_BACKEND", backend)
    matrices = np.random.default_rng(0).normal(size=(2, 3, size, size)) + 20 * np.eye(size)
    found = jax.vmap(inverses)(matrices.astype(dtype))
    assert found.dtype == dtype
    assert relative_error(found, np.linalg.inv(matrices)) < tolerance


def test_the_derivatives_of_inverses():
    matrices, weights = np.random.default_rng(0).normal(size=(2, 3, 19, 19))
    matrices += 10 * np.eye(19)

    def derivatives(invert):
        change = jax.jvp(invert, (matrices,), (weights,))[1]
        return change, jax.grad(lambda a: (invert(a) * weights).sum())(matrices)

    for found, exact in zip(derivatives(inverses), derivatives(jnp.linalg.inv)):
        assert relative_error(found, exact) < 1e-13


@each_backend
def test_the_derivative_by_a_tiny_smoothing_fits_float32(backend):
    def scaled_back(size):
        x, s = (np.float32(size * a) for a in body("ring", 200, None))

        def total(delta):
            return biot_savart(x, x, s, delta, backend=backend).sum()

        return float(jax.grad(total)(np.float32(0.1 * size))) * size**2

    assert scaled_back(1e-12) == pytest.approx(scaled_back(1.0), rel=1e-3)
