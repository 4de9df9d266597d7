"""The visits of a trial, which may be labels such as "Baseline" and "Week 2" where other models have times."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from zoo.errors import InputError, listing, suggestion
from zoo.io.tables.coding import is_alphabetical
from zoo.io.tables.spelling import as_text, id_key, name_key
from zoo.io.tables.table import Table
from zoo.io.times.periods import Times, holds_words, read_times

# The visits that come before the numbered ones, in their order.
_OPENING_VISITS = (r"screen(ing)?", r"run[ _-]?in", r"base[ _-]?line|bl|base")

# A hyphen straight after a word, as in Week-2, is read as a separator and not as a minus sign.
_NUMBER = re.compile(r"(?:(?<![\w-])-)?[0-9]+(?:\.[0-9]+)?")
_DASH_BEFORE_NUMBER = re.compile(r"(?<![0-9]) ?[-\u2212\u2013](?=[0-9])")
_LONE_M = re.compile(r"(?<![a-z])m(?![a-z])", re.IGNORECASE)
_COUNTS_BACKWARDS = re.compile(r"(?<![a-z])(before|prior|ago)(?![a-z])", re.IGNORECASE)

_HOUR = 1 / 24
_DAYS_IN_UNIT = {
    r"h|hrs?|hours?": _HOUR,
    r"d|days?": 1,
    r"w|wks?|weeks?": 7,
    r"m|mos?|months?": 365.25 / 12,
    r"y|yrs?|years?": 365.25,
}

# A suggested --visits lists at most this many labels.
_MOST_LISTED = 12


@dataclass(frozen=True)
class Labels(Times):
    """Times that are labels.

    Attributes
    ----------
    names : tuple of str
        The labels, in order.
    places : tuple of float
        The time of each label.
    timed : bool
        Whether those times come from numbers in the labels. If not, they are 0, 1, 2 and so on.
    """

    names: tuple[str, ...]
    places: tuple[float, ...]
    timed: bool

    @property
    def _place_by_key(self) -> dict[str, float]:
        return dict(zip(map(_visit_key, self.names), self.places, strict=True))

    def label(self, value: float) -> Any:
        """Return the label of the visit at a time."""
        return self.names[self.places.index(value)]

    def bound(self, value: object, flag: str, *, end: bool) -> float:
        """Return the time of the visit that ``--from`` or ``--to`` names, or raise an `InputError`."""
        text = as_text(value)
        if _visit_key(text) not in self._place_by_key:
            raise InputError(f"{flag} {text} is not one of the visits. {suggestion(text, self.names)}")
        return self._place_by_key[_visit_key(text)]

    def of(self, table: Table, column: str) -> np.ndarray:
        """Return each row's time, or nan where the row's label is none of these visits."""
        places = self._place_by_key
        return np.array([places.get(_visit_key(text), np.nan) for text in table.text(column)])


def read_visits(table: Table, column: str, order: str = "") -> Times:
    """Read a column of visits. Saved runs are read with this function too, so its rules must not change.

    Parameters
    ----------
    table, column : Table, str
        The table, and its column of visits.
    order : str
        The value of ``--visits``: the labels in order, with commas. Without it, the order is the one that the file
        declares or that the labels' numbers give.

    Returns
    -------
    Times
        `Labels` if the visits are words or are listed, and otherwise ordinary times.

    Raises
    ------
    InputError
        If a visit is missing or is not listed, or if the order is not clear.
    """
    listed = listed_visits(order)
    if not listed and not holds_words(table, column):
        return read_times(table, column)

    table.refuse(column, table.missing(column), "is not a visit. Every row needs one.")
    spelling: dict[str, str] = {}
    for text in table.distinct(column):
        spelling.setdefault(_visit_key(text), text)

    if listed:
        listed_keys = set(map(_visit_key, listed))
        unlisted = np.array([_visit_key(text) not in listed_keys for text in table.text(column)])
        table.refuse(column, unlisted, f"is not among --visits {listing(listed, 25)}. Add it, or use --where.")
        names = [spelling.get(_visit_key(name), name) for name in listed]
    else:
        names = _inferred_order(table, column, spelling)

    times = _times_in_labels(names)
    timed = bool(times) and bool((np.diff(times) > 0).all())
    places = times if timed else np.arange(len(names), dtype=float)
    labels = Labels(values=np.empty(0), kind="label", names=tuple(names), places=tuple(places), timed=timed)
    return replace(labels, values=labels.of(table, column))


def listed_visits(order: str) -> list[str]:
    """Split the value of ``--visits`` into its labels."""
    return [as_text(name) for name in order.split(",") if name]


def review_visit_order(table: Table, column: str, unit: str, warnings: list[str]) -> None:
    """Question the order that `read_visits` infers for new input without ``--visits``.

    Parameters
    ----------
    table, column, unit : Table, str, str
        The table, its column of visits and its column of subjects.
    warnings : list of str
        A warning is added if the labels or the order of the rows speak against the inferred order.

    Raises
    ------
    InputError
        If the labels are more naturally read in another order, as Day-7, Day1, Day14 and 5 m, 1 h are.
    """
    labels = read_visits(table, column)
    if not isinstance(labels, Labels):
        return
    names = list(labels.names)
    if _is_numbered(table, column) or (names == table.order(column) and not is_alphabetical(names)):
        return  # The file declares this order.

    has_dash = [bool(_DASH_BEFORE_NUMBER.search(name)) for name in names if _NUMBER.search(name)]
    if any(has_dash) and not all(has_dash):
        signed = {_DASH_BEFORE_NUMBER.sub(" -", name): name for name in names}
        if _numbers(list(signed)) != _numbers(names) or not _numbers(names):
            _question_signs(signed, labels, column, warnings)

    units = {days_in_unit(name) for name in names if not _LONE_M.search(name) and not is_opening_visit(name)}
    may_be_minutes = any(map(_LONE_M.search, names)) and _HOUR in units
    if may_be_minutes and len(units) == 1:
        raise _unclear_order(column, table.distinct(column), "'m' may be minutes or months")

    in_row_order = _order_within_subjects(labels, table.ids(unit))
    # Rows may just be sorted by label, or latest first. But with dashes, the reverse may be Day-14, Day-7, Day-1.
    is_latest_first = in_row_order == names[::-1] and not any(has_dash)
    is_sorted_by_label = is_alphabetical(in_row_order) and in_row_order != names[::-1]
    if in_row_order != names and not is_latest_first and not is_sorted_by_label:
        warnings.append(
            f"The visits are fitted in the order {listing(names, _MOST_LISTED)}, which their labels suggest, but each "
            f"subject's rows have another order. If the rows are right, give {_as_flag(in_row_order)}."
        )
    elif may_be_minutes:
        warnings.append(f"In {column}, 'm' is read as months. If it means minutes, list the visits with --visits.")
    elif len([name for name in names if _COUNTS_BACKWARDS.search(name)]) > 1:
        warnings.append(
            f"The visits are fitted in the order {listing(names, _MOST_LISTED)}, but their numbers may count "
            "backwards. If so, list them in order with --visits."
        )


def days_in_unit(label: str) -> float:
    """Return the days in the unit of a label such as "Week 2" or "3 months", or 0 if it has no unit of time."""
    word = _words(label)
    return next((days for unit, days in _DAYS_IN_UNIT.items() if re.fullmatch(unit, word)), 0)


def is_opening_visit(label: str) -> bool:
    """Return whether a label is just the name of a visit that comes before the numbered ones, such as "Baseline"."""
    return any(re.fullmatch(visit, label, re.IGNORECASE) for visit in _OPENING_VISITS)


def _question_signs(signed: dict[str, str], labels: Labels, column: str, warnings: list[str]) -> None:
    """Compare the inferred visits with those that `signed` gives, in which each dash is a minus sign."""
    negative = [name for respelled, name in signed.items() if " -" in respelled]
    order = _order_by_numbers(list(signed))
    reason = f"the dash in '{negative[0]}' may be a minus sign"
    if order is None:
        raise _unclear_order(column, list(labels.names), reason)

    names = [signed[respelled] for respelled in order]
    if names != list(labels.names):
        raise InputError(
            f"The order of the visits in '{column}' is not clear from their labels: {reason}. If that is so, give "
            f"{_as_flag(names)}. Otherwise list the visits in their true order."
        )
    if labels.timed and min(labels.places) >= 0:
        warnings.append(
            f"In {column}, {reason}, but is read as a hyphen. The order of the visits is the same, but their spacing "
            "is not. For a negative time, put a space before the sign, as in 'Day -7'."
        )


def _order_within_subjects(labels: Labels, subjects: np.ndarray) -> list[str]:
    """Return the order in which every subject's rows list the visits, or [] if they have no one order."""
    rows = pd.DataFrame({"subject": subjects, "time": labels.values}).drop_duplicates()
    sequences = rows.groupby("subject")["time"].agg(tuple)
    complete = {sequence for sequence in sequences if len(sequence) == len(labels.names)}
    if len(complete) != 1 or len(sequences) < 2:
        return []
    return [labels.label(time) for time in complete.pop()]


