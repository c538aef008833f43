"""Keeps a Ctrl-C out of the launch of a Warp kernel.

XLA launches such a kernel through a Python function, and Python runs a signal's handler in whatever
function comes next. An exception cannot pass from there through XLA: it would be lost, the kernel
would not run, and the program would go on with whatever its result's memory held. No `try` can
help, since the handler may run before a function's first line. So the handlers themselves look
where they are, and hold their exception back until the program has returned.

A signal can also find Python in a finaliser, or in a callback of a weak reference or of the garbage
collector, and JAX has many of them. An exception cannot leave those either: Python hands it to
`sys.unraisablehook` and goes on. That hook gives a handler's exception back to be held again.
"""

import _thread  # noqa: PLC2701, RUF100  (Despite its name it is documented, and public.)
import signal
import sys
import threading
from collections.abc import Callable
from types import CodeType, FrameType
from typing import Any, TypeVar

F = TypeVar("F", bound=Callable[..., Any])

# Seconds after which a signal that was held back comes again.
AGAIN_AFTER = 0.005

# The attribute in which an exception carries the number of the signal that raised it.
_RAISED_BY = "raised_by_signal"

_launching: set[CodeType] = set()


def called_by_xla(function: F) -> F:
    """Marks a function within which no handler may raise."""
    _launching.add(function.__code__)
    return function


def _would_lose_an_exception(frame: FrameType | None) -> bool:
    """Whether the frame is within a launch, or within the hook that is an exception's last stop."""
    closed = _launching | {_Rescue.__call__.__code__}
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
                vars(error)[_RAISED_BY] = number
                raise
            self.hold(number, error)

    def hold(self, number: int, error: BaseException) -> None:
        """Keeps the exception, and has the signal come again to raise it."""
        self._held = error.with_traceback(None)
        again = threading.Timer(AGAIN_AFTER, _thread.interrupt_main, (number,))
        again.daemon = True
        again.start()


class _Rescue:
    """A `sys.unraisablehook` that saves a patient handler's exception, and passes on all others."""

    def __init__(self, hook: Callable[[Any], object]) -> None:
        self._hook = hook

    def __call__(self, unraisable: Any) -> None:
        number = getattr(unraisable.exc_value, _RAISED_BY, None)
        if number and isinstance(handler := signal.getsignal(number), _Patient):
            handler.hold(number, unraisable.exc_value)
        else:
            self._hook(unraisable)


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
        if not isinstance(sys.unraisablehook, _Rescue):
            sys.unraisablehook = _Rescue(sys.unraisablehook)
