"""Read an instrument's times as hours: durations, counts of seconds or minutes, and time stamps within a day."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from zoo.errors import InputError
from zoo.io.tables.spelling import NUMBER, as_text, name_key
from zoo.io.tables.table import Table
from zoo.io.times import dates
from zoo.io.times.periods import Times

# Lengths of time, in seconds.
MINUTE = 60
HOUR = 3600
DAY = 86_400
_MILLISECOND = 0.001

# The share of a unit's successive stamps that must be on one day. With fewer, the data are daily.
LEAST_SAME_DAY = 0.1

_SECONDS_IN_UNIT = {"h(?:rs?|ours?)?": HOUR, "min(?:s|utes?)?": MINUTE, "s(?:ecs?|econds?)?": 1}

# A duration such as 1 d 2 h 30 min, with one group for each unit.
_AMOUNT = "[0-9]+(?:[.,][0-9]+)?"
_IN_WORDS = re.compile(
    "".join(f"(?:({_AMOUNT}) ?{unit},? ?)?" for unit in ("d(?:ays?)?", *_SECONDS_IN_UNIT)), re.IGNORECASE
)

# A duration such as 25:30, 1 day, 1:30:00 or 1.01:30:00, or a time of day.
_WITH_COLONS = re.compile(
    r"(?:(?P<days>[0-9]+)(?: ?d(?:ays?)?,? |\.(?=.*:.*:)))?"
    r"(?P<hours>[0-9]+):(?P<minutes>[0-5][0-9])(?::(?P<seconds>[0-5][0-9](?:[.,][0-9]+)?))?(?: ?(?P<half>[ap])m)?",
    re.IGNORECASE,
)

# A spreadsheet's time cell of a day or more is a date early in 1900, unless it is formatted as a duration.
_EARLY_1900 = re.compile("(?P<date>1899-12-31|1900-0[12]-[0-9]{2})(?: (?P<clock>.*))?")

_HEADING_WITH_UNIT = re.compile(
    rf"(?P<name>.+?)[ _(\[/]+(?:in )?(?P<unit>{'|'.join(_SECONDS_IN_UNIT)}|h?h:mm(?::ss)?)[)\]]?", re.IGNORECASE
)
_NAMES_A_LONGER_UNIT = re.compile("(?<![a-z])(d|days?|weeks?|months?|years?)(?![a-z])", re.IGNORECASE)
_ISO_DAY = re.compile("[0-9]{4}-[0-9]{2}-[0-9]{2}")


def heading(column: str) -> tuple[str, int]:
    """Split a heading such as "Time [min]" into "Time" and the seconds in its unit, which are 0 if it has none."""
    match = _HEADING_WITH_UNIT.fullmatch(column)
    if not match:
        return column, 0
    for unit, size in _SECONDS_IN_UNIT.items():
        if re.fullmatch(unit, match["unit"], re.IGNORECASE):
            return match["name"], size
    return match["name"], HOUR


def with_plain_heading(table: Table, names: tuple[str, ...]) -> tuple[Table, dict[str, int]]:
    """Rename a time column such as "Time [s]" to "Time".

    Parameters
    ----------
    table : Table
        The table.
    names : tuple of str
        Possible names of the time column.

    Returns
    -------
    table : Table
        The table, with the column renamed if exactly one is the time and its heading has a unit.
    seconds_per_unit : dict
        The seconds in that unit, by the column's new name. It is empty if nothing was renamed.
    """

    def plain_key(column: str) -> str:
        name, _ = heading(column)
        return name_key(name)

    keys = set(map(plain_key, names))
    columns = table.find_all(names) or [column for column in table.columns if plain_key(column) in keys]
    if len(columns) != 1:
        return table, {}

    name, unit = heading(columns[0])
    if not unit or _NAMES_A_LONGER_UNIT.search(name) or table.has(name):
        return table, {}
    return table.renamed(columns[0], name), {name: unit}


def seconds(value: str) -> float | None:
    """Return the seconds in a duration such as 25:30:00, 1:30 (hours and minutes) or 1 h 30 min, or else None."""
    match = _WITH_COLONS.fullmatch(value)
    if match:
        hours = _amount(match["hours"])
        if match["half"]:
            hours = hours % 12 + (12 if match["half"] in "pP" else 0)
        days = _amount(match["days"])
        return days * DAY + hours * HOUR + _amount(match["minutes"]) * MINUTE + _amount(match["seconds"])

    match = _IN_WORDS.fullmatch(value)
    if value and match:
        sizes = (DAY, *_SECONDS_IN_UNIT.values())
        return sum(_amount(amount) * size for amount, size in zip(match.groups(), sizes, strict=True))

    match = _EARLY_1900.fullmatch(value)
    within_day = seconds(match["clock"] or "0:00") if match else None
    if match is None or within_day is None:
        return None
    # The days are counted by hand, since spreadsheets have a 29 February 1900 and the calendar does not.
    year_and_month, _, day = match["date"].rpartition("-")
    days_before_month = {"1899-12": -31, "1900-01": 0, "1900-02": 31}[year_and_month]
    return max(days_before_month + int(day), 1) * DAY + within_day


def has_durations(table: Table, column: str) -> bool:
    """Return whether most of a column's values are durations, and its name does not say days or a longer unit."""
    if _NAMES_A_LONGER_UNIT.search(column):
        return False
    values = [value for value in table.distinct_present(column) if value != "0"]
    durations = [value for value in values if seconds(value) is not None]
    return len(durations) > len(values) / 2


