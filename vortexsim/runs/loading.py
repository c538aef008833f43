"""Loading a case, and making it a JAX pytree whose keys may be traced."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np

from vortexsim.case import defaults, files, keys, schema
from vortexsim.case.overrides import flattened
from vortexsim.case.table import Table
from vortexsim.core.errors import InputError, refuse
from vortexsim.core.precision import is_traced, stop_gradient
from vortexsim.geometry.mesh import MeshSize
from vortexsim.models.registry import model_of, moving_model_of
from vortexsim.physics.sums import device_mesh
from vortexsim.runs.calling import in_precision
from vortexsim.solver.meshing.first_mesh import check_field


class Case(schema.Case):
    """The keys of a case as attributes, such as `case.pair.span`. `load_case` makes one.

    It is an immutable pytree. Its real numbers are its leaves, so a gradient by a case is a `Case`
    of derivatives. Each column of a polar is one leaf, as an array. Its counts, choices and
    formulas are fixed when a function compiles.

    Example:
        >>> case = vortexsim.load_case("held-pair")
        >>> print(jax.tree.map(lambda leaf: 2 * leaf, case).pair.b)
        0.6
    """

    def replace(self, values: Mapping[str, Any]) -> "Case":
        """A copy with keys changed, as in `case.replace({"pair.span": 1.2})`.

        Args:
            values: Dotted keys, or nested dictionaries, with their new values. None unsets a key.
                Concrete values are checked as in a file, and get a new mesh. If any value is
                traced, or the case is, then real keys that already have a value keep the mesh.

        Returns:
            The new case. This one is unchanged.

        Raises:
            InputError: If a key or a value is refused, or a traced key is no real number.

        Example:
            >>> case = vortexsim.load_case("held-pair")
            >>> case.replace({"model": {"relaxation": 1.2}}).model.hold_base
            True
        """
        if not is_traced((self, dict(values))):
            return load_case(files.Loaded.of(self), values)
        values = flattened(values)
        if not all(keys.is_leaf(self, key, value) for key, value in values.items()):
            return _rebuilt(self, values)
        if plain := {key: value for key, value in values.items() if not is_traced(value)}:
            files.check_types(self, plain)
        return keys.with_values(self, values)


def _as_leaf(value: Any, is_column: bool = False) -> Any:
    """Equinox's filters take NumPy's floats for arrays, but pass over Python's."""
    if type(value) is tuple:
        return np.array(value, float) if is_column else tuple(map(_as_leaf, value))
    return np.float64(value) if type(value) is float else value


def _register(kind: type[Table]) -> None:
    """Makes a table's real numbers its leaves, and all its other keys static."""

    def flatten(table: Table) -> tuple[list[Any], Any]:
        dynamic = table.real_keys()
        static = tuple((k, v) for k, v in vars(table).items() if k not in dynamic)
        leaves = (_as_leaf(getattr(table, k), k in kind.COLUMNS) for k in dynamic)
        return list(zip(map(jax.tree_util.GetAttrKey, dynamic), leaves)), (dynamic, static)

    def unflatten(keys: Any, children: Any) -> Table:
        return kind.model_construct(**dict(keys[1]), **dict(zip(keys[0], children)))

    jax.tree_util.register_pytree_with_keys(kind, flatten, unflatten)


def _descendants(kind: type[Table]) -> set[type[Table]]:
    return {one for child in kind.__subclasses__() for one in {child} | _descendants(child)}


for _kind in _descendants(Table):
    _register(_kind)
Table.ON_SUBCLASS.append(_register)


@in_precision
def _starting_mesh(case: Case) -> MeshSize:
    if case.numerics.devices > 1:
        device_mesh(case.numerics.devices)
    if moving := moving_model_of(case):
        return moving.starting_mesh(case)
    model = model_of(case)
    mesh = model.starting_mesh(case)
    if case.model.velocity_field:
        check_field(model, case.on_mesh(mesh))
    return mesh


def _loaded(source: str | Path | Mapping[str, Any], overrides: Mapping[str, Any]) -> Case:
    case = files.load(source, overrides, Case)
    # A case that is loaded inside a traced function is still made of concrete numbers.
    with jax.core.eval_context():
        return case.on_mesh(_starting_mesh(case))


