"""The variables by which an export is grouped. Each has a column of labels and a column of codes."""

import re
from typing import NamedTuple

import numpy as np

from zoo.errors import counted
from zoo.io.geography.states import padded_codes
from zoo.io.publishers.wonder.query import Query
from zoo.io.reading import Reading
from zoo.io.tables.spelling import id_key
from zoo.io.tables.table import Table
from zoo.io.times import dates, weeks

NOTES = "Notes"

_TIMES = ("MMWR Week", "Month", "Year", "MMWR Year", "Yearly July 1st Estimates")  # The finest comes first.
_AREAS = ("County", "MSA", "States?", "Division", "Region", "Urbanization")  # The finest comes first.
_SHORT_NAMES = {"age": r"\bAges?\b", "race": r"\bRace\b"}
_REMARK = re.compile(r" ?\((provisional|partial)[^()]*\)", re.IGNORECASE)


class Variables(NamedTuple):
    """The columns of labels of an export's periods, areas and other variables, with the finest first."""

    times: list[str]
    areas: list[str]
    others: list[str]

    @classmethod
    def of(cls, table: Table) -> "Variables":
        """Find the columns that have a column of codes beside them."""
        labels = [column for column in table.columns if table.find(f"{column} Code")]
        times = [column for column in table.find_all(_TIMES) if column in labels]
        areas = []
        for level in _AREAS:
            word = re.compile(rf"(?<![a-z]){level}(?![a-z])", re.IGNORECASE)
            areas += [label for label in labels if word.search(label) and label not in areas]
        return cls(times, areas, others=[label for label in labels if label not in times + areas])

    @property
    def labels(self) -> list[str]:
        """The columns of labels of all the variables."""
        return self.times + self.areas + self.others


def code_column(table: Table, label: str) -> str:
    """Return the column of codes that goes with a column of labels."""
    return table.require(f"{label} Code", "CDC WONDER")


def with_code_columns(table: Table, labels: list[str]) -> list[str]:
    """Return each column of labels followed by its column of codes."""
    return [column for label in labels for column in (label, code_column(table, label))]


def is_county(column: str) -> bool:
    """Return whether a column holds counties."""
    return "county" in column.casefold()


def constant(table: Table, value: str) -> np.ndarray:
    """Return a column with the same value in every row."""
    return np.full(len(table), value, dtype=object)


def with_usual_names(table: Table, reading: Reading) -> Table:
    """Rename variables as the final databases do, so that their exports stack with provisional ones."""
    for column in table.columns:
        usual = re.sub(r"^Residence | of Residence", "", re.sub(r"^Gender\b", "Sex", column))
        if usual == column or table.find(usual):
            continue
        table = table.with_text({usual: table.text(column)}) if reading.names(column) else table.renamed(column, usual)
    return table


def with_short_names(table: Table, variables: Variables, reading: Reading) -> Table:
    """Add a column `age` or `race`, if the user names it and just one variable is about that."""
    for name, pattern in _SHORT_NAMES.items():
        matching = [label for label in variables.others if re.search(pattern, label)]
        if reading.names(name) and not table.find(name) and len(matching) == 1:
            table = table.with_text({name: table.text(matching[0])})
    return table


def with_unit(table: Table, variables: Variables) -> tuple[Table, str]:
    """Return the table and its unit, which is the finest area, or else the first other variable, or else a constant."""
    fips_columns = {}
    for area in variables.areas:
        if is_county(area) or "state" in area.casefold():
            column = code_column(table, area)
            fips_columns[area] = column
            table = table.with_text({column: padded_codes(table, column, n_digits=5 if is_county(area) else 2)})

    if variables.areas:
        finest = variables.areas[0]
        return table, fips_columns.get(finest, finest)
    if variables.others:
        return table, variables.others[0]
    return table.with_text({"Area": constant(table, "All")}), "Area"


def with_time(table: Table, variables: Variables, query: Query, notes: list[str]) -> tuple[Table, str]:
    """Return the table and the column of its finest period, in ISO 8601. The column is "" if there is no period.

    Remarks on a period, such as "provisional", move to the column of notes.
    """
    times = variables.times
    if not times:
        is_one_year = len(query.periods) == 1 and re.fullmatch("[0-9]{4}", _REMARK.sub("", query.periods[0]))
        if not is_one_year or table.find("Year"):
            return table, ""
        table = table.with_text({"Year": constant(table, query.periods[0])})
        times = ["Year"]

    time = times[0]
    columns = {NOTES: table.respelled(time, {period: _remark(period) for period in table.distinct(time)})}
    for column in times:
        plain = {period: id_key(_REMARK.sub("", period)) for period in table.distinct(column)}
        columns[column] = table.respelled(column, plain)
    table = table.with_text(columns)

    if time == table.find("MMWR Week"):
        return _with_week_endings(table, time, notes), time
    if time == table.find("Month") and table.matches(time, "[a-z.]+").all():  # Births have months without their years.
        if len(times) == 1:
            return table.with_text({NOTES: constant(table, "")}), code_column(table, time)
        table = table.with_text({time: table.text(time) + " " + table.text(times[1])})
    return dates.normalise_dates(table, time, None, []), time


def _remark(period: str) -> str:
    remark = _REMARK.search(period)
    return remark[0].strip(" ()") if remark else ""


def _with_week_endings(table: Table, time: str, notes: list[str]) -> Table:
    """Replace each MMWR week by the Saturday that ends it, and leave out unknown weeks."""
    is_unknown = table.matches(code_column(table, time), r"[0-9]{4}/99|Unknown.*") | table.matches(time, ".*Unknown.*")
    if is_unknown.any():
        notes.append(f"In {table.name}, left out {counted(int(is_unknown.sum()), 'row')} of an unknown week.")
        table = table.take(np.flatnonzero(~is_unknown))

    saturdays = {}
    for label in table.distinct(time):
        if week := weeks.numbered(label.partition(" ending")[0]):
            saturdays[label] = weeks.spelled(week, weeks.MMWR) or label
    return table.with_text({time: table.respelled(time, saturdays)})
