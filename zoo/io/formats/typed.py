"""Columns from formats that have types, and the meaning of their value labels, missing codes and dates."""

import datetime
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from zoo.errors import listing
from zoo.io.tables.coding import Coding
from zoo.io.tables.spelling import as_text

DAY = 86_400  # In seconds, as are the other units of time.
MILLISECOND = 0.001
LONGEST_DURATION = 1e12  # Seconds. A timedelta overflows not far beyond this.
UNIX_EPOCH = datetime.datetime(1970, 1, 1)

_MEANS_UNKNOWN = re.compile(
    r"refus|missing|unknown|know|not (appl|ascert|stated|asked|answ)|no (answer|response)|^(n/?a|dk)$", re.IGNORECASE
)


class Column(NamedTuple):
    """A column of Python values, in which None is missing. A factor has a `coding` with its labels in order."""

    name: str
    values: list[Any]
    coding: Coding | None = None


class TypedTable(NamedTuple):
    """The columns of one table, and what messages call the table."""

    name: str
    columns: list[Column]

    @property
    def frame(self) -> pd.DataFrame:
        """The values as a DataFrame of objects, with the rows numbered from 1."""
        n_rows = max((len(column.values) for column in self.columns), default=0)
        by_position = {position: column.values for position, column in enumerate(self.columns)}  # Names may repeat.
        frame = pd.DataFrame(by_position, index=range(1, n_rows + 1), dtype=object)
        return frame.set_axis([column.name for column in self.columns], axis=1)


def _is_present(value: Any) -> bool:
    return value is not None and value == value  # Only NaN differs from itself.


def map_present(values: Sequence[Any], function: Callable[[Any], Any]) -> list[Any]:
    """Apply a function once to each distinct value that is not missing. Missing values become None."""
    results = {value: function(value) for value in set(values) if _is_present(value)}
    return [results.get(value) for value in values]


def counts_since(epoch: datetime.datetime, unit: float) -> Callable[[float], object]:
    """Return a converter from counts of `unit` seconds since `epoch` to times, or to dates if the unit is a day.

    A count that is beyond the calendar becomes text, so that it is refused only if the fit uses the column.
    """

    def convert(count: float) -> object:
        try:
            time = epoch + datetime.timedelta(milliseconds=round(count * unit * 1000))
        except (OverflowError, ValueError):
            return f"{as_text(count)} (no date)"
        return time.date() if unit == DAY else time

    return convert


def duration(seconds: float) -> object:
    """Convert seconds to a timedelta, or to text if there are too many."""
    return datetime.timedelta(seconds=seconds) if abs(seconds) < LONGEST_DURATION else f"{seconds} (no duration)"


def labelled_column(
    name: str, values: list[Any], labels: Mapping[Any, str], missing_ranges: Sequence[tuple[Any, Any]] = ()
) -> Column:
    """Apply a column's declared missing values and value labels.

    If every value that is not missing has a label, the column is a factor in the order of its codes. Otherwise the
    column is a measurement with a few labelled values, and keeps its numbers.

    Parameters
    ----------
    name : str
        The name of the column.
    values : list
        Numbers or strings, with None or NaN where missing.
    labels : mapping
        The label of each code.
    missing_ranges : sequence of (low, high)
        Inclusive ranges of values that are declared missing.
    """
    if not labels and not missing_ranges:
        return Column(name, values)

    present = {value for value in values if _is_present(value) and value != ""}
    declared_missing = {value for value in present if _is_in_ranges(value, missing_ranges)}
    present -= declared_missing
    values = [None if value in declared_missing else value for value in values]
    note = ""
    if declared_missing:
        note = (
            f"{listing(map(as_text, sorted(declared_missing)))} is declared missing in the file, and is read as "
            "missing."
        )

    # Stata labels its missing values .a to .z too, and ReadStat gives their codes as strings.
    holds_strings = any(isinstance(value, str) for value in present)
    codes = sorted(code for code in labels if isinstance(code, str) == holds_strings and _is_present(code))
    label_of = {code: as_text(labels[code]) for code in codes if as_text(labels[code]) and code not in declared_missing}

    if not present or not present <= label_of.keys():
        used_labels = {code: label for code, label in label_of.items() if code in present}
        return Column(name, values, _partly_labelled(used_labels, note))

    uses = Counter(label_of.values())
    label_of = {code: label if uses[label] == 1 else f"{label} ({as_text(code)})" for code, label in label_of.items()}
    coding = Coding(labels=list(label_of.values()), codes=[as_text(code) for code in label_of], note=note)
    return Column(name, [label_of.get(value) for value in values], coding)


def _is_in_ranges(value: Any, ranges: Sequence[tuple[Any, Any]]) -> bool:
    return any(isinstance(value, str) == isinstance(low, str) and low <= value <= high for low, high in ranges)


def _partly_labelled(labels: Mapping[Any, str], note: str) -> Coding:
    """Return what to tell the user about a measurement in which only the given codes have labels."""

    def describe(codes: Sequence[Any]) -> str:
        return listing(f"{as_text(code)} is '{labels[code]}'" for code in codes)

    if suspect := [code for code, label in labels.items() if _MEANS_UNKNOWN.search(label)]:
        warning = (
            f"{describe(suspect)}, but is not declared missing, so it is used as an ordinary value. If it means "
            "unknown, leave those cells empty."
        )
        return Coding(note=note, warning=warning)

    if labels:
        opening = f"{note} Only" if note else "only"
        note = (
            f"{opening} some values have labels ({describe(list(labels))}), so the values are used and the labels are "
            "ignored."
        )
    return Coding(note=note)
