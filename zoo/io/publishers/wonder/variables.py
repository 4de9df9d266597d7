"""The variables by which an export is grouped. Each has a column of labels, and one of codes."""

import re
from typing import NamedTuple

import numpy as np

from zoo.errors import counted
from zoo.io.geography.states import two_digits
from zoo.io.publishers.wonder.query import Query
from zoo.io.reading import Reading
from zoo.io.tables.table import Table, id_key
from zoo.io.times import dates, weeks

NOTES, EVERYONE = "Notes", "Area"
_REMARK = re.compile(r" ?\((provisional|partial)[^()]*\)", re.IGNORECASE)
_TIMES = ("MMWR Week", "Month", "Year", "MMWR Year", "Yearly July 1st Estimates")  # the finest first
_AREAS = ("County", "MSA", "States?", "Division", "Region", "Urbanization")
_SHORT = {"age": r"\bAges?\b", "race": r"\bRace\b"}


class Variables(NamedTuple):
    """Columns of labels, the finest first."""

    times: list[str]
    areas: list[str]
    others: list[str]

    @classmethod
    def of(cls, table: Table) -> "Variables":
        labels = [column for column in table.columns if table.find(f"{column} Code")]
        times = [own for own in map(table.find, _TIMES) if own in labels]
        areas = [own for name in _AREAS for own in labels if re.search(rf"(?i)(?<![a-z]){name}(?![a-z])", own)]
        areas = list(dict.fromkeys(areas))
        return cls([*map(str, times)], areas, [own for own in labels if own not in times + areas])


def code(table: Table, label: str) -> str:
    return table.require(f"{label} Code", "CDC WONDER")


def with_usual_names(table: Table, how: Reading) -> Table:
    """Final and provisional databases name one variable differently, and their exports are often stacked."""
    for column in table.columns:
        usual = re.sub(r"^Residence | of Residence", "", re.sub(r"^Gender\b", "Sex", column))
        if usual != column and not table.find(usual):
            table = table.with_text({usual: table.text(column)}) if how.names(column) else table.renamed(column, usual)
    return table


def with_short_names(table: Table, by: Variables, how: Reading) -> Table:
    """With `age` or `race`, if the user names it and just one variable is about that."""
    for name, pattern in _SHORT.items():
        found = [own for own in by.others if re.search(pattern, own)]
        if how.names(name) and not table.find(name) and len(found) == 1:
            table = table.with_text({name: table.text(found[0])})
    return table


def with_unit(table: Table, by: Variables) -> tuple[Table, str]:
    """The finest area's code; or else the first other variable, or one unit for the whole export."""
    for area in by.areas:
        column = code(table, area)
        if re.search("(?i)county", area):
            padded = {own: id_key(own).zfill(5) for own in table.distinct(column) if id_key(own).isdecimal()}
            table = table.with_text({column: table.respelled(column, padded)})
        elif re.search("(?i)state", area):
            table = table.with_text({column: two_digits(table, column)})
    if by.areas:
        return table, code(table, by.areas[0]) if re.search("(?i)county|state", by.areas[0]) else by.areas[0]
    if by.others:
        return table, by.others[0]
    return table.with_text({EVERYONE: np.full(len(table), "All", dtype=object)}), EVERYONE


def with_time(table: Table, by: Variables, query: Query, notes: list[str]) -> tuple[Table, str]:
    """The finest period's column, in ISO 8601. Its remarks, such as 'provisional', go to the column of notes."""
    if not by.times:
        years = [_REMARK.sub("", period) for period in query.periods]
        if len(years) != 1 or not re.fullmatch("[0-9]{4}", years[0]) or table.find("Year"):
            return table, ""
        table = table.with_text({"Year": np.full(len(table), query.periods[0], dtype=object)})
    times = by.times or ["Year"]
    time = times[0]
    remarks = {own: found[0].strip(" ()") if (found := _REMARK.search(own)) else "" for own in table.distinct(time)}
    plain = {own: table.respelled(own, {v: id_key(_REMARK.sub("", v)) for v in table.distinct(own)}) for own in times}
    table = table.with_text(plain | {NOTES: table.respelled(time, remarks)})
    if time == table.find("MMWR Week"):
        unknown = table.matches(code(table, time), r"[0-9]{4}/99|Unknown.*") | table.matches(time, ".*Unknown.*")
        if unknown.any():
            notes.append(f"In {table.name}, left out {counted(int(unknown.sum()), 'row')} of an unknown week.")
            table = table.take(np.flatnonzero(~unknown))
        return table.with_text({time: table.respelled(time, {v: _saturday(v) for v in table.distinct(time)})}), time
    if time == table.find("Month") and table.matches(time, "[a-z.]+").all():  # births are by year and January
        if len(times) == 1:
            return table.with_text({NOTES: np.full(len(table), "", dtype=object)}), code(table, time)
        table = table.with_text({time: table.text(time) + " " + table.text(times[1])})
    return dates.normalise_dates(table, time, None, []), time


def _saturday(label: str) -> str:
    week = weeks.numbered(label.partition(" ending")[0])
    return (week and weeks.spelled(week, weeks.MMWR)) or label
