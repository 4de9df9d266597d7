"""Read a time column as numbers, and find the evenly spaced periods behind those times."""

import itertools
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from zoo.errors import InputError, counted
from zoo.io.tables.spelling import NUMBER, as_text
from zoo.io.tables.table import Table
from zoo.io.times import dates, weeks

# How each kind of time is spelled. A kind is a pandas frequency, "W" for Stata's weeks, or "" for plain numbers.
_SPELLINGS = {
    "": NUMBER,
    "D": r"[0-9]{4}-[0-9]{2}-[0-9]{2}(?:[ T]00:00(?::00)?)?",
    "M": r"[0-9]{4}-[0-9]{2}",
    "Q": r"[0-9]{4}-?Q[1-4]",
    "W": r"[0-9]{4}w[0-9]{1,2}",
}

# The shortest label of each kind. A year has four digits, even the mistyped 0202.
_LABEL_WIDTHS = {"D": 10, "M": 7, "Q": 6, "W": 6}

_EPOCH_YEAR = 1970
_LAST_DAY = 31  # As a day of the month, this stands for the last.

# A time may miss its place on the grid by this share of a step, since thirds and twelfths are written rounded.
_GRID_TOLERANCE = 0.02

# At most this many times at each end may be called strays.
MOST_STRAYS = 3

_ADVICE = "Write every time the same way: 2015, 2015-03-31, 2015-03 or 2015Q1."


class _Code(NamedTuple):
    """A way to write a year and a part as one number: ``value * multiplier == year * base + part``."""

    multiplier: int
    base: int
    largest_part: int


_CODES = (
    _Code(multiplier=1, base=10, largest_part=4),  # 20194, a quarter
    _Code(multiplier=10, base=10, largest_part=4),  # 2019.4
    _Code(multiplier=1, base=100, largest_part=53),  # 201952, a week or a month
    _Code(multiplier=100, base=100, largest_part=12),  # 2019.12
    _Code(multiplier=1, base=10_000, largest_part=1231),  # 20191231
)


