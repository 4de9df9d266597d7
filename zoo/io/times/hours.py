"""Times by the clock, as hours: durations, counts of seconds or minutes, and stamps within a day."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from zoo.errors import InputError
from zoo.io.tables.table import MISSING, NUMBER, Table, as_text, name_key
from zoo.io.times import dates
from zoo.io.times.periods import Times

HOUR, DAY = 3600, 86_400
LEAST_SAME_DAY = 0.1  # of a unit's successive stamps. With fewer on one day, the data are daily.
_UNITS = {"h(?:rs?|ours?)?": HOUR, "min(?:s|utes?)?": 60, "s(?:ecs?|econds?)?": 1}
_AMOUNT = "[0-9]+(?:[.,][0-9]+)?"
_WORDS = re.compile("".join(f"(?:({_AMOUNT}) ?{unit},? ?)?" for unit in ("d(?:ays?)?", *_UNITS)), re.IGNORECASE)
_COLONS = re.compile(
    r"(?:([0-9]+)(?: ?d(?:ays?)?,? |\.(?=.*:.*:)))?"
    r"([0-9]+):([0-5][0-9])(?::([0-5][0-9](?:[.,][0-9]+)?))?(?: ?([ap])m)?",
    re.IGNORECASE,
)
_HEADING = re.compile(rf"(.+?)[ _(\[/]+(?:in )?({'|'.join(_UNITS)}|h?h:mm(?::ss)?)[)\]]?", re.IGNORECASE)
_IN_DAYS = re.compile("(?<![a-z])(d|days?|weeks?|months?|years?)(?![a-z])", re.IGNORECASE)
# A spreadsheet's time cell of a day or more, unless it is formatted as a duration, is a date early in 1900.
_OVERRUN = re.compile("(1899-12-31|1900-0[12]-[0-9]{2})(?: (.*))?")


def heading(column: str) -> tuple[str, int]:
    """'Time [min]' as 'Time', and the seconds in its unit. A heading with no unit is itself, and 0."""
    if not (found := _HEADING.fullmatch(column)):
        return column, 0
    return found[1], next((size for unit, size in _UNITS.items() if re.fullmatch(unit, found[2], re.I)), HOUR)


def _number(text: str | None) -> float:
    return float((text or "0").replace(",", "."))


def seconds(value: str) -> float | None:
    """Of a duration, such as 25:30:00, 1:30 (hours and minutes), 1 day, 1:30:00 or 1 h 30 min."""
    if found := _COLONS.fullmatch(value):
        days, hour, minute, second = map(_number, found.groups()[:4])
        hour = hour % 12 + 12 * (found[5] in "pP") if found[5] else hour
        return days * DAY + hour * HOUR + minute * 60 + second
    if value and (found := _WORDS.fullmatch(value)):
        return sum(_number(part) * size for part, size in zip(found.groups(), (DAY, *_UNITS.values()), strict=True))
    if (found := _OVERRUN.fullmatch(value)) and (rest := seconds(found[2] or "0:00")) is not None:
        days = (np.datetime64(found[1][:7]) - np.datetime64("1899-12-31")).astype(int) + int(found[1][8:]) - 1
        return max(float(days), 1) * DAY + rest
    return None


def _present(table: Table, column: str) -> list[str]:
    return [value for value in table.distinct(column) if value.casefold() not in MISSING]


def has_durations(table: Table, column: str) -> bool:
    values = [value for value in _present(table, column) if value != "0"]
    return not _IN_DAYS.search(column) and 2 * sum(seconds(value) is not None for value in values) > len(values)


def has_stamps(table: Table, column: str) -> bool:
    return any(map(dates.CLOCK.search, table.distinct(column)))


def _in_hours(table: Table, column: str, elapsed: dict[str, float], what: str, notes: list[str]) -> Table:
    """`elapsed` has each value's seconds, which a spreadsheet holds only to within a fraction of a millisecond."""
    new = {value: as_text(round(own, 3) / HOUR) for value, own in elapsed.items()}
    last = max(elapsed, key=elapsed.__getitem__)
    notes.append(f"In {table.name}, read {column} as {what}: {last} is {float(new[last]):g}.")
    return table.with_text({column: table.respelled(column, new)})


def from_durations(table: Table, column: str, notes: list[str]) -> Table:
    elapsed = {v: own for v in table.distinct(column) if (own := 0.0 if v == "0" else seconds(v)) is not None}
    values = pd.Series(table.text(column)).map(elapsed).to_numpy(dtype=float)
    table.refuse(column, np.isnan(values), "is not a duration, as the others are. Write it as 25:30:00.")
    _refuse_midnight(table, column, values)
    return _in_hours(table, column, elapsed, "hours", notes)


def _refuse_midnight(table: Table, column: str, values: np.ndarray) -> None:
    """Rows that rise from the first, fall by most of a day, and never come back to their start are times of day."""
    steps = np.diff(values, prepend=values[0])
    if values.max() >= DAY or not (falls := np.flatnonzero(steps < 0)).size or values[0] == values.min():
        return
    k = falls[0]
    rises = steps[1:k][steps[1:k] > 0]
    if len(rises) > 1 and 0 < steps[k] + DAY <= 1.5 * rises.max() < DAY / 2 and values[k] < values[0]:
        advice = "seems to be on the next day. Put the date with each time, or write the time elapsed, as 25:30:00."
        table.refuse(column, np.arange(len(table)) == k, advice)


