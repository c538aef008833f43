"""The cases that ship with vortexsim."""

from pathlib import Path


def builtin() -> dict[str, Path]:
    paths = (Path(__file__).parent / "builtin").glob("*.toml")
    return {path.stem: path for path in sorted(paths, key=lambda path: path.stem)}
