"""A stored run, and the fields that can be computed from it."""

import dataclasses
import functools
import json
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, Float
from scipy.ndimage import gaussian_filter1d

from vortexsim.case import files
from vortexsim.case.keys import on_devices
from vortexsim.core import limits
from vortexsim.core.errors import InputError, refuse, suggest
from vortexsim.core.precision import as_float
from vortexsim.geometry.mesh import MeshSize, power_of_two, width_for
from vortexsim.models.registry import model_of_tables
from vortexsim.physics import resolution
from vortexsim.physics.body import Record
from vortexsim.physics.near_field import Field
from vortexsim.physics.system import State, System
from vortexsim.runs import datasets, fields, folders, histories, runfile
from vortexsim.runs.calling import as_given, as_it_is_now, in_precision
from vortexsim.runs.frames import Frame
from vortexsim.runs.loading import Case
from vortexsim.runs.older_versions import cases
from vortexsim.runs.older_versions.records import doubts_of, mesh_of, upgraded
from vortexsim.runs.viewer import page
from vortexsim.solver.model import Model
from vortexsim.solver.profiles import Profile
from vortexsim.solver.stability import landau
from vortexsim.solver.summary import added_terms
from vortexsim.solver.time.given_start import Start

if TYPE_CHECKING:
    import xarray

Vectors = Float[np.ndarray, "*points 3"]
POINTS_AT_ONCE = 2**18


def stored_case(text: str, where: object) -> Case:
    refuse(
        files.FUNCTION in text,
        str(where),
        "its case holds a Python function, which is not stored; pass that case as well",
    )
    return files.validate(tomllib.loads(text), Path(), Case)


def as_in_the_run(case: Case, text: str) -> Case:
    """A case that is given for a stored run, with the run's times. Another case is refused."""
    if not isinstance(case, Case):
        raise InputError(f"case: expected what load_case returns, not {type(case).__name__}")
    stored = tomllib.loads(text)
    case = case.replace({f"time.{key}": value for key, value in stored["time"].items()})
    same = cases.as_stored(on_devices(case, stored["numerics"]["devices"]), text)
    if same is None:
        raise InputError("case: differs from the run's; pass the same one")
    return same


def _without_its_end(text: str) -> dict[str, Any]:
    """A stored case's tables, less the keys that `resume` may change."""
    tables = tomllib.loads(text)
    del tables["time"]["end"], tables["time"]["frames"], tables["numerics"]["devices"]
    return tables


