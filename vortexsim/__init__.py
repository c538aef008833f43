"""A fast, differentiable simulator of vortex filaments and vortex sheets.

The public names stand in __init__.pyi. They load on first use, so that the command line starts
without JAX.
"""

import importlib.metadata
from typing import Any

import lazy_loader

_public, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> Any:
    return importlib.metadata.version(__name__) if name == "__version__" else _public(name)
