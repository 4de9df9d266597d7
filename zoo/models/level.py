"""The probability of the central intervals in results, which `--level` sets.

A run asks its model for tables, sentences and figures within `at_level`. Whatever computes or names an interval reads
the level from here, so the number and its label cannot disagree. Nothing that depends on the level may be cached
without it.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Real
from typing import Any

from zoo.errors import InputError

DEFAULT_LEVEL = 0.9

_level: ContextVar[float] = ContextVar("level", default=DEFAULT_LEVEL)


def checked_level(level: Any) -> float:
    """Return a user's level, or raise `InputError` unless it is a probability strictly between 0 and 1."""
    if not (isinstance(level, Real) and 0 < float(level) < 1):
        raise InputError(f"--level must be between 0 and 1, such as 0.9, not {level}.")
    return float(level)


@contextmanager
def at_level(level: float) -> Iterator[None]:
    """Make this the level of the intervals within the block, in this thread alone."""
    token = _level.set(level)
    try:
        yield
    finally:
        _level.reset(token)


def interval_level() -> float:
    """Return the level that is in force."""
    return _level.get()


def interval_tails() -> tuple[float, float]:
    """Return the probabilities below an interval's two ends, such as exactly 0.05 and 0.95."""
    level = interval_level()
    return round((1 - level) / 2, 15), round((1 + level) / 2, 15)


def level_text() -> str:
    """Write the level that is in force, as '90%' or '97.5%'."""
    return f"{100 * interval_level():g}%"
