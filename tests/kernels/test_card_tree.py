"""The card's fast sum, from its source built for a CPU. With a card, these run there."""

import functools
import os
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from building import norm_error
from point_clouds import body

from vortexsim.core.compiling import identity
from vortexsim_kernels import biot_savart, choice, hardware, native, sums
from vortexsim_kernels.cuda import cards, launch, tree

pytestmark = pytest.mark.skipif(native.available() == ("jax",), reason="the handler is native")


@pytest.fixture(autouse=True)
def at_any_size():
    assert choice.choose("cuda") == "cuda"
    with tree.used_from(0):
        yield


def fast(x, y, s, delta, tolerance):
    """The velocity, and how it went."""
    summed = functools.partial(tree.summed, "velocity", tolerance=tolerance, same=x is y)
    return jax.device_get(jax.jit(summed)(x, np.c_[y, s], np.asarray(delta, x.dtype)))


def derivatives(x, s, delta, **how):
    def velocity(x, s, delta):
        return biot_savart(x, x, s, delta, **how)

    def both(*at):
        change = jax.jvp(velocity, at, (jnp.sin(5 * at[0]), at[1][::-1], at[2]))[1]
        return change, *jax.vjp(velocity, *at)[1](jnp.cos(3 * at[0]))

    return jax.device_get(jax.jit(both)(x, s, np.asarray(delta, x.dtype)))


BODIES = "sheet", "ring", "tangle", "rotor wake"
TOLERANCES = pytest.mark.parametrize("tolerance", [1e-3, 1e-4, 1e-6])


@TOLERANCES
@pytest.mark.parametrize("kind", BODIES)
def test_it_meets_its_tolerance_with_far_fewer_pairs(kind, tolerance):
    """Of 200,000 sources, at some stretches of them, since a CPU plays a card slowly."""
    y, s = body(kind, 200_000, np.random.default_rng(0))
    x = y[np.argsort(np.linalg.norm(y - y[77_777], axis=1))[:1024]]
    for delta in (0, 0.02):
        found, work = fast(x, y, s, delta, tolerance)
        assert 1e-13 < norm_error(found, biot_savart(x, y, s, delta)) < tolerance
        assert not work.fell_back
        assert work.pairs / work.attempts < 0.5 * len(x) * len(y)


@pytest.mark.medium
@TOLERANCES
@pytest.mark.parametrize("kind", BODIES)
def test_on_whole_bodies_the_sum_and_its_derivatives_meet_it(kind, tolerance):
    x, s = body(kind, 12_000, np.random.default_rng(0))
    found, work = fast(x, x, s, 0.01, tolerance)
    assert 1e-13 < norm_error(found, biot_savart(x, x, s, 0.01)) < tolerance
    assert not work.fell_back
    ours = derivatives(x, s, 0.01, tolerance=tolerance, backend="cuda")
    errors = list(map(norm_error, ours, derivatives(x, s, 0.01)))
    assert max(errors) < tolerance
    assert min(errors[0], errors[2]) > 1e-12, "the derivatives should come from the tree"


@pytest.mark.parametrize("delta", [0, 1e-3, 0.05, 5])
@pytest.mark.parametrize(("dtype", "tolerance"), [("float64", 1e-5), ("float32", 1e-3)])
def test_derivatives_with_any_smoothing(dtype, tolerance, delta, monkeypatch):
    """The ring is flat, and its tangent leaves its plane, where its grids have no depth."""
    x, s = (a.astype(dtype) for a in body("ring", 1500, None))
    x[:, 2], s[:, 2] = 0.25, s[:, 0]
    ours = derivatives(x, s, delta, tolerance=tolerance, backend="cuda")
    # With one share, the direct sum rounds as it does at the sizes at which a tree is used.
    monkeypatch.setattr(launch, "FILLING", 1)
    direct = derivatives(x, s, delta, backend="cuda")
    exact = derivatives(x.astype(float), s.astype(float), delta)
    for one, plain, true in zip(ours[: 3 + bool(delta)], direct, exact):
        assert one.dtype == dtype
        # Where rounding alone is past the tolerance, the direct sum is all that can be had.
        assert norm_error(one, true) < max(tolerance, 2 * norm_error(plain, true))


def awkward(name, rng, count=6000):
    x, s = rng.normal(size=(2, count, 3))
    return {
        "clusters": body("clusters", count, rng)[0],
        "coincident": np.ones_like(x),
        "on ten points": x[rng.integers(10, size=count)],
        "line": x * [0, 1, 0],
        "slanted line": x[:, :1] * [1, 2, 3],
        "plane": x * [1, 0, 1],
        "lattice": np.stack(np.unravel_index(np.arange(count), (10, 20, 30)), -1) / 10,
        "a millionth of the size": np.where(np.arange(count)[:, None] % 2, x, 1 + 1e-6 * x),
        "one far point": np.r_[x[1:] * [1, 0.01, 0], [[1e6, 1e6, 1e6]]],
        "far from the origin": x * [1, 0.01, 0] + 1e9,
    }[name], s


