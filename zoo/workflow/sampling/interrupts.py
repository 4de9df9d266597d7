"""Ctrl-C, SIGTERM and time limits: ending work soon, and at a point where that is safe.

Python raises `KeyboardInterrupt` in whatever Python code happens to be running. That may be a callback from LLVM, or a
function that Numba's compiled code calls to convert an argument. Neither expects an exception, so the interrupt is
lost with a traceback or the process crashes. The handlers here put the exception off until the main thread is next in
the project's own Python code.
"""

import inspect
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

from zoo.workflow.sampling.progress import tell
from zoo.workflow.sampling.ticker import ticking

# The time for summarising and saving after a SIGTERM. The checkpoint is written first.
GRACE_SECONDS = 5.0

# One timer for each SIGTERM that `stop_on_signal` has held back.
_held_terminations: list[threading.Timer] = []


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def _is_safe_to_raise_in(frame: FrameType | None) -> bool:
    """Tell whether a frame is the project's own code, or the top level of a module or program."""
    if frame is None or frame.f_code.co_flags & inspect.CO_GENERATOR:
        return False  # A generator may be running only because the garbage collector is closing it.

    module = frame.f_globals.get("__name__") or ""
    is_own_code = module.startswith("zoo.") and module != __name__
    return is_own_code or frame.f_code.co_name == "<module>"


class _DeferredException:
    """A profile function (see `sys.setprofile`) that raises an exception in the first safe frame that it sees."""

    def __init__(self, exception: type[BaseException]) -> None:
        self.exception = exception
        self.thread = threading.get_ident()

    def __call__(self, frame: FrameType, event: str, argument: Any) -> None:
        if threading.get_ident() != self.thread:
            sys.setprofile(None)
        elif _is_safe_to_raise_in(frame):
            raise self.exception  # Python then removes the profile function.


def _raise_when_safe(exception: type[BaseException], interrupted: FrameType | None) -> None:
    """Raise from a signal handler at once if that is safe, and otherwise as soon as it is."""
    if _is_safe_to_raise_in(interrupted):
        _cancel_deferred()
        raise exception
    sys.setprofile(_DeferredException(exception))


def _cancel_deferred() -> type[BaseException] | None:
    """Withdraw the exception that is waiting to be raised, if any, and return it."""
    waiting = sys.getprofile()
    if not isinstance(waiting, _DeferredException):
        return None
    sys.setprofile(None)
    return waiting.exception


def _interrupt(number: int, frame: FrameType | None) -> None:
    if _cancel_deferred() is KeyboardInterrupt:
        raise KeyboardInterrupt  # The user has pressed Ctrl-C again, and will not wait.
    _raise_when_safe(KeyboardInterrupt, frame)


@contextmanager
def handling_signals(pass_on_termination: bool = True) -> Iterator[None]:
    """Enclose a whole command, so that Ctrl-C raises `KeyboardInterrupt` only where that is safe.

    A program's own handler of Ctrl-C is left in place. Nothing changes outside the main thread.

    Parameters
    ----------
    pass_on_termination : bool
        Whether a SIGTERM that `stop_on_signal` held back within the block is delivered at the end of the block.
    """
    if not _is_main_thread():
        yield
        return

    has_default_handler = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if has_default_handler:
        signal.signal(signal.SIGINT, _interrupt)
    try:
        yield
    finally:
        if has_default_handler:
            signal.signal(signal.SIGINT, signal.default_int_handler)
        undelivered = _cancel_deferred()

        was_terminated = bool(_held_terminations)
        while _held_terminations:
            _held_terminations.pop().cancel()
        if was_terminated and pass_on_termination:
            signal.raise_signal(signal.SIGTERM)

    if undelivered is not None:
        raise undelivered


class AbandonedError(BaseException):
    """Unwinds work that is no longer wanted. No handler of ordinary exceptions catches it on the way."""


def run_unless[T](is_overdue: Callable[[], bool], work: Callable[[], T]) -> T:
    """Return the result of some work, in any thread. Raise `AbandonedError` if `is_overdue()` becomes true first."""
    abandonment = _DeferredException(AbandonedError)
    is_abandoned = False

    def watch() -> None:
        nonlocal is_abandoned
        if not is_abandoned and is_overdue():
            is_abandoned = True
            threading.setprofile_all_threads(abandonment)  # Python has no way to set it for one other thread.
            threading.setprofile(None)

    try:
        with ticking(watch):
            return work()
    finally:
        if sys.getprofile() is abandonment:
            sys.setprofile(None)


class StopRequest:
    """Whether the user or a batch system has asked the sampling to end."""

    def __init__(self) -> None:
        self.is_set = False
        self._may_abandon = False

    def set(self, interrupted: FrameType | None) -> None:
        """Record the request, from a signal handler that interrupted the given frame."""
        self.is_set = True
        if self._may_abandon:
            self._may_abandon = False
            _raise_when_safe(AbandonedError, interrupted)

    def run_abandonable[T](self, work: Callable[[], list[T]]) -> list[T]:
        """Return the results of work that changes nothing, or no results if a stop is requested on the way."""
        try:
            self._may_abandon = True
            return [] if self.is_set else work()
        except AbandonedError:
            return []
        finally:
            self._may_abandon = False
            if _cancel_deferred() is KeyboardInterrupt:
                raise KeyboardInterrupt


def _exit_as_terminated() -> None:
    try:
        tell("Terminated before the results were saved. If the run has a folder, --resume continues it.")
    finally:
        os._exit(128 + signal.SIGTERM)


@contextmanager
def stop_on_signal(enabled: bool) -> Iterator[StopRequest]:
    """Turn Ctrl-C and SIGTERM into a request to stop, so that the draws so far can be saved.

    A second Ctrl-C raises `KeyboardInterrupt`. A SIGTERM that would have ended the process still does so, after
    `GRACE_SECONDS`. Use this within `handling_signals`.
    """
    request = StopRequest()
    if not enabled or not _is_main_thread():
        yield request
        return

    def on_interrupt(number: int, frame: FrameType | None) -> None:
        if request.is_set:
            _interrupt(number, frame)
        else:
            request.set(frame)

    def on_termination(number: int, frame: FrameType | None) -> None:
        timer = threading.Timer(GRACE_SECONDS, _exit_as_terminated)
        _held_terminations.append(timer)
        if earlier_handlers[signal.SIGTERM] == signal.SIG_DFL:
            timer.start()
        request.set(frame)

    earlier_handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    signal.signal(signal.SIGINT, on_interrupt)
    signal.signal(signal.SIGTERM, on_termination)
    try:
        yield request
    finally:
        for number, handler in earlier_handlers.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