def _as_flag(names: list[str]) -> str:
    ellipsis = ",..." if len(names) > _MOST_LISTED else ""
    return f'--visits "{",".join(names[:_MOST_LISTED])}{ellipsis}"'


def _unclear_order(column: str, in_row_order: list[str], reason: str = "") -> InputError:
    because = f": {reason}" if reason else ""
    return InputError(
        f"The order of the visits in '{column}' is not clear from their labels{because}. List them in order, as "
        f"{_as_flag(in_row_order)}, which is the order in which they first appear in the data."
    )


def _visit_key(label: str) -> str:
    return name_key(id_key(label))


def _words(label: str) -> str:
    """Return the letters of a label, without its numbers."""
    return re.sub(r"[\W_]", "", _NUMBER.sub("", label).casefold())


def _is_numbered(table: Table, column: str) -> bool:
    return column in table.codings and table.codings[column].numbered


def _inferred_order(table: Table, column: str, spelling: dict[str, str]) -> list[str]:
    """Return a factor's order, unless that is only alphabetical and the labels give one: Week 2 is before Week 10."""
    declared = list(dict.fromkeys(spelling[_visit_key(level)] for level in table.order(column, binding=False)))
    is_deliberate = len(declared) == len(spelling) and not is_alphabetical(declared)
    if _is_numbered(table, column) or (is_deliberate and table.order(column)):
        return declared

    by_numbers = _order_by_numbers(list(spelling.values()))
    if by_numbers is not None:
        return by_numbers
    if is_deliberate:
        return declared
    raise _unclear_order(column, list(spelling.values()))


