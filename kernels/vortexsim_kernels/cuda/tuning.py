"""What `vortexsim bench` has found best for a kind of card, kept for later processes."""

import contextlib
import hashlib
import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from vortexsim_kernels import cache

Setting = TypeVar("Setting")


def _file_name(topic: str, card: str) -> str:
    return f"{topic}-{hashlib.sha256(card.encode()).hexdigest()[:16]}.json"


def recalled(topic: str, card: str, checked: Callable[[Any], Setting]) -> dict[str, Setting]:
    """A setting for each precision. A file that is damaged, or that `checked` refuses, has none."""
    with contextlib.suppress(ValueError, TypeError, AttributeError):
        stored = json.loads(cache.recall(_file_name(topic, card)) or "{}")
        return {precision: checked(value) for precision, value in stored.items()}
    return {}


def keep(topic: str, card: str, settings: Mapping[str, Any]) -> Path | None:
    """It gives the file, or None if there is no place for one."""
    return cache.remember(_file_name(topic, card), json.dumps(settings))
