"""Time columns, and the evenly spaced periods behind them."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from zoo.errors import InputError, counted
from zoo.io.tables.table import NUMBER, Table, as_text
from zoo.io.times import dates, weeks

# pandas frequency, "W" for Stata's weeks, or "" for plain numbers -> how such a time is spelled
_SPELLINGS = {
    "": NUMBER,
    "D": r"[0-9]{4}-[0-9]{2}-[0-9]{2}(?:[ T]00:00(?::00)?)?",
    "M": r"[0-9]{4}-[0-9]{2}",
    "Q": r"[0-9]{4}-?Q[1-4]",
    "W": r"[0-9]{4}w[0-9]{1,2}",
}
_WIDTHS = {"D": 10, "M": 7, "Q": 6, "W": 6}  # a year has four digits, even 0202
MOST_STRAYS = 3  # at each end
_ADVICE = "Write every time the same way: 2015, 2015-03-31, 2015-03 or 2015Q1."


@dataclass(frozen=True)
class Times:
    """Times as numbers: themselves, or the count of days, months, quarters or Stata's weeks (`kind`) since 1970."""

    values: np.ndarray
    kind: str

    def label(self, value: float) -> Any:
        """One time as the data spell it."""
        if self.kind:
            return _spelled(value, self.kind).zfill(_WIDTHS[self.kind])
        return int(value) if np.all(self.values % 1 == 0) and value % 1 == 0 else float(value)

    def require_even_scale(self, column: str) -> None:
        """Refuse codes such as 2019.4, 201952 and 20191231, whose differences are not lengths of time."""
        values = np.unique(self.values)
        for scale, size, most in ((1, 10, 4), (10, 10, 4), (1, 100, 53), (100, 100, 12), (1, 10_000, 1231)):
            year, rest = np.divmod((values * scale).round(6), size)
            whole = (rest >= 1) & (rest <= most) & (rest % 1 == 0)
            coded = not self.kind and np.all((year > 1800) & (year < 2200) & whole)
            if coded and len(np.unique(values * scale // min(size, 100))) > 1:
                raise InputError(
                    f"Column '{column}' has codes such as {as_text(float(values[0]))}, which are not evenly spaced. "
                    + _ADVICE
                )

    def bound(self, value: object, flag: str, *, end: bool) -> float:
        """A user's first or last time on the same scale. `--to 2015` on dates means the end of 2015."""
        try:
            if not self.kind:
                return float(as_text(value))
            if (week := self._week(text := as_text(value), end)) is not None:
                return week
            if len(found := dates.readings([text], None)) > 1:
                raise ValueError(text)
            iso = next(iter(found.values()), {text: text if text.isdecimal() else ""})[text]
            return pd.Period(iso or "no time").asfreq(self.kind, "end" if end else "start").ordinal
        except (ValueError, AttributeError):
            raise InputError(f"{flag} {value} is not clearly a time like those in the data. {_ADVICE}") from None

    def _week(self, text: str, end: bool) -> float | None:
        """A bound that is a numbered week, in the calendar of these times. Stata's take no other kind but a year."""
        week, calendar = weeks.numbered(text), weeks.calendar_of(map(self.label, np.unique(self.values)))
        if self.kind == "W":
            week = week or (int(text), weeks.IN_STATA_YEAR if end else 1)
        if week is None or not calendar:
            return None
        if (own := weeks.spelled(week, calendar)) is None:
            raise ValueError(text)
        return _ordinal(own, self.kind)

    def years(self) -> np.ndarray:
        """A week that spans two years is in the one that has most of it."""
        if not self.kind:
            return np.floor(self.values)
        values, inverse = np.unique(self.values, return_inverse=True)
        calendar = weeks.calendar_of(map(self.label, values)) if len(values) > 1 else ""
        shift = {weeks.ISO: 3, weeks.MMWR: -3}.get(calendar, 0)
        return np.array([int(self.label(value + shift)[:4]) for value in values])[inverse]


def holds_words(table: Table, column: str) -> bool:
    """Whether some of its values are words, as Week 2 is, and not just a stray one among times."""
    timed = np.any([table.matches(column, pattern) for pattern in _SPELLINGS.values()], axis=0)
    words = table.matches(column, r".*[^\W\d].*") & ~timed & ~table.missing(column)
    return column not in table.doubts and words.sum() > max(1, len(table) / 100)


def read_times(table: Table, column: str) -> Times:
    table.refuse_doubt(column)
    spelled = {kind: table.matches(column, pattern) for kind, pattern in _SPELLINGS.items()}
    kind = max(spelled, key=lambda kind: spelled[kind].sum())
    table.refuse(column, ~spelled[kind], f"is not a time. {_ADVICE}")
    if not kind:
        return Times(table.numbers(column), kind)
    distinct, inverse = np.unique(table.text(column), return_inverse=True)
    values = np.array([_ordinal(text, kind) for text in distinct])[inverse]
    table.refuse(column, np.isnan(values), "is not in the calendar.")
    return Times(values, kind)


def stray_times(table: Table, column: str) -> list[str]:
    """A warning for each of the first and last few times that few rows have, and that lie far from all the others."""
    if holds_words(table, column):
        return []
    values, first, rows = np.unique(read_times(table, column).values, return_index=True, return_counts=True)
    rare, text = rows <= max(np.median(rows) / 4, 1), table.text(column)[first]
    for early, late in sorted(itertools.product(range(MOST_STRAYS + 1), repeat=2), key=sum, reverse=True):
        usual = np.arange(early, len(values) - late)
        strays = np.setdiff1d(np.arange(len(values)), usual)
        if len(usual) < 2 or not rare[strays].all() or rows[strays].sum() > rows.sum() / 4:
            continue
        low, high, gap = values[usual[0]], values[usual[-1]], np.diff(values[usual]).max()
        if (np.maximum(low - values[strays], values[strays] - high) > np.clip(high - low, 5 * gap, 30 * gap)).all():
            return [
                f"{table.origins[column][first[k]]}: {column} {text[k]}, in {counted(rows[k], 'row')}, is far from the "
                f"other times, {text[usual[0]]} to {text[usual[-1]]}. If it is mistyped, correct it."
                for k in strays
            ]
    return []


def _spelled(ordinal: float, kind: str) -> str:
    if kind == "W":
        years, week = divmod(int(ordinal), weeks.IN_STATA_YEAR)
        return f"{1970 + years}w{week + 1}"
    return str(pd.Period(ordinal=int(ordinal), freq=kind))


def _ordinal(text: str, kind: str) -> float:
    if kind == "W":
        year, week = int(text[:4]), int(text[5:])
        return (year - 1970) * weeks.IN_STATA_YEAR + week - 1.0 if 1 <= week <= weeks.IN_STATA_YEAR else np.nan
    try:
        return float(pd.Period(text, kind).ordinal)
    except ValueError:
        return np.nan


@dataclass(frozen=True)
class Periods:
    """An even grid of times, `start + step * index`, that goes on past the data.

    `day` is set for dates that are whole months apart, which are counted in months: it is the day of the
    month, and 31 stands for the last.
    """

    kind: str
    start: float
    step: float
    day: int | None = None

    @classmethod
    def behind(cls, times: Times) -> "Periods":
        """The coarsest grid that holds every time."""
        distinct, day = np.unique(times.values), None
        if times.kind == "D":
            days = _dates(distinct)
            if days.is_month_end.all() or days.day.nunique() == 1:
                day = 31 if days.is_month_end.all() else int(days.day[0])
                distinct = days.to_period("M").asi8.astype(float)
        gaps = np.diff(distinct)
        if len(gaps) == 0:
            step = 1.0
        elif np.all(gaps == np.round(gaps)):
            step = float(np.gcd.reduce(gaps.astype(np.int64)))
        else:
            step = float(np.ptp(distinct) / np.round(gaps / gaps.min()).sum())
        return cls(times.kind, float(distinct[0]), step, day)

    def index(self, table: Table, column: str) -> np.ndarray:
        """Each row's place on the grid."""
        times = read_times(table, column)
        values = times.values
        table.refuse(column, np.full(len(values), times.kind != self.kind), f"is not like {self.label(0)}.")
        if self.day is not None:
            values = _dates(values).to_period("M").asi8
        place = (values - self.start) / self.step
        table.refuse(
            column,
            np.abs(place - np.round(place)) > 0.02,
            f"is off the even spacing {self.label(0)}, {self.label(1)}, ... that this model needs. "
            "Number the periods 1, 2, 3 instead.",
        )
        return np.round(place).astype(np.int64)

    def label(self, index: int) -> Any:
        """The time at a place on the grid, spelled as the data spell it."""
        value = self.start + self.step * int(index)
        if not self.kind:
            return int(value) if self.start.is_integer() and self.step.is_integer() else round(value, 6)
        if self.day is None:
            return _spelled(value, self.kind)
        month = pd.Period(ordinal=int(value), freq="M")
        return f"{month}-{min(self.day, month.days_in_month):02}"


def _dates(days: np.ndarray) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(days.astype(np.int64).astype("datetime64[D]"))
