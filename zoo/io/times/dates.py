"""Respell the usual spellings of dates, months, quarters and weeks as ISO 8601."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from zoo.io.reading import DATE_ORDERS
from zoo.io.tables.table import Table

type Spellings = dict[str, str]  # The ISO spelling of each value that can be read.

# Python's own names of the months follow the locale.
_MONTH_NAMES = "january february march april may june july august september october november december"
MONTHS = {
    spelling: number
    for number, name in enumerate(_MONTH_NAMES.split(), start=1)
    for spelling in (name[:3], name[:4], name)
}

# A time of day at the end of a date, with any time zone.
CLOCK = re.compile(
    r"[ T][0-9]{1,2}:[0-9]{2}(:[0-9]{2}(\.[0-9]+)?)?( ?[AP]M)?( ?(Z|UTC|GMT|[+-][0-9]{2}(:?[0-9]{2})?))?$"
)

_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ")
_ORDINAL_SUFFIX = re.compile(r"(?<=[0-9])(st|nd|rd|th)\b")
_THREE_NUMBERS = re.compile(r"([0-9]{1,4})([-/.]) ?([0-9]{1,2})\2 ?([0-9]{1,4})")
_YEAR_AND_MONTH = re.compile(r"(?P<year>[12][0-9]{3})[-/m](?P<month>[0-9]{1,2})")
_MONTH_AND_YEAR = re.compile(r"(?P<month>[0-9]{1,2})[-/](?P<year>[12][0-9]{3})")
_MONTH_POINT_YEAR = re.compile(r"(?P<month>0?[1-9]|1[0-2])\.(?P<year>(?:19|20)[0-9]{2})")
_NAME_AND_TWO_DIGITS = re.compile("(?P<name>[A-Za-z]+)[- ](?P<number>[0-9]{2})")
_TWO_YEARS = re.compile("(?P<first>(?:19|20)[0-9]{2})[-/\u2013](?P<second>[0-9]{2}|[0-9]{4})")
_WITH_POINTS = re.compile(r"[0-9]+\. ?[0-9]+\. ?[0-9]{4}")
_NEEDS_AN_ORDER = re.compile(r"\d\d?[-/.] ?\d\d?[-/.]")

# A spreadsheet's count of days, for dates from 1968 to 2064.
_SERIAL = "(2[5-9]|[345][0-9])[0-9]{3}"
_SERIAL_ORIGIN = datetime.datetime(1899, 12, 30)

# Two digits below this are a year of the 21st century.
_CENTURY_PIVOT = 40

# No date is written in this many characters, so longer text need not be parsed.
_TOO_LONG = 50

# How much of an even calendar the values must fill for Mar-15 to be plainly a month, or plainly a day.
_FULL_FOR_MONTHS = 0.75
_FULL_FOR_DAYS = 0.95

# Months that are not evenly spaced are believed only if there are at least this many in an average year.
_FEWEST_MONTHS_A_YEAR = 4

_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


def normalise_dates(table: Table, column: str, order: str | None, notes: list[str]) -> Table:
    """Respell a column of times in ISO 8601.

    Parameters
    ----------
    table, column : Table, str
        The table, and a column that holds times.
    order : {"dmy", "mdy", "ymd"} or None
        The order that the user gave.
    notes : list of str
        A sentence is added with an example, if any value is respelled.

    Returns
    -------
    Table
        The table. If the dates could be read in two ways, the column is unchanged and is among `Table.doubts`. Values
        that cannot be read are left for `read_times` to refuse.
    """
    values = table.distinct_present(column)
    by_order = readings(values, order)
    if "dmy" in by_order and all(map(_WITH_POINTS.fullmatch, values)):
        # The countries that write dates with points put the day first.
        by_order = {"dmy": by_order["dmy"]}
    if len(by_order) > 1:
        return replace(table, doubts=table.doubts | {column: doubt(by_order)})
    if not by_order and "date" in column.casefold():
        by_order = {"ymd": _dates_as_numbers(values)}
    if not by_order:
        return table

    ((chosen_order, spellings),) = by_order.items()
    new = {value: iso for value, iso in spellings.items() if iso != value}
    if not new:
        return table

    example = next(iter(new))
    remark = f" ({_ORDER_NAMES[chosen_order]}; --date-order changes that)" if _NEEDS_AN_ORDER.match(example) else ""
    notes.append(f"In {table.name}, read the times of {column} as dates: {example} is {new[example]}{remark}.")
    return table.with_respelling(column, new)


def readings(values: Sequence[str], order: str | None) -> dict[str, Spellings]:
    """Find each different way to read as many of the values as can be read as dates.

    Parameters
    ----------
    values : sequence of str
        The distinct values of a column, or a table's headings.
    order : {"dmy", "mdy", "ymd"} or None
        The only order to try, if the user gave one.

    Returns
    -------
    dict
        The ISO spellings, by the order that gives them. There is no entry if no value is a date, and there are several
        if the order is in doubt.
    """
    fiscal = first_years(values)
    if len(fiscal) > 1:
        return {"ymd": fiscal}
    months = [match for match in map(_MONTH_POINT_YEAR.fullmatch, values) if match]
    if months and len(months) == len(values):
        return {"ymd": {match[0]: _iso_month(match["year"], match["month"]) for match in months}}
    if _are_days_without_a_year(values):
        return {}

    by_order = {candidate: _spellings(values, candidate) for candidate in ([order] if order else DATE_ORDERS)}
    most = max(map(len, by_order.values()))
    by_order = {candidate: spellings for candidate, spellings in by_order.items() if len(spellings) == most > 0}

    # 13/03/20 is seldom in 2013, so the year is first only if that makes the dates closer together.
    other_spans = [_years_spanned(spellings) for candidate, spellings in by_order.items() if candidate != "ymd"]
    if "ymd" in by_order and other_spans and _years_spanned(by_order["ymd"]) >= min(other_spans):
        del by_order["ymd"]

    different: dict[str, Spellings] = {}
    for candidate, spellings in by_order.items():
        if spellings not in different.values():
            different[candidate] = spellings
    return different


def doubt(by_order: dict[str, Spellings]) -> tuple[str, str]:
    """Return a value on which several `readings` differ, and the rest of a sentence that says so."""
    first, second, *_ = by_order.values()
    value = next(value for value in first if first[value] != second.get(value))
    meanings = dict.fromkeys(spellings[value] for spellings in by_order.values() if value in spellings)
    return value, f"could be {' or '.join(meanings)}. Say which, with --date-order {' or '.join(by_order)}."


def first_years(values: Sequence[str]) -> Spellings:
    """Return the first year of each fiscal year or season, such as 2014/15, unless some values like that are months."""
    pairs = [match for match in map(_TWO_YEARS.fullmatch, values) if match]
    if all((int(pair["first"]) + 1) % 100 == int(pair["second"]) % 100 for pair in pairs):
        return {pair[0]: pair["first"] for pair in pairs}
    return {}


def are_years(numbers: np.ndarray) -> bool:
    """Return whether all the numbers could be calendar years."""
    return bool(np.all((numbers > 1800) & (numbers < 2200)))


def with_serial_stamps(table: Table, column: str, notes: list[str]) -> Table:
    """Respell a spreadsheet's counts of days as time stamps, if their fractions show several times a day."""
    if not table.matches(column, rf"{_SERIAL}(\.[0-9]+)?").all():
        return table
    days = {value: float(value) for value in table.distinct(column)}
    whole_days = set(map(int, days.values()))
    if len(days) <= 2 * len(whole_days):
        return table

    new = {value: str(_SERIAL_ORIGIN + datetime.timedelta(seconds=round(86_400 * day))) for value, day in days.items()}
    example = next(iter(new))
    notes.append(
        f"In {table.name}, read the times of {column} as a spreadsheet's date numbers: {example} is {new[example]}."
    )
    return table.with_respelling(column, new)


