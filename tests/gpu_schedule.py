"""Compiles for an H100 with no card, and reads from XLA's schedule what running it would take.

XLA calls each thing that the host does a thunk. Those within a command buffer are one CUDA graph,
which the host launches at once. A loop whose length XLA knows runs with no wait. Any other loop or
branch makes the host wait for the card at each test, and so does a call into a solver's library.
"""

import math
import re
import tempfile
from pathlib import Path
from typing import NamedTuple

import jax
from jax.experimental import topologies

from vortexsim.core.compiling import compile_options
from vortexsim_kernels.cuda import blocks, cards, launch

H100 = {
    "threads_per_block_limit": 1024, "threads_per_warp": 32, "threads_per_core_limit": 2048,
    "shared_memory_per_block": 48 * 2**10, "shared_memory_per_block_optin": 227 * 2**10,
    "shared_memory_per_core": 228 * 2**10, "core_count": 132, "fpus_per_core": 128,
    "block_dim_limit_x": 2**31 - 1, "block_dim_limit_y": 65535, "block_dim_limit_z": 65535,
    "memory_bandwidth": 3352 * 10**9, "l2_cache_size": 50 * 2**20, "clock_rate_ghz": 1.98,
    "device_memory_size": 80 * 2**30, "registers_per_core_limit": 2**16,
    "registers_per_block_limit": 2**16, "cuda_compute_capability": "{ major: 9 }",
    # Drivers from 580 report this. Without a version XLA keeps custom calls out of its graphs.
    "driver_version": '"13.0.0"', "runtime_version": '"13.0.0"',
}  # fmt: skip
WAITING_CALLS = re.compile("solver|hybrid|callback")


class Cost(NamedTuple):
    waits: int = 0  # of the host, for the card
    from_the_host: int = 0  # launches outside graphs, and launches of whole graphs
    kernels: int = 0  # all launches, with those inside graphs

    def __add__(self, other):
        return Cost(*(a + b for a, b in zip(self, other)))

    def __mul__(self, count):
        return Cost(*(count * a for a in self))


class Thunk(NamedTuple):
    kind: str
    operation: str  # its line of the compiled text
    parts: list  # a graph's thunks, or a loop's test and body


def _thunks(listing, operations):
    """The tree that the listing's indents give."""
    top = Thunk("top", "", [])
    open_thunks = [(-1, top)]
    for indent, number, kind in re.findall(r"^( *)(\d+): k(\w+)", listing, re.M):
        while open_thunks[-1][0] >= len(indent):
            open_thunks.pop()
        thunk = Thunk(kind, operations.get(int(number), ""), [])
        open_thunks[-1][1].parts.append(thunk)
        open_thunks.append((len(indent), thunk))
    return top


def _trips(thunk):
    known = re.search(r'known_trip_count":{"n":"(\d+)', thunk.operation)
    return known and int(known[1])


def _launches_of_a_tree(operation):
    """A fast sum is the one call of ours with several results, and with several launches."""
    if not (operation.startswith("(") and f'"{launch.TARGET}"' in operation):
        return 0
    operands = operation.partition("operand_layout_constraints")[2]
    targets, sources = map(int, re.findall(r"\[\d+,(\d+),\d+\]", operands)[:2])
    kernel = re.search(r"[a-z]+_float\d\d_\d", operands)[0]
    return cards.tree_needs(kernel, targets, sources).launches


def _cost(thunk, turns):
    """With so many `turns` of the outermost loops of unknown length, the next ones, and so on."""
    is_open = thunk.kind == "While" and not _trips(thunk)
    inner = sum((_cost(part, turns[is_open:] or (1,)) for part in thunk.parts), Cost())
    if thunk.kind == "CommandBuffer":
        return Cost(inner.waits, 1, inner.kernels)
    if is_open:
        return (inner + Cost(waits=1)) * turns[0] + Cost(waits=1)
    if thunk.kind == "While":
        # Its test, which comes first, is never run.
        return sum((_cost(part, turns) for part in thunk.parts[1:]), Cost()) * _trips(thunk)
    if thunk.parts:
        return inner + Cost(waits=int(thunk.kind == "Conditional"))
    if launches := _launches_of_a_tree(thunk.operation):
        return Cost(0, launches, launches)
    target = re.search(r'custom_call_target="([^"]*)"', thunk.operation)
    return Cost(int(bool(target and WAITING_CALLS.search(target[1]))), 1, 1)


