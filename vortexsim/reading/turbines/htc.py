"""HAWC2's main file: blocks from `begin` to `end`, of commands that end at a semicolon."""

import dataclasses
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from vortexsim.core.errors import InputError, refuse
from vortexsim.reading.cells import finite
from vortexsim.reading.text import path_from, read_text

# No more files than this may continue a main one, so that none can name itself for ever.
MOST_CONTINUED = 200


class Command(NamedTuple):
    where: str
    name: str  # in lower case, with `body` for its synonym `mbdy`
    values: list[str]

    def word(self, k: int = 0) -> str:
        refuse(len(self.values) <= k, self.where, f"{self.name} has too few values; mend the line")
        return self.values[k]

    def real(self, k: int = 0) -> float:
        return finite(self.where, self.name, self.word(k))


@dataclasses.dataclass
class Section:
    """A block."""

    where: str
    name: str
    commands: list[Command] = dataclasses.field(default_factory=list)
    sections: list["Section"] = dataclasses.field(default_factory=list)

    def all(self, name: str) -> list[Command]:
        return [one for one in self.commands if one.name == name]

    def within(self, name: str) -> list["Section"]:
        return [one for one in self.sections if one.name == name]

    def command(self, name: str) -> Command:
        refuse(not self.all(name), self.where, f"{self.name} has no {name}; add it")
        return self.all(name)[0]

    def section(self, name: str) -> "Section":
        refuse(not self.within(name), self.where, f"{self.name} has no block {name}; add it")
        return self.within(name)[0]


def named_file(main: Path, command: Command) -> Path:
    """Names start from where HAWC2 is run. As a rule that is just above the main file's folder."""
    folders = [main.absolute().parents[k] for k in (1, 0, 2) if k < len(main.absolute().parents)]
    paths = [path_from(command.word(), folder) for folder in folders]
    if not (found := next(filter(Path.is_file, paths), None)):
        raise InputError(f"{command.where}: there is no file {paths[0]}; check the path")
    return found


def _commands(main: Path, path: Path, opened: list[Path]) -> Iterator[Command]:
    opened.append(path)
    for line, text in enumerate(read_text(path).split("\n"), 1):
        name, *values = text.partition(";")[0].split() or [""]
        command = Command(f"{path}:{line}", name.lower().replace("mbdy", "body"), values)
        if command.name == "exit":
            return
        if command.name == "continue_in_file":
            refuse(len(opened) > MOST_CONTINUED, command.where, "continues for ever; remove it")
            yield from _commands(main, named_file(main, command), opened)
        elif name:
            yield command


def read_htc(path: Path) -> Section:
    """With the files in which it continues."""
    open_ = [Section(str(path), "the file")]
    for command in _commands(path, path, []):
        if command.name == "begin":
            open_.append(Section(command.where, command.word().lower()))
            open_[-2].sections.append(open_[-1])
        elif command.name == "end":
            refuse(not open_[1:], command.where, "ends a block that never began; remove it")
            open_.pop()
        else:
            open_[-1].commands.append(command)
    refuse(open_[1:], open_[-1].where, "this block never ends; check that the file is whole")
    return open_[0]