def has_stamps(table: Table, column: str) -> bool:
    """Return whether any of a column's values is a date with a time of day."""
    return any(map(dates.CLOCK.search, table.distinct(column)))


def from_durations(table: Table, column: str, notes: list[str]) -> Table:
    """Convert a column of durations to hours.

    Raises
    ------
    InputError
        If a value is not a duration, or if the values are times of day that pass midnight.
    """
    parsed = {value: 0.0 if value == "0" else seconds(value) for value in table.distinct(column)}
    elapsed = {value: duration for value, duration in parsed.items() if duration is not None}
    by_row = table.frame[column].map(elapsed).to_numpy(dtype=float)
    table.refuse(
        column, np.isnan(by_row), "is not a duration, although the other values are. Write it in the form 25:30:00."
    )
    _refuse_midnight(table, column, by_row)
    return _in_hours(table, column, elapsed, "hours", notes)


def from_numbers(table: Table, column: str, unit: int, notes: list[str]) -> Table:
    """Convert a column of numbers, each of which counts `unit` seconds, to hours."""
    is_number = table.matches(column, NUMBER)
    if unit in (0, HOUR) or not is_number.any():
        return table
    table.refuse_doubt(column)
    elapsed = {value: float(value) * unit for value in pd.unique(table.text(column)[is_number])}
    unit_name = "seconds" if unit == 1 else "minutes"
    return _in_hours(table, column, elapsed, f"{unit_name}, converted to hours", notes)


def first_stamp(table: Table, column: str, unit: str, order: str | None) -> str:
    """Return the earliest time stamp, if units have several stamps in a day. Otherwise return "": the times are dates.

    Parameters
    ----------
    table, column, unit : Table, str, str
        The table, its time column and its unit column.
    order : str or None
        The order of day and month that the user gave.
    """
    if not has_stamps(table, column):
        return ""

    rows = pd.DataFrame({"unit": table.text(unit), "stamp": table.text(column)}).drop_duplicates()
    rows["day"] = rows["stamp"].map({value: dates.CLOCK.sub("", value) for value in table.distinct(column)})
    later_readings = rows.duplicated("unit").sum()
    on_the_same_day = rows.duplicated(["unit", "day"]).sum()
    if on_the_same_day <= LEAST_SAME_DAY * later_readings:
        return ""

    stamps = list(_stamps(table, column, order).values())
    return str(min(stamps, key=lambda stamp: _seconds_since(stamps[0], stamp), default=""))


