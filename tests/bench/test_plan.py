"""What `bench` does with its rows, on a made-up card whose times follow a formula."""

import json
import math

import pytest
from pytest import approx

from vortexsim.bench import fast_sums, isolation
from vortexsim.core.errors import ComputationError
from vortexsim.runs import placement
from vortexsim_kernels.cuda import blocks, tree

pytestmark = pytest.mark.medium

LAUNCHES, CARD_RATE, CPU_RATE = 1e-3, 1e11, 1e9
JOB = {"precision": "float64", "seconds": 2, "first_seconds": 9, "peak_bytes": 1e9}


def sums(count, precision, rounds):
    """A card takes a fixed time for its launches, and then goes at its rate."""
    seconds = LAUNCHES + count**2 / CARD_RATE
    rates = dict.fromkeys(("pairs_per_second", "self_pairs_per_second"), count**2 / seconds)
    times = dict.fromkeys(("direct_seconds", "fast_seconds", "step_seconds"), seconds)
    others = {"precision": precision, "nodes": count, "step_nodes": count, "peak_bytes": count}
    others |= {"share_of_peak": 0.5, "gradient_cost": 3, "compile_seconds": 1}
    cpu = {"cpu_pairs_per_second": CPU_RATE, "cpu_step_seconds": count**2 / CPU_RATE}
    cpu |= {"vmap_pairs_per_second": rates["pairs_per_second"] / 8, "vmap_difference": 1e-14}
    others |= {"share_of_limit": rates["pairs_per_second"] / CARD_RATE}
    return rates | times | others | cpu | {"cpu_difference": 1e-15}


def trees(count, precision, rounds, with_peer):
    """A tree takes as long as 30,000 pairs for each node."""
    seconds = {"tree_seconds": 30_000 * count / CARD_RATE, "direct_seconds": count**2 / CARD_RATE}
    work = {"attempts": 1, "fell_back": False, "share_of_pairs": 0.02, "scratch_bytes": count}
    peer = {"jaxfmm_seconds": 5 * seconds["tree_seconds"], "jaxfmm_error": 2e-4}
    row = {"precision": precision, "nodes": count, "tree_error": 2e-5} | seconds | work
    return row | (peer if with_peer else {})


def gradient(precision, *mesh):
    return JOB | {"mesh": mesh, "A_sat": 0.14, "gradient": [1.0, -2.0]}


def batch(precision, name, members, stride):
    values = [k / members for k in range(0, members, stride)]
    counts = {"case": name, "members": len(values), "saturated": len(values)}
    return (
        JOB | counts | {"relaxation": values, "A_sat": values, "A_sat_error": [1e-4] * len(values)}
    )


def block_shapes(precision, nodes, rounds):
    shapes = [shape._asdict() | {"seconds": shape.threads} for shape in blocks.SHAPES]
    return {"nodes": nodes, "shapes": shapes, "best": [64, 2], "difference": 1e-15}


@pytest.fixture
def rows(monkeypatch, tmp_path):
    """The function of each row, for a test to change. One for the CPU alone begins with "cpu"."""
    card = {"device": "gpu", "name": "A card", "cores": 2, "backend": "cuda", "cuda_fault": None}
    functions = {
        "describe": lambda: card | {"beside_the_cpu": True, "findings": "card.json"},
        "check": lambda precision: {"velocity": 1e-15, "inverse": 2e-15},
        "blocks": block_shapes,
        "sums": sums,
        "tree": trees,
        "gradient": gradient,
        "batch": batch,
    }

    def outcomes(orders, deadline):
        for index, (device, row, arguments) in enumerate(orders):
            own = device == isolation.PLAIN_CPU and functions.get(f"cpu {row}")
            try:
                yield index, (own or functions[row])(*arguments)
            except ComputationError as error:
                yield index, error

    monkeypatch.setenv("VORTEXSIM_CACHE", str(tmp_path))
    monkeypatch.setattr(isolation, "outcomes", outcomes)
    return functions


def changed(function, **values):
    return lambda *given: function(*given) | values


def raising(error):
    def row(*_):
        raise error

    return row


def report(folder):
    return json.loads((folder / "results/bench/bench.json").read_text())


def test_sizes_grow_until_the_card_is_full_and_the_crossover_is_kept(cli, rows):
    result = cli("bench --device gpu --precision float64 --json").json
    assert [row["nodes"] for row in result["rows"]] == [256, 1024, 4096, 16384, 100_000, 400_000]
    crossing = (LAUNCHES / (1 / CPU_RATE - 1 / CARD_RATE)) ** 0.5
    assert result["crossover"]["float64"] == approx(crossing, rel=0.01)
    assert placement.findings("card.json")["float64"].crossover == result["crossover"]["float64"]


def test_the_size_from_which_the_tree_wins_is_kept(cli, rows, monkeypatch, tmp_path):
    monkeypatch.setattr(fast_sums, "has_jaxfmm", lambda: True)
    code, out, _ = cli("bench --precision float64")
    assert code == 0
    assert "the tree is faster than the direct sum from 30000 nodes" in out
    assert tree.remembered("A card") == {"float64": 30_000}
    (largest,) = (line.split() for line in out.splitlines() if "300 ms" in line)
    assert largest[-3:] == ["33.3x", "5x", "0.0002"]
    assert len(report(tmp_path)["trees"]) == 4

    rows["tree"] = changed(trees, tree_seconds=99)
    assert "at no size" in cli("bench --precision float32 --force").out
    assert tree.remembered("A card") == {"float64": 30_000, "float32": math.inf}


