"""What gradients and sweeps cost beside the plain computation."""

import statistics
import subprocess
import sys
import tempfile
import time

import jax

import vortexsim
from vortexsim.bench.timing import interleaved, peak_memory


def final_amplitude(case: vortexsim.Case) -> jax.Array:
    return vortexsim.evolve(case).A_end


def gradient_cost(label: str, function: object, case: vortexsim.Case) -> None:
    value, both = jax.jit(function), jax.jit(jax.value_and_grad(function))
    times = interleaved({"value": lambda: value(case), "both": lambda: both(case)}, 5)
    ratio = times["both"].seconds / times["value"].seconds
    print(
        f"{label}: {times['value'].seconds:.2f} s, and {ratio:.2f} times that with its gradient "
        f"(first call {times['both'].first_call:.0f} s)"
    )


def gradient_memory() -> None:
    gradient = jax.jit(jax.grad(final_amplitude))
    cases = {
        n: vortexsim.load_case("stall-cell", {"time.end": 2.0, "time.step": 2.0 / n})
        for n in (100, 1000)
    }
    compiled = gradient.lower(cases[100]).compile()
    buffers = compiled.memory_analysis().temp_size_in_bytes
    print(f"buffers of a gradient through the steps: {buffers / 1e6:.0f} MB")
    for steps, case in cases.items():
        peak = peak_memory(lambda c=case: compiled(c))
        print(f"{steps} steps: the process peaks at {peak / 1e6:.0f} MB")


def sweep_gain(members: int = 64) -> None:
    """Both sides are whole commands with a warm cache. Every eighth member is run alone."""

    def seconds(*arguments: str) -> float:
        clock = time.perf_counter()
        subprocess.run(
            [sys.executable, "-m", "vortexsim", *arguments, "--force"],
            cwd=folder,
            check=True,
            capture_output=True,
        )
        return time.perf_counter() - clock

    def alone(k: int) -> float:
        return seconds(
            "run", "held-pair", "--set", f"model.relaxation={0.5 + 0.6 * k / (members - 1)}"
        )

    with tempfile.TemporaryDirectory() as folder:
        together = ("sweep", "held-pair", "--over", f"model.relaxation=0.5:1.1:{members}")
        seconds(*together), alone(0)
        rounds = [(seconds(*together), alone(k) + alone(k + 8)) for k in range(4, members, 16)]
    batch, two = map(statistics.median, zip(*rounds))
    singles = two * members / 2
    print(
        f"{members} members: {batch:.1f} s as a sweep, {singles:.0f} s as commands: "
        f"{singles / batch:.1f} times faster"
    )


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    gradient_cost(
        "A_sat of stall-cell",
        lambda c: vortexsim.saturation(c).A_sat,
        vortexsim.load_case("stall-cell"),
    )
    gradient_cost(
        "A(10) of stall-cell",
        final_amplitude,
        vortexsim.load_case("stall-cell", {"time.end": 10.0}),
    )
    gradient_memory()
    sweep_gain()