def _with_traced(source: str | Path | Mapping[str, Any], values: Mapping[str, Any]) -> Case:
    """Checks and meshes a concrete case, and then puts the traced values in its leaves' places.

    `jax.grad` shows the numbers behind its tracers, and the concrete case has those. `jit` and
    `vmap` hide them. There it keeps the source's own values, or else the keys' defaults.
    """
    traced = {key: value for key, value in values.items() if is_traced(value)}
    numbers = dict(values) | {key: stop_gradient(value) for key, value in traced.items()}
    hidden = [key for key, value in numbers.items() if is_traced(value)]
    try:
        case = _loaded(source, {key: value for key, value in numbers.items() if key not in hidden})
    except InputError as error:
        key = str(error).partition(":")[0]
        remedy = "give it a concrete value first, and then change it with Case.replace"
        refuse(key in hidden, key, f"under jit or vmap it has no value to check; {remedy}")
        raise
    case = with_defaults(case, traced)
    return keys.with_values(case, traced)


def _rebuilt(case: Case, values: Mapping[str, Any]) -> Case:
    """`replace` for traced numbers beside a change that needs the checks, or a new mesh."""
    changed = next(key for key, value in values.items() if not keys.is_leaf(case, key, value))
    removed = [key for key, value in values.items() if value is None and key[-1].isdigit()]
    for key in removed:
        raise InputError(f"{key}: removing it renumbers the rest; do that before any key is traced")
    refuse(
        is_traced(plain := stop_gradient(case)),
        changed,
        "under jit or vmap, a traced case can change only the real keys that it has; "
        "set this one before the transformation",
    )
    new = _with_traced(files.Loaded.of(plain), values)
    named, kept = tuple(f"{key}." for key in values), keys.leaves(new)
    # An entry that is named goes into its column once more, since that may be among the traced.
    entries = {key: value for key, value in values.items() if key.rpartition(".")[0] in kept}
    carried = {
        key: leaf
        for key, leaf in keys.leaves(case).items()
        if is_traced(leaf) and key in kept and not f"{key}.".startswith(named)
    }
    return keys.with_values(new, carried | entries)


def with_defaults(case: Case, names: Iterable[str]) -> Case:
    """The case in which those of the named keys that were unset have their default values."""
    unset = [key for key in map(keys.dotted, names) if not keys.has_value(case, key)]
    values = defaults.for_keys(unset, model_of(case).defaults(case))
    return _loaded(files.Loaded.of(case), values) if values else case


def _traced_in(tables: Mapping[str, Any]) -> dict[str, Any]:
    """The traced numbers in nested tables, by their dotted keys."""
    return {
        jax.tree_util.keystr(path, simple=True, separator="."): leaf
        for path, leaf in jax.tree.leaves_with_path(dict(tables))
        if is_traced(leaf)
    }


def load_case(
    source: str | Path | Mapping[str, Any], overrides: Mapping[str, Any] | None = None
) -> Case:
    """A checked case with its starting mesh.

    Args:
        source: A built-in name, a TOML file, or the same tables as nested dictionaries.
        overrides: Dotted keys such as `"pair.span"`, or nested dictionaries, with their new values.
            Each changes only what it names, and None unsets a key. Real keys may be traced.

    Returns:
        A `Case`, which every other function takes.

    Raises:
        InputError: With the key or the line that is wrong, and its mend.

    Example:
        >>> case = vortexsim.load_case("held-pair", {"pair.span": 1.1})
        >>> case.pair.span, case.pair.b
        (1.1, 0.3)
    """
    overrides = overrides or {}
    if isinstance(source, Mapping) and (traced := _traced_in(source)):
        numbers = {key: stop_gradient(value) for key, value in traced.items()}
        for key, number in numbers.items():
            remedy = "load a concrete case, and change it with Case.replace"
            refuse(is_traced(number), key, f"under jit or vmap it has no value to check; {remedy}")
        source = jax.tree.map(stop_gradient, dict(source))
        return _with_traced(source, traced | flattened(overrides))
    if is_traced(dict(overrides)):
        return _with_traced(source, flattened(overrides))
    return _loaded(source, overrides)