def _order_by_numbers(labels: list[str]) -> list[str] | None:
    """Put any opening visits first, and the others in the order of their numbers. Return None if that is not clear."""
    ranks = {} if _numbers(labels) else {label: _opening_rank(label) for label in labels}
    opening = {label: rank for label, rank in ranks.items() if rank is not None}
    later = [label for label in labels if label not in opening]

    # One visit after the opening ones needs no number.
    numbers = [(0.0,)] if len(later) == 1 and opening else _numbers(later)
    if numbers is None or (opening and any(first < 0 for first, *_ in numbers)):
        return None

    sort_keys: dict[str, tuple[float, ...]] = {label: (0, rank) for label, rank in opening.items()}
    sort_keys |= {label: (1, *label_numbers) for label, label_numbers in zip(later, numbers, strict=True)}
    ordered = sorted(labels, key=lambda label: sort_keys[label])
    has_tie = any(sort_keys[first] == sort_keys[second] for first, second in itertools.pairwise(ordered))
    return None if has_tie else ordered


def _opening_rank(label: str) -> int | None:
    """Return the position among `_OPENING_VISITS` of the one that a label mentions, or None."""
    if re.search(r"post|after|from", label, re.IGNORECASE):
        return None
    for rank, visit in enumerate(_OPENING_VISITS):
        if re.search(rf"(?<![a-z])(?:{visit})(?![a-z])", label, re.IGNORECASE):
            return rank
    return None


def _numbers(labels: Sequence[str]) -> list[tuple[float, ...]] | None:
    """Return the numbers in labels that differ only by their numbers, or the days in labels with units of time."""
    numbers = [tuple(map(float, _NUMBER.findall(label))) for label in labels]
    if not all(numbers):
        return None
    if len(set(map(_words, labels))) <= 1:
        return numbers

    days = list(map(days_in_unit, labels))
    if all(days) and all(len(label_numbers) == 1 for label_numbers in numbers):
        return [(number * size,) for (number,), size in zip(numbers, days, strict=True)]
    return None


def _times_in_labels(names: list[str]) -> list[float]:
    """Return the time that each label states, with 0 for one opening visit, or [] if the labels state none."""
    numbers = _numbers(names)
    if not numbers:
        later = _numbers(names[1:])
        if not later or _opening_rank(names[0]) is None:
            return []
        numbers = [(0.0,), *later]
    return [label_numbers[0] if len(label_numbers) == 1 else np.nan for label_numbers in numbers]
