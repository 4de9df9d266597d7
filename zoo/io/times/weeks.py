"""Numbered weeks, in the calendars of ISO 8601, of the CDC's MMWR and of Stata.

An ISO week is spelled as its Monday, and an MMWR week as its Saturday, so a column of dates shows which calendar it
came from. Stata's weeks are not all seven days long, and keep their own spelling.
"""

import datetime
import re
from collections.abc import Collection, Iterable

from epiweeks import Week

from zoo.io.tables.table import Table

type Numbered = tuple[int, int]  # The year and the week.

ISO = "ISO"
MMWR = "MMWR"
STATA = "Stata"

# Stata's last week takes the year's extra days.
IN_STATA_YEAR = 52

# A column's name that says that it holds weeks.
NAMED = re.compile(r"week|wk|(?<![a-z])kw(?![a-z])|woche|semana|semaine", re.IGNORECASE)

_WITH_LETTER = re.compile(r"([12][0-9]{3})[-/ _.]*(?:w|wk|week|ew)[-_ .]?([0-9]{1,2})", re.IGNORECASE)
_DIGITS_ONLY = re.compile(r"([12][0-9]{3})(?:[-/ _]|(?=[0-9]{2})|\.(?=[0-9]{2}))([0-9]{1,2})")
_AS_STATA = re.compile(r"[0-9]{4}w[1-9][0-9]?")

# Words in a column's name that give its calendar. ISO is tried first, so ECDC, which uses ISO weeks, is not the CDC.
_NAME_HINTS = {ISO: r"(?<![a-z])iso(?![a-z])|iso(week|wk|year|kw)|ecdc", MMWR: r"mmwr|cdc|epi[ _.]?(week|wk|year)"}
_DESCRIPTIONS = {
    ISO: "ISO weeks, each labelled by its Monday",
    MMWR: "MMWR weeks, each labelled by the Saturday that ends it",
    STATA: "weeks of which every year has 52, as in Stata",
}
# Days from the date that spells a week to the middle of that week.
DAYS_TO_MIDWEEK = {ISO: 3, MMWR: -3}

_CALENDAR_OF_WEEKDAY = {1: ISO, 6: MMWR}


def numbered(value: str, bare: bool = False) -> Numbered | None:
    """Parse a week such as 2020-W09 or 2020w9, and if `bare`, also 2020-09 or 202009. Return None for other text."""
    match = _WITH_LETTER.fullmatch(value)
    if bare and not match:
        match = _DIGITS_ONLY.fullmatch(value)
    return (int(match[1]), int(match[2])) if match else None


def spelled(week: Numbered, calendar: str) -> str | None:
    """Return the spelling of a week in a calendar, or None if that calendar has no such week."""
    year, number = week
    if calendar == STATA:
        return f"{year}w{number}" if 1 <= number <= IN_STATA_YEAR else None
    try:
        if calendar == ISO:
            return Week(year, number, system="iso").startdate().isoformat()
        return Week(year, number, system="cdc").enddate().isoformat()
    except ValueError:
        return None


def calendar_of(times: Iterable[str]) -> str:
    """Return the calendar of times that `read_weeks` has spelled, or "" if the times are not such weeks."""
    times = list(times)
    if all(map(_AS_STATA.fullmatch, times)):
        return STATA
    try:
        weekdays = {datetime.date.fromisoformat(time).isoweekday() for time in times}
    except ValueError:
        return ""
    return _CALENDAR_OF_WEEKDAY.get(weekdays.pop(), "") if len(weekdays) == 1 else ""


def weeks_in(table: Table, column: str) -> dict[str, Numbered]:
    """Return the week that each value stands for, if most values are weeks.

    Only the column's name can tell the week 2021-01 from January.
    """
    values = table.distinct_present(column)
    bare = bool(NAMED.search(column))
    parsed = {value: numbered(value, bare) for value in values}
    weeks = {value: week for value, week in parsed.items() if week}
    return weeks if len(weeks) > len(values) / 2 else {}


def read_weeks(table: Table, column: str, known: str, notes: list[str]) -> Table:
    """Respell a column of numbered weeks in its calendar. Any other column is left as it is.

    Parameters
    ----------
    table, column : Table, str
        The table, and its time column.
    known : str
        The calendar of the table to which this one is joined, or "".
    notes : list of str
        A sentence is added that gives the calendar, and the reason for choosing it.

    Raises
    ------
    InputError
        If a week does not exist in that calendar.
    """
    weeks = weeks_in(table, column)
    if not weeks:
        return table

    calendar, reason = _choose_calendar(weeks, column, known)
    new = {}
    for value, week in weeks.items():
        spelling = spelled(week, calendar)
        if spelling:
            new[value] = spelling
        else:
            table.refuse(column, table.text(column) == value, _no_such_week(week, calendar))

    first = next(iter(new))
    example = "" if new[first] == first else f": {first} is {new[first]}"
    notes.append(f"Read {column} as {_DESCRIPTIONS[calendar]}, {reason}{example}.")
    return table.with_respelling(column, new)


def _no_such_week(week: Numbered, calendar: str) -> str:
    year, _ = week
    problem = f"is not a week of {year} in the {calendar} calendar."
    for other in (MMWR, ISO):
        if spelled(week, other):
            return (
                f"{problem} It is an {other} week. If the column holds {other} weeks, put {other.lower()} in the "
                "column's name."
            )
    return problem


def _choose_calendar(by_spelling: dict[str, Numbered], column: str, known: str) -> tuple[str, str]:
    """Return the calendar, and a phrase that gives the reason."""
    for calendar, hint in _NAME_HINTS.items():
        if re.search(hint, column, re.IGNORECASE):
            return calendar, "as the column's name says"
    if known:
        return known, "like the data's"

    weeks = set(by_spelling.values())
    long_years = sorted(year for year, number in weeks if number == 53)
    if not long_years and all(map(_AS_STATA.fullmatch, by_spelling)):
        return STATA, "as they are spelled"

    possible = [calendar for calendar in _DESCRIPTIONS if all(spelled((year, 53), calendar) for year in long_years)]
    if len(possible) <= 1:
        calendar = possible[0] if possible else ISO
        return calendar, f"since {long_years[0]} has a week 53"

    # The letter W is ISO's own notation, so a week 53 that such data lack is only a gap.
    if not any(map(_WITH_LETTER.fullmatch, by_spelling)):
        best = min(possible, key=lambda calendar: _count_skipped_weeks(weeks, calendar))
        if best != ISO:
            return best, "since ISO's calendar has a week 53 that the data lack"
    return ISO, "since nothing says otherwise (for MMWR weeks, put mmwr in the column's name)"


def _count_skipped_weeks(weeks: Collection[Numbered], calendar: str) -> int:
    """Count the times that the data go from week 52 to week 1, although this calendar has a week 53 between."""
    years = [year for year, number in weeks if number == 52 and (year + 1, 1) in weeks and (year, 53) not in weeks]
    return len([year for year in years if spelled((year, 53), calendar)])
