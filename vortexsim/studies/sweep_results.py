"""What a sweep has found, and its file, from which an interrupted one goes on."""

import dataclasses
import hashlib
import io
import json
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import h5py
import numpy as np
from jaxtyping import Bool, Float

from vortexsim.case import files
from vortexsim.case.keys import with_functions
from vortexsim.core import extras
from vortexsim.core.errors import InputError, refuse
from vortexsim.lifting.stall_cells import MOST_STRETCHES, as_list
from vortexsim.models.registry import model_of_tables
from vortexsim.physics.body import Record
from vortexsim.runs import folders, runfile
from vortexsim.runs.calling import as_it_is_now
from vortexsim.runs.loading import Case
from vortexsim.runs.older_versions import cases
from vortexsim.solver.verdict import Verdict

if TYPE_CHECKING:
    import xarray

RESULTS = ("A_sat", "A_sat_error", "A_peak", "A_end", "t_end", "growth_rate")
SWEEP_FILES = ("sweep.h5", "sweep.csv", "sweep.png")
SWEEP_VERSION = 4
# A member that is run again has given its stored result if they agree to this share.
SAME_RESULT = {"float64": 1e-6, "float32": 1e-3}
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


def shape_of(grid: Mapping[str, list[Any]], is_table: bool) -> tuple[int, ...]:
    return tuple(map(len, grid.values()))[: 1 if is_table else None]


@dataclasses.dataclass(frozen=True)
class Sweep:
    """Arrays in the shape of the grid, or by row. A number that a member does not have is NaN.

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
    methods: np.ndarray | None = None  # each member's, such as "line", if its model has several
    meaning: str = ""  # of A_sat
    is_table: bool = False  # whether the keys' values are columns, with a member for each row
    leading: tuple[str, ...] = ()  # the results with which its rows begin

    @classmethod
    def not_begun(
        cls,
        grid: dict[str, list[Any]],
        tables: Record,
        turn: int | None = None,
        is_table: bool = False,
    ) -> "Sweep":
        """The sweep over a grid of the case with these tables, with no member done."""
        shape, model = shape_of(grid, is_table), model_of_tables(tables)
        methods = np.full(shape, "", object) if model.method(tables) else None
        texts = np.full(shape, "", object), np.full(shape, "", object)
        stalled = np.full((*shape, MOST_STRETCHES, 2), np.nan) if model.load_names else None
        results = {name: np.full(shape, np.nan) for name in RESULTS}
        # Ends of several kinds may give A_sat several meanings.
        is_mixed = any(key.endswith(".ends") for key in grid)
        meaning = "what each member's ends make it" if is_mixed else model.meaning_of_a(tables)
        leading = model.load_names * model.leads_with_loads
        shown = model.swept_loads, methods, meaning
        return cls(grid, texts[0], texts[1], results, stalled, turn, *shown, is_table, leading)

    def member(self, index: int) -> dict[str, Any]:
        places = np.unravel_index(index, self.verdicts.shape) * (
            len(self.grid) if self.is_table else 1
        )
        return {key: values[k] for (key, values), k in zip(self.grid.items(), places)}

    def _methods_column(self) -> dict[str, np.ndarray]:
        return {} if self.methods is None else {"method": self.methods.astype(str)}

    @property
    def method(self) -> str:
        """The methods that its members take, in words. It is empty if there is no choice."""
        return " and ".join(sorted({*(() if self.methods is None else self.methods.flat)} - {""}))

    @property
    def doubts(self) -> dict[str, Bool[np.ndarray, "..."]]:
        """Each of the model's doubts about steady states, with the members that it concerns."""
        is_steady = np.isin(self.verdicts, [str(Verdict.SATURATES), str(Verdict.NO_CELLS)])
        texts = dict.fromkeys(self.messages[is_steady])
        return {text: is_steady & (self.messages == text) for text in texts if text}

    def _row(self, index: int) -> dict[str, Any]:
        row = self.member(index)
        if self.turn is not None:
            row["leg"] = "out" if index <= self.turn else "back"
        first = {name: self.results[name] for name in self.leading if name in self.results}
        columns = {**first, "verdict": self.verdicts, **self._methods_column(), **self.results}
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

        A sweep that goes up and down also has the dimension `leg`, which is "out" or "back". That
        of a table has only `row`. It needs xarray, which the extra of that name installs.

        Returns:
            `verdict`, `message` and each of `results`. A wing or a rotor adds `stalled`, whose
            further dimensions are its `stretch` and that stretch's `edge`, "from" or "to". A wing
            also has its `method`.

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
        columns = {key: ("row", values) for key, values in axes.items()} if self.is_table else {}
        if self.is_table:
            axes = {"row": list(range(self.verdicts.size))}
        if self.turn is not None:
            axes = {"leg": ["out", "back"]} | {k: v[: self.turn + 1] for k, v in axes.items()}
        texts = {"verdict": self.verdicts.astype(str), "message": self.messages.astype(str)}
        variables = {
            name: (tuple(axes), self._with_legs(values).copy())
            for name, values in (texts | self._methods_column() | self.results).items()
        }
        if self.stalled is not None:
            is_used = np.isfinite(self.stalled[..., 0]).reshape(self.verdicts.size, -1).any(axis=0)
            stretches = self._with_legs(self.stalled[..., : max(1, is_used.sum()), :]).copy()
            variables[STALLED] = ((*axes, "stretch", "edge"), stretches)
            axes["edge"] = ["from", "to"]
        return library.Dataset(variables, axes | columns)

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