def _dates_as_numbers(values: list[str]) -> Spellings:
    """Read the values as 20200301, or as a spreadsheet's counts of days, if every one is such a number."""
    if all(re.fullmatch("(19|20)[0-9]{6}", value) for value in values):
        try:
            return {value: _iso_day(value[:4], value[4:6], value[6:]) for value in values}
        except ValueError:
            return {}
    if all(re.fullmatch(rf"{_SERIAL}(\.0)?", value) for value in values):
        return {value: (_SERIAL_ORIGIN + datetime.timedelta(float(value))).date().isoformat() for value in values}
    return {}


def _are_days_without_a_year(values: Sequence[str]) -> bool:
    """Return whether values such as Mar-20 may be days of the month, rather than months with a two-digit year.

    The spacing decides: Mar-20, Mar-21, Mar-22 are successive days, and Mar-15, Sep-15, Mar-16 are half-years.
    """
    matches = [match for match in map(_NAME_AND_TWO_DIGITS.fullmatch, values) if match]
    pairs = [(MONTHS.get(match["name"].casefold()), int(match["number"])) for match in matches]
    pairs_of_months = {(month, number) for month, number in pairs if month is not None}
    if len(pairs_of_months) <= 2:
        return False
    months, numbers = np.array(list(pairs_of_months)).T
    if numbers.max() > 31:
        return False

    # The days before each month of a leap year, so that Feb-29 has a place.
    days_before = np.cumsum([0, 31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30])
    fill_as_days = _share_of_grid(days_before[months - 1] + numbers)
    fill_as_months = _share_of_grid(12 * numbers + months)
    if fill_as_days >= max(_FULL_FOR_DAYS, fill_as_months):
        return True
    if fill_as_months >= _FULL_FOR_MONTHS and len(set(months)) > 1:
        return False
    return bool(len(numbers) < _FEWEST_MONTHS_A_YEAR * np.ptp(numbers))


