"""Loading a case, and making it a JAX pytree."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jax

from vortexsim.case import files, keys, schema
from vortexsim.case.table import Table
from vortexsim.precision import is_traced
from vortexsim.runs.meshing import starting_mesh


class Case(schema.Case):
    """An immutable pytree whose physical parameters are leaves. `load_case` makes one."""

    def replace(self, values: Mapping[str, Any]) -> "Case":
        """A copy with keys changed, as in `case.replace({"pair.span": 1.2})`.

        Plain values are checked as in a file. Traced values must be real keys, and keep the mesh.
        """
        if is_traced((self, dict(values))):
            return keys.with_values(self, values)
        return load_case(files.as_data(self), values)


def _register(kind: type[Table]) -> None:
    """Makes a table's real numbers its leaves, and all its other keys static."""

    def flatten(table: Table) -> tuple[list[Any], Any]:
        dynamic = table.real_keys()
        static = tuple((k, v) for k, v in vars(table).items() if k not in dynamic)
        children = [(jax.tree_util.GetAttrKey(k), getattr(table, k)) for k in dynamic]
        return children, (dynamic, static)

    def unflatten(keys: Any, children: Any) -> Table:
        return kind.model_construct(**dict(keys[1]), **dict(zip(keys[0], children)))

    jax.tree_util.register_pytree_with_keys(kind, flatten, unflatten)


for _kind in Table.__subclasses__() + schema.Case.__subclasses__():
    _register(_kind)


def load_case(
    source: str | Path | Mapping[str, Any], overrides: Mapping[str, Any] | None = None
) -> Case:
    """A built-in case by name, a TOML file, or the same tables as nested dictionaries.

    `overrides` maps dotted keys such as `"pair.span"` to values, and None unsets a key.
    """
    case = files.load(source, overrides or {}, Case)
    # A case that is loaded inside a traced function is still made of plain numbers.
    with jax.core.eval_context():
        return case.on_mesh(starting_mesh(case))