@dataclass(frozen=True)
class Times:
    """A column of times as numbers.

    Attributes
    ----------
    values : ndarray of shape (rows,)
        The times themselves if they are plain numbers, and otherwise the count of periods since 1970.
    kind : {"", "D", "M", "Q", "W"}
        Plain numbers, days, months, quarters or Stata's weeks.
    """

    values: np.ndarray
    kind: str

    def label(self, value: float) -> Any:
        """Return one time as the data spell it."""
        if self.kind:
            return _spell(value, self.kind).zfill(_LABEL_WIDTHS[self.kind])
        all_whole = np.all(self.values % 1 == 0) and value % 1 == 0
        return int(value) if all_whole else float(value)

    def require_even_scale(self, column: str) -> None:
        """Raise an `InputError` for codes such as 2019.4 and 201952, whose differences are not lengths of time."""
        if self.kind:
            return
        values = np.unique(self.values)
        for code in _CODES:
            year, part = np.divmod((values * code.multiplier).round(6), code.base)
            is_code = dates.are_years(year) and np.all((part >= 1) & (part <= code.largest_part) & (part % 1 == 0))
            # The codes within one year, or the days within one month, are evenly spaced after all.
            enclosing_periods = np.unique(values * code.multiplier // min(code.base, 100))
            if is_code and len(enclosing_periods) > 1:
                example = as_text(float(values[0]))
                raise InputError(
                    f"Column '{column}' has codes such as {example}, which are not evenly spaced. {_ADVICE}"
                )

    def bound(self, value: object, flag: str, *, end: bool) -> float:
        """Put a user's first or last time on the scale of `values`.

        Parameters
        ----------
        value : object
            The time as the user gave it.
        flag : str
            The flag to name in an error.
        end : bool
            Whether a longer period stands for its end, so that ``--to 2015`` on dates means 31 December 2015.

        Raises
        ------
        InputError
            If the value is not clearly a time of this kind.
        """
        text = as_text(value)
        try:
            if not self.kind:
                return float(text)
            week = self._week_bound(text, end)
            return self._period_bound(text, end) if week is None else week
        except (ValueError, AttributeError):
            raise InputError(f"{flag} {value} cannot be read as a time like those in the data. {_ADVICE}") from None

    def years(self) -> np.ndarray:
        """Return each time's calendar year. A week that spans two years is in the year that has most of it."""
        if not self.kind:
            return np.floor(self.values)
        distinct, inverse = np.unique(self.values, return_inverse=True)
        calendar = weeks.calendar_of(map(self.label, distinct)) if len(distinct) > 1 else ""
        shift = weeks.DAYS_TO_MIDWEEK.get(calendar, 0)
        return np.array([int(self.label(value + shift)[:4]) for value in distinct])[inverse]

    def _week_bound(self, text: str, end: bool) -> float | None:
        """Read a numbered week in the calendar of these times. Stata's weeks take no other bound but a year."""
        week = weeks.numbered(text)
        if week is None and self.kind == "W":
            week = (int(text), weeks.IN_STATA_YEAR if end else 1)
        calendar = weeks.calendar_of(map(self.label, np.unique(self.values)))
        if week is None or not calendar:
            return None

        spelling = weeks.spelled(week, calendar)
        if spelling is None:
            raise ValueError(text)
        return _ordinal(spelling, self.kind)

    def _period_bound(self, text: str, end: bool) -> float:
        spellings = [reading[text] for reading in dates.readings([text], None).values()]
        if not spellings and text.isdecimal():
            spellings = [text]
        if len(spellings) != 1:
            raise ValueError(text)
        return pd.Period(spellings[0]).asfreq(self.kind, "end" if end else "start").ordinal


def read_times(table: Table, column: str) -> Times:
    """Read a column of numbers, or of times that `normalise_dates` has spelled.

    Raises
    ------
    InputError
        If a value is not a time of the column's commonest kind, or if the order of day and month is in doubt.
    """
    table.refuse_doubt(column)
    is_of_kind = {kind: table.matches(column, pattern) for kind, pattern in _SPELLINGS.items()}
    kind = max(is_of_kind, key=lambda kind: is_of_kind[kind].sum())
    table.refuse(column, ~is_of_kind[kind], f"is not a time. {_ADVICE}")
    if not kind:
        return Times(table.numbers(column), kind)

    encoded = table.encoded(column)
    values = np.array([_ordinal(text, kind) for text in encoded.values])[encoded.codes]
    table.refuse(column, np.isnan(values), "is not in the calendar.")
    return Times(values, kind)


def holds_words(table: Table, column: str) -> bool:
    """Return whether a column has labels such as "Week 2", and not just a stray word among times."""
    is_time = np.any([table.matches(column, pattern) for pattern in _SPELLINGS.values()], axis=0)
    is_word = table.matches(column, r".*[^\W\d].*") & ~is_time & ~table.missing(column)
    return column not in table.doubts and is_word.sum() > max(1, len(table) / 100)


def stray_times(table: Table, column: str) -> list[str]:
    """Return a warning for each of the first and last few times that few rows have and that lie far from the others."""
    if holds_words(table, column):
        return []
    times, first_row, row_counts = np.unique(read_times(table, column).values, return_index=True, return_counts=True)
    text = table.text(column)[first_row]

    # Try to set aside the most times first, since one stray would hide a less distant one.
    ends = sorted(itertools.product(range(MOST_STRAYS + 1), repeat=2), key=sum, reverse=True)
    for early, late in ends:
        usual = np.arange(early, len(times) - late)
        strays = np.setdiff1d(np.arange(len(times)), usual)
        if len(usual) >= 2 and _are_rare(row_counts, strays) and _are_distant(times[strays], times[usual]):
            return [
                f"{table.origins[column][first_row[stray]]}: {column} {text[stray]}, in "
                f"{counted(row_counts[stray], 'row')}, is far from the other times, {text[usual[0]]} to "
                f"{text[usual[-1]]}. If it is mistyped, correct it."
                for stray in strays
            ]
    return []


def _are_rare(row_counts: np.ndarray, strays: np.ndarray) -> bool:
    """Return whether each stray has under a quarter of a usual time's rows, and all have under a quarter of all."""
    each_is_rare = (row_counts[strays] <= max(np.median(row_counts) / 4, 1)).all()
    return bool(each_is_rare and row_counts[strays].sum() <= row_counts.sum() / 4)


def _are_distant(strays: np.ndarray, usual: np.ndarray) -> bool:
    """Return whether each stray is beyond the usual times by more than their span, taken as 5 to 30 gaps."""
    widest_gap = np.diff(usual).max()
    distance = np.maximum(usual[0] - strays, strays - usual[-1])
    return bool((distance > np.clip(np.ptp(usual), 5 * widest_gap, 30 * widest_gap)).all())


@dataclass(frozen=True)
class Periods:
    """An even grid of times, ``start + step * index``, that goes on past the data.

    Attributes
    ----------
    kind : str
        As in `Times`.
    start, step : float
        The first time and the spacing, on the scale of `Times.values`, or in months if `day` is set.
    day : int or None
        For dates that are whole months apart, the day of the month. 31 stands for the last.
    """

    kind: str
    start: float
    step: float
    day: int | None = None

    @classmethod
    def behind(cls, times: Times) -> "Periods":
        """Return the coarsest grid that holds every time."""
        distinct = np.unique(times.values)
        day = _common_day_of_month(distinct) if times.kind == "D" else None
        if day is not None:
            distinct = _months(distinct).astype(float)

        gaps = np.diff(distinct)
        if len(gaps) == 0:
            step = 1.0
        elif np.all(gaps == np.round(gaps)):
            step = float(np.gcd.reduce(gaps.astype(np.int64)))
        else:
            # Fractions are written rounded, so the whole span gives the step more exactly than any one gap.
            step = float(np.ptp(distinct) / np.round(gaps / gaps.min()).sum())
        return cls(kind=times.kind, start=float(distinct[0]), step=step, day=day)

    def index(self, table: Table, column: str) -> np.ndarray:
        """Return each row's position on the grid, or raise an `InputError` if a row's time is not on the grid."""
        times = read_times(table, column)
        table.refuse(column, np.full(len(table), times.kind != self.kind), f"is not like {self.label(0)}.")

        values = times.values if self.day is None else _months(times.values)
        position = (values - self.start) / self.step
        table.refuse(
            column,
            np.abs(position - np.round(position)) > _GRID_TOLERANCE,
            f"does not fit the even spacing {self.label(0)}, {self.label(1)}, ... that this model needs. Number the "
            "periods 1, 2, 3 instead.",
        )
        return np.round(position).astype(np.int64)

    def label(self, index: int) -> Any:
        """Return the time at a position on the grid, spelled as the data spell it."""
        value = self.start + self.step * int(index)
        if not self.kind:
            return int(value) if self.start.is_integer() and self.step.is_integer() else round(value, 6)
        if self.day is None:
            return _spell(value, self.kind)
        month = pd.Period(ordinal=int(value), freq="M")
        return f"{month}-{min(self.day, month.days_in_month):02}"


def _spell(ordinal: float, kind: str) -> str:
    if kind == "W":
        years, week = divmod(int(ordinal), weeks.IN_STATA_YEAR)
        return f"{_EPOCH_YEAR + years}w{week + 1}"
    return str(pd.Period(ordinal=int(ordinal), freq=kind))


def _ordinal(text: str, kind: str) -> float:
    """Count the periods from 1970 to a time. Return nan if the calendar has no such time."""
    if kind == "W":
        year = int(text[:4])
        week = int(text[5:])
        if not 1 <= week <= weeks.IN_STATA_YEAR:
            return np.nan
        return float((year - _EPOCH_YEAR) * weeks.IN_STATA_YEAR + week - 1)
    try:
        return float(pd.Period(text, kind).ordinal)
    except ValueError:
        return np.nan


def _as_dates(days: np.ndarray) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(days.astype(np.int64).astype("datetime64[D]"))


def _months(days: np.ndarray) -> np.ndarray:
    """Convert days since 1970 to months since 1970."""
    return _as_dates(days).to_period("M").asi8


def _common_day_of_month(days: np.ndarray) -> int | None:
    calendar = _as_dates(days)
    if calendar.is_month_end.all():
        return _LAST_DAY
    return int(calendar.day[0]) if calendar.day.nunique() == 1 else None
