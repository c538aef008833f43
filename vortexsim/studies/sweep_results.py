"""What a sweep has found, and its file, from which an interrupted one goes on."""

import dataclasses
import io
import json
import re
import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import h5py
import numpy as np
from jaxtyping import Float

from vortexsim import extras
from vortexsim.case import files
from vortexsim.errors import InputError, refuse
from vortexsim.models.registry import model_of_tables
from vortexsim.physics.body import Record
from vortexsim.physics.stall_cells import MOST_STRETCHES, as_list
from vortexsim.runs import folders, runfile
from vortexsim.runs.loading import Case
from vortexsim.solver.model import Model
from vortexsim.solver.verdict import Verdict

if TYPE_CHECKING:
    import xarray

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


def _as_coordinate(values: list[Any]) -> list[Any]:
    """A key's values as they are if all are numbers, and otherwise as text."""
    are_numbers = all(isinstance(value, int | float) for value in values)
    return values if are_numbers else list(map(str, values))


@dataclasses.dataclass(frozen=True)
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

    @classmethod
    def not_begun(cls, grid: dict[str, list[Any]], model: Model, turn: int | None) -> "Sweep":
        """The sweep of a model's case over a grid, with no member done."""
        shape = tuple(map(len, grid.values()))
        texts = np.full(shape, "", object), np.full(shape, "", object)
        stalled = np.full((*shape, MOST_STRETCHES, 2), np.nan) if model.load_measures() else None
        results = {name: np.full(shape, np.nan) for name in RESULTS}
        return cls(grid, *texts, results, stalled, turn, model.swept_loads)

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

    def _with_legs(self, values: np.ndarray) -> np.ndarray:
        """A sweep that goes up and down as two rows, in the order of the way out.

        The member at which it turns ends the one leg and begins the other, so it is in both.
        """
        if self.turn is None:
            return values
        return np.stack([values[: self.turn + 1], values[self.turn :][::-1]])

    def to_xarray(self) -> "xarray.Dataset":
        """The results as an xarray dataset, with a dimension for each key of the grid.

        A sweep that goes up and down also has the dimension `leg`, which is "out" or "back". It
        needs xarray, which the extra of that name installs.

        Returns:
            `verdict`, `message` and each of `results`. A wing or a rotor adds `stalled`, whose
            further dimensions are its `stretch` and that stretch's `edge`, "from" or "to".

        Raises:
            InputError: If xarray is not installed.

        Example:
            >>> grid = {"model.relaxation": [0.9, 2.0]}
            >>> data = vortexsim.sweep(vortexsim.load_case("held-pair"), grid).to_xarray()
            >>> data.verdict.sel({"model.relaxation": 2.0}).item()
            'decays'
        """
        library = extras.library_of("xarray", "xarray")
        axes = {key: _as_coordinate(values) for key, values in self.grid.items()}
        if self.turn is not None:
            axes = {"leg": ["out", "back"]} | {k: v[: self.turn + 1] for k, v in axes.items()}
        texts = {"verdict": self.verdicts.astype(str), "message": self.messages.astype(str)}
        variables = {
            name: (tuple(axes), self._with_legs(values).copy())
            for name, values in (texts | self.results).items()
        }
        if self.stalled is not None:
            is_used = np.isfinite(self.stalled[..., 0]).reshape(self.verdicts.size, -1).any(axis=0)
            stretches = self._with_legs(self.stalled[..., : max(1, is_used.sum()), :]).copy()
            variables[STALLED] = ((*axes, "stretch", "edge"), stretches)
            axes["edge"] = ["from", "to"]
        return library.Dataset(variables, axes)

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


def _version_of(file: h5py.File, path: Path) -> int:
    """The file's format version. One from a later release is refused."""
    version = int(file.attrs["format_version"])
    newer = f"has format version {version}, and this vortexsim reads up to {SWEEP_VERSION}"
    refuse(version > SWEEP_VERSION, str(path), f"{newer}; upgrade it")
    return version


def _fill_in(result: Sweep, file: h5py.File) -> None:
    """Copies the file's members. Version 1 has no error bars, and 2 has no loads."""
    result.verdicts[...] = file["verdict"].asstr()[...]
    result.messages[...] = file["message"].asstr()[...]
    others = {"identity", "grid", "verdict", "message", "last_state", STALLED}
    result.results.update({name: file[name][...] for name in file if name not in others})
    if STALLED in file and result.stalled is not None:
        result.stalled[...] = file[STALLED]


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
                file[f"grid/{key}"] = _as_coordinate(values)
            for name, texts in (("verdict", result.verdicts), ("message", result.messages)):
                file.create_dataset(name, data=texts, dtype=h5py.string_dtype())
            file.update(result.results)
            file.update({} if result.stalled is None else {STALLED: result.stalled})
            file.update({f"last_state/{name}": value for name, value in self.last_state.items()})
        folders.write(self.path, buffer.getvalue())

    def _check_that_it_is_the_same(self, file: h5py.File) -> None:
        version, where = _version_of(file, self.path), str(self.path)
        self._first_version = int(file.attrs.get("first_version", version))
        if self._first_version < 3:
            self._identity = self._identity_of(files.as_it_was_released(self.case, False))
            self.case = files.as_it_was_released(self.case, True)
        same = _on_any_devices(file["identity"].asstr()[()]) == _on_any_devices(self._identity)
        refuse(not same, where, "holds another sweep; use another --out, or --force")

    def restore(self) -> None:
        """Takes from the file the members that are done."""
        try:
            with self.path.open("rb") as raw, h5py.File(raw) as file:
                self._check_that_it_is_the_same(file)
                _fill_in(self.result, file)
                self.last_state = runfile.fetch(file["last_state"]) if "last_state" in file else {}
        except (OSError, KeyError):
            advice = "use another --out, or --force"
            raise InputError(f"{self.path}: is not a sweep's file; {advice}") from None


def load_sweep(path: str | Path) -> Sweep:
    """Opens a stored sweep, finished or not, of this release or an earlier one. It runs nothing.

    Args:
        path: The sweep's folder, or its sweep.h5.

    Returns:
        What `sweep` gave. A member that is still to be run has an empty verdict.

    Raises:
        InputError: If the path holds no sweep, or one of a later format.

    Example:
        >>> grid = {"model.relaxation": [0.9, 2.0]}
        >>> _ = vortexsim.sweep(vortexsim.load_case("held-pair"), grid, "stored")
        >>> vortexsim.load_sweep("stored").verdicts.tolist()
        ['saturates', 'decays']
    """
    path = Path(path) / SWEEP_FILES[0] if Path(path).is_dir() else Path(path)
    refuse(not path.exists(), str(path), "does not exist; give a sweep's folder")
    try:
        with path.open("rb") as raw, h5py.File(raw) as file:
            text = file["identity"].asstr()[()]
            version = _version_of(file, path)
            case, grid, *turn = json.loads(text)
            model = model_of_tables(tomllib.loads(case))
            result = Sweep.not_begun(grid, model, turn[0] if turn else None)
            _fill_in(result, file)
    except (OSError, KeyError):
        raise InputError(f"{path}: is not a sweep's file") from None
    if version < 3:  # It has no loads, so its figure shows A.
        return dataclasses.replace(result, loads=(), stalled=None)
    # The file gains each load with the first member that has it.
    for name in (*model.swept_loads, *(measure.__name__ for measure in model.load_measures())):
        for key in (name, f"{name}_error"):
            result.results.setdefault(key, np.full(result.verdicts.shape, np.nan))
    return result