@pytest.mark.parametrize("delta", [0, 0.1])
@pytest.mark.parametrize(
    "name",
    [
        "clusters", "coincident", "on ten points", "line", "slanted line", "plane", "lattice",
        "a millionth of the size", "one far point", "far from the origin",
    ],
)  # fmt: skip
def test_awkward_points_meet_the_tolerance(name, delta):
    x, s = awkward(name, np.random.default_rng(0))
    found, work = fast(x, x, s, delta, 1e-4)
    exact = biot_savart(x, x, s, delta)
    assert np.linalg.norm(found - exact) <= 1e-4 * np.linalg.norm(exact)
    if name in ("coincident", "line", "one far point"):
        assert work.pairs / work.attempts < 0.3 * len(x) ** 2
        assert not work.fell_back


def test_an_attempt_that_misses_is_made_again_and_at_last_the_sum_is_direct():
    """A smoothed ring's terms nearly cancel. Along a straight vortex they do so to rounding."""
    for count, attempts in ((5000, 1), (24_000, 2)):
        x, s = body("ring", count, None)
        found, work = fast(x, x, s, 0.02, 1e-4)
        assert (work.attempts, work.fell_back) == (attempts, 0)
        assert norm_error(found, biot_savart(x, x, s, 0.02)) < 1e-4

    x = np.outer(np.linspace(0, 1, 3000), [1, 2, 3]) + 1e-9 * s[:3000]
    s = np.broadcast_to([1.0, 2, 3], x.shape)
    found, work = fast(x, x, s, 0.02, 1e-4)
    assert work.fell_back
    assert norm_error(found, biot_savart(x, x, s, 0.02, backend="cuda")) < 1e-4


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("place", range(4))
def test_what_is_no_number_gives_nan(place, bad):
    y, s = body("knot", 2000, None)
    arrays = [y + 0.1, y, s, np.array([[0.1]])]
    arrays[place][-1, -1] = bad
    found, _ = fast(*arrays[:3], arrays[3].item(), 1e-3)
    assert (~np.isfinite(found)).any(axis=1).all()


def test_each_member_of_a_batch_has_its_own_tree_and_check():
    y, s = body("knot", 3000, None)
    targets, deltas = np.stack([y[::3], 2 * y[::3], np.nan * y[::3]]), np.array([0.01, 0.3])

    def grid(**how):
        def energy(x, y, delta):
            return (biot_savart(x, y, s, delta, **how) ** 2).sum()

        one = jax.value_and_grad(energy, (0, 1))
        nested = jax.vmap(jax.vmap(one, (0, None, None)), (None, None, 0))
        return jax.tree.leaves(jax.device_get(jax.jit(nested)(targets, y, deltas)))

    for found, exact in zip(grid(tolerance=1e-4, backend="cuda"), grid()):
        assert np.isnan(found[:, 2]).all()
        for member in np.ndindex(2, 2):
            assert 0 < norm_error(found[member], exact[member]) < 1e-4


def test_the_potential_and_an_empty_batch(monkeypatch):
    y, s = body("knot", 3000, None)
    exact = sums.vector_potential(y, y, s, 0.01)
    monkeypatch.setenv("VORTEXSIM_BACKEND", "cuda")
    potential = functools.partial(sums.vector_potential, y, y, s, tolerance=1e-5)
    assert 1e-12 < norm_error(potential(0.01), exact) < 1e-5
    assert jax.vmap(potential)(np.ones(0)).shape == (0, 3000, 3)


def test_the_scratch_is_linear():
    needs = [
        cards.tree_needs("tangent_float64_4", 10**k, 10**k).bytes / 10**k for k in range(4, 10)
    ]
    assert max(needs) < 1000


@pytest.mark.slow
def test_a_million_points_take_a_fiftieth_of_the_pairs():
    pairs = []
    for count in (10**5, 10**6):
        x, s = body("sheet", count, None)
        found, work = fast(x, x, s, 0, 1e-4)
        picks = np.random.default_rng(0).choice(count, 2000)
        assert norm_error(found[picks], biot_savart(x[picks], x, s)) < 1e-4
        assert not work.fell_back
        pairs.append(work.pairs)
    print(pairs)
    assert pairs[1] < 0.02 * 1e12
    assert pairs[1] < 15 * pairs[0]