@dataclass(frozen=True)
class Scale:
    """How a fit counts time.

    Attributes
    ----------
    origin : str
        The time stamp from which hours are counted, or "" if the fit's times were not stamps.
    date_order : str or None
        The order of day and month that the user gave.
    """

    origin: str
    date_order: str | None

    def applied(self, table: Table, column: str, notes: list[str]) -> Table:
        """Convert a column's stamps to hours since the origin or, with no origin, to dates. Numbers stay as they are.

        Raises
        ------
        InputError
            If there is an origin and a value is not a stamp.
        """
        if not self.origin:
            return dates.normalise_dates(table, column, self.date_order, notes) if has_stamps(table, column) else table
        if table.matches(column, NUMBER).all():
            return table

        stamps = _stamps(table, column, self.date_order)
        is_stamp = table.frame[column].isin(stamps).to_numpy()
        table.refuse(column, ~is_stamp, f"is not a date and time, such as {self.origin}.")

        origin = pd.Timestamp(self.origin)
        elapsed = {value: _seconds_since(origin, stamp) for value, stamp in stamps.items()}
        return _in_hours(table, column, elapsed, f"hours since {self.origin}", notes)

    def bound(self, times: Times, column: str, value: Any, flag: str, *, end: bool) -> float:
        """Do as `Times.bound`, but also take a duration or a stamp. A date given to ``--to`` means that day's end."""
        text = str(value).strip()
        if times.kind or _NAMES_A_LONGER_UNIT.search(column) or re.fullmatch(NUMBER, text):
            return times.bound(value, flag, end=end)
        duration = seconds(text)
        if duration is not None:
            return _hours(duration)

        days = [reading[text] for reading in dates.readings([text], self.date_order).values()]
        stamp = _stamp(text, days[0]) if self.origin and len(days) == 1 else None
        if stamp is None:
            or_stamp = f", or a time stamp such as {self.origin}" if self.origin else ""
            raise InputError(
                f"{flag} {value} cannot be read as a time like those in the data. Give a number, or for hours a "
                f"duration such as 1:30:00{or_stamp}."
            )

        elapsed = _seconds_since(pd.Timestamp(self.origin), stamp)
        if end and not dates.CLOCK.search(text):
            elapsed += DAY - _MILLISECOND
        return _hours(elapsed)


def _amount(text: str | None) -> float:
    return float(text.replace(",", ".")) if text else 0.0


def _hours(elapsed: float) -> float:
    """Convert seconds to hours. They are rounded to milliseconds first, since a spreadsheet holds them inexactly."""
    return round(elapsed, 3) / HOUR


def _in_hours(table: Table, column: str, elapsed: dict[str, float], read_as: str, notes: list[str]) -> Table:
    """Respell a column in hours, given the seconds that each value stands for."""
    new = {value: as_text(_hours(duration)) for value, duration in elapsed.items()}
    last = max(elapsed, key=lambda value: elapsed[value])
    notes.append(f"In {table.name}, read {column} as {read_as}: {last} is {float(new[last]):g}.")
    return table.with_respelling(column, new)


def _refuse_midnight(table: Table, column: str, elapsed: np.ndarray) -> None:
    """Refuse times of day: values that rise, then fall by nearly a day to below the first one."""
    steps = np.diff(elapsed)
    falls = np.flatnonzero(steps < 0)
    if elapsed.max() >= DAY or len(falls) == 0:
        return

    fall = falls[0]
    rises = steps[:fall][steps[:fall] > 0]
    if len(rises) < 2 or elapsed[fall + 1] >= elapsed[0]:
        return
    longest_usual_step = 1.5 * rises.max()
    if 0 < steps[fall] + DAY <= longest_usual_step < DAY / 2:
        advice = "seems to be on the next day. Put the date with each time, or write the time elapsed, as 25:30:00."
        table.refuse(column, np.arange(len(table)) == fall + 1, advice)


def _stamps(table: Table, column: str, order: str | None) -> dict[str, pd.Timestamp]:
    """Parse each distinct value that is a date, with or without a time of day."""
    dated = dates.normalise_dates(table, column, order, [])
    dated.refuse_doubt(column)
    days = dict(zip(table.text(column), dated.text(column), strict=True))
    parsed = {value: _stamp(value, day) for value, day in days.items()}
    return {value: stamp for value, stamp in parsed.items() if stamp is not None}


def _stamp(value: str, day: str) -> pd.Timestamp | None:
    """Combine an ISO date with the time of day at the end of `value`."""
    if not _ISO_DAY.fullmatch(day):
        return None
    clock = dates.CLOCK.search(value)
    time_of_day = clock[0].lstrip(" T") if clock else "00:00"
    try:
        return pd.Timestamp(f"{day} {time_of_day}")
    except ValueError:
        return None


def _seconds_since(origin: pd.Timestamp, stamp: pd.Timestamp) -> float:
    """Subtract two stamps. Their time zones count only if both have one."""
    if origin.tz is None or stamp.tz is None:
        return (stamp.tz_localize(None) - origin.tz_localize(None)).total_seconds()
    return (stamp - origin).total_seconds()
