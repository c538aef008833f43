"""A YAML file, in which every value knows its line and its path for a message.

Only the file's tree of nodes is built, and no Python object. So a tag runs no code, and an alias
is never copied out. `!include FILE`, which windIO uses, stands for that file's tree.
"""

import dataclasses
from pathlib import Path
from typing import Self

import numpy as np
import yaml
from jaxtyping import Float

from vortexsim.core import limits
from vortexsim.core.errors import InputError, refuse
from vortexsim.reading.cells import number
from vortexsim.reading.text import path_from, read_text


def _check_nesting(path: Path, text: str) -> None:
    """Before the tree is built, which takes a level of the stack for each of the file's."""
    depth = 0
    for event in yaml.parse(text, yaml.CSafeLoader):
        depth += isinstance(event, yaml.CollectionStartEvent)
        depth -= isinstance(event, yaml.CollectionEndEvent)
        if depth > limits.YAML_DEPTH:
            where = f"{path}:{event.start_mark.line + 1}"  # type: ignore[union-attr]
            raise InputError(f"{where}: nests past the limit of {limits.YAML_DEPTH} levels")


def _tree_of(path: Path) -> yaml.Node:
    text = read_text(path, limits.YAML_BYTES)
    try:
        _check_nesting(path, text)
        tree = yaml.compose(text, yaml.CSafeLoader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise InputError(f"{path}:{line}: is not valid YAML ({error.problem}); mend it") from None
    except yaml.YAMLError:
        raise InputError(f"{path}: has a character that YAML forbids; remove it") from None
    refuse(tree is None, str(path), "is empty")
    return tree


@dataclasses.dataclass(frozen=True)
class Entry:
    """One value of the file, which may hold others."""

    file: Path
    node: yaml.Node
    path: str = ""  # such as components.hub.diameter

    @classmethod
    def of(cls, file: Path) -> Self:
        return cls(file, _tree_of(file))

    def error(self, flaw: str) -> InputError:
        where = f"{self.file}:{self.node.start_mark.line + 1}"
        return InputError(f"{where}: {self.path or 'the file'} {flaw}")

    def require(self, holds: object, flaw: str) -> None:
        if not holds:
            raise self.error(flaw)

    def _child(self, node: yaml.Node, name: str | int) -> "Entry":
        child = Entry(self.file, node, f"{self.path}.{name}".lstrip("."))
        if node.tag != "!include":
            return child
        other = path_from(child.text(), self.file.parent)
        child.require(other.is_file(), f"includes {other}, which is missing; check the path")
        return Entry(other, _tree_of(other), child.path)

    def _own(self, name: str) -> "Entry | None":
        """With what `<<` merges in, where a table's own keys come first."""
        self.require(isinstance(self.node, yaml.MappingNode), "must be a table of keys")
        tables, seen = [self.node], set()
        while tables:
            if id(table := tables.pop()) in seen:
                continue
            seen.add(id(table))
            if isinstance(table, yaml.SequenceNode):
                tables += table.value[::-1]
            pairs = table.value if isinstance(table, yaml.MappingNode) else []
            if found := [self._child(value, name) for key, value in pairs if key.value == name]:
                found[-1].require(not found[1:], "is given twice; keep one")
                return None if found[0].node.tag.endswith(":null") else found[0]
            tables += [value for key, value in pairs if key.value == "<<"]
        return None

    def get(self, *paths: str) -> "Entry | None":
        """The first of these dotted paths below it that has a value."""
        for path in paths:
            name, _, rest = path.partition(".")
            if (own := self._own(name)) and (found := own.get(rest) if rest else own):
                return found
        return None

    def __getitem__(self, path: str) -> "Entry":
        name, _, rest = path.partition(".")
        if (own := self._own(name)) is None:
            missing = f"{self.path}.{name}".lstrip(".")
            raise dataclasses.replace(self, path=missing).error("is missing; add it")
        return own[rest] if rest else own

    def items(self) -> list["Entry"]:
        """Of a list that is not empty."""
        self.require(isinstance(self.node, yaml.SequenceNode) and self.node.value, "must be a list")
        return [self._child(node, k) for k, node in enumerate(self.node.value)]

    def text(self) -> str:
        self.require(isinstance(self.node, yaml.ScalarNode), "must be one value")
        return self.node.value

    def real(self, least: float = -np.inf, most: float = np.inf) -> float:
        value = number(text := self.text())
        self.require(np.isfinite(value) and "," not in text, f"is {text[:40]!r}, and no number")
        self.require(least <= value <= most, f"is {text}; it must be from {least:g} to {most:g}")
        return value

    def reals(self, least: float = -np.inf, most: float = np.inf) -> Float[np.ndarray, " items"]:
        too_long = f"has over {limits.POLAR_POINTS:,} values; thin them out"
        self.require(len(self.node.value) <= limits.POLAR_POINTS, too_long)
        return np.array([item.real(least, most) for item in self.items()])