class Schedule(NamedTuple):
    top: Thunk
    text: str
    scratch: int  # bytes

    def cost(self, *turns):
        return _cost(self.top, turns or (1,))

    def of_a_turn(self):
        """What one more turn of the outermost open loops adds."""
        return self.cost(2, 1) + self.cost(1) * -1

    def targets(self):
        return re.findall(r'custom_call_target="([^"]*)"', self.text)

    def own_calls_outside_graphs(self):
        def count(thunk):
            if thunk.kind == "CommandBuffer":
                return 0
            own = not thunk.parts and launch.TARGET in thunk.operation
            return own + sum(map(count, thunk.parts))

        return count(self.top)

    def longest_chain(self):
        """The most steps that a thread of our kernels takes in turn, while the card is not full.

        A step is one pair of a sum, or one entry of a matrix for one pivot.
        """
        chains = [0]
        calls = rf'= f\d\d\[([\d,]+)\].*"{launch.TARGET}", operand_layout_constraints={{(.*?)}}}},'
        found = re.findall(calls, self.text)
        trees = sum(bool(_launches_of_a_tree(line)) for line in re.findall(" = (.*)", self.text))
        assert len(found) + trees == self.targets().count(launch.TARGET)
        for result, operands in found:
            members, *sizes = map(int, result.split(","))
            if len(sizes) == 2:
                # A block's 256 threads lie over its matrix in 8 rows of 32.
                n, threads = sizes[0], 256 * members
                chain = n * math.ceil(n / 8) * math.ceil(n / 32)
            else:
                (shares, n, _), each = sizes, blocks.UNTUNED.targets
                sources = int(re.findall(r"\[\d+,(\d+),\d+\]", operands)[1])
                chain, threads = each * math.ceil(sources / shares), members * shares * n / each
            chains.append(chain * (threads < 2**16))
        return max(chains)


def on_the_card(*arguments):
    """The arguments' shapes, on an H100."""
    listed = " ".join(f"{key}: {value}" for key, value in H100.items())
    text = (
        f'gpu_device_info {{ {listed} }} platform_name: "CUDA" dnn_version_info {{ major: 9 }} '
        "runtime_version { major: 13 }"
    )
    card = topologies.get_topology_desc(platform="cuda", topology="1x1x1", target_config=text)
    there = jax.sharding.SingleDeviceSharding(card.devices[0])
    return jax.tree.map(lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype, sharding=there), arguments)


def scheduled(function, *arguments):
    lowered = jax.jit(function).lower(*on_the_card(*arguments))
    products = [line for line in lowered.as_text().splitlines() if "dot_general" in line]
    assert all("HIGHEST" in line for line in products), "a card would round a product to TF32"
    with tempfile.TemporaryDirectory() as folder:
        program = lowered.compile({"xla_dump_to": folder} | compile_options.for_a_card())
        # The second listing, after XLA has made its graphs, is missing if it has made none.
        listing = max(Path(folder).glob("*.thunk_sequence*.txt")).read_text()
        described = next(Path(folder).glob("*.thunk_metadata.txt")).read_text()
    text = program.as_text()
    lines = dict(re.findall(r"^ +(?:ROOT )?%(\S+) = (.*)", text, re.M))
    named = re.findall(r'profile_annotation: "(.*)"\s+thunk_id: (\d+)', described)
    operations = {int(number): lines.get(name, "") for name, number in named}
    scratch = program.memory_analysis().temp_size_in_bytes
    return Schedule(_thunks(listing, operations), text, scratch)