class Run:
    """What `simulate`, `resume` and `load_run` return. Frames are read when they are asked for.

    Attributes:
        summary: The verdict and the results, with the keys that docs/run-files.md lists.
        diagnostics: A, the energy and the other integrals, each with a row for every frame.
        amplitude_history: `time`, `amplitude` and `amplitude_rate`, with a row for every step.
        times: The time of each frame.
        case: The case that was run.
        title: Its title.
        versions: Those of the libraries that wrote it.

    Example:
        >>> run = vortexsim.simulate(vortexsim.load_case("held-pair"))
        >>> print(run.times[0], run.diagnostics["amplitude"][0].round(4))
        0.0 0.001
    """

    def __init__(self, sources: list[runfile.Source], case: Case | None = None) -> None:
        self._sources = [s.absolute() if isinstance(s, Path) else s for s in sources]
        # The case with its functions as they are now, whatever becomes of their variables.
        self._given, sources = case and as_it_is_now(case), self._sources
        self._homes: list[runfile.Source] = []
        self._moves = False  # whether it ran in unsteady flow
        for source in sources:
            with runfile.open_part(source) as file:
                self._homes += [source] * len(file["frames"])
                self._text = runfile.case_text(file)
                self._moves |= "checkpoint" in file and "cycle_ended" in file["checkpoint"]
                summary = json.loads(file["summary"][()]) if "summary" in file else None
                self.versions: dict[str, str] = json.loads(file.attrs["versions"])
        refuse(not self._homes, str(sources[0]), "has no frame yet; resume the run")
        self.diagnostics: dict[str, np.ndarray] = runfile.read_series(sources)
        self._steps = runfile.read_series(sources, runfile.HISTORY)
        self.times: Float[np.ndarray, " frames"] = self.diagnostics["time"]
        # By these it knows its frames, whatever a user does to the arrays above.
        self._frame_times = self.times.copy()
        # A run that has not finished has no verdict.
        self.summary: dict[str, Any] = summary or {"verdict": None, "t_end": float(self.times[-1])}

    def __repr__(self) -> str:
        summary = self.summary
        verdict = f"{summary['verdict']}: {summary['message']}" if summary["verdict"] else None
        lines = [f"Run {self.title!r}".removesuffix(" ''"), verdict or "unfinished"]
        names = (
            "A_sat",
            "A_sat_error",
            "A_end",
            "growth_rate",
            "cells",
            *self.model.swept_loads[:1],
        )
        numbers = [f"{k} = {summary[k]:.6g}" for k in names if summary.get(k) is not None]
        if numbers:
            lines.append(", ".join(numbers))
        lines.append(f"{len(self.times)} frames, to t = {self.times[-1]:.5g}")
        return "\n  ".join(lines)

    @functools.cached_property
    def case(self) -> Case:
        return as_given(self._as_it_ran) if self._given else self._as_it_ran

    @functools.cached_property
    def _as_it_ran(self) -> Case:
        case = self._given or stored_case(self._text, self._sources[-1])
        return case.on_mesh(self._first_mesh.but(capacity=0, moves=False))

    @functools.cached_property
    def _first_mesh(self) -> MeshSize:
        return mesh_of(self._record(0)["mesh"], "rotor" in self.tables)

    @functools.cached_property
    def amplitude_history(self) -> dict[str, np.ndarray]:
        """Wherever a run of an earlier format version kept no steps, it has the frames instead."""
        refuse("amplitude" not in self.diagnostics, "model.reconnection", "such a run has no A")
        names = "time", "amplitude", "amplitude_rate"
        early = self._frame_times < self.steps_kept_from
        return runfile.joined_series([{k: self.diagnostics[k][early] for k in names}, self._steps])

    @property
    def steps_kept_from(self) -> float:
        """The time of the first step in `amplitude_history`, or infinity if it has none."""
        return float(self._steps["time"][0]) if self._steps else np.inf

    @functools.cached_property
    def tables(self) -> dict[str, Any]:
        return tomllib.loads(self._text)

    @property
    def model(self) -> Model:
        return model_of_tables(self.tables, self._moves)

    @property
    def title(self) -> str:
        return self.tables["title"]

    @property
    def doubts(self) -> list[str]:
        """Why its results may not be trusted."""
        return doubts_of(self.summary)

    @property
    def outcome(self) -> str:
        """The verdict and the added terms in one line, for a heading."""
        verdict = (self.summary["verdict"] or "unfinished").replace("_", " ")
        if verdict == "undecided" and not self.model.seeks_a_steady_state:
            verdict = "ran to its end time"
        on = self.summary.get("added_terms")
        if on is None:
            # An unfinished run has no summary, and its case may hold a function that is lost.
            if files.FUNCTION in self._text and not self._given:
                return verdict
            on = added_terms(self.case, self.model.added_terms(self.case))
        terms = [
            k.split(".")[1]
            + ("" if v is True else f" = {v:.4g}" if isinstance(v, float) else f" = {v}")
            for k, v in on.items()
        ]
        return f"{verdict}; added terms: {', '.join(terms) or 'none'}"

    def _still_holds(self, file: Any, index: int) -> bool:
        """Whether a file still has this run's frame. `resume` keeps it, and `force` may not."""
        frame, text = file["frames"].get(f"{index:06d}"), runfile.case_text(file)
        if frame is None or ("time" in frame and frame["time"][()] != self._frame_times[index]):
            return False
        return text == self._text or _without_its_end(text) == _without_its_end(self._text)

    def _record(self, index: int) -> Record:
        count = len(self.times)
        refuse(not -count <= index < count, "frame", f"{index} is not among 0 to {count - 1}")
        with runfile.open_part(self._homes[index]) as file:
            gone = not self._still_holds(file, index % count)
            refuse(gone, str(self._homes[index]), "now holds another run; open it with load_run")
            record = runfile.fetch(file["frames"][f"{index % count:06d}"])
        refuse(not record, "frame", "only a cluster's first process holds any; use load_run")
        return record

    def frame(self, index: int = -1) -> Frame:
        """The nodes at one time, and the fluid's velocity there.

        Args:
            index: That of the frame, from the end if negative.

        Returns:
            A `Frame`, with lists such as `filaments` and `sheets`.

        Raises:
            InputError: If there is no such frame.

        Example:
            >>> run = vortexsim.simulate(vortexsim.load_case("held-pair"))
            >>> run.frame(0).circulations.tolist()
            [1.0, -1.0]
        """
        record = self._record(index)
        return Frame.from_record(record, functools.partial(self._as_start, record, index))

    def _as_start(self, record: Record, index: int) -> Start:
        case = on_devices(self._as_it_ran, 1)
        description = f"frame {index % len(self.times)} of another run"
        return Start(self.model, case, in_precision(upgraded)(case, record), description)

    def within(self, index: int, function: Callable[[System, jax.Array, State], Any]) -> Any:
        """A function of the frame's system, time and state, in the run's precision."""
        record = self._record(index)

        def call(case: Case) -> Any:
            layout, y = self.model.restored(case, upgraded(case, record))
            return function(layout.system, as_float(record["time"]), y)

        return in_precision(call)(on_devices(self._as_it_ran, 1))

    def _field(
        self, field: Field, points: Float[ArrayLike, "*points 3"], frame: int, part: Any
    ) -> Vectors:
        where = np.asarray(points, float)
        refuse(
            where.shape[-1:] != (3,) or not np.isfinite(where).all(),
            "points",
            "must be finite rows of x, y, z",
        )
        refuse(part not in ("all", "filaments", "sheets"), "part", "use all, filaments or sheets")
        limits.require_memory(3 * where.nbytes, "points")

        def compute(system: System, t: jax.Array, y: State) -> Vectors:
            flat = system.absolute(where.reshape(-1, 3), -1)
            if len(system.lattice) and len(flat):
                points = jnp.vstack([flat, *(x.reshape(-1, 3) for x in system.positions(y))])
                mesh_errors, mesh = resolution.reach_errors(system, points), system.mesh
                reach = tuple(r * power_of_two(float(s)) for r, s in zip(mesh.reach, mesh_errors))
                widths = resolution.widths(system, points).tolist() if mesh.extent else []
                mesh = mesh.but(reach=reach, extent=tuple(map(width_for, widths)))
                system = dataclasses.replace(system, mesh=mesh)
            chunks = np.array_split(flat, 1 + len(flat) // POINTS_AT_ONCE)
            return np.vstack([fields.evaluate(field, system, t, y, one, part) for one in chunks])

        return self.within(frame, compute).reshape(where.shape)

    def velocity(
        self, points: Float[ArrayLike, "*points 3"], frame: int = -1, part: str = "all"
    ) -> Vectors:
        """The velocity at any points. Filaments have a smooth core here, so it is finite on them.

        Args:
            points: An array of any shape whose last axis is x, y and z.
            frame: Its index, from the end if negative.
            part: "filaments", "sheets", or "all", which adds the ambient flow.

        Returns:
            An array of the same shape.

        Raises:
            InputError: If a point is not finite, or there is no such frame or part.

        Example:
            >>> run = vortexsim.simulate(vortexsim.load_case("held-pair"))
            >>> run.velocity([0.0, 0.15, 0.0], frame=0).round(1).tolist()[0]
            -2.0
        """
        return self._field("velocity", points, frame, part)

    def vorticity(
        self, points: Float[ArrayLike, "*points 3"], frame: int = -1, part: str = "all"
    ) -> Vectors:
        """The curl of `velocity`, at any points.

        Args:
            points: An array of any shape whose last axis is x, y and z.
            frame: Its index, from the end if negative.
            part: "filaments", "sheets", or "all", which adds the ambient flow.

        Returns:
            An array of the same shape.

        Raises:
            InputError: If a point is not finite, or there is no such frame or part.

        Example:
            >>> run = vortexsim.simulate(vortexsim.load_case("held-pair"))
            >>> bool(run.vorticity([0.0, 0.0, 0.0], frame=0)[2] > 0)
            True
        """
        return self._field("vorticity", points, frame, part)

    def profile(self, x: float, frame: int = -1, points: int = 201, blur: float = 0.0) -> Profile:
        """h, Ω_y and w across the whole span, where the attached sheet passes a station.

        Args:
            x: The station, measured downstream from filament 1's base position.
            frame: Its index, from the end if negative.
            points: How many evenly spaced values of z to give.
            blur: The standard deviation of a Gaussian that averages Ω_y along z. Ω_y jumps where a
                pinned row meets its leg, and rings there on any mesh.

        Returns:
            Arrays `z`, `h`, `omega_y` and `w`.

        Raises:
            InputError: If the run has no attached sheet, or that does not pass `x` exactly once.

        Example:
            >>> run = vortexsim.simulate(vortexsim.load_case("stall-cell"))
            >>> print(run.profile(0.2).h.min().round(1))
            -0.1
        """
        profiles = self.model.profiles(self.case)
        refuse(not 0 <= blur < np.inf, "blur", "must be a length, or 0")

        def compute(system: System, t: jax.Array, y: State) -> Profile:
            z = as_float(np.linspace(*profiles.span_range(system), points))
            return jax.device_get(profiles.profile(system, t, y, as_float(x), z))

        found = self.within(frame, compute)
        if not np.isfinite(found.h).all():
            along = self.frame(frame).sheets[0][..., 0]
            raise InputError(
                f"x: the sheet does not pass {x:g} once all across the span; "
                f"choose between {along[0].max():.3g} and {along[-1].min():.3g}, clear of any fold"
            )
        if not blur:
            return found
        # Past a wall the sheet goes on as its mirror image, in which Ω_y changes sign.
        ends, width = profiles.ends_of(self.case), blur / (found.z[1] - found.z[0])
        values = found.omega_y
        period = np.r_[values, values[-2:0:-1] * (-1 if ends == "walls" else 1)]
        period = values[:-1] if ends == "periodic" else period
        blurred = gaussian_filter1d(period, width, mode="wrap")
        return found._replace(omega_y=np.resize(blurred, len(values)))

    def decay_rate(self, frame: int = -1) -> float | None:
        """α: one over the distance along the attached sheet in which its bend first falls by e.

        Args:
            frame: Its index, from the end if negative.

        Returns:
            The rate, or None if the bend never falls so far.

        Raises:
            InputError: If the run has no attached sheet.

        Example:
            >>> run = vortexsim.simulate(vortexsim.load_case("stall-cell"))
            >>> round(run.decay_rate(), 1)
            3.1
        """
        profiles = self.model.profiles(self.case)
        return self.within(frame, lambda system, _, y: profiles.decay_rate(system, y))

    def cycle(self, phases: int = 96) -> dict[str, np.ndarray]:
        """One whole cycle of a wing or a rotor whose motion repeats, wherever its frames fell.

        It is stepped anew, after the last frame.

        Args:
            phases: How many evenly spaced times to give.

        Returns:
            `time` from the cycle's start, `amplitude` and each load. The first blade's sections at
            `place` have `lift`, `angle`, `felt_angle` and `stalled`, with a row for each time.

        Raises:
            InputError: If the run has no `period`.
            ComputationError: If its steps fail in that cycle.

        Example:
            >>> case = vortexsim.load_case("pitching-wing", {"wing.angle": "5 + sin(t/5)"})
            >>> vortexsim.simulate(case).cycle(24)["lift_coefficient"].shape
            (24,)
        """
        refuse(not self.summary.get("period"), "run", "has no cycle; use its diagnostics")
        refuse(
            not (isinstance(phases, int) and 0 < phases <= limits.FRAMES),
            "phases",
            "must be a count",
        )
        self._record(-1)  # It refuses a file that now holds another run.
        with runfile.open_part(self._sources[-1]) as file:
            saved = runfile.fetch(file["checkpoint"])

        def stepped(case: Case) -> Record:
            return histories.cycle_after(self.model.restored_driver(case, saved), phases)  # type: ignore[arg-type]

        return in_precision(stepped)(on_devices(self._as_it_ran, 1))

    def spectrum(self, name: str) -> histories.Spectrum:
        """The power spectrum of a diagnostic over the frames, by Welch's method.

        The first fifth of the run is left out. It warns if the frames are too far apart.

        Args:
            name: Such as "lift_coefficient". Of a load on each blade it takes the first.

        Returns:
            `frequency`, in cycles for each unit of time, and `density`, whose integral over that is
            the variance.

        Raises:
            InputError: If there is no such diagnostic, or there are too few frames.

        Example:
            >>> run = vortexsim.simulate(vortexsim.load_case("leapfrog"))
            >>> print(run.spectrum("length").frequency[0])
            0.0
        """
        refuse(
            name not in self.diagnostics,
            name,
            f"is no diagnostic; {suggest(name, self.diagnostics)}",
        )
        found = histories.spectrum_of(
            self.times, self.diagnostics[name].reshape(len(self.times), -1)[:, 0]
        )
        histories.warn_if_aliased(found)
        return found

    def height_coefficients(self, p: Float[np.ndarray, " p"]) -> Float[np.ndarray, " p"]:
        """The last frame's height in the harmonic of A, at shares `p` of the sheet's length."""
        profiles = self.model.profiles(self.case)
        return self.within(-1, lambda system, _, y: profiles.height_coefficients(system, y, p))

    def fitted_equation(self) -> landau.AmplitudeEquation:
        """σ, q and ℓ of dA/dt = σA + qA² − ℓA³, fitted to the early part of A(t).

        It warns if the run does not determine ℓ. `amplitude_equation` derives the same with no run.

        Returns:
            `growth_rate`, `quadratic` and `cubic`. The second includes the `correction`.

        Raises:
            ComputationError: If too few steps show early growth.
            InputError: If the run has reconnection, and so no A.

        Example:
            >>> run = vortexsim.simulate(vortexsim.load_case("held-pair"))
            >>> round(run.fitted_equation().growth_rate, 3)
            0.513
        """
        history = self.amplitude_history
        return landau.fitted(history["amplitude"], history["amplitude_rate"])

    def to_html(self, path: str | Path | None = None, *, megabytes: float = 20.0) -> str:
        """A page on which the vortices turn under the mouse, and a slider moves through time.

        The page is one file, and needs no network. A notebook shows it for a `Run` that ends a
        cell. It needs Plotly, which the extra `html` installs.

        Args:
            path: A file to save it as, in place of any of that name.
            megabytes: The most that it may take, of which Plotly's own code is about 5. A larger
                run loses frames first and then nodes, and the page says how many.

        Returns:
            The page's text.

        Raises:
            InputError: If Plotly is not installed, or not even two coarse frames fit that size.

        Example:
            >>> run = vortexsim.simulate(vortexsim.load_case("held-pair"))
            >>> len(run.to_html("held-pair.html", megabytes=8)) < 8e6
            True
        """
        refuse(path is not None and Path(path).is_dir(), str(path), "is a folder; name a file")
        plotted = self.model.plotted_diagnostics
        outcome = ". Caution: ".join([self.outcome, *self.doubts])
        content = page.Content(self.title, outcome, self.diagnostics, plotted, self.frame)
        text = page.html_of(content, megabytes)
        if path is not None:
            Path(path).parent.mkdir(parents=True, exist_ok=True)
            folders.write(Path(path), text.encode())
        return text

    def _repr_html_(self) -> str | None:
        """What a notebook shows. Given None, it falls back on the plain text of `__repr__`."""
        return page.embedded(self.to_html()) if page.is_available() else None

    def to_xarray(self, frames: datasets.Choice = None, *, nodes: bool = True) -> "xarray.Dataset":
        """The diagnostics and the nodes as an xarray dataset, with named dimensions.

        Remeshing and reconnection change the counts of nodes and of filaments. Each dimension has
        the greatest count, and what a frame does not have is NaN. It needs xarray, which the extra
        of that name installs.

        Args:
            frames: Which to take: an index, a list of them, a slice, or a truth value for each
                frame. By default it takes all.
            nodes: Whether to take the filaments, sheets and sections. Without them no frame is
                read, which is quick for a run of any size.

        Returns:
            A dataset along `time`. Its attributes hold the summary's concrete numbers and words,
            the whole `summary` as JSON, and the `case` as TOML.

        Raises:
            InputError: If xarray is not installed, there is no such frame, or the padded arrays
                would not fit in memory.

        Example:
            >>> data = vortexsim.simulate(vortexsim.load_case("held-pair")).to_xarray()
            >>> data.filament_points.dims
            ('time', 'filament', 'node', 'axis')
        """
        picks = datasets.chosen_frames(frames, len(self.times))
        series = {name: values[picks] for name, values in self.diagnostics.items()}
        read = (lambda: map(self.frame, picks)) if nodes else None
        return datasets.dataset_of(series, read, self.summary, self.title, self._text)


def load_run(path: str | Path, case: Case | None = None) -> Run:
    """Opens a stored run, finished or not, of this release or an earlier one.

    Args:
        path: The run's folder, or its run.h5.
        case: The run's case, only if that held a Python function, which is not stored.

    Returns:
        The `Run`. An unfinished one has the verdict None.

    Raises:
        InputError: If the path holds no run, one of a later format, or one of another case.

    Example:
        >>> _ = vortexsim.simulate(vortexsim.load_case("held-pair"), "stored")
        >>> vortexsim.load_run("stored").summary["verdict"]
        'saturates'
    """
    sources = runfile.parts(Path(path))
    return Run(sources, case and as_in_the_run(case, runfile.stored_text(sources[-1])))
