"""Every key of a case. docs/case-files.md lists them from the descriptions here."""

from collections.abc import Callable
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field

from vortexsim.case import display
from vortexsim.case.curves import Curve
from vortexsim.case.rotor import Rotor
from vortexsim.case.sections import PolarKeys, SectionKeys
from vortexsim.case.table import (
    Count,
    Flag,
    NonNegative,
    Positive,
    Real,
    Table,
    Vector,
    formulas,
    key,
    number_or_formula,
)
from vortexsim.core import limits
from vortexsim.reading import formula

Core = Literal["rankine", "hollow", "gaussian"]


def _not_zero(value: Any) -> Any:
    if not (any(value) if isinstance(value, tuple) else value):
        raise ValueError("must not be zero")
    return value


def _curve_choice(value: Any) -> Any:
    if value != "all" and not (type(value) is int and value >= 0):
        raise ValueError(f'must be "all" or a whole number from 0, not {value!r}')
    return value


Spanwise = Annotated[float | str, number_or_formula("z", "span")]
InTime = Annotated[float | str, number_or_formula("z", "span", "t")]
NonZero = Annotated[Real, AfterValidator(_not_zero)]
Direction = Annotated[Vector, AfterValidator(_not_zero)]
Formulas = tuple[str, str, str] | Callable[..., Any]


class Pair(Table):
    """Two filaments along z, by default equal and opposite."""

    circulation: NonZero = key("Γ of filament 1")
    circulation_ratio: NonZero | None = key("Γ₂/Γ₁; unset, −1", None)
    a: Real = key("streamwise offset of filament 2", 0.0)
    b: NonZero = key("vertical offset of filament 2, which is below if negative")
    span: Positive = key("length along z, or the period")
    core_radius: Positive = key("radius of filament 1's core")
    core_ratio: Positive | None = key("filament 2's core radius over that; unset, 1", None)
    core: Core = key("core profile, for `biot-savart`", "rankine")
    ends: Literal["pinned", "periodic", "walls"] = key("end condition", "pinned")
    nodes: Count | None = key(
        "nodes a filament and a row at the start; unset, they follow from the geometry", None, ge=4
    )

    @property
    def circulations(self) -> tuple[float, float]:
        ratio = -1 if self.circulation_ratio is None else self.circulation_ratio
        return self.circulation, ratio * self.circulation

    @property
    def core_radii(self) -> tuple[float, float]:
        ratio = 1 if self.core_ratio is None else self.core_ratio
        return self.core_radius, ratio * self.core_radius


class Sheet(Table):
    """The sheet attached to the pair's filament 1."""

    length: Positive = key("streamwise length")
    strength: Real = key("circulation per unit length, γ")
    smoothing: Positive = key("δ in every sum that involves the sheet")
    convection: NonNegative = key("speed U_c at which filament 1 feeds the sheet", 0.0)
    rows: Count | None = key(
        "rows of nodes at the start; unset, they follow from the geometry", None, ge=6
    )


class Perturbation(Table):
    """The pair's starting shape, or a wing's starting wave of lift."""

    amplitude: NonNegative | None = key(
        "starting A, or the noise's size; 0 is the straight state; "
        "unset, the size of b over 1000, or 0.001 for a wing",
        None,
    )
    direction: Literal["apart", "together"] = key("how the eigenmode bends at z = 0", "apart")
    shape: Literal["eigenmode", "even", "noise"] = key(
        "what to start from; even is a pinned pair's fastest mode that is even about z = 0",
        "eigenmode",
    )
    seed: Count = key("seed of the noise", 0, ge=0)
    modes: Count = key("harmonics in the noise", 8, ge=1, le=1000)


