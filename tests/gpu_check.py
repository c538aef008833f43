"""Compiles whole programs for an H100 with no card. `make gpu-check` runs it."""

import os
import re
from pathlib import Path

os.environ["VORTEXSIM_BACKEND"] = "cuda"
os.environ["XLA_FLAGS"] = (
    "--xla_gpu_autotune_level=0 --xla_gpu_enable_cub_radix_sort=false "
    "--xla_gpu_enable_triton_gemm=false"
)

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from gpu_schedule import scheduled

import vortexsim
from vortexsim.models.registry import assemble, in_time, model_of
from vortexsim.numerics import traced_gmres
from vortexsim.solver.time import stepping
from vortexsim_kernels import biot_savart, hardware, segment_velocity

BUILT_IN = sorted(path.stem for path in Path(vortexsim.__file__).parent.rglob("builtin/*.toml"))
# A thread takes tens of nanoseconds for each link of a chain, so this is about 0.1 ms.
LONGEST_CHAIN = 4000


@pytest.fixture(autouse=True)
def gpu_paths(monkeypatch):
    """JAX asks cuSOLVER for its version, which is not installed. This one has its own `geev`."""
    monkeypatch.setattr(jax._src.lib.cuda_versions, "cusolver_get_version", lambda: 12000)  # noqa: SLF001
    with hardware.taking_paths("gpu"):
        yield


SUMS = {
    "sum": lambda x, s: biot_savart(x + 1, x, s, 0.1),
    "segments": lambda x, s: segment_velocity(x + 1, x, x + s, s[:, 0]),
    "gradient": jax.grad(lambda x, s: (biot_savart(x, x, s, 0.1) ** 2).sum(), (0, 1)),
    "batch": lambda x, s: jax.vmap(lambda k: biot_savart(k * x, x, s))(np.arange(3, dtype=x.dtype)),
}


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("name", SUMS)
def test_a_sum_is_a_few_launches_in_linear_scratch(name, dtype):
    for count in (2**17, 2**20):
        program = scheduled(SUMS[name], *[jax.ShapeDtypeStruct((count, 3), dtype)] * 2)
        assert " while(" not in program.text
        assert 1 <= len(program.targets()) <= 3
        assert program.scratch < 600 * count


def fast(x, s):
    return biot_savart(x, x, s, 0.1, tolerance=1e-4)


FAST_SUMS = {
    "sum": fast,
    "tangent": lambda x, s: jax.jvp(fast, (x, s), (s, x))[1],
    "cotangent": lambda x, s: jax.vjp(fast, x, s)[1](s),
}


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("name", FAST_SUMS)
def test_a_fast_sum_of_a_million_points_is_40_launches_in_a_gigabyte_at_most(name, dtype):
    program = scheduled(FAST_SUMS[name], *[jax.ShapeDtypeStruct((10**6, 3), dtype)] * 2)
    print(program.cost(), program.scratch)
    assert program.cost().waits == 0
    assert 30 < program.cost().kernels <= 40
    assert program.scratch < 1e9


def test_the_jax_form_fills_the_card_in_bounded_scratch(monkeypatch):
    monkeypatch.setattr(hardware, "platform", lambda: "gpu")
    points = jax.ShapeDtypeStruct((2**17, 3), float)
    program = scheduled(lambda x, s: biot_savart(x + 1, x, s, 0.1, backend="jax"), points, points)
    assert int(re.search(r'known_trip_count":{"n":"(\d+)', program.text)[1]) <= 256
    assert program.scratch < 3e9


def require(program, cost, waits, from_the_host, scratch):
    """Holds a program, and a `cost` within it, to bounds. All must keep the chains short."""
    print(cost, "chain", program.longest_chain(), "scratch", program.scratch)
    assert cost.waits <= waits
    assert cost.from_the_host <= from_the_host
    assert program.scratch <= scratch
    assert program.longest_chain() <= LONGEST_CHAIN
    assert not [name for name in program.targets() if "cusolver_geev" in name]


