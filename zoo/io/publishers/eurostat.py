"""Eurostat's downloads: SDMX-CSV, tab-separated series, and the CSV of its former data explorer."""

import math
import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from zoo.errors import counted, listing
from zoo.io.formats.delimited import EUROSTAT_KEYS
from zoo.io.publishers.values import value_name
from zoo.io.reading import Reading
from zoo.io.tables.table import Published, Table
from zoo.io.tables.wide import stacked

NAME = "Eurostat"
LONGEST_FLAG_CODE = 4  # A longer flag is a label, and not a run of one-letter codes.
MIN_COVERAGE = 0.9  # Regions that hold this share of a country's total are taken for all of its regions.
MAX_COVERAGE = 1.1  # Regions that hold more than this share must overlap each other.

_TIME = "TIME_PERIOD"
_VALUE = "OBS_VALUE"
_FLAG = "OBS_FLAG"
_FLAG_COLUMNS = (_FLAG, "Flag and Footnotes", "CONF_STATUS")
_MEASURE_COLUMNS = ("freq", "unit")
_NOT_STRATA = {"dataflow", "structure", "structure_id", "structure_name", "last update", *_MEASURE_COLUMNS}
_FLAG_MEANINGS = {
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
_VALUE_AND_FLAGS = re.compile(r"(:|[-+0-9.eE]*[0-9]) *([a-z@C]*)")
_WITH_THOUSANDS = re.compile(r"\d{1,3}(,\d{3})+(\.\d+)?")
_TOTAL = re.compile(r"TOTAL|Total\b.*|All .*")
_ALL_CAUSES_OF_DEATH = "A-R_V-Y"

_UNION = re.compile(
    r"(EU|EA|EEA|EFTA|NMS)([0-9_].*)?|WORLD|TOTAL|(European (Union|Economic Area|Free Trade)|Euro area).*"
)
# Second versions of a country, each with the version that is kept.
_VARIANTS = {
    "DE_TOT": "DE",
    "FX": "FR",
    "Germany including former GDR": "Germany",
    "Metropolitan France": "France",
    "France (metropolitan)": "France",
}
_NUTS_CODE = re.compile("[A-Z]{2}[0-9A-Z]{0,3}")
_EXTRA_REGIO = re.compile("..(Z+|X+)")  # These codes stand for places that are in no region, or are unknown.
# The English labels of the countries for which Eurostat publishes regions, and of their neighbours in its tables.
_COUNTRY_LABEL = re.compile(
    "(Albania|Andorra|Armenia|Austria|Azerbaijan|Belarus|Belgium|Bosnia and Herzegovina|Bulgaria|Croatia|Cyprus|"
    "Czechia|Czech Republic|Denmark|Estonia|Finland|France|Georgia|Germany|Greece|Hungary|Iceland|Ireland|Israel|"
    "Italy|Japan|Kosovo|Latvia|Liechtenstein|Lithuania|Luxembourg|Malta|Moldova|Monaco|Montenegro|Netherlands|"
    "North Macedonia|Norway|Poland|Portugal|Romania|Russia|San Marino|Serbia|Slovakia|Slovenia|Spain|Sweden|"
    r"Switzerland|Turkey|T\u00fcrkiye|Ukraine|United Kingdom|United States)\*?( \(.*\))?"
)


def recognises(table: Table) -> bool:
    """Return whether a table has one of Eurostat's layouts."""
    is_from_explorer = {"TIME", "GEO", "Value"} <= set(table.columns)
    return table.has("geo", _TIME, _VALUE) or is_from_explorer or _series_keys(table) is not None


def tidied(table: Table, reading: Reading, notes: list[str]) -> Table:
    """Return a long table with plain codes and values, and with its roles and strata in `published`."""
    if series_keys := _series_keys(table):
        table = _from_series(table, *series_keys)

    geo = table.require("geo", NAME)
    time = table.find(_TIME) or "TIME"
    value = table.find(_VALUE) or "Value"
    strata = [column for column in _dimensions(table, value) if column not in (geo, time)]
    table = table.with_text({column: _without_labels(table, column) for column in (geo, time, *strata)})

    plain_values = {":": ""}
    if value == "Value":  # The data explorer separated thousands.
        plain_values |= {
            text: text.replace(",", "") for text in table.distinct(value) if _WITH_THOUSANDS.fullmatch(text)
        }
    table = table.with_text({value: table.respelled(value, plain_values)})

    note = f"The layout of {table.name} is Eurostat's. The value ':' is read as missing."
    if flags := _describe_flags(table):
        note += f" Flagged values are used as they are: {flags}."
    is_undated = table.matches(time, "[0-9]{4}-?W99")
    if is_undated.any():
        note += f" Left out {counted(int(is_undated.sum()), 'row')} of week 99, which stands for an unknown week."
        table = table.take(np.flatnonzero(~is_undated))
    notes.append(note)

    dataset_names = " ".join([table.name, *table.frame.iloc[0, :2]])  # SDMX-CSV names its data set in these columns.
    is_population = re.search("pjan|pop", dataset_names, re.IGNORECASE) is not None
    default = re.sub(r"\W+", "_", Path(table.name).stem) if reading.joined else value
    response = value_name(table, reading, default, is_population)
    roles = {"unit": geo, "time": time, "response": response}
    return replace(table.renamed(value, response), published=Published(NAME, roles, tuple(strata)))


def _dimensions(table: Table, value: str) -> list[str]:
    """Return the columns of codes that tell rows apart. They come before the value, unless the user has moved them."""
    before_value = table.columns[: table.columns.index(value)]
    dimensions = []
    for column in table.columns:
        has_codes = re.fullmatch("[a-z0-9_]+|[A-Z0-9_]+", column)  # A column of labels has a name in mixed case.
        is_attribute = column.casefold() in _NOT_STRATA or column in _FLAG_COLUMNS
        if has_codes and not is_attribute and (column in before_value or totals(table, column)):
            dimensions.append(column)
    return dimensions


def _series_keys(table: Table) -> tuple[str, list[str]] | None:
    """Return the column in which a tab-separated file joins the codes of each series, and those dimensions' names."""
    for column in table.columns:
        if heading := EUROSTAT_KEYS.fullmatch(column):
            dimensions = heading[1].casefold().split(",")
            if "geo" in dimensions:
                return column, dimensions
    return None


def _from_series(table: Table, key_column: str, dimensions: list[str]) -> Table:
    """Make long a table that has a row for each series, and in which flags follow their values."""
    periods = [column for column in table.columns if re.match("[0-9]{4}", column)]
    others = [column for column in table.columns if column != key_column and column not in periods]

    codes = table.frame[key_column].str.split(",")
    is_malformed = (codes.str.len() != len(dimensions)).to_numpy()
    table.refuse(key_column, is_malformed, f"is not {len(dimensions)} codes separated by commas.")
    table = table.with_text({name: codes.str[index].to_numpy(dtype=object) for index, name in enumerate(dimensions)})
    long = stacked(table, others + dimensions, _TIME, periods, {_VALUE: {period: period for period in periods}})

    values = {}
    flags = {}
    for cell in long.distinct(_VALUE):
        parsed = _VALUE_AND_FLAGS.fullmatch(cell)
        values[cell], flags[cell] = parsed.groups() if parsed else (cell, "")
    return long.with_text({_VALUE: long.respelled(_VALUE, values), _FLAG: long.respelled(_VALUE, flags)})


def _without_labels(table: Table, column: str) -> np.ndarray:
    """Return the codes of a column that has both codes and labels, such as AT for `AT:Austria`."""
    values = table.distinct(column)
    if not all(re.match(r"[\w-]+:.", value) for value in values):
        return table.text(column)
    return table.respelled(column, {value: value.partition(":")[0] for value in values})


def _describe_flags(table: Table) -> str:
    n_rows: Counter[str] = Counter()
    for column in table.find_all(_FLAG_COLUMNS):
        for flag, count in Counter(table.text(column)).items():
            letters = flag.partition(":")[0].replace("@", "").casefold()
            if len(letters) <= LONGEST_FLAG_CODE:
                meanings = [_FLAG_MEANINGS.get(letter, letter) for letter in letters]
            else:
                meanings = [flag]
            n_rows.update(dict.fromkeys(meanings, count))
    descriptions = (f"{meaning} ({counted(count, 'row')})" for meaning, count in n_rows.most_common())
    return listing(descriptions, len(_FLAG_MEANINGS))


def measure_columns(table: Table) -> list[str]:
    """Return the columns that give the frequency and the unit of measure of each value."""
    return table.find_all(_MEASURE_COLUMNS)


def totals(table: Table, column: str) -> list[str]:
    """Return the codes or labels in a dimension that stand for all of its values together."""
    special = {"sex": "T", "icd10": _ALL_CAUSES_OF_DEATH}.get(column.casefold())
    return [value for value in table.distinct(column) if value == special or _TOTAL.fullmatch(value)]


def age_band(code: str) -> tuple[float, float] | None:
    """Return the youngest and oldest age of a code such as Y15, Y15-19, Y_LT5 or Y_GE85, or None for any other."""
    if closed := re.fullmatch(r"Y([0-9]+)(?:-([0-9]+))?", code):
        return int(closed[1]), int(closed[2] or closed[1])
    if under := re.fullmatch(r"Y_LT([0-9]+)", code):
        return 0, int(under[1]) - 1
    if over := re.fullmatch(r"Y_GE([0-9]+)", code):
        return int(over[1]), math.inf
    return None


def aggregates(table: Table, published: Published, warnings: list[str]) -> list[str]:
    """Return the unions of countries, the second versions of a country, and the areas whose own regions are there."""
    areas = table.distinct(published.roles["unit"])
    unions_and_variants = [area for area in areas if _UNION.fullmatch(area) or _VARIANTS.get(area) in areas]
    places = [area for area in areas if area not in unions_and_variants]

    # A NUTS code begins with the code of each area that contains it.
    regions = [area for area in places if _NUTS_CODE.fullmatch(area) and not _EXTRA_REGIO.fullmatch(area)]
    parents = {region[:length] for region in regions for length in range(2, len(region))}
    divided = [area for area in places if area in parents]
    return unions_and_variants + divided + _countries_beside_regions(table, published, places, warnings)


def _countries_beside_regions(table: Table, published: Published, places: list[str], warnings: list[str]) -> list[str]:
    """Find the divided countries in a download that has only labels, in which a country's regions follow it.

    Labels do not say what contains what, so the regions' values must add up to the country's. If a country is there
    with regions that do not, a warning says so.
    """
    countries = [place for place in places if _COUNTRY_LABEL.fullmatch(place) or place in _VARIANTS]
    if not countries or len(countries) == len(places):
        return []

    regions_of: dict[str, list[str]] = {}
    country = ""
    for place in places:
        if place in countries:
            country = place
        else:
            regions_of.setdefault(country, []).append(place)

    geo = published.roles["unit"]
    values = pd.to_numeric(table.frame[published.roles["response"]], errors="coerce")
    cell = table.frame.groupby([published.roles["time"], *published.strata]).ngroup()
    by_place = values.groupby([cell, table.frame[geo]]).max().unstack()

    divided = []
    unexplained = regions_of.pop("", [])
    for country, regions in regions_of.items():
        coverage = (by_place[regions].sum(axis=1, min_count=1) / by_place[country]).median()
        if coverage >= MIN_COVERAGE:
            divided.append(country)
        if not MIN_COVERAGE <= coverage <= MAX_COVERAGE:
            unexplained += regions
    if unexplained:
        warnings.append(
            f"{geo} has both countries and other areas, such as {listing(unexplained, 3)}, and its labels do not say "
            "which contain which, so some events may be counted twice. Download the table with codes, or list areas "
            f'that do not overlap in --where "{geo}=...".'
        )
    return divided