def _version_of(file: h5py.File, path: Path) -> int:
    """The file's format version. One from a later release is refused."""
    version = int(file.attrs["format_version"])
    newer = f"has format version {version}, and this vortexsim reads up to {SWEEP_VERSION}"
    refuse(version > SWEEP_VERSION, str(path), f"{newer}; upgrade it")
    return version


def _fill_in(result: Sweep, file: h5py.File) -> None:
    """Copies the file's members. Version 1 has no error bars, 2 no loads, and 3 no methods."""
    result.verdicts[...] = file["verdict"].asstr()[...]
    result.messages[...] = file["message"].asstr()[...]
    others = {"identity", "grid", "verdict", "message", "method", "last_state", STALLED}
    result.results.update({name: file[name][...] for name in file if name not in others})
    if STALLED in file and result.stalled is not None:
        result.stalled[...] = file[STALLED]
    if result.methods is not None:
        known = "line" if file.attrs.get("first_version", file.attrs["format_version"]) < 3 else ""
        result.methods[...] = file["method"].asstr()[...] if "method" in file else known


def inputs_digest(members: Mapping[int, Case]) -> str:
    """It changes with any member's keys, the files that they read, and their functions."""
    digest = hashlib.sha256()
    for index in sorted(members):
        named = with_functions(as_it_is_now(members[index]), lambda _, function: function.digest)
        digest.update(files.to_toml(named).encode())
    return digest.hexdigest()


