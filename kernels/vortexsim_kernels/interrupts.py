"""Keeps a Ctrl-C out of the launch of a Warp kernel.

XLA launches such a kernel through a Python function, and Python runs a signal's handler in whatever
function comes next. An exception cannot pass from there through XLA: it would be lost, the kernel
would not run, and the program would go on with whatever its result's memory held. No `try` can
help, since the handler may run before a function's first line. So the handlers themselves look
where they are, and hold their exception back until the program has returned.

The signal that then brings it back can find Python in a callback of the garbage collector, of which
JAX has one. An exception is lost there too, so it is held back again.
"""

import _thread  # noqa: PLC2701, RUF100  (Despite its name it is documented, and public.)
import gc
import signal
import threading
from collections.abc import Callable
from types import CodeType, FrameType
from typing import Any, TypeVar

F = TypeVar("F", bound=Callable[..., Any])

# Seconds after which a signal that was held back comes again.
AGAIN_AFTER = 0.005

_launching: set[CodeType] = set()


def called_by_xla(function: F) -> F:
    """Marks a function within which no handler may raise."""
    _launching.add(function.__code__)
    return function


def _would_lose_an_exception(frame: FrameType | None) -> bool:
    """Whether the frame is within a launch, or within a callback of the garbage collector."""
    closed = _launching | {getattr(callback, "__code__", None) for callback in gc.callbacks}
    while frame and frame.f_code not in closed:
        frame = frame.f_back
    return frame is not None


class _Patient:
    """A handler that runs another, and raises that one's exception only where it can pass."""

    def __init__(self, handler: Callable[[int, FrameType | None], Any]) -> None:
        self._handler = handler
        self._held: BaseException | None = None

    def __call__(self, number: int, frame: FrameType | None) -> None:
        held, self._held = self._held, None
        try:
            if held:
                raise held
            self._handler(number, frame)
        except BaseException as error:
            if not _would_lose_an_exception(frame):
                raise
            self._held = error.with_traceback(None)
            again = threading.Timer(AGAIN_AFTER, _thread.interrupt_main, (number,))
            again.daemon = True
            again.start()


def keep_out_of_launches() -> None:
    """Makes the present handlers of SIGINT and SIGTERM patient. Only the main thread runs them.

    It is called before each program and in each launch, since others set handlers too: a notebook
    does so for every cell.
    """
    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGINT, signal.SIGTERM):
            handler = signal.getsignal(number)
            if callable(handler) and not isinstance(handler, _Patient):
                signal.signal(number, _Patient(handler))
