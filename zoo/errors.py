"""What `zoo` raises and warns of, and the phrases its messages share."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """The data or the settings cannot be used. The message names the cause and the remedy."""


class WorkerError(OSError):
    """The process that was doing part of the work died."""


class ConvergenceWarning(UserWarning):
    """The chains have not converged, so their numbers are not yet an answer."""


class DataWarning(UserWarning):
    """The fit goes on, but something about the data or the settings changes how to read it."""


class FitWarning(DataWarning):
    """A check found that the model does not suit these data."""


def listing(items: Iterable[object], most: int = 8) -> str:
    """The first `most` items, and how many more there are."""
    words = [str(item) for item in items]
    rest = f" and {len(words) - most:,} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def counted(number: int, noun: str) -> str:
    """'1 area', '2,000 areas'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence or two giving the nearest known name, and the known names."""
    names = {name.casefold(): name for name in known}
    close = get_close_matches(word.casefold(), names, n=1)
    guess = f"Did you mean '{names[close[0]]}'? " if close else ""
    return f"{guess}Choose from: {listing(names.values(), 25)}."
