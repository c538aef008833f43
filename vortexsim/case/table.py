"""What the tables of a case share: strict value types, and which keys are real numbers."""

import functools
import numbers
import typing
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainValidator, TypeAdapter

from vortexsim.reading import formula


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "dtype") else value


def _number(value: Any) -> Any:
    value = _plain(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ValueError(f"must be a number, without quotes, not {value!r}")
    return value


def _triple(value: Any) -> Any:
    value = _plain(value)
    if not isinstance(value, list | tuple) or len(value) != 3:
        raise ValueError(f"must be three values in brackets, [x, y, z], not {value!r}")
    return value


Real = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(_number)]
Positive = Annotated[float, Field(allow_inf_nan=False, gt=0), BeforeValidator(_number)]
NonNegative = Annotated[float, Field(allow_inf_nan=False, ge=0), BeforeValidator(_number)]
Count = Annotated[int, BeforeValidator(_number)]
Flag = Annotated[bool, Field(strict=True)]
Vector = Annotated[tuple[Real, Real, Real], BeforeValidator(_triple)]


def key(description: str, default: Any = ..., **bounds: Any) -> Any:
    return Field(default, description=description, **bounds)


def formulas(count: int, *names: str) -> BeforeValidator:
    """The check of a key that holds one formula or several, in these variables."""

    def check(value: Any) -> Any:
        if callable(value):
            return value
        if count > 1 and not (isinstance(value, list | tuple) and len(value) == count):
            raise ValueError(
                f"must be {count} formulas in brackets, in terms of {', '.join(names)}"
            )
        texts = tuple(map(str, value if count > 1 else [value]))
        for text in texts:
            formula.parse(text, names)
        return texts if count > 1 else texts[0]

    return BeforeValidator(check)


def number_or_formula(*names: str, number: Any = Real) -> PlainValidator:
    """The check of a key that holds a real number, or a formula in these variables."""

    def check(value: Any) -> Any:
        if isinstance(value, str):
            formula.parse(value, names)
            return value
        return TypeAdapter(number).validate_python(value)

    return PlainValidator(check)


def types_in(annotation: Any) -> list[Any]:
    """The annotation and everything nested in it."""
    return [annotation, *(t for part in typing.get_args(annotation) for t in types_in(part))]


class Table(BaseModel):
    """An immutable table of keys. Its real numbers are pytree leaves; the rest is static."""

    model_config = ConfigDict(frozen=True, extra="forbid", arbitrary_types_allowed=True)
    # Real keys that shape the compiled function.
    STATIC: ClassVar[tuple[str, ...]] = ()
    # Lists of real numbers that may be long, and so are each one leaf.
    COLUMNS: ClassVar[tuple[str, ...]] = ()

    # Keys that name files, and for a key that gives something anew, the keys that it displaces.
    PATHS: ClassVar[tuple[str, ...]] = ()
    DISPLACES: ClassVar[Mapping[str, tuple[str, ...]]] = {}
    # Keys whose default gives way to what a file states.
    SET_BY_FILES: ClassVar[tuple[str, ...]] = ()
    # Whether a case with this table has no other vortices, and is checked by `check_alone`.
    STANDS_ALONE: ClassVar[bool] = False

    # Functions that are called with each new subclass. One makes it a JAX pytree.
    ON_SUBCLASS: ClassVar[list[Callable[[type["Table"]], None]]] = []

    @classmethod
    def __pydantic_init_subclass__(cls, **_: Any) -> None:
        for function in Table.ON_SUBCLASS:
            function(cls)

    @classmethod
    @functools.cache
    def dynamic_keys(cls) -> tuple[str, ...]:
        return tuple(
            name
            for name, field in cls.model_fields.items()
            if name not in cls.STATIC
            and (cls.table_in(name) or float in types_in(field.annotation))
        )

    @classmethod
    def make_way(cls, data: dict[str, Any], name: str, beside: Collection[str]) -> None:
        """Unsets what an override of one key displaces, where those `beside` it change too."""
        for stale in cls.DISPLACES.get(name, ()):
            data.pop(stale, None)

    @classmethod
    def with_files(cls, where: str, data: dict[str, Any], folder: Path) -> dict[str, Any]:
        """The table's keys with what its files hold written in, so that a stored run needs none.

        Args:
            where: The table's dotted key, for messages.
            data: Its keys, not yet checked.
            folder: Where its paths start from.
        """
        return data

    def check_alone(self, case: Any) -> None:
        """Refuses the faults of a table that `STANDS_ALONE`, and what may not stand beside it."""

    def usual_end(self) -> float | None:
        """The `time.end` of a case that gives none, if this table stands alone and has one."""
        return None

    def moving_keys(self) -> list[str]:
        """Those of its keys that set a body in motion, so that it has no steady state."""
        return []

    def at_start(self) -> Self:
        """The table as it is at t = 0, with no `moving_keys`."""
        return self

    def packed(self) -> Self:
        """The table as a compiled function should get it."""
        return self

    def real_keys(self) -> tuple[str, ...]:
        """Those dynamic keys that do not hold a formula."""
        return tuple(
            name for name in self.dynamic_keys() if not isinstance(getattr(self, name), str)
        )

    @classmethod
    def table_in(cls, name: str) -> type["Table"] | None:
        nested = types_in(cls.model_fields[name].annotation)
        return next((t for t in nested if type(t) is type(Table) and issubclass(t, Table)), None)