def _share_of_grid(positions: np.ndarray) -> float:
    """Return the share of the coarsest even grid through the positions that they fill, with repeats as misses."""
    distinct = np.unique(positions)
    if len(distinct) < 2:
        return 0.0
    grid_size = np.ptp(distinct) / np.gcd.reduce(np.diff(distinct)) + 1
    return float(len(distinct) / (grid_size + len(positions) - len(distinct)))


def _years_spanned(spellings: Spellings) -> int:
    years = [int(iso[:4]) for iso in spellings.values()]
    return max(years) - min(years)


def _spellings(values: Sequence[str], order: str) -> Spellings:
    spellings = {}
    for value in values:
        if len(value) >= _TOO_LONG:
            continue
        try:
            spellings[value] = _parse(value, order)
        except (ValueError, OverflowError):
            continue
    return spellings


def _parse(value: str, order: str) -> str:
    """Return the ISO spelling of one day, month or quarter, or raise `ValueError`."""
    text = _WEEKDAY.sub("", CLOCK.sub("", value).casefold())

    numbers = _THREE_NUMBERS.fullmatch(text)
    if numbers:
        first, _, second, third = numbers.groups()
        parts = dict(zip("ymd" if len(first) == 4 else order, (first, second, third), strict=True))
        return _iso_day(parts["y"], parts["m"], parts["d"])

    match re.findall("[0-9]+|[a-z]+|[^-/., ]", _ORDINAL_SUFFIX.sub("", text)):
        case [year, month, day] if month in MONTHS and len(year) == 4:
            return _iso_day(year, MONTHS[month], day)
        case [day, month, year] if month in MONTHS:
            return _iso_day(year, MONTHS[month], day)
        case [month, day, year] if month in MONTHS:
            return _iso_day(year, MONTHS[month], day)
        case [month, year] if month in MONTHS:
            return _iso_month(year, MONTHS[month])
        case [year, month] if month in MONTHS and len(year) == 4:
            return _iso_month(year, MONTHS[month])
        case [year, "q", quarter] | ["q", quarter, year] if quarter in ("1", "2", "3", "4") and len(year) == 4:
            return f"{int(year):04}Q{quarter}"
        case [year, "w", week] if len(year) == 4:
            return datetime.date.fromisocalendar(int(year), int(week), 1).isoformat()

    numeric_month = _YEAR_AND_MONTH.fullmatch(text) or _MONTH_AND_YEAR.fullmatch(text)
    if numeric_month:
        return _iso_month(numeric_month["year"], numeric_month["month"])
    raise ValueError(value)


def _iso_day(year: str, month: int | str, day: str) -> str:
    return datetime.date(_full_year(year), int(month), int(day)).isoformat()


def _iso_month(year: str, month: int | str) -> str:
    return _iso_day(year, month, "1").removesuffix("-01")


def _full_year(text: str) -> int:
    if len(text) == 4:
        return int(text)
    if len(text) == 2:
        return int(text) + (2000 if int(text) < _CENTURY_PIVOT else 1900)
    raise ValueError(text)
