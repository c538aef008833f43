"""What a run came to."""

import enum


class Verdict(enum.IntEnum):
    """What a run came to. docs/model.md defines each.

    It is a whole number, so that it can leave `jit` and `vmap`. As text it is a summary's word.

    Example:
        >>> print(vortexsim.Verdict.NO_CELLS, int(vortexsim.Verdict.SATURATES))
        no_cells 0
    """

    SATURATES = 0
    OSCILLATES = 1
    CONTACT = 2
    DECAYS = 3
    UNDECIDED = 4
    UNRESOLVED = 5
    NO_CELLS = 6
    PERIODIC = 7

    def __str__(self) -> str:
        return self.name.lower()