class Wave(Table):
    """One wave on a filament, cos(2πns − phase), or sin(πns) when pinned, with s from 0 to 1."""

    number: Count = key("n", ge=1, le=limits.FILAMENT_NODES // 4)
    displacement: Vector = key("amplitude along x, y and z", (0.0, 0.0, 0.0))
    radial: Real = key("amplitude away from the axis of a ring or helix", 0.0)
    phase: Real = key("phase in radians", 0.0)


class Filament(Table):
    """One filament. Its vorticity points along it when its circulation is positive."""

    shape: Literal["ring", "line", "helix", "file", "points", "formula"] = key("what it is")
    circulation: NonZero = key("Γ")
    core_radius: Positive = key("radius of the core")
    core: Core = key("core profile, for `biot-savart`", "rankine")
    nodes: Count | None = key("nodes at the start; unset, 32", None, ge=4, le=limits.FILAMENT_NODES)
    radius: Positive | None = key("ring, helix: radius", None)
    center: Vector | None = key("ring, helix: centre; unset, the origin", None)
    normal: Direction | None = key("ring, helix: axis, by the right hand; unset, z", None)
    pitch: NonZero | None = key("helix: advance per turn; negative is left-handed", None)
    turns: Positive | None = key("helix: turns, a whole number if periodic; unset, 1", None)
    azimuth: Real | None = key(
        "helix: angle of its start about the axis, in radians; unset, 0", None
    )
    start: Vector | None = key("line: first point", None)
    end: Vector | None = key("line: last point", None)
    path: str | None = key("file: table of x, y, z, relative to the case file", None)
    curve: Annotated[int | str, BeforeValidator(_curve_choice)] | None = key(
        "file: which of its curves, from 0, or `all` for a filament each; unset, its only one", None
    )
    points: Curve | None = key("points: rows of [x, y, z]; in Python also a function of s", None)
    formula: Annotated[tuple[str, str, str], formulas(3, "s")] | None = key(
        "formula: x, y and z in terms of s, from 0 to 1", None
    )
    closed: Flag | None = key("file, points, formula: whether it is a loop; unset, false", None)
    ends: Literal["pinned", "periodic"] | None = key(
        "open shapes: end condition, with period last point − first; unset, pinned", None
    )
    wave: tuple[Wave, ...] = key("waves added at the start", ())
    noise: NonNegative = key("root-mean-square size of random waves added at the start", 0.0)
    seed: Count = key("seed of the noise", 0, ge=0)
    modes: Count = key("harmonics in the noise", 8, ge=1, le=1000)

    @property
    def topology(self) -> str:
        return "closed" if self.shape == "ring" or self.closed else self.ends or "pinned"


class FreeSheet(Table):
    """A sheet that starts as a parallelogram. p and l are distances from its centre."""

    center: Vector = key("centre", (0.0, 0.0, 0.0))
    p_side: Direction = key("the side along which p runs")
    l_side: Direction = key("the side along which l runs")
    p_ends: Literal["open", "periodic"] = key("edges in p", "open")
    l_ends: Literal["open", "periodic", "uniform"] = key(
        "edges in l; `uniform` is a plane flow", "open"
    )
    jump: Annotated[str | Callable[..., Any], formulas(1, "p", "l")] = key(
        "potential jump μ in terms of p and l; in Python also a function"
    )
    strength: NonZero = key("factor on `jump`", 1.0)
    smoothing: Positive = key("δ in every sum that involves the sheet")
    displacement: Annotated[Formulas, formulas(3, "p", "l")] | None = key(
        "starting displacement along x, y and z in terms of p and l", None
    )
    rows: Count | None = key("nodes along p at the start", None, ge=4, le=limits.SHEET_SIDE)
    columns: Count | None = key("nodes along l at the start", None, ge=4, le=limits.SHEET_SIDE)


class Station(PolarKeys):
    """A place along a wing. What it gives is linear in z, up to the next that gives it."""

    z: Real = key("where it lies; if none has z < 0, all are mirrored")
    chord: NonNegative | None = key("c there; 0 makes a pointed tip", None)
    twist: Real | None = key("degrees added to α there", None)


class _Plan(Table):
    """The first keys of a wing. They stand apart only so that they come before its polar's."""

    span: Positive = key("length along z, or the period")
    speed: Positive = key("speed U of the stream, which all vortices feel")
    chord: Spanwise | None = key(
        "c along the stream; a number, or a formula in z and span; stations may give it", None
    )
    angle: InTime = key("α in degrees; a number, or a formula in z, span and t")
    twist: tuple[Real, ...] | None = key(
        "degrees added to α from tip to tip, at places that crowd to free tips as −cos does",
        None,
        min_length=2,
        max_length=200,
    )
    ends: Literal["free", "periodic", "walls"] = key("end condition", "free")


class Wing(SectionKeys, _Plan):
    """A wing along z about the origin, in a stream along x, with its lift along y."""

    # The defaults of `filter` in chords, of `lag` in chords over U, and of the starting wave of Cl.
    FILTER: ClassVar[float] = 0.25
    LAG: ClassVar[float] = 4.0
    AMPLITUDE: ClassVar[float] = 1e-3
    # The defaults of `smoothing` and `wake_length`, in mean chords.
    SMOOTHING: ClassVar[float] = 0.3
    LENGTH: ClassVar[float] = 6.0
    PIVOT: ClassVar[float] = 0.25
    # The keys that a lifting line has no use for.
    OF_THE_SURFACE: ClassVar[tuple[str, ...]] = ("sweep", "dihedral", "stall_length", "plunge")

    method: Literal["surface", "line"] | None = key(
        "unset, `line` if `filter` is set, and otherwise `surface`",
        None,
    )
    sweep: Real | None = key("of the quarter-chord line, in degrees", None, ge=-70, le=70)
    dihedral: Real | None = key("of that line, in degrees", None, ge=-60, le=60)
    plunge: InTime | None = key("its y, as a formula in t, z and span", None)
    pivot: Real | None = key(
        "what it pitches about, in chords from the leading edge; unset, 0.25", None
    )
    station: tuple[Station, ...] = Field((), max_length=200)
    filter: NonNegative | None = key(
        "the line's ε; 0 is Prandtl's equation; unset, a quarter of the chord", None
    )
    lag: Positive | None = key("τ; unset, 4c/U", None)
    wake: Literal["flat", "free"] = key("straight trailing vortices, or a shed sheet", "flat")
    wake_length: Positive | None = key("length of the wake's mesh; unset, 6 mean chords", None)
    smoothing: Positive | None = key("δ in the sums over the wake; unset, 0.3 mean chords", None)
    nodes: Count | None = key(
        "sections at the start; unset, they follow from the geometry",
        None,
        ge=8,
        le=limits.WING_NODES,
    )
    rows: Count | None = key(
        "rows of the wake; unset, they follow from the geometry", None, ge=8, le=limits.SHEET_SIDE
    )

    @property
    def keys_of_the_surface(self) -> list[str]:
        """Those that are set."""
        numbers = [name for name in self.OF_THE_SURFACE if getattr(self, name) is not None]
        return numbers + ["station"] * bool(self.station) + self.moving_keys()

    def moving_keys(self) -> list[str]:
        return [name for name in ("angle", "plunge") if formula.uses_time(getattr(self, name))]

    def at_start(self) -> Self:
        held = {name: formula.at_time_zero(getattr(self, name)) for name in self.moving_keys()}
        return self.model_copy(update=held)

    @property
    def is_endless(self) -> bool:
        """Whether it is periodic, and has no key that could make one section unlike another."""
        texts = (one for one in (self.chord, self.angle, self.plunge) if isinstance(one, str))
        has_formulas = any("z" in formula.variables(text) for text in texts)
        is_bent = self.sweep is not None or self.dihedral is not None
        return self.ends == "periodic" and not (
            has_formulas or is_bent or self.twist or self.station
        )

    @property
    def is_surface(self) -> bool:
        """Whether the method is the lifting surface. Only `method` and `filter` have a say."""
        return self.method == "surface" or (self.method is None and self.filter is None)


class Turbulence(Table):
    """Random eddies that the stream carries to a wing or a rotor."""

    intensity: NonNegative = key(
        "standard deviation of each component, over the stream's speed; 0.1 is 10%", le=0.5
    )
    length_scale: Positive = key("integral length of the streamwise component, along the stream")
    seed: Count = key("seed of the eddies", 0, ge=0)

    def moving_keys(self) -> list[str]:
        return ["intensity"]


class Model(Table):
    """The self-induction, and terms that are off by default."""

    self_induction: Literal["lia", "biot-savart"] | None = key(
        "unset, `lia` for the pair and `biot-savart` otherwise", None
    )
    beta: Positive | None = key("β of `lia`; unset, ln(1/(k core_radius))", None)
    hold_base: Flag = key("subtract the velocity that each node has in the base state", False)
    relaxation: NonNegative = key("rate at which nodes return to the base state", 0.0)
    free_stream: Vector | None = key("uniform velocity", None)
    velocity_field: Annotated[Formulas, formulas(3, "x", "y", "z", "t")] | None = key(
        "u, v and w in terms of x, y, z and t; in Python also a function of (point, t)", None
    )
    ground: Real | None = key("y of a slip plane below the vortices", None)
    viscosity: NonNegative | None = key("ν; the square of each core radius grows by 4νt", None)
    core_stretching: Flag = key("cores keep their volume as filaments stretch", False)
    reconnection: Flag = key("filaments of equal circulation that touch are cut and joined", False)


class Time(Table):
    """How long to run, and what to keep."""

    end: Positive = key("end time; a run stops earlier once its verdict is known")
    frames: Count = key("stored frames after the first", 100, ge=1, le=limits.FRAMES)
    step: Positive | None = key("a fixed time step in place of error control", None)
    checkpoint_seconds: NonNegative = key("wall-clock time between checkpoints", 30.0)


class Numerics(Table):
    """Accuracy and hardware."""

    STATIC: ClassVar[tuple[str, ...]] = ("summation_tolerance",)

    tolerance: Positive | None = key(
        "error of a step over the displacement; "
        "unset, 1e-6 for a pinned pair, 1e-8 for other pairs, "
        "1e-5 and 1e-6 if they have a sheet, 1e-5 with a wing or a rotor, "
        "1e-4 if that is in unsteady flow, 1e-3 for a rotor's free wake, else 1e-9; "
        "with reconnection it is over the nodes' spacing, and 1e-7 until the first cut, then 1e-4",
        None,
        le=0.01,
    )
    shape_tolerance: Positive = key(
        "size of a filament's shortest waves, or a sheet's ripple, that calls for more nodes", 1e-5
    )
    summation_tolerance: NonNegative = key(
        "error allowed in large sums; 0 is direct; with reconnection, 1e-4", 1e-8, le=0.1
    )
    remesh: Flag = key("move, add and shed nodes as shapes change", True)
    max_nodes: Count = key("most nodes that remeshing may reach", 200_000, ge=4, le=limits.NODES)
    max_steps: Count = key("most steps in a differentiated or swept run", 16_384, ge=1, le=10**8)
    precision: Literal["float64", "float32"] = key("floating-point type", "float64")
    devices: Count = key("devices that share the targets of each sum", 1, ge=1)


class Case(Table):
    """The tables of a case, as plain data."""

    title: str = key("heading of the figures", "")
    pair: Pair | None = None
    sheet: Sheet | None = None
    perturbation: Perturbation = Perturbation()
    filament: tuple[Filament, ...] = Field((), max_length=limits.FILAMENTS)
    free_sheet: tuple[FreeSheet, ...] = ()
    wing: Wing | None = None
    rotor: Rotor | None = None
    turbulence: Turbulence | None = None
    model: Model = Model()
    time: Time
    numerics: Numerics = Numerics()
    # The Mesh that loading chose. It is not a key, and stays fixed under transformations.
    mesh_: Any = Field(None, exclude=True, repr=False)

    def __repr__(self) -> str:
        return display.summary(self)

    __str__ = __repr__

    @property
    def lia(self) -> bool:
        return (self.model.self_induction or ("lia" if self.pair else "biot-savart")) == "lia"

    def on_mesh(self, mesh: Any) -> Self:
        return self.model_copy(update={"mesh_": mesh})

    def _tables(self) -> dict[str, Table]:
        return {name: one for name, one in vars(self).items() if isinstance(one, Table)}

    def moving_keys(self) -> list[str]:
        return [f"{name}.{k}" for name, one in self._tables().items() for k in one.moving_keys()]

    def at_start(self) -> Self:
        tables = {name: one.at_start() for name, one in self._tables().items()}
        return self.model_copy(update=tables | {"turbulence": None})

    def packed(self) -> Self:
        return self.model_copy(update={name: one.packed() for name, one in self._tables().items()})

    def physics(self) -> Self:
        """The `packed` case without its title and its times."""
        return self.packed().model_copy(update={"title": "", "time": None})