def test_later_processes_take_the_crossover_that_was_measured(monkeypatch, tmp_path):
    def in_a_new_process(tolerance=1e-4):
        monkeypatch.setattr(tree, "_as_first_read", functools.cache(tree.remembered))
        return sums.uses_tree(30_000, 30_000, tolerance, "float64", "cuda"), identity.settings()

    monkeypatch.setenv("VORTEXSIM_BACKEND", "cuda")
    monkeypatch.setenv("VORTEXSIM_CACHE", str(tmp_path))
    with tree.used_from(None):
        uses, key = in_a_new_process()
        assert not uses
        tree.remember("another card", {"float64": 20_000})
        assert in_a_new_process() == (False, key)
        file = tree.remember(hardware.device().device_kind, {"float64": 20_000})
        uses, new_key = in_a_new_process()
        assert (uses, new_key == key, in_a_new_process(1e-8)[0]) == (True, False, False)
        with monkeypatch.context() as patch:
            patch.setattr(jax, "process_count", lambda: 2)
            assert tree.crossover("float64") == tree.ESTIMATED_POINTS
        for damaged in ('{"float64": -1}', '{"float64": "many"}', '{"float64": NaN}', "["):
            file.write_text(damaged)
            assert in_a_new_process() == (False, key)


def cancelling(name, count, rng):
    """Sources whose far field is small beside their terms."""
    x, s = body("ring", count, None)
    if name == "rings":
        return np.r_[x[::2], x[::2] + np.array([[0, 0, 0.01]])], np.r_[s[::2], -s[::2]], 0.05
    first = rng.integers(count - 3)
    s[first : first + 3, 2] += 10 ** rng.uniform(2, 6) * np.array([1, -2, 1])
    return x, s, 0.0


@pytest.mark.parametrize("name", ["rings", "three strong sources", "one moving source"])
@pytest.mark.parametrize(("backend", "count"), [("cuda", 3000), (native.available()[-1], 12_000)])
def test_an_error_on_the_few_probes_near_the_sources_is_found(backend, count, name):
    """A sample that is even over the targets seldom holds one of them."""
    errors = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        probes = 5 * rng.normal(size=(count, 3))
        y, s, delta = cancelling(name, count, rng)

        def result(probes=probes, y=y, s=s, delta=delta, seed=seed, **how):
            if name != "one moving source":
                return biot_savart(probes, y, s, delta, **how)
            move = np.outer(np.arange(count) == 200 * seed, [1.0, 0, 0])
            return jax.jvp(lambda y: biot_savart(probes, y, y, 0.05, **how), (y,), (move,))[1]

        errors.append(norm_error(result(tolerance=1e-4, backend=backend), result()))
    assert 1e-10 < max(errors) < 1e-4


@pytest.mark.parametrize("scale", [1e-200, 1e-160, 1e-140, 1e153, 1e155, 1e200])
def test_the_check_holds_where_its_squares_leave_float64s_range(scale):
    """The first attempt misses on these rings, so a check that sees nothing would show."""
    rng = np.random.default_rng(0)
    probes, (y, s, delta) = 5 * rng.normal(size=(3000, 3)), cancelling("rings", 3000, rng)
    exact = biot_savart(probes, y, s, delta)
    scale /= np.linalg.norm(exact)
    found = biot_savart(probes, y, scale * s, delta, tolerance=1e-4, backend="cuda")
    assert norm_error(found / scale, exact) < 1e-4


ON_TWO_DEVICES = """
import jax, numpy as np
from jax.sharding import Mesh, PartitionSpec as P
from point_clouds import body
from vortexsim_kernels import biot_savart
from vortexsim_kernels.cuda import tree
jax.config.update("jax_num_cpu_devices", 2), jax.config.update("jax_enable_x64", True)
x, s = body("knot", 3000, None)
def both(**how):
    split = jax.shard_map(
        lambda x, y: biot_savart(x, y, s, 0.05, **how), mesh=Mesh(jax.devices("cpu"), ("d",)),
        in_specs=(P("d"), P()), out_specs=P("d"),
    )
    pulled = jax.grad(lambda *at: (split(*at) * s).sum(), (0, 1))
    return jax.jit(lambda *at: (split(*at), *pulled(*at)))(x + 0.1, x)
with tree.used_from(0):
    for fast, exact in zip(both(tolerance=1e-4, backend="cuda"), both()):
        print(np.linalg.norm(fast - exact) / np.linalg.norm(exact))
"""


def test_each_device_has_a_tree_for_its_share_of_the_targets():
    command, tests = [sys.executable, "-c", ON_TWO_DEVICES], Path(__file__).parents[1]
    printed = subprocess.check_output(command, cwd=tests, env=os.environ | {"JAX_PLATFORMS": "cpu"})
    assert [1e-12 < float(error) < 1e-4 for error in printed.split()] == [True] * 3
