"""What a sweep has found, and its file, from which an interrupted one goes on."""

import io
import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
from jaxtyping import Float

from vortexsim.case import files
from vortexsim.errors import InputError, refuse
from vortexsim.physics.body import Record
from vortexsim.physics.stall_cells import as_list
from vortexsim.runs import folders, runfile
from vortexsim.runs.loading import Case
from vortexsim.solver.verdict import Verdict

RESULTS = ("A_sat", "A_sat_error", "A_peak", "A_end", "t_end", "growth_rate")
SWEEP_FILES = ("sweep.h5", "sweep.csv", "sweep.png")
SWEEP_VERSION = 3
# The one result that is not a single number.
STALLED = "stalled"


class Outcome(NamedTuple):
    """Of one member."""

    verdict: Any
    numbers: dict[str, Any]  # those of `RESULTS`, and the model's own
    message: str


@dataclass(frozen=True)
class Sweep:
    """Arrays in the shape of the grid. A number that a member does not have is NaN.

    Besides the verdicts of a run, a member may be `invalid`, with the reason in `messages`. A
    wing's `stalled` has two more axes: its stretches, and where each begins and ends.
    """

    grid: dict[str, list[Any]]
    verdicts: np.ndarray
    messages: np.ndarray
    results: dict[str, np.ndarray]
    stalled: Float[np.ndarray, "*grid stretches 2"] | None = None
    turn: int | None = None  # the index at which a sweep that goes up and down turns back
    loads: tuple[str, ...] = ()  # those of the results that its model prints and draws

    def member(self, index: int) -> dict[str, Any]:
        places = np.unravel_index(index, self.verdicts.shape)
        return {key: values[k] for (key, values), k in zip(self.grid.items(), places)}

    def _row(self, index: int) -> dict[str, Any]:
        row = self.member(index)
        if self.turn is not None:
            row["leg"] = "out" if index <= self.turn else "back"
        columns = {"verdict": self.verdicts, **self.results}
        row |= {name: column.flat[index] for name, column in columns.items()}
        if self.stalled is not None:
            row[STALLED] = as_list(self.stalled[np.unravel_index(index, self.verdicts.shape)])
        return row | {"message": self.messages.flat[index]}

    def rows(self) -> list[dict[str, Any]]:
        return [self._row(index) for index in range(self.verdicts.size)]

    def enter(self, index: int, outcome: Outcome) -> None:
        """The verdict comes last, since it marks the member as done."""
        place = np.unravel_index(index, self.verdicts.shape)
        for name, number in outcome.numbers.items():
            if name == STALLED and self.stalled is not None:
                self.stalled[place] = number
            else:
                self.results.setdefault(name, np.full(self.verdicts.shape, np.nan))[place] = number
        self.messages[place] = outcome.message
        self.verdicts[place] = str(Verdict(int(outcome.verdict)))


def _on_any_devices(identity: str) -> str:
    return re.sub(r"\\ndevices = \d+", "", identity)


class SweepFile:
    """sweep.h5, which knows its sweep by the text of its case and its grid.

    Attributes:
        case: The case whose members are run. For a file that an earlier release began, that is the
            case as it ran there.
        last_state: For a sweep that goes up and down, the state from which its next member starts.
    """

    def __init__(self, path: Path, case: Case, result: Sweep) -> None:
        self.path, self.case, self.result = path, case, result
        self.last_state: Record = {}
        self._first_version, self._identity = SWEEP_VERSION, self._identity_of(case)

    def _identity_of(self, case: Case) -> str:
        turn = [] if self.result.turn is None else [self.result.turn]
        return json.dumps([files.to_toml(case), self.result.grid, *turn])

    def save(self) -> None:
        result = self.result
        with h5py.File(buffer := io.BytesIO(), "w", track_order=True) as file:
            file.attrs.update(
                format="vortexsim-sweep",
                format_version=SWEEP_VERSION,
                first_version=self._first_version,
                keys=list(result.grid),
            )
            file["identity"] = self._identity
            for key, values in result.grid.items():
                numeric = all(isinstance(v, int | float) for v in values)
                file[f"grid/{key}"] = values if numeric else list(map(str, values))
            for name, texts in (("verdict", result.verdicts), ("message", result.messages)):
                file.create_dataset(name, data=texts, dtype=h5py.string_dtype())
            file.update(result.results)
            file.update({} if result.stalled is None else {STALLED: result.stalled})
            file.update({f"last_state/{name}": value for name, value in self.last_state.items()})
        folders.write(self.path, buffer.getvalue())

    def _check_that_it_is_the_same(self, file: h5py.File) -> None:
        version, where = file.attrs["format_version"], str(self.path)
        newer = f"has format version {version}, and this vortexsim reads up to {SWEEP_VERSION}"
        refuse(version > SWEEP_VERSION, where, f"{newer}; upgrade it")
        self._first_version = int(file.attrs.get("first_version", version))
        if self._first_version < 3:
            self._identity = self._identity_of(files.as_it_was_released(self.case, False))
            self.case = files.as_it_was_released(self.case, True)
        same = _on_any_devices(file["identity"].asstr()[()]) == _on_any_devices(self._identity)
        refuse(not same, where, "holds another sweep; use another --out, or --force")

    def restore(self) -> None:
        """Fills in the members that are done. Version 1 has no error bars, and 2 has no loads."""
        result = self.result
        try:
            with self.path.open("rb") as raw, h5py.File(raw) as file:
                self._check_that_it_is_the_same(file)
                result.verdicts[...] = file["verdict"].asstr()[...]
                result.messages[...] = file["message"].asstr()[...]
                others = {"identity", "grid", "verdict", "message", "last_state", STALLED}
                result.results.update(
                    {name: file[name][...] for name in file if name not in others}
                )
                if STALLED in file and result.stalled is not None:
                    result.stalled[...] = file[STALLED]
                self.last_state = runfile.fetch(file["last_state"]) if "last_state" in file else {}
        except (OSError, KeyError):
            advice = "use another --out, or --force"
            raise InputError(f"{self.path}: is not a sweep's file; {advice}") from None
