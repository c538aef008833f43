"""The one place where users' files are decoded."""

import math
import re
from pathlib import Path

import charset_normalizer

from vortexsim.core import limits
from vortexsim.core.errors import InputError

# charset-normalizer is made for prose. It would refuse some columns of numbers as noise, or read a
# short file as Chinese. So it chooses among these alone: the second, if the bytes have a zero.
ENCODINGS = ["utf_8", "cp1252", "latin_1"], ["utf_16", "utf_16_le", "utf_16_be", "utf_32"]


def read_text(path: Path, most_bytes: int | None = None) -> str:
    """A file's text, from any common encoding, with plain spaces and line ends."""
    try:
        if (size := path.stat().st_size) > (most_bytes := most_bytes or limits.TEXT_BYTES):
            raise InputError(
                f"{path}: {size / 2**20:.0f} MiB is past the limit of "
                f"{most_bytes // 2**20} MiB; thin it out"
            )
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from None
    matches = charset_normalizer.from_bytes(
        data, threshold=math.inf, cp_isolation=ENCODINGS[0 in data]
    )
    found = min(matches, key=lambda match: match.encoding != "utf_8", default=None)
    if found is None or "\0" in (text := str(found)):
        raise InputError(f"{path}: is not a text file; save it as plain text or CSV")
    text = re.sub(r"\r*\n|\r", "\n", text.rstrip("\x1a"))
    return text.translate({0xFEFF: None, 0x200B: None, 0xA0: " ", 0x202F: " ", 0x2212: "-"})


def path_from(given: str | Path, folder: Path) -> Path:
    """A path that a file in `folder` gives, whichever system wrote it."""
    return folder / Path(str(given).replace("\\", "/")).expanduser()
