"""The visits of a trial, which may be labels such as Baseline and Week 2 where other models have times."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from zoo.errors import InputError, listing, suggestion
from zoo.io.tables.coding import is_alphabetical
from zoo.io.tables.table import Table, as_text, id_key, name_key
from zoo.io.times.periods import Times, holds_words, read_times

_OPENING = (r"screen(ing)?", r"run[ _-]?in", r"base[ _-]?line|bl|base")  # in the order in which they come
_NUMBER = re.compile(r"(?:(?<![\w-])-)?[0-9]+(?:\.[0-9]+)?")
_DAYS = {r"h|hrs?|hours?": 1 / 24, r"d|days?": 1, r"w|wks?|weeks?": 7, r"m|mos?|months?": 30.4375}
_DAYS |= {r"y|yrs?|years?": 365.25}


def _key(label: str) -> str:
    return name_key(id_key(label))


@dataclass(frozen=True)
class Labels(Times):
    """`names` are in order, and `places` are their times: the numbers in them if `timed`, or else 0, 1, 2."""

    names: tuple[str, ...]
    places: tuple[float, ...]
    timed: bool

    @property
    def _by_key(self) -> dict[str, float]:
        return dict(zip(map(_key, self.names), self.places, strict=True))

    def label(self, value: float) -> Any:
        return self.names[self.places.index(value)]

    def bound(self, value: object, flag: str, *, end: bool) -> float:
        if _key(text := as_text(value)) not in self._by_key:
            raise InputError(f"{flag} {text} is not one of the visits. {suggestion(text, self.names)}")
        return self._by_key[_key(text)]

    def of(self, table: Table, column: str) -> np.ndarray:
        """Each row's time, or nan where it is no visit of these."""
        places = self._by_key
        return np.array([places.get(_key(text), np.nan) for text in table.text(column)])


def read_visits(table: Table, column: str, order: str = "") -> Times:
    """Times, or labels in the order that is given, with commas, or that their file or their numbers give."""
    stated = [as_text(name) for name in order.split(",") if name]
    if not stated and not holds_words(table, column):
        return read_times(table, column)
    table.refuse(column, table.missing(column), "is not a visit. Every row needs one.")
    spelled = {_key(text): text for text in reversed(table.distinct(column))}
    if stated:
        known = set(map(_key, stated))
        unknown = np.array([_key(text) not in known for text in table.text(column)])
        table.refuse(column, unknown, f"is not among --visits {listing(stated, 25)}. Add it, or use --where.")
        names = [spelled.get(_key(name), name) for name in stated]
    else:
        names = _as_declared(table, column, spelled)
    times = [own[0] if len(own) == 1 else np.nan for own in _numbers(names) or ()]
    if not times and (later := _numbers(names[1:])) and _opening(names[0]) is not None:
        times = [0.0, *(own[0] if len(own) == 1 else np.nan for own in later)]
    timed = bool(times) and bool((np.diff(times) > 0).all())
    labels = Labels(np.empty(0), "label", tuple(names), tuple(times if timed else np.arange(len(names)) * 1.0), timed)
    return replace(labels, values=labels.of(table, column))


def _as_declared(table: Table, column: str, spelled: dict[str, str]) -> list[str]:
    """A factor's order, unless that is only alphabetical and the labels give one: Week 2 comes before Week 10."""
    declared = list(dict.fromkeys(spelled[_key(level)] for level in table.order(column, binding=False)))
    chosen = len(declared) == len(spelled) and not is_alphabetical(declared)
    if chosen and table.order(column):
        return declared
    try:
        return _ordered(list(spelled.values())[::-1], column)
    except InputError:
        if chosen:
            return declared
        raise


def _opening(label: str) -> int | None:
    """The rank of a visit that comes before the numbered ones."""
    if re.search(r"post|after|from", label, re.IGNORECASE):
        return None
    found = (re.search(rf"(?<![a-z])(?:{word})(?![a-z])", label, re.IGNORECASE) for word in _OPENING)
    return next((rank for rank, match in enumerate(found) if match), None)


def _numbers(labels: Sequence[str]) -> list[tuple[float, ...]] | None:
    """The numbers in labels that are alike but for those, or that are lengths of time, in days."""
    numbers = [tuple(map(float, _NUMBER.findall(label))) for label in labels]
    words = [re.sub(r"[\W_]", "", _NUMBER.sub("", label).casefold()) for label in labels]
    if not all(numbers):
        return None
    if len(set(words)) <= 1:
        return numbers
    days = [next((size for unit, size in _DAYS.items() if re.fullmatch(unit, word)), 0) for word in words]
    if all(days) and all(len(own) == 1 for own in numbers):
        return [(own[0] * size,) for own, size in zip(numbers, days, strict=True)]
    return None


def _ordered(labels: list[str], column: str) -> list[str]:
    opening = {} if _numbers(labels) else {label: rank for label in labels if (rank := _opening(label)) is not None}
    later = [label for label in labels if label not in opening]
    numbers = [(0.0,)] if len(later) == 1 and opening else _numbers(later)
    if numbers is not None and not (opening and any(own[0] < 0 for own in numbers)):
        ranks = [((0.0, rank), label) for label, rank in opening.items()]
        ranked = sorted([*ranks, *(((1.0, *own), label) for own, label in zip(numbers, later, strict=True))])
        if all(a[0] != b[0] for a, b in itertools.pairwise(ranked)):
            return [label for _, label in ranked]
    raise InputError(
        f"The order of the visits in '{column}' is not clear from their labels. List them in order, as "
        f'--visits "{",".join(labels[:12])}{",..." * (len(labels) > 12)}", which is how they first appear.'
    )