class SweepFile:
    """sweep.h5, which knows its sweep by the text of its case and its grid.

    That text leaves out Python functions, and the contents of files that the grid names. So the
    file also has a digest of all inputs. If that differs, the members that were done are run again.
    The file stays as it is until all have given their stored results, and is refused otherwise.

    Attributes:
        last_state: For a sweep that goes up and down, the state from which its next member starts.
    """

    def __init__(self, path: Path, case: Case, result: Sweep) -> None:
        self.path, self.case, self.result = path, case, result
        self.last_state: Record = {}
        order = [None, True] if result.is_table else [result.turn] * (result.turn is not None)
        identity = [files.to_toml(case), result.grid, *order]
        self._identity = json.dumps(identity, default=lambda _: files.FUNCTION)
        self._first_version, self._inputs = SWEEP_VERSION, ""
        self._unconfirmed: dict[int, tuple[str, list[float]]] = {}

    def member(self, index: int) -> Case:
        """Its case. In a sweep that an earlier release began, that is the case as it ran there."""
        member = self.case.replace(self.result.member(index) | {"numerics.devices": 1})
        implied = cases.implied(files.as_data(member), self._first_version)
        return member.replace({"wing": implied}) if implied else member

    def save(self) -> None:
        if self._unconfirmed:
            return
        result = self.result
        with h5py.File(buffer := io.BytesIO(), "w", track_order=True) as file:
            file.attrs.update(
                format="vortexsim-sweep",
                format_version=SWEEP_VERSION,
                first_version=self._first_version,
                keys=list(result.grid),
                inputs=self._inputs,
            )
            file["identity"] = self._identity
            for key, values in result.grid.items():
                file[f"grid/{key}"] = _as_coordinate(values)
            texts = {
                "verdict": result.verdicts,
                "message": result.messages,
                "method": result.methods,
            }
            for name in (name for name in texts if texts[name] is not None):
                file.create_dataset(name, data=texts[name], dtype=h5py.string_dtype())
            file.update(result.results)
            file.update({} if result.stalled is None else {STALLED: result.stalled})
            file.update({f"last_state/{name}": value for name, value in self.last_state.items()})
        folders.write(self.path, buffer.getvalue())

    def _essence(self, identity: str) -> list[Any]:
        text, *rest = json.loads(identity)
        tables = tomllib.loads(cases.spelled_out(text, self._first_version))
        del tables["numerics"]["devices"]
        return [tables, *map(json.dumps, rest)]

    def restore(self) -> None:
        """Takes from the file the members that are done."""
        advice = "use another --out, or --force"
        try:
            with self.path.open("rb") as raw, h5py.File(raw) as file:
                version, identity = _version_of(file, self.path), file["identity"].asstr()[()]
                self._first_version = int(file.attrs.get("first_version", version))
                same = self._essence(identity) == self._essence(self._identity)
                refuse(not same, str(self.path), f"holds another sweep; {advice}")
                self._identity, self._inputs = identity, file.attrs.get("inputs", "")
                _fill_in(self.result, file)
                self.last_state = runfile.fetch(file["last_state"]) if "last_state" in file else {}
        except (OSError, KeyError):
            raise InputError(f"{self.path}: is not a sweep's file; {advice}") from None

    def _checked_numbers(self, index: int) -> tuple[str, list[float]]:
        names = [
            name for name in ("A_sat", "A_end", *self.result.loads) if name in self.result.results
        ]
        return self.result.verdicts.flat[index], [self.result.results[k].flat[index] for k in names]

    def note_inputs(self, members: Mapping[int, Case]) -> None:
        """If they may not be those of the members that are done, has those run again."""
        stored, self._inputs = self._inputs, inputs_digest(members)
        values = (value for axis in self.result.grid.values() for value in axis)
        # A file from before version 4 has no digest, and its text tells all only of concrete
        # numbers.
        is_plain = files.FUNCTION not in self._identity and all(
            isinstance(value, int | float) for value in values
        )
        if stored != self._inputs and (stored or not is_plain):
            for index in (index for index in members if self.result.verdicts.flat[index]):
                self._unconfirmed[index] = self._checked_numbers(index)
                self.result.verdicts.flat[index] = ""
            self.last_state = {}

    def enter(self, index: int, outcome: Outcome) -> None:
        """Raises `InputError` if the member was done before, and now gives something else."""
        self.result.enter(index, outcome)
        if index in self._unconfirmed:
            (verdict, before), (again, now) = self._unconfirmed[index], self._checked_numbers(index)
            share = SAME_RESULT[self.case.numerics.precision]
            differ = np.abs(np.subtract(now[: len(before)], before)) > share * np.abs(before)
            refuse(
                verdict != again or differ.any(),
                str(self.path),
                "holds another sweep, of a function or a file that has changed since; use another "
                "--out, or --force",
            )
            del self._unconfirmed[index]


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
            case, grid, *order = json.loads(text)
            model = model_of_tables(tables := tomllib.loads(case))
            result = Sweep.not_begun(grid, tables, *order)
            _fill_in(result, file)
    except (OSError, KeyError):
        raise InputError(f"{path}: is not a sweep's file") from None
    if version < 3:  # It has no loads, so its figure shows A.
        return dataclasses.replace(result, loads=(), stalled=None)
    # The file gains each load with the first member that has it.
    for name in (*model.swept_loads, *model.load_names):
        for key in (name, f"{name}_error"):
            result.results.setdefault(key, np.full(result.verdicts.shape, np.nan))
    return result
