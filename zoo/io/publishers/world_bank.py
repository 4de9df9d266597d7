"""The World Bank's indicators, as downloaded from an indicator's page or from DataBank."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from zoo.errors import InputError, listing
from zoo.io.publishers.values import value_name
from zoo.io.reading import Reading
from zoo.io.tables.spelling import NUMBER
from zoo.io.tables.table import Published, Table
from zoo.io.tables.wide import stacked

NAME = "World Bank"

_COUNTRY = "Country Code"
_POPULATION = "SP.POP.TOTL"
_YEAR_HEADING = re.compile(r"X?([0-9]{4})([ _.]*\[?YR[0-9]{4}\]?\.?)?", re.IGNORECASE)  # As in `2019 [YR2019]`.
_SERIES_HEADING = re.compile(r".+ \[([A-Z0-9_]+(?:\.[A-Za-z0-9_]+)+)\]")  # As in `Population, total [SP.POP.TOTL]`.
# The codes of regions, income groups and lending groups.
_AGGREGATE = re.compile(
    "AFE|AFW|ARB|CEB|CSS|EAP|EAR|EAS|ECA|ECS|EMU|EUU|FCS|HIC|HPC|IBD|IBT|IDA|IDB|IDX|INX|LAC|LCN|LDC|LIC|LMC|LMY|LTE|"
    "MEA|MIC|MNA|NAC|OED|OSS|PRE|PSS|PST|SAS|SSA|SSF|SST|TEA|TEC|TLA|TMN|TSA|TSS|UMC|WLD"
)


def _indicator_column(table: Table) -> str | None:
    return table.find("Indicator Code") or table.find("Series Code")


def recognises(table: Table) -> bool:
    """Return whether a table has the World Bank's layout, with a column for each year or for each series."""
    is_by_year = _indicator_column(table) is not None and any(map(_YEAR_HEADING.fullmatch, table.columns))
    is_by_series = table.has("Time") and any(map(_SERIES_HEADING.fullmatch, table.columns))
    return table.has(_COUNTRY) and (is_by_year or is_by_series)


def aggregates(areas: list[str]) -> list[str]:
    """Return the codes that stand for groups of countries."""
    return [area for area in areas if _AGGREGATE.fullmatch(area)]


def tidied(table: Table, reading: Reading, notes: list[str]) -> Table:
    """Return a row for each country and year and a column for each indicator, with the roles in `published`.

    Raises
    ------
    InputError
        If the table has no values, or has an indicator twice for one country.
    """
    country = table.require(_COUNTRY, NAME)
    indicator = _indicator_column(table)
    table = _without_footer(table, country, indicator or table.require("Time", NAME), notes)
    if indicator:
        table, series = _from_year_columns(table, country, indicator, reading)
        time = "year"
    else:
        table, series = _with_series_codes(table, reading)
        time = table.require("Time", NAME)

    table = table.with_text({column: table.respelled(column, {"..": ""}) for column in series})
    table = _without_empty_years(table, time, series, notes)

    roles = {"unit": country, "time": time}
    others = [column for column in series if column != _POPULATION]
    if len(series) == 1:
        roles["response"] = value_name(table, reading, series[0], is_population=not others)
        table = table.renamed(series[0], roles["response"])
    elif _POPULATION in series:
        roles["exposure"] = _POPULATION
        if len(others) == 1:
            roles["response"] = others[0]
        if reading.joined:
            exposure = value_name(table, reading, _POPULATION, is_population=True)
            table = table.with_text({exposure: table.text(_POPULATION)})
    return replace(table, published=Published(NAME, roles))


def _without_footer(table: Table, country: str, other_key: str, notes: list[str]) -> Table:
    """Leave out the rows with neither codes nor numbers, such as DataBank's "Last Updated"."""
    has_codes = table.matches(country, r"[\w.]+") & table.matches(other_key, r"[\w.]+")
    has_number = np.any([table.matches(column, NUMBER) for column in table.columns], axis=0)
    return table.take(np.flatnonzero(table.usable(country, {"no code or value": ~has_codes & ~has_number}, notes)))


def _from_year_columns(table: Table, country: str, indicator: str, reading: Reading) -> tuple[Table, list[str]]:
    """Return a row for each country and year, and the names of the columns of values.

    Each indicator gets a column, unless the user chooses among the indicators in `--where`.
    """
    table.refuse(country, table.frame.duplicated([country, indicator]).to_numpy(), "has this indicator twice.")
    column_of_year = {}
    for column in table.columns:
        if heading := _YEAR_HEADING.fullmatch(column):
            column_of_year[heading[1]] = column
    fixed = [column for column in table.columns if column not in column_of_year.values()]
    long = stacked(table, fixed, "year", list(column_of_year), {"value": column_of_year})

    descriptions = [column for column in fixed if re.match("indicator|series", column, re.IGNORECASE)]
    if any(map(reading.names, descriptions)):
        return long, ["value"]

    wide_row, _ = pd.MultiIndex.from_frame(long.frame[[country, "year"]]).factorize()
    _, first_rows = np.unique(wide_row, return_index=True)
    wide = long.keep([column for column in long.columns if column not in (*descriptions, "value")]).take(first_rows)

    values = {}
    origins = {}
    for series, rows in long.frame.groupby(indicator, sort=False).indices.items():
        values[series] = np.full(len(wide), "", dtype=object)
        values[series][wide_row[rows]] = long.text("value")[rows]
        origins[series] = np.array(wide.origins[country])
        origins[series][wide_row[rows]] = long.origins["value"][rows]
    return replace(wide.with_text(values), origins={**wide.origins, **origins}), list(values)


def _with_series_codes(table: Table, reading: Reading) -> tuple[Table, list[str]]:
    """Rename each column of a series to its code, unless the user names it in full. Also return those columns."""
    series = []
    for column in table.columns:
        if heading := _SERIES_HEADING.fullmatch(column):
            name = column if reading.names(column) else heading[1]
            table = table.renamed(column, name)
            series.append(name)
    return table, series


def _without_empty_years(table: Table, time: str, series: list[str], notes: list[str]) -> Table:
    years = table.text(time)
    years_with_values = years[(table.frame[series] != "").any(axis=1).to_numpy()]
    if not len(years_with_values):
        raise InputError(f"{table.name} has no value of {listing(series)} for any country and year.")

    first = min(years_with_values)
    last = max(years_with_values)
    is_kept = (years >= first) & (years <= last)
    note = f"The layout of {table.name} is the World Bank's, with {listing(series)} from {first} to {last}."
    notes.append(note if is_kept.all() else f"{note} Left out the empty years before and after.")
    return table.take(np.flatnonzero(is_kept))
