"""The exceptions and warnings of `zoo`, and phrases that its messages share."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """The data or the settings cannot be used. The message names the cause and the remedy."""


class WorkerError(OSError):
    """The process that was doing part of the work died."""


class TimeLimitError(TimeoutError):
    """The time limit was reached before there was any draw."""


class ConvergenceWarning(UserWarning):
    """The chains have not converged, so their numbers are not yet an answer."""


class DataWarning(UserWarning):
    """The fit goes on, but something about the data or the settings changes how to read it."""


class FitWarning(DataWarning):
    """A check found that the model does not suit these data."""


def listing(items: Iterable[object], most: int = 8) -> str:
    """List the first `most` items, and say how many more there are, as in 'a, b and 3 more'."""
    words = [str(item) for item in items]
    shown = ", ".join(words[:most])
    if len(words) <= most:
        return shown
    return f"{shown} and {len(words) - most:,} more"


def counted(number: int, noun: str) -> str:
    """Give a number with its noun, as in '1 area' or '2,000 areas'."""
    ending = "" if number == 1 else "s"
    return f"{number:,} {noun}{ending}"


def suggestion(word: str, known: Iterable[str]) -> str:
    """List the known names, after suggesting the one that is nearest to a mistyped `word`, if any is near."""
    names = {name.casefold(): name for name in known}
    choices = f"Choose from: {listing(names.values(), most=25)}."

    nearest = get_close_matches(word.casefold(), names, n=1)
    if not nearest:
        return choices
    return f"Did you mean '{names[nearest[0]]}'? {choices}"
