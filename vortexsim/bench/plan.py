"""Which rows `vortexsim bench` measures, and in what order.

The order is that in which they matter on a card that has never been tried: whether its kernels are
right, then their speed and their tree's, then the main job. The report is handed out after every
row, so a failure or a time limit keeps what came before.
"""

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from vortexsim.bench import conclusions, fast_sums, isolation
from vortexsim.bench.conclusions import FULL_FROM, SMALLEST_SIZE
from vortexsim.bench.isolation import PLAIN_CPU, Order, OutOfTime, Row
from vortexsim.runs import placement
from vortexsim_kernels.cuda import blocks, tree


class Sizes(NamedTuple):
    """How large the rows are on a kind of device."""

    sums: tuple[int, ...]
    trees: tuple[int, ...]
    tuning: int  # the nodes on which the shapes of blocks are timed
    mesh: tuple[int, int]  # of the gradient
    swept: str  # the case of the sweep
    members: int


ON_A_CARD = Sizes(
    sums=(SMALLEST_SIZE, 1024, 4096, 16384, 100_000),
    trees=(10_000, 40_000, 160_000, 1_000_000),
    tuning=257 * 129,
    mesh=(257, 129),
    swept="stall-cell",
    members=256,
)
# A CPU that runs a card's code does so slowly, and only to try it.
ON_A_STAND_IN = Sizes((SMALLEST_SIZE, 1024), (1024, 8192), 1024, (17, 9), "held-pair", 4)
CPU_SIZES = (1024, 4096, 16384)
# The CPU takes at most this many of a sweep's members, since its time is in proportion to them.
MEMBERS_ON_THE_CPU = 16
LARGEST_SIZE = 4_000_000
# A card is full once a size gains less than this factor in pairs a second.
STILL_GAINING = 1.1
# Nor do the sizes grow past one whose sum takes this many seconds, as the next takes 16 times.
LONGEST_SUM = 1.0


def next_size(rows: Sequence[Row]) -> int | None:
    """The count of nodes to try after these rows, or None if they have filled the card."""
    rates, nodes = [row["pairs_per_second"] for row in rows], rows[-1]["nodes"]
    is_full = nodes >= FULL_FROM and rates[-1] < STILL_GAINING * max(rates[:-1], default=0)
    is_long = rows[-1]["direct_seconds"] > LONGEST_SUM
    return None if is_full or is_long or 4 * nodes > LARGEST_SIZE else 4 * nodes


def _as_stored(crossover: float | None) -> float | str | None:
    """JSON has no infinity."""
    return "never" if crossover == math.inf else crossover


