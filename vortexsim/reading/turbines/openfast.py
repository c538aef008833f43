"""A turbine from OpenFAST's main file, which names those of ElastoDyn and of AeroDyn."""

import re
from pathlib import Path

from vortexsim.core.errors import InputError, refuse
from vortexsim.reading.aerodyn_input import lines_of, setting
from vortexsim.reading.blades import read_blade
from vortexsim.reading.cells import finite, number, whole_number
from vortexsim.reading.includes import FILE_NAME
from vortexsim.reading.text import path_from
from vortexsim.reading.turbines.described import Turbine

ALIKE = "differs from the first blade's, and all blades must be alike"


class _Settings:
    """One of its files. The name of a blade's own setting ends as in PreCone(2)."""

    def __init__(self, path: Path) -> None:
        self.path, self.lines = path, lines_of(path)

    def _find(self, name: str) -> tuple[str, str] | None:
        """Where it stands, and its value."""
        form = re.compile(rf"\s*{FILE_NAME}[\s,;]+{re.escape(name)}(?![\w(])", re.I)
        found = ((line, form.match(text)) for line, text in self.lines)
        return next(((f"{self.path}:{k}", m[1] or m[2] or m[3]) for k, m in found if m), None)

    def states(self, name: str) -> bool:
        return bool((found := self._find(name)) and found[1].lower() != "default")

    def text(self, name: str) -> tuple[str, str]:
        if not (found := self._find(name)):
            raise InputError(f"{self.path}: has no line {name}; check that the file is whole")
        return found

    def real(self, name: str, least: float, most: float) -> float:
        where, text = self.text(name)
        is_sound = least <= (value := finite(where, name, text)) <= most
        refuse(not is_sound, where, f"{name} is {text}; it must be from {least:g} to {most:g}")
        return value

    def file(self, name: str) -> Path:
        where, text = self.text(name)
        path = path_from(text, self.path.parent)
        refuse(not path.is_file(), where, f"there is no file {path}; check the path")
        return path


def _blade_file(aerodyn: _Settings, blades: int) -> Path:
    """AeroDyn 14 holds the blade itself. AeroDyn 15 names up to three."""
    if setting(aerodyn.lines, "BldNodes"):
        return aerodyn.path
    first = aerodyn.file("ADBlFile(1)")
    for name in (f"ADBlFile({k})" for k in range(2, min(blades, 3) + 1)):
        differs = lines_of(aerodyn.file(name))[2:] != lines_of(first)[2:]
        refuse(differs, aerodyn.text(name)[0], f"{name} {ALIKE}")
    return first


def _fluid(main: _Settings, aerodyn: _Settings) -> tuple[float, float]:
    """AeroDyn's own density and viscosity come first, unless they are "default"."""
    in_water = main.states("MHK") and number(main.text("MHK")[1]) != 0
    own = next(filter(aerodyn.states, ("AirDens", "Rho")), None)
    source, name = (aerodyn, own) if own else (main, "WtrDens" if in_water else "AirDens")
    viscosity = (aerodyn if aerodyn.states("KinVisc") else main).real("KinVisc", 1e-12, 1)
    return source.real(name, 1e-9, 1e6), viscosity


def read(path: Path) -> Turbine:
    """Its cone is positive downwind."""
    main = _Settings(path)
    structure, aerodyn = _Settings(main.file("EDFile")), _Settings(main.file("AeroFile"))
    where, text = structure.text("NumBl")
    blades, cone = whole_number(where, "NumBl", text, 1), structure.real("PreCone(1)", -45, 45)
    for name in (f"PreCone({k})" for k in range(2, min(blades, 3) + 1)):
        refuse(structure.real(name, -45, 45) != cone, structure.text(name)[0], f"{name} {ALIKE}")
    return Turbine(
        blades,
        structure.real("HubRad", 0, 1e6),
        0 - cone,
        structure.real("ShftTilt", -90, 90),
        read_blade(_blade_file(aerodyn, blades)),
        aerodyn.path,
        *_fluid(main, aerodyn),
    )
