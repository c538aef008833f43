"""The two ways in which vortexsim refuses or fails."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input. The message names the key, file or line, and the mend."""


class ComputationError(RuntimeError):
    """A computation that has no answer, such as A_sat for a case that does not saturate."""


def suggest(word: str, known: Iterable[str]) -> str:
    """The mend for a misspelt name."""
    names = list(known)
    lowered = {name.lower(): name for name in names}
    close = difflib.get_close_matches(word.lower(), lowered, n=1)
    return f"did you mean {lowered[close[0]]}?" if close else f"use one of {', '.join(names)}"