def from_numbers(table: Table, column: str, unit: int, notes: list[str]) -> Table:
    """Each of the column's numbers counts so many seconds."""
    if unit in (0, HOUR) or not (plain := table.matches(column, NUMBER)).any():
        return table
    table.refuse_doubt(column)
    elapsed = {value: float(value) * unit for value in pd.unique(table.text(column)[plain])}
    return _in_hours(table, column, elapsed, f"{'seconds' if unit == 1 else 'minutes'}, and made it hours", notes)


def _stamp(value: str, day: str) -> pd.Timestamp | None:
    clock = dates.CLOCK.search(value)
    try:
        return pd.Timestamp(f"{day} {clock[0][1:] if clock else '00:00'}") if len(day) == 10 else None
    except ValueError:
        return None


def _since(origin: pd.Timestamp, stamp: pd.Timestamp) -> float:
    """Time zones count only if both have one."""
    if origin.tz is None or stamp.tz is None:
        origin, stamp = origin.tz_localize(None), stamp.tz_localize(None)
    return (stamp - origin).total_seconds()


def _stamps(table: Table, column: str, order: str | None) -> dict[str, pd.Timestamp]:
    dated = dates.normalise_dates(table, column, order, [])
    dated.refuse_doubt(column)
    days = dict(zip(table.text(column), dated.text(column), strict=True))
    known = {value: day for value, day in days.items() if re.fullmatch("[0-9]{4}-[0-9]{2}-[0-9]{2}", day)}
    return {value: stamp for value, day in known.items() if (stamp := _stamp(value, day)) is not None}


def first_stamp(table: Table, column: str, unit: str, order: str | None) -> str:
    """The earliest, if units have several stamps in a day. Otherwise nothing, and the times are dates."""
    if not has_stamps(table, column):
        return ""
    rows = pd.DataFrame({"unit": table.text(unit), "stamp": table.text(column)}).drop_duplicates()
    rows["day"] = rows["stamp"].map({value: dates.CLOCK.sub("", value) for value in table.distinct(column)})
    if rows.duplicated(["unit", "day"]).sum() <= LEAST_SAME_DAY * rows.duplicated("unit").sum():
        return ""
    stamps = list(_stamps(table, column, order).values())
    return str(min(stamps, key=lambda stamp: _since(stamps[0], stamp), default=""))


@dataclass(frozen=True)
class Scale:
    """How a fit counts time: in hours since the stamp `origin`, if it has one."""

    origin: str
    date_order: str | None

    def applied(self, table: Table, column: str, notes: list[str]) -> Table:
        """The table with its stamps as hours, or with no origin as dates. Numbers stay as they are."""
        if not self.origin:
            return dates.normalise_dates(table, column, self.date_order, notes) if has_stamps(table, column) else table
        if table.matches(column, NUMBER).all():
            return table
        stamps, origin = _stamps(table, column, self.date_order), pd.Timestamp(self.origin)
        unread = ~table.frame[column].isin(stamps).to_numpy()
        table.refuse(column, unread, f"is not a date and time, such as {self.origin}.")
        elapsed = {value: _since(origin, stamp) for value, stamp in stamps.items()}
        return _in_hours(table, column, elapsed, f"hours since {self.origin}", notes)

    def bound(self, times: Times, column: str, value: Any, flag: str, *, end: bool) -> float:
        """`Times.bound`, which may also be a duration or a stamp. `--to` a date means the end of that day."""
        text = str(value).strip()
        if times.kind or _IN_DAYS.search(column) or re.fullmatch(NUMBER, text):
            return times.bound(value, flag, end=end)
        if (elapsed := seconds(text)) is not None:
            return round(elapsed, 3) / HOUR
        days = [own[text] for own in dates.readings([text], self.date_order).values()]
        if not self.origin or len(days) != 1 or (stamp := _stamp(text, days[0])) is None:
            stamped = f", or a stamp such as {self.origin}" * bool(self.origin)
            raise InputError(
                f"{flag} {value} is not clearly a time like those in the data. "
                f"Give a number, or for hours a duration such as 1:30:00{stamped}."
            )
        rest = DAY - 0.001 if end and not dates.CLOCK.search(text) else 0
        return round(_since(pd.Timestamp(self.origin), stamp) + rest, 3) / HOUR


def with_plain_heading(table: Table, names: tuple[str, ...]) -> tuple[Table, dict[str, int]]:
    """The table with a time column such as 'Time [s]' called 'Time', and by that name the seconds in its unit."""
    found = list(dict.fromkeys(filter(None, map(table.find, names))))
    keys = {name_key(heading(name)[0]) for name in names}
    found = found or [column for column in table.columns if name_key(heading(column)[0]) in keys]
    if len(found) != 1:
        return table, {}
    name, unit = heading(found[0])
    if not unit or _IN_DAYS.search(name) or table.find(name):
        return table, {}
    return table.renamed(found[0], name), {name: unit}