def steps_of(case):
    """The program that takes a run's steps."""
    if case.model.reconnection:
        with hardware.on_the_cpu():
            system = model_of(case).driver(case)[0].layout.system
    else:
        system = jax.eval_shape(assemble, case)
    y, t = (jax.ShapeDtypeStruct(shape, case.numerics.precision) for shape in ((system.size,), ()))
    settings = jax.eval_shape(stepping.control, case, system, y)
    stepper = jax.eval_shape(stepping.begin, system, settings, t, y)
    return scheduled(stepping.advance, system, settings, stepper, t, np.int32(1))


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_step_of_each_built_in_case_waits_once(name):
    with jax.enable_x64():
        program = steps_of(in_time(vortexsim.load_case(name)))
    require(program, program.of_a_turn(), waits=1, from_the_host=30, scratch=100e6)
    assert program.of_a_turn().kernels < 400
    assert program.own_calls_outside_graphs() == 0
    if name == "stall-cell":
        assert program.of_a_turn().from_the_host <= 21
        assert program.of_a_turn().kernels <= 328


@pytest.mark.parametrize(
    ("precision", "nodes", "rows"), [("float32", 129, 65), ("float64", 257, 129)]
)
def test_a_step_on_a_fine_mesh_waits_once(precision, nodes, rows):
    keys = {"numerics.precision": precision, "pair.nodes": nodes, "sheet.rows": rows}
    with jax.enable_x64(precision == "float64"):
        program = steps_of(vortexsim.load_case("stall-cell", keys))
    require(program, program.of_a_turn(), waits=1, from_the_host=30, scratch=1.5e9)
    assert program.own_calls_outside_graphs() == 0


def test_a_step_of_a_wake_of_a_million_nodes_waits_once():
    """As scenarios/long_wake.py runs it on a card."""
    rotor = {"wake": "free", "wind": 10.0, "smoothing": 0.26, "wake_length": 120.0}
    keys = {f"rotor.{name}": value for name, value in rotor.items()}
    with jax.enable_x64():
        case = vortexsim.load_case("yawed-turbine", keys | {"numerics.summation_tolerance": 1e-4})
        program = steps_of(case := in_time(case))
    assert case.mesh_.total > 10**6
    require(program, program.of_a_turn(), waits=1, from_the_host=30, scratch=1.5e9)
    assert program.own_calls_outside_graphs() == 0


def test_forty_iterations_of_a_krylov_solve_wait_45_times_at_most():
    def solve(x, s):
        def times(vector):
            return vector + biot_savart(x, x, vector.reshape(-1, 3), 0.1).ravel()

        return traced_gmres.solve(times, s.ravel(), 1e-8, 120, 6)

    points = jax.ShapeDtypeStruct((2**14, 3), "float32")
    program = scheduled(solve, points, points)
    require(program, program.cost(1, 40), waits=45, from_the_host=3 * 40, scratch=100e6)
    assert program.cost(1, 40).waits > 40


def a_sat(case):
    """`saturation_amplitude` adds a call of Python for its error, which needs a real card."""
    return vortexsim.saturation(case).A_sat


def test_a_batch_launches_no_more_as_it_grows():
    """The costs here and below are those of one turn of every loop."""
    case = vortexsim.load_case("held-pair")

    def saturation(relaxation):
        return a_sat(case.replace({"model.relaxation": relaxation}))

    with jax.enable_x64():
        programs = [
            scheduled(jax.vmap(saturation), jax.ShapeDtypeStruct((members,), float))
            for members in (64, 512)
        ]
    for program in programs:
        require(program, program.cost(), waits=15, from_the_host=110, scratch=2e9)
    assert programs[1].cost().kernels < 1.2 * programs[0].cost().kernels


def test_the_gradient_of_a_sat_is_one_program():
    case = vortexsim.load_case("stall-cell")
    with jax.enable_x64():
        program = scheduled(jax.grad(a_sat), jax.tree.map(jnp.asarray, case))
    require(program, program.cost(), waits=35, from_the_host=2000, scratch=100e6)
