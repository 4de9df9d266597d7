"""Eurostat's SDMX-CSV, its tab-separated series, and the CSV of its former data explorer."""

import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from zoo.errors import counted, listing
from zoo.io.publishers.values import value_name
from zoo.io.reading import Reading
from zoo.io.tables.table import Published, Table
from zoo.io.tables.wide import stacked

NAME = "Eurostat"
_TIME, _VALUE, _FLAG = "TIME_PERIOD", "OBS_VALUE", "OBS_FLAG"
_OLD_FLAG = "Flag and Footnotes"
_KEYS = re.compile(
    r"([\w,]+)\\(TIME[ _]PERIOD|time)", re.IGNORECASE
)  # the heading of the codes in a tab-separated file
_FLAGS = {
    "b": "break in the series",
    "c": "confidential",
    "d": "definition differs",
    "e": "estimated",
    "f": "forecast",
    "i": "imputed",
    "m": "cannot exist",
    "n": "not significant",
    "p": "provisional",
    "r": "revised",
    "s": "Eurostat's estimate",
    "u": "low reliability",
    "z": "not applicable",
}
_UNIONS = re.compile(
    r"(EU|EA|EEA|EFTA|NMS)([0-9_].*)?|WORLD|TOTAL|(European (Union|Economic Area|Free Trade)|Euro area).*"
)
_OVERLAPS = {
    "DE_TOT": "DE",
    "FX": "FR",
    "Germany including former GDR": "Germany",
    "Metropolitan France": "France",
    "France (metropolitan)": "France",
}
_NUTS = re.compile("[A-Z]{2}[0-9A-Z]{0,3}")
_ABOUT = {"dataflow", "structure", "structure_id", "structure_name", "last update", "freq", "unit"}


def delimiter_of(content: str) -> str:
    """A tab, where the commas in the first column would pass for the delimiter. Otherwise nothing."""
    return "\t" if _KEYS.fullmatch(content[:500].partition("\t")[0].strip().strip('"')) else ""


def recognises(table: Table) -> bool:
    explorer = {"TIME", "GEO", "Value"} <= set(table.columns)
    return table.has("geo", _TIME, _VALUE) or explorer or _heading(table) is not None


def _heading(table: Table) -> re.Match[str] | None:
    found = filter(None, map(_KEYS.fullmatch, table.columns))
    return next((own for own in found if "geo" in own[1].casefold().split(",")), None)


def _long(table: Table, first: str, keys: list[str]) -> Table:
    """From a row for each series, in which a flag follows its value."""
    periods = [column for column in table.columns if re.match("[0-9]{4}", column)]
    others = [column for column in table.columns if column != first and column not in periods]
    parts = table.frame[first].str.split(",")
    table.refuse(first, (parts.str.len() != len(keys)).to_numpy(), f"is not {len(keys)} codes with commas between.")
    table = table.with_text({key: parts.str[k].to_numpy(dtype=object) for k, key in enumerate(keys)})
    long = stacked(table, others + keys, _TIME, periods, {_VALUE: {period: period for period in periods}})
    found = {value: re.fullmatch(r"(:|[-+0-9.eE]*[0-9]) *([a-z@C]*)", value) for value in long.distinct(_VALUE)}
    values, flags = ({value: own[k] if own else value * (k == 1) for value, own in found.items()} for k in (1, 2))
    return long.with_text({_VALUE: long.respelled(_VALUE, values), _FLAG: long.respelled(_VALUE, flags)})


def _flags(table: Table) -> str:
    tally = Counter[str]()
    for column in filter(None, map(table.find, (_FLAG, _OLD_FLAG, "CONF_STATUS"))):
        for flag, rows in Counter(table.text(column)).items():
            code = flag.partition(":")[0].replace("@", "").casefold()
            meanings = [_FLAGS.get(own, own) for own in code] if len(code) < 5 else [flag]
            tally.update(dict.fromkeys(meanings, rows))
    return listing((f"{meaning} ({counted(rows, 'row')})" for meaning, rows in tally.most_common()), len(_FLAGS))


def _codes(table: Table, column: str) -> np.ndarray:
    """AT, from AT:Austria."""
    values = table.distinct(column)
    both = all(re.match(r"[\w-]+:.", value) for value in values)
    return table.respelled(column, {value: value.partition(":")[0] for value in values} if both else {})


def tidied(table: Table, how: Reading, notes: list[str]) -> Table:
    if heading := _heading(table):
        table = _long(table, heading[0], heading[1].casefold().split(","))
    geo, time = table.require("geo", NAME), table.find(_TIME) or "TIME"
    value = table.find(_VALUE) or "Value"
    dimensions = [own for own in table.columns[: table.columns.index(value)] if own not in (geo, time)]
    strata = [own for own in dimensions if own.casefold() not in _ABOUT and re.fullmatch("[a-z0-9_]+|[A-Z0-9_]+", own)]
    table = table.with_text({column: _codes(table, column) for column in (geo, time, *strata)})
    unknown = {own: "" for own in table.distinct(value) if own == ":"}
    grouped = {v: v.replace(",", "") for v in table.distinct(value) if re.fullmatch(r"\d{1,3}(,\d{3})+(\.\d+)?", v)}
    table = table.with_text({value: table.respelled(value, unknown | (grouped if value == "Value" else {}))})
    note = f"The layout of {table.name} is Eurostat's. ':' is missing."
    if flags := _flags(table):
        note += f" Flagged values are used as they are: {flags}."
    if (undated := table.matches(time, "[0-9]{4}-?W99")).any():
        note += f" Left out {counted(int(undated.sum()), 'row')} of week 99, which stands for an unknown week."
        table = table.take(np.flatnonzero(~undated))
    notes.append(note)
    about = f"{table.name} {table.frame.iat[0, 0]} {table.frame.iat[0, 1]}".casefold()
    usual = re.sub(r"\W+", "_", Path(table.name).stem) if how.joined else value
    name = value_name(table, how, usual, people=bool(re.search("pjan|pop", about)))
    roles = {"unit": geo, "time": time, "response": name}
    return replace(table.renamed(value, name), published=Published(NAME, roles, tuple(strata)))


def aggregates(areas: list[str]) -> list[str]:
    """Unions of countries, second versions of a country, and NUTS regions whose own parts are there too."""
    regions = [area for area in areas if _NUTS.fullmatch(area) and not _UNIONS.fullmatch(area)]
    located = [area for area in regions if not re.fullmatch("..(Z+|X+)", area)]  # extra-regio, or unknown
    divided = {area[:size] for area in located for size in range(2, len(area))}
    return [area for area in areas if _UNIONS.fullmatch(area) or _OVERLAPS.get(area) in areas or area in divided]