class Bench:
    """Gathers the rows into one report. A row that fails is noted, and the rest go on.

    Args:
        device: A platform, or None for JAX's first choice.
        precisions: For the sums. The main job takes the first.
        rounds: Timings of which the median is taken.
        deadline: By `time.monotonic`. Rows that have not ended by then are stopped.

    Raises:
        InputError: If the device cannot be used.
        ComputationError: If it cannot even be described.
    """

    def __init__(
        self, device: str | None, precisions: Sequence[str], rounds: int, deadline: float = math.inf
    ) -> None:
        self._device, self._precisions, self._rounds = device, precisions, rounds
        self._deadline, self._start = deadline, time.monotonic()
        described = isolation.measured(Order(device, "describe"), deadline)
        self._findings_name, fault = described.pop("findings"), described.pop("cuda_fault")
        self._is_card = described["device"] != "cpu"
        self._sizes = ON_A_CARD if self._is_card else ON_A_STAND_IN
        self.result: Row = described | {
            "finished": False,
            "kernels": {},
            "blocks": {},
            "blocks_kept": False,
            "rows": [],
            "growth_exponents": {},
            "trees": [],
            "tree_crossover": {},
            "tree_crossover_kept": False,
            "crossover": {},
            "findings": None,
            "main_job": None,
            "sweep": None,
            "warnings": described.get("warnings", []),
            "failures": [{"row": "the CUDA kernels", "error": fault}] if fault else [],
        }

    def _results(
        self, orders: Mapping[str, Order], needed: bool = True
    ) -> Iterator[tuple[Order, Row]]:
        """Of the titled orders that succeed. One that is not needed may run out of time."""
        titles, backend = list(orders), self.result["backend"]
        for index, outcome in isolation.outcomes(list(orders.values()), self._deadline):
            order, failure = orders[titles[index]], None
            if isinstance(outcome, dict):
                said = outcome.pop("warnings", ())
                self.result["warnings"] = sorted({*self.result["warnings"], *said})
                if outcome.pop("backend", backend) == backend or order.device == PLAIN_CPU:
                    yield order, outcome
                else:
                    failure = f"it did not run on the back end {backend}"
            elif needed or not isinstance(outcome, OutOfTime):
                failure = str(outcome)
            if failure:
                self.result["failures"].append({"row": titles[index], "error": failure})

    def _kernels(self) -> Iterator[None]:
        """A card's best blocks are left for all later processes, such as the next rows'."""
        orders = {
            f"the kernels' test in {key}": Order(self._device, "check", (key,))
            for key in self._precisions
        } | {
            f"the shapes of blocks in {key}": Order(
                self._device, "blocks", (key, self._sizes.tuning, self._rounds)
            )
            for key in self._precisions
        }
        for order, row in self._results(orders):
            self.result["kernels" if order.row == "check" else "blocks"][order.arguments[0]] = row
            yield
        tried = self.result["blocks"]
        if self._is_card and tried and not conclusions.disagreements(self.result):
            best = {key: blocks.BlockShape(*one["best"]) for key, one in tried.items()}
            self.result["blocks_kept"] = bool(blocks.remember(self.result["name"], best))

    def _rows_in(self, precision: str, section: str = "rows") -> list[Row]:
        return [row for row in self.result[section] if row["precision"] == precision]

    def _add(self, section: str, row: Row) -> None:
        """In its place by precision and size, and in place of an earlier row of the same."""
        rows = {
            (self._precisions.index(one["precision"]), one["nodes"]): one
            for one in (*self.result[section], row)
        }
        self.result[section] = [rows[key] for key in sorted(rows)]

    def _sums(self, wanted: Sequence[tuple[str, int]], needed: bool = True) -> Iterator[None]:
        """For each precision and count of nodes."""
        orders = {
            f"{count} nodes in {key}": Order(self._device, "sums", (count, key, self._rounds))
            for key, count in wanted
        }
        for _, row in self._results(orders, needed):
            self._add("rows", row)
            if (rows := self._rows_in(row["precision"]))[1:]:
                self.result["growth_exponents"][row["precision"]] = conclusions.growth(rows)
            yield

    def _trees(self, counts: Sequence[int]) -> Iterator[None]:
        """The size from which a card's tree wins is left for all later processes."""
        orders = {
            f"the tree of {count} nodes in {key}": Order(
                self._device, "tree", (count, key, self._rounds, False)
            )
            for key in self._precisions
            for count in counts
        }
        for _, row in self._results(orders):
            self._add("trees", row)
            yield
        if not self._is_card or conclusions.disagreements(self.result):
            return
        rows = {key: self._rows_in(key, "trees") for key in self._precisions}
        found = {key: nodes for key in rows if (nodes := conclusions.tree_crossover(rows[key]))}
        self.result["tree_crossover"] = {key: _as_stored(nodes) for key, nodes in found.items()}
        kept = found and tree.remember(self.result["name"], found)
        self.result["tree_crossover_kept"] = bool(kept)

    def _beside_jaxfmm(self, count: int) -> Iterator[None]:
        """It may compile for minutes, so it comes late, at one size, and may run out of time."""
        order = Order(self._device, "tree", (count, self._precisions[0], self._rounds, True))
        for _, row in self._results({"the tree beside jaxFMM": order}, needed=False):
            self._add("trees", row)
            yield

    def _larger_sums(self) -> Iterator[None]:
        """Until the card is full, a size fails or the time is up."""
        for precision in self._precisions:
            while (rows := self._rows_in(precision)) and (size := next_size(rows)):
                yield from self._sums([(precision, size)], needed=False)
                if self._rows_in(precision) == rows:
                    break

    def _jobs(self) -> Iterator[None]:
        precision, members = self._precisions[0], self._sizes.members
        gradient, stride = (precision, *self._sizes.mesh), math.ceil(members / MEMBERS_ON_THE_CPU)
        sweep = precision, self._sizes.swept, members
        orders = {
            "A_sat with its gradient": Order(self._device, "gradient", gradient),
            "the CPU's A_sat with its gradient": Order(PLAIN_CPU, "gradient", gradient),
            "the sweep": Order(self._device, "batch", (*sweep, 1)),
            "the CPU's sweep": Order(PLAIN_CPU, "batch", (*sweep, stride)),
        }
        sections = {
            "gradient": ("main_job", conclusions.gradient_beside),
            "batch": ("sweep", conclusions.sweep_beside),
        }
        found: dict[tuple[str, bool], Row] = {}
        for order, row in self._results(orders):
            found[order.row, order.device == PLAIN_CPU] = row
            (key, beside), own, cpu = (
                sections[order.row],
                *(found.get((order.row, k)) for k in (False, True)),
            )
            self.result[key] = own and own | (beside(own, cpu) if cpu else {})
            yield

    def _conclude(self) -> None:
        """Where the card overtakes the CPU. If its results are right, later commands use that."""
        found = {}
        for precision in self._precisions if self._is_card else ():
            if rows := self._rows_in(precision):
                nodes = conclusions.crossover(rows)
                self.result["crossover"][precision] = _as_stored(nodes)
                if nodes is not None:
                    best = max(row["pairs_per_second"] for row in rows)
                    found[precision] = placement.Finding(nodes, best)
        if found and not conclusions.disagreements(self.result):
            stored = placement.remember(self._findings_name, found)
            self.result["findings"] = stored and str(stored)
        self.result["finished"] = True

    def _progress(self, share: float, ends_a_section: bool) -> tuple[float, bool]:
        self.result["seconds"] = time.monotonic() - self._start
        self.result["disagreements"] = conclusions.disagreements(self.result)
        return min(share, 1.0 if self.result["finished"] else 0.99), ends_a_section

    def measure(self, sizes: Sequence[int] | None) -> Iterator[tuple[float, bool]]:
        """Fills `result`. Whenever it has grown, gives the share done and whether a section is.

        Args:
            sizes: Counts of nodes for the sums and the trees. With None, a card's sums grow until
                it is full.
        """
        has_peer, has_kernels = self.result["beside_the_cpu"], self.result["backend"] == "cuda"
        counts = sizes or (self._sizes.sums if has_peer else CPU_SIZES)
        sections = [self._kernels()] * has_kernels
        sections += [self._sums([(key, count) for key in self._precisions for count in counts])]
        trees = (sizes or self._sizes.trees) if has_kernels else ()
        if trees:
            sections += [self._trees(trees)]
        sections += [self._jobs()] * has_peer
        if trees and fast_sums.has_jaxfmm():
            sections += [self._beside_jaxfmm(max(trees))]
        sections += [self._larger_sums()] * (self._is_card and not sizes)
        of_a_precision = len(counts) + len(trees) + 2 * has_kernels
        expected, done = of_a_precision * len(self._precisions) + 4 * has_peer, 0
        for section in sections:
            yield self._progress(done / expected, True)
            for _ in section:
                yield self._progress((done := done + 1) / expected, False)
        self._conclude()
        yield self._progress(1.0, True)