@pytest.mark.parametrize(
    ("values", "complaint"),
    [
        ({"tree_error": 2e-4}, "the tree of 10000 nodes differs"),
        ({"tree_error": math.nan}, "differs by nan"),
        ({"fell_back": True}, "fell back on the direct sum"),
    ],
)
def test_a_tree_that_errs_fails_and_leaves_no_crossover(cli, rows, values, complaint):
    rows["tree"] = changed(trees, **values)
    code, _, err = cli("bench --precision float64")
    assert (code, complaint in err, tree.remembered("A card")) == (1, True, {})


def test_a_row_that_fails_is_reported_and_the_rest_go_on(cli, rows, tmp_path):
    def failing(count=4096, *others):
        if count in (4096, "float64"):
            raise ComputationError("out of memory")
        return sums(count, *others)

    rows["sums"] = rows["gradient"] = failing
    code, out, err = cli("bench --precision float64")
    assert code == 1
    assert "4096 nodes in float64 failed: out of memory" in out
    assert "A_sat with its gradient failed" in err
    result = report(tmp_path)
    assert [row["nodes"] for row in result["rows"]][:3] == [256, 1024, 16384]
    assert result["sweep"]["saturated"] == 256


@pytest.mark.parametrize("difference", [1e-6, float("nan")])
def test_a_wrong_sum_fails_and_leaves_no_crossover(cli, rows, difference):
    rows["sums"] = lambda *given: sums(*given) | {"cpu_difference": difference}
    code, _, err = cli("bench --precision float64")
    assert code == 1
    assert "the sum of 256 nodes differs" in err
    assert placement.findings("card.json") == {}


def test_the_report_has_each_section_beside_its_peers(cli, rows, tmp_path):
    rows["cpu gradient"] = changed(gradient, seconds=20, A_sat=0.14 * (1 + 1e-7))
    rows["cpu batch"] = changed(batch, seconds=8)
    code, out, _ = cli("bench")
    assert code == 0
    lines = [line.split() for line in out.splitlines()]
    own, peers = (line for line in lines if line[:2] == ["float64", "100000"])
    assert (own[3], peers[2:4]) == ("99%", ["8x", "99x"])
    # The CPU takes 16 members in 8 s, and the card 256 in 2.
    assert ["10x" in line for line in lines if "gradient" in line and "257" in line] == [True]
    assert ["64x" in line for line in lines if "sweep" in line] == [True]
    assert "no card" not in out
    result = report(tmp_path)
    assert result["finished"]
    assert result["main_job"]["cpu_difference"] == approx(1e-7, rel=1e-3)
    assert blocks.remembered("A card") == dict.fromkeys(blocks.PRECISIONS, (64, 2))


@pytest.mark.parametrize(
    ("row", "values", "complaint"),
    [
        ("check", {"inverse": math.nan}, "the inverse in float64 differs by nan"),
        ("blocks", {"difference": 1e-3}, "a shape of block in float64 differs"),
        ("sums", {"vmap_difference": 1e-3}, "beside vmap, the sum of 256 nodes differs"),
        ("sums", {"backend": "jax"}, "256 nodes in float64 failed"),
        ("cpu gradient", {"A_sat": 0.1401}, "A_sat differs"),
        ("cpu gradient", {"gradient": [1.001, -2]}, "its gradient differs"),
        ("cpu batch", {"A_sat": [0.5] * 16}, "the sweep, in error bars, differs"),
        ("batch", {"saturated": 255}, "only 255 of the sweep's 256 members saturate"),
        ("describe", {"backend": "jax", "cuda_fault": "no NVRTC"}, "the CUDA kernels failed"),
    ],
)
def test_anything_wrong_fails_the_command(cli, rows, row, values, complaint):
    rows[row] = changed(rows[row.removeprefix("cpu ")], **values)
    code, _, err = cli("bench --precision float64")
    assert code == 1
    assert complaint in err
    assert bool(blocks.remembered("A card")) == (row not in ("check", "blocks", "describe"))


def test_an_interruption_keeps_the_sections_before_it(cli, rows, tmp_path):
    rows["batch"] = raising(KeyboardInterrupt)
    assert cli("bench --precision float64").code == 130
    result = report(tmp_path)
    assert (result["finished"], len(result["rows"]), result["sweep"]) == (False, 5, None)
    assert result["main_job"]["cpu_A_sat"] == 0.14
    assert (tmp_path / "results/bench/bench.png").exists()


def test_only_sizes_beyond_the_planned_ones_may_run_out_of_time(cli, rows):
    late = raising(isolation.OutOfTime())
    rows["sums"] = lambda count, *others: (late if count > 100_000 else sums)(count, *others)
    assert cli("bench --precision float64 --time-limit 9").code == 0
    rows["cpu batch"] = late
    code, out, _ = cli("bench --precision float64 --time-limit 9")
    assert code == 1
    assert "the CPU's sweep failed: the time limit came first" in out
    assert "a sweep of 256, of which 256 saturate" in out


def test_with_no_card_it_says_so_and_leaves_nothing_for_later_runs(cli, rows, tmp_path):
    rows["describe"] = changed(rows["describe"], device="cpu")
    code, out, _ = cli("bench")
    assert code == 0
    assert "no card is in use" in out
    assert "faster" not in out
    assert not (tmp_path / "findings").exists()
