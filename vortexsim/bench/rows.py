"""The process in which `isolation` has one row measured."""

import json
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from vortexsim.bench import cuda_kernels, device, fast_sums, main_job
from vortexsim.core.errors import InputError
from vortexsim.runs import placement

# The first argument of each is a function that it calls once it has compiled, and that returns when
# the machine is quiet.
ROWS: dict[str, Callable[..., dict[str, Any]]] = {
    "describe": device.describe,
    "sums": device.sums,
    "case": device.own_case,
    "check": cuda_kernels.check,
    "blocks": cuda_kernels.block_shapes,
    "tree": fast_sums.beside_direct,
    "gradient": main_job.gradient,
    "batch": main_job.batch,
}


def _answer(folder: Path, platform: str | None, row: str, arguments: list[Any]) -> dict[str, Any]:
    def wait_for_its_turn() -> None:
        (folder / "ready").touch()
        sys.stdin.read()

    try:
        placement.use(platform)
        placement.require_known_settings()
    except InputError as error:
        # Once the device has been described, this is no fault of the input: the card may be taken.
        return {"refusal" if row in ("describe", "case") else "failure": str(error)}
    try:
        return {"result": ROWS[row](wait_for_its_turn, *arguments)}
    except Exception as error:
        first = (str(error).strip().splitlines() or [""])[0]
        return {"failure": f"{type(error).__name__}: {first[:300]}"}


def serve(folder: str, platform: str | None, row: str, arguments: list[Any]) -> None:
    """Writes the result, or why there is none, with the warnings on the way."""
    with warnings.catch_warnings(record=True) as caught, placement.without_advice():
        found = _answer(Path(folder), platform, row, arguments)
    found["warnings"] = sorted({str(one.message) for one in caught})
    (Path(folder) / "answer.json").write_text(json.dumps(found, default=float), "utf-8")


if __name__ == "__main__":
    serve(*json.loads(sys.argv[1]))
