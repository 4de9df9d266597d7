"""The usual spellings of dates, months, quarters and weeks, respelled as ISO 8601."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import replace

from zoo.io.reading import DATE_ORDERS
from zoo.io.tables.table import MISSING, Table

_NAMES = "january february march april may june july august september october november december"
MONTHS = {name[:size]: k for k, name in enumerate(_NAMES.split(), start=1) for size in (3, 4, 9)}
CLOCK = re.compile(
    r"[ T][0-9]{1,2}:[0-9]{2}(:[0-9]{2}(\.[0-9]+)?)?( ?[AP]M)?( ?(Z|UTC|GMT|[+-][0-9]{2}(:?[0-9]{2})?))?$"
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ")
_FISCAL = "((?:19|20)[0-9]{2})[-/\u2013]([0-9]{2}|[0-9]{4})"
_SERIAL = "(2[5-9]|[345][0-9])[0-9]{3}"
_SERIAL_ORIGIN = datetime.date(1899, 12, 30)
_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


def _year(text: str) -> int:
    if len(text) not in (2, 4):
        raise ValueError(text)
    return int(text) if len(text) == 4 else int(text) + (2000 if int(text) < 40 else 1900)


def _day(year: str, month: int | str, day: str) -> str:
    return datetime.date(_year(year), int(month), int(day)).isoformat()


def _parse(value: str, order: str) -> str:
    text = _WEEKDAY.sub("", CLOCK.sub("", value).casefold())
    if found := re.fullmatch(r"([0-9]{1,4})([-/.]) ?([0-9]{1,2})\2 ?([0-9]{1,4})", text):
        parts = dict(zip("ymd" if len(found[1]) == 4 else order, found.group(1, 3, 4), strict=True))
        return _day(parts["y"], parts["m"], parts["d"])
    match re.findall("[0-9]+|[a-z]+|[^-/., ]", re.sub(r"(?<=[0-9])(st|nd|rd|th)\b", "", text)):
        case [year, month, day] if month in MONTHS and len(year) == 4:
            return _day(year, MONTHS[month], day)
        case [day, month, year] if month in MONTHS:
            return _day(year, MONTHS[month], day)
        case [month, day, year] if month in MONTHS:
            return _day(year, MONTHS[month], day)
        case [month, year] if month in MONTHS:
            return _day(year, MONTHS[month], "1")[:7]
        case [year, month] if month in MONTHS and len(year) == 4:
            return _day(year, MONTHS[month], "1")[:7]
        case [year, "q", quarter] | ["q", quarter, year] if quarter in "1234" and len(year) == 4:
            return f"{int(year):04}Q{int(quarter)}"
        case [year, "w", week] if len(year) == 4:
            return datetime.date.fromisocalendar(int(year), int(week), 1).isoformat()
    if found := re.fullmatch(r"([12][0-9]{3})[-/m]([0-9]{1,2})", text):
        return _day(found[1], found[2], "1")[:7]
    if found := re.fullmatch(r"([0-9]{1,2})[-/]([12][0-9]{3})", text):
        return _day(found[2], found[1], "1")[:7]
    raise ValueError(value)


def _iso(value: str, order: str) -> str | None:
    try:
        return _parse(value, order) if len(value) < 50 else None
    except (ValueError, OverflowError):
        return None


def _years_spanned(spelled: dict[str, str]) -> int:
    return int(max(spelled.values())[:4]) - int(min(spelled.values())[:4])


def _days_without_a_year(values: Sequence[str]) -> bool:
    """Mar-20, Mar-21, Mar-22 would be far too sparse as months."""
    numbers = [int(found[1]) for value in values if (found := re.fullmatch("[A-Za-z]+[- ]([0-9]{2})", value))]
    return len(numbers) > 2 and max(numbers) <= 31 and 4 * (max(numbers) - min(numbers)) > len(numbers)


def readings(values: Sequence[str], order: str | None) -> dict[str, dict[str, str]]:
    """By order of day and month, each different way to read as many of `values` as can be read."""
    pairs = [pair for value in values if (pair := re.fullmatch(_FISCAL, value))]
    if len(pairs) > 1 and all((int(pair[1]) + 1 - int(pair[2])) % 100 == 0 for pair in pairs):
        return {"ymd": {pair[0]: pair[1] for pair in pairs}}
    if values and all(re.fullmatch(r"(0?[1-9]|1[0-2])\.(19|20)[0-9]{2}", value) for value in values):
        return {"ymd": {value: f"{value[-4:]}-{int(value[:-5]):02}" for value in values}}
    if _days_without_a_year(values):
        return {}
    found = {o: {v: iso for v in values if (iso := _iso(v, o))} for o in ([order] if order else DATE_ORDERS)}
    most = max(map(len, found.values()))
    found = {o: own for o, own in found.items() if own and len(own) == most}
    others = [_years_spanned(own) for o, own in found.items() if o != "ymd"]
    if "ymd" in found and others and _years_spanned(found["ymd"]) >= min(others):  # 13/03/20 is seldom in 2013
        del found["ymd"]
    return {o: own for k, (o, own) in enumerate(found.items()) if own not in list(found.values())[:k]}


def doubt(found: dict[str, dict[str, str]]) -> tuple[str, str]:
    """A value that the readings differ on, and what to say of it."""
    a, b, *_ = found.values()
    value = next(value for value in a if a[value] != b.get(value))
    meanings = " or ".join(dict.fromkeys(own[value] for own in found.values() if value in own))
    return value, f"could be {meanings}. Say which, with --date-order {' or '.join(found)}."


def _coded(values: list[str]) -> dict[str, str]:
    """20200301, or a spreadsheet's count of days, if every value is one."""
    if all(re.fullmatch("(19|20)[0-9]{6}", value) for value in values):
        found = {value: iso for value in values if (iso := _iso(f"{value[:4]}-{value[4:6]}-{value[6:]}", "ymd"))}
        return found if len(found) == len(values) else {}
    if all(re.fullmatch(rf"{_SERIAL}(\.0)?", value) for value in values):
        return {value: (_SERIAL_ORIGIN + datetime.timedelta(float(value))).isoformat() for value in values}
    return {}


