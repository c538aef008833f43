"""A whole turbine, from the file in which its owners describe it. Each format has a module."""

from pathlib import Path

from vortexsim.core.errors import InputError
from vortexsim.reading.turbines import hawc2, openfast, windio
from vortexsim.reading.turbines.described import Turbine

READERS = {".yaml": windio.read, ".yml": windio.read, ".fst": openfast.read, ".htc": hawc2.read}


def read_turbine(path: Path) -> Turbine:
    """By the ending of its name: windIO's file, or the main one of OpenFAST or of HAWC2.

    Raises:
        InputError: For any doubt, with the file and the line.
    """
    if (read := READERS.get(path.suffix.lower())) is None:
        raise InputError(
            f"{path}: give windIO's .yaml, OpenFAST's .fst or HAWC2's .htc; "
            "a file of the blade alone is for rotor.blade"
        )
    return read(path)
