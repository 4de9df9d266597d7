"""The World Bank's indicators, from an indicator's page or from DataBank."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from zoo.errors import InputError, listing
from zoo.io.publishers.values import value_name
from zoo.io.reading import Reading
from zoo.io.tables.table import NUMBER, Published, Table
from zoo.io.tables.wide import stacked

NAME = "World Bank"
_CODE, _PEOPLE = "Country Code", "SP.POP.TOTL"
_YEAR = re.compile(r"X?([0-9]{4})([ _.]*\[?YR[0-9]{4}\]?\.?)?", re.IGNORECASE)
_SERIES = re.compile(r".+ \[([A-Z0-9_]+(?:\.[A-Za-z0-9_]+)+)\]")
# Regions, income groups and lending groups.
_AGGREGATES = re.compile(
    "AFE|AFW|ARB|CEB|CSS|EAP|EAR|EAS|ECA|ECS|EMU|EUU|FCS|HIC|HPC|IBD|IBT|IDA|IDB|IDX|INX|LAC|LCN|LDC|LIC|LMC|LMY|LTE|"
    "MEA|MIC|MNA|NAC|OED|OSS|PRE|PSS|PST|SAS|SSA|SSF|SST|TEA|TEC|TLA|TMN|TSA|TSS|UMC|WLD"
)


def _indicator(table: Table) -> str | None:
    return table.find("Indicator Code") or table.find("Series Code")


def recognises(table: Table) -> bool:
    by_year = _indicator(table) and any(map(_YEAR.fullmatch, table.columns))
    by_series = table.has("Time") and any(map(_SERIES.fullmatch, table.columns))
    return table.has(_CODE) and bool(by_year or by_series)


def aggregates(areas: list[str]) -> list[str]:
    return [area for area in areas if _AGGREGATES.fullmatch(area)]


def _long(table: Table, indicator: str, how: Reading) -> tuple[Table, list[str]]:
    """A row for each country and year and, unless the user chooses among them, a column for each indicator."""
    years = {found[1]: column for column in table.columns if (found := _YEAR.fullmatch(column))}
    fixed, code = [column for column in table.columns if column not in years.values()], table.require(_CODE, NAME)
    table.refuse(code, table.frame.duplicated([code, indicator]).to_numpy(), "has this indicator twice.")
    long = stacked(table, fixed, "year", list(years), {"value": years})
    about = [own for own in fixed if re.match("(?i)indicator|series", own)]
    if any(map(how.names, about)):
        return long, ["value"]
    cell = pd.MultiIndex.from_frame(long.frame[[code, "year"]]).factorize()[0]
    wide = long.keep([own for own in long.columns if own not in (*about, "value")])
    wide, values, origins = wide.take(np.unique(cell, return_index=True)[1]), {}, {}
    for series, rows in long.frame.groupby(indicator, sort=False).indices.items():
        values[series], origins[series] = np.full(len(wide), "", dtype=object), wide.origins[code].copy()
        values[series][cell[rows]], origins[series][cell[rows]] = long.text("value")[rows], long.origins["value"][rows]
    return replace(wide.with_text(values), origins=wide.origins | origins), list(values)


def tidied(table: Table, how: Reading, notes: list[str]) -> Table:
    keys = [table.require(_CODE, NAME), _indicator(table) or table.require("Time", NAME)]
    coded = np.all([table.matches(key, r"[\w.]+") for key in keys], axis=0)
    numbered = np.any([table.matches(own, NUMBER) for own in table.columns], axis=0)
    table = table.take(np.flatnonzero(table.usable(keys[0], {"no code or value": ~coded & ~numbered}, notes)))
    if indicator := _indicator(table):
        (table, series), time = _long(table, indicator, how), "year"
    else:
        codes = {column: found[1] for column in table.columns if (found := _SERIES.fullmatch(column))}
        for column, code in codes.items():
            table = table if how.names(column) else table.renamed(column, code)
        series, time = [column if how.names(column) else code for column, code in codes.items()], "Time"
    table = table.with_text({column: table.respelled(column, {"..": ""}) for column in series})
    time, filled = table.require(time, NAME), (table.frame[series] != "").any(axis=1).to_numpy()
    if not filled.any():
        raise InputError(f"{table.name} has no value of {listing(series)} for any country and year.")
    first, last = min(table.text(time)[filled]), max(table.text(time)[filled])
    inside = (table.text(time) >= first) & (table.text(time) <= last)
    note = f"The layout of {table.name} is the World Bank's, with {listing(series)} from {first} to {last}."
    notes.append(note + " Left out the empty years before and after." * (not inside.all()))
    table, roles = table.take(np.flatnonzero(inside)), {"unit": table.require(_CODE, NAME), "time": time}
    others = [own for own in series if own != _PEOPLE]
    if len(series) == 1:
        roles["response"] = value_name(table, how, series[0], people=not others)
        table = table.renamed(series[0], roles["response"])
    elif _PEOPLE in series:
        roles |= {"exposure": _PEOPLE} | ({"response": others[0]} if len(others) == 1 else {})
        table = table.with_text({value_name(table, how, _PEOPLE, True): table.text(_PEOPLE)}) if how.joined else table
    return replace(table, published=Published(NAME, roles))