def with_serial_stamps(table: Table, column: str, notes: list[str]) -> Table:
    """A spreadsheet's counts of days as stamps, if their fractions are several times a day."""
    if not table.matches(column, rf"{_SERIAL}(\.[0-9]+)?").all():
        return table
    days = {value: float(value) for value in table.distinct(column)}
    if len(days) <= 2 * len(set(map(int, days.values()))):
        return table
    start = datetime.datetime.combine(_SERIAL_ORIGIN, datetime.time())
    new = {value: str(start + datetime.timedelta(seconds=round(86_400 * day))) for value, day in days.items()}
    first = next(iter(new))
    notes.append(f"In {table.name}, read the times of {column} as a spreadsheet's: {first} is {new[first]}.")
    return table.with_text({column: table.respelled(column, new)})


def normalise_dates(table: Table, column: str, order: str | None, notes: list[str]) -> Table:
    """`column`, which holds times, in ISO 8601. What cannot be read is left for `read_times` to refuse."""
    values = [value for value in table.distinct(column) if value.casefold() not in MISSING]
    found = readings(values, order)
    if len(found) > 1 and "dmy" in found and all(re.fullmatch(r"[0-9]+\. ?[0-9]+\. ?[0-9]{4}", v) for v in values):
        found = {"dmy": found["dmy"]}
    if len(found) > 1:
        return replace(table, doubts=table.doubts | {column: doubt(found)})
    chosen, new = next(iter(found.items()), ("", _coded(values) if "date" in column.casefold() else {}))
    if not (new := {value: iso for value, iso in new.items() if iso != value}):
        return table
    example = next(iter(new))
    which = (
        f" ({_ORDER_NAMES[chosen]}; --date-order changes that)" if re.match(r"\d\d?[-/.] ?\d\d?[-/.]", example) else ""
    )
    notes.append(f"In {table.name}, read the times of {column} as dates: {example} is {new[example]}{which}.")
    return table.with_text({column: table.respelled(column, new)})
