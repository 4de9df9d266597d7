"""Numbered weeks, in three calendars. An ISO week is spelled as its Monday and an MMWR week as its Saturday, so a
column of dates shows which it was. Stata's weeks are not all seven days long, and keep their own spelling."""

import datetime
import re
from collections.abc import Collection, Iterable

from epiweeks import Week

from zoo.io.tables.table import MISSING, Table

type Numbered = tuple[int, int]  # year, week

ISO, MMWR, STATA = "ISO", "MMWR", "Stata"
IN_STATA_YEAR = 52
NAMED = re.compile(r"week|wk|(?<![a-z])kw(?![a-z])|woche|semana|semaine", re.IGNORECASE)
_MARKED = re.compile(r"([12][0-9]{3})[-/ _.]*(?:w|wk|week|ew)[-_ .]?([0-9]{1,2})", re.IGNORECASE)
_BARE = re.compile(r"([12][0-9]{3})(?:[-/ _]|(?=[0-9]{2})|\.(?=[0-9]{2}))([0-9]{1,2})")
_AS_STATA = re.compile(r"[0-9]{4}w[1-9][0-9]?")
_HINTS = {MMWR: r"mmwr|cdc|epi[ _.]?(week|wk|year)", ISO: r"(?<![a-z])iso"}
_MEANINGS = {
    ISO: "ISO weeks, each by its Monday",
    MMWR: "MMWR weeks, each by the Saturday that ends it",
    STATA: "weeks of which every year has 52, as in Stata",
}


def numbered(value: str, bare: bool = False) -> Numbered | None:
    """2020-W09 or 2020w9; and if `bare`, 2020-09 or 202009."""
    found = _MARKED.fullmatch(value) or (_BARE.fullmatch(value) if bare else None)
    return (int(found[1]), int(found[2])) if found else None


def spelled(week: Numbered, calendar: str) -> str | None:
    """None if that calendar has no such week."""
    if calendar == STATA:
        return "{}w{}".format(*week) if 1 <= week[1] <= IN_STATA_YEAR else None
    try:
        own = Week(*week, system="iso" if calendar == ISO else "cdc")
    except ValueError:
        return None
    return (own.startdate() if calendar == ISO else own.enddate()).isoformat()


def calendar_of(times: Iterable[str]) -> str:
    """That of times which were read already, or nothing if they are not weeks."""
    times = list(times)
    if all(map(_AS_STATA.fullmatch, times)):
        return STATA
    try:
        weekdays = {datetime.date.fromisoformat(time).isoweekday() for time in times}
    except ValueError:
        return ""
    return ISO if weekdays == {1} else MMWR if weekdays == {6} else ""


def weeks_in(table: Table, column: str) -> dict[str, Numbered]:
    """By spelling, if most of the column is weeks. Only its name can tell 2021-01 from January."""
    values, bare = [v for v in table.distinct(column) if v.casefold() not in MISSING], bool(NAMED.search(column))
    found = {value: week for value in values if (week := numbered(value, bare))}
    return found if 2 * len(found) > len(values) else {}


def _skipped(weeks: Collection[Numbered], calendar: str) -> int:
    """How often the data go from week 52 to week 1 past a week 53 of this calendar."""
    ends = (year for year, week in weeks if week == 52 and (year + 1, 1) in weeks and (year, 53) not in weeks)
    return sum(spelled((year, 53), calendar) is not None for year in ends)


def _calendar(found: dict[str, Numbered], column: str, known: str) -> tuple[str, str]:
    """The calendar, and how it is known."""
    weeks = set(found.values())
    for calendar, hint in _HINTS.items():
        if re.search(hint, column, re.IGNORECASE):
            return calendar, "as the name says"
    if known:
        return known, "like the data's"
    long_years = sorted(year for year, week in weeks if week == 53)
    if not long_years and all(map(_AS_STATA.fullmatch, found)):
        return STATA, "as they are spelled"
    possible = [own for own in _MEANINGS if all(spelled((year, 53), own) for year in long_years)] or [ISO]
    if len(possible) == 1 and long_years:
        return possible[0], f"since {long_years[0]} has a week 53"
    marked = any(map(_MARKED.fullmatch, found))
    best = ISO if marked else min(possible, key=lambda own: _skipped(weeks, own))
    if best != ISO:
        return best, "since ISO's calendar has a week 53 that the data lack"
    return ISO, "since nothing says otherwise (for MMWR weeks, put mmwr in the column's name)"


def read_weeks(table: Table, column: str, known: str, notes: list[str]) -> Table:
    """The table with that column's weeks, if it has any, respelled. `known` is the calendar of the main table."""
    if not (found := weeks_in(table, column)):
        return table
    calendar, why = _calendar(found, column, known)
    new = {value: spelled(week, calendar) or "" for value, week in found.items()}
    for value in (value for value in new if not new[value]):
        year, week = found[value]
        others = [own for own in _HINTS if spelled((year, week), own)]
        hint = f" It is an {others[0]} week: if all are, put {others[0].lower()} in the name." if others else ""
        table.refuse(column, table.text(column) == value, f"is no week of {year} in the {calendar} calendar.{hint}")
    first = next(iter(new))
    example = f": {first} is {new[first]}" * (first != new[first])
    notes.append(f"Read {column} as {_MEANINGS[calendar]}, {why}{example}.")
    return table.with_text({column: table.respelled(column, new)})
